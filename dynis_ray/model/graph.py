"""Reachability in a directed graph given as a square matrix."""

import numpy as np


def reachable(edges: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """A mask of the vertices that nonzero `edges` lead to from the mask `origins`, inclusive."""
    seen = frontier = origins
    while frontier.any():
        frontier = edges[frontier].any(axis=0) & ~seen
        seen = seen | frontier
    return seen
