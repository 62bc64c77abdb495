"""Questions that should not keep anyone waiting: python benchmarks/easy_questions.py [SECTION...]

Times are CPU seconds on one worker, without compiling, unless a section says otherwise.
"""

import math
import sys
import tempfile
import time
from pathlib import Path

from common import checked, model, print_machine, print_plain_loop, show, timed

import dynis_ray as dynis

ONE = {"seed": 1, "backend": "threads", "workers": 1}


def job_of(measure, nodes, **keys):
    return {"network": {"nodes": nodes} | keys.pop("network", {}), "measure": measure, **keys}


BED = {"arrivals": 0.036951, "service": {"mean": 13500, "scv": 3.24}, "abandon_rate": "1/49454"}
BEDS = job_of("abandonment", {"beds": BED | {"servers": "n"}}, n=434)
EXPORTER = job_of(
    "overflow",
    {"exporter": {"arrivals": 100, "service": {"mean": 0.05}, "servers": 10}},
    network={"breakdowns": [{"node": "exporter", "mean_up": 86400, "mean_down": 30}]},
    n=5010,
)
PORTS = job_of("loss", {"port": {"count": 4, "arrivals": 0.8, "service": 1, "capacity": "n"}})
STATION = {"service": {"uniform": ["3s", "5s"]}, "capacity": 4}
LINE = job_of(
    "loss",
    {
        "a": STATION | {"arrivals": {"deterministic": "4s"}, "to": "b"},
        "b": STATION | {"when_full": "block", "to": "c"},
        "c": STATION | {"when_full": "block"},
    },
)


def pools(measure, room, **keys):
    pool = {"service": 1, "servers": 500, "capacity": room}
    return job_of(measure, {"a": pool | {"arrivals": 400, "to": "b"}, "b": pool}, **keys)


def day(folder):
    """A call centre, with the calls of 48 half-hours in a CSV."""
    calls = (round(40 + 900 * math.sin(math.pi * k / 48) ** 4) for k in range(48))
    lines = [f"{k // 2:02}:{k % 2 * 30:02},{rate}/h" for k, rate in enumerate(calls)]
    (path := Path(folder, "day.csv")).write_text("\n".join(["from,calls", *lines]))
    agents = {"arrivals": "calls", "service": "3min", "servers": "n", "patience": "2min"}
    keys = {"longer_than": "20s", "count_lost": True, "parameters": str(path)}
    return job_of("waiting_time", {"agents": agents}, **keys)


def questions():
    def run(job, **keys):
        (row,) = dynis.run(job, **ONE, **keys)
        return f"{row.estimate:.4g} by {row.method}"

    def solve(job, **keys):
        (row,) = dynis.solve_job(job, **keys)
        return f"{row.exact:.6g}, from {row.states:,} states"

    with tempfile.TemporaryDirectory() as folder:
        asked = {
            "434 beds, crude": (None, lambda: run(BEDS, method="crude")),
            "434 beds, auto": ("twice that, plus 1", lambda: run(BEDS)),
            "beds for 1e-3": (30, lambda: dynis.size(BEDS, 1e-3, **ONE).n),
            "exporter, a day": (10, lambda: solve(EXPORTER, within=86400)),
            "exporter, a year": (10, lambda: solve(EXPORTER, within=365 * 86400, n=50010)),
            "four ports for 1e-9": (15, lambda: dynis.size(PORTS, 1e-9, **ONE).n),
            "two pools of 500, loss": (15, lambda: solve(pools("loss", 500))),
            "two pools of 500, tail": (15, lambda: solve(pools("tail", "inf", at="b", n=560))),
            "a paced line, to 5%": (20, lambda: run(LINE, rel_error=0.05)),
            "48 half-hours": (30, lambda: max(x.n for x in dynis.size(day(folder), 0.2, **ONE))),
        }
        rows = []
        for name, (target, ask) in asked.items():
            ask()  # compiles what it needs
            answer, seconds = timed(ask)
            cells = {"question": name, "s": f"{seconds:.1f}", "target": str(target or "-")}
            rows.append(cells | {"answer": str(answer)})
    show("Easy questions", rows)


def sweep():
    """Wall seconds, in mirrored order, for 20 points of each of two models."""
    rows = []
    for name in ("on/off sources into two", "15 exponential"):
        case, seconds, bits = model(name), {1: 0.0, 2: 0.0}, set()
        keys = ONE | {"method": "guided", "rel_error": 0.05}
        dynis.run(case["job"], **keys)
        for workers in (1, 2, 2, 1):
            scales, began = range(case["job"]["n"] - 19, case["job"]["n"] + 1), time.perf_counter()
            found = dynis.run(case["job"], **keys | {"workers": workers}, n=list(scales))
            seconds[workers] += (time.perf_counter() - began) / 2
            bits.add(tuple(row.log10_estimate for row in found))
        assert len(bits) == 1
        z = (1 - 10 ** (case["log10_exact"] - found[-1].log10_estimate)) / found[-1].rel_error
        cells = {"one worker": f"{seconds[1]:.1f}", "two": f"{seconds[2]:.1f}"}
        rows.append({"case": name} | cells | {"ratio": f"{seconds[2] / seconds[1]:.2f}"})
        rows[-1]["z"] = checked(z)
    show("A sweep of 20 guided points to 5%. The target is 0.6, and the bits are the same", rows)


if __name__ == "__main__":
    print_machine()
    print_plain_loop()
    for section in sys.argv[1:] or ["questions", "sweep"]:
        globals()[section]()
