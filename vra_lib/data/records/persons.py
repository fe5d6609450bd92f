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

VOTING_AGE = 18
#: Other keys of a column of states' codes.
STATE_KEYS = ("statefip", "statefips", "statefp", "state_fips")
#: The nested counts, widest first. ``pop`` takes in children, and is not modelled.
COUNTS = ("pop", "vot", "cit", "lep", "ill")


@dataclass(frozen=True)
class Placement:
    """Where people live at one level of geography: an index into ``areas``, whose None is "nowhere"."""

    index: Ints
    areas: Sequence[Area | None]


@dataclass(frozen=True)
class Persons:
    """A batch of people.

    Attributes
    ----------
    placements
        The jurisdiction first, then any tribal areas.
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
    notices: list[str] = field(default_factory=list)
    evidence: Evidence | None = None
    years: set[int] = field(default_factory=set)


def nesting_depth(age: Floats, citizen: Bools, limited_english: Bools, under_fifth_grade: Bools) -> Ints:
    """Count how many of the nested tests (adult, citizen, limited English, illiterate) each person passes."""
    deeper = 1 + citizen * (1 + limited_english * (1 + under_fifth_grade.astype(np.int8)))
    return ((age >= VOTING_AGE) * deeper).astype(np.int64)


def common_traits(age: Floats, citizen: Bools, under_fifth_grade: Bools, memberships: Memberships) -> dict[str, Floats]:
    """Return the traits that need only what every input has."""
    return {
        "age_45_64": ((age >= 45) & (age < 65)).astype(float),
        "age_65_up": (age >= 65).astype(float),
        "aian_age": np.where(memberships.has(ALL_AIAN), age, np.nan),
        "citizen_illiteracy": np.where(citizen, under_fifth_grade, np.nan),
    }


def common_items(
    citizen: Bools, limited_english: Bools, memberships: Memberships, female: Floats | None
) -> dict[str, Bools | Floats]:
    """Return the items that any input may have."""
    items = {"citizen": citizen, "limited_english": limited_english, "hispanic": memberships.has("hispanic")}
    return {**items} if female is None else {**items, "female": female}


def read_sex(batch: Batch) -> Floats | None:
    """Return 1 for women and 0 for men. No estimate uses this, so a value that is neither is NaN, and no error."""
    if "sex" not in batch:
        return None
    meanings = {"1": 0, "m": 0, "male": 0, "2": 1, "f": 1, "female": 1}
    index, values = batch.parse("sex", lambda text: meanings.get(text.lower().removesuffix(".0"), np.nan))
    return np.array(values, float)[index]


def place_within_states(
    batch: Batch, state_column: str, column: str, build: Callable[[str, str], Area | None]
) -> Placement:
    """Read areas whose codes are unique only within a state. ``build`` takes the state and the code."""
    state_index, states = batch.parse(state_column, parse_state)
    code_index, codes = batch.parse(column, str)
    index, own_states, own_codes = distinct_pairs(state_index, code_index, len(codes))
    areas: list[Area | None] = []
    for state, code in zip(own_states.tolist(), own_codes.tolist(), strict=True):
        try:
            areas.append(build(states[state], codes[code]))
        except ValueError as error:
            batch.check(index == len(areas), column, str(error))
    return Placement(index, areas)
