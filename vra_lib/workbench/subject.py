"""One group's areas, from a run or from a user's table, with what the studies do to them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from vra_lib import DEFAULT_SEED
from vra_lib.data.files import Source
from vra_lib.data.groups import Group
from vra_lib.data.records.replicates import BUILT_NOTICE
from vra_lib.data.tabulation import Tabulation
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.model_classes import Outcome
from vra_lib.law.definition import Thresholds, section_203
from vra_lib.models.design import standardize
from vra_lib.models.registry import MODEL_CLASSES, ModelClass
from vra_lib.models.results import STAGES, ModelFit
from vra_lib.reporting import display, tables
from vra_lib.reporting.figures import models as figures
from vra_lib.reporting.html_tables import Columns
from vra_lib.reporting.wording import plural
from vra_lib.runs.parameters import load_parameters
from vra_lib.runs.run_folder import Run
from vra_lib.studies import chains, class_screening, classes, gaps, independence, subject
from vra_lib.studies.synthetic_error import section_203 as synthetic_rates
from vra_lib.studies.user_table import read_user_table
from vra_lib.support.arguments import split_names
from vra_lib.support.arrays import Floats
from vra_lib.support.notices import Notice


@dataclass(frozen=True)
class Subject(subject.Subject):
    """One group's sampled areas, ready to be fitted in any way. Make one with :meth:`of` or :meth:`from_table`.

    An *outcome* is what :meth:`fit` returns. It says whether the model was fitted ``as_asked``, and its ``fit`` has the
    ``rates`` (3, weights, areas), the ``terms`` and the ``loglik``. Weight 0 is the full weight.

    Attributes
    ----------
    table
        Its ``totals`` (4, weights, areas) are the weighted adults, citizens, limited-English and illiterate.
    covariates
        The names of each stage's: as the run fitted them, or as they were given for a table.
    run
        The run that it came from, or None for a table.
    candidates
        A table's columns that could be covariates.
    notices
        What was noticed in reading a table.
    """

    run: Run | None = None
    candidates: Sequence[str] = ()
    notices: Sequence[Notice] = ()

    #: The model classes by name. Each has a ``label``, and a ``likelihood`` if it can score areas that it has not seen.
    MODELS: ClassVar[Mapping[str, ModelClass]] = MODEL_CLASSES
    #: The label of each name that a fit's ``model`` can hold, with the rates that stand in for a failed fit.
    MODEL_LABELS: ClassVar[Mapping[str, str]] = tables.MODEL_LABELS
    #: The headings of a table of :meth:`gaps`, for ``page.table``.
    GAP_COLUMNS: ClassVar[Columns] = tables.DISCREPANCIES
    #: The class of such a table that holds all the areas.
    ALL_AREAS: ClassVar[str] = gaps.TOTAL
    #: :meth:`purely_synthetic` scores a true rate only if it is of so many people.
    FEWEST_SCORED: ClassVar[int] = synthetic_rates.MIN_PEOPLE

    @classmethod
    def in_tabulation(cls, run: Run, tabulation: Tabulation, lmg: str, geography: str = "") -> Self:
        """Return :meth:`of` from a tabulation that has been read already, and remember the run."""
        return replace(super().in_tabulation(run, tabulation, lmg, geography), run=run)

    @classmethod
    def from_table(
        cls,
        table: Source,
        *,
        cit: str | Sequence[str] = (),
        lep: str | Sequence[str] = (),
        ill: str | Sequence[str] = (),
        categorical: str | Sequence[str] = (),
        seed: int = DEFAULT_SEED,
    ) -> Self:
        """Read your own table of areas, to be fitted under a run's default settings.

        Parameters
        ----------
        table
            A file or a data frame: the table that ``vra fit`` reads, or that of ``run.area_table(lmg)``. Its other
            columns of numbers are kept in ``areas``. Without replicate totals, only a Bayesian fit has errors.
        cit, lep, ill
            Each stage's covariates, as a list or with commas between them.
        categorical
            Those whose numbers are codes of categories.
        seed
            For a Bayesian fit.
        """
        names = {stage: split_names(given) for stage, given in zip(STAGES, (cit, lep, ill), strict=True)}
        read = read_user_table(table, names, split_names(categorical))
        defaults = load_parameters()
        return cls(
            group=Group(key="", name=read.name, family="", lancount=0),  # type: ignore[arg-type]
            region="",
            table=read.table,
            covariates=read.covariates,
            fallback=defaults.fallback,
            seed=seed,
            bayes=defaults.bayes,
            requests={stage: StageRequest(ranked=False) for stage in STAGES},
            candidates=read.candidates,
            notices=read.notices,
        )

    @property
    def name(self) -> str:
        """The group's name with any region, or the table's."""
        return class_screening.label(self)

    @property
    def description(self) -> str:
        """A sentence that says who and where."""
        if self.run is not None:
            return super().description
        by_stage = "; ".join(f"{stage}: {', '.join(names) or 'none'}" for stage, names in self.covariates.items())
        return (
            f"It is {self.name}, with {self.areas['n'].sum():,.0f} voting-age respondents in "
            f"{plural(len(self.areas), 'area')}. The covariates by stage are {by_stage}."
        )

    @property
    def has_replicates(self) -> bool:
        """Whether there are totals under replicate weights, as a run always has."""
        return self.table.totals.shape[1] > 1

    @property
    def replicates_were_built(self) -> bool:
        """Whether some of the run's records came without replicate weights, so that the run made its own."""
        return self.run is not None and BUILT_NOTICE.code in self.run.info["notice_codes"]

    @property
    def thresholds(self) -> Thresholds:
        """The run's ``percent``, ``count`` and ``national_illiteracy``; for a table, those of Section 203."""
        return section_203().thresholds if self.run is None else self.run.thresholds

    @property
    def run_fallbacks(self) -> list[str]:
        """A sentence for each stage at which the run itself could not fit what its rules asked for."""
        if self.run is None:
            return []
        models = self.run.models
        is_this_fit = (models["lmg"] == self.group.key) & (models["geo_type"] == self.table.geography)
        fell_back = models[is_this_fit & (models["region"] == self.region) & (models["fallback"] != "")]
        return [f"{row.stage} stage: {row.fallback}." for row in fell_back.itertuples()]

    # Fits

    def design(self, covariates: Mapping[str, Sequence[str]] | None = None) -> dict[str, pd.DataFrame]:
        """Return each stage's design matrix: an ``intercept``, and its covariates, centred and scaled.

        ``covariates`` gives some stages others than the subject's.
        """
        designs = {}
        for stage, names in {**self.covariates, **(covariates or {})}.items():
            design = standardize(self.columns(names), len(self.areas))
            designs[stage] = pd.DataFrame(design.matrix, columns=design.names)
        return designs

    def sample(self, model: Any, draws: int = 1000) -> chains.Chains:
        """Run four chains of NUTS on your own PyMC model, with the subject's seed.

        The model must record a ``rate`` with the dimensions ``stage`` and ``area``. Look at ``converged`` before
        using the result.
        """
        return chains.sample(model, draws, self.seed)

    @staticmethod
    def parameters(fits: dict[str, ModelFit]) -> pd.DataFrame:
        """Set fits side by side, by ``stage`` and ``term``: a column for each label, and its errors in ``LABEL_se``."""
        return classes.side_by_side(fits)

    def held_out(self, model: str, folds: np.ndarray) -> tuple[Floats, dict[int, Outcome]]:
        """Return each area's log-likelihood under a fit to the other ``folds``, and the outcome without each fold."""
        return classes.held_out(self, model, folds)

    @staticmethod
    def prediction_gaps(first: pd.DataFrame, second: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
        """Return the mean absolute gaps between two tables of :meth:`estimates`, by ``stage``.

        The gap is in people where the ``reference`` count is ``small``, up to 30, and in logarithms where ``large``.
        """
        return classes.prediction_gaps(first, second, reference)

    def one_integral(self, outcome: Outcome, area: int) -> pd.DataFrame:
        """Draw one area's effect at MLN-D's LEP stage, and return its ``loglik`` and ``rate`` by each ``route``."""
        worked = classes.one_integral(self, outcome.rungs[STAGES.index("lep")].fit, area)
        figures.quadrature(worked)
        return worked.routes

    def jeffreys_forms(self) -> pd.DataFrame:
        """Compare the pooled and the per-area Jeffreys rate, in the areas with no illiterate respondent."""
        return classes.jeffreys_forms(self, self.thresholds.national_illiteracy)

    def purely_synthetic(self, outcome: Outcome) -> pd.DataFrame:
        """Return the errors of the rates that rest on no respondent, by ``stage``, from MLN-D with its refits.

        They are the ``stated`` error, that of the area's ``effect``, their ``total``, and the ``actual`` one if the
        run's truth is known.
        """
        return synthetic_rates.purely_synthetic(self, outcome, None if self.run is None else self.run.truth)

    def draw_funnel(self) -> None:
        """Draw each area's direct LEP rate against its sample, inside the band that one shared rate would give."""
        figures.funnel(*self.stage_counts("lep"))

    def draw_shrinkage(self, fit: ModelFit, shown: np.ndarray | None = None) -> None:
        """Draw MLN-D's predicted and synthetic rates against direct ones. ``shown`` (2, areas) marks each panel's."""
        figures.toward_synthetic(self.counts[:, 0], fit.rates[:, 0], self.synthetic(fit), shown)

    # Predicted totals against direct ones

    def gaps(self, outcomes: Mapping[str, Outcome], count: str) -> pd.DataFrame:
        """Return :meth:`compare` by sample size, with a last class of all the areas.

        Each ``fit`` and ``class`` has its ``areas``, their ``direct`` total of the ``count``, and the predicted total
        less that: in people (``delta``), as a share (``relative``) and in standard errors (``standardized``).
        """
        return gaps.with_total(self, outcomes, count)

    @staticmethod
    def show_gaps(rows: pd.DataFrame, heading: str, caption: str) -> None:
        """Show a table of gaps with a column of relative ones for each fit. ``heading`` is that of the classes."""
        display.table(*tables.by_fit(rows, heading), caption)

    @classmethod
    def draw_gaps(
        cls, panels: Mapping[str, pd.DataFrame], heading: str, colours: Mapping[str, str] | None = None
    ) -> None:
        """Draw tables of gaps, by title, in standard errors. ``colours`` gives each fit's key in ``COLOURS``."""
        by_class = {title: rows[rows["class"] != cls.ALL_AREAS] for title, rows in panels.items()}
        if any(rows["standardized"].notna().any() for rows in by_class.values()):
            figures.discrepancy_lines(by_class, heading, colours)
        else:
            display.say("No direct total has a standard error, so the gaps are not drawn.")

    @staticmethod
    def gap_findings(panels: Mapping[str, pd.DataFrame], name: str = "{} respondents") -> Iterator[tuple[str, str]]:
        """Yield a finding for each table of gaps. It names each class that is off by two standard errors, or by half.

        The class's label takes the place of the braces in ``name``.
        """
        return gaps.gap_findings(panels, name)

    # The size of an area's group, against its rates

    def correlations_across_replicates(self, outcome: Outcome) -> pd.DataFrame:
        """Correlate each area's adults with each of its predicted shares, over the refits of an ``outcome``.

        There is a column for each stage. It is NaN where either never varies, and everywhere without replicates.
        """
        if not self.has_replicates:
            return pd.DataFrame(np.nan, self.areas.index, STAGES)
        return independence.across_replicates(self.table.totals[0], outcome.fit.rates)

    def correlations_across_areas(self, outcome: Outcome) -> pd.DataFrame:
        """Correlate each ``stage``'s predicted share with the areas' adults (``size``), and with ``log_size``."""
        return independence.across_areas(self.table.totals[0], outcome.fit.rates)

    def summarize_correlations(self, correlations: pd.DataFrame) -> pd.DataFrame:
        """Return the quartiles of some areas' correlations across replicates, their large ones, and a sign test."""
        return independence.summarize(correlations, self.areas["n"])

    def draw_correlations(self, correlations: pd.DataFrame, sizes: pd.Series) -> None:
        """Draw the spread of correlations across replicates, within the classes of sample size in ``sizes``."""
        figures.correlations_by_size(correlations, sizes, tables.STAGE_LABELS)
