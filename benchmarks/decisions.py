"""What-ifs, costs and exports: python benchmarks/decisions.py [SECTION]

The section `storm` needs the extra `benchmark`.
"""

import math
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import CAUSES, JOBS, MODELS, RULES, print_machine, show, timed
from ruamel.yaml import YAML

import dynis_ray as dynis
from dynis_ray.api.candidates import Candidates

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from costed_jobs import costed_job, exhaustively

HERE = {"backend": "threads", "workers": 1}
SHARES = [
    case
    for case in RULES + MODELS
    if case["group"] == "small" and case["job"].get("measure") in ("loss", "tail")
]


def coverage():
    """Sampled ratios against solved ones, on ten jobs."""
    inside, rows = [], []
    small = [case for case in CAUSES if case["group"] == "small"]
    for seed, case in enumerate([*small[:3], *SHARES[1::2][:7]]):
        truths = {row.change: row.ratio for row in dynis.what_if(case["job"], method="exact")}
        method = "split" if seed in (1, 3, 5) else "guided"
        found, seconds = timed(dynis.what_if, case["job"], method=method, seed=seed, **HERE)
        inside += (own := [x.ratio_low <= truths[x.change] <= x.ratio_high for x in found])
        best = [x.rank for x in found if truths[x.change] <= min(truths.values()) * (1 + 1e-9)]
        assert set(best) & {1, *found[0].tied_with}, case["name"]
        cells = {"case": case["name"], "method": method, "s": f"{seconds:.0f}"}
        rows.append(cells | {"inside": f"{sum(own)} of {len(own)}", "true best": str(best[0])})
    show(f"{sum(inside)} of {len(inside)} intervals hold the solved ratio", rows)


def service():
    """The time of a what-if over that of one answer to 5%."""
    job, keys = YAML(typ="safe").load(JOBS / "microservices.yaml"), HERE | {"seed": 1}
    job = {"network": job["network"], "measure": job["measure"], "longer_than": "250ms"}
    (row,), once = timed(dynis.run, job, rel_error=0.05, **keys)
    rows, seconds = timed(dynis.what_if, job, rel_error=0.2, **keys)
    print(row, rows, sep="\n")
    widest = max(math.log(x.ratio_high / x.ratio) for x in rows)
    print(
        f"{seconds:.0f} s is {seconds / once:.1f} times {once:.0f} s; the widest is ± {widest:.0%}"
    )


def costs():
    """`size` against an exhaustive search."""
    rows, counts = [], []
    for seed in range(100, 120):
        job, target = costed_job(seed)
        with patch.object(Candidates, "look", autospec=True, side_effect=Candidates.look) as look:
            row = dynis.size(job, target)
        cost, solves = exhaustively(job, target, row.cost)
        assert cost == row.cost, seed
        counts.append((look.call_count, solves))
        rows.append({"job": str(seed), "solves": str(look.call_count), "exhaustive": str(solves)})
    show("{} solves in all, against {}".format(*np.sum(counts, axis=0)), rows)


def storm():
    """Each exported model, with a direct solver. Storm's iterations stop at an absolute error."""
    import stormpy
    from stormpy.environments import EquationSolverType as Solver

    environment, rows = stormpy.Environment(), []
    environment.solver().force_exact = True
    for case in SHARES:
        with tempfile.TemporaryDirectory() as scratch:
            model, question = dynis.export(case["job"], Path(scratch, "model.prism"))
            program = stormpy.parse_prism_program(str(model), prism_compatibility=True)
            asked = stormpy.parse_properties(question.read_text().splitlines()[-1], program)
        chain, seconds = timed(stormpy.build_model, program, asked)
        solver = Solver.ELIMINATION if chain.nr_states < 1000 else Solver.EIGEN  # less exact
        environment.solver().set_linear_equation_solver_type(solver)
        found, more = timed(stormpy.model_checking, chain, asked[0], environment=environment)
        error = float(found[chain.initial_states[0]]) / 10 ** case["log10_exact"] - 1
        cells = {
            "case": case["name"],
            "states": f"{chain.nr_states:,}",
            "s": f"{seconds + more:.1f}",
        }
        rows.append(cells | {"off by": f"{error:.0e}"})
        print(*rows[-1].values(), sep=" | ", flush=True)
    show("Storm on the exported models", rows)
    assert all(abs(float(row["off by"])) < 1e-4 for row in rows)


if __name__ == "__main__":
    print_machine()
    for section in [globals()[name] for name in sys.argv[1:]] or (coverage, service, costs, storm):
        section()
