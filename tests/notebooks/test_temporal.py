"""Every branch of the findings of `temporal`, on tables built to reach it."""

import numpy as np
import pandas as pd
import pytest

from tests.notebook_code import defined_in

page = defined_in("temporal")
RMSE = "Root mean squared error"
STEADY = np.linspace(0.05, 0.15, 30)
#: Three areas' luck makes the whole of a large gain.
LUCKY = np.append(STEADY[:-3], [0, 0, 0])


def scores_of(**temporal_errors):
    """Score classes in each of which the model without time has the errors `STEADY`."""
    sizes = pd.Series(pd.Categorical(np.repeat(list(temporal_errors), 30), list(temporal_errors)))
    errors = {"var": np.concatenate(list(temporal_errors.values())), "no-time": np.tile(STEADY, len(temporal_errors))}
    return page.scored_by_size(pd.DataFrame(errors), sizes)


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        (0.9 * STEADY, "the past cuts the root mean squared error of the LEP share by 10.0%."),
        (-1.2 * STEADY, "the past raises the root mean squared error of the LEP share by 20.0%."),
        (LUCKY, "by -10.4%, which is within chance."),
    ],
)
def test_the_answer_is_of_sampled_areas(errors, words):
    assert page.answer(scores_of(**{"None": 5 * STEADY, "few": errors}), RMSE).endswith(words)


def test_a_smaller_posterior_sd_is_not_passed_off_as_accuracy():
    assert "no test of their accuracy" in page.answer(scores_of(few=0.9 * STEADY), "Posterior sd", has_truth=False)


def test_the_class_with_the_largest_gain_is_not_praised_for_its_luck():
    text = page.class_finding(scores_of(**{"None": 0.98 * STEADY, "few": LUCKY, "many": 1.05 * STEADY}))
    assert text == (
        "It clearly helps in areas with no respondents (-2%). It clearly hurts in areas with many respondents (+5%). "
        "The largest change within chance is in areas with few respondents (-10%)."
    )
    assert page.class_finding(scores_of(few=LUCKY)).startswith("No class of sample size shows a clear change.")
    assert "within chance" not in page.class_finding(scores_of(few=0.9 * STEADY))


def test_the_classes_share_the_level():
    borderline = np.append(STEADY[:-4], [0, 0, 0, 0])  # p is 0.044
    assert list(scores_of(few=borderline)["clear"]) == [True, True]
    assert not scores_of(few=borderline, many=STEADY)["clear"][0]


def test_rivals_are_compared_where_both_have_an_estimate():
    errors = pd.DataFrame({"var": STEADY, "a": 2 * STEADY, "b": STEADY / 2, "c": STEADY[::-1]})
    errors.loc[30, "var"] = 9.0
    found = [text.split(" by ")[1] for text in page.rival_findings(errors, {name: name for name in "abc"})]
    assert found[:2] == ["-50.0%: clearly less.", "+100.0%: clearly more."] and found[2].endswith("within chance.")


@pytest.mark.parametrize(
    ("p_values", "text"),
    [
        ([0.01, 0.04], "Assumptions that the data reject: that a; that b."),
        ([0.01, 0.06], "Assumptions that the data reject: that a. Assumptions not rejected: that b."),
        ([0.5, 0.06], "Assumptions not rejected: that a; that b."),
    ],
)
def test_assumptions(p_values, text):
    assert page.assumption_finding(pd.DataFrame({"assumption": ["A", "B"], "p_value": p_values})) == text


def test_the_ranking():
    def finding(behind, unconverged=()):
        rows = {"structure": ["Temporal", "Independent", "No time"], "behind": behind, "behind_se": 3.0}
        return page.ranking_finding(pd.DataFrame(rows), unconverged).replace("\u201c", "").replace("\u201d", "")

    assert finding([5.8, 0, 140]) == (
        "The best score is that of Independent. Not clearly behind it: Temporal. Clearly worse: No time."
    )
    assert finding([0, 1, 2]) == "The best score is that of Temporal. Not clearly behind it: Independent and No time."
    assert "Clearly worse: Temporal and No time. So the estimates" in finding([6.2, 0, 140])
    assert finding([0, 9, 9], ["Shared"]).endswith("did not converge: Shared.")


@pytest.mark.parametrize(("chance", "words"), [(0.01, "tend to grow"), (0.5, "do not settle"), (0.99, "fades with")])
def test_stationarity(chance, words):
    assert words in page.stationarity_finding(chance)


def test_a_forecast_whose_total_stands_still_names_the_places_that_change():
    ahead = pd.DataFrame({"geo_name": list("ABC"), "covered_before": [1, 1, 0], "p_covered": [1, 0.2, 0.8]})
    assert page.forecast_finding(ahead) == (
        "The next period is expected to have 2.0 covered areas, against 2 now. More likely than not to gain coverage: "
        "C. More likely than not to lose coverage: B. The chance is from 10% to 90% in 2 areas."
    )
    steady = page.forecast_finding(ahead.assign(p_covered=[1, 1, 0]))
    assert "likely" not in steady and steady.endswith("in no areas.")
    assert "C; C and 2 more." in page.forecast_finding(pd.concat([ahead] * 7, ignore_index=True))


def test_the_noise_in_a_covariate_is_that_of_a_simulation():
    rng = np.random.default_rng(0)
    true, respondents = rng.beta(8, 24, 400_000), pd.Series(rng.integers(1, 120, 400_000))
    seen = rng.binomial(respondents, true) / respondents
    expected = 1 - true.var() / seen[respondents > 1].var()
    assert page.noise_share(seen, respondents) == pytest.approx(expected, abs=0.008) and expected > 0.3


def test_the_warning_about_covariates():
    last, overlap = pd.DataFrame({"var": 0.2, "var_sd": 0.01, "bare": [0.2, 0.195, 0.23]}), pd.Series([0.01, 0.2, 0.5])
    assert page.covariate_finding({"a": 0.02, "b": 0.3}, overlap, last) == (
        "Of a covariate's spread, sampling noise is at least 2% for a and 30% for b (large). The overlap is large in 2 "
        "of 3 areas, whose errors may be understated. Without covariates, an estimate moves by a median of 0.50 "
        "posterior sds, and by over 2 in 1 area."
    )
    assert page.covariate_finding({"a": 0.02}, overlap / 10, last.drop(columns="bare")).endswith("in 0 of 3 areas.")
    assert page.covariate_finding({}, overlap, last).startswith("The model has no covariates")
