import numpy as np
import pandas as pd
import pytest

from tests.notebook_code import defined_in

notebook = defined_in("counties_from_tables")


@pytest.mark.parametrize(
    ("inside", "counts", "verdict", "evidence"),
    [
        (0, 0, "cannot be judged", "no count"),
        (2, 19, "cannot be judged", "2 of the Bureau's 19"),
        (15, 20, "are too narrow", "75%"),
        (16, 20, "hold", "80%"),
        (19, 20, "hold", "95%"),
        (20, 20, "wider than they need be", "100%"),
    ],
)
def test_intervals_are_judged_by_the_share_that_they_hold(inside, counts, verdict, evidence):
    found = notebook.interval_finding(inside, counts, "places")
    assert verdict in found[0] and evidence in found[1]


def test_a_run_is_scored_on_legal_units_only():
    codes = ["13001", "13003", "13005", "13007", "09001"]
    ours = pd.DataFrame({"geo_type": "county", "geo_id": codes, "lmg": "hispanic", "covered": [1, 0, 1, 1, 1]})
    listed = pd.DataFrame(
        {"LEVEL": "County", "S203_GEOID": [f"0500000US{code}" for code in codes[:3]], "LANGUAGE": "Hispanic"}
    )
    listed = listed.assign(VACLEP=[100, 200, 110], LEPPCT=5, ILLRAT=5, FLAG_COV=[1, 1, 0])
    scores = notebook.score(notebook.beside_list(ours.assign(lep=100, lep_low=80, lep_high=120), [listed]))
    assert scores == {"found": 1, "missed": 1, "extra": 2, "error": pytest.approx(np.log(1.1))} | {
        "covered_counts": 2,
        "covered_inside": 1,
        "uncovered_counts": 1,
        "uncovered_inside": 1,
    }
    found = list(notebook.list_findings(pd.DataFrame([{"language": "Hispanic", "kind": "County", **scores}])))
    assert found[0] == (
        "Hispanic (County): of the 2 listed places that this run estimates, 1 found, and 2 extra.",
        "The median error of the count is 10%.",
    )
    assert len(found) == 3


def test_nothing_is_claimed_without_a_list_or_for_a_group_that_it_lacks():
    assert [verdict for verdict, _ in notebook.list_findings(pd.DataFrame())] == ["Nothing was scored."]
    scores = pd.DataFrame([{"language": "Korean", "kind": "MCD", "found": 0, "missed": 0, "extra": 0, "error": np.nan}])
    assert list(notebook.list_findings(scores)) == [
        ("Korean (MCD): the list has none of this run's places, and none extra.", "")
    ]
