import json

import numpy as np
import pandas as pd
import pytest
import shapefile
from python_calamine import CalamineWorkbook

import vra_lib
from tests.helpers import crosswalk_frame, five_year_frame, pums_frame
from vra_lib import InputError
from vra_lib.data.geography.boundaries import read_boundaries
from vra_lib.data.geography.crosswalk import read_crosswalk
from vra_lib.localities import counties
from vra_lib.localities.allocation import SPREAD
from vra_lib.localities.populations import read_county_populations

PEOPLE = pums_frame(3000)
COUNTS = ["vot", "cit", "lep", "ill", "lep_direct"]
WHERE_THEY_LIVE = pd.DataFrame({"GEOID": [35001, 35003, 35005, 35007], "Hispanic": [400, 150, 100, 900]})


def rows_of(run, lmg="hispanic"):
    return run.estimates[run.estimates["lmg"] == lmg].set_index("geo_id")


@pytest.fixture(scope="module")
def run():
    return vra_lib.run(PEOPLE, crosswalk=crosswalk_frame())


def test_counties_are_their_shares_of_pumas_and_add_up(run):
    rows = rows_of(run)[[*COUNTS, "base"]]
    assert list(rows.loc["35001"]) == pytest.approx(list(rows.loc["3500100"] + rows.loc["3500200"]))
    assert list(rows.loc["35003"]) == pytest.approx(list(0.25 * rows.loc["3500300"]))
    assert list(rows.loc["35005"]) == pytest.approx(list(0.75 * rows.loc["3500300"] + 0.1 * rows.loc["3500400"]))
    sums = run.estimates.groupby(["geo_type", "lmg"])[COUNTS].sum()
    pd.testing.assert_frame_equal(sums.loc["county"], sums.loc["puma"])
    assert set(run.determinations["LEVEL"]) == {"State", "County"}
    assert vra_lib.determine(run.determinations).remarks.empty


def test_a_county_smaller_than_its_puma_is_marked_and_less_certain(run):
    rows = rows_of(run)
    assert ["smaller than its PUMA" in rows["note"][code] for code in ("35001", "35003", "35007")] == [
        False,
        True,
        False,
    ]
    assert rows["lep_se"]["35001"] == pytest.approx(np.hypot(*rows["lep_se"][["3500100", "3500200"]]))
    for name in ("lep", "lep_prop", "ill_rate"):
        variation = rows[f"{name}_se"] / rows[name]
        assert variation["35003"] > 1.2 * variation["3500300"]


def test_the_error_of_placing_matches_a_simulation(run):
    rows, rng = rows_of(run), np.random.default_rng(0)
    puma, spread = rows.loc["3500300"], np.hypot(SPREAD["hispanic"], counties.RATE_SPREAD)
    density = [0.25, 0.75] * rng.lognormal(0, spread, (100_000, 2))
    drawn = 2 * rng.binomial(round(puma["lep"] / 2), density[:, 0] / density.sum(axis=1))
    assert rows["lep_se"]["35003"] == pytest.approx(np.hypot(drawn.std(), 0.25 * puma["lep_se"]), rel=0.1)


def test_county_populations_place_a_group_where_it_lives(run):
    """County 35003 is only part of one PUMA, so its count in the table settles that PUMA's division."""
    pumas = rows_of(run).loc[["3500300", "3500400", "3500500", "3500600"]]
    table = WHERE_THEY_LIVE.assign(Hispanic=[9, 10, 20, 70])
    placed = vra_lib.run(PEOPLE, crosswalk=crosswalk_frame(), county_populations=table)
    people = PEOPLE[PEOPLE["HISP"] > 1].groupby("PUMA")["PWGTP"].sum()[pumas.index.str[2:]]
    share = 0.1 * people.sum() / people["00300"]
    assert rows_of(placed)["lep"]["35003"] == pytest.approx(share * pumas["lep"]["3500300"], rel=1e-3)
    pd.testing.assert_frame_equal(rows_of(placed, "navajo"), rows_of(run, "navajo"))


def test_a_group_never_outnumbers_a_countys_citizens():
    crowded = WHERE_THEY_LIVE.assign(Hispanic=[1, 1000, 1, 1])
    rows = rows_of(vra_lib.run(PEOPLE, lmg="hispanic", crosswalk=crosswalk_frame(), county_populations=crowded))
    assert rows["cit_direct"]["35003"] == pytest.approx(rows["base"]["35003"])
    assert rows.query("geo_type == 'county'")["cit_direct"].sum() == pytest.approx(rows["cit_direct"]["35"])


