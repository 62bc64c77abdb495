"""What the panels share: markers, the axis of n, and names that stay plain text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

_SHAPES = "o^DvP<>"
_GAP_POINTS, _WIDEST_POINTS = 7, 28  # between series that share an n, and across all of them
_GUARD = "\u200b"  # matplotlib leaves a label that begins with _ out of the legend


def label(text: str) -> str:
    """A legend's entry, which `add_legend` will show letter for letter."""
    return _GUARD + text


def add_legend(axes: Any, place: str) -> None:
    for text in axes.legend(fontsize="small", loc=place).get_texts():
        text.set(text=text.get_text().removeprefix(_GUARD), parse_math=False)


def look(axes: Any, index: int, scales: Sequence[set[int]]) -> dict[str, Any]:
    """One series' colour and marker. `scales` has the values of n of every series.

    Series that share an n are moved a little to the side, so that none hides another.
    """
    from matplotlib.transforms import offset_copy

    count, shared = len(scales), sum(map(len, scales)) > len(set().union(*scales))
    shift = (index - (count - 1) / 2) * min(_GAP_POINTS, _WIDEST_POINTS / count) * shared
    return {
        "color": f"C{index}",
        "marker": _SHAPES[index % len(_SHAPES)],
        "markersize": 4.5,
        "transform": offset_copy(axes.transData, axes.figure, x=shift, units="points"),
    }


def mark_warnings(axes: Any, points: Sequence[tuple[float, ...]], transform: Any) -> None:
    """Ring the points whose rows carry a warning. The legend explains the ring once."""
    if points:
        text = "has a warning"
        first = text not in axes.get_legend_handles_labels()[1]
        ring = {"color": "red", "markersize": 12, "fillstyle": "none", "transform": transform}
        axes.plot(*zip(*points, strict=True), "o", label=text if first else None, **ring)


def set_n_axis(axes: Any, scales: Sequence[set[int]]) -> None:
    every = set().union(*scales)
    least, most = min(every), max(every)
    margin = 0.08 * (most - least) or 1
    axes.set(xlabel="n", xlim=(least - margin, most + margin))
    if least == most:
        axes.set_xticks([least])
    else:
        axes.xaxis.get_major_locator().set_params(integer=True)


def set_power_axis(axes: Any, bottom: int, top: int) -> None:
    margin = 0.03 * (top - bottom)
    axes.set_ylim(bottom - margin, top + margin)
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.yaxis.set_major_formatter(lambda power, _: f"$10^{{{round(power)}}}$")
    if top - bottom <= 6:
        between = np.add.outer(np.arange(bottom, top), np.log10(np.arange(2, 10)))
        axes.set_yticks(between.ravel(), minor=True)
