"""Whole files in a folder, each written all at once or not at all."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from dynis_ray.errors import JobError, RunError


class Folder:
    def __init__(self, location: str | os.PathLike, field: str = "--out") -> None:
        """A path, or a URI of one of pyarrow's filesystems. `field` is what errors call it."""
        text, self.field = os.fspath(location), field
        self.label = re.sub(r"(?<=://)[^/]*@|\?.*", "", text) if "://" in text else text  # no keys
        try:
            if "://" in text:
                self._system, self._root = fs.FileSystem.from_uri(text)
            else:
                self._system, self._root = (
                    fs.LocalFileSystem(),
                    str(Path(text).expanduser().resolve()),
                )
        except (pa.ArrowException, ValueError, OSError, RuntimeError) as error:
            reason = str(error).replace(text, self.label)
            raise JobError(field, f"cannot open {self.label}: {reason}") from None
        self.path = Path(self._root) if isinstance(self._system, fs.LocalFileSystem) else None
        if self.path and any(map(os.path.isfile, (self.path, *self.path.parents))):
            raise JobError(field, f"{self.label} cannot be a folder: a file is in the way")

    @contextmanager
    def attempt(self, action: str, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            reason = error.strerror or error
            raise RunError(f"cannot {action} {self.label}/{name}: {reason}") from None

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""
        with self.attempt("read", name):
            try:
                with self._system.open_input_stream(f"{self._root}/{name}") as file:
                    return file.read()
            except FileNotFoundError:
                return None

    def names(self, subfolder: str) -> list[str]:
        with self.attempt("list", subfolder):
            selector = fs.FileSelector(f"{self._root}/{subfolder}", allow_not_found=True)
            return sorted(info.base_name for info in self._system.get_file_info(selector))

    def write(self, name: str, data: bytes) -> None:
        with self.attempt("write", name):
            if not self.path:  # an object appears only once it is whole
                with self._system.open_output_stream(f"{self._root}/{name}") as stream:
                    stream.write(data)
                return
            final = self.path / name
            final.parent.mkdir(parents=True, exist_ok=True)
            temporary = final.with_name(f".{final.name}.tmp")  # readers skip hidden files
            try:
                with temporary.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                temporary.replace(final)
            finally:
                temporary.unlink(missing_ok=True)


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
