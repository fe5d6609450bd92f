import numpy as np
import pandas as pd
import pytest

from tests.notebook_code import defined_in
from vra_lib.law.definition import Thresholds

notebook = defined_in("determinations")
ROWS = pd.DataFrame(
    [
        ("unsampled", True, 1, "", 0, np.nan, np.nan),
        ("tiny", True, 1, "", 0.001, 0, 0),
        ("tiny", True, 1, "5% of citizens", 1.1, 60, 5.5),
        ("reservation", False, 1, "", 3, 400, 15),
        ("noisy", True, 0, "5% of citizens", 0.05, 3, 0.25),
        ("near", True, 0, "", 0.9, 9000, 1),
        ("far", True, 0, "", 0.05, 3, 0.25),
    ],
    columns=["geo_id", "jurisdiction", "covered", "too_close", "closeness", "VACLEP", "LEPPCT"],
).assign(close=lambda rows: rows["too_close"] != "")


def test_the_figure_has_every_place_that_is_covered_near_or_in_doubt():
    points = notebook.points_to_draw(ROWS).sort_index()
    assert list(points["geo_id"]) == list(ROWS["geo_id"][:-1])
    assert np.isfinite(np.log(points[["people", "percent"]])).all(axis=None)
    assert list(points["answer"][2:]) == ["Covered, too close", "Covered", "Not covered, too close", "Not covered"]


@pytest.mark.parametrize("illiterate", [0, 0.1])
def test_coverage_is_counted_with_its_doubts(illiterate):
    differ = pd.DataFrame({"only": ["model", "model", "direct"], "ill_rate_direct": [illiterate, 0.1, 0]})
    covered, close, direct = notebook.coverage_findings(ROWS, ROWS[5:6], differ)
    assert covered == (
        "The rule covers 2 jurisdictions.",
        "With the groups, that makes 3 pairs. States and tribal areas add 1 covered pair.",
    )
    assert close == ("Too close to call: 2 pairs.", "Of those, 1 covered and 1 not, which are the near misses.")
    assert "3 pairs the other way" in direct[0] and "covers 2, and the direct estimates alone 1." in direct[1]
    assert ("no illiterate person in 1." in direct[1]) == (illiterate == 0)


def test_a_run_that_covers_nothing():
    assert list(notebook.coverage_findings(ROWS[-1:], ROWS[:0], ROWS[:0])) == [
        ("The rule covers no jurisdictions.", "States and tribal areas add no covered pairs."),
        ("Too close to call: no pairs.", ""),
        ("The direct estimates would decide every pair the same way.", ""),
    ]


@pytest.mark.parametrize(("extra", "verdict"), [(1, "fewer"), (2, "as many"), (3, "more")])
def test_both_kinds_of_mistake_count_against_the_truth(extra, verdict):
    scores = pd.DataFrame({"source": ["Model", "Direct"], "missed": [1, 3], "extra": [extra, 0]})
    assert f"gets {verdict} pairs wrong" in notebook.truth_finding(scores)[0]


@pytest.mark.parametrize(
    ("outcome", "verdict"),
    [("found", "agrees"), ("missed", "differs"), ("extra", "differs"), ("not compared", "No pair can be")],
)
def test_the_published_list(outcome, verdict):
    assert verdict in notebook.published_finding(pd.DataFrame({"outcome": [outcome, "not compared"]}))[0]


def test_all_three_thresholds_are_read_at_both_ends():
    rule = Thresholds(percent=5, count=10_000, national_illiteracy=1.31)
    flat = {name: pd.DataFrame({"threshold": np.array([0.5, 1, 1.5]) * value, "covered": 9}) for name, value in rule}
    assert notebook.sweep_finding(flat, rule)[0].startswith("No threshold changes")
    flat["percent"]["covered"], flat["national_illiteracy"]["covered"] = [12, 9, 9], [10, 9, 5]
    verdict, evidence = notebook.sweep_finding(flat, rule)
    assert verdict.endswith("most on the illiteracy threshold.")
    assert evidence.endswith("illiteracy threshold would add 1 pair, and raising it by half would remove 4 pairs.")
