"""The speed of the kernels: python benchmarks/speed.py [SECTION...]

Each ratio comes from turns taken side by side, and is that of the fastest turns. Each row gives
z, the estimate's distance from the exact value in standard errors, and fails past 4.
"""

import json
import math
import subprocess
import sys
import tempfile
import time
from itertools import product

import guided_speed
import numpy as np
from baseline import paper_loop, twin_loop
from common import JOBS, TABLE_7_EXACT, checked, child, point_of, print_machine, show, table
from limit import limit_seconds
from llvmlite import binding

import dynis_ray as dynis
from dynis_ray.stats.tally import Tally

TURNS = 15
AVX2_ALONE = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+avx2"}
HAS_AVX2 = binding.get_host_cpu_features().get("avx2")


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
        return checked(z)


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
            exact, variance = dynis.solve_job(point.job)[0].log10_exact, point.plan.exact_variance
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
        variance = point.plan.exact_variance or kernel.tally.relative_variance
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
    flags = "run", "--arrival", 0.1, "--service", "0.45,0.45", "-n", 50, "--seed", 1, "--json"
    exact = dynis.solve_job(table(2, n=50))[0].exact
    libraries = (
        "import numba, numpy, pyarrow.parquet, pydantic, scipy.special, typer, rich.progress"
        "; pyarrow.array([0])"  # which imports pandas, if that is installed
    )
    collector = "import atexit, gc; gc.set_threshold(100_000); atexit.register(gc.freeze); "
    with tempfile.TemporaryDirectory() as scratch:
        caches = {"NUMBA_CACHE_DIR": scratch, "PYTHONDONTWRITEBYTECODE": ""}

        def python(*arguments):
            seconds = min(child(*arguments, **caches)[1] for _ in range(5))
            return {"seconds": f"{seconds:.2f}"}

        def run(*more, turns=1):
            outs = [("--out", tempfile.mkdtemp(dir=scratch)) for _ in range(turns)]
            runs = [child("-m", "dynis_ray", *flags, *more, *out, **caches) for out in outs]
            (row,) = json.loads(runs[0][0])
            z = checked((row["estimate"] - exact) / row["std_error"])
            return {"seconds": f"{min(each[1] for each in runs):.2f}", "z": z}

        timings = {
            "first run, reversal": run(),
            "first run, tuned subsolution": run("--method", "subsolution"),
            "a small run": run(turns=5),
            "importing its libraries": python("-c", libraries),
            "the same, with dynis's garbage collection": python("-c", collector + libraries),
            "dynis --help": python("-m", "dynis_ray", "--help"),
        }
    show("5. Start-up", [{"what": what, **cells} for what, cells in timings.items()])
    line = [sys.executable, "-X", "importtime", "-m", "dynis_ray", "--help"]
    imported = set(subprocess.run(line, capture_output=True, text=True).stderr.split())
    assert imported & {"typer", "ray", "numba"} == {"typer"}
    print("dynis --help imports neither Ray nor numba")


def backends():
    job, rows, bits = table(7, n=20, epsilon=None, replications=500_000, seed=1), [], set()
    for backend, workers in product(("threads", "ray"), (1, 2)):
        found = dynis.run(job, cross_check=True, backend=backend, workers=workers)
        bits.add(tuple((row.estimate, row.std_error, row.steps) for row in found))
        assert len(bits) == 1, (backend, workers)
        zs = (checked((row.estimate - TABLE_7_EXACT[20]) / row.std_error) for row in found)
        cells = {row.method: row.estimate.hex() for row in found}
        rows.append({"backend": backend, "workers": str(workers), **cells, "z": " ".join(zs)})
    show("6. Table 7, n=20: the estimates' bits", rows)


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
    settings = {"this CPU": {}, "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}}
    if HAS_AVX2:
        settings["AVX2 alone"] = AVX2_ALONE
    rows, bits = [], set()
    for name, environment in settings.items():
        seconds, zs, sums = zip(
            *json.loads(child(__file__, "one_target", **environment)[0]), strict=True
        )
        bits.add(sums)
        assert len(bits) == 1, name
        cells = zip(("the paper's", "tuned", "reversal"), map(nanoseconds, seconds), strict=True)
        rows.append({"target": name, **dict(cells), "z": " ".join(map(checked, zs))})
    show("6. Table 7, n=20: ns/step by instruction set. The sums have the same bits", rows)


def with_avx2_alone():
    if HAS_AVX2:
        print("\nSections 1 to 3 again, with kernels and plain loops compiled for AVX2 alone")
        print(child(__file__, "papers_scheme", "twins", **AVX2_ALONE)[0])


SECTIONS = print_machine, papers_scheme, twins, growth, start_up, backends, targets, with_avx2_alone
SECTIONS += guided_speed.SECTIONS

if __name__ == "__main__":
    by_name = {section.__name__: section for section in (*SECTIONS, one_target)}
    for section in [by_name[name] for name in sys.argv[1:]] or SECTIONS:
        section()
