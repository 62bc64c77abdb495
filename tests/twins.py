"""The kernels' algorithms in plain Python, written from the equations and not from the kernels."""

import itertools
import math
from typing import NamedTuple

import numpy as np

WORD = 2**64


def uniforms(key, replication):
    """xoroshiro128++, seeded through the SplitMix64 finaliser."""

    def mix(z):
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % WORD
        z = (z ^ z >> 27) * 0x94D049BB133111EB % WORD
        return z ^ z >> 31

    def rotate(x, k):
        return (x << k | x >> 64 - k) % WORD

    s0 = mix((int(key[0]) + replication * 0x9E3779B97F4A7C15) % WORD)
    s1 = mix((int(key[1]) + s0) % WORD)
    while True:
        yield ((rotate((s0 + s1) % WORD, 17) + s0) % WORD >> 12) / 2**52
        s1 ^= s0
        s0, s1 = rotate(s0, 49) ^ s1 ^ (s1 << 21) % WORD, rotate(s1, 28)


def _sample(law, stream):
    return int(np.searchsorted(np.cumsum(law), next(stream) * law.sum(), side="right"))


def paper_tandem(arrival, services, n, epsilon, delta, tilt, stream):
    """log p̂ for a tandem with a shared buffer (section 4.3.2), or None for a miss."""
    d, theta = len(services), np.array([arrival, *services]) / (arrival + sum(services))
    jumps = np.eye(d + 1, d) - np.eye(d + 1, d, k=-1)
    gamma = math.log(min(services) / arrival)
    r = np.array(
        [[-2 * gamma * (i <= d + 1 - k) for i in range(1, d + 1)] for k in range(1, d + 2)]
    )

    def saddle_point(gradient):  # Proposition 4.1
        law = theta * np.exp(-jumps @ gradient / 2)
        return law / law.sum()

    z, log_ratio = np.eye(d)[0], 0.0
    while 0 < z.sum() < n:
        w = r @ z / n + 2 * gamma - delta * np.arange(1, d + 2)
        rho = np.exp(-(w - w.min()) / epsilon)  # (3.15)
        rho /= rho.sum()
        if tilt == "mixture":
            law = sum(weight * saddle_point(g) for weight, g in zip(rho, r, strict=True))  # (3.16)
        else:
            law = saddle_point(rho @ r)  # section 3.8.6
        possible = np.append(True, z > 0)
        true, sampled = theta * possible, law * possible
        jump = _sample(sampled, stream)
        log_ratio += math.log(true[jump] / true.sum() / (sampled[jump] / sampled.sum()))  # (3.5)
        z = z + jumps[jump]
    return log_ratio if z.sum() else None


def _moves(network, z, phase):
    """(rate, next queues, next phase) of each move that can happen, in the kernels' order."""
    unit = np.eye(network.nodes + 1, network.nodes, dtype=int)
    moves = [(rate, z + unit[i], phase) for i, rate in enumerate(network.arrival_rates[phase])]
    for i, row in enumerate(network.routing):
        service = min(z[i], network.servers[i]) * network.service_rates[phase, i]
        onward = enumerate([*row, network.exits[i]])
        moves += [(service * p, z - unit[i] + unit[j], phase) for j, p in onward if j != i]
    moves += [(rate, z, other) for other, rate in enumerate(network.switching[phase])]
    return [move for move in moves if move[0] > 0]


def general_mixture(problem, scheme, law, stream):
    """log p̂ for any network, or None. Only the weights at the origin are taken from `law`."""
    pieces, starts = scheme.pieces(problem), problem.starts
    first = _sample(starts.probability, stream) if len(starts.phase) > 1 else 0
    z, phase, log_ratio = starts.queues[first], starts.phase[first], 0.0
    while z.any() and not problem.overflows(z):
        logs = law.log_weight[:, phase] + 2 / (problem.n * scheme.epsilon) * pieces.log_y @ z
        weights, moves = np.exp(logs - logs.max()), _moves(problem.network, z, phase)
        true, sampled = np.array([move[0] for move in moves]), np.zeros(len(moves))
        for index, (rate, after, then) in enumerate(moves):
            tilts = pieces.log_y @ (after - z) + pieces.log_phi[:, then] - pieces.log_phi[:, phase]
            sampled[index] = rate * weights @ np.exp(tilts) * (after.any() or not scheme.tuned)
        move = _sample(sampled, stream)
        log_ratio += math.log(true[move] / true.sum() / (sampled[move] / sampled.sum()))
        _, z, phase = moves[move]
    return log_ratio if z.any() else None


def reversal(problem, replications, generator):
    """F, and each replication's hit and length. Every node must be in a buffer."""
    network = problem.network

    def pi(z):
        offered = network.throughputs / network.service_rates[0]
        busy = [
            math.prod(min(k, c) for k in range(1, x + 1))
            for x, c in zip(z, network.servers, strict=True)
        ]
        return np.prod(offered**z / busy)

    sides = map(range, problem.capacities @ problem.membership)
    states = [z for z in map(np.array, itertools.product(*sides)) if not problem.overflows(z)]
    into, brink = {}, np.zeros(len(states))  # the reversed chain's rates, up to a factor by state
    for index, z in enumerate(states):
        for rate, after, _ in _moves(network, z, 0):
            into.setdefault(tuple(after), []).append((pi(z) * rate, tuple(z)))
            brink[index] += pi(z) * rate * problem.overflows(after)
    results = []
    for start in generator.choice(len(states), replications, p=brink / brink.sum()):
        z, steps = tuple(states[start]), 0
        while z and any(z):
            # By balance, what flows into z from overflow is its outflow less the other inflows.
            outflow = pi(np.array(z)) * sum(move[0] for move in _moves(network, np.array(z), 0))
            rest, steps, sources, z = generator.random() * outflow, steps + 1, into[z], None
            for flow, before in sources:
                if 0 <= rest < flow:
                    z = before
                rest -= flow
        results.append((z is not None, steps))
    return brink.sum() / network.arrival_rates.sum(), np.array(results, float)


