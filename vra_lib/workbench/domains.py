"""Estimates for pairs of area and group, and how precise they are."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import pandas as pd

from vra_lib.data.geography.kinds import JURISDICTIONS
from vra_lib.reporting import tables
from vra_lib.reporting.figures import models as figures
from vra_lib.reporting.html_tables import Columns
from vra_lib.studies import precision
from vra_lib.studies.samples import GEOGRAPHY_LABELS


@dataclass(frozen=True)
class Domains:
    """A table of estimates, with a row for each *domain*: one group in one area.

    :attr:`Results.domains` has a run's. The CV, or coefficient of variation, is an estimate's standard error divided by
    the estimate.

    Attributes
    ----------
    rows
        The columns of ``estimates.csv``, with the ``geography`` and the respondents ``n_cit``, ``n_lep`` and ``n_ill``.
    """

    rows: pd.DataFrame

    #: The two estimates that decide coverage: each one's column, and its label.
    ESTIMATES: ClassVar[Mapping[str, str]] = precision.LABELS
    #: The two sources of an estimate, each with the suffix of its columns.
    SOURCES: ClassVar[Mapping[str, str]] = precision.SOURCES
    #: The paper calls an estimate reliable if its CV is under this.
    RELIABLE: ClassVar[float] = precision.RELIABLE

    def in_jurisdictions(self) -> Self:
        """Return the domains of counties, towns and PUMAs, without those of tribal areas."""
        return type(self)(self.rows[self.rows["geo_type"].isin(JURISDICTIONS)])

    def by_geography(self) -> Iterator[tuple[str, Self]]:
        """Yield the label of each geography, such as ``AIAs``, with its domains."""
        for geography, rows in self.rows.groupby("geography", sort=False):
            yield GEOGRAPHY_LABELS[geography], type(self)(rows)

    def cv(self, column: str) -> pd.Series:
        """Return the CV of a column such as ``lep`` or ``lep_direct``. It is NaN if the estimate or its error is 0."""
        return precision.variation(self.rows, column)

    def behind(self, estimate: str) -> pd.Series:
        """Return the respondents behind an estimate's rate: citizens for ``lep``, and LEP ones for ``ill_rate``."""
        return precision.behind(self.rows, estimate)

    def reliable_by_size(self, least: int = 0) -> pd.DataFrame:
        """Return the share with a reliable CV and at ``least`` so many respondents behind it, by sample ``size``."""
        return precision.reliable_by_size(self.rows, least)

    def cv_quantiles(self) -> pd.DataFrame:
        """Return quantiles of each estimate's CV, by source, over the domains that have ``both`` sources' CVs.

        ``domains`` counts all that have the one source's.
        """
        return precision.quantiles_of_variation(self.rows)

    def reduction_by_decile(self, estimate: str) -> pd.DataFrame:
        """Return quantiles of 1 - model CV / direct CV, by decile of the direct CV, given five respondents or more."""
        return precision.reduction_by_decile(self.rows, estimate)

    def synthetic_by_size(self) -> pd.DataFrame:
        """Count the estimates that have an error and no respondent behind them, by sample ``size``."""
        return precision.synthetic_by_size(self.rows)

    def cv_by_status(self) -> pd.DataFrame:
        """Return quantiles of the model's CV, for synthetic estimates and for the rest."""
        return precision.variation_by_status(self.rows)

    def interval_coverage(self, truth: pd.DataFrame) -> pd.DataFrame:
        """Return how often each source's 90% interval holds the LEP count of ``run.truth``, by sample ``size``."""
        return precision.interval_coverage(self.rows, truth)

    def error_ranges(self) -> pd.Series:
        """Label each positive standard error of the LEP count with its range in the paper's Figure 6."""
        return precision.error_range(self.rows["lep_se"])

    @staticmethod
    def quantile_columns(number_format: str) -> Columns:
        """Return the headings of the quantiles in these tables, for ``page.table``."""
        return tables.quantiles(number_format)

    @staticmethod
    def draw_errors(panels: Mapping[str, tuple[pd.Series, pd.Series]], across: str, up: str, colour: str) -> None:
        """Draw one kind of standard error against another. ``panels`` has a pair (x, y) for each title."""
        figures.errors_compared(panels, across, up, colour)
