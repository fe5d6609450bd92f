from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.helpers import person_frame
from vra_lib.coverage.determinations import decide
from vra_lib.data.survey import read_survey
from vra_lib.estimation.uncertainty import Drawn, own_chances
from vra_lib.law.definition import Thresholds, section_203
from vra_lib.law.statute import percentage
from vra_lib.law.units import legal_units

RULE = section_203()


@pytest.fixture(scope="module")
def places():
    """Three counties of one state. AIA 0001 has respondents in the first, and only land in the second."""
    people = person_frame((1, {"aia": "0001"}), (1, {"jurisdiction": "003"}), (1, {"jurisdiction": "005", "anrc": "7"}))
    overlaps = pd.DataFrame({"geo_type": ["aia"], "geo_id": "0001", "state": "35", "jurisdiction": "003"})
    return read_survey([people, overlaps]).tabulation


def decided(places, *rows, rule=RULE):
    estimates = pd.DataFrame(rows, columns=["geo_type", "geo_id", "lep", "ill", "base"]).assign(lmg="navajo")
    return decide(estimates, places, rule).set_index("geo_id")


@given(st.integers(0, 10**8), st.integers(1, 10**9))
@example(1001, 20_000)
@example(263, 20_000)
def test_percentages_round_half_up_exactly(part, whole):
    assert percentage(part, whole) == float((Decimal(100 * part) / whole).quantize(Decimal("0.01"), ROUND_HALF_UP))


@pytest.mark.parametrize(
    ("lep", "ill", "base", "covered"),
    [
        (5004, 500, 100_000, 0),  # 5.004% rounds to 5.00, which is not over 5
        (5005, 500, 100_000, 1),
        (10_000.4, 500, 10**6, 0),
        (10_000.5, 500, 10**6, 1),
        (20_000, 262, 10**6, 0),  # 1.31%
        (20_000, 263, 10**6, 1),  # 1.315% rounds up
        (6, 0.49, 100, 0),  # the counts are rounded before the ratio is formed
        (6, 0.5, 100, 1),
        (0, 0, 0, 0),
    ],
)
def test_a_jurisdiction_at_each_threshold(places, lep, ill, base, covered):
    assert decided(places, ("county", "35001", lep, ill, base))["covered"].item() == covered


@pytest.mark.parametrize("area", [("state", "35"), ("aia", "0001"), ("anrc", "3500007")])
def test_only_jurisdictions_have_the_count_trigger(places, area):
    assert not decided(places, (*area, 50_000, 9000, 10**7))["covered"].any()


def test_a_covered_state_does_not_cover_jurisdictions_under_five_percent(places):
    rows = decided(
        places, ("state", "35", 600, 60, 10_000), ("county", "35001", 60, 0, 1000), ("county", "35003", 40, 9, 1000)
    )
    assert list(rows["FLAG_ST"]) == list(rows["covered"]) == [1, 1, 0]
    assert list(rows["reason"]) == ["over 5%", "covered state", "statewide materials only"]


@pytest.mark.parametrize(("lep", "by_state"), [(4994, 0), (4995, 1), (5000, 1), (5004, 1)])
def test_exactly_five_percent_is_not_less_than_five_so_it_follows_a_covered_state(places, lep, by_state):
    county = ("county", "35001", lep, 500, 100_000)
    row = decided(places, ("state", "35", 60_000, 6000, 10**6), county).loc["35001"]
    assert list(row[["FLAG5", "FLAG_JURIS", "FLAG_ST", "covered"]]) == [0, 0, by_state, by_state]
    assert row["reason"] == ("covered state" if by_state else "statewide materials only")
    assert not decided(places, ("state", "35", 50_000, 6000, 10**6), county)["covered"].any()
    areas = pd.DataFrame({"geo_type": ["county", "aia", "state"], "geo_id": ["35001", "0001", "35"]})
    draws = Drawn({"lep": np.full((3, 1), lep), "ill": np.full((3, 1), 500), "base": np.full((3, 1), 100_000)})
    assert own_chances(RULE, areas, draws).to_numpy().tolist() == [[0, by_state], [0, 0], [0, 0]]


def test_a_covered_tribal_area_covers_all_that_it_touches_sampled_or_not(places):
    rows = decided(places, ("aia", "0001", 6, 1, 100), ("county", "35001", 6, 0, 9000), ("county", "35005", 6, 1, 9000))
    assert rows["FLAG_COV"].to_dict() == {"0001": 0, "35001": 1, "35005": 0, "35003": 1}
    assert rows["FLAG_AIAN"].to_dict() == {"0001": 1, "35001": 1, "35005": 0, "35003": 1}
    assert decided(places, ("anrc", "3500007", 6, 1, 100))["FLAG_ANRC"].to_dict() == {"3500007": 1, "35005": 1}


def test_thresholds_are_parameters(places):
    row = ("county", "35001", 450, 9, 10_000)
    for changes, covered in [
        ({}, 0),
        ({"percent": 4}, 1),
        ({"count": 400}, 1),
        ({"count": 400, "national_illiteracy": 2}, 0),
    ]:
        law = RULE.with_thresholds(RULE.thresholds.model_copy(update=changes))
        assert decided(places, row, rule=law)["covered"].item() == covered


def test_the_file_has_the_statutes_thresholds():
    assert RULE.thresholds == Thresholds(percent=5, count=10_000, national_illiteracy=1.31)


@pytest.mark.parametrize(
    ("change", "rows", "place"),
    [
        ({"percent_decimals": 1}, [("county", "35001", 5040, 500, 100_000)], "35001"),
        ({"through_state": False}, [("state", "35", 600, 60, 10_000), ("county", "35001", 60, 0, 1000)], "35001"),
        ({"through_tribal_areas": False}, [("aia", "0001", 6, 1, 100), ("county", "35001", 6, 0, 9000)], "35001"),
        ({"towns_replace_counties": False}, [("county", "25001", 600, 60, 1000)], "25001"),
    ],
)
def test_each_other_field_of_a_law_changes_an_answer(places, change, rows, place):
    as_written = decided(places, *rows)["covered"][place]
    assert decided(places, *rows, rule=RULE.model_copy(update=change))["covered"][place] == 1 - as_written


def test_a_county_with_an_invented_states_code_is_a_county():
    """The released lessons number their counties from 80001, and 80 is also an invented state of towns."""
    areas = pd.DataFrame({"geo_type": "county", "geo_id": ["80001", "25001", "35001"]})
    assert list(legal_units(RULE, areas).is_jurisdiction) == [True, False, True]
