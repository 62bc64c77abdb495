"""`split`, and the systems that need it: python benchmarks/splitting.py [SECTION [WORDS...]]

Times are CPU seconds on one worker, with tuning and without compiling. Words choose the cases
whose names begin with them.
"""

import math
import sys
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from common import CAUSES, DELAYS, JOBS, LAWS, RULES, SYSTEMS, point_of, print_machine, timed
from steep_jobs import STALL, STEEP

import dynis_ray as dynis
from dynis_ray.methods.split import settings

HERE = {"seed": 2027, "backend": "threads", "workers": 1}
SMALL = [case for case in CAUSES + DELAYS + RULES + LAWS if case["group"] == "small"]
# One of each kind: a loss after a timeout, a long outage, and many nodes.
TYPICAL = (
    "three timeouts",
    "an outage of half",
    "a fan-out that w",
)
WITHOUT = {
    "ghosts": {"ghosts": False},
    "shared features": {"pooled": False},
    "pushing on V": {"on_value": 0.0},
    "pushing within each cause": {"on_causes": 0.0},
    "more paths where they starve": {"starved": 0.0},
    "doubt of a low V": {"doubt": 0.0},
    "sooner looks where V is steep": {"leap": math.inf},
    "V in the targets": {"trace": 1.0},
    "a slow fall": {"fall": math.inf},
    "frequent looks in an outage": {"leeway": 1e9},
    "stalls as causes": {"stalls": False},
}


def _z(found, error, truth, its_error=0.0):
    return (found - truth) / math.hypot(error or 0, its_error or 0, 1e-7 * truth)


def answer(case, goal, most, **keys):
    """Print a case's time, and how many standard errors it is off. Return the time, or inf."""
    rows, seconds = timed(dynis.run, case["job"], rel_error=goal, max_seconds=most, **HERE | keys)
    *intervals, row = rows
    truth = 10 ** case["log10_exact"] if "log10_exact" in case else row.estimate or 1
    error = row.estimate * row.law_error / 2 if row.law_error else row.std_error
    z = _z(row.estimate or 0, error, truth, case.get("std_error") or truth * case.get("good_to", 0))
    errors = case.get("interval_errors") or [0] * len(intervals)
    known = zip(intervals, case.get("by_interval", ()), errors, strict=False)
    worst = max((abs(_z(x.estimate, x.std_error, *own)) for x, *own in known if x.hits), default=0)
    cells = [case["name"], row.method, f"{seconds:.1f} s", f"{row.rel_error or 0:.1%}"]
    cells += [f"z {z:+.1f}" if "log10_exact" in case else f"{row.estimate:.3g}"]
    print(*cells, *[f"worst interval {worst:.1f}"] * bool(worst), *row.warnings, sep=" | ")
    is_right = row.stop_reason != "max_seconds" and not row.warnings and max(abs(z), worst) < 4
    return seconds if is_right else math.inf


def _sum_up(times):
    missed = sum(map(math.isinf, times))
    print(f"{missed} of {len(times)} missed; median {np.median(times):.1f} s", end="; ")
    print(f"the slowest other {max(filter(math.isfinite, times), default=0):.1f} s\n")


def systems(chosen):
    """With nothing set, to 5%. Outages of minutes and the lognormal pools go to 10%."""
    goals = [
        (x, 0.1 if x["name"].startswith(("an outage", "six", "a retry")) else 0.05)
        for x in chosen(SYSTEMS)
    ]
    _sum_up([answer(case, goal, 150) for case, goal in goals])


def web_service(_):
    for traffic in ("900/s", "1100/s"):
        case = {"name": traffic, "job": JOBS / "web-service.yaml"}
        answer(case, 0.1, 120, parameters={"traffic": traffic})


