"""Likelihoods with two maxima: every fit, and every refit, must reach the higher."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import betaln, expit, logsumexp

import vra_lib
from tests.helpers import REFERENCE, draw_stage
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.model_classes import Options, fit_model
from vra_lib.models import dm, mln_d, mln_f, regularized
from vra_lib.models.quadrature import stage_likelihood
from vra_lib.models.results import StageFit

Z = np.linspace(-8, 8, 1601)


def contested(rng, weights):
    """Return trials and successes (weights, areas): large areas that agree, and small ones that scatter."""
    small, large = rng.integers(8, 25), rng.integers(1, 4)
    trials = np.append(rng.integers(2, 7, small), np.full(large, rng.integers(100, 900)))
    effects = np.append(rng.normal(0, rng.uniform(1, 2), small), np.zeros(large))
    successes = rng.binomial(trials, expit(effects - 1), (weights, len(trials)))
    return np.tile(trials, (weights, 1)).astype(float), successes.astype(float)


def normal_loglik(trials, successes, intercept, sd):
    logits = intercept + sd * Z[:, None]
    heights = successes * logits - trials * np.logaddexp(0, logits) - Z[:, None] ** 2 / 2
    return (logsumexp(heights, axis=0) - logsumexp(-(Z**2) / 2)).sum()


def beta_loglik(trials, successes, intercept, log_tau):
    yes, no = np.exp(log_tau) * expit([intercept, -intercept])
    return (betaln(yes + successes, no + trials - successes) - betaln(yes, no)).sum()


def highest_on_a_grid(loglik, spreads):
    """Return the best of a profile over the spread, which no second maximum can mislead."""
    options = {"bounds": (-5, 5), "options": {"xatol": 1e-3}}
    return max(-minimize_scalar(lambda at, s=spread: -loglik(at, s), **options).fun for spread in spreads)


def test_standard_errors_are_those_of_brute_force_when_replicates_have_the_other_maximum():
    fitted = vra_lib.fit(REFERENCE / "two_maxima.csv").predictions
    expected = pd.read_csv(REFERENCE / "two_maxima.expected.csv")
    assert (fitted["lep"] / fitted["cit"]).to_numpy() == pytest.approx(expected["lep_over_cit"], abs=1e-4)
    assert (fitted["lep_se"] / fitted["cit"]).to_numpy() == pytest.approx(expected["lep_se_over_cit"], abs=1e-4)


@pytest.mark.parametrize(
    ("fitter", "loglik", "spreads"),
    [(mln_d.fit_stage, normal_loglik, [0, 0.1, 0.3, 0.6, 1, 1.5, 2.2]), (dm.fit_stage, beta_loglik, range(-1, 14))],
)
def test_a_fresh_fit_is_at_least_as_high_as_a_profile_over_the_spread(fitter, loglik, spreads):
    for seed in range(12):
        trials, successes = contested(np.random.default_rng(seed), 1)
        best = highest_on_a_grid(lambda *at, m=trials, y=successes: loglik(m, y, *at), spreads)
        assert fitter(trials, successes, {}).loglik > best - 1e-4


@pytest.fixture
def refit_logliks(monkeypatch):
    """Record the log-likelihoods of each model's latest refits, which a result does not carry."""
    seen = {}
    for module in (mln_d, dm, mln_f):

        def recording(*arguments, refit=module._refit_replicates, module=module):
            result = refit(*arguments)
            seen[module] = (result[0] if isinstance(result, tuple) else result).at.loglik
            return result

        monkeypatch.setattr(module, "_refit_replicates", recording)
    return seen


@pytest.mark.parametrize("module", [mln_d, dm])
def test_a_refit_of_one_stage_reaches_the_loglik_of_a_fresh_fit_in_both_directions(module, refit_logliks):
    moves = set()
    for seed in range(25):
        trials, successes = contested(np.random.default_rng(seed), 7)
        full = module.fit_stage(trials, successes, {})
        refitted = refit_logliks[module]
        for row, loglik in enumerate(refitted, 1):
            fresh = module.fit_stage(trials[row, None], successes[row, None], {})
            assert isinstance(fresh, StageFit) and loglik > fresh.loglik - 1e-5
            assert full.rates[row] == pytest.approx(fresh.rates[0], abs=1e-3)
            moves.add((np.ptp(full.rates[0]) < 1e-3, np.ptp(fresh.rates[0]) < 1e-3))
    assert {(True, False), (False, True)} <= moves


@pytest.mark.parametrize("model", ["mln-f", *dm.VARIANTS])
def test_a_joint_refit_reaches_the_loglik_of_a_fresh_fit(model, refit_logliks):
    compared = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        citizens, limited = contested(rng, 5)
        adults = citizens + rng.poisson(citizens[0] / 3)
        counts = np.array([adults, citizens, limited, rng.binomial(limited.astype(int), 0.3)])
        if fit_model(model, counts, [StageRequest()] * 3, Options()).fit.model != model:
            continue
        for row, loglik in enumerate(refit_logliks[mln_f if model == "mln-f" else dm], 1):
            fresh = fit_model(model, counts[:, row, None], [StageRequest()] * 3, Options()).fit
            if fresh.model == model:
                assert loglik > fresh.loglik - 2e-3
                compared += 1
    assert compared > 20


def test_a_replicate_whose_huge_areas_agree_leaves_a_maximum_that_is_otherwise_precise():
    rng = np.random.default_rng(3)
    trials, scattered, _ = draw_stage(rng, [*[8] * 200, *[400_000] * 25], 0, 1.0)
    agreeing = np.where(trials > 8, trials / 2, scattered)
    fit = mln_d.fit_stage(np.vstack([trials, trials]), np.vstack([scattered, agreeing]), {})
    assert np.ptp(fit.rates[0]) > 0.5 and np.ptp(fit.rates[1]) < 1e-6


def test_the_calibrated_fit_reaches_the_higher_mode():
    def log_posterior(trials, successes, intercept, log_sd):
        priors = zip((intercept, log_sd), regularized.StagePrior.fallback(1)[:2], strict=True)
        penalty = sum(((value - mean) / sd) ** 2 for value, (mean, sd) in priors) / 2
        at = stage_likelihood(np.ones((trials.size, 1)), trials, successes, np.array([[intercept, np.exp(log_sd)]]))
        return at.loglik[0] - penalty

    sds = []
    for huge in range(10, 60, 5):
        trials, successes, _ = draw_stage(np.random.default_rng(1), [*[8] * 200, *[400_000] * huge], 0, 1.3)
        successes = np.where(trials > 8, trials / 2, successes)
        mode = regularized.fit_stage(1, trials[0], successes[0], {}).mode
        best = highest_on_a_grid(lambda *at, m=trials, y=successes: log_posterior(m, y, *at), np.arange(-7, 1, 0.5))
        assert log_posterior(trials, successes, *mode) > best - 1e-4
        sds.append(np.exp(mode[-1]))
    assert min(sds) < 0.02 and max(sds) > 0.5


def test_refits_with_one_clear_maximum_take_no_second_search():
    rng = np.random.default_rng(0)
    trials, successes, x = draw_stage(rng, rng.choice([2, 10, 300], 600), -1, 0.7, 0.4)
    replicates = np.clip(successes + rng.normal(0, 0.3, (10, 600)), 0, trials)
    trials, successes = np.repeat(trials, 11, axis=0), np.vstack([successes, replicates])
    assert mln_d.find_maxima(np.column_stack([np.ones(600), x]), trials, successes)[1].all()
