"""Saving a run while it grows."""

import time
from collections.abc import Callable

from dynis_ray.reports.rows import Estimate, Results
from dynis_ray.store.folder import Folder, from_parquet
from dynis_ray.store.run import ESTIMATES, Manifest, as_metadata, write_estimates, write_manifest
from dynis_ray.store.shards import SHARDS, ShardFiles

SAVE_SECONDS = 1.0
RESCUED = "estimates-before-loss.parquet"


class Writer:
    """For the driver that holds the folder's lock."""

    def __init__(self, folder: Folder, check_lock: Callable[[], None]) -> None:
        self.folder, self._check_lock = folder, check_lock
        self._names, self._files = folder.names(SHARDS), list[ShardFiles]()
        self._next_save: float | None = None
        self._manifest: Manifest | None = None  # as it was last written
        self._rescued: list[str] = []

    def open(self, point: str, n: int) -> ShardFiles:
        self._files.append(ShardFiles(self.folder, point, n, self._names))
        return self._files[-1]

    @property
    def notes(self) -> list[str]:
        damaged = (name for files in self._files for name in files.damaged)
        return [
            f"{name} was damaged; its shards are recomputed." for name in damaged
        ] + self._rescued

    @property
    def due(self) -> bool:
        return self._next_save is None or time.monotonic() >= self._next_save

    def save(self, results: Results[Estimate]) -> None:
        """Shards go first, so that the estimates never claim more than is stored."""
        began = time.monotonic()
        self._check_lock()
        if self._next_save is None:
            self._keep_better_estimates(results)
        if results.metadata is not self._manifest:
            write_manifest(self.folder, results.metadata)
            self._manifest = results.metadata
        metadata = as_metadata(results.metadata, "points")
        for files in self._files:
            files.flush(metadata)
        write_estimates(self.folder, results)
        self._next_save = began + max(SAVE_SECONDS, 5 * (time.monotonic() - began))

    def _keep_better_estimates(self, results: Results[Estimate]) -> None:
        """Estimates whose shards are gone must not be lost while those are recomputed."""
        data, now = self.folder.read(ESTIMATES), {row.point: row.replications for row in results}
        before = table.to_pylist() if (table := from_parquet(data)) else []
        if data and any(x["point"] and x["replications"] > now.get(x["point"], 0) for x in before):
            self.folder.write(RESCUED, data)
            kept = f"{self.folder.label}/{RESCUED}"
            self._rescued = [f"Some shards were lost. The earlier estimates are kept in {kept}."]
