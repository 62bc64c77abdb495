"""The rows of a what-if: each change against the job's own answer, and against the others."""

import math
from dataclasses import replace
from itertools import groupby

from dynis_ray.reports.rows import Estimate, as_double

# Intervals, by which two changes must differ. One alone would often part the best from its equals.
_APART = 1.4
_ROUNDING = 1e-9


def ranked(rows: list[Estimate]) -> list[Estimate]:
    """At each point, the job's own row comes before those of its changes."""
    found = []
    whole = (row for row in rows if row.starts_at is None)
    for _, group in groupby(whole, lambda row: (row.where, row.labels)):
        base, *changes = group
        changes.sort(key=lambda row: (row.estimate is None and not row.hits, _logs(row)[1]))
        for rank, row in enumerate(changes, start=1):
            ties = [k for k, other in enumerate(changes, start=1) if _are_tied(row, other)]
            own = replace(row, rank=rank, tied_with=[k for k in ties if k != rank])
            found.append(_against(own, base))
        found += [base] * (not changes)
    return found


def _logs(row: Estimate) -> tuple[float, float, float]:
    low, value = (-math.inf if x is None else x for x in (row.log10_ci_low, row.log10_estimate))
    return low, value, row.log10_ci_high


def _log_ratios(row: Estimate, base: Estimate) -> tuple[float, float, float]:
    """The samples are independent, so each end combines one side of both intervals."""
    (low, value, high), (base_low, base_value, base_high) = _logs(row), _logs(base)
    if base_value == -math.inf:
        return (-math.inf if low == -math.inf else low - base_high), math.nan, math.inf
    if value == -math.inf:
        return value, value, high if high == value else high - base_low
    ratio = value - base_value
    below = math.hypot(value - low, base_high - base_value)
    return ratio - below, ratio, ratio + math.hypot(high - value, base_value - base_low)


def _are_tied(one: Estimate, other: Estimate) -> bool:
    if "refused" in (one.stop_reason, other.stop_reason):
        return False
    _, ratio, high = _log_ratios(*sorted((one, other), key=lambda row: _logs(row)[1]))
    if not math.isfinite(ratio):
        return high >= 0
    return ratio + _APART * (high - ratio) >= -_ROUNDING


def _against(row: Estimate, base: Estimate) -> Estimate:
    low, ratio, high = (None if math.isnan(x) else as_double(x) for x in _log_ratios(row, base))
    if row.log10_estimate is None and row.estimate is None:
        return row
    doubts = [f"In the job's own answer: {warning}" for warning in base.warnings]
    if base.log10_estimate is None and not doubts:
        doubts = ["The job's own answer is 0, so there is no ratio."]
    row = replace(row, ratio=ratio, ratio_low=low, ratio_high=high)
    return replace(row, log10_base=base.log10_estimate, warnings=[*row.warnings, *doubts])
