from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit

from vra_lib import InputError
from vra_lib.models.gvf import _loss, log_density
from vra_lib.studies.variance_functions import (
    TABLE_2,
    county_labels,
    read_counties,
    simulated_counties,
    with_every_candidate,
)
from vra_lib.variance import gvf


@pytest.fixture(scope="module")
def counties():
    return simulated_counties(2973, np.random.default_rng(1))[0]


def test_the_density_is_the_stated_f_and_the_integral_of_eq_2_and_3():
    variance, prediction, df, alpha = 0.004, 0.003, 5.5, 14.26
    ours, scale = np.exp(log_density(variance, prediction, df, alpha)), prediction * alpha / (alpha + 1)
    assert ours == pytest.approx(stats.f.pdf(variance, df, 2 * (alpha + 1), scale=scale))

    def joint(true):
        return stats.chi2.pdf(variance, df, scale=true / df) * stats.invgamma.pdf(
            true, alpha + 1, scale=alpha * prediction
        )

    assert ours == pytest.approx(integrate.quad(joint, 0, 0.1, points=[0.003])[0])


def test_the_gradient_matches_finite_differences_away_from_the_optimum(counties):
    point = np.array([0.5, 0.7, -0.5, 0.5, 0.4, 0.03, -0.3, -0.1, 0.1, -0.2, -0.3, 2, 0.2])
    arguments = counties, counties.design, 0.62
    slopes = [_loss(point + nudge, *arguments)[0] - _loss(point - nudge, *arguments)[0] for nudge in 1e-7 * np.eye(13)]
    assert _loss(point, *arguments)[1] == pytest.approx(np.array(slopes) / 2e-7, rel=1e-4, abs=1e-3)


def test_table_2_is_recovered_and_the_standard_errors_are_honest():
    truth = np.array([value for part in TABLE_2.values() for value in part.values()])
    fits = [gvf.fit_gvf(simulated_counties(2973, np.random.default_rng(seed))[0]) for seed in range(30)]
    assert all(fit.converged for fit in fits)
    scores = np.array([(table["estimate"] - truth) / table["se"] for table in (fit.parameters() for fit in fits)])
    assert np.abs(scores.mean(axis=0)).max() < 0.55
    assert 0.85 < scores.std() < 1.15


def test_kappa_is_found_and_noise_is_dropped(counties):
    profile = gvf.profile_kappa(counties, [0.5, 0.56, 0.62, 0.68, 0.74])
    assert profile["kappa"][profile["loglik"].idxmax()] == 0.62
    noisy = counties.size_covariates.assign(noise=np.random.default_rng(0).normal(size=2973))
    kept = gvf.select_backward(gvf.fit_gvf(replace(counties, size_covariates=noisy))).data.terms
    assert ("size", "noise") not in kept
    assert {("rate", "irschildpovrt"), ("size", "hhct"), ("size", "xpopcontrol")} <= set(kept)


def test_smoothing_weights_and_zero_variances():
    data = gvf.GvfData(np.array([0.01, 0.0]), np.array([1e9, 50]), pd.DataFrame({"intercept": [1.0, 1]}))
    areas = gvf.GvfFit(data, 0.62, np.log([100, 14.26, 0.74]), 0, True).areas
    assert list(areas["weight"]) == pytest.approx([0.74, 0], abs=0.005)  # the paper's largest weight
    assert list(areas["smoothed"]) == pytest.approx([0.0025 + 0.0075 * 80 / 108.52, 0.0025])
    assert gvf.smooth(data) is None


@pytest.mark.parametrize("kappa", [-0.3, 0.62, 2.0])
def test_the_search_finds_a_kappa_far_from_the_papers_as_a_fine_grid_does(kappa):
    rng = np.random.default_rng(4)
    households = rng.lognormal(7, 0.5, 1500)
    df = np.minimum(4 * (households / 1100) ** kappa, 80)
    variance = 14 * 0.25 / households / rng.gamma(15, size=1500) * rng.chisquare(df) / df
    data = gvf.GvfData(variance, households, pd.DataFrame({"intercept": 1.0, "hhct": np.log(households)}))
    summaries = []
    for profile in (gvf.search_kappa(data), gvf.profile_kappa(data, np.round(0.62 + 0.04 * np.arange(-32, 44), 2))):
        loss = 2 * (profile["loglik"].max() - profile.set_index("kappa")["loglik"])
        summaries.append((loss.idxmin(), loss.index[loss < 3.841].min(), loss.index[loss < 3.841].max()))
        assert min(loss.iloc[0], loss.iloc[-1]) > 3.841
    assert summaries[0] == summaries[1] and summaries[0][0] == pytest.approx(kappa, abs=0.2)


def test_only_a_rates_impossible_variances_are_cut():
    rng = np.random.default_rng(5)
    kish = rng.integers(1, 30, 300).astype(float)
    variance = 0.6 / kish * rng.chisquare(8, 300) / 8
    rate = gvf.rate_gvf(variance, np.full(300, 0.5), kish, kish)
    of_a_total = gvf.smooth(gvf.total_gvf(variance, np.ones(300), kish, kish))
    fit = gvf.fit_gvf(rate).areas
    assert of_a_total.max() > 0.4 and (fit["effective_size"].min(), fit["smoothed"].max()) == (1, 0.25)
    assert list(fit["smoothed"]) == list(np.minimum(gvf.smooth(replace(rate, ceiling=np.inf)), 0.25))


@pytest.fixture(scope="module")
def county_table(counties):
    """The simulated counties as a user would hold them: before the paper's logits and logarithms."""
    data = with_every_candidate(counties, np.random.default_rng(2))
    terms = data.rate_covariates.drop(columns="intercept").join(data.size_covariates.iloc[:, 1:])
    shares = ["snaprt", "irschildpovrt", "cenpovrt"]
    table = np.exp(terms.drop(columns=[*shares, "hhct_squared"])).join(expit(terms[shares]))
    return table.assign(variance=data.variance, rate=0.2, rrate=table["rrate"] / 2, capirate=table["capirate"] / 2)


def test_a_table_of_the_papers_predictors_gives_back_table_2(county_table, tmp_path):
    county_table.rename(columns=str.upper).to_csv(tmp_path / "counties.csv", sep=";", decimal=",", index=False)
    rows = gvf.fit_gvf(read_counties(tmp_path / "counties.csv")[0]).parameters().query("term != 'intercept'")
    true = [TABLE_2[row.part].get(row.term, 0) for row in rows.itertuples()]
    assert len(rows) == 14 and ((rows["estimate"] - true).abs() < 3 * rows["se"]).all()
    assert len(read_counties(county_table[["rate", "variance", "hhct"]])[0].terms) == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"snaprt": 12.0}, "column snaprt.*outside the range 0 to 1"),
        ({"cenpovrt": 1.0}, "column cenpovrt.*has no logit"),
        ({"capirate": 0.0}, "column capirate.*has no logarithm"),
        ({"wratio": 1.0}, "column wratio, is the same in every row"),
        ({"variance": 0.0}, "0 variance.s. above zero"),
    ],
)
def test_a_faulty_table_of_counties_is_refused(county_table, changes, message):
    with pytest.raises(InputError, match=message):
        read_counties(county_table.assign(**changes))


def test_each_county_keeps_its_row_and_its_names(county_table):
    named = county_table.assign(FIPS=[f"{number:05d}" for number in range(len(county_table))], Name="A")
    labels = county_labels(named)
    assert list(labels) == ["row", "fips", "name"] and labels.iloc[7].tolist() == [8, "00007", "A"]
