"""Figures of a run's estimates against the statute's thresholds."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from vra_lib.estimation.uncertainty import interval
from vra_lib.law.statute import Thresholds
from vra_lib.reporting.figures.canvas import COLOURS, dots, drawing, guide, line, log_scale, plain_numbers

_THRESHOLD_LABELS = {
    "percent": "Percentage threshold (%)",
    "count": "Count threshold (people)",
    "national_illiteracy": "National illiteracy rate (%)",
}


def intervals(rows: pd.DataFrame, thresholds: Thresholds) -> None:
    """Draw each area's three tested quantities, modelled and direct, with 90% intervals."""
    panels = [
        ("lep_prop", 100, thresholds.percent, "Limited-English\n(% of citizens)"),
        ("lep", 1, thresholds.count, "Limited-English\n(people)"),
        ("ill_rate", 100, thresholds.national_illiteracy, "Illiterate\n(% of limited-English)"),
    ]
    alt = f"Estimates with 90% intervals for {len(rows)} areas, against the three thresholds. The table has the values."
    position = np.arange(len(rows))
    names = [textwrap.fill(name, 36) for name in rows["geo_name"]]
    lines = max([2, *(name.count("\n") + 1 for name in names)])
    with drawing(alt, 3, height=1.7 + 0.17 * lines * len(rows), sharey=True) as axes:
        for ax, (name, unit, threshold, label) in zip(axes, panels, strict=True):
            for source, column, offset in (("model", name, -0.14), ("direct", f"{name}_direct", 0.14)):
                low, high = interval(rows, column)
                ax.hlines(
                    position + offset,
                    unit * low,
                    unit * high.clip(upper=1 if unit == 100 else None),
                    color=COLOURS[source],
                )
                dots(ax, unit * rows[column], position + offset, source, s=20, alpha=1, label=source.title())
            ax.axvline(threshold, **guide(label="Threshold"))
            ax.set_xlabel(label)
            ax.xaxis.set_major_locator(MaxNLocator(3))
            plain_numbers(ax, "x")
        axes[0].set_yticks(position, names, fontsize=9)
        axes[0].set_ylim(len(rows) - 0.4, -0.6)


def shrinkage(rows: pd.DataFrame) -> None:
    """Draw each area's direct and modelled limited-English rate against its sample size."""
    rows = rows[rows["cit_direct"] > 0]
    alt = "Direct and modelled limited-English rates of each area, against its number of respondents."
    with drawing(alt, 2, sharey=True, sharex=True) as axes:
        for ax, source, suffix in zip(axes, ("direct", "model"), ("_direct", ""), strict=True):
            rate = 100 * rows[f"lep{suffix}"] / rows[f"cit{suffix}"]
            dots(ax, rows["n"], rate, source)
            ax.set(xlabel="Voting-age respondents", title=source.title())
        axes[0].set_ylabel("Limited-English\n(% of the group's citizens)")
        log_scale(axes[0], "x")


def triggers(rows: pd.DataFrame, thresholds: Thresholds) -> None:
    """Draw jurisdictions by their count and percentage of limited-English citizens."""
    rows = rows[rows["jurisdiction"] & (rows["closeness"] > 0.1) & (rows["VACLEP"] > 0) & (rows["LEPPCT"] > 0)]
    if rows.empty:
        return
    alt = "Jurisdictions by count and percentage of limited-English citizens, with both thresholds marked."
    with drawing(alt, height=4.2) as (ax,):
        for covered, label, fill in ((0, "Not covered", "none"), (1, "Covered", COLOURS["model"])):
            part = rows[rows["covered"] == covered]
            colour = "model" if covered else "guide"
            ring = {"facecolor": fill, "edgecolor": COLOURS[colour], "linewidth": 0.7, "alpha": 1}
            dots(ax, part["VACLEP"], part["LEPPCT"], colour, s=20, label=label, **ring)
        ax.axhline(thresholds.percent, **guide(label="Thresholds"))
        ax.axvline(thresholds.count, **guide())
        ax.set(
            xlabel="Limited-English citizens in one group (people)",
            ylabel="The same (% of all voting-age citizens)",
        )
        log_scale(ax, "x")
        log_scale(ax, "y")


def sweeps(results: Mapping[str, pd.DataFrame], thresholds: Thresholds) -> None:
    """Draw how the number of covered pairs moves with each threshold."""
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
