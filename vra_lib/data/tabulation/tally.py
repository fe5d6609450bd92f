"""Running sums over a stream of people. Memory follows the number of areas and groups, not of people."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from vra_lib.data.geography import Area
from vra_lib.data.geography.kinds import TRIBAL_AREAS
from vra_lib.data.groups import all_groups, tabulated_keys
from vra_lib.data.records.coding import distinct_pairs
from vra_lib.data.records.makeup import Makeup, take_note
from vra_lib.data.records.persons import VOT, Persons, PersonSource, Placement
from vra_lib.data.records.replicate_columns import replicate_doubts
from vra_lib.data.tabulation.cells import (
    FIRST_REPLICATE,
    FULL_WEIGHT,
    RECORDS,
    SQUARED_WEIGHT,
    SUM_COLUMNS,
    Cells,
    add_rows,
    gather,
)
from vra_lib.data.tabulation.domain_sums import DomainSums
from vra_lib.data.tabulation.respondents import RespondentCounter
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Notice
from vra_lib.support.progress import track

#: Each is over three times the nation's number.
MAX_AREAS = 40_000
MAX_DOMAINS = 600_000
#: The row of a domain that has had nobody, and of the area of people who are in none of some kind.
NO_ROW = -1
#: Two sources that agree in these sums for a state hold the same records.
_FINGERPRINT_COLUMNS = [RECORDS, FULL_WEIGHT, FIRST_REPLICATE, FIRST_REPLICATE + 1]


class Tally:
    """Weighted totals for each area and group (a *domain*), and sums of traits for each area.

    The arrays by area grow as new areas appear, and have spare rows at their ends.

    Attributes
    ----------
    areas
        Each area's row in ``slots`` and in ``traits``.
    slots : (areas, tabulated keys)
        Each domain's slot in ``sums``, or ``NO_ROW``.
    sums
        The number and the weights of each domain's people.
    traits
        For each trait, (areas, 2): its weighted sum over adults, and the weight of those it applies to.
    missing_traits
        The traits that only some of the records have.
    overlaps
        The pairs of a tribal area and a jurisdiction that some person lives in.
    identified
        The groups that all the records can identify.
    makeups
        For each state, what kinds of people it has had.
    respondents
        The counts in the cells of the published tables, if they are wanted.
    """

    def __init__(self, respondents: RespondentCounter | None = None) -> None:
        self.areas: dict[Area, int] = {}
        self.slots = np.empty((0, len(tabulated_keys())), dtype=np.int64)
        self.sums = DomainSums()
        self.traits: dict[str, Floats] = {}
        self.missing_traits: set[str] = set()
        self.latest_entry_year = 0.0
        self.overlaps: set[tuple[Area, Area]] = set()
        self.identified = frozenset(all_groups())
        self.records = 0
        self.makeups: defaultdict[str, Makeup] = defaultdict(Makeup)
        self.respondents = respondents
        self._home_kinds: set[str] = set()
        self._source_of_fingerprint: dict[tuple[object, ...], str] = {}

    @property
    def homes(self) -> dict[Area, int]:
        """Those of ``areas`` that divide the states up, with everyone in exactly one: jurisdictions, or PUMAs."""
        return {area: row for area, row in self.areas.items() if area.geo_type in self._home_kinds}

    def add_source(self, source: PersonSource) -> None:
        """Add everyone in a source, and refuse it if it repeats another's records for some state."""
        totals = _SourceTotals()
        for people in track(source.batches, f"Reading {Path(source.name).name}"):
            cells = gather(people)
            self._add(people, cells)
            states, state_of_home = _states_of(people.home)
            take_note(people, states, state_of_home, self.makeups)
            totals.add(cells, states, state_of_home)
        self._check_not_repeated(source.name, totals)
        source.notices.extend(totals.replicate_doubts(source.name))

    def rename(self, new_names: Mapping[Area, Area]) -> None:
        """Give every area its new name, and add up those that then share one."""
        new_areas: dict[Area, int] = {}
        for area in self.areas:
            new_areas.setdefault(new_names[area], len(new_areas))
        new_row_of = np.array([new_areas[new_names[area]] for area in self.areas])

        new_slots = np.full((len(new_areas), len(tabulated_keys())), NO_ROW)
        for old_row, new_row in enumerate(new_row_of):
            arriving, present = self.slots[old_row], new_slots[new_row]
            # A group that the new area already has is added to its sums. Any other keeps the sums that it had.
            in_both = (arriving != NO_ROW) & (present != NO_ROW)
            self.sums.merge(arriving[in_both], into=present[in_both])
            new_slots[new_row] = np.where(present != NO_ROW, present, arriving)
        for name, old_sums in self.traits.items():
            self.traits[name] = np.zeros((len(new_areas), 2))
            np.add.at(self.traits[name], new_row_of, old_sums[: len(self.areas)])
        self.areas = new_areas
        self.slots = new_slots
        if self.respondents is not None:
            self.respondents.rename(new_names)

    def _add(self, people: Persons, cells: Cells) -> None:
        """Add a batch of ``people``, already summed into ``cells``, to each area that they live in."""
        area_rows = []
        for placement, place_of_cell in zip(people.placements, cells.places, strict=True):
            area_rows.append(self._rows_of(placement.areas)[place_of_cell])
        cell, area_row = _links(area_rows)
        self._add_weights(cells, cell, area_row)
        self._add_traits(cells, cell, area_row)
        self._add_overlaps(people, cells)
        if self.respondents is not None:
            self.respondents.add(people)

        self._home_kinds.update(area.geo_type for area in people.home.areas if area)
        self.identified &= people.identified
        if "entry_year" in people.traits:
            self.latest_entry_year = np.fmax.reduce(people.traits["entry_year"], initial=self.latest_entry_year)
        self.records += len(people.depth)

    def _rows_of(self, areas: Sequence[Area | None]) -> Ints:
        """Return each area's row, and give a new area the next. None has ``NO_ROW``."""
        rows = []
        for area in areas:
            if area is None:
                rows.append(NO_ROW)
            else:
                rows.append(self.areas.setdefault(area, len(self.areas)))
        if len(self.areas) > MAX_AREAS:
            raise InputError(f"The records have more areas than the limit of {MAX_AREAS:,}. Check the area codes.")
        self.slots = _with_room(self.slots, len(self.areas), fill=NO_ROW)
        return np.array(rows)

    def _add_weights(self, cells: Cells, cell: Ints, area_row: Ints) -> None:
        """Add the sums of each ``cell`` to the domains of its ``area_row``: one for each of its people's groups."""
        link, key = cells.memberships[cell].nonzero()
        slots = self._slots_of(area_row[link], key)
        member_cell = cell[link]
        self.sums.add(slots, cells.depth[member_cell], cells.sums, member_cell)

    def _slots_of(self, area_row: Ints, key: Ints) -> Ints:
        """Return the slot of each pair of an area and a tabulated key, and make slots for new pairs."""
        flat_slots = self.slots.reshape(-1)  # a view, through which ``slots`` is changed
        domains = area_row * len(tabulated_keys()) + key
        new_domains = np.unique(domains[flat_slots[domains] == NO_ROW])
        if len(self.sums) + len(new_domains) > MAX_DOMAINS:
            raise InputError(f"The records have more pairs of area and group than the limit of {MAX_DOMAINS:,}.")
        flat_slots[new_domains] = self.sums.new_slots(len(new_domains))
        return flat_slots[domains]

    def _add_traits(self, cells: Cells, cell: Ints, area_row: Ints) -> None:
        """Add the traits of each ``cell`` of adults to its ``area_row``."""
        is_first_batch = self.records == 0
        if not is_first_batch:
            self.missing_traits |= set(self.traits).symmetric_difference(cells.traits)
        of_adults = cells.depth[cell] >= VOT
        adult_cell, adult_area_row = cell[of_adults], area_row[of_adults]
        for name, cell_sums in cells.traits.items():
            area_sums = self.traits.get(name, np.zeros((0, 2)))
            self.traits[name] = _with_room(area_sums, len(self.areas))
            add_rows(self.traits[name], adult_area_row, cell_sums, adult_cell)

    def _add_overlaps(self, people: Persons, cells: Cells) -> None:
        """Note each tribal area and jurisdiction that these people show to overlap."""
        home_of_cell, *other_places = cells.places
        for placement, place_of_cell in zip(people.placements[1:], other_places, strict=True):
            _, places, homes = distinct_pairs(place_of_cell, home_of_cell, len(people.home.areas))
            for place, home in zip(places, homes, strict=True):
                area, jurisdiction = placement.areas[place], people.home.areas[home]
                if area and jurisdiction and area.geo_type in TRIBAL_AREAS:
                    self.overlaps.add((area, jurisdiction))

    def _check_not_repeated(self, name: str, totals: "_SourceTotals") -> None:
        """Refuse a source that has, for some state, the very sums that an earlier one had."""
        for state, sums in totals.by_state.items():
            fingerprint = (state, *sums.round(2))
            if fingerprint in self._source_of_fingerprint:
                raise InputError(
                    f"{name} repeats the records for state {state} in {self._source_of_fingerprint[fingerprint]}, "
                    "so everyone there would be counted twice. Give each file once."
                )
            self._source_of_fingerprint[fingerprint] = name


