"""Seldom causes: each is found, sampled and named."""

import json
import math

import pytest
from cause_jobs import GUIDED, LINE, exact_reward, loss, outage, queue, ways_of
from hard_jobs import HARD
from support import CAUSES, command, write_job, z_score

import dynis_ray as dynis
from dynis_ray.methods import auto
from dynis_ray.methods.guided import plan, sizes
from dynis_ray.methods.guided.ensemble import Size
from dynis_ray.methods.guided.settings import SETTINGS

SURGE = {"node": "a", "rate": 15, "turn_on": 1e-5, "turn_off": 0.2}
BACKGROUND = {"arrival_rates": [[5], [1]], "service_rates": [3], "phases": [[0, 0.1], [1e-10, 0]]}
# Each job, by the words for its leading cause.
KINDS = {
    "an outage of a and a surge of a source at a": loss(
        {"a": queue(30, 60)}, breakdowns=[outage("a", 1e-6, 1)], sources=[SURGE]
    ),
    "a jam at b": loss(
        {"a": queue(30, 30, to="b"), "b": {"service": 4, "capacity": 18, "when_full": "block"}}
    ),
    "a job sent from a to b more than once": loss(
        {"a": queue(3, 10, to={"b": 1e-9}), "b": {"service": 1, "capacity": 3}}
    )
    | {"at": "b"},
    "a batch of 25 at a": loss({"a": queue(3, 20, batch={1: 1 - 1e-10, 25: 1e-10})}),
    "a batch of 20 at a more than once": loss({"a": queue(5, 100, batch={1: 1 - 1e-5, 20: 1e-5})}),
    "phase 1 of the background": {"network": BACKGROUND | {"capacities": 30}, "measure": "loss"},
    "an outage of a": {
        "network": {"nodes": {"a": queue(4, "inf")}, "breakdowns": [outage("a", 1e-12, 0.1)]},
        "n": 30,
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CAUSES[:8], ids=lambda case: case["name"])
def test_reference_values(case):
    (row,) = dynis.run(case["job"], **GUIDED)
    assert abs(z_score(row, case["log10_exact"])) < 4
    assert not row.warnings


@pytest.mark.slow
@pytest.mark.parametrize("cause", KINDS)
def test_each_kind_of_cause(cause):
    (row,) = dynis.run(KINDS[cause], **GUIDED)
    assert abs(z_score(row, dynis.solve_job(KINDS[cause])[0].log10_exact)) < 4
    assert (row.shares[0]["cause"], row.warnings) == (cause, [])


LEADING = {
    "a stall and then a batch, far out": "a batch of 44 at a more than once",
    "a batch, and a common outage that must last": "a batch of 37 at a and an outage of a",
    "a fast node that must stay busy": None,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_hard_jobs(name):
    (row,) = dynis.run(HARD[name], **GUIDED)
    assert abs(z_score(row, dynis.solve_job(HARD[name])[0].log10_exact)) < 4
    is_long_tailed = name == "the last job is the one that is blocked"
    assert all(is_long_tailed and "heavy tail" in warning for warning in row.warnings)
    if name in LEADING:
        assert row.shares[0]["cause"] == LEADING[name]


@pytest.mark.slow
def test_a_cause_that_earns_all_at_once_loses_the_slopes_of_its_guess():
    """With them, the batch's stratum was steadily half of what it should be."""
    phases = {"start": [0.6, 0.4], "rates": [[-11.37834, 5.68917], [0.75856, -2.65495]]}
    nodes = {
        "a": {"arrivals": {"mean": 1, "scv": 4}, "batch": {1: 0.999793, 34: 0.000207}}
        | {"service": 3.84344, "to": "b"},
        "b": {"service": {"rate": 1.88606, "erlang": 2}, "capacity": 11}
        | {"when_full": "repeat", "to": "c"},
        "c": {"service": {"phase_type": phases}, "capacity": 9},
    }
    sources = [
        {"node": "b", "rate": 1.4848, "turn_on": 0.8300146, "turn_off": 1.5399854},
        {"node": "b", "rate": 6.11, "turn_on": 0.000173, "turn_off": 0.575},
    ]
    job = {"network": {"nodes": nodes, "sources": sources}, "n": 13, "within": 88}
    job |= {"start": {"queues": {"b": 1}}}
    (row,) = dynis.run(job, **GUIDED | {"rel_error": 0.0007})
    assert abs(z_score(row, dynis.solve_job(job)[0].log10_exact)) < 4 and not row.warnings


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4])
def test_tilts_from_before_a_large_batch_hide_nothing_that_follows_it(seed):
    """With tilts kept across the batches, most runs were over 10% too low."""
    job = HARD["two large batches"]
    (row,) = dynis.run(job, **GUIDED | {"seed": seed, "rel_error": 0.1})
    assert abs(z_score(row, dynis.solve_job(job)[0].log10_exact)) < 4 and not row.warnings


@pytest.mark.parametrize(
    "job",
    [
        loss({"a": queue(3, 9, batch={1: 0.999, 12: 0.001})}),
        KINDS["an outage of a"] | {"within": 300},
        KINDS["an outage of a"],
    ],
)
def test_the_ways_add_up_to_the_answer(job):
    """Solved exactly. Marks have no bound, but they fall so fast that a few will do."""
    ways = ways_of(job)
    values = [exact_reward(way) for way in ways]
    assert len(ways) == 2
    assert min(values) > 0
    assert sum(values) == pytest.approx(dynis.solve_job(job)[0].exact, rel=1e-6)


