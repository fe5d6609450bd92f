"""The Census Bureau's 2021 method, for one group: choose its models by the rules, fit them, and predict."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from vra_lib.data.geography import REGIONS
from vra_lib.data.tabulation import GroupTable, size_covariates
from vra_lib.data.tabulation.covariates import STATE_RATES
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.model_classes import Options, Outcome, fit_model
from vra_lib.estimation.quantities import direct_estimates, modelled_estimates
from vra_lib.estimation.records import Estimates, area_rows, random_stream
from vra_lib.estimation.rules import ModelRules, Rule, group_facts
from vra_lib.models.counts import ScaledCounts, scale_counts
from vra_lib.models.results import STAGES
from vra_lib.support.arrays import Floats


def estimate_group(tables: Sequence[GroupTable], rules: ModelRules, seed: int) -> Estimates:
    """Estimate a group in each of its geographies. States keep their direct estimates."""
    parts = []
    for table in tables:
        if table.geography == "state":
            rows = area_rows(table, direct_estimates(table.totals, table.base), "direct")
            parts.append(Estimates.of(rows))
        else:
            model = rules.for_geography(table.geography).model_class(group_facts(table), table.lmg)
            parts += [_estimate_part(*part, model, rules, seed) for part in split_by_region(table, rules)]
    return Estimates.join(parts)


def split_by_region(table: GroupTable, rules: ModelRules) -> Iterator[tuple[GroupTable, str, tuple[str, ...]]]:
    """Yield the parts of a table that are fitted apart, each with its region and any fallback taken."""
    if table.lmg not in rules.for_geography(table.geography).by_region:
        yield table, "", ()
        return
    sizes = table.areas["region"].value_counts()
    if len(sizes) > 1 and sizes.min() < rules.fallback.areas_per_region:
        yield table, "", (f"pooled the regions: the {sizes.idxmin()} has only {sizes.min()} area(s)",)
        return
    for region in (region for region in REGIONS if region in sizes):
        yield table.select((table.areas["region"] == region).to_numpy()), region, ()


def stage_requests(
    table: GroupTable, region: str, rules: ModelRules, method: str = "official"
) -> tuple[list[Rule], list[StageRequest]]:
    """Return the rule that each stage of a table falls under, and what it asks for that the input can give."""
    own, facts = rules.for_geography(table.geography), group_facts(table)
    chosen = [own.choose(stage, table.lmg, region, facts, method) for stage in STAGES]
    requests = []
    for stage, rule in zip(STAGES, chosen, strict=True):
        pooled = (choice := getattr(rule, stage)) == "pooled"
        covariates, steps = _available(() if pooled else choice, table.areas, rules.fallback.states_for_state_rates)
        requests.append(StageRequest(covariates, pooled, own.min_sd, rule.require_significance, steps))
    return chosen, requests


def _estimate_part(
    table: GroupTable, region: str, steps: tuple[str, ...], model: str, rules: ModelRules, seed: int
) -> Estimates:
    counts = scale_counts(table.areas["n"].to_numpy(), table.totals)
    chosen, requests = stage_requests(table, region, rules)
    stream = random_stream(seed, table, region)
    outcome = fit_model(model, counts.values, requests, Options(rules.fallback, rules.bayes, stream, rules.minsamp))
    outcome = replace(outcome, steps=steps + outcome.steps)

    keys = {"geo_type": table.geography, "lmg": table.lmg, "region": region}
    models = [keys | _model_row(outcome, index, rule, counts) for index, rule in enumerate(chosen)]
    rows = area_rows(table, modelled_estimates(table.totals[0], outcome.fit, table.base), outcome.fit.model)
    return Estimates.of(
        rows, keys, models, outcome.fit.terms, outcome.fit.posterior.draws if outcome.fit.posterior else None
    )


def _available(names: Sequence[str], areas: pd.DataFrame, min_states: int) -> tuple[dict[str, Floats], tuple[str, ...]]:
    covariates, steps = {}, []
    for name in names:
        column = size_covariates.source(name)
        if column not in areas:
            steps.append(f"dropped {name}: not available from this input")
        elif column in STATE_RATES and (states := areas["state"].nunique()) < min_states:
            steps.append(f"dropped {name}: only {states} state(s)")
        elif size_covariates.is_derived(name):
            covariates[name] = size_covariates.derived(name, areas)
        else:
            covariates[name] = areas[name].to_numpy(dtype=float)
    return covariates, tuple(steps)


def _model_row(outcome: Outcome, index: int, rule: Rule, counts: ScaledCounts) -> dict[str, object]:
    stage, rung = STAGES[index], outcome.rungs[index]
    fit = outcome.fit if outcome.is_joint else rung.fit
    return {
        "stage": stage,
        "model": fit.model,
        "covariates": " ".join(rung.covariates),
        "rule": rule.name,
        "requested": rule.asks_for(stage),
        "fallback": "; ".join(outcome.steps + rung.steps),
        "converged": int(fit.status.converged),
        "status": str(fit.status),
        "areas": int((counts.values[index, 0] > 0).sum()),
        "sd": next((term.estimate for term in outcome.fit.terms if term[:2] == (stage, "sd")), np.nan),
        "loglik": fit.loglik,
        "replicates_unsettled": fit.unsettled_refits,
        "replicate_areas_clipped": counts.clipped,
        "replicate_areas_weightless": counts.weightless,
        "sampler": outcome.fit.diagnostics.get("sampler", ""),
        **{name: outcome.fit.diagnostics.get(name, np.nan) for name in ("min_ess", "pareto_k", "r_hat")},
        "as_asked": int(outcome.stage_as_asked(index)),
    }
