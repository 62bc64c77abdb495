"""One point's partial sums, as Parquet files of many shards each."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dynis_ray.stats.tally import Shard, Tally
from dynis_ray.store.folder import Folder, from_parquet, to_parquet
from dynis_ray.store.formats import LABELS, SHARD, current_shards

SHARDS = "shards"
PER_FILE = 2048

_SUMS = [x for x in SHARD.names[len(LABELS) :] if x != "worker"]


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
                    sums: Any = {
                        x: np.array(row[x]) if type(row[x]) is list else row[x] for x in _SUMS
                    }
                    yield Shard(row["shard"], row["first"], Tally(**sums), row["worker"])

    def append(self, shard: Shard) -> None:
        """A shard replaces any other with its number, which a smaller goal had cut short."""
        self._new.setdefault(shard.number // PER_FILE, {})[shard.number] = shard

    def flush(self, metadata: dict[str, str]) -> None:
        for part, shards in list(self._new.items()):
            name = f"{self._point}-{part:06d}.parquet"
            table = pa.Table.from_pylist([self._row(shard) for shard in shards.values()], SHARD)
            if earlier := self._newest.get(name) or (name in self._names and self._table(name)):
                kept = earlier.filter([n not in shards for n in earlier["shard"].to_pylist()])
                table = pa.concat_tables([kept, table]).sort_by("shard")
            data = to_parquet(table.replace_schema_metadata(metadata))
            self._folder.write(f"{SHARDS}/{name}", data)
            self._newest = {name: table}
            del self._new[part]

    def _table(self, name: str) -> pa.Table | None:
        table = self._folder.read_as(f"{SHARDS}/{name}", from_parquet)
        return table and current_shards(table)

    def _row(self, shard: Shard) -> dict[str, Any]:
        labels = {"point": self._point, "n": self._n, "shard": shard.number, "first": shard.first}
        return labels | vars(shard.tally) | {"worker": shard.worker}
