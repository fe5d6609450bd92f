"""The codings of race in ``params/pums_codes.yaml``, and which of them a survey year uses."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from vra_lib.data.records.memberships import profile_rows
from vra_lib.support.arrays import Bools
from vra_lib.support.resources import bundled_yaml


@dataclass(frozen=True)
class RaceCodes:
    """One coding of race: its ``valid`` codes, the ``codes`` of each group, and the ``profiles`` of the codes."""

    valid: list[int]
    codes: dict[str, list[int]]
    profiles: Bools

    @property
    def groups(self) -> frozenset[str]:
        """The groups that it can identify."""
        return frozenset(self.codes)


@cache
def race_codes(name: str) -> RaceCodes:
    """Look a coding up by its name."""
    scheme = _schemes()[name]
    if "like" in scheme:
        parent = race_codes(scheme["like"])
        valid, codes = parent.valid, {k: v for k, v in parent.codes.items() if k not in scheme.get("without", ())}
    else:
        valid, codes = [code for first, last in scheme["valid"] for code in range(first, last + 1)], {}
    codes |= scheme.get("groups", {})
    profiles: list[list[str]] = [[] for _ in range(max(valid) + 1)]
    for group, own in codes.items():
        for code in own:
            profiles[code].append(group)
    return RaceCodes(valid, codes, profile_rows(profiles))


def rac2p_scheme(year: int, four_digits: bool) -> str:
    """Name the coding of an undivided RAC2P, in a file that ends in ``year``; 0 if that is not known."""
    if four_digits:
        return f"rac2p_{year}" if year in (2023, 2024) else "rac2p_four_digits"
    return f"rac2p_{min(year, 2022)}" if year >= 2021 else "rac2p_two_digits"


@cache
def _schemes() -> dict[str, Any]:
    return bundled_yaml("pums_codes.yaml")
