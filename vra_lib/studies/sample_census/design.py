"""The strata and sample sizes at one sampling rate, and the estimates that one sample gives.

The *block design* takes a stratified sample of blocks, and counts them in full. The *case design* takes a simple random
sample of the cases in every block.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from vra_lib.studies.sample_census.office import ALL_ADULTS, Office, sum_by
from vra_lib.support.arrays import Floats, Ints

#: The block design's estimator, and the case design's two: the paper's Case 1 and Case 2.
RATIO, ROYALL, HORVITZ_THOMPSON = "ratio", "royall", "horvitz-thompson"
ESTIMATORS = (RATIO, ROYALL, HORVITZ_THOMPSON)
#: The fewest blocks to sample from a stratum, which keeps the ratio's bias small.
MIN_BLOCKS = 10
#: There is a stratum for each so many blocks that the rate would sample. The paper has four at 10% of 2,600.
_BLOCKS_PER_STRATUM = 60
#: At this logarithm of its scale an allocation takes every block, and at its negative only the fewest allowed.
_EXTREME_LOG_SCALE = 50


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
        budget = rate * cases.sum()
        can_be_sampled = ~office.small

        strata = office.strata(max(round(rate * can_be_sampled.sum() / _BLOCKS_PER_STRATUM), 1))
        blocks_sampled = _allocate(office, strata, budget - cases[office.certain].sum())

        # Small blocks are counted in full, which leaves a lower rate for the others.
        case_rate = (budget - cases[office.small].sum()) / max(cases[can_be_sampled].sum(), 1)
        cases_sampled = np.where(office.small, cases, np.maximum(np.rint(case_rate * cases), 1)).astype(int)
        return cls(office, strata, blocks_sampled, cases_sampled)

    @property
    def block_chances(self) -> Floats:
        """Each block's chance of being sampled under the block design."""
        chances = np.ones(len(self.office.blocks))
        for rows, sampled in zip(self.strata, self.blocks_sampled, strict=True):
            chances[rows] = sampled / len(rows)
        return chances

    @property
    def expected_cases(self) -> float:
        """The number of cases that the block design canvasses, on average."""
        cases = self.office.cases
        left_out = 0.0
        for rows, sampled in zip(self.strata, self.blocks_sampled, strict=True):
            left_out += (len(rows) - sampled) * cases[rows].mean()
        return float(cases.sum() - left_out)

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw a sample under each design, and return each estimator's counts (blocks, characteristics)."""
        ratio = self._draw_ratio_estimates(rng)
        sampled_totals = self._draw_case_totals(rng)
        cases = self.office.cases
        horvitz_thompson = sampled_totals * (cases / np.maximum(self.cases_sampled, 1))[:, None]

        # Eq. 3: a block's unsampled cases get its stratum's sample mean. A block in no stratum is weighted up.
        royall = horvitz_thompson.copy()
        for rows in self.strata:
            stratum_mean = sampled_totals[rows].sum(axis=0) / self.cases_sampled[rows].sum()
            royall[rows] = sampled_totals[rows] + np.outer(cases[rows] - self.cases_sampled[rows], stratum_mean)

        estimates = {RATIO: ratio, ROYALL: royall, HORVITZ_THOMPSON: horvitz_thompson}
        return {name: counts + self.office.in_full for name, counts in estimates.items()}

    def _draw_ratio_estimates(self, rng: np.random.Generator) -> Floats:
        """Sample blocks. One that is left out gets its cases times the counts per case of its stratum's sample."""
        office = self.office
        estimates = office.totals.copy()
        for rows, count in zip(self.strata, self.blocks_sampled, strict=True):
            sampled, left_out = np.split(rng.permutation(rows), [count])
            per_case = office.totals[sampled].sum(axis=0) / office.cases[sampled].sum()
            estimates[left_out] = np.outer(office.cases[left_out], per_case)
        return estimates

    def _draw_case_totals(self, rng: np.random.Generator) -> Floats:
        """Sample cases in every block, and return the sample's totals (blocks, characteristics)."""
        office = self.office
        # Sorting by block plus a random fraction shuffles the cases within each block. Then take its first ones.
        shuffled = np.argsort(office.block_of + rng.random(len(office.block_of)) / 2)
        block_starts = office.cases.cumsum() - office.cases
        place_in_block = np.arange(len(shuffled)) - block_starts[office.block_of]
        sampled = shuffled[place_in_block < self.cases_sampled[office.block_of]]
        return sum_by(office.block_of[sampled], office.values[sampled], len(office.blocks))


def _allocate(office: Office, strata: list[Ints], budget: float) -> Ints:
    """Return each stratum's number of sampled blocks, for a ``budget`` of expected cases.

    This is Neyman's allocation with costs, which minimises the variance of the ratio estimate of all adults. A stratum
    of N blocks, with c cases in the mean block and an sd S of the ratio's residuals, gets a sample in proportion to
    N S / sqrt(c). That is kept between ``MIN_BLOCKS`` and N, so the factor of proportion is found by search.
    """
    blocks = np.zeros(len(strata))
    cost = np.zeros(len(strata))
    residual_sd = np.zeros(len(strata))
    for number, rows in enumerate(strata):
        cases = office.cases[rows]
        adults = office.totals[rows, ALL_ADULTS]
        blocks[number] = len(rows)
        cost[number] = cases.mean()
        residual_sd[number] = np.std(adults - cases * adults.sum() / cases.sum()) + 1e-6

    def allocation(log_scale: float) -> Floats:
        unbounded = np.exp(log_scale) * blocks * residual_sd / np.sqrt(cost)
        return np.minimum(np.maximum(unbounded, MIN_BLOCKS), blocks)

    lowest, highest = -_EXTREME_LOG_SCALE, _EXTREME_LOG_SCALE
    feasible_budget = np.clip(budget, allocation(lowest) @ cost, allocation(highest) @ cost)
    best = brentq(lambda log_scale: allocation(log_scale) @ cost - feasible_budget, lowest, highest)
    return np.rint(allocation(best)).astype(int)
