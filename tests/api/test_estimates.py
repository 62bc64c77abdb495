"""Estimates against exact values, within 4 standard errors."""

import math

import numpy as np
import pytest
from support import BURSTY, JOBS, NINE_NODES, TANDEM, bits, cases, z_score

import dynis_ray as dynis


@pytest.mark.slow
@cases(lambda case: case["group"] == "paper")
def test_the_papers_schemes(case):
    finite = case.get("as_given_variance", "inf") != "inf"
    count = 300_000 if finite else 2_000_000
    row = dynis.estimate(**case["job"], replications=count, seed=1, backend="threads")
    if finite:
        true_error = math.sqrt(case["as_given_variance"] / count)
        assert abs(10 ** (row.log10_estimate - case["log10_exact"]) - 1) < 4 * true_error
    else:
        assert row.estimate == pytest.approx(10 ** case["log10_exact"], rel=0.25, abs=0)


@cases(lambda case: case["group"] == "deep")
def test_the_papers_scheme_below_the_smallest_double(case):
    row = dynis.estimate(**case["job"], epsilon=2 / 600, delta=10 / 600, replications=2e5, seed=1)
    assert abs(z_score(row, case["log10_exact"])) < 4
    assert row.estimate is None


@cases()
def test_auto(case):
    job = case["job"] | {"method": "auto", "epsilon": None}
    row = dynis.estimate(
        **job, rel_error=0.01 if case["group"] == "long" else 0.004, seed=1, backend="threads"
    )
    assert row.method == ("subsolution" if case["group"] in ("start", "modulated") else "reversal")
    assert abs(z_score(row, case["log10_exact"])) < 4
    assert not row.warnings


@pytest.mark.slow
@cases(lambda case: case["group"] != "long")
def test_tuned_subsolution(case):
    job = case["job"] | {"method": "subsolution", "epsilon": None}
    row = dynis.estimate(**job, rel_error=0.01, seed=1, backend="threads")
    assert abs(z_score(row, case["log10_exact"])) < 4
    assert row.relative_variance < 40
    if "tuned_variance" in case:
        assert row.exact_relative_variance < case["tuned_variance"]


def random_job(seed, modulated):
    """Two or three nodes, with self-loops, several servers, buffers and starts."""
    random = np.random.default_rng(seed)
    nodes, phases = int(random.integers(2, 4)), int(random.integers(2, 4)) if modulated else 1
    routing = random.random((nodes, nodes)) * (random.random((nodes, nodes)) < 0.5) + np.eye(
        nodes, k=1
    )
    routing *= random.uniform(0.3, 0.9, (nodes, 1)) / routing.sum(axis=1, keepdims=True).clip(1e-9)
    arrivals = random.random((phases, nodes)) * (random.random((phases, nodes)) < 0.5)
    arrivals[0, 0] += 0.5
    servers, factors = random.integers(1, 4, nodes), random.choice([0, 1, 2.0], (phases, nodes))
    factors[0] = 1
    switching = (1 - np.eye(phases)) * random.uniform(0.5, 3)  # so all phases are equally likely
    throughputs = np.linalg.solve(np.eye(nodes) - routing.T, arrivals.mean(axis=0))
    services = (
        factors / factors.mean(axis=0) * throughputs / servers / random.uniform(0.15, 0.6, nodes)
    )
    network = {"arrival_rates": arrivals, "service_rates": services, "routing": routing}
    group = random.integers(0, 3, nodes)
    if nodes == 2 and not modulated and random.random() < 0.5:
        group[random.integers(2)] = -1  # in no buffer
    buffers = [
        {"nodes": np.flatnonzero(group == g) + 1, "size": random.integers(4, 11)}
        for g in np.unique(group[group >= 0])
    ]
    job = {"network": network | {"servers": servers, "phases": switching}, "buffers": buffers}
    return job | ({"start": {"queues": random.integers(0, 2, nodes)}} if seed % 4 == 0 else {})


