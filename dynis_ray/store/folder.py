"""Whole files in a folder, each written all at once or not at all."""

import errno
import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from dynis_ray.errors import JobError, RunError
from dynis_ray.store.uri import parse_uri

T = TypeVar("T")

_PAUSES = (0.02, 0.05, 0.1, 0.3)  # seconds between tries at a file that another process is using
_OBJECT_STORES = ("s3", "gcs", "abfs")  # pyarrow's names for them


class Folder:
    def __init__(self, location: str | os.PathLike, field: str = "--out") -> None:
        """A path, or a URI of one of pyarrow's filesystems. `field` is what errors call it."""
        text, self.field = os.fspath(location), field
        self._uri = parse_uri(text, field)
        self.label = self._uri.label if self._uri else text
        self._mark = secrets.token_hex(4)  # keeps our drafts apart from another driver's
        try:
            if self._uri:
                self._system, self._root = fs.FileSystem.from_uri(self._uri.text)
            else:
                self._system = fs.LocalFileSystem()
                self._root = str(Path(text).expanduser().resolve())
        except Exception as error:  # a filesystem from fsspec may raise anything
            raise JobError(field, f"cannot open {self.label}: {self._reason(error)}") from None
        self.path = Path(self._root) if isinstance(self._system, fs.LocalFileSystem) else None
        if self.path and any(map(os.path.isfile, (self.path, *self.path.parents))):
            raise JobError(field, f"{self.label} cannot be a folder: a file is in the way")

    @contextmanager
    def attempt(self, action: str, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise RunError(f"cannot {action} {self.label}/{name}: {self._reason(error)}") from None

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""

        def once() -> bytes | None:
            try:
                with self._system.open_input_stream(f"{self._root}/{name}") as file:
                    return file.read()
            except FileNotFoundError:
                return None

        with self.attempt("read", name):
            return _patiently(once, OSError)

    def read_as(self, name: str, parse: Callable[[bytes], T | None]) -> T | None:
        """None if the file is missing or damaged. `parse` gives None for bytes that it rejects.

        An object that is replaced while it is being read comes cut short, or mixed with the new
        one. So a file counts as damaged only once it has given the same bad bytes twice.
        """
        rejected = None
        for pause in (0, *_PAUSES):
            time.sleep(pause)
            if (data := self.read(name)) is None or data == rejected:
                break
            if (parsed := parse(data)) is not None:
                return parsed
            rejected = data
        return None

    def names(self, subfolder: str) -> list[str]:
        """Hidden files, such as the draft of a driver that was killed, are left out."""
        with self.attempt("list", subfolder):
            selector = fs.FileSelector(f"{self._root}/{subfolder}", allow_not_found=True)
            names = (info.base_name for info in self._system.get_file_info(selector))
            return sorted(name for name in names if not name.startswith("."))

    def write(self, name: str, data: bytes) -> None:
        """The data goes to a hidden draft, which takes the file's place only once it is whole."""
        with self.attempt("write", name):
            if self.path:
                _write_to_disk(self.path / name, data)
            else:
                self._write_remotely(f"{self._root}/{name}", data)

    def _write_remotely(self, final: str, data: bytes) -> None:
        """pyarrow's streams commit what they have when they close, even after an exception."""
        parent, _, name = final.rpartition("/")
        draft = f"{parent}/.{name}.{self._mark}.tmp"
        has_folders = self._system.type_name not in _OBJECT_STORES
        if has_folders:
            self._system.create_dir(parent)
        try:
            with self._system.open_output_stream(draft) as stream:
                stream.write(data)
            # An object store cannot rename, but its copies appear all at once.
            (self._system.move if has_folders else self._system.copy_file)(draft, final)
        finally:
            with suppress(OSError):  # it has moved, or our credentials may not delete
                self._system.delete_file(draft)

    def _reason(self, error: Exception) -> str:
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        return self._uri.hide_in(reason) if self._uri else reason


def _write_to_disk(final: Path, data: bytes) -> None:
    final.parent.mkdir(parents=True, exist_ok=True)
    draft = final.with_name(f".{final.name}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            _sync(file.fileno())
        # Windows will not replace a file while a reader has it open.
        _patiently(lambda: draft.replace(final), PermissionError)
    finally:
        draft.unlink(missing_ok=True)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network drives cannot
            raise


def _patiently(action: Callable[[], T], passing: type[OSError]) -> T:
    for pause in _PAUSES:
        with suppress(passing):
            return action()
        time.sleep(pause)
    return action()


def to_parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def from_parquet(data: bytes | None) -> pa.Table | None:
    """None if the bytes are damaged."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data or b""), page_checksum_verification=True)
        return file.read(use_threads=False)
    except (pa.ArrowException, OSError, ValueError):
        return None
