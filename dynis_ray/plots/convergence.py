"""How the estimate at each series' last point settled as replications were added."""

from typing import Any

import numpy as np

from dynis_ray.api.loading import history
from dynis_ray.plots import style
from dynis_ray.plots.series import Series
from dynis_ray.progress import Listener


def draw(axes: Any, every: list[Series], listener: Listener) -> None:
    from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

    for index, series in enumerate(every):
        if not series.sampled or not series.folder:
            continue
        row = series.sampled[-1]
        tallies, plan = history(series.folder, row), series.point(row).plan
        tallies = tallies[:200] + tallies[200:-1][:: 1 + len(tallies) // 500] + tallies[200:][-1:]
        assert plan
        tallies = [own for own in map(plan.cell, tallies) if own.hits]
        count = [tally.replications for tally in tallies]
        ratio = 10 ** (np.array([tally.log10_mean for tally in tallies]) - tallies[-1].log10_mean)
        error = 2 * ratio * [tally.rel_error for tally in tallies]
        text = series.label_at(row) + " (has a warning)" * bool(row.warnings)
        axes.plot(count, ratio, ".-", markersize=3, color=f"C{index}", label=style.label(text))
        axes.fill_between(count, (ratio - error).clip(0), ratio + error, fc=f"C{index}", alpha=0.2)
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.set(title="Convergence", xscale="log", xlabel="replications")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3), numticks=8))
    axes.xaxis.set(major_formatter=EngFormatter(sep=""), minor_formatter=NullFormatter())
    axes.set_ylabel("estimate / final, ± 2 standard errors")
