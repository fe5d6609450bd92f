"""Add up a table's lines into measures, with their sampling variances."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.localities.measures import Measure, Part
from vra_lib.localities.tables import PublishedTables
from vra_lib.support.arrays import Floats
from vra_lib.variance.replication import MARGIN

#: About how many people a respondent of the full survey stands for in one year. Five years share that out.
YEARLY_WEIGHT = 65.0
#: How far the lines that a table lacks stray from their share in the state's microdata: an sd of logarithms.
_MISSING_SPREAD = 0.7


@dataclass(frozen=True)
class Reading:
    """One measure in every place. Where no ``table`` gives it, that is empty and the ``count`` is NaN.

    Attributes
    ----------
    variance
        From the published margins; NaN without them.
    given
        The share of the count that the table's lines hold. The rest was filled in from the state's microdata.
    """

    count: Floats
    variance: Floats
    given: Floats
    table: np.ndarray

    def filled_variance(self, unit: float) -> Floats:
        """Return the variance, by the variance function ``unit`` times the count where there is no margin."""
        sampling = np.where(np.isnan(self.variance), unit * self.count / self.given.clip(1e-9), self.variance)
        return sampling + (_MISSING_SPREAD * (1 - self.given) * self.count) ** 2


def table_weight(published: PublishedTables) -> float:
    """Return a respondent's weight in the tables, which are taken to be of five years unless they say otherwise."""
    return YEARLY_WEIGHT / min((last - first + 1 for first, last in published.periods.values()), default=5)


def read_measures(published: PublishedTables, measures: Mapping[str, Measure], in_state: Floats) -> dict[str, Reading]:
    """Read each measure. ``in_state`` (places, cells) is the microdata of each place's state.

    A table that has only some of a measure's lines gives its most complete measure, and only if it gives none whole.
    """
    readings = {name: _read(published, measure, in_state) for name, measure in measures.items()}
    given, tables = (np.array([getattr(own, field) for own in readings.values()]) for field in ("given", "table"))
    for own, share, table in zip(readings.values(), given, tables, strict=True):
        outdone = share < (given * (tables == table)).max(axis=0)
        own.count[outdone], own.table[outdone] = np.nan, ""
    return readings


def whole_counts(published: PublishedTables, measure: Measure, table: str) -> pd.Series:
    """Return a measure as one table gives it, with NaN in the places where it lacks any of the lines."""
    return pd.Series(np.sum([_part(published, part)[0] for part in measure.tables[table]], axis=0))


def _read(published: PublishedTables, measure: Measure, in_state: Floats) -> Reading:
    size = len(published.places)
    best = Reading(np.full(size, np.nan), np.full(size, np.nan), np.zeros(size), np.full(size, "", object))
    for table, parts in measure.tables.items():
        counts, variances = np.transpose([_part(published, part) for part in parts], (1, 0, 2))
        known = ~np.isnan(counts)
        sizes = np.array([in_state @ part.cells + 1 for part in parts])
        given = np.where(known.all(axis=0), 1.0, (sizes * known).sum(axis=0) / sizes.sum(axis=0))
        # The Bureau's rule for a sum: of the margins of lines that are zero, only the largest counts.
        variance = np.where(counts > 0, variances, 0).sum(axis=0) + np.where(counts == 0, variances, 0).max(axis=0)
        better = given > best.given
        best.count[better] = np.nansum(counts, axis=0)[better] / given[better]
        best.variance[better] = variance[better] / given[better] ** 2
        best.given[better], best.table[better] = given[better], table
    return best


def _part(published: PublishedTables, part: Part) -> Floats:
    """Return the count and its variance (2, places), by the first recipe whose lines a place has."""
    found = np.full((2, len(published.places)), np.nan)
    for recipe in part.recipes:
        if set(recipe) <= set(published.estimates):
            signs = pd.Series(recipe)
            count = (published.estimates[signs.index].to_numpy() @ signs.to_numpy()).clip(0)
            variance = ((published.margins[signs.index].to_numpy() / MARGIN) ** 2).sum(axis=1)
            found = np.where(np.isnan(found[0]), [count, variance], found)
    return found
