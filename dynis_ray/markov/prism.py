"""The Markov view in the language of PRISM, which Storm reads too.

A counter is a variable, a gauge is a formula, and an event is a command. A user's names appear only
in comments, and as letters and digits within the variables' names.
"""

import math
import re
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dynis_ray.markov.events import ONE, Products, Sum, plus
from dynis_ray.markov.view import events_of
from dynis_ray.model.problem import Problem

_LARGE = 2**24  # stands for any larger multiple; PRISM's integers have 32 bits
_FAST = 1e4  # a random start is drawn in this share of a time limit, which is longer by as much
_NEXT_TO_NONE = 1e-9  # of the fastest offers
_BY_OFFERS = (
    "The answer is a ratio of two long-run rates, which Storm cannot take. So while by_offers is "
    "true, the clock counts the jobs that are offered. Set it to false for the true time."
)


class Model:
    def __init__(self, problem: Problem, cut: Any, jobs: int | None) -> None:
        """The queues in the solver's `cut` end there, or else at so many `jobs` each."""
        self._problem, self._events, self._cut, self._jobs = problem, events_of(problem), cut, jobs
        self._names = {ONE: "1"}
        for at, (kind, node, item, _) in self._events.counters.items():
            title = "" if node is None else problem.network.nodes[node].title
            words = [kind, *re.findall("[A-Za-z0-9]+", title[:30]), *[str(item)] * bool(item)]
            name = "_".join(words)
            self._names[at] = (
                f"{name}_v{at}" if name in self._names.values() or not words[1:] else name
            )
        first = len(self._names)
        self._names |= {at: f"g{at - first + 1}" for at in range(first, self._events.size)}
        self._draws = () if problem.question.long_run else self._events.draws
        self._is_ratio = problem.question.long_run and any(map(np.any, self._events.offered[1:]))

    def texts(self, words: str) -> tuple[str, str]:
        """The model and its question."""
        question = self._problem.question
        asked = 'R{"answer"}=? [ S ]' if question.long_run else 'P=? [ F "full" ]'
        if question.within:
            limit = question.within * (1 + len(self._draws) / _FAST)
            asked = f'P=? [ F<={_number(limit)} "full" ]'
        head = _comment(words)
        return "\n".join([head, "ctmc", "", *self._lines(), ""]), f"{head}\n{asked}\n"

    def _lines(self) -> Iterator[str]:
        events, dynamics, name = self._events, self._events.dynamics, self._names.__getitem__
        for gauge, at in enumerate(range(1 + dynamics.counters, events.size)):
            yield f"formula {name(at)} = {self._gauge(gauge)};"
        earned = " + ".join(_products(part.reward, name) for part in events.parts)
        offered = _products(events.offered, name)
        if self._is_ratio:
            offered += f" + {_number(_NEXT_TO_NONE * events.offered.constant.min())}"
            yield from (_comment(_BY_OFFERS), "const bool by_offers = true;")
            yield f"formula pace = by_offers ? 1 / ({offered}) : 1;"
        if not self._problem.question.long_run:
            drawn = f" & drawn = {len(self._draws)}" * bool(self._draws)
            yield f"formula full = {name(dynamics.hit)} > 0{drawn};"
            ended = f" & !(begun & {name(dynamics.alive)} = 0)" * bool(dynamics.alive)
            yield f"formula going = !full{drawn}{ended};"
        yield from ("", "module network", *self._variables(), "", *self._first_steps())
        yield from (*map(self._command, range(len(events.labels))), "endmodule", "")
        if self._problem.question.long_run:
            yield f'rewards "answer"\n  true : ({earned}) / ({offered});\nendrewards'
        else:
            yield 'label "full" = full;'

    def _gauge(self, gauge: int) -> str:
        dynamics = self._events.dynamics
        text = self._sum(dynamics.gauges.row(gauge))
        for end, which in ((dynamics.low[gauge], "max"), (dynamics.high[gauge], "min")):
            text = f"{which}({text}, {_number(end)})" if math.isfinite(end) else text
        if times := dynamics.times[gauge]:
            text = f"({text}) * {self._names[times]}"
        over = dynamics.over[gauge]
        return f"({text}) / max({self._names[over]}, 1)" if over else text

    def _sum(self, terms: Sum) -> str:
        text = ""
        for at, amount in sorted(terms.items(), key=lambda term: (term[1] < 0, term[0] == ONE)):
            factors = [str(min(abs(amount), _LARGE))] * bool(abs(amount) != 1 or at == ONE)
            factors += [self._names[at]] * bool(at != ONE)
            text += (" - " if amount < 0 else " + ") + " * ".join(factors)
        return text.removeprefix(" + ").strip() or "0"

    def _variables(self) -> Iterator[str]:
        events, cut = self._events, self._cut
        ends = dict(zip(cut.counter.tolist(), (cut.base + cut.length).tolist(), strict=True))
        for at, counter in events.counters.items():
            most = (self._jobs or ends[at]) if at in ends else min(counter.most, _LARGE)
            node = "" if counter.node is None else self._problem.network.nodes[counter.node].title
            line = f"  {self._names[at]} : [0..{int(most)}] init {events.start[at]};"
            yield f"{line} // {_plain(node)}" if node else line
        if self._draws:
            yield f"  drawn : [0..{len(self._draws)}] init 0; // the random parts of the start"
        if events.dynamics.alive:
            yield "  begun : bool init false;"

    def _first_steps(self) -> Iterator[str]:
        pace = _FAST / (self._problem.question.within or _FAST)
        for number, draw in enumerate(self._draws):
            for chance, counters, amounts in zip(*draw, strict=True):
                added = {at: {at: 1, ONE: x} for at, x in zip(counters, amounts, strict=True) if x}
                updates = self._updates(added, f"(drawn' = {number + 1})")
                if chance:
                    yield f"  [] drawn = {number} -> {_number(pace * chance)} : {updates};"

    def _updates(self, after: dict[int, Sum], *more: str) -> str:
        return " & ".join(
            [*(f"({self._names[at]}' = {self._sum(x)})" for at, x in after.items()), *more]
        )

    def _command(self, event: int) -> str:
        dynamics, name = self._events.dynamics, self._names.__getitem__
        after = {at: {at: 1, ONE: x} for at, x in dynamics.changes.row(event).items()}
        for at, gauge, amount in dynamics.copies.row(event):
            after[at] = plus(after.get(at, {at: 1}), {gauge: amount})
        term = Products(*(column[event : event + 1] for column in dynamics.rates))
        guards = ["going"] * (not self._problem.question.long_run)
        guards += [
            f"{name(at)} > 0" for at in dict.fromkeys((*term.left, *term.right)) if at != ONE
        ]
        rate = _products(term, name) + " * pace" * self._is_ratio
        more = [f"(begun' = {name(dynamics.alive)} > 0)"] * bool(dynamics.alive)
        guard = " & ".join([*guards, *self._within_the_cut(after)]) or "true"
        return f"  [] {guard} -> {rate} : {self._updates(after, *more)};"

    def _within_the_cut(self, after: dict[int, Sum]) -> Iterator[str]:
        """An event that would pass it does not happen."""
        cut = self._cut
        values = {at: after.get(at, {at: 1}) for at in cut.counter.tolist()}
        rising = [x for x in values.values() if x.get(ONE, 0) > 0 or len(x.keys() - {ONE}) > 1]
        if self._jobs:
            yield from (f"{self._sum(own)} <= {self._jobs}" for own in rising)
        elif rising:
            ends = zip(values.values(), cut.base, cut.length, strict=True)
            depths = (f"max({self._sum(x)} - {_number(a)}, 0) / {_number(b)}" for x, a, b in ends)
            yield f"{' + '.join(depths)} <= 1"


def _products(terms: Products, name: Callable[[int], str]) -> str:
    each = zip(*terms, strict=True)
    found = ([_number(x), *(name(at) for at in own if at != ONE)] for x, *own in each)
    return " + ".join(map(" * ".join, found)) or "0"


def _number(value: float) -> str:
    return str(int(value)) if value == int(value) and abs(value) < _LARGE else repr(float(value))


def _plain(text: str) -> str:
    """On one line, and in ASCII."""
    return " ".join(text.split()).encode("ascii", "backslashreplace").decode()


def _comment(text: str) -> str:
    return textwrap.fill(_plain(text), 100, initial_indent="// ", subsequent_indent="// ")
