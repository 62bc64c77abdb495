"""The stationary law of a chain that has been listed, and means under it."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.special import logsumexp

from dynis_ray.errors import RunError
from dynis_ray.exact.elimination import Band
from dynis_ray.exact.explore import Chain
from dynis_ray.exact.newton import balance_near, solve_by_newton
from dynis_ray.machine import available_bytes
from dynis_ray.markov.events import Events, Products

TOLERANCE = 2e-9  # what each source of error is driven down to
USEFUL = 1e-4  # no value with a wider bound is ever called exact
_QUICK_ELIMINATION, _SLOW_ELIMINATION = 2e9, 3e11  # operations
_BLOCK = 2**21  # values of states that are held at a time


def evaluate(events: Events, states: np.ndarray, sums: list[Products]) -> csr_array:
    """[sum, state]."""
    blocks = [csr_array((len(sums), 0))]
    for first in range(0, len(states), rows := max(_BLOCK // events.size, 1)):
        values = events.values(states[first : first + rows])
        blocks.append(csr_array([(values[:, a] * values[:, b]) @ c for c, a, b in sums]))
    return csr_array(hstack(blocks))


def log_means(log_law: np.ndarray, rows: csr_array) -> np.ndarray:
    return np.array([log_mean(log_law, rows[[k]].toarray()[0]) for k in range(rows.shape[0])])


def log_mean(log_law: np.ndarray, values: np.ndarray) -> float:
    used = values > 0
    return float(logsumexp(log_law[used] + np.log(values[used]))) if used.any() else -math.inf


def stationary_law(
    chain: Chain,
    report: Callable[[float], None],
    will_do: Callable[[np.ndarray], bool] = lambda log_law: False,
    guess: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """Its logarithm, and a bound on the relative error of the ratio of two means under it.

    The bound may be infinite if the caller says that a rough law `will_do`. A `guess` at the
    logarithm may speed it up.
    """
    band = Band(chain)
    if band.operations <= _QUICK_ELIMINATION and band.bytes <= min(3e8, available_bytes() / 2):
        return band.solve(report), band.error
    can_eliminate = band.operations <= _SLOW_ELIMINATION and band.bytes < 0.8 * available_bytes()
    balance, guess = balance_near(chain, guess)
    if not can_eliminate:
        chain.forget_transitions()

    def digits(imbalance: float) -> None:
        report(math.log(np.clip(imbalance, 1e-12, 1), 1e-12))

    log_law, errors = solve_by_newton(balance, guess, TOLERANCE, digits, will_do)
    if errors is None:
        return log_law, math.inf
    if errors.max() < (USEFUL / 100 if can_eliminate else USEFUL / 2):
        return log_law, 2 * float(errors.max())
    if can_eliminate:
        return band.solve(report), band.error
    raise RunError(
        f"the exact solve of {chain.size:,} states found no useful bound on its error, as the "
        "chain mixes too slowly. Estimate the answer with method: guided"
    )
