import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import vra_lib
from tests.helpers import draw_table
from vra_lib import models
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.model_classes import Options, fit_model
from vra_lib.models.registry import MODEL_CLASSES, ModelClass
from vra_lib.models.results import ModelFit, StageFit, Status, Term
from vra_lib.runs.parameters import load_parameters
from vra_lib.support.notices import Step

TOTALS = ["vot", "cit", "lep", "ill"]


def fit_toy_stage(trials, successes, covariates):
    """Give every area a rate of a quarter."""

    def predict(trials, successes):
        return np.full(trials.shape, 0.25)

    terms = dict.fromkeys(["intercept", *covariates], 1.0)
    return StageFit("toy", Status.CONVERGED, predict(trials, successes), -1.0, predict, terms, terms)


def fit_toy_jointly(problem):
    """Give every area a rate of a half, at all three stages."""

    def predict(counts):
        return np.full(counts[1:].shape, 0.5), None

    terms = [Term("cit:lep", "toy", 1.0, 1.0)]
    return ModelFit("joint-toy", Status.CONVERGED, predict(problem.counts)[0], -1.0, terms, predict), []


@pytest.fixture(params=[("toy", 0.25), ("joint-toy", 0.5)], ids=["by-stage", "joint"])
def toy(request, monkeypatch):
    """Register both toys, and return the name of one with the rate that it predicts."""
    monkeypatch.setitem(MODEL_CLASSES, "toy", ModelClass("toy", "Toy", fit_stage=fit_toy_stage))
    joint = ModelClass("joint-toy", "Joint toy", fit_jointly=fit_toy_jointly, starts_from="toy")
    monkeypatch.setitem(MODEL_CLASSES, "joint-toy", joint)
    return request.param


@pytest.fixture(scope="module")
def table():
    return draw_table(np.random.default_rng(0), np.full(30, 80), [1, 0, -1], [0.5] * 3)


def test_a_registered_class_is_fitted_by_the_command(toy, table, vra, tmp_path):
    name, rate = toy
    table.to_csv(tmp_path / "t.csv", index=False)
    assert vra("fit", tmp_path / "t.csv", "--out", tmp_path / "out", "--model", name, "--lep", "x")[0] == 0
    summary = json.loads((tmp_path / "out" / "fit.json").read_text())
    assert (summary["model"], summary["converged"]) == (name, True)
    assert list(pd.read_csv(tmp_path / "out" / "predictions.csv")["lep"]) == pytest.approx(list(table["vot"] * rate**2))


def test_a_registered_class_is_fitted_by_the_public_function(toy, table):
    name, rate = toy
    fit = models.fit_model(table[TOTALS], model=name)
    assert (fit.model, set(fit.rates.to_numpy().flat)) == (name, {rate})
    with pytest.raises(vra_lib.InputError, match="has no likelihood"):
        models.log_likelihood(table[TOTALS], parameters=fit.parameters, model=name)


def test_a_registered_class_is_fitted_by_a_run(toy, small_nation_files, vra, tmp_path):
    name, rate = toy
    (tmp_path / "toy.yaml").write_text(f"jurisdiction: {{model: {name}, large_groups: null}}")
    options = ["--params", tmp_path / "toy.yaml", "--lmg", "chinese", "--jobs", 1, "--reports", "none"]
    assert vra("run", *small_nation_files, "--out", tmp_path / "run", *options)[0] == 0
    counties = vra_lib.load(tmp_path / "run").estimates.query("geo_type == 'county'")
    assert set(counties["model"]) == {name}
    assert list(counties["lep"]) == pytest.approx(list(counties["vot"] * rate**2), rel=1e-3)


def test_a_joint_class_that_fails_gives_way_to_the_one_it_starts_from(table, monkeypatch):
    failing = ModelClass("failing", "", fit_jointly=lambda problem: (Status.NOT_CONVERGED, []), starts_from="mln-d")
    monkeypatch.setitem(MODEL_CLASSES, "failing", failing)
    counts = table[TOTALS].to_numpy().T[:, None] / 20
    outcome = fit_model("failing", counts, [StageRequest()] * 3, Options())
    [step] = outcome.steps
    assert (outcome.fit.model, outcome.as_asked) == ("mln-d", False)
    assert (type(step), step.code, step) == (Step, "joint-fit-failed", "used mln-d for failing: did not converge")


def test_an_unknown_class_is_refused_by_every_route(table):
    counts = table[TOTALS].to_numpy().T[:, None]
    for route in (
        lambda: vra_lib.fit(table, model="toy"),
        lambda: vra_lib.fit(table, model="toy", bayes=True),
        lambda: models.fit_model(table[TOTALS], model="toy"),
        lambda: fit_model("toy", counts, [StageRequest()] * 3, Options()),
    ):
        with pytest.raises(vra_lib.InputError, match="toy"):
            route()
    with pytest.raises(vra_lib.InputError, match=r"model: input should be 'mln-d', .* or 'dm-2016', not 'toy'"):
        load_parameters({"jurisdiction": {"model": "toy"}})


@pytest.mark.parametrize("how", [{}, {"starts_from": "mln-d"}, {"fit_jointly": fit_toy_jointly}])
def test_a_class_must_say_how_it_is_fitted(how):
    with pytest.raises(ValueError, match="needs either"):
        ModelClass("toy", "Toy", **how)


def test_the_names_can_be_listed_without_loading_a_numerical_library():
    script = "import sys, vra_lib.models.registry; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
