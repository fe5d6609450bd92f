"""Rows that are not counties or towns, and lines that have lost their codes, in each reader of areas."""

import json
import zipfile

import pandas as pd
import pytest

from tests.localities import world
from vra_lib import InputError
from vra_lib.data.geography.boundaries import read_boundaries
from vra_lib.data.geography.counties import is_whole_state, real_counties
from vra_lib.data.geography.row_areas import other_kind_named
from vra_lib.data.tabulation.area_covariates import read_area_covariates
from vra_lib.localities import tables
from vra_lib.localities.populations import read_county_populations
from vra_lib.support.notices import sort_out

COUNTIES = ["35001", "35003", "35005"]
#: Each reader, as the codes and the notices that it finds in a table with these further columns.
READERS = {
    "tables": lambda rows: _from_tables(rows.assign(C16001_001E=9000, C16001_005E=400)),
    "county populations": lambda rows: _from_populations(rows.assign(Total=9000, Hispanic=400)),
}
for_each_reader = pytest.mark.parametrize("reader", READERS)


def _from_tables(rows):
    published = tables.read_published_tables([rows])
    return published.places["geo_id"].tolist(), published.notices


def _from_populations(rows):
    populations = read_county_populations(rows)
    return populations.counts.index.tolist(), populations.notices


@for_each_reader
def test_no_other_areas_code_is_parsed(reader):
    others = ["620L600US50A-1", "610U600US50ADD", "61000US35003", "860Z200US35005", "2500000US0010R", "0100000US"]
    others += ["04000A0US35", "0500043US35007", "0500000US72001", "1400000US35001000107", "5001900US35ZZ"]
    codes, notices = READERS[reader](pd.DataFrame({"GEO_ID": [*others, *(f"0500000US{code}" for code in COUNTIES)]}))
    assert codes == COUNTIES and "11 row(s)" in notices[0] and sort_out(notices)[1] == []


DISGUISED = {
    "districts by name": (
        {"GEOID": COUNTIES, "NAME": "State House District 1 (2018), New Mexico"},
        "districts, as the column NAME",
    ),
    "districts by column": ({"GEOID": COUNTIES, "SLDUST": [1, 3, 5]}, "districts, as the column SLDUST"),
    "districts by their codes": ({"GEOID": range(35001, 35043)}, "19 of its 42 codes are no county's"),
    "Vermont's districts": ({"GEOID": ["50A-1", "50005"], "NAME": "Addison-1 State House District"}, "districts"),
    "ZIP areas by name": ({"GEOID": COUNTIES, "NAME": "ZCTA5 35001"}, "ZIP code areas, as the column NAME"),
    "ZIP areas by column": ({"GEOID": COUNTIES, "zip code tabulation area": COUNTIES}, "ZIP code areas"),
    "ZIP areas by their codes": ({"GEOID": ["87001", "87002", "35005", "35004", "35010"]}, "4 of its 5 codes"),
    "tracts in parts": ({"STATE": 35, "COUNTY": [1, 3, 5], "TRACT": "000100"}, "census tracts, as the column TRACT"),
    "tracts under a county's code": ({"FIPS": COUNTIES, "tractce": 100}, "census tracts"),
    "a summary level": ({"GEOID": COUNTIES, "SUMLEVEL": 620}, "districts, as the column SUMLEVEL"),
}


@for_each_reader
@pytest.mark.parametrize("case", DISGUISED)
def test_a_table_of_other_areas_is_not_taken_for_counties(case, reader):
    columns, message = DISGUISED[case]
    with pytest.raises(InputError, match=f"its rows are not counties.*{message}"):
        READERS[reader](pd.DataFrame(columns))


@for_each_reader
def test_counties_are_picked_out_from_among_districts_with_the_same_codes(reader):
    names = ["A County", "B County", "C County", "Senate District 1", "Senate District 2", "New Mexico"]
    assert READERS[reader](pd.DataFrame({"GEOID": [*COUNTIES, "35001", "35002", "35"], "NAME": names}))[0] == COUNTIES


@for_each_reader
def test_counties_are_not_mistaken_for_anything_else(reader):
    rows = pd.DataFrame({"GEOID": ["11001", *COUNTIES], "NAME": ["District of Columbia", "A", "B", "C"]})
    rows = rows.assign(congressional_district=[98, 1, 2, 2], zip=[20001, 87102, 87830, 88201], TRACT="000000")
    assert READERS[reader](rows) == (["11001", *COUNTIES], [])


@for_each_reader
def test_a_code_that_is_no_countys_is_left_out_with_a_warning_unless_it_is_named_as_one(reader):
    codes, notices = READERS[reader](
        pd.DataFrame({"GEOID": [*COUNTIES, "35002", "35063"], "NAME": [*"ABCD", "New County, NM"]})
    )
    assert codes == [*COUNTIES, "35063"] and "were not used: 35002" in sort_out(notices)[1][0]


