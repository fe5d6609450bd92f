"""Catch the common mistakes in a ready-made table of areas, such as percentages where counts belong.

What is certainly wrong is refused. What only looks wrong adds a warning to the table's notices.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from vra_lib.data.files import Batch
from vra_lib.data.tabulation.columns import column_name
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Doubt

#: A count may exceed the one that it is part of by this share, for rounding.
_ROUNDING = 1e-9
#: Fewer areas than this do not show whether one column grows with another.
_LEAST_FOR_A_SLOPE = 10


def are_people(sample_size: Floats) -> bool:
    """Say whether the rows can be single respondents."""
    return bool(np.isin(sample_size, (0, 1)).all())


def check_nested(batch: Batch, names: Sequence[str], totals: Floats) -> None:
    """Refuse ``totals`` (names, areas) that are negative, or that exceed the one before."""
    for name, total in zip(names, totals, strict=True):
        batch.check_not_sentinel(total, name)
        batch.check(total < 0, name, "is negative")
    for (outer_name, inner_name), (outer, inner) in zip(pairwise(names), pairwise(totals), strict=True):
        cause = f"exceeds {outer_name}; counts must nest as {' >= '.join(names)}"
        if _are_percentages(inner, outer):
            cause += ". Are these percentages?"
        batch.check(inner > outer * (1 + _ROUNDING), inner_name, cause)


def check_stage_counts(batch: Batch, trials_key: str, successes_key: str, trials: Floats, successes: Floats) -> None:
    """Refuse a table without a trial or whose successes are proportions, and warn if they look like percentages."""
    if not trials.any():
        raise InputError(f"{column_name(batch, trials_key)}: no row has a trial.")
    column = column_name(batch, successes_key)
    trials_heading = batch.headings[trials_key]
    if _are_proportions(successes, trials):
        raise InputError(
            f"{column}: these are proportions, where counts are needed. Multiply them by {trials_heading}."
        )
    if _are_percentages(successes, trials):
        sentence = (
            f"{column}: the values never pass 100, and look like percentages. They were used as counts, which would "
            f"make every rate wrong. If they are percentages, multiply them by {trials_heading} / 100."
        )
        batch.notices.add(Doubt("successes-like-percentages", sentence))


def doubt_unnamed_people(batch: Batch, trials: Floats) -> None:
    """Warn if a table that names no areas seems to have a row for each person."""
    if are_people(trials):
        sentence = (
            f"{batch.source} has one trial in each row, and no column named area. Each row was taken for an area, "
            "and one trial cannot show how areas vary. If the rows are people, name their areas' column 'area'."
        )
        batch.notices.add(Doubt("one-trial-per-area", sentence))


def doubt_sample_size(batch: Batch, sample_size: Floats, adults: Floats) -> None:
    """Warn of a sample that is larger than its weighted total. A respondent stands for at least one person."""
    too_large = sample_size > adults + 0.5
    if not too_large.any():
        return
    in_most_rows = too_large.sum() > 0.8 * (sample_size > 0).sum()
    cause = "The columns n and vot look swapped" if in_most_rows else "It may be a slip, or the weights normalized"
    remark = (
        f"exceeds vot, as in {too_large.sum():,} of {len(too_large):,} rows. {cause}: "
        "n is the number of respondents, and vot their weighted total. Too large an n overstates the precision"
    )
    batch.notices.add(Doubt("sample-exceeds-total", batch.remark(int(too_large.argmax()), "n", remark)))


def doubt_shares(batch: Batch, names: Sequence[str], sample_size: Floats, totals: Floats) -> None:
    """Warn of each of the nested ``totals`` (names, sampled areas) that looks like a share of the one before."""
    mean_weight = totals[0] / sample_size
    for name, (outer, inner) in zip(names[1:], pairwise(totals), strict=True):
        # Where the weights are small, true totals may well lie under 1.
        if _are_percentages(inner, outer) or _are_proportions(inner, np.minimum(outer, mean_weight)):
            sentence = (
                f"{column_name(batch, name)}: the values never pass {inner.max():g}, and look like shares or "
                "percentages. They were used as weighted totals, which makes this stage's rates far too low."
            )
            batch.notices.add(Doubt("totals-like-shares", sentence))


def doubt_replicates(batch: Batch, keys: Sequence[str], totals: Floats) -> None:
    """Warn if a count's replicate totals are not on its own scale.

    ``totals`` is (weights, areas), and ``keys`` are its columns. Both have the full weight's first.
    """
    full, *replicates = totals.sum(axis=1)
    if not full:
        return
    ratio = np.mean(replicates) / full
    if not 0.67 < ratio < 1.5:
        full_heading, *replicate_headings = [batch.headings[key] for key in keys]
        sentence = (
            f"{batch.source}: {replicate_headings[0]} to {replicate_headings[-1]} average {ratio:.3g} times "
            f"{full_heading}, so they are not replicate totals on its scale. Are they factors, or differences? The "
            "standard errors are wrong."
        )
        batch.notices.add(Doubt("replicate-totals-off-scale", sentence))


def _are_proportions(values: Floats, whole: Floats) -> bool:
    """Say whether ``values`` lie mostly between 0 and 1, though the ``whole`` is too large for its parts to."""
    mostly_fractions = ((values > 0) & (values < 1)).mean() > 0.5
    return bool(values.max() <= 1 and mostly_fractions and np.median(whole) >= 5)


def _are_percentages(values: Floats, whole: Floats) -> bool:
    """Say whether ``values`` look like percentages of the ``whole``, and not like counts within it.

    A count grows in step with its whole, so that its elasticity is near 1. A percentage's is near 0, and it stays
    under 100.
    """
    if not 1 < values.max() <= 100:
        return False
    elasticity, error = _elasticity(values, whole)
    # Fractions beside larger whole numbers are suspect already, and are cleared only if they plainly grow.
    if (values % 1).any() and not (whole % 1).any() and whole.max() > 100:
        plainly_grow = elasticity - 2 * error > 0.5
        return whole.max() > 1000 or not plainly_grow
    # Other values must show that they do not grow.
    mostly_positive = (values > 0).mean() > 0.8
    return mostly_positive and elasticity < 0.25 and elasticity + 4 * error < 1


def _elasticity(values: Floats, whole: Floats) -> tuple[float, float]:
    """Return the least-squares slope of ``values`` on ``whole``, each relative to its mean, and its standard error.

    With x and y the relative deviations and e the residuals, the slope is sum(x y) / sum(x^2), and its sandwich
    standard error is sqrt(sum(x^2 e^2)) / sum(x^2).
    """
    x = whole / whole.mean() - 1
    y = values / values.mean() - 1
    if len(x) < _LEAST_FOR_A_SLOPE or not x.any():
        return 0.0, np.inf
    slope = (x @ y) / (x @ x)
    residuals = y - slope * x
    return slope, np.linalg.norm(x * residuals) / (x @ x)
