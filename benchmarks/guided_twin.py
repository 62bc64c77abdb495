"""The guided method in plain numba: one path at a time, with every rate found afresh at each step.

An event's tilt is summed over just the features that it changes, as a careful plain loop would do.
With no tilt, and a guide that reads only the progress, the same loop is ordinary splitting.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from dynis_ray.kernels.events.trees import BULK_DEPTH, ROULETTE_BELOW, SPLIT_ABOVE
from dynis_ray.markov.view import events_of
from dynis_ray.methods.guided.guide import progress_counters
from dynis_ray.survey.survey import first_states

plain = njit(error_model="numpy")


class Features(NamedTuple):
    value: np.ndarray
    knot: np.ndarray
    times: np.ndarray
    weights: np.ndarray
    ramp_ends: np.ndarray
    progress: int
    backlogs: np.ndarray  # [backlog, counter]
    changes: np.ndarray  # [event, value]
    touched_ends: np.ndarray  # [event + 1] where each event's features end
    touched: np.ndarray


def features_of(problem, guide):
    events, (part,) = events_of(problem), events_of(problem).parts
    value, knot, times = map(np.array, zip(*guide.features, strict=True))
    backlogs = np.zeros((len(guide.backlogs), len(events.start)))
    for row, terms in zip(backlogs, guide.backlogs, strict=True):
        row[[at for at, _ in terms]] = [share for _, share in terms]
    changes = np.zeros((len(events.dynamics.rates.constant), events.size + 1 + len(backlogs)))
    for event, change in enumerate(changes):
        for counter, amount in events.dynamics.changes.row(event).items():
            change[counter] = amount
    changes[:, part.progress] = changes[:, progress_counters(events, part)].sum(axis=1)
    changes[:, events.size + 1 :] = changes[:, : len(events.start)] @ backlogs.T
    touches = (changes[:, value] != 0) | (changes[:, times] != 0)
    touched = np.append(0, touches.sum(axis=1).cumsum()), touches.nonzero()[1].copy()
    shape = guide.weights, guide.knots * 1.0, part.progress, backlogs
    return Features(value, knot * 1.0, times, *shape, changes, *touched)


@plain
def _fill_gauges(chain, values):
    first = 0
    for index in range(len(chain.gauges)):
        gauge = chain.gauges[index]
        total = float(gauge.constant)
        for entry in range(first, gauge.end):
            total += values[chain.gauge_terms[entry].value] * chain.gauge_terms[entry].amount
        factor = (
            values[gauge.times] / max(values[gauge.over], 1.0) if gauge.times + gauge.over else 1.0
        )
        values[1 + chain.counters + index] = min(max(total, gauge.low), gauge.high) * factor
        first = np.int64(gauge.end)


@plain
def _sum(products, values):
    total = 0.0
    for index in range(len(products)):
        term = products[index]
        total += term.constant * values[term.left] * values[term.right]
    return total


@plain
def _read_guide(f, values, weights):
    """log V less its constant, and its slope through the ramps. `weights` get their values here."""
    for index, shares in enumerate(f.backlogs):
        total = 0.0
        for at in range(len(shares)):
            total += shares[at] * values[at]
        values[index - len(f.backlogs)] = total
    progress, ends, ramp = values[f.progress], f.ramp_ends, 1
    while ramp < len(ends) - 1 and progress >= ends[ramp]:
        ramp += 1
    width = ends[ramp] - ends[ramp - 1]
    height, log_guide, slope = min(max((progress - ends[ramp - 1]) / width, 0.0), 1.0), 0.0, 0.0
    for index in range(len(f.value)):
        weight = height * f.weights[index, ramp]
        for full in range(ramp):
            weight += f.weights[index, full]
        size = max(values[f.value[index]] - f.knot[index], 0.0) * values[f.times[index]]
        weights[index], log_guide = weight, log_guide + size * weight
        slope += size * f.weights[index, ramp]
    return log_guide, slope / width * (ends[0] <= progress < ends[-1])


@plain
def _tilt(f, values, weights, slope, event):
    change = f.changes[event]
    gain = slope * change[f.progress]
    for entry in range(f.touched_ends[event], f.touched_ends[event + 1]):
        index = f.touched[entry]
        a, b, knot = f.value[index], f.times[index], f.knot[index]
        after = max(values[a] + change[a] - knot, 0.0) * (values[b] + change[b])
        gain += weights[index] * (after - max(values[a] - knot, 0.0) * values[b])
    return np.exp(gain)


@plain
def _burst(forest, f, values, tilted, work, generator):
    """Return whether the path goes on, and its ratio, reward, time and log V."""
    chain, tilts, (weights, offers, factors) = forest.chain, forest.tilts, work
    ratio, reward, elapsed, going = 1.0, 0.0, 0.0, True
    for _ in range(forest.burst - (generator.random() < 0.5)):
        log_guide, slope = _read_guide(f, values, weights) if tilted else (0.0, 0.0)
        free, true, offered = tilted and log_guide + tilts.constant < tilts.ceiling, 0.0, 0.0
        for event in range(len(offers)):
            term = chain.rates[event]
            rate = term.constant * values[term.left] * values[term.right]
            factors[event] = _tilt(f, values, weights, slope, event) if free and rate else 1.0
            true, offered = true + rate, offered + rate * factors[event]
            offers[event] = offered
        if chain.time_limit:
            time = generator.standard_exponential() / offered
            values[-1 - len(f.backlogs)] -= time / chain.time_limit
            if values[-1 - len(f.backlogs)] <= 0:
                going = False
                break
            ratio *= np.exp((offered - true) * time)
        else:
            time = 1 / true
            if chain.long_run:
                reward += ratio * time * _sum(chain.reward, values)
            ratio *= offered * time
        threshold, event, alive = generator.random() * offered, 0, values[chain.alive]
        while offers[event] <= threshold:
            event += 1
        ratio, elapsed = ratio / factors[event], elapsed + time
        for slot in range(len(chain.changes)):
            values[chain.changes[slot, event].value] += chain.changes[slot, event].amount
        _fill_gauges(chain, values)
        if not chain.long_run and (values[chain.hit] or (alive and not values[chain.alive])):
            reward, going = values[chain.hit] * ratio * _sum(chain.reward, values), False
            break
    log_guide = min(_read_guide(f, values, weights)[0] + tilts.constant, tilts.ceiling)
    return going, ratio, reward, elapsed, log_guide


@plain
def _tree(forest, f, first, log_weight, tilted, work, stack, most_steps, generator):
    """Its reward and its steps. A row of the stack is a state, a log weight and a count."""
    reward, steps, height, values = 0.0, 0, 1, first.copy()
    stack[0, :-2], stack[0, -2], stack[0, -1] = first, log_weight, 1
    lowest, spacing = forest.lift_levels
    while height and steps < most_steps:
        top = stack[height - 1]
        values[:], log_weight, top[-1] = top[:-2], top[-2], top[-1] - 1
        height -= top[-1] == 0
        while steps < most_steps:
            going, ratio, earned, _, log_guide = _burst(forest, f, values, tilted, work, generator)
            reward, steps = reward + earned * np.exp(log_weight), steps + forest.burst
            if not going or log_guide <= forest.bulk:
                break
            level = int(min(max((log_guide - lowest) / spacing + 0.5, 0), len(forest.lifts) - 1))
            log_weight += np.log(ratio)
            excess = log_weight + log_guide + forest.lifts[level] - forest.log_window
            if excess < ROULETTE_BELOW:
                log_weight -= excess
                if generator.random() > np.exp(excess):
                    break
            elif excess > SPLIT_ABOVE and height < len(stack):
                copies = int(min(np.exp(excess), 64) + 0.5)
                log_weight -= np.log(copies)
                stack[height, :-2], stack[height, -2] = values, log_weight
                stack[height, -1], height = copies - 1, height + 1
    return reward, steps


@plain
def _replicate(forest, f, starts, tilted, most_steps, generator):
    chain, events = forest.chain, len(f.changes)
    work = np.empty(len(f.value)), np.empty(events), np.empty(events)
    values, stack = np.zeros(f.changes.shape[1]), np.empty((4096, f.changes.shape[1] + 2))
    rewards, steps = np.zeros(len(starts)), 0
    for root in range(len(starts)):
        values[: starts.shape[1]], values[-1 - len(f.backlogs)] = starts[root], 1.0
        _fill_gauges(chain, values)
        log_guide = _read_guide(f, values, work[0])[0] + forest.tilts.constant
        clock, going, carry = -forest.roots.warm_up, True, generator.random()
        while going and not (chain.long_run and clock >= forest.roots.window):
            if clock >= 0 and (log_guide <= forest.bulk or (clock == 0 and not chain.long_run)):
                log_mean = min(max(log_guide, forest.bulk - BULK_DEPTH) - forest.log_window, 7.0)
                carry += np.exp(log_mean)
                while carry >= 1:
                    rest = tilted, work, stack, most_steps - steps, generator
                    reward, taken = _tree(forest, f, values, -log_mean, *rest)
                    rewards[root], steps, carry = rewards[root] + reward, steps + taken, carry - 1
            if steps >= most_steps:
                return rewards[:root], steps
            going, _, _, time, log_guide = _burst(forest, f, values, False, work, generator)
            clock, steps = clock + time, steps + forest.burst
    return rewards, steps


def replicate(problem, sampling, count, generator, tilted=True, most_steps=2**62):
    """The values of up to so many replications of one part, and the steps that they took."""
    forest, settled = sampling.forest(problem), sampling.settled
    if settled:
        starts = generator.choice(np.array(settled.states, np.float32), count)
    else:
        starts = first_states(problem, count, generator).states
    features = features_of(problem, sampling.guide)
    rewards, steps = _replicate(forest, features, starts, tilted, most_steps, generator)
    return rewards / (forest.roots.window or 1.0), steps
