"""Small jobs on which `split` once was wrong or slow. Each is named for what makes it hard."""

from cause_jobs import loss, outage, queue


def _source(node, count, rate, turn_on, turn_off):
    return {"node": node, "count": count, "rate": rate, "turn_on": turn_on, "turn_off": turn_off}


_TWO_PHASES = {"start": [0.6, 0.4], "rates": [[-2.58063, 1.29032], [0.17204, -0.60215]]}
_STALLING = {"phase_type": {"start": [1 - 5.16e-10, 5.16e-10], "rates": [[-1, 0], [0, -0.051]]}}
_FIRST = {"arrivals": {"mean": 1, "scv": 4}, "service": _STALLING, "servers": 3, "to": {"b": 0.46}}
_SECOND = {"capacity": 7, "service": 1.55622, "to": {"a": 0.08, "b": 0.43}}

# A stall takes one of three servers, and raises the answer 48 times.
STALL = {"network": {"nodes": {"a": _FIRST, "b": _SECOND}}, "n": 91}
STEEP = {
    "a tail at 1e-28": {
        "network": {
            "nodes": {"a": {"arrivals": 1, "service": {"rate": 0.81, "erlang": 3}, "servers": 2}},
            "breakdowns": [outage("a", 0.13886, 1.06)],
        },
        "measure": "tail",
        "n": 163,
    },
    "a surge that helps only on a long climb": {
        "network": {
            "nodes": {
                "a": {"abandon_rate": 1.64, "service": {"mean": 0.33, "scv": 4}, "to": {"a": 0.43}}
            },
            "sources": [
                _source("a", 3, 0.716, 0.0334, 0.0383),
                _source("a", 1, 4.18, 1.5e-7, 0.74),
            ],
            "breakdowns": [outage("a", 8.5e-10, 3.2e-6)],
        },
        "measure": "tail",
        "n": 20,
    },
    "a batch, and then a long silence": {
        "network": {
            "nodes": {
                "a": queue({"phase_type": _TWO_PHASES}, 11, servers=10, arrivals=0.38462)
                | {"batch": {1: 0.6, 5: 0.4}}
            }
        },
        "measure": "waiting_time",
        "longer_than": 3,
    },
    "each job is thirty times as rare, whether a source elsewhere is on or off": {
        "network": {
            "nodes": {
                "a": {"service": 2.476, "capacity": 4, "abandon_rate": 0.303},
                "b": {"arrivals": 1.21, "service": 1.729, "servers": "inf"},
            },
            "sources": [_source("a", 1, 5.37, 0.00298, 0.013)],
        },
        "at": "b",
        "start": {"queues": {"a": 1}},
        "n": 22,
    },
    "a node that may be down from the start": {
        "network": {
            "nodes": {"a": {"arrivals": 1, "service": 0.39, "servers": 3}},
            "breakdowns": [outage("a", 3e-14, 5e-5)],
        },
        "within": 75,
        "n": 74,
    },
    "a large buffer that takes long to fill": loss({"a": queue(0.87, 2048)}),
    "an outage with usual states of its own, far below the event": {
        "network": {
            "nodes": {"a": {"arrivals": 1, "service": 0.65, "servers": 3, "abandon_rate": 0.147}},
            "breakdowns": [outage("a", 1e-9, 3.06e-6)],
        },
        "within": 474,
        "n": 39,
    },
    "a seldom batch that is lost at once, beside a slower way": loss(
        {
            "a": queue(1.2, 13, arrivals={"mean": 2.5, "scv": 2}, abandon_rate=0.2)
            | {"batch": {1: 1 - 7.67e-8, 17: 7.67e-8}}
        },
        breakdowns=[outage("a", 3.46e-7, 0.0241)],
    ),
}