def test_a_seldom_outage_is_a_cause_however_long_it_lasts():
    """With no stratum for it, paths with a second outage were missed: half of the answer."""
    ways = ways_of(HARD["an outage that fills much of the sample, but seldom begins"])
    assert [way.cause for way in ways] == [None, "an outage of b"]


def test_shares_are_in_the_table_the_json_and_the_parquet():
    keys = ("--method", "guided", "--seed", 1, "--rel-error", 0.03, "--backend", "threads")
    table = command("run", write_job(".", LINE["job"]), "--out", "out", *keys).stdout
    (row,) = dynis.load("out")
    first, *_ = row.shares
    assert f"{first['share']:.0%} after an outage of q3" in table
    assert json.loads(command("show", "out", "--json").stdout)[0]["shares"] == row.shares
    assert "node q1 after an outage of q3" in command("show", "out", "--format", "csv").stdout
    healthy = LINE["job"] | {"network": {"nodes": LINE["job"]["network"]["nodes"]}}
    others = dynis.solve_job(healthy)[0].exact / 10 ** LINE["log10_exact"]
    assert first == {
        "place": "node q1",
        "cause": "an outage of q3",
        "share": pytest.approx(1 - others, abs=0.01),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "question", [{"measure": "tail"}, {"within": 40}, {}, {"start": {"queues": [7, 0]}}]
)
def test_solved_shares_by_place_agree_with_sampled_ones(question):
    buffers = [{"nodes": [2], "size": 9}, {"nodes": [1], "size": 8}]
    job = {
        "network": {"arrival_rates": 1, "service_rates": [3, 2.5]},
        "buffers": buffers,
    } | question
    solved, sampled = dynis.solve_job(job)[0], dynis.run(job, **GUIDED | {"rel_error": 0.005})[0]
    assert solved.shares == dynis.run(job, method="exact")[0].shares
    places = [{each["place"]: each["share"] for each in row.shares} for row in (solved, sampled)]
    assert places[0] == pytest.approx(places[1], abs=4 * sampled.rel_error)


def test_a_cause_that_is_sampled_badly_is_named(monkeypatch):
    def with_a_flat_guide(learner, pilots, with_trees=plan.with_trees):
        found = with_trees(learner, pilots)
        if "outage" not in learner.problem.name:
            return found
        return found._replace(
            sampling=found.sampling._replace(guide=found.sampling.guide.power(0.01))
        )

    monkeypatch.setattr(plan, "with_trees", with_a_flat_guide)
    (row,) = dynis.run(LINE["job"], **GUIDED)
    assert any("at node q1 after an outage of q3" in warning for warning in row.warnings)


def test_a_cross_check_sees_a_cause_that_the_first_answer_is_blind_to(monkeypatch):
    monkeypatch.setattr(plan, "first_ways", lambda share, *_: [share])
    monkeypatch.setattr(auto.Exact, "solving_seconds", lambda problem: math.inf)
    first, second = dynis.run(LINE["job"], **GUIDED, cross_check=True)
    assert (first.cross_check, second.cross_check) == ("disagrees", "disagrees")
    assert abs(z_score(second, LINE["log10_exact"])) < 4


def test_plain_simulation_names_a_cause_that_it_seldom_met():
    job = loss({"a": queue(3, 9)}, breakdowns=[outage("a", 1e-7, 0.01)])
    (row,) = dynis.run(job, method="crude", rel_error=0.05, seed=1, backend="threads")
    assert "an outage of a" in row.warnings[0]


def test_an_event_that_no_pilot_reaches_gets_no_floor(monkeypatch):
    monkeypatch.setitem(vars(SETTINGS), "most_seconds", 0)
    monkeypatch.setattr(sizes.Budget, "size", lambda *arguments: Size(4, 64, 1e4, 1e4))
    (row,) = dynis.run(
        {"network": {"arrival_rates": 1, "service_rates": 2}, "n": 3000}, **GUIDED, replications=64
    )
    assert any("No pilot reached" in warning for warning in row.warnings)
    assert abs(z_score(row, -3000 * math.log10(2))) < 4


@pytest.mark.parametrize("method", ["crude", "guided"])
@pytest.mark.parametrize("rework", [0.98, 0.1])
def test_two_stable_regimes(method, rework):
    """Once all are full, the door's jobs take every free place, and rework never gets back."""
    nodes = {
        "door": queue(50, 60, arrivals=0.3, to="a"),
        "a": {"service": 50, "capacity": 60, "when_full": "repeat", "to": {"b": 0.5}},
        "b": {"service": 1, "capacity": 60, "when_full": "block", "to": {"a": rework}},
    }
    keys = GUIDED | {"method": method, "replications": 32}
    (row,) = dynis.run(loss(nodes) | {"measure": "tail", "at": "b", "n": 1}, **keys)
    assert any("two stable regimes" in warning for warning in row.warnings) == (rework > 0.5)


@pytest.mark.slow
def test_a_common_event_under_very_slow_sources():
    nodes = {
        "a": {"arrivals": 1, "service": {"mean": 0.09, "scv": 0.4}, "to": {"b": 0.9}},
        "b": {"service": {"rate": 33, "erlang": 2}, "to": {"a": 0.67}},
    }
    source = {"node": "b", "count": 3, "rate": 1.28, "turn_on": 0.003, "turn_off": 0.009}
    job = {"network": {"nodes": nodes, "sources": [source]}, "measure": "tail", "n": 4}
    results = dynis.run(job, **GUIDED)
    assert abs(z_score(results[0], dynis.solve_job(job)[0].log10_exact)) < 4
    assert not results[0].warnings
