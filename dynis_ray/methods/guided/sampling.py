"""How one part of the answer is sampled, as it is stored with a run."""

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dynis_ray.kernels.events.tables import Forest
from dynis_ray.methods.guided.ensemble import Windows
from dynis_ray.methods.guided.ground import TILTED_COST
from dynis_ray.methods.guided.guide import Guide
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.methods.guided.tables import tabulate
from dynis_ray.methods.guided.ways import Way
from dynis_ray.survey.roots import plain_forests, roots_of
from dynis_ray.survey.survey import Settled, step_seconds
from dynis_ray.survey.tables import chain_of


class Sampling(NamedTuple):
    """How one part is sampled: see `Forest`. With no guide, it is simulated plainly."""

    settled: Settled | None
    root_steps: float
    guide: Guide | None = None
    burst: int = 0
    refresh: int = 0
    hold: int = 1
    bulk: float | None = None
    log_window: float = 0.0
    windows: Windows = Windows(0.0, 1.0, [0.0, 0.0])
    odds: Sequence[list[float]] = ()
    tree_steps: float = 0.0
    chance: float = 1.0
    found: bool = True  # whether any pilot reached the event, or scouts have ruled it out
    place: int = 0  # which of the problem's shares it belongs to,
    way: Way | None = None  # and which way of that it is
    log_expected: float | None = None  # a reward that pilots or scouts have shown to be there
    doubtful: bool = False  # whether pilots left its size unsettled,
    log_most: float | None = None  # and so what it may earn at most
    sure: bool = True  # whether a pilot was large enough to tell how good its guide is
    grace: int = 1

    def record(self) -> dict[str, Any]:
        settled, guide = self.settled and self.settled._asdict(), self.guide and self.guide.record()
        return self._asdict() | {
            "settled": settled,
            "guide": guide,
            "odds": list(self.odds),
            "way": self.way and json.loads(json.dumps(self.way)),
            "windows": self.windows._asdict(),
        }

    @classmethod
    def restore(cls, record: dict[str, Any]) -> "Sampling":
        guide = record["guide"] and Guide.restore(record["guide"])
        settled, windows = Settled.restore(record["settled"]), Windows(**record["windows"])
        way = Way.restore(record["way"]) if record["way"] else None
        record = {key: record[key] for key in cls._fields if key in record}
        return cls(**record)._replace(settled=settled, guide=guide, windows=windows, way=way)

    def taken(self, chance: float) -> "Sampling":
        """With about this chance. A part that hardly matters gets small trees too."""
        fewer = (
            max(self.tree_steps / SETTINGS.small_trees, 1)
            if chance < SETTINGS.least_chance**2
            else 1
        )
        sure = self.log_expected is not None and not self.doubtful
        slight = (
            chance < (SETTINGS.least_chance**2 if sure else SETTINGS.far_too_small) and self.found
        )
        return self._replace(
            chance=round(max(chance, SETTINGS.token_chance if slight else SETTINGS.least_chance), 3)
            * 1.0,
            tree_steps=round(self.tree_steps / fewer),
            log_window=round(self.log_window + math.log(fewer), 3),
        )

    def seconds(self, share: Stratum) -> float:
        return (self.root_steps + self.burst + TILTED_COST * self.tree_steps) * step_seconds(share)

    def forest(self, share: Stratum) -> Forest:
        if not self.guide:
            (plain,) = plain_forests(share, self.settled, self.root_steps).parts
            return plain._replace(chance=self.chance)
        return Forest(
            chain=chain_of(share),
            roots=roots_of(share, self.settled, self.odds),
            tilts=tabulate(
                share.events, share.events.parts[0], self.guide, self.refresh, self.hold
            ),
            burst=self.burst,
            bulk=-math.inf if self.bulk is None else self.bulk,
            log_window=self.log_window,
            lift_levels=self.windows[:2],
            lifts=np.array(self.windows.lifts),
            usual_steps=float(max(self.tree_steps, SETTINGS.small_trees)),
            grace=self.grace,
            chance=self.chance,
        )
