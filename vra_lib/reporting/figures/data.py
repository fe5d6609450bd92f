"""Figures about the sample, before any model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.patches import Circle

from vra_lib.reporting.figures.canvas import COLOURS, dots, drawing, guide, log_scale, plain_numbers
from vra_lib.support.arrays import Floats
from vra_lib.variance.replication import MARGIN


def nested_counts(totals: Sequence[float]) -> None:
    """Draw the four counts as circles inside one another, with areas to scale (the paper's Figure 1).

    Each line ends in a ring, and gives the people in that ring alone: the four categories of the multinomial model.
    """
    labels = ["Voting age", "and citizen", "and limited-English", "and illiterate"]
    described = "; ".join(f"{label}: {total:,.0f}" for label, total in zip(labels, totals, strict=True))
    with drawing(f"Four circles, each inside the last. {described}.", height=3) as (ax,):
        shades = ["#DEEBF7", "#9ECAE1", "#3182BD", "#08306B"]
        rings = ["not citizens", "not limited-English", "not illiterate"]
        radii = np.sqrt(np.append(totals, 0) / totals[0])
        for row, (label, total, shade) in enumerate(zip(labels, totals, shades, strict=True)):
            ax.add_patch(Circle((0, radii[row]), radii[row], color=shade))
            ring = f"\nof whom {rings[row]}: {total - totals[row + 1]:,.0f}" if row < len(rings) else ""
            line = {"arrowstyle": "-", "color": COLOURS["guide"], "linewidth": 0.8, "relpos": (0, 0.5)}
            ax.annotate(
                f"{label}: {total:,.0f}{ring}",
                (0, radii[row] + radii[row + 1]),
                (1.3, 1.85 - 0.5 * row),
                arrowprops=line,
                va="center",
            )
        ax.set(xlim=(-1.1, 3.2), ylim=(-0.05, 2.05), aspect="equal")
        ax.set_axis_off()


def replicates(values: Floats) -> None:
    """Draw one total under the full weight and under each replicate weight."""
    alt = f"{len(values) - 1} replicate totals scattered about the estimate of {values[0]:,.0f}."
    with drawing(alt, height=2.8) as (ax,):
        dots(ax, np.arange(1, len(values)), values[1:], "direct", s=20, label="Replicate")
        ax.axhline(values[0], **guide(label="Full weight"))
        ax.set(xlabel="Replicate number", ylabel="Limited-English citizens")
        plain_numbers(ax, "y")


def straddling_intervals(rows: pd.DataFrame, percent: float) -> None:
    """Draw direct intervals that take in the threshold, against the domain's citizens (the paper's Figure 2)."""
    alt = f"{len(rows)} direct estimates whose 90% intervals cross the {percent:g}% line, by the group's citizens."
    with drawing(alt) as (ax,):
        estimate, margin = 100 * rows["lep_prop_direct"], 100 * MARGIN * rows["lep_prop_direct_se"]
        ax.vlines(
            rows["cit_direct"],
            (estimate - margin).clip(lower=0),
            estimate + margin,
            color=COLOURS["direct"],
            alpha=0.6,
        )
        dots(ax, rows["cit_direct"], estimate, "direct", s=20, alpha=1, label="Direct, with 90% interval")
        ax.axhline(percent, **guide(label="Threshold"))
        ax.set(
            xlabel="The group's voting-age citizens in the area",
            ylabel="Limited-English in the group\n(% of all citizens)",
        )
        log_scale(ax, "x")
