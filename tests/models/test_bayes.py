import json
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import vra_lib
from tests.helpers import draw_table, model_inputs, summarise_trace
from vra_lib.models import mln_d
from vra_lib.models.bayes import arviz_bridge, importance, posterior, priors
from vra_lib.models.bayes.arviz_bridge import smoothed_weights
from vra_lib.models.bayes.straightening import Straightening

pytestmark = pytest.mark.xdist_group("pymc")  # a second model compiles in half the time where the first did
COVARIATES = {"cit": "", "lep": "x", "ill": ""}


@pytest.fixture(scope="module")
def table():
    """Few areas and fractional counts, so that the priors matter and truncation would show."""
    rng = np.random.default_rng(4)
    return draw_table(
        rng, rng.choice([1, 3, 10, 60, 400], 50), [1, -0.5, -1.5], [0.7, 0.6, 0.5], [-0.4, 0, 0.5], unequal_weights=True
    )


@pytest.fixture(scope="module")
def fast(table):
    return vra_lib.fit(table, bayes=True, **COVARIATES)


@pytest.fixture(scope="module")
def fallen_back(table):
    """Return a fit whose diagnostic was made to fail, and a summary of PyMC's own trace, which uses no quadrature."""
    from vra_lib.models.bayes import pymc_model

    traces, sample = [], pymc_model.sample_chains
    with_rates = partial(pymc_model.compile_model, record=[*pymc_model.PARAMETERS, "rate"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(importance, "MAX_PARETO_K", -np.inf)
        patch.setattr(importance, "_PATIENCE", 0)
        patch.setattr(pymc_model, "compile_model", with_rates)
        patch.setattr(pymc_model, "sample_chains", lambda *given: traces.append(sample(*given)) or traces[-1])
        fit = vra_lib.fit(table, bayes=True, **COVARIATES)
    return fit, summarise_trace(*traces, table, model_inputs(table, COVARIATES)[1])


def test_the_fast_route_agrees_with_pymc_within_monte_carlo_error(fast, fallen_back):
    slow = fallen_back[1]
    assert (fast.summary["sampler"], slow.r_hat.max() < 1.01) == ("importance", True)
    assert fast.summary["min_ess"] >= 1000
    chance = slow.sd * np.sqrt(1 / fast.summary["min_ess"] + 1 / slow.ess)
    assert (np.abs(fast.parameters["estimate"] - slow.mean) < 3.5 * chance).all()
    assert list(fast.parameters["se"]) == pytest.approx(slow.sd, rel=0.1)
    for count, mean, sd in zip(["cit", "lep", "ill"], slow.count_mean, slow.count_sd, strict=True):
        assert (np.abs(fast.predictions[count] - mean) < 0.08 * sd).all()
        assert (fast.predictions[f"{count}_se"] / sd).mean() == pytest.approx(1, abs=0.03)


def test_the_correlation_prior_is_lkj():
    # Under LKJ(2) in three dimensions, every correlation is Beta(2.5, 2.5) on (-1, 1), with variance 1/6.
    points = np.zeros((200_000, 6))
    points[:, 3:] = np.random.default_rng(0).uniform(-3, 3, (200_000, 3))
    weights = softmax(priors.Priors().log_density(points))
    assert weights @ posterior.spreads(priors.to_parameters(points))[:, 3:] ** 2 == pytest.approx([1 / 6] * 3, rel=0.05)


@pytest.mark.parametrize(
    ("name", "distribution"), [("half-cauchy", stats.halfcauchy(scale=2.5)), ("exponential", stats.expon())]
)
def test_the_sd_priors(name, distribution):
    sd, points = np.array([0.1, 1, 6]), np.zeros((3, 6))
    points[:, 0] = np.log(sd)
    assert np.diff(priors.Priors(name).log_density(points)) == pytest.approx(
        np.diff(distribution.logpdf(sd) + np.log(sd))
    )


def test_the_straightening_maps_jacobian_is_its_determinant(table):
    counts, designs, columns = model_inputs(table, COVARIATES)
    diagonal = [mln_d.fit_stage(counts[None, k], counts[None, k + 1], columns[k]) for k in range(3)]
    straighten = Straightening(counts, designs, diagonal, priors.Priors())
    nudges, gaps = 1e-6 * np.eye(straighten.size), []
    for scores in np.random.default_rng(1).normal(0, 3, (8, straighten.size)):
        matrix = (straighten(scores + nudges)[0] - straighten(scores - nudges)[0]) / 2e-6
        gaps.append(np.linalg.slogdet(matrix)[1] - straighten(scores)[1])
    assert np.ptp(gaps) < 1e-4


def test_pareto_smoothing_keeps_the_weights_direction_and_sees_a_heavy_tail():
    draws = np.random.default_rng(0).normal(size=4000)
    weights, shape = smoothed_weights(0.5 * draws)
    assert (weights @ draws, shape < 0.5) == (pytest.approx(0.5, abs=0.06), True)
    assert smoothed_weights(5 * draws)[1] > 0.7


def test_the_weights_are_the_same_if_arviz_changes_the_sign_that_it_takes(monkeypatch):
    log_ratios = np.random.default_rng(0).normal(size=1000)
    weights, shape = smoothed_weights(log_ratios)
    psislw = arviz_bridge._statistics().psislw
    flipped = SimpleNamespace(psislw=lambda values: psislw(-values))
    monkeypatch.setattr(arviz_bridge, "_statistics", lambda: flipped)
    weights_now, shape_now = smoothed_weights(log_ratios)
    assert (list(weights_now), shape_now) == (list(weights), shape)
    assert weights_now.argmax() == log_ratios.argmax()


def test_a_smoothing_that_is_not_understood_is_not_trusted(monkeypatch):
    without_logs = SimpleNamespace(psislw=lambda values: (softmax(-values), 0.1))
    monkeypatch.setattr(arviz_bridge, "_statistics", lambda: without_logs)
    log_ratios = np.random.default_rng(0).normal(size=1000)
    weights, shape = smoothed_weights(log_ratios)
    assert (list(weights), shape) == (pytest.approx(softmax(log_ratios)), np.inf)


@pytest.mark.parametrize("possible", [1, 3, 500])
def test_a_tail_that_cannot_be_fitted_keeps_its_weights_and_is_unreliable(possible):
    weights, shape = smoothed_weights(np.where(np.arange(500) < possible, 0, -1e300))
    assert (list(weights), shape) == (pytest.approx([1 / possible] * possible + [0] * (500 - possible)), np.inf)


def test_draws_are_saved_and_the_seed_decides_them(table, fast, vra, tmp_path):
    table.to_csv(tmp_path / "t.csv", index=False)
    assert vra("fit", tmp_path / "t.csv", "--out", tmp_path / "out", "--bayes", "--lep", "x")[0] == 0
    draws = pd.read_csv(tmp_path / "out" / "draws.csv")
    assert list(draws["weight"] @ draws.iloc[:, 2:]) == pytest.approx(list(fast.parameters["estimate"]))
    assert json.loads((tmp_path / "out" / "fit.json").read_text())["min_ess"] >= 1000
    assert vra("fit", tmp_path / "t.csv", "--out", tmp_path / "out")[0] == 0
    assert not (tmp_path / "out" / "draws.csv").exists()
    assert (
        "Only mln-f has a Bayesian form"
        in vra("fit", tmp_path / "t.csv", "--out", tmp_path, "--bayes", "--model", "dm")[2]
    )


def test_a_failed_diagnostic_falls_back_to_nuts_and_says_so(fast, fallen_back):
    fit = fallen_back[0]
    assert (fit.summary["sampler"], fit.summary["converged"], set(fit.draws["chain"])) == ("nuts", True, {0, 1, 2, 3})
    assert "used NUTS: importance sampling gave Pareto k" in fit.summary["notices"][0]
    assert list(fit.predictions["lep"]) == pytest.approx(list(fast.predictions["lep"]), rel=0.04)


def test_an_unconverged_fit_is_never_the_result(table, monkeypatch):
    stuck = posterior._Draws(None, np.ones(10), None, {"r_hat": 1.4, "min_ess": 9, "divergences": 0})
    monkeypatch.setattr(posterior, "_nuts", lambda *_: stuck)
    fit = vra_lib.fit(table, bayes=True, sampler="nuts", **COVARIATES)
    assert (fit.summary["model"], fit.summary["converged"], fit.draws) == ("mln-d", False, None)
    assert "R-hat 1.400" in fit.summary["notices"][0]
