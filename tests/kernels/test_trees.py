"""Trees and populations of guided paths, on a queue that only grows and so can be worked by hand.

It starts empty and overflows at five. A burst is one step, which half of the lanes skip.
"""

import math

import numpy as np
import pytest

from dynis_ray.engine.sampler import stream_key
from dynis_ray.job.reading import read_job
from dynis_ray.kernels.events import population
from dynis_ray.kernels.events.population import Mover, Paths
from dynis_ray.kernels.events.tables import Forests
from dynis_ray.kernels.events.trees import TreeWalk
from dynis_ray.methods.guided.guide import Feature, Guide
from dynis_ray.methods.guided.sampling import Sampling
from dynis_ray.methods.guided.stratum import Stratum

COUNT = 4096


def forest(factor, launches=1.0, **changes):
    """V is multiplied by the factor with each job."""
    job = {"network": {"nodes": {"a": {"arrivals": 1, "service": 1e-20, "capacity": 9}}}, "n": 5}
    problem = Stratum.of(read_job(job).problem(5))
    (jobs,) = problem.events.positions("jobs")
    weights = np.array([[math.log(factor), 0]])
    guide = Guide(np.array([0.0, 5]), (Feature(jobs),), weights, 0.0, 1e3, fitted=True)
    sampling = Sampling(None, 10, guide, 1, 1, log_window=-math.log(launches))
    return sampling.forest(problem)._replace(**changes)


def walk(part):
    """Each replication's value, and the steps of its trees in the mean. A root takes 10."""
    walker = TreeWalk(Forests((part,), 1.0, 0, 1.0, 1.0))
    steps, mantissas, exponents, *_ = walker.run(stream_key(1), np.arange(COUNT), np.array([2**62]))
    return np.ldexp(mantissas, exponents), steps / COUNT - 10 * part.chance


@pytest.mark.parametrize(
    ("factor", "paths"), [(1.1, 5), (4, 1 + 4 + 16 + 64 + 256), (1.5, 1 + 1 + 2 + 2 + 6)]
)
def test_a_path_splits_when_it_leaves_its_window_and_its_copies_share_its_weight(factor, paths):
    """At 1.5, two steps make 2.25. Two copies then have 1.125, which two more steps make 2.53."""
    values, steps = walk(forest(factor))
    assert values == pytest.approx(1, rel=1e-3)
    assert steps == pytest.approx(2 * paths, rel=0.03)


def test_a_lone_path_below_its_window_waits_and_then_plays_roulette():
    """It has one burst for certain at one job, where roulette would have left it a quarter."""
    values, steps = walk(forest(1 / 4))
    assert set(values.round(1)) == {0, 256}
    assert abs(values.mean() - 1) < 4 * math.sqrt(255 / COUNT)
    assert steps == pytest.approx(2 * (1 + 1 / 4 + 1 / 16 + 1 / 64 + 1 / 256) + 3 / 4, rel=0.03)


def test_light_paths_of_a_replication_merge_with_less_variance_than_roulette():
    """Roulette would leave each of 256 trees a chance of 1 in 256, which is a variance of 1."""
    values, _ = walk(forest(1 / 4, launches=256))
    assert abs(values.mean() - 1) < 4 * values.std() / math.sqrt(COUNT)
    assert values.var() < 0.8


@pytest.mark.parametrize(
    ("part", "seen"),
    [({"launches": 1 / 4}, {0, 4}), ({"launches": 3}, {1}), ({"chance": 1 / 8}, {0, 8})],
)
def test_trees_make_up_for_how_often_they_are_launched(part, seen):
    values, _ = walk(forest(1.1, **part))
    assert set(values.round(2)) == seen
    assert abs(values.mean() - 1) < 4 * values.std() / math.sqrt(COUNT) + 1e-3


def test_a_path_ends_in_the_bulk_and_its_root_launches_another():
    """V is 1 throughout. Of the two looks that a root has at four jobs, each tree hits or ends."""
    part = forest(2)
    values, steps = walk(
        part._replace(tilts=part.tilts._replace(ceiling=0.0), bulk=0.0, log_window=0.0)
    )
    assert steps == pytest.approx(10, rel=0.03)
    assert abs(values.mean() - 1) < 4 * values.std() / math.sqrt(COUNT)
    assert np.mean(values == 0) == pytest.approx(1 / 3, abs=0.03)


class InTurn:
    workers = 3

    def map(self, function, calls):
        return [function(*call) for call in calls]


@pytest.mark.parametrize("crew", [None, InTurn()])
def test_a_population_moves_each_path_once_whoever_does_the_work(crew, monkeypatch):
    """Of 3 steps a lane may skip one. A path earns 1 if it gets to five jobs, and ends there."""
    monkeypatch.setattr(population, "_WORTH_A_WORKER", 1)
    part, jobs = forest(2), 1 + np.arange(101) % 4
    paths = Paths(np.column_stack([np.ones(101), jobs]), np.zeros(101)).packed()
    moved = (mover := Mover(part.chain, part.tilts, stream_key(1), crew)).move(
        paths, 3, np.ones(101)
    )
    after = moved.paths.states[:, 1]
    assert set((after - jobs)[jobs == 1]) == {2, 3}
    assert ((after == (jobs + 2).clip(max=5)) | (after == (jobs + 3).clip(max=5))).all()
    assert (moved.going == (after < 5)).all()
    assert moved.reward == pytest.approx(1.0 * (after == 5), abs=1e-4)
    assert moved.log_guide == pytest.approx(after * math.log(2), abs=1e-5)
    assert moved.time == pytest.approx(after - jobs)
    assert mover.steps == 3 * 128
    alone = Mover(part.chain, part.tilts, stream_key(1)).move(paths, 3, np.ones(101))
    assert (alone.paths.states == moved.paths.states).all()
