"""Check that public microdata are one sample: one survey period, with nobody in it twice."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Notice

#: The year of a record that does not show one.
UNKNOWN_YEAR = 0
#: The code of the warning that a 5-year sample lacks some of its years.
PART_OF_FIVE_YEARS = "part-of-five-years"
#: How many people each source remembers: those with the smallest hashes, so that all sources keep the same ones.
_REMEMBERED = 50_000
#: A state with this many records would have some from every year of its period.
_SURE_OF_EVERY_YEAR = 200
#: People weigh about 100 in a 1-year file, and about 20 in a 5-year one.
_ONE_YEAR_WEIGHT = 60
_ADVICE = "Give one 1-year or one 5-year sample; weights from different samples cannot be added."


@dataclass(frozen=True)
class Period:
    """The ``years`` of a sample, first and last, and the ``censuses`` that define its PUMAs. Unknown ones are empty."""

    years: tuple[int, ...] = ()
    censuses: tuple[int, ...] = ()


@dataclass
class Evidence:
    """What one source's records have shown so far.

    Attributes
    ----------
    five_year
        Whether its columns show that it is a 5-year file.
    censuses
        Those that its columns name as defining its PUMAs.
    marks
        Pairs of a thing that has one value throughout a sample, such as IPUMS's SAMPLE, and a value that was seen.
    years_with_1_year_factor
        The years whose records carry that year's 1-year inflation factor. In a 5-year file only the last does.
    records
        The number of records by state and year.
    weight
        Their total weight.
    may_be_reissued
        Whether it is IPUMS's 5-year sample of 2022, whose earlier records have the PUMAs of either census.
    person_hashes, person_states
        For the people who are remembered, a hash of their state, year and identifier, and their state.
    """

    name: str
    five_year: bool = False
    censuses: set[int] = field(default_factory=set)
    marks: set[tuple[str, object]] = field(default_factory=set)
    years_with_1_year_factor: set[int] = field(default_factory=set)
    records: Counter[tuple[int, int]] = field(default_factory=Counter)
    weight: float = 0.0
    may_be_reissued: bool = False
    person_hashes: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))
    person_states: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def years(self) -> set[int]:
        """The years that it is known to hold."""
        return {year for _, year in self.records} - {UNKNOWN_YEAR}

    def add(self, states: Ints, years: Ints, weights: Floats, person_ids: Ints | None) -> None:
        """Take note of some records. ``person_ids``, if there are any, are unique within a state and year."""
        state_years = states * 10_000 + years  # such as 352018
        distinct, counts = np.unique(state_years, return_counts=True)
        for state_year, count in zip(distinct.tolist(), counts.tolist(), strict=True):
            state, year = divmod(state_year, 10_000)
            self.records[state, year] += count
        self.weight += weights.sum()
        if person_ids is not None:
            hashes = pd.util.hash_array(pd.util.hash_array(person_ids) + state_years.astype(np.uint64))
            self._remember(hashes, states)

    def _remember(self, hashes: np.ndarray, states: Ints) -> None:
        """Keep, of these people and those remembered so far, the ``_REMEMBERED`` with the smallest hashes."""
        if len(self.person_hashes) == _REMEMBERED:
            candidates = hashes < self.person_hashes.max()
            hashes, states = hashes[candidates], states[candidates]
        hashes = np.concatenate([self.person_hashes, hashes])
        states = np.concatenate([self.person_states, states])
        if len(hashes) > _REMEMBERED:
            smallest = np.argpartition(hashes, _REMEMBERED)[:_REMEMBERED]
            hashes, states = hashes[smallest], states[smallest]
        self.person_hashes = hashes
        self.person_states = states


def settle_period(sources: Sequence[Evidence]) -> tuple[Period, list[Notice]]:
    """Return the period of all the sources together, with notices, or refuse them."""
    years = sorted({year for source in sources for year in source.years})
    if years and years[-1] < 2012:
        raise InputError(f"{sources[0].name} is from {years[-1]}. Samples that end before 2012 are not supported.")
    _check_marks_agree(sources)
    _check_years_are_one_period(sources, years)
    _check_nobody_twice(sources)
    first_and_last = (years[0], years[-1]) if years else ()
    return Period(first_and_last, _censuses(sources, years)), _year_notices(sources, years)


def puma_census(year: int) -> int:
    """Return the census whose PUMAs the survey used in a year. New ones come in two years after their census."""
    return (year - 2) // 10 * 10


def _censuses(sources: Sequence[Evidence], years: list[int]) -> tuple[int, ...]:
    """Return the censuses that define the PUMAs: those that the columns name, or else that of the last year."""
    named = {census for source in sources for census in source.censuses}
    if not named:
        return (puma_census(years[-1]),) if years else ()
    naming_none = [source.name for source in sources if not source.censuses]
    if naming_none:
        raise InputError(f"{listed(naming_none)} has one PUMA column, but other files have two. {_ADVICE}")
    return tuple(sorted(named))


def _year_notices(sources: Sequence[Evidence], years: list[int]) -> list[Notice]:
    """Say what is odd about the years of a sample, though not so odd as to refuse it."""
    notices = []
    undated = [source.name for source in sources if not source.years]
    if years and undated:
        sentence = f"Nothing shows the year of {listed(undated)}. It is taken to be that of the other files."
        notices.append(Notice("year-not-shown", sentence))

    record_count = sum(source.records.total() for source in sources)
    mean_weight = sum(source.weight for source in sources) / max(record_count, 1)
    if len(years) > 1 and mean_weight > _ONE_YEAR_WEIGHT:
        sentence = (
            f"The records span several years, yet their mean weight, {mean_weight:.0f}, is like a 1-year file's. "
            "If they are 1-year files joined together, every count is several times too large."
        )
        notices.append(Notice("weights-of-one-year", sentence))

    if 0 < len(years) < 5 and any(source.five_year for source in sources):
        sentence = f"This is a 5-year sample, but it has records only from {_span(years)}, so counts run low."
        notices.append(Doubt(PART_OF_FIVE_YEARS, sentence))
    elif years == [2020]:
        sentence = (
            "The 2020 1-year weights are experimental, because the pandemic disrupted the survey. The Census Bureau "
            "advises against comparing them with other years, and urges caution for PUMAs. Prefer a 5-year sample."
        )
        notices.append(Notice("experimental-weights", sentence))
    return notices


def _check_marks_agree(sources: Sequence[Evidence]) -> None:
    """Refuse sources in which something that has one value throughout a sample has several."""
    marks = {mark for source in sources for mark in source.marks}
    values_seen = Counter(thing for thing, _ in marks)
    if not values_seen:
        return
    thing, count = values_seen.most_common(1)[0]
    if count > 1:
        names = listed(source.name for source in sources)
        raise InputError(f"The input mixes survey years: there is more than one {thing} in {names}. {_ADVICE}")


def _check_years_are_one_period(sources: Sequence[Evidence], years: list[int]) -> None:
    """Refuse records of several ``years``, unless they can be one 5-year sample."""
    if len(years) < 2:
        return
    dated = [source for source in sources if source.years]
    over_five_years = years[-1] - years[0] > 4
    if over_five_years or _are_1_year_files_stacked(dated, years) or _some_state_lacks_a_year(sources, years):
        first_with_span: dict[str, str] = {}
        for source in dated:
            first_with_span.setdefault(_span(sorted(source.years)), source.name)
        shown = listed((f"{name} has {span}" for span, name in sorted(first_with_span.items())), separator="; ")
        raise InputError(f"The input mixes survey years: {shown}. {_ADVICE}")


def _are_1_year_files_stacked(dated: Sequence[Evidence], years: list[int]) -> bool:
    """Say whether sources of several ``years`` look like 1-year files, and not like a 5-year sample."""
    if all(source.five_year for source in dated):
        return False
    with_1_year_factor = {year for source in dated for year in source.years_with_1_year_factor}
    one_year_each = all(len(source.years) == 1 for source in dated)
    return len(years) < 5 or len(with_1_year_factor) > 1 or one_year_each


def _some_state_lacks_a_year(sources: Sequence[Evidence], years: list[int]) -> bool:
    """Say whether a state with plenty of records has none from one of the ``years``."""
    records: Counter[tuple[int, int]] = Counter()
    for source in sources:
        records.update(source.records)
    for state in {state for state, _ in records}:
        by_year = [records[state, year] for year in years]
        if sum(by_year) >= _SURE_OF_EVERY_YEAR and min(by_year) == 0:
            return True
    return False


def _check_nobody_twice(sources: Sequence[Evidence]) -> None:
    """Refuse the sources if any person who is remembered comes twice, in one of them or in two."""
    hashes = np.sort(np.concatenate([source.person_hashes for source in sources]))
    repeated = hashes[1:][hashes[1:] == hashes[:-1]]
    if not repeated.size:
        return
    # Name the first two places where one such person was seen.
    sightings = []
    for source in sources:
        for state in source.person_states[source.person_hashes == repeated[0]]:
            sightings.append((source.name, state))
    first_name, state = sightings[0]
    second_name, _ = sightings[1]
    where = "within itself" if first_name == second_name else f"in {first_name}"
    raise InputError(
        f"{second_name} repeats the records for state {state:02d} {where}: the same household and person "
        "numbers come twice. Give each state, and each part of a file, once."
    )


def _span(years: list[int]) -> str:
    """Put sorted years into words: ``2015 to 2019``, or ``2017 and 2019``."""
    consecutive = years[-1] - years[0] == len(years) - 1
    if consecutive and len(years) > 2:
        return f"{years[0]} to {years[-1]}"
    return " and ".join(map(str, years))
