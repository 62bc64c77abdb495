"""A run's manifest and its estimates.

The manifest is in `run.json` and again in the metadata of `estimates.parquet`, so a run can be
resumed as long as either is whole.
"""

import json
import time
from collections.abc import Callable
from typing import Any

from dynis_ray.errors import JobError, RunError
from dynis_ray.provenance import versions
from dynis_ray.reports.rows import Estimate, Results
from dynis_ray.store.folder import Folder, from_parquet, to_parquet
from dynis_ray.store.formats import FORMAT_VERSION, current_point, current_row
from dynis_ray.store.shards import SHARDS

MANIFEST, ESTIMATES = "run.json", "estimates.parquet"
_KEYS = ("format_version", "job", "seed", "versions", "points")
_STARTING_SECONDS = 1.0  # a new run writes its estimates within this long of its manifest

Manifest = dict[str, Any]


def new_manifest(job: dict[str, Any], points: list[dict[str, Any]]) -> Manifest:
    return dict(zip(_KEYS, (FORMAT_VERSION, job, job["seed"], versions(), points), strict=True))


def as_metadata(manifest: Manifest, *left_out: str) -> dict[str, str]:
    """Parquet metadata: each of the manifest's keys, with its value as JSON."""
    return {key: json.dumps(manifest[key]) for key in _KEYS if key not in left_out}


def _checked(folder: Folder, read: Callable[[], Manifest]) -> Manifest | None:
    """None if it is damaged."""
    try:
        manifest = read()
        if (version := manifest["format_version"]) <= FORMAT_VERSION:
            points = [*map(current_point, manifest["points"])]
            return {key: manifest[key] for key in _KEYS} | {"points": points}
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
    raise JobError(
        folder.field,
        f"{folder.label} has format version {version}, and this release reads up to "
        f"{FORMAT_VERSION}. Upgrade dynis-ray",
    )


def _from_metadata(table: Any) -> Manifest:
    texts = {key.decode(): value for key, value in table.schema.metadata.items()}
    return {key: json.loads(texts[key]) for key in _KEYS if key in texts}


def _whole_estimates(folder: Folder) -> Results[Estimate] | None:
    table = folder.read_as(ESTIMATES, from_parquet)
    if table and (manifest := _checked(folder, lambda: _from_metadata(table))):
        rows = [Estimate.from_arrow(current_row(row, manifest["job"])) for row in table.to_pylist()]
        return Results(rows, manifest, folder.label)
    return None


def read_manifest(folder: Folder) -> Manifest | None:
    """None for a folder with no run. Files that cannot be accounted for are never overwritten."""
    if manifest := folder.read_as(
        MANIFEST, lambda text: _checked(folder, lambda: json.loads(text))
    ):
        return manifest
    table = folder.read_as(ESTIMATES, from_parquet)
    if manifest := _checked(folder, lambda: _from_metadata(table)):
        return manifest
    if folder.read(MANIFEST) or folder.read(ESTIMATES) or folder.names(SHARDS):  # empty is no loss
        reason = f"{folder.label} holds files that are not a readable run. Use another folder"
        raise JobError(folder.field, reason)
    return None


def write_manifest(folder: Folder, manifest: Manifest) -> None:
    folder.write(MANIFEST, json.dumps(manifest).encode())


def write_estimates(folder: Folder, results: Results[Estimate]) -> None:
    table = results.to_arrow().replace_schema_metadata(as_metadata(results.metadata))
    folder.write(ESTIMATES, to_parquet(table))


def read_estimates(folder: Folder) -> Results[Estimate]:
    if (results := _whole_estimates(folder)) is not None:
        return results
    if not read_manifest(folder):
        raise JobError(folder.field, f"{folder.label} holds no run: it has no {ESTIMATES}")
    time.sleep(_STARTING_SECONDS)
    if (results := _whole_estimates(folder)) is not None:
        return results
    raise RunError(
        f"{folder.label}/{ESTIMATES} is damaged or missing. Repeat the run's command to rebuild it "
        "from the shards"
    )
