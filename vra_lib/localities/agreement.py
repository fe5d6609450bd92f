"""Set the published tables beside the state's population, the records and one another.

Each check gives warnings, and *doubts*: for each place (row) and table (column), the log ratio by which the table may
be wrong there, or 0. A doubt is added to the table's errors as one more standard deviation. So a table in doubt loses
weight to the others, and where there is no other, the interval widens.

Limits are wide, because real places differ in ways that no margin shows. They are meant for a table that is not what
it seems: scaled, mislabelled, or sorted by one column.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from vra_lib.data.geography import all_states
from vra_lib.data.geography.counties import is_whole_state
from vra_lib.data.groups import all_groups
from vra_lib.data.wholeness import known_population
from vra_lib.localities.conversion import tuning_of
from vra_lib.localities.measures import TOTALS, Measure, group_measures, table_of
from vra_lib.localities.readings import table_weight, whole_counts
from vra_lib.localities.respondents import Respondents
from vra_lib.localities.tables import PublishedTables
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import listed
from vra_lib.support.notices import Doubt, Notice

#: The least and the most that each of the ``TOTALS`` is of a state's people.
_SHARE_OF_STATE = {"people": (1, 1), "from_five": (0.9, 0.96), "adults": (0.69, 0.84), "citizens": (0.6, 0.84)}
#: The least that each is of any one place's people.
_LEAST_SHARE_OF_PLACE = {"people": 1, "from_five": 0.85, "adults": 0.55, "citizens": 0.3}
#: How far a state may stray from the trend of its censuses, as a ratio.
_STATE_SLACK = 1.15
#: The fastest-growing county of the 2010s grew by this much a year, in logarithms.
_FASTEST_GROWTH = 0.085
#: How many years apart two tables may be, if a file's name does not say.
_UNKNOWN_YEARS_APART = 10
#: How far a state's count of a group may be from the records', as a ratio, if the records say who speaks the language.
_RECORDS_SLACK = 2
#: The same, if the group's members stand in for its speakers.
_RECORDS_SLACK_WITHOUT_LANGUAGE = 3
#: Beyond any slack, a difference must be this many standard errors.
_STANDARD_ERRORS = 4
#: People come in households, which makes a count up to this many times as variable as independent people would.
_CLUSTERING = 7
#: Two tables' estimates for a place are far apart only if they differ by this factor, and by this many people. Counts
#: that rest on a few households stray further than their margins say.
_FAR_FACTOR = 3
_FAR_PEOPLE = 200
#: One such place is enough if the difference is this many standard errors.
_ERRORS_IN_ONE = 6
#: This many are enough if a state has many such places.
_ERRORS_IN_MANY = 3
#: "Many" is at least this share of a state's places, and at least this number of them.
_MANY_SHARE = 0.1
_MANY_PLACES = 3
_WIDENED = "The intervals there were widened."


@dataclass(frozen=True)
class _StateSum:
    """One ``measure`` of one ``table``, added up over a ``state``'s places of one kind.

    ``rows`` are those places' rows in the published tables. ``is_whole`` says that they make up the whole state.
    """

    state: str
    table: str
    measure: str
    rows: pd.Index
    count: float
    is_whole: bool


@dataclass(frozen=True)
class _Misfit:
    """A ``state_sum`` that is too far from the ``expected`` count, with a ``description`` of both for the warning."""

    state_sum: _StateSum
    expected: float
    description: str


def check_sizes(
    published: PublishedTables, respondents: Respondents, groups: Sequence[str], partial: Collection[str]
) -> tuple[pd.DataFrame, list[Notice]]:
    """Return the doubts and warnings from the tables' sizes. The records hold only part of the ``partial`` states.

    Each table is first set beside its states' populations and the records, and then beside each other table.
    """
    misfits = list(_against_population(published))
    for lmg in groups:
        misfits += _against_records(published, respondents, lmg, partial)
    doubts, warnings = _doubts_of_misfits(published, misfits)

    for first, second in combinations(published.tables, 2):
        neither_in_doubt = (doubts[first] == 0) & (doubts[second] == 0)  # elsewhere, the fault is known already
        gap = _gap_between_totals(published, first, second).where(neither_in_doubt, 0)
        if gap.any():
            doubts[[first, second]] = doubts[[first, second]].clip(lower=gap, axis=0)
            sentence = _disagreement(published, first, second, gap, " on how many people live")
            warnings.append(Doubt("tables-disagree-on-totals", sentence))
    return doubts, warnings


def check_estimates(
    published: PublishedTables, lmg: str, alone: dict[str, tuple[pd.Series, pd.Series]]
) -> tuple[pd.DataFrame, list[Notice]]:
    """Return the doubts and warnings from tables that give far different estimates of one group.

    ``alone`` has, for each table, what it would give by itself: each place's log count, and its standard error.
    """
    doubts = _no_doubts(published)
    warnings: list[Notice] = []
    subject = f", far beyond their errors, on how many limited-English {all_groups()[lmg].name} citizens live"
    for first, second in combinations(alone, 2):
        # Nothing says which is wrong. With half the gap each, the interval takes in what either gives alone.
        gap = _gap_between_estimates(published, alone[first], alone[second]) / 2
        if gap.any():
            doubts[[first, second]] = doubts[[first, second]].clip(lower=gap, axis=0)
            sentence = _disagreement(published, first, second, gap, subject)
            warnings.append(Doubt("tables-disagree-on-group", sentence))
    return doubts, warnings


def _no_doubts(published: PublishedTables) -> pd.DataFrame:
    return pd.DataFrame(0.0, index=published.places.index, columns=published.tables)


def _doubts_of_misfits(published: PublishedTables, misfits: Sequence[_Misfit]) -> tuple[pd.DataFrame, list[Notice]]:
    """Give every place in a misfit's sum the doubt |log(count / expected)|, and warn once of each table."""
    doubts = _no_doubts(published)
    descriptions_by_table: dict[str, list[str]] = {}
    for misfit in misfits:
        rows, table = misfit.state_sum.rows, misfit.state_sum.table
        if doubts.loc[rows, table].any():
            continue  # one finding for a table and state says enough
        doubts.loc[rows, table] = abs(np.log((misfit.state_sum.count + 1) / (misfit.expected + 1)))
        descriptions_by_table.setdefault(table, []).append(misfit.description)

    warnings: list[Notice] = []
    for table, descriptions in descriptions_by_table.items():
        states = published.places.loc[doubts[table] > 0, "state"].unique()
        warnings.append(
            Doubt(
                "table-disagrees-with-state",
                f"Table {published.describe(table, states)} and the state disagree: the table has "
                f"{listed(descriptions, 2, '; and ')}. Was it scaled, turned into percentages or mislabelled? It was "
                f"given less weight. {_WIDENED}",
            )
        )
    return doubts, warnings


