"""The guided method against exact values, with good guides and with spoiled ones."""

import json
import math
import re
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import JOBS, TANDEM, bits, model, models, start, z_score

import dynis_ray as dynis
from dynis_ray.engine.pilots import Effort, Pilots
from dynis_ray.engine.sampler import Sampler, stream_key
from dynis_ray.job.reading import read_job
from dynis_ray.methods import auto
from dynis_ray.methods.guided import learner, plan
from dynis_ray.methods.guided.plan import Guided
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.method import Request

GUIDED = {"method": "guided", "seed": 1, "backend": "threads"}


@pytest.mark.slow
@models("small")
def test_reference_values(case):
    (row,) = dynis.run(case["job"], **GUIDED, rel_error=0.03)
    assert abs(z_score(row, case["log10_exact"])) < 4
    assert not row.warnings


@pytest.mark.parametrize("measure", ["overflow", "loss"])
def test_below_the_smallest_double(measure):
    node = {"arrivals": 1, "service": 10} | ({"capacity": "n"} if measure == "loss" else {})
    row = dynis.estimate({"nodes": {"a": node}}, measure=measure, n=400, **GUIDED, rel_error=0.03)
    assert abs(z_score(row, math.log10(9) - 400 - (measure == "loss"))) < 4
    assert (row.estimate, row.warnings) == (None, [])


@pytest.mark.slow
def test_a_guide_that_leaves_little_variance_gets_no_grace():
    """One port's memory is long, but a grace would make its variance 14 times as large."""
    job = read_job(model("6 unlike ports")["job"])
    found = Guided.make(job.problem(150), Request(150, "guided"), Pilots(Effort(rel_error=0.01)))
    part = next(part for part in found.parts if part.place == 3)
    assert part.settled.memory * part.settled.steps_per_time > 6 * part.burst
    assert part.sure and part.grace == 1


def test_a_grace_changes_the_variance_and_not_the_mean():
    case = model("callers who give up")
    job, pilots = read_job(case["job"]), Pilots(Effort(rel_error=0.03))
    found = Guided.make(job.problem(job.scales[0]), Request(job.scales[0], "guided"), pilots)
    (part,), variances = found.parts, []
    assert part.grace > 1
    for grace in (part.grace, 2, 1):
        tables = replace(found, parts=[part._replace(grace=grace)]).tables
        tally = Sampler(tables, stream_key(grace)).run(0, 4096)
        assert abs(10 ** (tally.log10_mean - case["log10_exact"]) - 1) < 4 * tally.rel_error
        variances.append(tally.relative_variance * tally.steps)
    assert variances[0] < variances[-1]


@pytest.mark.slow
def test_many_slow_feeders_get_a_guide_that_follows_their_backlog():
    """They are exponential, so the hub's arrivals are Poisson."""
    feeder = {"count": 80, "arrivals": 1 / 80, "service": 3 / 80, "to": "hub"}
    nodes = {"hub": {"service": 2, "capacity": 30}, "feeder": feeder}
    results = dynis.run({"network": {"nodes": nodes}, "measure": "loss"}, **GUIDED, rel_error=0.1)
    assert abs(z_score(results[0], -31 * math.log10(2))) < 4
    assert results.metadata["points"][0]["scheme"]["parts"][0]["guide"]["by_backlog"]


def without_the_last_buffer(guide, problem):
    """The weights of the second node's jobs become 0."""
    counter = problem.events.positions("jobs")[1:2]
    kept = np.array([feature.value not in counter for feature in guide.features])
    return replace(guide, weights=guide.weights * kept[:, None])


SPOILERS = {
    "flat": lambda guide, problem: guide.power(0.5),
    "very flat": lambda guide, problem: guide.power(0.1),
    "steep": lambda guide, problem: guide.power(1.5),
    "very steep": lambda guide, problem: guide.power(4),
    "lacking a buffer": without_the_last_buffer,
}
EITHER_BUFFER = {
    "network": {"arrival_rates": 1, "service_rates": [2, 2.05]},
    "buffers": [{"nodes": [1]}, {"nodes": [2]}],
    "measure": "tail",
    "n": 30,
}


