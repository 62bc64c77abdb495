"""The sections of speed.py about the guided method, and about plain simulation of named nodes."""

import json
import math
import sys
import tempfile
import time
from pathlib import Path

import ciw
import numpy as np
from common import JOBS, checked, child, model, point_of, show, timed
from guided_twin import replicate

import dynis_ray as dynis
from dynis_ray.engine.pilots import Pilots
from dynis_ray.markov.view import events_of
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.stats.tally import Tally
from dynis_ray.survey.survey import survey
from dynis_ray.survey.tables import known_offered


def sample(sampler, seconds, tally=Tally()):  # noqa: B008
    """Add shards of a usual size for about so long."""
    until, count = tally.cpu_seconds + seconds, sampler.tables.sizes.first_shard
    while tally.cpu_seconds < until:
        more = sampler.run(tally.replications, count)
        tally, count = tally + more, count * (2 if more.cpu_seconds < seconds / 8 else 1)
    return tally


def guided_steps(turns=5):
    rows, generator = [], np.random.default_rng(1)
    for name in ("on/off sources into two", "15 phase-type", "16 bursty ports"):
        case = model(name)
        point = point_of(case["job"], method="guided", rel_error=0.03)
        (share,), (sampling,) = map(Stratum.of, point.problem.shares), point.plan.parts
        count = math.ceil(0.05 / point.sampler.tables.cost)
        replicate(share, sampling, 1, generator, most_steps=10)  # compiles
        ours, values, kernel, twin = Tally(), [], math.inf, math.inf
        for _ in range(turns):
            before, ours = ours, sample(point.sampler, 1.0, ours)
            each = (ours.cpu_seconds - before.cpu_seconds) / (ours.steps - before.steps)
            began = time.thread_time()
            more, steps = replicate(share, sampling, count, generator)
            kernel, twin = min(kernel, each), min(twin, (time.thread_time() - began) / steps)
            values += list(more)
        offered = known_offered(events_of(share)) or survey(share, Pilots()).offered
        truth, error = 10 ** case["log10_exact"], math.sqrt(ours.relative_variance / len(values))
        rows.append(
            {
                "case": case["name"],
                "twin ns": f"{1e9 * twin:.0f}",
                "kernel ns": f"{1e9 * kernel:.1f}",
                "ratio": f"{twin / kernel:.1f}",
                "target": "8",
                "z": checked((10**ours.log10_mean / truth - 1) / ours.rel_error),
                "twin z": checked((np.mean(values) / offered / truth - 1) / error),
            }
        )
    show("7. A guided step against its plain twin", rows)


def crude_against_ciw(turns=5):
    """An event is an arrival or the end of a service. All times are exponential."""
    nodes = {
        "a": {"arrivals": 1, "service": 1.4, "capacity": 8, "to": "b"},
        "b": {"service": 0.7, "servers": 2, "capacity": 6, "when_full": "block", "to": "c"},
        "c": {"service": 1.5, "capacity": 4, "when_full": "block"},
    }
    theirs = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1), None, None],
        service_distributions=[ciw.dists.Exponential(rate) for rate in (1.4, 0.7, 1.5)],
        number_of_servers=[1, 2, 1],
        queue_capacities=[7, 4, 3],
        routing=np.eye(3, k=1).tolist(),
    )
    job = {"network": {"nodes": nodes}, "measure": "loss"}
    sampler, tally, rates, losses = point_of(job, method="crude").sampler, Tally(), [], []
    for turn in range(turns):
        before, tally = tally, sample(sampler, 0.5, tally)
        ciw.seed(turn)
        simulation, began = ciw.Simulation(theirs), time.thread_time()
        simulation.simulate_until_max_time(10_000)
        seconds, records = time.thread_time() - began, simulation.get_all_records()
        arrivals = simulation.nodes[0].number_of_individuals
        losses.append(sum(record.record_type == "rejection" for record in records) / arrivals)
        events = arrivals + sum(record.record_type == "service" for record in records)
        ours = (tally.steps - before.steps) / (tally.cpu_seconds - before.cpu_seconds)
        rates.append((ours, events / seconds))
    (ours, in_ciw), exact = np.max(rates, axis=0), dynis.solve_job(job)[0].exact
    row = {"Ciw": f"{in_ciw:,.0f}", "crude": f"{ours:,.0f}", "ratio": f"{ours / in_ciw:,.0f}"}
    row |= {"target": "300", "z": checked((10**tally.log10_mean / exact - 1) / tally.rel_error)}
    row["Ciw's loss over the exact one"] = f"{np.mean(losses) / exact:.2f}"
    show("8. Events a second on three nodes that block", [row])


