"""The slips that only a job's own text shows."""

from collections.abc import Iterator, Mapping
from typing import Any

from dynis_ray.job.document import Place, canonical_key, field_name

_RATES = ["service", "arrivals", "rate", "abandon_rate", "failure_rate", "repair_rate", "turn_on"]
_RATES += ["turn_off", "service_rates", "arrival_rates"]


def _leaves(content: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    if isinstance(content, Mapping):
        for key, value in content.items():
            yield from _leaves(value, (*place, str(key)))
    elif isinstance(content, list) and content and isinstance(content[0], Mapping):
        for position, value in enumerate(content):
            yield from _leaves(value, (*place, position))
    elif content is not None:
        yield place, content


def notes_on_writing(content: Mapping[str, Any]) -> dict[str, str]:
    """What only the job's own text shows, by field."""
    notes, keys = {}, set()
    for place, value in _leaves(content.get("network"), ("network",)):
        keys.add(key := canonical_key(place[-1]))
        if key == "note" and len(place) > 4:  # of a file of times
            notes[field_name(place[:-1])] = value
        if key in _RATES and "to" not in place[3:] and str(value).strip().endswith("%"):
            hint = " For the mean time that a job will wait, write `patience`." * (
                key == "abandon_rate"
            )
            notes[field_name(place)] = (
                f"{value} is read as a rate, and not as a share of the jobs.{hint}"
            )
    meant = ["loss"] * bool(keys & {"capacity", "capacities"})
    meant += ["abandonment"] * bool(keys & {"abandon_rate", "patience"})
    watches = any(content.get(key) for key in ("measure", "buffers", "within", "until_empty"))
    if meant and not watches:
        notes["measure"] = (
            "it is left out, so the question is overflow: whether n jobs gather before the network "
            f"is next empty. For the share of jobs that leave early, write `measure: {meant[0]}`."
        )
    return notes
