"""Ranking changes."""

import math

import pytest
from support import bits, command, write_job

import dynis_ray as dynis

HERE = {"seed": 3, "backend": "threads"}
DESK = {"arrivals": 1, "service": 2, "capacity": 10}
LOSS = {"network": {"nodes": {"desk": DESK}}, "measure": "loss"}
POOLS = {
    "network": {
        "nodes": {
            "door": {"arrivals": "2/s", "to": {"shortest": "app"}},
            "app": {"count": 2, "service": "400ms", "capacity": 5, "to": "db"},
            "db": {"service": "100ms"},
        },
        "breakdowns": [{"node": "app", "mean_up": "100s", "mean_down": "2s"}],
    },
    "measure": "loss",
}


def solved(job, **desk):
    return dynis.solve({"nodes": {"desk": DESK | desk}}, measure="loss").exact


def test_each_change_is_the_job_that_one_would_write():
    rows = dynis.what_if(LOSS)
    truths = {
        "one more server at desk": solved(LOSS, servers=2),
        "10% less traffic": solved(LOSS, arrivals=0.9),
        "10% faster service at desk": solved(LOSS, service=2.2),
        "10% more room at desk": solved(LOSS, capacity=11),
    }
    assert [row.change for row in rows] == list(truths)
    assert [row.estimate for row in rows] == pytest.approx([*truths.values()])
    assert [row.ratio * solved(LOSS) for row in rows] == pytest.approx([*truths.values()])
    assert [row.node for row in rows] == ["desk", None, "desk", "desk"]
    assert all(x.ratio_low <= x.ratio <= x.ratio_high and not x.tied_with for x in rows)


def test_copies_change_together_and_what_cannot_matter_is_left_alone():
    rows = {row.change: row for row in dynis.what_if(POOLS)}
    assert {row.node for row in rows.values()} == {None, "app"}
    for words, keys in (("often", {"mean_up": "200s"}), ("long", {"mean_down": "1s"})):
        outage = POOLS["network"]["breakdowns"][0] | keys
        truth = dynis.solve(POOLS["network"] | {"breakdowns": [outage]}, measure="loss").exact
        assert rows[f"outages of app half as {words}"].estimate == pytest.approx(truth)


def test_true_laws_and_schedules_are_changed_too():
    """With endless servers the mean stay is the mean service, whatever the traffic."""
    node = {"arrivals": "calls", "service": {"uniform": [1, 3]}, "servers": "inf"}
    schedule = {"period": 10, "starts_at": [0, 5], "calls": [1, 3]}
    job = {"network": {"nodes": {"a": node}}, "schedule": schedule, "measure": "response_time"}
    faster, less = dynis.what_if(job, **HERE)
    assert abs(math.log(faster.ratio * 1.1)) < 2 * math.log(faster.ratio_high / faster.ratio)
    assert abs(math.log(less.ratio)) < 2 * math.log(less.ratio_high / less.ratio)


@pytest.mark.parametrize("method", ["crude", "guided", "split"])
def test_sampled_ratios_hold_the_solved_ones(method):
    truths = {row.change: row.ratio for row in dynis.what_if(LOSS)}
    for row in dynis.what_if(LOSS, method=method, **HERE):
        width = math.log(row.ratio_high / row.ratio)
        assert abs(math.log(row.ratio / truths[row.change])) < 2 * width < 0.5
        assert (row.method, row.warnings) == (method, [])


def test_split_is_tuned_once(monkeypatch):
    from dynis_ray.methods.split import plan

    tunings = []
    monkeypatch.setattr(plan, "tune", lambda *x, tune=plan.tune: tunings.append(1) or tune(*x))
    job = {"parameters": {"rate": 1}, "measure": "loss", "method": "split"}
    dynis.what_if(job, vary="rate", network={"nodes": {"a": DESK | {"arrivals": "rate"}}}, **HERE)
    assert len(tunings) == 1


def test_changes_that_cannot_be_told_apart_are_named():
    nodes = dict.fromkeys("ab", DESK | {"arrivals": 0.2, "capacity": 2})
    best, second, *_ = rows = dynis.what_if(LOSS, network={"nodes": nodes})
    assert (best.tied_with, second.tied_with) == ([2], [1])
    assert "cannot be told from rank 2" in repr(rows)


def test_a_parameter_is_tried_higher_and_lower_even_where_one_is_unstable():
    job = {"network": {"nodes": {"a": {"arrivals": "load", "service": "1/s"}}}}
    job |= {"parameters": {"load": "0.95/s"}, "measure": "response_time"}
    lower, higher = dynis.what_if(job, vary="load")
    assert (lower.change, lower.ratio) == ("load = 0.855/s", pytest.approx(0.05 / 0.145))
    assert (higher.change, higher.ratio, higher.stop_reason) == ("load = 1.045/s", None, "refused")
    assert "no answer" in higher.warnings[0]
    with pytest.raises(dynis.JobError, match="--vary: 'lode' is not a parameter"):
        dynis.what_if(job, vary="lode")


def test_it_is_one_stored_run_that_resumes_and_is_drawn():
    keys = HERE | {"method": "crude", "replications": 4000}
    dynis.what_if(LOSS, "out", **keys | {"replications": 500})
    rows = dynis.what_if(LOSS, "out", **keys)
    assert bits(rows) == bits(dynis.load("out"))
    assert [x.replications for x in rows] == [4000] * 4
    (axes,) = dynis.plot("out", "ranking.png").axes
    assert [text.get_text() for text in axes.get_yticklabels()] == [row.change for row in rows]
    with pytest.raises(dynis.JobError, match="holds a what-if"):
        dynis.run(LOSS, "out", **keys)


def test_the_command(tmp_path):
    printed = command("what-if", write_job(tmp_path, LOSS)).output
    assert "one more server at desk" in printed and "results/job-what-if" in printed
    table = command("show", "results/job-what-if", "--format", "markdown").output
    assert "| change |" in table and "| ratio |" in table
