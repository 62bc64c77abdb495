"""Real Ray actors: the private Ray's guard, and a cluster whose workers come and go.

Every Ray here starts under the product's own guard, which is tested by looking at what it starts.
"""

import ipaddress
import json
import os
import signal
from contextlib import suppress
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest
from ruamel.yaml import YAML
from support import ROOT, TANDEM, bits, start, stored_replications, wait_for, write_job

import dynis_ray as dynis
from dynis_ray.engine.ray_session import private_options

JOB = {"network": TANDEM, "n": [10, 20], "epsilon": 0.1, "cross_check": True, "seed": 0}
LONG = {"name": "long", "network": TANDEM, "n": 60, "replications": 8_000_001, "seed": 5}


@pytest.fixture(scope="module")
def undisturbed():
    return bits(dynis.run(LONG, backend="threads"))


def is_loopback(address):
    parsed = ipaddress.ip_address(address.ip)
    return (getattr(parsed, "ipv4_mapped", None) or parsed).is_loopback


def alive(processes):
    with suppress(psutil.NoSuchProcess):
        return [p for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
    return alive(processes)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_the_private_ray_stays_on_this_machine_and_ends_with_the_run(number, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("RAY_")}
    path = write_job(".", LONG | {"replications": 1e12})
    flags = "--out", "out", "--backend", "ray", "--json"
    process = start("run", path, *flags, env=environment | {"HOME": str(home)}, process_group=0)
    try:
        wait_for(lambda: stored_replications("out"))
        driver = psutil.Process(process.pid)
        children = driver.children(recursive=True)
        (raylet,) = (child for child in children if child.name() == "raylet")
        settings, scratch = raylet.environ(), Path(raylet.environ()["HOME"])
        assert scratch != home
        assert json.loads((scratch / "ray_bootstrap_config.yaml").read_text()) == {}
        assert settings["RAY_USAGE_STATS_ENABLED"] == "0"
        assert len(settings["RAY_AUTH_TOKEN"]) >= 32
        assert not any(
            child.cmdline()[1:2] and child.cmdline()[1].endswith("dashboard.py")
            for child in alive(children)
        )
        sockets = [c for p in (driver, *alive(children)) for c in p.net_connections("inet")]
        assert any(c.status == psutil.CONN_LISTEN for c in sockets)
        assert all(is_loopback(end) for c in sockets for end in (c.laddr, c.raddr) if end)
    finally:
        # A terminal's Ctrl-C goes to the whole group of processes.
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        printed, _ = process.communicate()
    wait_for(lambda: not alive(children), 60)
    assert not list(home.iterdir())
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert json.loads(printed)[0]["replications"] == stored_replications("out")
        assert not scratch.exists()


def test_one_seed_gives_the_same_bits_everywhere():
    before = dict(os.environ)
    for workers, keys in ((1, {"replications": 100_003}), (2, {"rel_error": 0.005})):
        expected = bits(dynis.run(JOB, **keys, backend="threads", workers=3 - workers))
        assert bits(dynis.run(JOB, **keys, backend="threads", workers=workers)) == expected
        assert bits(dynis.run(JOB, **keys, backend="ray", workers=workers)) == expected
    assert dict(os.environ) == before


def test_an_address_where_no_ray_listens():
    import socket

    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(dynis.RunError, match="no Ray answers"):
            dynis.run(JOB, address=f"127.0.0.1:{unused.getsockname()[1]}")


@pytest.mark.parametrize("name", ["cluster.yaml", "cluster-aws.yaml"])
def test_the_cluster_files_are_valid_and_closed(name, monkeypatch):
    from ray.autoscaler._private.util import prepare_config, validate_config

    monkeypatch.chdir(ROOT)
    config = prepare_config(YAML(typ="safe").load(ROOT / name))
    validate_config(config)
    commands = json.dumps([value for key, value in config.items() if key.endswith("commands")])
    assert config["auth_mode"] == "token"
    assert "--dashboard-host=127.0.0.1" in commands
    assert "ray[default]==2.61." in commands
    assert "0.0.0.0" not in commands
    assert ".whl" not in commands


class TestOnACluster:
    @pytest.fixture(scope="class")
    def head(self):
        from ray.cluster_utils import Cluster

        with private_options(0) as options:
            node = {"num_gpus": 0, "resources": options["resources"], "object_store_memory": 10**8}
            own = {"num_cpus": 0, "include_dashboard": False, "temp_dir": options["_temp_dir"]}
            cluster = Cluster(initialize_head=True, head_node_args=node | own)
            cluster.grow = lambda cpus: cluster.add_node(num_cpus=cpus, **node)
            yield cluster
            cluster.shutdown()

    @pytest.fixture
    def cluster(self, head):
        yield head
        for node in list(head.worker_nodes):
            head.remove_node(node)

    @staticmethod
    def workers():
        names = pq.read_table("out/shards")["worker"].to_pylist()
        return list(dict.fromkeys(int(name.rpartition("/")[2]) for name in names))

    def run_with_fault(self, cluster, fault, **keys):
        """Call `fault` once, as soon as a shard is stored."""
        pending = [fault]

        def listen(status):
            if pending and stored_replications("out"):
                pending.pop()()

        results = dynis.run(LONG, "out", address=cluster.address, progress=listen, **keys)
        assert not pending
        return bits(results)

    def test_a_killed_actor_is_replaced(self, cluster, undisturbed):
        cluster.grow(1)
        assert (
            self.run_with_fault(cluster, lambda: os.kill(self.workers()[0], signal.SIGKILL))
            == undisturbed
        )
        assert len(self.workers()) == 2

    def test_a_frozen_actors_shard_is_reissued(self, cluster, undisturbed):
        cluster.grow(2)
        try:
            found = self.run_with_fault(cluster, lambda: os.kill(self.workers()[0], signal.SIGSTOP))
        finally:
            with suppress(ProcessLookupError):
                os.kill(self.workers()[0], signal.SIGKILL)
        assert found == undisturbed

    def test_a_node_is_killed_and_another_joins(self, cluster, undisturbed):
        first = cluster.grow(1)

        def swap():
            cluster.remove_node(first, allow_graceful=False)
            cluster.grow(1)

        assert self.run_with_fault(cluster, swap, workers=3) == undisturbed
        assert len(self.workers()) == 2

    def test_the_pool_grows_with_the_cluster(self, cluster):
        cluster.grow(1)

        def listen(status):
            if "1 Ray worker" in status.text and len(cluster.worker_nodes) == 1:
                cluster.grow(1)
            if stored_replications("out") and len(self.workers()) == 2:
                signal.raise_signal(signal.SIGINT)

        keys = {"address": cluster.address, "replications": 1e12, "max_seconds": 90}
        with pytest.raises(dynis.Interrupted) as stop:
            dynis.run(LONG, "out", progress=listen, **keys)
        (row,) = stop.value.results
        assert (
            row.estimate
            == dynis.run(LONG, replications=row.replications, backend="threads")[0].estimate
        )

    def test_no_cpus_is_an_error_and_not_a_hang(self, cluster):
        with pytest.raises(dynis.RunError, match=r"no worker for 2 s\. It has 0 CPUs"):
            dynis.run(JOB, address=cluster.address, patience=2)

    def test_the_callers_ray_is_used_and_another_version_is_refused(self, cluster, monkeypatch):
        import ray

        cluster.grow(1)
        monkeypatch.setattr("dynis_ray.engine.ray_pool.build", lambda: "9.9")
        with ray.init(address=cluster.address):
            with pytest.raises(dynis.RunError, match=r"but the driver has 9\.9"):
                dynis.run(JOB)
            assert ray.is_initialized()
