"""The 73 language minority groups (LMGs)."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

from vra_lib.support.errors import InputError, suggest
from vra_lib.support.resources import bundled_yaml

Family = Literal["asian", "aian", "hispanic"]

#: Two totals are tabulated as though they were groups. They are the denominators of the 5% rule.
EVERYONE = "all"
ALL_AIAN = "all-aian"
#: Spellings that the Census Bureau's own labels have used.
_ALSO_SPELT = {"pakastani": "pakistani", "yakima": "yakama"}


@dataclass(frozen=True)
class Group:
    """A language minority group.

    ``family`` is ``aian`` for American Indians and Alaska Natives, and ``lancount`` is its code in the Bureau's files.
    """

    key: str
    name: str
    family: Family
    lancount: int


@cache
def all_groups() -> dict[str, Group]:
    """Return the groups by key, in the paper's order."""
    return {key: Group(key, **fields) for key, fields in bundled_yaml("groups.yaml").items()}


@cache
def tabulated_keys() -> tuple[str, ...]:
    """Return the groups' keys and the two totals: the columns of a membership matrix."""
    return (*all_groups(), EVERYONE, ALL_AIAN)


def totals_of(key: str) -> frozenset[str]:
    """Return the totals that take in all of a group's people. The key may also be that of a total."""
    group = all_groups().get(key)
    if key == ALL_AIAN or (group is not None and group.family == "aian"):
        return frozenset({EVERYONE, ALL_AIAN})
    return frozenset({EVERYONE})


@cache
def find_group(name: str) -> Group:
    """Look a group up by its key or its name, whatever the case, spaces and punctuation."""
    letters = _letters(name)
    letters = _ALSO_SPELT.get(letters, letters)
    for group in all_groups().values():
        if letters in (_letters(group.key), _letters(group.name)):
            return group
    raise InputError(f"'{name}' is not a language minority group.{suggest(name, all_groups())}")


@cache
def _letters(text: str) -> str:
    """Return a name's letters and digits, in lower case."""
    return "".join(character for character in text.lower() if character.isalnum())