def test_the_calibrated_method_gives_counties_intervals_and_chances():
    params = {"thresholds": {"percent": 24}}
    rows = rows_of(vra_lib.run(PEOPLE, lmg="hispanic", crosswalk=crosswalk_frame(), method="calibrated", params=params))
    small = rows.loc["35003"]
    assert 0 < small["lep_low"] < small["lep"] < small["lep_high"]
    assert 0.1 < small["p_covered"] < 0.9


def test_two_vintages_of_puma_are_joined_by_crosswalks_and_never_by_code():
    people, years = five_year_frame(PEOPLE, 2022)
    people = people.assign(
        PUMA10=people["PUMA"].where(years < 2022, "-0009"), PUMA20=people["PUMA"].where(years == 2022, "-0009")
    )
    old, new = crosswalk_frame(), crosswalk_frame().rename(columns={"puma12": "puma22"})
    new["puma22"] = new["puma22"].replace({"00100": "00600", "00600": "00100"})
    rows = rows_of(vra_lib.run(people.drop(columns="PUMA"), lmg="hispanic", crosswalk=[new, old]))
    there = people.query("AGEP >= 18 and HISP > 1 and (PUMA10 in ('00100', '00200') or PUMA20 in ('00600', '00200'))")
    assert rows["vot"]["35001"] == pytest.approx(there["PWGTP"].sum())
    assert rows.query("geo_type == 'puma'")["covered"].sum() == 0
    for crosswalks, message in (([], "Give --crosswalk twice"), ([old], "PUMAs of the 2020 census.*puma22")):
        with pytest.raises(InputError, match=message):
            vra_lib.run(people.drop(columns="PUMA"), crosswalk=crosswalks)


def test_connecticut_keeps_its_people_whichever_counties_each_table_has():
    people, old = pums_frame(state="09"), crosswalk_frame("09")
    regions = old.assign(county=old["county"].str.replace("0900", "0911"))
    table = WHERE_THEY_LIVE.assign(GEOID=["09111", "09113", "09115", "09117"])
    run = vra_lib.run(people, lmg="hispanic", crosswalk=old, county_populations=table)
    assert rows_of(run).query("geo_type == 'county'")["vot"].sum() == pytest.approx(rows_of(run)["vot"]["09"])
    assert "counties are not the legal units" in rows_of(run)["note"]["09001"]
    assert any("09111" in notice and "planning regions" in notice for notice in run.info["notices"])
    assert "09111" in rows_of(vra_lib.run(people, lmg="hispanic", crosswalk=[old, regions])).index


def test_a_crosswalk_to_mcds_gives_them_only_in_the_states_that_have_them():
    crosswalk = pd.concat([crosswalk_frame("25"), crosswalk_frame()]).assign(MCDName="Lee town")
    crosswalk["cousubfp"] = "7" + crosswalk["county"].str[1:]
    rows = rows_of(vra_lib.run(PEOPLE, pums_frame(state="25"), lmg="hispanic", crosswalk=crosswalk))
    assert rows.loc["2575001", ["geo_type", "geo_name"]].tolist() == ["mcd", "Lee town, Massachusetts"]
    assert set(rows.query("geo_type == 'county'").index.str[:2]) == {"35"}


def test_a_county_with_a_puma_missing_from_the_records_is_marked():
    run = vra_lib.run(PEOPLE.query("PUMA != '00200'"), lmg="hispanic", crosswalk=crosswalk_frame())
    assert "incomplete" in rows_of(run)["note"]["35001"]


def test_geocorr_files_as_they_come_and_made_in_either_direction(tmp_path):
    frame = crosswalk_frame()
    labels = pd.DataFrame([{column: f"The {column} label" for column in frame}])
    pd.concat([labels, frame, crosswalk_frame("72")]).to_csv(tmp_path / "g.csv", index=False, encoding="latin-1")
    reverse = frame.assign(afact=frame["pop10"] / frame.groupby("county")["pop10"].transform("sum"))
    expected = read_crosswalk(frame).links
    assert expected["geo_name"][0] == "Doña Ana, New Mexico"
    for source in (tmp_path / "g.csv", reverse, frame.drop(columns="state"), frame.drop(columns="pop10")):
        pd.testing.assert_frame_equal(read_crosswalk(source).links, expected)


