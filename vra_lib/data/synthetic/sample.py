"""An ACS-like sample of households, with unequal weights and successive-difference replicates."""

import numpy as np
import pandas as pd

from vra_lib.data.records.replicates import REPLICATES, factors
from vra_lib.data.synthetic.households import ADULTS_IN, CITIZENS_IN, KINDS, LIMITED_IN
from vra_lib.data.synthetic.population import Population
from vra_lib.data.synthetic.settings import OTHERS, Scale
from vra_lib.support.arrays import Floats, Ints

#: Households that do not answer by post are followed up at this rate, and weighted up to match.
_FOLLOW_UP = 0.4
#: Each kind of household's chance of answering by post. It is lower with a non-citizen or a limited-English member, so
#: the weights are informative.
_BY_POST = 0.68 - 0.15 * (CITIZENS_IN < ADULTS_IN) - 0.2 * (LIMITED_IN > 0)
#: Its chance of being interviewed either way, once it is selected.
_INTERVIEWED = _BY_POST + (1 - _BY_POST) * _FOLLOW_UP
#: The fewest households in no group to select from a piece that has so many.
_FEWEST_OTHERS = 5
#: The sd of the logarithm of a weighting adjustment.
_ADJUSTMENT_SD = 0.15


def draw_households(
    population: Population, pieces: pd.DataFrame, scale: Scale, rng: np.random.Generator
) -> pd.DataFrame:
    """Sample the households of ``pieces``, a slice of the map.

    Each piece has two strata, households in some group and the others, and a simple random sample is drawn from
    each. Returns each household's cell columns, ``kind`` and ``weight``. The index is its place
    in the order of selection, so it has gaps where a household was not followed up.
    """
    cells = population.cells[population.cells["piece"].isin(pieces.index)]
    households = population.households[cells.index]
    in_cell = pd.Series(households.sum(axis=1), index=cells.index)
    in_stratum = in_cell.groupby([cells["piece"], cells["group"] == OTHERS], sort=False).sum()
    stratum_sizes = in_stratum.to_numpy()
    expected = _expected_selections(in_stratum, pieces, scale)
    selections = np.floor(expected + rng.random(len(expected))).astype(int)  # rounded at random, without bias

    # Households are stored only as counts. Number them all, cell by cell and kind by kind, select some of the numbers,
    # and look up the cell and the kind that each falls in.
    serials = _select_serials(stratum_sizes, selections, rng)
    running_totals = np.cumsum(households, dtype=np.int64)
    cell, kind = np.divmod(np.searchsorted(running_totals, serials, side="right"), len(KINDS))

    reluctance = rng.random(len(kind))
    by_post = reluctance < _BY_POST[kind]
    interviewed = reluctance < _INTERVIEWED[kind]
    base_weight = np.repeat(stratum_sizes / np.maximum(expected, 1e-9), selections)
    weight = base_weight / np.where(by_post, 1, _FOLLOW_UP) * adjustment_noise(len(kind), rng)
    selected = cells.iloc[cell].assign(kind=kind, weight=weight).reset_index(drop=True)
    return selected[interviewed]


def _expected_selections(in_stratum: pd.Series, pieces: pd.DataFrame, scale: Scale) -> Floats:
    """Return how many households to select from each stratum, on average.

    ``in_stratum`` counts the households by piece and by whether they are in no group. A piece's ``sampling_rate`` is
    of interviews with the most willing households, so rather more are selected.
    """
    sizes = in_stratum.to_numpy()
    piece = in_stratum.index.get_level_values(0).to_numpy()
    in_no_group = in_stratum.index.get_level_values(1).to_numpy()
    wanted = sizes * pieces["sampling_rate"][piece].to_numpy() / _INTERVIEWED.max()
    wanted = np.where(in_no_group, wanted.clip(_FEWEST_OTHERS, scale.others_sampled), wanted)
    return np.minimum(wanted, sizes)


def _select_serials(stratum_sizes: Ints, selections: Ints, rng: np.random.Generator) -> Ints:
    """Draw a simple random sample from each stratum, of units that are numbered from 0 through all the strata."""
    starts = np.cumsum(stratum_sizes) - stratum_sizes
    serials = []
    for start, size, count in zip(starts, stratum_sizes, selections, strict=True):
        serials.append(start + rng.choice(size, count, replace=False))
    return np.concatenate(serials)


def adjustment_noise(count: int, rng: np.random.Generator) -> Floats:
    """Return lognormal factors of mean 1 that stand for the ACS's many small weighting adjustments."""
    return rng.lognormal(-(_ADJUSTMENT_SD**2) / 2, _ADJUSTMENT_SD, count)


def replicate_factors(places: Ints, rng: np.random.Generator) -> Floats:
    """Return the factors (1 + replicates, households) of households at these ``places`` in the order of selection.

    Each takes two rows of a Hadamard matrix and shares one with the household selected before it, which is what makes
    the variance a sum of squared differences between neighbours. Those that were not followed up keep their places,
    so that the variance takes in the luck of the follow-up.
    """
    # A random walk round rows 1 to 79, which never stands still. Row 0 is all ones, and is not used.
    usable_rows = REPLICATES - 1
    steps = rng.integers(1, usable_rows, places.max(initial=0) + 2)
    rows = 1 + np.cumsum(steps) % usable_rows
    return factors(rows[places], rows[places + 1])
