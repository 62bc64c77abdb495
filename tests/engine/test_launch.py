"""What a run does where Ray, or the platform, lacks something. No test here starts a real Ray."""

import os
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import psutil
import pytest
import ray
from support import TANDEM, bits, wait_for

import dynis_ray as dynis
from dynis_ray.api import running
from dynis_ray.engine import launch

JOB = {"network": TANDEM, "n": 10, "epsilon": 0.1, "replications": 50_000, "seed": 5}


@pytest.fixture(autouse=True)
def init(monkeypatch):
    """A `ray.init` that fails, which `auto` turns to at once."""
    monkeypatch.setattr(launch, "local_cpus", lambda: 2)
    monkeypatch.setattr(launch, "TRIAL_SECONDS", -1)
    monkeypatch.setattr(launch, "WORTH_RAY_SECONDS", -1)
    monkeypatch.setattr(ray, "init", mock.Mock(side_effect=ValueError("too little memory")))
    return ray.init


@pytest.fixture
def notes(monkeypatch):
    given = []

    def noting(*arguments):
        given.extend(launch.launch(*arguments))
        return given

    monkeypatch.setattr(running, "launch", noting)
    return given


def test_auto_goes_on_with_threads_if_ray_cannot_start(notes):
    before = dict(os.environ)
    assert bits(dynis.run(JOB)) == bits(dynis.run(JOB, backend="threads"))
    assert notes == [
        "Threads did the work in place of Ray: Ray could not start: too little memory."
    ]
    assert dict(os.environ) == before


def test_one_worker_stays_a_thread(init):
    dynis.run(JOB, workers=1)
    assert not init.called


def test_the_object_store_is_as_large_as_the_tables_need(init, monkeypatch):
    for tables in (b"", bytes(10**8)):
        monkeypatch.setattr("pickle.dumps", lambda *arguments, tables=tables: tables)
        with pytest.raises(dynis.RunError, match="Ray could not start: too little memory"):
            dynis.run(JOB, backend="ray")
        spare = init.call_args.kwargs["object_store_memory"] - len(tables)
        assert 75 * 2**20 <= spare < 128 * 2**20


@pytest.mark.parametrize("backend", ["auto", "ray"])
@pytest.mark.parametrize("oddity", ["2.62.0", "start_api_server"])
def test_a_ray_that_the_guard_does_not_fit_is_never_started(
    oddity, backend, init, notes, monkeypatch
):
    if oddity == "2.62.0":
        monkeypatch.setattr(ray, "__version__", oddity)
    else:
        monkeypatch.delattr(ray._private.node.Node, oddity)
    assert bits(dynis.run(JOB, backend=backend)) == bits(dynis.run(JOB, backend="threads"))
    assert not init.called
    (note,) = notes
    assert oddity in note


def test_attaching_needs_none_of_rays_internals(init, monkeypatch):
    monkeypatch.setattr(ray, "__version__", "3.0.0")
    monkeypatch.delattr("ray._private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV")
    monkeypatch.delattr("ray._private.utils.set_sigterm_handler")
    monkeypatch.delattr("ray._private.services.get_ray_address_from_environment")
    with pytest.raises(dynis.RunError, match="could not connect to auto: too little memory"):
        dynis.run(JOB, address="auto")
    assert init.call_args.kwargs["address"] == "auto"


@pytest.mark.parametrize("address", ["ray://me:Wv9k@127.0.0.1:9", "ray://127.0.0.1?token=Wv9k"])
def test_a_secret_in_an_address_is_not_shown(address, monkeypatch):
    monkeypatch.setattr("socket.create_connection", mock.Mock(side_effect=OSError("refused")))
    with pytest.raises((dynis.JobError, dynis.RunError), match=r"ray://127\.0\.0\.1") as refusal:
        dynis.run(JOB, address=address)
    assert "Wv9k" not in str(refusal.value)


def test_the_limit_on_open_files_is_raised_as_far_as_macos_allows(monkeypatch):
    soft = [256]

    def set_limit(kind, limits):
        if limits[0] > 10_240:
            raise ValueError("current limit exceeds maximum limit")
        soft.append(limits[0])

    monkeypatch.setattr(resource, "getrlimit", lambda kind: (soft[-1], resource.RLIM_INFINITY))
    monkeypatch.setattr(resource, "setrlimit", set_limit)
    with pytest.raises(dynis.RunError, match="too little memory"):
        dynis.run(JOB, backend="ray")
    assert soft[-1] > 5000


def test_no_more_actors_are_made_than_there_are_open_files_for(notes, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (1024, 1024))
    monkeypatch.setattr(ray, "is_initialized", lambda: True)
    for name in ("remote", "put", "kill"):
        monkeypatch.setattr(ray, name, mock.Mock())
    for name in ("cluster_resources", "available_resources"):
        monkeypatch.setattr(ray, name, lambda: {"CPU": 1100})
    new_actor = ray.remote()().remote

    def stop_once_there_are_actors(status):
        if new_actor.called:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(dynis.Interrupted):
        dynis.run(JOB, progress=stop_once_there_are_actors)
    assert 400 < new_actor.call_count < 480
    assert "open files" in notes[0]


def test_on_windows_the_scratch_folder_is_the_home_and_is_in_temp(init, tmp_path, monkeypatch):
    def look(**options):
        seen.update(os.environ)
        raise ValueError("seen")

    seen, init.side_effect = {}, look
    dynis.run(JOB, backend="threads")  # so that nothing is first imported under the pretence
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(dynis.RunError, match="seen"):
        dynis.run(JOB, backend="ray")
    assert Path(seen["RAY_TMPDIR"]).parent == tmp_path
    assert seen["USERPROFILE"] == seen["RAY_TMPDIR"]


KILLED_DRIVER = """
import os, subprocess, sys, time, ray, dynis_ray

def start_an_agent(**options):
    agent = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    print(agent.pid, os.environ["RAY_TMPDIR"], file=sys.stderr, flush=True)

def die(*arguments, **options):
    time.sleep(0.5)
    os._exit(9)

ray.init, ray.put, ray.remote = start_an_agent, die, die
dynis_ray.run({job}, backend="ray")
"""


def test_the_janitor_needs_nothing_that_only_linux_has():
    Path("sitecustomize.py").write_text("import os\nvars(os).pop('pidfd_open', None)\n")
    places = os.pathsep.join([str(Path.cwd()), os.environ.get("PYTHONPATH", "")])
    line = [sys.executable, "-c", KILLED_DRIVER.format(job=JOB)]
    with subprocess.Popen(
        line, stderr=subprocess.PIPE, env=os.environ | {"PYTHONPATH": places}
    ) as p:
        pid, scratch = p.stderr.readline().decode().split()
        agent = psutil.Process(int(pid))
    assert p.returncode == 9
    wait_for(lambda: not Path(scratch).exists(), 20)
    assert not agent.is_running() or agent.status() == psutil.STATUS_ZOMBIE
