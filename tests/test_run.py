import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import vra_lib
from tests.helpers import REFERENCE, person_frame, pums_frame
from vra_lib.coverage.recompute import RECOMPUTED
from vra_lib.estimation import batch

LAYOUT_2021 = (
    "SUMLVL,LEVEL,S203_GEOID,AIAN,ANRC,ST,CNTY,MCD,NAMELSAD,LANCOUNT,LANGUAGE,POP,MPOP,VAPOP,MVAPOP,VACIT,MVACIT,"
    "VACLEP,MVACLEP,ILLIT,MILLIT,LEPPCT,MLEPPCT,ILLRAT,MILLRAT,FLAG10,FLAG5,FLAG_EDU,FLAG_ST,FLAG_JURIS,FLAG_AIAN,"
    "FLAG_ANRC,FLAG_COV"
)
GROUPS = ["hispanic", "chinese", "navajo", "yupik", "tsimshian", "pueblo"]


@pytest.fixture(scope="module")
def run(small_nation_files):
    return vra_lib.run(*small_nation_files, lmg=GROUPS, params={"fallback": {"areas_per_region": 5}}, jobs=1)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_estimates_are_complete_and_nested(run):
    rows = run.estimates
    assert set(rows["geo_type"]) == {"state", "county", "mcd", "aia", "anrc"}
    assert not rows.duplicated(["geo_type", "geo_id", "lmg"]).any()
    for name in ("vot", "cit", "lep", "ill", "lep_prop", "ill_rate"):
        assert np.isfinite(rows[[name, f"{name}_se", f"{name}_direct", f"{name}_direct_se"]]).all(axis=None)
    assert (np.diff(rows[["vot", "cit", "lep", "ill"]]) <= 0).all()
    states = rows[rows["geo_type"] == "state"]
    assert states["lep"].equals(states["lep_direct"])


def test_the_model_is_closer_to_the_truth_than_direct_estimates(run):
    rows = run.estimates.merge(run.truth).query("geo_type != 'state' and n <= 25 and cit_direct > 0 and cit_true > 20")
    truth = rows["lep_true"] / rows["cit_true"]
    model, direct = (((rows[f"lep{end}"] / rows[f"cit{end}"] - truth) ** 2).mean() for end in ("", "_direct"))
    assert model < 0.5 * direct


def test_hispanic_regions_are_fitted_apart_unless_one_is_too_small(run, small_nation_files):
    assert set(run.models.query("lmg == 'hispanic'")["region"]) == {"northeast", "midwest", "south", "west"}
    pooled = vra_lib.run(*small_nation_files, lmg="hispanic").models
    assert list(pooled["region"]) == [""] * 3
    assert pooled["fallback"].str.startswith("pooled the regions").all()


def test_determinations_have_the_bureaus_layout_and_agree_with_estimates(run):
    table = run.determinations
    assert ",".join(table.columns) == LAYOUT_2021
    ours = run.estimates.query("geo_type == 'county' and lmg == 'hispanic'")
    theirs = table.query("LEVEL == 'County' and LANCOUNT == 2")
    assert list(theirs["ST"] + theirs["CNTY"]) == list(ours["geo_id"])
    assert list(theirs["FLAG_COV"]) == list(ours["covered"])
    assert list(theirs["MVACLEP"]) == pytest.approx(list(1.645 * ours["lep_se"]), abs=0.5)


def test_determine_gives_a_runs_own_flags_back(run):
    blind = run.determinations.drop(columns=[*RECOMPUTED, "FLAG_ST", "FLAG_AIAN", "FLAG_ANRC"])
    result = vra_lib.determine(blind, national_illiteracy=run.thresholds.national_illiteracy)
    assert run.determinations.query("FLAG_COV == 1 and FLAG_JURIS == 0 and FLAG_AIAN == 1").size
    pd.testing.assert_frame_equal(result.table[RECOMPUTED], run.determinations[RECOMPUTED])
    assert result.remarks.empty


def test_workers_and_the_choice_of_groups_do_not_change_the_numbers(run, small_nation_files, monkeypatch):
    monkeypatch.setattr(batch, "_WORTH_WORKERS", 0)
    other = vra_lib.run(*small_nation_files, lmg=["chinese", "navajo"], jobs=2).estimates
    expected = run.estimates.query("lmg in ('chinese', 'navajo')").reset_index(drop=True)
    pd.testing.assert_frame_equal(other, expected, check_exact=True)


@pytest.mark.parametrize("method", ["official", "calibrated"])
def test_as_asked_says_whether_the_rules_were_followed(small_nation_files, method):
    params = {"jurisdiction": {"large_groups": {"model": "mln-f", "groups": ["chinese", "tsimshian"]}}}
    run = vra_lib.run(*small_nation_files, lmg=GROUPS, method=method, params=params, jobs=1)
    models = run.models
    asked = models["requested"].replace({"intercept": "", "pooled": ""})
    followed = models["covariates"].str.replace("log_group_share", "").str.strip() == asked
    followed &= (models["lmg"] != "hispanic") | (models["region"] != "")
    if method == "official":
        listed = models["lmg"].isin(["chinese", "tsimshian"]) & (models["geo_type"] == "jurisdiction")
        followed &= models["model"] == np.select(
            [listed, models["requested"] == "pooled"], ["mln-f", "pooled"], "mln-d"
        )
    assert (models.columns[-1], set(followed)) == ("as_asked", {True, False})
    assert list(models["as_asked"]) == list(followed)
    assert any(notice.startswith(f"{(~followed).sum()} of {len(models)} stage") for notice in run.info["notices"])

    models.drop(columns="as_asked").to_csv(run.folder / "models.csv", index=False)
    assert list(vra_lib.load(run.folder).models["as_asked"]) == list(followed)


