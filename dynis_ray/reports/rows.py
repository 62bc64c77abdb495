"""Result rows. A field here is a column in Parquet and a key in JSON."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, TypeVar, get_args, get_origin, is_typeddict

from dynis_ray.reports.cells import (
    NONE,
    Cells,
    as_html,
    as_text,
    digits_for,
    percent,
    plain,
    scientific,
    short,
)
from dynis_ray.reports.shares import Share, share_cells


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

    def messages(self) -> list[str]:
        """What a reader of the row's numbers must be told."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """The row as JSON has it: an infinite variance is "inf", and the logarithm of 0 null."""
        infinite = {math.inf: "inf", -math.inf: None}
        return {
            k: infinite.get(x, x) if isinstance(x, float) else x for k, x in asdict(self).items()
        }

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

    @property
    def where(self) -> tuple[int, float | None, float | None]:
        """What sets it apart from the job's other rows, but for the method."""
        return self.n, self.longer_than, self.percentile

    @property
    def label(self) -> str:
        given = self.epsilon and not self.tuned
        delay = [f", {key} {text}" for key, text in _delay_cells(self).items() if text != NONE]
        return f"n={self.n}{''.join(delay)}, {self.method}" + (
            f", epsilon={self.epsilon:g}" if given else ""
        )

    def cells(self) -> Cells:
        digits, wait = digits_for(self.rel_error), self.log10_mean_time_between_overflows
        solved = self.stop_reason == "solved"
        digits = min(digits - 1, 8) if solved else digits
        low, high = (_writer(self)(end, digits) for end in (self.log10_ci_low, self.log10_ci_high))
        estimate = "no hits" if self.replications else "not run"
        if self.log10_estimate is not None or self.log10_ci_high == -math.inf:
            estimate = _writer(self)(self.log10_estimate, digits)
        # Where many busy periods overflow, one that does may well do so again and again.
        misleading = wait is None or (self.log10_estimate or 0) > -2
        sampled = {
            f"{100 * self.confidence:g}% interval": f"[{low}, {high}]",
            "rel. error": percent(self.rel_error),
            "replications": f"{self.replications:,}",
        }
        return {
            "n": str(self.n),
            **_delay_cells(self),
            "method": self.method,
            "epsilon": "tuned" if self.tuned else short(self.epsilon, 6),
            "estimate": estimate,
            **({"rel. error bound": f"{self.rel_error:.1e}"} if solved else sampled),
            "a busy period overflows every": NONE if misleading else scientific(wait, 3),
            "cross-check": self.cross_check or NONE,
            **share_cells(self.shares),
        }

    def messages(self) -> list[str]:
        early = {"interrupted": "It is unfinished.", "max_seconds": "It ran out of time."}
        stopped = [early[self.stop_reason]] if self.stop_reason in early else []
        if self.warnings and not self.replications:  # its warning already says why nothing was run
            stopped = []
        warned = [f"Warning ({self.label}): {warning}" for warning in self.warnings]
        return warned + [f"Note ({self.label}): {note}" for note in stopped]


@dataclass(frozen=True, repr=False)
class Solution(Row):
    """One point, solved exactly. The method and its variance are filled only when asked for."""

    exact: float | None
    log10_exact: float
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

    def cells(self) -> Cells:
        digits = min(digits_for(self.rel_error_bound or 1e-16) - 1, 10)
        return {
            "n": str(self.n),
            **_delay_cells(self),
            "exact": _writer(self)(self.log10_exact, digits),
            "rel. error bound": f"{self.rel_error_bound:.1e}",
            "states": f"{self.states:,}",
            "method": self.method or NONE,
            "epsilon": short(self.epsilon, 4),
            "relative variance": short(self.relative_variance, 6).replace("inf", "infinite"),
            **share_cells(self.shares),
        }


def _delay_cells(row: Estimate | Solution) -> Cells:
    numbers = {"longer than": row.longer_than, "percentile": row.percentile}
    return {heading: NONE if x is None else f"{x:.12g}" for heading, x in numbers.items()}


def _writer(row: Estimate | Solution) -> Callable[[float | None, int], str]:
    """A time reads better with no power of ten."""
    is_a_time = row.measure.endswith("_time") and row.longer_than is None
    return plain if is_a_time else scientific


R = TypeVar("R", bound=Row)


@dataclass(frozen=True, repr=False)
class Results(Sequence[R]):
    """A job's rows. `metadata` has its resolved keys, its seed and the software's versions."""

    rows: list[R]
    metadata: dict[str, Any] = field(default_factory=dict)
    folder: str | None = None  # where they are stored
    notes: list[str] = field(default_factory=list)

    def __getitem__(self, index: Any) -> Any:
        return self.rows[index]

    def __iter__(self) -> Iterator[R]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def messages(self) -> list[str]:
        return [*self.notes, *(message for row in self for message in row.messages())]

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

        schema = [(column.name, kind(column.type)) for column in fields(self.rows[0])]
        return pa.Table.from_pylist([vars(row) for row in self], pa.schema(schema))

    def to_pandas(self) -> Any:
        """A pandas DataFrame. It needs the extra `pandas`."""
        return self.to_arrow().to_pandas()

    def __repr__(self) -> str:
        return "\n".join([as_text([row.cells() for row in self]), *self.messages()])

    def _repr_html_(self) -> str:
        return as_html([row.cells() for row in self], self.messages())
