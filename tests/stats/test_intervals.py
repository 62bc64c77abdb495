"""Intervals, warnings and stopping."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest
from support import JOBS, NINE_NODES, TANDEM, command

import dynis_ray as dynis
from dynis_ray import limits
from dynis_ray.kernels.sums import add_up
from dynis_ray.stats.tally import BINS, Tally


def tally_of(values, scale=0):
    mantissas, exponents = np.frexp(np.array(values, float))
    histogram = np.zeros(BINS, np.int64)
    hits, *sums = add_up(2 * mantissas, exponents.astype(np.int64) - 1 + scale, histogram)
    return Tally(len(values), hits, 0, 0.0, *sums, histogram)


values = st.lists(st.just(0.0) | st.floats(1e-12, 1e3), max_size=30)


@given(values, values, st.integers(-5000, 0))
def test_tallies_merge_at_any_depth(left, right, scale):
    every = [*left, *right, 1.0]
    merged, whole = tally_of(left, scale) + tally_of([*right, 1.0], scale), tally_of(every, scale)
    assert merged.log10_mean == pytest.approx(math.log10(np.mean(every)) + scale * math.log10(2))
    assert merged.effective_sample_size == pytest.approx(sum(every) ** 2 / np.dot(every, every))
    assert merged.largest_share == pytest.approx(max(every) / sum(every))
    assert merged.histogram.tolist() == whole.histogram.tolist()


@pytest.mark.parametrize("alpha", [0.8, 1.5, 3])
def test_the_tail_index_of_a_pareto_sample(alpha):
    tally = tally_of(1 + np.random.default_rng(1).pareto(alpha, 200_000))
    assert abs(tally.tail_index / alpha - 1) < 4 / math.sqrt(3 * math.sqrt(200_000))


def test_binomial_intervals_are_exact():
    row = dynis.estimate(TANDEM, n=4, method="crude", replications=300, confidence=0.9, seed=1)
    assert (row.ci_low, row.ci_high) == pytest.approx(binomtest(row.hits, 300).proportion_ci(0.9))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["reversal", "subsolution"])
def test_intervals_cover(method):
    truth = dynis.solve(TANDEM, n=15).exact
    rows = [
        dynis.estimate(TANDEM, n=15, method=method, seed=seed, workers=1) for seed in range(300)
    ]
    covered = np.mean([row.ci_low <= truth <= row.ci_high for row in rows])
    assert abs(covered - 0.95) < 4 * math.sqrt(0.95 * 0.05 / 300)
    assert not any(row.warnings for row in rows)


def test_no_hits_is_an_upper_limit():
    result = command(
        "run",
        "--arrival",
        0.1,
        "--service",
        "0.45,0.45",
        "-n",
        50,
        "--method",
        "crude",
        "--replications",
        1000,
        "--out",
        "out",
    )
    (row,) = dynis.load("out")
    assert (row.std_error, row.log10_estimate, row.rel_error, row.ci_low) == (None, None, None, 0)
    assert row.ci_high == pytest.approx(1 - 0.025 ** (1 / 1000))
    assert "no hits" in result.stdout
    assert "method: reversal" in result.stderr


def test_a_run_that_never_hits_gives_up(monkeypatch):
    monkeypatch.setattr(limits, "WITHOUT_A_HIT", 50_000)
    row = dynis.estimate(TANDEM, n=50, method="crude", backend="threads")
    assert (row.stop_reason, row.hits) == ("replications", 0)


@pytest.mark.parametrize("method", ["auto", "subsolution", "static", "crude"])
@pytest.mark.parametrize("keys", [{"n": 1}, {"n": 5, "start": {"queues": [4, 3]}}])
def test_a_certain_overflow_is_exactly_one(method, keys):
    row = dynis.estimate(TANDEM, method=method, **keys)
    assert (row.estimate, row.std_error, row.ci_low, row.ci_high, row.warnings) == (1, 0, 1, 1, [])
    assert dynis.solve(TANDEM, **keys).exact == 1


def test_infinite_variance_always_warns():
    for seed in range(5):
        rows = [*dynis.run(JOBS / "table1.yaml", seed=seed)]
        rows.append(dynis.estimate(TANDEM, n=20, method="static", replications=1e4, seed=seed))
        assert all("variance is infinite" in row.warnings[0] for row in rows)


def test_a_heavy_tail_warns_where_nothing_can_be_solved():
    row = dynis.estimate(NINE_NODES, n=30, epsilon=0.12, replications=100_000, seed=1)
    assert row.exact_relative_variance is None
    assert "use method: reversal" in row.warnings[0]


def test_a_small_sample_does_not_stop_a_run():
    row = dynis.estimate(TANDEM, n=20, rel_error=0.5, seed=1)
    assert (row.stop_reason, row.replications) == ("rel_error", 4096)


def test_what_ends_a_run():
    keys = {"n": 20, "seed": 1, "rel_error": 1e-7, "backend": "threads"}
    capped = dynis.estimate(TANDEM, **keys, replications=12_345)
    assert (capped.stop_reason, capped.replications) == ("replications", 12_345)
    assert dynis.estimate(TANDEM, **keys, max_seconds=0.2).stop_reason == "max_seconds"
    precise = dynis.estimate(TANDEM, n=20, rel_error=0.002, seed=1)
    assert precise.stop_reason == "rel_error"
    assert 0.0019 < precise.rel_error <= 0.002
