"""Real Ray actors on a private Ray. Its guard is tested by looking at what it starts."""

import ipaddress
import json
import os
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from ruamel.yaml import YAML
from support import (
    JOBS,
    ROOT,
    TANDEM,
    bits,
    long_job,
    start,
    stored_replications,
    wait_for,
    write_job,
)

import dynis_ray as dynis

JOB = {"network": TANDEM, "n": [10, 20], "epsilon": 0.1, "cross_check": True, "seed": 0}


def is_loopback(address):
    parsed = ipaddress.ip_address(address.ip)
    return (getattr(parsed, "ipv4_mapped", None) or parsed).is_loopback


def alive(processes):
    with suppress(psutil.NoSuchProcess):
        return [p for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
    return alive(processes)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_the_private_ray_stays_on_this_machine_and_ends_with_the_run(number, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("RAY_")}
    path = write_job(".", long_job() | {"replications": 1e12})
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


@pytest.mark.slow
@pytest.mark.parametrize("method", ["crude", "split"])
def test_a_service_that_is_killed_on_ray_resumes_on_threads_to_the_same_bits(method):
    job = YAML(typ="safe").load(JOBS / "microservices.yaml") | {"method": method, "seed": 3}
    if method == "split":
        job = job | {"percentile": None, "longer_than": "250ms", "rel_error": 0.2}
    # A stored run keeps its tuning, so the one that is killed and the unbroken one share this.
    for out in ("out", "whole"):
        dynis.run(job, out, replications=1, backend="threads")
    endless = write_job(".", job | {"rel_error": 1e-6})
    process = start("run", endless, "--out", "out", "--backend", "ray")
    try:
        wait_for(lambda: dynis.load("out")[0].replications > 1)
        children = psutil.Process(process.pid).children(recursive=True)
    finally:
        process.kill()
        process.communicate()
    wait_for(lambda: not alive(children), 60)
    keys = {"replications": 2 * dynis.load("out")[0].replications + 100, "rel_error": 1e-6}
    resumed, unbroken = (dynis.run(job, out, backend="threads", **keys) for out in ("out", "whole"))
    assert bits(resumed) == bits(unbroken)


def test_workers_import_nothing_from_the_working_folder():
    Path("timeit.py").write_text("raise SystemExit")
    Path("coverage").mkdir()
    Path("dynis_ray").mkdir()
    Path("dynis_ray/__init__.py").write_text("raise SystemExit")
    keys = {"replications": 10_000}
    assert bits(dynis.run(JOB, **keys, backend="ray")) == bits(
        dynis.run(JOB, **keys, backend="threads")
    )


def test_auto_goes_on_with_threads_if_the_workers_are_unfit(monkeypatch):
    monkeypatch.setattr("dynis_ray.engine.launch.TRIAL_SECONDS", -1)
    monkeypatch.setattr("dynis_ray.engine.launch.WORTH_RAY_SECONDS", -1)
    monkeypatch.setattr("dynis_ray.engine.ray_pool.build", lambda: "0.0.0")
    found = dynis.run(JOB, replications=50_000, workers=2)
    assert bits(found) == bits(dynis.run(JOB, replications=50_000, backend="threads"))
    assert "Threads did the work in place of Ray: worker " in found.notes[0]


def test_an_address_where_no_ray_listens():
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


@pytest.mark.parametrize("name", ["cluster.yaml", "cluster-aws.yaml"])
@pytest.mark.parametrize("node", ["head", "worker"])
def test_the_cluster_files_raise_the_limit_on_open_files(name, node):
    """A shell function stands in for `ray`, and prints the limit that it is given."""
    starting = YAML(typ="safe").load(ROOT / name)[f"{node}_start_ray_commands"][-1]
    script = f"ulimit -Sn 256; ulimit -Hn 4000; ray() {{ ulimit -n; }}; {starting}"
    assert int(subprocess.check_output(["bash", "-c", script])) >= 4000