def long_schedules(_):
    """A week at a call centre to 2%, and a day of a web service with a monthly outage to 10%."""
    wave = [1 - math.cos(2 * math.pi * k / 96) for k in range(96)]
    calls = [round(600 + 1600 * x) for x in wave[::2]] * 7
    week = {"period": "7d", "starts_at": [f"{30 * k}min" for k in range(336)]}
    week |= {"calls": [f"{x}/h" for x in calls], "staff": [min(x // 19, 200) for x in calls]}
    talk = {"lognormal": {"mean": "3min", "scv": 1}}
    agents = {"arrivals": "calls", "servers": "staff", "service": talk, "patience": "2min"}
    job = {"schedule": week, "network": {"nodes": {"agents": agents}}, "longer_than": "20s"}
    answer({"name": "a week", "job": job | {"measure": "waiting_time"}}, 0.02, 60)
    day = {"period": "24h", "starts_at": [f"{15 * k}min" for k in range(96)]}
    day["traffic"] = [f"{1400 + 600 * x:.0f}/s" for x in wave]
    nodes = {"api": {"arrivals": "traffic", "servers": 40, "service": "10ms"}}
    outage = {"node": "api", "mean_up": "30d", "mean_down": "10s"}
    job = {"schedule": day, "network": {"nodes": nodes, "breakdowns": [outage]}}
    answer(
        {"name": "a day", "job": job | {"measure": "response_time", "longer_than": "1s"}}, 0.1, 240
    )


def small(chosen):
    _sum_up([answer(case, 0.03, 45, method="split") for case in chosen(SMALL)])


def precise(chosen):
    """Only a run to 0.5% shows a bias of a few percent."""
    _sum_up([answer(case, 0.005, 300, method="split") for case in chosen(SMALL)])


def mechanisms(chosen):
    """The time to 10% with each turned off in turn, and the forecast for `crude`."""
    typical = [case for case in SYSTEMS if case["name"].startswith(TYPICAL)]
    steep = [
        {"name": name, "job": job, "log10_exact": dynis.solve_job(job)[0].log10_exact}
        for name, job in (STEEP | {"a stall that helps only on a long climb": STALL}).items()
    ]
    for case in chosen(typical + steep):
        seconds = min(answer(case, 0.1, 40, method="split"), 40)
        if "exact" in case:
            print(f"  crude needs at least {_plain_seconds(case) / seconds:.2g} times as long")
        for name, changed in WITHOUT.items():
            print(f"  without {name}", end=": ")
            with patch.object(settings, "SETTINGS", replace(settings.SETTINGS, **changed)):
                answer(case, 0.1, 2 * seconds + 3, method="split")


def _plain_seconds(case):
    """To meet the event 100 times, as if each were independent; and as many of its outages."""
    point = point_of(case["job"], method="crude")
    tally, seconds = timed(point.sampler.run, 0, 16)
    job, pace = case["job"], point.plan.course.settled.pace
    events = (
        pace * point.problem.question.within
        if "within" in job
        else pace / point.problem.network.arrival_rates.sum()
    )
    rates = [outage.failure_rate for outage in point.problem.network.breakdowns]
    return (
        100 * max(events / case["exact"], pace / sum(rates or [math.inf])) * seconds / tally.steps
    )


def choices(chosen):
    """`auto` should take at most twice the time of the best method, and 3 s."""
    for case in chosen(SMALL[::4]):
        times = {x: answer(case, 0.05, 20, method=x) for x in ("exact", "guided", "auto")}
        best = min(times["exact"], times["guided"])
        times["split"] = answer(case, 0.05, best + 1, method="split") if best > 1 else math.inf
        print(f"  auto takes {times['auto'] / (2 * min(best, times['split']) + 3):.0%} of that")


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    print_machine()
    for method in ("split", "guided", "crude", "exact"):  # compiles
        dynis.run(DELAYS[0]["job"], method=method, longer_than=0.1, rel_error=0.3, **HERE)
    words = tuple(sys.argv[2:]) or ""
    every = systems, web_service, long_schedules, small, mechanisms, choices
    for section in [globals()[name] for name in sys.argv[1:2]] or every:
        section(lambda cases: [case for case in cases if case["name"].startswith(words)])