def _disagreement(published: PublishedTables, first: str, second: str, gap: pd.Series, subject: str) -> str:
    """Word the warning that two tables disagree on a ``subject``, naming first the places with the widest ``gap``."""
    widest_first = gap[gap > 0].sort_values(ascending=False, kind="stable").index
    places = published.places.loc[widest_first]
    states = places["state"].unique()
    return (
        f"Tables {published.describe(first, states)} and {published.describe(second, states)} disagree place by "
        f"place{subject} in {len(places):,} place(s): {listed(places['geo_name'], 3, '; ')}. Was a column sorted "
        f"alone, shifted or mislabelled? {_WIDENED}"
    )


def _state_sums(published: PublishedTables, measures: dict[str, Measure]) -> list[_StateSum]:
    """Add up each measure by state, in every table that gives it whole. The sums are in order of table and state.

    Counties and towns are added up apart, since they may hold the same people.
    """
    sums = []
    for name, measure in measures.items():
        for table in set(measure.tables) & set(published.tables):
            counts = whole_counts(published, measure, table).dropna()
            for (state, geo_type), places in published.places.loc[counts.index].groupby(["state", "geo_type"]):
                is_whole = is_whole_state(state, geo_type, set(places["geo_id"]))
                sums.append(_StateSum(state, table, name, places.index, counts[places.index].sum(), is_whole))
    return sorted(sums, key=lambda state_sum: (state_sum.table, state_sum.state))


