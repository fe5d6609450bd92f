"""The study's own models, against rates that are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import vra_lib
from tests.helpers import pums_frame
from tests.notebook_code import defined_in


@pytest.fixture(scope="module")
def page():
    return defined_in("new_models")


def drawn_areas(logits, respondents, rng):
    """Return a table of areas whose three stages all have these logits, with a weight of 10 for everyone."""
    counts = [np.full(len(logits), respondents)]
    for _ in range(3):
        counts.append(rng.binomial(counts[-1], expit(logits)))
    areas = 10.0 * pd.DataFrame(dict(zip(["vot", "cit", "lep", "ill"], counts, strict=True)))
    return areas.join(10 * areas.add_prefix("squares_"))


def test_the_trials_are_kishs_effective_size(page):
    weights = np.array([1.0, 2.0, 5.0])
    areas = pd.DataFrame({"vot": [8.0], "cit": 2.0, "lep": 0.0, "ill": 0.0})
    trials, successes = page.binomial_counts(areas.assign(squares_vot=weights @ weights, squares_cit=4, squares_lep=0))
    np.testing.assert_allclose(trials, [[64 / 30, 1, 0]])
    np.testing.assert_allclose(successes, [[16 / 30, 0, 0]])


@pytest.mark.notebooks
def test_the_trees_follow_a_curve_that_no_line_can(page):
    page.boosted_trees.__globals__.update(gpboost=pytest.importorskip("gpboost"), draws=200)
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, 600)
    logits = 3 * x**2 - 0.5 + rng.normal(0, 0.3, 600)
    areas = drawn_areas(logits, 10, rng).assign(poverty=x)
    rates = page.boosted_trees(areas, 1)[:, :, 0]
    error, direct_error = (np.mean((p - expit(logits)) ** 2) for p in (rates.mean(axis=0), areas["cit"] / areas["vot"]))
    assert error < 0.4 * direct_error


@pytest.mark.notebooks
def test_the_study_takes_its_models_to_scores_and_findings(tmp_path):
    (tmp_path / "pums").mkdir()
    people = pd.concat([pums_frame(3000, seed, state) for seed, state in enumerate(["04", "35", "48"])])
    people.assign(SERIALNO=people["SERIALNO"].str[:6] + people["ST"] + people["SERIALNO"].str[8:]).to_parquet(
        tmp_path / "pums" / "p.parquet"
    )
    run = vra_lib.run(tmp_path / "pums", lmg="hispanic")
    page = vra_lib.study(
        "new-models", run, parameters={"pums_folder": str(tmp_path / "pums"), "samples": 2, "draws": 200}
    )
    assert not vra_lib.load(run.folder).failed_reports
    text = page.read_text("utf-8")
    assert "On the held-out design, in 2 samples" in text and "In the 5 fits of the state effects" in text
