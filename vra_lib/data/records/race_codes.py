"""The codings of race in ``params/pums_codes.yaml``, and which of them a survey year uses."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from vra_lib.data.records.memberships import profile_rows
from vra_lib.support.arrays import Bools
from vra_lib.support.resources import bundled_yaml


@dataclass(frozen=True)
class RaceCodes:
    """One coding of race.

    Attributes
    ----------
    valid
        Every code that it has.
    codes
        The codes of each group.
    profiles : (highest code + 1, tabulated keys)
        The groups and totals that a person with each code counts toward, as :class:`Memberships` takes them.
    """

    valid: list[int]
    codes: dict[str, list[int]]
    profiles: Bools

    @property
    def groups(self) -> frozenset[str]:
        """The groups that it can identify."""
        return frozenset(self.codes)


@cache
def race_codes(name: str) -> RaceCodes:
    """Look a coding up by its name.

    In the file, a coding either lists its ``valid`` ranges, or is ``like`` another, perhaps ``without`` some of that
    one's groups. Either way, its ``groups`` are then added.
    """
    scheme = _schemes()[name]
    valid: list[int] = []
    codes_of_group: dict[str, list[int]] = {}
    if "like" in scheme:
        parent = race_codes(scheme["like"])
        dropped = scheme.get("without", ())
        valid = parent.valid
        codes_of_group = {group: codes for group, codes in parent.codes.items() if group not in dropped}
    else:
        for first, last in scheme["valid"]:
            valid.extend(range(first, last + 1))
    codes_of_group |= scheme.get("groups", {})

    groups_of_code: list[list[str]] = [[] for _ in range(max(valid) + 1)]
    for group, codes in codes_of_group.items():
        for code in codes:
            groups_of_code[code].append(group)
    return RaceCodes(valid, codes_of_group, profile_rows(groups_of_code))


def rac2p_scheme(year: int, four_digits: bool) -> str:
    """Name the coding of a file's single RAC2P column. ``year`` is the file's last, or 0 if that is not known.

    The codes have two digits until 2022, and four from 2023. The years from 2021 to 2024 each name different groups.
    """
    if four_digits:
        return f"rac2p_{year}" if year in (2023, 2024) else "rac2p_four_digits"
    if year >= 2022:
        return "rac2p_2022"
    return "rac2p_2021" if year == 2021 else "rac2p_two_digits"


@cache
def _schemes() -> dict[str, Any]:
    return bundled_yaml("pums_codes.yaml")
