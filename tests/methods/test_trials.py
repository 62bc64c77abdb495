"""What a part's pilots are taken to show."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest

from dynis_ray.methods.guided.trials import Trial, Trials

GUESS, FIT = SimpleNamespace(fitted=False), SimpleNamespace(fitted=True)
LOG_WHOLE = -60.0


def trials(*pilots):
    return Trials(Trial(guide, None, None, *result, 10**5, None, 1.0) for guide, *result in pilots)


@pytest.mark.parametrize(
    ("pilots", "lost"),
    [
        ([(GUESS, -90, 1.0)] * 8, True),
        ([(GUESS, -200, 1.0)] * 2, True),
        ([(GUESS, -200, 1.0)] * 3, False),
        ([(GUESS, -70, 0.01)], True),
        ([(GUESS, -80, 0.01)], False),
        ([(GUESS, -70, 0.01), (FIT, -70, 0.01)], False),
        ([(GUESS, -61, 0.2), (FIT, -61, 0.2)], True),
        ([(GUESS, -math.inf, math.inf)] * 8, True),
    ],
)
def test_a_part_gets_passes_until_it_is_settled_or_surely_slight(pilots, lost):
    assert trials(*pilots).is_lost(LOG_WHOLE, 0.0) == lost


@pytest.mark.parametrize(("variances", "best"), [((0.02, 0.025), 1), ((0.002, 0.0025), 0)])
def test_a_later_fit_wins_unless_it_is_clearly_worse(variances, best):
    found = trials(*((FIT, -60, variance) for variance in variances))
    assert found.best is found[best]


def test_a_cheap_pilot_that_is_lower_than_the_others_does_not_win():
    cheap, later = trials((FIT, -21.7, 0.02), (FIT, -21.4, 0.003))
    found = Trials([replace(cheap, steps=4000), later])
    assert found.best is later
    found[0] = replace(found[0], log_total=-21.4)
    assert found.best is found[0]
