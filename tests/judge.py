"""A plain simulation of a job, written from the manual. It shares no code with the package.

It reads the forms of keys that `random_systems.py` writes. It is made to be read, and not for
speed: every step looks at every job, and takes the time that has passed off each clock.
"""

import math
import random
from collections import Counter
from dataclasses import dataclass

import numpy as np

TIE = 1e-9  # clocks that end this close together end at once


def draw(law):
    if not isinstance(law, dict):
        return random.expovariate(law)
    if "deterministic" in law:
        return law["deterministic"]
    if "uniform" in law:
        return random.uniform(*law["uniform"])
    if "empirical" in law:
        return random.choice(law["empirical"])
    if "lognormal" in law:
        variance = math.log1p(law["lognormal"]["scv"])
        return law["lognormal"]["mean"] * random.lognormvariate(-variance / 2, variance**0.5)
    if "erlang" in law:
        return random.gammavariate(law["erlang"], 1 / law["rate"] / law["erlang"])
    fast = (1 + math.sqrt((law["scv"] - 1) / (law["scv"] + 1))) / 2
    return random.expovariate(2 * law["rate"] * (fast if random.random() < fast else 1 - fast))


def one_of(chances):
    """A key, or None with the chance that is left."""
    mark = random.random()
    for key, chance in chances.items():
        if (mark := mark - chance) < 0:
            return key
    return None


@dataclass(eq=False)
class Job:
    kind: str | None
    born: float
    node: str | None = None
    entered: float = 0.0
    started: float | None = None  # when its service here first began
    work: float = 0.0
    serving: bool = False
    patience: float = math.inf
    blocked_by: str | None = None


