"""Read our own person table, for those who hold records with jurisdictions and tribal areas."""

import re
from functools import partial

import numpy as np

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import is_blank
from vra_lib.data.geography import Area, all_states, pad_code, parse_area
from vra_lib.data.geography.kinds import KINDS, TRIBAL_AREAS, Kind, Role
from vra_lib.data.groups import ALL_AIAN, all_groups, find_group
from vra_lib.data.records import persons
from vra_lib.data.records.memberships import Memberships, profile_rows
from vra_lib.data.records.persons import Persons, PersonSource, Placement
from vra_lib.data.records.replicate_columns import check_replicates, find_replicates
from vra_lib.data.records.replicates import REPLICATES, household_hasher
from vra_lib.data.records.rows import only_people
from vra_lib.data.records.weights import read_weights
from vra_lib.support.arrays import Bools, Floats
from vra_lib.support.errors import InputError, suggest
from vra_lib.support.notices import Notice


def _kinds_with_a_column() -> list[Kind]:
    """List the kinds of area that may have a column, named by their key.

    They are all but the state, the kinds that the column ``jurisdiction`` holds, and the stand-ins for those.
    """
    in_jurisdiction_column = {state.jurisdiction_type for state in all_states().values()}
    return [
        kind
        for kind in KINDS.values()
        if kind.role is not Role.STATE and kind.key not in in_jurisdiction_column and not kind.stand_in
    ]


REPLICATE_WEIGHTS = [f"weight_{number}" for number in range(1, REPLICATES + 1)]
_REPLICATE_STEMS = ("weight", "repwt", "repwtp", "rep_weight", "pwgtp")
_REQUIRED = ["state", "jurisdiction", "groups", "age", "citizen", "limited_english", "under_fifth_grade", "weight"]
_AREA_COLUMNS = [kind.key for kind in _kinds_with_a_column()]
_INDICATORS = ["white_non_hispanic", "no_college", "other_language", "foreign_born", "poverty"]
_OPTIONAL = ["aian", "person", "group_quarters", "entry_year", "year", *_INDICATORS]
#: Columns of text with few distinct values.
_REPEATED = ["state", "jurisdiction", *_AREA_COLUMNS, "groups", "sex"]
#: Column names that mark a table as a person table.
SIGNATURE = frozenset(_REQUIRED) - {"state", "jurisdiction"}
#: Every column that an estimate can depend on.
COLUMNS = frozenset({*_REQUIRED, *_OPTIONAL, *REPLICATE_WEIGHTS, *_AREA_COLUMNS, "household"})


def read_person_table(table: Table) -> PersonSource:
    """Check a person table's header, and return its people as a stream."""
    table = find_replicates(table.unmerged(COLUMNS), REPLICATE_WEIGHTS, _REPLICATE_STEMS)
    table = table.with_aliases(dict.fromkeys(persons.STATE_KEYS, "state"))
    table.require(_REQUIRED, "a person table")
    notices = check_replicates(table, REPLICATE_WEIGHTS, "household") + _tribal_notices(table)

    rows = table.batches([*_REQUIRED, *_OPTIONAL, "household"], numeric=REPLICATE_WEIGHTS, repeated=_REPEATED)
    batches = only_people(table, rows, ["age", "weight", "citizen"])
    years: set[int] = set()
    return PersonSource(table.name, (_convert(batch, years) for batch in batches), notices, years=years)


def parse_jurisdiction(state: str, code: str) -> Area:
    """Build a county, or an MCD in the states that have them as jurisdictions."""
    return parse_area(all_states()[state].jurisdiction_type, state, code)


def _tribal_notices(table: Table) -> list[Notice]:
    """Say what the table lacks that the rule for tribal areas needs."""
    if set(TRIBAL_AREAS).isdisjoint(table.keys):
        sentence = f"{table.name} has no {' or '.join(TRIBAL_AREAS)} column, so the tribal-area rule is not applied."
        return [Notice("no-tribal-areas", sentence)]
    if "aian" not in table.keys:
        sentence = f"{table.name} has no aian column, so a tribal area's total is of those in some AIAN group."
        return [Notice("no-aian-column", sentence)]
    return []


