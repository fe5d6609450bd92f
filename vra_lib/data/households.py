"""Person records held in memory by household, so that samples of them can be drawn and tabulated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vra_lib.data.files import Source
from vra_lib.data.geography import Area
from vra_lib.data.records.memberships import Memberships
from vra_lib.data.records.microdata import without_census
from vra_lib.data.records.persons import Persons, PersonSource, Placement
from vra_lib.data.records.replicates import hadamard_rows
from vra_lib.data.records.weights import BuiltWeights
from vra_lib.data.survey import Survey, read_survey
from vra_lib.data.survey_inputs import open_inputs
from vra_lib.data.tabulation import Tabulation
from vra_lib.data.tabulation.assembly import tabulate
from vra_lib.data.tabulation.tally import Tally
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.errors import InputError


@dataclass(frozen=True)
class Households:
    """A survey's people. Their given replicate weights describe the whole sample, so a part of it gets built ones.

    Attributes
    ----------
    survey
        The records as a run reads them.
    batches
        The people, who are in this order in every array over them.
    household_of_person
        Each person's household, numbered from 0.
    weights
        Each person's full weight.
    names, overlaps
        The small tables that came with the records.
    """

    survey: Survey
    batches: list[Persons]
    household_of_person: Ints
    weights: Floats
    names: dict[Area, str]
    overlaps: set[tuple[Area, Area]]

    @classmethod
    def read(cls, sources: Sequence[Source]) -> "Households":
        """Read any person records that a run can, if they say which people share a household."""
        survey = read_survey(sources)
        if survey.period and len(survey.period.censuses) > 1:
            raise InputError("The records use the PUMAs of two censuses, so no PUMA has all its years. Give others.")
        inputs = open_inputs(sources, (), want_language=False)
        batches, keys = [], []
        for source in inputs.people:
            for people in source.batches:
                if people.household_hashes is None:
                    raise InputError(
                        f"{source.name} does not say who shares a household, and samples are drawn by household. It "
                        "needs the column SERIALNO (PUMS), SERIAL (IPUMS) or household (a person table)."
                    )
                hashes = people.household_hashes()
                batches.append(_kept(people, hashes, is_public=survey.period is not None))
                keys.append(hashes ^ _hashes_of_homes(batches[-1].home))
        household_of_person, _ = pd.factorize(np.concatenate(keys))
        weights = np.concatenate([people.weights.full for people in batches])
        return cls(survey, batches, household_of_person, weights, inputs.names, inputs.overlaps)

    def __len__(self) -> int:
        return int(self.household_of_person.max()) + 1

    def tabulate(self, is_drawn: Bools, weights: Floats) -> Tabulation:
        """Tabulate the households that are marked, with new ``weights``, which are given for all the people."""
        tally = Tally()
        tally.add_source(PersonSource("a sample", self._drawn(is_drawn[self.household_of_person], weights)))
        if not tally.records or not tally.sums.has_adult_weight():
            raise InputError("A sample of these records holds no adult. Draw a larger fraction, or give more records.")
        return tabulate(tally, self.names, self.overlaps)

    def _drawn(self, person_is_drawn: Bools, weights: Floats) -> Iterator[Persons]:
        start = 0
        for people in self.batches:
            in_batch = slice(start, start + len(people.depth))
            start = in_batch.stop
            if person_is_drawn[in_batch].any():
                yield _selected(people, person_is_drawn[in_batch], weights[in_batch])


def _kept(people: Persons, hashes: np.ndarray, *, is_public: bool) -> Persons:
    """Return a batch with built replicates, and without what would keep its file's cells in memory."""
    home, *crossing = people.placements
    if is_public:  # IPUMS's reissue is read with two censuses' PUMAs, which are then found to be one set
        home = Placement(home.index, [without_census(puma) if puma else None for puma in home.areas])
    weights = BuiltWeights(people.weights.full, hadamard_rows(hashes))
    return replace(people, placements=[home, *crossing], weights=weights, answers=None, household_hashes=None)


def _hashes_of_homes(home: Placement) -> np.ndarray:
    """Hash each person's jurisdiction or PUMA. Two places may each number their households from 1."""
    codes = np.array([area.geo_id if area else "" for area in home.areas], dtype=object)
    return pd.util.hash_array(codes, categorize=False)[home.index]


def _selected(people: Persons, keep: Bools, weights: Floats) -> Persons:
    """Return some of a batch's people, with new weights. An area that none of them lives in is left out."""
    assert isinstance(people.weights, BuiltWeights)
    placements = []
    for placement in people.placements:
        index, occupied = pd.factorize(placement.index[keep])
        placements.append(Placement(index, [placement.areas[number] for number in occupied]))
    return replace(
        people,
        placements=placements,
        memberships=Memberships(people.memberships.index[keep], people.memberships.profiles),
        depth=people.depth[keep],
        weights=BuiltWeights(weights[keep], people.weights.rows[:, keep]),
        traits={name: values[keep] for name, values in people.traits.items()},
        age=people.age[keep],
        items={name: values[keep] for name, values in people.items.items()},
    )