def test_large_groups_are_bayesian_and_the_seed_alone_decides_their_numbers(small_nation_files, monkeypatch):
    monkeypatch.setattr(batch, "_WORTH_WORKERS", 0)
    params = {"jurisdiction": {"large_groups": {"when": ["areas > 60"]}}, "bayes": {"effective_draws": 500}}
    one, two, reseeded = (
        vra_lib.run(*small_nation_files, lmg=["hispanic", "chinese", "hmong"], params=params, **options)
        for options in ({"jobs": 1}, {"jobs": 2}, {"jobs": 1, "seed": 1})
    )
    assert one.models.groupby("lmg")["model"].first().to_dict() == {
        "chinese": "mln-f-bayes",
        "hispanic": "mln-f-bayes",
        "hmong": "mln-d",
    }
    assert (one.models.query("model == 'mln-f-bayes'")["min_ess"] >= 500).all()
    assert list(one.draws.groupby("lmg")["weight"].sum()) == pytest.approx([1, 1])
    pd.testing.assert_frame_equal(one.estimates, two.estimates, check_exact=True)
    assert 0 < np.log(reseeded.estimates["lep"] / one.estimates["lep"]).abs().mean() < 0.02


def test_national_illiteracy_is_computed_only_from_a_whole_nation(run, small_nation_files):
    adults = pd.read_parquet(next(p for p in small_nation_files if p.suffix == ".parquet")).query(
        "age >= 18 and citizen == 1"
    )
    assert run.thresholds.national_illiteracy == round(
        100 * np.average(adults["under_fifth_grade"], weights=adults["weight"]), 2
    )
    assert vra_lib.run(pums_frame()).thresholds.national_illiteracy == 1.31


def test_coverage_that_rests_on_no_limited_english_respondent_is_pointed_out():
    result = vra_lib.run(person_frame((2, {"groups": "ute", "aia": "4470"}), (30, {})))
    assert "the prior's alone" in result.estimates.query("geo_type == 'aia'")["note"].item()
    assert any("on the model alone" in notice for notice in result.info["notices"])


def test_bad_input_is_refused_plainly_and_leaves_the_earlier_run_whole(vra, tmp_path):
    people, out = pums_frame(), tmp_path / "run"
    with zipfile.ZipFile(tmp_path / "good.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("psam_p35.csv", people.to_csv(index=False))
    assert vra("run", tmp_path / "good.zip", "--out", out, "--reports", "none")[0] == 0
    assert len(json.loads((out / "run.json").read_text())["inputs"][0]["sha256"]) == 64
    before = snapshot(out)

    people.drop(columns="ENG").to_csv(tmp_path / "column.csv", index=False)
    people.assign(CIT=people["CIT"].mask(people.index == 599, 8)).to_csv(tmp_path / "code.csv", index=False)
    (tmp_path / "cut.zip").write_bytes((tmp_path / "good.zip").read_bytes()[:5000])
    (tmp_path / "empty.csv").touch()
    causes = {"column.csv": "no column ENG", "code.csv": "row 601, column CIT", "cut.zip": "truncated"}
    for name, cause in (causes | {"empty.csv": "is empty", "absent.csv": "does not exist"}).items():
        for folder in (out, tmp_path / "new" / "run"):
            status, _, errors = vra("run", tmp_path / name, "--out", folder)
            assert (status, errors.count("\n")) == (2, 1)
            assert name in errors
            assert cause in errors
    assert snapshot(out) == before
    assert not (tmp_path / "new").exists()


def test_a_folder_with_somebody_elses_files_is_not_overwritten(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(vra_lib.InputError, match=r"already holds index\.html"):
        vra_lib.run(pums_frame(), out=tmp_path)


@pytest.mark.parametrize(
    ("lmg", "message"),
    [
        ("chineese", "Did you mean 'chinese'"),
        ("ute", "cannot identify ute"),
        ("hmong", "no voting-age respondent in Hmong"),
    ],
)
def test_a_group_that_cannot_be_estimated_is_refused(lmg, message):
    with pytest.raises(vra_lib.InputError, match=message):
        vra_lib.run(pums_frame(), lmg=lmg)


def test_direct_estimates_from_real_files_match_the_r_survey_package(real_data):
    ours = vra_lib.run(*sorted((real_data / "pums2018").glob("*.zip"))).estimates
    theirs = pd.read_csv(REFERENCE / "new_mexico_2018.direct.csv", dtype={"geo_id": str})
    ours = theirs[["geo_id", "lmg"]].merge(ours)[theirs.columns]
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, rtol=0, atol=5.1e-5)
