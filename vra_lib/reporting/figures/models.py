"""Figures that explain the models and compare their fits."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from vra_lib.reporting.figures.canvas import COLOURS, MARKERS, VARIANT_COLOURS, dots, drawing, guide, line, log_scale
from vra_lib.support.arrays import Floats

if TYPE_CHECKING:
    from vra_lib.studies.classes import OneIntegral

#: The normal quantile of a two-sided 95% band.
_Z_95 = 1.96
#: The positions of two of the three stages. Citizenship is the first.
_LEP_STAGE = 1
_ILL_STAGE = 2
#: A standard error below this is zero but for rounding, and a logarithmic axis cannot show it.
_LEAST_ERROR = 1e-6
#: A logarithmic axis extends beyond the points by this factor.
_AXIS_ROOM = 1.3


def funnel(trials: Floats, successes: Floats) -> None:
    """Draw each area's direct rate against its sample, inside the binomial band that one shared rate would give.

    ``trials`` and ``successes`` are the areas' scaled counts of citizens, and of limited-English citizens.
    """
    has_sample = trials >= 1
    trials, successes = trials[has_sample], successes[has_sample]
    shared_rate = successes.sum() / trials.sum()
    sizes = np.geomspace(1, max(trials.max(), 2), 100)
    margin = _Z_95 * np.sqrt(shared_rate * (1 - shared_rate) / sizes)
    low = 100 * (shared_rate - margin).clip(min=0)
    high = 100 * (shared_rate + margin).clip(max=1)
    alt = (
        "Direct limited-English rates against the number of citizen respondents, with a funnel around the overall rate."
    )
    with drawing(alt) as (ax,):
        dots(ax, trials, 100 * successes / trials, "direct", label="Direct rate")
        band_label = "95% band if all areas shared one rate"
        ax.fill_between(sizes, low, high, color=COLOURS["guide"], alpha=0.18, linewidth=0, label=band_label)
        ax.set(xlabel="Citizen respondents (scaled count)", ylabel="Limited-English (% of citizens)")
        log_scale(ax, "x")


def quadrature(worked: "OneIntegral") -> None:
    """Draw the density of one area's effect before and after its sample, with the nodes that integrate it."""
    alt = "The prior and posterior density of one area's effect, with nodes under the posterior."
    posterior_mode = worked.z[worked.posterior.argmax()]
    both_densities = (min(-4, posterior_mode - 3), max(4, posterior_mode + 3))
    with drawing(alt, height=3) as (ax,):
        ax.plot(worked.z, worked.prior, **guide(label="Before the area's sample"))
        ax.plot(worked.z, worked.posterior, color=COLOURS["mln-d"], label="After it")
        ax.vlines(worked.nodes, 0, worked.heights, color=COLOURS["truth"], linewidth=0.8)
        ax.plot(worked.nodes, worked.heights, "o", color=COLOURS["truth"], markersize=4, label="Quadrature nodes")
        ax.set(xlim=both_densities, xlabel="The area's effect (standard deviations)", ylabel="Density")


def toward_synthetic(
    subject_counts: Floats, predicted: Floats, synthetic: Floats, shown: np.ndarray | None = None
) -> None:
    """Draw predicted and synthetic rates against direct ones, for the last two stages (the paper's Figure 3).

    Parameters
    ----------
    subject_counts : (4, areas)
        The nested counts: adults, citizens, limited-English, illiterate. One stage's successes are the next's trials.
    predicted, synthetic : (3, areas)
        Each stage's rate with the area's own effect, and from its covariates alone.
    shown : (2, areas)
        Marks each panel's areas. By default they are all that have a direct rate.
    """
    alt = "Model and synthetic rates against direct rates. The model's lie between the synthetic and the direct."
    titles = {_LEP_STAGE: "Limited-English (% of citizens)", _ILL_STAGE: "Illiterate (% of LEP)"}
    with drawing(alt, 2, height=4) as axes:
        for panel, (stage, title) in enumerate(titles.items()):
            trials, successes = subject_counts[stage], subject_counts[stage + 1]
            kept = trials > 0
            if shown is not None:
                kept = kept & shown[panel]
            direct = 100 * successes[kept] / trials[kept]
            ax = axes[panel]
            dots(ax, direct, 100 * synthetic[stage, kept], "synthetic", marker="s", label="Synthetic")
            dots(ax, direct, 100 * predicted[stage, kept], "mln-d", label="MLN-D")
            ax.axline((0, 0), slope=1, **guide(label="Equal to direct"))
            ax.set(title=title, xlabel="Direct rate (%)", ylabel="Predicted rate (%)")


