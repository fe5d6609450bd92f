"""One group of a finished run, ready to be fitted again in other ways."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import GEO_LABELS
from vra_lib.data.groups import Group
from vra_lib.data.tabulation import GroupTable, Tabulation
from vra_lib.data.tabulation.size_covariates import covariate_values, source
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.model_classes import Options, Outcome, fit_model
from vra_lib.estimation.official import split_by_region, stage_requests
from vra_lib.estimation.quantities import direct_estimates, modelled_estimates
from vra_lib.estimation.records import random_stream
from vra_lib.estimation.rules import POOLED, BayesRules, Fallback, ModelRules, rules_section
from vra_lib.models.counts import scale_counts
from vra_lib.models.registry import DEFAULT_MODEL
from vra_lib.models.results import STAGES, ModelFit
from vra_lib.runs.parameters import Parameters
from vra_lib.runs.run_folder import Run
from vra_lib.studies.diagnostics import MAIN_GEOGRAPHIES, discrepancies, main_table_in, replicate_counts
from vra_lib.studies.samples import GEOGRAPHY_LABELS, size_class
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, suggest
from vra_lib.support.notices import Notice, Step

#: A study needs this many sampled areas,
MIN_AREAS = 20
#: and this many of them with a limited-English respondent.
MIN_LEP_AREAS = 8


@dataclass(frozen=True)
class Subject:
    """A group's areas of one geography. If the run fitted it by region, these are those of its largest region.

    Attributes
    ----------
    region
        Empty if the run fitted all the areas together.
    covariates
        Each stage's, as the run fitted them. If it had a user's model, they are those that its rules ask for.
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
    def of(cls, run: Run, lmg: str, geography: str = "") -> Self:
        """Read a group from a run folder: its jurisdictions or PUMAs, or with ``geography`` its ``aia`` or ``anrc``."""
        return cls.in_tabulation(run, run.tabulation(run.group(lmg).key), lmg, geography)

    @classmethod
    def in_tabulation(cls, run: Run, tabulation: Tabulation, lmg: str, geography: str = "") -> Self:
        """Return :meth:`of` from the run's ``tabulation``, where that has been read already."""
        group = run.group(lmg)
        table = _table_to_study(run, tabulation, group.key, geography)
        settings = run.info["parameters"]
        if run.user_model:
            region, covariates, requests = _as_rules_ask(table, Parameters.model_validate(settings))
        else:
            region, covariates, requests = _as_run_fitted(table, run)
        return cls(
            group=group,
            region=region,
            table=in_region(table, region),
            covariates=covariates,
            fallback=Fallback(**settings["fallback"]),
            seed=run.info["seed"],
            bayes=BayesRules(**settings["bayes"]),
            minsamp=settings["minsamp"],
            requests=requests,
        )

    @property
    def areas(self) -> pd.DataFrame:
        """The areas, with their sample sizes and covariates."""
        return self.table.areas

    @property
    def description(self) -> str:
        """A sentence that says who and where."""
        where = f"{len(self.areas):,} {_area_noun(self.table.geography)}"
        if len(self.areas) != 1:
            where += "s"
        if self.region:
            where += f" of the {self.region.title()}"
        respondents = self.areas["n"].sum()
        limited_english = self.areas["n_lep"].sum()
        return (
            f"The group is {self.group.name}, in {where}. Voting-age respondents number {respondents:,}, "
            f"and limited-English citizens among them {limited_english:,}."
        )

    @property
    def thinness(self) -> str:
        """Why the sample is too thin to study; empty if it is not."""
        areas_with_lep = int((self.areas["n_lep"] > 0).sum())
        return thinness(len(self.areas), areas_with_lep)

    @cached_property
    def counts(self) -> Floats:
        """The scaled counts (4, weights, areas): the weighted totals, scaled to each area's number of respondents."""
        return scale_counts(self.areas["n"].to_numpy(), self.table.totals).values

    def stage_counts(self, stage: str) -> tuple[Floats, Floats]:
        """Return a stage's scaled trials and successes in each area, under the full weight."""
        position = STAGES.index(stage)
        return self.counts[position, 0], self.counts[position + 1, 0]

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
        for name in names:
            if source(name) not in self.areas:
                raise InputError(f"These areas have no covariate '{name}'.{suggest(name, self.areas.columns)}")
        return covariate_columns(self.areas, names)

    def fit(
        self,
        model: str = DEFAULT_MODEL,
        covariates: Mapping[str, Sequence[str]] | None = None,
        *,
        replicates: bool = False,
        minsamp: int | None = None,
        sampler: Literal["importance", "nuts"] | None = None,
        prior: Literal["half-cauchy", "exponential"] | None = None,
    ) -> Outcome:
        """Fit a model class by its name, with the run's settings wherever an argument does not replace them.

        ``covariates`` gives some stages other covariates than the run's. Such a stage is fitted as a rule that listed
        just those would have it: it is not pooled, and they need not be significant. With ``replicates``, the model is
        fitted again under each replicate weight.
        """
        requests = []
        for stage in STAGES:
            runs_request = self.requests.get(stage, StageRequest())
            if covariates and stage in covariates:
                requests.append(StageRequest(covariates=self.columns(covariates[stage]), min_sd=runs_request.min_sd))
            else:
                requests.append(replace(runs_request, covariates=self.columns(self.covariates[stage])))

        sampling = {"sampler": sampler or self.bayes.sampler, "prior": prior or self.bayes.prior}
        options = Options(
            fallback=self.fallback,
            bayes=self.bayes.model_copy(update=sampling),
            seed=self._random_stream,
            minsamp=self.minsamp if minsamp is None else minsamp,
        )
        counts = self.counts if replicates else self._full_weight_counts
        return fit_model(model, counts, requests, options)

    def estimates(self, fit: ModelFit) -> pd.DataFrame:
        """Return each area's estimates. Their errors mean something only after replicates or a posterior."""
        return modelled_estimates(replicate_counts(self.table, "vot"), fit, self.table.base)

    def synthetic(self, fit: ModelFit) -> Floats:
        """Return the rates (3, areas) that a fit without replicates gives from the covariates alone."""
        no_sample = np.zeros_like(self._full_weight_counts)
        return fit.applied_to(no_sample).rates[:, 0]

    def compare(self, outcomes: Mapping[str, Outcome], count: str, classes: pd.Series | None = None) -> pd.DataFrame:
        """Return each fit's discrepancies in ``count``, within ``classes`` of area; by default, of sample size."""
        if classes is None:
            classes = self.sizes
        tables = []
        for label, outcome in outcomes.items():
            predicted = self.estimates(outcome.fit)[count]
            tables.append(discrepancies(self.table, predicted, count, classes.rename("class")).assign(fit=label))
        return pd.concat(tables, ignore_index=True)

    @property
    def _random_stream(self) -> Sequence[int]:
        """The seed that the run gave this fit. A user's table is of no known group, and is seeded as by ``vra fit``."""
        return random_stream(self.seed, self.table, self.region) if self.table.lmg else [self.seed]

    @property
    def _full_weight_counts(self) -> Floats:
        """The scaled counts (4, 1, areas) without the replicates."""
        return self.counts[:, :1]


