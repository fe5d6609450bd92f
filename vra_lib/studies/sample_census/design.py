"""The strata and sample sizes at one sampling rate, and the estimates that one sample gives."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from vra_lib.studies.sample_census.office import ALL_ADULTS, Office, sum_by
from vra_lib.support.arrays import Floats, Ints

#: The fewest blocks to sample from a stratum, which keeps the ratio's bias small.
MIN_BLOCKS = 10
#: There is a stratum for each so many blocks that the rate would sample. The paper has four at 10% of 2,600.
_BLOCKS_PER_STRATUM = 60


@dataclass(frozen=True)
class Design:
    """Both designs for one office.

    Attributes
    ----------
    strata
        Lists of rows of blocks. A block in none is certain under the block design.
    blocks_sampled
        The block design's sample size in each stratum.
    cases_sampled
        The case design's sample size in each block.
    """

    office: Office
    strata: list[Ints]
    blocks_sampled: Ints
    cases_sampled: Ints

    @classmethod
    def at_rate(cls, office: Office, rate: float) -> "Design":
        """Plan to canvass this share of all cases, or as near as certainty blocks and the minimums allow."""
        cases = office.cases
        strata = office.strata(max(round(rate * (~office.small).sum() / _BLOCKS_PER_STRATUM), 1))
        certain = cases.sum() - sum(cases[rows].sum() for rows in strata)
        reduced = (rate * cases.sum() - cases[office.small].sum()) / max(cases[~office.small].sum(), 1)
        in_each = np.where(office.small, cases, np.maximum(np.rint(reduced * cases), 1)).astype(int)
        return cls(office, strata, _allocate(office, strata, rate * cases.sum() - certain), in_each)

    @property
    def expected_cases(self) -> float:
        """The number of cases that the block design canvasses, on average."""
        cases = self.office.cases
        left_out = [
            (len(rows) - n) * cases[rows].mean() for rows, n in zip(self.strata, self.blocks_sampled, strict=True)
        ]
        return float(cases.sum() - sum(left_out))

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw a sample under each design, and return each estimator's counts (blocks, characteristics)."""
        office = self.office
        ratio = office.totals.copy()
        for rows, count in zip(self.strata, self.blocks_sampled, strict=True):
            chosen, others = np.split(rng.permutation(rows), [count])
            ratio[others] = np.outer(
                office.cases[others], office.totals[chosen].sum(axis=0) / office.cases[chosen].sum()
            )

        shuffled = np.argsort(office.block_of + rng.random(len(office.block_of)) / 2)
        place = np.arange(len(shuffled)) - (office.cases.cumsum() - office.cases)[office.block_of]
        chosen = shuffled[place < self.cases_sampled[office.block_of]]
        seen = sum_by(office.block_of[chosen], office.values[chosen], len(office.blocks))
        weighted = seen * (office.cases / np.maximum(self.cases_sampled, 1))[:, None]
        royall = weighted.copy()
        for rows in self.strata:
            unseen = office.cases[rows] - self.cases_sampled[rows]
            royall[rows] = seen[rows] + np.outer(unseen, seen[rows].sum(axis=0) / self.cases_sampled[rows].sum())
        estimates = {"ratio": ratio, "royall": royall, "horvitz-thompson": weighted}
        return {name: counts + office.in_full for name, counts in estimates.items()}


def _allocate(office: Office, strata: list[Ints], budget: float) -> Ints:
    """Minimise the variance of the ratio estimate of all adults, for an expected number of cases (Neyman)."""
    sizes, cost, spread = np.zeros((3, len(strata)))
    for number, rows in enumerate(strata):
        cases, adults = office.cases[rows], office.totals[rows, ALL_ADULTS]
        sizes[number], cost[number] = len(rows), cases.mean()
        spread[number] = np.std(adults - cases * adults.sum() / cases.sum()) + 1e-6

    def allocation(log_scale: float) -> Floats:
        return np.minimum(np.maximum(np.exp(log_scale) * sizes * spread / np.sqrt(cost), MIN_BLOCKS), sizes)

    budget = np.clip(budget, allocation(-50) @ cost, allocation(50) @ cost)
    return np.rint(allocation(brentq(lambda scale: allocation(scale) @ cost - budget, -50, 50))).astype(int)
