"""The cases in tests/data/: python benchmarks/reference_cases.py [SECTION [WORDS...]]

Times are CPU seconds on one worker, with tuning and without compiling. Words choose the cases
whose names begin with them.
"""

import math
import sys

import ciw
import numpy as np
from common import (
    CAUSES,
    DELAYS,
    JOBS,
    LAWS,
    MODELS,
    RULES,
    checked,
    point_of,
    print_machine,
    print_plain_loop,
    show,
    timed,
)
from guided_speed import sample

import dynis_ray as dynis

GUIDED = {"method": "guided", "seed": 1, "backend": "threads", "workers": 1}
LONGEST_SAMPLE, LONGEST_RUN = 40, 200
BY_AUTO = {"end to end through 12 nodes"}  # `guided` warns there, so `auto` goes on to `split`


def z_of(case, log10_estimate, rel_error):
    truth = case["log10_exact"]
    return checked((1 - 10 ** (truth - log10_estimate)) / rel_error) if truth else "-"


def solves(cases):
    rows = []
    for case in (case for case in cases if case["group"] == "small"):
        dynis.solve_job(case["job"])  # compiles what this case needs
        (row,), seconds = timed(dynis.solve_job, case["job"])
        error = abs(row.log10_exact - case["log10_exact"]) * math.log(10)
        assert error < 5e-8, case["name"]
        rows.append({"case": case["name"], "s": f"{seconds:.2f}", "off by": f"{error:.0e}"})
    show("Exact solves. The target is 5 s", rows)


def rough(cases):
    rows = []
    for case in cases:
        goal = 0.03 if case["group"] == "small" else 0.1
        keys = GUIDED | ({"method": "auto"} if case["name"] in BY_AUTO else {"max_seconds": 180})
        (row,), seconds = timed(dynis.run, case["job"], **keys, rel_error=goal)
        cells = {"case": case["name"], "s": f"{seconds:.1f}", "error": f"{row.rel_error:.1%}"}
        z = "warned" if row.warnings else z_of(case, row.log10_estimate, row.rel_error)
        rows.append(cells | {"z": z})
    show("Guided: small cases to 3% (target 60 s), and large ones to 10% (180 s)", rows)
    assert all(row["z"] != "warned" for row in rows)


def causes(_):
    rows = []
    for case in CAUSES:
        (row,), seconds = timed(dynis.run, case["job"], **GUIDED, rel_error=0.05)
        assert not row.warnings, (case["name"], row.warnings)
        cells = {"case": case["name"], "s": f"{seconds:.1f}", "why": row.cells()["why"]}
        rows.append(cells | {"z": z_of(case, row.log10_estimate, row.rel_error)})
    show("Seldom causes to 5%. The target is 20 s for small cases, and 90 s for large ones", rows)


def delays(_):
    solves(DELAYS)
    rough(DELAYS)


def rules(_):
    solves(RULES)
    rough(RULES)


def laws(_):
    rows = []
    for case in LAWS:
        (row,), seconds = timed(dynis.run, case["job"], **GUIDED | {"method": "auto"})
        low, found, high = (x / case["exact"] for x in (row.ci_low, row.estimate, row.ci_high))
        assert not row.warnings and 0.75 * found < low < 1 < high < 1.25 * found, case["name"]
        cells = {"case": case["name"], "method": row.method, "s": f"{seconds:.1f}"}
        rows.append(cells | {"over the truth": f"{found:.3f} ({low:.3f} to {high:.3f})"})
    show("True time laws, with nothing set. The target is 60 s, and 180 s for the large case", rows)


class BestOfTwo(ciw.routing.NodeRouting):
    def next_node(self, job):
        nodes = ciw.random.sample(self.simulation.nodes[2:8], 2)
        return min(nodes, key=lambda node: node.number_of_individuals)


def web_service_in_ciw(_):
    """At a time that is not rare. A first node that takes no time stands for the balancer."""
    apps, shares = [ciw.dists.Lognormal(math.log(0.02), math.log(6) / 2.3263479)] * 6, []
    services = [ciw.dists.Deterministic(0), *apps, ciw.dists.Exponential(1 / 0.012)]
    for seed in range(12):
        ciw.seed(seed)
        onward = (ciw.routing.Probabilistic([8], [0.7]) for _ in apps)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(1100), *[None] * 7],
            service_distributions=services,
            number_of_servers=[1, *[8] * 6, 16],
            routing=ciw.routing.NetworkRouting([BestOfTwo(), *onward, ciw.routing.Leave()]),
        )
        (simulation := ciw.Simulation(network)).simulate_until_max_time(20)
        jobs = (job.data_records for job in simulation.nodes[-1].all_individuals)
        stays = [x[-1].exit_date - x[0].arrival_date for x in jobs if 1 < x[0].arrival_date < 19]
        shares.append(np.mean(np.array(stays) > 0.1))
    keys = GUIDED | {"parameters": {"traffic": "1100/s"}, "longer_than": "100ms", "rel_error": 0.03}
    (row,) = dynis.run(JOBS / "web-service.yaml", **keys)
    error = math.hypot(np.std(shares, ddof=1) / math.sqrt(len(shares)), row.std_error)
    cells = {"Ciw": f"{np.mean(shares):.4f}", "guided": f"{row.estimate:.4f}"}
    cells["z"] = checked((row.estimate - np.mean(shares)) / error)
    show("The same job at 100 ms", [cells])