def test_each_layout_of_county_populations():
    layouts = [
        {"GEOID": ["01001"], "Total": 50, "Hispanic": 7, "Chinese, except Taiwanese": 2, "Taiwanese": 1},
        {"GEO_ID": ["Geography", "0500000US01001"], "B03002_001E": ["Total", 50], "B03002_012E": ["Hispanic", 7]},
        {"B03002_001E": ["50"], "B03002_012E": "7", "state": "01", "county": "001"},
        {
            "geoid": "05000US01001",
            "lntitle": ["Total", "Not Hispanic or Latino", "Hispanic or Latino"],
            "cvap_est": [50, 43, 7],
        },
        {
            "geo_id": 1001,
            "total_population": 50,
            "bracket_label": ["White, non-Hispanic", "Hispanic or Latino (any race)"],
            "units": [43, 7],
        },
    ]
    found = [read_county_populations(pd.DataFrame(layout)).counts.loc["01001"] for layout in layouts]
    assert [(counts["all"], counts["hispanic"]) for counts in found] == [(50, 7)] * 5
    assert found[0]["chinese"] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crosswalk": crosswalk_frame()[:-1]}, "lacks 1 PUMA.s. that the records have: 3500600"),
        ({"crosswalk": crosswalk_frame().assign(afact="about 1")}, "row 1, column afact: 'about 1' is not a number"),
        ({"crosswalk": crosswalk_frame("04")}, "lacks 6 PUMA"),
        ({"crosswalk": crosswalk_frame().drop(index=2)}, "column afact: '0.75' and its PUMA's other factors"),
        ({"crosswalk": crosswalk_frame().rename(columns={"puma12": "puma22"})}, "PUMAs of the 2010 census"),
        ({"crosswalk": [crosswalk_frame()] * 2}, "both have New Mexico"),
        ({"crosswalk": WHERE_THEY_LIVE}, "no column for the PUMA"),
        ({"county_populations": WHERE_THEY_LIVE}, "needs --crosswalk"),
        (
            {"crosswalk": crosswalk_frame(), "county_populations": WHERE_THEY_LIVE.assign(Hispanic=-666666666)},
            "mark for a missing estimate",
        ),
        (
            {"crosswalk": crosswalk_frame(), "county_populations": WHERE_THEY_LIVE.assign(GEOID=35001)},
            "in an earlier row too",
        ),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        vra_lib.run(PEOPLE, **options)


def test_the_workbook_keeps_codes_and_names_as_text():
    run = vra_lib.run(pums_frame(state="04"), lmg="hispanic", crosswalk=crosswalk_frame("04").assign(cntyname="=1+1"))
    header, *rows = CalamineWorkbook.from_path(run.folder / "results.xlsx").get_sheet_by_name("Estimates").to_python()
    row = dict(zip(header, rows[1], strict=True))
    assert (row["Place"], row["Code"]) == ("=1+1, Arizona", "04001")
    assert row["Limited-English citizens"] == round(rows_of(run)["lep"]["04001"])


def test_boundaries_from_geojson_or_a_shapefile(tmp_path):
    square = [[-106, 34], [-106, 35], [-105, 35], [-105, 34], [-106, 34]]
    feature = {"id": "35001", "properties": {}, "geometry": {"type": "MultiPolygon", "coordinates": [[square]]}}
    (tmp_path / "b.json").write_text(json.dumps({"features": [feature]}), encoding="utf-8-sig")
    with shapefile.Writer(tmp_path / "b") as writer:
        writer.field("GEOID20", "C")
        writer.poly([square])
        writer.record("35001")
    for name in ("b.json", "b.shp"):
        (ring,) = read_boundaries(tmp_path / name).itertuples()
        assert (ring.geo_id, np.column_stack([ring.x, ring.y]).tolist()) == ("35001", square)
    with pytest.raises(InputError, match="has none of this run's places"):
        vra_lib.run(PEOPLE, boundaries=tmp_path / "b.json")
    with pytest.raises(InputError, match="not a GeoJSON"):
        read_boundaries(tmp_path / "b.dbf")
