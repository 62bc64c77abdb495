"""Stored runs, split into the series that panels draw."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from dynis_ray.api.loading import load
from dynis_ray.api.points import Point
from dynis_ray.job.job import Job, read_job
from dynis_ray.reports.rows import Estimate

Place = str | os.PathLike


@dataclass
class Series:
    """The rows of one run that differ only in n, in order of n."""

    label: str
    folder: Place
    job: Job
    manifest: dict[str, Any]
    rows: list[Estimate]

    @property
    def estimated(self) -> list[Estimate]:
        """The rows that have a value. The others have only an upper limit."""
        return [row for row in self.rows if row.log10_estimate is not None]

    @property
    def sampled(self) -> list[Estimate]:
        """The rows that have a value, and were not solved."""
        return [row for row in self.estimated if row.hits]

    @cached_property
    def last_point(self) -> Point:
        (record,) = (r for r in self.manifest["points"] if r["point"] == self.rows[-1].point)
        return Point.from_record(self.job, self.manifest["seed"], record)


def read_series(folders: Sequence[Place]) -> list[Series]:
    """Series that would have the same label are told apart by the place of their folder."""
    numbered = [(k, series) for k, folder in enumerate(folders, 1) for series in _read(folder)]
    uses = Counter(series.label for _, series in numbered)
    return [
        replace(series, label=f"{series.label} (run {k})") if uses[series.label] > 1 else series
        for k, series in numbered
    ]


def _read(folder: Place) -> list[Series]:
    results, groups = load(folder), dict[str, list[Estimate]]()
    for row in sorted(results, key=lambda row: row.n):
        if row.replications or row.log10_estimate is not None:
            groups.setdefault(f"{row.name[:40]}: {row.label.partition(', ')[2]}", []).append(row)
    job = read_job(results.metadata["job"])
    return [Series(label, folder, job, results.metadata, rows) for label, rows in groups.items()]
