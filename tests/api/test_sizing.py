"""The least n that meets a target, against textbook formulas."""

import json
import math
import re
import signal
from itertools import count

import pytest
from support import TANDEM, command, model, start, write_job

import dynis_ray as dynis
from dynis_ray.api.candidates import Candidates
from dynis_ray.progress import Status


def station(measure, **node):
    return {"network": {"nodes": {"desk": node}}, "measure": measure}


def erlang_b(load, servers):
    loss = 1.0
    for k in range(1, servers + 1):
        loss = load * loss / (k + load * loss)
    return loss


def erlang_c(load, servers):
    loss = erlang_b(load, servers)
    return loss / (1 - load / servers * (1 - loss)) if servers > load else 1.0


def erlang_a(load, servers, patience=0.5):
    law = [1.0]
    for k in range(1, 10 * servers + 400):
        law.append(law[-1] * load / (min(k, servers) + patience * max(k - servers, 0)))
    waiting = math.fsum(max(k - servers, 0) * chance for k, chance in enumerate(law))
    return patience * waiting / math.fsum(law) / load


def finite_queue(load, places):
    return (1 - load) * load**places / (1 - load ** (places + 1))


@pytest.mark.parametrize(
    ("formula", "load", "target", "job"),
    [
        (erlang_b, 30, 1e-9, station("loss", arrivals=30, service=1, servers="n", capacity="n")),
        (erlang_c, 100, 0.2, station("tail", arrivals=100, service=1, servers="n")),
        (
            erlang_a,
            100,
            1e-6,
            station("abandonment", arrivals=100, service=1, servers="n", abandon_rate=0.5),
        ),
        (finite_queue, 0.9, 1e-12, station("loss", arrivals=0.9, service=1, capacity="n")),
    ],
)
def test_textbook_sizes(formula, load, target, job):
    assert dynis.size(job, target).n == next(n for n in count(1) if formula(load, n) <= target)


def test_a_pool_that_is_seldom_empty():
    network = {"arrival_rates": 120, "service_rates": [5], "servers": 30}
    row = dynis.size({"network": network}, 0.02)
    assert (row.n, row.warnings) == (134, [])


def test_a_target_that_no_size_meets():
    """An overloaded queue loses a third of its jobs, however many places it has."""
    with pytest.raises(dynis.JobError, match=r"target: it cannot be met.* 3\.33e-0?1"):
        dynis.size(station("loss", arrivals=3, service=2, capacity="n"), 0.01)


def test_a_loss_that_rises_with_n():
    """A larger first buffer lets more jobs through to the second."""
    first = {"arrivals": 1, "service": 1.2, "capacity": "n", "to": "second"}
    nodes = {"first": first, "second": {"service": 2, "capacity": 6}}
    job = {"network": {"nodes": nodes}, "measure": "loss", "at": "second"}
    one, many = (row.exact for row in dynis.solve_job(job, n=[1, 30]))
    assert dynis.size(job, math.sqrt(one * many)).n == 1
    with pytest.raises(dynis.JobError, match=r"cannot be met.* at n=1\b"):
        dynis.size(job, one / 2)


def test_coarse_buffers_are_sized_in_whole_places():
    buffers = [{"nodes": [1], "size": 30}, {"nodes": [2], "size": 20}]
    row = dynis.size({"network": TANDEM, "buffers": buffers}, 1e-16, seed=1, backend="threads")
    assert row.n == 2

    def exact(places):
        sized = [b | {"size": size} for b, size in zip(buffers, places, strict=True)]
        return dynis.solve(TANDEM, buffers=sized).exact

    assert exact(row.places) < 1e-16 < exact([size - 1 for size in row.places])


def test_the_time_limit_leaves_a_bracket():
    with pytest.raises(dynis.RunError, match="the time was up before any n met the target"):
        dynis.size(model("15 exponential")["job"], 1e-30, max_seconds=1e-3, backend="threads")


def test_an_interrupt_keeps_the_ends_of_the_bracket():
    def stop_once_bracketed(status: Status):
        if "the least n is from" in status.text:
            raise KeyboardInterrupt

    job = station("loss", arrivals=30, service=1, servers="n", capacity="n")
    with pytest.raises(dynis.Interrupted) as stop:
        dynis.size(job, 1e-9, progress=stop_once_bracketed)
    low, high = stop.value.results
    assert erlang_b(30, high.n) <= 1e-9 < erlang_b(30, low.n)
    assert f"from {low.n + 1} to {high.n}" in stop.value.results.messages()[0]


def test_a_signal_prints_the_bracket():
    job = write_job(".", model("30 equal")["job"])
    process = start("size", job, "--target", 1e-20, "--json", "--backend", "threads")
    while "the least n is" not in (line := process.stderr.readline()):
        assert line, "it ended with no progress shown"
    process.send_signal(signal.SIGTERM)
    printed, message = process.communicate()
    assert process.returncode == 128 + signal.SIGTERM
    assert "Nothing is known yet" in message or "No n up to" in message
    assert isinstance(json.loads(printed), list)


AGENTS = {"arrivals": 2, "service": {"mean": 2}, "servers": "n", "capacity": 12, "abandon_rate": 1}


def test_more_servers_may_lose_more_jobs():
    """Callers who wait give up sooner than those in service leave."""
    job = station("loss", **AGENTS)
    row = dynis.size(job, 1e-4)
    assert (row.n, row.meets_up_to, row.warnings) == (1, 5, [])
    printed = command("size", write_job(".", job), "--target", 1e-4).stdout
    assert "The loss rises with n from there, and n = 1 to 5 meet the target." in printed
    with pytest.raises(dynis.JobError, match=r"rises with n. The lowest .* 2.84e-06, at n=1\."):
        dynis.size(job, 1e-6)


@pytest.mark.parametrize("measure", ["loss", "abandonment"])
def test_the_least_n_is_found_for_any_target(measure):
    job = station(measure, **AGENTS)
    values = [row.exact for row in dynis.solve_job(job, n="1..12")]
    for target in (1.01 * value for value in values if value):
        assert dynis.size(job, target).n == 1 + [x <= target for x in values].index(True)


def test_a_point_whose_answer_is_zero():
    job = station("abandonment", **AGENTS)
    assert (dynis.size(job, 1e-9).n, dynis.size(job, 1e-9).estimate) == (12, 0)
    for method in ("auto", "guided"):
        rows = dynis.run(job, method, n=[11, 12], method=method, rel_error=0.05, backend="threads")
        assert (rows[0].estimate > 0, rows[1].estimate, rows[1].ci_high) == (True, 0, 0)
        assert dynis.run(rows.metadata["job"], method).rows == dynis.load(method).rows == rows.rows
    for name in ("run", "exact", "check"):
        assert (
            len(json.loads(command(name, write_job(".", job), "-n", "11,12", "--json").stdout)) == 2
        )


def test_the_time_limit_leaves_the_rows_and_a_forecast(monkeypatch):
    look = Candidates.look

    def look_twice(self, *arguments):
        self.deadline = math.inf if len(self.rows) < 2 else 0
        return look(self, *arguments)

    monkeypatch.setattr(Candidates, "look", look_twice)
    job = station("loss", arrivals=1, service=1.1, capacity="n")
    result = command("size", write_job(".", job), "--target", 1e-30)
    assert (result.exit_code, result.stdout.count("exact")) == (1, 2)
    forecast = int(re.search(r"Forecast.* meets the target at n=(\d+)", result.stderr)[1])
    assert forecast == pytest.approx(math.log(1e30 / 11) / math.log(1.1), rel=0.03)
