"""The paper's screens of covariates, for one subject and for the other groups of its run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import pandas as pd

from vra_lib.data.geography.kinds import AIA
from vra_lib.data.tabulation import size_covariates
from vra_lib.data.tabulation.covariates import COVARIATES
from vra_lib.estimation.model_classes import Outcome
from vra_lib.reporting import tables
from vra_lib.studies import class_screening, screening
from vra_lib.support.errors import InputError
from vra_lib.workbench.subject import Subject


@dataclass(frozen=True)
class Screening:
    """Choose a subject's covariates as the paper did, in three screens, and see what they are worth.

    A *choice* maps each stage to the names of its covariates, strongest first.

    Attributes
    ----------
    critical_z
        A covariate passes if its coefficient is further than so many standard errors from 0.
    size_terms
        Classes of sample size, and their interactions, to offer as well: ``"n_1_to_4, n_1_to_4:no_college"``.
    """

    subject: Subject
    critical_z: float = 2.0
    size_terms: str = ""

    #: The names of the classes of sample size, as covariates.
    SIZE_CLASSES: ClassVar[tuple[str, ...]] = tuple(size_covariates.SIZE_CLASSES)

    @cached_property
    def extra(self) -> list[str]:
        """What is offered beside the paper's covariates: the run's or the table's others, and the ``size_terms``."""
        if self.subject.run is not None:
            return screening.extra_candidates(self.subject.run, self.size_terms)
        of_table = [name for name in self.subject.candidates if name not in COVARIATES]
        return screening.with_size_terms(of_table, self.size_terms)

    def meanings(self, names: Sequence[str]) -> dict[str, str]:
        """Say in words what each of these covariates is."""
        of_run = self.extra if self.subject.run is not None else ()
        known = tables.covariate_glossary(list(names), of_run).set_index("name")["meaning"]
        return {name: known.get(name, "From your table") for name in names}

    def single(self) -> pd.DataFrame:
        """Return each covariate's z, alone in a logistic regression, by stage. It is NaN where none can be had."""
        return screening.single_screen(self.subject, self.extra)

    def stepwise(self, single: pd.DataFrame) -> screening.Choice:
        """Fit together those that pass in :meth:`single`, and remove the weakest until all pass."""
        return screening.stepwise(self.subject, single, self.critical_z)

    def two_pass(self, choice: screening.Choice) -> tuple[pd.DataFrame, dict[str, Outcome]]:
        """Fit MLN-D with a choice, and again with those that passed.

        Returns each ``stage`` and ``term`` with its z in the ``first`` and the ``second`` pass, and the two outcomes.
        """
        return screening.two_pass(self.subject, choice, self.critical_z)

    def significant(self, passes: pd.DataFrame) -> screening.Choice:
        """Return the covariates that still pass in the second pass of :meth:`two_pass`."""
        return screening.significant(passes, self.critical_z)

    def fit_lep_count(self, cit: Sequence[str], lep: Sequence[str]) -> Outcome:
        """Fit the two stages that give the LEP count, with these covariates."""
        return screening.fit_lep_count(self.subject, cit, lep)

    def drop_one(self, choice: Mapping[str, Sequence[str]]) -> dict[str, Outcome]:
        """Fit the LEP count with ``All covariates``, with the ``Intercept only``, and ``Without`` each in turn."""
        return screening.drop_one(self.subject, choice)

    def fifths(self, name: str) -> pd.Series:
        """Label each area with its quintile of a covariate, for :meth:`Subject.compare`."""
        return screening.fifths(self.subject, name)

    def synthetic_correlations(self, outcome: Outcome) -> pd.DataFrame:
        """Correlate the LEP and illiterate shares that the covariates alone predict with the direct ones.

        Each ``correlation`` is over the ``areas`` whose direct count is above 0 and at ``most`` so many. The paper
        shows it if there are ``enough`` areas.
        """
        return screening.synthetic_correlations(self.subject, outcome)

    def parameter_file(self, choice: screening.Choice) -> str:
        """Return YAML for ``vra run --params`` that gives the subject's group this choice."""
        if self.subject.run is None:
            raise InputError("A table of areas has no rules to write. Give the covariates to 'vra fit'.")
        return screening.parameter_file(self.subject, choice)

    def largest_groups(self, most: int, *, in_aias: bool = False) -> list[Subject]:
        """Return the run's groups with the most respondents, in jurisdictions or in AIAs. A table has none."""
        run = self.subject.run
        if run is None:
            return []
        geography = AIA if in_aias else ""
        groups = screening.largest_groups(run, geography)[:most]
        tabulation = run.tabulation(*groups)
        return [Subject.in_tabulation(run, tabulation, lmg, geography) for lmg in groups]

    @staticmethod
    def against_intercept(subjects: Sequence[Subject]) -> pd.DataFrame:
        """Return the gaps of each ``group`` by sample size, with its covariates and with intercepts only."""
        return screening.against_intercept(subjects)

    def screen_class(self, member: Subject, most: int) -> class_screening.ClassScreen:
        """Screen the ``most`` largest groups of a member's size class, each apart.

        The result has the class's ``name``, the groups' ``scores`` and ``notes``. Its ``tally(share)`` marks the
        covariates that pass in over that share of the groups, and ``parameter_file(share)`` gives them as YAML.
        """
        if member.run is None:
            raise InputError("A table of areas holds one group, so it has no class to screen.")
        classmates = class_screening.classmates(member.run, member)
        return class_screening.screen_class(classmates, self.critical_z, most, self.extra)
