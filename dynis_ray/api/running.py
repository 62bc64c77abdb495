"""Estimating a job's points, and storing them as they grow."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from dynis_ray import limits
from dynis_ray.api.points import Point, cross_checked, requests
from dynis_ray.api.resuming import resolve
from dynis_ray.engine.launch import Pace, check_options, launch
from dynis_ray.engine.ledger import Goal, Ledger
from dynis_ray.engine.signals import deferred_signals
from dynis_ray.errors import Interrupted, JobError, RunError
from dynis_ray.job.job import Job, JobLike, read_job, read_point
from dynis_ray.job.network import Network
from dynis_ray.job.options import Options
from dynis_ray.progress import Listener, Status, listening
from dynis_ray.provenance import versions
from dynis_ray.reports.cells import digits_for, percent, scientific
from dynis_ray.reports.rows import Estimate, Results
from dynis_ray.store import run as stored_run
from dynis_ray.store.folder import Folder
from dynis_ray.store.lock import locked
from dynis_ray.store.shards import SHARDS, ShardFiles

SAVE_SECONDS = 1.0


def estimate(
    network: Network | Mapping[str, Any],
    *,
    out: str | os.PathLike | None = None,
    progress: bool | Listener = False,
    **keys: Any,
) -> Estimate:
    """Estimate one point. The keywords are a job's keys and the options of `run`."""
    options = Options.take_from(keys)
    return run(read_point(network, keys), out, progress=progress, **dict(options))[0]


def run(
    job: JobLike,
    out: str | os.PathLike | None = None,
    *,
    progress: bool | Listener = False,
    **keys: Any,
) -> Results[Estimate]:
    """Estimate every point of a job, given as a path or a mapping.

    With `out`, a folder or a URI, the run is stored there, and goes on from what is there already.
    The keywords `workers`, `backend`, `address`, `max_seconds` and `patience` say how to run it.
    Any others override the job's keys. Ctrl-C stores what is done and raises `Interrupted`.
    """
    options = Options.take_from(keys)
    check_options(options)
    job, folder = read_job(job, **keys), None if out is None else _lasting_folder(out)
    stored = stored_run.read_manifest(folder) if folder else None
    job = resolve(job, stored, folder.label if folder else "")
    with listening(progress) as listener:
        points = _plan(job, stored["points"] if stored else [], options, listener)
        if not folder:
            return _Run(job, points).sample(options, listener)
        with locked(folder) as check_lock:
            if stored_run.read_manifest(folder) != stored:
                raise RunError(f"another run has just written to {folder.label}. Try again")
            return _StoredRun(job, points, folder, check_lock).sample(options, listener)


def _lasting_folder(out: str | os.PathLike) -> Folder:
    folder = Folder(out)
    if folder.path and {"runtime_resources", "working_dir_files"} <= set(folder.path.parts):
        raise JobError(
            "--out",
            f"{folder.label} is in the temporary folder of `ray job submit`, which Ray deletes. "
            "Give an absolute path on the head, or an s3:// or gs:// address",
        )
    return folder


def _plan(
    job: Job, records: list[dict[str, Any]], options: Options, listener: Listener
) -> list[Point]:
    """Everything that can refuse a job happens here, before anything is written."""
    assert job.seed is not None
    kept = [Point.from_record(job, job.seed, record) for record in records]
    known, asked, points = {point.request: point for point in kept}, requests(job), []
    for number, request in enumerate(asked):
        listener(Status(f"n={request.n}: tuning and compiling", number / len(asked)))
        points.append(known.get(request) or Point.plan(job, job.seed, request, options.max_seconds))
        points[-1].sampler.warm_up()
    return points


