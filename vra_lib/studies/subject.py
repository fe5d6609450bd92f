"""One group of a finished run, ready to be fitted again in other ways."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from vra_lib.data.groups import Group
from vra_lib.data.tabulation import GroupTable
from vra_lib.data.tabulation.size_covariates import derived, is_derived
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.model_classes import Options, Outcome, fit_model
from vra_lib.estimation.quantities import direct_estimates, modelled_estimates
from vra_lib.estimation.records import random_stream
from vra_lib.estimation.rules import BayesRules, Fallback
from vra_lib.models.counts import scale_counts
from vra_lib.models.results import STAGES, ModelFit
from vra_lib.runs.run_folder import Run
from vra_lib.studies.diagnostics import discrepancies, main_table
from vra_lib.studies.samples import size_class
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError

#: A study needs this many areas, and this many of them with a limited-English respondent.
MIN_AREAS, MIN_LEP_AREAS = 20, 8
_UNITS = {"jurisdiction": "jurisdiction", "puma": "PUMA", "aia": "AIA", "anrc": "ANRC"}


@dataclass(frozen=True)
class Subject:
    """A group's areas of one geography. If the run fitted it by region, these are those of its largest region.

    Attributes
    ----------
    covariates
        Each stage's, as the run fitted them.
    fallback, seed, bayes, minsamp
        The run's settings, which every refit uses.
    requests
        What else the run's rules asked of each stage: a pooled rate, a least sd, a test of significance.
    """

    group: Group
    region: str
    table: GroupTable
    covariates: Mapping[str, Sequence[str]]
    fallback: Fallback
    seed: int
    bayes: BayesRules = field(default_factory=BayesRules)
    minsamp: int = 1
    requests: Mapping[str, StageRequest] = field(default_factory=dict)

    @classmethod
    def of(cls, run: Run, lmg: str, geography: str = "") -> "Subject":
        """Read a group from a run folder: its jurisdictions or PUMAs, or with ``geography`` its ``aia`` or ``anrc``."""
        group, settings = run.group(lmg), run.info["parameters"]
        if geography and geography not in _UNITS:
            raise InputError(f"The geography '{geography}' is not one of {', '.join(_UNITS)}.")
        local = geography in ("", "jurisdiction", "puma")
        models = run.models[run.models["lmg"] == group.key]
        if not local and geography not in set(models["geo_type"]):
            raise InputError(f"The run in {run.folder.name} has no {_UNITS[geography]} with a sample of {group.key}.")
        table = main_table(run, group.key) if local else run.tabulation(group.key).group_table(group.key, geography)
        models = models[models["geo_type"] == table.geography]
        region = models.loc[models["areas"].idxmax(), "region"]
        if region:
            table = table.select((table.areas["region"] == region).to_numpy())
        stages = models[models["region"] == region].set_index("stage").to_dict("index")
        # The calibrated method adds covariates that no rule asked for, and that the official models may not use.
        chosen = {
            stage: [name for name in row["covariates"].split() if name in row["requested"].split()]
            for stage, row in stages.items()
        }
        rules = settings["jurisdiction" if local else geography]
        return cls(
            group,
            region,
            table,
            chosen,
            Fallback(**settings["fallback"]),
            run.info["seed"],
            BayesRules(**settings["bayes"]),
            settings["minsamp"],
            {stage: _request(stage, row, rules) for stage, row in stages.items()},
        )

    @property
    def areas(self) -> pd.DataFrame:
        """The areas, with their sample sizes and covariates."""
        return self.table.areas

    @property
    def description(self) -> str:
        """A sentence that says who and where."""
        unit = _UNITS[self.table.geography]
        where = f" of the {self.region.title()}" if self.region else ""
        respondents, limited = self.areas["n"].sum(), self.areas["n_lep"].sum()
        return (
            f"The group is {self.group.name}, in {len(self.areas):,} {unit}{'s' * (len(self.areas) != 1)}{where}. "
            f"Voting-age respondents number {respondents:,}, and limited-English citizens among them {limited:,}."
        )

    @property
    def thinness(self) -> str:
        """Why the sample is too thin to study; empty if it is not."""
        return thinness(len(self.areas), int((self.areas["n_lep"] > 0).sum()))

    @cached_property
    def counts(self) -> Floats:
        """The scaled counts (4, weights, areas)."""
        return scale_counts(self.areas["n"].to_numpy(), self.table.totals).values

    @cached_property
    def direct(self) -> pd.DataFrame:
        """Each area's direct estimates."""
        return direct_estimates(self.table.totals, self.table.base)

    @property
    def sizes(self) -> pd.Series:
        """Each area's class of sample size."""
        return size_class(self.areas["n"])

    def columns(self, names: Sequence[str]) -> dict[str, Floats]:
        """Return covariates by name, stored or derived."""
        return {
            name: np.asarray(derived(name, self.areas) if is_derived(name) else self.areas[name], dtype=float)
            for name in names
        }

    def fit(
        self,
        model: str = "mln-d",
        covariates: Mapping[str, Sequence[str]] | None = None,
        *,
        replicates: bool = False,
        minsamp: int | None = None,
        sampler: Literal["importance", "nuts"] | None = None,
        prior: Literal["half-cauchy", "exponential"] | None = None,
    ) -> Outcome:
        """Fit a model class by its name, with the run's settings wherever an argument does not replace them.

        A stage that ``covariates`` name is fitted as a rule that listed just those would have it.
        """
        requests = []
        for stage in STAGES:
            request, names = self.requests.get(stage, StageRequest()), self.covariates[stage]
            if covariates and stage in covariates:
                request, names = StageRequest(min_sd=request.min_sd), covariates[stage]
            requests.append(replace(request, covariates=self.columns(names)))
        bayes = self.bayes.model_copy(
            update={"sampler": sampler or self.bayes.sampler, "prior": prior or self.bayes.prior}
        )
        stream = random_stream(self.seed, self.table, self.region)
        options = Options(self.fallback, bayes, stream, self.minsamp if minsamp is None else minsamp)
        return fit_model(model, self.counts if replicates else self.counts[:, :1], requests, options)

    def estimates(self, fit: ModelFit) -> pd.DataFrame:
        """Return each area's estimates. Their errors mean something only after replicates or a posterior."""
        return modelled_estimates(self.table.totals[0], fit, self.table.base)

    def synthetic(self, fit: ModelFit) -> Floats:
        """Return the rates (3, areas) that a fit without replicates gives from the covariates alone."""
        return fit.applied_to(np.zeros_like(self.counts[:, :1])).rates[:, 0]

    def compare(self, outcomes: Mapping[str, Outcome], count: str, classes: pd.Series | None = None) -> pd.DataFrame:
        """Return each fit's discrepancies in ``count``, within ``classes`` of area; by default, of sample size."""
        classes = (self.sizes if classes is None else classes).rename("class")
        return pd.concat(
            discrepancies(self.table, self.estimates(outcome.fit)[count], count, classes).assign(fit=label)
            for label, outcome in outcomes.items()
        ).reset_index(drop=True)


