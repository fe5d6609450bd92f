"""What the notebook on model classes computes (Slud et al., 3.1 to 3.5 and E.3)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, logit

from vra_lib.estimation.model_classes import Outcome
from vra_lib.models.beta_binomial import beta_binomial
from vra_lib.models.dm import VARIANTS, Variant
from vra_lib.models.jeffreys import FITTERS
from vra_lib.models.joint_likelihood import LOWER, JointLikelihood
from vra_lib.models.quadrature import hermite_rule, nodes_needed, stage_likelihood
from vra_lib.models.results import PAIRS, STAGES, ModelFit, StageFit
from vra_lib.studies.subject import Subject
from vra_lib.support.arrays import Floats


@dataclass(frozen=True)
class OneIntegral:
    """One area's integral over its effect z, worked in the open.

    Attributes
    ----------
    z, prior, posterior
        A fine grid, with the effect's density on it before and after seeing the area's sample.
    nodes, heights
        Where adaptive quadrature looks, and the posterior density there.
    routes
        The log-likelihood and the predicted rate by the grid, by these nodes, and by the compiled kernel.
    """

    z: Floats
    prior: Floats
    posterior: Floats
    nodes: Floats
    heights: Floats
    routes: pd.DataFrame


def one_integral(subject: Subject, fit: StageFit, area: int) -> OneIntegral:
    """Work the limited-English stage of one area, under that stage's MLN-D ``fit``."""
    trials, successes = subject.counts[1:3, 0, area]
    *terms, sd = fit.estimates.values()
    linear = np.dot(terms, [1, *subject.areas.loc[area, list(fit.estimates)[1:-1]]])

    def log_integrand(z: Floats) -> Floats:
        return successes * (linear + sd * z) - trials * np.logaddexp(0, linear + sd * z) - z**2 / 2

    z = np.linspace(-12, 12, 48_001)
    mode = z[log_integrand(z).argmax()]
    peak, rate = log_integrand(mode), expit(linear + sd * mode)
    width = (1 + sd**2 * trials * rate * (1 - rate)) ** -0.5
    offsets, log_weights = hermite_rule(int(nodes_needed(np.array(sd))))
    nodes = mode + width * offsets
    on_grid = np.exp(log_integrand(z) - peak) * (z[1] - z[0]) / np.sqrt(2 * np.pi)
    on_nodes = np.exp(log_integrand(nodes) - peak + log_weights) * width
    routes = [
        (f"{len(points):,} {name}", peak + np.log(mass.sum()), np.average(expit(linear + sd * points), weights=mass))
        for name, points, mass in (("evenly spaced points", z, on_grid), ("adaptive nodes", nodes, on_nodes))
    ]
    compiled = stage_likelihood(
        np.ones((1, 1)), np.array([[trials]]), np.array([[successes]]), np.array([[linear, sd]])
    )
    routes.append(("The compiled kernel", compiled.loglik[0], compiled.rates[0, 0]))
    posterior = on_grid / on_grid.sum() / (z[1] - z[0])
    prior = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    table = pd.DataFrame(routes, columns=["route", "loglik", "rate"])
    return OneIntegral(z, prior, posterior, nodes, np.interp(nodes, z, posterior), table)


