"""Person files, crosswalks and county tables, in the forms that they reach people in, read as the plain ones do."""

import numpy as np
import pandas as pd
import pytest

from tests.data.test_vintages import PEOPLE, as_ipums, in_year, same_as_the_plain_file, totals
from tests.helpers import REPLICATES, crosswalk_frame, five_year_frame
from vra_lib import InputError
from vra_lib.data.geography.crosswalk import match_crosswalks, read_crosswalk
from vra_lib.data.records.period import Period
from vra_lib.data.survey import read_survey
from vra_lib.localities.populations import read_county_populations
from vra_lib.localities.respondents import count_respondents
from vra_lib.support.notices import sort_out

VACANT = PEOPLE[["SERIALNO", "ST", "PUMA"]].head(30)
COUNTIES = pd.DataFrame({"GEOID": ["35001", "35003"], "Total": [600_000, 4000], "Hispanic": [303_000, 660]})


def said(survey, words):
    return any(words in notice for notice in survey.notices)


@pytest.mark.parametrize("form", ["frame", "csv"])
@pytest.mark.parametrize(
    "people",
    [
        pd.concat([VACANT, PEOPLE]),
        PEOPLE.rename(columns={"ST": "ST_x", "PUMA": "PUMA_x"}).assign(ST_y=35.0, PUMA_y=PEOPLE["PUMA"].astype(int)),
        pd.concat([PEOPLE.rename(columns={"ST": "ST.x"}), VACANT.drop(columns="ST")]).assign(**{"ST.y": 35}),
        PEOPLE.rename(columns={"ST": "statefip"}),
        PEOPLE.rename(columns={f"PWGTP{r}": f"PWGTP_{r:02d}" for r in REPLICATES}),
    ],
)
def test_a_person_file_after_a_merge_or_a_renaming(people, form, tmp_path):
    people.to_csv(tmp_path / "p.csv", index=False, na_rep="NA")
    survey = same_as_the_plain_file(read_survey([people if form == "frame" else tmp_path / "p.csv"]))
    assert said(survey, "30 row(s) hold no person") == (len(people) > len(PEOPLE))
    assert np.array_equal(*(count_respondents([each]).counts["hispanic"] for each in (people, PEOPLE)))


def test_what_is_no_mere_copy_or_vacancy_is_refused():
    with pytest.raises(InputError, match="columns ST_x and ST_y, and they differ"):
        read_survey([PEOPLE.rename(columns={"ST": "ST_x"}).assign(ST_y=4)])
    with pytest.raises(InputError, match="row 1, column AGEP: a blank"):
        read_survey([pd.concat([VACANT.assign(CIT=1), PEOPLE])])


def test_a_hierarchical_ipums_extract(monkeypatch):
    monkeypatch.setattr("vra_lib.data.files.sources._BATCH_ROWS", 301)
    extract, own = as_ipums(PEOPLE), ["STATEFIP", "PUMA", "GQ"]
    households = extract.drop_duplicates("SERIAL")[["YEAR", "SAMPLE", "SERIAL", *own]].assign(RECTYPE="H")
    rows = pd.concat([households, extract.drop(columns=own).assign(RECTYPE="P")]).sort_values(["SERIAL", "RECTYPE"])
    assert said(same_as_the_plain_file(read_survey([rows])), "500 row(s) hold no person")


def test_replicate_factors_become_weights():
    factors = PEOPLE.assign(**{f"PWGTP{r}": PEOPLE[f"PWGTP{r}"] / PEOPLE["PWGTP"] for r in REPLICATES})
    survey = read_survey([factors])
    assert totals(survey) == pytest.approx(totals(read_survey([PEOPLE])))
    assert said(survey, "factors and not weights")


def test_replicates_that_cannot_be_used_are_named():
    some = PEOPLE.rename(columns={f"PWGTP{r}": f"PWGTP_{r - 1}" for r in REPLICATES})
    assert "80 columns that look like replicate weights" in sort_out(read_survey([some]).notices)[1][0]


def test_the_reissued_ipums_sample_of_2022_has_one_set_of_pumas():
    def sample(people, state=35):
        return as_ipums(people, 2022).assign(MULTYEAR=five_year_frame(PEOPLE, 2022)[1], STATEFIP=state)

    survey, plain = read_survey([sample(PEOPLE)], older_pumas=False), read_survey([PEOPLE])
    assert survey.period == Period((2018, 2022), (2020,))
    ours, theirs = (each.tabulation.group_table("hispanic", "puma") for each in (survey, plain))
    assert np.array_equal(ours.totals, theirs.totals)
    pd.testing.assert_frame_equal(ours.areas, theirs.areas)
    assert list(count_respondents([sample(PEOPLE)], split=False).pumas) == list(ours.areas["geo_id"])
    # The District of Columbia has had six PUMAs only since 2020.
    assert read_survey([sample(PEOPLE, 11)]).period.censuses == (2020,)
    first_issue = sample(PEOPLE).assign(PUMA=lambda rows: rows["PUMA"] + (rows["MULTYEAR"] == 2022))
    assert read_survey([first_issue], older_pumas=False).period.censuses == (2010, 2020)


