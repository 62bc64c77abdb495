"""The commands."""

import atexit
import gc
import json
import os
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from typer import Argument, Option
from typer.core import TyperCommand, TyperGroup

import dynis_ray as dynis
from dynis_ray.cli import examples, flags, output
from dynis_ray.cli.checks import print_checks
from dynis_ray.errors import Interrupted, JobError, RunError, without_secret
from dynis_ray.progress import Listener, Status, listening

if TYPE_CHECKING:
    from dynis_ray.job.job import Job

# Names that people try, mostly because the Python calls have them.
_MEANT = {
    "solve": "exact",
    "estimate": "run",
    "simulate": "run",
    "load": "show",
    "what_if": "what-if",
}
_LOADING = Status("loading the methods and setting up the model")


@contextmanager
def _hiding_secrets(arguments: list[str]) -> Iterator[None]:
    """An error may quote any argument, and a URI among them may hold a secret."""
    try:
        yield
    except Exception as error:
        values = {re.sub(r"^--?[\w-]+=", "", argument) for argument in arguments}
        for key, value in product(("message", "reason"), values):
            if (
                isinstance(text := vars(error).get(key), str)
                and (safe := without_secret(value)) != value
            ):
                forms = "|".join(map(re.escape, (value, repr(value)[1:-1])))
                setattr(error, key, safe.join(re.split(forms, text, flags=re.I)))
        raise


class _PlainHelp:
    def get_help_option(self, ctx: Any) -> Any:
        """--help takes no value, so show none."""
        option = super().get_help_option(ctx)  # type: ignore[misc]
        option.metavar = ""
        return option


class _Command(_PlainHelp, TyperCommand):
    pass


