"""A network as a Mermaid flowchart. The copies of a node are one box."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence

from dynis_ray.model.network import Network
from dynis_ray.model.nodes import Balancer, Routes


def mermaid(network: Network, groups: Mapping[str, Sequence[int]], unit: str | None) -> str:
    """`groups` has the lines of each name that was written."""
    boxes = {line: f"n{k}" for k, lines in enumerate(groups.values(), 1) for line in lines}
    found = ["flowchart LR"]
    for name, lines in groups.items():
        box, ends = boxes[lines[0]], "{}" if network.nodes[lines[0]].is_router else "[]"
        found.append(f"{box}{ends[0]}{_label(*_facts(network, name, lines))}{ends[1]}")
        if rate := network.arrival_rates[[*lines]].sum():
            text = f"{rate:.4g}/{unit}" if unit else f"rate {rate:.4g}"
            found.append(f"{box}in([{_label(text)}]) --> {box}")
        for line in lines:
            for arrow, words, target in _arrows(network, line, boxes, unit):
                found.append(f"{box} {arrow}{f'|{_label(words)}|' * bool(words)} {target}")
    return "\n    ".join(dict.fromkeys(found)) + "\n"


def _label(*lines: str) -> str:
    """Any character that Mermaid or HTML might act on is written as its code."""
    safe = (re.sub(r"[^\w ,./×-]|_", lambda x: f"#{ord(x[0])};", line) for line in lines)
    return f'"{"<br>".join(safe)}"'


def _facts(network: Network, name: str, lines: Sequence[int]) -> Iterator[str]:
    nodes = [network.nodes[i] for i in lines]
    copies = len({node.name for node in nodes})
    yield name + f" × {copies}" * (copies > 1)
    if nodes[0].is_router:
        return
    servers, fewest = nodes[0].servers, network.servers_by_row[:, lines[0]].min()
    count = f"{fewest:.0f} to " * bool(fewest < servers) + f"{servers:.0f}"
    yield f"{count} server{'s' * (servers != 1)}".replace("inf", "unlimited")
    if math.isfinite(capacity := max(node.capacity for node in nodes)):
        yield f"capacity {capacity:.0f}"
    if math.isfinite(servers):
        yield f"load {network.loads[[*lines]].max():.2g}"


def _arrows(
    network: Network, line: int, boxes: dict[int, str], unit: str | None
) -> Iterator[tuple[str, str, str]]:
    node = network.nodes[line]

    def each(arrow: str, routes: Routes, rule: Balancer | None, *words: str) -> Iterator[tuple]:
        shares: dict[str, float] = {}
        for target, chance in (own for own in routes if own[1]):
            shares[boxes[target]] = shares.get(boxes[target], 0) + chance
        for box, share in shares.items():
            how = (
                rule.rule.replace("_", " ") if rule else f"{100 * share:.3g}%" * (share < 1 - 1e-9)
            )
            own = (node.job_class if node.lines else "", *words, how)
            yield arrow, ", ".join(filter(None, own)), box

    yield from each("-->", (*enumerate(network.routing[line].tolist()),), node.balancer)
    yield from each("-->", node.overflow_to, None, "when full")
    yield from each("-->", node.abandon_to, None, "gives up")
    for number, call in enumerate(node.calls, start=1):
        words = ["call" + f" {number}" * (len(node.calls) > 1)]
        words += [f"{call.need} of {len(call.jobs)}"] * (len(call.jobs) > 1)
        words += [f"timeout {call.timeout:.4g}{unit or ''}"] * math.isfinite(call.timeout)
        words += [f"{call.attempts} tries"] * (call.attempts > 1)
        for job in call.jobs:
            yield from each("-.->", *job, *words)
