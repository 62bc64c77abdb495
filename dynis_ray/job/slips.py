"""Keys that follow the rules, but may well ask another question than was meant."""

import math
from collections.abc import Iterator

import numpy as np

from dynis_ray.job.job import Job
from dynis_ray.model.network import Network

_OVERLOADED, _IDLE, _USUAL = 10, 2e-3, 0.02  # loads; the last is the least that a slip would hide
_ROUNDED = 0.025  # what routes may lack of 1 from rounding alone
_HASTY = 100  # a job that gives up so many times faster than it is served hardly waits at all
_A_BARE_RATE = "A bare number is a rate; write a time with its unit, as in 40ms, or as {mean: T}."
_NO_BACKLOG = (
    "each row is its own long run, so no backlog is carried from one time of day to the next. To "
    "carry it, write `schedule:` in place of `parameters:`."
)


def slips(job: Job, n: int | None = None) -> list[str]:
    """Notes on a job, from its first point. A job that has no n yet may be given one."""
    found = dict(job.written_notes)
    for name, _ in job.settings[0]:
        if not job.uses(name) and len(job.settings) == 1:
            found[f"parameters.{name}"] = "no key of the job uses it."
    if job.is_by_time_of_day:
        found["parameters"] = f"{found.get('parameters', '')} {_NO_BACKLOG}".strip()
    for level in job.percentile or ():
        if level < 1:
            found["percentile"] = (
                f"{level:g} means {level:g}% of the jobs. Did you mean {100 * level:g}?"
            )
    if not job.sized or job.n or n:
        network = job.fixed((), n).network.build(n or job.scales[0])
        kinds: dict[str, str] = {}  # copies and classes get one note among them
        for field, note in _of_network(network, f" {_A_BARE_RATE}" * job.has_bare_numbers):
            kinds.setdefault(note, field)
        found |= {field: note for note, field in kinds.items() if field not in found}
    return [f"Note ({field}): {note}" for field, note in found.items()]


def _of_network(network: Network, hint: str) -> Iterator[tuple[str, str]]:
    for index in np.flatnonzero(network.has_traffic).tolist():
        node, load, rate = network.nodes[index], network.loads[index], network.service_rates[index]
        as_a_time = network.throughputs[index] * rate / node.servers if math.isfinite(rate) else 0
        if load > _OVERLOADED:
            note = f"the load is {load:.3g}, so far more jobs come than can be served."
            yield network.field(index, "service"), note + hint
        elif 0 < load < _IDLE and _USUAL < as_a_time < _OVERLOADED:
            note = f"the load is only {load:.2g}, so the servers are all but idle."
            yield network.field(index, "service"), note + hint
        if node.abandon_rate > _HASTY * rate and not node.patience:
            note = (
                f"jobs give up after {1 / node.abandon_rate:.3g} on average, far below a service."
            )
            yield network.field(index, "abandon_rate"), f"{note} For a time, write `patience`."
        routes = network.routing[index][network.routing[index] > 0]
        written = [math.isclose(x, round(x, 4)) and x > _ROUNDED for x in routes]
        if len(routes) > 1 and all(written) and 0 < (rest := network.exits[index]) < _ROUNDED:
            note = f"the routes sum to {1 - rest:.4g}, so {rest:.2%} of the jobs leave here."
            yield network.field(index, "to"), f"{note} For exact shares, write 1/3 and its like."
    retried = network.loads_with_all_tries if network.layout.calls.any() else network.loads
    for index in np.flatnonzero((retried > 1) & (network.loads < 1)).tolist()[:1]:
        yield (
            network.field(index, "service"),
            (
                f"the load is {network.loads[index]:.2g}, but {retried[index]:.3g} "
                "with every try used. So the network can collapse, and stay down."
            ),
        )
    for breakdown in network.breakdowns:
        if breakdown.share_down > 0.5:
            name, share = network.nodes[breakdown.node].name, breakdown.share_down
            note = f"node {name} is down for {share:.1%} of the time."
            yield "network.breakdowns", f"{note} For times, write `mean_up` and `mean_down`."