class _Commands(_PlainHelp, TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> Any:
        ctx.meta["arguments"] = list(args)
        with _hiding_secrets(ctx.meta["arguments"]):
            return super().parse_args(ctx, args)

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if meant := _MEANT.get(args[0]):
            ctx.fail(f"No such command {args[0]!r}. Did you mean {meant!r}?")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        """Exit with 2 for bad input, 1 for any other failure, and 128 + a signal's number."""
        try:
            with _hiding_secrets(ctx.meta["arguments"]):
                return super().invoke(ctx)
        except KeyboardInterrupt as interrupt:
            sys.exit(128 + Interrupted.by(interrupt).signal)
        except BrokenPipeError:
            raise  # typer ends quietly
        except (JobError, RunError, OSError, MemoryError) as error:
            output.tell(f"Error: {str(error) or 'out of memory'}")
            sys.exit(2 if isinstance(error, JobError) else 1)


app = typer.Typer(
    cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dynis-ray {dynis.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        Option(
            "--version",
            metavar="",
            help="Print the version.",
            callback=_print_version,
            is_eager=True,
        ),
    ] = False,
) -> None:
    """How likely is a rare overflow, loss or long wait in a network of queues?"""


@contextmanager
def _working(style: output.Style) -> Iterator[Listener]:
    """Show progress from the first moment. After a signal, print what is done."""
    with output.printing_what_is_done(style), listening(True, _LOADING.text) as listener:
        yield listener


def _read(*source: Any, tell_slips: bool = True, **keys: Any) -> "Job":
    with listening(True, "reading the job"):
        from dynis_ray.job.slips import slips

        job = flags.job_from(*source, **keys)
    output.tell(*slips(job) if tell_slips else ())
    return job


@app.command(cls=_Command)
def run(
    file: flags.JobFile = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
    servers: flags.Servers = None,
    n: flags.Scale = None,
    settings: flags.Set = None,
    method: flags.Method = None,
    epsilon: flags.Epsilon = None,
    seed: flags.Seed = None,
    replications: flags.Replications = None,
    rel_error: flags.RelError = None,
    cross_check: flags.CrossCheck = False,
    workers: flags.Workers = None,
    backend: flags.Backend = None,
    address: flags.Address = None,
    max_seconds: flags.MaxSeconds = None,
    patience: flags.Patience = None,
    form: flags.Form = flags.Format.TABLE,
    columns: flags.Columns = None,
    across: flags.Across = None,
) -> None:
    """Answer the job at each point. Run it again on the same --out to resume or extend it."""
    keys: dict[str, Any] = {"method": method, "epsilon": epsilon, "seed": seed}
    keys |= {
        "replications": replications,
        "rel_error": rel_error,
        "cross_check": cross_check or None,
    }
    where = {"workers": workers, "backend": backend, "address": address, "patience": patience}
    style = output.Style.of(form, as_json, columns, across)
    job = _read(file, flags.Tandem(arrival, service, servers), n, parameters=settings, **keys)
    style.check(job)
    _run(job, out, style, max_seconds=max_seconds, **where)


def _run(job: "Job", out: str | None, style: output.Style, **options: Any) -> None:
    with _working(style) as listener:
        results = dynis.run(job, out or f"results/{job.folder_name}", progress=listener, **options)
    output.print_results(results, style)
    seed = "" if style.is_plain else f", with seed {results[0].seed}"
    output.tell(f"Stored in {results.folder}{seed}")


@app.command(cls=_Command)
def exact(
    file: flags.JobFile = None,
    variance: Annotated[
        bool, flags.switch("--variance", "Add the true relative variance of the job's method.")
    ] = False,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
    servers: flags.Servers = None,
    n: flags.Scale = None,
    settings: flags.Set = None,
    method: flags.Method = None,
    epsilon: flags.Epsilon = None,
    form: flags.Form = flags.Format.TABLE,
    columns: flags.Columns = None,
    across: flags.Across = None,
) -> None:
    """Solve the job exactly at each point, if it fits in memory.

    The method and epsilon matter only with --variance.
    """
    tandem = flags.Tandem(arrival, service, servers)
    style = output.Style.of(form, as_json, columns, across)
    job = _read(file, tandem, n, method=method, epsilon=epsilon, parameters=settings)
    style.check(job)
    with _working(style) as listener:
        results = dynis.solve_job(job, variance=variance, progress=listener)
    output.print_results(results, style)


@app.command(cls=_Command)
def check(
    file: flags.JobFile = None,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
    servers: flags.Servers = None,
    n: flags.Scale = None,
    settings: flags.Set = None,
    method: flags.Method = None,
    epsilon: flags.Epsilon = None,
) -> None:
    """Show the question in words, each node's load, and the methods that apply."""
    tandem = flags.Tandem(arrival, service, servers)
    keys = {"method": method, "epsilon": epsilon, "parameters": settings}
    job = _read(file, tandem, n, True, tell_slips=as_json, **keys)
    with listening(True, _LOADING.text) as listener:
        checks = dynis.check(job, progress=listener)
    (output.print_json if as_json else print_checks)(checks)


@app.command(cls=_Command)
def summary(
    file: flags.JobFile = None,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
    servers: flags.Servers = None,
    n: flags.Scale = None,
    settings: flags.Set = None,
    method: flags.Method = None,
    seed: flags.Seed = None,
    rel_error: flags.RelError = None,
    workers: Annotated[str | None, Option(metavar="N", help="It needs only one.")] = None,
    max_seconds: flags.MaxSeconds = None,
) -> None:
    """Show each node's throughput, busy share, queue, wait and loss, and the mean response time."""
    keys = {"method": method, "seed": seed, "rel_error": rel_error}
    tandem = flags.Tandem(arrival, service, servers)
    job = _read(file, tandem, n, True, tell_slips=True, parameters=settings, **keys)
    with listening(True, _LOADING.text) as listener:
        figures = dynis.summary(job, progress=listener, workers=workers, max_seconds=max_seconds)
    (output.print_json if as_json else output.print_summary)(figures)
    output.tell(*figures.messages())


@app.command(cls=_Command)
def size(
    target: Annotated[str, Option(metavar="P", help="The most that the share or the time may be.")],
    file: flags.JobFile = None,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
    servers: flags.Servers = None,
    method: flags.Method = None,
    seed: flags.Seed = None,
    rel_error: flags.RelError = None,
    workers: flags.Workers = None,
    backend: flags.Backend = None,
    address: flags.Address = None,
    max_seconds: flags.MaxSeconds = None,
    vary: Annotated[
        str | None, Option(metavar="NAME", help="Search this parameter instead of n.")
    ] = None,
    each_interval: flags.EachInterval = False,
    n: flags.Scale = None,
    settings: flags.Set = None,
    form: flags.Form = flags.Format.TABLE,
    columns: flags.Columns = None,
) -> None:
    """Find the least n, the limit of a parameter, or the cheapest values that meet the target."""
    keys = {"method": method, "seed": seed, "rel_error": rel_error, "parameters": settings}
    where = {"workers": workers, "backend": backend, "address": address, "max_seconds": max_seconds}
    style = output.Style.of(form, as_json, columns)
    job = _read(file, flags.Tandem(arrival, service, servers), n, True, tell_slips=True, **keys)
    with _working(style) as listener:
        from dynis_ray.api.sizing import size_with_rows
        from dynis_ray.job.slips import slips

        answers, so_far = size_with_rows(job, target, listener, where, vary, each_interval)
    output.tell(*(note for note in answers.slips if note not in slips(job)))
    if style.is_plain:
        output.print_size(answers, target)
        if so_far and len(answers) == 1:
            rows = [answers[0] if x.point == answers[0].point else x for x in so_far]
            answers = replace(answers, rows=rows)
    output.print_results(answers, style)


@app.command(cls=_Command)
def what_if(
    file: flags.JobFile = None,
    out: flags.Out = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Try this parameter 10% higher and lower instead."),
    ] = None,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
    servers: flags.Servers = None,
    n: flags.Scale = None,
    settings: flags.Set = None,
    method: flags.Method = None,
    seed: flags.Seed = None,
    replications: flags.Replications = None,
    rel_error: flags.RelError = None,
    workers: flags.Workers = None,
    backend: flags.Backend = None,
    address: flags.Address = None,
    max_seconds: flags.MaxSeconds = None,
    patience: flags.Patience = None,
    form: flags.Form = flags.Format.TABLE,
    columns: flags.Columns = None,
) -> None:
    """Rank small changes by what they do to the measure. --rel-error is that of the ratios."""
    keys: dict[str, Any] = {"method": method, "seed": seed, "what_if": vary or []}
    keys |= {"replications": replications, "rel_error": rel_error, "parameters": settings}
    where = {"workers": workers, "backend": backend, "address": address, "patience": patience}
    style = output.Style.of(form, as_json, columns)
    job = _read(file, flags.Tandem(arrival, service, servers), n, **keys)
    _run(job, out, style, max_seconds=max_seconds, **where)


