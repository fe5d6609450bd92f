"""Add up a table's lines into measures, with their sampling variances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.localities.measures import Measure, Part
from vra_lib.localities.tables import PublishedTables
from vra_lib.support.arrays import Floats
from vra_lib.variance.replication import MARGIN

#: About how many people a respondent of the full survey stands for in one year. Five years share that out.
YEARLY_WEIGHT = 65.0
#: The years that a table is taken to span, if no file's name says.
_USUAL_SPAN = 5
#: How far the lines that a table lacks stray from their share in the state's microdata: an sd of logarithms.
_MISSING_SPREAD = 0.7


@dataclass(frozen=True)
class Reading:
    """One measure in every place. Each attribute is an array (places,).

    Attributes
    ----------
    count
        The measure, or NaN where no table gives it.
    variance
        Its sampling variance from the published margins, or NaN without them.
    given
        The share of the count that the table's lines hold. The rest was filled in from the state's microdata.
    table
        The table that it was read from, or an empty string.
    """

    count: Floats
    variance: Floats
    given: Floats
    table: np.ndarray

    def filled_variance(self, unit: float) -> Floats:
        """Return the count's whole variance: that of sampling, plus that of the part which was filled in.

        Where there is no margin, a variance function stands in: a published count has ``unit`` times itself as its
        variance. Scaled up by 1 / ``given``, that becomes ``unit`` * ``count`` / ``given``.
        """
        without_margin = unit * self.count / self.given.clip(min=1e-9)
        sampling_variance = np.where(np.isnan(self.variance), without_margin, self.variance)
        filling_error = _MISSING_SPREAD * (1 - self.given) * self.count
        return sampling_variance + filling_error**2


def table_weight(published: PublishedTables) -> float:
    """Return how many people a respondent stands for in the tables: in those of the fewest years, if they differ."""
    spans = [last_year - first_year + 1 for first_year, last_year in published.periods.values()]
    return YEARLY_WEIGHT / min(spans, default=_USUAL_SPAN)


def read_measures(published: PublishedTables, measures: Mapping[str, Measure], in_state: Floats) -> dict[str, Reading]:
    """Read each measure. ``in_state`` (places, cells) is the microdata of each place's state.

    In each place, a table gives only its most complete measures. One that had to be filled in further would repeat
    the same lines, and add nothing but the state's microdata.
    """
    readings = {name: _read_measure(published, measure, in_state) for name, measure in measures.items()}
    # These two are (measures, places), and are copies.
    given = np.array([reading.given for reading in readings.values()])
    tables = np.array([reading.table for reading in readings.values()])
    for reading in readings.values():
        most_from_same_table = np.where(tables == reading.table, given, 0).max(axis=0)
        outdone = reading.given < most_from_same_table
        reading.count[outdone] = np.nan
        reading.table[outdone] = ""
    return readings


def whole_counts(published: PublishedTables, measure: Measure, table: str) -> pd.Series:
    """Return a measure as one table gives it, with NaN in the places where it lacks any of the lines."""
    counts, _ = _read_parts(published, measure.tables[table])
    return pd.Series(counts.sum(axis=0))


def _read_measure(published: PublishedTables, measure: Measure, in_state: Floats) -> Reading:
    """Read a measure in each place from the table that has the most of it there, or the first of several that tie.

    If a table lacks some of the measure's parts, the others are scaled up by their share of it in the state's
    microdata, ``in_state`` (places, cells).
    """
    place_count = len(published.places)
    best = Reading(
        count=np.full(place_count, np.nan),
        variance=np.full(place_count, np.nan),
        given=np.zeros(place_count),
        table=np.full(place_count, "", object),
    )
    for table, parts in measure.tables.items():
        counts, variances = _read_parts(published, parts)
        is_known = ~np.isnan(counts)
        # One person is added, so that a part has some size even if the state's sample has nobody in it.
        sizes_in_state = np.array([in_state @ part.cells + 1 for part in parts])
        known_share = (sizes_in_state * is_known).sum(axis=0) / sizes_in_state.sum(axis=0)
        given = np.where(is_known.all(axis=0), 1.0, known_share)
        # The Bureau's rule for a sum: of the margins of lines that are zero, only the largest counts.
        variance = np.where(counts > 0, variances, 0).sum(axis=0) + np.where(counts == 0, variances, 0).max(axis=0)

        better = given > best.given
        best.count[better] = np.nansum(counts, axis=0)[better] / given[better]
        best.variance[better] = variance[better] / given[better] ** 2
        best.given[better] = given[better]
        best.table[better] = table
    return best


def _read_parts(published: PublishedTables, parts: Sequence[Part]) -> tuple[Floats, Floats]:
    """Return the parts' counts and variances, each (parts, places). NaN marks a place that lacks a part's lines.

    A part has several recipes, each a sum of lines with signs. A place takes the first for which it has every line.
    The lines' errors are taken to be independent.
    """
    counts = np.full((len(parts), len(published.places)), np.nan)
    variances = np.full_like(counts, np.nan)
    for position, part in enumerate(parts):
        for recipe in part.recipes:
            lines = list(recipe)
            if not set(lines) <= set(published.estimates):
                continue
            signs = np.array(list(recipe.values()))
            count = (published.estimates[lines].to_numpy() @ signs).clip(min=0)
            standard_errors = published.margins[lines].to_numpy() / MARGIN
            unread = np.isnan(counts[position])
            counts[position, unread] = count[unread]
            variances[position, unread] = (standard_errors**2).sum(axis=1)[unread]
    return counts, variances
