"""How the guided method explores what follows a seldom cause."""

import math
from dataclasses import replace

import numpy as np
import pytest
from cause_jobs import GUIDED, loss, outage, queue, ways_of
from hard_jobs import HARD
from random_jobs import seldom_job
from support import LAWS, z_score

import dynis_ray as dynis
from dynis_ray.engine.pilots import Effort, Pilots
from dynis_ray.engine.sampler import Sampler, stream_key
from dynis_ray.job.reading import read_job
from dynis_ray.markov import ladder
from dynis_ray.methods.guided import bounds, learner, plan
from dynis_ray.methods.guided.modes import BINS, Modes
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.methods.method import Request
from dynis_ray.stats.diagnostics import vouches_for_itself


def test_only_many_scouts_that_force_further_causes_can_rule_a_way_out():
    """Two batches are far from enough, and the event takes more of them or an outage."""
    batches = {"arrivals": 1, "service": 5, "batch": {1: 1 - 1e-7, 37: 1e-7}}
    job = {"network": {"nodes": {"a": batches}}, "within": 20, "n": 200}
    pilots = Pilots(Effort(rel_error=0.05))
    way = plan.first_ways(Stratum.of(read_job(job).problem(200).shares[0]), pilots, False)[1]
    own = learner.Learner(way, pilots, log_known=-25.0)
    own.scout(further=True, larger=True)
    assert not own.trials.ruled_out
    own.scout(larger=True)
    assert not own.trials.ruled_out
    own.scout(further=True)
    assert own.trials.ruled_out


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_scouts_stay_within_the_bounds_of_their_way(seed):
    job = seldom_job(np.random.default_rng(seed))
    try:
        problem = read_job(job, n=4).problem(4)
        shares = [] if problem.never else map(Stratum.of, problem.shares)
        ways = [way for own in shares for way in plan.first_ways(own, Pilots(), False)]
    except dynis.JobError:
        ways = []
    for way in (way for way in ways if way.way):
        events, pilots = way.events, Pilots()
        scouts = learner.Learner(way, pilots).scout(further=True).ensemble
        values = events.values(scouts.paths.states)
        values = values[values[:, events.astray] == 0]
        assert (values <= bounds.upper_bounds(events, way.way) + 1e-6).all()
        assert way.can_earn or scouts.log_total == -math.inf


def test_a_node_that_only_a_seldom_route_feeds_has_no_way_without_it():
    nodes = {"a": {"arrivals": 1, "service": 2, "to": {"b": 1e-9}}}
    job = loss(nodes | {"b": {"service": 0.01, "capacity": 1}})
    (share,) = [*map(Stratum.of, read_job(job).problem(1).shares)]
    ways = plan.first_ways(share, Pilots(), False)
    assert [(bool(way.cause), way.can_earn) for way in ways] == [(False, False), (True, True)]


def test_a_hub_with_many_feeders_has_a_first_guess_that_reaches_it():
    feeder = {"count": 120, "arrivals": 1 / 120, "service": 3 / 120, "to": "hub"}
    job = loss({"hub": {"service": 2, "capacity": 30}, "feeder": feeder})
    own = learner.Learner(Stratum.of(read_job(job).problem(1).shares[0]), Pilots())
    own.guess(0.1)
    assert own.best.log_total == pytest.approx(-31 * math.log(2), abs=5)


def test_a_guide_that_no_pilot_proved_needs_a_full_sample():
    problem, pilots = Stratum.of(read_job(loss({"a": queue(2, 30)})).problem(1)), Pilots()
    proven = plan.Guided.make(problem, Request(1, "guided"), pilots)
    unproven = replace(proven, parts=[proven.parts[0]._replace(sure=False)])
    small, full = (Sampler(proven.tables, stream_key(1)).run(0, count) for count in (256, 2048))
    assert not proven.warnings(small, "") + unproven.warnings(full, "")
    assert "no good way to sample" in unproven.warnings(small, "")[0]


def test_scouts_with_many_modes_reach_the_event_within_their_budget():
    """Each stage of a long service is a mode, and twelve other nodes lead sideways."""
    (case,) = (case for case in LAWS if case["group"] == "large")
    share = Stratum.of(ladder.finest(read_job(case["job"]).problem(1)).shares[0])
    way = plan.first_ways(share, pilots := Pilots(), False)[3]
    own = learner.Learner(way, pilots, log_known=-23.0)
    assert own.scout().ensemble.log_total / math.log(10) == pytest.approx(
        case["log10_exact"], abs=2
    )


