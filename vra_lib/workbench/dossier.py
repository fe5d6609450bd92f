"""The evidence on whether to trust one group's estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from vra_lib.data.tabulation import GroupTable
from vra_lib.reporting import display, tables
from vra_lib.reporting.html_tables import Columns
from vra_lib.reporting.study_links import show_study_links
from vra_lib.runs.run_folder import Run
from vra_lib.studies.cautions import cautions
from vra_lib.studies.dossier import checks, county_step, outliers, sample_design, variants
from vra_lib.studies.dossier.residuals import Criticism
from vra_lib.studies.dossier.scrutiny import Scrutiny
from vra_lib.support.notices import Notice


@dataclass(frozen=True)
class Dossier:
    """The checks on the group ``lmg`` of a ``run``, and its answers under other models."""

    run: Run
    lmg: str

    #: Each verdict in words, from best to worst.
    VERDICTS: ClassVar[Mapping[str, str]] = checks.VERDICTS
    #: The two questions behind a verdict, on the ``sample`` and on the ``fit``.
    QUESTIONS: ClassVar[Mapping[str, str]] = checks.QUESTIONS
    #: Each question's answers in words.
    ANSWERS: ClassVar[Mapping[str, Mapping[str, str]]] = checks.ANSWERS
    #: The answer on fit when no fault was found, but the sample could hardly have shown one.
    UNTESTED: ClassVar[str] = checks.UNTESTED
    #: The class of sample size that holds all the areas.
    ALL_SIZES: ClassVar[str] = checks.ALL_SIZES
    #: A test of a distribution's shape needs this many areas.
    MIN_AREAS: ClassVar[int] = checks.MIN_AREAS
    #: The names of the variants of the model.
    VARIANTS: ClassVar[Sequence[str]] = variants.VARIANTS
    #: The one that is the run itself.
    AS_RUN: ClassVar[str] = variants.AS_RUN
    #: The variants that put a share of the PUMAs' counts in place of the published tables'.
    WITHOUT_TABLES: ClassVar[Sequence[str]] = tuple(variants.WITHOUT_TABLES)
    #: The headings of :meth:`readable` parameters, for ``page.table``.
    PARAMETER_COLUMNS: ClassVar[Columns] = tables.PARAMETERS

    @cached_property
    def scrutiny(self) -> Scrutiny:
        """All the evidence. The run's seed decides the random numbers, so it is always the same.

        It has the group's decisions (``rows``), the table of ``checks``, their ``verdict`` and two ``answers``, the
        residuals of the ``stages``, the ``gaps_on_same_adults``, the heaviest ``weights``, and the ``variants``.
        """
        return Scrutiny.of(self.run, self.lmg)

    @property
    def limits(self) -> dict[str, Any]:
        """The contents of ``params/checks.yaml``."""
        return checks.limits()

    @staticmethod
    def readable(rows: pd.DataFrame) -> pd.DataFrame:
        """Spell out the codes in rows of ``run.models`` or ``run.parameters``, and say ``where`` each was fitted."""
        return tables.readable(rows)

    @staticmethod
    def furthest_areas(stages: Sequence[Criticism]) -> pd.DataFrame:
        """Return a row for each area of some of the scrutiny's ``stages``, the largest ``surprise`` first."""
        return outliers.furthest_areas(stages)

    @staticmethod
    def furthest_states(stages: Sequence[Criticism]) -> pd.DataFrame:
        """Return each state's ``mean`` residual at those stages, the largest ``z`` first."""
        return outliers.furthest_states(stages)

    @staticmethod
    def household_effects(table: GroupTable) -> dict[str, float]:
        """Return each stage's design effect in a :meth:`Results.table`, beyond that of unequal weights."""
        return sample_design.household_effects(table)

    def turning_on_division(self) -> pd.DataFrame:
        """Return the places whose answer could change with the way in which a PUMA is divided."""
        return county_step.turning_on_division(self.run.only(self.lmg))

    def tables_against_records(self) -> pd.DataFrame:
        """Return each state's limited-English citizens ``by_tables`` and ``by_records``, the largest ``z`` first."""
        return county_step.tables_against_records(self.run.only(self.lmg))

    def cautions(self) -> list[Notice]:
        """Return sentences on what a reader of the group's estimates should be careful of."""
        models = self.run.models
        return cautions(self.run, self.scrutiny.rows, models[models["lmg"] == self.run.group(self.lmg).key])

    def show_study_links(self) -> None:
        """List the run's finished studies of the group."""
        show_study_links(self.run, self.run.group(self.lmg).key)

    def hand_over_verdict(self) -> None:
        """Keep the verdict in the executed notebook, where the run's front page finds it."""
        display.hand_over("verdict", self.scrutiny.summary)
