"""Tuning a small problem on an exact moment of p̂.

The moment is of order 2.5. Minimising the variance alone can leave weights whose next moments are
infinite, and then the sample variance, and so the interval, settles very slowly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dynis_ray.compiled import kernel
from dynis_ray.exact.ranked.chain import Block, Equations, origin, unreachable
from dynis_ray.exact.ranked.direct import factorise
from dynis_ray.exact.ranked.series import Series
from dynis_ray.exact.ranked.solve import suits_lu
from dynis_ray.exact.ranked.space import Space
from dynis_ray.jackson.mixture import evaluate
from dynis_ray.methods.subsolution.family import Family

POWER = 2.5
ENTRIES = 4_000_000  # the budget: states × moves, summed over the solves
_MOST_SWEEPS = 1_000


class _Moment(NamedTuple):
    log_value: float
    gradient: np.ndarray


def tune_by_solving(family: Family) -> np.ndarray | None:
    """None if the moment is infinite at every starting point."""
    space = Space(family.problem)
    block = Block(space, 0, space.size)
    start = origin(space, POWER)
    block.probability[unreachable(space, Equations(block.target, block.probability, start))] = 0
    solve = _by_lu if family.problem.network.nodes <= 2 and suits_lu(space) else _by_sweeps

    def moment(theta: np.ndarray) -> _Moment:
        law = family.law(theta)
        mixed = evaluate(law, block.queues, block.phases)
        coefficient = block.coefficients(mixed.probabilities, POWER)
        solved = solve(Equations(block.target, coefficient, start))
        value = start.weight @ solved[0][start.states] if solved else math.inf
        if not solved or not 0 < value < math.inf:
            return _Moment(math.inf, theta)
        # Each move's share of the moment: what reaches it, times what it leads to.
        flows = solved[1][:, None] * coefficient * np.append(solved[0], 1)[block.target] / value
        scores = family.scores(theta, law, (block.queues, block.phases), mixed, flows)
        return _Moment(math.log(value), (1 - POWER) * scores.sum(axis=0))

    for sharpness, thickness in ((1, 1.5), (1, 3), (2, 3), (0.6, 5), (4, 6), (1, 10)):
        theta = family.even(sharpness, thickness)
        if math.isfinite((first := moment(theta)).log_value):
            solves = int(np.clip(ENTRIES / block.target.size, 16, 40))
            return _descend(family, moment, theta, first, solves)
    return None


def _descend(
    family: Family,
    moment: Callable[[np.ndarray], _Moment],
    theta: np.ndarray,
    here: _Moment,
    solves: int,
) -> np.ndarray:
    """BFGS with backtracking. scipy's line searches cannot step back from an infinite value."""
    inverse, length = np.eye(len(theta)), 1.0
    for _ in range(solves):
        direction = -inverse @ here.gradient
        if -direction @ here.gradient < 2e-3 or length < 1e-3:
            break
        trial = family.moved(theta, direction, length)
        there = moment(trial)
        if there.log_value >= here.log_value:
            length /= 3
            continue
        step, change = trial - theta, there.gradient - here.gradient
        if (curvature := step @ change) > 1e-9:
            turn = np.eye(len(theta)) - np.outer(step, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
        theta, here, length = trial, there, min(1.0, 3 * length)
    return theta


def _by_lu(equations: Equations) -> tuple[np.ndarray, np.ndarray] | None:
    """The x of x = Ax + b, and the adjoint g = Aᵀg + start. None if they are infinite."""
    if not (factors := factorise(equations)):
        return None
    lu, _, payoff = factors
    return lu.solve(payoff), lu.solve(_start_vector(equations)[:-1], "T")


def _by_sweeps(equations: Equations) -> tuple[np.ndarray, np.ndarray] | None:
    series, values = Series.of(equations), np.zeros(len(equations.target))
    while series.sweeps < _MOST_SWEEPS:
        value, error = series.advance()
        if math.isinf(value):
            break
        values += series.values[:-1]
        if value - series.total + error < 1e-4 * value:
            visits = np.zeros(len(values))
            _push(*equations[:2], _start_vector(equations), visits, series.sweeps)
            return values, visits
    return None


def _start_vector(equations: Equations) -> np.ndarray:
    return np.bincount(equations.origin.states, equations.origin.weight, len(equations.target) + 1)


@kernel
def _push(
    target: np.ndarray, coefficient: np.ndarray, mass: np.ndarray, visits: np.ndarray, sweeps: int
) -> None:
    """The transpose of so many Gauss–Seidel sweeps."""
    for _ in range(sweeps):
        for state in range(len(target) - 1, -1, -1):
            here, mass[state] = mass[state], 0.0
            if here > 1e-250:
                visits[state] += here
                for move in range(target.shape[1]):
                    mass[target[state, move]] += coefficient[state, move] * here
