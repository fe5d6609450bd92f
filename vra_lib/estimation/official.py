"""The Census Bureau's 2021 method, for one group: choose its models by the rules, fit them, and predict."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from vra_lib.data.geography import REGIONS
from vra_lib.data.geography.kinds import Role, kind_of_geography
from vra_lib.data.tabulation import GroupTable, size_covariates
from vra_lib.data.tabulation.covariates import STATE_RATES
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.model_classes import Options, Outcome, fit_model
from vra_lib.estimation.quantities import direct_estimates, modelled_estimates
from vra_lib.estimation.records import DIRECT, Estimates, area_rows, random_stream
from vra_lib.estimation.rules import POOLED, ModelRules, Rule, group_facts
from vra_lib.models.counts import ScaledCounts, scale_counts
from vra_lib.models.results import STAGES
from vra_lib.support.arrays import Floats
from vra_lib.support.notices import Step


def estimate_group(tables: Sequence[GroupTable], rules: ModelRules, seed: int) -> Estimates:
    """Estimate a group in each of its geographies. States keep their direct estimates."""
    parts = []
    for table in tables:
        if kind_of_geography(table.geography).role is Role.STATE:
            parts.append(estimate_directly(table))
            continue
        # The class is chosen from the whole table, so that all of a group's regions get the same one.
        model = rules.for_geography(table.geography).model_class(group_facts(table), table.lmg)
        for part, region, steps in split_by_region(table, rules):
            parts.append(_estimate_part(part, region, steps, model, rules, seed))
    return Estimates.join(parts)


def estimate_directly(table: GroupTable) -> Estimates:
    """Return a table's direct estimates. States keep these under every model."""
    return Estimates.of(area_rows(table, direct_estimates(table.totals, table.base), DIRECT))


def split_by_region(table: GroupTable, rules: ModelRules) -> Iterator[tuple[GroupTable, str, tuple[Step, ...]]]:
    """Yield the parts of a table that are fitted apart, each with its region and any fallback taken.

    A table that is fitted whole has an empty region.
    """
    if table.lmg not in rules.for_geography(table.geography).by_region:
        yield table, "", ()
        return
    areas_in = table.areas["region"].value_counts()
    if len(areas_in) > 1 and areas_in.min() < rules.fallback.areas_per_region:
        sentence = f"pooled the regions: the {areas_in.idxmin()} has only {areas_in.min()} area(s)"
        yield table, "", (Step("regions-pooled", sentence),)
        return
    for region in REGIONS:
        if region in areas_in:
            yield table.select((table.areas["region"] == region).to_numpy()), region, ()


def stage_requests(
    table: GroupTable, region: str, rules: ModelRules, method: str = "official"
) -> tuple[list[Rule], list[StageRequest]]:
    """Return the rule that each stage of a table falls under, and what it asks for that the input can give."""
    geography_rules = rules.for_geography(table.geography)
    facts = group_facts(table)
    chosen, requests = [], []
    for stage in STAGES:
        rule = geography_rules.choose(stage, table.lmg, region, facts, method)
        covariates, steps = _available(rule.covariates_of(stage), table.areas, rules.fallback.states_for_state_rates)
        chosen.append(rule)
        requests.append(
            StageRequest(
                covariates,
                pooled=rule.choice(stage) == POOLED,
                min_sd=geography_rules.min_sd,
                require_significance=rule.require_significance,
                steps=steps,
            )
        )
    return chosen, requests


def _estimate_part(
    table: GroupTable, region: str, steps: tuple[Step, ...], model: str, rules: ModelRules, seed: int
) -> Estimates:
    """Fit the class ``model`` to one region or a whole table. ``steps`` are the fallbacks that were taken already."""
    counts = scale_counts(table.areas["n"].to_numpy(), table.totals)
    chosen, requests = stage_requests(table, region, rules)
    options = Options(rules.fallback, rules.bayes, random_stream(seed, table, region), rules.minsamp)
    outcome = fit_model(model, counts.values, requests, options)
    outcome = replace(outcome, steps=steps + outcome.steps)

    fit = outcome.fit
    vot = table.totals[0]
    rows = area_rows(table, modelled_estimates(vot, fit, table.base), fit.model)
    keys = {"geo_type": table.geography, "lmg": table.lmg, "region": region}
    models = [keys | _model_row(outcome, index, rule, counts) for index, rule in enumerate(chosen)]
    draws = fit.posterior.draws if fit.posterior else None
    return Estimates.of(rows, keys, models, fit.terms, draws)


def _available(
    names: Sequence[str], areas: pd.DataFrame, min_states: int
) -> tuple[dict[str, Floats], tuple[Step, ...]]:
    """Return the values of those covariates that the input can give, and a step for each of the others.

    A rate in the rest of the state needs ``min_states``. With fewer, it mostly mirrors the area's own outcome.
    """
    covariates, steps = {}, []
    for name in names:
        column = size_covariates.source(name)
        if column not in areas:
            steps.append(Step("covariate-unavailable", f"dropped {name}: not available from this input"))
        elif column in STATE_RATES and areas["state"].nunique() < min_states:
            steps.append(Step("covariate-too-few-states", f"dropped {name}: only {areas['state'].nunique()} state(s)"))
        else:
            covariates[name] = size_covariates.covariate_values(name, areas)
    return covariates, tuple(steps)


def _model_row(outcome: Outcome, index: int, rule: Rule, counts: ScaledCounts) -> dict[str, object]:
    """Return the row of ``models.csv`` for stage 0, 1 or 2. A joint fit gives all three its status and likelihood."""
    stage, rung = STAGES[index], outcome.rungs[index]
    fit = outcome.fit if outcome.is_joint else rung.fit
    trials, _successes = counts.stage(index)
    estimates = {term.term: term.estimate for term in outcome.fit.terms if term.stage == stage}
    diagnostics = outcome.fit.diagnostics
    return {
        "stage": stage,
        "model": fit.model,
        "covariates": " ".join(rung.covariates),
        "rule": rule.name,
        "requested": rule.asks_for(stage),
        "fallback": "; ".join(outcome.steps + rung.steps),
        "converged": int(fit.status.converged),
        "status": str(fit.status),
        "areas": int((trials[0] > 0).sum()),
        "sd": estimates.get("sd", np.nan),
        "loglik": fit.loglik,
        "replicates_unsettled": fit.unsettled_refits,
        "replicate_areas_clipped": counts.clipped,
        "replicate_areas_weightless": counts.weightless,
        "sampler": diagnostics.get("sampler", ""),
        "min_ess": diagnostics.get("min_ess", np.nan),
        "pareto_k": diagnostics.get("pareto_k", np.nan),
        "r_hat": diagnostics.get("r_hat", np.nan),
        "as_asked": int(outcome.stage_as_asked(index)),
    }