class _Run:
    label: str | None = None

    def __init__(self, job: Job, points: list[Point]) -> None:
        self.job, self.points, self.notes = job, points, list[str]()
        self.manifest = {
            "format_version": stored_run.FORMAT_VERSION,
            "job": job.model_dump(exclude_none=True),
            "seed": job.seed,
            "versions": versions(),
            "points": [point.record() for point in points],
        }
        most = job.replications or limits.REPLICATIONS
        goal = Goal(most, job.target_rel_error, job.replications or limits.WITHOUT_A_HIT)
        self.ledgers = self.open_ledgers(goal)

    def open_ledgers(self, goal: Goal) -> list[Ledger]:
        return [Ledger(point.sampler, goal) for point in self.points]

    def save(self, otherwise: str, when_due: bool = False) -> None:
        """A run with no folder has nothing to save."""

    def results(self, otherwise: str) -> Results[Estimate]:
        """`otherwise` is the stop reason of the points that have not met their goal."""
        pairs = zip(self.points, self.ledgers, strict=True)
        rows = [p.estimate(ledger.tally, ledger.stop_reason or otherwise) for p, ledger in pairs]
        return Results(
            cross_checked(rows) if self.job.cross_check else rows,
            self.manifest,
            self.label,
            self.notes,
        )

    def sample(self, options: Options, listener: Listener) -> Results[Estimate]:
        self.results(
            "interrupted"
        )  # solves for the exact variances while Ctrl-C still acts at once
        with deferred_signals() as signals:

            def tick(pace: Pace) -> bool:
                listener(self._status(pace))
                self.save("interrupted", when_due=True)
                return bool(signals)

            try:
                launch(self.ledgers, options, tick)
            except BaseException:
                with suppress(RunError):
                    self.save("interrupted")
                if not signals:  # a signal to the whole process group can break Ray first
                    raise
            reason = "interrupted" if signals else "max_seconds"
            self.save(reason)
        if signals:
            raise Interrupted(signals[0], self.results(reason))
        return self.results(reason)

    def _status(self, pace: Pace) -> Status:
        if not pace.workers:
            return Status("waiting for Ray's workers")
        pairs = zip(self.points, self.ledgers, strict=True)
        point, ledger = max(pairs, key=lambda pair: pair[1].cpu_seconds_left)
        tally, so_far = ledger.tally, "no hits yet"
        if not tally.replications:
            return Status(f"n={point.request.n}: starting")
        if tally.hits:
            value = scientific(tally.log10_mean, digits_for(tally.rel_error))
            so_far = f"{value} ± {percent(tally.rel_error)}"
        kind = "Ray worker" if pace.backend == "ray" else "thread"
        where = f"{pace.workers} {kind}{'s' * (pace.workers > 1)}"
        return Status(f"n={point.request.n}: {so_far}, {where}", pace.fraction, pace.seconds_left)


class _StoredRun(_Run):
    def __init__(
        self, job: Job, points: list[Point], folder: Folder, check_lock: Callable[[], None]
    ) -> None:
        self.folder, self.label, self.check_lock = folder, folder.label, check_lock
        self.files = [ShardFiles(folder, point.id, point.request.n) for point in points]
        self.next_save, self.has_manifest = 0.0, False
        super().__init__(job, points)

    def open_ledgers(self, goal: Goal) -> list[Ledger]:
        names, ledgers = self.folder.names(SHARDS), []
        for point, files in zip(self.points, self.files, strict=True):
            ledgers.append(Ledger(point.sampler, goal, files.read(names), files.append))
            self.notes += [
                f"{name} was damaged; its shards are recomputed." for name in files.damaged
            ]
        return ledgers

    def save(self, otherwise: str, when_due: bool = False) -> None:
        """Shards go first, so that the estimates never claim more than is stored."""
        began = time.monotonic()
        if when_due and began < self.next_save:
            return
        self.check_lock()
        if not self.has_manifest:
            stored_run.write_manifest(self.folder, self.manifest)
            self.has_manifest = True
        metadata = stored_run.as_metadata(self.manifest, "job", "points")
        for files in self.files:
            files.flush(metadata)
        stored_run.write_estimates(self.folder, self.results(otherwise))
        self.next_save = began + max(SAVE_SECONDS, 5 * (time.monotonic() - began))