def in_region(table: GroupTable, region: str) -> GroupTable:
    """Return the table of one region's areas. An empty ``region`` stands for all of them, as in ``models.csv``."""
    if not region:
        return table
    return table.select((table.areas["region"] == region).to_numpy())


def covariate_columns(areas: pd.DataFrame, names: Sequence[str]) -> dict[str, Floats]:
    """Return covariates by name: columns of ``areas``, or classes of sample size that are derived from them."""
    return {name: covariate_values(name, areas) for name in names}


def thinness(areas: int, with_lep: int) -> str:
    """Say why these numbers of sampled areas, and of those with an LEP respondent, are too few; empty if not."""
    if areas >= MIN_AREAS and with_lep >= MIN_LEP_AREAS:
        return ""
    return Notice(
        "too-thin-to-study",
        f"It needs {MIN_AREAS} sampled areas, {MIN_LEP_AREAS} of them with a limited-English respondent, "
        f"and this group has {areas} and {with_lep}.",
    )


def fallbacks(outcomes: Mapping[str, Outcome]) -> list[Notice]:
    """Say where any of a study's fits is not the one that its label suggests."""
    notices: list[Notice] = []
    for label, outcome in outcomes.items():
        steps_by_part = {"all stages": outcome.steps}
        for stage, rung in zip(STAGES, outcome.rungs, strict=True):
            steps_by_part[f"{stage} stage"] = rung.steps
        for part, steps in steps_by_part.items():
            if steps:
                notices.append(Step("refit-fallback", f"{label}, {part}: {'; '.join(steps)}."))
    return notices


