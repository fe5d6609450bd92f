"""All that is worked out about one group, and the line of it that the front page keeps."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import STATE
from vra_lib.estimation.calibrated import CALIBRATED
from vra_lib.runs.decisions import decisions
from vra_lib.runs.run_folder import Run
from vra_lib.studies.dossier import checks
from vra_lib.studies.dossier.county_step import county_measures
from vra_lib.studies.dossier.residuals import Criticism, criticise
from vra_lib.studies.dossier.sample_design import blank_measures, heaviest_weights, household_measures, weight_measure
from vra_lib.studies.dossier.variants import Variants, compare_variants
from vra_lib.support.workers import one_thread


@dataclass(frozen=True)
class Scrutiny:
    """A group's decisions (``rows``), and the evidence on whether to trust them.

    ``gaps_on_same_adults`` are what the checks use. ``gaps`` are those of the stored counts, which differ in a
    calibrated run, and are kept only for copies of released notebooks. ``weights`` has each area's heaviest weight.
    """

    rows: pd.DataFrame
    gaps: pd.DataFrame
    stages: list[Criticism]
    checks: pd.DataFrame
    variants: Variants
    gaps_on_same_adults: pd.DataFrame = field(default_factory=pd.DataFrame)
    weights: pd.DataFrame = field(default_factory=pd.DataFrame)

    @classmethod
    def of(cls, run: Run, lmg: str) -> "Scrutiny":
        """Scrutinise a group. The run's seed decides the random numbers, so the result is always the same."""
        group, run = run.group(lmg), run.only(lmg)
        tabulation = run.tabulation(group.key)
        tables, rows = tabulation.group_tables(group.key), decisions(run)
        with one_thread():
            stages = list(criticise(run, tables, np.random.default_rng([run.info["seed"], group.lancount])))
            variants = compare_variants(run, tables, tabulation)
        gaps = on_same_adults = checks.size_gaps(run, tables)
        if run.info["method"] == CALIBRATED:
            on_same_adults = checks.size_gaps(run, tables, same_adults=True)
        modelled = [table for table in tables if table.geography != STATE]
        weights = heaviest_weights(modelled, tabulation)

        measures = [*checks.sample_measures(run, tables, rows), *checks.gap_measures(on_same_adults)]
        measures += [weight_measure(weights), *county_measures(run)]
        for table in modelled:
            measures += [*household_measures(table), *blank_measures(table)]
        for stage in stages:
            measures += checks.residual_measures(stage, run.info["area_covariates"])
        judged = checks.judge(measures, checks.limits(), of_user_model=bool(run.user_model))
        return cls(rows, gaps, stages, judged, variants, on_same_adults, weights)

    @property
    def verdict(self) -> str:
        """A key of ``checks.VERDICTS``."""
        return checks.verdict(self.checks)

    @property
    def answers(self) -> dict[str, str]:
        """The answers on the ``sample`` and on the ``fit``, as keys of ``checks.ANSWERS``."""
        return checks.answers(self.checks)

    @property
    def summary(self) -> dict[str, object]:
        """The verdict, its two ``answers``, and how many determinations depend on the model and on any tables."""
        summary: dict[str, object] = {"verdict": self.verdict, **self.answers}
        summary["model_dependent"] = int(self.variants.answers["on_model"].sum())
        if self.variants.has_tables:
            summary["table_dependent"] = int(self.variants.answers["on_tables"].sum())
        return summary
