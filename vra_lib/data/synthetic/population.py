"""Every household of the synthetic nation.

Households that are alike are stored as a count, so the whole population fits in memory and its true totals
are exact. On purpose it breaks the fitted model's assumptions: the link is a probit, area effects have heavy
tails and are correlated across stages and within states, rates depend on the group's own size, and the people
of a household resemble one another.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from vra_lib.data.geography.kinds import STATE
from vra_lib.data.groups import ALL_AIAN, EVERYONE
from vra_lib.data.synthetic.households import HOUSEHOLD_SIZES, KINDS, kind_probabilities
from vra_lib.data.synthetic.places import TRIBAL_KINDS
from vra_lib.data.synthetic.settings import OTHERS, Scale, group_settings
from vra_lib.data.synthetic.settlement import draw_rates, household_size_chances, settle
from vra_lib.support.arrays import Floats, Ints

#: For each family: how much of it is also in a second group, and which.
_SECOND_GROUPS = {"aian": (0.17, ["hispanic"]), "asian": (0.055, ["chinese", "filipino", "hispanic"])}
#: The share of households that stay from one period to the next.
_STAYING = 0.6
#: The sd of the logarithm of a cell's growth in newcomers.
_GROWTH_SD = 0.25
#: Newcomers' probits drift as an AR(1), with this coefficient and this sd of its innovations.
_DRIFT_MEMORY, _DRIFT_SD = 0.7, 0.2
#: Each stage's nationwide step in that drift.
_TRENDS = np.array([[0.06], [-0.06], [-0.04]])
_TRUE_COUNTS = ["vot_true", "cit_true", "lep_true", "ill_true"]


@dataclass(frozen=True)
class Population:
    """The households, in cells of one piece of the map and one or two groups.

    Attributes
    ----------
    cells
        ``piece``, ``group`` and ``second_group`` (or empty), sorted by piece with ``OTHERS`` last.
    households : (cells, kinds)
        How many there are of each of ``KINDS``.
    sizes : (cells, 5)
        The chances of each number of adults.
    rates, drift : (3, cells)
        The lasting rates of each stage, and how far newcomers' probits now lie from them.
    """

    cells: pd.DataFrame
    households: Ints
    sizes: Floats
    rates: Floats
    drift: Floats | float = 0.0

    def later(self, rng: np.random.Generator) -> "Population":
        """Return the next period's population. Some households stay, and newcomers' rates have drifted."""
        # A cell's three innovations are standard normal, and correlated through a part that they share.
        normals = rng.normal(size=(4, len(self.cells)))
        shared, by_stage = normals[0], normals[1:]
        innovations = 0.6 * shared + 0.8 * by_stage
        drift = _DRIFT_MEMORY * self.drift + _TRENDS + _DRIFT_SD * innovations
        newcomer_rates = ndtr(ndtri(self.rates) + drift)

        growth = rng.lognormal(-(_GROWTH_SD**2) / 2, _GROWTH_SD, len(self.cells))  # with a mean of 1
        arriving = rng.poisson((1 - _STAYING) * self.households.sum(axis=1) * growth)
        newcomers = rng.multinomial(arriving, kind_probabilities(self.sizes, newcomer_rates))
        stayers = rng.binomial(self.households, _STAYING)
        return replace(self, households=(stayers + newcomers).astype(np.int32), drift=drift)


def draw_population(pieces: pd.DataFrame, scale: Scale, rng: np.random.Generator) -> Population:
    """Settle each group on the map, and give its households their citizenship, English and schooling."""
    parts: list[Population] = []
    for group in group_settings().itertuples():
        parts.extend(_draw_group(group, pieces, scale, rng))
    cells = pd.concat([part.cells for part in parts], ignore_index=True).sort_values("piece", kind="stable")
    by_piece = cells.index
    return Population(
        cells=cells.reset_index(drop=True),
        households=np.concatenate([part.households for part in parts])[by_piece],
        sizes=np.concatenate([part.sizes for part in parts])[by_piece],
        rates=np.concatenate([part.rates.T for part in parts])[by_piece].T,
    )


def _draw_group(group: pd.Series, pieces: pd.DataFrame, scale: Scale, rng: np.random.Generator) -> Iterator[Population]:
    """Yield one group's households: those that it shares with each second group, and then the rest."""
    name = group.Index
    expected_adults = pieces["others"].to_numpy() if name == OTHERS else settle(group, pieces, scale, rng)
    size_chances = household_size_chances(expected_adults, pieces)
    counts = rng.poisson(expected_adults / (size_chances @ HOUSEHOLD_SIZES))

    occupied = np.flatnonzero(counts)
    sizes = size_chances[occupied]
    rates = draw_rates(group, pieces.iloc[occupied], counts[occupied], rng)
    households = rng.multinomial(counts[occupied], kind_probabilities(sizes, rates))

    mixed_share, second_groups = _SECOND_GROUPS.get(group.family, (0.0, []))
    for second_group in second_groups:
        if second_group == name:
            continue
        mixed = rng.binomial(households, mixed_share / len(second_groups))
        households -= mixed
        present = mixed.any(axis=1)
        cells = pd.DataFrame({"piece": occupied[present], "group": name, "second_group": second_group})
        yield Population(cells, mixed[present].astype(np.int32), sizes[present], rates[:, present])
    cells = pd.DataFrame({"piece": occupied, "group": name, "second_group": ""})
    yield Population(cells, households.astype(np.int32), sizes, rates)


def true_counts(population: Population, pieces: pd.DataFrame) -> pd.DataFrame:
    """Count the population by area and group, in the layout of ``truth.csv``."""
    cells = population.cells.join(pieces[["state", "geo_type", "geo_id", *TRIBAL_KINDS]], on="piece")
    cells[_TRUE_COUNTS] = population.households @ KINDS
    is_aian = cells["group"].map(group_settings()["family"]) == "aian"

    # A cell has a row for each group and each total (``lmg``) that its people count towards.
    first_groups = cells.assign(lmg=cells["group"])
    second_groups = cells.assign(lmg=cells["second_group"])[cells["second_group"] != ""]
    members = pd.concat([first_groups[cells["group"] != OTHERS], second_groups, cells.assign(lmg=EVERYONE)])
    aian_members = pd.concat([first_groups[is_aian], cells[is_aian].assign(lmg=ALL_AIAN)])

    in_states = members.assign(geo_type=STATE, geo_id=members["state"])
    tables = [_sum_by_area(in_states, EVERYONE), _sum_by_area(members, EVERYONE)]
    for kind in TRIBAL_KINDS:
        inside = aian_members[aian_members[kind] != ""]
        tables.append(_sum_by_area(inside.assign(geo_type=kind, geo_id=inside[kind]), ALL_AIAN))
    return pd.concat(tables, ignore_index=True)


def _sum_by_area(members: pd.DataFrame, denominator: str) -> pd.DataFrame:
    """Return each group's counts in the areas where it lives. ``base_true`` is the citizens of ``denominator``."""
    sums = members.groupby(["geo_type", "geo_id", "lmg"])[_TRUE_COUNTS].sum()
    base = sums.xs(denominator, level="lmg")["cit_true"].rename("base_true")
    sums = sums.join(base).reset_index()
    return sums[(sums["lmg"] != denominator) & (sums["vot_true"] > 0)]
