"""What the Markov view reads of a problem, and its events."""

from dataclasses import replace

from dynis_ray.errors import JobError
from dynis_ray.markov.events import Events
from dynis_ray.markov.mixing import why_not_counted
from dynis_ray.markov.translation import translate
from dynis_ray.model.fields import FORMAT_3, unread
from dynis_ray.model.problem import Problem
from dynis_ray.model.stability import paced


class Augmented(Problem):
    """A problem whose chain has further counters, which change none of the network's rates."""

    base: Problem  # the one without those
    events: Events


def why_not_markov(problem: Problem) -> str | None:
    if "why not markov" not in problem.views:
        problem.views["why not markov"] = _why_not(problem)
    return problem.views["why not markov"]


def _why_not(problem: Problem) -> str | None:
    why = unread(problem.network, problem.question, FORMAT_3)
    why = why or why_not_counted(problem.network, problem.question)
    if not why and not problem.question.within and paced(problem.network).any():
        why = "only its fixed times keep this network stable"
    return why and f"a Markov chain is needed, and {why}"


def events_of(problem: Problem) -> Events:
    """Of laws that are not phase-type, only the rungs of a `ladder` have any."""
    if isinstance(problem, Augmented):
        return problem.events
    if "events" not in problem.views:
        if why := why_not_markov(problem):
            raise JobError("method", why)
        assert not problem.approximate
        question = problem.question._replace(buffers=tuple(problem.buffers))
        events = translate(problem.network, question, problem.relevant, problem.fates)
        own = events.parts if problem.share is None else events.parts[: problem.share + 1][-1:]
        problem.views["events"] = replace(events, parts=own)
    return problem.views["events"]
