"""Figures of a group over several periods."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vra_lib.reporting.figures.canvas import COLOURS, MARKERS, dots, drawing, line
from vra_lib.support.arrays import Floats


def paths(periods: Sequence[str], titles: Sequence[str], direct: Floats, draws: Floats) -> None:
    """Draw a few areas' direct shares over a model's median and 90% interval, in a panel for each of ``titles``.

    ``direct`` is (periods, areas). ``draws`` is (draws, periods + 1, areas), since it ends with a forecast.
    """
    alt = "Three areas' limited-English shares in each period: direct, and modelled with 90% intervals and a forecast."
    low, median, high = 100 * np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    steps = np.arange(len(median))
    observed_steps = steps[:-1]
    with drawing(alt, len(titles), height=3.2, sharey=True) as axes:
        for area, (ax, title) in enumerate(zip(axes, titles, strict=True)):
            ax.fill_between(steps, low[:, area], high[:, area], color=COLOURS["temporal"], alpha=0.2, linewidth=0)
            ax.plot(steps, median[:, area], color=COLOURS["temporal"], label="Temporal model, with its 90% interval")
            dots(ax, observed_steps, 100 * direct[:, area], "direct", s=36, zorder=3, label="Direct", clip_on=False)
            ax.set_xticks(steps, [*periods, "Next"])
            ax.set_title(title)
        axes[0].set(ylabel="LEP citizens (% of adults)", ylim=(0, None))


def by_size(rows: pd.DataFrame, methods: Mapping[str, tuple[str, str]], measure: str) -> None:
    """Draw a ``measure`` of error by sample size. ``methods`` gives each column's label and colour.

    There is a row for each class of ``size``. The last row is of all sizes together, and is left out.
    """
    size_rows = rows.iloc[:-1]
    sizes = size_rows["size"].astype(str)
    with drawing(f"{measure} by the last period's sample size, for each method.", height=3.3) as (ax,):
        for column, marker in zip(methods, MARKERS, strict=False):
            label, colour = methods[column]
            line(ax, sizes, 100 * size_rows[column], marker=marker, color=COLOURS[colour], label=label)
        ax.set(xlabel="Respondents in the last period", ylabel=f"{measure} (points)", ylim=(0, None))
