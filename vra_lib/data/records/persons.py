"""Person records in the one form that tabulation takes, whichever reader they came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from vra_lib.data.files import Batch
from vra_lib.data.geography import Area, parse_state
from vra_lib.data.groups import ALL_AIAN
from vra_lib.data.records.answers import Answers
from vra_lib.data.records.coding import distinct_pairs
from vra_lib.data.records.memberships import Memberships
from vra_lib.data.records.period import Evidence
from vra_lib.data.records.weights import Weights
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.notices import Notice

VOTING_AGE = 18
#: Other keys of a column of states' codes.
STATE_KEYS = ("statefip", "statefips", "statefp", "state_fips")
#: The nested counts, widest first: everyone, adults, the citizens among them, those of them with limited English, and
#: those of them who are illiterate. ``pop`` takes in children, and is not modelled.
COUNTS = ("pop", "vot", "cit", "lep", "ill")
#: Their positions. A person's *depth* is the position of the narrowest count that takes them in.
POP, VOT, CIT, LEP, ILL = range(len(COUNTS))
_IS_FEMALE = {"1": 0, "m": 0, "male": 0, "2": 1, "f": 1, "female": 1}


@dataclass(frozen=True)
class Placement:
    """Where people live at one level of geography: each one's ``index`` into ``areas``, whose None is "nowhere"."""

    index: Ints
    areas: Sequence[Area | None]


@dataclass(frozen=True)
class Persons:
    """A batch of people.

    Attributes
    ----------
    placements
        The jurisdiction first, then any areas that cut across jurisdictions, such as tribal areas.
    depth
        The index in ``COUNTS`` of the narrowest count that takes each person in.
    traits
        The items whose means over an area's adults are its covariates; NaN where one does not apply.
    identified
        The groups that these records can identify.
    items
        Further answers, as yes, no or NaN, which show whether the records were filtered.
    answers
        For public microdata, all that was decoded.
    household_hashes
        Gives a hash of each person's household, if the records name it.
    """

    placements: Sequence[Placement]
    memberships: Memberships
    depth: Ints
    weights: Weights
    traits: dict[str, Floats]
    identified: frozenset[str]
    age: Floats
    items: dict[str, Bools | Floats]
    answers: Answers | None = None
    household_hashes: Callable[[], np.ndarray] | None = None

    @property
    def home(self) -> Placement:
        """Each person's jurisdiction, or the PUMA that stands in for it."""
        return self.placements[0]


@dataclass(frozen=True)
class PersonSource:
    """A stream of people, with what the user should be told about it.

    As it is read, public microdata fill in their ``evidence``, and a person table its survey ``years``.
    """

    name: str
    batches: Iterator[Persons]
    notices: list[Notice] = field(default_factory=list)
    evidence: Evidence | None = None
    years: set[int] = field(default_factory=set)


def nesting_depth(age: Floats, citizen: Bools, limited_english: Bools, under_fifth_grade: Bools) -> Ints:
    """Count how many of the nested tests (adult, citizen, limited English, illiterate) each person passes.

    The tests are taken in order, and the first that fails ends the count. So a child has 0, whatever their answers.
    """
    passed_so_far = age >= VOTING_AGE
    depth = passed_so_far.astype(np.int8)
    for passes in (citizen, limited_english, under_fifth_grade):
        passed_so_far = np.logical_and(passed_so_far, passes)
        depth += passed_so_far
    return depth.astype(np.int64)


def common_traits(age: Floats, citizen: Bools, under_fifth_grade: Bools, memberships: Memberships) -> dict[str, Floats]:
    """Return those of :attr:`Persons.traits` that need only what every input has."""
    return {
        "age_45_64": ((age >= 45) & (age < 65)).astype(float),
        "age_65_up": (age >= 65).astype(float),
        "aian_age": np.where(memberships.has(ALL_AIAN), age, np.nan),
        "citizen_illiteracy": np.where(citizen, under_fifth_grade, np.nan),
    }


def common_items(
    citizen: Bools, limited_english: Bools, memberships: Memberships, female: Floats | None
) -> dict[str, Bools | Floats]:
    """Return those of :attr:`Persons.items` that any input may have."""
    items: dict[str, Bools | Floats] = {
        "citizen": citizen,
        "limited_english": limited_english,
        "hispanic": memberships.has("hispanic"),
    }
    if female is not None:
        items["female"] = female
    return items


def read_sex(batch: Batch) -> Floats | None:
    """Return 1 for women and 0 for men. No estimate uses this, so a value that is neither is NaN, and no error."""
    if "sex" not in batch:
        return None
    text_of_row, meanings = batch.parse("sex", lambda text: _IS_FEMALE.get(text.lower().removesuffix(".0"), np.nan))
    return np.array(meanings, float)[text_of_row]


def place_within_states(
    batch: Batch, state_column: str, column: str, build: Callable[[str, str], Area | None]
) -> Placement:
    """Read areas whose codes are unique only within a state.

    ``build`` is called once for each distinct state and code. It refuses a code by raising ValueError with the cause.
    """
    state_of_row, states = batch.parse(state_column, parse_state)
    code_of_row, codes = batch.parse(column, str)
    area_of_row, state_of_area, code_of_area = distinct_pairs(state_of_row, code_of_row, len(codes))
    areas: list[Area | None] = []
    for number, (state, code) in enumerate(zip(state_of_area.tolist(), code_of_area.tolist(), strict=True)):
        try:
            areas.append(build(states[state], codes[code]))
        except ValueError as error:
            batch.check(area_of_row == number, column, str(error))
    return Placement(area_of_row, areas)
