"""Parameters: a sweep as one stored run, its tables and plots, and sizing at each of its points."""

import json
import math
import re
from pathlib import Path

import pytest
from support import JOBS, bits, command, write_job

import dynis_ray as dynis

SAMPLED = {"seed": 1, "backend": "threads"}
JOB = {
    "parameters": {"traffic": ["300/s", "500/s"], "work": "1ms"},
    "network": {"nodes": {"a": {"arrivals": "1.2*traffic", "service": "work", "capacity": "2*n"}}},
    "measure": "loss",
    "n": [10, 20],
}


def loss(traffic, room):
    load = 1.2 * traffic / 1000
    return (1 - load) * load**room / (1 - load ** (room + 1))


def test_lists_are_crossed_and_set_overrides():
    rows = dynis.solve_job(JOB)
    points = [(row.parameters["traffic"], row.n) for row in rows]
    assert points == [(300, 10), (300, 20), (500, 10), (500, 20)]
    assert [row.exact for row in rows] == pytest.approx(
        [loss(x, 2 * n) for x, n in points], 1e-9, 0
    )
    shown = command("exact", write_job(".", JOB), "--set", "traffic=100/s,6000/min", "-n", 3).stdout
    assert shown.count(f"{loss(100, 6):.7e}"[:8]) == 2


def test_points_that_are_tuned_side_by_side_have_the_same_bits_and_resume():
    keys = {"method": "guided", "replications": 2000, "n": 20} | SAMPLED
    alone = dynis.run(JOB, workers=1, **keys)
    dynis.run(JOB, "out", workers=2, **keys | {"replications": 500})
    assert bits(dynis.run(JOB, "out", workers=2, **keys)) == bits(alone)
    for row in alone:
        assert abs(row.estimate - loss(row.parameters["traffic"], 40)) < 4 * row.std_error


def test_show_and_plot_lay_a_sweep_out_by_its_parameters():
    rows = dynis.run(JOB, "out", n=10)
    head, _, *lines = command("show", "out", "--format", "markdown").stdout.splitlines()
    assert "| traffic |" in head
    assert "work" not in head
    assert ["300/s" in line for line in lines] == [True, False]
    (axes,) = dynis.plot("out").axes
    assert "traffic" in axes.get_xlabel()
    assert axes.lines[0].get_xydata().tolist() == [
        [row.parameters["traffic"], row.log10_estimate] for row in rows
    ]


def test_the_most_traffic_that_meets_a_target():
    for row in dynis.size(JOB, 1e-9, vary="traffic"):
        most = row.parameters["traffic"]
        assert loss(most, 2 * row.n) <= 1e-9 < loss(most + 1, 2 * row.n)


def test_the_least_of_a_count_that_meets_a_target():
    job = JOB | {"n": None, "parameters": {"traffic": "500/s", "work": "1ms", "room": 5}}
    job["network"] = {"nodes": {"a": JOB["network"]["nodes"]["a"] | {"capacity": "room"}}}
    room = dynis.size(job, 1e-9, vary="room").parameters["room"]
    assert loss(500, room) <= 1e-9 < loss(500, room - 1)


def test_agents_for_each_half_hour():
    def late(calls, agents):
        load, blocking = calls / 20, 1.0
        for k in range(1, agents + 1):
            blocking = load * blocking / (k + load * blocking)
        return blocking / (1 - load / agents * (1 - blocking)) * math.exp((load - agents) / 9)

    Path("day.csv").write_text("from,calls (/h)\n09:00,200\n09:30,410\n10:00,200\n")
    node = {"arrivals": "calls", "service": "3min", "servers": "n"}
    job = {"parameters": "day.csv", "network": {"nodes": {"agents": node}}}
    rows = dynis.size(job | {"measure": "waiting_time", "longer_than": "20s"}, "20%")
    assert [row.labels["from"] for row in rows] == ["09:00", "09:30", "10:00"]
    for row, calls in zip(rows, (200, 410, 200), strict=True):
        assert late(calls, row.n) <= 0.2 < late(calls, row.n - 1)


def test_a_table_of_points_by_runs_with_chosen_columns():
    for method in ("exact", "guided"):
        dynis.run(JOB, f"runs/{method}", method=method, n=10, rel_error=0.05, **SAMPLED)
    flags = "--across", "run", "--columns", "estimate,interval,cpu_seconds,relative_variance"
    lines = command("show", "runs/exact", "runs/guided", *flags, "--format", "latex").stdout
    _, _, groups, head, _, first, second, _, _ = lines.splitlines()
    assert groups.endswith(r"\multicolumn{2}{c}{exact} & \multicolumn{5}{c}{guided} \\")
    times = "tuning CPU s & sampling CPU s"
    assert head.endswith(rf"estimate & 95\% interval & {times} & relative variance \\")
    assert first.count(r"\times 10^{-10}") == 3
    assert ("300/s" in first, "500/s" in second) == (True, True)


def test_a_table_with_a_parameter_across():
    node = {"arrivals": 1, "service": "mu", "capacity": "room"}
    job = {"parameters": {"room": [1, 2], "mu": [1, 3]}, "network": {"nodes": {"a": node}}}
    Path("grid.json").write_text(json.dumps(job | {"measure": "loss"}))
    flags = "--format", "latex", "--columns", "estimate,cpu_seconds"
    shown = command("exact", "grid.json", *flags, "--across", "MU")
    begin, _, groups, _, _, first, second, _, _ = shown.stdout.splitlines()
    assert begin.endswith("{rrr}") and "{mu = 1}" in groups and "{mu = 3}" in groups
    assert re.findall(r"\d\.\d\d", first + second) == ["5.00", "2.50", "3.33", "7.69"]
    assert "no row has a value for cpu_seconds" in shown.stderr
    refused = command("run", "grid.json", "--across", "nu")
    assert "method, run, mu, room" in refused.stderr and not Path("results").exists()


def test_examples_are_listed_and_written():
    listed = command("example").stdout
    assert all(path.stem in listed for path in JOBS.glob("*.yaml"))
    assert command("example", "web-service").exit_code == 0
    assert Path("web-service.yaml").read_text() == (JOBS / "web-service.yaml").read_text()
    Path("web-service.yaml").write_text("mine")
    assert command("example", "web-service").exit_code == 2
    assert Path("web-service.yaml").read_text() == "mine"
