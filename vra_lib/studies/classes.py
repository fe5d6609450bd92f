"""What the notebook on model classes computes (Slud et al., 3.1 to 3.5 and E.3)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from vra_lib.estimation.model_classes import Outcome
from vra_lib.models import area_likelihood, jeffreys
from vra_lib.models.area_likelihood import Key, linear_predictor
from vra_lib.models.quadrature import hermite_rule, nodes_needed, stage_likelihood
from vra_lib.models.results import STAGES, ModelFit, StageFit, Term
from vra_lib.studies.subject import Subject
from vra_lib.support.arrays import Floats

#: Tables 22 and 23 compare counts up to this in people, and larger ones in logarithms.
_SMALL_COUNT = 30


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
    """Work the limited-English stage of one area, under that stage's MLN-D ``fit`` (eq. 21).

    The integrand is p**y (1 - p)**(m - y) phi(z), for y successes in m trials at the rate p = logistic(x'beta + sd z).
    """
    all_trials, all_successes = subject.stage_counts("lep")
    trials, successes = all_trials[area], all_successes[area]
    covariates = subject.columns([term for term in fit.estimates if term not in ("intercept", "sd")])
    linear = linear_predictor("lep", covariates, _by_key(fit.terms("lep")), len(subject.areas))[area]
    sd = fit.estimates["sd"]

    def log_integrand(z: Floats) -> Floats:
        """Leave out phi's constant, 1 / sqrt(2 pi)."""
        return successes * (linear + sd * z) - trials * np.logaddexp(0, linear + sd * z) - z**2 / 2

    # The first route: a fine grid. Each point's mass is taken relative to the peak, so that none underflows.
    z = np.linspace(-12, 12, 48_001)
    spacing = z[1] - z[0]
    mode = z[log_integrand(z).argmax()]
    peak = log_integrand(mode)
    grid_mass = np.exp(log_integrand(z) - peak) * spacing / np.sqrt(2 * np.pi)

    # The second: a few nodes about the mode, spread by one over the root of the curvature there.
    rate_at_mode = expit(linear + sd * mode)
    width = (1 + sd**2 * trials * rate_at_mode * (1 - rate_at_mode)) ** -0.5
    offsets, log_weights = hermite_rule(int(nodes_needed(np.array(sd))))
    nodes = mode + width * offsets
    node_mass = np.exp(log_integrand(nodes) - peak + log_weights) * width

    routes = []
    for name, points, mass in (("evenly spaced points", z, grid_mass), ("adaptive nodes", nodes, node_mass)):
        mean_rate = np.average(expit(linear + sd * points), weights=mass)
        routes.append((f"{len(points):,} {name}", peak + np.log(mass.sum()), mean_rate))

    # The third: what a fit uses, given this one area with its linear predictor as the intercept.
    compiled = stage_likelihood(
        np.ones((1, 1)), np.array([[trials]]), np.array([[successes]]), np.array([[linear, sd]])
    )
    routes.append(("The compiled kernel", compiled.loglik[0], compiled.rates[0, 0]))

    posterior = grid_mass / grid_mass.sum() / spacing
    return OneIntegral(
        z=z,
        prior=np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi),
        posterior=posterior,
        nodes=nodes,
        heights=np.interp(nodes, z, posterior),
        routes=pd.DataFrame(routes, columns=["route", "loglik", "rate"]),
    )


def area_logliks(subject: Subject, outcome: Outcome) -> Floats:
    """Return each area's log-likelihood at a fit's parameters. The fit need not have seen the area."""
    counts = subject.counts[:, 0]
    rungs = dict(zip(STAGES, outcome.rungs, strict=True))
    covariates = {stage: subject.columns(list(rung.covariates)) for stage, rung in rungs.items()}
    if outcome.is_joint:
        return area_likelihood.area_logliks(outcome.fit.model, counts, covariates, _by_key(outcome.fit.terms))

    # Stages that were fitted apart may have ended at different models, so each is scored under its own.
    total = np.zeros(len(subject.areas))
    for index, (stage, rung) in enumerate(rungs.items()):
        if rung.is_jeffreys:
            model, parameters = "dm", _jeffreys_as_dm(stage, rung.fit)
        else:
            model, parameters = rung.fit.model, _by_key(rung.fit.terms(stage))
        total += area_likelihood.area_logliks(model, counts[index : index + 2], {stage: covariates[stage]}, parameters)
    return total


def _by_key(terms: Iterable[Term]) -> dict[Key, float]:
    """Return estimates by their stage and term."""
    return {(term.stage, term.term): term.estimate for term in terms}


def _jeffreys_as_dm(stage: str, fit: StageFit) -> dict[Key, float]:
    """Return the parameters at which the beta-binomial model is this Jeffreys ``fit``.

    A pooled rate is a beta distribution with no spread. A fit for each area estimates nothing, and leaves the Jeffreys
    prior: a beta distribution with a mean of 1/2 and a precision of 1.
    """
    if "rate" in fit.estimates:
        mean, precision = fit.estimates["rate"], np.inf
    else:
        mean, precision = 0.5, 1.0
    return {(stage, "intercept"): logit(mean), (stage, "tau"): precision}


def held_out(subject: Subject, model: str, folds: np.ndarray) -> tuple[Floats, dict[int, Outcome]]:
    """Return each area's log-likelihood under a fit to the other ``folds``, with the fit that left out each fold."""
    scores = np.empty(len(folds))
    outcomes = {}
    for fold in np.unique(folds).tolist():
        left_out = folds == fold
        training = replace(subject, table=subject.table.select(~left_out))
        outcomes[fold] = training.fit(model)
        scores[left_out] = area_logliks(subject, outcomes[fold])[left_out]
    return scores, outcomes


def prediction_gaps(first: pd.DataFrame, second: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
    """Return the mean absolute gaps between two sets of predicted counts (Tables 22 and 23).

    Where the ``reference`` count is at most 30 the gap is in people; where it is more, in logarithms.
    """
    counts = list(STAGES)
    first, second = first[counts], second[counts]
    is_small = reference[counts] <= _SMALL_COUNT
    in_people = (first - second).abs()
    in_logs = np.log(first / second.where(second > 0)).abs()
    gaps = pd.DataFrame({"small": in_people[is_small].mean(), "large": in_logs[~is_small].mean()})
    return gaps.rename_axis("stage").reset_index()


def side_by_side(fits: dict[str, ModelFit]) -> pd.DataFrame:
    """Return several fits' parameters, with a column of estimates and one of errors for each label."""
    tables = []
    for label, fit in fits.items():
        terms = pd.DataFrame(fit.terms).set_index(["stage", "term"])
        tables.append(terms.rename(columns={"estimate": label, "se": f"{label}_se"}))
    return pd.concat(tables, axis=1).reset_index()


def jeffreys_forms(subject: Subject, national_illiteracy: float) -> pd.DataFrame:
    """Compare the two readings of eq. 28 on the illiteracy rate of areas with no illiterate respondent.

    ``passing`` counts those whose rate would be above ``national_illiteracy``, which is a percentage.
    """
    trials, successes = subject.stage_counts("ill")
    none_illiterate = successes == 0
    rows = []
    for form, fitter in jeffreys.FITTERS.items():
        fit = fitter(trials[None], successes[None], {})  # a fitter takes a row for each weight
        rates = pd.Series(fit.rates[0, none_illiterate])
        passing = (100 * rates > national_illiteracy).sum()
        rows.append((form, len(rates), rates.median(), rates.max(), passing))
    return pd.DataFrame(rows, columns=["form", "areas", "median", "highest", "passing"])
