"""How coverage travels from a state or a tribal area to a jurisdiction, and the flags and reasons that result."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import AIA, ANRC, GEO_LABELS, STATE, TRIBAL_AREAS
from vra_lib.law.definition import Law
from vra_lib.law.statute import Tests
from vra_lib.law.units import Units
from vra_lib.support.arrays import Bools

#: The Census Bureau's flags, in the order of its files.
FLAGS = ["FLAG10", "FLAG5", "FLAG_EDU", "FLAG_ST", "FLAG_JURIS", "FLAG_AIAN", "FLAG_ANRC", "FLAG_COV"]
#: The flag of each kind of tribal area that has one.
TRIBAL_FLAGS = {AIA: "FLAG_AIAN", ANRC: "FLAG_ANRC"}

#: For the state and for each kind of tribal area: whether one that qualifies for a row's group contains or touches it.
Outside = Mapping[str, Bools]


@dataclass(frozen=True)
class Coverage:
    """A law's answer for each pair of area and group.

    Attributes
    ----------
    through
        For the state and for each kind of tribal area, the jurisdictions that are covered by that route.
    statewide_only
        The jurisdiction is not covered, but its state is, so it must offer the state's materials in the language.
    """

    law: Law
    units: Units
    tests: Tests
    through: Mapping[str, Bools]
    covered: Bools
    statewide_only: Bools

    def flags(self) -> dict[str, np.ndarray]:
        """Return the Bureau's ``FLAGS``, as 0 or 1. A tribal area holds no elections, so its ``FLAG_COV`` is 0."""
        tests, units = self.tests, self.units
        flags = {
            "FLAG10": tests.over_count,
            "FLAG5": tests.over_percent,
            "FLAG_EDU": tests.over_illiteracy,
            "FLAG_JURIS": tests.meets & units.is_jurisdiction,
            "FLAG_COV": self.covered & ~units.is_tribal_area,
        }
        # A route's flag is set both on the area that qualifies, and on the jurisdictions that it covers.
        for kind, flag in {STATE: "FLAG_ST", **TRIBAL_FLAGS}.items():
            flags[flag] = (tests.meets & (units.geo_type == kind)) | self.through[kind]
        return {name: flags[name].astype(int) for name in FLAGS}

    def reasons(self) -> list[str]:
        """Say in words why each row is covered, or owes statewide materials. Other rows get an empty text."""
        tests, thresholds = self.tests, self.law.thresholds
        holds = {
            f"over {thresholds.percent:g}%": tests.meets & tests.over_percent,
            f"over {thresholds.count:,.0f}": tests.meets & tests.over_count,
            "covered state": self.through[STATE],
            **{f"touches a covered {GEO_LABELS[kind]}": self.through[kind] for kind in TRIBAL_AREAS},
            "statewide materials only": self.statewide_only,
        }
        by_row = np.column_stack(list(holds.values()))
        reasons = [""] * len(by_row)
        for row in np.flatnonzero(by_row.any(axis=1)):
            reasons[row] = ", ".join(compress(holds, by_row[row]))
        return reasons


def follow_routes(law: Law, units: Units, tests: Tests, outside: Outside) -> Coverage:
    """Combine each area's own ``tests`` with the coverage that reaches it from ``outside``."""
    through = {STATE: outside[STATE] & tests.follows_state}
    for kind in TRIBAL_AREAS:
        through[kind] = outside[kind] & units.is_jurisdiction & law.through_tribal_areas
    covered = tests.meets | np.any(list(through.values()), axis=0)
    statewide_only = outside[STATE] & units.is_jurisdiction & law.through_state & ~covered
    return Coverage(law, units, tests, through, covered, statewide_only)


def find_outside(rows: pd.DataFrame, meets: Bools, qualifying_links: pd.DataFrame) -> dict[str, Bools]:
    """Find the qualifying states and tribal areas that reach each of ``rows``.

    Parameters
    ----------
    rows, meets
        Pairs of area and group (``geo_type``, ``geo_id``, ``state``, ``lmg``), and which of them qualify.
    qualifying_links
        A row for each tribal area that qualifies and each jurisdiction that it touches: the tribal area's
        ``geo_type``, the ``lmg``, and the jurisdiction's ``geo_id``.
    """
    qualifying_states = rows[meets & (rows["geo_type"].to_numpy() == STATE)]
    outside = {STATE: among(rows, qualifying_states, ["state", "lmg"])}
    for kind in TRIBAL_AREAS:
        links = qualifying_links[qualifying_links["geo_type"] == kind]
        outside[kind] = among(rows, links, ["geo_id", "lmg"])
    return outside


def among(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> Bools:
    """Say for each of ``rows`` whether some row of ``others`` has the same ``keys``."""
    if not len(others):
        return np.zeros(len(rows), dtype=bool)
    present = set(_key_tuples(others, keys))
    return np.array([key in present for key in _key_tuples(rows, keys)], dtype=bool)


def _key_tuples(rows: pd.DataFrame, keys: list[str]) -> list[tuple[object, ...]]:
    columns = [rows[key].to_numpy(object, na_value=None) for key in keys]
    return list(zip(*columns, strict=True))