@pytest.mark.slow
@pytest.mark.parametrize("modulated", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_random_networks(seed, modulated):
    job = random_job(seed, modulated)
    truth = dynis.solve(**job).log10_exact
    for method in ("auto", "subsolution"):
        row = dynis.estimate(**job, method=method, rel_error=0.0025, seed=seed, backend="threads")
        assert abs(z_score(row, truth)) < 4


@pytest.mark.parametrize(
    "keys",
    [{"method": "crude"}, {"method": "static"}, {"method": "subsolution", "tilt": "gradient"}],
)
@pytest.mark.parametrize("network", [{"arrival_rates": 1, "service_rates": [6, 2]}, BURSTY])
def test_the_other_methods(network, keys):
    row = dynis.estimate(network, n=5, **keys, replications=400_000, seed=1)
    assert abs(z_score(row, dynis.solve(network, n=5).log10_exact)) < 4


def test_equal_phases_give_the_unmodulated_answer():
    network = TANDEM | {"phases": [[0, 1, 2], [3, 0, 0], [0, 0.5, 0]]}
    truth = dynis.solve(TANDEM, n=20).log10_exact
    assert dynis.solve(network, n=20).log10_exact == pytest.approx(truth, abs=1e-10)
    assert abs(z_score(dynis.estimate(network, n=20, rel_error=0.004, seed=1), truth)) < 4


def test_the_short_forms_give_the_published_values():
    assert [f"{row.exact:.2e}" for row in dynis.solve_job(JOBS / "breakdowns.yaml")] == [
        "4.59e-04",
        "3.72e-07",
    ]


@pytest.mark.slow
def test_six_bursty_nodes_agree_across_seeds():
    one, two = (
        dynis.run(JOBS / "bursty-six-nodes.yaml", seed=s, backend="threads")[0] for s in (1, 2)
    )
    assert abs(one.estimate - two.estimate) < 4 * math.hypot(one.std_error, two.std_error)
    assert one.warnings == two.warnings == []


@pytest.mark.slow
def test_the_methods_agree_on_the_meshed_job():
    rows = dynis.run(JOBS / "meshed.yaml", n=25, rel_error=0.03, backend="threads")
    assert [(row.method, row.cross_check) for row in rows] == [
        ("reversal", "agrees"),
        ("subsolution", "agrees"),
    ]


def test_a_cross_check_catches_a_scheme_that_misses_mass():
    keys = {"epsilon": 0.01, "delta": 0.002, "replications": 5000, "seed": 1}
    rows = dynis.run({"network": TANDEM, "n": 200, "cross_check": True, **keys})
    assert [row.cross_check for row in rows] == ["disagrees", "disagrees"]


def test_a_hundred_nodes():
    job = {"network": {"arrival_rates": 1, "service_rates": [5] * 100}, "n": 150}
    row = dynis.estimate(**job, seed=1, backend="threads")
    assert abs(z_score(row, dynis.check(job)[0].log10_tandem_approximation)) < 4


def test_too_many_pieces_name_the_method_that_works():
    network = {"arrival_rates": [1] * 14, "service_rates": [3] * 14, "routing": np.zeros((14, 14))}
    with pytest.raises(dynis.JobError, match=r"method: .*2,048 pieces.*reversal"):
        dynis.estimate(network, n=30, method="subsolution")


def test_mean_time_between_overflows():
    """A busy period of this queue begins at rate λ(1 − ρ), and overflows once in 7."""
    row = dynis.estimate({"arrival_rates": 10, "service_rates": [20]}, n=3, rel_error=0.002, seed=1)
    assert row.mean_time_between_overflows == pytest.approx(7 / 5, rel=4 * row.rel_error)


def test_points_and_seeds_have_streams_of_their_own():
    job = {"network": TANDEM, "replications": 3000, "epsilon": 0.1}
    alone, among = dynis.run(job, n=20, seed=0), dynis.run(job, n=[10, 20], seed=0)
    assert bits(alone) == bits(among[1:])
    assert alone[0].seed == 0
    assert alone[0].estimate != dynis.run(job, n=20, seed=1)[0].estimate
    near = dynis.run(job, n=20, epsilon=[0.1, 0.1 + 1e-12], seed=0)
    assert near[0].steps != near[1].steps


def test_tuning_by_pilots_repeats():
    from dynis_ray.methods.subsolution.plan import choose_scheme

    rows = []
    for _ in range(2):
        choose_scheme.cache_clear()
        rows.append(
            dynis.estimate(NINE_NODES, n=12, method="subsolution", replications=999, seed=1)
        )
    assert bits(rows[:1]) == bits(rows[1:])
