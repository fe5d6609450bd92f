"""The real counties: which codes exist, which have replaced which, and when a state has them all."""

from collections.abc import Set
from functools import cache

from vra_lib.data.geography import STATE_DIGITS
from vra_lib.data.geography.kinds import MCD
from vra_lib.support.resources import bundled_yaml

#: Towns merge and divide, so a state is whole with this share of the number that we have on record.
_SHARE_OF_TOWNS = 0.99


@cache
def real_counties() -> frozenset[str]:
    """Return the five-digit code of every county since 2010."""
    codes = set()
    for state, spans in bundled_yaml("counties.yaml")["counties"].items():
        for span in spans.split():
            # A span is one number, or is like "1-9". That means 1, 3, 5, 7 and 9, as counties are numbered in twos.
            first, _, last = span.partition("-")
            for number in range(int(first), int(last or first) + 1, 2):
                codes.add(f"{state}{number:03d}")
    return frozenset(codes)


@cache
def replacements() -> list[tuple[frozenset[str], frozenset[str]]]:
    """Return each set of former counties, with those that took its place."""
    changes = bundled_yaml("counties.yaml")["replaced"]
    return [(frozenset(change["old"]), frozenset(change["new"])) for change in changes]


def is_whole_state(state: str, geo_type: str, codes: Set[str]) -> bool:
    """Say whether ``codes`` are all of a state's counties of some year, or as many towns as it has."""
    if geo_type == MCD:
        return state in _town_counts() and len(codes) >= _SHARE_OF_TOWNS * _town_counts()[state]
    if not codes & real_counties():
        return False
    lacking = {code for code in real_counties() if code[:STATE_DIGITS] == state} - codes
    for old, new in replacements():
        # Either the former counties or their successors cover that ground.
        if old <= codes or new <= codes:
            lacking -= old | new
    return not lacking


@cache
def _town_counts() -> dict[str, int]:
    return bundled_yaml("counties.yaml")["towns"]
