"""The stationary law of a wide chain, by Newton's method on its logarithm.

Let l be the logarithm of the law, held at 0 in the most likely state. Each other state i has the
imbalance Fᵢ(l) = log(flow into i / flow out of i), and the law solves F = 0. F is convex, and its
Jacobian is R − I, where Rᵢⱼ is the share of i's inflow that comes from j. So R is the chain run
backward, Newton's method converges from any start, and each step solves (I − R)δ = F. An absolute
error in l is a relative error in the law, however deep that is.

If (I − R)τ ≥ 1, then l is within τ·max|F| of the truth. That is the bound. τ is the time that the
backward chain takes to reach the most likely state, which is why that state is the one held fixed.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from dynis_ray.compiled import kernel
from dynis_ray.exact.explore import Chain
from dynis_ray.exact.multigrid import Level
from dynis_ray.kernels.simd.streams import draw

U = np.uint64
_MOST_STEPS = 150  # far from the law a step gains only a few powers of e, as in a large pool
_ASTRAY = 1e9  # max|F| that only a failed linear solve leads to
_ROUGH = 0.1  # max|F| at which the law is mostly right to a few powers of e
_TIME_ERRORS = 0.01, 0.1, 0.1, 0.01, 0.01  # of the solves for τ; two are mostly enough
_CLOSE = 1e-3  # the mean |F| of a guess that will do; from worse ones, the linear solves may fail
_STEP_ERRORS = 1e-5, 0.05  # of one linear solve: the least that is of use, and the most


class Balance:
    """A chain's equations. State i's inflows are the entries from first[i] up to first[i + 1]."""

    def __init__(self, chain: Chain, escapes_to_mode: bool = False) -> None:
        """What passes the cut may lead to the likeliest state, which changes the law least."""
        visits, target = np.zeros(chain.size, np.int32), chain.target
        _wander(chain.first, target, chain.rate, visits)
        self.mode, self.size = int(visits.argmax()), chain.size
        if escapes_to_mode:
            escapes = (target == 0) & (chain.rate == np.repeat(chain.escape, np.diff(chain.first)))
            target = np.where(escapes, self.mode, target)
        first = chain.first.astype(np.int32 if len(chain.rate) < 2**31 else np.int64)
        inflows = csr_array((chain.rate, target, first), (chain.size,) * 2).T.tocsr()
        outflow = np.add.reduceat(chain.rate, chain.first[:-1])
        inflows.data /= np.repeat(outflow, np.diff(inflows.indptr))
        self._pattern = inflows.indptr, inflows.indices
        self._log_rate = np.log(inflows.data, out=inflows.data)
        self._log_outflow, self._matrix = np.log(outflow), inflows
        inflows.data = np.empty(len(inflows.data))

    def first_guess(self, report: Callable[[], None]) -> np.ndarray:
        """Gauss–Seidel sweeps from below, until they have reached every state."""
        log_law, sweeps = np.full(len(self._log_outflow), -np.inf), 0
        log_law[self.mode] = 0
        while sweeps < 2 or (np.isinf(log_law).any() and sweeps < len(log_law)):
            self.sweep(log_law)
            sweeps += 1
            report()
        return log_law

    def sweep(self, log_law: np.ndarray) -> None:
        _sweep(*self._pattern, self._log_rate, self.mode, log_law)

    def imbalance(self, log_law: np.ndarray) -> np.ndarray:
        found = np.empty(len(log_law))
        _linearise(*self._pattern, self._log_rate, self.mode, log_law, self._matrix.data, found)
        return found

    def system(self, log_law: np.ndarray) -> Level:
        """I − R, at the point whose imbalance was found last."""
        return Level(self._matrix, log_law + self._log_outflow, self.mode)


def balance_near(chain: Chain, guess: np.ndarray | None) -> tuple[Balance, np.ndarray | None]:
    """The equations, and the guess at the law's logarithm if it nearly meets them."""
    if guess is not None:
        balance = Balance(chain, escapes_to_mode=True)
        if softmax(guess) @ abs(balance.imbalance(guess)) < _CLOSE:
            return balance, guess
        del balance  # to free its memory first
    return Balance(chain), None


