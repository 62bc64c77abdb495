"""Estimates as CSV, Markdown and LaTeX. A job's name stays plain text in each."""

import csv
import io
import re
from collections.abc import Sequence

from dynis_ray.reports.cells import NONE, Cells, grid
from dynis_ray.reports.rows import Estimate
from dynis_ray.reports.shares import in_words

_TEXTS = "name", "where", "why"  # the columns that hold names from a job
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
}


def as_csv(rows: Sequence[Estimate]) -> str:
    """Every column, at full precision."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0].to_dict()), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        # A spreadsheet would run a name that begins like a formula.
        name = re.sub(r"^(?=[=+@-])", "'", row.name)
        texts = {"name": name, "warnings": " ".join(row.warnings), "shares": in_words(row.shares)}
        writer.writerow(row.to_dict() | texts)
    return text.getvalue().rstrip("\n")


def _grid(rows: Sequence[Estimate]) -> list[list[str]]:
    """A table loses the terminal's warnings when it is pasted, so it gets a column for them."""
    only_overflow = all(row.measure == "overflow" for row in rows)

    def cells(row: Estimate) -> Cells:
        heading = {"name": row.name, "measure": NONE if only_overflow else row.measure}
        return heading | row.cells() | {"warning": "yes" if row.warnings else NONE}

    return grid([cells(row) for row in rows])


def as_markdown(rows: Sequence[Estimate]) -> str:
    headings, *body = _grid(rows)
    body = [
        [
            re.sub(r"([\\`*_\[\]<>|~&$])", r"\\\1", cell) if heading in _TEXTS else cell
            for heading, cell in zip(headings, cells, strict=True)
        ]
        for cells in body
    ]
    rule = ["---", *["---:"] * (len(headings) - 1)]
    return "\n".join(f"| {' | '.join(line)} |" for line in (headings, rule, *body))


def as_latex(rows: Sequence[Estimate]) -> str:
    """A tabular that needs no package."""

    def text(cell: str) -> str:
        return "".join(_LATEX.get(character, character) for character in cell)

    def number(cell: str) -> str:
        power = r"(\d[\d.]*)e([+-]\d+)"
        return re.sub(power, lambda m: rf"${m[1]} \times 10^{{{int(m[2])}}}$", text(cell))

    lines = _grid(rows)
    forms = [text if heading in _TEXTS else number for heading in lines[0]]
    head, *body = (
        " & ".join(form(cell) for form, cell in zip(forms, line, strict=True)) + r" \\"
        for line in lines
    )
    begin = rf"\begin{{tabular}}{{l{'r' * head.count('&')}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])
