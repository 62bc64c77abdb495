"""One point's partial sums, as Parquet files of many shards each."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dynis_ray.stats.tally import Shard, Tally
from dynis_ray.store.folder import Folder, from_parquet, to_parquet

SHARDS = "shards"
PER_FILE = 2048

_LABELS = [("point", pa.string()), ("n", pa.int64()), ("shard", pa.int64()), ("first", pa.int64())]
_SUMS = [
    *((name, pa.int64()) for name in ("replications", "hits", "steps", "exponent")),
    *((name, pa.float64()) for name in ("total", "squares", "largest", "cpu_seconds")),
]
_RATIO = [(name, pa.float64()) for name in ("base", "base_squares", "cross")]
_FORMAT_1 = pa.schema(
    [*_LABELS, *_SUMS, ("histogram", pa.list_(pa.int64())), ("worker", pa.string())]
)
_FORMAT_2 = pa.schema([*_FORMAT_1, *_RATIO])
_SCHEMA = pa.schema([*_FORMAT_2, ("parts", pa.list_(pa.float64()))])


class ShardFiles:
    """Shards are appended in order. The newest file is rewritten, whole, until it is full."""

    def __init__(self, folder: Folder, point: str, n: int, names: list[str]) -> None:
        """`names` lists the folder's shard files, of all points."""
        self._folder, self._point, self._n, self._names = folder, point, n, names
        self._new: dict[int, dict[int, Shard]] = {}  # by file and by number
        self._newest: dict[str, pa.Table] = {}
        self.damaged: list[str] = []

    def read(self) -> Iterator[Shard]:
        """The stored shards, in order. Damaged files are noted and skipped."""
        for name in self._names:
            if name.startswith(f"{self._point}-") and name.endswith(".parquet"):
                if (table := self._table(name)) is None:
                    self.damaged.append(f"{self._folder.label}/{SHARDS}/{name}")
                    continue
                for row in table.to_pylist():
                    sums = {column: row[column] for column, _ in _SUMS + _RATIO}
                    sums |= {column: np.array(row[column]) for column in ("histogram", "parts")}
                    tally = Tally(**sums)
                    yield Shard(row["shard"], row["first"], tally, row["worker"])

    def append(self, shard: Shard) -> None:
        """A shard replaces any other with its number, which a smaller goal had cut short."""
        self._new.setdefault(shard.number // PER_FILE, {})[shard.number] = shard

    def flush(self, metadata: dict[str, str]) -> None:
        for part, shards in list(self._new.items()):
            name = f"{self._point}-{part:06d}.parquet"
            table = pa.Table.from_pylist([self._row(shard) for shard in shards.values()], _SCHEMA)
            if earlier := self._newest.get(name) or (name in self._names and self._table(name)):
                kept = earlier.filter([n not in shards for n in earlier["shard"].to_pylist()])
                table = pa.concat_tables([kept, table]).sort_by("shard")
            data = to_parquet(table.replace_schema_metadata(metadata))
            self._folder.write(f"{SHARDS}/{name}", data)
            self._newest = {name: table}
            del self._new[part]

    def _table(self, name: str) -> pa.Table | None:
        table = self._folder.read_as(f"{SHARDS}/{name}", from_parquet)
        if table and table.schema == _FORMAT_1:
            for column, _ in _RATIO:
                table = table.append_column(column, pa.array(np.zeros(len(table))))
        if table and table.schema == _FORMAT_2:
            table = table.append_column("parts", pa.array([[]] * len(table), _SCHEMA[-1].type))
        return table.replace_schema_metadata() if table and table.schema == _SCHEMA else None

    def _row(self, shard: Shard) -> dict[str, Any]:
        labels = {"point": self._point, "n": self._n, "shard": shard.number, "first": shard.first}
        return labels | vars(shard.tally) | {"worker": shard.worker}
