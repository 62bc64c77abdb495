"""The Hamiltonians of the paper, and their counterpart for modulated rates."""

import numpy as np

from dynis_ray.jackson.network import JacksonNetwork


def log_tilts(network: JacksonNetwork, log_y: np.ndarray) -> np.ndarray:
    """[piece, jump]: the logarithm of the factor on each jump's rate."""
    with_outside = np.column_stack([log_y, np.zeros(len(log_y))])
    return with_outside[:, network.jumps.target] - with_outside[:, network.jumps.source]


def added_rate(network: JacksonNetwork, log_y: np.ndarray, empty: list[int]) -> np.ndarray:
    """[piece, phase]: how much tilting adds to the total rate, with the `empty` nodes idle."""
    busy = np.append(network.servers, 1)
    busy[empty] = 0
    rates = network.jumps.rate * busy[network.jumps.source]
    return np.expm1(log_tilts(network, log_y)) @ rates.T


def hamiltonian(network: JacksonNetwork, log_y: np.ndarray, empty: list[int]) -> np.ndarray:
    """ℍ(r) = 2 log N(r) for each piece (Proposition 4.1), or ℍ on a boundary (Remark 5.1).

    With phases it is −2 log(1 + κ/Θ), where Θ is the largest total rate of a phase.
    """
    rates = network.arrival_rates + network.servers * network.service_rates
    total = (rates.sum(axis=1) + network.switching.sum(axis=1)).max()
    growth = [perron(network, added)[0] for added in added_rate(network, log_y, empty)]
    return -2 * np.log1p(np.array(growth) / total)


def perron(network: JacksonNetwork, added: np.ndarray) -> tuple[float, np.ndarray]:
    """The Perron root κ of Q + diag(added), and log φ for its right eigenvector, with mean 0.

    Noda's inverse iteration, rescaled by the vector so far, keeps every entry of φ accurate even
    where they span hundreds of orders of magnitude. κ is approached from above.
    """
    log_phi = np.zeros(network.phases)
    if not network.modulated:
        return float(added[0]), log_phi
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import spsolve

    following, rates = network.switches
    rows, slots = np.nonzero(rates)
    columns, rates = following[rows, slots], rates[rows, slots]
    diagonal = added + network.generator.diagonal()
    tolerance = 1e-12 * (np.abs(added) - network.generator.diagonal()).max()
    for _ in range(500):
        scaled = rates * np.exp(log_phi[columns] - log_phi[rows])
        ratios = diagonal + np.bincount(rows, scaled)
        if np.ptp(ratios) <= 10 * tolerance:
            break
        shifted = diags_array(ratios.max() + tolerance - diagonal)
        shifted = csc_array(shifted - csc_array((scaled, (rows, columns)), shape=shifted.shape))
        log_phi += np.log(np.abs(spsolve(shifted, np.ones(network.phases))))
    return float(ratios.max()), log_phi - log_phi.mean()
