"""Every branch of the findings of `validation`, on tables built to reach it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.notebook_code import defined_in

page = defined_in("validation")
LUCK = np.array([0.1, -0.1, 0.2, -0.2, 0.0])


def gaps_of(**differences):
    """Compare methods with these differences in five trials, which differ far more among themselves."""
    official = pd.DataFrame(dict.fromkeys(differences, np.arange(10.0, 60, 10))).rename_axis("seed")
    scores = pd.concat({"Official": official, "Calibrated": official + pd.DataFrame(differences)}, names=["method"])
    return page.paired(scores, {name: name for name in differences})


def test_differences_are_paired_and_share_the_level():
    assert 0.05 / 2 < stats.ttest_1samp(LUCK + 0.22, 0).pvalue < 0.05
    assert list(gaps_of(a=LUCK + 0.22)["clear"]) == [True]
    assert list(gaps_of(a=LUCK + 0.22, b=LUCK - 1)["clear"]) == [False, True]


def test_a_difference_that_never_varies_is_not_called_clear():
    assert not gaps_of(a=np.full(5, -1.0))["clear"].any()


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        (-1, -1, "is clearly better on 2."),
        (1, 0, "is clearly worse on 1."),
        (-1, 1, "is clearly better on 1 and clearly worse on 1."),
        (-0.1, 0.1, "is not clearly different on any."),
    ],
)
def test_the_answer(first, second, verdict):
    gaps = gaps_of(a=LUCK + first, b=LUCK + second)
    assert page.answer(pd.concat([gaps, gaps.assign(rival="Direct", clear=True)]), 5).endswith(verdict)
    assert "With only 3 trials" in page.answer(gaps, 3)


def test_every_score_is_reported_against_every_rival():
    gaps = gaps_of(a=LUCK - 1, b=LUCK + 2, c=LUCK - 0.1)
    official, direct = page.gap_findings(pd.concat([gaps, gaps.assign(rival="Direct", clear=False)]), "Here")
    assert official == (
        "Here, calibrated against Official. Clearly higher: b (32 against 30). Clearly lower: a (29 against 30). "
        "Within chance: c (29.9 against 30)."
    )
    assert "against Direct" in direct and "Clearly" not in direct


def intervals(small, large, each=1000):
    """Return five identical trials, whose illiteracy intervals hold in these shares of small and of large samples."""
    held = np.concatenate([np.arange(each) < each * share for share in (small, large)]).astype(float)
    one = pd.DataFrame({"method": "Official", "n": np.repeat([3, 300], each), "ill_rate_held": held})
    one["lep_held"] = (np.arange(2 * each) % 10 > 0).astype(float)
    return pd.concat([one.assign(seed=seed) for seed in range(5)], ignore_index=True)


def test_coverage_has_a_row_for_each_class_and_for_all_and_never_an_error_of_zero():
    held = page.coverage(intervals(0.1, 0.9))
    assert list(held["size"]) == ["1\N{EN DASH}5", "201+", "All"]
    assert list(held["ill_rate_held"]) == pytest.approx([0.1, 0.9, 0.5])
    errors = np.sqrt(0.09 / np.array([5000, 5000, 10000]))
    assert list(held["lep_held_margin"]) == pytest.approx(errors * stats.t.isf([0.0125, 0.0125, 0.025], 4))


@pytest.mark.parametrize(
    ("trials", "said", "unsaid"),
    [
        (intervals(0.08, 0.9), "49% of the time, clearly under 90%, and least often with 1\N{EN DASH}5", "over"),
        (intervals(0.99, 0.99), "clearly over 90%", "under"),
        (intervals(0.99, 0.81), "clearly under with 201+ respondents. They are clearly over with 1", "clearly under 9"),
        (intervals(0.9, 0.8, each=10), "least often with 201+ respondents (80%)", "clearly"),
        (intervals(0.9, 0.9).assign(ill_rate_held=np.nan), "No interval of the illiteracy rate", "nan"),
    ],
)
def test_the_illiteracy_intervals_are_reported_though_the_lep_ones_are_honest(trials, said, unsaid):
    (text,) = page.interval_findings(page.coverage(trials))
    assert "LEP count hold it 90%" in text and said in text and unsaid not in text


def test_reliability():
    rows = pd.DataFrame({"domains": [4000, 40, 10], "stated": [0.0, 0.2, 0.5], "found": [0.0, 0.2, 0.9]})
    tested = page.with_p_values(rows)
    assert tested["p_value"][2] == pytest.approx(22 / 1024)  # under 5%, and not under a third of it
    assert "no class of domains. The nearest to failing: of 10 given about 50.0%" in page.reliability_finding(tested)
    text = page.reliability_finding(page.with_p_values(rows.assign(found=[0.0, 0.5, 0.0])))
    assert "in 2 of 3 classes" in text and "20.0%, 50.0% are covered" in text and "50.0%, 0.0% are covered" in text


def test_a_worlds_finding_weights_its_classes_and_passes_over_a_thin_one():
    misses = pd.DataFrame({"world": "Odd", "size": list("abc"), "domains": [890, 100, 10], "held": [0.9, 0.8, 0.0]})
    scores = {"Calibrated": 3, "Official": 2, "Direct": 1, "stated": 7.5, "truly": 9, "unlisted": 0.5}
    (text,) = page.world_findings(misses, pd.DataFrame(scores, ["Odd"]))
    assert "hold 88% of the time, and least often with b respondents (80%)" in text
    assert "3.0 calibrated, 2.0 official and 1.0 direct. p_covered adds up to 7.5, and 9.0 are" in text
    assert "Another 0.5 are covered and were given no chance" in text