class Path:
    def __init__(self, job):
        self.job, network = job, job["network"]
        self.nodes, self.kinds = network["nodes"], network.get("classes", [None])
        self.shared, self.sources = network.get("shared", []), network.get("sources", [])
        self.outages = network.get("breakdowns", [])
        self.now, self.sums, self.turns, self.blocked = 0.0, Counter(), Counter(), []
        self.held = {name: [] for name in self.nodes}
        self.gaps = {
            (name, kind): draw(law)
            for name in self.nodes
            for kind in self.kinds
            if (law := self.key(name, kind, "arrivals"))
        }
        self.down = [
            random.random() * (1 + x["mean_up"] / x["mean_down"]) < 1 for x in self.outages
        ]
        self.on = [
            sum(random.random() * (1 + x["turn_off"] / x["turn_on"]) < 1 for _ in range(x["count"]))
            for x in self.sources
        ]
        for name, node in self.nodes.items():
            for _ in range(
                node.get("population", 0) + job.get("start", {}).get("queues", {}).get(name, 0)
            ):
                self.enter(Job(self.kinds[0], 0.0), name)
        self.fill()

    def key(self, name, kind, key, default=None):
        node = self.nodes[name]
        return node.get("classes", {}).get(kind, {}).get(key, node.get(key, default))

    def servers(self, name):
        return float(self.nodes[name].get("servers", 1))

    def count(self, what, job, node, amount=1):
        if self.job.get("at") == node and self.job.get("class", job.kind) == job.kind:
            self.sums[what] += amount

    def count_time(self, measure, job, node, time, lost):
        if self.job["measure"] == measure:
            late = time > self.job.get("longer_than", 0) + TIE
            self.count("timed", job, node)
            self.count("time", job, node, time)
            self.count("late", job, node, late or (lost and self.job.get("count_lost", False)))

    def choose(self, name, kind, to):
        if "round_robin" in to:
            self.turns[rota := (name, *to["round_robin"])] += 1
            return to["round_robin"][(self.turns[rota] - 1) % len(to["round_robin"])]
        if "shortest" in to:
            some = random.sample(to["shortest"], to.get("sample", len(to["shortest"])))
            return min(some, key=lambda other: len(self.held[other]))
        return one_of(to)

    def fits(self, job, name, sender):
        def room(members, capacity):
            return sender in members or sum(len(self.held[x]) for x in members) < capacity

        own = self.key(name, job.kind, "capacity", math.inf)
        sets = [(x["nodes"], x["capacity"]) for x in self.shared if name in x["nodes"]]
        return all(
            room(*x) for x in [([name], min(own, self.nodes[name].get("capacity", own))), *sets]
        )

    def is_router(self, name):
        return not any(self.key(name, kind, "service") for kind in self.kinds)

    def offer(self, job, name, sender=None, fate="served"):
        """`fate` is what it is counted as if this is no node."""
        if name is None:
            self.count(fate, job, None)
            if job.node or fate == "served":
                self.count_time("response_time", job, None, self.now - job.born, fate != "served")
            else:
                self.count("refused", job, None)
        elif self.is_router(name):
            self.offer(job, self.choose(name, job.kind, self.key(name, job.kind, "to")), sender)
        elif self.fits(job, name, sender):
            self.enter(job, name)
        else:
            for what in ("offered", "loss", "refused"):
                self.count(what, job, name)
            rule = self.nodes[name].get("when_full")
            self.offer(job, one_of(rule["to"]) if isinstance(rule, dict) else None, sender, "loss")

    def enter(self, job, name):
        self.count("offered", job, name)
        job.node, job.entered, job.started, job.serving = name, self.now, None, False
        job.work = draw(self.key(name, job.kind, "service"))
        rate = self.key(name, job.kind, "abandon_rate")
        job.patience = draw(rate) if rate else math.inf
        self.held[name].append(job)

    def leave(self, job, gave_up=False):
        if job.started is None:
            self.count_time("waiting_time", job, job.node, self.now - job.entered, gave_up)
        self.count_time("response_time", job, job.node, self.now - job.entered, gave_up)

    def fill(self):
        """Let blocked jobs in, and then give out the servers."""
        while job := next((x for x in self.blocked if self.fits(x, x.blocked_by, x.node)), None):
            self.blocked.remove(job)
            self.held[job.node].remove(job)
            self.leave(job)
            target, job.blocked_by = job.blocked_by, None
            self.enter(job, target)
        for name, jobs in self.held.items():
            rule = self.nodes[name].get("discipline", "fifo")
            if rule in ("priority", "preemptive"):
                jobs = sorted(jobs, key=lambda job: self.kinds.index(job.kind))
            if rule != "preemptive":
                jobs = sorted(jobs, key=lambda job: not job.serving)
            for place, job in enumerate(jobs):
                job.serving = rule == "sharing" or place < self.servers(name)
                if job.serving and job.started is None:
                    job.started = self.now
                    self.count_time("waiting_time", job, name, self.now - job.entered, False)

    def finish(self, job):
        name, place = job.node, self.held[job.node].index(job)
        self.held[name].remove(job)
        target = self.choose(name, job.kind, self.key(name, job.kind, "to", {}))
        rule = target and not self.fits(job, target, name) and self.nodes[target].get("when_full")
        if rule not in ("block", "repeat"):
            self.leave(job)
            return self.offer(job, target, name)
        self.held[name].insert(place, job)
        if rule == "repeat":
            job.work = draw(self.key(name, job.kind, "service"))
        else:
            job.blocked_by = target
            self.blocked.append(job)
        return None

    def give_up(self, job):
        self.held[job.node].remove(job)
        self.count("abandonment", job, job.node)
        self.leave(job, True)
        self.offer(job, one_of(self.nodes[job.node].get("abandon_to", {})), job.node, "abandonment")

    def arrive(self, name, kind, batch):
        for _ in range(one_of(batch) or 1):
            self.count("offered", job := Job(kind, self.now), None)
            self.offer(job, name)

    def renew(self, name, kind):
        self.gaps[name, kind] = draw(self.key(name, kind, "arrivals"))
        self.arrive(name, kind, self.key(name, kind, "batch", {}))

    def speed(self, name):
        if any(down and x["node"] == name for down, x in zip(self.down, self.outages, strict=True)):
            return 0.0
        shares = self.nodes[name].get("discipline") == "sharing"
        return min(self.servers(name) / max(len(self.held[name]), 1), 1) if shares else 1.0

    def clocks(self, speeds):
        """Each time to come, with what then happens. Services end first where times tie."""
        for job in (job for jobs in self.held.values() for job in jobs):
            if not job.serving:
                yield job.patience, self.give_up, job
            elif speeds[job.node] and not job.blocked_by:
                yield job.work / speeds[job.node] - TIE, self.finish, job
        for stream, gap in self.gaps.items():
            yield gap, self.renew, *stream
        for k, own in enumerate(self.outages):
            time = draw(1 / own["mean_down" if self.down[k] else "mean_up"])
            yield time, self.down.__setitem__, k, not self.down[k]
        for k, (on, own) in enumerate(zip(self.on, self.sources, strict=True)):
            if on:
                yield draw(on * own["rate"]), self.arrive, own["node"], own.get("class"), {}
                yield draw(on * own["turn_off"]), self.on.__setitem__, k, on - 1
            if off := own["count"] - on:
                yield draw(off * own["turn_on"]), self.on.__setitem__, k, on + 1

    def step(self):
        speeds = {name: self.speed(name) for name in self.nodes}
        time, action, *arguments = min(self.clocks(speeds), key=lambda clock: clock[0])
        time += TIE * (action == self.finish)
        self.now += time
        self.sums["span"] += time
        self.sums["tail"] += time * self.full()
        for job in (job for jobs in self.held.values() for job in jobs):
            job.work -= time * job.serving * speeds[job.node]
            job.patience -= time * (not job.serving)
        self.gaps = {stream: gap - time for stream, gap in self.gaps.items()}
        action(*arguments)
        self.fill()

    def jobs_at(self, names):
        return sum(len(self.held[name]) for name in names)

    def full(self):
        buffers = self.job.get("buffers", [])
        full = [self.jobs_at(own["nodes"]) >= own["size"] for own in buffers]
        return bool(full) and (all if self.job.get("full") == "all" else any)(full)

    def overflows(self):
        watched, begun = self.job.get("until_empty", self.nodes), False
        while not self.full():
            if "within" not in self.job and begun and not self.jobs_at(watched):
                return False
            begun = self.jobs_at(watched) > 0
            self.step()
            self.sums["steps"] += 1
            if self.now > self.job.get("within", math.inf):
                return False
        return True

    def ratio(self):
        """The two sums whose ratio is the answer."""
        sums, measure = self.sums, self.job["measure"]
        if measure in ("tail", "loss", "abandonment"):
            return sums[measure], sums["span" if measure == "tail" else "offered"]
        if self.job.get("count_lost"):
            return sums["late"] + sums["refused"], sums["timed"] + sums["refused"]
        return sums["late" if "longer_than" in self.job else "time"], sums["timed"]


def simulate(job, steps, runs=20, seed=0):
    """The answer and its standard error, from so many steps in all. None if few jobs count."""
    random.seed(seed)
    pairs = []
    while job["measure"] == "overflow" and steps > 0:
        pairs.append(((path := Path(job)).overflows(), 1))
        steps -= path.sums["steps"] + 1
    for _ in range(runs * (not pairs)):
        path = Path(job)
        for part in (0.2, 0.8):  # the first is a warm-up
            path.sums.clear()
            for _ in range(int(part * steps / runs)):
                path.step()
        pairs.append(path.ratio())
    above, below = np.array(pairs, float).T
    if below.sum() < 200:
        return None
    answer = above.sum() / below.sum()
    return answer, (above - answer * below).std(ddof=1) * len(pairs) ** 0.5 / below.sum()
