"""The speed of the kernels: python benchmarks/speed.py [SECTION...]

Each ratio comes from turns taken side by side, and is that of the fastest turns. Each row gives
z, the estimate's distance from the exact value in standard errors, and fails past 4.
"""

import json
import math
import sys
import tempfile
import time

import numpy as np
from baseline import paper_loop, twin_loop
from common import JOBS, TABLE_7_EXACT, child, point_of, print_machine, show, table
from limit import limit_seconds

import dynis_ray as dynis
from dynis_ray.stats.tally import Tally

TURNS = 15


class Timed:
    """A kernel or a plain loop. It keeps the sum of its turns, and the best time."""

    def __init__(self, point, loop=None, seconds=0.15):
        self.point, self.loop, self.generator = point, loop, np.random.default_rng(1)
        self.tally, self.count, self.each = Tally(), 256, math.inf
        self.turn()  # compiles
        self.each = math.inf
        self.turn()
        self.count, self.each = max(256, int(seconds / self.each)), math.inf

    def turn(self):
        if self.loop:
            began = time.thread_time()
            total, squares, steps = self.loop(self.point, self.count, self.generator)
            tally = Tally(self.count, 1, steps, time.thread_time() - began, 0, total, squares)
        else:
            tally = self.point.sampler.run(self.tally.replications, self.count)
        self.tally, self.each = self.tally + tally, min(self.each, tally.cpu_seconds / self.count)

    @property
    def step(self):
        return self.each * self.tally.replications / self.tally.steps

    def z(self, log10_exact, variance=None, other_error=0.0):
        """A heavy tail hides from a short run, so give the true variance where it is known."""
        error = math.sqrt((variance or self.tally.relative_variance) / self.tally.replications)
        z = (10 ** (self.tally.log10_mean - log10_exact) - 1) / math.hypot(error, other_error)
        assert abs(z) < 4, (self.point.job.name, self.loop, z)
        return f"{z:+.1f}"


def race(*timed, turns=TURNS):
    for _ in range(turns):
        for each in timed:
            each.turn()
    return timed


def nanoseconds(seconds):
    return f"{seconds * 1e9:,.{1 if seconds < 1e-7 else 0}f}"


def papers_scheme():
    rows, long_run = [], Timed(point_of(table(7, n=30)))
    long_run.count = 20_000_000
    long_run.turn()
    for number, n, target in ((2, 50, 20), (6, 30, 35), (7, 30, 80)):
        point = point_of(table(number, n=n))
        kernel, plain = race(Timed(point), Timed(point, paper_loop))
        if number == 7:
            exact, variance = math.log10(TABLE_7_EXACT[n]), long_run.tally.relative_variance
        else:
            exact, variance = dynis.solve_job(point.job)[0].log10_exact, point.exact_variance
        rows.append(
            {
                "case": f"Table {number}, n={n}",
                "baseline ns": nanoseconds(plain.each),
                "kernel ns": nanoseconds(kernel.each),
                "ratio": f"{plain.each / kernel.each:.1f}",
                "target": str(target),
                "z": kernel.z(exact, variance),
                "baseline z": plain.z(exact, variance),
            }
        )
    show("1. The paper's scheme: CPU time of a replication", rows)

    rows = [{"method": "the paper's, in the baseline", "rel. variance": f"{variance:,.0f}"}]
    rows[0] |= {"ns": nanoseconds(plain.each), "z": long_run.z(exact)}
    for method, target in (("subsolution", 5_000), ("auto", 1_500_000)):
        ours = Timed(point_of(table(7, n=30, epsilon=None, method=method)))
        plain.each = math.inf
        race(ours, plain)
        gain = variance * plain.each / (ours.tally.relative_variance * ours.each)
        row = {"method": method, "rel. variance": f"{ours.tally.relative_variance:.3g}"}
        row |= {"ns": nanoseconds(ours.each), "z": ours.z(exact)}
        rows.append(row | {"times less CPU": f"{gain:,.0f}", "target": f"{target:,}"})
    show("2. Table 7, n=30: CPU time to a given precision", rows)


