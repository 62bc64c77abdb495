"""The small changes that a what-if tries."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from dynis_ray.model.laws import TimeLaw
from dynis_ray.model.network import Network
from dynis_ray.model.nodes import Breakdown, Node
from dynis_ray.model.problem import Problem

STEP = 0.1


class Change(NamedTuple):
    words: str
    node: str | None
    make: Callable[[], Problem]  # it may refuse


def changes_of(
    problem: Problem, nodes: Mapping[str, Sequence[int]], outages: Mapping[str, Sequence[int]]
) -> Iterator[Change]:
    """`nodes` has the lines of each name, and `outages` the breakdowns of each that was written.

    A part that cannot affect the answer is left alone.
    """
    network = problem.network
    matters = problem.relevant | network.closed | network.layout.calls.any()

    def change(words: str, node: str | None, make: Callable[..., Network], *given: Any) -> Change:
        return Change(words, node, lambda: replace(problem, network=make(network, *given)))

    if not network.closed:
        yield change(f"{STEP:.0%} less traffic", None, _with_traffic, 1 - STEP)
    for name, lines in ((k, x) for k, x in nodes.items() if matters[[*x]].any()):
        own = [network.nodes[i] for i in lines if not network.nodes[i].is_router]
        at = f"at {'each ' * (len({node.name for node in own}) > 1)}{name}"
        if any(math.isfinite(node.servers) for node in own):
            yield change(f"one more server {at}", name, _with_a_server, lines)
        if any(node.serves for node in own):
            yield change(f"{STEP:.0%} faster service {at}", name, _with_speed, lines)
        if any(math.isfinite(node.capacity) for node in own):
            yield change(f"{STEP:.0%} more room {at}", name, _with_room, lines)
    if network.shared:
        yield change(f"{STEP:.0%} more room in the shared capacities", None, _with_shared_room)
    if buffers := [x._replace(capacity=_more(x.capacity)) for x in problem.question.buffers]:
        question = problem.question._replace(buffers=tuple(buffers))
        words = f"{STEP:.0%} more room in the buffer{'s' * (len(buffers) > 1)}"
        yield Change(words, None, lambda: replace(problem, question=question))
    for words, items in outages.items():
        if any(matters[network.breakdowns[k].node] for k in items):
            name = next(k for k, x in nodes.items() if network.breakdowns[items[0]].node in x)
            yield change(f"{words} half as often", name, _with_outages, items, 0.5, 1)
            yield change(f"{words} half as long", name, _with_outages, items, 1, 2)


def _more(room: float) -> Any:
    """At least one more place."""
    return room if math.isinf(room) else math.ceil(room * (1 + STEP) - 1e-9)


def _faster(law: TimeLaw | None, factor: float) -> Any:
    return law and law.faster(factor)


def _edited(
    network: Network,
    lines: Sequence[int],
    edit: Callable[[Node], dict[str, Any]],
    key: str = "",
    scheduled: Callable[[float], float] = float,
) -> Network:
    """With other fields at some nodes, and other values in any schedule of one of their keys."""
    nodes = tuple(x._replace(**edit(x)) if i in lines else x for i, x in enumerate(network.nodes))
    values = tuple(
        (i, own, tuple(map(scheduled, each)) if own == key and i in lines else each)
        for i, own, each in network.scheduled
    )
    schedule = network.schedule and network.schedule._replace(values=values)
    return replace(network, nodes=nodes, schedule=schedule)


def _with_traffic(network: Network, factor: float) -> Network:
    sources = tuple(x._replace(rate=factor * x.rate) for x in network.sources)
    return _edited(
        replace(network, sources=sources),
        range(len(network)),
        lambda node: {"arrivals": _faster(node.arrivals, factor)},
        "arrivals",
        lambda rate: factor * rate,
    )


def _with_a_server(network: Network, lines: Sequence[int]) -> Network:
    """A node with no waiting room gets a place for that server too."""

    def edit(node: Node) -> dict[str, Any]:
        capacity = node.capacity + (node.capacity == node.servers)
        return {"servers": node.servers + 1, "capacity": capacity}

    return _edited(network, lines, edit, "servers", lambda servers: servers + 1)


def _with_speed(network: Network, lines: Sequence[int]) -> Network:
    return _edited(network, lines, lambda node: {"service": node.service.faster(1 + STEP)})


def _with_room(network: Network, lines: Sequence[int]) -> Network:
    return _edited(network, lines, lambda x: {"capacity": _more(x.capacity)}, "capacity", _more)


def _with_shared_room(network: Network) -> Network:
    return replace(
        network, shared=(*(x._replace(capacity=_more(x.capacity)) for x in network.shared),)
    )


def _with_outages(
    network: Network, items: Sequence[int], failing: float, mending: float
) -> Network:
    found = list(network.breakdowns)
    for k, (node, failure, repair, up, down) in ((k, found[k]) for k in items):
        laws = _faster(up, failing), _faster(down, mending)
        found[k] = Breakdown(node, failing * failure, mending * repair, *laws)
    return replace(network, breakdowns=tuple(found))
