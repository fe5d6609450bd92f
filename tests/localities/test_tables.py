"""Reading the Bureau's tables, in each form in which they reach people."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.localities import world
from vra_lib import InputError
from vra_lib.localities.measures import LANGUAGES, TOTALS, group_measures
from vra_lib.localities.readings import read_measures
from vra_lib.localities.respondents import count_respondents
from vra_lib.localities.tables import read_published_tables


def read(*sources):
    return read_published_tables(sources)


def from_the_website(frame, folder):
    labels = pd.DataFrame([["Geography", "Geographic Area Name", *["Estimate!!Total:"] * (frame.shape[1] - 2)]])
    data = pd.concat([labels.set_axis(frame.columns, axis=1), frame]).assign(**{"": ""})
    with zipfile.ZipFile(path := folder / "ACSDT5Y2019.C16001_2024-01-01T101010.zip", "w") as packed:
        packed.writestr("ACSDT5Y2019.C16001-Data.csv", data.to_csv(index=False).encode("utf-8-sig"))
        packed.writestr("ACSDT5Y2019.C16001-Column-Metadata.csv", "Column Name,Label\nGEO_ID,Geography\n")
        packed.writestr("ACSDT5Y2019.C16001-Table-Notes.txt", "Language spoken at home")
    return path


def from_the_summary_file(frame, folder):
    frame = frame.drop(columns="NAME").rename(
        columns=lambda name: name if name == "GEO_ID" else f"{name[:7]}{name[-1]}{name[7:10]}"
    )
    others = frame.head(4).assign(GEO_ID=["0100000US", "0400000US35", "620L600US50A-1", "0600000US3500190150"])
    pd.concat([others, frame]).to_csv(path := folder / "acsdt5y2019-c16001.dat", sep="|", index=False)
    return path


def from_the_api(frame, folder):
    frame = frame.drop(columns="GEO_ID").assign(C16001_005EA=None, state="35", county=frame["GEO_ID"].str[-3:])
    rows = [[cell and str(cell) if cell != 0 else "0" for cell in row] for row in frame.to_numpy(object)]
    (path := folder / "c16001_2015-2019.json").write_text(json.dumps([list(frame), *rows]))
    return path


def from_tidycensus_wide(frame, folder):
    frame = frame.assign(GEO_ID=frame["GEO_ID"].str[-5:]).rename(columns={"GEO_ID": "GEOID"})
    frame.to_csv(path := folder / "wide_2015_2019.csv")
    return path


def from_tidycensus_long(frame, folder):
    lines = [name[:-1] for name in frame if name.endswith("E") and name != "NAME"]
    places = pd.DataFrame({"GEOID": frame["GEO_ID"].str[-5:], "NAME": frame["NAME"]})
    long = pd.concat(places.assign(variable=line, estimate=frame[f"{line}E"], moe=frame[f"{line}M"]) for line in lines)
    long.to_csv(path := folder / "long 2015-2019.csv", index=False)
    return path


def from_census_reporter(frame, folder):
    frame = frame.assign(GEO_ID="05000US" + frame["GEO_ID"].str[-5:]).rename(
        columns={"GEO_ID": "geoid", "NAME": "name"}
    )
    frame.columns = frame.columns.str.replace(r"_(\d+)E", r"\1", regex=True).str.replace(
        r"_(\d+)M", r"\1, Error", regex=True
    )
    stem = "acs2019_5yr_C16001_05000US35001"
    with zipfile.ZipFile(path := folder / f"{stem}.zip", "w") as packed:
        packed.writestr(
            f"{stem}/{stem}.csv", pd.concat([frame.head(1).assign(geoid="04000US35"), frame]).to_csv(index=False)
        )
        packed.writestr(f"{stem}/metadata.json", json.dumps({"release": {"id": "acs2019_5yr"}}))
        packed.writestr(f"{stem}/query.json", json.dumps({"table": "C16001"}))
    return path


@pytest.mark.parametrize(
    "form",
    [
        from_the_website,
        from_the_summary_file,
        from_the_api,
        from_tidycensus_wide,
        from_tidycensus_long,
        from_census_reporter,
    ],
)
def test_every_form_gives_the_same_figures_and_its_years(form, tmp_path):
    frame = world.table("C16001")
    published = read(form(frame, tmp_path))
    assert published.places["geo_id"].tolist() == frame["GEO_ID"].str[-5:].tolist()
    assert published.estimates["C16001_005"].tolist() == frame["C16001_005E"].tolist()
    assert published.margins["C16001_023"].tolist() == frame["C16001_023M"].tolist()
    assert published.periods == {"C16001": (2015, 2019)}


@pytest.mark.parametrize("mark", ["-666666666", "-999999999", "-888888888.0", "-", "N", "(X)", "null", ""])
def test_an_annotation_is_never_a_number(mark):
    frame = world.table("C16001_00[15]").astype(str)
    frame.loc[0, "C16001_005E"] = mark
    frame.loc[1:4, "C16001_005M"] = ["-222222222", "**", "-555555555", "*****"]
    published = read(frame)
    assert np.isnan(published.estimates.loc[0, "C16001_005"])
    assert np.array_equal(published.margins.loc[1:4, "C16001_005"], [np.nan, np.nan, 0, 0], equal_nan=True)
    assert "no figure in 1 cell" in published.notices[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(C16001_005E=-4), "row 1, column C16001_005E: '-4' is negative"),
        (lambda f: f.assign(C16001_005E="many"), "is not a number"),
        (lambda f: f.assign(GEO_ID="Total"), "is not a place's code"),
        (lambda f: f.drop(columns="GEO_ID"), "has no column GEO_ID"),
        (lambda f: f[["GEO_ID", "NAME"]], "is not one of the tables"),
        (lambda f: f.assign(GEO_ID="7950000US3500100"), "no line that is of use for any county"),
        (lambda f: pd.concat([f, f.assign(C16001_005E=1)]), r"C16001_005 of place \d+ is 1, but it is .* Give each"),
    ],
)
def test_a_faulty_table_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        read(change(world.table("C16001")))


def test_one_table_of_two_periods_is_refused(tmp_path):
    paths = [tmp_path / f"acsdt5y{year}-c16001.csv" for year in (2019, 2023)]
    for path, rows in zip(paths, (slice(6), slice(6, 12)), strict=True):
        world.table("C16001")[rows].to_csv(path)
    with pytest.raises(InputError, match="other years"):
        read(*paths)


def test_towns_are_kept_where_they_are_legal_units_and_joined_across_counties():
    codes = ["5502548000", "5510548000", "0900100000", "3500190150", "900104720"]
    published = read(pd.DataFrame({"GEOID": codes, "C16001_005E": [30, 10, 0, 5, 7], "C16001_005M": [4, 3, 1, 1, 1]}))
    assert published.places[["geo_id", "county"]].to_numpy().tolist() == [["0904720", "09001"], ["5548000", "55025"]]
    assert (published.estimates.iloc[1, 0], published.margins.iloc[1, 0]) == (40, 5)


@pytest.mark.parametrize(
    ("name", "lines", "chinese"),
    [
        ("acsdt5y2015-b.csv", [68, 77], 68),
        ("acsdt5y2016-b.csv", [68, 77], 77),
        ("b.csv", [68], 68),
        ("b.csv", [77], 77),
        ("b.csv", range(1, 120), 68),
        ("b.csv", range(1, 129), 77),
    ],
)
def test_the_two_editions_of_b16001_are_told_apart(name, lines, chinese, tmp_path):
    pd.DataFrame({"GEOID": ["35001"], **{f"B16001_{n:03d}E": 1000 - n for n in lines}}).to_csv(tmp_path / name)
    readings = read_measures(read(tmp_path / name), group_measures("chinese"), np.ones((1, 144)))
    assert readings["speakers"].count == 1000 - chinese


@pytest.mark.parametrize("name", ["C16001", "B16001", "B16004", "B16008", "B16005I", "B05003_", "B05003I", "B03002"])
def test_a_tables_lines_and_the_records_count_the_same_people(name):
    """With the counties given as PUMAs, the two ways of counting a measure must agree exactly."""
    everyone = world.people()
    counts = count_respondents([everyone.assign(PUMA=everyone["county"].str[2:])]).counts
    published, compared = read(world.table(name)), 0
    for lmg, measures in [("hispanic", TOTALS), *((lmg, group_measures(lmg)) for lmg in ("hispanic", "chinese"))]:
        for key, reading in read_measures(published, measures, counts[lmg]).items():
            if (reading.table != "").any():
                assert reading.count.tolist() == (counts[lmg] @ measures[key].cells).tolist(), key
                compared += 1
    assert compared >= 2


def test_a_missing_line_is_subtracted_or_else_filled_in_with_a_wider_error():
    in_state = np.tile(count_respondents([world.people()]).counts["hispanic"].sum(axis=0), (12, 1))

    def reading(key, *lines):
        return read_measures(read(world.table(*lines)), group_measures("hispanic"), in_state)[key]

    assert reading("speakers", "C16001_00[34]").count.tolist() == world.count("LANP == 1200 and ENG > 1").tolist()
    whole, part = reading("citizen_speakers", "B16008"), reading("citizen_speakers", "B16008_033")
    assert part.count.sum() == pytest.approx(whole.count.sum(), rel=0.01)
    assert (part.filled_variance(30) > 1.5 * whole.filled_variance(30)).all()


def test_ipums_and_pums_give_the_same_cells():
    records = world.records()
    columns = {
        "YEAR": 2018,
        "SERIAL": records.index,
        "STATEFIP": 35,
        "PUMA": records["PUMA"],
        "PERWT": records["PWGTP"],
    }
    columns |= {"AGE": records["AGEP"], "CITIZEN": records["CIT"].map({1: 0, 4: 2, 5: 3}), "EDUCD": 63, "RACE": 1}
    columns |= {"SPEAKENG": records["ENG"].map({0: 3, 1: 4, 2: 5, 3: 6, 4: 1}), "HISPAN": records["HISP"] - 1}
    extract = pd.DataFrame(columns | {"LANGUAGE": np.where(records["LANP"] == 1200, 12, 1)})
    assert np.array_equal(*(count_respondents([frame]).counts["hispanic"] for frame in (records, extract)))


def test_the_lines_are_those_of_the_bureaus_shells(real_data):
    shells = pd.read_csv(real_data / "tables" / "table_shells.csv").set_index(["table", "vintage", "line"])["label"]
    editions = [("C16001", "2020-2024"), ("B16001", "2020-2024"), ("B16001", "2010-2014")]
    for lmg, lines in LANGUAGES.items():
        language = {"hispanic": "Spanish", "filipino": "Tagalog"}.get(lmg, lmg.title())
        for edition, line in zip(editions, lines, strict=True):
            assert language in shells[*edition, line] and "less than" in shells[*edition, line]


def test_the_real_files_are_read(real_data):
    bureau, wide = (
        read(real_data / "counties" / name) for name in ("cvap_2009-2013_County.csv", "cvap_county_2015-2019.csv")
    )
    assert (bureau.estimates.loc[0, "CVAP_001"], bureau.margins.loc[0, "CVAP_001"]) == (40040, 219)
    assert wide.estimates[wide.places["geo_id"] == "02013"][["CVAP_001", "CVAP_013"]].to_numpy().tolist() == [
        [2240, 145]
    ]
    by_race = read(real_data / "counties" / "acs_b03002_county_2020_2024.parquet")
    assert by_race.estimates.loc[0, ["B03002_001", "B03002_012"]].tolist() == [59947, 2289]
    assert len(read(real_data / "tables" / "b16004_connecticut_towns_2015-2019.csv").places) == 169
