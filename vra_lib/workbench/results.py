"""A run's samples and determinations, as the studies of a whole run look at them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import pandas as pd

from vra_lib.coverage.comparison import summary
from vra_lib.coverage.published import read_published
from vra_lib.data.files import Source
from vra_lib.data.geography.kinds import GEO_LABELS
from vra_lib.data.groups import all_groups
from vra_lib.data.records.persons import COUNTS, nesting_depth
from vra_lib.data.tabulation import GroupTable
from vra_lib.estimation.uncertainty import FROM_TABLES
from vra_lib.law.statute import apply_law
from vra_lib.law.units import is_county_of_towns, legal_units
from vra_lib.reporting import tables, wording
from vra_lib.reporting.figures import data as data_figures
from vra_lib.reporting.figures import results as result_figures
from vra_lib.reporting.figures.maps import maps
from vra_lib.reporting.html_tables import Columns
from vra_lib.runs.run_folder import Run
from vra_lib.studies import decisions, diagnostics, samples
from vra_lib.support.arrays import Floats
from vra_lib.workbench.domains import Domains


@dataclass(frozen=True)
class Results:
    """What a ``run`` found, from ``vra_lib.run`` or ``vra_lib.load``. For one group, give it ``run.only(lmg)``."""

    run: Run

    #: The label of each ``geo_type``.
    KINDS: ClassVar[Mapping[str, str]] = GEO_LABELS
    #: The label of each geography: the kinds of area that share one model.
    GEOGRAPHIES: ClassVar[Mapping[str, str]] = samples.GEOGRAPHY_LABELS
    #: The headings that name a place, for ``page.table``.
    PLACE: ClassVar[Columns] = tables.PLACE
    #: The same, with its group.
    PLACE_AND_LANGUAGE: ClassVar[Columns] = tables.PLACE_AND_LANGUAGE
    #: The headings of rows of ``run.comparison``.
    COMPARED: ClassVar[Columns] = tables.COMPARED
    #: The headings of the :meth:`glossary`.
    GLOSSARY: ClassVar[Columns] = tables.GLOSSARY

    @property
    def data_source(self) -> str:
        """A phrase that names the run's records, their years and their states."""
        return wording.data_source(self.run)

    @property
    def method_name(self) -> str:
        """A phrase that names how the run was estimated, such as ``the official method``."""
        return wording.method_name(self.run)

    # The samples

    @cached_property
    def domains(self) -> Domains:
        """The estimates below the state level."""
        return Domains(samples.modelled(self.run))

    def table(self, lmg: str) -> GroupTable:
        """Return a group's ``areas`` and ``totals`` (4, weights, areas), in all its jurisdictions or PUMAs."""
        return diagnostics.main_table(self.run, lmg)

    def estimates(self, table: GroupTable) -> pd.DataFrame:
        """Return the run's estimates for the areas of a :meth:`table`, or of a subject's, in its order."""
        return diagnostics.stored_estimates(self.run, table)

    def groups(self) -> pd.DataFrame:
        """Return the 73 groups by ``number``, ``key``, ``name`` and ``family``, with the run's ``n`` and ``vot``."""
        groups = samples.group_list(self.run)
        return groups.assign(family=[all_groups()[key].family for key in groups["key"]])

    def domains_by_size(self) -> pd.DataFrame:
        """Count each geography's domains by their number of respondents, none included."""
        return samples.domains_by_size(self.run)

    def extreme_rates(self) -> pd.DataFrame:
        """Count the AIAN groups whose rates are nil or under 0.5%, in columns like ``lep_none`` and ``lep_rare``."""
        return samples.extreme_rates(self.run)

    def undecided_by_direct(self) -> pd.DataFrame:
        """Return the jurisdictions whose direct 90% interval takes in the percentage threshold."""
        return samples.undecided_by_direct(self.run)

    @staticmethod
    def counted_in(people: pd.DataFrame) -> list[tuple[str, ...]]:
        """Name each person's counts, from their ``age``, ``citizen``, ``limited_english`` and ``under_fifth_grade``."""
        answers = (people[item].to_numpy() for item in ("age", "citizen", "limited_english", "under_fifth_grade"))
        return [COUNTS[1 : tests_passed + 1] for tests_passed in nesting_depth(*answers)]

    def glossary(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Return the ``name``, the ``paper``'s name and the ``meaning`` of the built-in covariates, or of ``names``."""
        return tables.covariate_glossary(None if names is None else list(names), self.run.info["area_covariates"])

    # The determinations

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """The estimates with the law's flags and each ``reason``, the nearest to a size threshold first.

        ``close`` marks an answer that could change within the 90% intervals, and ``too_close`` says why.
        """
        return decisions.decisions(self.run)

    @property
    def from_tables(self) -> pd.DataFrame:
        """Those of the :attr:`decisions` whose LEP count comes from published tables."""
        return self.decisions[self.decisions["model"] == FROM_TABLES]

    @property
    def tested_columns(self) -> Columns:
        """The headings of the columns that the law tests, for ``page.table``."""
        return tables.tested(self.run)

    def apply_law(self, rows: pd.DataFrame, lep: str = "lep", ill: str = "ill") -> pd.DataFrame:
        """Say whether each row is ``over_percent``, ``over_count`` and ``over_illiteracy``, by the columns named."""
        law = self.run.law
        tests = apply_law(law, legal_units(law, rows), rows[lep], rows[ill], rows["base"])
        names = ("over_percent", "over_count", "over_illiteracy")
        return pd.DataFrame({name: getattr(tests, name) for name in names}, index=rows.index)

    def near_misses(self) -> pd.DataFrame:
        """Return the decisions that are close and not covered, with what each ``lacks``."""
        return decisions.near_misses(self.decisions)

    def disagreements(self) -> pd.DataFrame:
        """Return the decisions that the direct estimates would reverse. ``only`` says which of the two covers each."""
        return decisions.disagreements(self.run, self.decisions)

    def against_truth(self) -> pd.DataFrame | None:
        """Count the jurisdictions ``found``, ``missed`` and ``extra``, by ``source``; None if the truth is unknown."""
        return None if self.run.truth is None else decisions.against_truth(self.run)

    def against_published(self) -> pd.DataFrame | None:
        """Count the outcomes of ``run.comparison`` by ``group``; None if no list has been compared."""
        comparison = self.run.comparison
        return None if comparison is None else summary(comparison)

    def threshold_sweep(self, name: str, values: Sequence[float]) -> pd.DataFrame:
        """Count the ``covered`` pairs of jurisdiction and group as one of ``run.thresholds`` takes each value."""
        return decisions.threshold_sweep(self.run, name, values)

    @staticmethod
    def read_published(source: Source) -> pd.DataFrame:
        """Read one of the Census Bureau's files of determinations, with its coverage in ``FLAG_COV``."""
        return read_published(source, with_coverage=True).rows

    @staticmethod
    def without_counties_of_towns(rows: pd.DataFrame) -> pd.DataFrame:
        """Leave out the counties of the eight states whose jurisdictions are cities and towns."""
        return rows[~is_county_of_towns(rows)]

    # Figures

    @staticmethod
    def draw_nested_counts(table: GroupTable) -> None:
        """Draw a table's four totals as circles inside one another, with areas to scale."""
        data_figures.nested_counts(table.totals[:, 0].sum(axis=1))

    @staticmethod
    def draw_replicates(totals: Floats) -> None:
        """Draw one total under the full weight, which comes first, and under each replicate weight."""
        data_figures.replicates(totals)

    def draw_undecided(self, rows: pd.DataFrame) -> None:
        """Draw the direct intervals of :meth:`undecided_by_direct`, against the threshold."""
        data_figures.straddling_intervals(rows, self.run.thresholds.percent)

    def draw_maps(self, rows: pd.DataFrame) -> None:
        """Map some of the decisions, or say why there is no map."""
        maps(self.run, rows)

    def draw_intervals(self, rows: pd.DataFrame) -> None:
        """Draw some decisions' three tested quantities, modelled and direct, with 90% intervals."""
        result_figures.intervals(rows, self.run.thresholds)

    def draw_triggers(self, rows: pd.DataFrame) -> None:
        """Draw the jurisdictions among some decisions by their count and percentage of limited-English citizens."""
        result_figures.triggers(rows, self.run.thresholds)

    def draw_sweeps(self, sweeps: Mapping[str, pd.DataFrame]) -> None:
        """Draw tables of :meth:`threshold_sweep`, by the threshold's name."""
        result_figures.sweeps(sweeps, self.run.thresholds)