class Burst(NamedTuple):
    state: list
    going: bool
    ratio: float
    reward: float
    log_guide: float


def burst(problem, guide, tilt, state, time_left, steps, stream):
    """A few steps on counters and events. A path that has earned something is tilted fully."""
    events, within, long_run = problem.events, problem.question.within, problem.question.long_run
    dynamics, part = events.dynamics, events.parts[0]
    changes = np.zeros((len(dynamics.rates.constant), len(state)))
    for event, change in enumerate(changes):
        for counter, amount in dynamics.changes.row(event).items():
            change[counter] = amount

    def read(states):
        shares = np.full(len(states), time_left / (within or 1))
        sums = [sum(share * states[:, at] for at, share in terms) for terms in guide.backlogs]
        return np.column_stack([events.values(states), shares, *sums])

    def terms(products, values):
        return products.constant * values[products.left] * values[products.right]

    def log_guide(values, progress):
        value, knot, times = map(np.array, zip(*guide.features, strict=True))
        sizes = (values[..., value] - knot).clip(0) * values[..., times]
        return guide.constant + sizes @ guide.weights @ guide.ramps(np.array([progress]))[0]

    (now,), ratio, asleep = read(state[None]), 1.0, next(stream) >= 0.5
    going = long_run or not now[dynamics.hit]
    reward = 0.0 if going else terms(part.reward, now).sum()
    for step in range(steps):
        waiting, choosing = next(stream) if within else 0, next(stream)
        if not going or (asleep and step == 0):
            continue
        # The features move at the weights of this progress, and the weights at these features.
        afters, progress = read(state + changes), now[part.progress]
        gains = log_guide(afters, progress) - 2 * log_guide(now, progress)
        gains += [log_guide(now, after) for after in afters[:, part.progress]]
        tilts = np.exp(gains * (1 if tilt and reward else tilt)).clip(guide.least_tilt)
        for mark, most in guide.caps:
            tilts[events.raising(mark)] = tilts[events.raising(mark)].clip(max=most)
        ending = (afters[:, dynamics.alive] == 0) & (now[dynamics.alive] == 1)
        tilts = np.where(ending & bool(tilt), guide.least_tilt, tilts)
        true = terms(dynamics.rates, now)
        if tilt and not within:
            tilts = np.minimum(tilts, guide.most_rate * true.sum() / true.clip(1e-200))
        total, offered = true.sum(), true @ tilts
        event = _sample(true * tilts, iter([choosing]))
        if within:
            earlier = now - 1e-9 * np.eye(len(now))[events.size]
            pressure = (log_guide(now, progress) - log_guide(earlier, progress)) / 1e-9 / within
            pace = min(offered, 4 / 3 * total + max(pressure, 0))
            time = -math.log(1 - waiting) / pace
            if (time_left := time_left - time) <= 0:
                going = False
                continue
            ratio *= offered / pace * math.exp((pace - total) * time) / tilts[event]
        else:
            reward += long_run * ratio * terms(part.reward, now).sum() / total
            ratio *= offered / total / tilts[event]
        state, was_alive = state + changes[event], now[dynamics.alive]
        (now,) = read(state[None])
        if not long_run:
            reward += now[dynamics.hit] * ratio * terms(part.reward, now).sum()
            going = not now[dynamics.hit] and not (was_alive and not now[dynamics.alive])
    return Burst(state.tolist(), going, ratio, reward, log_guide(now, now[part.progress]))


def tracking_burst(events, boost, state, time_left, steps, stream, pause=0.0):
    """The same where only the events that begin to track a job are tilted, by `boost`.

    It ends early if the time left falls to a `pause` above 0.
    """
    dynamics, watch, late = events.dynamics, events.dynamics.stopwatch, events.parts[0].late
    begins = np.isin(np.arange(len(dynamics.rates.constant)), events.raising(watch.tracked))
    state, ratio, reward, asleep = state.copy(), 1.0, 0.0, next(stream) >= 0.5
    for step in itertools.count():
        if step >= steps and time_left >= 0:
            return Burst(state.tolist(), True, ratio, reward, math.nan)
        waiting, choosing = next(stream), next(stream)
        if asleep and step == 0:
            continue
        (now,) = events.values(state[None])
        true = dynamics.rates.constant * now[dynamics.rates.left] * now[dynamics.rates.right]
        sampled, happens = true * np.where(begins, boost, 1), True
        if now[watch.running] and time_left >= 0:
            time = -math.log(1 - waiting) / true.sum()
            if pause and time >= time_left - pause:
                return Burst(state.tolist(), True, ratio, reward, math.nan)
            happens, time_left = time < time_left, time_left - time
        if happens:
            event = _sample(sampled, iter([choosing]))
            ratio *= true[event] / true.sum() / (sampled[event] / sampled.sum())
            for counter, amount in dynamics.changes.row(event).items():
                state[counter] += amount
            for counter, gauge, amount in dynamics.copies.row(event):
                state[counter] += amount * now[gauge]
        (now,) = events.values(state[None])
        if paid := time_left < 0 and now[watch.due]:
            reward = ratio * (late.constant * now[late.left] * now[late.right]).sum()
        if paid or now[watch.over]:
            return Burst(state.tolist(), False, ratio, reward, math.nan)
    raise AssertionError
