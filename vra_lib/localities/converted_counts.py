"""Turn what the published tables count of a group into its limited-English citizens, place by place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from vra_lib.localities import agreement, conversion
from vra_lib.localities.allocation import AREA
from vra_lib.localities.conversion import Ratios, Sampled, Tuning
from vra_lib.localities.measures import TARGET, TOTALS, group_measures, title
from vra_lib.localities.readings import Reading, read_measures, table_weight
from vra_lib.localities.respondents import Respondents
from vra_lib.localities.table_notices import table_years
from vra_lib.localities.tables import PublishedTables
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.notices import Notice

#: The columns of a group's converted counts. ``sources`` is for a reader, and ``tables`` has the same for a program.
COLUMNS = [*AREA, "lmg", "lep", "log_se", "cit", "cit_se", "sources", "tables", "of_state"]
#: The largest squared relative error that a count is given. A published zero would have an infinite one.
_VAGUEST = 10.0
#: The adult citizens that a place is taken to have, where that matters little and no table gives them.
_USUAL_CITIZENS = 1e5


@dataclass(frozen=True)
class Evidence:
    """All that a conversion rests on.

    Attributes
    ----------
    places
        The tables' places, with the ``cvap`` of each.
    shares
        Those of an :class:`~vra_lib.localities.allocation.Allocation`.
    doubts : (places, tables)
        How far each table is in doubt in each place, as an error of its logarithms. It is 0 where there is no doubt.
    years
        The first and last of the records.
    """

    published: PublishedTables
    places: pd.DataFrame
    respondents: Respondents
    shares: pd.DataFrame
    doubts: pd.DataFrame
    years: Sequence[int]


@dataclass(frozen=True)
class _Measured:
    """One group's measures in the places that have any, which are these ``rows`` of the tables.

    ``logs``, their ``variances`` and the ``tables`` that they were read from are all (rows, measures).
    """

    evidence: Evidence
    readings: list[Reading]
    rows: Ints
    logs: Floats
    variances: Floats
    tables: np.ndarray
    ratios: Ratios
    tuning: Tuning

    def combined(self, used: Bools, doubts: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
        """Average some of the measures into one estimate for each place.

        ``used`` (rows, measures) marks those measures. ``doubts`` (places, tables) are the further errors of tables
        that may be wrong. Returns the log count, its standard error and the measures' weights, for only those rows
        that have a used measure.
        """
        has_any = np.flatnonzero(used.any(axis=1))
        doubt_by_measure = np.transpose([doubt_of_source(reading, doubts)[self.rows] for reading in self.readings])
        years_apart, share_of_years_in_tables = _compare_years(
            table_years(self.evidence.published), self.evidence.years
        )
        return conversion.combine(
            np.where(used, self.logs, np.nan)[has_any],
            self.variances[has_any],
            self.ratios.in_doubt(doubt_by_measure, self.tables).at(has_any),
            self.tuning,
            shared_weight=table_weight(self.evidence.published) * share_of_years_in_tables,
            years_apart=years_apart,
        )

    def by_each_table(self) -> dict[str, tuple[pd.Series, pd.Series]]:
        """Return the log count and its error that each table would give alone."""
        alone = {}
        for table in sorted(set(self.tables.ravel()) - {""}):
            from_table = self.tables == table
            log_count, error, _ = self.combined(from_table, self.evidence.doubts)
            rows = self.rows[from_table.any(axis=1)]
            alone[table] = pd.Series(log_count, rows), pd.Series(error, rows)
        return alone


def convert(lmg: str, evidence: Evidence) -> tuple[pd.DataFrame, list[Notice]]:
    """Return a group's ``COLUMNS`` for each place that has any of its measures, and warnings of tables that disagree.

    A *measure* is a count that a table gives, such as Spanish speakers with limited English. The records give the
    ratio of the count that the law wants to each measure, and the products are combined by their precision.
    """
    published, places, respondents = evidence.published, evidence.places, evidence.respondents
    measures, tuning = group_measures(lmg), conversion.tuning_of(lmg)
    readings = read_measures(published, measures, in_state(places, respondents, respondents.counts[lmg]))
    # For each PUMA: the count that the law wants, and then each measure.
    in_records = respondents.counts[lmg] @ np.transpose([TARGET, *(measure.cells for measure in measures.values())])
    if not respondents.language:
        in_records[:, 1:] *= tuning.speakers_per_member

    state_measures = in_state(places, respondents, in_records)[:, 1:]
    state_citizens = in_state(places, respondents, respondents.counts[lmg] @ TOTALS["citizens"].cells)
    place_citizens = places[["cvap"]].fillna(_USUAL_CITIZENS).clip(lower=1).to_numpy()
    at_state_rate = (state_measures + 1) / state_citizens * place_citizens
    household_weights = table_weight(published) * np.diag(tuning.households)[1:]
    logs, variances = np.empty((2, len(places), len(measures)))
    for column, reading in enumerate(readings.values()):
        on_log_scale = _on_log_scale(reading, household_weights[column], at_state_rate[:, column])
        logs[:, column], variances[:, column] = on_log_scale
    rows = np.flatnonzero(~np.isnan(logs).all(axis=1))
    if not rows.size:
        return pd.DataFrame(columns=COLUMNS), []

    tables = np.transpose([reading.table[rows] for reading in readings.values()])
    ratios = _ratios(lmg, evidence, Sampled(in_records, respondents.mean_weight), places.iloc[rows], tuning)
    measured = _Measured(evidence, list(readings.values()), rows, logs[rows], variances[rows], tables, ratios, tuning)
    disagreements, warnings = agreement.check_estimates(published, lmg, measured.by_each_table())
    doubts = np.maximum(evidence.doubts, disagreements)
    log_count, error, weights = measured.combined(tables != "", doubts)

    counts = places.loc[rows, AREA].assign(lmg=lmg, lep=np.exp(log_count), log_se=error, cit=np.nan, cit_se=np.nan)
    if citizens := readings.get("citizens"):
        # This count caps the estimate, which one that is in doubt must not do.
        counts["cit"] = np.where(doubt_of_source(citizens, doubts) > 0, np.nan, citizens.count)[rows]
        variance = citizens.filled_variance(household_weights[list(measures).index("citizens")])
        counts["cit_se"] = np.sqrt(variance[rows])
    sources = [_weightiest_first(*of_place) for of_place in zip(tables, weights, strict=True)]
    counts["sources"] = [", ".join(titles) for titles in sources]
    counts["tables"] = [" ".join(sorted(titles)) for titles in sources]
    # Without PUMAs of its own, a place takes the part of its state's estimates that its measures suggest.
    counts["of_state"] = np.exp(np.nanmean(logs[rows] - np.log(state_measures[rows] + 1), axis=1)).clip(max=1)
    return counts, warnings


def in_state(places: pd.DataFrame, respondents: Respondents, counts: Floats) -> Floats:
    """Add up ``counts`` (PUMAs, any) over each place's state."""
    return pd.DataFrame(counts).groupby(respondents.pumas.str[:2]).sum().loc[places["state"]].to_numpy()