def _table_to_study(run: Run, tabulation: Tabulation, lmg: str, geography: str) -> GroupTable:
    """Return the group's table in the geography asked for. Jurisdictions and PUMAs each stand for the other."""
    if not geography or geography in MAIN_GEOGRAPHIES:
        return main_table_in(tabulation, lmg)
    if geography not in GEOGRAPHY_LABELS:
        raise InputError(f"The geography '{geography}' is not one of {', '.join(GEOGRAPHY_LABELS)}.")
    fitted_geographies = set(run.models.loc[run.models["lmg"] == lmg, "geo_type"])
    if geography not in fitted_geographies:
        raise InputError(f"The run in {run.folder.name} has no {_area_noun(geography)} with a sample of {lmg}.")
    return tabulation.group_table(lmg, geography)


def _area_noun(geography: str) -> str:
    """Name one area of a geography within a sentence: ``jurisdiction``, ``PUMA``."""
    return GEO_LABELS.get(geography, geography)


def _as_run_fitted(table: GroupTable, run: Run) -> tuple[str, dict[str, list[str]], dict[str, StageRequest]]:
    """Return the largest region in which a run fitted a table, with each stage's covariates and request there."""
    models = run.models[(run.models["lmg"] == table.lmg) & (run.models["geo_type"] == table.geography)]
    region = models.loc[models["areas"].idxmax(), "region"]
    model_by_stage = models[models["region"] == region].set_index("stage").to_dict("index")
    rules = run.info["parameters"][rules_section(table.geography)]
    covariates = {stage: _fitted_covariates(model) for stage, model in model_by_stage.items()}
    return region, covariates, {stage: _request(stage, model, rules) for stage, model in model_by_stage.items()}


def _as_rules_ask(table: GroupTable, rules: ModelRules) -> tuple[str, dict[str, list[str]], dict[str, StageRequest]]:
    """Return the same as :func:`_as_run_fitted`, for a table that the official method has not been fitted to."""
    part, region, _ = max(split_by_region(table, rules), key=lambda split: len(split[0].areas))
    _, requests = stage_requests(part, region, rules)
    request_by_stage = dict(zip(STAGES, requests, strict=True))
    return region, {stage: list(request.covariates) for stage, request in request_by_stage.items()}, request_by_stage


def _fitted_covariates(model: Mapping[str, Any]) -> list[str]:
    """Return the covariates in a row of ``models.csv`` that a rule asked for.

    The calibrated method adds others, which the official models may not use.
    """
    requested = model["requested"].split()
    return [name for name in model["covariates"].split() if name in requested]


def _request(stage: str, model: Mapping[str, Any], rules: Mapping[str, Any]) -> StageRequest:
    """Return what a geography's stored ``rules`` asked of a row of ``models.csv``, apart from its covariates."""
    requested = model["requested"].split()
    # Two rules may share a name, so the one that applied is known by its covariates too.
    applied = [rule for rule in rules["rules"] if rule["name"] == model["rule"] and rule.get(stage) == requested]
    return StageRequest(
        pooled=model["requested"] == POOLED,
        min_sd=rules["min_sd"],
        require_significance=any(rule["require_significance"] for rule in applied),
    )
