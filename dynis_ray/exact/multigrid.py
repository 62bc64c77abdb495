"""Solving (I − R)x = b, where R is the matrix of a Markov chain that stops in one state.

Sweeps settle each state against its neighbours, and are slow to move what varies slowly: a long
queue in heavy traffic, or the odds of a rare phase. So states that the chain moves quickly between
are merged, again and again, and each smaller chain corrects the one above it. That approximate
inverse then preconditions a Krylov method.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import LinearOperator, bicgstab, lgmres, splu

from dynis_ray.compiled import kernel

U = np.uint64
_SMALLEST, _MOST_ITERATIONS = 1_500, 400
_SWEEPS = 2  # after each correction; a chain that drifts in circles then needs half the iterations


class Level:
    """One chain. `log_flow` says how often each state is visited, and `stop` is the last state."""

    def __init__(self, matrix: csr_array, log_flow: np.ndarray, stop: int) -> None:
        self.size, self._lu, self._coarse = len(log_flow), None, None
        self._arrays = *_unsigned(matrix), matrix.data
        if self.size <= _SMALLEST:
            self._lu = splu((eye_array(self.size) * (1 + 1e-14) - matrix).tocsc())
            return
        self._upper, self._pivot = np.empty(self.size, self._arrays[0].dtype), np.empty(self.size)
        _factorise(*self._arrays, self._upper, self._pivot)
        self._group, self._weight = np.arange(self.size, dtype=np.int32), np.ones(self.size)
        for _ in range(2):
            matrix, log_flow, group, weight = _merge_pairs(matrix, log_flow, stop)
            self._weight *= weight[self._group]
            self._group, stop = group[self._group], group[stop]
        if len(log_flow) < 0.6 * self.size:
            self._coarse = Level(matrix, log_flow, stop)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """(I − R)x."""
        result = np.empty(self.size)
        _apply(*self._arrays, x, result)
        return result

    def precondition(self, right: np.ndarray) -> np.ndarray:
        if self._lu:
            return self._lu.solve(right)
        x = np.zeros(self.size)
        if coarse := self._coarse:
            merged = np.zeros(coarse.size)
            _restrict(self._group, self._weight, right, merged)
            correction = coarse.precondition(merged)
            if coarse.size < 0.4 * self.size and not coarse._lu:
                correction += coarse.precondition(merged - coarse.apply(correction))
            _extend(self._group, correction, x)
        change = np.empty(self.size)
        for _ in range(_SWEEPS):
            _smooth(*self._arrays, self._upper, self._pivot, right, x, change)
        return x

    def solve(self, right: np.ndarray, tolerance: float, report: Callable[[], None]) -> np.ndarray:
        """To a relative residual, if that can be reached. `right` is overwritten."""

        def precondition(vector: np.ndarray) -> np.ndarray:
            report()
            return self.precondition(vector)

        shape, scale = (self.size, self.size), np.linalg.norm(right)
        system = LinearOperator(shape, self.apply, dtype=float)
        inverse = LinearOperator(shape, precondition, dtype=float)
        options = {"M": inverse, "rtol": tolerance}
        right /= scale
        with np.errstate(all="ignore"):
            found = bicgstab(system, right, maxiter=_MOST_ITERATIONS, **options)[0]
            if not np.linalg.norm(self.apply(found) - right) < max(10 * tolerance, 0.01):
                found = lgmres(system, right, maxiter=_MOST_ITERATIONS // 20, **options)[0]
        return np.multiply(found, scale, out=found)


def _unsigned(matrix: csr_array) -> tuple[np.ndarray, np.ndarray]:
    first, source = (x.view(f"u{x.itemsize}") for x in (matrix.indptr, matrix.indices))
    return first, source


def _merge_pairs(matrix: csr_array, log_flow: np.ndarray, stop: int) -> tuple:
    """The chain on pairs of states, its flows, each state's pair, and its row's weight there."""
    size = len(log_flow)
    group = np.full(size, -1, np.int32)
    count = _pair(*_unsigned(matrix), matrix.data, stop, group)
    top = np.full(count, -np.inf)
    np.maximum.at(top, group, log_flow)
    weight = np.exp((log_flow - top[group]).clip(-30))
    first = np.zeros(count + 1, matrix.indptr.dtype)
    parts = np.empty_like(matrix.data), np.empty_like(matrix.indices), first
    members, seen_at = np.argsort(group, kind="stable"), np.full(count, -1)
    used = _merge_rows((*_unsigned(matrix), matrix.data), group, weight, members, seen_at, parts)
    merged = csr_array((parts[0][:used], parts[1][:used], parts[2]), (count, count))
    merged.sort_indices()
    leaving = merged.sum(axis=1)  # a sum, and not one less what stays, so that no digit is lost
    leaving[leaving == 0] = 1
    merged.data /= np.repeat(leaving, np.diff(merged.indptr))
    return merged, top + np.log(leaving), group, weight / leaving[group]


@kernel
def _pair(
    first: np.ndarray, source: np.ndarray, share: np.ndarray, stop: int, group: np.ndarray
) -> int:
    """Join each state to the free neighbour that it most often goes to, or else to a pair."""
    count = 0
    for state in range(len(group)):
        if group[state] >= 0:
            continue
        free, free_share, any_other, any_share = state, 0.0, state, 0.0
        for entry in range(first[state], first[state + 1]):
            other: Any = np.int64(source[entry])
            if other != stop and share[entry] > any_share:
                any_other, any_share = other, share[entry]
            if other != stop and group[other] < 0 and share[entry] > free_share:
                free, free_share = other, share[entry]
        if free_share >= 0.25 * any_share:
            group[state] = group[free] = count
            count += 1
        else:
            group[state] = group[any_other]
    return count


@kernel
def _merge_rows(
    matrix: tuple,
    group: np.ndarray,
    weight: np.ndarray,
    members: np.ndarray,
    seen_at: np.ndarray,
    merged: tuple,
) -> int:
    """Add up each pair's weighted rows, without what stays in the pair. Return the entries used."""
    (first, source, share), (new_share, new_source, new_first), used = matrix, merged, 0
    for state in members:
        own = group[state]
        for entry in range(first[state], first[state + 1]):
            other = group[source[entry]]
            if other == own or share[entry] == 0:
                continue
            if seen_at[other] < new_first[own]:
                seen_at[other], new_source[used], new_share[used] = used, other, 0.0
                used += 1
            new_share[seen_at[other]] += weight[state] * share[entry]
        new_first[own + 1] = used
    return used


