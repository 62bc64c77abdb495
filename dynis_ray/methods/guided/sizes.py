"""How large pilots and scouts are. These are pure functions, and seconds are by formulas."""

from typing import NamedTuple

from dynis_ray.methods.guided.ensemble import Ensemble, Size
from dynis_ray.methods.guided.ground import Ground
from dynis_ray.methods.guided.guide import Guide
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.trials import Trial


def of_scouts(earlier: int) -> tuple[int, float]:
    """Their paths in a bin and their most seconds, after so many earlier searches."""
    factor = SETTINGS.more_scouts ** min(earlier, SETTINGS.most_raises)
    return SETTINGS.first_scouts[0] * factor, SETTINGS.first_scouts[1] * factor


def fit_seconds(guide: Guide, ensemble: Ensemble) -> float:
    entries = len(ensemble.parent) * len(guide.features)
    columns = min(len(guide.features), SETTINGS.most_directions) * len(guide.knots)
    return SETTINGS.entry_seconds * entries + SETTINGS.solve_seconds * columns**2


def steps_each(size: Size, ensemble: Ensemble) -> float:
    """For each path that a bin keeps, with few launches."""
    shares = size.share * (
        SETTINGS.if_many if size.launches > size.share * SETTINGS.launches[0] else 1
    )
    return (1 + ensemble.steps) / shares * (1 if ensemble.finished else SETTINGS.cut_off)


class Budget(NamedTuple):
    steps: float
    nodes: float
    step_seconds: float

    @classmethod
    def of(
        cls, ground: Ground, guide: Guide, burst: int, seconds: float, best: Trial | None
    ) -> "Budget":
        """`best` is an earlier pilot, if one has measured its cost."""
        counters = ground.chain.counters
        features = max(len(guide.features), SETTINGS.features_a_counter * counters)
        features = min(features, SETTINGS.most_directions + counters // SETTINGS.packed)
        entries = SETTINGS.most_entries * (SETTINGS.once_sure if best and best.sure else 1)
        nodes = entries / max(features, SETTINGS.least_features)
        least = SETTINGS.least_step_seconds / ground.step_seconds
        least = min(least, best.cost / SETTINGS.proof) if best else least
        steps = min(max(seconds / ground.pilot_seconds(burst), least), nodes * burst)
        return cls(steps, nodes, ground.step_seconds)

    def size(self, steps_each: float, fitted: bool) -> Size:
        launches, steps_each = (
            SETTINGS.launches[fitted],
            steps_each * (SETTINGS.if_many if fitted else 1),
        )
        share = int(
            max(min(self.steps / steps_each, self._largest(launches)), SETTINGS.bin_paths[0])
        )
        patience = SETTINGS.patience[share == SETTINGS.bin_paths[0]] / self.step_seconds
        return Size(
            share,
            share * launches,
            SETTINGS.overrun[1] * self.nodes,
            max(SETTINGS.overrun[0] * self.steps, patience),
        )

    def is_met(self, size: Size, ensemble: Ensemble) -> bool:
        """Whether a pilot was near its size, or could be made no nearer."""
        largest = size.share >= int(self._largest(size.launches // size.share))
        not_too_large = ensemble.finished or size.share == SETTINGS.bin_paths[0]
        return not_too_large and (ensemble.steps > SETTINGS.near_enough * self.steps or largest)

    def _largest(self, launches: int) -> float:
        return min(self.nodes / launches / 2, SETTINGS.bin_paths[1])
