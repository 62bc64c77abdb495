"""Jobs drawn at random, for the tests and for benchmarks/silent_misses.py.

A job comes without `n`. It may be one that the product refuses, such as an unstable one.
"""

import numpy as np


def pick(random, *options):
    return options[random.integers(len(options))]


def decades(random, low, high):
    return float(f"{10 ** random.uniform(low, high):.3g}")


def _routing(random, size):
    """A line, or separate nodes, or a mesh with feedback and self-loops."""
    shape = pick(random, "line", "line", "mesh", "mesh", "apart")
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
            pace, poisson[node] = decades(random, slowest, 0.7), 0
            rates = {"turn_on": round(pace * on, 7), "turn_off": round(pace * (1 - on), 7)}
            rate = round(arrivals[node] / count / on, 4)
            sources.append({"node": node + 1, "count": count, "rate": rate, **rates})
        if random.random() < 0.15:
            repair, down = decades(random, slowest + 0.7, 0.7), decades(random, -3.5, -0.8)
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
    group = random.integers(0, pick(random, 1, 2, size), size)
    if size > 1 and random.random() < 0.2:
        group[random.integers(size)] = -1
    return [
        {"nodes": (np.flatnonzero(group == g) + 1).tolist(), "size": pick(random, 1, 1, 0.7, 0.5)}
        for g in np.unique(group[group >= 0])
    ]


def jackson_job(random, slowest=-3.0, heaviest=0.98):
    """The overflow of 1 to 4 exponential nodes, in the list form."""
    size = int(random.integers(1, 5))
    routing, arrivals = _routing(random, size)
    poisson, up, background = _background(random, arrivals, slowest)
    servers = np.array(
        [pick(random, 1, 1, 1, 2, 4, 12, 60 if size < 3 else 3) for _ in range(size)]
    )
    flows = np.linalg.solve(np.eye(size) - routing.T, arrivals)
    services = (flows / servers / up / _loads(random, size, heaviest)).round(5)
    network = {"arrival_rates": poisson.tolist(), "service_rates": services.tolist()}
    network |= {"servers": servers.tolist(), "routing": routing.tolist(), **background}
    if random.random() < 0.1:
        pace, swing = decades(random, slowest + 1, 0.5), random.uniform(0.2, 0.9)
        network["phases"] = [[0, pace], [pace, 0]]
        network["arrival_rates"] = np.outer([1 - swing, 1 + swing], poisson).round(4).tolist()
    job = {"network": network, "buffers": _buffers(random, size)}
    if random.random() < 0.15:
        job["start"] = {"queues": random.integers(0, 3, size).tolist()}
    return job


def law(random, rate):
    rate, kind = round(float(rate), 5), random.random()
    if kind < 0.55:
        return rate
    if kind < 0.7:
        return {"rate": rate, "erlang": int(random.integers(2, 4))}
    if kind < 0.93:
        return {"mean": round(1 / rate, 5), "scv": pick(random, 0.4, 0.7, 2, 4, 10)}
    start, rates = np.array([0.6, 0.4]), np.array([[-3, 1.5], [0.2, -0.7]])  # with a cycle
    rates *= rate * (start @ np.linalg.solve(-rates, np.ones(2)))
    return {"phase_type": {"start": start.tolist(), "rates": rates.round(5).tolist()}}


def named_job(random, slowest=-3.0, heaviest=0.98):
    """Any measure of 1 to 4 named nodes, with every key of a node."""
    size, measure = (
        int(random.integers(1, 5)),
        pick(random, *["overflow", "tail", "loss"] * 2, "abandonment"),
    )
    names, (routing, arrivals) = list("abcd"[:size]), _routing(random, size)
    poisson, up, background = _background(random, arrivals, slowest)
    flows, target = np.linalg.solve(np.eye(size) - routing.T, arrivals), int(random.integers(size))
    nodes = {}
    for i, (name, load) in enumerate(zip(names, _loads(random, size, heaviest), strict=True)):
        servers, node = pick(random, 1, 1, 1, 1, 2, 3, 10), {}
        if measure == "loss" and (i == target or random.random() < 0.3):
            node["capacity"] = "n"
        elif i != target and random.random() < 0.55:
            node["capacity"] = servers + int(random.integers(0, 12))
            load *= pick(random, 1, 1, 2)
        if "capacity" in node and i != target:
            node["when_full"] = pick(random, "lose", "lose", "block", "repeat")
        if random.random() < 0.15 or (measure == "abandonment" and i == target):
            node["abandon_rate"] = decades(random, -2, 0.3)
        rate = flows[i] / servers / up[i] / load
        if measure == "abandonment" and i == target:
            servers, rate = "n", rate / pick(random, 1, 3, 10)
        elif "capacity" not in node and random.random() < 0.07:
            servers = "inf"
        if poisson[i]:
            batch = {1: 0.6, int(random.integers(2, 6)): 0.4} if random.random() < 0.15 else {1: 1}
            mean = sum(jobs * chance for jobs, chance in batch.items())
            node["arrivals"] = law(random, poisson[i] / mean)
            node |= {"batch": {str(k): p for k, p in batch.items()}} if len(batch) > 1 else {}
        to = {other: float(p) for other, p in zip(names, routing[i], strict=True) if p}
        nodes[name] = node | {"service": law(random, rate), "servers": servers, "to": to}
    job, choice = {"network": {"nodes": nodes, **background}, "measure": measure}, random.random()
    if choice < (0.4 if measure in ("overflow", "tail") else 0.65):
        job["at"] = names[target]
    elif measure in ("overflow", "tail") and choice < 0.8:
        job |= {"buffers": _buffers(random, size), "full": pick(random, "any", "any", "all")}
    if measure == "overflow":
        ending = {"within": decades(random, 0.3, 3)}, {"until_empty": [pick(random, *names)]}, {}
        job |= pick(random, *ending)
        job |= {"start": {"queues": {pick(random, *names): 1}}} if random.random() < 0.3 else {}
    return job


