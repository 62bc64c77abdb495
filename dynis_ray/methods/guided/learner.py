"""Learning a guide for one part of the answer, in passes of a fit and a pilot.

Pilots are sized in steps and have streams of their own, so no clock or seed affects a guide.
"""

import math
from dataclasses import replace

import numpy as np

from dynis_ray.engine.sampler import stream_key
from dynis_ray.kernels.events.population import Mover, Paths
from dynis_ray.methods.guided.ensemble import Ensemble, Size, Source, run_ensemble
from dynis_ray.methods.guided.features import MOST_DIRECTIONS
from dynis_ray.methods.guided.first_guess import first_guess, with_jams
from dynis_ray.methods.guided.fitting import refit
from dynis_ray.methods.guided.guide import Guide, read_values
from dynis_ray.methods.guided.starts import Odds, starting_odds, tilted_starts
from dynis_ray.methods.guided.tables import tabulate
from dynis_ray.methods.guided.trials import PROOF, Pace, Trial, Trials
from dynis_ray.model.problem import Problem
from dynis_ray.survey.pilots import Pilots
from dynis_ray.survey.survey import first_states, follow_paths, generator, step_seconds, survey
from dynis_ray.survey.tables import chain_of

TILTED_COST = 2.6  # of a tilted step, in plain ones
BULK = 0.6  # the share of a root's states that are ordinary
BURST = 1.5  # the variance of log V over one plain burst
LAUNCHES = 16, 128  # for each path that a bin keeps: with the first guess, and later
_NODE_SECONDS = 1.2e-6  # to keep a node of a pilot, and to fit to it
_LOOK_SECONDS = 5e-8  # to look at a counted path after a burst
_LEAST = 0.01  # seconds of steps in a pilot, unless fewer are known to be enough
_MOST_ENTRIES = 3e7  # nodes × features, which a fit holds in memory


