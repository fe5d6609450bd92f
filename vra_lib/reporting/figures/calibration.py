"""Figures of variance smoothing, and of how methods fare against the truth."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from vra_lib.reporting.figures.canvas import COLOURS, dots, drawing, guide, line, log_scale

#: Each value of the column ``method``, with its colour and marker.
_METHOD_STYLES = {"Direct": ("direct", "o"), "Official": ("model", "s"), "Calibrated": ("calibrated", "D")}
#: The 95% point of chi-squared with one degree of freedom, which bounds a profile-likelihood interval.
_CHI_SQUARED_95 = 3.84


@dataclass(frozen=True)
class Panel:
    """A scatter plot of ``y`` against ``x``.

    Attributes
    ----------
    across, up
        The labels of the two axes.
    logs
        The logarithmic axes: ``xy``, ``x``, ``y`` or nothing.
    line
        A reference line: ``equal`` for y = x, ``one`` for y = 1, or nothing.
    colour
        A key of ``COLOURS``.
    """

    x: ArrayLike
    y: ArrayLike
    across: str
    up: str
    logs: str = "xy"
    line: str = ""
    colour: str = "calibrated"


def scatters(panels: Mapping[str, Panel]) -> None:
    """Draw panels side by side, under their titles."""
    alt = " ".join(f"{title}: {panel.up} against {panel.across.lower()}." for title, panel in panels.items())
    with drawing(alt, len(panels), height=3.3) as axes:
        for ax, (title, panel) in zip(axes, panels.items(), strict=True):
            _scatter(ax, title, panel)


def _scatter(ax: Axes, title: str, panel: Panel) -> None:
    """Draw one panel, without the points that its logarithmic axes cannot show."""
    x, y = np.asarray(panel.x), np.asarray(panel.y)
    drawable = np.ones(len(x), bool)
    if "x" in panel.logs:
        drawable &= x > 0
    if "y" in panel.logs:
        drawable &= y > 0
    x, y = x[drawable], y[drawable]

    dots(ax, x, y, panel.colour)
    if panel.line == "equal":
        ends = [x.min(), x.max()]
        ax.plot(ends, ends, **guide())
    elif panel.line == "one":
        ax.axhline(1, **guide())
    ax.set(title=title, xlabel=panel.across, ylabel=panel.up)
    if "x" in panel.logs:
        log_scale(ax, "x")
    if "y" in panel.logs:
        log_scale(ax, "y")


def profile(rows: pd.DataFrame) -> None:
    """Draw the profile likelihood of kappa (the paper's Figure 2), from ``rows`` of ``kappa`` and ``loglik``."""
    likelihood_ratio = 2 * (rows["loglik"].max() - rows["loglik"])
    with drawing("Twice the loss of log-likelihood at each kappa, with the 95% limit marked.", height=2.8) as (ax,):
        line(ax, rows["kappa"], likelihood_ratio, color=COLOURS["calibrated"])
        ax.axhline(_CHI_SQUARED_95, **guide(label="Values of kappa below this line fit the data"))
        ax.set(xlabel="kappa", ylabel="Twice the loss of log-likelihood", ylim=(-0.5, 25))


def weights(sample_size: ArrayLike, areas: pd.DataFrame) -> None:
    """Draw each area's degrees of freedom, ``df``, and ``weight`` on the direct variance.

    These are the paper's Figures 8 to 10.
    """
    alt = "Degrees of freedom and smoothing weights against sample size, and the weights' histogram."
    weight_percent = 100 * areas["weight"]
    with drawing(alt, 3, height=3) as (df_ax, weight_ax, histogram_ax):
        for ax, values, label in (
            (df_ax, areas["df"], "Degrees of freedom"),
            (weight_ax, weight_percent, "Weight on direct (%)"),
        ):
            dots(ax, sample_size, values, "calibrated")
            ax.set(xlabel="Households", ylabel=label, ylim=(0, None))
            log_scale(ax, "x")
        sns.histplot(x=weight_percent, bins=20, color=COLOURS["calibrated"], ax=histogram_ax)
        histogram_ax.set(xlabel="Weight on direct (%)", ylabel="Areas")


def coverage(rows: pd.DataFrame) -> None:
    """Draw how often each method's intervals hold the truth, by sample size, with bars of two Monte Carlo errors.

    There is a row for each ``method`` and class of ``size``, with the shares ``lep_held`` and ``ill_rate_held``, and
    their standard errors in columns that end in ``_se``.
    """
    titles = {"lep_held": "LEP count", "ill_rate_held": "Illiteracy rate"}
    with drawing("The share of 90% intervals that hold the truth, by method and sample size.", 2, sharey=True) as axes:
        for ax, (column, title) in zip(axes, titles.items(), strict=True):
            for method, (colour, marker) in _METHOD_STYLES.items():
                method_rows = rows[rows["method"] == method]
                error_percent = 100 * method_rows[f"{column}_se"].fillna(0)
                ax.errorbar(
                    method_rows["size"].astype(str),
                    100 * method_rows[column],
                    yerr=2 * error_percent,
                    marker=marker,
                    markersize=4,
                    color=COLOURS[colour],
                    label=method,
                )
            ax.axhline(90, **guide(label="As stated"))
            ax.set(title=title, xlabel="Respondents in the domain")
        axes[0].set(ylabel="Intervals that hold the truth (%)", ylim=(0, 100))
