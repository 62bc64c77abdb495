"""Questions that the manual does not cover, written with its keys and judged by formulas."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from support import command


def answer(name, job, *flags):
    Path("job.yaml").write_text(job)
    (row,) = json.loads(command(name, "job.yaml", *flags, "--backend", "threads", "--json").stdout)
    assert not row["warnings"]
    return row


def test_how_many_beds_turn_away_one_patient_in_a_million():
    """Erlang's loss formula holds for any law of the stay."""
    job = """
network:
  nodes:
    ward: {arrivals: 2, service: {mean: 5, erlang: 2}, servers: n, capacity: n}
measure: loss
"""
    beds, lost = 0, 1.0
    while lost > 1e-6:
        beds += 1
        lost = 10 * lost / (beds + 10 * lost)
    row = answer("size", job, "--target", "1e-6")
    assert (row["n"], row["estimate"]) == (beds, pytest.approx(lost, rel=1e-6, abs=0))


def test_how_often_rework_piles_up_at_the_test_bench():
    """By Jackson's theorem, the bench's queue is geometric in the long run."""
    job = """
network:
  nodes:
    build: {arrivals: 3, service: {mean: 1/10}, to: bench}
    bench: {service: {mean: 1/8}, to: {build: 25%}}
measure: tail
at: bench
n: 30
"""
    row = answer("run", job)
    assert abs(math.log(row["estimate"] / 0.5**30)) < 5 * row["rel_error"] + 1e-9


def test_what_share_of_messages_that_come_in_threes_is_dropped():
    """The flows up and down across each level balance."""
    job = """
network:
  nodes:
    broker: {arrivals: 1, batch: 3, service: 12, capacity: 40}
measure: loss
"""
    law = [1.0]
    for _ in range(40):
        law.append(sum(law[-3:]) / 12)
    lost = np.dot(law[-3:], [1, 2, 3]) / 3 / sum(law)
    assert answer("run", job)["estimate"] == pytest.approx(lost, rel=1e-6, abs=0)
