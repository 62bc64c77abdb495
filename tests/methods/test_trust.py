"""Jobs that tempt a sampler or a solver into a wrong number."""

import math

import pytest
from support import TANDEM, z_score

import dynis_ray as dynis

TWO_BREAKDOWNS = {
    "network": {
        "arrival_rates": 10,
        "service_rates": [15, 14],
        "breakdowns": [{"node": i, "failure_rate": 0.01, "repair_rate": 0.5} for i in (1, 2)],
    },
    "buffers": [{"nodes": [1], "size": 1}, {"nodes": [2], "size": 1}],
    "n": 400,
    "rel_error": 0.03,
    "backend": "threads",
}


def pool(arrivals, service, servers):
    return {"arrival_rates": arrivals, "service_rates": [service], "servers": servers}


def log10_birth_and_death(arrivals, service, servers, n):
    """The chance of climbing from 1 to n before 0, by the gambler's ruin."""
    logs = [0.0]
    for jobs in range(1, n):
        logs.append(logs[-1] + math.log(min(jobs, servers) * service / arrivals))
    return -(max(logs) + math.log(math.fsum(math.exp(x - max(logs)) for x in logs))) / math.log(10)


def is_right(row, log10_exact, rounding=1e-7):
    if row.stop_reason == "solved":
        return row.log10_estimate == pytest.approx(log10_exact, abs=rounding)
    return abs(z_score(row, log10_exact)) < 4


SELDOM_EMPTY = [
    (10, 1, 14, 14),
    (120, 5, 30, 50),
    (40, 1, 120, 120),
    (40, 1, 110, 110),
    (32, 1, 85, 85),
    (450, 1, 500, 520),
    (150, 1, 500, 500),
]


@pytest.mark.slow
def test_no_way_to_overflow_is_lost():
    row = dynis.estimate(**TWO_BREAKDOWNS, seed=1)
    assert is_right(row, math.log10(8.28174e-10), 1e-6)
    assert not row.warnings


def test_a_subsolution_that_loses_a_way_says_so():
    row = dynis.estimate(**TWO_BREAKDOWNS, method="subsolution", seed=1)
    is_told = any("a short run of guided" in warning for warning in row.warnings)
    assert is_told == (z_score(row, math.log10(8.28174e-10)) < -4)


