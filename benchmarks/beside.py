"""Guided runs to 1% beside another checkout: python benchmarks/beside.py FOLDER [GROUP [SEEDS]]

The two take turns on each case of tests/data/models.json that is below 1e-8. A case counts with
its mean time over the seeds, in CPU seconds and without compiling.
"""

import json
import subprocess
import sys

import numpy as np
from common import JOBS, MODELS, print_machine

_RUNNER = """
import json, sys, time
import dynis_ray
for line in sys.stdin:
    began = time.process_time()
    (row,) = dynis_ray.run(json.loads(line), method="guided", backend="threads", workers=1)
    assert row.stop_reason == "rel_error" and not row.warnings, row
    print(time.process_time() - began, flush=True)
"""


def seconds(runner, job):
    print(json.dumps(job), file=runner.stdin, flush=True)
    return float(runner.stdout.readline())


def main(other, groups="small,large", seeds=3):
    print_machine()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    line = [sys.executable, "-c", _RUNNER]
    runners = [subprocess.Popen(line, cwd=folder, **pipes) for folder in (JOBS.parent, other)]
    deep = [case for case in MODELS if (case["log10_exact"] or -99) < -8]
    for runner in runners:  # compiles
        seconds(runner, deep[0]["job"])
    for group in groups.split(","):
        times = []
        for case in (case for case in deep if case["group"] == group):
            jobs = [case["job"] | {"seed": 100 + seed} for seed in range(int(seeds))]
            times.append(np.mean([[seconds(x, job) for x in runners] for job in jobs], axis=0))
            print(case["name"], *(f"{own:.2f} s" for own in times[-1]), sep=" | ", flush=True)
        ours, theirs = np.median(times, axis=0)
        print(f"{group}: medians of {ours:.2f} s and {theirs:.2f} s, ratio {ours / theirs:.2f}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
