"""What the walks on counters and events read. `model/events.py` defines values and gauges.

One more value follows the gauges: the share of the time limit that is left, or a tracked job's time
in levels. A guide's backlogs come last. Lists of records are numpy arrays of the types here, and
all logarithms are natural.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.kernels.sizes import Sizes

_INDEX, _SINGLE = np.uint32, np.float32

# A gauge is a constant plus its terms, clipped, and then times one value and over another. It has
# two terms or more, so that most gauges take the same branches.
GAUGE = np.dtype(
    [(name, _INDEX) for name in ("first", "end", "times", "over")]
    + [(name, _SINGLE) for name in ("constant", "low", "high")]
)
GAUGE_WORDS = 32  # of bits for the gauges, at most; any more share those bits, to bound the memory
# Most gauges are just min(plus − minus + constant, high), which takes half as long to find.
DIFFERENCE = np.dtype(
    [(name, _INDEX) for name in ("value", "plus", "minus")]
    + [(name, _SINGLE) for name in ("constant", "high")]
)
TERM = np.dtype([("value", _INDEX), ("amount", _SINGLE)])
COPY = np.dtype([("counter", _INDEX), ("gauge", _INDEX), ("amount", _SINGLE)])
# A product is a constant times two values. It is `joined` to the one before if they can share work:
# in a list of rates by having the same values, and in a sum by having the same constant.
PRODUCT = np.dtype(
    [("constant", float), ("left", _INDEX), ("right", _INDEX), ("joined", bool)], True
)
# A feature is max(value − knot, 0) × another value. Its weights follow those of the one before.
FEATURE = np.dtype([("end", _INDEX), ("value", _INDEX), ("knot", _SINGLE), ("times", _INDEX)])
# A curve is a function of one value: a sum of weight × [value > knot] over its first bends, up to
# `steps_end`, and of weight × max(value − knot, 0) over the rest.
CURVE = np.dtype([("value", _INDEX), ("steps_end", _INDEX), ("end", _INDEX)])
BEND = np.dtype([("feature", _INDEX), ("knot", _SINGLE)])
# A move changes log V by a sum of gains: a weight or a curve, times amount × (a value + shift).
GAIN = np.dtype([("row", _INDEX), ("times", _INDEX), ("shift", _SINGLE), ("amount", _SINGLE)])

LARGEST_TILT = 2.0**126  # that single precision holds
# In a chain's `unit`: about its largest constant, and the most for a tilted rate. That leaves room
# below for the tracked twin of the slowest event, and above for the sum of all.
LARGEST_CONSTANT, LARGEST_RATE = 2.0**40, 2.0**100
_LEAST_SECONDS = 0.2  # of any run, so that a heavy tail has a chance to show


class Stopwatch(NamedTuple):
    """For a tracked job: its flags, as in `markov/tracking.py`, and the time that makes it late."""

    running: int = 0  # 0 where no job can be tracked
    over: int = 0
    due: int = 0
    limit: float = 0.0
    levels_per_time: float = 0.0


class Chain(NamedTuple):
    """The Markov chain, and one part of the answer."""

    counters: int
    gauges: np.ndarray  # GAUGE
    gauge_terms: np.ndarray  # TERM
    differences: np.ndarray  # DIFFERENCE: gauges that are found afresh at every step
    disturbed: np.ndarray  # [word, event + 1] a bit for each other gauge that the event may change
    total: np.ndarray  # PRODUCT: the sum of all rates
    rates: np.ndarray  # [event + 1] PRODUCT
    unit: float  # a power of two in which tilted rates are counted, to fit in single precision
    changes: np.ndarray  # [slot, event + 1] TERM; the last event does nothing
    reward: np.ndarray  # PRODUCT
    offered: np.ndarray  # PRODUCT; empty where its mean is known
    long_run: bool
    hit: int
    alive: int
    time_limit: float  # 0 if there is none
    copy_ends: np.ndarray  # [event + 2] event e has the copies from entry e up to entry e + 1
    copies: np.ndarray  # COPY
    stopwatch: Stopwatch
    late: np.ndarray  # PRODUCT: what a tracked job earns when it is due


class Tilts(NamedTuple):
    """A guide: log V = constant + Σ feature × weight × ramp.

    Ramp 0 is 1. Ramp k rises from 0 to 1 as the progress goes from knots[k − 1] to knots[k].
    An event is made of a few *moves*, one for each node that it changes, and its tilt is the
    product of theirs. Move 0 changes nothing.
    """

    constant: float
    features: np.ndarray  # FEATURE; the last are the progress above each knot, with no weights
    weights: np.ndarray  # TERM, whose `value` is the ramp
    knots: np.ndarray
    curves: np.ndarray  # CURVE
    bends: np.ndarray  # BEND
    gains: np.ndarray  # GAIN; its `row` counts the features, and then the curves
    move_ends: np.ndarray  # [move] where its gains end
    moves: np.ndarray  # [event, slot]
    leeway: np.ndarray  # [event] if not 0, a value: where that is at most 1, the event ends a path
    floors: np.ndarray  # [event] its least tilt,
    caps: np.ndarray  # [event] and its greatest
    leaps: np.ndarray  # [event + 1] whether it outdates the ramps and tilts; empty if none does
    backlog_ends: np.ndarray  # [backlog] where its terms end
    backlog_terms: np.ndarray  # TERM
    ceiling: float  # log V is cut off here, and a path above it is not tilted
    after_reward: float  # the share of its tilt that a path keeps once it has earned something
    refresh: int  # the steps after which the ramps are brought up to date
    hold: int = 1  # and after which the tilts are
    most_tilt: float = 24.0  # of one move, in powers of two
    most_rate: float = np.inf  # of one tilted event, over the sum of all true rates
    stride: float = 1.0  # the share of its limit by which a tracked job may age in one burst


class Starts(NamedTuple):
    """The first state is one of the rows of `states`, changed by one option of each draw.

    Half of all roots pick their options by a second, tilted law.
    """

    states: np.ndarray  # [row, counter]
    draw_ends: np.ndarray
    cumulative: np.ndarray  # [law, option], within its draw
    log_tilts: np.ndarray  # [option] its tilted chance over its true one
    options: np.ndarray  # [option, slot] TERM: a counter, and what is added to it


class Roots(NamedTuple):
    starts: Starts
    warm_up: float  # for a long-run measure: the time that a root runs before it is watched,
    window: float  # and for which it is


class Forest(NamedTuple):
    """How one part of the answer is sampled. With no features, the root alone earns the reward."""

    chain: Chain
    roots: Roots
    tilts: Tilts
    burst: int  # steps
    bulk: float = 0.0  # the log V up to which a state is ordinary
    log_window: float = 0.0  # the logarithm of the weight × V that paths are kept near
    lift_levels: tuple[float, float] = 0.0, 1.0  # from this log V on, at this spacing,
    lifts: np.ndarray = np.zeros(2)  # trees take log V to be higher by these amounts
    usual_steps: float = 1.0  # of one replication's trees; far past this, they are thinned
    chance: float = 1.0  # that a replication samples this part at all
    grace: int = 1  # a path ends in the bulk only at every so many looks since its launch


class Forests(NamedTuple):
    """A replication samples each part, and its value is their sum in units of 2**exponent."""

    parts: tuple[Forest, ...]
    offered: float  # the known mean that the reward is divided by; or 0, if part 0 samples it
    exponent: int
    cost: float  # about how many seconds one replication takes
    steps: float  # and how many steps
    granule: int = 32  # a shard is a multiple of so many replications

    @property
    def walk(self) -> str:
        return "events.trees:TreeWalk"

    @property
    def sizes(self) -> Sizes:
        """A replication is a sum of many paths. So shards are small, and fill their lanes."""
        each = self.cost + 10 * (step := self.cost / self.steps)
        first = int(np.clip(0.02 / each, self.granule, 8192)) // 32 * 32
        guided = any(len(part.tilts.features) > 1 for part in self.parts)
        least = int(np.clip(_LEAST_SECONDS / each, 512, 2**17 if guided else 8192))
        return Sizes(step, first, self.granule, least, max(int(60 / each), 512))
