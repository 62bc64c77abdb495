"""Random jobs with costs, and the search that tries every value."""

import itertools
import math
import random

import dynis_ray as dynis


def costed_job(seed):
    """A job that can be solved, and its target."""
    draw = random.Random(seed)
    first = {"arrivals": round(draw.uniform(1, 3), 1), "service": 1, "servers": "x", "to": "b"}
    second = {"service": round(draw.uniform(0.8, 2), 1), "servers": "y"}
    job, kind = {"measure": "loss"}, seed % 5
    if kind == 0:
        first["capacity"], second["capacity"] = "x", "z"
    elif kind == 1:
        first["capacity"], second["capacity"] = "z", "y"
    elif kind == 2:
        job = {"measure": "response_time", "count_lost": False}
    elif kind == 3:
        first |= {"abandon_rate": 0.5, "capacity": "z", "when_full": {"to": {"b": 1}}, "to": {}}
        second["capacity"] = "y"
    else:
        first["capacity"], second["capacity"], job["at"] = "x", "z", "b"
    names = "xy" if kind == 2 else "xyz"
    job |= {"network": {"nodes": {"a": first, "b": second}}, "method": "exact"}
    job["parameters"] = {name: draw.randint(3, 9) + 8 * (name == "z") for name in names}
    job["costs"] = {name: draw.choice([2, 3] if name == "z" else [3, 4, 5, 8]) for name in names}
    least = 1 + 1 / second["service"]
    return job, least * draw.uniform(1.005, 1.1) if kind == 2 else 10 ** -draw.uniform(1.3, 2.3)


def exhaustively(job, target, most):
    """The least cost, and the solves that it took. The cheapest values are tried first."""
    costs, solves = job["costs"], 0
    every = itertools.product(*(range(1, int(most / cost) + 1) for cost in costs.values()))
    priced = ((sum(map(math.prod, zip(own, costs.values(), strict=True))), own) for own in every)
    for cost, values in sorted(own for own in priced if own[0] <= most):
        try:
            (row,) = dynis.solve_job(job, parameters=dict(zip(costs, values, strict=True)))
        except dynis.JobError:
            continue
        solves += 1
        if row.exact <= target:
            return cost, solves
    return None, solves
