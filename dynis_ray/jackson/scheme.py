"""A method with all of its parameters chosen."""

from dataclasses import dataclass

from dynis_ray.jackson.balanced import balanced_pieces
from dynis_ray.jackson.busy_period import BusyPeriod
from dynis_ray.jackson.general import general_pieces, static_piece, true_piece
from dynis_ray.jackson.paper import paper_pieces
from dynis_ray.jackson.pieces import Pieces


@dataclass(frozen=True)
class Scheme:
    """With a problem, this fixes the law of a replication. It is stored with each run.

    A tuned scheme uses the general pieces, adds `offsets` to their heights, and never samples the
    jump that empties the network. The true probability has polynomial factors that affine pieces
    lack, and two corrections stand in for them: layers thin by `taper` as the buffers fill, and
    each piece's tilt leans away from filling them, by lean[0] + lean[1] × its layer. A long
    network gets `balanced` pieces instead, which need none of these corrections.
    """

    method: str  # subsolution, reversal, static or crude
    epsilon: float | None = None
    delta: float | None = None
    tilt: str = "mixture"
    tuned: bool = False
    offsets: tuple[float, ...] = ()
    taper: float = 0.0
    lean: tuple[float, float] = (0.0, 0.0)
    balanced: bool = False

    @property
    def binomial(self) -> bool:
        """Whether every hit has the same value."""
        return self.method in ("reversal", "crude")

    def pieces(self, problem: BusyPeriod) -> Pieces:
        if self.method == "crude":
            return true_piece(problem)
        if self.method == "static":
            return static_piece(problem)
        if self.balanced:
            return balanced_pieces(problem)
        return (None if self.tuned else paper_pieces(problem)) or general_pieces(problem)
