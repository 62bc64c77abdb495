"""Estimating a job's points, and storing them as they grow."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from typing import Any

from dynis_ray import limits
from dynis_ray.api.planning import plan
from dynis_ray.api.points import Point, cross_checked, effort_of
from dynis_ray.api.ranking import ranked
from dynis_ray.api.resuming import resolve
from dynis_ray.engine.launch import Pace, check_options, crew_for, launch
from dynis_ray.engine.ledger import Goal, Ledger, Reader
from dynis_ray.engine.pilots import Effort, Memo, OutOfTime, Pilots
from dynis_ray.engine.signals import deferred_signals
from dynis_ray.errors import Interrupted, JobError, RunError
from dynis_ray.job.job import Job
from dynis_ray.job.options import Options
from dynis_ray.job.reading import JobLike, read_job, read_point
from dynis_ray.job.slips import slips
from dynis_ray.job.standalone import Network
from dynis_ray.machine import one_blas_thread
from dynis_ray.methods import auto
from dynis_ray.methods.method import Plan
from dynis_ray.model.problem import Problem
from dynis_ray.progress import Listener, Status, listening
from dynis_ray.reports.cells import digits_for, percent, scientific
from dynis_ray.reports.rows import Estimate, Results, time_writer
from dynis_ray.stats.tally import Tally
from dynis_ray.store.folder import Folder
from dynis_ray.store.formats import CORRECTED_IN
from dynis_ray.store.lock import locked
from dynis_ray.store.run import Manifest, new_manifest, read_manifest
from dynis_ray.store.writer import Writer

_LEAST_SAMPLING = 0.05  # of `max_seconds`, however long the tuning took
_ROUGH_SECONDS = 2.0  # for plain looks, after the time is up


def estimate(
    network: Network | Mapping[str, Any],
    *,
    out: str | os.PathLike | None = None,
    progress: bool | Listener = False,
    **keys: Any,
) -> Estimate:
    """Estimate one point. The keywords are a job's keys and the options of `run`."""
    options = Options.take_from(keys)
    return run(read_point(network, keys), out, progress=progress, **dict(options))[-1]


def what_if(
    job: JobLike,
    out: str | os.PathLike | None = None,
    *,
    vary: str | Sequence[str] | None = None,
    progress: bool | Listener = False,
    **keys: Any,
) -> Results[Estimate]:
    """Rank small changes by what they do to the measure, with the one that lowers it most first.

    Each row has the `change`, its `estimate`, and the `ratio` of that to the job's own answer.
    With `vary`, those parameters are tried a tenth higher and lower instead. `rel_error` is that
    of the ratios, and the other arguments are those of `run`.
    """
    return run(job, out, progress=progress, what_if=vary or [], **keys)


@one_blas_thread()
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
    with listening(progress) as listener:
        return replace(run_job(job, folder, options, listener, Memo()), slips=slips(job))


def run_job(
    job: Job,
    folder: Folder | None,
    options: Options,
    listener: Listener,
    memo: Memo,
    reader: Callable[[Plan], Reader] = lambda plan: plan,
) -> Results[Estimate]:
    """`memo` carries what one run has learned to the next. `reader` says what must be precise."""
    stored = read_manifest(folder) if folder else None
    job, asked = resolve(job, stored, folder.label if folder else "")
    with locked(folder) if folder else nullcontext(lambda: None) as check_lock:
        if folder and read_manifest(folder) != stored:
            raise RunError(f"another run has just written to {folder.label}. Try again")
        assert job.seed is not None
        records = stored["points"] if stored else []
        known = {p.request: p for p in (Point.from_record(job, job.seed, r) for r in records)}
        if stored and stored["format_version"] < CORRECTED_IN:
            known = {x: p for x, p in known.items() if p.sampler or not _was_at_fault(p.problem)}
        points = [known.get(each) or Point(job, job.seed, each, "", None) for each in asked]
        with closing(crew_for(options)) as crew:
            pilots = Pilots(effort_of(job, options.max_seconds), listener, crew=crew, memo=memo)
            run = _Run(job, points, Writer(folder, check_lock) if folder else None, pilots, reader)
            run.plan()
        return run.sample(options)


