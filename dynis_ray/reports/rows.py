"""Result rows. A field here is a column in Parquet and a key in JSON."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from itertools import groupby
from typing import Any, Self, TypeVar, get_args, get_origin, is_typeddict

from dynis_ray.reports.cells import (
    NONE,
    Cells,
    as_heading,
    as_html,
    as_text,
    digits_for,
    percent,
    plain,
    scientific,
    short,
)
from dynis_ray.reports.shares import Share, share_cells
from dynis_ray.units import clock_text, readable, time_text

_LAWS = (
    "Note: some time laws are approximated. The law error is how far that may move the answer, "
    "and any interval includes it."
)


def as_double(log10: float) -> float | None:
    """10**log10, or None where a double cannot hold it. −inf gives 0."""
    fits = sys.float_info.min_10_exp <= log10 <= sys.float_info.max_10_exp or log10 == -math.inf
    return 10**log10 if fits else None


@dataclass(frozen=True, repr=False)
class Row:
    name: str
    n: int

    def cells(self) -> Cells:
        raise NotImplementedError

    def point_cells(self) -> Cells:
        """What sets its point apart from the job's others."""
        own, unit = vars(self), vars(self).get("time_unit")
        time, percentile = own.get("longer_than"), own.get("percentile")
        return {
            "n": str(self.n) if own.get("scaled", True) else NONE,
            **{as_heading(name): text or NONE for name, text in own.get("labels", {}).items()},
            "longer than": NONE if time is None else time_text(time, unit),
            "percentile": NONE if percentile is None else f"{percentile:.12g}",
            "from": NONE if own.get("starts_at") is None else clock_text(own["starts_at"], unit),
            "change": own.get("change") or NONE,
        }

    @property
    def point_words(self) -> list[str]:
        marks = {"longer than": " ", "percentile": " ", "from": " ", "change": ": "}
        cells = self.point_cells().items()
        return [f"{key.strip()}{marks.get(key, '=')}{text}" for key, text in cells if text != NONE]

    def messages(self) -> list[str]:
        """What a reader of the row's numbers must be told."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """The row as JSON has it: an infinite variance is "inf", and the logarithm of 0 null."""

        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: plain(own) for key, own in value.items()}
            infinite = {math.inf: "inf", -math.inf: None}
            return infinite.get(value, value) if isinstance(value, float) else value

        return plain(asdict(self))

    @classmethod
    def from_arrow(cls, columns: dict[str, Any]) -> Self:
        """Parquet has no empty mapping, so that is stored as null."""
        mappings = [each.name for each in fields(cls) if get_origin(each.type) is dict]
        columns = columns | {key: columns.get(key) or {} for key in mappings}
        return cls(**columns)

    def to_arrow(self) -> Any:
        return Results([self]).to_arrow()

    def to_pandas(self) -> Any:
        return Results([self]).to_pandas()

    def __repr__(self) -> str:
        return repr(Results([self]))

    def _repr_html_(self) -> str:
        return Results([self])._repr_html_()


@dataclass(frozen=True, repr=False)
class Estimate(Row):
    """One point of a run. docs/results.md describes each field."""

    method: str
    epsilon: float | None
    delta: float | None
    seed: int
    estimate: float | None
    std_error: float | None
    ci_low: float | None
    ci_high: float | None
    confidence: float
    log10_estimate: float | None
    rel_error: float | None
    relative_variance: float | None
    replications: int
    hits: int
    steps: int
    cpu_seconds: float
    stop_reason: str
    warnings: list[str]
    point: str
    tuned: bool
    log10_ci_low: float | None
    log10_ci_high: float
    effective_sample_size: float | None = None
    largest_share: float | None = None
    tail_index: float | None = None
    exact_relative_variance: float | None = None
    mean_time_between_overflows: float | None = None
    log10_mean_time_between_overflows: float | None = None
    cross_check: str | None = None
    measure: str = "overflow"
    places: list[int] | None = None
    shares: list[Share] | None = None
    meets_up_to: int | None = None
    longer_than: float | None = None
    percentile: float | None = None
    scaled: bool = True
    parameters: dict[str, float | str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    law_error: float | None = None
    starts_at: float | None = None
    tuning_seconds: float | None = None
    change: str | None = None
    node: str | None = None
    ratio: float | None = None
    ratio_low: float | None = None
    ratio_high: float | None = None
    log10_base: float | None = None
    rank: int | None = None
    tied_with: list[int] | None = None
    cost: float | None = None

    @property
    def where(self) -> tuple[int, float | None, float | None]:
        """What sets it apart from the job's other rows, but for the method and the parameters."""
        return self.n, self.longer_than, self.percentile

    @property
    def label(self) -> str:
        given = bool(self.epsilon and not self.tuned)
        return ", ".join([*self.point_words, self.method, *[f"epsilon={self.epsilon}"] * given])

    def cells(self) -> Cells:
        digits, wait = digits_for(self.rel_error), self.log10_mean_time_between_overflows
        solved = self.stop_reason == "solved"
        digits = min(digits - 1, 8) if solved else digits
        digits = min(digits, digits_for(self.law_error)) if self.law_error else digits
        write, unit = _writer(self, self.log10_estimate or self.log10_ci_high)
        low, high = (write(end, digits) for end in (self.log10_ci_low, self.log10_ci_high))
        estimate = "no hits" if self.replications else "not run"
        if self.stop_reason == "refused":
            return self.point_cells() | {"method": NONE, "estimate": "no answer"}
        if self.log10_estimate is not None or self.log10_ci_high == -math.inf:
            estimate = write(self.log10_estimate, digits) + unit
        # Where many busy periods overflow, one that does may well do so again and again.
        misleading = wait is None or (self.log10_estimate or 0) > -2
        interval = f"{100 * self.confidence:g}% interval"
        if self.change:
            return self._cells_of_a_change(estimate, write(self.log10_base, digits) + unit)
        return {
            **self.point_cells(),
            "cost": NONE if self.cost is None else f"{self.cost:,.12g}",
            "method": self.method,
            "epsilon": "tuned" if self.tuned else short(self.epsilon, 6),
            "estimate": estimate,
            interval: NONE if solved and not self.law_error else f"[{low}, {high}]{unit}",
            "rel. error": NONE if solved else percent(self.rel_error),
            "rel. error bound": f"{self.rel_error:.1e}" if solved and not self.law_error else NONE,
            "law error": percent(self.law_error),
            "replications": NONE if solved else f"{self.replications:,}",
            "a busy period overflows every": NONE if misleading else _time(wait, self.time_unit),
            "cross-check": self.cross_check or NONE,
            **share_cells(self.shares),
        }

    def _cells_of_a_change(self, estimate: str, before: str) -> Cells:
        solved = self.stop_reason == "solved" and not self.law_error
        high = "inf" if self.ratio_high is None else short(self.ratio_high)
        ends = f"[{short(self.ratio_low)}, {high}]" if self.ratio is not None else NONE
        return self.point_cells() | {
            "rank": str(self.rank or NONE),
            "method": self.method,
            "before": NONE if self.log10_base is None else before,
            "estimate": estimate,
            "ratio": short(self.ratio),
            f"ratio's {100 * self.confidence:g}% interval": NONE if solved else ends,
            "tied with": _spans(self.tied_with or []) or NONE,
        }

    def messages(self) -> list[str]:
        early = {
            "interrupted": "It is unfinished.",
            "max_seconds": "It ran out of time. A stored run goes on if you repeat it.",
        }
        stopped = [early[self.stop_reason]] if self.stop_reason in early else []
        if self.rank == 1 and self.tied_with:
            closer = " A lower rel_error may part them." * bool(self.replications)
            stopped.append(f"It cannot be told from rank {_spans(self.tied_with)}.{closer}")
        if self.warnings and not self.replications:  # its warning already says why nothing was run
            stopped = []
        warned = [f"Warning ({self.label}): {warning}" for warning in self.warnings]
        return warned + [f"Note ({self.label}): {note}" for note in stopped]


