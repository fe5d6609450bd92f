"""How far a mean may move by chance, and the phrases in which several studies report it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from vra_lib.support.arrays import Floats

#: The chance in each tail of a two-sided test at 5%.
_TAIL = 0.025
#: How often a 90% interval should hold the truth, and how often it should miss.
_HOLDS = 0.9
_MISSES = 0.1


def margin(error: ArrayLike, count: ArrayLike, tests: ArrayLike = 1) -> Floats:
    """Return the 95% margin of a mean of ``count`` values with this standard ``error``, by Student's t.

    The 5% is shared equally among ``tests`` (Bonferroni's correction). Values that happen to agree do not show that
    there is no error, so an error of 0 gives NaN, which no gap exceeds.
    """
    error = np.asarray(error, float)
    degrees_of_freedom = np.asarray(count, float) - 1
    t_quantile = stdtrit(degrees_of_freedom, 1 - _TAIL / np.asarray(tests, float))
    return np.where(error > 0, error, np.nan) * t_quantile


def coverage_error(error: ArrayLike, intervals: ArrayLike) -> Floats:
    """Return the Monte Carlo standard error of the share of 90% intervals that hold the truth.

    The ``error`` that a few trials show can be too small by luck. So the result is never less than the binomial
    error, sqrt(0.9 * 0.1 / ``intervals``), which that many independent and correct intervals would have.
    """
    binomial_error = np.sqrt(_HOLDS * _MISSES / np.maximum(intervals, 1))
    return np.fmax(np.asarray(error, float), binomial_error)


def against_ninety(held: float, allowed: float) -> str:
    """Compare the share of intervals that ``held`` the truth with 90%, given the margin ``allowed`` for chance."""
    is_clear = abs(held - _HOLDS) > allowed  # false if the margin is NaN
    if not is_clear:
        return "which this many trials cannot tell from 90%"
    return "clearly under 90%" if held < _HOLDS else "clearly over 90%"


def joined(items: Iterable[object]) -> str:
    """Join items as ``a, b and c``."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last
