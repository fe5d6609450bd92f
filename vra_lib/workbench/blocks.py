"""A survey of census coverage by block, and Keller's model of synthetic error."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from vra_lib.data.block_tables import read_coverage_blocks
from vra_lib.data.files import Source
from vra_lib.data.synthetic.blocks import CoverageTruth, draw_coverage_blocks
from vra_lib.reporting.figures import companions as figures
from vra_lib.studies.synthetic_error import domain, fitting, tables
from vra_lib.studies.synthetic_error.fitting import BlockFit
from vra_lib.support.arrays import Floats


@dataclass(frozen=True)
class Blocks:
    """Census blocks, some of which a survey went back to. A *domain* is a set of them that gets its own estimate.

    Attributes
    ----------
    rows
        The table of coverage by block and tenure.
    """

    rows: pd.DataFrame

    #: The model's seven parameters.
    TERMS: ClassVar[tuple[str, ...]] = fitting.TERMS

    @classmethod
    def read(cls, source: Source) -> Self:
        """Read and check your own table."""
        return cls(read_coverage_blocks(source))

    @classmethod
    def simulate(cls, rng: np.random.Generator) -> Self:
        """Draw eight domains of 2,000 blocks at :meth:`true_parameters`, with unequal weights and finer post-strata."""
        return cls(draw_coverage_blocks(rng, *tables.SIZE, CoverageTruth(), in_detail=True))

    @staticmethod
    def true_parameters() -> pd.Series:
        """Return a simulation's value of each of the ``TERMS``."""
        return tables.true_parameters(CoverageTruth())

    @cached_property
    def domains(self) -> list[domain.Domain]:
        """Each domain's blocks. It has a ``name``, a ``census`` count, and the number of blocks ``sampled``."""
        return domain.split_domains(self.rows)

    def synthetic_estimates(self) -> tuple[Floats, Floats]:
        """Return each domain's population from the rates of all domains together, and its standard error."""
        return domain.synthetic_estimates(self.domains)

    def fit(self, seed: int) -> list[BlockFit]:
        """Sample the model in each domain. A fit has its ``domain``, and says whether it ``converged``."""
        most_sampled = max(blocks.sampled for blocks in self.domains)
        return [fitting.fit(blocks, room=most_sampled, seed=seed) for blocks in self.domains]

    @staticmethod
    def parameters(fits: Sequence[BlockFit]) -> pd.DataFrame:
        """Return each domain's diagnostics and, if its chains converged, its posterior means."""
        return tables.parameters(fits)

    @staticmethod
    def predictive_checks(fits: Sequence[BlockFit], rng: np.random.Generator) -> pd.DataFrame:
        """Say whether the ``ratio`` of the two rates, and its ``error``, are ``inside`` their predictive intervals."""
        return tables.predictive_checks(fits, rng)

    @staticmethod
    def undercounts(fits: Sequence[BlockFit], rng: np.random.Generator) -> pd.DataFrame:
        """Return each domain's population by each ``method``, with a 90% interval of its ``undercount``."""
        return tables.undercounts(fits, rng)

    @staticmethod
    def undercount_interval(census: float, estimate: float, error: float) -> tuple[Floats, Floats]:
        """Return the 90% interval of the share of the population that a ``census`` count missed."""
        return domain.undercount_interval(census, estimate, error)

    @staticmethod
    def simulated_intervals(seeds: Iterable[int], *, people_first: bool) -> pd.DataFrame:
        """Simulate and fit a nation for each seed, and set its :meth:`undercounts` against the truth."""
        return tables.simulated_intervals(seeds, people_first=people_first)

    @staticmethod
    def score(intervals: pd.DataFrame) -> pd.DataFrame:
        """Average those by ``method``: the share that ``held`` the truth, the ``bias``, ``width`` and ``rmse``."""
        return tables.score(intervals)

    def draw_rates(self, position: int = 0) -> None:
        """Draw the two rates of the sampled blocks of the domain at this ``position``."""
        blocks = self.domains[position]
        figures.block_rates(blocks.trials.sum(axis=1), blocks.successes.sum(axis=1))

    @classmethod
    def draw_chains(cls, fit: BlockFit, titles: Mapping[str, str], steps: int = 60) -> None:
        """Draw the first steps of a fit's chains. ``titles`` has a title for each of the ``TERMS`` to draw."""
        figures.chains({title: fit.warm_up[:, :steps, cls.TERMS.index(term)] for term, title in titles.items()})

    @staticmethod
    def draw_undercounts(undercounts: pd.DataFrame) -> None:
        """Draw the intervals of :meth:`undercounts`."""
        figures.undercounts(undercounts)
