"""Checks what the README's first command has stored. `.ci/run` calls it."""

import pyarrow.parquet as pq

import dynis_ray as dynis

EXACT = 2.15356791e-23

(row,) = dynis.load("results/nine-nodes")
workers = set(pq.read_table("results/nine-nodes/shards")["worker"].to_pylist())
assert not any(worker.endswith("/threads") for worker in workers), workers
assert row.rel_error <= 1e-4
assert abs(row.estimate - EXACT) < 4 * row.std_error, row
print(f"The first command ran on Ray, and is {row.estimate / EXACT - 1:+.4%} from the exact value.")
