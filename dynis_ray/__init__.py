"""Rare events in queueing networks: overflow, loss, abandonment and delay, with an interval.

`estimate` and `solve` answer one question about a `Network`. `run`, `solve_job`, `size`, `check`,
`summary`, `what_if` and `export` take a whole job, as a file or a mapping. `load` and `plot` read
stored runs.

What share of its customers does a desk with room for three turn away?

>>> import dynis_ray as dynis
>>> network = dynis.Network(nodes={"desk": {"arrivals": 1, "service": 2, "capacity": 3}})
>>> round(dynis.solve(network, measure="loss").exact, 6)
0.066667
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dynis_ray.errors import Interrupted, JobError, RunError
from dynis_ray.provenance import __version__

if TYPE_CHECKING:
    from dynis_ray.api.checking import check
    from dynis_ray.api.exporting import export
    from dynis_ray.api.loading import load
    from dynis_ray.api.reproducing import reproduce
    from dynis_ray.api.running import estimate, run, what_if
    from dynis_ray.api.sizing import size
    from dynis_ray.api.solving import solve, solve_job
    from dynis_ray.api.summarising import summary
    from dynis_ray.job.standalone import Network
    from dynis_ray.plots import plot
    from dynis_ray.reports.rows import Estimate, Results, Solution

# Each name is imported when it is first used, so that `dynis --help` need not load numba.
_HOMES = {
    "api.checking": ("check",),
    "api.exporting": ("export",),
    "api.loading": ("load",),
    "api.reproducing": ("reproduce",),
    "api.running": ("estimate", "run", "what_if"),
    "api.sizing": ("size",),
    "api.solving": ("solve", "solve_job"),
    "api.summarising": ("summary",),
    "job.standalone": ("Network",),
    "plots": ("plot",),
    "reports.rows": ("Estimate", "Results", "Solution"),
}

__all__ = ["Interrupted", "JobError", "RunError", "__version__"]
__all__ += ["Estimate", "Network", "Results", "Solution"]
__all__ += ["check", "estimate", "load", "plot", "reproduce", "run", "size", "solve", "solve_job"]
__all__ += ["export", "summary", "what_if"]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"dynis_ray.{home}"), name)
    raise AttributeError(f"module 'dynis_ray' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
