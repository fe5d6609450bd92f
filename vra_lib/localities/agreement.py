"""Set the published tables beside the state's population, the records and one another.

Each check gives warnings, and *gaps*: for each place (row) and table (column), the log ratio by which the table may be
wrong there, or 0. A gap is added to the table's errors as one more standard deviation. So a table in doubt loses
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
from vra_lib.support.notices import Doubt

#: The least and the most that each total is of a state's people, and the least that it is of any one place's.
_OF_STATE = {"people": (1, 1), "from_five": (0.9, 0.96), "adults": (0.69, 0.84), "citizens": (0.6, 0.84)}
_OF_PLACE = {"people": 1, "from_five": 0.85, "adults": 0.55, "citizens": 0.3}
#: How far a state may stray from the trend of its censuses, as a ratio.
_STATE_SLACK = 1.15
#: The fastest-growing county of the 2010s grew by this much a year, in logarithms.
_FASTEST_GROWTH = 0.085
#: How many years apart two tables may be, if a file's name does not say.
_UNKNOWN_YEARS_APART = 10
#: How far a state's count of a group may be from the records', as a ratio, if the records say who speaks the
#: language, and if the group's members stand in for its speakers.
_RECORDS_SLACK, _RECORDS_SLACK_WITHOUT_LANGUAGE = 2, 3
#: Beyond any slack, a difference must be this many standard errors.
_STANDARD_ERRORS = 4
#: People come in households, which makes a count up to this many times as variable as independent people would.
_CLUSTERING = 7
#: Two tables' estimates for a place are far apart only if they differ by this factor, and by this many people. Counts
#: that rest on a few households stray further than their margins say.
_FAR_FACTOR, _FAR_PEOPLE = 3, 200
#: One such place is enough if the difference is this many standard errors.
_ERRORS_IN_ONE = 6
#: So are fewer standard errors, in this share of a state's places and no fewer than this many.
_ERRORS_IN_MANY, _MANY_SHARE, _MANY_PLACES = 3, 0.1, 3
_WIDENED = "The intervals there were widened."


@dataclass(frozen=True)
class _Sum:
    """One measure of one table, added up over the ``rows`` of one state, which may be the ``whole`` of it."""

    state: str
    table: str
    measure: str
    rows: pd.Index
    count: float
    whole: bool


def check_sizes(
    published: PublishedTables, respondents: Respondents, groups: Sequence[str], partial: Collection[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Return the gaps and warnings from the tables' sizes. The records hold only part of the ``partial`` states."""
    gaps = pd.DataFrame(0.0, published.places.index, published.tables)
    findings: dict[str, list[str]] = {}
    misfits = [*_against_population(published), *_against_records(published, respondents, groups, partial)]
    for total, expected, words in misfits:
        if not gaps.loc[total.rows, total.table].any():  # one finding for a table and state says enough
            gaps.loc[total.rows, total.table] = abs(np.log((total.count + 1) / (expected + 1)))
            findings.setdefault(total.table, []).append(words)
    warnings: list[str] = []
    for table, found in findings.items():
        name = published.describe(table, published.places.loc[gaps[table] > 0, "state"].unique())
        warnings.append(
            Doubt(
                f"Table {name} and the state disagree: the table has {listed(found, 2, '; and ')}. Was it scaled, "
                f"turned into percentages or mislabelled? It was given less weight. {_WIDENED}"
            )
        )
    for first, second in combinations(published.tables, 2):
        gap = _between_totals(published, first, second)
        gap = gap.where((gaps[first] == 0) & (gaps[second] == 0), 0)  # or else the fault is known already
        if gap.any():
            gaps[[first, second]] = gaps[[first, second]].clip(lower=gap, axis=0)
            warnings.append(_disagreement(published, first, second, gap, " on how many people live"))
    return gaps, warnings


def check_estimates(
    published: PublishedTables, lmg: str, alone: dict[str, tuple[pd.Series, pd.Series]]
) -> tuple[pd.DataFrame, list[str]]:
    """Return the gaps and warnings from what each table ``alone`` gives: each place's log count, and its error."""
    gaps = pd.DataFrame(0.0, published.places.index, published.tables)
    warnings: list[str] = []
    for first, second in combinations(alone, 2):
        (first_mean, first_error), (second_mean, second_error) = alone[first], alone[second]
        gap = (first_mean - second_mean).abs().dropna()
        errors_apart = gap / np.hypot(first_error, second_error)[gap.index]
        people_apart = (np.exp(first_mean) - np.exp(second_mean)).abs()[gap.index]
        far = (gap > np.log(_FAR_FACTOR)) & (people_apart > _FAR_PEOPLE)
        throughout = _in_many_places(far & (errors_apart > _ERRORS_IN_MANY), published)
        gap = gap.where(throughout | (far & (errors_apart > _ERRORS_IN_ONE)), 0)
        # Nothing says which is wrong. With half the gap each, the interval takes in what either gives alone.
        gap = gap.reindex(gaps.index, fill_value=0) / 2
        if gap.any():
            gaps[[first, second]] = gaps[[first, second]].clip(lower=gap, axis=0)
            subject = f", far beyond their errors, on how many limited-English {all_groups()[lmg].name} citizens live"
            warnings.append(_disagreement(published, first, second, gap, subject))
    return gaps, warnings


def _disagreement(published: PublishedTables, first: str, second: str, gap: pd.Series, subject: str) -> str:
    places = published.places.loc[gap[gap > 0].sort_values(ascending=False, kind="stable").index]
    names = " and ".join(published.describe(table, places["state"].unique()) for table in (first, second))
    return Doubt(
        f"Tables {names} disagree place by place{subject} in {len(places):,} place(s): "
        f"{listed(places['geo_name'], 3, '; ')}. Was a column sorted alone, shifted or mislabelled? {_WIDENED}"
    )


