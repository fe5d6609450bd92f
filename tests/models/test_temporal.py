import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

from tests.helpers import draw_panel
from vra_lib.models import mln_d, mln_f
from vra_lib.models.bayes.priors import Priors
from vra_lib.models.design import standardize
from vra_lib.models.temporal import comparison
from vra_lib.models.temporal.fitting import Sampler
from vra_lib.models.temporal.marginal import MarginalLikelihood, integrated_likelihood
from vra_lib.models.temporal.model import build_model
from vra_lib.models.temporal.panel import Panel, chances
from vra_lib.models.temporal.posterior import Posterior
from vra_lib.models.temporal.structures import STRUCTURES

pytestmark = pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS")


@pytest.fixture(scope="module")
def four():
    panel, truth = draw_panel(np.random.default_rng(1), 250, 4)
    sampler = Sampler(panel)
    return {name: sampler.fit(name, draws=400, seed=1) for name in ("var", "no-time", "independent")}, truth


def check_recovery(fit, truth):
    assert (fit.converged, fit.divergences) == (True, 0)
    for draws, true in ((fit.transition[:, 0], truth.transition), (fit.covariances[:, 1], truth.covariance)):
        assert np.abs((draws.mean(axis=0) - true) / draws.std(axis=0)).max() < 3.3
        assert draws.std(axis=0).mean() < 0.15 * np.abs(true).max()  # so that a vague posterior cannot pass


def test_four_categories_recover_the_transition_matrix_and_covariance(four):
    check_recovery(four[0]["var"], four[1])


@pytest.mark.slow
def test_five_categories_recover_them_with_baseline_logits():
    panel, truth = draw_panel(np.random.default_rng(2), 250, 5, "baseline", typical=150)
    check_recovery(Sampler(panel, "baseline").fit(draws=500, seed=1), truth)


def test_with_no_transition_the_first_period_is_mln_f(four):
    fit = four[0]["no-time"]
    counts, columns = fit.panel.nested[0, :, None], {"x": fit.panel.design[0, :, 1]}
    diagonal = [mln_d.fit_stage(counts[k], counts[k + 1], columns) for k in range(3)]
    likeliest = mln_f.fit(counts, [standardize(columns, 250)] * 3, diagonal)
    terms = {(term.stage, term.term): term for term in likeliest.terms}
    for k, stage in enumerate(("cit", "lep", "ill")):
        ours = [*fit.coefficients[:, 0, k].T, fit.covariances[:, 0, k, k] ** 0.5]
        for name, draws in zip(("intercept", "x", "sd"), ours, strict=True):
            assert draws.mean() == pytest.approx(terms[stage, name].estimate, abs=0.4 * terms[stage, name].se)
    gaps = expit(fit.logits[:, 0]).cumprod(axis=1).mean(axis=0) - likeliest.rates[:, 0].cumprod(axis=0)
    assert np.sqrt(np.mean(gaps**2)) < 0.004


def test_the_comparison_rejects_what_is_false(four):
    fits, _ = four
    assert (comparison.assumption_tests(fits["var"])["p_value"] < 0.001).all()
    ranking = comparison.rank_fits(fits, np.random.default_rng(0)).set_index("structure")
    assert list(ranking["parameters"]) == [18 + 9 + 12, 18 + 12, 18 + 3 + 6]
    assert (ranking["behind"] > 2 * ranking["behind_se"]).to_dict() == {
        "var": False,
        "no-time": True,
        "independent": True,
    }


def test_models_are_ranked_at_their_maxima():
    """With two periods and no transition, the maximum is the sum of two fits of MLN-F, which uses quadrature."""
    panel, _ = draw_panel(np.random.default_rng(7), 80, 4, periods=2)
    fits = {name: Sampler(panel).fit(name, draws=200) for name in ("no-time", "var")}
    fits["var-by-period"] = replace(fits["var"], structure=STRUCTURES["var-by-period"])
    loglik = comparison.rank_fits(fits, np.random.default_rng(0)).set_index("structure")["loglik"]
    expected = 0
    for nested, design in zip(panel.nested, panel.design, strict=True):
        counts, columns = nested[:, None], {"x": design[:, 1]}
        diagonal = [mln_d.fit_stage(counts[k], counts[k + 1], columns) for k in range(3)]
        expected += mln_f.fit(counts, [standardize(columns, 80)] * 3, diagonal).loglik
    assert loglik["no-time"] == pytest.approx(expected, abs=0.25)
    assert loglik["var"] > loglik["no-time"] and "var-by-period" not in loglik


@pytest.mark.parametrize("link", ["nested", "baseline"])
def test_the_marginal_likelihoods_gradient_is_its_slope(link):
    rng = np.random.default_rng(3)
    likelihood = MarginalLikelihood(draw_panel(rng, 30, 3, link, typical=20)[0], link, seed=0)
    basis = likelihood.basis(STRUCTURES["var-by-period"])
    point = basis @ rng.normal(0.3, 0.2, basis.shape[1])
    slopes = [
        (likelihood.by_area(point + step) - likelihood.by_area(point - step)).sum() / 2e-3 for step in 1e-3 * basis.T
    ]
    assert likelihood._with_gradient(point)[1] @ basis == pytest.approx(slopes, abs=1, rel=0.03)


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_structures_subspace_has_its_number_of_parameters(name):
    likelihood = MarginalLikelihood(draw_panel(np.random.default_rng(0), 5, 4)[0], "nested", seed=0)
    assert np.linalg.matrix_rank(likelihood.basis(STRUCTURES[name])) == STRUCTURES[name].parameter_count(3, 3, 2)


