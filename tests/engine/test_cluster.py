"""A real Ray cluster on loopback, whose workers come and go. It starts under our guard."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import pyarrow.parquet as pq
import pytest
from support import bits, long_job, model, stored_replications, wait_for, write_job

import dynis_ray as dynis
from dynis_ray.engine import crew
from dynis_ray.engine.private_ray import private_options


@pytest.fixture(scope="module")
def head():
    from ray.cluster_utils import Cluster

    with private_options(0) as options:
        node = {"num_gpus": 0, "resources": options["resources"], "object_store_memory": 10**8}
        own = {"num_cpus": 0, "include_dashboard": False}
        cluster = Cluster(initialize_head=True, head_node_args=node | own)
        cluster.grow = lambda cpus: cluster.add_node(num_cpus=cpus, **node)
        yield cluster
        cluster.shutdown()


@pytest.fixture
def cluster(head):
    yield head
    for node in list(head.worker_nodes):
        head.remove_node(node)


def workers():
    names = pq.read_table("out/shards")["worker"].to_pylist()
    return list(dict.fromkeys(int(name.rpartition("/")[2]) for name in names))


def run_with_fault(cluster, fault, **keys):
    """Call `fault` once, as soon as a shard is stored."""
    pending = [fault]

    def listen(status):
        if pending and stored_replications("out"):
            pending.pop()()

    results = dynis.run(long_job(), "out", address=cluster.address, progress=listen, **keys)
    assert not pending
    return bits(results)


def test_a_killed_actor_is_replaced_and_ray_keeps_off_standard_output(cluster, undisturbed, capfd):
    def kill():
        os.kill(workers()[0], signal.SIGKILL)
        os.write(1, b"as Ray's compiled code writes\n")
        print("the caller's own line")

    cluster.grow(1)
    capfd.readouterr()
    assert run_with_fault(cluster, kill) == undisturbed
    assert len(workers()) == 2
    printed = capfd.readouterr()
    assert printed.out == "the caller's own line\n"
    assert "A worker died" in printed.err


def test_slow_tuning_moves_to_the_cluster_and_changes_no_bit(cluster, monkeypatch):
    """An actor is killed after a few pieces, and threads finish the tuning."""
    job, pieces = model("rework")["job"] | {"method": "guided", "rel_error": 0.04, "seed": 1}, []
    original = crew.ClusterCrew.map

    def watched(self, function, calls):
        found = original(self, function, calls)
        if self._trials and not pieces:
            wait_for(lambda: all(call.done() for _, call in self._trials.values()))
        pieces.append(self.workers)
        if len(pieces) == 20:
            name, _ = next(iter(self._trials.values()))[0].result()
            os.kill(int(name.rpartition("/")[2]), signal.SIGKILL)
        return found

    on_threads = bits(dynis.run(job, backend="threads"))
    cluster.grow(3)
    monkeypatch.setattr(crew, "WORTH_A_CLUSTER_SECONDS", 0)
    monkeypatch.setattr(crew.ClusterCrew, "map", watched)
    monkeypatch.setattr("dynis_ray.engine.launch.local_cpus", lambda: 1)
    monkeypatch.setattr("dynis_ray.kernels.events.population._WORTH_A_WORKER", 1000)
    assert bits(dynis.run(job, address=cluster.address, workers=3)) == on_threads
    assert (pieces[1:20], pieces[-1]) == ([3] * 19, 1)


def test_actors_tune_whole_points_and_change_no_bit(cluster, monkeypatch):
    job = model("rework")["job"] | {"method": "guided", "rel_error": 0.05, "seed": 1}
    job, sent, hire, send = job | {"n": [8, 9, 10]}, [], crew.ClusterCrew._hire, crew._on_actor

    def hire_and_wait(self, first_call):
        hire(self, first_call)
        wait_for(lambda: all(ping.done() and call.done() for ping, call in self._trials.values()))

    on_threads = bits(dynis.run(job, backend="threads", workers=1))
    cluster.grow(2)
    monkeypatch.setattr(crew, "WORTH_A_CLUSTER_SECONDS", 0)
    monkeypatch.setattr(crew.ClusterCrew, "_hire", hire_and_wait)
    monkeypatch.setattr(crew, "_on_actor", lambda *call: sent.append(send(*call)) or sent[-1])
    assert bits(dynis.run(job, address=cluster.address, workers=2)) == on_threads
    assert [future.exception() for future in sent] == [None] * 3


def test_a_frozen_actors_shard_is_reissued(cluster, undisturbed):
    cluster.grow(2)
    try:
        found = run_with_fault(cluster, lambda: os.kill(workers()[0], signal.SIGSTOP))
    finally:
        with suppress(ProcessLookupError):
            os.kill(workers()[0], signal.SIGKILL)
    assert found == undisturbed


def test_a_node_is_killed_and_another_joins(cluster, undisturbed):
    first = cluster.grow(1)

    def swap():
        cluster.remove_node(first, allow_graceful=False)
        cluster.grow(1)

    assert run_with_fault(cluster, swap, workers=3) == undisturbed
    assert len(workers()) == 2


def test_the_pool_grows_with_the_cluster(cluster):
    cluster.grow(1)

    def listen(status):
        if "1 Ray worker" in status.text and len(cluster.worker_nodes) == 1:
            cluster.grow(1)
        if stored_replications("out") and len(workers()) == 2:
            signal.raise_signal(signal.SIGINT)

    keys = {"address": cluster.address, "replications": 1e12, "max_seconds": 90}
    with pytest.raises(dynis.Interrupted) as stop:
        dynis.run(long_job(), "out", progress=listen, **keys)
    (row,) = stop.value.results
    assert (
        row.estimate
        == dynis.run(long_job(), replications=row.replications, backend="threads")[0].estimate
    )


def test_no_cpus_is_an_error_and_not_a_hang(cluster):
    with pytest.raises(dynis.RunError, match=r"no worker for 2 s\. It has 0 CPUs"):
        dynis.run(long_job(), address=cluster.address, patience=2)


def test_the_callers_ray_is_used_and_another_version_is_refused(cluster, monkeypatch):
    import ray

    cluster.grow(1)
    monkeypatch.setattr("dynis_ray.engine.ray_pool.build", lambda: "9.9")
    with ray.init(address=cluster.address):
        with pytest.raises(dynis.RunError, match=r"but the driver has 9\.9"):
            dynis.run(long_job())
        assert ray.is_initialized()


def test_rays_record_of_the_job_has_no_command_line(cluster):
    """A command line may have a secret in it."""
    import ray

    recorded = []

    def look(status):
        if ray.is_initialized():
            recorded.append(max(ray._private.state.jobs(), key=lambda job: job["StartTime"]))
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(dynis.Interrupted):
        dynis.run(long_job(), address=cluster.address, progress=look)
    assert recorded[0]["Entrypoint"] == "dynis"


IMPATIENT_DYNIS = """
from dynis_ray.cli.app import main
from dynis_ray.engine import ray_pool, ray_session
ray_pool._LOST_SECONDS, ray_session._SHUTDOWN_SECONDS = 1.5, 6
main()
"""

pytestmark = pytest.mark.slow


def test_a_lost_head_ends_the_run_in_good_order(cluster):
    """Ray can neither ask a frozen head anything nor disconnect from it."""
    cluster.grow(1)
    head = cluster.head_node.all_processes["gcs_server"][0].process
    job = write_job(".", long_job() | {"replications": 1e12})
    flags = "--out", "out", "--address", cluster.address, "--json"
    line = [sys.executable, "-c", IMPATIENT_DYNIS, "run", job, *flags]
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as driver:
        try:
            before = wait_for(lambda: stored_replications("out"))
            head.send_signal(signal.SIGSTOP)
            printed, told = driver.communicate(timeout=90)
        finally:
            driver.kill()
            head.send_signal(signal.SIGCONT)
    assert (driver.returncode, printed) == (1, "")
    assert "head has not answered" in told
    assert "Repeat the command to resume" in told
    assert stored_replications("out") > before