def test_the_years_2020_and_2021():
    assert read_survey([PEOPLE]).identified - read_survey([in_year(2021)]).identified == {"seminole"}
    samples = (in_year(2020), five_year_frame(PEOPLE, 2020)[0])
    assert [said(read_survey([people]), "weights are experimental") for people in samples] == [True, False]


def matched(walk, pumas=("3500100",), censuses=(2010,)):
    return match_crosswalks([read_crosswalk(walk)], pumas, Period((), censuses))


@pytest.mark.parametrize("state", ["35", "37"])
def test_a_crosswalk_row_without_a_puma_is_left_out_and_told_of_where_it_matters(state):
    sliver = pd.DataFrame([{"state": state, "puma12": " ", "county": f"{state}001", "pop10": 13, "afact": 1}])
    links, notices = matched(pd.concat([sliver, crosswalk_frame()]))
    pd.testing.assert_frame_equal(links, matched(crosswalk_frame())[0])
    assert ["New Mexico, who number 13" in notice for notice in notices] == [True] * (state == "35")


def test_a_crosswalk_s_blank_factor_and_other_headings():
    walk = crosswalk_frame().rename(columns={"state": "statefip", "county": "ctregion", "cntyname": "CTregName"})
    walk = walk.assign(ctregion=walk["ctregion"].str[2:], afact=walk["afact"].mask(walk.index == 2))
    pd.testing.assert_frame_equal(matched(walk)[0], matched(crosswalk_frame())[0])
    with pytest.raises(InputError, match="do not add up to 1"):
        matched(walk.drop(columns="pop10"))


def test_louisiana_s_joined_puma():
    parts = {"puma2k": [1801, 1802, 1905, 1905], "county": [22071, 22071, 22075, 22087], "pop2k": [100, 120, 30, 70]}
    walk = pd.DataFrame(parts).assign(state=22, afact=[1, 1, 0.3, 0.7])
    links, _ = matched(walk, ["2277777"], (2000,))
    assert links.set_index(["puma", "geo_id"])["pop"].to_dict() == {
        ("2277777", "22071"): 220,
        ("2277777", "22075"): 30,
        ("2277777", "22087"): 70,
    }


@pytest.mark.parametrize("pumas", [["3535001", "3535003"], ["3500001", "3500003"]])
def test_a_county_code_given_as_a_puma_is_called_that(pumas):
    with pytest.raises(InputError, match="Those are county codes"):
        matched(crosswalk_frame(), pumas)


@pytest.mark.parametrize(
    "table",
    [
        COUNTIES.drop(columns="Hispanic").assign(**{"% Hispanic": [50.5, 16.5]}),
        COUNTIES.drop(columns="Hispanic").assign(hispanic_share=[0.505, 0.165]),
        COUNTIES.assign(Hispanic=[50.5, 16.5]),
        COUNTIES.assign(Hispanic=["50.5%", "16.5%"]),
        COUNTIES.assign(**{"Hispanic (%)": [50.5, 16.5]}),
        pd.concat([COUNTIES, pd.DataFrame({"GEOID": ["0400000US35", "35", "35000"], "Total": 9, "Hispanic": 9})]),
        COUNTIES.drop(columns="GEOID").assign(statefip=35, countyfip=[1, 3]),
        COUNTIES.set_axis(["GEOID", "B03002_001", "B03002_012"], axis=1).melt("GEOID", value_name="estimate"),
    ],
)
def test_county_tables_in_other_forms(table):
    read = read_county_populations(table)
    assert read.counts.round(6).to_dict("list") == {"all": [600_000, 4000], "hispanic": [303_000, 660]}
    assert (list(read.counts.index), sort_out(read.notices)[1]) == (["35001", "35003"], [])


def test_county_tables_that_cannot_be_trusted():
    def told(**columns):
        return sort_out(read_county_populations(COUNTIES.assign(**columns)).notices)

    assert "may be percentages" in told(Hispanic=[50, 16])[1][0]
    assert "35003 exceeds its Total" in told(Hispanic=[303_000, 66_000])[1][0]
    assert "were not used: Vietnamise" in told(Vietnamise=5)[0][0]
    assert "were not used" in read_county_populations(COUNTIES.drop(columns="Total").assign(pct_thai=1)).notices[0]
    with pytest.raises(InputError, match="no column Total"):
        read_county_populations(COUNTIES[["GEOID"]].assign(pct_hispanic=12))
