"""Calls: single requests that are followed by hand, and what is refused."""

import math

import pytest
from random_services import random_service
from support import command, write_job

import dynis_ray as dynis


def fixed(time, **keys):
    return {"service": {"deterministic": time}, **keys}


def stay(calls, at=None, **nodes):
    """The mean stay, where a request comes so seldom that it meets no other."""
    client = {"arrivals": {"deterministic": 100}, "calls": calls}
    job = {"network": {"nodes": {"client": client, **nodes}}, "measure": "response_time", "at": at}
    (row,) = dynis.run(job, method="crude", replications=4, seed=1, backend="threads")
    return pytest.approx(row.estimate, rel=1e-3)


def test_calls_are_made_in_order_and_may_be_nested():
    assert stay(["a", "c"], a=fixed(1, calls="b"), b=fixed(2), c=fixed(4)) == 7


@pytest.mark.parametrize(("need", "time"), [(1, 1), (2, 3), (3, 5)])
def test_a_fan_out_waits_for_as_many_as_it_needs(need, time):
    assert stay([{"all": [*"abc"], "need": need}], a=fixed(5), b=fixed(1), c=fixed(3)) == time


def test_an_answer_at_the_very_timeout_is_in_time():
    assert stay([{"to": "a", "timeout": 2, "attempts": 3}], a=fixed(2)) == 2


def test_the_last_back_off_repeats():
    pauses = [{"deterministic": 1}, {"deterministic": 4}]
    call = {"to": "a", "timeout": 2, "attempts": 4, "backoff": pauses}
    assert stay([call], a=fixed(3, servers="inf")) == 4 * 2 + 1 + 4 + 4


@pytest.mark.parametrize(("cancel", "time"), [(True, 2), (False, (3 + 4) / 2)])
def test_a_second_try_waits_behind_the_first_unless_that_is_cancelled(cancel, time):
    call = {"to": "a", "timeout": 2, "attempts": 2, "cancel": cancel}
    assert stay([call], at="a", a=fixed(3)) == time


def test_a_cancelled_job_takes_those_that_it_called_with_it():
    call = {"to": "a", "timeout": 2, "cancel": True}
    assert stay([call], at="b", a=fixed(0.5, calls="b"), b=fixed(9)) == 1.5


CALLER, SERVER = {"arrivals": 1, "calls": "b"}, {"service": 9}
DEEP = {f"n{k}": {"calls": f"n{k + 1}"} for k in range(16)} | {"n16": SERVER}
WIDE = [{"all": "c", "attempts": 100}] * 20


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ({"b": SERVER | {"calls": "a"}}, r"a\.calls: .*circle"),
        ({"b": SERVER | {"capacity": 3, "when_full": "block"}}, r"b\.when_full: "),
        ({"b": {"calls": "n0"}} | DEEP, "calls: .*16 levels"),
        ({"b": {"calls": WIDE}, "c": SERVER | {"count": 60}}, "calls: .*100,000 others"),
        ({"b": {"calls": [{"all": "c", "need": 2}]}, "c": SERVER}, r"calls\[1\]\.need: "),
        ({"b": {"calls": [{"to": "c", "backoff": 1}]}, "c": SERVER}, "give `attempts`"),
        ({"b": SERVER | {"timeout": 1}}, "calls: .{to: NODE, timeout"),
        ({"b": SERVER | {"retries": 1}}, "attempts: 3"),
        ({"b": SERVER | {"max_batch": 8}}, "servers: 32.*speed"),
        ({"b": SERVER | {"to": {"all": "a"}}}, "For a fan-out"),
    ],
)
def test_refusals(nodes, message):
    with pytest.raises(dynis.JobError, match=message):
        dynis.check({"network": {"nodes": {"a": CALLER} | nodes}, "measure": "response_time"})


@pytest.mark.parametrize("method", ["exact", "guided", "reversal", "subsolution"])
def test_the_other_methods_say_why_they_do_not_apply(method):
    job = {"network": {"nodes": {"a": CALLER, "b": SERVER}}, "n": 5}
    with pytest.raises(dynis.JobError, match=f"{method} cannot be used: .*calls"):
        dynis.run(job, method=method)


def test_check_says_that_retries_alone_overload_a_node(tmp_path):
    caller = {"arrivals": 4.5, "calls": [{"to": "b", "timeout": 3, "attempts": 3}]}
    job = {"network": {"nodes": {"a": caller, "b": SERVER}}, "measure": "loss"}
    (row,) = dynis.check(job)
    assert (row.loads[1], row.loads_with_all_tries[1]) == pytest.approx((0.5, 1.5))
    assert "collapse" in command("check", write_job(tmp_path, job)).stdout


def test_the_summary_counts_tries_timeouts_and_wasted_work():
    """A try is in time if an exponential service of rate 1 is under 1, and else all is wasted."""
    caller = {"arrivals": 1, "calls": [{"to": "b", "timeout": 1, "attempts": 3}]}
    job = {"network": {"nodes": {"a": caller, "b": {"service": 1, "servers": "inf"}}}}
    found, late = {row.figure: row for row in dynis.summary(job, seed=1)}, 1 / math.e
    truths = {"tries": 1 + late + late**2, "timeouts": late, "wasted work": 2 * late}
    for name, truth in truths.items():
        row = found[f"call 1 {name}"]
        assert abs(row.value - truth) < 2 * (row.ci_high - row.value) < 0.05 * truth


def test_a_result_names_the_node_that_held_the_late_requests_and_the_outage():
    nodes = {"client": {"arrivals": 5, "calls": ["cache", "store"]}}
    nodes |= {"cache": {"service": 200}, "store": {"service": 200}}
    outage = {"node": "store", "mean_up": 1e7, "down": {"deterministic": 2}}
    network = {"nodes": nodes, "breakdowns": [outage]}
    keys = {"longer_than": 1, "rel_error": 0.1, "seed": 1, "backend": "threads"}
    leading = dynis.estimate(network, measure="response_time", **keys).shares[0]
    assert "store" in leading["place"] and "outage of store" in leading["cause"]
    assert leading["share"] > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3, 4])
def test_split_agrees_with_crude_on_a_random_service(seed):
    job = random_service(seed) | {"measure": "response_time", "percentile": 99.9, "rel_error": 0.02}
    one, other = (
        dynis.run(job, method=x, seed=1, backend="threads")[0] for x in ("crude", "split")
    )
    assert abs(one.estimate - other.estimate) < 4 * math.hypot(one.std_error, other.std_error)
