"""Running sums over a stream of people. Memory follows the number of areas and groups, not of people."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from vra_lib.data.geography import Area
from vra_lib.data.groups import all_groups, tabulated_keys
from vra_lib.data.records.coding import distinct_pairs
from vra_lib.data.records.makeup import Makeup, take_note
from vra_lib.data.records.persons import COUNTS, PersonSource
from vra_lib.data.records.replicates import REPLICATES
from vra_lib.data.records.weights import replicate_doubts
from vra_lib.data.tabulation.cells import Cells, add_rows, gather
from vra_lib.data.tabulation.respondents import RespondentCounter
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.errors import InputError
from vra_lib.support.progress import track

#: Each is over three times the nation's number.
MAX_AREAS, MAX_DOMAINS = 40_000, 600_000


class Tally:
    """Weighted totals for each area and group (a *domain*), and sums of traits for each area.

    Attributes
    ----------
    areas
        Each area's row number.
    slots : (areas, tabulated keys)
        Each domain's row in ``sums``, or -1 if it has had nobody.
    sums : (domains, depths, 3 + replicates)
        For people at exactly each depth: the number of records, the squared full weight, the full weight,
        the replicate weights.
    traits
        For each trait, (areas, 2): its weighted sum over adults, and the weight of those it applies to.
    makeups
        For each state, what kinds of people it has had.
    respondents
        The counts in the cells of the published tables, if they are wanted.
    """

    def __init__(self, respondents: RespondentCounter | None = None) -> None:
        self.respondents = respondents
        self.areas: dict[Area, int] = {}
        self.slots = np.empty((0, len(tabulated_keys())), dtype=np.int64)
        self.sums = np.zeros((0, len(COUNTS), REPLICATES + 3))
        self.domain_count = 0
        self.traits: dict[str, Floats] = {}
        self.missing_traits: set[str] = set()
        self.latest_entry_year = 0.0
        self.overlaps: set[tuple[Area, Area]] = set()
        self.identified = frozenset(all_groups())
        self.records = 0
        self.makeups: defaultdict[str, Makeup] = defaultdict(Makeup)
        self._source_of_sample: dict[tuple[object, ...], str] = {}

    def add_source(self, source: PersonSource) -> None:
        """Add everyone in a source, and refuse it if it repeats another's records for some state."""
        samples: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(4))
        totals, vary = np.zeros(REPLICATES + 3), False
        for people in track(source.batches, f"Reading {Path(source.name).name}"):
            cells = gather(people)
            self._add(cells, [placed.areas for placed in people.placements])
            if self.respondents is not None:
                self.respondents.add(people)
            self.identified &= people.identified
            if "entry_year" in people.traits:
                self.latest_entry_year = np.fmax.reduce(people.traits["entry_year"], initial=self.latest_entry_year)
            self.records += len(people.depth)
            codes = [area.state if area else "" for area in people.placements[0].areas]
            states, state_of = np.unique(codes, return_inverse=True)
            take_note(people, states.tolist(), state_of, self.makeups)
            totals += cells.sums.sum(axis=0)
            vary = vary or bool((cells.sums[:, 3:] != cells.sums[:, 2:3]).any())
            by_state = [np.bincount(state_of[cells.places[0]], cells.sums[:, column]) for column in (0, 2, 3, 4)]
            for state, sums in zip(states.tolist(), np.transpose(by_state), strict=True):
                samples[state] += sums
        for state, sums in samples.items():
            sample = (state, *sums.round(2))
            if sample in self._source_of_sample:
                raise InputError(
                    f"{source.name} repeats the records for state {state} in {self._source_of_sample[sample]}, "
                    "so everyone there would be counted twice. Give each file once."
                )
            self._source_of_sample[sample] = source.name
        source.notices.extend(replicate_doubts(source.name, totals, vary=vary))

    def rename(self, names: Mapping[Area, Area]) -> None:
        """Give every area its new name, and add up those that then share one."""
        areas = {area: row for row, area in enumerate(dict.fromkeys(names[area] for area in self.areas))}
        targets = np.array([areas[names[area]] for area in self.areas])
        slots = np.full((len(areas), self.slots.shape[1]), -1)
        for own, target in zip(self.slots, targets, strict=False):
            both = (own >= 0) & (slots[target] >= 0)
            self.sums[slots[target, both]] += self.sums[own[both]]
            slots[target] = np.where(slots[target] >= 0, slots[target], own)
        for name, sums in self.traits.items():
            self.traits[name] = np.zeros((len(areas), 2))
            np.add.at(self.traits[name], targets, sums[: len(targets)])
        self.areas, self.slots = areas, slots
        if self.respondents is not None:
            self.respondents.rename(names)

    def _add(self, cells: Cells, areas: Sequence[Sequence[Area | None]]) -> None:
        """Add cells to each area that they lie in."""
        homes = [self._register(own)[index] for own, index in zip(areas, cells.places, strict=True)]
        self._add_weights(cells, homes)
        self._add_traits(cells, homes)
        for own, index in zip(areas[1:], cells.places[1:], strict=True):
            _, tribal, jurisdictions = distinct_pairs(index, cells.places[0], len(areas[0]))
            pairs = ((own[first], areas[0][second]) for first, second in zip(tribal, jurisdictions, strict=True))
            self.overlaps |= {(first, second) for first, second in pairs if first and second}

    def _register(self, areas: Sequence[Area | None]) -> Ints:
        rows = [self.areas.setdefault(area, len(self.areas)) if area else -1 for area in areas]
        if len(self.areas) > MAX_AREAS:
            raise InputError(f"The records have more areas than the limit of {MAX_AREAS:,}. Check the area codes.")
        _grow(self.slots, len(self.areas), fill=-1)
        return np.array(rows)

    def _add_weights(self, cells: Cells, homes: list[Ints]) -> None:
        member, key = cells.memberships.nonzero()
        home = np.concatenate([home[member] for home in homes])
        placed = home >= 0
        member, key = np.tile(member, len(homes))[placed], np.tile(key, len(homes))[placed]
        slots = self._slots_for(home[placed] * self.slots.shape[1] + key)
        add_rows(
            self.sums.reshape(-1, self.sums.shape[2]), slots * len(COUNTS) + cells.depth[member], cells.sums, member
        )

    def _slots_for(self, domains: Ints) -> Ints:
        slots = self.slots.reshape(-1)
        new = np.unique(domains[slots[domains] < 0])
        slots[new] = self.domain_count + np.arange(len(new))
        self.domain_count += len(new)
        if self.domain_count > MAX_DOMAINS:
            raise InputError(f"The records have more pairs of area and group than the limit of {MAX_DOMAINS:,}.")
        _grow(self.sums, self.domain_count)
        return slots[domains]

    def _add_traits(self, cells: Cells, homes: list[Ints]) -> None:
        if self.records:
            self.missing_traits |= set(self.traits) ^ set(cells.traits)
        adults = [np.flatnonzero((cells.depth > 0) & (home >= 0)) for home in homes]
        rows = np.concatenate([home[own] for home, own in zip(homes, adults, strict=True)])
        for name, sums in cells.traits.items():
            _grow(self.traits.setdefault(name, np.zeros((0, 2))), len(self.areas))
            add_rows(self.traits[name], rows, sums, np.concatenate(adults))


def _grow(array: np.ndarray, rows: int, fill: int = 0) -> None:
    """Make room for ``rows``, and a little more. Growing in place lets the system move memory without copying it."""
    if rows > (before := len(array)):
        array.resize((max(rows, before * 9 // 8), *array.shape[1:]), refcheck=False)  # no view of it is kept
        if fill:
            array[before:] = fill
