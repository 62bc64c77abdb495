"""The method `split` as a plan."""

import base64
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.errors import RunError
from dynis_ray.kernels.jobs.draws import NEVER_FORCED, NOT_FORCED
from dynis_ray.kernels.sizes import Sizes
from dynis_ray.kernels.split.levels import WIDE, blank_net
from dynis_ray.kernels.split.trees import Trees
from dynis_ray.methods.method import Method, Plan, Request, Witness
from dynis_ray.methods.simulated import Simulated
from dynis_ray.methods.split import settings as chosen
from dynis_ray.methods.split.net import Levels
from dynis_ray.methods.split.percentile import at_percentile, is_near
from dynis_ray.methods.split.pilot import Pilot, quantile
from dynis_ray.methods.split.tuning import Trial, tune
from dynis_ray.model.problem import Problem
from dynis_ray.simulation.course import Course
from dynis_ray.simulation.episodes import longest_episode
from dynis_ray.simulation.readings import WHOLE
from dynis_ray.simulation.settling import settled_of
from dynis_ray.simulation.tables import Translation
from dynis_ray.simulation.view import HORIZON, STEP_SECONDS, view_of, why_not_simulated
from dynis_ray.stats.diagnostics import LARGEST_SHARE
from dynis_ray.stats.tally import Tally

_SHARD_SECONDS, _PATIENCE_SECONDS = 0.05, 120  # of a first shard; and of a run that has no hit
_PATIENT = 2  # times the replications that the precision needs
_LEAST = 64  # replications
_ROOT_EVENTS = 2000  # of one, at least; it then costs more than to set it up
_FAR_LONGER = 4  # times an outage; `within` a shorter time, each path is followed throughout
_FEW, _ALIVE = 400, 6  # replications, which must have so many families for a borrowed function
_SLACK = 1.5  # by which a run may find a percentile further from its time than tuning allows
_FAR = (
    "The percentile lies far from the time that the run was tuned for, so one way to be late may "
    "be missing. Check it with `longer_than` at that time."
)
_ENDLESS = (
    "Some copies never came back to the usual states, and {} of their families were cut short, so "
    "the estimate is too low. If the network can collapse for good, ask for the chance of a long "
    "queue `within` a time."
)


