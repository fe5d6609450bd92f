"""Area tables that hold percentages, people, or levels spelt in several ways."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import vra_lib
from vra_lib.data.tabulation.area_table import read_stage_table


def survey(seed=1, sizes=(120, 900), intercept=-1.0):
    rng = np.random.default_rng(seed)
    areas = pd.DataFrame({"area": [f"a{n}" for n in range(60)], "asked": rng.integers(*sizes, 60)})
    areas["x"] = rng.normal(size=60).round(3)
    return areas.assign(yes=rng.binomial(areas["asked"], expit(intercept + areas["x"] / 2 + rng.normal(0, 0.4, 60))))


def fit(table, covariates="x"):
    return vra_lib.fit(table, successes="yes", trials="asked", covariates=covariates)


def people(seed=2):
    rng = np.random.default_rng(seed)
    rows = survey().loc[rng.integers(60, size=1200)].reset_index(drop=True)
    return rows.assign(yes=rng.binomial(1, rows["yes"] / rows["asked"]), asked=1)


@pytest.mark.parametrize("decimals", [1, 0])
def test_percentages_draw_a_warning_even_when_they_are_whole_numbers(decimals):
    areas = survey()
    (warning,) = fit(areas.assign(yes=(100 * areas["yes"] / areas["asked"]).round(decimals))).summary["warnings"]
    assert "column yes" in warning and "look like percentages" in warning


def test_percentages_that_pass_a_small_sample_are_named_in_the_refusal():
    areas = survey(sizes=(20, 200))
    with pytest.raises(vra_lib.InputError, match=r"exceeds asked.* Are these percentages\?"):
        fit(areas.assign(yes=(100 * areas["yes"] / areas["asked"]).round(1)))


@pytest.mark.parametrize(
    ("sizes", "intercept"), [((5, 90), -1), ((20, 300), -2.5), ((120, 900), -4), ((500, 9000), -7)]
)
def test_counts_that_stay_under_100_are_not_taken_for_percentages(sizes, intercept):
    tables = [survey(seed, sizes, intercept) for seed in range(25)]
    assert sum(table["yes"].max() <= 100 for table in tables) > 15
    assert [notice for table in tables for notice in read_stage_table(table, "yes", "asked", []).notices] == []


def test_a_row_for_each_person_gives_the_fit_of_their_sums():
    rows = people()
    sums = rows.groupby("area", sort=False, as_index=False).agg({"asked": "sum", "yes": "sum", "x": "first"})
    by_person, by_area = fit(rows), fit(sums)
    pd.testing.assert_frame_equal(by_person.parameters, by_area.parameters)
    pd.testing.assert_frame_equal(by_person.predictions, by_area.predictions)
    assert "1,200 rows were added up to 60 area(s)" in by_person.summary["notices"][0]


def test_people_with_weights_are_added_up_for_three_stages_too():
    rng, rows = np.random.default_rng(3), people()[["area", "x"]]
    nested = rng.integers(10, 60, (1200, 1)) * (rng.random((1200, 4)) < [1, 0.8, 0.5, 0.3]).cumprod(axis=1)
    rows = rows.assign(n=1).join(pd.DataFrame(nested, columns=["vot", "cit", "lep", "ill"]))
    sums = rows.groupby(["area", "x"], sort=False, as_index=False).sum()
    by_person, by_area = (vra_lib.fit(table, lep="x") for table in (rows, sums))
    pd.testing.assert_frame_equal(by_person.predictions, by_area.predictions)
    assert by_person.summary["warnings"] == []


def test_rows_that_cannot_be_added_up_are_refused_or_warned_of():
    with pytest.raises(vra_lib.InputError, match=r"column x: .* differs from an earlier row of the same area"):
        fit(people().assign(x=np.arange(1200)))
    with pytest.raises(vra_lib.InputError, match="Add up each area's rows, or give a row for each person"):
        fit(pd.concat([survey(), survey(2)]))
    assert "no column named area" in fit(people().rename(columns={"area": "county"})).summary["warnings"][0]


def test_levels_that_differ_in_case_or_spaces_are_one_level():
    clean = survey().assign(region=["High Plains", "coast", "hills"] * 20)
    messy = clean.copy()
    messy.loc[[0, 3, 6, 1, 2], "region"] = [
        "high  plains",
        "HIGH\N{NO-BREAK SPACE}PLAINS",
        "HighPlains",
        "Coast ",
        "Hills",
    ]
    expected, found = fit(clean, "region"), fit(messy, "region")
    pd.testing.assert_frame_equal(found.parameters, expected.parameters)
    assert found.summary["warnings"] == [] and any("'Coast' as 'coast'" in said for said in found.summary["notices"])
