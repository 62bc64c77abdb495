"""Comparing two answers to a random job, for the tests and the benchmarks."""

import math
from unittest.mock import patch

from judge import simulate
from random_systems import random_system

import dynis_ray as dynis
from dynis_ray.exact.solve import expected_states
from dynis_ray.job.job import read_job

LARGEST_Z = 4
_MOST_STATES, _COMMON, _MOST_SECONDS = 20_000, 0.01, 20


def solved(job):
    """None if the job is refused, is slow to solve, warns, or has a rare answer."""
    try:
        problem = read_job(job).problem(1)
        if expected_states(problem) > _MOST_STATES / (20 if problem.approximate else 1):
            return None
        (row,) = dynis.run(job, method="exact", max_seconds=10)
    except dynis.JobError:
        return None
    return row if not row.warnings and row.estimate > _COMMON else None


def distance(row, value, error):
    """In standard errors, from the nearest end of a solved row's interval."""
    gap = value - min(max(value, row.ci_low), row.ci_high)
    return gap / math.hypot(error, 1e-9)


def _plain(job, seed, **keys):
    keys |= {"seed": seed, "backend": "threads", "workers": 1}
    return dynis.run(job, **{"method": "crude", "max_seconds": _MOST_SECONDS} | keys)[-1]


def simulator_against_exact(seed):
    """The simulator of jobs takes all of these, though the counters would be faster on some."""
    if not (row := solved(job := random_system(seed, true=0))):
        return None
    with patch("dynis_ray.methods.crude.plan._counters_are_faster", return_value=False):
        own = _plain(job, seed, rel_error=0.02)
    return distance(row, own.estimate, own.std_error)


def exact_against_judge(seed, steps=40_000):
    """A short run that is over 2.5 standard errors off gives way to a long one."""
    if not (row := solved(job := random_system(seed))) or not (short := simulate(job, steps)):
        return None
    z = distance(row, *short)
    return z if abs(z) < 2.5 else distance(row, *simulate(job, 20 * steps, 40, seed=1))
