"""Figures of a run's estimates against the statute's thresholds."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from vra_lib.estimation.uncertainty import interval
from vra_lib.law.statute import Thresholds
from vra_lib.reporting.figures.canvas import COLOURS, dots, drawing, guide, line, log_scale, plain_numbers

_THRESHOLD_LABELS = {
    "percent": "Percentage threshold (%)",
    "count": "Count threshold (people)",
    "national_illiteracy": "National illiteracy rate (%)",
}
#: A place's name is wrapped to this many characters.
_NAME_WIDTH = 36
#: How far above and below its place's line the two intervals are drawn.
_INTERVAL_OFFSET = 0.14
#: Jurisdictions are drawn if they reach more than this share of either threshold.
_LEAST_CLOSENESS = 0.1


def intervals(rows: pd.DataFrame, thresholds: Thresholds) -> None:
    """Draw each area's three tested quantities, modelled and direct, with 90% intervals."""
    panels = [
        ("lep_prop", thresholds.percent, "Limited-English\n(% of citizens)"),
        ("lep", thresholds.count, "Limited-English\n(people)"),
        ("ill_rate", thresholds.national_illiteracy, "Illiterate\n(% of limited-English)"),
    ]
    alt = f"Estimates with 90% intervals for {len(rows)} areas, against the three thresholds. The table has the values."
    names = [textwrap.fill(name, _NAME_WIDTH) for name in rows["geo_name"]]
    # Every area gets the height of the longest name, and of two lines at least.
    line_counts = [name.count("\n") + 1 for name in names]
    height = 1.7 + 0.17 * max([2, *line_counts]) * len(rows)
    with drawing(alt, 3, height=height, sharey=True) as axes:
        for ax, (quantity, threshold, label) in zip(axes, panels, strict=True):
            _paired_intervals(ax, rows, quantity, is_rate=quantity != "lep")
            ax.axvline(threshold, **guide(label="Threshold"))
            ax.set_xlabel(label)
            ax.xaxis.set_major_locator(MaxNLocator(3))
            plain_numbers(ax, "x")
        axes[0].set_yticks(np.arange(len(rows)), names, fontsize=9)
        axes[0].set_ylim(len(rows) - 0.4, -0.6)  # reversed, to put the first area on top


def _paired_intervals(ax: Axes, rows: pd.DataFrame, quantity: str, *, is_rate: bool) -> None:
    """Draw each area's modelled estimate of a ``quantity`` over its direct one. A rate is shown as a percentage."""
    scale = 100 if is_rate else 1
    for source, column, offset in (
        ("model", quantity, -_INTERVAL_OFFSET),
        ("direct", f"{quantity}_direct", _INTERVAL_OFFSET),
    ):
        y = np.arange(len(rows)) + offset
        low, high = interval(rows, column)
        if is_rate:
            high = high.clip(upper=1)
        ax.hlines(y, scale * low, scale * high, color=COLOURS[source])
        dots(ax, scale * rows[column], y, source, s=20, alpha=1, label=source.title())


def shrinkage(rows: pd.DataFrame) -> None:
    """Draw each area's direct and modelled limited-English rate against its sample size.

    Kept only for copies of released notebooks.
    """
    rows = rows[rows["cit_direct"] > 0]
    rates = {"direct": 100 * rows["lep_direct"] / rows["cit_direct"], "model": 100 * rows["lep"] / rows["cit"]}
    alt = "Direct and modelled limited-English rates of each area, against its number of respondents."
    with drawing(alt, 2, sharey=True, sharex=True) as axes:
        for ax, (source, rate) in zip(axes, rates.items(), strict=True):
            dots(ax, rows["n"], rate, source)
            ax.set(xlabel="Voting-age respondents", title=source.title())
        axes[0].set_ylabel("Limited-English\n(% of the group's citizens)")
        log_scale(axes[0], "x")


def triggers(rows: pd.DataFrame, thresholds: Thresholds) -> None:
    """Draw jurisdictions by their count and percentage of limited-English citizens. Covered ones are filled in.

    ``rows`` are a run's decisions. Those far below both thresholds are left out, and if none is left nothing is drawn.
    """
    is_positive = (rows["VACLEP"] > 0) & (rows["LEPPCT"] > 0)  # both axes are logarithmic
    rows = rows[rows["jurisdiction"] & (rows["closeness"] > _LEAST_CLOSENESS) & is_positive]
    if rows.empty:
        return
    alt = "Jurisdictions by count and percentage of limited-English citizens, with both thresholds marked."
    with drawing(alt, height=4.2) as (ax,):
        for label, points, colour, fill in (
            ("Not covered", rows[rows["covered"] == 0], "guide", "none"),
            ("Covered", rows[rows["covered"] == 1], "model", COLOURS["model"]),
        ):
            ring = {"facecolor": fill, "edgecolor": COLOURS[colour], "linewidth": 0.7, "alpha": 1}
            dots(ax, points["VACLEP"], points["LEPPCT"], colour, s=20, label=label, **ring)
        ax.axhline(thresholds.percent, **guide(label="Thresholds"))
        ax.axvline(thresholds.count, **guide())
        ax.set(
            xlabel="Limited-English citizens in one group (people)",
            ylabel="The same (% of all voting-age citizens)",
        )
        log_scale(ax, "x")
        log_scale(ax, "y")


def sweeps(results: Mapping[str, pd.DataFrame], thresholds: Thresholds) -> None:
    """Draw how the number of covered pairs moves with each threshold.

    ``results`` has a table for each varied field of ``thresholds``, with the pairs ``covered`` at each ``threshold``.
    """
    alt = "The number of covered pairs of jurisdiction and language, as each threshold is varied in turn."
    with drawing(alt, len(results), height=3, sharey=True) as axes:
        for ax, (name, result) in zip(axes, results.items(), strict=True):
            line(ax, result["threshold"], result["covered"], color=COLOURS["model"])
            ax.axvline(getattr(thresholds, name), **guide(label="This run's threshold"))
            ax.set_xlabel(_THRESHOLD_LABELS[name])
            ax.xaxis.set_major_locator(MaxNLocator(4))
            plain_numbers(ax, "x")
        axes[0].set(ylabel="Covered pairs", ylim=(0, None))
        axes[0].yaxis.set_major_locator(MaxNLocator(integer=True))