class Learner:
    """For a problem with one part.

    With `apart`, it starts from the progress alone and uses other streams, for a cross-check.
    """

    def __init__(self, problem: Problem, pilots: Pilots, apart: bool = False) -> None:
        self.problem, self.survey, self.pilots = problem, survey(problem, pilots), pilots
        self.part, self.chain = problem.events.parts[0], chain_of(problem)
        self.random, self.trials = generator(problem, "tuning", apart), Trials()
        self.seconds = 0.0  # spent so far, by a formula
        self._step_seconds = TILTED_COST * step_seconds(problem)
        self._sample = Paths.join([self.survey.ordinary, first_states(problem, 1, self.random)])
        self._last: Ensemble | None = None
        self._steps_each = math.inf  # of a pilot, for each path that a bin keeps
        guess = first_guess(problem, self.part, self._sample)
        guess = guess.only(self.part.progress) if apart else guess
        depth = -np.median(self._mover(guess, 1).log_guide(self._sample))
        self._guess = replace(guess, ceiling=max(4.0, depth / 3, 4 - depth)).rounded()
        self._jammed = with_jams(problem, self._guess, self._sample)

    def improve(self, seconds: float) -> None:
        """Fit to the last pilot, if there is one, and try the result for about so many seconds."""
        if not self._last:
            guide = self._jammed or self._guess
        elif not math.isfinite(self.best.log_total):
            guide = self._another_guess()
        elif self.trials.went_astray:
            guide, self.trials.setbacks = self.best.guide, self.trials.setbacks + 1
        else:
            last = self.trials[-1]
            bulk = last.source.bulk
            guide = refit(
                self.problem, last.guide, self._last, bulk, self.trials.trust, self.pilots
            )
            columns = min(len(guide.features), MOST_DIRECTIONS) * len(guide.knots)
            self.seconds += 1e-8 * len(self._last.parent) * len(guide.features) + 5e-7 * columns**2
        self._try(guide, seconds)

    def _another_guess(self) -> Guide:
        """Theory has not led to the event. It may have stopped short, or have led away from it."""
        turn, way = divmod(len(self.trials) - 1, 3)
        guess = self._guess.only(self.part.progress) if way == 1 else self._guess
        guess = replace(guess, ceiling=guess.ceiling + 30 * (turn + 1) * (way == 0))
        return guess.power(0.6 ** (turn + 1) if way == 2 else 2.0**turn)

    def scout(self) -> bool:
        """If the first guide looked for jams, try without. Go on from that if it finds more."""
        if not self._jammed:
            return False
        before = self._last, self._steps_each
        self._try(self._guess, max(self.best.steps * self._step_seconds, _LEAST))
        *earlier, last = self.trials
        if last.log_total > max(trial.log_total for trial in earlier) + 0.3:
            return True
        self.trials.pop()
        self._last, self._steps_each = before
        return False

    def replay_best(self) -> Ensemble:
        """A new pilot of the best guide."""
        self._try(self.best.guide, self.best.steps * self._step_seconds)
        assert self._last
        return self._last

    @property
    def best(self) -> Trial:
        return self.trials.best

    @property
    def seconds_for_unit_error(self) -> float:
        each = self._step_seconds + _LOOK_SECONDS / self.best.pace.burst
        return min(self.best.cost, self.best.steps) * each

    @property
    def seconds_to_prove(self) -> float:
        return 2 * self.best.cost / PROOF * self._pilot_seconds(self.best.pace)

    def _pilot_seconds(self, pace: Pace) -> float:
        """For each step."""
        return self._step_seconds + _NODE_SECONDS / pace.burst

    def _mover(self, guide: Guide, refresh: int, hold: int = 1) -> Mover:
        tilts = tabulate(self.problem.events, self.part, guide, refresh, hold)
        key = stream_key(self.problem.digest, int(self.random.integers(2**62)))
        return Mover(self.chain, tilts, key, self.pilots.crew)

    def _pace(self, guide: Guide) -> Pace:
        """From how far a few plain steps move log V and the progress, where paths have been."""
        paths, chances = self._sample, None
        if self._last and (going := np.isfinite(self._last.log_out)).any():
            paths, chances = self._last.paths, going / going.sum()
        paths = paths.take(self.random.choice(len(paths.states), 1024, p=chances))
        mover = self._mover(replace(guide, ceiling=math.inf), 1)
        moved = mover.move(paths, 8)
        change = (moved.log_guide - mover.log_guide(paths))[moved.going]
        before = read_values(self.problem, self.part, paths)[self.part.progress]
        after = read_values(self.problem, self.part, moved.paths)[self.part.progress]
        spread = np.mean(np.minimum(change**2, 16)) / 8 if len(change) else 1.0
        filling, span = np.mean((after - before) ** 2) / 8 + 1e-4, guide.knots[-1] - guide.knots[0]
        if self._last is None:  # plain paths stay where V is flat, so use its slope at the top
            own = [
                f.value == self.part.progress and f.knot < guide.knots[-1] for f in guide.features
            ]
            spread = max(spread, guide.weights[own, 0].sum() ** 2 * filling)
        longest = min(span**2 / filling / 100, 4096)
        if self.problem.question.within:
            longest = min(longest, self.survey.root_steps / 8)
        elif self.survey.settled:
            longest = min(longest, self.survey.watched_steps / 48)
        burst = max(round(min(BURST / (spread + 1e-9), longest)), 4)
        # Where many nodes share the events, a node seldom moves twice within a few steps.
        traffic = self.problem.network.throughputs[self.problem.relevant] + 1e-300
        hold = np.clip(0.3 / np.sum((traffic / traffic.sum()) ** 2), 1, min(6, burst / 4))
        return Pace(burst, int(np.clip(span / filling / 10, 2, burst)), int(hold))

    def _source(self, mover: Mover, burst: int) -> Source:
        found, odds = self.survey, Odds()
        ordinary, visits = found.ordinary, found.watched_steps / (burst - 0.5)
        if not found.settled and found.root_steps < 12 * burst:  # short paths: look as roots do
            ordinary = follow_paths(self.problem, burst, 2048, self.pilots)[0]
            visits = len(ordinary.states) / 2048
        log_guide, bulk = mover.log_guide(ordinary), -math.inf
        if found.settled or visits > 2:
            bulk = round(float(np.quantile(log_guide, BULK)) + 0.01, 3)
        inside = log_guide <= bulk
        paths, log_guide = ordinary.take(inside), log_guide[inside]
        log_weight = np.full(len(log_guide), math.log(max(visits, 1e-9) / max(len(inside), 1)))
        if not found.settled:
            odds = starting_odds(self.problem, mover)
            count = 4096 if odds else 1
            firsts, log_ratio = tilted_starts(self.problem, odds, count, self.random)
            paths = Paths.join([paths, firsts])
            log_guide = np.append(log_guide, mover.log_guide(firsts))
            log_weight = np.append(log_weight, log_ratio - math.log(count))
        return Source(paths, log_weight - found.log_time, log_guide, bulk, odds)

    def _try(self, guide: Guide, seconds: float) -> None:
        """Run a pilot. Run it again if it turns out far too large or too small."""
        pace = self._pace(guide)
        mover = self._mover(guide, pace.refresh, pace.hold)
        source, launches = self._source(mover, pace.burst), LAUNCHES[bool(self.trials)]
        nodes = _MOST_ENTRIES / max(len(guide.features), 5 * self.chain.counters, 60)
        each, least = self._pilot_seconds(pace), _LEAST / self._step_seconds
        if self.trials and self.best.measured:
            least = min(least, 400 * self.best.cost)
        steps, share = min(max(seconds / each, least), nodes * pace.burst), 4.0
        largest = max(min(nodes / launches / 2, 2**14), 4)
        for _ in range(4):
            share = min(max(steps / self._steps_each, 4), largest)
            most_steps = max(5 * steps, (5 if share == 4 else 0.3) / self._step_seconds)
            size = Size(int(share), int(share) * launches, 3 * nodes, most_steps)
            ensemble = run_ensemble(mover, source, pace.burst, size, self.random, self.pilots)
            self.seconds += ensemble.steps * each + 1e-4 * len(ensemble.rounds)
            self._steps_each = (1 + ensemble.steps) / int(share) * (1 if ensemble.finished else 3)
            if (ensemble.finished or share == 4) and (
                ensemble.steps > 0.3 * steps or share == largest
            ):
                break
        self._last, variance = ensemble, ensemble.rel_variance
        variance = variance if ensemble.finished else max(variance, 0.9)  # it is too low, then
        result = ensemble.log_total, variance, ensemble.steps, *ensemble.windows(source)
        self.trials.append(Trial(guide, pace, source, *result))
