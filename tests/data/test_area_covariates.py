import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import vra_lib
from tests.helpers import person_frame
from vra_lib import InputError
from vra_lib.data.tabulation.area_covariates import match_areas, read_area_covariates
from vra_lib.estimation.checkpoints import Checkpoints
from vra_lib.runs.parameters import Parameters

SLOPE, SMALL_AREA_SHIFT = 0.8, -1.0
RUN_AREAS = pd.DataFrame(
    [("state", "01"), ("county", "01001"), ("county", "35001"), ("mcd", "0912345"), ("aia", "1001"), ("aia", "2430")],
    columns=["geo_type", "geo_id"],
)


def rule(*names):
    return {"jurisdiction": {"rules": [{"name": "mine", "cit": [], "lep": list(names), "ill": []}]}}


@pytest.fixture(scope="module")
def planted():
    """Return people whose odds of limited English follow a covariate and their area's size, and that covariate."""
    rng = np.random.default_rng(3)
    x, sizes = rng.normal(size=150), rng.choice([10, 40], 150)
    lep = rng.binomial(sizes, expit(-0.5 + SLOPE * x + SMALL_AREA_SHIFT * (sizes == 10) + rng.normal(0, 0.2, 150)))
    blocks = [
        (count, {"state": "06", "jurisdiction": f"{area + 1:03d}", "groups": "korean", "limited_english": limited})
        for area in range(150)
        for limited, count in enumerate([sizes[area] - lep[area], lep[area]])
    ]
    # Shuffled, and with the state's zero lost, so that only a match by code can recover the slope.
    return person_frame(*blocks), pd.DataFrame({"geo_id": 6001 + np.arange(150), "School ELL": x}).sample(
        frac=1, random_state=1
    )


@pytest.fixture(scope="module")
def few_people():
    places = [("35", "001"), ("35", "003"), ("35", "005"), ("04", "001"), ("08", "001")]
    blocks = [
        (4, {"state": s, "jurisdiction": j, "groups": group}) for s, j in places for group in ("korean", "navajo")
    ]
    return person_frame(*blocks, (3, {"groups": "navajo", "aia": "2430"}))


@pytest.mark.parametrize("method", ["official", "calibrated"])
def test_planted_coefficients_are_recovered(planted, method):
    people, covariates = planted
    params = rule("School ELL", "n_5_to_12", "n_5_to_12:school_ell") | {"calibrated": {"group_share": False}}
    run = vra_lib.run(people, area_covariates=covariates, params=params, method=method, jobs=1)
    terms = run.parameters.query("stage == 'lep'").set_index("term")
    for term, truth in {"school_ell": SLOPE, "n_5_to_12": SMALL_AREA_SHIFT, "n_5_to_12:school_ell": 0}.items():
        assert abs(terms.loc[term, "estimate"] - truth) < 3 * terms.loc[term, "se"] < 0.5
    assert run.models.query("stage == 'lep'")["as_asked"].tolist() == [1]
    assert not any("area covariate" in notice for notice in run.info["notices"])
    assert Parameters.model_validate(run.info["parameters"]).jurisdiction.rules[0].lep[0] == "school_ell"


def test_gaps_are_filled_and_everything_unused_is_reported(few_people, vra, tmp_path):
    few_people.to_csv(tmp_path / "people.csv", index=False)
    rows = "35001,,1,\n35003,,3,\n35003,Korean,7,5\n4001,,20,\n35999,,1000,\n35,,1000,\n"
    (tmp_path / "own.csv").write_text("geo_id,lmg,x,y\n" + rows)
    command = ["run", tmp_path / "people.csv", "--out", tmp_path / "out", "--reports", "none", "--jobs", 1]
    status, _, notes = vra(*command, "--area-covariates", tmp_path / "own.csv")
    run = vra_lib.load(tmp_path / "out")
    assert (status, run.info["area_covariates"], run.info["inputs"][-1]["name"]) == (0, ["x", "y"], "own.csv")

    korean, navajo = (run.tabulation(lmg).group_table(lmg, "jurisdiction").areas for lmg in ("korean", "navajo"))
    assert list(navajo["geo_id"]) == ["04001", "08001", "35001", "35003", "35005"]
    assert list(navajo["x"]) == pytest.approx([20, (20 + 1 + 3) / 3, 1, 3, (1 + 3) / 2])
    assert list(korean["x"]) == pytest.approx([20, (20 + 1 + 7) / 3, 1, 7, (1 + 7) / 2])
    assert ("y" in korean, "y" in navajo) == (True, False)
    assert "x" not in run.tabulation().group_table("navajo", "aia").areas
    assert "x has no value in 2 of 5 sampled area(s): 08001, 35005" in notes
    assert "2 of 6 row(s) match no area" in notes
    assert "35999 (row 6), 35 (row 7)" in notes
    assert "names these area covariates, so no model uses them: x, y." in notes

    vra(*command)
    assert vra_lib.load(tmp_path / "out").info["area_covariates"] == []
    assert not (tmp_path / "out" / "tabulation" / "area_covariates.parquet").exists()


