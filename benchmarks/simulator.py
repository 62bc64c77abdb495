"""The simulator that keeps every job: python benchmarks/simulator.py [SECTION...]

The section `speed` needs the extra `benchmark`.
"""

import math
import sys
import tempfile

import cimba
from common import child, point_of, print_machine, show, timed

TURNS, JOBS = 5, 2_000_000
LOGNORMAL = {"lognormal": {"mean": 1, "scv": 1}}
LINE = {f"n{k}": {"service": 1, "to": f"n{k + 1}"} for k in range(100)}
NETWORKS = {
    "M/M/1": {"a": {"arrivals": 0.8, "service": 1}},
    "16 lognormal servers": {"a": {"arrivals": 12.8, "service": LOGNORMAL, "servers": 16}},
    "1,000 servers": {"a": {"arrivals": 900, "service": LOGNORMAL, "servers": 1000}},
    "100 nodes in a line": LINE | {"n0": LINE["n0"] | {"arrivals": 0.8}, "n99": {"service": 1}},
}


class OneServer(cimba.Model):
    """It keeps each job's time of arrival, and adds up the stays."""

    gap: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1 / 0.8)
    service: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1)
    line: cimba.Store[float]
    stays: cimba.Output[float]

    @cimba.process
    def arrivals(self):
        while True:
            cimba.hold(self.gap.next())
            self.line.put(cimba.now())

    @cimba.process
    def server(self):
        while True:
            arrived = self.line.get()
            cimba.hold(self.service.next())
            self.stays += cimba.now() - arrived


class Pool(OneServer):
    gap: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1 / 12.8)
    service: cimba.Input[float] = cimba.inputs.dist.lognormal(
        mean=-math.log(2) / 2, sigma=math.log(2) ** 0.5
    )

    @cimba.process(copies=16)
    def server(self):
        while True:
            arrived = self.line.get()
            cimba.hold(self.service.next())
            self.stays += cimba.now() - arrived


def _ours(nodes):
    """A function that simulates so many jobs, for their mean stay."""
    job = {"network": {"nodes": nodes}, "measure": "response_time"}
    point = point_of(job, method="crude")
    tally = point.sampler.run(0, 1)
    return lambda jobs: point.sampler.run(1, math.ceil(2 * jobs / tally.steps))


def _theirs(model, rate):
    window = cimba.Window(warmup=0, duration=JOBS / rate)
    return lambda: cimba.Experiment(model(), replications=1, window=window, seed=1).run(workers=1)


def speed():
    """The sides take turns, and each counts its fastest. A job is two events at one node."""
    ours = {name: _ours(nodes) for name, nodes in NETWORKS.items()}
    theirs = {"M/M/1": _theirs(OneServer, 0.8), "16 lognormal servers": _theirs(Pool, 12.8)}
    event, other = dict.fromkeys(ours, math.inf), dict.fromkeys(theirs, math.inf)
    for _ in range(TURNS):
        for name, run in ours.items():
            tally, seconds = timed(run, JOBS)
            event[name] = min(event[name], 1e9 * seconds / tally.steps)
        for name, run in theirs.items():
            other[name] = min(other[name], 1e9 * timed(run)[1] / (2 * JOBS))
    rows = [
        {"network": name, "ns an event": f"{own:.0f}", "over M/M/1": f"{own / event['M/M/1']:.1f}"}
        | {"cimba": f"{other.get(name, math.nan):.0f}"}
        | {"times as fast": f"{other.get(name, math.nan) / own:.1f}"}
        for name, own in event.items()
    ]
    show("Plain simulation", rows)


_ASK = """
import dynis_ray as dynis
nodes = {"a": {"arrivals": 1000, "service": {"deterministic": 1}}}
keys = {"method": "crude", "replications": 1, "backend": "threads", "workers": 1}
assert dynis.estimate({"nodes": nodes}, n=%d, within=1e4, **keys).hits
"""


def resources():
    """Against a run that is compiled already, and holds few jobs."""
    with tempfile.TemporaryDirectory() as cache:
        first, small, large = (
            child("-c", _ASK % n, NUMBA_CACHE_DIR=cache) for n in (100, 100, 10**6)
        )
    print(f"Compiling takes {first[2] - small[2]:.1f} CPU seconds.")
    print(f"A million waiting jobs take {large[3] - small[3]:.0f} MB.")


if __name__ == "__main__":
    print_machine()
    for section in sys.argv[1:] or ["speed", "resources"]:
        globals()[section]()
