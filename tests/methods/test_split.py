"""The method `split`: its estimator, its net, and its warnings."""

from dataclasses import replace

import numpy as np
import pytest
from steep_jobs import STALL, STEEP
from support import CAUSES, DELAYS, LAWS, RULES, named, z_score

import dynis_ray as dynis
from dynis_ray.engine.pilots import Effort, Pilots
from dynis_ray.engine.sampler import Sampler, stream_key
from dynis_ray.job.reading import read_job
from dynis_ray.kernels.split.levels import WIDE, widened
from dynis_ray.methods.method import Request
from dynis_ray.methods.split import settings
from dynis_ray.methods.split.lumping import lump
from dynis_ray.methods.split.plan import Split

SPLIT = {"method": "split", "seed": 4, "backend": "threads"}
QUEUE = {"network": {"nodes": {"a": {"arrivals": 1, "service": 2}}}, "measure": "tail", "n": 10}
KINDS = (
    "a seldom large",
    "a seldom outage within",
    "an outage upstream",
    "a seldom outage makes the long",
    "callers who hang up: not",
    "the same, as a percentile",
    "the same, dropped",
    "refused jobs retry",
    "the shorter of two",
    "wait: fixed gaps",
)


def tuned(job):
    problem = read_job(job).problem(job["n"])
    return Split.make(problem, Request(problem.n, "split"), Pilots(Effort(rel_error=0.1)))


def levels_of(features, weights, shift):
    first, second, last = np.split(weights, [-WIDE - 2, -1])
    hidden = (widened(features) @ first[:-1] + first[-1]).clip(0)
    return (hidden @ second[:-1] + second[-1]).clip(0) @ last[0] - shift