def _state_sums(published: PublishedTables, measures: dict[str, Measure]) -> Iterator[_Sum]:
    places = published.places
    for name, measure in measures.items():
        for table in set(measure.tables) & set(published.tables):
            counts = whole_counts(published, measure, table).dropna()
            for (state, geo_type), rows in places.loc[counts.index].groupby(["state", "geo_type"]):
                whole = is_whole_state(state, geo_type, set(rows["geo_id"]))
                yield _Sum(state, table, name, rows.index, counts[rows.index].sum(), whole)


def _against_population(published: PublishedTables) -> Iterator[tuple[_Sum, float, str]]:
    """Yield each total that its state's censuses rule out, with what was expected. Part of a state may be smaller."""
    for total in sorted(_state_sums(published, TOTALS), key=lambda total: (total.table, total.state)):
        people = known_population(total.state, published.periods.get(total.table, ()))
        if people is None:
            continue
        least, most = _OF_STATE[total.measure]
        low, high = people.min() * least, people.max() * most
        if total.count > high * _STATE_SLACK or (total.whole and total.count < low / _STATE_SLACK):
            counted = f"{total.count:,.0f} {TOTALS[total.measure].label} in {all_states()[total.state].name}"
            yield total, (low + high) / 2, f"{counted}, whose population is about {people.mean().round(-3):,.0f}"


def _against_records(
    published: PublishedTables, respondents: Respondents, groups: Sequence[str], partial: Collection[str]
) -> Iterator[tuple[_Sum, float, str]]:
    """Yield each count of a group that is far from the records' own estimate for the state."""
    states = respondents.pumas.str[:2]
    weight = pd.Series(respondents.mean_weight).groupby(states).mean() + table_weight(published)
    rescaling = _rescaling(respondents)
    slack = _RECORDS_SLACK if respondents.language else _RECORDS_SLACK_WITHOUT_LANGUAGE
    for lmg in groups:
        measures = group_measures(lmg)
        counts = respondents.counts[lmg] @ np.transpose([measure.cells for measure in measures.values()])
        if not respondents.language:
            counts = counts * tuning_of(lmg).speakers_per_member
        in_records = pd.DataFrame(counts, columns=list(measures)).groupby(states).sum()
        for total in sorted(_state_sums(published, measures), key=lambda total: (total.table, total.state)):
            if total.state in partial:
                continue
            expected = in_records.loc[total.state, total.measure]
            least, most = sorted([1, rescaling[total.state]])
            unit = weight[total.state] * most * _CLUSTERING
            too_high = _exceeds(total.count, expected * most * slack, unit)
            if too_high or (total.whole and _exceeds(expected * least / slack, total.count, unit)):
                counted = f"{total.count:,.0f} {measures[total.measure].label} ({all_groups()[lmg].name})"
                yield total, expected, f"{counted} in {all_states()[total.state].name}, and the records {expected:,.0f}"


def _rescaling(respondents: Respondents) -> dict[str, float]:
    """Return what would bring each state's records to its known size. Wrong weights are no fault of a table's."""
    adults = pd.Series(respondents.counts["hispanic"] @ TOTALS["adults"].cells).groupby(respondents.pumas.str[:2]).sum()
    factors = {}
    for state, counted in adults.items():
        people = known_population(str(state), ())
        factors[str(state)] = (
            1.0 if people is None or not counted else people.mean() * np.mean(_OF_STATE["adults"]) / counted
        )
    return factors


def _between_totals(published: PublishedTables, first: str, second: str) -> pd.Series:
    """Return the gap in each place where one table shows more people than the other's total allows."""
    if first in published.periods and second in published.periods:
        years_apart = abs(sum(published.periods[first]) - sum(published.periods[second])) / 2
    else:
        years_apart = _UNKNOWN_YEARS_APART
    slack, unit = _STATE_SLACK * np.exp(_FASTEST_GROWTH * years_apart), 2 * table_weight(published) * _CLUSTERING
    ratios, ruled_out = [], pd.Series(False, published.places.index)
    for larger, smaller in ((first, second), (second, first)):
        fewest = published.estimates[[line for line in published.estimates if table_of(line) == larger]].max(axis=1)
        for name, measure in TOTALS.items():
            if smaller in measure.tables:
                total = whole_counts(published, measure, smaller)
                ruled_out |= _exceeds(fewest, total / _OF_PLACE[name] * slack, unit)
                ratios.append(np.log((fewest + 1) / (total + 1)))
    if not ruled_out.any():
        return pd.Series(0.0, published.places.index)
    gap = pd.concat(ratios, axis=1).max(axis=1).dropna().clip(lower=0)
    in_doubt = ruled_out[gap.index] | _in_many_places(ruled_out[gap.index], published)
    return gap.where(in_doubt, 0).reindex(published.places.index, fill_value=0)


def _in_many_places(disagree: pd.Series, published: PublishedTables) -> pd.Series:
    """Mark all the places of each state in which many ``disagree``. There, those that agree may do so by luck."""
    by_state = disagree.groupby(published.places.loc[disagree.index, "state"])
    return (by_state.transform("mean") >= _MANY_SHARE) & (by_state.transform("sum") >= _MANY_PLACES)


def _exceeds(count: Floats | float, limit: Floats | float, unit: float) -> np.ndarray:
    """A count whose variance is ``unit`` times itself has a square root with the standard error sqrt(``unit``) / 2."""
    return np.sqrt(count) - np.sqrt(limit) > _STANDARD_ERRORS * np.sqrt(unit) / 2
