"""The guided method as a plan: its parts, what it says of each, and its warnings."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.kernels.events.tables import Forests
from dynis_ray.markov.view import events_of, why_not_markov
from dynis_ray.methods.guided.allotment import Forecast, share_out, try_plainly, with_trees
from dynis_ray.methods.guided.learner import Learner
from dynis_ray.methods.guided.sampling import Sampling
from dynis_ray.methods.guided.search import first_ways
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.methods.guided.tuning import outspent, tune
from dynis_ray.methods.method import Method, Plan, Request, Witness, shares_column
from dynis_ray.model.problem import Problem
from dynis_ray.stats.diagnostics import vouches_for_itself
from dynis_ray.stats.tally import Tally
from dynis_ray.survey.roots import long_run_warnings, unseen_causes
from dynis_ray.survey.stability import check_stability
from dynis_ray.survey.tables import known_offered


@dataclass(eq=False)
class Guided(Method, Plan):
    problem: Problem
    parts: list[Sampling]
    exponent: int
    pilot: Witness | None
    cut_short: bool = False
    granule: int = SETTINGS.granules[0]
    method, finest_rel_error, tunes_each_time = "guided", 0.005, True
    obstacle = staticmethod(why_not_markov)

    @classmethod
    def make(cls, problem: Problem, request: Request, pilots: Pilots) -> Self:
        events_of(problem)  # too many are refused before any share is tuned
        check_stability(problem, pilots)
        plain = dict[Stratum, Forecast | None]()
        shares = [*map(Stratum.of, problem.shares)]
        for share in [share for share in shares if share.can_earn] or shares:
            whole = try_plainly(share, pilots)
            for way in first_ways(share, pilots, bool(whole and whole.cheap)):
                # Plain paths may earn some of a cause's reward, but they never meet the rest.
                common = whole and not way.cause
                plain[way] = (try_plainly(way, pilots) if way.way else whole) if common else None
        plain = {way: tried for way, tried in plain.items() if way.can_earn} or plain
        cheap = [tried for tried in plain.values() if tried and tried.cheap]
        log_known = float(np.logaddexp.reduce([tried.log_reward for tried in cheap]))
        rare = [way for way, tried in plain.items() if not (tried and tried.cheap)]
        learners = tune(rare, log_known, pilots)
        guided = [with_trees(learner, pilots) for learner in learners]
        chosen = cheap + [_better(each, plain.get(each.problem)) for each in guided]
        chosen.sort(key=lambda part: (part.problem.share, -part.log_reward))
        if not math.isfinite(
            log_total := float(np.logaddexp.reduce([f.log_reward for f in chosen]))
        ):
            log_total = max(learner.best.source.log_mass for learner in learners)  # by the guesses
        parts, witness = share_out(chosen, log_total), _witness(learners, log_known)
        if not known_offered(events_of(problem)):  # the first part counts the jobs that are offered
            parts[0] = parts[0]._replace(chance=1.0)
        seconds = math.fsum(p.chance * f.seconds for p, f in zip(parts, chosen, strict=True))
        granule = max(
            k
            for k in SETTINGS.granules
            if k == SETTINGS.granules[0] or k * seconds < SETTINGS.shard_seconds
        )
        exponent = round(log_total / math.log(2))
        return cls(problem, parts, exponent, witness, outspent(learners, pilots), granule)

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Self:
        parts = [*map(Sampling.restore, record["parts"])]
        pilot, granule = record["pilot"], record["granule"]
        return cls(problem, parts, record["exponent"], pilot and Witness(*pilot), granule=granule)

    def record(self) -> dict[str, Any]:
        parts, pilot = [part.record() for part in self.parts], self.pilot and list(self.pilot)
        sizes = {"exponent": self.exponent, "granule": self.granule}
        return {"method": self.method, "parts": parts, "pilot": pilot} | sizes

    @cached_property
    def _pairs(self) -> list[tuple[Sampling, Stratum]]:
        return [
            (part, Stratum.of(self.problem.shares[part.place], part.way)) for part in self.parts
        ]

    @cached_property
    def tables(self) -> Forests:
        return Forests(
            parts=tuple(part.forest(own) for part, own in self._pairs),
            offered=known_offered(events_of(self.problem)),
            exponent=self.exponent,
            cost=math.fsum(part.chance * part.seconds(own) for part, own in self._pairs),
            steps=math.fsum(p.chance * (p.root_steps + p.burst + p.tree_steps) for p in self.parts),
            granule=self.granule,
        )

    def columns(self, tally: Tally) -> dict[str, Any]:
        keys = [(part.place, own.cause) for part, own in self._pairs]
        return super().columns(tally) | shares_column(self.problem, tally.parts.tolist(), keys)

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        found = super().warnings(tally, remedy)
        for number, (part, own) in enumerate(self._pairs):
            found += long_run_warnings(own, part.settled, tally)
            found += [] if part.guide or part.way else unseen_causes(own, part.settled, tally)
            if tally.hits and (doubt := self._doubt(number, tally)):
                found.append(
                    f"{doubt.format(own.name)}, so its share may be missing. To be sure, {remedy}."
                )
        found += self.pilot.warnings(tally, remedy) if self.pilot else []
        return list(dict.fromkeys(found))

    def _doubt(self, number: int, tally: Tally) -> str | None:
        """What is amiss with one part, with a place for its name."""
        part, at_place = (
            self.parts[number],
            [p for p in self.parts if p.place == self.parts[number].place],
        )
        reached = any(
            p.log_expected is not None or (p.found and not p.way) or not p.guide for p in at_place
        )
        if not part.found or not reached:
            return "No pilot reached the event at {}"
        if part.log_expected is None or not tally.parts.any():
            return None
        offered = tally.base / tally.replications or known_offered(events_of(self.problem))
        log_run = tally.log10_mean * math.log(10) + math.log(offered)
        expected = math.exp(min(part.log_expected - log_run, 50))
        sampled, noise = (
            tally.parts[number] / tally.parts.sum(),
            SETTINGS.errors_that_matter * tally.rel_error,
        )
        if expected - sampled > 2 * noise + SETTINGS.pilot_slack * expected:
            return "The run found less than its pilots did at {}"
        unchecked = part.way or not sampled  # otherwise the run's own diagnostics would tell
        most = math.exp(min((part.log_most or part.log_expected) - log_run, 0))
        matters = max(most, sampled * SETTINGS.unmeasured) > max(
            noise, SETTINGS.errors_that_matter * SETTINGS.negligible
        )
        is_drowned = part.way and SETTINGS.drowned[0] < sampled < SETTINGS.drowned[1]
        unproven = not part.sure and sampled > noise
        unproven = unproven and (is_drowned or not vouches_for_itself(tally))
        if (part.doubtful and unchecked and matters) or unproven:
            return "Tuning found no good way to sample the event at {}"
        return None


def _better(guided: Forecast, plain: Forecast | None) -> Forecast:
    return plain if plain and plain.cost < guided.cost else guided


def _witness(learners: list[Learner], log_known: float) -> Witness | None:
    """What the pilots say, over all of their guides."""
    pooled = [
        (log_known, SETTINGS.plain_variance),
        *(learner.trials.pooled for learner in learners),
    ]
    logs, variances = np.array([each for each in pooled if math.isfinite(each[0])]).reshape(-1, 2).T
    if not learners or not len(logs) or not (offered := learners[0].ground.offered):
        return None
    log_total = float(np.logaddexp.reduce(logs))
    error = math.sqrt(np.exp(2 * (logs - log_total)) @ variances + SETTINGS.pilot_slack**2)
    log10 = (log_total - math.log(offered)) / math.log(10)
    return Witness(round(log10, 4), round(error, 3), "its pilots")