@kernel
def _restrict(group: np.ndarray, weight: np.ndarray, fine: np.ndarray, merged: np.ndarray) -> None:
    for state in range(len(group)):
        merged[group[state]] += weight[state] * fine[state]


@kernel
def _extend(group: np.ndarray, merged: np.ndarray, fine: np.ndarray) -> None:
    for state in range(len(group)):
        fine[state] = merged[group[state]]


@kernel
def _apply(
    first: np.ndarray, source: np.ndarray, share: np.ndarray, x: np.ndarray, result: np.ndarray
) -> None:
    for state in range(U(len(x))):
        total = x[state]
        for entry in range(first[state], first[state + U(1)]):
            total -= share[entry] * x[source[entry]]
        result[state] = total


@kernel
def _factorise(
    first: np.ndarray, source: np.ndarray, share: np.ndarray, upper: np.ndarray, pivot: np.ndarray
) -> None:
    """An incomplete LU of I − R that changes only the diagonal. `pivot` gets its inverse.

    `upper` gets the place in each row where the entries past the diagonal begin.
    """
    for state in range(len(pivot)):
        entry, diagonal = np.int64(first[state]), 1.0
        while entry < first[state + 1] and source[entry] < state:
            other = source[entry]
            for back in range(upper[other], first[other + 1] if other else upper[other]):
                if source[back] == state:
                    diagonal -= share[entry] * share[back] * pivot[other]
            entry += 1
        upper[state], pivot[state] = entry, 1 / max(diagonal, 1e-14)


@kernel
def _smooth(
    first: np.ndarray,
    source: np.ndarray,
    share: np.ndarray,
    upper: np.ndarray,
    pivot: np.ndarray,
    right: np.ndarray,
    x: np.ndarray,
    change: np.ndarray,
) -> None:
    """Add the incomplete LU's solution for the residual to x."""
    for state in range(U(len(x))):
        total = right[state] - x[state]
        for entry in range(first[state], upper[state]):
            total += share[entry] * (x[source[entry]] + change[source[entry]])
        for entry in range(upper[state], first[state + U(1)]):
            total += share[entry] * x[source[entry]]
        change[state] = total * pivot[state]
    for back in range(len(x)):
        row, total = U(len(x) - 1 - back), 0.0
        for entry in range(upper[row], first[row + U(1)]):
            total += share[entry] * change[source[entry]]
        change[row] += total * pivot[row]
        x[row] += change[row]
