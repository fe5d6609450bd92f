"""Published tables that are well formed and cannot be true."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import vra_lib
from tests.localities import world
from vra_lib import InputError
from vra_lib.data.geography.counties import real_counties
from vra_lib.localities.tables import read_published_tables

CODES = sorted(code for code in real_counties() if code[:2] == "35")


@cache
def state():
    """Return records and tables for a New Mexico of the real size, with its 18 PUMAs and 33 counties."""
    rng, people = np.random.default_rng(7), world.people().copy()
    # The world's counties differ twentyfold in their Hispanic share. Each is divided, and the parts differ in size.
    number = people["county"].str[2:].astype(int) // 2 * 3 + rng.choice(3, len(people), p=[0.7, 0.25, 0.05])
    people = people.assign(county=np.array(CODES)[number % 33], PUMA=(number // 2 + 1) * 100, PWGTP=44)

    def count(condition):
        return people["PWGTP"].where(people.eval(condition), 0).groupby(people["county"]).sum().to_numpy()

    language = {"C16001_001E": count("AGEP >= 5"), "C16001_005E": count("LANP == 1200 and ENG > 1")}
    cvap = {"cvap": count("AGEP >= 18 and CIT < 5"), "cvap_hisp": count("AGEP >= 18 and CIT < 5 and HISP > 1")}
    cvap |= {name.replace("cvap", "cvap_moe"): np.rint(8 * np.sqrt(values + 9)) for name, values in cvap.items()}
    records = people[::4].drop(columns="county").assign(PWGTP=176)
    return records, pd.DataFrame({"GEOID": CODES, **language}), pd.DataFrame({"GEOID": CODES, **cvap})


def run(*tables, **options):
    return vra_lib.run(state()[0], tables=list(tables), lmg="hispanic", jobs=1, **options)


def counties(result):
    return result.estimates.query("geo_type == 'county'").set_index("geo_id")


@pytest.fixture(scope="module")
def language():
    return state()[1]


@pytest.fixture(scope="module")
def cvap():
    return state()[2]


@pytest.fixture(scope="module")
def clean(language, cvap):
    return counties(run(language, cvap, strict=True))


def scaled(table, factor, like="."):
    return table.assign(**(table.drop(columns="GEOID").filter(regex=like) * factor).round())


def holds(rows, clean):
    """Return the share of the places whose interval takes in what the clean tables give."""
    return clean["lep"].between(rows["lep_low"], rows["lep_high"]).mean()


SET_ASIDE = {
    "percentages": (0, lambda rows: rows.assign(C16001_005E=100 * rows["C16001_005E"] / rows["C16001_001E"])),
    "shares": (0, lambda rows: rows.assign(C16001_005E=rows["C16001_005E"] / rows["C16001_001E"], C16001_001E=1)),
    "zero": (1, lambda rows: scaled(rows, 0)),
    "margins": (1, lambda rows: rows.rename(columns={"cvap_hisp": "cvap_moe_hisp", "cvap_moe_hisp": "cvap_hisp"})),
}


@pytest.mark.parametrize("fault", SET_ASIDE)
def test_a_table_whose_numbers_are_no_counts_is_set_aside(fault, language, cvap):
    position, spoil = SET_ASIDE[fault]
    tables = [language, cvap]
    spoilt = spoil(tables.pop(position))
    result = run(spoilt, *tables)
    (warning,) = result.info["warnings"]
    assert "was not used" in warning and fault in warning
    pd.testing.assert_frame_equal(counties(result), counties(run(*tables)))
    with pytest.raises(InputError, match=fault):
        run(spoilt)


def test_counts_that_were_apportioned_are_not_percentages(language):
    apportioned = language.assign(C16001_005E=language["C16001_005E"] * 0.999, C16001_020E=2.5)
    assert read_published_tables([apportioned]).notices == []


def test_a_line_over_its_total_is_refused_or_in_a_few_places_set_aside(language, cvap):
    with pytest.raises(InputError, match=r"row 1: C16001_005 of place 35001 .* more than its total, C16001_001"):
        run(language.assign(C16001_005E=2 * language["C16001_001E"]), cvap)
    with pytest.raises(InputError, match="more than its total, C16001_003"):
        run(language.assign(C16001_003E=language["C16001_005E"] // 2), cvap)
    slip = language.copy()
    slip.loc[4, "C16001_005E"] = 999_999
    result = run(slip, cvap)
    assert "in 1 of 33 place(s)" in result.info["warnings"][0]
    assert counties(result).loc[CODES[4], "lep"] == counties(run(cvap)).loc[CODES[4], "lep"]


@pytest.mark.parametrize(
    ("factor", "lines", "compared_with"),
    [(5, ".", "population"), (0.001, ".", "population"), (4, "005", "the records"), (0.1, "005", "the records")],
)
def test_a_table_that_disagrees_with_its_state_loses_its_weight(factor, lines, compared_with, language, cvap, clean):
    wrong = scaled(language, factor, lines)
    paired, alone = run(wrong, cvap), run(wrong)
    for result in (paired, alone):
        assert any(
            "and the state disagree" in warning and compared_with in warning for warning in result.info["warnings"]
        )
    assert np.log(counties(paired)["lep"] / clean["lep"]).abs().median() < 0.25
    assert holds(counties(paired), clean) > 0.9
    assert (counties(alone)["lep_se"] / counties(alone)["lep"]).min() > 0.8 * abs(np.log(factor))


def test_a_right_table_is_not_blamed_for_the_records_wrong_weights(language, cvap):
    result = vra_lib.run(state()[0].assign(PWGTP=18), tables=[language, cvap], lmg="hispanic")
    assert [warning[:21] for warning in result.info["warnings"]] == ["The weights add up to"]


def test_whole_percentages_and_a_scaled_denominator_are_noticed(language, cvap, clean):
    rounded = language.assign(C16001_005E=(100 * language["C16001_005E"] / language["C16001_001E"]).round())
    assert "percentages" in run(rounded, cvap).info["warnings"][0]
    result = run(language, scaled(cvap, 5))
    assert "Table CVAP" in result.info["warnings"][0]
    assert counties(result)["base"].to_numpy() == pytest.approx(clean["base"], rel=0.25)


@pytest.mark.parametrize("column", ["C16001_005E", "GEOID"])
def test_tables_that_disagree_place_by_place_get_wider_intervals(column, language, cvap, clean):
    result = run(language.assign(**{column: np.roll(language[column], 1)}), cvap)
    assert any("disagree place by place" in warning for warning in result.info["warnings"])
    rows = counties(result)
    assert holds(rows, clean) > 0.85 and (rows["lep_high"] <= rows["base"]).all()


def test_one_place_that_disagrees_is_named_and_the_others_are_left_alone(language, cvap, clean):
    largest, wrong = cvap["cvap_hisp"].idxmax(), cvap.copy()
    wrong.loc[largest, ["cvap_hisp", "cvap_moe_hisp"]] = [cvap["cvap_hisp"].max() // 100, 150]
    result = run(language, wrong)
    assert f"in 1 place(s): County {CODES[largest][2:]}" in result.info["warnings"][0]
    rows, code = counties(result), CODES[largest]
    assert (
        rows.loc[code, "lep_low"] < clean.loc[code, "lep"] / 100 < clean.loc[code, "lep"] < rows.loc[code, "lep_high"]
    )
    pd.testing.assert_series_equal(rows["lep_high"].drop(code), clean["lep_high"].drop(code))


def test_part_of_a_state_is_no_fault_and_a_notice_says_what_the_rest_stands_on(language, cvap):
    notices = run(language.nlargest(8, "C16001_001E"), cvap, strict=True).info["notices"]
    assert any("In 25 of 33 place(s), the Hispanic count rests on CVAP alone" in notice for notice in notices)


def test_each_file_that_was_not_used_is_named_and_strict_refuses_it(language, cvap, tmp_path):
    language.head(3).assign(GEOID=["04001", "04003", "04005"]).to_csv(tmp_path / "arizona.csv")
    for name in ("first.csv", "again.csv"):
        language.to_csv(tmp_path / name)
    language.rename(columns=lambda name: name.replace("C16001", "B16001")).to_csv(tmp_path / "b16001.csv")
    files = [tmp_path / name for name in ("arizona.csv", "first.csv", "again.csv", "b16001.csv")]
    info = run(*files, cvap).info
    assert len(info["warnings"]) == 1 and "arizona.csv was not used" in info["warnings"][0]
    assert [name for name in ("first.csv", "again.csv", "b16001.csv") if name in " ".join(info["notices"])] == [
        "again.csv",
        "b16001.csv",
    ]
    with pytest.raises(InputError, match=r"--strict.*arizona\.csv"):
        run(*files, cvap, strict=True)


def test_a_crosswalk_or_populations_of_another_state_draw_a_warning():
    elsewhere = pd.DataFrame({"state": "04", "county": "04001", "puma12": ["00100"], "afact": 1, "Hispanic": 500})
    options = {"crosswalk": [*world.tracts(), elsewhere], "county_populations": elsewhere}
    warnings = " ".join(vra_lib.run(world.records(), lmg="hispanic", **options).info["warnings"])
    assert "crosswalks have none of the records' states" in warnings and "no county in the records' states" in warnings


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ({"GEOID": "0900337070", "cvap": 79_000}, {"GEOID": "0911037070", "cvap": 80_000}),
        ({"GEOID": "09003", "cvap": 640_000}, {"GEOID": "09110", "cvap": 700_000}),
        ({"GEOID": "46113", "cvap": 8_000}, {"GEOID": "46102", "cvap": 8_500}),
        ({"GEOID": "35001", "B16001_068E": 900}, {"GEOID": "35001", "B16001_077E": 950}),
    ],
)
def test_two_vintages_of_a_table_are_refused_though_no_name_shows_them(earlier, later):
    with pytest.raises(InputError, match="in two vintages for the same places"):
        read_published_tables([pd.DataFrame([earlier]), pd.DataFrame([later])])


def test_the_years_are_read_from_the_folder_that_the_bureaus_archive_unpacks_to(cvap, tmp_path):
    for folder, periods in [("CVAP_2015-2019_ACS_csv_files", {"CVAP": (2015, 2019)}), ("plan 2020-2024", {})]:
        (tmp_path / folder).mkdir()
        cvap.to_csv(tmp_path / folder / "County.csv")
        assert read_published_tables([tmp_path / folder / "County.csv"]).periods == periods


def test_new_mexicos_real_tables_pass_and_give_what_the_release_gave(real_data):
    tables = [
        real_data / "tables" / "c16001_county_2015-2019.csv",
        real_data / "counties" / "cvap_county_2015-2019.csv",
    ]
    options = {"crosswalk": real_data / "crosswalks" / "geocorr2018_puma_county_2010.csv", "strict": True}
    rows = counties(vra_lib.run(real_data / "pums2018" / "csv_pnm.zip", tables=tables, lmg="hispanic", **options))
    assert (rows["covered"].sum(), round(rows.loc["35013", "lep"])) == (9, 13_739)
