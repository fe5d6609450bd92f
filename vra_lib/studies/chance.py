"""How far a mean may move by chance, and the phrases in which several studies report it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from vra_lib.support.arrays import Floats


def margin(error: ArrayLike, count: ArrayLike, tests: ArrayLike = 1) -> Floats:
    """Return the 95% margin of a mean of ``count`` values with this standard ``error``, by Student's t.

    The 5% is shared equally among ``tests``. Values that happen to agree do not show that there is no error, so an
    error of 0 gives NaN, which no gap exceeds.
    """
    error = np.asarray(error, float)
    return np.where(error > 0, error, np.nan) * stdtrit(
        np.asarray(count, float) - 1, 1 - 0.025 / np.asarray(tests, float)
    )


def coverage_error(error: ArrayLike, intervals: ArrayLike) -> Floats:
    """Raise a coverage's Monte Carlo ``error`` to that of so many independent, honest 90% intervals."""
    return np.fmax(np.asarray(error, float), np.sqrt(0.9 * 0.1 / np.maximum(intervals, 1)))


def against_ninety(held: float, allowed: float) -> str:
    """Say how a coverage with the margin ``allowed`` stands to 90%."""
    if not abs(held - 0.9) > allowed:
        return "which this many trials cannot tell from 90%"
    return "clearly under 90%" if held < 0.9 else "clearly over 90%"


def joined(items: Iterable[object]) -> str:
    """Join items as ``a, b and c``."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last
