"""A network that is checked as soon as it is written, before any question is asked of it."""

from pathlib import Path
from typing import Any

from pydantic import PrivateAttr

from dynis_ray.errors import JobError
from dynis_ray.job.network import NetworkSection
from dynis_ray.job.parameters import points_of
from dynis_ray.job.template import Template, plain
from dynis_ray.job.timetable import from_file
from dynis_ray.model import stability


class Network(NetworkSection):
    """A network for `estimate` and `solve`. It takes the keys of a job's `network` section.

    If those use names or mix bare numbers with units, give it their `parameters`, `schedule` or
    `time_unit` too.

    >>> Network(arrival_rates=0.1, service_rates=[0.45, 0.45]).nodes
    2
    >>> list(Network(nodes={"desk": {"arrivals": 1, "service": 2, "capacity": 10}}).nodes)
    ['desk']
    """

    _written: dict[str, Any] = PrivateAttr()

    def __init__(self, arrival_rates: Any = None, service_rates: Any = None, **keys: Any) -> None:
        keys |= {"arrival_rates": arrival_rates, "service_rates": service_rates}
        outer = {key: keys.pop(key, None) for key in ("parameters", "time_unit", "schedule")}
        outer["schedule"] = from_file(outer["schedule"], {"network": keys} | outer, Path(), {})
        content = plain({"network": keys} | outer)
        template = Template(content, points_of(content["parameters"], content))
        section, scope = template.read(
            lambda own: NetworkSection.read(own["network"], ("network",)), template.points[0], 1
        )
        network = section.build(1)
        if network.why_idle and not scope.used:
            raise JobError(*network.why_idle)
        if section.service_rates and not section.sized and not scope.used:
            stability.check_loads(network)
        self.__setstate__(section.__getstate__() | {"__pydantic_private__": {"_written": content}})

    def as_job(self) -> dict[str, Any]:
        """The keys of a job that it stands for, as they were written."""
        return {key: value for key, value in self._written.items() if value is not None}

    def __getattribute__(self, key: str) -> Any:
        """In the list form, `nodes` is how many there are."""
        value = super().__getattribute__(key)
        return len(self.service_rates[0]) if key == "nodes" and value is None else value  # type: ignore[index]

    def __repr_args__(self) -> Any:
        return self.model_dump(exclude_defaults=True).items()
