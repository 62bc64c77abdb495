"""What the kernels read: plain arrays, built once for a point and sent to every worker.

With d nodes, node number d stands for the outside world. A *jump* moves one job from a source
node to a target node. A *switch* changes the background phase; each phase has its own list of
switches, and a *slot* is a position in that list. A *move* is a jump or a switch.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.kernels.sizes import Sizes

LEAP = 16  # a power of two
NEVER = 2**50  # as a period
LOG_DRIFT = 170.0  # how far a log weight may move in one period
LOG_WEIGHT_FLOOR = -400.0  # no weight starts a period below e**this, with the largest at 1


class Queues(NamedTuple):
    """The jumps of a network, and what ends a path.

    A gauge is a linear function of the queues. A path overflows when any gauge reaches its
    ceiling, and ends without overflow when gauge 0 falls to the floor.
    """

    source: np.ndarray  # [jump]
    target: np.ndarray  # [jump]
    servers: np.ndarray  # [node]
    gauge: np.ndarray  # [gauge, node]
    ceiling: np.ndarray  # [gauge]
    floor: float


class Law(NamedTuple):
    """A mixture of tilted laws, as in equation (3.16). Gauge 0 is the population.

    A move is sampled in proportion to its true rate times Σₖ weightₖ · tiltₖ(move), where
    log weightₖ = log_weight[k, phase] + ⟨slope[k], queues⟩.
    """

    queues: Queues
    rate: np.ndarray  # [phase, jump], for one busy server
    switch_rate: np.ndarray  # [phase, slot]
    next_phase: np.ndarray  # [phase, slot]

    log_tilt: np.ndarray  # [piece, jump]
    switch_tilt: np.ndarray  # [piece, phase, slot]
    log_weight: np.ndarray  # [piece, phase]
    slope: np.ndarray  # [piece, node]
    growth: np.ndarray  # [piece, event] the factor on a weight. Events: jumps, then (phase, slot)
    period: int  # steps after which the weights must be rebuilt from the queues

    gradient: bool  # average the jumps' log tilts instead of their tilts (section 3.8.6)
    avoid_empty: bool  # never sample the jump that empties the network
    # Remark 5.1: a factor on each weight, by the set of empty nodes. No rows when unused.
    boundary_factor: np.ndarray  # [piece, bit mask of empty nodes]

    start_queues: np.ndarray  # [start, node]
    start_phase: np.ndarray  # [start]
    start_cumulative: np.ndarray  # [start]

    @property
    def walk(self) -> str:
        return "jackson.forward:ForwardWalk"

    @property
    def sizes(self) -> Sizes:
        weighing = len(self.slope) * (0.8 + 2 * self.next_phase.shape[1])
        tilted = int((abs(self.log_tilt) > 1e-9).sum())
        return Sizes((3 + 1.2 * len(self.queues.source) + weighing + 0.1 * tilted) * 1e-9)


class Brink(NamedTuple):
    """The law of the state just before an overflow.

    It is drawn as an *entry*, which says which buffer overflows and which node sends the job,
    and then one *group* of nodes at a time. A group deals out its jobs stage by stage.
    """

    entry_cumulative: np.ndarray  # [entry]
    entry_group: np.ndarray  # [entry] the buffer that is one job short of full
    entry_sender: np.ndarray  # [entry] the node, or outside, whose job overflows it
    group_of: np.ndarray  # [node + 1]; -1 for outside
    buffers: int  # the first groups are the buffers; each of the rest is a node with no limit
    room: np.ndarray  # [group] the most jobs that a buffer holds
    first_stage: np.ndarray  # [group + 1]; a buffer's first stage takes its unused room
    stage_node: np.ndarray  # [stage]; outside, for unused room
    stage_row: np.ndarray  # [stage + 1] its rows of `more`, one for each number of jobs taken
    more: np.ndarray  # [row, jobs left] the chance that a stage takes one more job
    leaps: np.ndarray  # [i, row, jobs left] the chance that it takes LEAP**(i + 1) more


class Reversal(NamedTuple):
    """The time-reversed network, and where it starts."""

    queues: Queues
    rate: np.ndarray  # [jump], for one busy server
    brink: Brink
    log_hit_value: float
    offers_per_jump: float  # in the long run, if idle servers made offers too

    @property
    def walk(self) -> str:
        """This must not depend on the CPU, as the two use a stream differently."""
        long = len(self.queues.source) > 4 * self.offers_per_jump
        thinned = long and self.queues.servers.max() <= 16
        return "jackson.thinned:ThinnedWalk" if thinned else "jackson.reverse:ReverseWalk"

    @property
    def sizes(self) -> Sizes:
        return Sizes((5 + 0.8 * min(len(self.queues.source), 4 * self.offers_per_jump)) * 1e-9)
