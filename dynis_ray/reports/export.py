"""Rows as CSV, and as tables for a paper. Names and labels from a job stay plain text in each."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from dynis_ray.reports.rows import Row
from dynis_ray.reports.shares import in_words
from dynis_ray.reports.tables import Table, table_of

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
)
_GREEK += "upsilon phi chi psi omega"
_SIGNS = "mu Delta Lambda Sigma Omega leq geq approx to infty"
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
    # pdflatex takes these only in mathematics.
    **{
        unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('mbd', 'md')}"): f"$\\{name}$"
        for name in _GREEK.split()
    },
    **{letter: f"$\\{name}$" for letter, name in zip("µΔΛΣΩ≤≥≈→∞", _SIGNS.split(), strict=True)},
    "−": "$-$",
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
}


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a text that begins like a formula."""
    return re.sub(r"^(?=\s*[=+@-])", "'", value) if isinstance(value, str) else value


def as_csv(rows: Sequence[Row], runs: Sequence[str] = ()) -> str:
    """Every column at full precision, and then one for each parameter."""
    lines = []
    for number, row in enumerate(rows):
        own = row.to_dict()
        parameters, _ = own.pop("parameters"), own.pop("labels")
        own |= {"warnings": " ".join(own["warnings"]), "shares": in_words(own["shares"])}
        own |= {f"parameters.{name}": value for name, value in parameters.items()}
        own |= {"run": runs[number]} if runs else {}
        lines.append({key: _as_text(value) for key, value in own.items()})
    text, keys = io.StringIO(), {key: None for line in lines for key in line}
    writer = csv.DictWriter(text, list(keys), lineterminator="\n")
    writer.writeheader()
    writer.writerows(lines)
    return text.getvalue().rstrip("\n")


def table_as_csv(table: Table) -> str:
    text = io.StringIO()
    lines = [[*map(_as_text, table.headings)], *table.written(_as_text, str)]
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue().rstrip("\n")


def as_markdown(rows: Sequence[Row] | Table) -> str:
    def text(cell: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|~&$])", r"\\\1", cell)

    table = rows if isinstance(rows, Table) else table_of(rows)
    rule = ["---" if is_text else "---:" for is_text in table.texts]
    lines = [*map(text, table.headings)], rule, *table.written(text, str)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def as_latex(rows: Sequence[Row] | Table) -> str:
    """A tabular that needs no package."""

    def text(cell: str) -> str:
        return "".join(_LATEX.get(character, character) for character in cell)

    def number(cell: str) -> str:
        power = r"(\d[\d.]*)e([+-]\d+)"
        if (ends := re.fullmatch(rf"\[{power}, {power}\]", cell)) and ends[2] == ends[4]:
            return rf"$[{ends[1]}, {ends[3]}] \times 10^{{{int(ends[2])}}}$"
        return re.sub(power, lambda m: rf"${m[1]} \times 10^{{{int(m[2])}}}$", text(cell))

    table = rows if isinstance(rows, Table) else table_of(rows)
    groups = [(group, len([*own])) for group, own in groupby(x for x, _ in table.columns)]
    above = [rf"\multicolumn{{{width}}}{{c}}{{{text(group)}}}" for group, width in groups]
    names = ["$n$" if heading == "n" else text(heading) for _, heading in table.columns]
    heads = [above, names] if any(group for group, _ in groups) else [names]
    head, body = (
        [" & ".join(line) + r" \\" for line in own] for own in (heads, table.written(text, number))
    )
    begin = rf"\begin{{tabular}}{{{''.join('l' if x else 'r' for x in table.texts)}}}"
    return "\n".join([begin, r"\hline", *head, r"\hline", *body, r"\hline", r"\end{tabular}"])
