"""Stored runs, split into the series that panels draw."""

import math
import os
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from dynis_ray.api.loading import load
from dynis_ray.api.points import Point
from dynis_ray.errors import JobError, RunError
from dynis_ray.exact.ranked.solve import is_small
from dynis_ray.exact.solve import solve
from dynis_ray.jackson.view import busy_period_of, jackson_of
from dynis_ray.job.job import Job
from dynis_ray.job.reading import read_job
from dynis_ray.methods.exact import Exact
from dynis_ray.methods.method import Request
from dynis_ray.model.problem import Problem
from dynis_ray.plots.axis import Axis, axis_of
from dynis_ray.reports.rows import Estimate, Results
from dynis_ray.reports.tables import run_labels

Place = str | os.PathLike

_MOST_SOLVED, _QUICK_SECONDS, _QUICK_STATES = 50, 0.2, 100_000  # rows of a series; and for each


@dataclass
class Series:
    """The rows of one run that differ only in their place on its axis, in that order."""

    label: str
    folder: Place | None  # None if it is not stored
    job: Job
    manifest: dict[str, Any]
    rows: list[Estimate]
    axis: Axis
    solved: dict[Problem, float]  # log10 of the exact values that any of the runs has
    intervals: list[Estimate] = field(default_factory=list)  # of the last row's schedule
    unanswered: list[Estimate] = field(
        default_factory=list
    )  # of the whole run, in its first series

    @property
    def estimated(self) -> list[Estimate]:
        """The rows that have a value. The others have only an upper limit."""
        return [row for row in self.rows if row.log10_estimate is not None]

    @property
    def sampled(self) -> list[Estimate]:
        """The rows that have a value, and were not solved."""
        return [row for row in self.estimated if row.hits]

    def label_at(self, row: Estimate) -> str:
        """For a panel that draws only this row."""
        return ", ".join([self.label, *(x for x in row.point_words if x not in self.label)])[:80]

    @cached_property
    def _records(self) -> dict[tuple, dict[str, Any]]:
        """The times and percentiles of one sample have one name, so they are part of the key."""
        points = [(x, Request.restore(x["request"])) for x in self.manifest["points"]]
        return {(x["point"], own.longer_than, own.percentile): x for x, own in points}

    def _record(self, row: Estimate) -> dict[str, Any]:
        return self._records[_sample(row)]

    def problem(self, row: Estimate) -> Problem:
        return self.job.problem(*Request.restore(self._record(row)["request"]).where)

    def point(self, row: Estimate) -> Point:
        return Point.from_record(self.job, self.manifest["seed"], self._record(row))

    @cached_property
    def last_point(self) -> Point:
        return self.point(self.rows[-1])

    @cached_property
    def exact(self) -> list[tuple[Estimate, float]]:
        """The simulated rows whose value is known or is quick to solve for, each with its log10."""
        found = []
        for row in [row for row in self.rows if row.replications][:_MOST_SOLVED]:
            if (problem := self.problem(row)) not in self.solved and _is_quick(problem):
                with suppress(JobError, RunError):
                    log_value = solve(problem, lambda status: None, _QUICK_STATES).log_value
                    self.solved[problem] = log_value / math.log(10)
            if math.isfinite(self.solved.get(problem, math.nan)):
                found.append((row, self.solved[problem]))
        return found


def _sample(row: Estimate) -> tuple:
    return row.point, row.longer_than, row.percentile


def _is_quick(problem: Problem) -> bool:
    if busy_period_of(problem):
        return is_small(jackson_of(problem))
    return not problem.approximate and Exact.solving_seconds(problem) < _QUICK_SECONDS


def read_runs(given: Any) -> list[tuple[Place | None, Results[Estimate]]]:
    """From folders, or from what `run` or `load` returned; one of those, or a list."""
    single = isinstance(given, Results | Place) or not isinstance(given, Iterable)
    runs: list[tuple[Place | None, Results[Estimate]]] = []
    for own in [given] if single else given:
        if isinstance(own, Place):
            runs.append((own, load(own)))
        elif isinstance(own, Results) and "points" in own.metadata:
            runs.append((own.folder, own))
        else:
            raise JobError(
                "folders", "expected folders, or what `run`, `what_if` or `load` returns"
            )
    return runs


def read_series(runs: list[tuple[Place | None, Results[Estimate]]]) -> list[Series]:
    """Series that would have the same label are told apart by their folders."""
    solved = dict[Problem, float]()
    names = run_labels([results.folder or "run" for _, results in runs])
    named = [
        (name, series)
        for name, (folder, results) in zip(names, runs, strict=True)
        for series in _split(folder, results, solved, len({run[0].name for _, run in runs}) > 1)
    ]
    uses = Counter(series.label for _, series in named)
    return [
        replace(series, label=f"{series.label} ({name[-40:]})")
        if uses[series.label] > 1
        else series
        for name, series in named
    ]


def _split(
    folder: Place | None, results: Any, solved: dict[Problem, float], named: bool
) -> list[Series]:
    job, groups = read_job(results.metadata["job"]), dict[str, list[Estimate]]()
    whole = [row for row in results if row.starts_at is None]
    axis, unanswered = axis_of(job, whole), list[Estimate]()
    for row in sorted(whole, key=axis.place):
        if not row.point or not (row.replications or row.log10_estimate is not None):
            unanswered.append(row)
        else:
            label = f"{row.name[:40]}: " * named + axis.without(row).label
            groups.setdefault(label, []).append(row)
    found = [Series(k, folder, job, results.metadata, x, axis, solved) for k, x in groups.items()]
    for series in found:
        series.unanswered = unanswered * (series is found[0])
        own = (x for x in results if _sample(x) == _sample(series.rows[-1]))
        series.intervals = [row for row in own if row.starts_at is not None]
        for row in series.estimated:
            if row.stop_reason == "solved" and not row.law_error:
                solved[series.problem(row)] = row.log10_estimate or 0.0
    return found