def twins():
    rows = []
    for name, n in (
        ("meshed", 50),
        ("bursty-six-nodes", 20),
        ("bursty-tandem", 60),
        ("breakdowns", 80),
    ):
        point = point_of(JOBS / f"{name}.yaml", n=n)
        kernel, plain = race(Timed(point), Timed(point, twin_loop), turns=8)
        if name == "meshed":  # it has no exact value, so reversal stands in
            truth = dynis.run(point.job, cross_check=False, rel_error=0.003, backend="threads")[0]
            exact, error = truth.log10_estimate, truth.rel_error
        else:
            exact, error = dynis.solve_job(point.job)[0].log10_exact, 0.0
        variance = point.exact_variance or kernel.tally.relative_variance
        rows.append(
            {
                "job": f"{name}, n={n}",
                "pieces": str(len(point.sampler.tables.slope)),
                "twin ns/step": nanoseconds(plain.step),
                "kernel ns/step": nanoseconds(kernel.step),
                "ratio": f"{plain.each / kernel.each:.1f}",
                "target": "10",
                "z": kernel.z(exact, variance, error),
                "twin z": plain.z(exact, variance, error),
            }
        )
    show("3. Tuned subsolutions against their plain compiled twins", rows)


def growth():
    rows = []
    for nodes, n in (
        (2, 20),
        (2, 200),
        (2, 2000),
        (4, 200),
        (9, 200),
        (25, 200),
        (50, 200),
        (100, 200),
    ):
        job = {"network": {"arrival_rates": 1, "service_rates": [5] * nodes}, "n": n}
        exact = dynis.check(job, method="static")[0].log10_tandem_approximation
        for method in ("reversal", "subsolution")[: 2 if nodes < 10 else 1]:
            point = point_of(job, method=method)
            (timed,) = race(Timed(point), turns=5)
            rows.append(
                {
                    "nodes": str(nodes),
                    "n": str(n),
                    "method": method,
                    "steps": f"{timed.each / timed.step:,.0f}",
                    "ns/step": nanoseconds(timed.step),
                    "limit": nanoseconds(limit_seconds(point.sampler.tables)),
                    "rel. variance": f"{timed.tally.relative_variance:.2g}",
                    "z": timed.z(exact),
                }
            )
    rows.sort(key=lambda row: row["method"])
    show("4. Tandems at load 0.2, against the tandem formula. limit.py defines the limit", rows)


def start_up():
    flags = "-m", "dynis_ray", "run", "--arrival", 0.1, "--service", "0.45,0.45", "-n", 50, "--json"
    libraries = (
        "import numba, numpy, pyarrow.parquet, pydantic, scipy.special, typer, rich.progress"
    )
    libraries += "; pyarrow.array([0])"  # which imports pandas, if that is installed
    with tempfile.TemporaryDirectory() as scratch:

        def seconds(*arguments, turns=1):
            outs = [
                ("--out", tempfile.mkdtemp(dir=scratch)) if "run" in arguments else ()
                for _ in range(turns)
            ]
            return f"{min(child(*arguments, *out, NUMBA_CACHE_DIR=scratch)[1] for out in outs):.2f}"

        timings = {
            "first run, reversal": seconds(*flags),
            "first run, tuned subsolution": seconds(*flags, "--method", "subsolution"),
            "a small run": seconds(*flags, turns=5),
            "importing its libraries": seconds("-c", libraries, turns=5),
            "dynis --help": seconds("-m", "dynis_ray", "--help", turns=5),
        }
    show("5. Start-up", [{"what": what, "seconds": value} for what, value in timings.items()])


def one_target():
    """Run in a child, for `targets`."""
    found = []
    for keys in ({}, {"epsilon": None}, {"epsilon": None, "method": "auto"}):
        sampler = point_of(table(7, n=20, **keys)).sampler
        tallies = [sampler.run(turn * 50_000, 50_000) for turn in range(8)]
        whole, best = sum(tallies, Tally()), min(t.cpu_seconds / t.steps for t in tallies)
        z = (10**whole.log10_mean / TABLE_7_EXACT[20] - 1) / whole.rel_error
        found.append((best, z, whole.total.hex() + whole.squares.hex()))
    print(json.dumps(found))


def targets():
    from llvmlite import binding

    settings = {"this CPU": {}, "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}}
    if binding.get_host_cpu_features().get("avx2"):
        settings["AVX2 alone"] = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+avx2"}
    rows, bits = [], set()
    for name, environment in settings.items():
        seconds, zs, sums = zip(
            *json.loads(child(__file__, "one_target", **environment)[0]), strict=True
        )
        bits.add(sums)
        assert len(bits) == 1 and max(map(abs, zs)) < 4, (name, zs)
        cells = zip(("the paper's", "tuned", "reversal"), map(nanoseconds, seconds), strict=True)
        rows.append({"target": name, **dict(cells), "z": " ".join(f"{z:+.1f}" for z in zs)})
    show("6. Table 7, n=20: ns/step by instruction set. The sums have the same bits", rows)


if __name__ == "__main__":
    if sys.argv[1:] != ["one_target"]:
        print_machine()
    for section in sys.argv[1:] or ["papers_scheme", "twins", "growth", "start_up", "targets"]:
        globals()[section]()
