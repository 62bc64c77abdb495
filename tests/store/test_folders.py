"""Folders that misbehave: writes that break off, files that change under a reader, and secrets."""

import errno
import fcntl
import os
import sys
import traceback
from pathlib import Path
from urllib.parse import quote

import pytest
from support import TANDEM, bits, command

import dynis_ray as dynis
from dynis_ray.store import lock
from dynis_ray.store.folder import Folder
from dynis_ray.store.run import read_manifest

JOB = {"network": TANDEM, "n": 10, "epsilon": 0.1, "replications": 1000, "seed": 5}
SECRET = "Zq7x/Wv9k+Jp3m"


@pytest.fixture(scope="module")
def options():
    """What leads a URI to an S3 server on loopback, so that nothing is looked up."""
    import boto3
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"127.0.0.1:{server.get_host_and_port()[1]}"
    keys = {"aws_access_key_id": "key", "aws_secret_access_key": "secret"}
    client = boto3.client("s3", "us-east-1", endpoint_url=f"http://{endpoint}", **keys)
    client.create_bucket(Bucket="folders")
    yield f"?scheme=http&endpoint_override={endpoint}&region=us-east-1"
    server.stop()


@pytest.fixture(autouse=True)
def _quick_leases(monkeypatch):
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.05)


class Altered:
    """Acts as another object, but for the methods given."""

    def __init__(self, real, **methods):
        vars(self).update(methods, real=real)

    def __getattr__(self, name):
        return getattr(self.real, name)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.real.close()


def failing(code):
    def fail(*arguments):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("place", ["s3://key:secret@folders/broken{}", "mock:///broken"])
def test_a_write_that_breaks_off_leaves_nothing(place, error, options):
    folder = Folder(place.format(options))
    system = folder._system
    if place.startswith("mock"):
        system.create_dir(folder._root)
    folder.write("old", b"replaced")
    folder.write("old", b"whole")

    def open_and_break(path):
        def write(data):
            stream.write(data[:2])
            raise error

        return Altered(stream := system.open_output_stream(path), write=write)

    folder._system = Altered(system, open_output_stream=open_and_break)
    for name in ("old", "new"):
        with pytest.raises((KeyboardInterrupt, dynis.RunError)):
            folder.write(name, b"other")
    assert (folder.read("old"), folder.read("new")) == (b"whole", None)


@pytest.mark.parametrize(("name", "text"), [("run.json", ""), ("shards/.a.parquet.tmp", "PAR1")])
def test_what_a_killed_write_left_does_not_block_a_folder(name, text):
    Path("out/shards").mkdir(parents=True)
    Path("out", name).write_text(text)
    assert bits(dynis.run(JOB, "out")) == bits(dynis.run(JOB))


def test_a_file_that_changes_under_a_reader_is_read_again(monkeypatch):
    """An object store gives the new object cut to the old one's length."""
    expected, read, cuts = dynis.run(JOB, "out"), Folder.read, [9, 5]

    def read_while_replaced(folder, name):
        data = read(folder, name)
        return data[: -cuts.pop()] if cuts else data

    monkeypatch.setattr(Folder, "read", read_while_replaced)
    assert dynis.load("out").rows == expected.rows
    Path("out/estimates.parquet").unlink()
    cuts += [9, 5]
    assert read_manifest(Folder("out"))["seed"] == 5


def test_a_read_that_fails_once_is_tried_again():
    """An object store refuses a range that the new object does not have."""
    folder = Folder("out")
    folder.write("file", b"whole")
    tries = [folder._system.open_input_stream, failing(errno.EIO)]
    folder._system = Altered(folder._system, open_input_stream=lambda path: tries.pop()(path))
    assert folder.read("file") == b"whole"


def test_a_run_that_is_just_starting_is_not_called_damaged(monkeypatch):
    expected, estimates = dynis.run(JOB, "out"), Path("out/estimates.parquet")
    late = estimates.rename("late")
    monkeypatch.setattr("time.sleep", lambda seconds: seconds and late.rename(estimates))
    assert dynis.load("out").rows == expected.rows


@pytest.mark.slow
@pytest.mark.parametrize("secret", [SECRET, quote(SECRET, safe=""), "Zq7x?Wv9k#Jp3m"])
def test_a_secret_works_and_is_stored_nowhere(secret, options):
    uri = f"s3://key:{secret}@folders/secret{options}"
    results, folder = dynis.run(JOB, uri), Folder(uri)
    assert results.folder == "s3://folders/secret"
    names = ["run.json", "estimates.parquet", *(f"shards/{n}" for n in folder.names("shards"))]
    assert not any(b"Wv9k" in folder.read(name) for name in names)


@pytest.mark.parametrize(
    "uri",
    [
        "s3://key:{secret}@folders/absent{options}",
        "s3://key:{secret}@folders/a b{options}",
        "s3://key:{secret}@folders/a//b{options}",
        "s3://key:{secret}{options}",
        "s3://key:a@{secret}@folders/run{options}",
        "s3:/key:{secret}@folders/run",
        "unknown://key:{secret}@folders/run",
        "unknown://folders/a b?token={secret}",
        "fsspec+unknown://key:{secret}@folders/run",
    ],
)
def test_a_bad_uri_gets_a_plain_error_with_no_secret(uri, options, monkeypatch):
    monkeypatch.setitem(sys.modules, "fsspec", None)
    uri = uri.format(secret=SECRET, options=options)
    with pytest.raises((dynis.JobError, dynis.RunError)) as refusal:
        dynis.load(uri)
    shown = "".join(traceback.format_exception(refusal.value)) + command("show", uri).output
    assert "Error: " in shown
    assert not any(part in shown for part in ("Zq7x", "Wv9k", "Jp3m"))


def test_an_at_sign_in_a_path_is_no_secret(tmp_path):
    assert Folder(f"file://{tmp_path}/a:b@c").path == tmp_path / "a:b@c"
    assert Folder("mock:///runs/a@b").label == "mock:///runs/a@b"


def test_a_reader_may_hold_a_file_for_a_moment_as_on_windows(monkeypatch):
    tries = [Path.replace, failing(errno.EACCES)]
    monkeypatch.setattr(Path, "replace", lambda *paths: tries.pop()(*paths))
    Folder("out").write("file", b"whole")
    assert Path("out/file").read_bytes() == b"whole"


def test_a_network_drive_with_neither_locks_nor_fsync(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOTSUP))
    monkeypatch.setattr(os, "fsync", failing(errno.ENOTSUP))
    assert bits(dynis.run(JOB, "out")) == bits(dynis.load("out"))
    monkeypatch.setattr(lock, "_SILENT_BEATS", 200)
    with lock.locked(Folder("out")), pytest.raises(dynis.RunError, match="another run"):
        dynis.run(JOB, "out")
