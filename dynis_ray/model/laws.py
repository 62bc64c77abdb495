"""Phase-type laws for the gaps between arrivals and for services.

A phase-type time is the time for which a small Markov chain runs. The chain begins in phase k with
chance α[k], goes from phase j to phase k at rate T[j, k], and ends from phase j at the exit rate
t[j] = −Σₖ T[j, k]. T is called a sub-generator.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dynis_ray.model.distributions import Distribution
from dynis_ray.model.graph import reachable


@dataclass(frozen=True, eq=False, repr=False)
class TimeLaw:
    """A phase-type law that always begins in phase 0, so that starting a time draws nothing."""

    rates: np.ndarray  # T
    true: Distribution | None = None  # if given, the rates hold only its mean, until it is fitted

    def __repr__(self) -> str:
        """All that defines it, for digests."""
        return f"TimeLaw({self.true or self.rates.tolist()})"

    @property
    def is_exponential(self) -> bool:
        return self.phases == 1 and not self.true

    @property
    def phases(self) -> int:
        return len(self.rates)

    @cached_property
    def exits(self) -> np.ndarray:
        rest = -self.rates.sum(axis=1)
        return np.where(rest > -1e-12 * self.rates.diagonal(), rest, 0.0)

    @cached_property
    def rate(self) -> float:
        """One over the mean."""
        if self.phases == 1:
            return float(self.exits[0])
        return float(1 / np.linalg.solve(-self.rates, np.ones(self.phases))[0])

    def faster(self, factor: float) -> "TimeLaw":
        return TimeLaw(self.rates * factor, self.true and self.true.faster(factor))

    @property
    def renewing(self) -> np.ndarray:
        """The rates of a chain that begins a new time whenever one ends."""
        return np.outer(self.exits, np.arange(self.phases) == 0)


@dataclass(frozen=True, eq=False)
class Countdown(TimeLaw):
    """Phase 0 ends the time or jumps to any phase k, which leads to k − 1. Phase 1 ends it."""

    @classmethod
    def of(cls, mean: float, means: np.ndarray, chances: np.ndarray) -> "Countdown":
        """From each phase's mean, in any unit, and the chance of each jump. Jump 0 is the end."""
        size = int(np.flatnonzero(chances > 0).max()) + 1
        means, chances = means[:size], chances[:size] / chances.sum()
        paces = chances @ means.cumsum() / means / mean
        return cls.restore({"paces": paces, "jumps": paces[0] * chances[1:]})

    @classmethod
    def restore(cls, record: dict[str, Any]) -> "Countdown":
        paces = np.array(record["paces"])
        rates = np.diag(paces[1:] * (np.arange(len(paces) - 1) > 0), -1) - np.diag(paces)
        rates[0, 1:] = record["jumps"]
        return cls(rates)

    def record(self) -> dict[str, Any]:
        return {"paces": (-self.rates.diagonal()).tolist(), "jumps": self.rates[0, 1:].tolist()}

    @cached_property
    def run(self) -> int:
        """How many phases, from phase 1 up, are equally fast."""
        return int(np.append(self.rates.diagonal()[1:] != self.rates[0, 0], True).argmax())


def unfitted(true: Distribution) -> TimeLaw:
    return TimeLaw(np.array([[-1 / true.mean]]), true)


def exponential(rate: float) -> TimeLaw:
    return TimeLaw(np.array([[-rate]]))


def erlang(rate: float, stages: int) -> TimeLaw:
    return TimeLaw(stages * rate * (np.eye(stages, k=1) - np.eye(stages)))


def stages_for(scv: float) -> int:
    return math.ceil((1 - 1e-12) / scv)


def two_moments(rate: float, scv: float) -> TimeLaw:
    """A law with this rate and this variance over squared mean.

    Above 1 it is one of two exponentials, with balanced means. Below 1 it is an Erlang law that
    may skip one stage.
    """
    if scv > 1:
        p = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
        return phase_type(np.array([p, 1 - p]), np.diag([-2 * p * rate, -2 * (1 - p) * rate]))
    if (k := stages_for(scv)) == 1:
        return exponential(rate)
    skip = (k * scv - math.sqrt(max(k * (1 + scv) - k * k * scv, 0))) / (1 + scv)
    skip = skip if skip > 1e-12 else 0.0
    stages = (k - skip) * rate * (np.eye(k, k=1) - np.eye(k))
    stages[-2, -1] *= 1 - skip
    return TimeLaw(stages)


def phase_type(start: np.ndarray, rates: np.ndarray) -> TimeLaw:
    """The law (α, T), rewritten to begin in one phase.

    Put a new phase of rate Λ in front, which leads to phase k at rate Λα[k] + (αT)[k]. The Laplace
    transform shows that the law is the same. The least Λ that makes none of those rates negative
    often leaves an old phase unused, so that the number of phases stays as it was.
    """
    flow, used = start @ rates, start > 0
    pace = (-flow[used] / start[used]).max()
    onward = pace * start + flow
    onward[onward < 1e-13 * pace] = 0
    whole = np.block([[np.array([[-pace]]), onward[None]], [np.zeros((len(start), 1)), rates]])
    first = np.arange(len(whole)) == (used.argmax() + 1 if used.sum() == 1 else 0)
    kept = [first.argmax(), *np.flatnonzero(reachable(whole > 0, first) & ~first)]
    return TimeLaw(whole[np.ix_(kept, kept)])