def guided_depth():
    rows, job = [], model("on/off sources into two")["job"]
    known = [(n, dynis.solve_job(job, n=n)[0].log10_exact) for n in (job["n"], 2 * job["n"])]
    for depth in (-10, -20, -40):
        (near, high), (far, low) = known
        n = round(near + (depth - high) / (low - high) * (far - near))
        exact, began = dynis.solve_job(job, n=n)[0].log10_exact, time.process_time()
        (row,) = dynis.run(job, n=n, method="guided", seed=1, backend="threads", workers=1)
        seconds, z = time.process_time() - began, (1 - 10 ** (exact - row.log10_estimate))
        rows.append({"n": str(n), "p": f"{10**exact:.0e}", "CPU s to 1%": f"{seconds:.1f}"})
        rows[-1]["z"] = checked(z / row.rel_error)
    show("9. On/off sources into two nodes, tuning included. The target is 20-fold", rows)


def fan_in(size):
    """Loss at a hub with Erlang service, which so many other such nodes feed in lines of two."""
    hub = {"service": {"rate": 2, "erlang": 2}, "capacity": 30}
    rate, nodes = 1 / (size // 2), {"hub": hub}
    for index in range(size - 1):
        node = {"service": {"rate": 3 * rate * (1 + index % 7 / 10), "erlang": 2}}
        first = index % 2 == 0 and index < size - 2
        node |= {"arrivals": rate, "to": f"n{index + 1}"} if first else {"to": "hub"}
        nodes[f"n{index}"] = node | ({"arrivals": rate / 10} if index == size - 2 else {})
    return {"network": {"nodes": nodes}, "measure": "loss", "method": "guided", "rel_error": 0.1}


def _one_size(size):
    """Whole runs in a child, whose peak memory includes the tuning."""
    keys, runs = {"backend": "threads", "workers": 1, "max_seconds": 100}, []
    dynis.run(model("on/off sources into two")["job"], **keys, method="guided")  # loads the kernels
    for seed in (1, 2, 3):
        (row,), seconds = timed(dynis.run, fan_in(int(size)), **keys, seed=seed)
        cells = {"nodes": size, "s": f"{seconds:.1f}"}
        cells["ns/step"] = f"{1e9 * row.cpu_seconds / row.steps:.0f}"
        cells["estimate"] = f"{row.estimate:.2e} ± {row.rel_error:.1%}"
        runs.append(cells | {"warned": "yes" if row.warnings else "no"})
    print(json.dumps(runs))


def guided_size():
    rows = []
    for size in (15, 150):
        printed, _, _, megabytes = child(__file__, size)
        rows += [run | {"MB": f"{megabytes:.0f}"} for run in json.loads(printed)]
    show("10. Lines of two nodes into one hub. The targets are 30 s, 3-fold and 500 MB", rows)


def balanced_size():
    rows = []
    for size in (10, 100):
        app = {"count": size, "service": 1, "capacity": 3}
        nodes = {"in": {"arrivals": 0.6 * size, "to": {"shortest": "app"}}, "app": app}
        job = {"network": {"nodes": nodes}, "measure": "loss", "rel_error": 0.1}
        row = {"servers": str(size)}
        for method in ("crude", "guided"):
            sampler = point_of(job, method=method).sampler
            tally = sample(sampler, 3)
            row[f"{method}, ns/step"] = f"{1e9 * tally.cpu_seconds / tally.steps:.0f}"
        rows.append(row)
    show("10. Servers behind `shortest`. The target is 15-fold", rows)


def guided_compiling():
    """A run that finds its code in the cache writes no file there."""
    short = "--method", "guided", "--replications", 64, "--rel-error", 0.5, "--backend", "threads"
    jobs = {"15 nodes": [JOBS / "fifteen-nodes.yaml", "-n", 12]}
    jobs |= {"the same again": jobs["15 nodes"], "another n": [*jobs["15 nodes"][:2], 14]}
    jobs["another network"] = ["--arrival", 1, "--service", "2,3", "-n", 30]
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for name, job in jobs.items():
            before, out = set(Path(cache).rglob("*.nbc")), tempfile.mkdtemp(dir=cache)
            line = "-m", "dynis_ray", "run", *job, *short, "--seed", 1, "--out", out
            seconds, new = child(*line, NUMBA_CACHE_DIR=cache)[1], set(Path(cache).rglob("*.nbc"))
            rows.append(
                {"run": name, "seconds": f"{seconds:.1f}", "compiled": str(len(new - before))}
            )
    show("11. Short guided runs from an empty cache. The target is 15 s of compiling", rows)


SECTIONS = guided_steps, crude_against_ciw, guided_depth, guided_size
SECTIONS += balanced_size, guided_compiling

if __name__ == "__main__":
    _one_size(sys.argv[1])