def to_one_percent(cases):
    """Whole runs, measured to their ends. The targets are medians of 0.7, 15 and 60 s."""
    deep = [case for case in cases if (case["log10_exact"] or -99) < -8]
    groups = {
        "models, small": [case for case in deep if case["group"] == "small"],
        "models, large": [case for case in deep if case["group"] == "large"],
        "causes, delays and rules, large": [
            case for case in CAUSES + DELAYS + RULES if case["group"] == "large"
        ],
    }
    for name, group in groups.items():
        times = []
        for case in group:
            (row,), seconds = timed(dynis.run, case["job"], **GUIDED, max_seconds=LONGEST_RUN)
            z = "warned" if row.warnings else z_of(case, row.log10_estimate, row.rel_error)
            times.append(seconds if row.stop_reason == "rel_error" else math.inf)
            print(f"{case['name']} | {seconds:.1f} s | {row.rel_error or 0:.1%} | {z}", flush=True)
        print(f"{name}: median {np.median(times):.1f} s, most {max(times):.0f}\n", flush=True)


def precise(cases):
    """Past 40 s of sampling, the rest of the time to 1% is forecast from the variance so far."""
    rows, times = [], {"small": [], "large": []}
    for case in (case for case in cases if (case["log10_exact"] or -99) < -8):
        point, tuning = timed(point_of, case["job"], method="guided")
        least, tally = point.sampler.tables.sizes.least, sample(point.sampler, 0.05)
        while tally.cpu_seconds < LONGEST_SAMPLE and (
            tally.replications < least or not tally.hits or tally.rel_error > 0.01
        ):
            tally = sample(point.sampler, max(0.05, tally.cpu_seconds / 10), tally)
        seconds = tuning + tally.cpu_seconds * max(tally.rel_error / 0.01, 1) ** 2
        times[case["group"]].append(seconds)
        cells = {"case": case["name"], "tuning": f"{tuning:.1f}", "s to 1%": f"{seconds:.1f}"}
        rows.append(cells | {"z": z_of(case, tally.log10_mean, tally.rel_error)})
        print(*rows[-1].values(), sep=" | ", flush=True)
    show("Guided to 1%", rows)
    for group, target in (("small", 3), ("large", 60)):
        if found := times[group]:
            print(
                f"{group}: median {np.median(found):.1f} s, target {target}; most {max(found):.0f}"
            )


def unknown(cases):
    """Five seeds of the case with no known answer, and plain simulation of a shallow n."""
    (job,) = (case["job"] for case in MODELS if case["log10_exact"] is None)
    deep = [dynis.run(job, **GUIDED | {"seed": seed}, rel_error=0.05)[0] for seed in range(1, 6)]
    mean = np.average([row.estimate for row in deep], weights=[r.rel_error**-2 for r in deep])
    zs = [checked((row.estimate - mean) / row.std_error) for row in deep]
    keys = GUIDED | {"n": job["n"] // 4, "rel_error": 0.02}
    shallow = [dynis.run(job, **keys | {"method": method})[0] for method in ("guided", "crude")]
    gap = shallow[0].estimate - shallow[1].estimate
    zs += 2 * [checked(gap / math.hypot(*(row.std_error for row in shallow)))]
    assert not any(row.warnings for row in deep + shallow)
    rows = [
        {"n": str(row.n), "method": row.method, "seed": str(row.seed), "z": z}
        | {"estimate": f"{row.estimate:.3e} ± {row.rel_error:.1%}"}
        for row, z in zip(deep + shallow, zs, strict=True)
    ]
    show("The case with no known answer. z is against the mean, or against the other method", rows)


if __name__ == "__main__":
    print_machine()
    dynis.estimate({"arrival_rates": 1, "service_rates": [2]}, n=20, **GUIDED)  # compiles
    chosen = [case for case in MODELS if case["name"].startswith(tuple(sys.argv[2:]) or "")]
    print_plain_loop()
    every = (
        solves,
        rough,
        causes,
        delays,
        rules,
        laws,
        web_service_in_ciw,
        to_one_percent,
        precise,
        unknown,
    )
    for section in [globals()[name] for name in sys.argv[1:2]] or every:
        section(chosen)
