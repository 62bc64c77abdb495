"""What `guided` loses without each mechanism: python benchmarks/guided_mechanisms.py [NAME...]

The names are the switches of its `Settings`. Each is turned off in turn, on those jobs whose run
reads it: the hard jobs of the tests, the reference cases, and a fixed range of random jobs. Large
cases run to 2% and others to 10%. An answer is *lost* if it was right with no warning, and is not.
"""

import sys
from dataclasses import fields
from unittest.mock import patch

import numpy as np
from common import CAUSES, DELAYS, MODELS, RULES, print_machine, timed
from hard_jobs import HARD
from silent_misses import FOLDER, draw, kept

import dynis_ray as dynis
from dynis_ray.methods.guided.settings import SETTINGS

SWITCHES = [field.name for field in fields(SETTINGS) if field.type is bool]
RANDOM = {"guided": range(20000, 20020), "delays": range(20000, 20010)}
GUIDED = {"method": "guided", "seed": 1, "backend": "threads", "workers": 1}
LONGEST, TOO_LONG = 12, 3  # seconds of a job that is used; and how many times that it then gets


class Watched:
    """A switch that is on, and knows whether it was read."""

    was_read = False

    def __bool__(self):
        self.was_read = True
        return True


def cases():
    for name, job in HARD.items():
        yield {"name": name, "job": job, "log10_exact": dynis.solve_job(job)[0].log10_exact}
    yield from (case for case in MODELS + CAUSES + DELAYS + RULES if case["log10_exact"])
    for kind, numbers in RANDOM.items():
        for number in numbers:
            case = kept(FOLDER / f"{kind}-jobs/{number}.json", lambda: draw(kind, number))  # noqa: B023
            yield case | {"name": f"{kind} {number}"}


def run(case, most, switches):
    """Whether it is right with no warning, and its seconds."""
    goal = 0.02 if case.get("group") == "large" else 0.1
    with patch.dict(vars(SETTINGS), switches):
        (row,), seconds = timed(dynis.run, case["job"], **GUIDED, rel_error=goal, max_seconds=most)
    if row.warnings or row.log10_estimate is None:
        return False, seconds
    off = 10 ** min(case["log10_exact"] - row.log10_estimate, 9) - 1
    return abs(off) < 4 * max(row.rel_error, 1e-7), seconds


def main(names):
    print_machine()
    dynis.estimate({"arrival_rates": 1, "service_rates": [2]}, n=20, **GUIDED)  # compiles
    users = {name: [] for name in names}
    for case in cases():
        switches = {name: Watched() for name in names}
        is_right, seconds = run(case, LONGEST, switches)
        for name in (name for name in names if is_right and switches[name].was_read):
            users[name].append((case, seconds))
    for name, own in users.items():
        found = [run(case, TOO_LONG * seconds + 2, {name: False}) for case, seconds in own]
        lost = [case["name"] for (case, _), x in zip(own, found, strict=True) if not x[0]]
        ratios = [after / before for (_, before), (_, after) in zip(own, found, strict=True)] or [1]
        print(
            f"without {name}: {len(own)} jobs use it, and {len(lost)} answers are lost.",
            f"Time {np.exp(np.log(ratios).mean()):.2f} times, and at most {max(ratios):.1f}.",
            *lost,
            sep=" | ",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or SWITCHES)
