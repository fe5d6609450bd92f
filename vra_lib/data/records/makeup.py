"""Notice when a kind of adult that every state has is missing from the records, as it is from a filtered extract."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from vra_lib.data.records.persons import VOT, VOTING_AGE, Persons
from vra_lib.support.arrays import Bools, Ints

#: A kind is missed only if this many of it were to be expected, so that chance explains under one absence in 1,000.
_EXPECTED = 7
#: Older ages are top-coded in some states.
_OLDEST_CHECKED = 79
_LEAST_SHARE_OF_AN_AGE = 0.002
#: Ages that were recorded in classes leave gaps between them, but shorter ones than this.
_LONG_GAP = 10
#: With no more different counts by age than this, a common factor may be chance.
_FEW_DIFFERENT_COUNTS = 12
#: No reader takes an age over 135.
_AGES = 136
_TOO_HIGH = "The 5% rule counts all citizens, so the percentages are far too high."
_UNREPRESENTATIVE = "Counts run low, and percentages describe only those who were kept."
_NONE_COVERED = "No place can be found covered."
_HALVED = "Counts are about half of what they should be."


class Absence(NamedTuple):
    """The words for who is missing from the records, and for its ``effect`` on the results."""

    who: str
    effect: str


class AdultKind(NamedTuple):
    """The adults who give one ``answer`` to an ``item``. Their ``least_share`` is below that of any state.

    ``absence`` and ``effect`` are what is said if there are none.
    """

    item: str
    answer: bool
    least_share: float
    absence: str
    effect: str = _UNREPRESENTATIVE


ADULT_KINDS = (
    AdultKind(
        "other_language",
        False,
        0.1,
        "no adult speaks only English, as if those not asked about English were dropped",
        _TOO_HIGH,
    ),
    AdultKind("other_language", True, 0.01, "every adult speaks only English", "Nobody is counted as limited-English."),
    AdultKind("limited_english", False, 0.2, "every adult has limited English", _TOO_HIGH),
    AdultKind("limited_english", True, 0.003, "no adult has limited English", _NONE_COVERED),
    AdultKind(
        "citizen",
        False,
        0.005,
        "there are no non-citizens, as if only citizens were kept",
        "Voting-age counts run low, and the citizenship models and the covariates are wrong, which moves the "
        "modelled estimates. Direct counts of citizens are not affected.",
    ),
    AdultKind("citizen", True, 0.3, "no adult is a citizen", _NONE_COVERED),
    AdultKind("foreign_born", False, 0.2, "every adult is foreign-born", _TOO_HIGH),
    AdultKind(
        "foreign_born",
        True,
        0.01,
        "no adult is foreign-born",
        "Naturalized citizens are missing, so limited-English counts run low.",
    ),
    AdultKind("householder", False, 0.2, "every adult is a householder, as if the rest of each household was dropped"),
    AdultKind("householder", True, 0.2, "no adult is a householder"),
    AdultKind("female", False, 0.3, "all adults are of one sex, female", _HALVED),
    AdultKind("female", True, 0.3, "all adults are of one sex, male", _HALVED),
    AdultKind(
        "white",
        False,
        0.03,
        "all adults are of one race, White",
        "Asian, American Indian and many Hispanic people are missing, so their counts run low.",
    ),
    AdultKind("white", True, 0.05, "no adult is White, as if only some races were kept", _TOO_HIGH),
    AdultKind(
        "hispanic",
        True,
        0.005,
        "no adult is Hispanic, as if only some races or origins were kept",
        "That group is missing, and the others' percentages are too high.",
    ),
)


@dataclass
class Makeup:
    """Who has been seen in one state, among people with a positive weight.

    Attributes
    ----------
    ages
        The number of records at each age.
    unseen
        The kinds of adult that have not appeared yet, though the records have the item.
    """

    ages: Ints = field(default_factory=lambda: np.zeros(_AGES, np.int64))
    unseen: list[AdultKind] = field(default_factory=lambda: list(ADULT_KINDS))

    @property
    def copies(self) -> int:
        """How many times every record comes. Only repetition gives the counts of many ages a common factor."""
        if len(np.unique(self.ages)) <= _FEW_DIFFERENT_COUNTS:
            return 1
        return int(np.gcd.reduce(self.ages))

    def absences(self, *, partial: bool) -> list[Absence]:
        """List who is missing, though there are records enough to expect them."""
        adults = float(self.ages[VOTING_AGE:].sum())
        if partial:
            adults /= 2  # part of a state may have only half the share of a kind that a whole one has
        absences = []
        age_gaps = self._missing_ages(adults)
        if age_gaps:
            who = f"some ages are missing: nobody is {', or '.join(age_gaps)}"
            effect = (
                f"The law counts every citizen of 18 or over, and limited English varies with age. {_UNREPRESENTATIVE}"
            )
            absences.append(Absence(who, effect))
        for kind in self.unseen:
            if adults * kind.least_share >= _EXPECTED:
                absences.append(Absence(kind.absence, kind.effect))
        return absences

    def _missing_ages(self, adults: float) -> list[str]:
        """Put into words each run of ages that has nobody, where so many ``adults`` should have some."""
        gaps = []
        for is_empty, run in groupby(range(VOTING_AGE, _OLDEST_CHECKED + 1), key=lambda age: self.ages[age] == 0):
            ages = list(run)
            first, last = ages[0], ages[-1]
            like_a_filter = first == VOTING_AGE or last == _OLDEST_CHECKED or len(ages) >= _LONG_GAP
            expected = adults * len(ages) * _LEAST_SHARE_OF_AN_AGE
            if not (is_empty and like_a_filter and expected >= _EXPECTED):
                continue
            if not self.ages[last:].any():
                gaps.append(f"{first} or over")
            elif last > first:
                gaps.append(f"{first} to {last}")
            else:
                gaps.append(str(first))
        return gaps


def take_note(people: Persons, states: list[str], state_of_home: Ints, makeups: defaultdict[str, Makeup]) -> None:
    """Add a batch to its states' ``makeups``. ``state_of_home`` is the index into ``states`` of each jurisdiction."""
    # Most batches lie in one state, and are spared a look-up for each person.
    state_of_person = state_of_home[people.home.index] if len(states) > 1 else 0
    has_weight = people.weights.full > 0
    state_and_age = state_of_person * _AGES + people.age.astype(np.int64)
    age_counts = np.bincount(state_and_age, has_weight, len(states) * _AGES).reshape(len(states), _AGES)
    adults = has_weight & (people.depth >= VOT)
    for position, state in enumerate(states):
        makeup = makeups[state]
        makeup.ages += age_counts[position].astype(np.int64)
        # Within a state's first batch every kind has usually been seen, and nothing more is looked at.
        if makeup.unseen:
            state_adults = adults & (state_of_person == position)
            makeup.unseen = [kind for kind in makeup.unseen if not _may_be_present(kind, people, state_adults)]


def _may_be_present(kind: AdultKind, people: Persons, among: Bools) -> bool:
    """Say whether any of those ``among`` the people is of a kind, or else the records do not say who is."""
    answers = people.items.get(kind.item, people.traits.get(kind.item))
    if answers is None:
        return True
    if ((answers == kind.answer) & among).any():
        return True
    all_blank = among.any() and np.isnan(answers[among]).all()
    return bool(all_blank)
