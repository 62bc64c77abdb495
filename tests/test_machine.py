"""Limits that Slurm, systemd, a container or a shell may set."""

import resource

import pytest
from support import start, without_progress, write_job

from dynis_ray import machine

GB = 10**9


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def lay_out(own, files):
        for name, text in {"own": own, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(16), raising=False)
    return lay_out


def test_limits_part_of_the_way_up_in_version_2(cgroups):
    job = {"memory.max": GB // 2, "memory.current": GB // 4, "memory.stat": "inactive_file 1000"}
    files = {f"slurm/job/{name}": text for name, text in job.items()}
    files |= {"slurm/cpu.max": "250000 100000", "slurm/job/step/cpu.max": "max 100000"}
    cgroups("0::/slurm/job/step", files | {"slurm/job/step/memory.max": "max"})
    assert (machine.available_bytes(), machine.local_cpus()) == (GB // 4 + 1000, 3)


def test_limits_in_version_1(cgroups):
    files = {"memory/a/memory.limit_in_bytes": GB // 2, "memory/a/memory.usage_in_bytes": GB // 10}
    files |= {"cpu/b/cpu.cfs_quota_us": 200_000, "cpu/b/cpu.cfs_period_us": 100_000}
    cgroups("4:memory:/a/step\n3:cpu,cpuacct:/b", files)
    assert (machine.available_bytes(), machine.local_cpus()) == (4 * GB // 10, 2)


def test_a_solve_past_ulimit_is_refused_at_once():
    nodes = {
        name: {"arrivals": 1, "service": 9, "capacity": 230, "to": {"c": 0.1}} for name in "abc"
    }
    job = write_job(".", {"network": {"nodes": nodes}, "measure": "loss"})
    process = start(
        "exact", job, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 * GB,) * 2)
    )
    message = without_progress(process.communicate()[1])
    assert process.returncode == 2
    assert message.startswith("Error: network: an exact solve has 12,326,391 states and needs")
