"""Read our own person table, for those who hold records with jurisdictions and tribal areas."""

import re

import numpy as np

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import is_blank
from vra_lib.data.geography import Area, all_states, pad_code, parse_area
from vra_lib.data.groups import ALL_AIAN, all_groups, find_group
from vra_lib.data.records import persons
from vra_lib.data.records.memberships import Memberships, profile_rows
from vra_lib.data.records.persons import Persons, PersonSource, Placement
from vra_lib.data.records.replicates import REPLICATES
from vra_lib.data.records.rows import only_people
from vra_lib.data.records.weights import check_replicates, find_replicates, read_weights
from vra_lib.support.arrays import Bools, Floats
from vra_lib.support.errors import InputError, suggest

REPLICATE_WEIGHTS = [f"weight_{number}" for number in range(1, REPLICATES + 1)]
_REQUIRED = [
    "state",
    "jurisdiction",
    "groups",
    "age",
    "citizen",
    "limited_english",
    "under_fifth_grade",
    "weight",
]
_INDICATORS = ["white_non_hispanic", "no_college", "other_language", "foreign_born", "poverty"]
_TEXTS = ["state", "jurisdiction", "aia", "anrc", "groups", "sex"]
_OPTIONAL = ["aian", "person", "group_quarters", "entry_year", "year", *_INDICATORS]
#: Column names that mark a table as a person table.
SIGNATURE = frozenset(_REQUIRED) - {"state", "jurisdiction"}
#: Every column that an estimate can depend on.
COLUMNS = frozenset({*_REQUIRED, *_OPTIONAL, *REPLICATE_WEIGHTS, "aia", "anrc", "household"})


def read_person_table(table: Table) -> PersonSource:
    """Check a person table's header, and return its people as a stream."""
    table = find_replicates(table.unmerged(COLUMNS), REPLICATE_WEIGHTS, "weight|repwt|repwtp|rep_weight|pwgtp")
    table = table.with_aliases(dict.fromkeys(persons.STATE_KEYS, "state"))
    table.require(_REQUIRED, "a person table")
    notices = check_replicates(table, REPLICATE_WEIGHTS, "household")
    tribal = {"aia", "anrc"} & set(table.keys)
    if not tribal:
        notices.append(f"{table.name} has no aia or anrc column, so the tribal-area rule is not applied.")
    elif "aian" not in table.keys:
        notices.append(f"{table.name} has no aian column, so a tribal area's total is of those in some AIAN group.")
    household = [] if REPLICATE_WEIGHTS[0] in table.keys else ["household"]
    rows = table.batches([*_REQUIRED, *_OPTIONAL, *household], numeric=REPLICATE_WEIGHTS, repeated=_TEXTS)
    batches = only_people(table, rows, ["age", "weight", "citizen"])
    years: set[int] = set()
    return PersonSource(table.name, (_convert(batch, years) for batch in batches), notices, years=years)


def parse_jurisdiction(state: str, code: str) -> Area:
    """Build a county, or an MCD in the states that have them as jurisdictions."""
    return parse_area(all_states()[state].jurisdiction_type, state, code)


def _convert(batch: Batch, years: set[int]) -> Persons:
    if "year" in batch:
        survey_years = batch.between("year", 1900, 2200)
        years |= {int(survey_years.min()), int(survey_years.max())}
    age = batch.between("age", 0, 125)
    citizen, limited_english, under_fifth_grade = (
        _outcome(batch, column, age) for column in ("citizen", "limited_english", "under_fifth_grade")
    )
    index, profiles = batch.parse("groups", _parse_groups)
    memberships = Memberships(index, profile_rows(profiles))
    if "aian" in batch:
        memberships |= Memberships.in_one(ALL_AIAN, batch.codes("aian", (0, 1)) == 1)
    return Persons(
        placements=_placements(batch),
        memberships=memberships,
        depth=persons.nesting_depth(age, citizen, limited_english, under_fifth_grade),
        weights=read_weights(batch, "weight", REPLICATE_WEIGHTS, "household"),
        traits=persons.common_traits(age, citizen, under_fifth_grade, memberships) | _optional_traits(batch),
        identified=frozenset(all_groups()),
        age=age,
        items=persons.common_items(citizen, limited_english, memberships, persons.read_sex(batch)),
    )


def _outcome(batch: Batch, column: str, age: Floats) -> Bools:
    answers = batch.codes(column, (0, 1), blank_ok=True)
    batch.check((answers < 0) & (age >= persons.VOTING_AGE), column, "stands where an adult needs 0 or 1")
    return answers == 1


def _parse_groups(text: str) -> list[str]:
    keys = []
    for name in [] if is_blank(text) else filter(str.strip, re.split(r"[;|]", text)):
        try:
            keys.append(find_group(name).key)
        except InputError:
            hint = suggest(name.strip(), all_groups())
            raise ValueError(f"names an unknown group; separate several with ';'.{hint}") from None
    return keys


def _placements(batch: Batch) -> list[Placement]:
    placements = [persons.place_within_states(batch, "state", "jurisdiction", parse_jurisdiction)]
    if "aia" in batch:
        placements.append(Placement(*batch.parse("aia", _parse_aia)))
    if "anrc" in batch:
        placements.append(persons.place_within_states(batch, "state", "anrc", _parse_anrc))
    return placements


def _parse_aia(code: str) -> Area | None:
    return None if _means_none(code) else Area("aia", pad_code(code, 4))


def _parse_anrc(state: str, code: str) -> Area | None:
    return None if _means_none(code) else parse_area("anrc", state, code)


def _means_none(code: str) -> bool:
    """The Bureau writes zeros where no tribal area applies."""
    return is_blank(code) or not code.strip("0.,")


def _optional_traits(batch: Batch) -> dict[str, Floats]:
    traits = {}
    for column in _INDICATORS:
        if column in batch:
            answers = batch.codes(column, (0, 1), blank_ok=True)
            traits[column] = np.where(answers < 0, np.nan, answers)
    if "entry_year" in batch:
        traits["entry_year"] = batch.between("entry_year", 1900, 2100, blank_ok=True)
    if "person" in batch:
        group_quarters = batch.codes("group_quarters", (0, 1)) == 1 if "group_quarters" in batch else False
        traits["householder"] = np.where(group_quarters, np.nan, batch.between("person", 1) == 1)
    return traits
