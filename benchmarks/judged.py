"""Hold exact solves of random jobs against a plain simulation that shares no code with them.

python benchmarks/judged.py FIRST_SEED JOBS
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from verdicts import LARGEST_Z, exact_against_judge

first, wanted = map(int, sys.argv[1:])
scores, seed = [], first
while len(scores) < wanted:
    if (z := exact_against_judge(seed)) is not None:
        scores.append(z)
        if abs(z) > LARGEST_Z:
            print(f"job {seed} is {z:+.1f} standard errors off", flush=True)
    seed += 1
wrong = sum(abs(z) > LARGEST_Z for z in scores)
spread = (sum(z * z for z in scores) / wanted) ** 0.5
print(f"Seeds {first} to {seed - 1}: {wrong} of {wanted} disagree, and z spreads by {spread:.2f}.")
sys.exit(bool(wrong))
