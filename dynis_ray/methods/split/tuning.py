"""Rounds of exploring, fitting and trying, until more would cost more than it could save."""

import math
from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

from dynis_ray.engine.pilots import Pilots
from dynis_ray.kernels.split.trees import Trees
from dynis_ray.methods.split.fitting import fit
from dynis_ray.methods.split.levels import levels_of
from dynis_ray.methods.split.net import Levels
from dynis_ray.methods.split.pilot import Look, Pilot
from dynis_ray.methods.split.settings import Settings
from dynis_ray.stats.tally import Tally

_FIT_SECONDS = 3e-4  # for a step; by a formula, as all times here are
_SOON = 6  # rounds, in which a pilot mostly meets the event
_UNMET = ". No path has met the event: can it happen at all? Try a commoner one first"
_MOST_SECONDS = 120.0


class Trial(NamedTuple):
    levels: Levels
    tally: Tally
    seconds: float  # that it took
    round: int

    @property
    def sample(self) -> float:
        return self.tally.effective_sample_size if self.tally.hits else 0.0

    def cost(self, rel_error: float, settings: Settings) -> float:
        """The seconds of a run. A trial with few families has seen only part of its variance."""
        if not self.tally.hits:
            return math.inf
        runs = max(settings.sample / self.sample, (self.tally.rel_error / rel_error) ** 2)
        return self.seconds * runs * (1 + 2 / math.sqrt(self.sample))


def tune(
    pilot: Pilot, tables: Callable[[Levels], Trees], name: str, settings: Settings, pilots: Pilots
) -> list[Trial]:
    """One trial for each round that reached the event."""
    trials, looks, net, spent = list[Trial](), list[Look](), None, 0.0
    rel_error, (least, most) = pilots.effort.rel_error or 0.01, settings.rounds
    is_starved = False  # where V is steep, a small population dies out on its way up
    for number in range(most):
        is_unmet = number >= _SOON and not any(look.earned.any() for look in looks)
        pilots.say(f"learning where to split, round {number + 1}" + _UNMET * is_unmet)
        began, growth = pilot.seconds, settings.growth[: number + 1][-1]
        wanted = max(settings.paths * growth, pilot.paths * (1 + is_starved))
        pilot.paths, count = int(min(wanted, settings.most_paths)), int(settings.looks * growth)
        looks = [*looks, *(pilot.look() for _ in range(count))][-settings.replay * count :]
        is_starved = fmean(x.earned.any() for x in looks[-count // 2 :]) < settings.starved
        steps = settings.fit_steps * len(looks) // settings.looks
        spent += (seconds := pilot.seconds - began + steps * _FIT_SECONDS)
        if fitted := fit(looks, net, steps, pilot, settings):
            net, levels = fitted.net, levels_of(*fitted, settings)
            pilot.use(levels._replace(shift=-net.packed()[1], top=net.highest))  # log V itself
            pilots.tick()
            if number + 1 >= least:
                trees = tables(levels)
                time = settings.trial * max(seconds, spent / 4)
                tally = pilots.run(f"{name} {number}", trees, time, settings.sample)
                time = tally.steps * trees.sizes.step_seconds or time
                trials, spent = [*trials, Trial(levels, tally, time, number)], spent + time
        cost = min((trial.cost(rel_error, settings) for trial in trials), default=math.inf)
        worth = settings.worth * (settings.stalled if _has_stalled(trials, settings) else 1)
        cost = math.inf if is_starved and pilot.paths < settings.most_paths else cost
        enough = spent > min(worth * cost * pilots.runs, _MOST_SECONDS, pilots.rival_seconds / 2)
        if (enough and (trials or spent > _MOST_SECONDS)) or (pilots.hurried and trials):
            break
    return trials


def _has_stalled(trials: list[Trial], settings: Settings) -> bool:
    *earlier, last = [x.sample / x.seconds for x in trials] or [0.0]
    is_proven = bool(earlier) and trials[-1].sample >= settings.proven
    return is_proven and last < settings.progress * max(earlier)
