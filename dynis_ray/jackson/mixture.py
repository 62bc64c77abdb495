"""Mollification: from pieces to the state-dependent law that the forward kernel samples."""

from typing import NamedTuple

import numpy as np

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.jackson.busy_period import BusyPeriod
from dynis_ray.jackson.hamiltonian import hamiltonian, log_tilts
from dynis_ray.jackson.queues import tabulate_queues
from dynis_ray.jackson.scheme import Scheme
from dynis_ray.kernels.jackson.tables import LOG_DRIFT, LOG_WEIGHT_FLOOR, NEVER, Law


def forward_law(problem: BusyPeriod, scheme: Scheme) -> Law:
    network, pieces, starts = problem.network, scheme.pieces(problem), problem.starts
    following, switch_rates = network.switches
    events = len(network.jumps.source) + following.size
    if len(pieces) * max(events, len(starts.phase)) > limits.TABLE_ENTRIES:
        raise JobError("method", f"{len(pieces):,} pieces are too many for a network of this size")
    gradient = scheme.tilt == "gradient"
    sharpness = 2 / (problem.n * scheme.epsilon) if scheme.epsilon else 1.0
    levels = pieces.levels(problem.n * (scheme.delta or 0.0))
    log_weight = sharpness * (levels + np.reshape(scheme.offsets or 0.0, (-1, 1)))

    # (3.16) mixes probability laws, so each weight carries its law's normalising constant N(r).
    boundary_factor = np.empty((0, 4))
    if pieces.boundary_laws and not gradient:
        faces: list[list[int]] = [[], [0], [1], [0, 1]]
        boundary_factor = np.exp([hamiltonian(network, pieces.log_y, f) / 2 for f in faces]).T
    elif not network.modulated and not gradient:
        log_weight += hamiltonian(network, pieces.log_y, [])[:, None] / 2

    lean = np.outer(pieces.leaning @ scheme.lean, problem.fill)
    jumps, log_tilt = network.jumps, log_tilts(network, pieces.log_y - lean)
    log_switch_tilt = (pieces.log_phi[:, following] - pieces.log_phi[:, :, None]) * (
        switch_rates > 0
    )
    slope = sharpness * (pieces.log_y - scheme.taper * np.outer(pieces.layer, problem.fill))
    by_switch = sharpness * log_switch_tilt.reshape(len(pieces), -1)
    log_growth = np.hstack([log_tilts(network, slope), by_switch])
    rate, switch_rate = np.hsplit(network.move_rates, [len(jumps.source)])
    return Law(
        queues=tabulate_queues(problem, jumps.source, jumps.target, np.ones(network.nodes), 0),
        rate=rate,
        switch_rate=switch_rate,
        next_phase=following,
        log_tilt=log_tilt,
        switch_tilt=np.exp(log_switch_tilt),
        log_weight=np.ascontiguousarray(log_weight),
        slope=np.ascontiguousarray(slope),
        growth=np.exp(log_growth.clip(-LOG_DRIFT, LOG_DRIFT)),
        period=_period(problem, log_weight, slope, log_growth),
        gradient=gradient,
        # If only the starting jobs can fill a buffer, a path that never empties may never end.
        avoid_empty=scheme.tuned and bool((problem.membership @ network.has_traffic).any()),
        boundary_factor=boundary_factor,
        start_queues=starts.queues,
        start_phase=starts.phase,
        start_cumulative=np.cumsum(starts.probability),
    )


def _period(
    problem: BusyPeriod, log_weight: np.ndarray, slope: np.ndarray, growth: np.ndarray
) -> int:
    """The most steps over which the weights stay in range, and floored ones stay negligible."""
    if not len(problem.unlimited):
        span = sum(b.capacity * np.ptp(slope[:, b.nodes], axis=0).max() for b in problem.buffers)
        if np.ptp(log_weight) + span < -LOG_WEIGHT_FLOOR:
            return NEVER
    return max(1, int(LOG_DRIFT / max(np.abs(growth).max(), LOG_DRIFT / NEVER)))


class Mixed(NamedTuple):
    """A law, evaluated at many states."""

    weights: np.ndarray  # [state, piece], summing to 1
    tilts: np.ndarray  # [state, move]
    probabilities: np.ndarray  # [state, move]


def evaluate(law: Law, queues: np.ndarray, phases: np.ndarray) -> Mixed:
    """What the kernel samples in each state, computed from the very tables that it reads."""
    log_weights = law.log_weight.T[phases] + queues @ law.slope.T
    log_weights -= log_weights.max(axis=1, keepdims=True)
    weights = np.exp(np.maximum(log_weights, LOG_WEIGHT_FLOOR))
    if len(law.boundary_factor):
        weights *= law.boundary_factor.T[(queues == 0) @ 2 ** np.arange(queues.shape[1])]
    weights /= weights.sum(axis=1, keepdims=True)
    of_jumps = np.exp(weights @ law.log_tilt) if law.gradient else weights @ np.exp(law.log_tilt)
    of_switches = np.einsum("zk,kzs->zs", weights, law.switch_tilt[:, phases])
    busy = np.column_stack([np.minimum(queues, law.queues.servers), np.ones(len(queues))])
    rates = np.hstack([law.rate[phases] * busy[:, law.queues.source], law.switch_rate[phases]])
    tilts = np.hstack([of_jumps, of_switches])
    offers = rates * tilts
    if law.avoid_empty:
        leaving = np.flatnonzero(law.queues.target == queues.shape[1])
        offers[np.ix_(queues.sum(axis=1) == 1, leaving)] = 0
    return Mixed(weights, tilts, offers / offers.sum(axis=1, keepdims=True).clip(1e-300))
