from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vra_lib
from tests.notebook_code import defined_in
from tests.studies.test_screening import make_subject
from vra_lib import models
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.rules import Fallback
from vra_lib.studies import classes

notebook = defined_in("model_classes")


def fits(**aic):
    return pd.DataFrame({"asked": list(aic), "aic": list(aic.values())})


@pytest.mark.parametrize(
    ("aic", "gain", "se", "verdict"),
    [
        (33.6, 15, 5, "both measures prefer DM"),  # a lead of 16.8 in log-likelihood
        (-33.6, -15, 5, "both measures prefer MLN-D"),
        (33.6, -15, 5, "the two measures disagree"),
        (33.6, 9, 5, "AIC prefers DM, but the held-out areas do not settle it"),
        (3.9, -11, 5, "the held-out areas prefer MLN-D, but AIC does not settle it"),
        (3.9, 9, 5, "neither measure tells them apart"),
        (0, 1e-5, 1e-7, "neither measure tells them apart"),
    ],
)
def test_a_rival_is_judged_by_both_measures(aic, gain, se, verdict):
    leads = pd.DataFrame([{"rival": "DM", "aic": aic, "gain": gain, "se": se}])
    _, (found, evidence) = notebook.class_findings(fits(a=0, b=1), leads)
    assert found == f"DM against MLN-D: {verdict}."
    assert f"{abs(aic):.1f} {'lower' if aic > 0 else 'higher'}" in evidence


@pytest.mark.parametrize(
    ("summary", "verdict"),
    [
        (fits(a=110, b=100, bayes=np.nan), "b has the lowest AIC."),
        (fits(a=100, b=150, c=103), "a has the lowest AIC, but no clear lead."),
        (fits(a=100, b=np.nan), "The classes cannot be compared."),
    ],
)
def test_every_class_with_an_aic_is_ranked(summary, verdict):
    assert [found for found, _ in notebook.class_findings(summary, pd.DataFrame())] == [verdict]


def test_a_gain_and_its_error_come_from_paired_areas():
    scores = pd.DataFrame({"mln-d": [-1.0, -50, -900, -7], "dm": [0.0, -49, -897, -4]})
    lead = notebook.against_mln_d(pd.Series({"mln-d": 30, "dm": 20, "mln-f": 0}), scores).iloc[0]
    assert (lead["rival"], lead["aic"], lead["gain"], lead["se"]) == ("DM", 10, 8, pytest.approx(4 / 3**0.5))


def test_only_a_class_that_was_fitted_has_an_aic():
    subject = replace(make_subject(areas=60), requests={"ill": StageRequest(pooled=True)})
    outcome = subject.fit("dm")
    # Two coefficients and a precision at each of two stages, and one pooled rate.
    assert notebook.fit_row("dm", outcome)["aic"] == 14 - 2 * outcome.fit.loglik
    assert np.isnan(notebook.fit_row("mln-f", subject.fit("mln-f"))["aic"])
    assert np.isnan(notebook.fit_row("dm", replace(subject, fallback=Fallback(jeffreys="per-area")).fit("dm"))["aic"])


@pytest.mark.parametrize(("p", "verdict"), [(0.04, "are supported"), (0.06, "not supported"), (None, "not testable")])
def test_the_correlations(p, verdict):
    assert verdict in notebook.correlation_finding({"lr_statistic": 8, "lr_p_value": p} if p else {})[0]


@pytest.mark.parametrize(("prior", "seed", "matters"), [(0.3, 0.1, True), (0.3, 0.2, False), (0.09, 0.01, False)])
def test_the_prior_matters_only_beyond_the_seed(prior, seed, matters):
    shifts = pd.DataFrame({"estimate": "LEP count", "change": ["Prior", "Seed"], "largest": [prior, seed]})
    [(verdict, _)] = notebook.prior_findings(shifts)
    assert verdict.endswith("prior matters." if matters else "is not shown to matter.")


@pytest.mark.parametrize("covariate", ["n_26_to_50", "n_1_to_4:poverty", "tax_returns", "n_26_to_50:tax_returns"])
def test_the_worked_integral_is_the_public_likelihood_with_any_kind_of_covariate(covariate):
    subject = make_subject(areas=120)
    outcome = subject.fit("mln-d", {"lep": ["no_college", covariate]})
    fit = outcome.rungs[1].fit
    assert list(fit.estimates) == ["intercept", "no_college", covariate, "sd"]
    columns = subject.columns(["no_college", covariate])
    area = np.flatnonzero((columns[covariate] != 0) & (subject.areas["n_cit"] > 0))[0]
    counts = dict(zip(["cit", "lep"], subject.stage_counts("lep"), strict=True))
    parameters = {("lep", term): estimate for term, estimate in fit.estimates.items()}
    expected = models.log_likelihood(counts, {"lep": columns}, parameters=parameters)[area]
    assert list(classes.one_integral(subject, fit, area).routes["loglik"]) == pytest.approx([expected] * 3, abs=1e-4)
    assert classes.area_logliks(subject, outcome).sum() == pytest.approx(outcome.fit.loglik, abs=1e-3)


@pytest.mark.notebooks
def test_the_study_runs_on_derived_covariates_interactions_and_the_users_own(small_nation_files, tmp_path):
    areas = vra_lib.run(*small_nation_files, lmg="chinese", jobs=1).estimates.query("geo_type in ['county', 'mcd']")
    rng = np.random.default_rng(0)
    supplied = areas[["geo_type", "geo_id"]].assign(
        schools=rng.normal(size=len(areas)), terrain=rng.choice(["flat", "hills"], len(areas))
    )
    stages = {
        "cit": ["n_1_to_4:schools"],
        "lep": ["no_college", "n_26_to_50", "n_1_to_4:no_college", "schools", "terrain"],
    }
    params = {"jurisdiction": {"rules": [{"name": "every kind", **stages}]}, "fallback": {"areas_per_covariate": 1}}
    run = vra_lib.run(
        *small_nation_files, out=tmp_path / "run", lmg="chinese", params=params, area_covariates=supplied, jobs=1
    )
    fitted = run.models.set_index("stage")["covariates"]
    assert fitted["cit"] == "n_1_to_4:schools"
    assert fitted["lep"].startswith("no_college n_26_to_50 n_1_to_4:no_college schools terrain[")
    page = vra_lib.study("model_classes", run.folder, lmg="chinese")
    assert "One integral, three ways" in page.read_text("utf-8")
