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
from enum import StrEnum
from itertools import product
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Option
from typer.core import TyperCommand, TyperGroup

import dynis_ray as dynis
from dynis_ray.cli import flags, output
from dynis_ray.cli.checks import print_checks
from dynis_ray.errors import Interrupted, JobError, RunError, without_secret
from dynis_ray.progress import Listener, Status, listening
from dynis_ray.reports import export

# Names that people try, mostly because the Python calls have them.
_MEANT = {"solve": "exact", "estimate": "run", "simulate": "run", "load": "show"}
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


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    MARKDOWN = "markdown"
    LATEX = "latex"
    JSON = "json"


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
def _working(as_json: bool = False, metadata: dict | None = None) -> Iterator[Listener]:
    """Show progress from the first moment. After a signal, print what is done."""
    with (
        output.printing_what_is_done(as_json, metadata),
        listening(True, "reading the job") as listener,
    ):
        yield listener


@app.command(cls=_Command)
def run(
    file: flags.JobFile = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
    servers: flags.Servers = None,
    n: flags.Scale = None,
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
) -> None:
    """Answer the job at each n. Run it again on the same --out to resume or extend it."""
    keys: dict[str, Any] = {"method": method, "epsilon": epsilon, "seed": seed}
    keys |= {
        "replications": replications,
        "rel_error": rel_error,
        "cross_check": cross_check or None,
    }
    where = {"workers": workers, "backend": backend, "address": address, "patience": patience}
    with _working(as_json) as listener:
        job = flags.job_from(file, flags.Tandem(arrival, service, servers), n, **keys)
        out = out or f"results/{job.folder_name}"
        listener(_LOADING)
        results = dynis.run(job, out, progress=listener, max_seconds=max_seconds, **where)
    output.print_results(results, as_json)
    output.tell(
        f"Stored in {results.folder}" + (f", with seed {results[0].seed}" if as_json else "")
    )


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
    method: flags.Method = None,
    epsilon: flags.Epsilon = None,
) -> None:
    """Solve the job exactly at each n, if it fits in memory.

    The method and epsilon matter only with --variance.
    """
    tandem = flags.Tandem(arrival, service, servers)
    with _working(as_json) as listener:
        job = flags.job_from(file, tandem, n, method=method, epsilon=epsilon)
        listener(_LOADING)
        results = dynis.solve_job(job, variance=variance, progress=listener)
    output.print_results(results, as_json)


@app.command(cls=_Command)
def check(
    file: flags.JobFile = None,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
    servers: flags.Servers = None,
    n: flags.Scale = None,
    method: flags.Method = None,
    epsilon: flags.Epsilon = None,
) -> None:
    """Show the question in words, each node's load, and the methods that apply."""
    tandem = flags.Tandem(arrival, service, servers)
    with _working() as listener:
        job = flags.job_from(file, tandem, n, method=method, epsilon=epsilon)
        listener(_LOADING)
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
    method: flags.Method = None,
    seed: flags.Seed = None,
    rel_error: flags.RelError = None,
) -> None:
    """Show each node's throughput, busy share, queue, wait and loss, and the mean response time."""
    keys = {"method": method, "seed": seed, "rel_error": rel_error}
    tandem = flags.Tandem(arrival, service, servers)
    with _working() as listener:
        job = flags.job_from(file, tandem, n, True, **keys)  # the question may need an n, but
        if job.network.sized:  # a summary needs one only if the network does
            job = flags.job_from(file, tandem, n, False, **keys)
        listener(_LOADING)
        figures = dynis.summary(job, progress=listener)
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
) -> None:
    """Find the least n at which the measure is at most the target."""
    keys = {"method": method, "seed": seed, "rel_error": rel_error}
    where = {"workers": workers, "backend": backend, "address": address}
    with listening(True, "reading the job") as listener:
        job = flags.job_from(file, flags.Tandem(arrival, service, servers), None, True, **keys)
    metadata = {"job": job.model_dump(exclude_none=True)}
    with _working(as_json, metadata) as listener:
        listener(_LOADING)
        from dynis_ray.api.sizing import size_with_rows

        row, so_far = size_with_rows(job, target, listener, where | {"max_seconds": max_seconds})
    if not as_json:
        output.print_size(row, target)
    rows = [row if other.n == row.n else other for other in so_far if not as_json]
    output.print_results(dynis.Results(rows or [row], metadata), as_json)


@app.command(cls=_Command)
def show(
    folders: flags.Folders,
    form: Annotated[
        Format, Option("--format", case_sensitive=False, help="How to print.")
    ] = Format.TABLE,
    as_json: flags.Json = False,
) -> None:
    """Print stored results, of a finished or an unfinished run."""
    with listening(True, "reading the runs"):
        runs = [dynis.load(folder) for folder in folders]
    together = dynis.Results([row for results in runs for row in results])
    if as_json or form == Format.JSON:
        output.print_results(together, True)
    elif form == Format.TABLE:
        for results in runs:
            output.print_results(results, False)
    else:
        writers = {"csv": export.as_csv, "markdown": export.as_markdown, "latex": export.as_latex}
        print(writers[form](together))
        output.tell(*together.messages())


@app.command(cls=_Command)
def plot(
    folders: flags.Folders,
    out: Annotated[str, Option(metavar="FILE", help="The picture: .png, .pdf or .svg.")],
    kind: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="probability, lateness, convergence, variance, regions, or story for how the "
            "event happens. Repeat it for several. Default: all that apply but story.",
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
