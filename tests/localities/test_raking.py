import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vra_lib
from tests.localities import world
from vra_lib.localities.raking import raked_shares


def raked(parts, county_totals, puma_totals):
    """Rake (PUMA, county, population) parts, and return the people in each."""
    parts = pd.DataFrame(parts, columns=["puma", "county", "pop"])
    people = parts["county"].map(county_totals) * parts["pop"] / parts.groupby("county")["pop"].transform("sum")
    totals = parts["puma"].map(puma_totals).to_numpy(float)
    return totals * raked_shares(people.to_numpy(), parts["puma"], parts["county"], totals)


@pytest.mark.parametrize("scale", [1, 1.3])
def test_a_countys_people_are_put_in_the_puma_where_the_records_find_them(scale):
    """A third of county A's population is in the shared PUMA, but the records leave 80 of its 100 people for it."""
    parts = [("whole", "A", 200), ("shared", "A", 100), ("shared", "B", 100)]
    people = raked(parts, {"A": 100 * scale, "B": 60 * scale}, {"whole": 20, "shared": 140})
    assert people == pytest.approx([20, 80, 60])


@given(st.integers(0, 1000))
def test_both_sets_of_totals_are_met_where_some_true_table_has_them(seed):
    rng = np.random.default_rng(seed)
    cells = pd.DataFrame({"puma": rng.integers(4, size=12), "county": rng.integers(6, size=12)}).drop_duplicates()
    cells["pop"] = rng.uniform(100, 1000, len(cells))
    cells["true"] = cells["pop"] * rng.uniform(0.2, 0.6, len(cells))
    by_county, by_puma = (cells.groupby(key)["true"].sum() for key in ("county", "puma"))
    cells["raked"] = raked(cells[["puma", "county", "pop"]], by_county, by_puma)
    for key, totals in (("county", by_county), ("puma", by_puma)):
        assert list(cells.groupby(key)["raked"].sum()) == pytest.approx(list(totals), rel=1e-3)


def test_a_part_is_not_emptied_where_the_records_contradict_the_table():
    parts = [("whole", "A", 200), ("shared", "A", 100), ("shared", "B", 100)]
    whole, shared_a, shared_b = raked(parts, {"A": 100, "B": 60}, {"whole": 150, "shared": 10})
    assert (whole, shared_a + shared_b) == pytest.approx((150, 10)) and 0.1 < shared_a < 0.5


def test_a_run_gives_each_county_the_cvap_tables_share_of_a_family():
    """Every county is now cut in two by PUMAs, and the family lives mostly in the PUMA of one half."""
    people = world.people()
    county = people["county"].str[2:].astype(int) // 2
    second_half = np.where(people["RAC1P"] == 3, people.index % 3 == 0, people.index % 2 == 0)
    puma = county // 4 + np.where(second_half & (county % 4 == 3), 1, 0)
    people = people.assign(PUMA=[f"00{number + 1}00" for number in puma])
    people = people.drop(people.index[(people["RAC1P"] == 3) & (county % 4 < 2) & (people.index % 4 > 0)])
    parts = people.groupby(["county", "PUMA"], as_index=False)["PWGTP"].sum()
    crosswalk = pd.DataFrame(
        {"state": "35", "puma12": parts["PUMA"], "county": parts["county"], "pop10": parts["PWGTP"]}
    )
    crosswalk["afact"] = parts["PWGTP"] / parts.groupby("PUMA")["PWGTP"].transform("sum")
    citizens = people.query("RAC1P == 3 and AGEP >= 18 and CIT < 5").groupby("county")["PWGTP"].sum()
    table = pd.DataFrame(
        {
            "geoid": "05000US" + citizens.index,
            "lntitle": "American Indian or Alaska Native Alone",
            "cvap_est": 2 * citizens,
        }
    )
    run = vra_lib.run(people.drop(columns="county"), lmg="navajo", crosswalk=crosswalk, county_populations=table)
    estimated = run.estimates.query("geo_type == 'county'")["cit_direct"]
    assert list(estimated) == pytest.approx(list(citizens), rel=0.01)
