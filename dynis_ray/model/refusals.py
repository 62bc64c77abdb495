"""Rules that do not go together, and the limits on calls."""

import numpy as np

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.model.graph import reachable
from dynis_ray.model.network import BadSize, Network
from dynis_ray.model.nodes import Call
from dynis_ray.model.question import Question


def check_rules(network: Network, question: Question) -> None:
    if network.plain:
        return
    _check_circles(network)
    _check_holding_up(network)
    if network.layout.calls.any():
        _check_calls(network)
    for index in np.flatnonzero(network.has_traffic).tolist():
        _check_station(network, question, index)
    if network.closed:
        _check_closed(network, question)


def _refuse(
    network: Network, nodes: np.ndarray, key: str, reason: str, kind: type = JobError
) -> None:
    """If there is any such node. The reason has a place for its name."""
    for index in np.flatnonzero(nodes).tolist():
        raise kind(network.field(index, key), reason.format(network.nodes[index].name))


def _check_circles(network: Network) -> None:
    passes = network.layout.passes
    circles = np.array([row.any() and reachable(passes, row)[i] for i, row in enumerate(passes)])
    reason = (
        "a job could go round from node {} back to it in no time, as routers and `when_full` form "
        "a circle. For a retry, send it to a node whose service is the back-off"
    )
    _refuse(network, circles & ~network.layout.routers, "when_full", reason)
    _refuse(network, circles, "to", reason)


def _check_holding_up(network: Network) -> None:
    layout, rules = network.layout, network.column("when_full")
    limited = np.array([bool(layout.limits(i)) for i in range(len(network))])
    reason = (
        "{} is behind a router, or takes jobs that overflow or give up, and those have no server "
        "to keep or to go back to. Use lose, or `when_full: {{to: ...}}`"
    )
    unserved = (layout.passes | layout.detours).any(axis=0)
    _refuse(network, unserved & limited & (rules != "lose"), "when_full", reason)
    sharing = network.mask([i for own in network.shared for i in own.nodes])
    reason = (
        "{} shares a capacity, and the order in which blocked jobs would get in is not modelled"
    )
    _refuse(network, sharing & (rules == "block"), "when_full", f"{reason}. Use repeat")
    blocks, mixed = network.refuses("block"), np.array([bool(x.lines) for x in network.nodes])
    unordered = mixed | (network.column("discipline") == "sharing")
    reason = "{} can block only a sender with one class and a server for each job. Use repeat"
    _refuse(network, blocks[unordered].any(axis=0), "when_full", reason)
    reason = "{} serves several classes, and the order of those it blocks is not modelled"
    _refuse(network, blocks.any(axis=0) & mixed, "when_full", f"{reason}. Use repeat")


def _check_calls(network: Network) -> None:
    layout = network.layout
    stations = np.array([layout.lines(i)[0] for i in range(len(network))])
    held = np.isin(stations, stations[layout.is_called]) & (network.column("when_full") != "lose")
    reason = "{} is called, and a job that a call starts has no server to wait at. Use lose"
    _refuse(network, held, "when_full", f"{reason}, with `attempts` in the call")
    pushed = layout.calls & (network.column("discipline") == "preemptive")
    _refuse(network, pushed, "discipline", "a job at {} cannot be pushed out while it calls")
    starts = np.array([reachable(layout.edges, row > 0) for row in layout.calling])
    _refuse(network, starts.diagonal(), "calls", "they lead back to {}, and so form a circle")
    # The jobs of a call may pass several nodes, and make the calls of each.
    moves = (network.routing > 0) | layout.detours
    passes = np.array([reachable(moves, network.mask([i])) for i in range(len(network))])
    depths, jobs = np.zeros(len(network)), np.zeros(len(network))
    for _ in range(limits.CALL_DEPTH + 1):
        depths, each = layout.calls * (1 + (starts * depths).max(axis=1)), 1 + passes @ jobs
        jobs = np.array([sum(_most_jobs(x, each) for x in node.calls) for node in network.nodes])
    reason = f"from {{}} they are nested past the limit of {limits.CALL_DEPTH} levels"
    _refuse(network, depths > limits.CALL_DEPTH, "calls", reason)
    reason = f"with every try used, one job at {{}} starts over {limits.JOBS_OF_A_REQUEST:,} others"
    _refuse(network, jobs > limits.JOBS_OF_A_REQUEST, "calls", f"{reason}, which is the limit")


def _most_jobs(call: Call, each: np.ndarray) -> float:
    return call.attempts * sum(max((each[i] for i, _ in own), default=0) for own, _ in call.jobs)


def _check_station(network: Network, question: Question, index: int) -> None:
    node, own = network.nodes[index], network.mask([index])
    waits = network.layout.can_wait[[*node.lines]].any()
    if node.discipline != "preemptive" or not waits:
        return
    phases = node.service.phases > 1 or node.service.true
    if phases and node.servers > 1:
        reason = "{} has several servers, so preemptive needs exponential services. Use priority"
        _refuse(network, own, "discipline", reason)
    lost_waits = question.measure == "waiting_time" and question.delay and question.delay.count_lost
    if node.abandon_rate and index != node.lines[0] and (phases or lost_waits):
        what = "with phases of service" if phases else "for a waiting_time with count_lost"
        reason = f"a job that is pushed out at {{}} may give up, which is not modelled {what}"
        _refuse(network, own, "discipline", f"{reason}. Use priority")


def _check_closed(network: Network, question: Question) -> None:
    layout, used = network.layout, network.is_entered
    reason = (
        "the network has a `population`, so it is closed and {} can have no arrivals or sources"
    )
    _refuse(network, network.arrival_rates > 0, "arrivals", reason)
    never = "a closed network cannot lose a job, but"
    reason = f"{never} some leave after node {{}}. Its probabilities must sum to 1"
    _refuse(network, used & (network.exits > 0), "to", reason)
    reason = f"{never} those that give up at node {{}} leave. Send them all on with abandon_to"
    _refuse(
        network,
        used & network.can_abandon & (network.for_good("abandon_to") > 0),
        "abandon_rate",
        reason,
    )
    reason = (
        f"{never} node {{}} can be full. Give it `when_full: block`, `repeat` or `{{{{to: ...}}}}`"
    )
    loses = used & network.can_turn_away & (network.for_good("overflow_to") > 0)
    _refuse(network, loses, "capacity", reason, BadSize)
    reason = f"{never} a call at node {{}} can fail. Let a node with `arrivals` make that call"
    _refuse(network, used & network.can_fail, "calls", reason)
    classes, moves = network.column("job_class"), (network.routing > 0) | layout.detours
    jobs = [network.column("population") * (classes == name) for name in set(classes)]
    home = network.mask([int(own.argmax()) for own in jobs if own.any()])
    apart = used & ~(reachable(moves, home) & reachable(moves.T, home))
    reason = "in a closed network every node must lead to every other, and {} is cut off"
    _refuse(network, apart, "to", reason)
    if sum(question.origin.queues) != layout.population:
        raise BadSize("start.queues", f"they must hold the whole population of {layout.population}")
    if (
        question.until_empty
        and not (used & ~layout.routers & ~network.mask(question.until_empty)).any()
    ):
        reason = "a closed network never empties. Give a time `within`, or use measure: tail"
        raise JobError("measure", reason)
    if question.at is None and not question.buffers and question.measure != "summary":
        raise JobError("at", "no job enters or leaves a closed network, so name one node")
