"""Figures of the two companion studies."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vra_lib.reporting.figures.canvas import COLOURS, dots, drawing, guide, line, log_scale
from vra_lib.support.arrays import Floats

_ESTIMATOR_STYLES = {"ratio": ("dm", "s"), "royall": ("synthetic", "D"), "horvitz-thompson": ("direct", "o")}


def block_rates(trials: Floats, successes: Floats) -> None:
    """Draw sampled blocks' match rates against their CE rates. The counts are (rates, blocks)."""
    seen = (trials > 0).all(axis=0)
    ce_rate, match_rate = 100 * successes[:, seen] / trials[:, seen]
    with drawing("Each sampled block's match rate against its correct-enumeration rate.", height=3.2) as (ax,):
        sizes = 120 * trials[0, seen] / trials[0].max()
        dots(ax, ce_rate, match_rate, "direct", s=sizes, alpha=0.6, clip_on=False)
        ax.set(xlabel="Correct enumerations (% of the block's census records)", ylabel="Matches (% of people surveyed)")


def chains(paths: Mapping[str, Floats]) -> None:
    """Draw each parameter's first steps (chains, steps)."""
    with drawing("Each chain's value at the first steps of the warm-up.", len(paths), height=2.8) as axes:
        for ax, (title, values) in zip(axes, paths.items(), strict=True):
            ax.plot(values.T, color=COLOURS["bayes"], linewidth=0.8, alpha=0.8)
            ax.set(title=title, xlabel="Step of the warm-up")
        axes[0].set(ylabel="Value in each chain")


def undercounts(rows: pd.DataFrame) -> None:
    """Draw each domain's undercount intervals side by side, with the truth if it is known."""
    position, names = pd.factorize(rows["domain"])
    with drawing("Each domain's 90% intervals of the undercount, synthetic and modelled.", height=3.4) as (ax,):
        for method, colour, marker, shift in (("Synthetic", "synthetic", "s", -0.13), ("Model", "bayes", "o", 0.13)):
            own = (rows["method"] == method).to_numpy()
            ax.vlines(position[own] + shift, 100 * rows["low"][own], 100 * rows["high"][own], color=COLOURS[colour])
            ax.plot(position[own] + shift, 100 * rows["undercount"][own], marker, color=COLOURS[colour], label=method)
        if rows["true"].notna().any():
            ax.hlines(
                100 * rows["true_undercount"], position - 0.3, position + 0.3, color=COLOURS["truth"], label="Truth"
            )
        ax.axhline(0, **guide())
        ax.set_xticks(np.arange(len(names)), names)
        ax.set(xlabel="Domain", ylabel="Undercount (%)")


def errors_by_rate(rows: pd.DataFrame, levels: Mapping[str, str], estimators: Mapping[str, str]) -> None:
    """Draw one characteristic's mean relative RMSE against the sampling rate, in a panel for each level."""
    alt = "Mean relative root mean squared error against the sampling rate, by estimator and level of area."
    with drawing(alt, len(levels), height=3.3, sharey=True) as axes:
        for ax, (level, title) in zip(axes, levels.items(), strict=True):
            for estimator, (colour, marker) in _ESTIMATOR_STYLES.items():
                own = rows[(rows["level"] == level) & (rows["estimator"] == estimator) & (rows["rmse"] > 0)]
                style = {"marker": marker, "color": COLOURS[colour], "label": estimators[estimator]}
                line(ax, 100 * own["rate"], 100 * own["rmse"], **style)
            ax.set(title=title, xlabel="Sampling rate (%)")
        axes[0].set(ylabel="Mean relative RMSE (%)")
        if (rows["rmse"] > 0).any():
            log_scale(axes[0], "y")
