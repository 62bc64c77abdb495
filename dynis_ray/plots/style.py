"""What the panels share: markers, the axes, and names that stay plain text."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from dynis_ray.plots.series import Series

_SHAPES = "o^DvP<>"
_MOST_NAMES, _LEVEL_LETTERS = 26, 45  # on an axis; and in all of them, before they are slanted
_WIDTH, _MOST_ENTRIES, _LAST_ENTRIES = 50, 9, 3  # of a legend
_GUARD = "\u200b"  # matplotlib leaves a label that begins with _ out of the legend


def label(text: str) -> str:
    """A legend's entry, which `add_legend` will show letter for letter."""
    return _GUARD + text


def add_legend(axes: Any, place: str) -> None:
    """It must fit in its panel, so long entries are folded, and only so many are listed."""
    handles, labels = axes.get_legend_handles_labels()
    labels = [text.removeprefix(_GUARD) for text in labels]
    labels = [textwrap.fill(x, _WIDTH, max_lines=2, placeholder=" …") for x in labels]
    hidden = max(len(labels) - _MOST_ENTRIES, 0)
    first = _MOST_ENTRIES - _LAST_ENTRIES  # the last ones explain the marks
    del handles[first : first + hidden], labels[first : first + hidden]
    title = f"{hidden} more are not listed" if hidden else None
    sizes = {"fontsize": "small", "title_fontsize": "small"}
    legend = axes.legend(handles, [_GUARD] * len(labels), loc=place, title=title, **sizes)
    for text, own in zip(legend.get_texts(), labels, strict=True):
        text.set(text=own, parse_math=False)


def look(index: int) -> dict[str, Any]:
    """One series' colour and marker. Later ones are open and larger, so that none hides another."""
    return {
        "color": f"C{index}",
        "marker": _SHAPES[index % len(_SHAPES)],
        "markersize": 4 + 1.5 * (index % 4),
        "fillstyle": "none" if index else "full",
    }


def mark_warnings(axes: Any, points: Sequence[tuple[float, ...]]) -> None:
    """Ring the points whose rows carry a warning. The legend explains the ring once."""
    if points:
        text = "has a warning"
        first = text not in axes.get_legend_handles_labels()[1]
        ring = {"color": "red", "markersize": 12, "fillstyle": "none"}
        axes.plot(*zip(*points, strict=True), "o", label=text if first else None, **ring)


def set_place_axis(axes: Any, every: Sequence[Series]) -> None:
    places = {series.axis.place(row) for series in every for row in series.rows + series.unanswered}
    least, most, axis = min(places), max(places), every[0].axis
    margin = 0.08 * (most - least) or 1
    titles = dict.fromkeys(series.axis.title for series in every)
    title = " or ".join(filter(None, titles)) if len(titles) == 1 else axis.title.partition(",")[0]
    axes.set_xlabel(textwrap.shorten(title, 70), parse_math=False)
    axes.set_xlim(least - margin, most + margin)
    if axis.names:
        ticks = range(len(axis.names))[:: 1 + (len(axis.names) - 1) // _MOST_NAMES]
        names = [axis.names[k][:20] for k in ticks]
        slanted = {"rotation": 60, "ha": "right", "rotation_mode": "anchor", "fontsize": "small"}
        crowded = len(names) * max(map(len, names)) > _LEVEL_LETTERS
        axes.set_xticks(ticks, names, parse_math=False, **slanted if crowded else {})
        axes.set_xlim(least - margin, most + margin)
    elif least == most:
        axes.set_xticks([least])
    else:
        axes.xaxis.get_major_locator().set_params(integer=axis.whole)


def set_power_axis(axes: Any, bottom: int, top: int) -> None:
    margin = 0.03 * (top - bottom)
    axes.set_ylim(bottom - margin, top + margin)
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.yaxis.set_major_formatter(lambda power, _: f"$10^{{{round(power)}}}$")
    if top - bottom <= 6:
        between = np.add.outer(np.arange(bottom, top), np.log10(np.arange(2, 10)))
        axes.set_yticks(between.ravel(), minor=True)
