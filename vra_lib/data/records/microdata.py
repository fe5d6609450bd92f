"""What the readers of public microdata share, whether the file is the Census Bureau's or IPUMS's."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from vra_lib.data.files import Batch
from vra_lib.data.geography import Area, parse_area
from vra_lib.data.groups import ALL_AIAN
from vra_lib.data.records import persons
from vra_lib.data.records.memberships import Memberships
from vra_lib.data.records.persons import Persons, Placement
from vra_lib.data.records.weights import Weights
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.notices import Standing

STAND_INS = Standing(
    "Public microdata identify PUMAs, not the counties and MCDs that the statute covers, and no tribal areas."
)
PARTIAL_GROUPS = Standing(
    "Public microdata show most groups only for people of that group alone, so their counts run low. "
    "People of several races count only toward Hispanic, Asian Indian, Chinese, Filipino, Japanese, Korean and "
    "Vietnamese. 'All other American Indian tribes' and 'Other Asian' also hold the groups that have no code."
)


@dataclass(frozen=True)
class Answers:
    """The survey's items, freed of any one file's codes. ``races`` holds the memberships that race gives."""

    age: Floats
    citizen: Bools
    foreign_born: Bools
    other_language: Bools
    limited_english: Bools
    under_fifth_grade: Bools
    no_college: Bools
    hispanic: Bools
    white: Bools
    aian: Bools
    races: Memberships
    identified: frozenset[str]
    entry_year: Floats | None = None
    income_to_poverty: Floats | None = None
    person_number: Floats | None = None
    group_quarters: Bools | None = None
    female: Floats | None = None

    def as_persons(self, rows: Batch, placement: Placement, weights: Weights) -> Persons:
        """Return the form that tabulation takes."""
        memberships = self.races | Memberships.in_one("hispanic", self.hispanic)
        memberships |= Memberships.in_one(ALL_AIAN, self.aian)
        traits = persons.common_traits(self.age, self.citizen, self.under_fifth_grade, memberships) | {
            "white_non_hispanic": (self.white & ~self.hispanic).astype(float),
            "no_college": self.no_college.astype(float),
            "other_language": self.other_language.astype(float),
            "foreign_born": self.foreign_born.astype(float),
        }
        if self.entry_year is not None:
            traits["entry_year"] = self.entry_year
        if (income := self.income_to_poverty) is not None:
            traits["poverty"] = np.where(np.isnan(income), np.nan, income < 100)
        if self.person_number is not None and self.group_quarters is not None:
            traits["householder"] = np.where(self.group_quarters, np.nan, self.person_number == 1)
        depth = persons.nesting_depth(self.age, self.citizen, self.limited_english, self.under_fifth_grade)
        items = persons.common_items(self.citizen, self.limited_english, memberships, self.female)
        items["white"] = self.white
        if self.person_number is not None:
            items["householder"] = self.person_number == 1
        identified = self.identified | {"hispanic"}
        return Persons([placement], memberships, depth, weights, traits, identified, self.age, items, rows)


def entry_years(batch: Batch, column: str, foreign_born: Bools) -> Floats:
    """Read the year of entry of the foreign-born. For others, the Census API puts a year that means "none"."""
    years = np.where(foreign_born, batch.numbers(column, blank_ok=True), np.nan)
    years[years <= 0] = np.nan
    batch.check((years < 1900) | (years > 2100), column, "is not a year")
    return years


def place_in_pumas(batch: Batch, state: str, parts: dict[int, tuple[str, Bools]]) -> Placement:
    """Place people by the PUMAs of several censuses, given the column and the rows of each.

    One code means different places under different censuses, so each PUMA's identifier ends in its census.
    """
    index = np.zeros(len(batch), np.int64)
    areas: list[Area | None] = []
    for census, (column, rows) in parts.items():
        if rows.any():
            placed = place_in_puma(batch.where(rows), state, column)
            index[rows] = placed.index + len(areas)
            areas += [Area("puma", f"{area.geo_id}-{census}") for area in placed.areas if area]
    return Placement(index, areas)


def place_in_puma(batch: Batch, state: str, column: str) -> Placement:
    """Place people by one column of PUMAs."""
    return persons.place_within_states(batch, state, column, partial(parse_area, "puma"))


def state_numbers(placement: Placement) -> Ints:
    """Return each person's state, as a number."""
    return np.array([int(area.state) if area else 0 for area in placement.areas])[placement.index]
