"""States and the identifiers of areas. The kinds of area are in ``kinds.py``."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal, NamedTuple

from vra_lib.data.geography.kinds import COUNTY, KINDS, MCD, STATE
from vra_lib.data.geography.kinds import GEO_LABELS as GEO_LABELS  # released notebooks import these two from here
from vra_lib.data.geography.kinds import JURISDICTIONS as JURISDICTIONS
from vra_lib.support.resources import bundled_yaml

Region = Literal["northeast", "midwest", "south", "west"]
REGIONS: tuple[Region, ...] = ("northeast", "midwest", "south", "west")


class Area(NamedTuple):
    """What identifies an area."""

    geo_type: str
    geo_id: str

    @property
    def state(self) -> str:
        """The state's code. Empty for an AIA, which may cross state lines."""
        return self.geo_id[:2] if KINDS[self.geo_type].within_state else ""

    @property
    def default_name(self) -> str:
        """A name for an area that the input does not name."""
        kind = KINDS[self.geo_type]
        if kind.key == STATE:
            return all_states()[self.state].name
        if not kind.within_state:
            return f"{kind.label} {self.geo_id}"
        return f"{kind.label} {self.geo_id[2:]}, {all_states()[self.state].name}"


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
            MCD if code in source["mcd_states"] else COUNTY,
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
    return Area(geo_type, state + pad_code(code, KINDS[geo_type].digits - 2))
