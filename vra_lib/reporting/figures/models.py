"""Figures that explain the models and compare their fits."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from vra_lib.reporting.figures.canvas import COLOURS, VARIANT_COLOURS, dots, drawing, guide, line, log_scale
from vra_lib.studies.classes import OneIntegral
from vra_lib.support.arrays import Floats


def funnel(trials: Floats, successes: Floats) -> None:
    """Draw each area's direct rate against its sample, inside the band that one shared rate would give."""
    trials, successes = trials[trials >= 1], successes[trials >= 1]
    rate, grid = successes.sum() / trials.sum(), np.geomspace(1, max(trials.max(), 2), 100)
    margin = 1.96 * np.sqrt(rate * (1 - rate) / grid)
    alt = (
        "Direct limited-English rates against the number of citizen respondents, with a funnel around the overall rate."
    )
    with drawing(alt) as (ax,):
        dots(ax, trials, 100 * successes / trials, "direct", label="Direct rate")
        band = 100 * (rate - margin).clip(0), 100 * (rate + margin).clip(max=1)
        ax.fill_between(
            grid, *band, color=COLOURS["guide"], alpha=0.18, linewidth=0, label="95% band if all areas shared one rate"
        )
        ax.set(xlabel="Citizen respondents (scaled count)", ylabel="Limited-English (% of citizens)")
        log_scale(ax, "x")


def quadrature(worked: OneIntegral) -> None:
    """Draw one area's effect before and after its sample, with the nodes that integrate it."""
    with drawing("The prior and posterior density of one area's effect, with nodes under the posterior.", height=3) as (
        ax,
    ):
        ax.plot(worked.z, worked.prior, **guide(label="Before the area's sample"))
        ax.plot(worked.z, worked.posterior, color=COLOURS["mln-d"], label="After it")
        ax.vlines(worked.nodes, 0, worked.heights, color=COLOURS["truth"], linewidth=0.8)
        ax.plot(worked.nodes, worked.heights, "o", color=COLOURS["truth"], markersize=4, label="Quadrature nodes")
        middle = worked.z[worked.posterior.argmax()]
        ax.set(
            xlim=(min(-4, middle - 3), max(4, middle + 3)),
            xlabel="The area's effect (standard deviations)",
            ylabel="Density",
        )


def toward_synthetic(
    subject_counts: Floats, predicted: Floats, synthetic: Floats, shown: np.ndarray | None = None
) -> None:
    """Draw predicted and synthetic rates against direct ones, for two stages (the paper's Figure 3).

    ``shown`` (2, areas) picks each panel's areas; by default, all that have a direct rate.
    """
    alt = "Model and synthetic rates against direct rates. The model's lie between the synthetic and the direct."
    with drawing(alt, 2, height=4) as axes:
        for ax, stage, title in zip(
            axes, (1, 2), ("Limited-English (% of citizens)", "Illiterate (% of LEP)"), strict=True
        ):
            trials, successes = subject_counts[stage : stage + 2]
            kept = (trials > 0) & (True if shown is None else shown[stage - 1])
            direct = 100 * successes[kept] / trials[kept]
            dots(ax, direct, 100 * synthetic[stage, kept], "synthetic", marker="s", label="Synthetic")
            dots(ax, direct, 100 * predicted[stage, kept], "mln-d", label="MLN-D")
            ax.axline((0, 0), slope=1, **guide(label="Equal to direct"))
            ax.set(title=title, xlabel="Direct rate (%)", ylabel="Predicted rate (%)")


