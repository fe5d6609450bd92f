"""A census that canvasses only a sample of its addresses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from vra_lib.data.block_tables import read_cases
from vra_lib.data.files import Source
from vra_lib.data.synthetic.blocks import draw_cases, with_children_and_mail
from vra_lib.reporting.figures import companions as figures
from vra_lib.studies.sample_census import summaries


@dataclass(frozen=True)
class SampleCensus:
    """Addresses whose people are all known, and the errors that sampling them would bring.

    The tables have a row for each group of people (``characteristic``), ``level`` of area, ``estimator`` and ``rate``.

    Attributes
    ----------
    cases
        A row for each address.
    rates
        The sampling rates, as fractions.
    """

    cases: pd.DataFrame
    rates: Sequence[float]

    @classmethod
    def read(cls, source: Source, rates: Sequence[float]) -> Self:
        """Read and check your own table of addresses."""
        return cls(read_cases(source), rates)

    @classmethod
    def simulate(cls, blocks: int, rates: Sequence[float], rng: np.random.Generator) -> Self:
        """Draw a district office of so many blocks."""
        return cls(with_children_and_mail(draw_cases(rng, blocks), rng), rates)

    def count(self, level: str) -> int:
        """Return the number of areas at a level: ``block``, ``ara`` or ``office``."""
        return self.cases.groupby(summaries.LEVELS[level]).ngroups

    @cached_property
    def designs(self) -> summaries.Designs:
        """For each rate, every office's design: its ``office``, its ``strata``, and each block's ``cases_sampled``."""
        return summaries.plan(self.cases, self.rates, under_18=True)

    def sample_sizes(self) -> pd.DataFrame:
        """Return the numbers of strata and of sampled blocks at each rate, and the shares of cases canvassed."""
        return summaries.sample_sizes(self.designs)

    def canvassed(self) -> pd.DataFrame:
        """Return the expected cases canvassed by kind of ``delivery``. It is empty if the cases lack that column."""
        return summaries.canvassed(self.cases, self.designs) if "delivery" in self.cases else pd.DataFrame()

    def moments(self) -> pd.DataFrame:
        """Return each area's ``true`` count, and its estimate's ``expected`` value, ``variance`` and ``rmse``."""
        return summaries.area_moments(self.designs)

    def against_samples(self, rate: float, samples: int, rng: np.random.Generator) -> pd.DataFrame:
        """Check those formulas by drawing samples: the ``worst_mean`` in standard errors, and the ``error_gap``."""
        return pd.concat(summaries.against_samples(design, samples, rng) for design in self.designs[rate])

    def royall_variance(self, characteristic: str) -> pd.DataFrame:
        """Return the parts of Royall's variance at each rate, as means over the sampled blocks that have the group."""
        return summaries.royall_variance(self.designs, characteristic)

    @staticmethod
    def summarize(moments: pd.DataFrame) -> pd.DataFrame:
        """Return the mean ``cv``, relative ``bias`` and relative ``rmse``, over areas whose true count is above 0."""
        return summaries.summarize(moments)

    @staticmethod
    def true_zeros(moments: pd.DataFrame) -> pd.DataFrame:
        """Return the mean expected count, standard error and RMSE of the other areas."""
        return summaries.true_zeros(moments)

    @staticmethod
    def bias_by_level(summary: pd.DataFrame) -> pd.DataFrame:
        """Set Royall's mean relative bias at each level side by side."""
        return summaries.bias_by_level(summary)

    @staticmethod
    def conflicting_trends(moments: pd.DataFrame, characteristic: str) -> pd.DataFrame:
        """Count the blocks whose error ``falls`` from the rate before, and the ``conflicts``, where the CV rises."""
        return summaries.conflicting_trends(moments, characteristic)

    @staticmethod
    def draw_errors(summary: pd.DataFrame, levels: Mapping[str, str], estimators: Mapping[str, str]) -> None:
        """Draw one group's mean relative RMSE against the rate, with these labels for the levels and estimators."""
        figures.errors_by_rate(summary, levels, estimators)