def doubt_of_source(reading: Reading, doubts: pd.DataFrame) -> Floats:
    """Return each place's entry in ``doubts`` (places, tables) for the table that a measure was read from there."""
    is_source = reading.table[:, None] == doubts.columns.to_numpy()
    return (doubts.to_numpy() * is_source).sum(axis=1)


def _ratios(lmg: str, evidence: Evidence, pumas: Sampled, places: pd.DataFrame, tuning: Tuning) -> Ratios:
    """Estimate the conversion ratios of some ``places``, from their PUMAs' samples and their states'."""
    puma_codes = evidence.respondents.pumas
    state_of_puma, states = pd.factorize(puma_codes.str[:2])
    membership = sparse.csr_array((np.ones(len(puma_codes)), (state_of_puma, np.arange(len(puma_codes)))))
    of_states = conversion.state_ratios(pumas.pooled(membership), tuning).at(states.get_indexer(places["state"]))

    parts = evidence.shares[(evidence.shares["lmg"] == lmg) & evidence.shares["geo_id"].isin(places["geo_id"])]
    positions = pd.Index(places["geo_id"]).get_indexer(parts["geo_id"]), puma_codes.get_indexer(parts["puma"])
    shares = sparse.csr_array((parts["share"], positions), (len(places), len(puma_codes)))
    return conversion.place_ratios(pumas, shares, of_states, tuning)


def _on_log_scale(reading: Reading, household_weight: float, at_state_rate: Floats) -> tuple[Floats, Floats]:
    """Return the logarithm of a measure, and its variance.

    A count of 0 does not mean nobody. So add a quarter of a household's weight, or less in a place so small that it
    would have fewer people than that ``at_state_rate``.
    """
    raised = replace(reading, count=reading.count + 1 / (4 / household_weight + 1 / at_state_rate))
    relative_variance = raised.filled_variance(household_weight) / raised.count**2
    return np.log(raised.count), np.log1p(relative_variance.clip(max=_VAGUEST))


def _weightiest_first(tables: np.ndarray, weights: Floats) -> list[str]:
    """Name the tables of one place's measures, in order of the total of their ``weights``."""
    totals = {table: weights[tables == table].sum() for table in tables if table}
    return [title(table) for table in sorted(totals, key=lambda table: -totals[table])]


def _compare_years(period: Sequence[int], years: Sequence[int]) -> tuple[float, float]:
    """Return how far apart the middles of two periods are, and the share of ``years`` within ``period``."""
    if not (period and years):
        return 0.0, 1.0
    within = [period[0] <= year <= period[-1] for year in range(years[0], years[-1] + 1)]
    return abs(period[0] + period[-1] - years[0] - years[-1]) / 2, float(np.mean(within))