def test_area_covariates_and_outlines_pass_over_other_areas(tmp_path):
    codes, names = (
        ["0500000US35001", "620L600US50A-1", "61000US35003", "35005"],
        ["A", "", "", "State House District 5"],
    )
    covariates = read_area_covariates(pd.DataFrame({"geo_id": codes, "name": names, "x": range(4)}))
    assert [area.geo_type for area in covariates.areas] == ["county", "other", "other", "other"]
    square = {"type": "Polygon", "coordinates": [[[0, 0], [0, 1], [1, 1], [0, 0]]]}
    features = [
        {"properties": {"GEOID": code, "NAMELSAD": name}, "geometry": square}
        for code, name in zip(codes, names, strict=True)
    ]
    (tmp_path / "b.geojson").write_text(json.dumps({"features": features}))
    assert read_boundaries(tmp_path / "b.geojson")["geo_id"].tolist() == ["35001"]


def long_table(*labels):
    return pd.DataFrame({"GEOID": "35001", "variable": ["C16001_005", *labels], "estimate": 500})


@pytest.mark.parametrize("label", ["total", "Hispanic or Latino", "Asian, non-Hispanic"])
def test_a_renamed_line_is_never_taken_for_another_tables(label):
    with pytest.raises(InputError, match=f"a line named '{label}'"):
        tables.read_published_tables([long_table(label)])


def test_other_renamed_lines_are_named_and_other_tables_lines_are_not():
    published = tables.read_published_tables([long_table("spanish_lep", "B19013_001", "S1601_C01_001")])
    assert (
        list(published.estimates) == ["C16001_005"]
        and "were not used: spanish_lep." in sort_out(published.notices)[1][0]
    )
    wide = world.table("C16001_005").assign(everyoneE=9000, everyoneM=10)
    assert "were not used: everyone." in sort_out(tables.read_published_tables([wide]).notices)[1][0]


def test_a_title_holds_only_in_its_own_layout():
    by_race = pd.DataFrame({"geo_id": "35001", "bracket_label": ["Total", "Hispanic or Latino (any race)"], "units": 7})
    assert list(tables.read_published_tables([by_race]).estimates) == ["B03002_012"]


def test_the_limit_on_rows_holds_but_a_long_file_of_tracts_is_only_left(tmp_path):
    header, counties = "GEO_ID,C16001_001E,C16001_005E\n", "0500000US35001,100,10\n"
    with zipfile.ZipFile(tmp_path / "whole.zip", "w") as archive:
        archive.writestr("County.csv", header + counties)
        archive.writestr("Tract.csv", header + "1400000US35001000100,1,1\n" * 1_100_000)
    published = tables.read_published_tables([tmp_path / "whole.zip"])
    assert len(published.places) == 1 and "were not used: Tract.csv" in published.notices[0]
    (tmp_path / "long.csv").write_text(header + counties * 1_000_001)
    with pytest.raises(InputError, match="more rows than the limit of 1,000,000"):
        tables.read_published_tables([tmp_path / "long.csv"])


def test_the_list_of_counties_and_the_names_fit_every_real_table(real_data):
    paths = [*real_data.glob("counties/cvap_county*"), *real_data.glob("counties/cvap_mcd*")]
    assert len(paths) == 5
    for path in paths:
        rows = pd.read_csv(path, dtype=str).query("GEOID < '57'")
        assert set(rows["GEOID"].str[:5]) <= real_counties()
        assert [name for name in rows["geoname"] if other_kind_named(name)] == []
        for (state, kind), places in tables.read_published_tables([path]).places.groupby(["state", "geo_type"]):
            assert is_whole_state(state, kind, set(places["geo_id"]))
            assert kind == "mcd" or not is_whole_state(state, kind, set(places["geo_id"][1:]))


def test_the_bureaus_rows_of_districts_states_and_tribal_areas_change_nothing(real_data):
    counties = real_data / "counties" / "cvap_county_2015-2019.csv"
    others = [
        real_data / "counties" / "cvap_2015-2019_other_members.zip",
        real_data / "tables" / "acsdt5y2020-b16001.dat",
    ]
    others += [
        real_data / "tribal" / "c16001_tribal_areas_2013-2017.csv",
        *real_data.glob("tables/states_2018/*C16001*"),
    ]
    alone, beside = tables.read_published_tables([counties]), tables.read_published_tables([counties, *others])
    pd.testing.assert_frame_equal(beside.estimates, alone.estimates)
    assert [warning.partition(" was not used")[0] for warning in sort_out(beside.notices)[1]] == list(map(str, others))


@pytest.mark.parametrize("spelling", ["TOTAL", "Total."])
def test_a_long_tables_label_is_one_line_however_it_is_spelt(spelling):
    labels = [spelling, "Hispanic or Latino", "Total", "Hispanic or Latino"]
    table = pd.DataFrame({"GEOID": ["35001"] * 2 + ["35003"] * 2, "LNTITLE": labels, "CVAP_EST": [900, 400, 300, 200]})
    assert list(read_county_populations(table).counts["all"]) == [900, 300]
