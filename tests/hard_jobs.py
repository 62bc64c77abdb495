"""Small jobs on which `guided` once was wrong. Each is named for what makes it hard."""

from cause_jobs import loss, outage, queue


def _job(nodes, n, breakdowns=(), sources=(), **question):
    network = {"nodes": nodes, "breakdowns": [*breakdowns], "sources": [*sources]}
    return {"network": network, "n": n} | question


def _stall(chance, usual, slow):
    return {"phase_type": {"start": [1 - chance, chance], "rates": [[-usual, 0], [0, -slow]]}}


def _batches(chance, size, **node):
    return {"arrivals": 1, "batch": {1: 1 - chance, size: chance}} | node


def _source(rate, turn_on, turn_off):
    return {"node": "a", "rate": rate, "turn_on": turn_on, "turn_off": turn_off}


def _blocking(service):
    return {"service": service, "capacity": 1, "when_full": "block"}


_TWO_PHASES = {"start": [0.6, 0.4], "rates": [[-4.33333, 2.16667], [0.28889, -1.01111]]}

HARD = {
    "a pool whose servers are blocked one by one": _job(
        {
            "a": {"arrivals": {"rate": 1, "erlang": 2}, "service": 0.23845, "servers": "n"}
            | {"abandon_rate": 0.0482, "to": "b"},
            "b": _blocking({"mean": 0.22434, "scv": 10}) | {"capacity": 5},
        },
        69,
        [outage("a", 9.32e-5, 0.554)],
        measure="abandonment",
        at="a",
    ),
    "a node that is idle for ages": loss(
        {"a": {"service": 4, "capacity": 10}}, sources=[_source(3, 1e-9, 1)]
    ),
    "an outage that must last, where jobs give up": _job(
        {
            "a": {"arrivals": 1, "service": 4.86, "abandon_rate": 0.0162, "to": {"b": 0.6}},
            "b": {"service": 2.23, "abandon_rate": 0.0175, "to": {"b": 0.52}},
        },
        163,
        [outage("a", 6e-6, 0.0133)],
        measure="tail",
    ),
    "a stall and then a batch, far out": _job(
        {
            "a": _batches(1.5e-8, 44, service=_stall(0.000686, 2.525, 0.058), to={"b": 0.4})
            | {"arrivals": 0.385, "abandon_rate": 0.0192},
            "b": {"service": 1.02, "to": {"a": 0.34, "b": 0.32}},
        },
        130,
        until_empty=["a"],
    ),
    "a queue that fills only if it is slow twenty times in a row": _job(
        {
            "a": queue({"rate": 0.625, "erlang": 2}, 1, when_full="block", to="b"),
            "b": {"service": 2.05},
        },
        21,
        [outage("a", 4e-10, 0.165)],
        within=178,
    ),
    "a batch, and a common outage that must last": _job(
        {"a": _batches(2e-7, 37, arrivals={"mean": 1, "scv": 2}, service=4.8)},
        200,
        [outage("a", 4e-4, 0.39)],
        within=102,
    ),
    "two stalls and an outage": loss(
        {"a": queue(_stall(4.73e-10, 1.7, 0.0445), 176, servers=2)},
        breakdowns=[outage("a", 7.9e-4, 0.485)],
    ),
    "a fast node that must stay busy": _job(
        {
            "a": {"capacity": 2, "arrivals": {"rate": 1, "erlang": 3}, "to": {"b": 0.69}}
            | {"service": {"mean": 0.0732, "scv": 0.7}},
            "b": {"arrivals": 0.39, "service": {"rate": 1.282, "erlang": 3}, "servers": 2}
            | {"to": {"a": 0.66}},
        },
        21,
        sources=[_source(2.75, 2.2e-10, 0.545)],
        at="b",
        until_empty=["a"],
    ),
    "a commoner cause while a rarer one acts": _job(
        {
            "a": {"arrivals": 1, "service": 1.8, "to": {"b": 0.8}},
            "b": {"service": _stall(1e-9, 3.5, 0.08), "capacity": 6, "when_full": "repeat"},
        },
        100,
        [outage("b", 0.002, 1.4)],
        at="a",
        until_empty=["b"],
    ),
    "a seldom batch under a time limit": _job(
        {
            "a": _batches(7e-6, 23, service=3.5, to={"b": 0.6}),
            "b": {"service": 1, "servers": "inf", "to": {"a": 0.6}},
        },
        4,
        at="a",
        within=7.4,
    ),
    "three batches, and then two single jobs": _job(
        {
            "a": _batches(0.000244, 12, arrivals={"mean": 0.96, "scv": 0.7}, service=2.31)
            | {"abandon_rate": 0.129}
        },
        38,
    ),
    "a batch that comes late in an outage": _job(
        {
            "a": _batches(
                1.16e-10, 45, arrivals={"phase_type": _TWO_PHASES}, service=1.03, servers=2
            )
        },
        75,
        [outage("a", 1.2e-6, 0.139)],
        within=31.2,
    ),
    "a node that nearly jams": loss(
        {
            "a": queue(3.0657, 67, arrivals={"mean": 1, "scv": 0.7}, to={"a": 0.11, "b": 0.64})
            | {"abandon_rate": 0.0641},
            "b": {"service": 2.51236, "capacity": 67, "when_full": "repeat", "to": {"a": 0.67}},
        },
        breakdowns=[outage("b", 0.00334971, 0.0819)],
    ),
    "a cause that must happen three times": _job(
        {
            "a": {"arrivals": 1, "service": 0.71915, "servers": 2, "to": {"slow": 4.23e-9}},
            "slow": _blocking(0.01025),
        },
        143,
        at="a",
        within=119,
    ),
    "a node that is often down, and then sends on a rush": _job(
        {
            "a": queue(7.3, 12, to={"b": 0.88}),
            "b": {"arrivals": 0.67, "service": 30.3, "abandon_rate": 0.35, "to": {"b": 0.62}},
        },
        16,
        [outage("a", 8e-4, 0.052)],
        at="b",
    ),
    "the last job is the one that is blocked": _job(
        {"a": {"arrivals": 0.8, "service": 2.65, "to": {"slow": 1e-6}}, "slow": _blocking(0.0073)},
        40,
        at="a",
        until_empty=["a"],
    ),
    "slow sources and a short time, which fewer of them may fill": _job(
        {"a": {"service": 10.15761, "to": {"a": 0.35}}},
        13,
        sources=[_source(0.7573, 0.0004666, 0.0005934) | {"count": 3}],
        within=2.49,
    ),
    "a first guess that is far too flat": {
        "network": {
            "nodes": {
                "a": {"capacity": 4, "when_full": "lose", "batch": {1: 0.6, 2: 0.4}, "to": "b"}
                | {"arrivals": 0.714, "service": {"mean": 0.64569, "scv": 10}},
                "b": {"service": {"mean": 1.3968, "scv": 0.7}, "servers": 2},
            },
            "breakdowns": [outage("b", 0.0054464, 1.48)],
        },
        "measure": "tail",
        "at": "b",
        "n": 59,
    },
    "an outage that fills much of the sample, but seldom begins": _job(
        {
            "a": {"capacity": 4, "when_full": "block", "abandon_rate": 0.0183, "arrivals": 1}
            | {"service": {"mean": 1.80747, "scv": 0.7}, "servers": 3, "to": "b"},
            "b": {"service": {"rate": 1.4034, "erlang": 2}},
        },
        1500,
        [outage("b", 0.000144936, 0.0198)],
        start={"queues": {"b": 1}},
    ),
    "two large batches": _job(
        {"a": _batches(1.48e-8, 20, service=1.34472, abandon_rate=0.474)},
        48,
        sources=[_source(3.6, 5.49e-12, 0.907)],
    ),
}
