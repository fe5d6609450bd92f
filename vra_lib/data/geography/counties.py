"""The real counties: which codes exist, which have replaced which, and when a state has them all."""

from collections.abc import Set
from functools import cache

from vra_lib.support.resources import bundled_yaml


@cache
def real_counties() -> frozenset[str]:
    """Return the five-digit code of every county since 2010."""
    codes = set()
    for state, spans in bundled_yaml("counties.yaml")["counties"].items():
        for span in spans.split():
            first, _, last = span.partition("-")
            codes |= {f"{state}{number:03d}" for number in range(int(first), int(last or first) + 1, 2)}
    return frozenset(codes)


@cache
def replacements() -> list[tuple[frozenset[str], frozenset[str]]]:
    """Return each set of former counties, with those that took its place."""
    return [(frozenset(each["old"]), frozenset(each["new"])) for each in bundled_yaml("counties.yaml")["replaced"]]


def is_whole_state(state: str, geo_type: str, codes: Set[str]) -> bool:
    """Say whether ``codes`` are all of a state's counties of some year, or as many towns as it has."""
    if geo_type == "mcd":
        # Towns merge and divide, so their number is not exact.
        return len(codes) >= 0.99 * _town_counts().get(state, float("inf"))
    lacking = {code for code in real_counties() if code[:2] == state} - codes
    for old, new in replacements():
        if old <= codes or new <= codes:
            lacking -= old | new
    return bool(codes & real_counties()) and not lacking


@cache
def _town_counts() -> dict[str, int]:
    return bundled_yaml("counties.yaml")["towns"]