def _request(stage: str, model: Mapping[str, Any], rules: Mapping[str, Any]) -> StageRequest:
    """Return what the stored ``rules`` asked of a row of ``models.csv``, apart from its covariates."""
    tested = any(
        rule["require_significance"]
        for rule in rules["rules"]
        if rule["name"] == model["rule"] and rule.get(stage) == model["requested"].split()
    )
    return StageRequest(pooled=model["requested"] == "pooled", min_sd=rules["min_sd"], require_significance=tested)


def thinness(areas: int, with_lep: int) -> str:
    """Say why these numbers of sampled areas, and of those with an LEP respondent, are too few; empty if not."""
    if areas >= MIN_AREAS and with_lep >= MIN_LEP_AREAS:
        return ""
    return (
        f"It needs {MIN_AREAS} sampled areas, {MIN_LEP_AREAS} of them with a limited-English respondent, "
        f"and this group has {areas} and {with_lep}."
    )


def fallbacks(outcomes: Mapping[str, Outcome]) -> list[str]:
    """Say where any of a study's fits is not the one that its label suggests."""
    return [
        f"{label}, {where}: {'; '.join(steps)}."
        for label, outcome in outcomes.items()
        for where, steps in [
            ("all stages", outcome.steps),
            *((f"{s} stage", r.steps) for s, r in zip(STAGES, outcome.rungs, strict=True)),
        ]
        if steps
    ]