def _convert(batch: Batch, years: set[int]) -> Persons:
    """Decode a batch of rows, and add its first and last survey years to ``years``."""
    if "year" in batch:
        survey_years = batch.between("year", 1900, 2200)
        years.update([int(survey_years.min()), int(survey_years.max())])
    age = batch.between("age", 0, 125)
    citizen = _outcome(batch, "citizen", age)
    limited_english = _outcome(batch, "limited_english", age)
    under_fifth_grade = _outcome(batch, "under_fifth_grade", age)
    memberships = _memberships(batch)
    return Persons(
        placements=_placements(batch),
        memberships=memberships,
        depth=persons.nesting_depth(age, citizen, limited_english, under_fifth_grade),
        weights=read_weights(batch, "weight", REPLICATE_WEIGHTS, "household"),
        traits=persons.common_traits(age, citizen, under_fifth_grade, memberships) | _optional_traits(batch),
        identified=frozenset(all_groups()),
        age=age,
        items=persons.common_items(citizen, limited_english, memberships, persons.read_sex(batch)),
        household_hashes=household_hasher(batch, "household"),
    )


def _outcome(batch: Batch, column: str, age: Floats) -> Bools:
    """Read a yes-or-no column that only children may leave blank."""
    answers = batch.codes(column, (0, 1), blank_ok=True)
    blank = answers < 0
    batch.check(blank & (age >= persons.VOTING_AGE), column, "stands where an adult needs 0 or 1")
    return answers == 1


def _memberships(batch: Batch) -> Memberships:
    """Read each person's groups. The column ``aian`` adds, to the AIAN total, people who are in no AIAN group."""
    profile_of_row, profiles = batch.parse("groups", _parse_groups)
    memberships = Memberships(profile_of_row, profile_rows(profiles))
    if "aian" in batch:
        memberships |= Memberships.in_one(ALL_AIAN, batch.codes("aian", (0, 1)) == 1)
    return memberships


def _parse_groups(text: str) -> list[str]:
    """Return the keys of the groups that a cell names, as in ``Navajo; hispanic``."""
    if is_blank(text):
        return []
    keys = []
    for name in re.split(r"[;|]", text):
        if not name.strip():
            continue
        try:
            keys.append(find_group(name).key)
        except InputError:
            hint = suggest(name.strip(), all_groups())
            raise ValueError(f"names an unknown group; separate several with ';'.{hint}") from None
    return keys


def _placements(batch: Batch) -> list[Placement]:
    """Place people in their jurisdictions, and then in each other kind of area that the table has a column for."""
    placements = [persons.place_within_states(batch, "state", "jurisdiction", parse_jurisdiction)]
    for column in _AREA_COLUMNS:
        if column not in batch:
            continue
        kind = KINDS[column]
        if kind.within_state:
            placements.append(persons.place_within_states(batch, "state", column, partial(_area_in_state, kind)))
        else:
            area_of_row, areas = batch.parse(column, partial(_area_in_nation, kind))
            placements.append(Placement(area_of_row, areas))
    return placements


def _area_in_state(kind: Kind, state: str, code: str) -> Area | None:
    return None if _means_none(code) else parse_area(kind.key, state, code)


def _area_in_nation(kind: Kind, code: str) -> Area | None:
    return None if _means_none(code) else Area(kind.key, pad_code(code, kind.digits))


def _means_none(code: str) -> bool:
    """Say whether a code stands for no area: a blank, or the zeros that the Bureau writes where none applies."""
    return is_blank(code) or not code.strip("0.,")


def _optional_traits(batch: Batch) -> dict[str, Floats]:
    """Return those of :attr:`Persons.traits` that come from the optional columns which the table has."""
    traits = {}
    for column in _INDICATORS:
        if column in batch:
            answers = batch.codes(column, (0, 1), blank_ok=True)
            traits[column] = np.where(answers < 0, np.nan, answers)
    if "entry_year" in batch:
        traits["entry_year"] = batch.between("entry_year", 1900, 2100, blank_ok=True)
    if "person" in batch:
        in_group_quarters = np.zeros(len(batch), bool)
        if "group_quarters" in batch:
            in_group_quarters = batch.codes("group_quarters", (0, 1)) == 1
        traits["householder"] = np.where(in_group_quarters, np.nan, batch.between("person", 1) == 1)
    return traits
