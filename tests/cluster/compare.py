"""The checks of over_ssh.sh: `compare.py --hosts CLUSTER_RUN`, or `compare.py LOCAL CLUSTER`."""

import sys
from collections import Counter
from dataclasses import replace

import pyarrow.parquet as pq

import dynis_ray as dynis


def bits(folder):
    return [replace(row, cpu_seconds=0, tuning_seconds=0) for row in dynis.load(folder)]


first, folder = sys.argv[1:]
if first == "--hosts":
    workers = pq.read_table(f"{folder}/shards")["worker"].to_pylist()
    hosts = Counter(worker.partition("/")[0] for worker in workers)
    print(f"Shards by host: {dict(hosts)}")
    sys.exit(not {"worker1", "worker2"} <= set(hosts))
assert bits(folder) == bits(first)
print(f"{folder} has the bits of the local run.")