HIDDEN_CAUSES = {
    "a jam downstream": {
        "nodes": {
            "a": {
                "arrivals": {"rate": 1, "erlang": 3},
                "service": 1.2,
                "servers": 9,
                "abandon_rate": 0.01,
                "to": "b",
            },
            "b": {
                "arrivals": {"rate": 0.86, "scv": 10},
                "service": 1.2,
                "servers": 2,
                "capacity": 11,
                "when_full": "block",
            },
        },
        "question": {"measure": "abandonment"},
    },
    "a start with every source on": {
        "nodes": {"a": {"service": 11.5}},
        "sources": [{"node": "a", "count": 12, "rate": 1, "turn_on": 1e-4, "turn_off": 9e-4}],
        "question": {"within": 200, "n": 120},
    },
    "a node that has to stay busy": {
        "nodes": {
            "a": {"arrivals": 1, "service": 5, "capacity": 6, "to": {"b": 0.4, "c": 0.2}},
            "b": {"service": {"rate": 2, "scv": 2}, "capacity": 1, "to": {"c": 0.55}},
            "c": {
                "arrivals": {"rate": 1.1, "erlang": 3},
                "service": 4.3,
                "abandon_rate": 0.7,
                "to": {"a": 0.8},
            },
        },
        "question": {"at": "c", "until_empty": ["b"], "n": 20},
    },
    "a node that has to hurry": {
        "nodes": {
            "a": {"arrivals": {"rate": 1, "erlang": 3}, "service": 2.3, "capacity": 10, "to": "b"},
            "b": {"service": 0.18, "servers": 10},
        },
        "question": {"at": "b", "within": 5.7, "n": 17},
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("cause", HIDDEN_CAUSES)
def test_guided_finds_a_cause_that_plain_paths_never_show(cause):
    network = dict(HIDDEN_CAUSES[cause])
    keys = network.pop("question")
    row = dynis.estimate(
        network, **keys, method="guided", rel_error=0.03, seed=1, backend="threads"
    )
    assert is_right(row, dynis.solve(network, **keys).log10_exact)
    assert not row.warnings


@pytest.mark.slow
def test_a_long_line_with_a_chosen_start():
    """One job at the first node is how every busy period begins, so reversal knows the answer."""
    line, keys = {"arrival_rates": 1, "service_rates": [5] * 25}, {"n": 60, "backend": "threads"}
    truth = dynis.estimate(line, **keys, method="reversal", rel_error=0.003, seed=1)
    row = dynis.estimate(line, **keys, start={"queues": [1] + [0] * 24}, rel_error=0.05, seed=1)
    assert is_right(row, truth.log10_estimate)
    assert not row.warnings


@pytest.mark.parametrize("queue", SELDOM_EMPTY)
def test_pools_that_are_seldom_empty(queue):
    truth, network, n = log10_birth_and_death(*queue), pool(*queue[:3]), queue[3]
    solution = dynis.solve(network, n=n)
    assert abs(solution.log10_exact - truth) * math.log(10) <= solution.rel_error_bound < 1e-7
    for keys in ({}, {"replications": 4096}):
        row = dynis.estimate(network, n=n, seed=4, backend="threads", **keys)
        assert is_right(row, truth)
        assert 0 <= row.ci_low <= row.estimate <= row.ci_high <= 1
        assert not row.warnings


@pytest.mark.parametrize(("arrivals", "servers", "n"), [(10, 14, 24), (24, 30, 110), (20, 60, 110)])
def test_two_pools_that_are_seldom_empty(arrivals, servers, n):
    network = {"arrival_rates": arrivals, "service_rates": [1, 1.2], "servers": servers}
    row = dynis.estimate(network, n=n, seed=1, backend="threads")
    assert is_right(row, dynis.solve(network, n=n).log10_exact)
    assert not row.warnings


@pytest.mark.parametrize("method", ["reversal", "subsolution", "static", "guided"])
def test_no_probability_is_above_one(method):
    row = dynis.estimate(pool(10, 1, 14), n=14, method=method, replications=4096, seed=4)
    assert 0 <= row.ci_low <= row.estimate <= row.ci_high <= 1
    expected = {"reversal": "well above 1", "static": "variance is infinite"}
    if method in expected:
        assert expected[method] in row.warnings[0]
    else:
        assert abs(z_score(row, math.log10(0.882259))) < 4 and not row.warnings


def test_a_run_with_no_replication_says_that_nothing_was_run():
    row = dynis.estimate(TANDEM, n=2000, method="guided", max_seconds=1e-6, backend="threads")
    assert (row.replications, row.estimate) == (0, None)
    assert row.warnings[0].startswith("Nothing was run: the time was up")


def test_auto_moves_on_from_a_warning_when_the_replications_are_given():
    row = dynis.estimate(pool(18, 2, 12), n=13, replications=4096, seed=1, backend="threads")
    assert is_right(row, log10_birth_and_death(18, 2, 12, 13))
    assert not row.warnings


def long_run(n, at="a", **nodes):
    return {"network": {"nodes": nodes}, "measure": "tail", "at": at, "n": n}


def with_a_batch(size, chance, **keys):
    return {"arrivals": 1, "batch": {1: 1 - chance, size: chance}, "service": 2} | keys


def sending_seldom(chance):
    return {"arrivals": 1, "service": 2, "to": {"slow": chance}}


LONG_AFTERMATHS = {
    "a batch has most of the answer": ("crude", 0.1, long_run(30, a=with_a_batch(500, 1e-6))),
    "a batch leaves less time for the rest": (
        "guided",
        0.002,
        long_run(2, a=with_a_batch(300, 5e-5)),
    ),
    "a slow node has all of the answer": (
        "crude",
        0.1,
        long_run(1, "slow", a=sending_seldom(1e-5), slow={"service": 0.002}),
    ),
    "a slow node leaves less time for the rest": (
        "guided",
        0.002,
        long_run(
            2, a=sending_seldom(3e-5), slow={"service": 0.002, "capacity": 1, "when_full": "block"}
        ),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LONG_AFTERMATHS)
def test_a_warm_up_outlasts_a_cause_that_the_survey_never_meets(name):
    method, goal, job = LONG_AFTERMATHS[name]
    (row,) = dynis.run(job, method=method, rel_error=goal, seed=1, backend="threads")
    assert is_right(row, dynis.solve_job(job)[0].log10_exact)
    assert not row.warnings


def test_the_simulators_warm_up_outlasts_a_seldom_batch():
    """Its 1,000 jobs drain at a rate of 1. The `speed` only calls for that simulator."""
    job = long_run(45, a=with_a_batch(1000, 1e-5, speed={1: 1, 2: 1.01}))
    found = dynis.run(job, method="crude", replications=4, seed=1, backend="threads")
    assert found.metadata["points"][0]["scheme"]["course"]["warm_up"] > 1500
