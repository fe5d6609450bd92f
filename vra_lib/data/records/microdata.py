"""What the readers of public microdata share, whether the file is the Census Bureau's or IPUMS's."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from vra_lib.data.files import Batch
from vra_lib.data.geography import Area, parse_area
from vra_lib.data.geography.kinds import KINDS, PUMA
from vra_lib.data.groups import ALL_AIAN
from vra_lib.data.records import persons
from vra_lib.data.records.answers import Answers
from vra_lib.data.records.memberships import Memberships
from vra_lib.data.records.persons import Persons, Placement
from vra_lib.data.records.weights import Weights
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.notices import Notice, Standing

STAND_INS = Standing(
    "microdata-have-pumas",
    "Public microdata identify PUMAs, not the counties and MCDs that the statute covers, and no tribal areas.",
)
PARTIAL_GROUPS = Standing(
    "microdata-have-partial-groups",
    "Public microdata show most groups only for people of that group alone, so their counts run low. "
    "People of several races count only toward Hispanic, Asian Indian, Chinese, Filipino, Japanese, Korean and "
    "Vietnamese. 'All other American Indian tribes' and 'Other Asian' also hold the groups that have no code.",
)
#: Income is given as a percentage of the poverty line.
_POVERTY_LINE = 100


def standing_notices(*, detailed_race: bool) -> list[Notice]:
    """Return what holds for any public microdata, and for any that have detailed race codes."""
    return [STAND_INS, PARTIAL_GROUPS] if detailed_race else [STAND_INS]


def as_persons(
    answers: Answers, pumas: Placement, weights: Weights, household_hashes: Callable[[], np.ndarray] | None
) -> Persons:
    """Put a batch's decoded answers in the form that tabulation takes."""
    memberships = answers.races | Memberships.in_one("hispanic", answers.hispanic)
    memberships |= Memberships.in_one(ALL_AIAN, answers.aian)
    items = persons.common_items(answers.citizen, answers.limited_english, memberships, answers.female)
    items["white"] = answers.white
    if answers.person_number is not None:
        items["householder"] = answers.person_number == 1
    return Persons(
        placements=[pumas],
        memberships=memberships,
        depth=persons.nesting_depth(answers.age, answers.citizen, answers.limited_english, answers.under_fifth_grade),
        weights=weights,
        traits=_traits(answers, memberships),
        identified=answers.identified | {"hispanic"},
        age=answers.age,
        items=items,
        answers=answers,
        household_hashes=household_hashes,
    )


def _traits(answers: Answers, memberships: Memberships) -> dict[str, Floats]:
    """Return the items whose means over an area's adults are its covariates, as far as the file has them."""
    traits = persons.common_traits(answers.age, answers.citizen, answers.under_fifth_grade, memberships)
    traits["white_non_hispanic"] = (answers.white & ~answers.hispanic).astype(float)
    traits["no_college"] = answers.no_college.astype(float)
    traits["other_language"] = answers.other_language.astype(float)
    traits["foreign_born"] = answers.foreign_born.astype(float)
    if answers.entry_year is not None:
        traits["entry_year"] = answers.entry_year
    if answers.income_to_poverty is not None:
        unknown = np.isnan(answers.income_to_poverty)
        traits["poverty"] = np.where(unknown, np.nan, answers.income_to_poverty < _POVERTY_LINE)
    if answers.person_number is not None and answers.group_quarters is not None:
        traits["householder"] = np.where(answers.group_quarters, np.nan, answers.person_number == 1)
    return traits


def entry_years(batch: Batch, column: str, foreign_born: Bools) -> Floats:
    """Read the year of entry of the foreign-born. For others, the Census API puts a year that means "none"."""
    years = np.where(foreign_born, batch.numbers(column, blank_ok=True), np.nan)
    years[years <= 0] = np.nan
    batch.check((years < 1900) | (years > 2100), column, "is not a year")
    return years


def speakers(batch: Batch, columns: Sequence[str], codes: Mapping[str, Sequence[int]]) -> dict[str, Bools]:
    """Say who speaks each group's language at home: those with one of its ``codes`` in any of ``columns``."""
    spoken = [batch.numbers(column, blank_ok=True, coded=True) for column in columns if column in batch]
    return {lmg: np.logical_or.reduce(np.isin(spoken, language_codes)) for lmg, language_codes in codes.items()}


def place_in_puma(batch: Batch, state_column: str, puma_column: str) -> Placement:
    """Place people by one column of PUMAs."""
    return persons.place_within_states(batch, state_column, puma_column, partial(parse_area, PUMA))


def place_in_pumas(batch: Batch, state_column: str, by_census: Mapping[int, tuple[str, Bools]]) -> Placement:
    """Place people by the PUMAs of several censuses, given for each census its column and the rows that use it.

    One code means different places under different censuses, so each PUMA's identifier ends in its census.
    """
    index = np.zeros(len(batch), np.int64)
    areas: list[Area | None] = []
    for census, (column, rows) in by_census.items():
        if rows.any():
            placed = place_in_puma(batch.where(rows), state_column, column)
            index[rows] = placed.index + len(areas)
            areas += [Area(PUMA, f"{puma.geo_id}-{census}") for puma in placed.areas if puma]
    return Placement(index, areas)


def census_of(puma: Area) -> int | None:
    """Return the census that a PUMA's identifier ends in. It has one only in a sample that spans two."""
    census = puma.geo_id.partition("-")[2]
    return int(census) if census else None


def without_census(puma: Area) -> Area:
    """Return a PUMA under its bare code."""
    return Area(PUMA, puma.geo_id[: KINDS[PUMA].digits])


def state_numbers(placement: Placement) -> Ints:
    """Return each person's state, as a number."""
    state_of_area = np.array([int(area.state) if area else 0 for area in placement.areas])
    return state_of_area[placement.index]
