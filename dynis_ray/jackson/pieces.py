"""A piecewise affine subsolution, before mollification."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Pieces:
    """The affine functions Wₖ whose minimum is the subsolution.

    In state z and phase j,  −n Wₖ / 2 = ⟨log yₖ, z⟩ + log φₖ(j) + heightₖ + layerₖ · nδ/2.
    Exponential weighting (3.15) gives piece k that expression times the sharpness 2/(nε) as the
    logarithm of its weight.
    """

    log_y: np.ndarray  # [piece, node]
    log_phi: np.ndarray  # [piece, phase]
    height: np.ndarray  # [piece]
    layer: np.ndarray  # [piece]
    family: str
    boundary_laws: bool = False  # whether to mix the laws of Remark 5.1 on the boundary

    def __len__(self) -> int:
        return len(self.height)

    @property
    def leaning(self) -> np.ndarray:
        """[piece, 2]: what each of a scheme's two `lean` numbers is multiplied by."""
        return np.column_stack([np.ones(len(self)), self.layer - self.layer.min()])

    def levels(self, n_delta: float) -> np.ndarray:
        """[piece, phase]: −n Wₖ / 2 in the empty network."""
        return self.log_phi + (self.height + self.layer * n_delta / 2)[:, None]