def add_seldom(random, job, names=()):
    """One kind of event, at a rate from 1e-3 down to 1e-12, at one of some nodes or at any."""
    network, chance = job["network"], decades(random, -12, -3)
    name, slow = pick(random, *names or network["nodes"]), decades(random, -1.7, 0)
    node, kind = network["nodes"][name], pick(random, *SELDOM_KINDS)

    def now_and_then(usual, other):
        """An exponential time of the same mean, which is seldom of another rate."""
        mapping = usual if isinstance(usual, dict) else {"rate": usual}
        rate = mapping.get("rate") or 1 / mapping.get("mean", 1)
        return {"phase_type": {"start": [1 - chance, chance], "rates": [[-rate, 0], [0, -other]]}}

    if kind == "outage":
        network["breakdowns"].append({"node": name, "failure_rate": chance, "repair_rate": slow})
    elif kind == "surge":
        rates = {"rate": decades(random, 0, 1.2), "turn_on": chance, "turn_off": slow}
        network["sources"].append({"node": name, "count": pick(random, 1, 1, 3), **rates})
    elif kind == "stall":
        node["service"] = now_and_then(node["service"], slow / 2)
    elif kind == "batch" and "arrivals" in node:
        node["batch"] = {"1": 1 - chance, str(random.integers(4, 50)): chance}
    elif kind == "train" and "arrivals" in node:  # a phase that sends jobs fast, for a while
        rate = decades(random, 0.5, 1.3)
        network["sources"].append(
            {"node": name, "rate": rate, "turn_on": chance, "turn_off": rate / 8}
        )
        node["arrivals"] = now_and_then(node["arrivals"], slow)
    elif kind == "route" and "slow" not in network["nodes"] and name != "slow":
        node["to"] = {to: p * (1 - chance) for to, p in node["to"].items()} | {"slow": chance}
        rule = pick(random, "block", "repeat", "lose")
        network["nodes"]["slow"] = {"service": slow / 4, "capacity": 1, "when_full": rule, "to": {}}
    else:
        add_seldom(random, job, names)


SELDOM_KINDS = "outage", "outage", "surge", "stall", "batch", "train", "route"


def seldom_job(random):
    """A job of `named_job` with one, two or three kinds of seldom event."""
    job = named_job(random, slowest=-2.0, heaviest=0.9)
    for _ in range(pick(random, 1, 1, 1, 2, 2, 3)):
        add_seldom(random, job)
    return job


def delay_job(random):
    """The network of one of those jobs, with a question about a delay but without its time."""
    job = (seldom_job if random.random() < 0.3 else named_job)(random)
    nodes, size = job["network"]["nodes"], int(random.integers(2, 16))
    for node in nodes.values():
        node |= {key: size for key, value in node.items() if value == "n"}
    measure = pick(random, "waiting_time", "response_time", "response_time")
    job = {"network": job["network"], "measure": measure, "count_lost": random.random() < 0.2}
    if measure == "waiting_time" or random.random() < 0.3:
        job["at"] = pick(random, *nodes)
    return job


def behind_a_mesh(random, job):
    """The same answer from 10 to 20 nodes, or None if the job does not allow that.

    What leaves a Jackson network is a Poisson stream, so one can stand in for a node's arrivals.
    """
    nodes = job["network"]["nodes"]
    fed = [name for name, node in nodes.items() if isinstance(node.get("arrivals"), int | float)]
    fed = [name for name in fed if "batch" not in nodes[name]]
    fed = [name for name in fed if nodes[name].get("when_full", "lose") == "lose"]
    whole = job["measure"] in ("loss", "abandonment") or "at" in job or "buffers" in job
    if not fed or job["measure"] == "overflow" or not whole:
        return None
    size, entry = int(random.integers(10, 21)) - len(nodes), fed[0]
    routing = np.eye(size, k=1) * random.uniform(0.5, 0.7, size).round(2)
    for row, jump in enumerate(random.integers(-3, 5, size)):
        routing[row, np.clip(row + jump, 0, size - 1)] += 0.2
    rate = nodes[entry]["arrivals"]
    flows = np.linalg.solve(np.eye(size) - routing.T, rate * np.eye(size)[0])
    mesh = {}
    for i, (row, load) in enumerate(zip(routing, random.uniform(0.3, 0.75, size), strict=True)):
        to = {f"m{j}": float(p) for j, p in enumerate(row) if p} | {entry: float(1 - row.sum())}
        mesh[f"m{i}"] = {"service": float(flows[i] / load), "to": to}
    mesh["m0"]["arrivals"] = rate
    rest = {key: value for key, value in nodes[entry].items() if key != "arrivals"}
    return job | {"network": job["network"] | {"nodes": nodes | {entry: rest} | mesh}}


def with_a_long_outage(random, job):
    """It lasts from 100 to a million services, and takes up a small share of the time."""
    network = job["network"]
    name = pick(random, *(name for name, node in network["nodes"].items() if "service" in node))
    own = network["nodes"][name]["service"]
    rate = own.get("rate") or 1 / own.get("mean", 1) if isinstance(own, dict) else own
    repair = rate * decades(random, -6, -2)
    outage = {
        "node": name,
        "repair_rate": repair,
        "failure_rate": repair * decades(random, -12, -3),
    }
    return job | {"network": network | {"breakdowns": [*network.get("breakdowns", []), outage]}}
