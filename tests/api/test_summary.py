"""The ordinary figures."""

import json

import pytest
from support import command, write_job

import dynis_ray as dynis

LINE = {
    "a": {"arrivals": 2, "batch": {1: 0.8, 2: 0.2}, "service": 3, "capacity": 4, "to": "b"},
    "b": {"service": {"rate": 1, "scv": 2}, "servers": 2, "capacity": 4, "when_full": "block"}
    | {"abandon_rate": 0.3, "to": {"c": 0.5}},
    "c": {"service": 2, "servers": "inf"},
}


def figures(nodes, **keys):
    rows = dynis.summary({"network": {"nodes": nodes}}, seed=1, **keys)
    return {(row.node, row.figure): row for row in rows}


def test_one_queue_by_its_formulas():
    found = figures({"a": {"arrivals": 1, "service": 2, "capacity": 3}})
    truths = [14 / 15, 7 / 15, 11 / 15, 4 / 14, 1 / 15, 11 / 14]
    for row, truth in zip(found.values(), truths, strict=True):
        assert row.ci_low <= truth <= row.ci_high < truth * (1 + 1e-9)


def test_the_figures_agree_with_the_measures_and_with_simulation():
    solved, sampled = figures(LINE), figures(LINE, method="crude")
    for key, question in {
        ("a", "loss"): {"measure": "loss", "at": "a"},
        ("b", "mean wait"): {"measure": "waiting_time", "at": "b"},
        (None, "mean response time"): {"measure": "response_time"},
    }.items():
        assert solved[key].value == pytest.approx(dynis.solve({"nodes": LINE}, **question).exact)
    assert solved["c", "throughput"].value == pytest.approx(solved["b", "throughput"].value / 2)
    for key, row in sampled.items():
        assert abs(row.value - solved[key].value) <= 2 * (row.ci_high - row.value)


def test_a_figure_that_is_seldom_seen_gets_only_a_bound():
    nodes = {"a": {"arrivals": 1, "service": 2, "capacity": 40}}
    row = figures(nodes, method="crude")["a", "loss"]
    assert row.value is None
    assert figures(nodes)["a", "loss"].value < row.ci_high < 1e-3


def test_a_cause_that_was_not_met_is_told():
    outage = {"node": "a", "failure_rate": 1e-9, "repair_rate": 0.1}
    network = {"nodes": {"a": {"arrivals": 1, "service": 2}}, "breakdowns": [outage]}
    (message,) = dynis.summary({"network": network}, method="crude", seed=1).messages()
    assert "an outage of a" in message


def test_the_command_has_a_table_for_each_n(tmp_path):
    pool = {"nodes": {"pool": {"arrivals": 1, "service": 2, "servers": "n"}}}
    file = write_job(tmp_path, {"network": pool, "measure": "waiting_time", "n": [1, 2]})
    assert command("summary", file).stdout.count("mean response time") == 2
    rows = json.loads(command("summary", file, "--json").stdout)
    assert [row["value"] for row in rows if row["figure"] == "busy"] == pytest.approx([0.5, 0.25])
