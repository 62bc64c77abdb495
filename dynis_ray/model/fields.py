"""The fields that a problem sets, by name. So a new one can escape neither a view nor a digest."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dynis_ray.model.network import Network
from dynis_ray.model.question import Question

Fields = Mapping[str, str]  # for each kind of part, the names of some of its fields

# Those of stored format 3, in its order. Streams and stored runs are named after digests, so these
# enter one as they did then.
FORMAT_3 = {
    "network": "nodes routing phases sources breakdowns named shared",
    "node": "name service arrivals batch servers capacity when_full abandon_rate job_class "
    "discipline balancer overflow_to abandon_to population lines",
    "source": "node number rate turn_on turn_off",
    "breakdown": "node failure_rate repair_rate",
    "question": "measure origin buffers all_full at until_empty within delay job_class",
}
_RULES = FORMAT_3["node"].split()[-6:]  # these entered it only where they were set
_WHOSE = {"network": "the network", "question": "the job"}
_WORDS = {
    "discipline": "`discipline: {}`",
    "balancer": "a balancer",
    "overflow_to": "`when_full: {{to: ...}}`",
    "population": "a `population`",
    "lines": "several classes",
    "batch": "batches",
    "capacity": "a capacity",
    "abandon_rate": "abandonment",
    "shared": "a shared capacity",
    "all_full": "`full: all`",
    "serves": "no service",
    "patience": "a patience that is not exponential",
    "up": "a time `up` that is not exponential",
    "down": "a time `down` that is not exponential",
    "schedule": "a `schedule`",
    "copies": "an `at` with copies",
}


def _set(part: Any) -> dict[str, Any]:
    """Those that are not at their defaults."""
    if dataclasses.is_dataclass(part):
        defaults = {field.name: field.default for field in dataclasses.fields(part)}
    else:
        defaults = dict.fromkeys(part._fields, dataclasses.MISSING) | part._field_defaults
    found = ((name, getattr(part, name), default) for name, default in defaults.items())
    return {name: x for name, x, default in found if default is dataclasses.MISSING or x != default}


def _beyond(network: Network, question: Question, known: Fields) -> Iterator[tuple]:
    """Each field that is set and not known: the kind of its part, which one, its name and value."""
    parts: dict[str, Any] = {"question": [question], "network": [network], "node": network.nodes}
    for kind, own in (parts | {"source": network.sources, "breakdown": network.breakdowns}).items():
        names = set(known[kind].split())
        for number, part in enumerate(own):
            yield from ((kind, number, k, x) for k, x in _set(part).items() if k not in names)


def unread(network: Network, question: Question, read: Fields) -> str | None:
    """The first field that a view does not read, as the end of a sentence."""
    for kind, number, name, value in _beyond(network, question, read):
        whose = f"node {network.nodes[number].name}" if kind == "node" else f"a {kind}"
        return f"{_WHOSE.get(kind, whose)} has {_WORDS.get(name, f'`{name}`').format(value)}"
    return None


def digest(network: Network, question: Question, n: int, share: int | None) -> str:
    """A hash of everything that defines a problem. The nodes' names are no part of it."""

    def text(kind: str, part: Any) -> _Text:
        values = {name: getattr(part, name) for name in FORMAT_3[kind].split()}
        optional = ("delay", "job_class")
        own = (f"{k}={x!r}" for k, x in values.items() if x is not None or k not in optional)
        return _Text(f"{kind.title()}({', '.join(own)})")

    nodes = [
        (x.batch, float(x.servers), float(x.capacity), x.when_full, x.abandon_rate, *rules)
        for x in network.nodes
        for rules in [[(name, value) for name, value in _set(x).items() if name in _RULES]]
    ]
    sources = tuple(text("source", x) for x in network.sources)
    breakdowns = tuple(text("breakdown", x) for x in network.breakdowns)
    keys: tuple = nodes, sources, breakdowns, text("question", question), n, share
    true = [law and law.true for node in network.nodes for law in (node.arrivals, node.service)]
    keys += (network.shared, true) if network.shared or any(true) else ()
    keys += tuple(_beyond(network, question, FORMAT_3))
    found = hashlib.blake2b(repr(keys).encode(), digest_size=16)
    arrays = [network.routing, network.phases.switching]
    for index, node in enumerate(network.nodes):
        for law, speed in zip((node.arrivals, node.service), network.phases[1:], strict=True):
            arrays.append(np.outer(speed[:, index], law.rates if law else 0.0))
    for array in arrays:
        found.update((array + 0.0).astype("<f8").tobytes() + b"|")
    return found.hexdigest()


class _Text(str):
    __repr__ = str.__str__