@app.command(cls=_Command)
def export(
    out: Annotated[str, Option(metavar="FILE", help="A PRISM model (.prism) or a chart (.mmd).")],
    file: flags.JobFile = None,
    cut: Annotated[
        str | None, Option(metavar="JOBS", help="The most jobs at a node that has no capacity.")
    ] = None,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
    servers: flags.Servers = None,
    n: flags.Scale = None,
    settings: flags.Set = None,
) -> None:
    """Write one point as a model for PRISM or Storm, or the network as a Mermaid chart."""
    job = _read(file, flags.Tandem(arrival, service, servers), n, True, parameters=settings)
    with listening(True, _LOADING.text) as listener:
        written = dynis.export(job, out, cut=cut, progress=listener)
    output.tell(*(f"Wrote {path}" for path in written))


@app.command(cls=_Command)
def show(
    folders: flags.Folders,
    form: flags.Form = flags.Format.TABLE,
    columns: flags.Columns = None,
    across: flags.Across = None,
    as_json: flags.Json = False,
) -> None:
    """Print stored results, of finished or unfinished runs."""
    style = output.Style.of(form, as_json, columns, across)
    with listening(True, "reading the runs"):
        runs = [dynis.load(folder) for folder in folders]
    output.print_runs(runs, style)


@app.command(cls=_Command)
def example(
    name: Annotated[str | None, Argument(help="Which one to write. Default: list them.")] = None,
    out: Annotated[str, Option(metavar="DIR", help="The folder to write it in.")] = ".",
) -> None:
    """List the example jobs, or write one out."""
    if name is None:
        examples.print_list()
    else:
        output.tell(*(f"Wrote {path}" for path in examples.write(name, out)))


@app.command(cls=_Command)
def plot(
    folders: flags.Folders,
    out: Annotated[str, Option(metavar="FILE", help="The picture: .png, .pdf or .svg.")],
    kind: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="probability, schedule, lateness, ranking, ratio, convergence, variance, regions, "
            "or story for how the event happens. "
            "Repeat it for several. Default: all that apply but story.",
        ),
    ] = None,
) -> None:
    """Draw stored results."""
    with listening(True, "loading the plots") as listener:
        dynis.plot(folders, out, kind or (), progress=listener)
    output.tell(f"Drawn in {out}")


@app.command(cls=_Command)
def reproduce(
    tables: Annotated[list[str] | None, Argument(help="1, 2 or 4 to 9. Default: all.")] = None,
    slow: Annotated[bool, flags.switch("--slow", "Solve Table 7 exactly too.")] = False,
    as_json: flags.Json = False,
    seed: flags.Seed = None,
    replications: flags.Replications = None,
    workers: flags.Workers = None,
    backend: flags.Backend = None,
) -> None:
    """Print the paper's tables: published, exact and estimated side by side."""
    keys = {"seed": seed, "replications": replications, "workers": workers, "backend": backend}
    with listening(True, _LOADING.text) as listener:
        rows = dynis.reproduce(tables or (), slow=slow, progress=listener, **keys)
    (output.print_json if as_json else output.print_comparisons)(rows)


@app.command(cls=_Command)
def schema() -> None:
    """Print the JSON Schema of a job file, for editors."""
    from dynis_ray.job.job import Job

    print(json.dumps(Job.model_json_schema(), indent=1))


def _terminate(number: int, frame: object) -> NoReturn:
    raise Interrupted(number)


def main(arguments: list[str] | None = None) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small; threads only spin
    # Imports make many objects and little garbage. Searching them takes a fifth of a small run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, _terminate)
    app(arguments, prog_name="dynis")
