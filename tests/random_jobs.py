"""Jobs drawn at random, for the tests and for benchmarks/silent_misses.py.

A job comes without `n`. It may be one that the product refuses, such as an unstable one.
"""

import numpy as np


def _pick(random, *options):
    return options[random.integers(len(options))]


def _decades(random, low, high):
    return float(f"{10 ** random.uniform(low, high):.3g}")


def _routing(random, size):
    """A line, or separate nodes, or a mesh with feedback and self-loops."""
    shape = _pick(random, "line", "line", "mesh", "mesh", "apart")
    routing = np.eye(size, k=1) * (shape != "apart")
    if shape == "mesh":
        routing += random.random((size, size)) * (random.random((size, size)) < 0.4)
        routing *= random.uniform(0.3, 0.95, (size, 1)) / routing.sum(1, keepdims=True).clip(1e-9)
    elif shape == "line" and random.random() < 0.3:
        routing[-1, 0] = random.uniform(0.05, 0.5)
    fed = (routing - np.diag(routing.diagonal())).sum(axis=0) == 0
    arrivals = random.uniform(0.3, 1.5, size) * (fed | (random.random(size) < 0.25))
    arrivals[0] = 1
    return routing.round(2), arrivals.round(2)


def _background(random, arrivals, slowest):
    """Sources that take over a node's arrivals, and breakdowns: from fast to very slow."""
    sources, breakdowns, up = [], [], np.ones(len(arrivals))
    poisson = arrivals.copy()
    for node in range(len(arrivals)):
        if arrivals[node] and random.random() < 0.2:
            count, on = int(random.integers(1, 6)), random.uniform(0.1, 0.6)
            pace, poisson[node] = _decades(random, slowest, 0.7), 0
            rates = {"turn_on": round(pace * on, 7), "turn_off": round(pace * (1 - on), 7)}
            rate = round(arrivals[node] / count / on, 4)
            sources.append({"node": node + 1, "count": count, "rate": rate, **rates})
        if random.random() < 0.15:
            repair, down = _decades(random, slowest + 0.7, 0.7), _decades(random, -3.5, -0.8)
            breakdowns.append(
                {"node": node + 1, "failure_rate": repair * down, "repair_rate": repair}
            )
            up[node] = 1 / (1 + down)
    return poisson, up, {"sources": sources, "breakdowns": breakdowns}


def _loads(random, size, heaviest):
    loads = random.uniform(0.1, 0.8, size)
    if random.random() < 0.2:
        loads[random.integers(size)] = random.uniform(0.8, heaviest)
    return loads


def _buffers(random, size):
    group = random.integers(0, _pick(random, 1, 2, size), size)
    if size > 1 and random.random() < 0.2:
        group[random.integers(size)] = -1
    return [
        {"nodes": (np.flatnonzero(group == g) + 1).tolist(), "size": _pick(random, 1, 1, 0.7, 0.5)}
        for g in np.unique(group[group >= 0])
    ]


def jackson_job(random, slowest=-3.0, heaviest=0.98):
    """The overflow of 1 to 4 exponential nodes, in the list form."""
    size = int(random.integers(1, 5))
    routing, arrivals = _routing(random, size)
    poisson, up, background = _background(random, arrivals, slowest)
    servers = np.array(
        [_pick(random, 1, 1, 1, 2, 4, 12, 60 if size < 3 else 3) for _ in range(size)]
    )
    flows = np.linalg.solve(np.eye(size) - routing.T, arrivals)
    services = (flows / servers / up / _loads(random, size, heaviest)).round(5)
    network = {"arrival_rates": poisson.tolist(), "service_rates": services.tolist()}
    network |= {"servers": servers.tolist(), "routing": routing.tolist(), **background}
    if random.random() < 0.1:
        pace, swing = _decades(random, slowest + 1, 0.5), random.uniform(0.2, 0.9)
        network["phases"] = [[0, pace], [pace, 0]]
        network["arrival_rates"] = np.outer([1 - swing, 1 + swing], poisson).round(4).tolist()
    job = {"network": network, "buffers": _buffers(random, size)}
    if random.random() < 0.15:
        job["start"] = {"queues": random.integers(0, 3, size).tolist()}
    return job


def _law(random, rate):
    rate, kind = round(float(rate), 5), random.random()
    if kind < 0.55:
        return rate
    if kind < 0.7:
        return {"rate": rate, "erlang": int(random.integers(2, 4))}
    if kind < 0.93:
        return {"mean": round(1 / rate, 5), "scv": _pick(random, 0.4, 0.7, 2, 4, 10)}
    start, rates = np.array([0.6, 0.4]), np.array([[-3, 1.5], [0.2, -0.7]])  # with a cycle
    rates *= rate * (start @ np.linalg.solve(-rates, np.ones(2)))
    return {"phase_type": {"start": start.tolist(), "rates": rates.round(5).tolist()}}


def named_job(random, slowest=-3.0, heaviest=0.98):
    """Any measure of 1 to 4 named nodes, with every key of a node."""
    size, measure = (
        int(random.integers(1, 5)),
        _pick(random, *["overflow", "tail", "loss"] * 2, "abandonment"),
    )
    names, (routing, arrivals) = list("abcd"[:size]), _routing(random, size)
    poisson, up, background = _background(random, arrivals, slowest)
    flows, target = np.linalg.solve(np.eye(size) - routing.T, arrivals), int(random.integers(size))
    nodes = {}
    for i, (name, load) in enumerate(zip(names, _loads(random, size, heaviest), strict=True)):
        servers, node = _pick(random, 1, 1, 1, 1, 2, 3, 10), {}
        if measure == "loss" and (i == target or random.random() < 0.3):
            node["capacity"] = "n"
        elif i != target and random.random() < 0.55:
            node["capacity"] = servers + int(random.integers(0, 12))
            load *= _pick(random, 1, 1, 2)
        if "capacity" in node and i != target:
            node["when_full"] = _pick(random, "lose", "lose", "block", "repeat")
        if random.random() < 0.15 or (measure == "abandonment" and i == target):
            node["abandon_rate"] = _decades(random, -2, 0.3)
        rate = flows[i] / servers / up[i] / load
        if measure == "abandonment" and i == target:
            servers, rate = "n", rate / _pick(random, 1, 3, 10)
        elif "capacity" not in node and random.random() < 0.07:
            servers = "inf"
        if poisson[i]:
            batch = {1: 0.6, int(random.integers(2, 6)): 0.4} if random.random() < 0.15 else {1: 1}
            mean = sum(jobs * chance for jobs, chance in batch.items())
            node["arrivals"] = _law(random, poisson[i] / mean)
            node |= {"batch": {str(k): p for k, p in batch.items()}} if len(batch) > 1 else {}
        to = {other: float(p) for other, p in zip(names, routing[i], strict=True) if p}
        nodes[name] = node | {"service": _law(random, rate), "servers": servers, "to": to}
    job, choice = {"network": {"nodes": nodes, **background}, "measure": measure}, random.random()
    if choice < (0.4 if measure in ("overflow", "tail") else 0.65):
        job["at"] = names[target]
    elif measure in ("overflow", "tail") and choice < 0.8:
        job |= {"buffers": _buffers(random, size), "full": _pick(random, "any", "any", "all")}
    if measure == "overflow":
        ending = {"within": _decades(random, 0.3, 3)}, {"until_empty": [_pick(random, *names)]}, {}
        job |= _pick(random, *ending)
        job |= {"start": {"queues": {_pick(random, *names): 1}}} if random.random() < 0.3 else {}
    return job