def test_a_shared_effect_is_rejected_only_where_the_effects_differ():
    rng, p_values = np.random.default_rng(5), []
    differing, _ = draw_panel(rng, 60, 3, periods=2)
    effects = rng.normal(0, 0.7, 60) + rng.normal(0, 0.4, (2, 1, 60))
    shares = chances(np.array([[0.8], [-0.3]]) + effects, "nested").swapaxes(1, 2)
    for panel in (differing, Panel(rng.multinomial(60, shares).swapaxes(1, 2).astype(float), differing.design)):
        ranking = comparison.rank_fits({name: Sampler(panel).fit(name, draws=300) for name in ("var", "shared")}, rng)
        (test,) = comparison.shared_effect_test(ranking).itertuples()
        p_values.append(test.p_value)
    assert test.df == (4 + 6) - (1 + 2) and p_values[0] < 0.001 and p_values[1] > 0.05
    assert comparison.shared_effect_test(ranking[:1]).empty


def test_an_area_missing_from_the_last_period_is_predicted_from_its_past(four):
    fits, truth = four
    missing = fits["var"].panel.counts[-1].sum(axis=0) == 0
    errors = {
        name: np.mean((fit.logits[:, -1].mean(axis=0) - truth.logits[-1])[:, missing] ** 2)
        for name, fit in fits.items()
    }
    assert errors["var"] < 0.8 * errors["no-time"]


def test_the_forecast_holds_the_next_periods_logits_nine_times_in_ten(four):
    fit, truth, rng = four[0]["var"], four[1], np.random.default_rng(3)
    fixed = np.linspace(0.8, -0.3, 3)[:, None] + 0.2 + 0.3 * fit.panel.design[-1, :, 1]
    innovations = rng.multivariate_normal(np.zeros(3), truth.covariance, 250).T
    coming = fixed + 0.1 + truth.transition @ (truth.logits[-1] - fixed) + innovations
    low, high = np.quantile(fit.forecast(rng), [0.05, 0.95], axis=0)
    assert np.mean((low < coming) & (coming < high)) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize(
    ("categories", "link", "name"),
    [(2, "nested", "var"), (3, "baseline", "var-by-period"), (4, "nested", "shared"), (3, "nested", "independent")],
)
def test_the_density_is_that_of_the_papers_equations(categories, link, name):
    """Against SciPy's multinomial and normals, with the change of coordinates differenced."""
    rng, size = np.random.default_rng(4), categories - 1
    panel, _ = draw_panel(rng, 2, categories, link, typical=20)
    model = build_model(panel, link, STRUCTURES[name])
    point = {key: rng.normal(0, 0.5, value.shape) for key, value in model.initial_point().items()}
    wanted = [*(model[key] for key in ("logits", "transition", "roots")), model.potentiallogp]
    outputs = [*model.replace_rvs_by_values(wanted), model.dlogp([model["coordinates"]])]
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE")
    logits, transition, roots, density, gradient = evaluate(point)

    steps = 1e-5 * np.eye(point["coordinates"].size).reshape(-1, *point["coordinates"].shape)
    above, below = (
        [evaluate(point | {"coordinates": point["coordinates"] + s}) for s in way] for way in (steps, -steps)
    )
    assert gradient == pytest.approx([(a[3] - b[3]) / 2e-5 for a, b in zip(above, below, strict=True)], abs=1e-5)
    effects = logits - point["coefficients"] @ panel.design.swapaxes(1, 2)
    if name == "shared":
        assert effects == pytest.approx(np.repeat(effects[:, :1], size, axis=1))
        return
    assert (transition[0] == transition[1]).all() == (name != "var-by-period")
    assert all(np.count_nonzero(m) == size for m in (*transition, *roots)) == (name == "independent" or size == 1)

    innovations = [effects[0], *(effects[1:] - transition @ effects[:-1])]
    expected = sum(
        stats.multivariate_normal(cov=r @ r.T).logpdf(e.T).sum()
        for e, r in zip(innovations, roots[[0, 1, 1]], strict=True)
    )
    expected += np.linalg.slogdet([(a[0] - b[0]).ravel() / 2e-5 for a, b in zip(above, below, strict=True)])[1]
    if link == "nested":
        reached = np.concatenate([np.ones((3, 1, 2)), expit(logits).cumprod(axis=1)], axis=1)
        shares = -np.diff(reached, axis=1, append=0)
    else:
        odds = np.concatenate([np.exp(logits), np.ones((3, 1, 2))], axis=1)
        shares = odds / odds.sum(axis=1, keepdims=True)
    expected += (panel.counts * np.log(shares)).sum() + logits.size * np.log(2 * np.pi) / 2
    assert (density, chances(logits, link)) == (pytest.approx(expected, abs=1e-5), pytest.approx(shares))


