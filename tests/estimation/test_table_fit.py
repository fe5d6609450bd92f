import json

import numpy as np
import pandas as pd
import pytest

import vra_lib
from tests.helpers import REFERENCE, REFERENCE_COVARIATES, REPLICATES

TOTALS = ["vot", "cit", "lep", "ill"]


@pytest.fixture(scope="module")
def areas():
    return pd.read_csv(REFERENCE / "areas_500_equal_weights.csv", dtype={"area": str})[:120]


@pytest.mark.parametrize(("name", "loglik"), [("areas_3309", -395670.325), ("areas_500_equal_weights", -51371.564)])
def test_parameters_match_lme4(name, loglik, vra, tmp_path):
    options = [word for stage, names in REFERENCE_COVARIATES.items() for word in (f"--{stage}", names)]
    assert vra("fit", REFERENCE / f"{name}.csv", "--out", tmp_path, *options)[0] == 0
    ours, theirs = pd.read_csv(tmp_path / "parameters.csv"), pd.read_csv(REFERENCE / f"{name}.mln-d.csv")
    pd.testing.assert_frame_equal(ours.assign(se=ours["se"].where(theirs["se"].notna())), theirs, rtol=0, atol=1e-5)
    summary = json.loads((tmp_path / "fit.json").read_text())
    assert summary["loglik"] == pytest.approx(loglik, abs=1e-3)
    assert summary["converged"] is True


def test_predictions_match_a_separate_quadrature():
    ours = vra_lib.fit(REFERENCE / "areas_3309.csv", **REFERENCE_COVARIATES).predictions
    theirs = pd.read_csv(REFERENCE / "areas_3309.mln-d.predictions.csv", dtype={"area": str})
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5, atol=5.1e-4)  # the reference has three decimals


@pytest.mark.parametrize("model", ["mln-d", "mln-f", "dm", "dm-nested"])
def test_standard_errors_are_eq_51_over_80_separate_fits(areas, model):
    rng = np.random.default_rng(8)
    disjoint = -np.diff(areas[TOTALS], append=0)
    tables = [(disjoint * rng.uniform(0.6, 1.4, disjoint.shape))[:, ::-1].cumsum(axis=1)[:, ::-1] for _ in REPLICATES]
    wide = [
        pd.DataFrame(table, columns=TOTALS).add_suffix(f"_{r}") for r, table in zip(REPLICATES, tables, strict=True)
    ]
    result = vra_lib.fit(pd.concat([areas, *wide], axis=1), lep="x2", model=model).predictions
    separate = [
        vra_lib.fit(areas.assign(**dict(zip(TOTALS, t.T, strict=True))), lep="x2", model=model).predictions
        for t in tables
    ]
    for count in TOTALS[1:]:
        squares = sum((fit[count] - result[count]) ** 2 for fit in separate)
        assert list(result[f"{count}_se"]) == pytest.approx(list(np.sqrt(4 / 80 * squares)), rel=1e-3)


def test_separation_is_survived_and_reported(areas, vra, tmp_path):
    areas.assign(any_ill=(areas["ill"] > 0).astype(int)).to_csv(tmp_path / "t.csv", index=False)
    status, said, errors = vra("fit", tmp_path / "t.csv", "--out", tmp_path / "out", "--ill", "x2,any_ill")
    asked, fitted = said.splitlines()[:2]
    assert ("ill: x2, any_ill)" in asked, "ill: x2)" in fitted, "converged" in said) == (True, True, False)
    summary = json.loads((tmp_path / "out" / "fit.json").read_text())
    assert (status, summary["converged"], summary["covariates"]["ill"]) == (0, False, ["x2"])
    assert "dropped any_ill: covariates separate the outcomes" in errors
    assert pd.read_csv(tmp_path / "out" / "predictions.csv")["ill"].gt(0).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lep": 1e6}, "row 1, column lep: '1000000.0' exceeds cit"),
        ({"area": "a"}, "row 2, column area: 'a' is in an earlier row too"),
        ({"x1": -666666666}, "mark for a missing estimate"),
        ({"x1": None}, "column x1: a blank"),
        ({"vot_1": 3}, "no columns vot_2"),
        ({"area": [*range(119), "Total"]}, "row 120, column area: 'Total' marks a total"),
        ({"n": 0}, "no area has a sample"),
    ],
)
def test_mistakes_are_named(areas, change, message):
    with pytest.raises(vra_lib.InputError, match=message):
        vra_lib.fit(areas.assign(**change), cit="x1")


@pytest.mark.parametrize(
    "options",
    [
        {"model": "dm", "lep": "tau"},
        {"model": "dm-2016", "ill": "tau"},
        {"model": "dm", "successes": "lep", "trials": "cit", "covariates": "tau"},
    ],
)
def test_a_covariate_cannot_take_the_name_of_dms_precision(areas, options):
    renamed = areas.rename(columns={"x1": "tau"})
    with pytest.raises(vra_lib.InputError, match="cannot be named 'tau'"):
        vra_lib.fit(renamed, **options)
    assert "tau" in set(vra_lib.fit(renamed, lep="tau").parameters["term"])  # MLN-D has no such term
