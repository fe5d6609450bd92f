"""Run folders whose CSV files went through a spreadsheet: those of each release, and one made now."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import vra_lib
from tests.localities import world
from vra_lib import InputError

RELEASED = Path(__file__).with_name("released")


@pytest.fixture(scope="module")
def made_now():
    """Alabama's codes start with a zero, which a spreadsheet drops."""
    tracts = [table.assign(STATEFP="01") for table in world.tracts()]
    return vra_lib.run(world.records().assign(ST="01"), crosswalk=tracts, method="calibrated", lmg="hispanic,navajo")


@pytest.fixture(params=["210eac1", "0c5e5cc", "now"])
def folder(request, tmp_path):
    source = request.getfixturevalue("made_now").folder if request.param == "now" else RELEASED / request.param / "run"
    return shutil.copytree(source, tmp_path / "run")


def edit(path, change, encoding="utf-8-sig"):
    """Save a file as Excel does: codes become numbers, which have ten digits, and lines end in CR LF."""
    table = change(pd.read_csv(path))
    table.to_csv(path, index=False, float_format="%.10g", lineterminator="\r\n", encoding=encoding)


def first_county(folder):
    return vra_lib.load(folder).estimates.query("geo_type == 'county'")["geo_id"].iloc[0]


EDITS = {
    "filtered": (lambda rows: rows[rows["geo_type"] != "state"], "has lost|rows, where the run wrote"),
    "one row less": (lambda rows: rows[:-1], "has lost 1 row|rows, where the run wrote"),
    "a row twice": (lambda rows: pd.concat([rows, rows[:1]]), "rows, where the run wrote"),
    "a lost count": (lambda rows: rows.drop(columns="lep"), r"has lost the column\(s\) lep\."),
    "a lost name": (lambda rows: rows.drop(columns="geo_name"), r"has lost the column\(s\) geo_name\."),
    "text": (lambda rows: rows.assign(lep=rows["lep"].map("{:,.0f} people".format)), "text among the numbers of lep"),
    "other counts": (lambda rows: rows.assign(lep=rows["lep"] * 2), "other values in lep|lep_prop is not lep / base"),
    "one column sorted": (lambda rows: rows.assign(lep=sorted(rows["lep"])), "lep_prop is not lep / base"),
}


@pytest.mark.parametrize("name", EDITS)
def test_edited_estimates_are_refused(name, folder, vra):
    county, (change, cause) = first_county(folder), EDITS[name]
    edit(folder / "estimates.csv", change)
    with pytest.raises(InputError, match=f"estimates.csv is damaged: it .*({cause})"):
        vra_lib.place(folder, county)
    assert vra("place", folder, county)[:2] == (2, "")


@pytest.mark.parametrize("name", ["determinations", "models", "parameters"])
@pytest.mark.parametrize("change", [lambda rows: rows[: len(rows) // 2], lambda rows: rows.iloc[:, 1:]])
def test_the_other_tables_are_checked_too(name, change, folder):
    edit(folder / f"{name}.csv", change)
    with pytest.raises(InputError, match=f"{name}.csv is damaged"):
        getattr(vra_lib.load(folder), name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_files_that_were_only_sorted_give_the_same_answers(folder, encoding):
    before, county = vra_lib.load(folder), first_county(folder)
    tables = {name: getattr(before, name) for name in ("estimates", "determinations", "models", "parameters")}
    answer = vra_lib.place(before, county)
    for name in tables:
        edit(folder / f"{name}.csv", lambda rows: rows[::-1], encoding)
    after = vra_lib.load(folder)
    assert vra_lib.place(after, county) == answer
    pd.testing.assert_frame_equal(after.estimates, tables.pop("estimates"), check_dtype=False)
    assert after.models["stage"].tolist() == tables["models"]["stage"].tolist()
    for name, expected in tables.items():
        in_one_order = (rows.sort_values(list(rows), ignore_index=True) for rows in (getattr(after, name), expected))
        pd.testing.assert_frame_equal(*in_one_order, check_dtype=False)


def test_a_new_folder_notices_one_changed_value(made_now, tmp_path):
    folder = shutil.copytree(made_now.folder, tmp_path / "run")
    edit(folder / "estimates.csv", lambda rows: rows.assign(p_covered=[0.5, *rows["p_covered"][1:]]))
    with pytest.raises(InputError, match="other values in p_covered"):
        vra_lib.place(folder, "01001")


def test_a_record_that_lost_a_key_is_refused(folder):
    info = json.loads((folder / "run.json").read_text("utf-8"))
    del info["thresholds"]
    (folder / "run.json").write_text(json.dumps(info))
    with pytest.raises(InputError, match=r"run\.json is damaged: it has lost thresholds"):
        vra_lib.load(folder)


def test_the_tables_of_a_folder_that_was_shared_without_its_totals_still_open(folder):
    names = ("estimates", "determinations", "models", "parameters")
    sizes = [len(getattr(vra_lib.load(folder), name)) for name in names]
    shutil.rmtree(folder / "tabulation")
    assert [len(getattr(vra_lib.load(folder), name)) for name in names] == sizes
