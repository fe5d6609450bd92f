"""The calibrated method's results for one group. Draws of the true counts give its errors, intervals and chances."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from vra_lib.data.tabulation import GroupTable
from vra_lib.estimation import calibrated
from vra_lib.estimation.calibrated import CalibratedFit
from vra_lib.estimation.ladder import is_as_asked
from vra_lib.estimation.quantities import QUANTITIES, direct_estimates
from vra_lib.estimation.records import LEAST_LISTED, Estimates, area_rows, random_stream
from vra_lib.estimation.rules import ModelRules
from vra_lib.estimation.surroundings import Surroundings
from vra_lib.models.results import STAGES, Status
from vra_lib.support.arrays import Floats, Ints
from vra_lib.variance import predictive
from vra_lib.variance.effective_size import own_trials
from vra_lib.variance.replication import ratio, standard_error


class Statute(Protocol):
    """What the draws are tested against."""

    def chances(self, geo_type: pd.Series, lep: Floats, ill: Floats, base: Floats) -> pd.DataFrame:
        """Take areas' kinds and draws (areas, draws), and return columns of their chances."""

    def fewest(self, base: Floats) -> Floats:
        """Return the fewest LEP citizens that could cover areas with this base."""


def estimate_group(
    tables: Sequence[GroupTable], surroundings: Sequence[Surroundings], rules: ModelRules, seed: int, statute: Statute
) -> Estimates:
    """Estimate a group in each of its geographies. States keep their direct estimates."""
    parts, draws = [], rules.calibrated.draws
    for table, around in zip(tables, surroundings, strict=True):
        if table.geography == "state":
            parts.append(_estimate_states(table, draws, np.random.default_rng(random_stream(seed, table)), statute))
            continue
        for fit in calibrated.fit_areas(table, around, rules):
            rng = np.random.default_rng(random_stream(seed, table, fit.region))
            unsampled = around.areas.iloc[fit.rows].reset_index(drop=True).iloc[len(fit.table.areas) :]
            parameters = [stage.draw_parameters(rng) for stage in fit.stages]
            sampled = _estimate_sampled(fit, parameters, draws, rng, statute)
            parts.append(
                replace(sampled, unsampled=_estimate_unsampled(fit, unsampled, parameters, draws, rng, statute))
            )
    return Estimates.join(parts)


