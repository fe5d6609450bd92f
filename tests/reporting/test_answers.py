"""Every page and list gives a place the same answer."""

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import vra_lib
from tests.helpers import crosswalk_frame, pums_frame
from tests.localities import world
from vra_lib.reporting.figures.maps import map_classes
from vra_lib.reporting.sheets import sheet_areas
from vra_lib.runs.decisions import decisions, near_misses


def answer(run, name):
    return " ".join(vra_lib.place(run, name).split())


@pytest.mark.parametrize("method", ["official", "calibrated"])
def test_the_same_places_are_close_on_their_sheets_on_the_map_and_among_the_near_misses(method):
    run = vra_lib.run(world.records(), lmg="hispanic", method=method, tables=[world.table("C16001"), world.cvap()])
    rows, counties = decisions(run), run.reported_areas["geo_id"]
    on_sheets = {code for code in counties if "It is close" in answer(run, f"county {code}")}
    on_map = set(counties[map_classes(rows, counties, [])[0] == "Not covered, but close"])
    assert on_sheets == on_map == set(near_misses(rows).query("jurisdiction")["geo_id"])
    assert 0 < len(on_sheets) < (rows["covered"] == 0).sum()


def test_a_states_sheet_does_not_test_its_count():
    run = vra_lib.run(world.records(), lmg="hispanic")
    assert run.estimates.iloc[0]["lep"] > 10_000
    assert "over 10,000" not in answer(run, "state 35") and "over 5%" in answer(run, "state 35")
    assert "over 10,000" in answer(run, "puma 3500100")


@pytest.mark.parametrize("method", ["official", "calibrated"])
def test_a_county_in_a_state_of_towns_keeps_its_row_but_is_never_covered_counted_or_coloured(method):
    crosswalk = pd.concat([crosswalk_frame("25"), crosswalk_frame()])
    run = vra_lib.run(pums_frame(state="25"), pums_frame(), lmg="hispanic", crosswalk=crosswalk, method=method)
    rows = run.estimates.set_index("geo_id")
    of_towns, legal = ["25001", "25003", "25005", "25007"], ["35001", "35003", "35005", "35007"]
    assert np.all(rows["lep_prop"][of_towns] > 0.05) and rows["covered"][legal].all()
    assert not rows.filter(["covered", "p_covered"]).loc[of_towns].any(axis=None)
    assert rows["covered"][["25", "2500100"]].all()  # the state, and a PUMA as a stand-in

    listed = run.determinations.query("LEVEL == 'County' and ST == '25' and LANGUAGE == 'Hispanic'")
    assert len(listed) == 4 and not listed[["FLAG_COV", "FLAG_JURIS", "FLAG_ST"]].any(axis=None)
    assert vra_lib.determine(run.determinations).remarks.empty

    assert "<h1>4 of 4 jurisdictions" in (run.folder / "index.html").read_text("utf-8")
    areas = sheet_areas(run)
    for classes in map_classes(decisions(run), pd.Series(of_towns), areas.loc[~areas["is_decided"], "geo_id"]):
        assert set(classes) == {"Decided town by town"}
    sheet = answer(run, "county 25001")
    assert "applies to cities and towns" in sheet and "Not covered" not in sheet and "is covered" not in sheet
    covered = CalamineWorkbook.from_path(run.folder / "results.xlsx").get_sheet_by_name("Covered").to_python()
    assert {row[2] for row in covered[1:]} == {"25", "35", *legal}


def test_a_run_with_only_counties_of_towns_does_not_say_that_nothing_is_covered():
    run = vra_lib.run(pums_frame(state="25"), lmg="hispanic", crosswalk=crosswalk_frame("25"))
    assert "<h1>The law applies to towns here" in (run.folder / "index.html").read_text("utf-8")