def _against_population(published: PublishedTables) -> Iterator[_Misfit]:
    """Yield each total that its state's censuses rule out. A sum over part of a state cannot be too small."""
    for state_sum in _state_sums(published, TOTALS):
        # One population, or the two ends of a range if the table's years are unknown.
        people = known_population(state_sum.state, published.periods.get(state_sum.table, ()))
        if people is None:
            continue
        least_share, most_share = _SHARE_OF_STATE[state_sum.measure]
        low, high = people.min() * least_share, people.max() * most_share
        too_high = state_sum.count > high * _STATE_SLACK
        too_low = state_sum.is_whole and state_sum.count < low / _STATE_SLACK
        if too_high or too_low:
            description = (
                f"{state_sum.count:,.0f} {TOTALS[state_sum.measure].label} in {all_states()[state_sum.state].name}, "
                f"whose population is about {people.mean().round(-3):,.0f}"
            )
            yield _Misfit(state_sum, (low + high) / 2, description)


def _against_records(
    published: PublishedTables, respondents: Respondents, lmg: str, partial: Collection[str]
) -> Iterator[_Misfit]:
    """Yield each of a group's counts that is far from the records' estimate for the state, unless that is ``partial``.

    The records' weights may themselves be wrong, which is no fault of a table's. So a count passes if it is near their
    estimate as it stands, or as it would be if they were scaled to the state's known size.
    """
    measures = group_measures(lmg)
    in_records = _measures_in_records(respondents, lmg)
    records_weight = pd.Series(respondents.mean_weight).groupby(_states_of_pumas(respondents)).mean()
    both_weights = records_weight + table_weight(published)  # both are samples, so their variances add
    rescaling = _rescaling_of_records(respondents)
    slack = _RECORDS_SLACK if respondents.language else _RECORDS_SLACK_WITHOUT_LANGUAGE

    for state_sum in _state_sums(published, measures):
        state, count = state_sum.state, state_sum.count
        if state in partial:
            continue
        expected = in_records.loc[state, state_sum.measure]
        least_scale, most_scale = sorted([1, rescaling[state]])
        variance_per_person = both_weights[state] * most_scale * _CLUSTERING
        too_high = _exceeds(count, expected * most_scale * slack, variance_per_person)
        too_low = state_sum.is_whole and _exceeds(expected * least_scale / slack, count, variance_per_person)
        if too_high or too_low:
            description = (
                f"{count:,.0f} {measures[state_sum.measure].label} ({all_groups()[lmg].name}) in "
                f"{all_states()[state].name}, and the records {expected:,.0f}"
            )
            yield _Misfit(state_sum, expected, description)


def _states_of_pumas(respondents: Respondents) -> pd.Index:
    return respondents.pumas.str[:2]


def _measures_in_records(respondents: Respondents, lmg: str) -> pd.DataFrame:
    """Return the records' estimate of each of a group's measures (columns) in each state (rows)."""
    measures = group_measures(lmg)
    cells_by_measure = np.transpose([measure.cells for measure in measures.values()])
    by_puma = respondents.counts[lmg] @ cells_by_measure
    if not respondents.language:
        by_puma = by_puma * tuning_of(lmg).speakers_per_member
    return pd.DataFrame(by_puma, columns=list(measures)).groupby(_states_of_pumas(respondents)).sum()


def _rescaling_of_records(respondents: Respondents) -> dict[str, float]:
    """Return the factor that would bring each state's adults in the records to its known size, or 1 if none would."""
    # Every group's cells hold all the respondents, members or not, so any group will do.
    adults_by_puma = respondents.counts["hispanic"] @ TOTALS["adults"].cells
    adults_by_state = pd.Series(adults_by_puma).groupby(_states_of_pumas(respondents)).sum()
    factors = {}
    for state, adults in adults_by_state.items():
        people = known_population(str(state), ())
        if people is None or adults == 0:
            factors[str(state)] = 1.0
        else:
            factors[str(state)] = people.mean() * np.mean(_SHARE_OF_STATE["adults"]) / adults
    return factors


