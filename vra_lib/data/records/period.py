"""Check that public microdata are one sample: one survey period, with nobody in it twice."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt

#: How many people each source remembers: those with the smallest hashes, so that all sources keep the same ones.
_REMEMBERED = 50_000
#: A state with this many records would have some from every year of its period.
_SURE = 200
#: People weigh about 100 in a 1-year file, and about 20 in a 5-year one.
_ONE_YEAR_WEIGHT = 60
#: The code of the warning that a 5-year sample lacks some of its years.
PART_OF_FIVE_YEARS = "part-of-five-years"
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
        What tells one sample from another, apart from the year: IPUMS's sample, or the width of the race codes.
    own_factor_years
        The years whose records carry the 1-year file's inflation factor.
    may_be_reissued
        Whether it is IPUMS's 5-year sample of 2022, whose earlier records have the PUMAs of either census.
    """

    name: str
    five_year: bool = False
    censuses: set[int] = field(default_factory=set)
    marks: set[tuple[str, object]] = field(default_factory=set)
    own_factor_years: set[int] = field(default_factory=set)
    records: Counter[tuple[int, int]] = field(default_factory=Counter)
    weight: float = 0.0
    may_be_reissued: bool = False
    people: np.ndarray = field(default_factory=lambda: np.empty((0, 2), np.uint64))

    def add(self, states: Ints, years: Ints, weights: Floats, person_ids: np.ndarray | None) -> None:
        """Take note of some records. A year of 0 is unknown."""
        keys = states * 10_000 + years
        for key, count in zip(*np.unique(keys, return_counts=True), strict=True):
            self.records[divmod(int(key), 10_000)] += int(count)
        self.weight += weights.sum()
        if person_ids is not None:
            hashes = pd.util.hash_array(pd.util.hash_array(person_ids) + keys.astype(np.uint64))
            people = np.column_stack([hashes, states.astype(np.uint64)])
            if len(self.people) == _REMEMBERED:
                people = people[hashes < self.people[:, 0].max()]
            people = np.concatenate([self.people, people])
            if len(people) > _REMEMBERED:
                people = people[np.argpartition(people[:, 0], _REMEMBERED)[:_REMEMBERED]]
            self.people = people

    @property
    def years(self) -> set[int]:
        """The years that it is known to hold."""
        return {year for _, year in self.records} - {0}


def settle_period(sources: Sequence[Evidence]) -> tuple[Period, list[str]]:
    """Return the period of all the sources together, with notices, or refuse them."""
    years = sorted(set().union(*(source.years for source in sources)))
    _check_years(sources, years)
    _check_nobody_twice(sources)
    notices = []
    if years and (undated := [source.name for source in sources if not source.years]):
        notices.append(f"Nothing shows the year of {listed(undated)}. It is taken to be that of the other files.")
    mean_weight = sum(s.weight for s in sources) / max(sum(s.records.total() for s in sources), 1)
    if len(years) > 1 and mean_weight > _ONE_YEAR_WEIGHT:
        notices.append(
            f"The records span several years, yet their mean weight, {mean_weight:.0f}, is like a 1-year file's. "
            "If they are 1-year files joined together, every count is several times too large."
        )
    if 0 < len(years) < 5 and any(source.five_year for source in sources):
        notices.append(
            Doubt(
                PART_OF_FIVE_YEARS,
                f"This is a 5-year sample, but it has records only from {_span(years)}, so counts run low.",
            )
        )
    elif years == [2020]:
        notices.append(
            "The 2020 1-year weights are experimental, because the pandemic disrupted the survey. The Census Bureau "
            "advises against comparing them with other years, and urges caution for PUMAs. Prefer a 5-year sample."
        )
    censuses = set().union(*(source.censuses for source in sources))
    if censuses and (plain := [source.name for source in sources if not source.censuses]):
        raise InputError(f"{listed(plain)} has one PUMA column, but other files have two. {_ADVICE}")
    if years and not censuses:
        censuses = {puma_census(years[-1])}
    return Period(tuple(years[:1] + years[-1:]), tuple(sorted(censuses))), notices


def puma_census(year: int) -> int:
    """Return the census whose PUMAs the survey used in a year."""
    return (year - 2) // 10 * 10


def _check_years(sources: Sequence[Evidence], years: list[int]) -> None:
    if years and years[-1] < 2012:
        raise InputError(f"{sources[0].name} is from {years[-1]}. Samples that end before 2012 are not supported.")
    marks = set().union(*(source.marks for source in sources))
    if len(marks) > len(dict(marks)):
        kind = Counter(kind for kind, _ in marks).most_common(1)[0][0]
        names = listed(source.name for source in sources)
        raise InputError(f"The input mixes survey years: there is more than one {kind} in {names}. {_ADVICE}")
    if len(years) < 2:
        return
    records: Counter[tuple[int, int]] = sum((source.records for source in sources), Counter())
    by_state = pd.Series(records).unstack(fill_value=0)[years]
    uneven = ((by_state.sum(axis=1) >= _SURE) & (by_state == 0).any(axis=1)).any()
    dated = [source for source in sources if source.years]
    if all(source.five_year for source in dated):
        stacked = False
    else:
        own_factors = set().union(*(source.own_factor_years for source in sources))
        stacked = len(years) < 5 or len(own_factors) > 1 or all(len(source.years) == 1 for source in dated)
    if stacked or uneven or years[-1] - years[0] > 4:
        first_of = {_span(sorted(source.years)): source.name for source in reversed(dated)}
        shown = listed((f"{name} has {span}" for span, name in sorted(first_of.items())), separator="; ")
        raise InputError(f"The input mixes survey years: {shown}. {_ADVICE}")


def _check_nobody_twice(sources: Sequence[Evidence]) -> None:
    hashes = np.sort(np.concatenate([source.people[:, 0] for source in sources]))
    repeated = hashes[1:][hashes[1:] == hashes[:-1]]
    if not repeated.size:
        return
    people = pd.concat(pd.DataFrame(s.people, columns=["hash", "state"]).assign(name=s.name) for s in sources)
    first, second = people[people["hash"] == repeated[0]].head(2).itertuples()
    where = "within itself" if first.name == second.name else f"in {first.name}"
    raise InputError(
        f"{second.name} repeats the records for state {second.state:02d} {where}: the same household and person "
        "numbers come twice. Give each state, and each part of a file, once."
    )


def _span(years: list[int]) -> str:
    consecutive = len(years) > 2 and years[-1] - years[0] == len(years) - 1
    return f"{years[0]} to {years[-1]}" if consecutive else " and ".join(map(str, years))
