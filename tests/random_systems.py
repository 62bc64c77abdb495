"""Small random jobs that draw every key, at levels that are not rare.

The product refuses some of them, such as unstable ones. `judge.py` reads these forms of the keys.
"""

import random


def _law(draw, rate, true):
    rate, mean = round(rate, 2), round(1 / rate, 2)
    laws = [rate] * 5 + [{"rate": rate, "erlang": 2}, {"rate": rate, "scv": 3}]
    if draw.random() < true:
        laws = [{"deterministic": mean}] * 2 + [
            {"uniform": [mean / 2, 1.5 * mean]},
            {"empirical": [mean / 2, mean / 2, 2 * mean]},
            {"lognormal": {"mean": mean, "scv": 0.8}},
        ]
    return draw.choice(laws)


def _routes(draw, names, most=0.8):
    chosen = draw.sample(names, draw.randint(1, min(2, len(names))))
    return {name: round(draw.uniform(0.3, 1) * most / len(chosen), 2) for name in chosen}


def _to(draw, name, names):
    later = names[names.index(name) + 1 :]
    forms = [{}, _routes(draw, names, 0.6), {name: 0.4}, *([{later[0]: 1}] * 3 if later else ())]
    if len(later) > 1:
        forms += [{"shortest": later}, {"round_robin": later}, {"shortest": later, "sample": 2}]
    return draw.choice(forms)


def _node(draw, name, names, kinds, true):
    servers = draw.choice([1, 1, 1, 2, 2, 3, 12, "inf"])
    rate = draw.uniform(1.2, 3) * 1.25 / (4 if servers == "inf" else servers)
    node = {"service": _law(draw, rate, true * (servers in (1, 2))), "servers": servers}
    if servers in (12, "inf"):
        node["service"] = round(rate, 3)
    if to := _to(draw, name, names):
        node["to"] = to
    if servers != "inf" and draw.random() < (0.2 if servers == 12 else 0.7):
        node["capacity"] = servers + draw.randint(0, 3)
        others = [other for other in names if other != name]
        rules = [
            "lose",
            "lose",
            "block",
            "repeat",
            *([{"to": _routes(draw, others)}] if others else ()),
        ]
        node["when_full"] = draw.choice(rules)
    rules = ["priority", "priority", "preemptive", "sharing", "fifo"] if kinds else ["fifo"] * 5
    node["discipline"] = draw.choice([*rules, "sharing"])
    if node["discipline"] != "sharing" and draw.random() < 0.35:
        node["abandon_rate"] = round(draw.uniform(0.2, 2), 2)
        node |= {"abandon_to": _routes(draw, names)} if draw.random() < 0.4 else {}
    for kind in kinds:
        own = node.setdefault("classes", {})[kind] = {}
        if draw.random() < 0.3:
            own["service"] = _law(draw, rate * draw.uniform(0.8, 2), 0)
        if "capacity" in node and draw.random() < 0.4:
            own["capacity"] = draw.randint(servers, node["capacity"])
        if draw.random() < 0.2 and (to := _to(draw, name, names)):
            own["to"] = to
    return node


def _network(draw, true):
    names = list("abcd"[: draw.choice([1, 1, 2, 2, 2, 3, 3, 4])])
    kinds = ["x", "y"] if len(names) < 3 and draw.random() < 0.45 else []
    nodes = {name: _node(draw, name, names, kinds, true) for name in names}
    network = {"nodes": nodes} | ({"classes": kinds} if kinds else {})
    if len(names) > 2 and draw.random() < 0.5:
        nodes["a"] = {"to": _to(draw, "a", names) or {"b": 0.5, "c": 0.5}}
    served = [name for name in names if "service" in nodes[name]]
    if not kinds and len(names) > 1 and served == names and draw.random() < 0.15:
        nodes["a"]["population"] = draw.randint(2, 5)
        for name, following in zip(names, [*names[1:], "a"], strict=True):
            nodes[name]["to"] = {following: 1}
            nodes[name].pop("abandon_rate", None), nodes[name].pop("abandon_to", None)
    else:
        for own in nodes["a"]["classes"].values() if kinds else [nodes["a"]]:
            own["arrivals"] = _law(draw, draw.uniform(0.6, 1.1) / max(len(kinds), 1), true / 2)
            own |= {"batch": {1: 0.8, 3: 0.2}} if draw.random() < 0.15 else {}
        if draw.random() < 0.2:
            source = {"node": draw.choice(names), "count": draw.randint(1, 2), "rate": 0.7}
            source |= {"turn_on": 0.2, "turn_off": 0.6} | ({"class": "y"} if kinds else {})
            network["sources"] = [source]
    if draw.random() < 0.3:
        up, down = draw.choice([(8, 1), (30, 3)])
        network["breakdowns"] = [{"node": draw.choice(served), "mean_up": up, "mean_down": down}]
    if len(served) > 1 and draw.random() < 0.15:
        network["shared"] = [{"nodes": served[-2:], "capacity": draw.randint(3, 6)}]
    return network, served, kinds


def random_system(seed, true=0.15):
    """`true` is the chance that a law is not phase-type."""
    draw = random.Random(seed)
    network, served, kinds = _network(draw, true)
    measures = ["overflow", "tail", "loss", "abandonment", *["waiting_time", "response_time"] * 2]
    job = {"network": network, "measure": (measure := draw.choice(measures))}
    if measure in ("overflow", "tail"):
        sets = draw.choice([[served], [served[-1:]], [[name] for name in served[:2]]])
        job["buffers"] = [{"nodes": own, "size": draw.randint(2, 5)} for own in sets]
        job["full"] = draw.choice(["any", "all"])
        if measure == "overflow":
            ends = [{}, {"within": 6}, {"until_empty": served[:1]}]
            job |= draw.choice(ends) | draw.choice([{}, {"start": {"queues": {served[0]: 1}}}])
        return job
    if measure == "waiting_time" or draw.random() < 0.5:
        job["at"] = draw.choice(served)
    if kinds and draw.random() < 0.5:
        job["class"] = draw.choice(kinds)
    if measure.endswith("_time") and draw.random() < 0.75:
        job["longer_than"] = draw.choice([0, 0.5, 1.3] if measure[0] == "w" else [0.7, 1.5, 3])
        job["count_lost"] = draw.random() < 0.3
    return job