def _was_at_fault(problem: Problem) -> bool:
    """Whether a solve of it could be wrong before `CORRECTED_IN`, and so is made again."""
    return problem.approximate or problem.tracks or any(x.lines for x in problem.network.nodes)


def _lasting_folder(out: str | os.PathLike) -> Folder:
    folder = Folder(out)
    if folder.path and {"runtime_resources", "working_dir_files"} <= set(folder.path.parts):
        raise JobError(
            "--out",
            f"{folder.label} is in the temporary folder of `ray job submit`, which Ray deletes. "
            "Give an absolute path on the head, or an s3:// or gs:// address",
        )
    return folder


class _Run:
    def __init__(
        self,
        job: Job,
        points: list[Point],
        writer: Writer | None,
        pilots: Pilots,
        reader: Callable[[Plan], Reader],
    ) -> None:
        self._reader = reader
        self.job, self.points, self.writer, self.pilots = job, points, writer, pilots
        self.ledgers: dict[str, Ledger] = {}  # by the points' ids
        self._rough: dict[Point, list[Estimate]] = {}
        self.notes: list[str] = []
        self._manifest: Manifest | None = None
        self._open_ledgers()

    def plan(self) -> None:
        """Tune or solve each point. What is done is stored, however that ends."""
        unsaved = False
        try:
            with closing(plan(list(self.points), self.pilots)) as planned:
                for index, point in planned:
                    unsaved |= not self.points[index].plan
                    self._replace(index, point)
                    if unsaved and self.writer and self.writer.due:
                        self.save()
                        unsaved = False
            for ledger in self.ledgers.values():
                ledger.sampler.warm_up()
        except KeyboardInterrupt as interrupt:
            with deferred_signals():
                raise Interrupted.by(interrupt, self.save()) from None
        except Exception:
            with suppress(RunError):
                if unsaved:
                    self.save()
            raise

    def _replace(self, index: int, point: Point) -> None:
        if point is not self.points[index]:
            self.points[index], self._manifest = point, None
            self._open_ledgers()

    @property
    def manifest(self) -> Manifest:
        if not self._manifest:
            records = [point.record() for point in self.points if point.plan]
            self._manifest = new_manifest(self.job.record(), records)
        return self._manifest

    def _open_ledgers(self) -> None:
        job, sharing = self.job, dict[str, list[Any]]()
        for point in (point for point in self.points if point.sampler):
            sharing.setdefault(point.id, []).append(point)
        self.ledgers = {name: own for name, own in self.ledgers.items() if name in sharing}
        for name, (first, *others) in sharing.items():
            patience = min(first.sampler.tables.sizes.without_a_hit, limits.WITHOUT_A_HIT)
            most, plans = (
                job.replications or limits.REPLICATIONS,
                [self._reader(x.plan) for x in (first, *others)],
            )
            goal = Goal(
                most, self.pilots.effort.rel_error, job.replications or int(patience), plans
            )
            if name not in self.ledgers:
                files = self.writer.open(name, first.request.n) if self.writer else None
                stored = (files.read(), files.append) if files else ()
                self.ledgers[name] = Ledger(first.sampler, goal, *stored)
            self.ledgers[name].goal = goal

    def _rows(self, point: Point, otherwise: str) -> list[Estimate]:
        if ledger := self.ledgers.get(point.id):
            return point.rows(ledger.tally, ledger.stop_reason or otherwise)
        return point.rows(Tally(), otherwise)

    def results(self, otherwise: str) -> Results[Estimate]:
        """`otherwise` is the stop reason of the points that have not met their goal."""
        rows = [
            x
            for point in self.points
            for x in self._rough.get(point) or self._rows(point, otherwise)
        ]
        rows = cross_checked(rows) if self.job.cross_check else rows
        rows = ranked(rows) if self.job.what_if is not None else rows
        folder, notes = (self.writer.folder.label, self.writer.notes) if self.writer else (None, [])
        return Results(rows, self.manifest, folder, notes + self.notes)

    def save(self, otherwise: str = "interrupted") -> Results[Estimate]:
        results = self.results(otherwise)
        if self.writer:
            self.writer.save(results)
        return results

    def sample(self, options: Options) -> Results[Estimate]:
        while True:
            began, left = time.monotonic(), None
            if options.max_seconds:
                left = max(
                    options.max_seconds - self.pilots.seconds, _LEAST_SAMPLING * options.max_seconds
                )
            results = self._sample(options.model_copy(update={"max_seconds": left}))
            self.pilots.seconds += time.monotonic() - began
            try:
                if not self._move_on():
                    return self.save("max_seconds") if self._fill_in(options) else results
            except KeyboardInterrupt as interrupt:
                raise Interrupted.by(interrupt, results) from None

    def _fill_in(self, options: Options) -> bool:
        """Where the time ran out before any estimate, take a short plain look."""
        seconds = max(_ROUGH_SECONDS, _LEAST_SAMPLING * (options.max_seconds or 0))
        pilots = Pilots(Effort(seconds=seconds), self.pilots.listener, memo=self.pilots.memo)
        with suppress(OutOfTime):
            for point in self.points if options.max_seconds and not self.job.cross_check else ():
                row = self._rows(point, "max_seconds")[-1]
                lacking = row.stop_reason == "max_seconds" and row.log10_estimate is None
                if lacking and (rows := point.rough_rows(pilots)):
                    self._rough[point] = rows
        return bool(self._rough)

    def _move_on(self) -> bool:
        """Where `auto` chose a method that has ended with a warning, plan another."""
        job, before = self.job, list(self.points)
        for index, point in enumerate(before):
            row = self._rows(point, "max_seconds")[-1]
            chosen = job.method == "auto" and not job.epsilon and not job.cross_check
            if chosen and auto.should_move_on(
                bool(row.warnings), row.replications, row.stop_reason
            ):
                with suppress(JobError, OutOfTime):  # there may be no other
                    request, avoid = (
                        point.request.by("auto", job.tilt),
                        (*point.warned, row.method),
                    )
                    self._replace(index, Point.make(job, point.seed, request, self.pilots, avoid))
                    self.notes.append(
                        f"Note ({row.label}): {row.method} warned, so "
                        f"{self.points[index].request.method} was run in its place."
                    )
        return self.points != before

    def _sample(self, options: Options) -> Results[Estimate]:
        self._open_ledgers()
        self.save()
        with deferred_signals() as signals:

            def tick(pace: Pace) -> bool:
                self.pilots.listener(self._status(pace))
                if self.writer and self.writer.due:
                    self.save()
                return bool(signals)

            try:
                self.notes += launch(list(self.ledgers.values()), options, tick)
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
        name, ledger = max(self.ledgers.items(), key=lambda pair: pair[1].cpu_seconds_left)
        point, so_far = next(x for x in reversed(self.points) if x.id == name), "no hits yet"
        if not ledger.tally.replications or not point.plan:
            return Status(f"{point.label}starting")
        log10, *_, error = point.plan.interval(ledger.tally, self.job.confidence)
        if error:
            is_a_time = point.problem.question.is_a_time
            write, unit = time_writer(log10, self.job.time_unit) if is_a_time else (scientific, "")
            so_far = f"{write(log10, digits_for(error))}{unit} ± {percent(error)}"
        kind = "Ray worker" if pace.backend == "ray" else "thread"
        where = f"{pace.workers} {kind}{'s' * (pace.workers > 1)}"
        return Status(f"{point.label}{so_far}, {where}", pace.fraction, pace.seconds_left)
