"""The exact solver against the Storm model checker, at its defaults: python benchmarks/storm.py

It needs the extra `benchmark`. Each solve is a whole process, so imports are counted.
"""

import json
import tempfile
from pathlib import Path

from common import TABLE_7_EXACT, child, print_machine, show, table

import dynis_ray as dynis

STORM = """
import sys, stormpy
program = stormpy.parse_prism_program(sys.argv[1], prism_compatibility=True)
query = stormpy.parse_properties(sys.argv[2], program)
model = stormpy.build_model(program, query)
print(stormpy.model_checking(model, query[0])[model.initial_states[0]])
"""


def prism(arrival_rates, service_rates, feedback, n):
    """A tandem with a shared buffer, which stops when it is full or empty."""
    queues = [f"q{i}" for i in range(len(service_rates))]
    lines = ["ctmc", f"formula jobs = {' + '.join(queues)};", "module tandem"]
    lines += [f"{q} : [0..{n}] init {int(q == 'q0')};" for q in queues]
    lines.append(f"[] jobs > 0 & jobs < {n} -> {arrival_rates} : (q0' = q0 + 1);")
    for q, onward, rate in zip(queues, [*queues[1:], None], service_rates, strict=True):
        move = f"({q}' = {q} - 1)" + (f" & ({onward}' = {onward} + 1)" if onward else "")
        lines.append(f"[] {q} > 0 & jobs < {n} -> {rate} : {move};")
    return "\n".join([*lines, "endmodule", f'label "full" = jobs = {n};'])


def three_nodes(capacity):
    """A line whose later nodes have a job served again while they are full. Its loss, as a job."""
    rates, lines = (1.15, 1.25, 1.35), ["ctmc", "module line"]
    lines += [f"q{i} : [0..{capacity}] init 0;" for i in range(3)]
    lines.append(f"[] q0 < {capacity} -> 1 : (q0' = q0 + 1);")
    for i, rate in enumerate(rates):
        room, onward = f" & q{i + 1} < {capacity}", f" & (q{i + 1}' = q{i + 1} + 1)"
        lines.append(
            f"[] q{i} > 0{room * (i < 2)} -> {rate} : (q{i}' = q{i} - 1){onward * (i < 2)};"
        )
    nodes = {
        f"q{i}": {"service": r, "capacity": "n", "when_full": "repeat"} for i, r in enumerate(rates)
    }
    nodes["q0"] |= {"arrivals": 1, "to": "q1"}
    nodes["q1"] |= {"to": "q2"}
    job = {"network": {"nodes": nodes}, "measure": "loss", "n": capacity}
    return job, "\n".join([*lines, "endmodule"]), f"S=? [ q0 = {capacity} ]"


def of_table(number, n):
    job = table(number, n=n, epsilon=None)
    return job, prism(**job["network"], n=n), 'P=? [ F "full" ]'


def compare(name, job, program, query):
    with tempfile.TemporaryDirectory() as scratch:
        theirs, ours = Path(scratch, "model.sm"), Path(scratch, "job.json")
        theirs.write_text(program)
        ours.write_text(json.dumps(job))
        output, _, their_cpu, their_memory = child("-c", STORM, theirs, query)
        printed, _, cpu, memory = child("-m", "dynis_ray", "exact", ours, "--json")
    (ours,) = json.loads(printed)
    truth = TABLE_7_EXACT[20] if name.startswith("Table 7") else ours["exact"]
    assert abs(ours["exact"] / truth - 1) < 1e-9
    return {
        "case": name,
        "answer": f"{truth:.2e}",
        "states": f"{ours['states']:,}",
        "Storm CPU s": f"{their_cpu:.1f}",
        "our CPU s": f"{cpu:.1f}",
        "CPU ratio": f"{their_cpu / cpu:.2f}",
        "Storm MB": f"{their_memory:,.0f}",
        "our MB": f"{memory:,.0f}",
        "memory ratio": f"{their_memory / memory:.2f}",
        "Storm's error": f"{abs(float(output.splitlines()[-1].split()[0]) / truth - 1):.0e}",
        "our bound": f"{ours['rel_error_bound']:.0e}",
    }


if __name__ == "__main__":
    print_machine()
    cases = {f"Table {k}, n={n}": of_table(k, n) for k, n in ((2, 50), (6, 30), (7, 20))}
    cases["Loss of three nodes"] = three_nodes(99)
    for small in (of_table(7, 10), three_nodes(40)):  # to fill numba's cache
        dynis.solve_job(small[0])
    show("Exact solves", [compare(name, *case) for name, case in cases.items()])
