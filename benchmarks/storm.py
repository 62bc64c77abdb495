"""The exact solver against the Storm model checker, at its defaults: python benchmarks/storm.py

It needs the extra `benchmark`. Each solve is a whole process, so imports are counted.
"""

import json
import tempfile
from pathlib import Path

from common import JOBS, TABLE_7_EXACT, child, print_machine, show, table

STORM = """
import sys, stormpy
program = stormpy.parse_prism_program(sys.argv[1], prism_compatibility=True)
query = stormpy.parse_properties('P=? [ F "full" ]', program)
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


def compare(number, n, scratch):
    model = Path(scratch, "tandem.sm")
    model.write_text(prism(**table(number)["network"], n=n))
    output, _, their_cpu, their_memory = child("-c", STORM, model)
    arguments = "-m", "dynis_ray", "exact", JOBS / f"table{number}.yaml", "-n", n, "--json"
    printed, _, cpu, memory = child(*arguments)
    (ours,) = json.loads(printed)
    truth = TABLE_7_EXACT[n] if number == 7 else ours["exact"]
    assert abs(ours["exact"] / truth - 1) < 1e-9
    return {
        "case": f"Table {number}, n={n}",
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
    child("-m", "dynis_ray", "exact", JOBS / "table7.yaml", "-n", 10)  # fills numba's cache
    with tempfile.TemporaryDirectory() as folder:
        show("Exact solves", [compare(*case, folder) for case in ((2, 50), (6, 30), (7, 20))])
