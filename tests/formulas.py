"""Closed forms for one queue, in exact arithmetic where they cancel."""

import math
from decimal import Decimal, localcontext
from itertools import product

from scipy.optimize import brentq


def late_in_m_g_1(rate, services, time):
    """The share of waits over a time, with Poisson arrivals and equally likely services.

    This is Erlang's formula for M/D/1, summed over how often each service comes.
    """
    if time < 0:
        return 1.0
    with localcontext(prec=120):
        rate, time, *services = (Decimal(str(x)) for x in (rate, time, *services))
        total = Decimal(0)
        for counts in product(*(range(int(time / x) + 1) for x in services)):
            left = rate * (time - sum(k * x for k, x in zip(counts, services, strict=True)))
            if left >= 0:
                power = (-left / len(services)) ** sum(counts) if any(counts) else 1
                total += power * left.exp() / math.prod(map(math.factorial, counts))
        return float(1 - (1 - rate * sum(services) / len(services)) * total)


def long_stays_in_m_g_1(rate, services, time):
    left = (Decimal(str(time)) - Decimal(str(x)) for x in services)
    return sum(late_in_m_g_1(rate, services, x) for x in left) / len(services)


def late_in_d_m_1(gap, rate, time):
    """A job waits with the chance σ = exp(−rate × gap × (1 − σ))."""
    waits = math.exp(brentq(lambda x: x + rate * gap * -math.expm1(x), -2 * rate * gap, -1e-9))
    return waits * math.exp(-rate * (1 - waits) * time)
