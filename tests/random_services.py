"""Random jobs with the keys that only `crude` and `split` take: calls, schedules and true laws."""

import random


def _time(draw, mean):
    mean = float(f"{mean:.2g}")
    return draw.choice(
        [
            {"mean": mean},
            {"mean": mean},
            {"deterministic": mean},
            {"uniform": [0, 2 * mean]},
            {"lognormal": {"mean": mean, "scv": draw.choice([0.5, 2])}},
            {"percentiles": {"p50": 0.7 * mean, "p99": 5 * mean, "max": 12 * mean}},
        ]
    )


def _call(draw, target, copies):
    forms = [{"to": target}, {"to": {target: 0.5}}]
    if copies > 1:
        forms += [{"all": target}, {"all": target, "need": draw.randint(1, copies)}]
        forms += [{"to": {draw.choice(["shortest", "round_robin"]): target}}]
    call = draw.choice(forms) | {"cancel": draw.random() < 0.5}
    if draw.random() < 0.6:
        call |= {"timeout": draw.choice([2, 4, 8]), "attempts": draw.randint(1, 3)}
        if call["attempts"] > 1 and draw.random() < 0.6:
            call["backoff"] = _time(draw, 1)
    return call


def _node(draw):
    servers = draw.choice([1, 2, 4, 8])
    node = {"servers": servers, "service": _time(draw, draw.uniform(0.1, 0.4) * servers**0.5)}
    if draw.random() < 0.4:
        node["capacity"] = servers + draw.randint(3, 10)
    if draw.random() < 0.25:
        node["patience"] = {"deterministic": draw.choice([1.5, 4])}
    if servers > 1 and draw.random() < 0.3:
        node["speed"] = {1: 1, servers: 0.7}
    return node


def random_service(seed):
    """A client and one to three tiers, of which each calls the next. Its load may be too high."""
    draw, nodes = random.Random(seed), {"client": {"arrivals": 1}}
    for caller, name in zip(["client", "a", "b"], "abc"[: draw.randint(1, 3)], strict=False):
        copies = draw.choice([1, 1, 3])
        nodes[name] = _node(draw) | ({"count": copies} if copies > 1 else {})
        nodes[caller]["calls"] = [_call(draw, name, copies) for _ in range(draw.choice([1, 1, 2]))]
    job = {"network": (network := {"nodes": nodes})}
    if draw.random() < 0.4:
        outage = {"up": _time(draw, draw.choice([100, 5000])), "down": _time(draw, 3)}
        network["breakdowns"] = [{"node": draw.choice([*nodes][1:])} | outage]
    if draw.random() < 0.2:
        job["schedule"] = {"period": 60, "starts_at": [0, 40], "traffic": [0.6, 1.6]}
        nodes["client"]["arrivals"] = "traffic"
    elif draw.random() < 0.2:
        network["classes"], slower = ["x", "y"], {"service": _time(draw, 0.5)}
        nodes["client"]["classes"] = {"x": {"arrivals": 0.7}, "y": {"arrivals": 0.3}}
        nodes["a"]["classes"] = {"x": {}, "y": slower}
        del nodes["client"]["arrivals"]
    return job | {"measure": draw.choice(["response_time"] * 3 + ["loss", "tail"])}