def area_logliks(subject: Subject, outcome: Outcome) -> Floats:
    """Return each area's log-likelihood at a maximum-likelihood fit's parameters. The fit need not have seen it."""
    value = {(term.stage, term.term): term.estimate for term in outcome.fit.terms}
    counts, linear = subject.counts[:, 0], []
    for stage, rung in zip(STAGES, outcome.rungs, strict=True):
        level = logit(value.get((stage, "rate"), 0.5)) if rung.is_jeffreys else value[stage, "intercept"]
        slopes = [value[stage, name] * column for name, column in subject.columns(list(rung.covariates)).items()]
        linear.append(sum(slopes, np.full(counts.shape[1], level)))
    if outcome.fit.model == "mln-f":
        sd, correlation = np.array([value[stage, "sd"] for stage in STAGES]), np.eye(3)
        correlation[np.tril_indices(3, -1)] = np.nan_to_num([value[pair, "corr"] for pair in PAIRS])
        # Only the lower triangle is read. The small diagonal lets perfectly correlated effects have a factor.
        factor = np.linalg.cholesky(correlation * np.outer(sd, sd) + 1e-10 * np.eye(3))
        joint = JointLikelihood([column[:, None] for column in linear], counts[:, None])
        return joint.area_logliks(np.append(np.ones(3), factor[LOWER]))
    variant, total = VARIANTS.get(outcome.fit.model, Variant()), np.zeros(counts.shape[1])
    for index, (stage, rung) in enumerate(zip(STAGES, outcome.rungs, strict=True)):
        trials, successes = counts[index].copy(), counts[index + 1].copy()
        if rung.fit.model == "mln-d":  # each area goes in as a data set of its own
            parameters = np.column_stack([linear[index], np.full(len(total), value[stage, "sd"])])
            total += stage_likelihood(np.ones((1, 1)), trials[:, None], successes[:, None], parameters).loglik
            continue
        # A pooled rate is a beta distribution with no spread, and the Jeffreys prior is one with a precision of 1.
        tau = {"pooled": np.inf, "per-area": 1.0}.get(rung.fit.model) or value[
            "all" if variant.one_tau else stage, "tau"
        ]
        log_precision = np.log(tau) + variant.times_root_n * np.log(np.maximum(counts[0], 1)) / 2
        log_precision += variant.times_earlier_means * sum(map(log_expit, linear[:index]))
        total += beta_binomial(trials, successes, linear[index], log_precision)[0]
    return total


def held_out(subject: Subject, model: str, folds: np.ndarray) -> tuple[Floats, dict[int, Outcome]]:
    """Return each area's log-likelihood under a fit to the other ``folds``, with the fit that left out each fold."""
    scores, outcomes = np.empty(len(folds)), {}
    for fold in np.unique(folds).tolist():
        outcomes[fold] = replace(subject, table=subject.table.select(folds != fold)).fit(model)
        scores[folds == fold] = area_logliks(subject, outcomes[fold])[folds == fold]
    return scores, outcomes


def prediction_gaps(first: pd.DataFrame, second: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
    """Return the mean absolute gaps between two sets of predicted counts (Tables 22 and 23).

    Where the ``reference`` count is at most 30 the gap is in people; where it is more, in logarithms.
    """
    first, second, small = first[list(STAGES)], second[list(STAGES)], reference[list(STAGES)] <= 30
    logs = np.log(first / second.where(second > 0))
    gaps = {"small": (first - second).abs()[small].mean(), "large": logs.abs()[~small].mean()}
    return pd.DataFrame(gaps).rename_axis("stage").reset_index()


def side_by_side(fits: dict[str, ModelFit]) -> pd.DataFrame:
    """Return several fits' parameters, with a column of estimates and one of errors for each label."""
    tables = [
        pd.DataFrame(fit.terms).set_index(["stage", "term"]).set_axis([label, f"{label}_se"], axis=1)
        for label, fit in fits.items()
    ]
    return pd.concat(tables, axis=1).reset_index()


def jeffreys_forms(subject: Subject, national_illiteracy: float) -> pd.DataFrame:
    """Compare the two readings of eq. 28 on the illiteracy rate of areas with no illiterate respondent."""
    trials, successes = subject.counts[2:, :1]
    rows = []
    for form, fitter in FITTERS.items():
        rates = pd.Series(fitter(trials, successes, {}).rates[0][successes[0] == 0])
        rows.append((form, len(rates), rates.median(), rates.max(), (100 * rates > national_illiteracy).sum()))
    return pd.DataFrame(rows, columns=["form", "areas", "median", "highest", "passing"])
