import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logsumexp

import vra_lib
from tests.helpers import REFERENCE, REFERENCE_COVARIATES, draw_table, model_inputs, random_table
from vra_lib.models.bayes import cubature
from vra_lib.models.bayes.thinning import CHECKS, WOBBLE, thin_for_loglik, thin_for_moments
from vra_lib.models.joint_likelihood import LOWER, JointLikelihood, to_factor
from vra_lib.models.quadrature import stage_likelihood

X = {"cit": "x", "lep": "x", "ill": "x"}
POINT = np.array([0.8, 0.2, -0.9, 0.4, -1.5, -0.1, 0.7, -0.4, 0.6, 0.3, 0.5, 0.8])


@pytest.fixture(scope="module")
def likelihood():
    rng = np.random.default_rng(1)
    table = draw_table(rng, rng.choice([1, 2, 6, 40, 500_000], 70), [1, -1, -1.5], [0.6] * 3, unequal_weights=True)
    counts, designs, _ = model_inputs(table, X)
    return JointLikelihood([design.matrix for design in designs], counts[:, None])


def test_parameters_and_likelihood_match_glmmadaptive(vra, tmp_path):
    options = [word for stage, names in REFERENCE_COVARIATES.items() for word in (f"--{stage}", names)]
    status, output, _ = vra(
        "fit", REFERENCE / "areas_500_equal_weights.csv", "--out", tmp_path, "--model", "mln-f", *options
    )
    assert (status, "-51352.779" in output) == (0, True)
    theirs = pd.read_csv(REFERENCE / "areas_500_equal_weights.mln-f.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "parameters.csv")[theirs.columns], theirs, rtol=0, atol=1e-4)


def test_likelihood_ratio_is_against_lme4s_mln_d():
    summary = vra_lib.fit(REFERENCE / "areas_500_equal_weights.csv", model="mln-f", **REFERENCE_COVARIATES).summary
    assert summary["lr_statistic"] == pytest.approx(2 * (51371.564 - 51352.779), abs=0.01)
    assert summary["lr_p_value"] == pytest.approx(3.5e-8, rel=0.02)


@pytest.mark.parametrize("counts", [(1, 0, 0, 0), (2, 1.3, 0, 0), (5, 4.2, 1.7, 0), (30, 22.5, 9, 2.2)])
def test_likelihood_and_moments_match_a_three_dimensional_grid(counts):
    parameters, counts = POINT[[0, 2, 4, *range(6, 12)]], np.array(counts, dtype=float)
    axis = np.linspace(-7, 7, 71)
    z = np.array(np.meshgrid(axis, axis, axis)).reshape(3, -1)
    logits = parameters[:3, None] + to_factor(parameters) @ z
    heights = counts[1:] @ logits - counts[:-1] @ np.logaddexp(0, logits) - (z**2).sum(axis=0) / 2
    values = np.vstack([expit(logits).cumprod(axis=0), expit(logits[2])])
    weights = np.exp(heights - logsumexp(heights))

    ours = JointLikelihood([np.ones((1, 1))] * 3, counts[:, None, None])
    assert ours.loglik(parameters) == pytest.approx(logsumexp(heights) + 3 * np.log(0.2 / np.sqrt(2 * np.pi)), abs=2e-5)
    assert ours.moments(parameters)[..., 0] == pytest.approx(np.array([values, values**2]) @ weights, rel=1e-3)


def test_zero_correlations_reproduce_mln_d(likelihood):
    sd = [0.7, 0, 1.4]
    stages = [
        stage_likelihood(
            likelihood.designs[k], *likelihood.counts[k : k + 2], np.array([[*POINT[2 * k : 2 * k + 2], sd[k]]], float)
        )
        for k in range(3)
    ]
    parameters = np.append(POINT[:6], np.diag(sd)[LOWER])
    assert likelihood.loglik(parameters) == pytest.approx(sum(stage.loglik[0] for stage in stages), abs=1e-3)
    assert likelihood.moments(parameters)[0, :3] == pytest.approx(
        np.cumprod([s.rates[0] for s in stages], axis=0), rel=2e-4
    )


def test_derivatives_match_finite_differences_away_from_the_optimum(likelihood):
    at = likelihood.evaluate([0], POINT[None])
    for index, nudge in enumerate(1e-4 * np.eye(len(POINT))):
        above, below = (likelihood.evaluate([0], (POINT + sign * nudge)[None]) for sign in (1, -1))
        assert at.gradient[0, index] == pytest.approx((above.loglik - below.loglik)[0] / 2e-4, abs=3e-3)
        assert at.hessian[0, index] == pytest.approx((above.gradient - below.gradient)[0] / 2e-4, abs=0.05)


def test_many_points_at_once_give_what_each_gives_alone_on_any_number_of_threads(likelihood):
    points = POINT + np.random.default_rng(0).normal(0, 0.3, (60, len(POINT)))
    together = likelihood.logliks(points)
    assert together == pytest.approx([likelihood.loglik(point) for point in points], abs=1e-5)
    assert np.array_equal(together, likelihood.logliks(points, threads=3))
    alone = np.array([likelihood.moments(point) for point in points])
    assert likelihood.many_moments(points, threads=2) == pytest.approx(alone, rel=1e-4)


def test_thinning_the_nodes_changes_little_at_other_points(likelihood):
    probes = np.append(POINT[:6], 2 * POINT[6:]) + np.random.default_rng(0).normal(0, 0.1, (CHECKS + 40, 12))
    others = probes[CHECKS:]
    errors = thin_for_loglik(likelihood, probes[:CHECKS]).logliks(others) - likelihood.logliks(others)
    assert 0 < errors.std() < 1.5 * WOBBLE
    assert thin_for_moments(likelihood, probes[:4]).moments(probes[4])[0] == pytest.approx(
        likelihood.moments(probes[4])[0], rel=0.01
    )


@pytest.mark.parametrize(
    ("most_draws", "width", "kept", "gap"), [(20_000, 0.1, 61, 0.02), (500, 0.1, 61, 0.04), (20_000, 0.4, 241, 0.03)]
)
def test_a_few_reweighted_draws_give_the_moments_of_all_better_than_as_many_at_random(
    monkeypatch, most_draws, width, kept, gap
):
    monkeypatch.setattr(cubature, "_MOST_DRAWS", most_draws)
    rng = np.random.default_rng(2)
    table = draw_table(rng, rng.choice([1, 2, 6, 40], 200), [1, -1, -1.5], [0.6] * 3, unequal_weights=True)
    counts, designs, _ = model_inputs(table, X)
    areas = JointLikelihood([design.matrix for design in designs], counts[:, None])
    points, weights = POINT + rng.normal(0, width, (600, len(POINT))), rng.dirichlet(np.full(600, 3.0))

    def means_and_sds(points, weights):
        means, squares = np.tensordot(weights, areas.many_moments(points), 1)
        return np.array([means, np.sqrt(squares - means**2)])

    few, shares = cubature.representative_draws(areas, points, weights, 60)
    assert (len(few) <= kept, shares.min() > 0, shares.sum()) == (True, True, pytest.approx(1))
    whole, at_random = means_and_sds(points, weights), (rng.choice(points, kept, p=weights), np.full(kept, 1 / kept))
    ours, theirs = (np.abs((means_and_sds(*own) - whole) / whole[1]).max() for own in ((few, shares), at_random))
    assert ours < min(gap, theirs / 4)


def test_200_tables_of_all_sizes_fit_and_recover_their_parameters():
    errors = []
    for seed in range(200):
        table, truth = random_table(seed)
        fit = vra_lib.fit(table, model="mln-f", **X)
        assert fit.summary["converged"], seed
        # Unequal weights are not in the model, and a boundary has no standard errors.
        if seed % 2 == 0 and len(table) > 150 and fit.summary["status"] == "converged":
            errors.append((fit.parameters["estimate"] - truth) / fit.parameters["se"])
    assert len(errors) > 40
    assert np.abs(np.mean(errors, axis=0)).max() < 0.45
    assert 0.9 < np.std(errors) < 1.1


def test_boundaries_are_statuses():
    rng = np.random.default_rng(3)
    effect = rng.normal(size=40)
    table = pd.DataFrame({"area": range(40), "n": 400, "vot": 400.0, "cit": 400 * expit(1 + effect)})
    table["lep"] = table["cit"] * expit(-effect)
    opposed = vra_lib.fit(table.assign(ill=table["lep"] * expit(rng.normal(size=40))), model="mln-f")
    assert opposed.summary["status"] == "converged with perfectly correlated effects"
    assert opposed.parameters.set_index("stage").loc["cit:lep", "estimate"] == pytest.approx(-1, abs=1e-3)
    level = vra_lib.fit(table.assign(ill=table["lep"] / 5), model="mln-f")
    assert level.summary["status"] == "converged with sd at 0"
    assert level.parameters.set_index("stage").loc[["cit:ill", "lep:ill"], "estimate"].isna().all()
    nobody = vra_lib.fit(table.assign(ill=0), model="mln-f").summary
    assert (nobody["model"], nobody["converged"]) == ("mln-d+pooled", False)
    assert "used mln-d for mln-f" in nobody["notices"][0]
