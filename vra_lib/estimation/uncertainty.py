"""What the true counts behind some estimates could be, and the intervals and chances that follow from that.

Whichever route made an estimate, its uncertainty is a :class:`Distribution`. :func:`interval` and :func:`own_chances`
take any of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import scipy
from scipy.special import ndtr, ndtri

from vra_lib.estimation.quantities import QUANTITIES
from vra_lib.law.definition import Law
from vra_lib.law.statute import apply_law
from vra_lib.law.units import legal_units
from vra_lib.support.arrays import Bools, Floats
from vra_lib.variance import predictive
from vra_lib.variance.replication import MARGIN

#: The quantities that lie between 0 and 1. The others are counts of people.
RATES = ("lep_prop", "ill_rate")
#: The ``model`` of a row whose count of limited-English citizens comes from published tables.
FROM_TABLES = "tables"
#: The ends of a 90% interval.
_TAILS = np.array([0.05, 0.95])
#: Two consecutive Fibonacci numbers: the number of points in a lattice, and its step.
_LATTICE_POINTS, _LATTICE_STEP = 987, 610
#: The normal scores at which a quantile is computed. Those of the lattice's points are interpolated between them.
_KNOTS = np.linspace(-3.3, 3.3, 45)
#: With a smaller coefficient of variation, every family here is as good as normal.
_NEARLY_NORMAL = 1e-3
_TINY = 1e-9


class Counts(NamedTuple):
    """Draws (areas, draws) of the three counts that a law looks at."""

    lep: Floats
    ill: Floats
    base: Floats


class Distribution(Protocol):
    """The uncertainty of some rows of estimates."""

    def tails(self, name: str) -> tuple[Floats, Floats]:
        """Return the ends of each row's 90% interval for one of ``QUANTITIES``."""

    def counts(self, law: Law) -> tuple[Bools, Counts]:
        """Mark the rows that might pass one of the law's size tests, and return draws for those rows."""


@dataclass(frozen=True)
class Drawn:
    """A distribution that a model gives as joint ``draws`` (areas, draws), by quantity and for the ``base``."""

    draws: Mapping[str, Floats]

    def tails(self, name: str) -> tuple[Floats, Floats]:
        """Return the ends of each row's 90% interval."""
        low, high = predictive.equal_tails(self.draws[name])
        # A handful of people may have nobody with limited English in 95% of draws. That does not rule one out.
        return low, np.maximum(high, np.nanmean(self.draws[name], axis=1))

    def counts(self, law: Law) -> tuple[Bools, Counts]:
        """Return the draws of every row."""
        counts = Counts(self.draws["lep"], self.draws["ill"], self.draws["base"])
        return np.ones(len(counts.lep), dtype=bool), counts


@dataclass(frozen=True)
class FromErrors:
    """The distribution of ``rows`` of ``estimates.csv`` that have only an estimate and a standard error.

    A count is gamma and a rate is beta, with that mean and standard deviation. The limited-English count and share
    that come from published tables are lognormal, with the estimate as their median.

    Attributes
    ----------
    by_margin
        Whether an interval is the Census Bureau's, which is the margin of error each way, as the official method
        publishes it. That does not apply to rows from tables, which the official method does not have.
    """

    rows: pd.DataFrame
    by_margin: bool = False

    def tails(self, name: str) -> tuple[Floats, Floats]:
        """Return the ends of each row's 90% interval."""
        estimate, margin = self._column(name), MARGIN * self._column(f"{name}_se")
        low, high = estimate - margin, estimate + margin
        by_quantile = self._is_from_tables() | (not self.by_margin)
        if by_quantile.any():
            low[by_quantile], high[by_quantile] = FromErrors(self.rows[by_quantile]).quantiles(name, _TAILS).T
        if name == "lep" and (from_tables := self._is_from_tables()).any():
            # A lognormal has no upper end, and a place has only so many citizens.
            high = np.where(from_tables, np.minimum(high, self._column("base")), high)
        return low, high

    def counts(self, law: Law) -> tuple[Bools, Counts]:
        """Return evenly spread draws for the rows that might pass a size test.

        The count and the share of limited-English citizens rise and fall together, and the illiteracy rate is
        independent of them. The draws are quantiles at the points of a lattice, so no seed or other row affects them.
        """
        base, top = self._column("base"), ndtr(_KNOTS[-1:])
        most = np.maximum(self.quantiles("lep", top)[:, 0], self.quantiles("lep_prop", top)[:, 0] * base)
        in_reach = law.within_reach(most, base)

        candidates = FromErrors(self.rows[in_reach])
        for_size, for_illiteracy = _lattice_weights()
        lep = candidates.quantiles("lep", ndtr(_KNOTS)) @ for_size
        share = candidates.quantiles("lep_prop", ndtr(_KNOTS)) @ for_size
        ill_rate = candidates.quantiles("ill_rate", ndtr(_KNOTS)) @ for_illiteracy
        drawn_base = np.where(share > _TINY, lep / np.maximum(share, _TINY), base[in_reach, None])
        return in_reach, Counts(lep, lep * ill_rate, drawn_base)

    def quantiles(self, name: str, levels: Floats) -> Floats:
        """Return a quantity's quantiles (rows, levels)."""
        mean, sd = self._column(name)[:, None], self._column(f"{name}_se")[:, None]
        values = mean + sd * ndtri(levels)
        skewed = (sd > _NEARLY_NORMAL * mean)[:, 0]
        lognormal = skewed & self._is_from_tables() & (name in ("lep", "lep_prop"))
        values[lognormal] = _lognormal_quantiles(mean[lognormal], sd[lognormal], levels)
        others = skewed & ~lognormal
        family = _beta_quantiles if name in RATES else _gamma_quantiles
        values[others] = family(mean[others], sd[others], levels)
        return values

    def _column(self, name: str) -> Floats:
        return self.rows[name].to_numpy(float)

    def _is_from_tables(self) -> Bools:
        if "model" not in self.rows:
            return np.zeros(len(self.rows), dtype=bool)
        return self.rows["model"].to_numpy() == FROM_TABLES


