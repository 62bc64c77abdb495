"""Correcting a guide from a pilot's family trees, by Poisson regression.

A node of weight w in state x should go on to earn w·V(x), which is called its *mass*. Its
*TD error* is what its children earned and are now expected to earn, less that mass. The regression
chooses V so that the TD errors of each node and of its descendants are, in sum, uncorrelated with
every feature. That makes the sum of the masses right, and punishes too low a V most.

TD errors vanish as V becomes right, so a good guide is corrected with little noise. Those far down
the line are discounted, as they say more about other states. How far the weights may move is
chosen by fitting on half of the families and judging on the other half.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from dynis_ray.engine.pilots import Pilots
from dynis_ray.kernels.events.population import Paths
from dynis_ray.markov.events import ONE
from dynis_ray.markov.tracking import CHANCE
from dynis_ray.methods.guided.design import Design
from dynis_ray.methods.guided.ensemble import Ensemble
from dynis_ray.methods.guided.features import Prior, choose_backlogs, choose_features
from dynis_ray.methods.guided.guide import Feature, Guide, read_values
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum

_LOG_MASSES = -80, 5  # a node's, against the whole reward; past these it would swamp the sums


def refit(
    problem: Stratum, guide: Guide, ensemble: Ensemble, bulk: float, trust: float, pilots: Pilots
) -> Guide:
    """A guide in the units of the reward. The ensemble must have had a hit.

    It goes the share `trust` of the way from the old guide to the fitted one.
    """
    log_total, log_old = ensemble.log_total, ensemble.log_guide
    reward, launches = np.exp(ensemble.log_reward - log_total), ensemble.rounds[0]
    fitted = np.isfinite(ensemble.log_out) & (log_old > bulk)
    levels, shifts = ensemble.calibration(bulk)
    if not len(levels):  # all was earned at once from ordinary states, which no slope can help
        return replace(guide.power(0), fitted=True).rounded()
    # A path that comes back to the bulk keeps its old V, on the scale that holds just outside.
    # Where the old guide is too flat, a short way by it is a long way by the true V.
    steeper = 1 + max(shifts[-1] - shifts[0], 0) / max(np.ptp(levels), 1)
    just_outside = bulk + SETTINGS.just_outside / steeper
    at_return = np.interp(just_outside, levels, shifts)
    shift = np.interp(log_old.clip(just_outside), levels, shifts)

    outside = log_old > bulk
    log_in, log_out = (
        log_weight + log_old - log_total + at_return * ~outside
        for log_weight in (ensemble.log_in, ensemble.log_out)
    )

    def masses(log_mass: np.ndarray, change: np.ndarray) -> np.ndarray:
        return np.exp((log_mass + change * outside).clip(*_LOG_MASSES))

    mass = masses(log_out, shift) * fitted
    guide = replace(guide, backlogs=guide.backlogs or choose_backlogs(problem))
    length, prior = mass.sum(), _prior(problem, guide, ensemble.paths, mass)
    design = Design(problem, guide, prior, ensemble.paths, log_old, ensemble.rel_variance)
    level, horizon = mass @ shift / length, max(SETTINGS.td_horizon * length, 2)
    halves = ensemble.halves(math.ceil(SETTINGS.kin * horizon)) == np.arange(2)[:, None]
    curvatures = [design.curvature(mass * half) for half in halves]
    curvature = np.add(*curvatures)
    precision = design.precision(length, 1.0, curvature)
    change = _solver(curvature, precision)(design.project(mass * (shift - level)))
    shift = design.predict(change) + level
    # The turn at which the curvature is last found. Only a poor guide's masses move it much.
    last_curved = 2 if ensemble.rel_variance > SETTINGS.sure else 0
    for turn in range(SETTINGS.newton_steps):
        pilots.tick()
        mass, expected = masses(log_out, shift), (reward + masses(log_in, shift))[launches:]
        td_error = np.bincount(ensemble.parent[launches:], expected, len(mass)) - mass
        td_error = ensemble.add_children(td_error, 1 - 1 / horizon) * fitted
        mass *= fitted
        if turn == 0:
            slopes = [design.project(td_error * half) for half in halves]
            precision = _best_precision(design, curvatures, slopes, length, pilots)
        elif turn == last_curved:
            curvature = design.curvature(mass)
        if turn in (0, last_curved):
            solve = _solver(curvature, precision)
        step = solve(design.project(td_error) - precision * change)
        moves = design.predict(step)
        reach = max(np.abs(moves).max() / SETTINGS.longest_move, 1)
        moves, step = moves / reach, step / reach
        share = _step_length(moves, mass, td_error, precision, change, step)
        change, shift = change + share * step, shift + share * moves
        if (
            turn >= max(last_curved, 1)
            and mass @ (share * moves) ** 2 < SETTINGS.converged**2 * mass.sum()
        ):
            break

    change, level, shift = trust * change, trust * level, trust * shift
    new = guide.power(1 + change[-1]).with_features(prior.features[1:])
    new = replace(new, constant=new.constant + level - change[-1] * log_old.mean())
    new = _changed(new, prior, design.weights(change), ensemble, log_old + shift)
    return _at_the_end(problem, new)


def fit_afresh(
    problem: Stratum, blank: Guide, ensemble: Ensemble, bins: np.ndarray, pilots: Pilots
) -> Guide:
    """A guide from paths that had none, by what each node's descendants really earned.

    It starts from the mean that was earned in each of the nodes' `bins`.
    """
    log_total = ensemble.log_total
    log_weight = ensemble.log_out - log_total
    if tracked := problem.events.dynamics.stopwatch.tracked:  # no prior would let a fit go so far
        blank = blank.plus({Feature(tracked): -math.log(CHANCE)})
        log_weight = log_weight - math.log(CHANCE) * (ensemble.paths.states[:, tracked] > 0)
    nodes = np.flatnonzero(np.isfinite(log_weight))
    earned = ensemble.earned[nodes]
    log_weight, bins, log_held = log_weight[nodes], bins[nodes], np.full(bins.max() + 1, -np.inf)
    np.logaddexp.at(log_held, bins, log_weight)
    log_mean = np.log(np.bincount(bins, earned, len(log_held)) + 1e-300)[bins] - log_held[bins]
    mass, length = np.exp(log_weight + log_mean), earned.sum()
    blank = replace(blank, backlogs=choose_backlogs(problem))
    paths = ensemble.paths.take(nodes)
    prior = _prior(problem, blank, paths, mass + SETTINGS.drawn_evenly * length / len(mass))
    design = Design(problem, blank, prior, paths, np.zeros(len(nodes)), ensemble.rel_variance)
    curvature, level = design.curvature(mass), mass @ log_mean / length
    precision = design.precision(SETTINGS.afresh * design.noise * length, 1.0, curvature)
    change = _solver(curvature, precision)(design.project(mass * (log_mean - level)))
    log_new = design.predict(change) + level
    for _ in range(SETTINGS.newton_steps):
        pilots.tick()
        mass = np.exp((log_weight + log_new).clip(*_LOG_MASSES))
        curvature, td_error = design.curvature(mass), earned - mass
        step = _solver(curvature, precision)(design.project(td_error) - precision * change)
        moves = design.predict(step)
        share = min(SETTINGS.longest_move / np.abs(moves).max(initial=1e-9), 1)
        share *= _step_length(share * moves, mass, td_error, precision, change, share * step)
        change, log_new = change + share * step, log_new + share * moves
        if mass @ (share * moves) ** 2 < SETTINGS.converged**2 * mass.sum():
            break
    at_all = np.full(len(ensemble.parent), -np.inf)
    at_all[nodes] = log_new
    new = replace(blank, constant=level).with_features(prior.features[1:])
    return _at_the_end(problem, _changed(new, prior, design.weights(change), ensemble, at_all))


def _at_the_end(problem: Stratum, guide: Guide) -> Guide:
    """What is known of V where a path ends, which a fit cannot see."""
    (part,) = problem.events.parts
    if problem.tracks:  # a job may go from early to late in one step, so few paths show the top
        return replace(guide, ceiling=round(SETTINGS.headroom - math.log(CHANCE), 3))
    if problem.question.long_run or len(part.goals) > 1:
        return guide
    # V is flat past an overflow, and a batch may land there.
    own = [f.value == part.progress and f.times == ONE for f in guide.features]
    flat = {Feature(part.progress, part.goals[0][1]): -guide.weights[own].sum()}
    return guide.plus(flat).rounded()


def _prior(problem: Stratum, guide: Guide, paths: Paths, mass: np.ndarray) -> Prior:
    some = np.searchsorted(
        mass.cumsum(), np.linspace(0, mass.sum(), SETTINGS.knot_sample + 2)[1:-1]
    )
    values = read_values(problem, problem.events.parts[0], paths.take(some), guide.backlogs)
    return choose_features(problem, guide, values)


def _changed(
    guide: Guide, prior: Prior, added: np.ndarray, ensemble: Ensemble, log_new: np.ndarray
) -> Guide:
    """With more weight on the prior's features, cut off just above where anything was earned."""
    weights = guide.weights.copy()
    np.add.at(weights, [guide.features.index(f) for f in prior.features[1:]], added[1:])
    earns = ensemble.log_reward > ensemble.log_total + math.log(SETTINGS.trifle)
    earning = np.append(
        ensemble.parent[earns], np.flatnonzero(earns & np.isfinite(ensemble.log_in))
    )
    constant, ceiling = guide.constant + added[0, 0], log_new[earning].max() + SETTINGS.headroom
    new = Guide(guide.knots, guide.features, weights, constant, ceiling, fitted=True)
    return replace(new, backlogs=guide.backlogs, by_backlog=guide.by_backlog).rounded()


