"""The method `split`: its estimator, its net, and its warnings."""

from dataclasses import replace

import numpy as np
import pytest
from support import CAUSES, DELAYS, LAWS, RULES, named, z_score

import dynis_ray as dynis
from dynis_ray.engine.pilots import Effort, Pilots
from dynis_ray.engine.sampler import Sampler, stream_key
from dynis_ray.job.job import read_job
from dynis_ray.kernels.split.levels import WIDE, widened
from dynis_ray.methods.method import Request
from dynis_ray.methods.split import settings
from dynis_ray.methods.split.plan import Split

SPLIT = {"method": "split", "seed": 4, "backend": "threads"}
QUEUE = {"network": {"nodes": {"a": {"arrivals": 1, "service": 2}}}, "measure": "tail", "n": 10}
KINDS = "a seldom large", "a seldom outage within", "refused jobs retry", "the same, dropped"


def tuned(job):
    problem = read_job(job).problem(job["n"])
    return Split.make(problem, Request(problem.n, "split"), Pilots(Effort(rel_error=0.1)))


def test_the_compiled_net_gives_the_levels_of_a_plain_one():
    plan = tuned(QUEUE)
    pilot, (weights, shift, _) = plan.pilot(Pilots()), plan.levels
    pilot.use(weights, -shift)
    look = [pilot.look() for _ in range(20)][-1]
    first, second, last = np.split(weights, [-WIDE - 2, -1])
    hidden = (widened(look.features) @ first[:-1] + first[-1]).clip(0)
    levels = (hidden @ second[:-1] + second[-1]).clip(0) @ last[0] - shift
    assert np.ptp(levels) > 3
    assert look.found["level"] == pytest.approx(levels, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_net_that_is_spoilt_leaves_the_estimate_unbiased(seed):
    plan = tuned(QUEUE)
    noise = np.random.default_rng(seed).lognormal(0, 0.05, plan.levels.weights.shape)
    levels = plan.levels._replace(weights=(plan.levels.weights * noise).astype(np.float32), top=5)
    tally = Sampler(replace(plan, levels=levels).tables, stream_key(seed)).run(0, 1000)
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