def test_the_compiled_net_gives_the_levels_of_a_plain_one():
    plan = tuned(QUEUE)
    pilot, (weights, shift, *_) = plan.pilot(Pilots()), plan.levels
    pilot.use(plan.levels._replace(top=np.inf))
    look = [pilot.look() for _ in range(20)][-1]
    levels = levels_of(look.features, weights, shift)
    assert np.ptp(levels) > 3
    assert look.found["level"] == pytest.approx(levels, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_net_that_is_spoilt_leaves_the_estimate_unbiased(seed):
    """Provided that N is still 1 somewhere, as here in the empty state."""
    plan = tuned(QUEUE)
    noise = np.random.default_rng(seed).lognormal(0, 0.05, plan.levels.weights.shape)
    weights = (plan.levels.weights * noise).astype(np.float32)
    shift = float(levels_of(np.zeros((1, 2)), weights, 0)[0]) + 1e-3
    levels = plan.levels._replace(weights=weights, shift=shift, top=5)
    tally = Sampler(replace(plan, levels=levels).tables, stream_key(seed)).run(0, 1000)
    assert abs(10**tally.log10_mean * 2**10 - 1) < 4 * tally.rel_error < 0.15


def test_a_borrowed_net_that_finds_every_state_far_out_is_brought_down():
    plan = tuned(QUEUE)
    levels = plan.levels._replace(shift=plan.levels.shift - 2, top=plan.levels.top + 2)
    borrowed = replace(plan, levels=levels).adapted(plan.problem, Pilots())
    tally = Sampler(borrowed.tables, stream_key(0)).run(0, 1000)
    assert borrowed.levels.shift > levels.shift
    assert abs(10**tally.log10_mean * 2**10 - 1) < 4 * tally.rel_error < 0.15


@pytest.mark.slow
@named([case for case in CAUSES + DELAYS + RULES + LAWS if case["name"].startswith(KINDS)])
def test_it_is_right_to_half_a_percent(case):
    (row,) = dynis.run(case["job"], rel_error=0.005, **SPLIT)
    assert abs(z_score(row, case["log10_exact"])) < 4 and not row.warnings


def test_families_that_are_cut_short_are_told(monkeypatch):
    monkeypatch.setattr(settings, "SETTINGS", replace(settings.SETTINGS, family_seconds=1e-5))
    (row,) = dynis.run(QUEUE, replications=64, rel_error=0.3, **SPLIT)
    assert any("never came back" in warning for warning in row.warnings)


@pytest.mark.slow
def test_a_network_that_collapses_for_good_is_told():
    client = {"arrivals": 6, "calls": [{"to": "b", "timeout": 8, "attempts": 3}]}
    network = {"nodes": {"a": client, "b": {"service": 9}}}
    row = dynis.estimate(network, measure="response_time", longer_than=2, rel_error=0.1, **SPLIT)
    assert any("can collapse" in warning for warning in row.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", STEEP)
def test_hard_jobs(name):
    (row,) = dynis.run(STEEP[name], rel_error=0.1, **SPLIT)
    assert abs(z_score(row, dynis.solve_job(STEEP[name])[0].log10_exact)) < 4 and not row.warnings


def test_nodes_that_cannot_affect_the_answer_are_not_taken_for_a_collapse():
    nodes = {
        "a": {"arrivals": 1, "service": 1.6, "capacity": 9, "to": {"b": 0.6}},
        "b": {"arrivals": 0.4, "service": 1.95, "to": {"c": 0.8}},
        "c": {"service": 0.03, "servers": 99, "capacity": 150, "when_full": "repeat"},
    }
    row = dynis.estimate({"nodes": nodes}, measure="loss", at="a", rel_error=0.1, **SPLIT)
    assert not row.warnings


def test_the_lumped_chain_gives_the_slope_of_v_and_of_the_weights():
    """In this queue V doubles with each job, and the stationary weight halves."""
    pilot = tuned(QUEUE).pilot(Pilots())
    looks, _, logs = lump([pilot.look() for _ in range(160)], None, 1.0, settings.SETTINGS)
    jobs, logs = np.concatenate([x.aim for x in looks]), np.concatenate(logs)
    held = np.concatenate([x.aim[x.kept] for x in looks[:-1]]).astype(int)
    weights = np.bincount(held, np.concatenate([x.before for x in looks[1:]]))
    assert (logs[jobs == 9][0] - logs[jobs == 4][0]) / 5 == pytest.approx(np.log(2), rel=0.3)
    assert np.log(weights[4] / weights[9]) / 5 == pytest.approx(np.log(2), rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "loads", [[0.3] * 4 + [0.6], [0.3 + 0.3 * (k / 23) ** 4 for k in range(24)]]
)
def test_a_rush_hour_that_lasts_far_longer_than_a_root(loads):
    """Even its ordinary states are much likelier to lead to the event than those of other hours."""
    starts = [1e7 * k for k in range(len(loads))]
    job = {"schedule": {"period": 1e7 * len(loads), "starts_at": starts, "load": loads}}
    job["network"] = {"nodes": {"a": {"arrivals": "load", "service": 1}}}
    row = dynis.run(job, measure="tail", n=26, rel_error=0.05, **SPLIT)[-1]
    assert abs(z_score(row, np.log10(np.mean(np.power(loads, 26))))) < 4 and not row.warnings


@pytest.mark.parametrize("within", [3, None])
def test_first_states_with_several_seldom_modes_count_once(within):
    """Nearly all of the answer needs both sources on from the start."""
    source = {"node": "a", "rate": 3, "turn_on": 1e-6, "turn_off": 1e-3}
    nodes = {"a": {"arrivals": 0.01, "service": 8}}
    job = {"network": {"nodes": nodes, "sources": [source, source]}, "within": within, "n": 20}
    (row,) = dynis.run(job, rel_error=0.05, **SPLIT)
    assert abs(z_score(row, dynis.solve_job(job)[0].log10_exact)) < 4 and not row.warnings


MONTHLY = {
    "network": {
        "nodes": {"a": {"arrivals": 1, "service": 3}},
        "breakdowns": [{"node": "a", "failure_rate": 1e-7, "down": {"deterministic": 100}}],
    },
    "n": 50,
    "within": 3e7,
    "rel_error": 0.1,
}


def test_a_long_time_may_have_several_first_hits():
    """Each of about three outages fills the queue."""
    (row,) = dynis.run(MONTHLY, **SPLIT)
    assert abs(row.estimate - (1 - np.exp(-3))) < 4 * row.std_error and not row.warnings


def test_auto_keeps_an_answer_that_warns_if_no_other_method_has_one(monkeypatch):
    monkeypatch.setattr(Split, "warnings", lambda *arguments: ["A doubt."])
    (row,) = dynis.run(MONTHLY, seed=1, backend="threads", max_seconds=100)
    assert (row.method, row.warnings) == ("split", ["A doubt."])


@pytest.mark.slow
def test_a_stalled_service_that_helps_only_on_a_long_climb_is_found():
    (row,) = dynis.run(STALL, rel_error=0.1, replications=200, **SPLIT)
    assert abs(z_score(row, dynis.solve_job(STALL)[0].log10_exact)) < 4
    assert row.shares[0]["cause"] == "a very long service at a"


@pytest.mark.slow
def test_the_progress_doubts_an_event_that_cannot_happen():
    """Three jobs of a fixed half unit make nobody wait for two."""

    class Doubted(Exception):
        pass

    def listen(status):
        if "can it happen at all?" in str(status):
            raise Doubted

    node = {"arrivals": 1, "service": {"deterministic": 0.5}, "capacity": 3}
    job = {"network": {"nodes": {"a": node}}, "measure": "waiting_time", "longer_than": 2}
    with pytest.raises(Doubted):
        dynis.run(job, **SPLIT, progress=listen)


@pytest.mark.slow
def test_an_outage_that_begins_far_more_seldom_than_the_event_but_lasts():
    """It has a third of the answer. Ordinary bursts have the rest, and once hid it."""
    outage = {"node": "a", "failure_rate": 6e-10, "repair_rate": 1e-5}
    nodes = {"a": {"arrivals": 1, "service": 2, "capacity": 12}}
    job = {"network": {"nodes": nodes, "breakdowns": [outage]}, "measure": "loss"}
    (row,) = dynis.run(job, **SPLIT, rel_error=0.05)
    assert abs(z_score(row, dynis.solve_job(job)[0].log10_exact)) < 4 and not row.warnings
