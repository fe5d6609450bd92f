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

    ``totals`` are the adults, the citizens, the limited-English and the illiterate. Each label points at the ring
    between one circle and the next, and also gives that ring's people: a category of the multinomial model.
    """
    labels = ["Voting age", "and citizen", "and limited-English", "and illiterate"]
    shades = ["#DEEBF7", "#9ECAE1", "#3182BD", "#08306B"]
    ring_names = ["not citizens", "not limited-English", "not illiterate"]
    # The largest circle has a radius of 1. A last one of 0 makes the innermost circle a ring like the others.
    radii = np.sqrt(np.append(totals, 0) / totals[0])
    pointer = {"arrowstyle": "-", "color": COLOURS["guide"], "linewidth": 0.8, "relpos": (0, 0.5)}
    described = "; ".join(f"{label}: {total:,.0f}" for label, total in zip(labels, totals, strict=True))
    with drawing(f"Four circles, each inside the last. {described}.", height=3) as (ax,):
        for depth, total in enumerate(totals):
            # Every circle rests on the origin, so its top is at twice its radius.
            ax.add_patch(Circle((0, radii[depth]), radii[depth], color=shades[depth]))
            middle_of_ring = (0, radii[depth] + radii[depth + 1])
            text = f"{labels[depth]}: {total:,.0f}"
            if depth < len(ring_names):
                text += f"\nof whom {ring_names[depth]}: {total - totals[depth + 1]:,.0f}"
            ax.annotate(text, xy=middle_of_ring, xytext=(1.3, 1.85 - 0.5 * depth), arrowprops=pointer, va="center")
        ax.set(xlim=(-1.1, 3.2), ylim=(-0.05, 2.05), aspect="equal")
        ax.set_axis_off()


def replicates(values: Floats) -> None:
    """Draw one total under the full weight, which is the first of ``values``, and under each replicate weight."""
    estimate, replicate_totals = values[0], values[1:]
    alt = f"{len(replicate_totals)} replicate totals scattered about the estimate of {estimate:,.0f}."
    with drawing(alt, height=2.8) as (ax,):
        dots(ax, np.arange(1, len(values)), replicate_totals, "direct", s=20, label="Replicate")
        ax.axhline(estimate, **guide(label="Full weight"))
        ax.set(xlabel="Replicate number", ylabel="Limited-English citizens")
        plain_numbers(ax, "y")


def straddling_intervals(rows: pd.DataFrame, percent: float) -> None:
    """Draw direct intervals that take in the threshold, against the domain's citizens (the paper's Figure 2).

    ``rows`` are the estimates whose intervals do so, and ``percent`` is the threshold.
    """
    alt = f"{len(rows)} direct estimates whose 90% intervals cross the {percent:g}% line, by the group's citizens."
    estimate = 100 * rows["lep_prop_direct"]
    margin = 100 * MARGIN * rows["lep_prop_direct_se"]
    low, high = (estimate - margin).clip(lower=0), estimate + margin
    with drawing(alt) as (ax,):
        ax.vlines(rows["cit_direct"], low, high, color=COLOURS["direct"], alpha=0.6)
        dots(ax, rows["cit_direct"], estimate, "direct", s=20, alpha=1, label="Direct, with 90% interval")
        ax.axhline(percent, **guide(label="Threshold"))
        ax.set(
            xlabel="The group's voting-age citizens in the area",
            ylabel="Limited-English in the group\n(% of all citizens)",
        )
        log_scale(ax, "x")
