"""What the pilots of one part have shown, and which of their guides to believe."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynis_ray.methods.guided.ensemble import Source, Windows
from dynis_ray.methods.guided.guide import Guide

_FEW = 20  # families, in effect: a pilot with fewer has measured nothing
PROOF = 1 / 250  # the relative variance of a pilot that is large enough to show a heavy tail


class Pace(NamedTuple):
    burst: int  # the steps between two looks at a path
    refresh: int  # and between two updates of the ramps
    hold: int  # and of the tilts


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
    def cautious_cost(self) -> float:
        """A small pilot's cost is more often too low than too high, and most so for a guess."""
        return self.cost * (1 + 4 * math.sqrt(self.rel_variance)) * (1 if self.guide.fitted else 3)

    @property
    def measured(self) -> bool:
        return self.rel_variance < 1 / _FEW

    def is_below(self, other: "Trial") -> bool:
        error = math.sqrt(self.rel_variance + other.rel_variance + 0.003)
        return other.log_total - self.log_total > 3.5 * error


class Trials(list[Trial]):
    """In the order in which they were run."""

    setbacks = 0  # how often a pass went astray

    @property
    def _credible(self) -> list[Trial]:
        """Pilots are unbiased, so even a rough one is hardly ever 150 times too high."""
        highest = max(trial.log_total for trial in self)
        return [trial for trial in self if trial.log_total >= highest - 5]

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
        rough = last.rel_variance > 0.3 and best.measured
        worse = best.guide.fitted and best.rel_variance < PROOF and last.cost > 3 * best.cost
        return ((rough or worse) and not self._found_more) or last not in self._credible

    @property
    def _found_more(self) -> bool:
        """Whether the last pilot, though rough, is so high that it may show what others miss."""
        last = self[-1]
        return last.log_total > self.best.log_total + 1 and not last.measured

    @property
    def trust(self) -> float:
        """Once passes gain little, a fit is mostly noise, and averaging it away does better."""
        *earlier, last = self
        level = [t for t in earlier if t.measured and t.guide.fitted and t.cost < 1.5 * last.cost]
        return 0.5 if (level if last.measured else self.setbacks) else 1.0

    @property
    def best(self) -> Trial:
        if trusted := self._trusted:
            return min(trusted, key=lambda trial: trial.cautious_cost)
        return min(reversed(self._credible), key=lambda trial: trial.rel_variance)

    @property
    def pooled(self) -> tuple[float, float]:
        """The logarithm of the trusted pilots' estimate, and its relative variance."""
        trials = self._trusted or [self.best]
        weights = np.array([1 / min(trial.rel_variance, 1) for trial in trials])
        logs = np.array([trial.log_total for trial in trials]) + np.log(weights / weights.sum())
        return float(np.logaddexp.reduce(logs)), float(1 / weights.sum())

    @property
    def log_largest(self) -> float:
        """The highest estimate that is still credible."""
        return max(trial.log_total for trial in self._trusted or self)

    @property
    def gaining(self) -> bool:
        """Whether the last pass halved the cost, so that the next may well do so too."""
        *earlier, last = self
        return all(2 * last.cost < trial.cost for trial in earlier if trial.measured)

    def is_lost(self, share: float) -> bool:
        """Whether more passes are needed to know this part's size, which now seems this share."""
        if self.best.measured:
            return self._found_more
        return len(self) < (3 if 0 < share < 1e-6 else 5 if share < 1e-3 else math.inf)

    @property
    def proven(self) -> bool:
        """Whether the best guide is a fitted one, and two such have done well in large pilots."""
        good = [t for t in self._trusted if t.guide.fitted and t.rel_variance < PROOF]
        return len(good) >= 2 and self.best in good

    @property
    def stalled(self) -> bool:
        """Whether three good pilots in a row have gained little."""
        earlier, later = [trial for trial in self[:-3] if trial.measured], self[-3:]
        sure = earlier and all(trial.rel_variance < 0.02 for trial in later)
        return bool(sure) and min(t.cost for t in later) > 0.85 * min(t.cost for t in earlier)
