"""The flags that several commands share.

Numbers stay text here, so that the job's own readers take `1e7` and name the field at fault.
"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from dynis_ray.errors import JobError

if TYPE_CHECKING:
    from dynis_ray.job.job import Job

_TANDEM, _KEYS, _WHERE = "A tandem, with no job file", "Overriding the job", "Where it runs"


def _option(metavar: str, text: str, panel: str | None = None, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


Text = str | None
JobFile = Annotated[Text, Argument(metavar="JOB", help="A YAML or JSON job file.")]
Folders = Annotated[list[str], Argument(metavar="DIR...", help="Folders or URIs of stored runs.")]
Json = Annotated[bool, Option("--json", help="Print one JSON array of rows, and nothing else.")]
Out = Annotated[Text, _option("DIR", "A folder or URI for the results. Default: results/NAME.")]

Arrival = Annotated[Text, _option("RATE", "The arrival rate.", _TANDEM)]
Service = Annotated[Text, _option("RATES", "The service rates, such as 0.45,0.45.", _TANDEM)]
Scale = Annotated[Text, _option("N", "The buffers' scale, or several: 20,30.", _KEYS, "-n", "--n")]
Method = Annotated[
    Text, _option("NAME", "auto, guided, exact, crude, reversal, subsolution or static.", _KEYS)
]
Epsilon = Annotated[Text, _option("E", "Mollify with this, instead of tuning.", _KEYS)]
Seed = Annotated[Text, _option("INT", "The same seed gives the same bits.", _KEYS)]
Replications = Annotated[Text, _option("COUNT", "How many; with rel-error, the most.", _KEYS)]
RelError = Annotated[Text, _option("E", "Stop at this standard error / estimate.", _KEYS)]
CrossCheck = Annotated[
    bool, _option("", "Run reversal and subsolution, and compare.", _KEYS, "--cross-check")
]

Workers = Annotated[Text, _option("N", "Default: one for each CPU.", _WHERE)]
Backend = Annotated[Text, _option("NAME", "auto, ray or threads.", _WHERE)]
Address = Annotated[Text, _option("ADDR", "Attach to a Ray cluster: auto or host:port.", _WHERE)]
MaxSeconds = Annotated[Text, _option("S", "Stop after sampling for this long.", _WHERE)]
Patience = Annotated[Text, _option("S", "Give up after this long with no worker.", _WHERE)]


def _decimals(text: Text) -> Text | list[str]:
    """0.1,0.2 is a list. 0,1 is left whole, to be refused as a decimal comma."""
    return text.split(",") if text and "." in text else text


def job_from(
    file: Text, arrival: Text, service: Text, n: Text, defaults: dict | None = None, **keys: Any
) -> "Job":
    from dynis_ray.job.job import read_job

    named = {"n": n, **{key: keys.get(key) for key in ("method", "epsilon", "seed")}}
    keys |= {"n": n and n.split(","), "epsilon": _decimals(keys.get("epsilon"))}
    if file is not None:
        if arrival or service:
            raise JobError("--arrival" if arrival else "--service", "it cannot go with a job file")
        return read_job(file, defaults, not defaults, **keys)
    if not arrival or not service:
        missing = "JOB" if arrival == service else "--service" if arrival else "--arrival"
        raise JobError(missing, "give a job file, or --arrival 0.1 --service 0.45,0.45 -n 50")
    network = {"arrival_rates": _decimals(arrival), "service_rates": service.split(",")}
    job = read_job({"network": network}, defaults, **keys)
    # Other flags give another name, and so another default folder.
    parts = [f"{key}={value[:20]}" for key, value in named.items() if value]
    return job.changed(name="-".join(["tandem", job.problem(job.scales[0]).digest[:6], *parts]))
