"""Choosing a table's columns, and laying its points out against methods or runs."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from dynis_ray.errors import JobError
from dynis_ray.reports.cells import NONE, Cells, short
from dynis_ray.reports.rows import Row

# What can be asked for, and a pattern for the headings that each stands for.
COLUMNS = {
    "name": "name",
    "run": "run",
    "measure": "measure",
    "cost": "cost",
    "method": "method",
    "epsilon": "epsilon",
    "estimate": "estimate|exact|solved",
    "ratio": "rank|before|ratio|tied with",
    "interval": ".* interval",
    "rel_error": r"rel\. error.*",
    "law_error": "law error",
    "replications": "replications",
    "states": "states",
    "cpu_seconds": "sampling CPU s",
    "tuning_seconds": "tuning CPU s",
    "relative_variance": "relative variance",
    "cross_check": "cross-check",
    "where": "where",
    "why": "why",
    "warning": "warning",
}
_SHORT_FOR = {
    "cpu": "cpu_seconds",
    "tuning": "tuning_seconds",
    "variance": "relative_variance",
    "exact": "estimate",
}
_POINT = "n", "parameters", "longer_than", "percentile"  # these are always shown
_USUAL = [
    key for key in COLUMNS if key not in ("cpu_seconds", "tuning_seconds", "relative_variance")
]
_ALWAYS = "law_error", "warning"  # a table loses the terminal's notes when it is pasted
_TEXTS = " .*|name|run|measure|method|change|where|why"  # a user's own heading begins with a space

Line = dict[tuple[str, str], str]  # by the method or run that a column is of, and its heading


class Table(NamedTuple):
    columns: list[tuple[str, str]]  # the method or run that each is of, if any, and its heading
    texts: list[bool]  # whether each column holds words, and not numbers
    lines: list[list[str]]
    unfilled: Sequence[str] = ()  # the columns that were asked for, and that no row has

    @property
    def headings(self) -> list[str]:
        return [f"{group}: " * bool(group) + heading for group, heading in self.columns]

    def written(self, text: Callable[[str], str], number: Callable[[str], str]) -> list[list[str]]:
        forms = [text if is_text else number for is_text in self.texts]
        return [[form(x) for form, x in zip(forms, line, strict=True)] for line in self.lines]


def table_of(
    rows: Sequence[Row],
    columns: Sequence[str] = (),
    across: str | None = None,
    runs: Sequence[str] = (),
) -> Table:
    """Each method, run or value of the parameter `across` gets columns. `runs` labels each row."""
    asked = [_column(name) for name in columns]
    if "cpu_seconds" in asked and "tuning_seconds" not in asked:  # the one alone would be unfair
        asked.insert(asked.index("cpu_seconds"), "tuning_seconds")
    every = [_cells(row, runs[k] if runs else NONE) for k, row in enumerate(rows)]
    points = [row.point_cells() for row in rows]
    if across and rows:
        across = heading_across(across, {key for x in points for key in x if x[key] != NONE})
    for cells, point in zip(every, points, strict=True) if across else ():
        if across in point:
            cells[across] = f"{across.strip()} = {point.pop(across)}"
    usual = ["estimate", "interval"] if across else _USUAL
    if all(cells["measure"] == "overflow" for cells in every):
        usual = [key for key in usual if key != "measure"]
    keys = [key for key in asked if key in COLUMNS] or usual
    apart = [key for key in ("name", "measure", "method", "epsilon") if _varies(every, key)]
    apart = [key for key in apart if key != across]
    if _collide(rows, every, [*apart, across or "name"]):
        apart.append("run")
    if across == "run":  # runs that are set side by side may well differ in these
        apart = apart * _collide(rows, every, ["run"])

    lines: dict[object, Line] = {}
    for number, (own_point, cells) in enumerate(zip(points, every, strict=True)):
        shown = apart if across else [key for key in apart if key not in keys]
        point = {key: cells.get(key, NONE) for key in shown} | own_point
        line = lines.setdefault(tuple(point.items()) if across else number, {})
        line |= {("", heading): cell for heading, cell in point.items()}
        for key in (*keys, *_ALWAYS):
            own = {h: x for h, x in cells.items() if re.fullmatch(COLUMNS[key], h)}
            line |= {(cells.get(across or "", ""), heading): x for heading, x in own.items()}
    filled = {heading for cells in every for heading, cell in cells.items() if cell != NONE}
    unfilled = [
        key
        for key in map(_column, columns)
        if key in COLUMNS and not any(re.fullmatch(COLUMNS[key], x) for x in filled)
    ]
    return _laid_out(list(lines.values()), points)._replace(unfilled=unfilled)


def heading_across(written: str, headings: Iterable[str]) -> str:
    """`headings` are those that set the points apart."""
    known = {"methods": "method", "runs": "run"} | {_key(x): x for x in sorted(headings)}
    if found := (known | {"method": "method", "run": "run"}).get(_key(written)):
        return found
    names = "".join(f", {heading.strip()}" for heading in sorted(headings))[:200]
    raise JobError("--across", f"it must be one of method, run{names}")


def _key(name: str) -> str:
    return re.sub(r"[\s.-]+", "_", name.strip().lower())


def _column(name: str) -> str:
    if (key := _SHORT_FOR.get(_key(name), _key(name))) not in (*COLUMNS, *_POINT):
        raise JobError("--columns", f"{name[:40]!r} is not one of {', '.join(COLUMNS)}")
    return key


def _cells(row: Row, run: str) -> Cells:
    own = vars(row)
    sampled = own.get("replications")
    further = {
        "name": row.name,
        "run": run,
        "measure": own["measure"],
        "sampling CPU s": short(own["cpu_seconds"] if sampled else None),
        "tuning CPU s": short(own.get("tuning_seconds")),
        "relative variance": short(own["relative_variance"]),
        "warning": "yes" if own["warnings"] else NONE,
    }
    return further | row.cells()


def _varies(every: list[Cells], heading: str) -> bool:
    return len({cells.get(heading, NONE) for cells in every} - {NONE, "tuned"}) > 1


def _collide(rows: Sequence[Row], every: list[Cells], headings: list[str]) -> bool:
    """Whether two rows have the same point, and the same in these columns."""
    pairs = zip(rows, every, strict=True)
    return len({(*x.point_words, *map(cells.get, headings)) for x, cells in pairs}) < len(rows)


def _laid_out(lines: list[Line], points: list[Cells]) -> Table:
    """Empty columns are left out."""
    every = dict.fromkeys(column for line in lines for column in line)
    groups = list(dict.fromkeys(group for group, _ in every))
    first = ["run", "name", "measure", *(heading for point in points for heading in point)]

    def is_shown(column: tuple[str, str]) -> bool:
        return any(line.get(column, NONE) != NONE for line in lines)

    def holds_words(column: tuple[str, str]) -> bool:
        numbers = (re.fullmatch(r"\d+(\.\d+)?", line.get(column, "0")) for line in lines)
        return bool(re.fullmatch(_TEXTS, column[1])) and not all(numbers)

    def place(column: tuple[str, str]) -> tuple[int, int]:
        return groups.index(column[0]), first.index(column[1]) if column[1] in first else len(first)

    shown = sorted(filter(is_shown, every), key=place)
    return Table(
        [(group, heading.strip()) for group, heading in shown],
        [*map(holds_words, shown)],
        [[line.get(column, NONE) for column in shown] for line in lines],
    )


def run_labels(folders: Sequence[str]) -> list[str]:
    """As little of the end of each folder's path as tells them apart."""
    paths = [[part for part in re.split(r"[/\\]", folder) if part] for folder in folders]
    for depth in range(1, max(map(len, paths)) + 1):
        if len(set(labels := ["/".join(path[-depth:]) for path in paths])) == len(paths):
            return labels
    return [f"{folder} ({number})" for number, folder in enumerate(folders, 1)]