def interval(rows: pd.DataFrame, name: str, distribution: Distribution | None = None) -> tuple[pd.Series, pd.Series]:
    """Return the 90% interval of one of ``QUANTITIES``, for ``rows`` of estimates.

    Without a ``distribution``, it is the interval that the rows hold, or else their margin of error each way.
    An interval always takes in its estimate, starts no lower than 0, and for a rate ends no higher than 1.
    """
    if distribution is not None:
        low, high = distribution.tails(name)
    elif f"{name}_low" in rows:
        low, high = rows[f"{name}_low"].to_numpy(float), rows[f"{name}_high"].to_numpy(float)
    else:
        low, high = FromErrors(rows, by_margin=True).tails(name)
    if name in RATES:
        high = np.minimum(high, 1)
    # A very skewed distribution has its mean beyond its 95th percentile.
    estimate = rows[name].to_numpy(float)
    low, high = np.minimum(low, estimate).clip(min=0), np.maximum(high, estimate)
    return pd.Series(low, rows.index), pd.Series(high, rows.index)


def own_chances(law: Law, areas: pd.DataFrame, distribution: Distribution) -> pd.DataFrame:
    """Apply the law to each draw of the ``areas``, which have a ``geo_type`` and a ``geo_id``.

    Returns ``p_own``, the chance that an area qualifies in its own right, and ``p_by_state``, the chance that it does
    not, but that a covered state would cover it. :mod:`vra_lib.coverage.chances` adds the routes from outside.
    """
    in_reach, counts = distribution.counts(law)
    tests = apply_law(law, legal_units(law, areas[in_reach]), counts.lep, counts.ill, counts.base)
    qualifies, needs_state = np.zeros(len(areas)), np.zeros(len(areas))
    qualifies[in_reach] = tests.meets.mean(axis=1)
    needs_state[in_reach] = (tests.follows_state & ~tests.meets).mean(axis=1)
    return pd.DataFrame({"p_own": qualifies, "p_by_state": needs_state}, index=areas.index)


def with_uncertainty(rows: pd.DataFrame, distribution: Distribution, law: Law) -> pd.DataFrame:
    """Add each quantity's interval after its standard error, and the columns of :func:`own_chances` at the end."""
    interval_after = {f"{name}_se": name for name in QUANTITIES}
    columns = {}
    for column, values in rows.items():
        columns[column] = values
        if name := interval_after.get(str(column)):
            columns[f"{name}_low"], columns[f"{name}_high"] = interval(rows, name, distribution)
    return pd.DataFrame(columns | dict(own_chances(law, rows, distribution).items()))


def _gamma_quantiles(mean: Floats, sd: Floats, levels: Floats) -> Floats:
    mean = np.maximum(mean, _TINY)
    return scipy.stats.gamma.ppf(levels, (mean / sd) ** 2, scale=sd**2 / mean)


def beta_shapes(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Return the shapes a and b of the beta distribution with this mean and standard deviation.

    A standard error can be larger than any beta with that mean has, so the precision (a + b) has a floor.
    """
    mean = mean.clip(_TINY, 1 - _TINY)
    precision = np.maximum(mean * (1 - mean) / sd**2 - 1, 0.5)
    return mean * precision, (1 - mean) * precision


def _beta_quantiles(mean: Floats, sd: Floats, levels: Floats) -> Floats:
    return scipy.stats.beta.ppf(levels, *beta_shapes(mean, sd))


def _lognormal_quantiles(median: Floats, standard_error: Floats, levels: Floats) -> Floats:
    """The standard error of such an estimate is its median times the sd of its logarithm."""
    median = np.maximum(median, _TINY)
    log_sd = np.minimum(standard_error / median, 10)
    return median * np.exp(log_sd * ndtri(levels))


@cache
def _lattice_weights() -> tuple[Floats, Floats]:
    """Return two matrices (knots, points), which turn quantiles at ``_KNOTS`` into draws of two independent variables.

    The points of a Fibonacci lattice fill the unit square evenly. A chance is then right to about 0.003, where as many
    random draws would be right to 0.015. Each column interpolates linearly between the two knots around its point.
    """
    ranks = np.arange(_LATTICE_POINTS)
    scores = ndtri((ranks + 0.5) / _LATTICE_POINTS)
    weights = np.array([np.interp(scores, _KNOTS, at_one_knot) for at_one_knot in np.eye(len(_KNOTS))])
    return weights, weights[:, ranks * _LATTICE_STEP % _LATTICE_POINTS]
