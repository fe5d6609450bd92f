import numpy as np
import pytest

import vra_lib
from vra_lib.estimation.quantities import QUANTITIES
from vra_lib.studies.diagnostics import stored_estimates
from vra_lib.studies.subject import Subject
from vra_lib.support.errors import InputError

COLUMNS = [name + end for name in QUANTITIES for end in ("", "_se")]
POOLED = {"name": "pooled", "cit": "pooled"}
TESTED = {
    "name": "tested",
    "lep": ["no_college", "other_language", "foreign_born", "state_lep_logit", "poverty"],
    "require_significance": True,
}
BARE = {"name": "bare", "ill": []}
SETTINGS = {
    "mln-f-bayes": {
        "minsamp": 2,
        "bayes": {"prior": "exponential", "effective_draws": 300},
        "jurisdiction": {"model": "mln-f-bayes", "rules": [{"name": "few", "cit": [], "lep": ["poverty"], "ill": []}]},
    },
    "mln-d": {
        "minsamp": 3,
        "fallback": {"jeffreys": "per-area"},
        "jurisdiction": {"min_sd": 5, "rules": [POOLED, TESTED, BARE]},
    },
}


def assert_refit_is_the_run(run, subject, model):
    refit = subject.estimates(subject.fit(model, replicates=True).fit)
    stored = stored_estimates(run, subject.table)
    np.testing.assert_allclose(refit[COLUMNS], stored[COLUMNS], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("model", SETTINGS)
def test_a_refit_reproduces_a_run_with_settings_of_its_own(small_nation_files, model):
    run = vra_lib.run(*small_nation_files, lmg="chinese", params=SETTINGS[model], seed=11)
    assert model in set(run.models["model"])
    subject = Subject.of(run, "chinese")
    assert_refit_is_the_run(run, subject, model)
    assert subject.requests["lep"].require_significance == (model == "mln-d")
    assert not subject.fit(covariates={"cit": ["poverty"]}).rungs[0].is_jeffreys


def test_tribal_areas_are_refitted_under_their_own_rules(small_nation_files):
    run = vra_lib.run(*small_nation_files, lmg="navajo")
    subject = Subject.of(run, "navajo", geography="aia")
    assert set(subject.areas["geo_type"]) == {"aia"}
    assert subject.requests["ill"].min_sd == run.info["parameters"]["aia"]["min_sd"] > 0
    assert_refit_is_the_run(run, subject, "mln-d")
    with pytest.raises(InputError, match="'tract' is not one of"):
        Subject.of(run, "navajo", geography="tract")


def test_a_study_of_a_calibrated_run_leaves_out_that_methods_own_covariate(small_nation_files):
    run = vra_lib.run(*small_nation_files, lmg="chinese", method="calibrated")
    assert run.models["covariates"].str.contains("log_group_share").all()
    covariates = Subject.of(run, "chinese").covariates
    assert all(names and "log_group_share" not in names for names in covariates.values())
    with pytest.raises(InputError, match="no AIA with a sample of chinese"):
        Subject.of(run, "chinese", geography="aia")
