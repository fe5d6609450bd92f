"""Survey-weighted totals scaled to the sample size: the data that every model sees."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vra_lib.support.arrays import Floats


@dataclass(frozen=True)
class ScaledCounts:
    """The nested counts of eq. 6, under the full weight and each replicate weight.

    Attributes
    ----------
    values : (4, weights, areas)
        Voting-age, citizen, limited-English and illiterate. Weight 0 is the full weight.
    clipped
        How many area-replicate pairs had to be clipped into their nested range.
    weightless
        How many had no positive voting-age total. They hold no trials, so they get the synthetic rate.
    """

    values: Floats
    clipped: int
    weightless: int

    @property
    def replicates(self) -> int:
        """The number of replicate weights."""
        return self.values.shape[1] - 1

    def stage(self, index: int) -> tuple[Floats, Floats]:
        """Return the trials and successes of stage 0 (citizen), 1 (limited-English) or 2 (illiterate)."""
        return self.values[index], self.values[index + 1]


def scale_counts(sample_size: Floats, totals: Floats) -> ScaledCounts:
    """Scale ``totals`` (4, weights, areas) so that each area's voting-age count is its sample size.

    Replicate weights can be zero or negative (D.6), which can leave a total outside its nested range.
    """
    adults = totals[0]
    has_weight = adults > 0
    scale = np.divide(sample_size, adults, out=np.zeros(adults.shape), where=has_weight)
    values = np.ascontiguousarray(totals * scale)
    clipped = np.zeros_like(has_weight)
    for outer, inner in pairwise(values):
        clipped |= (inner < 0) | (inner > outer)
        np.clip(inner, 0, outer, out=inner)
    return ScaledCounts(values, int(clipped.sum()), int((~has_weight).sum()))
