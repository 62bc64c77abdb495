"""What the pilots of one part have shown, and which of their guides to believe."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynis_ray.methods.guided.ensemble import Ensemble, Source, Windows
from dynis_ray.methods.guided.guide import Guide
from dynis_ray.methods.guided.settings import SETTINGS


class Pace(NamedTuple):
    burst: int  # the steps between two looks at a path
    refresh: int  # and between two updates of the ramps
    hold: int = 1  # and of the tilts


@dataclass(frozen=True, eq=False)
class Trial:
    """A guide, and how a pilot did with it."""

    guide: Guide
    pace: Pace
    source: Source
    log_total: float
    rel_variance: float
    steps: int
    windows: Windows
    bursts_each: float  # that a launched tree is expected to make

    @property
    def cost(self) -> float:
        """Steps × relative variance."""
        return max(self.steps, 1) * self.rel_variance

    @property
    def likely_cost(self) -> float:
        """A small pilot's cost is more often too low than too high."""
        return self.cost * (1 + SETTINGS.caution * math.sqrt(self.rel_variance))

    @property
    def cautious_cost(self) -> float:
        return self.likely_cost * (1 if self.guide.fitted else SETTINGS.guess_caution)

    @property
    def measured(self) -> bool:
        return self.rel_variance < 1 / SETTINGS.few_families

    @property
    def sure(self) -> bool:
        return self.rel_variance < SETTINGS.sure

    @property
    def rough(self) -> bool:
        return self.rel_variance > SETTINGS.rough

    @property
    def margin(self) -> float:
        """By how much its logarithm may be off."""
        return min(
            SETTINGS.clearly * math.sqrt(self.rel_variance + SETTINGS.source_variance),
            SETTINGS.incredible,
        )

    def is_below(self, other: "Trial") -> bool:
        error = math.sqrt(self.rel_variance + other.rel_variance + SETTINGS.source_variance)
        return other.log_total - self.log_total > SETTINGS.clearly * error


def _pooled(trials: list[Trial]) -> tuple[float, float]:
    weights = np.array([1 / min(trial.rel_variance, 1) for trial in trials])
    logs = np.array([trial.log_total for trial in trials]) + np.log(weights / weights.sum())
    return float(np.logaddexp.reduce(logs)), float(1 / weights.sum())


