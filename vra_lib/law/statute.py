"""A law's tests of one area's own counts. :func:`apply_law` serves point estimates and draws alike."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vra_lib.law.definition import Law
from vra_lib.law.definition import Thresholds as Thresholds  # its home in the releases
from vra_lib.law.units import Units
from vra_lib.support.arrays import Bools, Floats


@dataclass(frozen=True)
class Figures:
    """The three rounded values that a law tests. A missing one is NaN, and passes no test.

    Attributes
    ----------
    lep, lep_percent
        A group's limited-English citizens: their number, and their percentage of the area's adult citizens.
    ill_percent
        The percentage of them who are illiterate.
    """

    lep: Floats
    lep_percent: Floats
    ill_percent: Floats


@dataclass(frozen=True)
class Tests:
    """Which thresholds some ``figures`` are over, and what follows from that. All have the figures' shape.

    Attributes
    ----------
    meets
        The area qualifies in its own right: it is over either size threshold, and over the illiteracy threshold.
    follows_state
        If its state is covered, it is too.
    """

    figures: Figures
    over_count: Bools
    over_percent: Bools
    over_illiteracy: Bools
    meets: Bools
    follows_state: Bools


def apply_law(law: Law, units: Units, lep: ArrayLike, ill: ArrayLike, base: ArrayLike) -> Tests:
    """Round counts as the law does, and test them. They are estimates (areas,), or draws (areas, draws).

    ``lep`` are a group's limited-English citizens, ``ill`` the illiterate among them, and ``base`` all adult citizens.
    """
    figures = Figures(
        lep=round_count(lep),
        lep_percent=percentage(lep, base, law.percent_decimals),
        ill_percent=percentage(ill, lep, law.percent_decimals),
    )
    return against_thresholds(law, units, figures)


def against_thresholds(law: Law, units: Units, figures: Figures) -> Tests:
    """Test figures that are already rounded, such as those of a published list."""
    thresholds = law.thresholds

    def in_every_draw(of_area: Bools) -> Bools:
        return of_area[:, None] if figures.lep.ndim == 2 else of_area

    over_count = in_every_draw(units.has_count_test) & (figures.lep > thresholds.count)
    over_percent = figures.lep_percent > thresholds.percent
    over_illiteracy = figures.ill_percent > thresholds.national_illiteracy
    meets = in_every_draw(units.can_qualify) & (over_count | over_percent) & over_illiteracy
    # Section 203(b)(2)(B) excepts a jurisdiction with *less than* 5%, so one at exactly 5.00% follows its state.
    not_under_percent = figures.lep_percent >= thresholds.percent
    follows_state = in_every_draw(units.is_jurisdiction & law.through_state) & not_under_percent
    return Tests(figures, over_count, over_percent, over_illiteracy, meets, follows_state)


def round_count(values: ArrayLike) -> Floats:
    """Round to whole people, with halves going up."""
    return np.floor(np.asarray(values, dtype=float) + 0.5)


def percentage(part: ArrayLike, whole: ArrayLike, decimals: int = 2) -> Floats:
    """Return the rounded percentage of two counts that are rounded first. NaN where ``whole`` is 0.

    The arithmetic is on whole numbers, so that a ratio exactly half way is never rounded down by accident.
    """
    part, whole = round_count(part), round_count(whole)
    whole = np.where(whole > 0, whole, np.nan)
    steps_per_point = 10**decimals
    with np.errstate(invalid="ignore"):
        # This is floor(x + 1/2), for x = 100 * steps_per_point * part / whole.
        steps = (2 * 100 * steps_per_point * part + whole) // (2 * whole)
    return steps / steps_per_point
