"""Every branch of the findings of `variance_functions`, on tables built to reach it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.notebook_code import defined_in
from vra_lib.studies.variance_functions import simulated_counties, with_every_candidate
from vra_lib.variance import gvf
from vra_lib.workbench import Variances

page = defined_in("variance_functions")


@pytest.fixture(scope="module")
def fit():
    return Variances(**vars(simulated_counties(1500, np.random.default_rng(3))[0])).fit()


def test_a_tenth_of_variances_lie_outside_the_model_that_made_them_and_more_outside_another(fit):
    assert "chance can explain" in page.fit_finding(*page.outside_the_model(fit))
    noisier = fit.data.variance * np.random.default_rng(0).lognormal(0, 1, 1500) * (np.arange(1500) >= 100)
    used, outside = page.outside_the_model(replace(fit, data=replace(fit.data, variance=noisier)))
    assert used == 1400 and "too many for chance" in page.fit_finding(used, outside)
    assert "too few for chance" in page.fit_finding(1000, 20)


@pytest.mark.parametrize(
    ("loglik", "words", "open_ended"),
    [
        (
            [-9, -1, 0, -9],
            "is 0.62, and of the values tried, those from 0.58 to 0.62 fit. The paper's 0.62 fits",
            False,
        ),
        ([-9, 0, -2, -9], "is 0.58, and of the values tried, no other fits. The paper's 0.62 does not fit", False),
        ([0, -9, -9, -9], "is 0.54", True),
        ([-9, -9, 0, -1], "from 0.62 to 0.66", True),
    ],
)
def test_kappa(loglik, words, open_ended):
    text = page.kappa_finding(pd.DataFrame({"kappa": np.arange(54, 68, 4) / 100, "loglik": loglik}))
    assert words in text and ("may go further" in text) == open_ended


def test_covariates_that_go_and_estimates_that_miss():
    tests = pd.DataFrame({"part": "size", "term": ["a", "b", "c"], "kept": True})
    estimates = pd.DataFrame({"term": ["a", "b"], "estimate": [1.0, 2.0], "se": 0.1})
    assert page.covariate_findings(tests, estimates) == ["Of the 3 terms, selection drops none."]
    assert page.covariate_findings(tests.assign(kept=[True, False, False]), estimates.assign(se=[1, None])) == [
        "Of the 3 terms, selection drops b and c.",
        "The data give no standard error for b.",
    ]
    # With two rows the limit is 2.24 standard errors.
    near, far = (
        page.covariate_findings(tests, estimates, estimates.assign(true=[1, true]))[1] for true in (2.21, 2.53)
    )
    assert near == "No estimate misses its value. The furthest is b, at 2.1 standard errors."
    assert far == "The fit misses the simulated b. The furthest is b, at 5.3 standard errors."


def test_gamma_is_checked_at_the_kappa_that_was_simulated():
    """A kappa of 0.70 is often the best by chance, and gamma is then far from its value at 0.62."""
    rng = np.random.default_rng(1)
    data = Variances.simulate(2973, rng)
    tests = pd.DataFrame({"part": ["size"], "term": "a", "kept": True})
    recovered = page.beside_simulated(data)
    elsewhere = gvf.fit_gvf(data, 0.70).parameters().assign(true=recovered["true"])
    assert "misses the simulated gamma" in page.covariate_findings(tests, recovered, elsewhere)[1]
    assert page.covariate_findings(tests, recovered, recovered)[1].startswith("No estimate misses")


def test_the_square_root_and_the_reduced_model(fit):
    tests = page.further_tests(fit, gvf.fit_gvf(fit.data.without("rate", "irschildpovrt")))
    assert tests["df"].tolist() == [1, 1] and tests["p_value"][1] < 0.001
    assert tests["statistic"][0] == pytest.approx(2 * (fit.loglik - gvf.fit_gvf(fit.data, 0.5).loglik))
    assert len(page.further_tests(fit, fit)) == 1
    assert page.simplification_finding(tests.assign(df=[1, 3], statistic=[8.04, 2.56], p_value=[0.005, 0.46])) == (
        "The hypothesis that kappa is 0.5 is rejected (8.04 on 1 degree of freedom), and that the dropped terms are "
        "all 0 is not rejected (2.56 on 3 degrees of freedom)."
    )


def test_smoothed_errors_match_the_actual_ones_though_most_direct_variances_are_zero():
    """Simple random samples of a known rate, whose true variance is p (1 - p) / n."""
    rng = np.random.default_rng(1)
    n, rate = np.ceil(rng.lognormal(1.3, 1.2, 3000)), rng.uniform(0.03, 0.2, 3000)
    direct = rng.binomial(n.astype(int), rate) / n
    variance = direct * (1 - direct) / np.maximum(n - 1, 1) * rng.chisquare(80, 3000) / 80
    data = gvf.rate_gvf(variance, rate, n, n)
    fit, ignoring_zeros = gvf.fit_gvf(data), gvf.fit_gvf(replace(data, chance_above_zero=1.0, least_size=0.0))
    true = rate * (1 - rate) / n
    assert (variance == 0).mean() > 0.5 and fit.areas["effective_size"].min() >= 1
    assert (
        np.mean(fit.areas["gvf"] / true) == pytest.approx(1, abs=0.1)
        and np.mean(ignoring_zeros.areas["gvf"] / true) > 1.8
    )
    scores = page.against_truth(direct - rate, fit)
    overall = scores.set_index("class").loc["All"]
    assert (
        overall["smoothed"] == pytest.approx(overall["actual"], rel=0.15)
        and overall["direct"] < 0.8 * overall["actual"]
    )
    text = page.truth_finding("LEP rate", scores)
    assert f"the actual error is {100 * overall['actual']:.1f} points" in text and "variance is zero, they say" in text
    assert "is zero" not in page.truth_finding("LEP rate", scores[scores["class"] != page.ZERO])


def test_the_shortcut_keeps_the_terms_that_full_backward_selection_does(fit):
    full = gvf.fit_gvf(with_every_candidate(fit.data, np.random.default_rng(0)))
    losses = gvf.removal_tests(full)
    kept = page.without_the_weak(full, losses).data.terms
    assert kept == gvf.select_backward(full).data.terms and len(kept) < len(losses) == 14
    tests = losses.assign(kept=losses["term"] != "intercept")
    assert "the rate intercept and the size intercept" in page.covariate_findings(tests, full.parameters())[0]


def test_weights_and_rates():
    rates = np.linspace(0.1, 0.3, 21)
    areas = pd.DataFrame({"rate": rates, "weight": 2 * rates})
    weights, agreement = page.smoothing_findings(areas, rates / 2, True)
    assert "is 40%, and the largest 60%" in weights
    assert "rates rise with" in agreement and "20.0%, against 10.0%" in agreement
    assert "not shown to rise" in page.smoothing_findings(areas, rates[::-1], True)[1]
    assert "one rate" in page.smoothing_findings(areas.assign(rate=0.2), rates, True)[1]
    assert ["did not converge" in text for text in page.smoothing_findings(areas, rates, False)] == [True]


def test_a_fit_that_fails_is_not_blamed_on_too_few_areas(fit):
    direct = fit.data.variance
    statuses = [page.describe(direct, own)["status"] for own in (fit, replace(fit, converged=False), None)]
    assert statuses == ["Fitted", "Did not converge", "Too few above zero"]


def summary(**changes):
    row = {"quantity": "LEP rate", "status": "Fitted", "areas": 150, "zero": 50, "given": 0.25, "weight": 0.3}
    return pd.DataFrame([row | {"ratio": 1.2, "outside": 10, "alpha": 14.0, "cut": 0} | changes])


@pytest.mark.parametrize(
    ("changes", "said", "unsaid"),
    [
        ({}, "zero in 50 of 150 areas. The GVF gives those a median standard error of 25.0 points", "Alpha"),
        ({}, "weight of 30.0%, and smoothing multiplies the standard error by a median of 1.20. Of 100", "too many"),
        ({"zero": 0, "given": np.nan}, "never zero", "perfect knowledge"),
        ({"alpha": 1096.0}, "used almost alone", "is cut"),
        ({"alpha": 0.4}, "describes them poorly", "alone"),
        ({"cut": 3}, "In 3 areas the error is cut to 50 points", "Alpha"),
        ({"outside": 30}, "too many for chance", "can explain"),
        ({"status": "Did not converge"}, "did not converge, so nothing is smoothed", "Too few"),
        ({"status": "Too few above zero"}, "Too few are above zero", "converge"),
    ],
)
def test_a_quantity(changes, said, unsaid):
    text = " ".join(page.findings(summary(**changes)))
    assert said in text and unsaid not in text and "nan" not in text


def test_the_answer_counts_every_quantity():
    both = pd.concat([summary(), summary(quantity="Other", status="Too few above zero", zero=140)], ignore_index=True)
    lead, *details = page.findings(both)
    assert "1 of this group's 2" in lead and "Of 300 direct variances, 190" in lead and "replaces 50" in lead
    assert [text.split(":")[0] for text in details] == ["LEP rate", "Other"]
