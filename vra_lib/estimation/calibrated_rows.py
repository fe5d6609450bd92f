"""The calibrated method's results for one group. Draws of the true counts give its errors, intervals and chances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from vra_lib.data.geography.kinds import STATE
from vra_lib.data.tabulation import GroupTable
from vra_lib.estimation import calibrated
from vra_lib.estimation.calibrated import CALIBRATED, CalibratedFit
from vra_lib.estimation.ladder import is_as_asked
from vra_lib.estimation.quantities import QUANTITIES, direct_estimates
from vra_lib.estimation.records import LEAST_LISTED, Estimates, area_rows, random_stream
from vra_lib.estimation.rules import ModelRules
from vra_lib.estimation.surroundings import Surroundings
from vra_lib.estimation.uncertainty import Drawn, own_chances, with_uncertainty
from vra_lib.law.definition import Law
from vra_lib.models.results import STAGES, Status
from vra_lib.support.arrays import Floats, Ints
from vra_lib.variance import predictive
from vra_lib.variance.effective_size import own_trials
from vra_lib.variance.replication import ratio, standard_error

_NESTED_COUNTS = ("vot", "cit", "lep", "ill")
#: With fewer draws than this that have any LEP citizen, their illiteracy rates say too little.
_ENOUGH_DRAWS = 20


@dataclass(frozen=True)
class _Sampler:
    """Draws the true counts of a fit's areas. The ``parameters`` of each stage are drawn once, for all of them."""

    fit: CalibratedFit
    parameters: Sequence[Floats]
    draws: int
    rng: np.random.Generator

    def counts(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return the nested counts (4, rows, draws) of some of the fit's rows, and their chances of illiteracy."""
        fit, rng = self.fit, self.rng
        unsampled_adults = fit.adults.draw(fit.rows[rows], self.draws, rng)
        log_size = np.log1p(unsampled_adults + fit.known[0, rows, None])
        log_size -= log_size.mean(axis=1, keepdims=True)
        rates = []
        for stage, parameters, coupling in zip(fit.stages, self.parameters, fit.sample.coupling, strict=True):
            logits = logit(stage.draw_rates(parameters, rows, self.draws, rng))
            # A rate shares the sampling error of the number of adults, as far as it rests on the area's own sample.
            logits = predictive.coupled(logits, unsampled_adults, coupling * stage.own_share[rows] ** 0.5)
            rates.append(expit(logits + calibrated.share_slope(stage) * log_size))
        unsampled = predictive.thinned(unsampled_adults, rates, fit.sample.clustering, rng)
        return unsampled + fit.known[:, rows, None], rates[STAGES.index("ill")]


def estimate_group(
    tables: Sequence[GroupTable], surroundings: Sequence[Surroundings], rules: ModelRules, seed: int, law: Law
) -> Estimates:
    """Estimate a group in each of its geographies. States keep their direct estimates."""
    parts, draws = [], rules.calibrated.draws
    for table, around in zip(tables, surroundings, strict=True):
        if table.geography == STATE:
            parts.append(estimate_states(table, draws, np.random.default_rng(random_stream(seed, table)), law))
            continue
        for fit in calibrated.fit_areas(table, around, rules):
            rng = np.random.default_rng(random_stream(seed, table, fit.region))
            sampler = _Sampler(fit, [stage.draw_parameters(rng) for stage in fit.stages], draws, rng)
            sampled = _estimate_sampled(sampler, law)
            parts.append(replace(sampled, unsampled=_estimate_unsampled(sampler, around, law)))
    return Estimates.join(parts)


def _estimate_sampled(sampler: _Sampler, law: Law) -> Estimates:
    fit, table = sampler.fit, sampler.fit.table
    sampled = np.arange(len(table.areas))
    drawn_counts, ill_chance = sampler.counts(sampled)
    drawn_base = predictive.draw_base(table.totals, table.base, drawn_counts, sampler.rng, fit.sizes.at(sampled))
    distribution = distribution_of(drawn_counts, drawn_base, ill_chance)
    rows = sampled_rows(table, fit.counts[:, sampled], distribution, CALIBRATED, law)

    keys = {"geo_type": table.geography, "lmg": table.lmg, "region": fit.region}
    terms = [(name, *term) for name, stage in zip(STAGES, fit.stages, strict=True) for term in stage.terms]
    return Estimates.of(rows, keys, [keys | _model_row(fit, index) for index in range(len(STAGES))], terms)


def sampled_rows(table: GroupTable, counts: Floats, distribution: Drawn, model: str, law: Law) -> pd.DataFrame:
    """Return rows of ``estimates.csv``, from the expected nested ``counts`` (4, areas) and their distribution."""
    estimates = dict(zip(_NESTED_COUNTS, counts, strict=True))
    estimates["lep_prop"] = ratio(estimates["lep"], table.base[0]).clip(max=1)
    estimates["ill_rate"] = ratio(estimates["ill"], estimates["lep"])
    return with_uncertainty(area_rows(table, _with_errors(estimates, distribution), model), distribution, law)


def _estimate_unsampled(sampler: _Sampler, around: Surroundings, law: Law) -> pd.DataFrame:
    """Return the estimates and chances of the areas that have no respondent in the group, but might be covered."""
    fit = sampler.fit
    # The index is into the fit's rows, where these areas follow the sampled ones.
    areas = around.areas.iloc[fit.rows].reset_index(drop=True).iloc[len(fit.table.areas) :]
    estimates = dict(zip(_NESTED_COUNTS, fit.counts[:, areas.index], strict=True))
    rows = areas[["geo_type", "geo_id", "geo_name"]].assign(lmg=fit.table.lmg, **estimates, base=areas["base"])

    # By Markov's inequality the others have too small a chance to be listed, so they need no draws.
    possible = areas[rows["lep"] > LEAST_LISTED * law.fewest(rows["base"].to_numpy())]
    possible_rows = possible.index.to_numpy()
    (_, cit, lep, ill), _ = sampler.counts(possible_rows)
    base, base_se = possible["base"].to_numpy(), possible["base_se"].to_numpy()
    other_citizens = predictive.draw_others(base, base_se**2, cit, fit.sizes.at(possible_rows), sampler.rng)
    chances = own_chances(law, possible, Drawn({"lep": lep, "ill": ill, "base": cit + other_citizens}))
    chances = chances.reindex(rows.index, fill_value=0.0)
    return rows.join(chances)[chances.any(axis=1) | areas["in_reach"]].reset_index(drop=True)


def estimate_states(table: GroupTable, draws: int, rng: np.random.Generator, law: Law) -> Estimates:
    """Give direct estimates their intervals. Each rate is drawn under Jeffreys's prior, so none is certainly 0."""
    sample, known = calibrated.sample_of(table), calibrated.known_counts(table)
    trials = own_trials(sample)[:, :, None]
    direct_rates = calibrated.unsampled_rates(sample, known)[:, :, None]
    rates = rng.beta(trials * direct_rates + 0.5, trials * (1 - direct_rates) + 0.5, (*trials.shape[:2], draws))

    adults = table.totals[0, 0]
    # The respondents are known for certain: this is the finite population correction.
    variance = standard_error(table.totals[0]) ** 2 * (1 - ratio(known[0], adults))
    counts = predictive.draw_counts(adults, variance, known, list(rates), sample.clustering, rng, sample.coupling)
    base = predictive.draw_base(table.totals, table.base, counts, rng, predictive.Sizes.flat(len(adults)))
    rows = area_rows(table, direct_estimates(table.totals, table.base), "direct")
    return Estimates.of(with_uncertainty(rows, distribution_of(counts, base, rates[STAGES.index("ill")]), law))


def distribution_of(counts: Floats, base: Floats, ill_chance: Floats) -> Drawn:
    """Gather the drawn nested ``counts`` (4, areas, draws) and the ``base``, with the two ratios that they give."""
    draws = dict(zip(_NESTED_COUNTS, counts, strict=True))
    ill_rate = draws["ill"] / np.where(draws["lep"] > 0, draws["lep"], np.nan)
    # Where hardly any draw has an LEP citizen, the rate is that which such a citizen would have.
    too_few = np.isfinite(ill_rate).sum(axis=1, keepdims=True) < _ENOUGH_DRAWS
    ratios = {"lep_prop": ratio(draws["lep"], base), "ill_rate": np.where(too_few, ill_chance, ill_rate)}
    return Drawn({**draws, **ratios, "base": base})


def _with_errors(estimates: Mapping[str, Floats], distribution: Drawn) -> pd.DataFrame:
    """Put each estimate beside its root mean squared error over the draws."""
    columns = {}
    for name in QUANTITIES:
        errors = distribution.draws[name] - estimates[name][:, None]
        columns[name], columns[f"{name}_se"] = estimates[name], np.sqrt(np.nanmean(errors**2, axis=1))
    return pd.DataFrame(columns)


def _model_row(fit: CalibratedFit, index: int) -> dict[str, object]:
    """Return the row of ``models.csv`` for stage 0, 1 or 2."""
    stage, rule, steps = fit.stages[index], fit.rules[index], fit.steps[index]
    return {
        "stage": STAGES[index],
        "model": CALIBRATED,
        "covariates": " ".join(stage.design.names[1:]),
        "rule": rule.name,
        "requested": rule.asks_for(STAGES[index]),
        "fallback": "; ".join(steps),
        "converged": int(stage.converged),
        "status": str(Status.CONVERGED if stage.converged else Status.NOT_CONVERGED),
        "areas": int((stage.trials > 0).sum()),
        "sd": np.exp(stage.mode[-1]),
        "loglik": stage.loglik,
        "effective_trials": stage.trials.sum(),
        "clustering": fit.sample.clustering[index],
        "as_asked": int(is_as_asked(stage.converged, steps)),
    }