def _solver(curvature: np.ndarray, precision: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    matrix = curvature.copy().T  # it is symmetric, and LAPACK works in place on this order
    matrix[np.diag_indices_from(matrix)] += precision
    factor = cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
    return partial(cho_solve, factor, check_finite=False)


def _best_precision(
    design: Design, curvatures: list, slopes: list, length: float, pilots: Pilots
) -> np.ndarray:
    """Loosen the prior for as long as a fit to each half gains on the other half."""
    curvature, gains = np.add(*curvatures), dict[float, float]()
    tight, loose = SETTINGS.stiffnesses
    for stiffness in loose if design.noise < SETTINGS.sure else tight + loose:
        precision = design.precision(stiffness * length, SETTINGS.apart, curvature)
        steps = [
            _solver(own, precision)(slope) for own, slope in zip(curvatures, slopes, strict=True)
        ]
        pairs = zip(steps[::-1], curvatures, slopes, strict=True)
        gains[stiffness] = gain = sum(step @ (slope - own @ step / 2) for step, own, slope in pairs)
        pilots.tick()
        if stiffness in loose and gain < max(gains.values()):
            break
    return design.precision(max(gains, key=gains.__getitem__) * length, SETTINGS.apart, curvature)


def _step_length(
    moves: np.ndarray,
    mass: np.ndarray,
    td_error: np.ndarray,
    precision: np.ndarray,
    change: np.ndarray,
    step: np.ndarray,
) -> float:
    """The share of Newton's step that does best by the Poisson likelihood and the prior."""

    def loss(share: float) -> float:
        moved, after = (share * moves).clip(-30, 30), change + share * step
        return (
            mass @ (np.expm1(moved) - moved)
            - td_error @ moved.clip(-3, 3)
            + precision @ after**2 / 2
        )

    best, least = 1.0, loss(1.0)
    for share in (0.6, 0.3, 0.1, 0.0):
        if (found := loss(share)) > least:
            break
        best, least = share, found
    return best
