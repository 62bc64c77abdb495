"""A lower limit on the time of a step, measured on this CPU.

It is the time for one random number and for the multiply-adds that the step's mathematics needs,
in the same SIMD registers, with nothing else: no choice of jump, no table look-up, no division
and no starting of replications. The multiply-adds are one for each jump's rate; and going forward,
one more for each jump's tilt, one for each piece's weight and one for each uncommon tilt.
"""

import time

import numpy as np
from numba import njit

from dynis_ray.kernels.jackson.mixing import common_tilts
from dynis_ray.kernels.jackson.queues import next_uniform
from dynis_ray.kernels.jackson.tables import Law
from dynis_ray.kernels.simd.layout import WIDTH
from dynis_ray.kernels.simd.step import Step, advance


def _write(code, count):
    uniform = next_uniform(code)
    chains = [code.load("sums", row) for row in range(min(count, 4))]  # independent of each other
    for term in range(count):
        chains[term % 4] += uniform * code.number("factor", term)
    for row, chain in enumerate(chains):
        code.store("sums", row, chain)


@njit
def _spin(step, times):
    for _ in range(times):
        advance(step)


def limit_seconds(tables):
    count = len(tables.queues.source)
    if isinstance(tables, Law):
        count = 2 * count + len(tables.slope) + sum(map(len, common_tilts(tables)[2]))
    step = Step.build((_write,), count, {"stream": 2, "sums": 4}, {"factor": np.ones(count)})
    step.state[0], turns = 1.0, []
    for _ in range(6):
        began = time.thread_time()
        _spin(step, 20_000)
        turns.append(time.thread_time() - began)
    return min(turns) / 20_000 / WIDTH
