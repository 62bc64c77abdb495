"""Systems that are no Markov chain, against formulas and other plain simulations."""

import json
import math
import shutil
from unittest.mock import patch

import pytest
from support import DATA, named

import dynis_ray as dynis

SYSTEMS = json.loads((DATA / "systems.json").read_text())
SAMPLED = {"seed": 11, "backend": "threads"}
RARE = ("a fixed patience", "two classes", "fork", "a fan-out", "threads", "three timeouts")
RARE += ("a timeout", "a batch", "shifts", "a ward")


def assert_right(case, **keys):
    *intervals, row = dynis.run(case["job"], rel_error=0.05, **SAMPLED, **keys)
    error = math.hypot(row.std_error, case.get("std_error", 0))
    assert abs(row.estimate - case["exact"]) < 4 * error
    assert not row.warnings
    return intervals


@named([case for case in SYSTEMS if case["group"] == "simulated" and "within" not in case["job"]])
def test_a_common_event_agrees_with_another_simulation(case):
    assert_right(case)


@pytest.mark.slow
def test_splitting_finds_a_loss_in_each_shift():
    (case,) = (case for case in SYSTEMS if case["name"] == "shifts")
    intervals = assert_right(case, method="split")
    assert abs(intervals[1].estimate - case["by_interval"][1]) < 4 * intervals[1].std_error


@pytest.mark.slow
@named([case for case in SYSTEMS if case["name"].startswith(RARE)])
def test_a_rare_event_with_nothing_set(case):
    assert_right(case)


def test_one_sample_answers_a_list_of_times_and_percentiles():
    """A stay in M/M/1 is exponential."""
    job = {"network": {"nodes": {"a": {"arrivals": 1, "service": 2}}}, "measure": "response_time"}
    asked = {"longer_than": [1, 3], "percentile": [50, 99], "method": "crude", "rel_error": 0.005}
    rows = dynis.run(job, **asked, **SAMPLED)
    truths = math.exp(-1), math.exp(-3), math.log(2), math.log(100)
    assert all(abs(x.estimate - y) < 4 * x.std_error for x, y in zip(rows, truths, strict=True))
    assert len({row.point for row in rows}) == 1


@pytest.mark.parametrize("method", ["crude", "split"])
def test_a_run_of_format_4_opens_and_extends(tmp_path, method):
    """Its job is Erlang's M/D/1 at a load of a half, where a stay passes 3 with this chance."""
    truth = 1 - (math.e - math.exp(0.5) / 2) / 2
    folder = shutil.copytree(DATA / "format-4" / method, tmp_path / "out")
    stored = dynis.load(folder)
    more = 2 * stored[0].replications
    (row,) = dynis.run(stored.metadata["job"], folder, replications=more, backend="threads")
    assert (row.replications, row.tuning_seconds) == (more, stored[0].tuning_seconds)
    assert all(abs(x.estimate - truth) < 4 * x.std_error for x in (stored[0], row))


def test_an_extended_run_has_the_bits_of_an_unbroken_one(tmp_path):
    (case,) = (case for case in SYSTEMS if case["name"].startswith("a service with"))
    keys = SAMPLED | {"method": "crude"}
    dynis.run(case["job"], tmp_path / "out", replications=9, workers=1, **keys)
    runs = [
        dynis.run(case["job"], out, replications=40, **keys) for out in (tmp_path / "out", None)
    ]
    assert len({(row.estimate, row.std_error, row.steps) for (row,) in runs}) == 1


def test_a_shared_capacity_that_is_full_beside_an_idle_node():
    nodes = {"a": {"arrivals": 1, "service": 1, "to": "b"}, "b": {"service": 5}}
    nodes["b"]["discipline"] = "sharing"
    network = {"nodes": nodes, "shared": [{"nodes": ["a", "b"], "capacity": 3}]}
    asked = {"measure": "waiting_time", "at": "a", "longer_than": 1}
    row = dynis.estimate(network, method="crude", rel_error=0.005, **asked, **SAMPLED)
    assert abs(row.estimate - dynis.solve(network, **asked).exact) < 4 * row.std_error


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, {"capacity": 5}, {"batch": 2, "servers": 5}, {"to": {"a": 0.2}}]
)
def test_the_chance_of_waiting_at_all(tmp_path, keys):
    """Only the first is a share of time too, which the counters find."""
    nodes = {"a": {"arrivals": 2, "service": 1, "servers": 3, "to": "b"} | keys}
    nodes["b"] = {"service": 6, "capacity": 2, "when_full": "block"}
    job = {"network": {"nodes": nodes}, "measure": "waiting_time", "at": "a", "longer_than": 0}
    for goal in (0.02, 0.005):
        (row,) = dynis.run(job, tmp_path / "out", method="crude", rel_error=goal, **SAMPLED)
    assert abs(row.estimate - dynis.solve_job(job)[0].exact) < 4 * row.std_error


def test_a_run_whose_time_is_up_at_once_still_gives_an_honest_estimate():
    """A stay in M/M/1 is exponential."""
    network = {"nodes": {"a": {"arrivals": 1, "service": 2}}}
    asked = {"measure": "response_time", "longer_than": 2, "method": "split", "max_seconds": 1e-9}
    with patch("dynis_ray.api.running._ROUGH_SECONDS", math.inf):  # however slow the machine is
        row = dynis.estimate(network, **asked, **SAMPLED)
    assert abs(row.estimate - math.exp(-2)) < 4 * row.std_error
    assert "The time was up" in row.warnings[0]