def test_modes_match_their_twin():
    nodes = {"a": {"arrivals": 1, "service": 2, "to": "b"}, "b": {"service": 3, "capacity": 99}}
    job, random = loss(nodes, breakdowns=[outage("a", 1e-6, 1)]), np.random.default_rng(1)
    problem = Stratum.of(read_job(job).problem(1).shares[0])
    way = plan.first_ways(problem, pilots := Pilots(), False)[1]
    ground = learner.Learner(way, pilots).ground
    modes, paths = Modes(ground), ground.sample.take(np.arange(500))
    paths.states[:, 1:] += random.poisson(0.2, paths.states[:, 1:].shape) ** 4
    low, _, limit, sideways, keys = modes.counters
    own, marks = np.hsplit(paths.states.astype(int), [len(low)])
    beyond, progress = way.way.ordinary.beyond(paths.states), ground.progress(paths)
    at_limit = (own >= limit) & (beyond > 0)
    mode, out = np.hstack([at_limit, marks]) @ keys[0], beyond * (sideways & ~at_limit)
    aside = mode + keys[1, out.argmax(axis=1)] + np.ceil(out.max(axis=1) / modes.width)
    found = modes.sort(paths)
    assert (found.ahead == (mode + progress // modes.width) % BINS).all()
    assert (found.aside == np.where(out.any(axis=1), aside % BINS, -1)).all()
    assert not found.at_rest[beyond.any(axis=1) | marks.any(axis=1)].any()
    assert all(each.any() for each in (found.at_rest, at_limit, out))


def test_a_stratum_borrows_from_its_nearest_neighbour_once():
    job = HARD["a node that nearly jams"]
    pilots, peers = Pilots(Effort(rel_error=0.1)), []
    ways = plan.first_ways(Stratum.of(read_job(job).problem(1).shares[0]), pilots, False)
    calm, *_, jam = (learner.Learner(way, pilots, peers=peers) for way in ways)
    assert "a jam at b" in jam.problem.name
    for own in (calm, jam):
        own.guess(0.01)
    calm.trials[:] = [replace(calm.best, log_total=-40.0, rel_variance=0.01)]
    jam.trials[:] = [replace(jam.best, log_total=-39.5, rel_variance=0.01)]
    assert calm.rival is None
    jam.trials[:] = [replace(jam.best, log_total=-30.0)]
    assert (calm.rival, jam.rival) == (jam, None)
    calm.improve(0.01)
    assert calm.rival is None


@pytest.mark.slow
def test_a_jam_borrows_from_a_rarer_cause_that_brings_it_about_too():
    """Neither theory nor scouts find the jam by itself, and its pilots are then 1e120 too low."""
    gaps = {"phase_type": {"start": [1 - 1.57e-11, 1.57e-11], "rates": [[-1, 0], [0, -0.37]]}}
    a = {"arrivals": gaps, "service": {"mean": 1.33749, "scv": 10}, "capacity": 3, "servers": 2}
    nodes = {"a": a | {"to": {"a": 0.18, "slow": 0.000866}}}
    nodes["slow"] = {"service": 0.005575, "capacity": 1, "when_full": "block"}
    job = {"network": {"nodes": nodes}, "measure": "waiting_time", "at": "a", "longer_than": 2060}
    (row,) = dynis.run(job, **GUIDED | {"rel_error": 0.1, "replications": 512})
    assert abs(z_score(row, dynis.solve_job(job)[0].log10_exact)) < 4
    assert row.shares[0]["cause"] == "a jam at slow"


@pytest.mark.slow
def test_a_stratum_that_no_pilot_was_sure_of_warns_however_well_the_others_do():
    job = loss({"a": queue(2, 30)}, breakdowns=[outage("a", 0.002, 1)])
    proven = plan.Guided.make(read_job(job).problem(1), Request(1, "guided"), Pilots())
    tally = Sampler(proven.tables, stream_key(1)).run(0, 8192)
    assert vouches_for_itself(tally) and not proven.warnings(tally, "")
    unproven = replace(proven, parts=[part._replace(sure=False) for part in proven.parts])
    assert "no good way to sample" in unproven.warnings(tally, "")[0]


@pytest.mark.slow
def test_a_fit_mends_a_guess_that_is_far_too_flat():
    """It rises by 7 where log V rises by 29. A fit then never reached the event."""
    own = learner.Learner(ways_of(HARD["a first guess that is far too flat"])[0], Pilots())
    own.guess(0.01)
    own.begin(0.01)
    guessed = own.best
    own.improve(0.1)
    assert own.best.guide.fitted and own.best.cost < guessed.cost / 4


@pytest.mark.slow
@pytest.mark.parametrize("failures", [2e-4, 2.1e-4, 2.2e-4, 2.3e-4])
def test_a_sudden_loss_behind_a_slow_mesh(failures):
    """Much of it comes from the mesh's long queues. Each rate gives the pilots other luck."""
    node = {"capacity": 14, "abandon_rate": 0.523, "servers": 2}
    phases = {"start": [0.6, 0.4], "rates": [[-3.36111, 1.68055], [0.22407, -0.78426]]}
    node, down = node | {"service": {"phase_type": phases}}, [outage("a", failures, 0.719)]
    job = loss({"a": node | {"arrivals": 1}}, breakdowns=down) | {"at": "a"}
    rates = 3.44, 2.47, 1.15, 0.992, 0.658, 0.631, 0.308, 0.243, 0.345, 0.226
    routes = {0: 20, 1: 62}, {2: 67, 3: 20}, {0: 20, 3: 63}, {1: 20, 4: 52}, {2: 20, 5: 62}
    routes += {4: 20, 6: 66}, {6: 20, 7: 65}, {8: 79}, {8: 20, 9: 59}, {8: 20}
    mesh = {}  # what leaves a Jackson network is a Poisson stream
    for k, (rate, own) in enumerate(zip(rates, routes, strict=True)):
        to = {f"m{j}": f"{x}%" for j, x in own.items()} | {"a": f"{100 - sum(own.values())}%"}
        mesh[f"m{k}"] = {"service": rate, "to": to}
    mesh["m0"]["arrivals"] = 1
    fed = loss({"a": node} | mesh, breakdowns=down) | {"at": "a"}
    (row,) = dynis.run(fed, **GUIDED | {"rel_error": 0.1})
    assert abs(z_score(row, dynis.solve_job(job)[0].log10_exact)) < 4 and not row.warnings
