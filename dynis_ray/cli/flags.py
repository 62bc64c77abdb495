"""The flags that several commands share.

Numbers stay text here, so that the job's own readers take `1e7` and name the field at fault.
"""

import re
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Option

from dynis_ray.errors import JobError

if TYPE_CHECKING:
    from dynis_ray.job.job import Job

_TANDEM, _KEYS, _WHERE = "A tandem, with no job file", "Overriding the job", "Where it runs"
_TABLE = "Laying out a table"


def _option(metavar: str, text: str, panel: str | None = None, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def switch(name: str, text: str, panel: str | None = None) -> Any:
    """A flag that takes no value, and so shows none in the help."""
    return _option("", text, panel, name)


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    MARKDOWN = "markdown"
    LATEX = "latex"
    JSON = "json"


Text = str | None
JobFile = Annotated[Text, Argument(metavar="JOB", help="A YAML or JSON job file.")]
Folders = Annotated[list[str], Argument(metavar="DIR...", help="Folders or URIs of stored runs.")]
Json = Annotated[bool, switch("--json", "Print one JSON array of rows, and nothing else.")]
EachInterval = Annotated[bool, switch("--each-interval", "Meet the target in every interval.")]
Form = Annotated[Format, Option("--format", case_sensitive=False, help="How to print.")]
Columns = Annotated[Text, _option("NAMES", "Such as estimate,interval,cpu_seconds.", _TABLE)]
Across = Annotated[
    Text, _option("WHAT", "method, run, n or a parameter: give each value its own columns.", _TABLE)
]
Out = Annotated[Text, _option("DIR", "A folder or URI for the results. Default: results/NAME.")]

Arrival = Annotated[Text, _option("RATE", "The arrival rate.", _TANDEM)]
Service = Annotated[Text, _option("RATES", "The service rates, such as 0.45,0.45.", _TANDEM)]
Servers = Annotated[Text, _option("COUNTS", "At every node or at each: 2, inf or 2,1.", _TANDEM)]
Scale = Annotated[
    Text, _option("N", "The job's n: 20, a list 20,30, or a range 10..30.", _KEYS, "-n", "--n")
]
Method = Annotated[
    Text,
    _option("NAME", "auto, exact, guided, split, crude, reversal, subsolution or static.", _KEYS),
]
Epsilon = Annotated[
    Text,
    _option("E", "How smoothly the subsolution method blends its pieces. Default: tuned.", _KEYS),
]
Set = Annotated[
    list[str] | None,
    _option("NAME=VALUE", "A parameter's value, or a list such as [1, 2].", _KEYS, "--set"),
]
Seed = Annotated[Text, _option("INT", "The same seed gives the same bits.", _KEYS)]
Replications = Annotated[
    Text, _option("COUNT", "How many to simulate. With --rel-error, the most.", _KEYS)
]
RelError = Annotated[
    Text, _option("E", "Stop once the standard error is this share of the estimate.", _KEYS)
]
CrossCheck = Annotated[
    bool, switch("--cross-check", "Answer in two independent ways, and compare them.", _KEYS)
]

Workers = Annotated[Text, _option("N", "Default: one for each CPU.", _WHERE)]
Backend = Annotated[Text, _option("NAME", "auto, ray or threads.", _WHERE)]
Address = Annotated[Text, _option("ADDR", "Attach to a Ray cluster: auto or host:port.", _WHERE)]
MaxSeconds = Annotated[Text, _option("S", "Stop after tuning and sampling for this long.", _WHERE)]
Patience = Annotated[Text, _option("S", "Give up after this long with no worker.", _WHERE)]


def _decimals(text: Text) -> Text | list[str]:
    """0.1,0.2 is a list. 0,1 is left whole, to be refused as a decimal comma."""
    return text.split(",") if text and "." in text else text


def _counts(text: Text) -> Text | list[str]:
    """20,30 is a list. 1,000 is left whole, to be refused."""
    return text.split(",") if text and not re.search(r",0\d", text) else text


class Tandem(NamedTuple):
    """The flags that stand in for a job file."""

    arrival: Text
    service: Text
    servers: Text

    def network(self) -> dict[str, Any]:
        arrival, service, servers = self
        if not arrival or not service:
            missing = "JOB" if arrival == service else "--service" if arrival else "--arrival"
            raise JobError(missing, "give a job file, or --arrival 0.1 --service 0.45,0.45 -n 50")
        rates = {"arrival_rates": _decimals(arrival), "service_rates": service.split(",")}
        return rates | {"servers": _counts(servers)}


def _parameters(settings: list[str] | None) -> dict[str, list[str]] | None:
    """A comma parts the values of a list, unless it may be a decimal one or one for thousands."""
    found = {}
    for setting in settings or ():
        name, _, text = setting.partition("=")
        if not name.strip() or not text.strip():
            raise JobError("--set", "write a parameter's name and its value, as in traffic=1500/s")
        bare = re.fullmatch(r"\s*\d{1,3}(,0\d+\D*|,\d{3}[^\d,]+)|\s*0,\d+\D*", text)
        found[name.strip()] = [text] if bare else [x.strip() for x in text.strip("[] ").split(",")]
    return found or None


def job_from(file: Text, tandem: Tandem, n: Text, sizing: bool = False, **keys: Any) -> "Job":
    """When `sizing`, n is still to be found, so the network need not make sense at any one n."""
    from dynis_ray.api.points import fingerprint
    from dynis_ray.job.reading import read_job

    named = {"n": n, **{key: keys.get(key) for key in ("method", "epsilon", "seed")}}
    keys |= {"n": _counts(n), "epsilon": _decimals(keys.get("epsilon"))}
    keys |= {"parameters": _parameters(keys.get("parameters"))}
    if file is not None:
        if given := [flag for flag, value in tandem._asdict().items() if value]:
            raise JobError(f"--{given[0]}", "it cannot go with a job file")
        return read_job(file, None, not sizing, **keys)
    job = read_job({"network": tandem.network()}, None, not sizing, **keys)
    # Other flags give another name, and so another default folder.
    digest = [] if sizing and job.sized else [fingerprint(job)]
    parts = [f"{key}={value[:20]}" for key, value in named.items() if value]
    return read_job(job, None, False, name="-".join(["tandem", *digest, *parts]))