@dataclass(frozen=True, repr=False)
class Solution(Row):
    """One point, solved exactly. The method and its variance are filled only when asked for."""

    exact: float | None
    log10_exact: float | None  # None if it has no answer
    states: int
    rel_error_bound: float
    method: str | None = None
    epsilon: float | None = None
    delta: float | None = None
    relative_variance: float | None = None
    measure: str = "overflow"
    shares: list[Share] | None = None
    longer_than: float | None = None
    percentile: float | None = None
    scaled: bool = True
    parameters: dict[str, float | str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    law_error: float | None = None
    warnings: list[str] = field(default_factory=list)

    def messages(self) -> list[str]:
        label = ", ".join([*self.point_words, "exact"])
        return [f"Warning ({label}): {warning}" for warning in self.warnings]

    def cells(self) -> Cells:
        if self.log10_exact is None:
            return self.point_cells() | {"exact": "no answer"}
        digits = min(digits_for(self.rel_error_bound or 1e-16) - 1, 10)
        digits = min(digits, digits_for(self.law_error)) if self.law_error else digits
        write, unit = _writer(self, self.log10_exact)
        return {
            **self.point_cells(),
            "solved" if self.law_error else "exact": write(self.log10_exact, digits) + unit,
            "rel. error bound": NONE if self.law_error else f"{self.rel_error_bound:.1e}",
            "law error": percent(self.law_error),
            "states": f"{self.states:,}",
            "method": self.method or NONE,
            "epsilon": short(self.epsilon, 4),
            "relative variance": short(self.relative_variance, 6).replace("inf", "infinite"),
            **share_cells(self.shares),
        }


def _spans(numbers: list[int]) -> str:
    """As in 2-5, 7."""
    runs = ([x for _, x in own] for _, own in groupby(enumerate(numbers), lambda x: x[1] - x[0]))
    return ", ".join(f"{own[0]}-{own[-1]}" if own[1:] else str(own[0]) for own in runs)


def _time(log10: float | None, unit: str | None) -> str:
    if not unit or log10 is None:
        return scientific(log10, 3)
    shown, gain = readable(log10, unit)
    return f"{plain(log10 + gain, 3)} {shown}"


def _writer(row: Estimate | Solution, log10: float) -> tuple[Callable[[Any, int], str], str]:
    """For values near this one; and what follows them. A time reads better in a unit that suits."""
    is_a_time = row.measure.endswith("_time") and row.longer_than is None
    return time_writer(log10, row.time_unit) if is_a_time else (scientific, "")


def time_writer(log10: float, unit: str | None) -> tuple[Callable[[Any, int], str], str]:
    if not unit:
        return plain, ""
    shown, gain = readable(log10, unit)
    return lambda x, digits: plain(None if x is None else x + gain, digits), f" {shown}"


R = TypeVar("R", bound=Row)


@dataclass(frozen=True, repr=False)
class Results(Sequence[R]):
    """A job's rows. `metadata` has its resolved keys, its seed and the software's versions."""

    rows: list[R]
    metadata: dict[str, Any] = field(default_factory=dict)
    folder: str | None = None  # where they are stored
    notes: list[str] = field(default_factory=list)
    slips: list[str] = field(default_factory=list)  # keys that may not ask what was meant

    def __getitem__(self, index: Any) -> Any:
        return self.rows[index]

    def __iter__(self) -> Iterator[R]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def messages(self) -> list[str]:
        own = dict.fromkeys(message for row in self for message in row.messages())
        return [*self.notes, *own, *[_LAWS] * any(vars(row).get("law_error") for row in self)]

    def to_arrow(self) -> Any:
        """A pyarrow Table, with a column for each field."""
        import pyarrow as pa

        simple = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}

        def kind(hint: Any) -> Any:
            if hint in simple:
                return simple[hint]
            if is_typeddict(hint):
                return pa.struct({key: kind(own) for key, own in hint.__annotations__.items()})
            inner = kind(get_args(hint)[0])  # of list[X] or X | None
            return pa.list_(inner) if get_origin(hint) is list else inner

        def column(name: str, hint: Any) -> Any:
            values = [vars(row)[name] for row in self]
            if get_origin(hint) is dict:
                return pa.array([value or None for value in values])
            return pa.array(values, kind(hint))

        return pa.table({each.name: column(each.name, each.type) for each in fields(self.rows[0])})

    def to_pandas(self) -> Any:
        """A pandas DataFrame. It needs the extra `pandas`."""
        return self.to_arrow().to_pandas()

    def __repr__(self) -> str:
        return "\n".join([as_text([row.cells() for row in self]), *self.slips, *self.messages()])

    def _repr_html_(self) -> str:
        return as_html([row.cells() for row in self], self.slips + self.messages())