def discrepancy_lines(
    panels: Mapping[str, pd.DataFrame], classes: str, colours: Mapping[str, str] | None = None
) -> None:
    """Draw each fit's standardised discrepancy by class of area, with a band of two standard errors.

    ``panels`` has a table of ``Subject.compare`` for each title, and ``classes`` labels the x axis. ``colours`` gives
    each fit's key in ``COLOURS``; without it, the fits are coloured as variants of one model.
    """
    alt = f"Model less direct total, in standard errors, for each fit by {classes.lower()}. The table has the values."
    with drawing(alt, len(panels), sharey=True) as axes:
        for ax, (title, rows) in zip(axes, panels.items(), strict=True):
            for number, (fit, fit_rows) in enumerate(rows.groupby("fit", sort=False)):
                colour = COLOURS[colours[fit]] if colours else VARIANT_COLOURS[number % len(VARIANT_COLOURS)]
                marker = MARKERS[number % len(MARKERS)]
                line(ax, range(len(fit_rows)), fit_rows["standardized"], marker=marker, color=colour, label=fit)
                class_names = fit_rows["class"].astype(str)  # the same for every fit
            ax.axhspan(-2, 2, color=COLOURS["guide"], alpha=0.1, linewidth=0)
            ax.axhline(0, **guide())
            ax.set_xticks(range(len(class_names)), class_names)
            ax.set(title=title, xlabel=classes)
        axes[0].set_ylabel("Model less direct (standard errors)")


def covariates_across_groups(rows: pd.DataFrame) -> None:
    """Join each group's error with covariates to its error without, by sample size (the paper's Figure 4).

    There is a row for each ``class`` of size, ``group`` and ``fit``, with its ``relative`` gap from the direct total.

    Kept only for copies of released notebooks.
    """
    relative_gaps = rows.pivot(index=["class", "group"], columns="fit", values="relative")
    gap_percent = (100 * relative_gaps.abs()).clip(lower=0.01).dropna()  # a logarithmic axis cannot show 0
    by_class = gap_percent.groupby("class", observed=True)
    alt = "For each group and class of sample size, a line from the error with covariates to the error without."
    with drawing(alt, by_class.ngroups, sharey=True) as axes:
        for ax, (size, class_gaps) in zip(axes, by_class, strict=True):
            ends = class_gaps[["All covariates", "Intercept only"]].T
            ax.plot([0, 1], ends, "o-", color=COLOURS["mln-d"], alpha=0.6, markersize=3, linewidth=1)
            ax.set(title=f"n = {size}", xlim=(-0.4, 1.4))
            ax.set_xticks([0, 1], ["With", "Without"])
        axes[0].set_ylabel("Gap from the direct LEP total (%)")
        axes[0].figure.supxlabel("Covariates", fontsize=10)
        log_scale(axes[0], "y")


def correlations_by_size(correlations: pd.DataFrame, sizes: pd.Series, titles: Mapping[str, str]) -> None:
    """Draw the quartiles and the 5% to 95% range of each stage's correlations, by sample size.

    ``correlations`` has a row for each area and a column for each stage. ``sizes`` gives each area's class of size.
    """
    alt = "Correlations across replicates between an area's size and its predicted shares, by sample size."
    colour = COLOURS["mln-d"]
    with drawing(alt, 3, sharey=True) as axes:
        for ax, (stage, values) in zip(axes, correlations.items(), strict=True):
            quantiles = values.groupby(sizes, observed=True).quantile([0.05, 0.25, 0.5, 0.75, 0.95]).unstack()
            positions = np.arange(len(quantiles))
            ax.vlines(positions, quantiles[0.05], quantiles[0.95], color=colour, linewidth=1, label="5% to 95%")
            ax.vlines(positions, quantiles[0.25], quantiles[0.75], color=colour, linewidth=6, label="Middle half")
            ax.plot(positions, quantiles[0.5], "_", color=COLOURS["truth"], markersize=13, label="Median")
            ax.axhline(0, **guide())
            ax.set_xticks(positions, quantiles.index.astype(str))
            ax.set(title=titles[stage], xlabel="Respondents", ylim=(-1, 1))
        axes[0].set_ylabel("Correlation across replicates")


def errors_compared(panels: Mapping[str, tuple[pd.Series, pd.Series]], across: str, up: str, colour: str) -> None:
    """Draw one kind of standard error against another (the paper's Figures 5 and 6).

    ``panels`` has a pair (x, y) for each title. ``across`` and ``up`` label the two axes.
    """
    with drawing(f"{up} against {across.lower()}, with the line where they are equal.", len(panels), height=4) as axes:
        for ax, (title, (x, y)) in zip(axes, panels.items(), strict=True):
            ax.set(title=title, xlabel=across, ylabel=up)
            _against_equality(ax, x, y, colour)


def _against_equality(ax: Axes, x: pd.Series, y: pd.Series, colour: str) -> None:
    """Draw ``y`` against ``x`` on two like logarithmic axes, with the line y = x."""
    has_both = (x > _LEAST_ERROR) & (y > _LEAST_ERROR)
    if not has_both.any():
        ax.text(0.5, 0.5, "No area has both", ha="center", transform=ax.transAxes)
        return
    x, y = x[has_both], y[has_both]
    ends = (min(x.min(), y.min()) / _AXIS_ROOM, max(x.max(), y.max()) * _AXIS_ROOM)
    dots(ax, x, y, colour)
    ax.plot(ends, ends, **guide(label="Equal"))
    ax.set(xlim=ends, ylim=ends)
    log_scale(ax, "x")
    log_scale(ax, "y")