class Trials(list[Trial]):
    """In the order in which they were run."""

    log_scouted = -math.inf  # a reward that scouts have shown to be there, with a wide margin
    ruled_out = False  # whether the last scouts found nothing, as far as anything could matter

    def note(self, scouts: Ensemble, thorough: bool) -> None:
        """Scouts that merely died out rule nothing out."""
        margin = min(SETTINGS.clearly * math.sqrt(scouts.rel_variance), SETTINGS.incredible)
        self.log_scouted = max(self.log_scouted, scouts.log_total - margin)
        self.ruled_out = scouts.finished and thorough and not math.isfinite(self.log_scouted)

    @property
    def lacks_the_event(self) -> bool:
        """Whether no pilot has reached it, or the best has measured less than scouts have shown."""
        if not self or not math.isfinite(self.best.log_total):
            return bool(self)
        return self.best.measured and self.best.log_total < self.log_scouted

    @property
    def _credible(self) -> list[Trial]:
        highest = max(trial.log_total for trial in self)
        near = [trial for trial in self if trial.log_total >= highest - SETTINGS.incredible]
        return [trial for trial in near if trial.log_total + trial.margin >= self._log_agreed]

    @property
    def _log_agreed(self) -> float:
        """A reward that two pilots have passed. A steady pilot below it is missing some paths."""
        return sorted([-math.inf, *(trial.log_total for trial in self)])[-2] - SETTINGS.unlikely

    @property
    def _trusted(self) -> list[Trial]:
        """A guide that misses a way to the event has less variance, and must not win by that."""
        measured = [trial for trial in self._credible if trial.measured]
        return [trial for trial in measured if not any(map(trial.is_below, measured))]

    @property
    def went_astray(self) -> bool:
        """Whether the last pilot is too poor to fit to, so that the best guide gets another."""
        last, best = self[-1], self.best
        if last.guide is best.guide:
            return not math.isfinite(last.log_total)
        return (last.rough and best.measured and not self._found_more) or last not in self._credible

    @property
    def _found_more(self) -> bool:
        """Whether the last pilot, though rough, is so high that it may show what others miss."""
        last = self[-1]
        return last.log_total > self.best.log_total + SETTINGS.unlikely and not last.measured

    @property
    def trust(self) -> float:
        """Once passes gain little, a fit is mostly noise, and averaging it away does better."""
        *earlier, last = self
        level = [
            t
            for t in earlier
            if not t.rough and t.guide.fitted and t.cost < SETTINGS.no_worse * last.cost
        ]
        return SETTINGS.damped_share if level and not self._found_more and SETTINGS.damping else 1.0

    @property
    def best(self) -> Trial:
        """The last that may well be the cheapest. It has learned most, where another had luck.

        A pilot that is lower than the others has missed some variance too, so that counts as error.
        """
        if trusted := self._trusted:
            log_mean = _pooled(trusted)[0]
            missed = {t: t.steps * max(log_mean - t.log_total, 0) ** 2 for t in trusted}
            costs = {t: t.cautious_cost + SETTINGS.caution * missed[t] for t in trusted}
            cheapest = min(costs, key=costs.__getitem__)
            as_good = (
                t for t in trusted if t.guide.fitted and t.cost + missed[t] < costs[cheapest]
            )
            return max([cheapest, *as_good], key=self.index)
        return min(reversed(self._credible), key=lambda trial: trial.rel_variance)

    @property
    def pooled(self) -> tuple[float, float]:
        """The logarithm of the trusted pilots' estimate, and its relative variance."""
        return _pooled(self._trusted or [self.best])

    @property
    def log_largest(self) -> float:
        """The highest estimate that is still credible."""
        return max(self.log_scouted, *(trial.log_total for trial in self._trusted or self))

    @property
    def log_least(self) -> float:
        """A reward that is surely there."""
        return max(self.log_scouted, self._log_agreed, self.best.log_total - self.best.margin)

    @property
    def settled(self) -> bool:
        """Whether the part's size is known. A guess can be steady, and yet miss most of it."""
        tried_enough = len(self) > SETTINGS.fewest_passes
        return any(trial.guide.fitted or tried_enough for trial in self._trusted)

    def log_most(self, log_certain: float) -> float:
        """The most that the part may well earn. A certain event would earn `log_certain`."""
        if self.settled:
            return self.log_largest
        lost = SETTINGS.shortfall * (log_certain - self.log_largest) if self.best.rough else 0.0
        return self.log_largest + max(lost, SETTINGS.unsettled)

    def is_lost(self, log_whole: float, log_certain: float) -> bool:
        """Whether more passes are needed to know what this part adds to the whole answer."""
        if not math.isfinite(self.log_largest):
            return len(self) < SETTINGS.fewest_passes or not (
                self.ruled_out and math.isfinite(log_whole)
            )
        if self.log_most(log_certain) < log_whole + math.log(SETTINGS.negligible):
            return self.best.rough and len(self) < SETTINGS.fewest_passes
        return not self.settled or self._found_more or self.lacks_the_event

    @property
    def proven(self) -> bool:
        """Whether two fits have done well in large pilots, and the best is one."""
        good = [t for t in self._trusted if t.guide.fitted and t.rel_variance < SETTINGS.proof]
        return len(good) >= 2 and self.best in good

    @property
    def stalled(self) -> bool:
        """Whether a few good pilots in a row have gained little."""
        earlier, later = (
            [trial for trial in self[: -SETTINGS.stalled_passes] if trial.measured],
            self[-SETTINGS.stalled_passes :],
        )
        sure = earlier and all(trial.sure for trial in later)
        return bool(sure) and min(t.cost for t in later) > SETTINGS.no_better * min(
            t.cost for t in earlier
        )
