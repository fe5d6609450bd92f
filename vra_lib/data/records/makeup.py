"""Notice when a kind of adult that every state has is missing from the records, as it is from a filtered extract."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from vra_lib.data.records.persons import VOTING_AGE, Persons
from vra_lib.support.arrays import Bools, Ints

#: A kind is missed only if this many of it were to be expected, so that chance explains under one absence in 1,000.
_EXPECTED = 7
#: Older ages are top-coded in some states.
_OLDEST_CHECKED = 79
_LEAST_SHARE_OF_AN_AGE = 0.002
_AGES = 136
_TOO_HIGH = "The 5% rule counts all citizens, so the percentages are far too high."
_UNREPRESENTATIVE = "Counts run low, and percentages describe only those who were kept."


class Kind(NamedTuple):
    """The adults who give one ``answer`` to an ``item``. Their ``least_share`` is below that of any state."""

    item: str
    answer: bool
    least_share: float
    absence: str
    effect: str = _UNREPRESENTATIVE


KINDS = (
    Kind("other_language", False, 0.1, "no adult speaks only English, as if those not asked about English were dropped",
         _TOO_HIGH),
    Kind("other_language", True, 0.01, "every adult speaks only English", "Nobody is counted as limited-English."),
    Kind("limited_english", False, 0.2, "every adult has limited English", _TOO_HIGH),
    Kind("limited_english", True, 0.003, "no adult has limited English", "No place can be found covered."),
    Kind("citizen", False, 0.005, "there are no non-citizens, as if only citizens were kept",
         "Voting-age counts run low, and the citizenship models and the covariates are wrong, which moves the "
         "modelled estimates. Direct counts of citizens are not affected."),
    Kind("citizen", True, 0.3, "no adult is a citizen", "No place can be found covered."),
    Kind("foreign_born", False, 0.2, "every adult is foreign-born", _TOO_HIGH),
    Kind("foreign_born", True, 0.01, "no adult is foreign-born",
         "Naturalized citizens are missing, so limited-English counts run low."),
    Kind("householder", False, 0.2, "every adult is a householder, as if the rest of each household was dropped"),
    Kind("householder", True, 0.2, "no adult is a householder"),
    Kind("female", False, 0.3, "all adults are of one sex, female", "Counts are about half of what they should be."),
    Kind("female", True, 0.3, "all adults are of one sex, male", "Counts are about half of what they should be."),
    Kind("white", False, 0.03, "all adults are of one race, White", "Asian, American Indian and many Hispanic people "
         "are missing, so their counts run low."),
    Kind("white", True, 0.05, "no adult is White, as if only some races were kept", _TOO_HIGH),
    Kind("hispanic", True, 0.005, "no adult is Hispanic, as if only some races or origins were kept",
         "That group is missing, and the others' percentages are too high."),
)  # fmt: skip


@dataclass
class Makeup:
    """Who has been seen in one state, among people with a positive weight.

    Attributes
    ----------
    ages
        The number of records at each age.
    seen
        A bit for each of ``KINDS``: set once an adult is of that kind, or the records do not say.
    """

    ages: Ints = field(default_factory=lambda: np.zeros(_AGES, np.int64))
    seen: int = 0

    @property
    def copies(self) -> int:
        """How many times every record comes. Only repetition gives the counts of many ages a common factor."""
        return int(np.gcd.reduce(self.ages)) if len(np.unique(self.ages)) > 12 else 1

    def absences(self, *, partial: bool) -> list[tuple[str, str]]:
        """Return who is missing, and what that does. A ``partial`` state may have less of any kind than a whole one."""
        adults = self.ages[VOTING_AGE:].sum() / (2 if partial else 1)
        found = [
            (kind.absence, kind.effect)
            for bit, kind in enumerate(KINDS)
            if not self.seen >> bit & 1 and adults * kind.least_share >= _EXPECTED
        ]
        if gaps := self._missing_ages(adults):
            effect = (
                f"The law counts every citizen of 18 or over, and limited English varies with age. {_UNREPRESENTATIVE}"
            )
            found.insert(0, (f"some ages are missing: nobody is {', or '.join(gaps)}", effect))
        return found

    def _missing_ages(self, adults: float) -> list[str]:
        gaps = []
        for empty, run in groupby(range(VOTING_AGE, _OLDEST_CHECKED + 1), key=lambda age: self.ages[age] == 0):
            ages = list(run)
            first, last = ages[0], ages[-1]
            # Ages that were recorded in classes leave short gaps between them.
            telling = first == VOTING_AGE or last == _OLDEST_CHECKED or len(ages) >= 10
            if empty and telling and adults * len(ages) * _LEAST_SHARE_OF_AN_AGE >= _EXPECTED:
                closed = f"{first} to {last}" if last > first else str(first)
                gaps.append(closed if self.ages[last:].any() else f"{first} or over")
        return gaps


def take_note(people: Persons, states: list[str], state_of: Ints, makeups: defaultdict[str, Makeup]) -> None:
    """Add a batch to its states' ``makeups``. ``state_of`` is the index into ``states`` of each of its places."""
    weighted, ages = people.weights.full > 0, people.age.astype(np.int64)
    state = state_of[people.placements[0].index] if len(states) > 1 else 0
    counts = np.bincount(state * _AGES + ages, weighted, len(states) * _AGES).reshape(-1, _AGES)
    adult = weighted & (people.depth > 0)
    for index, code in enumerate(states):
        makeup = makeups[code]
        makeup.ages += counts[index].astype(np.int64)
        # Within a state's first batch every kind has usually been seen, and nothing more is looked at.
        if unseen := [bit for bit in range(len(KINDS)) if not makeup.seen >> bit & 1]:
            own = adult & (state == index)
            makeup.seen |= sum(1 << bit for bit in unseen if _any_of(KINDS[bit], people, own))


def _any_of(kind: Kind, people: Persons, among: Bools) -> bool:
    answers = people.items.get(kind.item, people.traits.get(kind.item))
    if answers is None or ((answers == kind.answer) & among).any():
        return True
    return bool(among.any() and np.isnan(answers[among]).all())
