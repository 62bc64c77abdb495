"""The tables of a network, and the parts of a state.

A state is one block of memory with no pointer in it, so a copy is a `memcpy` of the part in use.
Its parts are known by their offsets in bytes, and so are its jobs. The offset 0 stands for no job.
A spare record lies there, so links to no job can be written without a test. It is never due.
"""

from typing import Any, TypeAlias

import numpy as np

from dynis_ray.kernels.jobs.memory import layout, part, table

# What compiled code makes of the records below.
Net: TypeAlias = Any
State: TypeAlias = Any
Record: TypeAlias = Any

NOWHERE = -1  # as a line: out of the network. As a law, a choice or a feature: none.
TAIL, OVERFLOW, LOSS, ABANDONMENT, WAIT, STAY, FIGURES = range(7)  # measures
FIRST_COME, PRIORITY, PREEMPTIVE, SHARING = range(4)  # disciplines
LOSE, BLOCK, REPEAT = range(3)  # what befalls a job at a full line
ONLY, BY_CHANCE, SHORTEST, IN_TURN = range(4)  # the rules of a choice
# What a job is doing, and then what is to be done with it at this instant.
WAITING, SERVING, BLOCKED, CALLING, PAUSING = range(5)
SERVED, ANSWERED, FAILED, RETRYING, GIVING_UP, RELEASED, OFFERED, DOOMED = range(5, 13)
DONE, LOST, GAVE_UP, CANCELLED = range(4)  # how a job leaves
GOING, HIT, EMPTIED, CROWDED = range(4)  # how a path stands; the last has no room for a job
# What `FIGURES` counts for each line, for each call, and for the whole network.
LINE_FIGURES = "offered", "refused", "admitted", "served", "waited", "held", "busy"
CALL_FIGURES = "calls", "tries", "timeouts", "work", "wasted"
OWN_FIGURES = "looks", "stayed"

# The jobs of one class at a station. A router is a line with no station.
LINE = layout(
    # Over the means, for features; and the age at which a service has stalled, which is a `cause`.
    f8="per_service per_patience stall",
    i4="station queue service patience to overflow retreat when_full first_call last_call asked "
    "limited shares features cause",
)
# `speeds` has the address of the speed of each number in service, up to `fastest`.
STATION = layout(
    i8="speeds", i4="pool slot first_line last_line discipline fastest first_link last_link"
)
# Stations whose jobs are counted together. While they hold `level`, `flag` is raised by one.
GROUP = layout(i8="members level", i4="count flag shared")
CALL = layout(f8="timeout per_time", i4="first last need attempts backoff backoffs cancel")
CHOICE = layout(i4="rule only first count sample turn seldom")
OPTION = layout(f8="cumulative chance", i8="stamp", i4="value cause seldom")
STREAM = layout(f8="per_gap", i4="line law age batch clock features")
# A switch goes from mode to mode by itself: a breakdown, some sources, a background or a schedule.
SWITCH = layout(f8="lead", i4="start aged clock features")
MODE = layout(f8="level offset per_time rare", i4="law age next first last cause seldom row")
SETTING = layout(f8="value", i4="at adds station stream")
SELDOM = layout(i4="switch option")  # or among the `starts`, a mode whose chance there is `rare`
# A law is a table of times against the cumulative hazard. An exponential one has only its mean.
LAW = layout(f8="mean", i8="knots guide count")
KNOT = layout(f8="hazard time slope")
LAYER = layout(f8="width inner low high")  # of the ziggurat that draws exponential numbers

NET = layout(
    f8="weight base_weight leap_weight earned until origin warm_up within limit ahead",
    u8="low high",  # of the random stream
    # The addresses of tables, of sums and of kernels; then sizes, the question and counters.
    i8="lines stations links groups calls callees choices options streams switches modes settings "
    "seldoms laws layers blank queues thresholds passed foci places sums stops bases parts "
    "stalled "  # whether the last look saw a service that has
    "starts start_count start rare_starts "  # which one is forced, from 1; and how many were drawn
    "figures features advance look redraw begin line_count station_count stream_count "
    "switch_count seldom_count threshold_count focus_count place_count cause_count "
    "feature_count pools wall leaves slot_bits horizon blank_bytes room measure whole count_lost "
    "full_needed until_empty usual_jobs stage events steps ring forced drawn stamp",
)

JOB = layout(
    # `born` is when its measured time began, or −1. `began` is its station's work when its service
    # did, or while it waits the service that it has had. `since` is when its timer on the wall did.
    f8="due born entered began since",
    f4="longest work",  # its longest stage so far, which was at `place`; and the service it has had
    i4="line sender previous next child sibling up agenda caller callees elder younger call place "
    "asked_by",
    i2="tries out need row",
    i1="status fate stale listed started inside",
)
POOL = layout(
    f8="work at pace due servers speed down", i4="busy serving held heap blocked last dirty"
)
QUEUE = layout(f8="capacity", i4="first last waiting held")
CLOCK = layout(f8="since speed", i4="mode")  # of a stream or a switch
_HEADER = layout(
    # `looked` is up to when its jobs' ages have been counted, and `pace` is the rate at which
    # services then ended, where jobs are timed.
    f8="now looked pace",
    i4="size free jobs first last dirty status leapt cause disturbed row full watched begun",
)
STATE = np.dtype([("spare", f"S{JOB.itemsize}"), *_HEADER.descr], align=True)
TREE = STATE.itemsize  # the offset of the timers

REAL, WHOLE, SINGLE = layout(f8="value"), layout(i8="value"), layout(f4="value")
real_at, whole_at, single_at = map(table, (REAL, WHOLE, SINGLE))
net_at, state_at, line_at, station_at, group_at = map(table, (NET, STATE, LINE, STATION, GROUP))
call_at, choice_at, option_at, stream_at = map(table, (CALL, CHOICE, OPTION, STREAM))
switch_at, mode_at, setting_at, seldom_at = map(table, (SWITCH, MODE, SETTING, SELDOM))
law_at, knot_at, layer_at = map(table, (LAW, KNOT, LAYER))
job_in, pool_in, queue_in, clock_in = map(part, (JOB, POOL, QUEUE, CLOCK))
real_in, whole_in, count_in = map(part, (REAL, WHOLE, layout(i4="value")))
