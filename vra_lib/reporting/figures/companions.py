"""Figures of the two companion studies: of synthetic error, and of sampling for the count."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vra_lib.reporting.figures.canvas import COLOURS, dots, drawing, guide, line, log_scale
from vra_lib.support.arrays import Floats

#: Each value of the column ``estimator``, with its colour and marker.
_ESTIMATOR_STYLES = {"ratio": ("dm", "s"), "royall": ("synthetic", "D"), "horvitz-thompson": ("direct", "o")}
#: Each value of the column ``method``, with its colour, its marker, and how far it is moved from its domain's tick.
_METHOD_STYLES = {"Synthetic": ("synthetic", "s", -0.13), "Model": ("bayes", "o", 0.13)}


def block_rates(trials: Floats, successes: Floats) -> None:
    """Draw sampled blocks' match rates against their correct-enumeration (CE) rates, with dots sized by their records.

    The counts are (2, blocks): first those of the CE rate, whose trials are census records, then the match rate's.
    """
    has_both_rates = (trials > 0).all(axis=0)
    ce_rate, match_rate = 100 * successes[:, has_both_rates] / trials[:, has_both_rates]
    census_records = trials[0]
    dot_sizes = 120 * census_records[has_both_rates] / census_records.max()
    with drawing("Each sampled block's match rate against its correct-enumeration rate.", height=3.2) as (ax,):
        dots(ax, ce_rate, match_rate, "direct", s=dot_sizes, alpha=0.6, clip_on=False)
        ax.set(xlabel="Correct enumerations (% of the block's census records)", ylabel="Matches (% of people surveyed)")


def chains(paths: Mapping[str, Floats]) -> None:
    """Draw the sampler's first steps, in a panel for each parameter. ``paths`` has arrays (chains, steps) by title."""
    with drawing("Each chain's value at the first steps of the warm-up.", len(paths), height=2.8) as axes:
        for ax, (title, values) in zip(axes, paths.items(), strict=True):
            ax.plot(values.T, color=COLOURS["bayes"], linewidth=0.8, alpha=0.8)
            ax.set(title=title, xlabel="Step of the warm-up")
        axes[0].set(ylabel="Value in each chain")


def undercounts(rows: pd.DataFrame) -> None:
    """Draw each domain's undercount intervals side by side, with the truth if it is known.

    There is a row for each ``domain`` and ``method``, with the ``undercount`` rate between ``low`` and ``high``.
    """
    positions, domains = pd.factorize(rows["domain"])
    with drawing("Each domain's 90% intervals of the undercount, synthetic and modelled.", height=3.4) as (ax,):
        for method, (colour, marker, shift) in _METHOD_STYLES.items():
            is_method = (rows["method"] == method).to_numpy()
            method_rows = rows[is_method]
            x = positions[is_method] + shift
            ax.vlines(x, 100 * method_rows["low"], 100 * method_rows["high"], color=COLOURS[colour])
            ax.plot(x, 100 * method_rows["undercount"], marker, color=COLOURS[colour], label=method)
        if rows["true"].notna().any():
            truth = 100 * rows["true_undercount"]
            ax.hlines(truth, positions - 0.3, positions + 0.3, color=COLOURS["truth"], label="Truth")
        ax.axhline(0, **guide())
        ax.set_xticks(np.arange(len(domains)), domains)
        ax.set(xlabel="Domain", ylabel="Undercount (%)")


def errors_by_rate(rows: pd.DataFrame, levels: Mapping[str, str], estimators: Mapping[str, str]) -> None:
    """Draw one characteristic's mean relative ``rmse`` against the sampling ``rate``, in a panel for each level.

    ``levels`` and ``estimators`` give a label to each value of the columns ``level`` and ``estimator``.
    """
    alt = "Mean relative root mean squared error against the sampling rate, by estimator and level of area."
    rows = rows[rows["rmse"] > 0]  # the axis is logarithmic
    with drawing(alt, len(levels), height=3.3, sharey=True) as axes:
        for ax, (level, title) in zip(axes, levels.items(), strict=True):
            for estimator, (colour, marker) in _ESTIMATOR_STYLES.items():
                points = rows[(rows["level"] == level) & (rows["estimator"] == estimator)]
                style = {"marker": marker, "color": COLOURS[colour], "label": estimators[estimator]}
                line(ax, 100 * points["rate"], 100 * points["rmse"], **style)
            ax.set(title=title, xlabel="Sampling rate (%)")
        axes[0].set(ylabel="Mean relative RMSE (%)")
        if len(rows):
            log_scale(axes[0], "y")
