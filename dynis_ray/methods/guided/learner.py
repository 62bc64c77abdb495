"""Learning a guide for one stratum, in passes of a fit and a pilot.

The first guides come from two sides that share no blind spot: from theory, and from the scouts.
Where neither does well, a stratum borrows the guide of a neighbour. Pilots are sized in steps and
have streams of their own, so no clock or seed affects a guide.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.methods.guided import sizes
from dynis_ray.methods.guided.biasing import biasable, biased
from dynis_ray.methods.guided.ensemble import ByGuide, Ensemble, run_ensemble
from dynis_ray.methods.guided.first_guess import first_guess, has_blind_spots
from dynis_ray.methods.guided.fitting import fit_afresh, refit
from dynis_ray.methods.guided.ground import Ground, on_way
from dynis_ray.methods.guided.guide import Guide
from dynis_ray.methods.guided.lateness import lateness_guess
from dynis_ray.methods.guided.long_service import long_service_guess
from dynis_ray.methods.guided.pacing import first_pace, held_pace
from dynis_ray.methods.guided.scouts import Report, blank_guide, scout
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.methods.guided.trials import Trial, Trials
from dynis_ray.methods.guided.ways import Way


class Learner:
    def __init__(
        self,
        problem: Stratum,
        pilots: Pilots,
        log_known: float = -math.inf,
        peers: "list[Learner] | None" = None,
    ) -> None:
        """It joins the list of `peers`, which are the learners of the same answer."""
        self.problem, self.ground, self.trials = problem, Ground(problem, pilots), Trials()
        self.seconds = 0.0  # spent so far, by a formula
        self.log_known = log_known  # the reward of the whole answer, as far as it has been found
        self._searches, self._peers = 0, [] if peers is None else peers
        self._peers.append(self)
        self._lent: set[tuple[Learner, bool]] = set()
        self._last: Ensemble | None = None
        self._first: list[tuple[Ensemble, float]] = []  # the pilots of the first guides
        self._steps_each = math.inf  # of a pilot, for each path that a bin keeps

    @property
    def best(self) -> Trial:
        return self.trials.best

    @property
    def seconds_for_unit_error(self) -> float:
        return min(self.best.cost, self.best.steps) * self.ground.step_seconds

    @property
    def seconds_to_prove(self) -> float:
        steps = SETTINGS.to_spare * self.best.cost / SETTINGS.proof
        return steps * self.ground.pilot_seconds(self.best.pace.burst)

    def narrowed(self, way: Way) -> "Learner":
        return Learner(self.problem.on(way), self.ground.pilots, self.log_known, self._peers)

    def guess(self, seconds: float) -> None:
        """Try theory's guides. Even a small pilot tells scouts what is too little to matter."""
        for guide in [self._guess(), *self._second_guesses()]:
            self._steps_each = math.inf
            self._first.append((self._try(guide, seconds), self._steps_each))

    def begin(self, seconds: float) -> None:
        """After `guess`, scout where theory may be blind. Later passes go on from the best."""
        tried, self._first = self._first, []
        self.log_known = max(self.log_known, self.trials.log_least)
        is_unsure = (self.problem.tracks and self.best.rough) or has_blind_spots(self.problem)
        if is_unsure and SETTINGS.scouting:
            report = self.scout()
            if self.best.rough or report.ensemble.log_total > self.best.log_total + SETTINGS.missed:
                seconds = max(seconds, self.seconds / 2)  # or this pilot would be the rougher
                tried.append((self._try(self._afresh(report), seconds), self._steps_each))
        self._last, self._steps_each = tried[better := self.trials.index(self.best)]
        self.trials.append(self.trials.pop(better))

    def improve(self, seconds: float) -> None:
        """Find a next guide, and try it for about so many seconds."""
        if self.rival or self.trials.lacks_the_event:
            self._try(self._afresh(self._search()), seconds)
        elif self.best.rough and len(self.trials) % 2 == 0 and self._lenders(measured=True):
            self._try(self._afresh(None), seconds)
        else:
            self._try(self.best.guide if self.trials.went_astray else self._refit(), seconds)

    def replay_best(self) -> Ensemble:
        """A new pilot of the best guide."""
        return self._try(self.best.guide, self.best.steps * self.ground.step_seconds)

    def scout(self, further: bool = False, larger: bool = False, led: bool = False) -> Report:
        """With `further`, scouts bias causes beyond those that the stratum needs."""
        leader = self.best.guide if led else None
        self.ground.pilots.say(f"exploring {self.problem.name}")
        self._searches += larger
        size = sizes.of_scouts(self._searches)
        report = scout(self.ground, *size, self.log_known, further, leader)
        self.seconds += report.seconds
        self.trials.note(
            report.ensemble, report.thorough and self._searches >= SETTINGS.to_rule_out
        )
        return report

    def _search(self) -> Report | None:
        """At every other pass that lacks the event, more scouts go out."""
        if self.rival or len(self.trials) % 2 == 0:
            return None
        lost = not math.isfinite(self.trials.log_scouted) and not self.problem.tracks
        return self.scout(further=lost and bool(biasable(self.ground)), larger=True)

    def _afresh(self, report: Report | None) -> Guide:
        """From scouts that reached the event, or else from a neighbour, or else from theory."""
        if report and math.isfinite(report.ensemble.log_total):
            guide = fit_afresh(
                self.problem, blank_guide(self.ground), *report[:2], self.ground.pilots
            )
            self.seconds += sizes.fit_seconds(guide, report.ensemble)
            return guide
        if lender := self.rival or next(iter(self._lenders(measured=False)), None):
            self._lent.add((lender, lender.best.measured))
            return lender.best.guide.moved(lender.problem.events, self.problem.events)
        return self._guess()

    def _lenders(self, measured: bool) -> "list[Learner]":
        """The richest first. Each lends once it has reached the event, and again once measured."""
        found = [
            peer
            for peer in self._peers
            if peer.trials and peer.problem.share == self.problem.share
            if self.problem.way and self.problem.way.is_next_to(peer.problem.way)
            if (peer.best.measured if measured else math.isfinite(peer.best.log_total))
            if (peer, peer.best.measured) not in self._lent and SETTINGS.borrowing
        ]
        return sorted(found, key=lambda peer: -peer.best.log_total)

    @property
    def rival(self) -> "Learner | None":
        """A neighbour that earns far more, perhaps by paths that this stratum has too.

        A node that comes within a job of a jam is about as likely as one that jams. And where a few
        paths are all that is known of a cause, a rarer one may have shown how it works.
        """
        least, own = self.trials.log_largest + SETTINGS.missed, self.problem.way
        least = max(least, self.log_known + math.log(SETTINGS.negligible))
        is_blind = self.best.rough and not any(measured for _, measured in self._lent)
        for peer in self._lenders(measured=True):
            theirs = peer.problem.way
            assert own and theirs
            is_akin = own.lacks_only_jams_of(theirs) or (is_blind and own.may_happen_in(theirs))
            if is_akin and peer.best.log_total > least:
                return peer
        return None

    def _guess(self, sudden: bool = False) -> Guide:
        ground, higher = (
            self.ground,
            SETTINGS.higher * len(self.trials) * self.trials.lacks_the_event,
        )
        if self.problem.tracks:
            guess = lateness_guess(self.problem, ground.sample)
            return replace(guess, ceiling=guess.ceiling + higher).rounded()
        guess = self._theory_guess
        if sudden:
            guess = first_guess(self.problem, ground.part, ground.sample, sudden)
        depth = self._depth(guess)
        climb = max(depth, self._depth(guess.only(ground.part.progress)), 0)
        ceiling = climb - depth + max(SETTINGS.overshoot * climb, SETTINGS.least_ceiling) + higher
        return replace(guess, ceiling=ceiling).rounded()

    def _second_guesses(self) -> list[Guide]:
        """Theory overrates a long service, and fills a large, slow network far too much."""
        if self.problem.tracks:
            return [guide] if (guide := long_service_guess(self.problem)) else []
        whole, own = self._theory_guess, self._theory_guess.only(self.ground.part.progress)
        is_spread = self._depth(whole) < SETTINGS.elsewhere * self._depth(own)
        return [self._guess(sudden=True)] if is_spread and SETTINGS.sudden else []

    @cached_property
    def _theory_guess(self) -> Guide:
        return first_guess(self.problem, self.ground.part, self.ground.sample)

    def _depth(self, guide: Guide) -> float:
        """How far log V is below 0 in an ordinary state."""
        return -float(np.median(on_way(self.ground.mover(guide).log_guide(self.ground.sample))))

    def _refit(self) -> Guide:
        assert self._last
        last, trust = self.trials[-1], self.trials.trust
        guide = refit(
            self.problem, last.guide, self._last, last.source.bulk, trust, self.ground.pilots
        )
        self.seconds += sizes.fit_seconds(guide, self._last)
        return guide

    def _try(self, guide: Guide, seconds: float) -> Ensemble:
        """Run a pilot, and run it again if it turns out far too large or too small."""
        ground, pace = self.ground, first_pace(self.ground, guide, self._last)
        if not any(guide is trial.guide for trial in self.trials):
            guide = biased(ground, guide, pace.burst)
        mover = ground.mover(guide, pace.refresh)
        pace = held_pace(ground, mover, pace, self._last)
        mover.tilts = mover.tilts._replace(hold=pace.hold)
        source, known = ground.source(mover, pace.burst), self.trials and self.best.measured
        budget = sizes.Budget.of(ground, guide, pace.burst, seconds, self.best if known else None)
        for _ in range(SETTINGS.attempts):
            size = budget.size(self._steps_each, guide.fitted or bool(known))
            keeper = ByGuide(source, guide.ceiling, size)
            self._last = last = run_ensemble(
                mover, source, keeper, pace.burst, size, ground.random, ground.pilots
            )
            self.seconds += ground.seconds(last, pace.burst)
            self._steps_each = sizes.steps_each(size, last)
            if budget.is_met(size, last):
                break
        variance = (
            last.rel_variance if last.finished else max(last.rel_variance, SETTINGS.unfinished)
        )
        result = last.log_total, variance, last.steps, *last.windows(source)
        self.trials.append(Trial(guide, pace, source, *result))
        return last