def solve_by_newton(
    balance: Balance,
    guess: np.ndarray | None,
    tolerance: float,
    report: Callable[[float], None],
    will_do: Callable[[np.ndarray], bool],
) -> tuple[np.ndarray, np.ndarray | None]:
    """The logarithm of the law, and a bound on each state's error. `report` gets max|F|.

    It stops at a rough law, with no bound, if that `will_do`. If it fails from a guess, it
    starts again without one.
    """
    largest = math.inf

    def progress() -> None:
        report(largest)

    log_law = balance.first_guess(progress) if guess is None else guess - guess[balance.mode]
    times, system, free = None, None, np.arange(balance.size) != balance.mode
    for _ in range(_MOST_STEPS):
        if largest > _ROUGH:  # a long step leaves kinks, which could trap the backward chain
            balance.sweep(log_law)
        imbalance = balance.imbalance(log_law)
        largest, rounding = np.abs(imbalance).max(), 2.0**-51 * (np.abs(log_law).max() + 8)
        if not largest < _ASTRAY:
            break
        if largest < _ROUGH and will_do(log_law):
            return log_law, None
        if system is None or largest > 1e-6:  # past that, R hardly changes
            system = None  # to free its memory first
            system = balance.system(log_law)
        if largest < 1e-6 and (times is None or system.apply(times)[free].min() < 0.25):
            times = _times(system, free, progress)
        wanted = max(tolerance / (1e3 if times is None else times.max()), rounding)
        if times is not None and largest <= wanted:
            if (least := system.apply(times)[free].min()) > 0:
                return log_law, (largest + rounding) / least * times
            break
        step_error = np.clip(max(largest, wanted / largest / 4), *_STEP_ERRORS)
        log_law += system.solve(imbalance, step_error, progress)
    if guess is not None:
        system = None
        return solve_by_newton(balance, None, tolerance, report, will_do)
    return log_law, np.full(balance.size, np.inf)


def _times(system: Level, free: np.ndarray, report: Callable[[], None]) -> np.ndarray:
    """τ. Only the largest residual matters, so a loose solve is refined while that is too large."""
    times, rest = np.zeros(len(free)), free * 1.0
    for error in _TIME_ERRORS:
        times += system.solve(rest, error, report)
        if not (rest := free - system.apply(times)).max() > 0.5:
            break
    return times


@kernel
def _wander(first: np.ndarray, target: np.ndarray, rate: np.ndarray, visits: np.ndarray) -> None:
    state, low, high = 0, U(0x9E3779B97F4A7C15), U(0xBF58476D1CE4E5B9)
    for _ in range(min(200 * len(visits), 3_000_000)):
        uniform, low, high = draw(low, high)
        entry, rest = first[state], uniform * rate[first[state] : first[state + 1]].sum()
        while entry < first[state + 1] - 1 and rest >= rate[entry]:
            entry, rest = entry + 1, rest - rate[entry]
        state = target[entry]
        visits[state] += 1


@kernel
def _sweep(
    first: np.ndarray, source: np.ndarray, log_rate: np.ndarray, mode: int, log_law: np.ndarray
) -> None:
    size = len(log_law)
    for turn in range(2 * size):
        state, top, total = abs(size - 1 - turn) - (turn >= size), -np.inf, 0.0
        for entry in range(first[state], first[state + 1]):
            top = max(top, log_law[source[entry]] + log_rate[entry])
        if state != mode and top > -np.inf:
            for entry in range(first[state], first[state + 1]):
                total += math.exp(log_law[source[entry]] + log_rate[entry] - top)
            log_law[state] = top + math.log(total)


@kernel
def _linearise(
    first: np.ndarray,
    source: np.ndarray,
    log_rate: np.ndarray,
    mode: int,
    log_law: np.ndarray,
    share: np.ndarray,
    imbalance: np.ndarray,
) -> None:
    for state in range(len(log_law)):
        entries, top, total = range(first[state], first[state + 1]), -np.inf, 0.0
        for entry in entries:
            share[entry] = log_law[source[entry]] - log_law[state] + log_rate[entry]
            top = max(top, share[entry])
        for entry in entries:
            share[entry] = math.exp(max(share[entry] - top, -80.0))
            total += share[entry]
        for entry in entries:
            share[entry] *= (state != mode) / total
        imbalance[state] = (top + math.log(total)) * (state != mode)