def _gap_between_totals(published: PublishedTables, first: str, second: str) -> pd.Series:
    """Return the gap in each place where one table shows more people than the other's total allows, and 0 elsewhere.

    A place has at least as many people as a table's largest line. It has at most a total, such as its adults, divided
    by the least share that adults are of any place, with an allowance for growth between the two tables' years.
    """
    slack = _STATE_SLACK * np.exp(_FASTEST_GROWTH * _years_apart(published, first, second))
    variance_per_person = 2 * table_weight(published) * _CLUSTERING  # that of a difference between two tables
    ruled_out = pd.Series(False, published.places.index)
    log_ratios = []
    for larger, smaller in ((first, second), (second, first)):
        lines = [line for line in published.estimates if table_of(line) == larger]
        fewest_people = published.estimates[lines].max(axis=1)
        for name, measure in TOTALS.items():
            if smaller in measure.tables:
                total = whole_counts(published, measure, smaller)
                most_people = total / _LEAST_SHARE_OF_PLACE[name] * slack
                ruled_out |= _exceeds(fewest_people, most_people, variance_per_person)
                log_ratios.append(np.log((fewest_people + 1) / (total + 1)))
    if not ruled_out.any():
        return pd.Series(0.0, published.places.index)

    gap = pd.concat(log_ratios, axis=1).max(axis=1).dropna().clip(lower=0)
    ruled_out = ruled_out[gap.index]  # only the places that both tables have
    in_doubt = ruled_out | _in_states_with_many(ruled_out, published)
    return gap.where(in_doubt, 0).reindex(published.places.index, fill_value=0)


def _years_apart(published: PublishedTables, first: str, second: str) -> float:
    """Return the time between the middles of two tables' periods, or a long time if either is unknown."""
    if first not in published.periods or second not in published.periods:
        return _UNKNOWN_YEARS_APART
    first_middle = sum(published.periods[first]) / 2
    second_middle = sum(published.periods[second]) / 2
    return abs(first_middle - second_middle)


def _gap_between_estimates(
    published: PublishedTables, first: tuple[pd.Series, pd.Series], second: tuple[pd.Series, pd.Series]
) -> pd.Series:
    """Return the distance between two log counts, each with its standard error, where it is too great; 0 elsewhere."""
    first_log, first_error = first
    second_log, second_error = second
    gap = (first_log - second_log).abs().dropna()
    errors_apart = gap / np.hypot(first_error, second_error)[gap.index]
    people_apart = (np.exp(first_log) - np.exp(second_log)).abs()[gap.index]
    is_far = (gap > np.log(_FAR_FACTOR)) & (people_apart > _FAR_PEOPLE)
    doubted_alone = is_far & (errors_apart > _ERRORS_IN_ONE)
    doubted_with_state = _in_states_with_many(is_far & (errors_apart > _ERRORS_IN_MANY), published)
    return gap.where(doubted_alone | doubted_with_state, 0).reindex(published.places.index, fill_value=0)


def _in_states_with_many(disagree: pd.Series, published: PublishedTables) -> pd.Series:
    """Mark all the places of each state in which many ``disagree``. There, those that agree may do so by luck."""
    by_state = disagree.groupby(published.places.loc[disagree.index, "state"])
    return (by_state.transform("mean") >= _MANY_SHARE) & (by_state.transform("sum") >= _MANY_PLACES)


def _exceeds(count: Floats | float, limit: Floats | float, variance_per_person: float) -> np.ndarray:
    """Say whether a sampled ``count`` is above a ``limit`` by more than sampling error can explain.

    The count's variance is v times the count, where v is ``variance_per_person``. The square root is then the
    variance-stabilising transformation: its standard error is sqrt(v) / 2, whatever the count.
    """
    return np.sqrt(count) - np.sqrt(limit) > _STANDARD_ERRORS * np.sqrt(variance_per_person) / 2