@dataclass(eq=False)
class Split(Method, Simulated):
    levels: Levels | None = None  # with none, every path is plain
    events: float = 0.0  # of a replication
    witness: Witness | None = None
    seen: Tally | None = None  # its best trial, which is not stored
    method, finest_rel_error, tunes_each_time = "split", 0.005, True
    obstacle = staticmethod(why_not_simulated)

    @staticmethod
    def needs_shares_and_phases(problem: Problem) -> bool:
        return False

    @classmethod
    def make(cls, problem: Problem, request: Request, pilots: Pilots) -> Self:
        course = _course(problem, pilots)
        if problem.question.delay and problem.question.delay.percentile:
            return at_percentile(cls(problem, course), lambda own: own.tuned(pilots), pilots)
        if problem.question.has_thresholds:
            course = course.around(problem.question.time_limit, not problem.network.schedule)
        return cls(problem, course).tuned(pilots)

    def pilot(self, pilots: Pilots) -> Pilot:
        end = self.course.stages(self.problem, self.translation)[0].until
        end = HORIZON - 1 if self.course.settled else end
        return Pilot(
            self.translation,
            float(end),
            self._numbers,
            self.problem.digest,
            chosen.SETTINGS,
            pilots,
        )

    def tuned(self, pilots: Pilots) -> Self:
        settings, rel_error = chosen.SETTINGS, pilots.effort.rel_error or 0.01
        trials = tune(
            self.pilot(pilots),
            lambda x: replace(self, levels=x).tables,
            self.problem.digest,
            settings,
            pilots,
        )
        if not trials:
            return self
        # A function that misses a way to the event has less variance too, so that alone is no test.
        most = max((_least(trial) for trial in trials), default=0)
        fair = [x for x in trials if _most(x) >= most] or trials
        best = min(fair, key=lambda x: x.cost(rel_error, settings) / settings.progress**x.round)
        events = float(f"{best.tally.steps / (best.tally.replications or math.inf):.3g}")
        return replace(
            self, levels=best.levels, events=events, witness=self._witness(trials), seen=best.tally
        )

    def adapted(self, problem: Problem, pilots: Pilots) -> Self | None:
        """Any importance function is unbiased, so it is kept unless a trial shows it far worse."""
        course = self.course
        course = _course(problem, pilots)._replace(thresholds=course.thresholds, foci=course.foci)
        own = replace(self, problem=problem, course=course, witness=None, seen=None)
        is_alike = np.array_equal(own.translation.model.inputs, self.translation.model.inputs)
        if not (is_alike and self.levels):
            return None
        own = replace(own, levels=_grounded(self.levels, own.pilot(pilots)))
        seconds = _FEW * self.events * STEP_SECONDS
        tally = pilots.run(problem.digest, own.tables, seconds, _ALIVE)
        is_alive = own.cell(tally).hits and own.cell(tally).effective_sample_size >= _ALIVE / 2
        return own if is_alive and own.interval(tally, 0.95).rel_error else None

    def _witness(self, trials: list[Trial]) -> Witness | None:
        """The trial that is surest to be highest."""
        proven = [x for x in trials if x.sample >= chosen.SETTINGS.proven]
        if not proven:
            return None
        tally = max(proven, key=_least).tally
        return Witness(round(tally.log10_mean, 4), round(tally.rel_error, 3), "one of its pilots")

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Self:
        levels = None
        if own := record["levels"]:
            weights = np.frombuffer(base64.b64decode(own["weights"]), "<f4").reshape(-1, WIDE)
            levels = Levels(weights.astype(np.float32), own["shift"], own["top"], own.get("gap"))
        witness = record["pilot"] and Witness(*record["pilot"])
        return cls(problem, Course.restore(record["course"]), levels, record["events"], witness)

    def record(self) -> dict[str, Any]:
        levels = self.levels and self.levels._asdict() | {
            "weights": base64.b64encode(self.levels.weights.astype("<f4").tobytes()).decode()
        }
        rest = {"levels": levels, "events": self.events, "pilot": self.witness and [*self.witness]}
        return {"method": self.method, "course": self.course.record()} | rest

    @cached_property
    def translation(self) -> Translation:
        settings = chosen.SETTINGS
        found = self.course.translation(self.problem, False, settings.pooled)
        found.model.numbers["seldom_count"] *= settings.ghosts
        found.model.numbers["forced"] = NOT_FORCED if settings.ghosts else NEVER_FORCED
        found.model.tables["lines"]["stall"] += 0 if settings.stalls else math.inf
        return found

    @property
    def _numbers(self) -> dict[str, float]:
        """A look goes through every line and every job, so it comes after about as many events."""
        settings, settled, model = chosen.SETTINGS, self.course.settled, self.translation.model
        pace = settled.pace if settled else view_of(self.problem).scales.pace
        gap = 3 + model.numbers["station_count"] + (settled.usual_jobs / 4 if settled else 0)
        found = {"least_gap": gap, "fall": settings.fall, "leeway": settings.leeway, "usual": 0.0}
        if settled and (schedule := self.problem.network.schedule):
            shortest = max(min(schedule.lengths), self.course.window)
            found["usual"] = math.log(settings.rush * schedule.period / shortest) * (
                schedule.period > shortest
            )
        most = settings.family_seconds / STEP_SECONDS
        return found | {"pace": pace / self.translation.ticks, "most_events": most}

    @cached_property
    def tables(self) -> Trees:
        model, course = self.translation.model, self.course
        levels = self.levels or Levels(blank_net(len(model.inputs)))
        if levels.weights.shape != blank_net(len(model.inputs)).shape:
            raise RunError("the stored importance function is for other features. Use a new --out")
        plain = course.paths * course.events(self.problem)
        each = (self.events or plain / chosen.SETTINGS.root_share) * STEP_SECONDS
        first = int(np.clip(_SHARD_SECONDS / each, 1, 512))
        patience = max(_PATIENCE_SECONDS / each, _LEAST)
        sizes = Sizes(
            STEP_SECONDS, first, 1, _LEAST, patience, chosen.SETTINGS.sample, min(first, 8)
        )
        stages, numbers = (
            course.stages(self.problem, self.translation),
            levels.numbers(self._numbers),
        )
        return Trees(
            model, stages, course.paths, self.lead, sizes, weights=levels.weights, numbers=numbers
        )

    def trial(self, pilots: Pilots, seconds: float) -> tuple[Plan, Tally]:
        return self, self.seen or Tally()

    def needed(self, tally: Tally, rel_error: float) -> float:
        """It goes on for a while, where that should leave no family with too large a share."""
        found, own = super().needed(tally, rel_error), self.cell(tally)
        thinning = own.largest_share / LARGEST_SHARE if own.hits and own.largest else 0.0
        return min(max(found, thinning * tally.replications), _PATIENT * found)

    def foresees_warning(self, tally: Tally, replications: float) -> bool:
        return False

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        found = super().warnings(tally, remedy)
        if self.row != WHOLE or not tally.replications:
            return found
        if dropped := self.readings(tally).dropped:
            found.append(_ENDLESS.format(dropped))
        if self.allowed and not is_near(self.crossing(tally).time, self.course.foci[0], _SLACK):
            found.append(_FAR)
        if not self.levels and tally.hits:
            found.append(f"No pilot reached the event, so nothing was split. To be sure, {remedy}.")
        return found + (self.witness.warnings(tally, remedy) if self.witness else [])


def _course(problem: Problem, pilots: Pilots) -> Course:
    is_short = (problem.question.within or math.inf) < _FAR_LONGER * longest_episode(problem)
    return Course.short(problem, None if is_short else settled_of(problem, pilots), _ROOT_EVENTS)


def _grounded(levels: Levels, pilot: Pilot) -> Levels:
    """With N at 1 in the ordinary states of another network, or the estimate would be too low."""
    pilot.use(levels)
    found = pilot.look().found
    above = round(max(quantile(found["level"], found["chance"], 0.5), 0.0), 4)
    return levels._replace(shift=levels.shift + above, top=levels.top - above)


def _least(trial: Trial) -> float:
    """What a trial shows the answer to be at least; and `_most`, at most."""
    tally = trial.tally
    return 10**tally.log10_mean * math.exp(-2.5 * tally.rel_error) if tally.hits else 0.0


def _most(trial: Trial) -> float:
    return _least(trial) * math.exp(5 * trial.tally.rel_error) if trial.tally.hits else 0.0
