"""Which groups each person is in. Few combinations occur, so a person carries only the number of theirs."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from vra_lib.data.groups import ALL_AIAN, EVERYONE, all_groups, tabulated_keys
from vra_lib.data.records.coding import distinct_pairs
from vra_lib.support.arrays import Bools, Ints


@dataclass(frozen=True)
class Memberships:
    """Each person's ``index`` into ``profiles`` (combinations, tabulated keys)."""

    index: Ints
    profiles: Bools

    @classmethod
    def in_one(cls, key: str, is_member: Bools) -> "Memberships":
        """Return the memberships that a yes-or-no item gives."""
        return cls(is_member.astype(np.int64), profile_rows([[], [key]]))

    def __or__(self, other: "Memberships") -> "Memberships":
        index, own, others = distinct_pairs(self.index, other.index, len(other.profiles))
        return Memberships(index, self.profiles[own] | other.profiles[others])

    def has(self, key: str) -> Bools:
        """Say who is in one group."""
        return self.profiles[:, tabulated_keys().index(key)][self.index]


def profile_rows(profiles: Iterable[Iterable[str]]) -> Bools:
    """Return a row for each list of groups, with the totals that the list implies."""
    return np.array([_profile_row(frozenset(profile)) for profile in profiles])


@cache
def _profile_row(keys: frozenset[str]) -> Bools:
    groups = all_groups()
    totals = {EVERYONE, *(ALL_AIAN for key in keys if key in groups and groups[key].family == "aian")}
    return np.array([key in keys or key in totals for key in tabulated_keys()])
