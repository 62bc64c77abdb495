"""Nested calls with timeouts, `need` and `cancel`, against a model in SimPy."""

import random
from contextlib import suppress

import pytest
import simpy
from in_ciw import assert_agrees

import dynis_ray as dynis

HORIZON, LATE = 2500, 0.5


def network(cancel):
    outer = {"to": "api", "timeout": 1, "attempts": 2, "backoff": {"uniform": [0, 0.4]}}
    inner = {"all": "shard", "need": 2, "timeout": 0.4, "attempts": 2}
    api = {"servers": 4, "service": {"uniform": [0, 0.4]}, "calls": [inner | {"cancel": cancel}]}
    client = {"arrivals": 0.6, "calls": [outer | {"cancel": cancel}]}
    return {"nodes": {"client": client, "api": api, "shard": {"count": 3, "service": 5}}}


def requests_in_simpy(cancel, seed):
    """Whether each request succeeded, and its time."""
    clock, draw, records = simpy.Environment(), random.Random(seed), []
    threads, shards = simpy.Resource(clock, 4), [simpy.Resource(clock) for _ in range(3)]

    def one_try(jobs, need, timeout):
        jobs, deadline = [*map(clock.process, jobs)], clock.timeout(timeout)
        try:
            while not deadline.processed:
                yield clock.any_of([deadline, *(job for job in jobs if job.is_alive)])
                answers = [job.value for job in jobs if not job.is_alive]
                if answers.count(True) >= need or answers.count(False) > len(jobs) - need:
                    return answers.count(True) >= need
            return False
        finally:
            for job in jobs:
                if cancel and job.is_alive:
                    job.interrupt()

    def at_shard(shard):
        with suppress(simpy.Interrupt), shard.request() as turn:
            yield turn
            yield clock.timeout(draw.expovariate(5))
            return True

    def at_api():
        with suppress(simpy.Interrupt), threads.request() as turn:
            yield turn
            yield clock.timeout(draw.uniform(0, 0.4))
            for _ in range(2):
                if (yield from one_try(map(at_shard, shards), 2, 0.4)):
                    return True
            return False

    def request():
        began = clock.now
        if not (succeeded := (yield from one_try([at_api()], 1, 1))):
            yield clock.timeout(draw.uniform(0, 0.4))
            succeeded = yield from one_try([at_api()], 1, 1)
        if 0.05 < began / HORIZON < 0.95:
            records.append((succeeded, clock.now - began))

    def arrivals():
        while True:
            yield clock.timeout(draw.expovariate(0.6))
            clock.process(request())

    clock.process(arrivals())
    clock.run(HORIZON)
    return records


@pytest.mark.parametrize("cancel", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_simpy_agrees_on_the_times_and_the_failures(cancel):
    runs = [requests_in_simpy(cancel, seed) for seed in range(12)]
    keys = {"measure": "response_time", "rel_error": 0.005, "seed": 1, "backend": "threads"}
    mean = dynis.estimate(network(cancel), **keys)
    assert_agrees([[time for _, time in run] for run in runs], mean.estimate, mean.std_error)
    late = dynis.estimate(network(cancel), longer_than=LATE, count_lost=True, **keys)
    missed = [[time > LATE or not succeeded for succeeded, time in run] for run in runs]
    assert_agrees(missed, late.estimate, late.std_error)
