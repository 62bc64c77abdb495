"""Times that are not phase-type. The answer must be that of the true law, within its interval."""

import math

import ciw
import pytest
from in_ciw import assert_agrees, is_lost, jobs_in_ciw
from scipy import stats
from support import LAWS, bits, command, named, write_job

import dynis_ray as dynis

SAMPLED = {"seed": 1, "backend": "threads"}
SMALL = [case for case in LAWS if case["group"] == "small"]


@pytest.mark.slow
@named(SMALL)
def test_the_interval_holds_the_true_value(case):
    (row,) = dynis.run(case["job"], **SAMPLED)
    assert 0.75 * row.estimate < row.ci_low < case["exact"] < row.ci_high < 1.25 * row.estimate
    assert row.estimate == pytest.approx(case["exact"], rel=0.1, abs=0)
    assert row.law_error > 0
    assert not row.warnings


def test_a_guided_run_of_fixed_times_is_stored_and_extended():
    node = {"arrivals": 0.5, "service": {"deterministic": 1}, "capacity": 8}
    job = {"network": {"nodes": {"a": node}}, "measure": "loss"}
    truth, keys = dynis.solve_job(job)[0].exact, {"method": "guided"} | SAMPLED
    (first,) = dynis.run(job, "out", rel_error=0.1, **keys)
    assert bits(dynis.run(job, "out", rel_error=0.1, **keys)) == bits([first])
    (more,) = dynis.run(job, "out", replications=2 * first.replications, **keys)
    for row in (first, more):
        gap = abs(row.estimate / truth - 1)
        assert gap < 4 * row.rel_error + row.law_error < 0.6


@pytest.mark.slow
def test_a_job_is_late_by_its_own_long_service():
    """With so many servers next to nobody waits, so the answer is the law's own tail."""
    node = {"arrivals": 0.5, "servers": 8, "service": {"lognormal": {"median": 1, "p99": 6}}}
    keys = {"measure": "response_time", "longer_than": 60, "method": "guided", "rel_error": 0.1}
    row = dynis.estimate({"nodes": {"a": node}}, **keys, **SAMPLED)
    truth = stats.lognorm(math.log(6) / stats.norm.ppf(0.99)).sf(60)
    assert abs(row.estimate / truth - 1) < 4 * row.rel_error < 0.3
    assert row.shares[0]["cause"] == "a long service of the job itself"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "mean", "scv"),
    [
        ({"deterministic": 0.6}, 0.6, 0),
        ({"uniform": [0.2, 1]}, 0.6, 4 / 27),
        ({"lognormal": {"mean": 0.6, "sd": 0.6}}, 0.6, 1),
        ({"gamma": {"mean": 0.5, "scv": 2.5}}, 0.5, 2.5),
        ({"weibull": {"mean": 0.5, "scv": 0.3}}, 0.5, 0.3),
        ({"empirical": [0.1, 0.1, 1.3]}, 0.5, 1.28),
    ],
)
@pytest.mark.parametrize("method", ["exact", "crude"])
def test_the_mean_wait_of_pollaczek_and_khinchine(law, mean, scv, method):
    network = {"nodes": {"a": {"arrivals": 1, "service": law}}}
    row = dynis.estimate(network, measure="waiting_time", method=method, **SAMPLED)
    gap = abs(row.estimate / (mean**2 * (1 + scv) / 2 / (1 - mean)) - 1)
    assert gap < 4 * row.rel_error + (row.law_error or 0) < 0.1


def line(gap, low, high):
    station = {"service": {"uniform": [low, high]}, "capacity": 4, "when_full": "block"}
    first = station | {"arrivals": {"deterministic": gap}, "to": "b", "when_full": "lose"}
    return {"nodes": {"a": first, "b": station | {"to": "c"}, "c": station}}


def test_a_paced_line():
    row = dynis.estimate(line("4s", "3s", "5s"), measure="loss", method="crude", **SAMPLED)
    assert abs(row.estimate / 0.00915 - 1) < 4 * row.rel_error < 0.1


def test_the_timers_against_a_plain_simulator():
    def theirs():
        return {
            "arrival_distributions": [ciw.dists.Deterministic(1), None, None],
            "service_distributions": [ciw.dists.Uniform(0.1, 2.1)] * 3,
            "number_of_servers": [1] * 3,
            "queue_capacities": [3] * 3,
            "routing": [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
        }

    row = dynis.estimate(line(1, 0.1, 2.1), measure="loss", method="crude", **SAMPLED)
    runs = ([*map(is_lost, jobs)] for jobs in jobs_in_ciw(theirs, 1500))
    assert_agrees(runs, row.estimate, row.std_error)


def test_a_limit_at_a_fixed_time_warns():
    node = {"arrivals": 0.01, "service": {"deterministic": 1}}
    job = {"network": {"nodes": {"a": node}}, "measure": "response_time", "longer_than": 1.01}
    assert "could not be approximated" in dynis.run(job, method="exact")[0].warnings[0]


def test_the_table_shows_the_error_of_the_law(tmp_path):
    assert "law error" in command("run", write_job(tmp_path, SMALL[0]["job"])).stdout


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({"pareto": {"mean": 1}}, "cannot be used"),
        ({"uniform": [2, 1]}, "uniform"),
        ({"lognormal": {"median": 2, "p99": 1}}, "a higher percentile"),
        ({"lognormal": {"mean": 1}}, "two facts"),
    ],
)
def test_refusals(law, message):
    with pytest.raises(dynis.JobError, match=f"(?is)service.*{message}"):
        dynis.solve({"nodes": {"a": {"arrivals": 0.1, "service": law}}}, n=5)