@pytest.mark.slow
@pytest.mark.parametrize("how", SPOILERS)
@pytest.mark.parametrize("when", ["in every pilot", "after tuning"])
def test_a_spoiled_guide_ends_right_or_warned(how, when, monkeypatch):
    original, problems = learner.Learner._try, []

    def try_spoiled(self, guide, seconds):
        problems.append(self.problem)
        return original(self, SPOILERS[how](self._guess(), self.problem), seconds)

    def sample_spoiled(self, pilots, with_trees=plan.with_trees):
        best = self.best
        guide = SPOILERS[how](best.guide, self.problem)
        source = self.ground.source(self.ground.mover(guide), best.pace.burst)
        self.trials[self.trials.index(best)] = replace(best, guide=guide, source=source)
        problems.append(self.problem)
        return with_trees(self, pilots)

    if when == "in every pilot":
        monkeypatch.setattr(learner.Learner, "_try", try_spoiled)
        monkeypatch.setitem(vars(SETTINGS), "most_seconds", 0.5)
    else:
        monkeypatch.setattr(plan, "with_trees", sample_spoiled)
    limit = 6 if "steep" in how else None  # such trees are bounded, but take minutes
    (row,) = dynis.run(
        EITHER_BUFFER, **GUIDED, rel_error=0.03, replications=4096, max_seconds=limit
    )
    assert len(set(problems)) == 2
    if how == "lacking a buffer":
        assert any("node 2" in warning for warning in row.warnings)
    elif (how, when) == ("flat", "in every pilot"):
        assert abs(z_score(row, dynis.solve(**EITHER_BUFFER).log10_exact)) < 4 and not row.warnings
    else:
        few = "effective sample size|heavy tail|No replication met|Nothing was run"
        is_told = any(re.search(few, warning) for warning in row.warnings)
        assert is_told or abs(z_score(row, dynis.solve(**EITHER_BUFFER).log10_exact)) < 4


def test_workers_and_a_resume_change_no_bit():
    job, keys = model("rework")["job"], GUIDED | {"rel_error": 0.02}
    whole = dynis.run(job, **keys, replications=1500, workers=1)
    dynis.run(job, "out", **keys, replications=300, workers=2)
    (point,) = json.loads(Path("out/run.json").read_text())["points"]
    assert point["scheme"]["parts"][0]["guide"]["weights"]
    assert bits(dynis.run(job, "out", **keys, replications=1500, workers=3)) == bits(whole)


def test_a_resume_does_not_tune_again(monkeypatch):
    job = model("many servers")["job"]
    (rough,) = dynis.run(job, "out", **GUIDED, rel_error=0.04)
    monkeypatch.setattr(Guided, "make", None)
    (fine,) = dynis.run(job, "out", **GUIDED, rel_error=rough.rel_error / 1.5)
    assert fine.replications > rough.replications


@pytest.mark.slow
def test_tuning_shows_progress_and_answers_a_signal():
    process = start(
        "run", JOBS / "switch.yaml", "--backend", "threads", "--rel-error", 0.002, "-n", "60..90"
    )
    while "tuning for" not in (line := process.stderr.readline()):
        assert line, "it ended with no progress shown"
    process.send_signal(signal.SIGTERM)
    process.communicate(timeout=60)
    assert process.returncode == 128 + signal.SIGTERM


def test_tuning_stops_when_the_time_is_up():
    (row,) = dynis.run(model("30 equal")["job"], **GUIDED, max_seconds=0.1)
    assert row.stop_reason == "max_seconds"
    assert any("time was up" in warning for warning in row.warnings)


def test_slow_sources_on_two_ports():
    sources = [
        {"node": i, "count": 8, "rate": 1, "turn_on": 0.01, "turn_off": 0.03} for i in (1, 2)
    ]
    network = {"service_rates": [5, 5], "routing": [[0, 0], [0, 0]], "sources": sources}
    row = dynis.estimate(network, n=64, rel_error=0.03, seed=1, backend="threads")
    assert row.estimate == pytest.approx(1.329707e-4, rel=4 * row.rel_error + 1e-6)
    assert not row.warnings


def test_auto_moves_on_from_a_method_that_warns(monkeypatch):
    monkeypatch.setattr(auto, "_forecast", lambda choice, pilots: choice)
    monkeypatch.setattr(
        "dynis_ray.methods.reversal.Reversal.warnings", lambda *arguments: ["A doubt."]
    )
    rows = dynis.run({"network": TANDEM, "n": 20, "seed": 1}, "out", backend="threads")
    assert (rows[0].method != "reversal", rows[0].warnings) == (True, [])
    assert "reversal warned" in rows.messages()[0]
    assert (
        dynis.run({"network": TANDEM, "n": 20}, "out").rows == dynis.load("out").rows == rows.rows
    )


@pytest.mark.parametrize("solvable", [True, False])
def test_a_cross_check_of_a_long_run_measure(solvable, monkeypatch):
    if not solvable:
        monkeypatch.setattr(auto.Exact, "solving_seconds", lambda problem: math.inf)
    case = model("the same, as time spent full")
    rows = dynis.run(case["job"], cross_check=True, rel_error=0.03, seed=1, backend="threads")
    assert [row.method for row in rows] == ["guided", "exact" if solvable else "split"]
    z = z_score(rows[0], case["log10_exact"])
    assert abs(z) < 4
    verdict = "disagrees" if solvable and abs(z) > 3 else "agrees"  # it allows only three errors
    assert [row.cross_check for row in rows] == [verdict, verdict]
    assert rows[0].point != rows[1].point
