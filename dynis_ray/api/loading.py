"""Reading a stored run, finished or not."""

import os
from itertools import accumulate

from dynis_ray.reports.rows import Estimate, Results
from dynis_ray.stats.tally import Tally
from dynis_ray.store.folder import Folder
from dynis_ray.store.run import read_estimates
from dynis_ray.store.shards import SHARDS, ShardFiles


def load(folder: str | os.PathLike) -> Results[Estimate]:
    """The rows of the run in a folder or at a URI."""
    return read_estimates(Folder(folder, "folder"))


def history(folder: str | os.PathLike, row: Estimate) -> list[Tally]:
    """A row's running total after each of its shards."""
    place = Folder(folder, "folder")
    shards = ShardFiles(place, row.point, row.n, place.names(SHARDS)).read()
    return list(accumulate(shard.tally for shard in shards))
