"""Run a job on a cluster. It takes the arguments of `dynis run`:

    ray submit cluster.yaml jobs/submit.py -- jobs/benchmark.yaml --seed 7

`ray submit` uploads this file alone and runs it in the head's home folder. So a job file is also
looked for in the copy of the project that `ray up` made.
"""

import sys
from pathlib import Path

from dynis_ray.cli.app import main

PROJECT = Path.home() / "dynis-ray"


def locate(argument: str) -> str:
    is_ours = not Path(argument).exists() and (PROJECT / argument).is_file()
    return str(PROJECT / argument) if is_ours else argument


if __name__ == "__main__":
    main(["run", "--address", "auto", *map(locate, sys.argv[1:])])
