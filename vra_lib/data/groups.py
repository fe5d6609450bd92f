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
    """A language minority group. ``family`` is ``aian`` for American Indians and Alaska Natives."""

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


@cache
def find_group(name: str) -> Group:
    """Look a group up by its key or its name, whatever the case, spaces and punctuation."""
    groups, letters = all_groups(), _letters(name)
    for group in groups.values():
        if _ALSO_SPELT.get(letters, letters) in (_letters(group.key), _letters(group.name)):
            return group
    raise InputError(f"'{name}' is not a language minority group.{suggest(name, groups)}")


@cache
def _letters(text: str) -> str:
    return "".join(character for character in text.lower() if character.isalnum())
