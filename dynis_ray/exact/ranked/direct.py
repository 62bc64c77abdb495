"""A sparse LU solve, for chains that are narrow.

I − A is an M-matrix exactly when the answer is finite, and that holds exactly when elimination
without pivoting meets only positive pivots. Such a solve keeps small values relatively accurate.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import splu

from dynis_ray.exact.ranked.chain import Equations
from dynis_ray.exact.ranked.series import INFINITE, Bounded


def factorise(equations: Equations) -> tuple[Any, Any, np.ndarray] | None:
    """(LU of I − A, A, b) for the equations x = Ax + b. None if x is infinite."""
    if not np.isfinite(equations.coefficient).all():
        return None
    full = equations.matrix().tocsc()
    matrix, payoff = full[:, :-1], full[:, [-1]].toarray().ravel()
    system = eye_array(len(payoff), format="csc") - matrix
    try:
        lu = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of exactly 0
        return None
    return (lu, matrix, payoff) if (lu.U.diagonal() > 0).all() else None


def solve_directly(equations: Equations) -> Bounded:
    """The error is at most any e with e ≥ Ae + |residual|, so find one and check it."""
    if not (factors := factorise(equations)):
        return INFINITE
    (lu, matrix, payoff), (index, weight, _) = factors, equations.origin
    unknowns = lu.solve(payoff)
    value = float(weight @ unknowns[index])
    if not math.isfinite(value):
        return INFINITE
    rounding = (equations.target.shape[1] + 6) * 2.0**-52
    residual = np.abs(matrix @ unknowns + payoff - unknowns) + rounding * unknowns + 1e-290
    error = 1.25 * lu.solve(residual)
    holds = (error >= (matrix @ error + residual) * (1 + rounding)).all()
    return Bounded(value, float(weight @ error[index]) if holds else math.inf)
