"""The commands."""

import atexit
import gc
import json
import os
import signal
import sys
from enum import StrEnum
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Option
from typer.core import TyperGroup

import dynis_ray as dynis
from dynis_ray.cli import flags, output
from dynis_ray.errors import Interrupted, JobError, RunError
from dynis_ray.reports import export


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Exit with 2 for bad input, 1 for any other failure, and 128 + a signal's number."""
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as interrupt:
            sys.exit(128 + getattr(interrupt, "signal", signal.SIGINT))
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
        bool, Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """How likely is a queueing network's buffer to overflow before the network is next empty?"""


@app.command()
def run(
    file: flags.JobFile = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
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
    """Estimate each point. Run it again on the same --out to resume or extend it."""
    keys: dict[str, Any] = {"method": method, "epsilon": epsilon, "seed": seed}
    keys |= {
        "replications": replications,
        "rel_error": rel_error,
        "cross_check": cross_check or None,
    }
    job = flags.job_from(file, arrival, service, n, **keys)
    out = out or f"results/{job.folder_name}"
    where = {"workers": workers, "backend": backend, "address": address, "patience": patience}
    try:
        results = dynis.run(job, out, progress=True, max_seconds=max_seconds, **where)
    except Interrupted as interrupted:
        if interrupted.results:
            output.print_results(interrupted.results, as_json)
            output.tell(f"Stored in {interrupted.results.folder}. Repeat the command to resume.")
        raise
    output.print_results(results, as_json)
    output.tell(
        f"Stored in {results.folder}" + (f", with seed {results[0].seed}" if as_json else "")
    )


@app.command()
def exact(
    file: flags.JobFile = None,
    variance: Annotated[
        bool, Option("--variance", help="Add the true relative variance of the job's method.")
    ] = False,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
    n: flags.Scale = None,
    method: flags.Method = None,
    epsilon: flags.Epsilon = None,
) -> None:
    """Solve each point exactly, if it fits in memory."""
    job = flags.job_from(file, arrival, service, n, method=method, epsilon=epsilon)
    with output.printing_what_is_done(as_json):
        results = dynis.solve_job(job, variance=variance, progress=True)
    output.print_results(results, as_json)


@app.command()
def check(
    file: flags.JobFile = None,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
    n: flags.Scale = None,
    method: flags.Method = None,
    epsilon: flags.Epsilon = None,
) -> None:
    """Show loads, the bottleneck, the decay rate, the state count and the subsolution."""
    checks = dynis.check(flags.job_from(file, arrival, service, n, method=method, epsilon=epsilon))
    (output.print_json if as_json else output.print_checks)(checks)


@app.command()
def size(
    target: Annotated[str, Option(metavar="P", help="The most that the probability may be.")],
    file: flags.JobFile = None,
    as_json: flags.Json = False,
    arrival: flags.Arrival = None,
    service: flags.Service = None,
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
    job = flags.job_from(file, arrival, service, None, {"n": 1}, **keys)
    where = {"workers": workers, "backend": backend, "address": address}
    with output.printing_what_is_done(as_json):
        row = dynis.size(job, target, progress=True, max_seconds=max_seconds, **where)
    if not as_json:
        print(f"n = {row.n} is the least size shown to meet the target of {target}.")
        if row.places and max(row.places) > row.n:
            places = " and ".join(map(str, row.places))
            print(f"In the same proportions, the least buffers that do have {places} places.")
        print()
    output.print_results(dynis.Results([row]), as_json)


@app.command()
def show(
    folders: flags.Folders,
    form: Annotated[
        Format, Option("--format", case_sensitive=False, help="How to print.")
    ] = Format.TABLE,
    as_json: flags.Json = False,
) -> None:
    """Print stored results, of a finished or an unfinished run."""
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


@app.command()
def plot(
    folders: flags.Folders,
    out: Annotated[str, Option(metavar="FILE", help="The picture: .png, .pdf or .svg.")],
    kind: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="probability, convergence, variance or regions. Default: all."),
    ] = None,
) -> None:
    """Draw stored results."""
    dynis.plot(folders, out, kind or ())
    output.tell(f"Drawn in {out}")


@app.command()
def reproduce(
    tables: Annotated[list[str] | None, Argument(help="1, 2 or 4 to 9. Default: all.")] = None,
    slow: Annotated[bool, Option("--slow", help="Solve Table 7 exactly too.")] = False,
    as_json: flags.Json = False,
    seed: flags.Seed = None,
    replications: flags.Replications = None,
    workers: flags.Workers = None,
    backend: flags.Backend = None,
) -> None:
    """Print the paper's tables: published, exact and estimated side by side."""
    keys = {"seed": seed, "replications": replications, "workers": workers, "backend": backend}
    rows = dynis.reproduce(tables or (), slow=slow, progress=True, **keys)
    (output.print_json if as_json else output.print_comparisons)(rows)


@app.command()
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
