"""A subject from a user's own table of areas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vra_lib
from vra_lib import InputError
from vra_lib.workbench import Subject, page

REFERENCE = Path(__file__).parents[1] / "reference"
AREAS = REFERENCE / "areas_500_equal_weights.csv"


@pytest.fixture
def areas():
    return pd.read_csv(AREAS, dtype={"area": str}).head(60)


def codes(subject):
    return {notice.code for notice in subject.notices}


def test_a_table_is_fitted_as_lme4_fits_it():
    subject = Subject.from_table(AREAS, cit="x1, x2, x3, x4", lep=["x1", "X2", "x3"], ill="x2,x5")
    assert subject.fit().fit.loglik == pytest.approx(-51371.564, abs=0.01)
    assert subject.name == AREAS.name and subject.run is None and not subject.has_replicates


def test_replicate_totals_give_the_errors_of_vra_fit():
    path = REFERENCE / "two_maxima.csv"
    subject = Subject.from_table(path)
    estimates = subject.estimates(subject.fit(replicates=True).fit)
    np.testing.assert_allclose(estimates["lep_se"], vra_lib.fit(path).predictions["lep_se"])
    assert not any(name.startswith("vot") for name in subject.areas)


@pytest.mark.parametrize("as_file", [False, True])
def test_a_runs_area_table_gives_the_runs_own_fit(small_nation_files, tmp_path, as_file):
    run = vra_lib.run(*small_nation_files, lmg="korean", jobs=1)
    of_run, table = Subject.of(run, "korean"), run.area_table("korean")
    if as_file:
        table.to_csv(tmp_path / "areas.csv", index=False)
    subject = Subject.from_table(tmp_path / "areas.csv" if as_file else table, **of_run.covariates)
    assert of_run.run is run and codes(subject) == {"no-replicate-totals"}
    same = ["geo_id", "geo_name", "state", "n", "n_cit", "n_lep", "n_ill"]
    assert subject.areas[same].to_numpy().tolist() == table[same].to_numpy().tolist()
    np.testing.assert_allclose(subject.fit().fit.rates, of_run.fit().fit.rates, rtol=1e-6)
    assert "poverty" in subject.candidates
    assert not {"n_lep", "squares_vot", "log_group_share", "state"} & set(subject.candidates)


def test_nothing_is_left_out_in_silence(areas, capsys):
    areas.loc[3, ["n", "vot", "cit", "lep", "ill"]] = 0
    areas = areas.assign(terrain=["flat", "hills"] * 30, remark="a", patchy=areas["x1"].mask(areas.index == 7))
    subject = Subject.from_table(areas, lep="terrain")
    assert subject.covariates == {"cit": [], "lep": ["terrain[hills]"], "ill": []}
    assert subject.candidates == ["terrain[hills]", "x1", "x2", "x3", "x4", "x5"]
    assert list(subject.areas["x1"]) == list(areas["x1"].drop(3))
    assert list(subject.areas["n_lep"]) == list(areas["lep"].drop(3) / 20)  # every weight is 20
    page.introduce(subject)
    said = " ".join(capsys.readouterr().out.split())
    for words in ("your table", "59 areas", "left out: 00004", "not read: remark, patchy", "no n_cit, n_lep, n_ill"):
        assert words in said


def test_a_row_for_each_person_keeps_only_what_describes_the_area():
    people = pd.DataFrame({"area": list("bbaaa"), "n": 1, "vot": 9, "cit": 9, "lep": [9, 0, 0, 9, 9], "ill": 0})
    subject = Subject.from_table(people.assign(x=[2, 2, 5, 5, 5], age=[20, 30, 40, 50, 60]))
    assert subject.areas[["geo_id", "n", "n_lep", "x"]].to_numpy().tolist() == [["b", 2, 1, 2], ["a", 3, 2, 5]]
    assert subject.candidates == ["x"] and "columns-not-read" in codes(subject)


def test_a_mistake_is_named(areas):
    with pytest.raises(InputError, match=r"no column x11\. Did you mean 'x1'"):
        Subject.from_table(areas, lep="x11")
    with pytest.raises(InputError, match="cannot be named 'tau'"):
        Subject.from_table(areas.assign(tau=areas["x1"]), lep="tau")
    with pytest.raises(InputError, match=r"no covariate 'x11'\. Did you mean 'x1'"):
        Subject.from_table(areas).fit(covariates={"lep": ["x11"]})


def test_a_design_is_standardised(areas):
    designs = Subject.from_table(areas, lep="x1").design({"ill": ["x2", "x3"]})
    assert [list(design) for design in designs.values()] == [
        ["intercept"],
        ["intercept", "x1"],
        ["intercept", "x2", "x3"],
    ]
    np.testing.assert_allclose(designs["lep"]["x1"], (areas["x1"] - areas["x1"].mean()) / areas["x1"].std(ddof=0))
