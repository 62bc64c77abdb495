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
from scipy.sparse.linalg import LinearOperator, bicgstab, lgmres

from dynis_ray.compiled import kernel
from dynis_ray.exact.explore import Chain
from dynis_ray.kernels.streams import draw

U = np.uint64
_MOST_STEPS, _MOST_ITERATIONS = 60, 3_000


class Balance:
    """A chain's equations. State i's inflows are the entries from first[i] up to first[i + 1]."""

    def __init__(self, chain: Chain, report: Callable[[], None]) -> None:
        visits = np.zeros(chain.size, np.int32)
        _wander(chain.first, chain.target, chain.rate, visits)
        self.mode, self._report = int(visits.argmax()), report
        first = chain.first.astype(np.int32 if len(chain.rate) < 2**31 else np.int64)
        inflows = csr_array((chain.rate, chain.target, first), (chain.size,) * 2).T.tocsr()
        outflow = np.add.reduceat(chain.rate, chain.first[:-1])
        inflows.data /= np.repeat(outflow, np.diff(inflows.indptr))
        self._pattern = (
            inflows.indptr.astype(U),
            inflows.indices.view(f"u{inflows.indices.itemsize}"),
        )
        self._log_rate = np.log(inflows.data, out=inflows.data)
        self._share, self._pivot = np.empty(len(inflows.data)), np.empty(chain.size)
        self._upper = np.empty(chain.size, U)  # where each row's entries past the diagonal begin

    def first_guess(self) -> np.ndarray:
        """Gauss–Seidel sweeps from below, until they have reached every state."""
        log_law, sweeps = np.full(len(self._pivot), -np.inf), 0
        log_law[self.mode] = 0
        while sweeps < 2 or (np.isinf(log_law).any() and sweeps < len(log_law)):
            _sweep(*self._pattern, self._log_rate, self.mode, log_law)
            sweeps += 1
            self._report()
        return log_law

    def imbalance(self, log_law: np.ndarray) -> np.ndarray:
        """F. Later calls of `solve` and `apply` use the R at this point."""
        found = np.empty(len(log_law))
        _linearise(*self._pattern, self._log_rate, self.mode, log_law, self._share, found)
        _factorise(*self._pattern, self._share, self._upper, self._pivot)
        return found

    def apply(self, vector: np.ndarray) -> np.ndarray:
        """(I − R) times a vector."""
        result = np.empty(len(vector))
        _apply(*self._pattern, self._share, vector, result)
        return result

    def solve(self, right: np.ndarray, tolerance: float) -> np.ndarray:
        """The x with (I − R)x = right, to a relative residual."""

        def precondition(vector: np.ndarray) -> np.ndarray:
            result = np.empty(len(vector))
            _precondition(*self._pattern, self._share, self._upper, self._pivot, vector, result)
            self._report()
            return result

        shape, scale = (len(right),) * 2, np.linalg.norm(right)
        system, inverse = (
            LinearOperator(shape, f, dtype=float) for f in (self.apply, precondition)
        )
        options = {"M": inverse, "rtol": tolerance}
        with np.errstate(all="ignore"):
            found = bicgstab(system, right / scale, maxiter=_MOST_ITERATIONS, **options)[0]
            if not np.linalg.norm(self.apply(found) - right / scale) < max(10 * tolerance, 0.01):
                found = lgmres(system, right / scale, maxiter=_MOST_ITERATIONS // 30, **options)[0]
        return found * scale


def solve_by_newton(
    chain: Chain, tolerance: float, report: Callable[[float], None]
) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of the law, and a bound on each state's error. `report` gets max|F|."""
    largest = math.inf
    balance = Balance(chain, lambda: report(largest))
    log_law, times = balance.first_guess(), None
    free = (np.arange(chain.size) != balance.mode) * 1.0
    for _ in range(_MOST_STEPS):
        imbalance = balance.imbalance(log_law)
        largest, rounding = np.abs(imbalance).max(), 2.0**-51 * (np.abs(log_law).max() + 8)
        if not math.isfinite(largest):
            break
        if largest < 1e-6 and (times is None or balance.apply(times)[free > 0].min() < 0.25):
            times = balance.solve(free, 0.3 / math.sqrt(chain.size))
        wanted = max(tolerance / (1e3 if times is None else times.max()), rounding)
        if times is not None and largest <= wanted:
            if (least := balance.apply(times)[free > 0].min()) > 0:
                return log_law, (largest + rounding) / least * times
            break
        if largest > 0:
            log_law += balance.solve(
                imbalance, np.clip(max(largest, wanted / largest / 4), 1e-5, 0.02)
            )
    return log_law, np.full(chain.size, np.inf)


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


@kernel
def _apply(
    first: np.ndarray, source: np.ndarray, share: np.ndarray, x: np.ndarray, result: np.ndarray
) -> None:
    for state in range(len(x)):
        total = x[state]
        for entry in range(first[state], first[state + 1]):
            total -= share[entry] * x[source[entry]]
        result[state] = total


@kernel
def _factorise(
    first: np.ndarray, source: np.ndarray, share: np.ndarray, upper: np.ndarray, pivot: np.ndarray
) -> None:
    """An incomplete LU of I − R that changes only the diagonal. `pivot` gets its inverse."""
    for state in range(len(pivot)):
        entry, diagonal = first[state], 1.0
        while entry < first[state + 1] and source[entry] < state:
            other = source[entry]
            for back in range(upper[other], first[other + 1] if other else upper[other]):
                if source[back] == state:
                    diagonal -= share[entry] * share[back] * pivot[other]
            entry += U(1)
        upper[state], pivot[state] = entry, 1 / max(diagonal, 1e-14)


@kernel
def _precondition(
    first: np.ndarray,
    source: np.ndarray,
    share: np.ndarray,
    upper: np.ndarray,
    pivot: np.ndarray,
    right: np.ndarray,
    x: np.ndarray,
) -> None:
    for state in range(len(x)):
        total = right[state]
        for entry in range(first[state], upper[state]):
            total += share[entry] * x[source[entry]]
        x[state] = total * pivot[state]
    for state in range(len(x) - 1, -1, -1):
        total = 0.0
        for entry in range(upper[state], first[state + 1]):
            total += share[entry] * x[source[entry]]
        x[state] += total * pivot[state]
