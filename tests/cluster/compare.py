"""The last step of over_ssh.sh: compare.py LOCAL_RUN CLUSTER_RUN..."""

import sys
from collections import Counter
from dataclasses import replace

import pyarrow.parquet as pq

import dynis_ray as dynis

local, *remote = sys.argv[1:]
expected = [replace(row, cpu_seconds=0) for row in dynis.load(local)]
for folder in remote:
    workers = pq.read_table(f"{folder}/shards")["worker"].to_pylist()
    hosts = Counter(worker.partition("/")[0] for worker in workers)
    assert {"worker1", "worker2"} <= set(hosts), hosts
    assert [replace(row, cpu_seconds=0) for row in dynis.load(folder)] == expected
    print(f"{folder} has the bits of the local run. Shards by host: {dict(hosts)}")
