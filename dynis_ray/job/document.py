"""From a job file's bytes to lists, dicts and text, with the line that each came from.

The document is built from the parser's events. No YAML tag is ever acted on, so a job file cannot
run code, and scalars stay text until the field that they belong to says what they are.
"""

import json
import math
import re
from collections.abc import Iterator, Set
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

from charset_normalizer import from_bytes
from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from dynis_ray import limits
from dynis_ray.errors import JobError, without_secret

Place = tuple[str | int, ...]  # keys and list positions, from the top of the document

_COUNTS = {"n", "nodes", "servers", "queues", "sources_on", "servers_down"}  # never decimals
_COUNTS |= {"capacities", "until_empty"}
_BLANK = frozenset({"", "~", "null", "Null", "NULL"})
_NODES = "network", "nodes"
_REFERENCES = {"to", "at", "node", "nodes", "until_empty", "servers_down"}  # keys that take nodes
_REFERENCES |= {"abandon_to", "shortest", "round_robin"}
# Any bytes are valid in latin_1, so some encoding always fits.
_ENCODINGS = ["utf_8", "cp1252", "latin_1", "utf_16", "utf_32", "utf_16_le", "utf_16_be"]


def field_name(place: Place) -> str:
    """A place as users read it, such as buffers[2].size. Positions count from 1."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part[:60]}" for part in place)
    return "".join(parts).removeprefix(".") or "job file"


def canonical_key(key: object) -> str:
    word = re.sub(r"[\s-]+", "_", str(key).strip().lower())
    return "class" if word in ("class_", "job_class") else word  # as Python has to spell it


@dataclass
class Document:
    content: Any
    lines: dict[Place, int]

    def line_of(self, field: str) -> int | None:
        """The line of a field, or of the nearest thing that holds it."""
        holders = [
            (len(place), line)
            for place, line in self.lines.items()
            if place and re.match(r"$|[.\[]", field.removeprefix(field_name(place)))
        ]
        return max(holders)[1] if holders else None


@contextmanager
def opened(path: Path, field: str) -> Iterator[BinaryIO]:
    try:
        file = path.open("rb")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise JobError(field, f"cannot read {without_secret(str(path))}: {reason}") from None
    with file:
        yield file


def read_document(path: Path) -> Document:
    with opened(path, "job file") as file:
        if len(data := file.read(limits.FILE_BYTES + 1)) > limits.FILE_BYTES:
            reason = f"it is over the size limit of {limits.FILE_BYTES >> 20} MiB"
            raise JobError("job file", reason)
    return parse_document(str(decode(data)))


def decode(data: bytes) -> Any:
    """Its `str` is the text, and it has the `encoding`. No text is too odd to be one."""
    return from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )[0]


def parse_document(text: str) -> Document:
    text = text.removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub("[\u00a0\u2007\u202f]", " ", re.sub("[\ufeff\u200b]", "", text))
    text = re.sub(r"(?m)^```\w* *$", "", text)  # the fences of a job copied from Markdown
    is_json = False
    with suppress(ValueError, RecursionError):
        json.loads(text)
        text, is_json = text.replace("\t", " "), True  # JSON may be indented with tabs
    lines = [line.rstrip() for line in text.split("\n")]
    for number, line in enumerate(lines, start=1):
        if re.match(r" *\t\s*[^\s#]", line):
            key = re.match(r"[\s-]*(\w+):", line)
            reason = "it is indented with a tab, which YAML forbids. Use spaces"
            raise JobError(key[1] if key else "job file", reason, number)
    try:
        text = "\n".join(lines).replace("\t", " ")
        document = _Builder(text).build()
        names = {place[2] for place in document.lines if place[:2] == _NODES and place[2:]}
        # Unquoted, such a word means nothing, unless it is the name of a node.
        return document if is_json or not names & _BLANK else _Builder(text, _BLANK - names).build()
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        if isinstance(error, JobError):
            raise
        mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        line_number = mark.line + 1 if mark else None
        raise JobError(
            "job file", f"it is not valid YAML or JSON: {problem}", line_number
        ) from None


class _Builder:
    def __init__(self, text: str, blank_references: Set[str] = _BLANK) -> None:
        self.blank_references = blank_references
        # The parser looks far ahead in a run of brackets, which is slow, so count those first.
        if re.search(rf"(?m)^[^#\n'\"]*?(?:[\[{{]\s*){{{limits.NESTING + 1}}}", text):
            raise JobError("job file", f"it is nested past the limit of {limits.NESTING} levels")
        self.events = YAML(typ="safe", pure=True).parse(text)
        self.lines: dict[Place, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = self.aliases = 0

    def build(self) -> Document:
        contents = [
            self.value(next(self.events), ())
            for event in self.events
            if isinstance(event, events.DocumentStartEvent)
        ]
        contents = [content for content in contents if content is not None]
        if len(contents) != 1:
            reason = "it holds several documents; write one job" if contents else "it is empty"
            raise JobError("job file", reason)
        return Document(contents[0], self.lines)

    def value(self, event: Any, place: Place) -> Any:
        line, before = event.start_mark.line + 1, self.values
        self.lines.setdefault(place, line)
        content: Any
        if len(place) > limits.NESTING:
            raise self.error(place[:1], f"nested past the limit of {limits.NESTING} levels", line)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(place, f"the alias *{event.anchor} has no anchor before it", line)
            content, size = self.anchors[event.anchor]
            self.values, self.aliases = self.values + size, self.aliases + 1
        elif event.ctag is not None:
            raise self.error(place, "YAML tags (!) are not allowed in a job", line)
        elif isinstance(event, events.ScalarEvent):
            blank = not event.style and event.value in (
                self.blank_references if _is_reference(place) else _BLANK
            )
            content, self.values = None if blank else event.value, self.values + 1
        else:
            read = self.sequence if isinstance(event, events.SequenceStartEvent) else self.mapping
            content, self.values = read(place), self.values + 1
        if self.values > limits.VALUES or self.aliases > limits.ALIASES:
            reason = f"the limits are {limits.ALIASES:,} aliases and {limits.VALUES:,} values"
            raise self.error(place[:2], reason, line)
        if event.anchor:
            self.anchors[event.anchor] = content, self.values - before
        return content

    def sequence(self, place: Place) -> list:
        items: list = []
        read = []
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            items.append(self.value(event, (*place, len(items))))
            read.append(event)
        if not _COUNTS.intersection(place[-1:]) and (pair := _decimal_comma(read)):
            advice = _comma_advice(*pair, "put a space after the comma for two")
            raise self.error(place, advice, self.lines[place])
        return items

    def mapping(self, place: Place) -> dict:
        items: dict[str, Any] = {}
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, events.ScalarEvent):
                raise self.error(place, "a key must be a plain word", line)
            key = event.value.strip() if _holds_names(place) else canonical_key(event.value)
            if key in items:
                first = self.lines[*place, key]
                raise self.error((*place, key), f"duplicate key, first given on line {first}", line)
            self.lines[*place, key] = line
            value = self.value(next(self.events), (*place, key))
            stray = key.isdigit() and value is None and items
            if stray and str(whole := [*items.values()][-1]).isdigit():
                advice = _comma_advice(whole, key, f"[{whole}, {key}] for a list")
                raise self.error((*place, [*items][-1]), advice, line)
            items[key] = value
        return items

    @staticmethod
    def error(place: Place, reason: str, line: int) -> JobError:
        return JobError(field_name(place), reason, line)


def _is_reference(place: Place) -> bool:
    keys = [part for part in place if isinstance(part, str)]
    return place[:-1] != _NODES and bool(_REFERENCES.intersection(keys[-1:]))


def _holds_names(place: Place) -> bool:
    """Whether a mapping's keys are names, which are kept as they are written."""
    inside = place[:2] == _NODES and place[3:][-1:] in (("to",), ("abandon_to",), ("classes",))
    inside |= place[:2] == _NODES and place[4:][-1:] == ("where",)
    return inside or place in (_NODES, ("start", "queues")) or place[:1] == ("parameters",)


def _decimal_comma(items: list) -> tuple[str, str] | None:
    """In [0,45, 0,45] some commas have a space after them and some, between digits, have none."""
    if not all(isinstance(item, events.ScalarEvent) and "." not in item.value for item in items):
        return None
    gaps = [(a, b, b.start_mark.index - a.end_mark.index) for a, b in pairwise(items)]
    tight = [(a.value, b.value) for a, b, gap in gaps if gap == 1 and b.value[:1].isdigit()]
    spaced = any(gap > 1 and a.start_mark.line == b.start_mark.line for a, b, gap in gaps)
    return next((pair for pair in tight if spaced or re.match(r"0\d", pair[1])), None)


def _comma_advice(whole: str, fraction: str, two: str) -> str:
    one = f"{whole}.{fraction} for one number"
    if len(fraction) == 3 and whole.strip("0"):
        one = f"{whole}{fraction} if it marks thousands, {whole}.{fraction} if it marks decimals"
    return (
        f"{whole},{fraction} looks like a decimal comma or a thousands mark, but YAML reads it as "
        f"two values. Write {one}, or {two}"
    )