def discrepancy_lines(
    panels: Mapping[str, pd.DataFrame], classes: str, colours: Mapping[str, str] | None = None
) -> None:
    """Draw each fit's standardised discrepancy by class, with a panel for each table of ``Subject.compare``."""
    alt = f"Model less direct total, in standard errors, for each fit by {classes.lower()}. The table has the values."
    with drawing(alt, len(panels), sharey=True) as axes:
        for ax, (title, rows) in zip(axes, panels.items(), strict=True):
            styles = zip(cycle(VARIANT_COLOURS), cycle("osD^vP"), strict=False)
            for (label, part), (colour, marker) in zip(rows.groupby("fit", sort=False), styles, strict=False):
                colour = COLOURS[colours[label]] if colours else colour
                line(ax, range(len(part)), part["standardized"], marker=marker, color=colour, label=label)
            ax.axhspan(-2, 2, color=COLOURS["guide"], alpha=0.1, linewidth=0)
            ax.axhline(0, **guide())
            ax.set_xticks(range(len(part)), part["class"].astype(str))
            ax.set(title=title, xlabel=classes)
        axes[0].set_ylabel("Model less direct (standard errors)")


def covariates_across_groups(rows: pd.DataFrame) -> None:
    """Join each group's error with covariates to its error without, by sample size (the paper's Figure 4)."""
    errors = (
        (100 * rows.pivot(index=["class", "group"], columns="fit", values="relative").abs()).clip(lower=0.01).dropna()
    )
    by_class = errors.groupby("class", observed=True)
    alt = "For each group and class of sample size, a line from the error with covariates to the error without."
    with drawing(alt, by_class.ngroups, sharey=True) as axes:
        for ax, (size, part) in zip(axes, by_class, strict=True):
            ends = part[["All covariates", "Intercept only"]].T
            ax.plot([0, 1], ends, "o-", color=COLOURS["mln-d"], alpha=0.6, markersize=3, linewidth=1)
            ax.set(title=f"n = {size}", xlim=(-0.4, 1.4))
            ax.set_xticks([0, 1], ["With", "Without"])
        axes[0].set_ylabel("Gap from the direct LEP total (%)")
        axes[0].figure.supxlabel("Covariates", fontsize=10)
        log_scale(axes[0], "y")


def correlations_by_size(correlations: pd.DataFrame, sizes: pd.Series, titles: Mapping[str, str]) -> None:
    """Draw the quartiles and the 5% to 95% range of each stage's correlations, by sample size."""
    alt = "Correlations across replicates between an area's size and its predicted shares, by sample size."
    with drawing(alt, 3, sharey=True) as axes:
        for ax, (stage, values) in zip(axes, correlations.items(), strict=True):
            levels = values.groupby(sizes, observed=True).quantile([0.05, 0.25, 0.5, 0.75, 0.95]).unstack()
            position = np.arange(len(levels))
            ax.vlines(position, levels[0.05], levels[0.95], color=COLOURS["mln-d"], linewidth=1, label="5% to 95%")
            ax.vlines(position, levels[0.25], levels[0.75], color=COLOURS["mln-d"], linewidth=6, label="Middle half")
            ax.plot(position, levels[0.5], "_", color=COLOURS["truth"], markersize=13, label="Median")
            ax.axhline(0, **guide())
            ax.set_xticks(position, levels.index.astype(str))
            ax.set(title=titles[stage], xlabel="Respondents", ylim=(-1, 1))
        axes[0].set_ylabel("Correlation across replicates")


def errors_compared(panels: Mapping[str, tuple[pd.Series, pd.Series]], across: str, up: str, colour: str) -> None:
    """Draw one kind of standard error against another (the paper's Figures 5 and 6)."""
    with drawing(f"{up} against {across.lower()}, with the line where they are equal.", len(panels), height=4) as axes:
        for ax, (title, (x, y)) in zip(axes, panels.items(), strict=True):
            ax.set(title=title, xlabel=across, ylabel=up)
            _against_equality(ax, x, y, colour)


def _against_equality(ax: Axes, x: pd.Series, y: pd.Series, colour: str) -> None:
    kept = (x > 1e-6) & (y > 1e-6)
    if not kept.any():
        ax.text(0.5, 0.5, "No area has both", ha="center", transform=ax.transAxes)
        return
    ends = min(x[kept].min(), y[kept].min()) / 1.3, max(x[kept].max(), y[kept].max()) * 1.3
    dots(ax, x[kept], y[kept], colour)
    ax.plot(ends, ends, **guide(label="Equal"))
    ax.set(xlim=ends, ylim=ends)
    log_scale(ax, "x")
    log_scale(ax, "y")
