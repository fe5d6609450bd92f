"""Which groups each person is in. Few combinations occur, so a person carries only the number of theirs."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from vra_lib.data.groups import EVERYONE, tabulated_keys, totals_of
from vra_lib.data.records.coding import distinct_pairs
from vra_lib.support.arrays import Bools, Ints


@dataclass(frozen=True)
class Memberships:
    """The groups of a batch of people.

    Attributes
    ----------
    index
        Each person's row of ``profiles``.
    profiles : (combinations, tabulated keys)
        For each combination of groups, which groups and totals a person who has it counts toward.
    """

    index: Ints
    profiles: Bools

    @classmethod
    def in_one(cls, key: str, is_member: Bools) -> "Memberships":
        """Return the memberships that a yes-or-no item gives: profile 0 is in no group, and profile 1 in ``key``."""
        return cls(is_member.astype(np.int64), profile_rows([[], [key]]))

    @classmethod
    def in_none(cls, people: int) -> "Memberships":
        """Return the memberships of so many people who are in no group."""
        return cls(np.zeros(people, np.int64), profile_rows([[]]))

    def __or__(self, other: "Memberships") -> "Memberships":
        """Put each person in all the groups that either gives them."""
        index, left, right = distinct_pairs(self.index, other.index, len(other.profiles))
        return Memberships(index, self.profiles[left] | other.profiles[right])

    def has(self, key: str) -> Bools:
        """Say who is in one group."""
        profile_has_it = self.profiles[:, tabulated_keys().index(key)]
        return profile_has_it[self.index]


def profile_rows(profiles: Iterable[Iterable[str]]) -> Bools:
    """Return a row for each list of groups, which marks those groups and the totals that they are part of."""
    return np.array([_profile_row(frozenset(keys)) for keys in profiles])


@cache
def _profile_row(keys: frozenset[str]) -> Bools:
    marked = {EVERYONE, *keys}
    for key in keys:
        marked |= totals_of(key)
    return np.array([key in marked for key in tabulated_keys()])