@pytest.mark.parametrize(
    ("categories", "link", "name", "prior"),
    [
        (2, "nested", "var", "half-cauchy"),
        (4, "baseline", "var-by-period", "exponential"),
        (4, "nested", "var-by-period", "half-cauchy"),
        (3, "nested", "shared", "half-cauchy"),
        (3, "nested", "independent", "exponential"),
    ],
)
def test_the_written_out_posterior_is_that_of_the_papers_equations(categories, link, name, prior):
    """Against SciPy's densities of what it records, with every slope and the Jacobian differenced."""
    rng, size = np.random.default_rng(6), categories - 1
    panel, _ = draw_panel(rng, 2, categories, link, typical=20)
    posterior = Posterior(panel, link, STRUCTURES[name], Priors(prior))
    evaluate, steps, gaps = posterior.evaluator(), 1e-5 * np.eye(posterior.size), []

    def natural(point):
        coefficients, transition, roots, _, logits = evaluate(point)[2]
        covariances = roots @ roots.swapaxes(1, 2)
        sd, correlations = np.diagonal(covariances, axis1=1, axis2=2) ** 0.5, comparison.correlation(covariances)
        free = transition[: 1 + (name == "var-by-period")], sd, correlations[:, *np.tril_indices(size, -1)]
        return np.concatenate([values.ravel() for values in (coefficients, *free, logits)])

    for point in rng.normal(0.3, 0.7, (2, posterior.size)):
        density, gradient, (coefficients, transition, roots, _, logits) = evaluate(point)
        slopes = [(evaluate(point + step)[0] - evaluate(point - step)[0]) / 2e-5 for step in steps]
        assert gradient == pytest.approx(slopes, abs=1e-5)
        effects, covariances = logits - coefficients @ panel.design.swapaxes(1, 2), roots @ roots.swapaxes(1, 2)
        if name == "shared":
            assert effects == pytest.approx(np.repeat(effects[:, :1], size, axis=1))
            return
        if name == "independent":
            assert all(np.count_nonzero(matrix) == size for matrix in (*transition, *roots))
            return
        innovations = [effects[0], *(effects[1:] - transition @ effects[:-1])]
        sd_prior = stats.expon() if prior == "exponential" else stats.halfcauchy(scale=2.5)
        jacobian = np.array([natural(point + step) - natural(point - step) for step in steps]) / 2e-5
        parts = [
            panel.counts * np.log(chances(logits, link)),
            *(stats.multivariate_normal(cov=covariances[min(t, 1)]).logpdf(e.T) for t, e in enumerate(innovations)),
            stats.norm.logpdf(coefficients, scale=10),
            stats.norm.logpdf(transition[: 1 + (name == "var-by-period")], scale=0.5),
            stats.norm.logpdf(point[(used := jacobian.any(axis=1)) == 0], scale=0.5),  # entries that are not used
            sd_prior.logpdf(np.diagonal(covariances, axis1=1, axis2=2) ** 0.5),
            np.linalg.slogdet(comparison.correlation(covariances))[1],  # LKJ with a shape of 2
            np.linalg.slogdet(jacobian[used])[1],
        ]
        gaps.append(density - sum(np.sum(part) for part in parts))
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)


@pytest.mark.parametrize("link", ["nested", "baseline"])
def test_the_integrated_likelihood_matches_a_grid(link):
    counts = np.array([[[3, 0, 900], [2.5, 0, 100]], [[0, 0, 700], [4, 0, 300]]], float)
    loading, fixed = np.array([[0.8, 0], [0.5, 0.4]]), np.full((2, 1, 3), 0.3)
    found = integrated_likelihood(Panel(counts, np.ones((2, 3, 1))), link, fixed, loading, np.random.default_rng(0))
    scores = np.mgrid[-7:7:701j, -7:7:701j].reshape(2, -1)
    first = expit((0.3 + loading @ scores) * (1 if link == "baseline" else -1))
    heights = counts[:, 0].T @ np.log(first) + counts[:, 1].T @ np.log1p(-first) + stats.norm.logpdf(scores).sum(axis=0)
    assert found == pytest.approx(logsumexp(heights, axis=1) + 2 * np.log(0.02), abs=0.025)


def test_the_prior_on_each_sd_is_the_one_asked_for():
    panel, _ = draw_panel(np.random.default_rng(0), 10, 3)
    for prior, name in (("half-cauchy", "halfcauchy"), ("exponential", "exponential")):
        assert build_model(panel, "nested", STRUCTURES["var"], prior)["sd"].owner.op.name == name


def test_an_edit_to_any_module_of_kernels_renews_the_stored_ones():
    # The stored kernels' checksum covers only the modules that import the compiling helpers themselves.
    sources = {path.name: path.read_text() for path in Path(comparison.__file__).parent.glob("*.py")}
    with_kernels = [name for name, source in sources.items() if re.search(r"^@\w*kernel", source, re.MULTILINE)]
    assert with_kernels
    assert [name for name in with_kernels if "from vra_lib.support.compiling import" not in sources[name]] == []
