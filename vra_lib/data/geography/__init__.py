"""States, the kinds of area, and their identifiers."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal, NamedTuple

from vra_lib.resources import bundled_yaml

Region = Literal["northeast", "midwest", "south", "west"]
REGIONS: tuple[Region, ...] = ("northeast", "midwest", "south", "west")

#: The kinds of area that stand as jurisdictions, and those that are tribal areas.
JURISDICTIONS = ("county", "mcd", "puma")
TRIBAL_AREAS = ("aia", "anrc")
GEO_TYPES = ("state", *JURISDICTIONS, *TRIBAL_AREAS)
#: The kinds of area that are estimated together, in one model.
GEOGRAPHIES = {
    "state": ("state",),
    "jurisdiction": ("county", "mcd"),
    "puma": ("puma",),
    "aia": ("aia",),
    "anrc": ("anrc",),
}
GEO_LABELS = {
    "state": "State",
    "county": "County",
    "mcd": "MCD",
    "puma": "PUMA",
    "aia": "AIA",
    "anrc": "ANRC",
}

#: Digits in a whole identifier. All but an AIA's start with the two of the state.
ID_DIGITS = {"state": 2, "county": 5, "mcd": 7, "puma": 7, "aia": 4, "anrc": 7}
#: The kind of area that each of the Bureau's summary levels stands for.
SUMMARY_LEVELS = {"040": "state", "050": "county", "060": "mcd", "230": "anrc", "250": "aia", "795": "puma"}


class Area(NamedTuple):
    """What identifies an area."""

    geo_type: str
    geo_id: str

    @property
    def state(self) -> str:
        """The state's code. Empty for an AIA, which may cross state lines."""
        return "" if self.geo_type == "aia" else self.geo_id[:2]

    @property
    def default_name(self) -> str:
        """A name for an area that the input does not name."""
        if self.geo_type == "state":
            return all_states()[self.state].name
        if self.geo_type == "aia":
            return f"AIA {self.geo_id}"
        return f"{GEO_LABELS[self.geo_type]} {self.geo_id[2:]}, {all_states()[self.state].name}"


@dataclass(frozen=True)
class State:
    """A state, real or fictional. ``jurisdiction_type`` is ``county`` or ``mcd``."""

    code: str
    name: str
    region: Region
    jurisdiction_type: str
    fictional: bool
    postal: str


@cache
def all_states() -> dict[str, State]:
    """Return the 50 states, the District of Columbia and the synthetic nation's states, by code."""
    source = bundled_yaml("states.yaml")
    return {
        code: State(
            code,
            name,
            region,
            "mcd" if code in source["mcd_states"] else "county",
            fictional,
            source["postal"].get(code, ""),
        )
        for fictional, by_region in ((False, source), (True, source["fictional"]))
        for region in REGIONS
        for code, name in by_region[region].items()
    }


def covers_nation(codes: set[str]) -> bool:
    """Say whether these are all the states of the real nation, or all those of the fictional one."""
    return any(
        codes == {code for code, state in all_states().items() if state.fictional == fictional}
        for fictional in (False, True)
    )


def pad_code(text: str, digits: int) -> str:
    """Restore a code that a spreadsheet stripped of its zeros or gave a ``.0``.

    Raises ValueError, with a cause worded to follow the value, if it is no such code.
    """
    match = re.fullmatch(rf"'?0*(\d{{1,{digits}}})(?:[.,]0+)?", text, flags=re.ASCII)
    if not match:
        raise ValueError(f"is not a code of up to {digits} digits")
    return match[1].zfill(digits)


def split_identifier(text: str) -> tuple[str, str] | None:
    """Return the summary level and the code in one of the Bureau's long identifiers, such as ``0500000US35001``.

    The code is not looked at, since those of districts have letters and hyphens. Where the row is only a component of
    its area, such as the rural part, the level keeps that suffix, and so is none that is known.
    """
    match = re.fullmatch(r"(\d{3})(\w*?)US(.*)", text)
    if not match:
        return None
    level, variant, code = match.groups()
    return level + variant[-2:].strip("0"), code


def parse_state(text: str) -> str:
    """Return a state's two-digit code, or raise ValueError as :func:`pad_code` does."""
    if any(map(str.isalpha, text)):
        raise ValueError("is a label, where the state's numeric FIPS code is needed")
    code = pad_code(text, 2)
    if code == "72":
        raise ValueError("is Puerto Rico, which the determinations do not cover; leave it out")
    if code not in all_states():
        raise ValueError("is not the FIPS code of a state")
    return code


@lru_cache(1 << 16)
def parse_area(geo_type: str, state: str, code: str) -> Area:
    """Build an area from its state and its code within the state, or raise ValueError."""
    return Area(geo_type, state + pad_code(code, ID_DIGITS[geo_type] - 2))
