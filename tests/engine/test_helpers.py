"""The processes that tune points beside this one."""

import os
from contextlib import closing
from pathlib import Path

import pytest
from support import bits, model, wait_for

import dynis_ray as dynis
from dynis_ray.engine import crew, helper
from dynis_ray.engine.helper import Helper

JOB = model("rework")["job"] | {"method": "guided", "rel_error": 0.05, "n": [8, 9, 10]}
KEYS = {"seed": 1, "backend": "threads"}


@pytest.fixture
def hired(monkeypatch):
    """Helpers are hired at once, and are waited for."""
    found, start = [], Helper.__init__

    def start_and_wait(own, function):
        start(own, function)
        found.append(own)
        wait_for(lambda: own.ready or own.failed)

    monkeypatch.setattr(crew, "WORTH_A_HELPER_SECONDS", 0)
    monkeypatch.setattr(crew, "local_cpus", lambda: 2)
    monkeypatch.setattr(Helper, "__init__", start_and_wait)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("fault", [None, "it cannot start", "other source", "it dies"])
def test_a_helper_changes_no_bit_and_ends_with_the_work(fault, hired, monkeypatch):
    alone, sent, send = bits(dynis.run(JOB, **KEYS, workers=1)), [], crew._on_actor

    def watched(own, *call):
        if fault == "it dies":
            own._process.kill()
        sent.append(send(own, *call))
        return sent[-1]

    monkeypatch.setattr(crew, "_on_actor", watched)
    if fault == "it cannot start":
        monkeypatch.setattr(helper, "_SERVE", "raise SystemExit")
    if fault == "other source":
        monkeypatch.setattr(helper, "build", lambda: "another")
    assert bits(dynis.run(JOB, **KEYS, workers=2)) == alone
    expected = {None: {False}, "it dies": {True}}.get(fault, set())
    assert {bool(future.exception()) for future in sent} == expected
    assert [own._process.poll() is None for own in hired] == [False]


def test_a_helper_ends_with_its_input_even_during_a_call():
    with closing(Helper(os.getpid)) as own:
        assert own.submit(print, ("not an answer",)).result() is None
        endless = own.submit(exec, ("open('begun', 'w').close()\nwhile True: pass", {}))
        wait_for(Path("begun").exists)
        own._process.stdin.close()
        assert isinstance(endless.exception(), EOFError)
