"""Estimating a job's points, and storing them as they grow."""

import os
from collections.abc import Mapping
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
from dynis_ray.reports.cells import digits_for, percent, scientific
from dynis_ray.reports.rows import Estimate, Results
from dynis_ray.store.folder import Folder
from dynis_ray.store.lock import locked
from dynis_ray.store.run import new_manifest, read_manifest
from dynis_ray.store.writer import Writer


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
    stored = read_manifest(folder) if folder else None
    job = resolve(job, stored, folder.label if folder else "")
    with listening(progress) as listener:
        points = _plan(job, stored["points"] if stored else [], options, listener)
        if not folder:
            return _Run(job, points, None).sample(options, listener)
        with locked(folder) as check_lock:
            if read_manifest(folder) != stored:
                raise RunError(f"another run has just written to {folder.label}. Try again")
            return _Run(job, points, Writer(folder, check_lock)).sample(options, listener)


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
    def __init__(self, job: Job, points: list[Point], writer: Writer | None) -> None:
        self.job, self.points, self.writer, self.ledgers = job, points, writer, list[Ledger]()
        self.manifest = new_manifest(
            job.model_dump(exclude_none=True), [p.record() for p in points]
        )
        most = job.replications or limits.REPLICATIONS
        goal = Goal(most, job.target_rel_error, job.replications or limits.WITHOUT_A_HIT)
        for point in points:
            files = writer.open(point.id, point.request.n) if writer else None
            stored = (files.read(), files.append) if files else ()
            self.ledgers.append(Ledger(point.sampler, goal, *stored))

    def results(self, otherwise: str) -> Results[Estimate]:
        """`otherwise` is the stop reason of the points that have not met their goal."""
        pairs = zip(self.points, self.ledgers, strict=True)
        rows = [p.estimate(ledger.tally, ledger.stop_reason or otherwise) for p, ledger in pairs]
        where = (self.writer.folder.label, self.writer.notes) if self.writer else ()
        return Results(cross_checked(rows) if self.job.cross_check else rows, self.manifest, *where)

    def save(self, otherwise: str = "interrupted") -> Results[Estimate]:
        results = self.results(otherwise)
        if self.writer:
            self.writer.save(results)
        return results

    def sample(self, options: Options, listener: Listener) -> Results[Estimate]:
        self.save()
        with deferred_signals() as signals:

            def tick(pace: Pace) -> bool:
                listener(self._status(pace))
                if self.writer and self.writer.due:
                    self.save()
                return bool(signals)

            try:
                launch(self.ledgers, options, tick)
            except BaseException:
                with suppress(RunError):
                    self.save()
                if not signals:  # a signal to the whole process group can break Ray first
                    raise
            results = self.save("interrupted" if signals else "max_seconds")
        if signals:
            raise Interrupted(signals[0], results)
        return results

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
