"""What a stop keeps, what a seed fixes, and which edits to a job are the same job."""

import builtins
import json
import math
import signal
from itertools import accumulate
from pathlib import Path

import pytest
from support import bits, start, write_job
from threadpoolctl import threadpool_limits

import dynis_ray as dynis
from dynis_ray.job.reading import read_job
from dynis_ray.methods.guided.plan import Guided

ERLANG = {"arrivals": 1, "service": {"rate": 2.5, "erlang": 2}, "capacity": "n"}
JOB = {"network": {"nodes": {"a": ERLANG}}, "measure": "loss", "method": "guided", "seed": 1}
JOB, KEYS = JOB | {"rel_error": 0.03}, {"backend": "threads"}
A, B = {"arrivals": 1, "service": 3, "capacity": 9, "to": "b"}, {"service": 2, "capacity": 9}


def line(nodes, **keys):
    return JOB | {"network": {"nodes": nodes}} | keys


@pytest.mark.parametrize("method", ["guided", "exact"])
def test_a_stop_during_tuning_keeps_the_points_so_far(method, monkeypatch):
    def stop_at_the_third(status):
        if status.text.startswith("n=12"):
            raise dynis.Interrupted(signal.SIGTERM)

    job = JOB | {"n": [10, 11, 12], "method": method}
    with pytest.raises(dynis.Interrupted) as stop:
        dynis.run(job, "out", progress=stop_at_the_third, **KEYS | {"workers": 1})
    assert (stop.value.signal, stop.value.results.folder) == (signal.SIGTERM, "out")
    assert "stopped before this point was tuned" in dynis.load("out")[2].warnings[0]
    assert [p["request"]["n"] for p in dynis.load("out").metadata["points"]] == [10, 11]
    whole, made, make = dynis.run(job, **KEYS), [], Guided.make
    monkeypatch.setattr(Guided, "make", lambda p, *rest: made.append(p.n) or make(p, *rest))
    assert bits(dynis.run(job, "out", **KEYS)) == bits(whole)
    assert made == [12] * (method == "guided")


@pytest.mark.slow
def test_a_stop_while_points_are_tuned_side_by_side(monkeypatch):
    def stop(status):
        if "are ready" in status.text:
            raise dynis.Interrupted(signal.SIGTERM)

    monkeypatch.setattr("dynis_ray.engine.launch.local_cpus", lambda: 2)
    job, keys = JOB | {"n": [10, 11, 12]}, KEYS | {"workers": 2}
    with pytest.raises(dynis.Interrupted):
        dynis.run(job, "out", progress=stop, **keys)
    assert bits(dynis.run(job, "out", **keys)) == bits(dynis.run(job, **keys | {"workers": 1}))


def test_the_folder_is_locked_while_tuning():
    tried = []

    def run_another(status):
        if "tuning for" in status.text and not tried:
            with pytest.raises(dynis.RunError, match="another run is writing") as refusal:
                dynis.run(JOB, "out", n=10, **KEYS)
            tried.append(refusal)

    dynis.run(JOB, "out", n=10, progress=run_another, **KEYS)
    assert tried


def test_a_refusal_while_planning_leaves_no_folder():
    nodes = {f"q{i}": {"arrivals": 1, "service": 2, "to": {"q0": 0.01}} for i in range(9)}
    nodes["q0"]["capacity"] = 5
    nodes["q1"] |= {"service": 0.5, "to": "q2"}
    nodes["q8"] |= {"capacity": 2, "to": "q1"}
    with pytest.raises(dynis.JobError, match="unstable"):
        dynis.run(line(nodes), "new/out", **KEYS)
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_guided_row_depends_on_its_job_and_seed_alone(monkeypatch):
    alone = bits(dynis.run(JOB, n=20, **KEYS))
    assert bits(dynis.run(JOB, n=[15, 20], **KEYS))[1:] == alone
    with threadpool_limits(2):
        assert bits(dynis.run(JOB, n=20, **KEYS)) == alone
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    process = start("run", write_job(".", JOB), "-n", 20, "--json", "--backend", "threads")
    (printed,) = json.loads(process.communicate()[0])
    assert printed | {"cpu_seconds": 0, "tuning_seconds": 0} == alone[0]


def test_a_digest_does_not_depend_on_how_sum_rounds(monkeypatch):
    """From Python 3.12 on, `sum` makes up for its rounding errors."""
    job, plain_sum = line({"a": ERLANG | {"batch": {1: 0.7, 2: 0.2, 3: 0.1}}}, n=5), sum

    def digest(add):
        def changed(items, *start):
            items = list(items)
            floats = items and all(type(item) is float for item in items) and not start
            return add(items) if floats else plain_sum(items, *start)

        with monkeypatch.context() as patch:
            patch.setattr(builtins, "sum", changed)
            return read_job(job).problem(5).digest

    assert digest(math.fsum) == digest(lambda items: list(accumulate(items))[-1])


def test_swapped_nodes_are_the_same_job():
    dynis.run(line({"a": A, "b": B}), "out", replications=600, **KEYS)
    resumed = dynis.run(line({"b": B, "a": A}), "out", replications=900, **KEYS)
    assert bits(resumed) == bits(dynis.run(line({"a": A, "b": B}), replications=900, **KEYS))


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ({"a": A, "b": B | {"capacity": 8}}, r"network.nodes.b.capacity: it is 8, but .* has 9\."),
        ({"b": B, "a": A}, r'network.nodes: it is \["b", "a"\], but .* has \["a", "b"\]'),
        ({"a": A, "b": B, "c": B}, r'network.nodes: it is \["a", "b", "c"\], but'),
    ],
)
def test_a_changed_key_is_named(nodes, message):
    """The question names its node by number, so a swap changes it."""
    dynis.run(line({"a": A, "b": B}, at=2, method="exact"), "out")
    with pytest.raises(dynis.JobError, match=message):
        dynis.run(line(nodes, at=2, method="exact"), "out")