class _SourceTotals:
    """One source's sums, by which it is checked: all ``SUM_COLUMNS`` overall, and a fingerprint ``by_state``."""

    def __init__(self) -> None:
        self.overall = np.zeros(SUM_COLUMNS)
        self.by_state: dict[str, Floats] = {}
        self.replicates_vary = False

    def add(self, cells: Cells, states: list[str], state_of_home: Ints) -> None:
        """Add a batch's cells. ``state_of_home`` is the index into ``states`` of each of its jurisdictions."""
        self.overall += cells.sums.sum(axis=0)
        if not self.replicates_vary:
            self.replicates_vary = bool((cells.sums[:, FIRST_REPLICATE:] != cells.sums[:, [FULL_WEIGHT]]).any())
        state_of_cell = state_of_home[cells.places[0]]
        by_column = [np.bincount(state_of_cell, cells.sums[:, column]) for column in _FINGERPRINT_COLUMNS]
        for state, sums in zip(states, np.transpose(by_column), strict=True):
            self.by_state[state] = self.by_state.get(state, 0) + sums

    def replicate_doubts(self, name: str) -> list[Notice]:
        """Warn if the source's replicate weights cannot be right."""
        full, squares = self.overall[FULL_WEIGHT], self.overall[SQUARED_WEIGHT]
        return replicate_doubts(name, full, squares, self.overall[FIRST_REPLICATE:], vary=self.replicates_vary)


def _states_of(placement: Placement) -> tuple[list[str], Ints]:
    """Return the states that a placement's areas lie in, in order, and each area's index into them."""
    states, state_of_area = np.unique([area.state if area else "" for area in placement.areas], return_inverse=True)
    return states.tolist(), state_of_area


def _links(area_rows: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Pair each cell with every area that it lies in, given each placement's area row for each cell.

    Returns the pairs' cells and their area rows. A cell comes once for its jurisdiction, and again for a tribal area.
    """
    rows = np.array(area_rows)
    placement, cell = np.nonzero(rows != NO_ROW)
    return cell, rows[placement, cell]


def _with_room(array: np.ndarray, rows: int, fill: int = 0) -> np.ndarray:
    """Return an array that has at least ``rows``: this one, or a longer copy whose new rows hold ``fill``.

    Doubling the length keeps the copies few.
    """
    if rows <= len(array):
        return array
    longer = np.full((max(rows, 2 * len(array)), *array.shape[1:]), fill, array.dtype)
    longer[: len(array)] = array
    return longer
