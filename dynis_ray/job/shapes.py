"""Lognormal, gamma and Weibull times, by any two facts about them."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ConfigDict, model_validator

from dynis_ray import limits
from dynis_ray.job.document import canonical_key
from dynis_ray.job.section import Section
from dynis_ray.job.values import number, time
from dynis_ray.model.distributions import Distribution

if TYPE_CHECKING:
    Positive = float
    Time = float
else:
    Positive, Time = number(gt=0), time(gt=0)

_PERCENTILE = r"p\d{1,2}(\.\d{1,12})?"
_LEAST_SCV = 1e-8


class Shape(Section):
    """Two facts about the time itself. Percentiles are written p90, p99.9 and so on."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Time]

    mean: Time | None = None
    scv: Positive | None = None
    """The variance over the squared mean."""
    sd: Time | None = None
    """The standard deviation."""
    median: Time | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, content: Any) -> Any:
        if not isinstance(content, Mapping):
            raise ValueError(
                "give {mean, scv}, {mean, sd}, or two percentiles such as {median, p99}. They are "
                "of the time itself, and not of its logarithm"
            )
        levels = {k: x for k, x in content.items() if re.fullmatch(_PERCENTILE, canonical_key(k))}
        rest = cls.known({key: value for key, value in content.items() if key not in levels})
        return rest | {canonical_key(k): x for k, x in levels.items() if x is not None}

    def distribution(self, kind: str) -> Distribution:
        self.one_of("scv", "sd")
        levels = [(float(key[1:]), time) for key, time in self.__pydantic_extra__.items()]
        levels = sorted(levels + [(50.0, self.median or 0)] * bool(self.median))
        if len(levels) + sum(map(bool, (self.mean, self.scv, self.sd))) != 2:
            raise ValueError(
                "give two facts: mean with scv or sd, or two of median, p90, p99 and so on"
            )
        if self.sd and not self.mean:
            raise ValueError("sd goes with mean")
        if levels and (not levels[0][0] or (levels[1:] and np.diff(levels, axis=0).min() <= 0)):
            raise ValueError("a higher percentile must be a longer time, and none can be p0")
        scv = (self.sd / self.mean) ** 2 if self.sd and self.mean else self.scv
        return _solved(kind, self.mean, scv, tuple(levels))


@lru_cache(maxsize=256)
def _solved(kind: str, mean: float | None, scv: float | None, levels: tuple) -> Distribution:
    """Where two laws have the facts, it is the one that varies less."""

    def log_means(scv: float) -> list[float]:
        """That each fact implies."""
        times = Distribution(kind, (1.0, scv)).passed_with(1 - np.array(levels)[:, 0] / 100)
        found = np.log(np.array(levels)[:, 1] / times.clip(1e-100)).tolist()
        return found + [math.log(mean or 1)] * bool(mean)

    if not scv:
        from scipy.optimize import brentq

        def gap(log_scv: float) -> float:
            return float(np.diff(log_means(math.exp(log_scv)))[0])

        tries = np.log(np.geomspace(_LEAST_SCV, limits.TRUE_SCV, 40))
        if not len(crossed := np.flatnonzero(np.diff([gap(x) > 0 for x in tries]))):
            raise ValueError(
                f"no {kind} law with an scv up to {limits.TRUE_SCV:,} has these figures"
            )
        scv = float(f"{math.exp(brentq(gap, *tries[crossed[0] :][:2])):.10g}")
    if not _LEAST_SCV <= scv <= limits.TRUE_SCV:
        raise ValueError(
            f"its scv is {scv:,.12g}; the limits are {_LEAST_SCV:g} and {limits.TRUE_SCV:,}"
        )
    return Distribution(kind, (mean or float(f"{math.exp(log_means(scv)[0]):.10g}"), scv))