def _draw(
    fit: CalibratedFit, parameters: Sequence[Floats], rows: Ints, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the true counts (4, rows, draws) of some of a fit's areas, and their chances of illiteracy."""
    adults = fit.adults.draw(fit.rows[rows], draws, rng)
    share = np.log1p(adults + fit.known[0, rows, None])
    share -= share.mean(axis=1, keepdims=True)
    rates = []
    for stage, own, coupling in zip(fit.stages, parameters, fit.sample.coupling, strict=True):
        logits = logit(stage.draw_rates(own, rows, draws, rng))
        logits = predictive.coupled(logits, adults, coupling * stage.own_share[rows] ** 0.5)
        rates.append(expit(logits + calibrated.share_slope(stage) * share))
    return predictive.thinned(adults, rates, fit.sample.clustering, rng) + fit.known[:, rows, None], rates[2]


def _estimate_sampled(
    fit: CalibratedFit, parameters: Sequence[Floats], draws: int, rng: np.random.Generator, statute: Statute
) -> Estimates:
    table, sampled = fit.table, np.arange(len(fit.table.areas))
    drawn, ill_chance = _draw(fit, parameters, sampled, draws, rng)
    base, counts = predictive.draw_base(table.totals, table.base, drawn, rng, fit.sizes), fit.counts[:, sampled]
    values = [*counts, ratio(counts[2], table.base[0]).clip(max=1), ratio(counts[3], counts[2])]
    rows = area_rows(table, _summarize(values, drawn, base, ill_chance), "calibrated")
    rows = rows.join(statute.chances(table.areas["geo_type"], drawn[2], drawn[3], base))

    keys = {"geo_type": table.geography, "lmg": table.lmg, "region": fit.region}
    terms = [(name, *term) for name, stage in zip(STAGES, fit.stages, strict=True) for term in stage.terms]
    return Estimates.of(rows, keys, [keys | _model_row(fit, k) for k in range(3)], terms)


def _estimate_unsampled(
    fit: CalibratedFit,
    areas: pd.DataFrame,
    parameters: Sequence[Floats],
    draws: int,
    rng: np.random.Generator,
    statute: Statute,
) -> pd.DataFrame:
    """Return the estimates and chances of those ``areas`` that might be covered. Their index is into the fit's rows."""
    counts = dict(zip(QUANTITIES, fit.counts[:, areas.index], strict=False))
    rows = areas[["geo_type", "geo_id", "geo_name"]].assign(lmg=fit.table.lmg, **counts, base=areas["base"])
    # By Markov's inequality the others have too small a chance to be listed, so they need no draws.
    possible = rows["lep"] > LEAST_LISTED * statute.fewest(rows["base"].to_numpy())
    drawn, _ = _draw(fit, parameters, rows.index[possible].to_numpy(), draws, rng)
    base, base_se = areas.loc[possible, ["base", "base_se"]].to_numpy().T
    others = predictive.draw_others(base, base_se**2, drawn[1], fit.sizes, rng)
    chances = statute.chances(rows.loc[possible, "geo_type"], drawn[2], drawn[3], drawn[1] + others)
    chances = chances.set_axis(rows.index[possible]).reindex(rows.index, fill_value=0.0)
    return rows.join(chances)[chances.any(axis=1) | areas["in_reach"]].reset_index(drop=True)


def _model_row(fit: CalibratedFit, index: int) -> dict[str, object]:
    stage, rule, steps = fit.stages[index], fit.rules[index], fit.steps[index]
    return {
        "stage": STAGES[index],
        "model": "calibrated",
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


def _summarize(estimates: Sequence[Floats], counts: Floats, base: Floats, ill_chance: Floats) -> pd.DataFrame:
    """Return each quantity's estimate, with its root mean squared error and interval from the drawn ``counts``."""
    ill_rate = counts[3] / np.where(counts[2] > 0, counts[2], np.nan)
    # Where hardly any draw has an LEP citizen, the rate is that which such a citizen would have.
    ill_rate = np.where(np.isfinite(ill_rate).sum(axis=1, keepdims=True) < 20, ill_chance, ill_rate)
    columns: dict[str, Floats] = {}
    for name, estimate, draws in zip(QUANTITIES, estimates, [*counts, ratio(counts[2], base), ill_rate], strict=True):
        columns |= {name: estimate, f"{name}_se": np.sqrt(np.nanmean((draws - estimate[:, None]) ** 2, axis=1))}
        low, high = predictive.equal_tails(draws)
        columns[f"{name}_low"], columns[f"{name}_high"] = np.minimum(low, estimate), np.maximum(high, estimate)
    return pd.DataFrame(columns)


def _estimate_states(table: GroupTable, draws: int, rng: np.random.Generator, statute: Statute) -> Estimates:
    """Give direct estimates their intervals. Each rate is drawn under Jeffreys's prior, so none is certainly 0."""
    sample, known = calibrated.sample_of(table), calibrated.known_counts(table)
    trials, direct_rates = own_trials(sample)[:, :, None], calibrated.unsampled_rates(sample, known)[:, :, None]
    rates = rng.beta(trials * direct_rates + 0.5, trials * (1 - direct_rates) + 0.5, (*trials.shape[:2], draws))
    vot, variance = table.totals[0, 0], standard_error(table.totals[0]) ** 2
    counts = predictive.draw_counts(
        vot, variance * (1 - ratio(known[0], vot)), known, list(rates), sample.clustering, rng, sample.coupling
    )
    base = predictive.draw_base(table.totals, table.base, counts, rng, predictive.Sizes())
    direct = direct_estimates(table.totals, table.base)
    estimates = _summarize([direct[name].to_numpy() for name in QUANTITIES], counts, base, rates[2]).assign(**direct)
    # A handful of unsampled people may have no LEP citizen in 95% of draws. That does not rule one out.
    for name, drawn in (("lep", counts[2]), ("ill", counts[3]), ("lep_prop", ratio(counts[2], base))):
        estimates[f"{name}_high"] = np.maximum(estimates[f"{name}_high"], drawn.mean(axis=1))
    rows = area_rows(table, estimates, "direct")
    return Estimates.of(rows.join(statute.chances(table.areas["geo_type"], counts[2], counts[3], base)))
