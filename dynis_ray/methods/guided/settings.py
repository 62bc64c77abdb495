"""Every number that tunes the method. None can bias an estimate.

`benchmarks/guided_mechanisms.py` shows what is lost without each mechanism that can be turned off.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # ---- Mechanisms.
    causes: bool = True  # each seldom cause has a stratum,
    second_causes: bool = True  # and so has a second one that scouts find to matter
    counting: bool = True  # and one more of the same cause, where that makes the reward leap
    scouting: bool = True  # scouts check a first guess that may be blind
    leading: bool = True  # the best guide leads a second party of those
    borrowing: bool = True  # a stratum may try the guide of a neighbour
    sudden: bool = True  # a large, slow network gets a second guess, in which the event is sudden
    nearing: bool = True  # a queue counts for more as a tagged job comes nearer to it
    own_service: bool = True  # a delay gets a second guess, in which the job's own service is long
    backlogs: bool = True  # features may add up the jobs at many nodes,
    waves: bool = True  # and those that will come at about the same time
    damping: bool = True  # a fit that is mostly noise moves the guide only part of the way
    holding: bool = True  # tilts are kept for several steps
    grace: bool = True  # a path gets time to leave the ordinary states

    # ---- The strata.
    long_path: int = 100  # steps; a longer overflow path forgets a cause, as a long run does
    marking: float = 0.25  # the pace of marks, as a share of the rate of all events
    soon_after: int = 3  # memories, within which a second cause adds to the first
    worth_a_stratum: float = 1e-3  # of the answer; scouts may well be ten times too low
    leap: float = 4.0  # as a logarithm; a fit would find a smaller gain from one more of a cause

    # ---- First guesses.
    ramp_ends: tuple[float, ...] = 0, 0.15, 0.45, 0.75, 0.92, 1  # from typical to the event
    last_ramp: int = 24  # jobs at most; that near the event, what had to last may well end
    lasting: float = 4.0  # the log V of a cause's state, beside its mark: enough to make it last,
    at_the_end: float = 1.0  # and less at the event, or a fit would never see it end
    rush: int = 3  # jobs; pilots meet a smaller rush from upstream by themselves
    detours: float = 0.01  # the share of jobs that are taken to overflow or give up, if they can
    least_speed: float = 0.05  # that the other lines of a station are taken to leave to one
    overshoot: float = 1 / 3  # of the depth, by which a guess may rise past the event, being rough;
    least_ceiling: float = 4.0  # but by this much at least,
    higher: float = 30.0  # and by this much more after each that finds nothing
    elsewhere: float = 0.5  # of the depth; where jobs elsewhere make up more, it may be sudden
    sudden_share: float = 0.6  # of theory's time to fill, which a sudden event really takes,
    sudden_after: float = 0.05  # and for which the queue then stays full
    sudden_horizons: tuple[float, ...] = 1.0, 0.25  # of its backlogs, as shares of that time

    # ---- First guesses for a delay.
    longest_queue: tuple[int, int] = 2, 50  # times the jobs that come in the limit, plus so many
    built_up: float = 0.5  # of the largest log factor, from which a queue is built up beforehand
    queue_knots: int = 6  # for the slopes at one queue
    too_soon: float = 8.0  # how far log V falls when the time ends before the limit,
    first_in_line: float = 1.5  # and when no job is ahead; an outage may still hold it up
    late_ceiling: float = 2.0  # the bound says nothing above 1, but it is rough
    long_tail: float = 4.0  # as a logarithm: how much likelier to last than an exponential time
    by_waiting: float = 6.0  # how far below a new job's that guess is at most, as waits count too
    tagged: float = 0.1  # the share of the arriving jobs that it tags
    own_ceiling: float = 0.5  # it is a chance, but the ramps only follow that roughly
    # Shares of the time limit, and how much a queue further on counts at each. If it never did, it
    # would never be long, and the few jobs that it makes late would have an infinite variance.
    nearing_ages: tuple[float, ...] = 0.15, 0.45, 0.75, 0.92, 1
    nearing_shares: tuple[float, ...] = 0, 0.3, 0.7, 0.7, 0.4

    # ---- Failure biasing.
    # A cause is this share of all steps, over the number of counters. A path then has time to build
    # up a queue first, which a cause such as a large batch may need.
    biased_share: float = 0.1
    # As logarithms, how far a fitted guide may go below and above that. A fit cannot be left to
    # itself, as it leaves out the bulk, where most paths meet their cause.
    latitude: tuple[float, float] = -6.0, 0.7
    biased_again: float = 0.25  # of that rate, for one more time; it might do all the rest
    most_a_burst: float = 2.0  # times, or no path would show what the cause does if it comes late
    while_tracked: int = 4  # times within a tagged job's limit; each adds to the variance
    own_phase: float = 0.5  # a seldom phase of that job, against all that its clock does untilted
    rate_sample: int = 512  # states, over which a cause's rate is averaged
    untilted_starts: float = 0.3  # of the tilted first states, in which some draw ignores the guide

    # ---- Scouts.
    first_scouts: tuple[int, float] = 12, 1.0  # paths in a bin, and the most seconds
    more_scouts: int = 3  # each search that finds too little multiplies both by this,
    most_raises: int = 3  # so often
    to_rule_out: int = 2  # such searches, before scouts can rule a stratum out
    fair_trial: float = 0.04  # seconds; scouts that end sooner were too few to show much,
    if_quick: tuple[int, ...] = 1, 6, 36  # so these times as many are sent
    scout_rounds: int = 150  # that the budget must last for, since scouts that are cut off fail
    scout_launches: int = 16  # for each path that a bin keeps
    scout_levels: int = 48  # of the progress; more would not fit a long way into the budget
    most_scout_entries: float = 2e7  # nodes × counters, which are held in memory
    sideways: float = 3.0  # times the progress's paths, at most, for all other counters together
    further: float = 0.3  # how often a cause is biased that is not needed, against one that is
    led_causes: int = 3  # further ones, after which a leader still tilts paths all the way
    glance: int = 2  # steps, over which the pace of the progress is measured
    steps_a_level: float = 0.7  # of those that a level takes, which a burst has,
    scout_steps_a_counter: float = 0.5  # or this many for each counter, as a look costs about that
    near_the_floor: float = 3.0  # as a logarithm; scouts are thinned before they are quite so light
    missed: float = 1.0  # as a logarithm; who finds so much more may know another path

    # ---- The pace of a path.
    burst_variance: float = 1.5  # of log V over a plain burst; splitting cannot keep up with more
    shortest_burst: int = 4  # steps; with fewer, looks cost more than steps
    fair_burst: int = 12  # where V is steep the tilts keep up, and more looks only cost time,
    fewest_bursts: int = 3  # as long as the way to the event still takes so many
    longest_burst: int = 4096
    # Steps for each counter at least, or a large network's pilot would fill the memory with few
    # steps. But that is not worth more steps than the second number.
    burst_a_counter: tuple[float, int] = 0.6, 22
    looks_on_the_way: int = 100  # at least, while the progress diffuses to the event
    looks_at_a_root: tuple[int, int] = 48, 8  # at least: in the long run, and under a time limit
    stride: float = 1 / 24  # of its limit, by which a job may age between looks, as in an outage
    refreshes: int = 6  # of the ramps, while the progress drifts to the event
    update_cost: float = 2.0  # steps that cost as much as to update all the tilts
    unseen_variance: float = 0.01  # for each burst: that of launches, returns and rewards
    probes: int = 1024  # paths that measure how fast log V changes,
    probe_steps: int = 8  # over so many steps,
    largest_change: float = 4.0  # and counting no change as more than this

    # ---- Pilots.
    bulk: float = 0.6  # of a root's states launch trees; more would launch too few from each
    few_looks: int = 2  # a path with no more looks than this launches only from its start
    first_states: int = 4096  # that are drawn for that
    bin_paths: tuple[int, int] = 4, 2**14  # with fewer they die out, and more would fill the memory
    launches: tuple[int, int] = 16, 128  # for each of those, under a guess and under a fit
    if_many: float = 2.2  # times the steps, which a pilot mostly takes with the second number
    more_launches: float = 0.8  # as a logarithm; most end at once, and so cost less than a split
    crowd: int = 4  # times its share of paths, at which a bin is thinned,
    next_to_the_bulk: float = 4.0  # unless it is this near in log V, where most paths soon end
    attempts: int = 4  # at the wanted size; the first knows nothing of how long a path is
    near_enough: float = 0.3  # of its steps; a smaller pilot is run again
    least_step_seconds: float = 0.01  # below which a pilot's fixed costs are the larger
    overrun: tuple[int, int] = 5, 3  # times its steps, or its nodes, at which a pilot is cut off;
    patience: tuple[float, float] = 0.3, 5.0  # but only after these seconds, or these if it is tiny
    cut_off: int = 3  # times longer, which such a pilot is taken to be
    unfinished: float = 0.9  # and its least relative variance, since it is too low
    most_entries: float = 3e7  # nodes × features, which a fit holds in memory;
    once_sure: float = 0.5  # of those, after a sure pilot, as more hardly improve a fit
    features_a_counter: int = 5  # that the next fit may well choose,
    least_features: int = 60  # and these at least
    packed: int = 4  # counters that mostly take the memory of one feature
    # Seconds, by which tuning keeps its own clock, so that it repeats.
    node_seconds: float = 1.2e-6  # to keep a node of a pilot, and to fit to it
    round_seconds: float = 1e-4  # for the Python around one burst
    entry_seconds: float = 1e-8  # of a fit, for a node's feature,
    solve_seconds: float = 5e-7  # and for two columns

    # ---- The features.
    most_features: int = 600  # that are fitted; any others keep the weights that they have
    most_directions: int = 150
    minor_direction: float = 0.02  # of variance; one below this is fitted only if there are few
    roughly: float = 4.0  # in a large network, rates between two powers of this count as alike
    apart: float = 0.001  # the variance of a weight that alike nodes do not share
    bent: float = 0.4  # the scale of a feature with a knot or a product, against a plain one's
    most_knots: int = 10  # for a count of jobs,
    between_knots: float = 0.1  # until no piece holds a larger share of the paths
    knot_sample: int = 4_000  # nodes, from which those are chosen
    time_knots: tuple[float, ...] = 0, 0.03, 0.1, 0.25, 0.5, 0.75  # shares of a time limit
    fewest_nodes: int = 3  # in a backlog; the ramps already show how two nodes act together
    remote: float = 0.01  # a job with less weight than this is in no backlog
    many_nodes: int = 8  # from which there are waves,
    wave_times: tuple[float, ...] = 0.1, 0.3, 0.5, 0.8  # at these shares of the longest mean stay

    # ---- The regression.
    newton_steps: int = 12  # at most; it mostly settles in four
    longest_move: float = 3.0  # of log V at any node, in one of those
    converged: float = 0.03  # a step that moves log V by less, in root mean square, is the last
    nodes_a_column: int = 8  # that are drawn for the curvature
    td_horizon: float = 0.1  # of a path's length: how far ahead TD errors count
    kin: int = 4  # horizons for which relatives stay in one half of a cross-validation
    # Those that it tries, over the mass. A sure pilot has no use for the first two.
    stiffnesses: tuple[tuple[float, ...], ...] = (3, 0.3), (0.03, 3e-3, 3e-4)
    usual_bend: float = 0.4  # of the slope of log V, at a knot of the progress
    just_outside: float = 2.5  # in log V; nearer the bulk, what is earned depends on the next look
    afresh: float = 0.03  # the stiffness of a fit to scouts, over their relative variance
    drawn_evenly: float = 0.2  # of its sample, to see where nothing was earned
    trifle: float = 1e-9  # of the reward; a node that earns less does not set the ceiling,
    headroom: float = 1.0  # which is this far above the highest log V that does

    # ---- Which pilots to believe.
    rough: float = 0.3  # the relative variance of one that a few paths make up;
    sure: float = 0.02  # of one whose cost is good to some tens of percent;
    proof: float = 1 / 250  # and of one that is large enough to show a heavy tail
    to_spare: float = 1.4  # times the size that should make a pilot so large
    few_families: int = 20  # in effect; a pilot with fewer has measured nothing
    source_variance: float = 0.003  # between two pilots, from their samples of ordinary states
    clearly: float = 3.5  # standard errors
    incredible: float = 5.0  # as a logarithm; even a rough pilot is hardly ever so far too high,
    unlikely: float = 1.2  # and two are seldom both this far
    unsettled: float = 9.0  # likewise; pilots that settle nothing may be so far too low,
    shortfall: float = (
        0.5  # or by this share of log p if rough, as they lose a little at each level
    )
    caution: int = 4  # relative errors, by which a small pilot's cost may be too low;
    guess_caution: int = 3  # and times more for a guess
    no_worse: float = 1.5  # the ratio of two costs, up to which a fit is taken to be noise,
    damped_share: float = 0.5  # and then goes this share of the way
    negligible: float = 3e-3  # of the answer; what can at best add less is not looked into,
    fewest_passes: int = 3  # once rough pilots have said that so often

    # ---- When to stop tuning.
    worth: float = 0.3  # of the run that pilots foresee, which is mostly twice the real one
    pass_share: float = 0.03  # of that run, so that there are about ten passes
    first_gain: int = 5  # times less, which a first fit mostly costs than its guess
    growth: int = 2  # a pass takes at most this many times all before it; a lost one at least half
    least_pilot: float = 0.01  # seconds
    most_pilot: float = 3.0
    most_passes: int = 14  # for one stratum
    most_seconds: float = 240.0  # for all
    proving_seconds: float = 8.0  # at most, which are spent only to be sure of the guides,
    proving_passes: int = 6  # over at least this many passes
    stalled_passes: int = 2  # after which a stratum gets no more,
    no_better: float = 0.85  # unless one has brought its cost under this share
    minor_part: float = 0.05  # of the run; a stratum that needs less is not worth a better guide
    precisions: tuple[float, float] = 1e-3, 0.045  # a finer gains nothing, and no run is rougher

    # ---- The run.
    cheap: float = 2e-5  # relative variance × seconds; no tuning can beat 1% in a fifth of a second
    plain_seconds: float = 0.01  # of a plain trial,
    slowest_plain: float = 0.1  # which is left out if one replication takes this long
    plain_sample: tuple[int, int] = 30, 100  # its effective size: the least that counts, and enough
    root_variances: tuple[float, ...] = 0.03, 1.0, 0.02  # in the long run, with a bulk, and without
    run_replications: tuple[int, int] = 2048, 512  # for a normal interval; or the second number,
    over_a_root: int = 8  # rather than give trees less than so many times the cost of their root
    graces: tuple[int, int] = 3, 24  # looks; a shorter gains nothing, and in a longer errors add up
    over_a_grace: int = 40  # a guide's cost over a grace's steps; a better guide would only lose
    bulk_with_grace: float = 0.9  # of a root's states
    bulk_if_fed: float = 0.99  # likewise, under an unproven guide where the progress is fed by
    many_feeders: int = 6  # so many nodes; a pilot covers the states of fewer
    generous: int = 2  # times its best chance, which a stratum gets as its need is only a forecast
    least_chance: float = 1 / 32  # that a replication samples a stratum which may matter
    token_chance: float = 0.002  # or one that needs under the square of that,
    far_too_small: float = 1e-10  # or under this if its pilots were rough
    small_trees: float = 2e4  # steps in a replication of such a stratum
    granules: tuple[int, ...] = 32, 64, 128, 256  # replications; more leave fewer lanes idle,
    shard_seconds: float = 1.25  # but a run passes its precision by half of one such shard

    # ---- Its warnings.
    pilot_slack: float = 0.06  # a pilot's own relative error, from its sample of ordinary states
    plain_variance: float = 0.01  # of a plain trial's estimate
    errors_that_matter: int = 2  # of the estimate; a stratum that may be off by fewer is let be
    # Shares of the answer between which other strata may hide one's heavy tail. The first is twice
    # `minor_part`, so tuning has tried to be sure. Past the second, the run's checks are its own.
    drowned: tuple[float, float] = 0.1, 2 / 3
    unmeasured: int = 10  # times too low, which a run may be where no pilot has measured


SETTINGS = Settings()
