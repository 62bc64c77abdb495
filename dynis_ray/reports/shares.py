"""Where the event happens, and why."""

from collections.abc import Sequence
from typing import TypedDict

from dynis_ray.reports.cells import NONE, Cells

_LEAST_SHOWN, _MOST_SHOWN = 0.05, 2  # in a table; the row itself has every share


class Share(TypedDict):
    place: str
    cause: str | None  # None where no seldom event or jam came first, or none was looked for
    share: float


def in_words(shares: Sequence[Share] | None) -> str:
    """Every share, for one cell of a CSV file."""
    return "; ".join(
        f"{each['share']:.4g} at {each['place']}"
        + (f" after {each['cause']}" if each["cause"] else "")
        for each in shares or ()
    )


def share_cells(shares: Sequence[Share] | None) -> Cells:
    places, causes = dict[str, float](), dict[str, float]()
    for each in shares or ():
        places[each["place"]] = places.get(each["place"], 0) + each["share"]
        if cause := each["cause"]:
            causes[cause] = causes.get(cause, 0) + each["share"]
    where = _leading(places, "at") if len(places) > 1 else NONE
    return {"where": where, "why": _leading(causes, "after")}


def _leading(shares: dict[str, float], word: str) -> str:
    ranked = sorted(shares.items(), key=lambda item: -round(item[1], 6))[:_MOST_SHOWN]
    if word == "at":  # many equal places may all be small
        ranked = ranked[:1] + [item for item in ranked[1:] if item[1] >= _LEAST_SHOWN]
    else:
        ranked = [item for item in ranked if item[1] >= _LEAST_SHOWN]
    return ", ".join(f"{share:.0%} {word} {name}" for name, share in ranked) or NONE
