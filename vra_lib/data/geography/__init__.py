"""States and the identifiers of areas. The kinds of area are in ``kinds.py``."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal, NamedTuple

from vra_lib.data.geography.kinds import COUNTY, KINDS, MCD, PUMA, STATE
from vra_lib.data.geography.kinds import GEO_LABELS as GEO_LABELS  # released notebooks import these two from here
from vra_lib.data.geography.kinds import JURISDICTIONS as JURISDICTIONS
from vra_lib.support.resources import bundled_yaml

Region = Literal["northeast", "midwest", "south", "west"]
REGIONS: tuple[Region, ...] = ("northeast", "midwest", "south", "west")
PUERTO_RICO = "72"

STATE_DIGITS = KINDS[STATE].digits
COUNTY_DIGITS = KINDS[COUNTY].digits
PUMA_DIGITS_IN_STATE = KINDS[PUMA].digits - STATE_DIGITS
TOWN_DIGITS_IN_STATE = KINDS[MCD].digits - STATE_DIGITS
#: The Bureau's code for a town has its state, its county and then the town. Our identifier leaves out the county.
FULL_TOWN_DIGITS = COUNTY_DIGITS + TOWN_DIGITS_IN_STATE


class Area(NamedTuple):
    """What identifies an area."""

    geo_type: str
    geo_id: str

    @property
    def state(self) -> str:
        """The state's code. Empty for a kind of area that may cross state lines, such as an AIA."""
        return self.geo_id[:STATE_DIGITS] if KINDS[self.geo_type].within_state else ""

    @property
    def default_name(self) -> str:
        """A name for an area that the input does not name."""
        kind = KINDS[self.geo_type]
        if kind.key == STATE:
            return all_states()[self.state].name
        if not kind.within_state:
            return f"{kind.label} {self.geo_id}"
        return f"{kind.label} {self.geo_id[STATE_DIGITS:]}, {all_states()[self.state].name}"


@dataclass(frozen=True)
class State:
    """A state, real or fictional. ``jurisdiction_type`` is the kind of area that runs its elections."""

    code: str
    name: str
    region: Region
    jurisdiction_type: str
    fictional: bool
    postal: str


@cache
def all_states() -> dict[str, State]:
    """Return the 50 states, the District of Columbia and the synthetic nation's states, by code."""
    listing = bundled_yaml("states.yaml")
    states = {}
    for fictional in (False, True):
        names_by_region = listing["fictional"] if fictional else listing
        for region in REGIONS:
            for code, name in names_by_region[region].items():
                jurisdiction_type = MCD if code in listing["mcd_states"] else COUNTY
                postal = listing["postal"].get(code, "")
                states[code] = State(code, name, region, jurisdiction_type, fictional, postal)
    return states


def covers_nation(codes: set[str]) -> bool:
    """Say whether these are all the states of the real nation, or all those of the fictional one."""
    fictional = {code for code, state in all_states().items() if state.fictional}
    real = set(all_states()) - fictional
    return codes in (real, fictional)


def pad_code(text: str, digits: int) -> str:
    """Restore a code that a spreadsheet stripped of its zeros or gave a ``.0``.

    Raises ValueError, with a cause worded to follow the value, if it is no such code.
    """
    # A leading apostrophe is a spreadsheet's mark for text.
    match = re.fullmatch(rf"'?0*(?P<code>\d{{1,{digits}}})(?:[.,]0+)?", text, flags=re.ASCII)
    if not match:
        raise ValueError(f"is not a code of up to {digits} digits")
    return match["code"].zfill(digits)


def split_identifier(text: str) -> tuple[str, str] | None:
    """Return the summary level and the code in one of the Bureau's long identifiers, such as ``0500000US35001``.

    The code is not looked at, since those of districts have letters and hyphens. Where the row is only a component of
    its area, such as the rural part, the level keeps that suffix, and so is none that is known.
    """
    match = re.fullmatch(r"(\d{3})(\w*?)US(.*)", text)
    if not match:
        return None
    level, qualifiers, code = match.groups()
    component = qualifiers[-2:].strip("0")  # "00" is the whole area
    return level + component, code


def parse_state(text: str) -> str:
    """Return a state's two-digit code, or raise ValueError as :func:`pad_code` does."""
    if any(map(str.isalpha, text)):
        raise ValueError("is a label, where the state's numeric FIPS code is needed")
    code = pad_code(text, STATE_DIGITS)
    if code == PUERTO_RICO:
        raise ValueError("is Puerto Rico, which the determinations do not cover; leave it out")
    if code not in all_states():
        raise ValueError("is not the FIPS code of a state")
    return code


@lru_cache(maxsize=65_536)
def parse_area(geo_type: str, state: str, code: str) -> Area:
    """Build an area from its state and its code within the state, or raise ValueError."""
    return Area(geo_type, state + pad_code(code, KINDS[geo_type].digits - STATE_DIGITS))
