"""How often 95% intervals hold the exact value.

    python benchmarks/coverage_of_intervals.py [jackson|guided|delays [SEEDS]]

Each run stops at a precision, so the stopping rule is part of what is measured. That is 1% for the
Jackson networks and 3% for `guided`. A true coverage of 95% shows as 93.6% to 96.4% nineteen times
in twenty with 1,000 seeds, and as 92% to 98% with 200.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor

from common import DELAYS, JOBS, TABLE_7_EXACT, model, print_machine, show, table

import dynis_ray as dynis
from dynis_ray.api.running import run_job
from dynis_ray.engine.pilots import Memo
from dynis_ray.jackson.view import jackson_of
from dynis_ray.job.options import Options
from dynis_ray.job.reading import read_job

THREE_NODES = {
    "arrival_rates": [1.1, 0.4, 0],
    "service_rates": [2.94, 1.67, 1.43],
    "routing": [[0, 0, 0.45], [0, 0, 0.1], [0.2, 0.4, 0]],
    "servers": [2, 2, 1],
}
CASES = {
    "two nodes": table(2, n=50),
    "a buffer each": table(5, n=20),
    "feedback": table(9, n=40),
    "four nodes": table(6, n=30),
    "nine nodes": table(7, n=30),
    "heavy traffic": {"network": {"arrival_rates": 0.94, "service_rates": [1, 1.5]}, "n": 60},
    "several servers": {"network": THREE_NODES, "n": 28},
    "below a double": table(2, n=600),
    "a chosen start": table(2, n=40, start={"queues": [3, 5]}),
    "bursty tandem": read_job(JOBS / "bursty-tandem.yaml", n=60).record(),
    "breakdowns": read_job(JOBS / "breakdowns.yaml", n=40).record(),
}
MUST_WARN = {
    "static": table(1, epsilon=None, method="static"),
    **{f"Table 1, epsilon={e}": table(1, epsilon=e) for e in (0.01, 0.02, 0.03)},
}
GUIDED = [
    "Erlang B",
    "callers who give up",
    "batches into",
    "three nodes that block",
    "both queues full",
    "on/off sources into two",
    "a busy period with",
    "two nodes within",
]
OF_DELAYS = "batches into", "end to end through two", "the same, as a perc", "one visit to"


def measure(name, job, seeds):
    job = read_job(job)
    exact = TABLE_7_EXACT[30] if name == "nine nodes" else None
    log10 = dynis.solve_job(job)[0].log10_exact if exact is None else math.log10(exact)
    # Tuning does not depend on the seed, so it is done once and kept.
    how = None, Options(backend="threads", workers=1), lambda status: None, Memo()
    rows = [run_job(read_job(job, seed=seed), *how)[0] for seed in range(seeds)]
    covered = sum((row.log10_ci_low or -1e9) <= log10 <= row.log10_ci_high for row in rows)
    warned = sum(bool(row.warnings) for row in rows)
    return {
        "case": name,
        "method": rows[0].method,
        "covered": covered / seeds,
        "warned": warned / seeds,
    }


def measured(runs, seeds):
    with ProcessPoolExecutor() as pool:
        futures = [pool.submit(measure, *run, seeds) for run in runs]
        rows = [future.result() for future in futures]
    return rows, [row | {key: f"{row[key]:.1%}" for key in ("covered", "warned")} for row in rows]


def delays(seeds=200):
    return guided(seeds, [case for case in DELAYS if case["name"].startswith(OF_DELAYS)])


def guided(seeds=200, cases=None):
    cases = cases or map(model, GUIDED)
    keys = {"method": "guided", "rel_error": 0.03}
    rows, percents = measured([(c["name"], c["job"] | keys) for c in cases], seeds)
    show(f"Coverage over {seeds:,} seeds", percents)
    return all(row["covered"] >= 0.92 and row["warned"] <= 0.05 for row in rows)


def jackson(seeds=1000):
    free = {"epsilon": None, "replications": None, "rel_error": None}
    runs = []
    for name, job in CASES.items():
        reversible = jackson_of(read_job(job).problem(read_job(job).scales[0])).has_product_form
        methods = ("reversal", "subsolution") if reversible else ("subsolution",)
        runs += [(name, job | free | {"method": method}) for method in methods]
    rows, percents = measured([*runs, *MUST_WARN.items()], seeds)
    show(f"Coverage over {seeds:,} seeds. Every subsolution is tuned", percents[: len(runs)])
    show("Schemes with infinite variance, at 20,000 replications", percents[len(runs) :])
    met = all(row["covered"] >= 0.93 and row["warned"] <= 0.05 for row in rows[: len(runs)])
    return met and all(row["warned"] == 1 for row in rows[len(runs) :])


if __name__ == "__main__":
    print_machine()
    sections = [globals()[name] for name in sys.argv[1:2] or ["jackson", "guided", "delays"]]
    met = [section(*map(int, sys.argv[2:])) for section in sections]
    sys.exit(0 if all(met) else "A figure is missed.")