def test_a_changed_value_is_another_run_with_other_checkpoints(few_people, tmp_path):
    frames = [pd.DataFrame({"geo_id": ["35001", "35003"], "x": [1, last]}) for last in (2, 3)]
    runs = [vra_lib.run(few_people, area_covariates=frame, params=rule("x"), lmg="korean", jobs=1) for frame in frames]
    assert len({Checkpoints(tmp_path, "").key(run.tabulation().group_tables("korean")) for run in runs}) == 2
    assert runs[0].info["fingerprint"] != runs[1].info["fingerprint"]
    assert any("but no model has them: x." in notice for notice in runs[0].info["notices"])


def test_a_misspelt_name_is_refused_before_the_records_are_read():
    own = pd.DataFrame({"geo_id": [1], "enrolment": [1]})
    with pytest.raises(InputError, match=r"'enrollment' is not a covariate. Did you mean 'enrolment'"):
        vra_lib.run("absent.csv", area_covariates=own, params=rule("enrollment"))
    with pytest.raises(InputError, match="give their file with --area-covariates"):
        vra_lib.run("absent.csv", params=rule("enrolment") | {"area_covariates": ["enrolment"]})


@pytest.mark.parametrize(("method", "warned"), [("official", True), ("calibrated", False)])
def test_the_group_share_in_an_official_rule_brings_a_notice(few_people, method, warned):
    run = vra_lib.run(few_people, params=rule("log_group_share"), method=method, lmg="korean", jobs=1)
    assert any("which the paper rules out" in notice for notice in run.info["notices"]) == warned


def test_a_column_of_words_is_set_aside_with_a_notice():
    given = read_area_covariates(pd.DataFrame({"geo_id": [35001], "State": ["New Mexico"], "rural": [True]}))
    assert (given.names, given.notices[0].endswith("are not used: state.")) == (["rural"], True)


def matched(text, folder):
    (folder / "own.csv").write_text(text)
    return match_areas(read_area_covariates(folder / "own.csv"), RUN_AREAS)[0]["x"].droplevel("lmg").to_dict()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("geo_id,x\n01001,1\n1001,2", {1: 1, 4: 2}),
        ("geo_type,geo_id,x\nCounty,1001,1\naia,1001.0,2", {1: 1, 4: 2}),
        ("geo_id,x\n912345.0,1\n35001,2", {3: 1, 2: 2}),
        (
            "GEO_ID,NAME,X\n0500000US01001,Autauga,1\n0600000US0900112345,A town,2\n2500000US2430,N,3",
            {1: 1, 3: 2, 5: 3},
        ),
    ],
)
def test_codes_are_matched_however_they_were_saved(text, expected, tmp_path):
    assert matched(text, tmp_path) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("geo_id,x\n1001,1", "row 2, column geo_id: '1001' could be county 01001 or aia 1001"),
        ("geo_id,x\n35001,1\n2430,1", "'2430' could be aia 2430 or county 02430"),
        ("geo_id,x\n35001,1\n35001,2", "row 3, column geo_id: '35001' is in row 2 too"),
        ("geo_type,geo_id,x\ncounty,35001,1\n,35001,2", "is in row 2 too"),
        ("geo_id,x\n01001,1\n35001,high", "row 3, column x: 'high' is not a number"),
        ("geo_id,x\n35001,-666666666", "mark for a missing estimate"),
        ("geo_id,x\n35001,-999", "mark for a missing value"),
        ("geo_id,x\n35001,", "every cell is blank"),
        ("geo_id,Poverty\n35001,1", "column Poverty: the package uses that name itself"),
        ("geo_id,a:b\n35001,1", "must start with a letter"),
        ("geo_id,lmg,x\n35001,navaho,1", "column lmg: 'navaho' is not a language minority group. Did you mean"),
        ("geo_id,x\nBernalillo,1", "is not an area's code"),
        ("geo_id,x\n48001,1\n01,1", "no row matches an area"),
        ("geo_id,name,remarks\n35001,PUMA 1,checked", "has no covariate"),
        ("fips,x\n35001,1", "has no column geo_id"),
    ],
)
def test_mistakes_are_named(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        matched(text, tmp_path)


def test_a_rule_that_names_a_column_of_categories_gets_its_indicators(planted):
    people, covariates = planted
    kinds = covariates.assign(Kind=np.where(covariates["School ELL"] > 0, "Many learners", "Few"))
    coded = covariates.assign(kind=covariates["School ELL"] > 0)
    ours, plain = (
        vra_lib.run(people, area_covariates=table, params=rule("Kind"), jobs=1).parameters.query("stage == 'lep'")
        for table in (kinds, coded)
    )
    assert list(ours["term"]) == ["intercept", "kind[many_learners]", "sd"]
    assert list(ours["estimate"]) == pytest.approx(list(plain["estimate"]))


def test_a_likely_mark_for_a_missing_value_draws_a_warning(planted):
    table = planted[1].reset_index(drop=True)
    table.loc[3, "School ELL"] = 9999
    assert "row 4, column School ELL: '9999.0' may be a mark" in read_area_covariates(table).notices[0]
