"""Kinds of job on which a solve is easily wrong with no sign of it."""

import math

import pytest
from formulas import late_in_d_m_1, late_in_m_g_1, long_stays_in_m_g_1
from verdicts import LARGEST_Z, exact_against_judge

import dynis_ray as dynis

PAUSING = {
    "nodes": {"a": {"arrivals": "2000/s", "service": "5ms", "servers": 32}},
    "breakdowns": [{"node": "a", "mean_up": "20s", "mean_down": "80ms"}],
}


def one(**node):
    return {"nodes": {"a": node}}


def test_a_percentile_that_lies_beyond_the_first_cuts():
    row = dynis.solve(PAUSING, measure="waiting_time", percentile=99.9)
    assert row.exact == pytest.approx(0.1300966, rel=1e-6)


@pytest.mark.parametrize("time", [0, 0.001, 0.2])
def test_a_seldom_outage_beyond_the_cut_counts_in_a_share(time):
    def share(**room):
        outage = {"node": "a", "mean_up": 1e12, "mean_down": 100}
        network = one(arrivals=1, service=1, servers=20, **room) | {"breakdowns": [outage]}
        return dynis.solve(network, measure="waiting_time", longer_than=time).exact

    assert share() == pytest.approx(share(capacity=4000), rel=1e-6, abs=0)


def test_a_seldom_outage_beyond_the_cut_counts_in_a_summary():
    def figures(**room):
        outage = {"node": "a", "mean_up": 1e12, "mean_down": 300}
        network = one(arrivals=1, service=1, servers=80, **room) | {"breakdowns": [outage]}
        return {row.figure: row.value for row in dynis.summary({"network": network})}

    assert figures()["mean wait"] == pytest.approx(figures(capacity=9000)["mean wait"], 1e-5, 0)


def assert_right_or_warned(network, measure, truths):
    job = {"network": network, "measure": measure, "longer_than": [*truths], "method": "exact"}
    rows = dynis.run(job)
    assert [
        (row.longer_than, row.estimate / truths[row.longer_than], row.law_error)
        for row in rows
        if not row.warnings and not row.ci_low <= truths[row.longer_than] <= row.ci_high
    ] == []
    return rows


def test_times_near_a_multiple_of_a_fixed_service():
    network = one(arrivals=0.05, service={"deterministic": 1})
    assert late_in_m_g_1(0.05, [1], 1.2) == pytest.approx(8.508e-4, rel=1e-4)
    truths = {t: late_in_m_g_1(0.05, [1], t) for t in (1.2, 1.8)}
    assert_right_or_warned(network, "waiting_time", truths)


TIMES = 0.3, 0.9, 1, 1.05, 1.2, 1.5, 1.8, 2, 2.1, 2.9, 3.3, 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "services"), [(0.01, [1]), (0.05, [1]), (0.3, [1]), (0.8, [1]), (0.05, [0.5, 1.5])]
)
@pytest.mark.parametrize(
    ("measure", "formula"),
    [("waiting_time", late_in_m_g_1), ("response_time", long_stays_in_m_g_1)],
)
def test_a_grid_of_loads_and_times(load, services, measure, formula):
    network = one(arrivals=load, service={"empirical": services})
    rows = assert_right_or_warned(network, measure, {t: formula(load, services, t) for t in TIMES})
    assert load < 0.3 or not rows[-1].warnings


@pytest.mark.slow
@pytest.mark.parametrize("load", [0.01, 0.05, 0.3, 0.8])
def test_a_grid_for_fixed_gaps(load):
    network = one(arrivals={"deterministic": 1 / load}, service=1)
    truths = {t: late_in_d_m_1(1 / load, 1, t) for t in (0, 0.5, 1, 4, 20)}
    assert_right_or_warned(network, "waiting_time", truths)


@pytest.mark.slow
def test_a_grid_of_stays_with_no_waiting():
    network = one(arrivals=1, servers=1, capacity=1, service={"empirical": [0.5, 1.5, 3.1]})
    truths = {t: sum(x > t for x in (0.5, 1.5, 3.1)) / 3 for t in TIMES[:-2]}
    assert_right_or_warned(network, "response_time", truths)


@pytest.mark.parametrize("percentile", [96, 99.87, 99.99])
def test_a_percentile_near_a_kink(percentile):
    network = one(arrivals=0.05, service={"deterministic": 1})
    row = dynis.estimate(network, measure="waiting_time", percentile=percentile, method="exact")
    early, late = (late_in_m_g_1(0.05, [1], t) for t in (row.ci_low, row.ci_high))
    assert row.warnings or early >= 1 - percentile / 100 >= late


def test_a_time_limit_just_before_a_paced_arrival():
    """Only the fourth arrival could fill it, and that comes too late."""
    network = one(arrivals={"deterministic": 1}, service=0.01)
    (row,) = dynis.run({"network": network, "n": 4, "within": 3.9}, method="exact")
    assert row.warnings or row.ci_low == 0


def test_a_job_that_comes_round_again_can_wait_whatever_its_class():
    classes = {"x": {"arrivals": 0.4}, "y": {"arrivals": 0.6, "capacity": 2}}
    rules = {"abandon_rate": 1, "to": {"a": 0.5}, "discipline": "priority", "classes": classes}
    network = one(service=1, servers=2, capacity=4, **rules) | {"classes": ["x", "y"]}
    assert dynis.solve(network, measure="abandonment").exact == pytest.approx(0.09290954, 1e-7)


def test_a_solved_summary_carries_the_error_of_its_laws():
    def figures(**node):
        return {x.figure: x for x in dynis.summary({"network": one(**node)}, method="exact")}

    wait = figures(arrivals=0.8, service={"deterministic": 1})["mean wait"]
    assert wait.ci_low < 2 < wait.ci_high < 2.1
    paced = figures(arrivals={"deterministic": 10}, service={"deterministic": 9.5}, capacity=2)
    assert all(paced[x].warnings or paced[x].ci_low == 0 for x in ("loss", "mean wait"))


def test_a_percentile_that_just_the_jobs_which_do_not_wait_keep_to():
    for node in (one(arrivals=1, service=1000), one(arrivals=1, service=1000, capacity=99)):
        assert dynis.solve(node, measure="waiting_time", percentile=99.9).exact == 0
    row = dynis.solve(node, measure="waiting_time", percentile=99.9001)
    assert row.exact == pytest.approx(-math.log(0.999) / 999, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "exact", "guided"])
def test_a_vast_time_limit_is_refused_by_its_own_name(method):
    network = one(arrivals=0.5, service={"rate": 1, "erlang": 2})
    with pytest.raises(dynis.JobError, match=r"^(longer_than|method: exact cannot)"):
        dynis.estimate(network, measure="waiting_time", longer_than=1e9, method=method)
    with pytest.raises(dynis.JobError, match=r"^longer_than"):
        dynis.solve(network, measure="waiting_time", longer_than=1e9)


@pytest.mark.slow
def test_an_independent_simulation_agrees_on_random_jobs():
    scores = {seed: z for seed in range(130) if (z := exact_against_judge(seed)) is not None}
    assert len(scores) > 25
    assert {seed: z for seed, z in scores.items() if abs(z) > LARGEST_Z} == {}
