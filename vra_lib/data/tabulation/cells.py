"""Sum a batch of people into cells, so that each column is passed over once however many totals a person is in."""

from dataclasses import dataclass

import numpy as np

from vra_lib.data.records.coding import distinct_pairs
from vra_lib.data.records.persons import COUNTS, Persons
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.compiling import EXACT, kernel


@dataclass(frozen=True)
class Cells:
    """Sets of people who share their places, their groups and their depth. Each array has a row for each.

    Attributes
    ----------
    places
        For each of the people's placements, an index into its areas.
    memberships : (cells, tabulated keys)
    sums : (cells, 3 + replicates)
        The number of records, the squared full weight, the full weight, the replicate weights.
    traits
        For each trait, (cells, 2): its weighted sum, and the weight of those it applies to.
    """

    places: list[Ints]
    memberships: Bools
    depth: Ints
    sums: Floats
    traits: dict[str, Floats]


def gather(people: Persons) -> Cells:
    """Put people into cells."""
    home, places = people.placements[0].index, [np.arange(len(people.placements[0].areas))]
    for placed in people.placements[1:]:
        home, wider, own = distinct_pairs(home, placed.index, len(placed.areas))
        places = [*(index[wider] for index in places), own]
    profiles, weight = people.memberships.profiles, people.weights.full
    kind = people.memberships.index * len(COUNTS) + people.depth
    cell, homes, kinds = distinct_pairs(home, kind, len(profiles) * len(COUNTS))

    sums = np.vstack([np.bincount(cell), np.bincount(cell, weight**2), people.weights.sums(cell, len(homes))]).T
    traits = {name: _weighted_sums(cell, len(homes), values, weight) for name, values in people.traits.items()}
    profile, depth = np.divmod(kinds, len(COUNTS))
    return Cells([index[homes] for index in places], profiles[profile], depth, np.ascontiguousarray(sums), traits)


@kernel("tabulating", EXACT)
def add_rows(totals: Floats, targets: Ints, sums: Floats, sources: Ints) -> None:
    """Do ``totals[targets] += sums[sources]``, where a target may come many times."""
    for link in range(len(targets)):
        total, addend = totals[targets[link]], sums[sources[link]]
        for column in range(len(total)):
            total[column] += addend[column]


@kernel("tabulating", EXACT)
def _weighted_sums(cell: Ints, count: int, values: Floats, weight: Floats) -> Floats:
    sums = np.zeros((count, 2))
    for person in range(len(cell)):
        applies = not np.isnan(values[person])
        sums[cell[person], 0] += weight[person] * (values[person] if applies else 0.0)
        sums[cell[person], 1] += weight[person] * applies
    return sums
