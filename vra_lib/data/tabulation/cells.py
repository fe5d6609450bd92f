"""Sum a batch of people into cells, so that each column is passed over once however many totals a person is in."""

from dataclasses import dataclass

import numpy as np

from vra_lib.data.records.coding import distinct_pairs
from vra_lib.data.records.persons import COUNTS, Persons
from vra_lib.data.records.replicates import REPLICATES
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.compiling import EXACT, kernel

#: The columns of a row of sums: the number of records, the squared full weight, the full weight, and the replicates.
RECORDS, SQUARED_WEIGHT, FULL_WEIGHT, FIRST_REPLICATE = range(4)
SUM_COLUMNS = FIRST_REPLICATE + REPLICATES


@dataclass(frozen=True)
class Cells:
    """Sets of people who share their places, their groups and their depth. Each array has a row for each.

    Attributes
    ----------
    places
        For each of the people's placements, an index into its areas.
    memberships : (cells, tabulated keys)
        The groups and totals that they count toward.
    depth
        The index in ``COUNTS`` of the narrowest count that takes them in.
    sums : (cells, ``SUM_COLUMNS``)
        Their number and their weights.
    traits
        For each trait, (cells, 2): its weighted sum, and the weight of those it applies to.
    """

    places: list[Ints]
    memberships: Bools
    depth: Ints
    sums: Floats
    traits: dict[str, Floats]


def gather(people: Persons) -> Cells:
    """Put people into cells, one for each location, profile of groups and depth that occur together."""
    location_of_person, places_of_location = _locations(people)
    profiles = people.memberships.profiles
    profile_and_depth = people.memberships.index * len(COUNTS) + people.depth
    cell_of_person, location_of_cell, cell_profile_and_depth = distinct_pairs(
        location_of_person, profile_and_depth, len(profiles) * len(COUNTS)
    )
    profile_of_cell, depth_of_cell = np.divmod(cell_profile_and_depth, len(COUNTS))

    cell_count = len(location_of_cell)
    weight = people.weights.full
    sums = np.empty((cell_count, SUM_COLUMNS))
    sums[:, RECORDS] = np.bincount(cell_of_person)
    sums[:, SQUARED_WEIGHT] = np.bincount(cell_of_person, weight**2)
    sums[:, FULL_WEIGHT:] = people.weights.sums(cell_of_person, cell_count).T
    return Cells(
        places=[places[location_of_cell] for places in places_of_location],
        memberships=profiles[profile_of_cell],
        depth=depth_of_cell,
        sums=sums,
        traits={
            name: _trait_sums(cell_of_person, cell_count, values, weight) for name, values in people.traits.items()
        },
    )


def _locations(people: Persons) -> tuple[Ints, list[Ints]]:
    """Number the *locations*: the combinations of areas that people live in, such as one county's part of one AIA.

    Returns each person's location and, for each placement, each location's index into that placement's areas.
    """
    location_of_person = people.home.index
    places_of_location = [np.arange(len(people.home.areas))]
    for placement in people.placements[1:]:
        # Cut the locations so far into their parts in this placement's areas.
        location_of_person, cut_from, place = distinct_pairs(location_of_person, placement.index, len(placement.areas))
        places_of_location = [places[cut_from] for places in places_of_location]
        places_of_location.append(place)
    return location_of_person, places_of_location


@kernel("tabulating", EXACT)
def add_rows(totals: Floats, targets: Ints, sums: Floats, sources: Ints) -> None:
    """Do ``totals[targets] += sums[sources]``, where a target may come many times."""
    for link in range(len(targets)):
        total = totals[targets[link]]
        addend = sums[sources[link]]
        for column in range(len(total)):
            total[column] += addend[column]


@kernel("tabulating", EXACT)
def _trait_sums(cell: Ints, count: int, values: Floats, weight: Floats) -> Floats:
    """Return (``count``, 2): in each cell the sum of weight times value, and of weight, where the value is not NaN."""
    sums = np.zeros((count, 2))
    for person in range(len(cell)):
        # Adding zeros is faster than a branch that the processor cannot predict.
        applies = not np.isnan(values[person])
        sums[cell[person], 0] += weight[person] * (values[person] if applies else 0.0)
        sums[cell[person], 1] += weight[person] * applies
    return sums
