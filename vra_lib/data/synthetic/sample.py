"""An ACS-like sample of households, with unequal weights and successive-difference replicates."""

import numpy as np
import pandas as pd

from vra_lib.data.records.replicates import REPLICATES, factors
from vra_lib.data.synthetic.population import KINDS, Population
from vra_lib.data.synthetic.settings import OTHERS, Scale
from vra_lib.support.arrays import Floats, Ints

#: Households that do not answer by post are followed up at this rate, and weighted up to match.
_FOLLOW_UP = 0.4
#: Those with a non-citizen or a limited-English member answer less often, so weights are informative.
_BY_POST = 0.68 - 0.15 * (KINDS[:, 1] < KINDS[:, 0]) - 0.2 * (KINDS[:, 2] > 0)
_INTERVIEWED = _BY_POST + (1 - _BY_POST) * _FOLLOW_UP


def draw_households(
    population: Population, pieces: pd.DataFrame, scale: Scale, rng: np.random.Generator
) -> pd.DataFrame:
    """Sample the households of ``pieces``, a slice of the map.

    Each piece has two strata, households in some group and the others, and a simple random sample is drawn from
    each. Returns each household's cell columns, ``kind`` and ``weight``. The index is its place
    in the order of selection, so it has gaps where a household was not followed up.
    """
    cells = population.cells[population.cells["piece"].isin(pieces.index)]
    last_serial = np.cumsum(population.households[cells.index], dtype=np.int64)
    strata = pd.Series(population.households[cells.index].sum(axis=1), index=cells.index)
    strata = strata.groupby([cells["piece"], cells["group"] == OTHERS], sort=False).sum()
    sizes = strata.to_numpy()
    piece, others = (strata.index.get_level_values(level).to_numpy() for level in (0, 1))

    wanted = sizes * pieces["sampling_rate"][piece].to_numpy() / _INTERVIEWED.max()
    wanted = np.minimum(np.where(others, wanted.clip(5, scale.others_sampled), wanted), sizes)
    drawn = np.floor(wanted + rng.random(len(wanted))).astype(int)
    starts = np.cumsum(sizes) - sizes
    serials = [
        start + rng.choice(size, count, replace=False) for start, size, count in zip(starts, sizes, drawn, strict=True)
    ]
    cell, kind = np.divmod(np.searchsorted(last_serial, np.concatenate(serials), side="right"), len(KINDS))

    chance = rng.random(len(kind))
    weight = np.repeat(sizes / np.maximum(wanted, 1e-9), drawn) / np.where(chance < _BY_POST[kind], 1, _FOLLOW_UP)
    sample = cells.iloc[cell].assign(kind=kind, weight=weight * adjustment_noise(len(kind), rng))
    return sample.reset_index(drop=True)[chance < _INTERVIEWED[kind]]


def adjustment_noise(count: int, rng: np.random.Generator) -> Floats:
    """Return factors of mean 1 that stand for the ACS's many small weighting adjustments."""
    return rng.lognormal(-(0.15**2) / 2, 0.15, count)


def replicate_factors(places: Ints, rng: np.random.Generator) -> Floats:
    """Return the factors (1 + replicates, households) of households at these ``places`` in the order of selection.

    Each takes two rows of a Hadamard matrix and shares one with the household selected before it, which is what makes
    the variance a sum of squared differences between neighbours. Those that were not followed up keep their places,
    so that the variance takes in the luck of the follow-up.
    """
    rows = 1 + np.cumsum(rng.integers(1, REPLICATES - 1, places.max(initial=0) + 2)) % (REPLICATES - 1)
    return factors(rows[places], rows[places + 1])
