"""Every branch of the findings of `sampling_for_the_count`, on tables built to reach it."""

import numpy as np
import pandas as pd
import pytest

from tests.notebook_code import defined_in

page = defined_in("sampling_for_the_count")


def summary(*cells):
    """Return mean errors from cells of group, level, rate, and the three estimators' RMSEs."""
    rows = [
        (group, level, rate, estimator, rmse)
        for group, level, rate, errors in cells
        for estimator, rmse in zip(page.ESTIMATORS, errors, strict=True)
    ]
    return pd.DataFrame(rows, columns=["characteristic", "level", "rate", "estimator", "rmse"])


MIXED = summary(
    ("black", "block", 0.1, [1.8, 1.6, 1.15]),
    ("black", "office", 0.1, [0.1, 0.0132, 0.013]),
    ("black", "block", 0.7, [0.2, 0.3, 0.25]),
    ("total", "block", 0.1, [12.0, 0.1, 0.2]),
)


def test_a_groups_best_estimator_can_change_with_the_rate_and_a_near_tie_has_no_winner():
    assert page.group_finding(MIXED, "black") == (
        "At a rate of 10%, the least mean relative RMSE for Black adults is 115.0% in blocks (Horvitz-Thompson) and "
        "1.3% in district offices (Royall or Horvitz-Thompson). At a rate of 70%, it is 20.0% in blocks (Block design)."
    )
    assert page.group_finding(MIXED, "total").endswith("for all adults is 10.0% in blocks (Royall).")


def test_the_estimators_are_judged_on_every_group_and_rate():
    blocks, offices = page.estimator_findings(MIXED)
    assert "of 3 pairs" in blocks and blocks.count(" in 1") == 3
    assert blocks.endswith("The worst error is 1,200.0%: Block design, for all adults at 10%.")
    assert "Block design in 0" in offices and "Royall in 1" in offices


def test_an_office_that_is_counted_in_full():
    exact = summary(("other", "block", 0.1, [0, 0, 0]))
    assert page.group_finding(exact, "other") == "Every estimator counts Other adults exactly."
    assert "worst" not in next(page.estimator_findings(exact))


def checked(**changes):
    rows = {"estimator": ["ratio", "ratio", "royall"], "level": ["block", "ara", "ara"], "uncertain": [900, 50, 50]}
    rows |= {"characteristic": ["black", "hispanic_under_18", "black"], "worst_mean": 0.1, "error_gap": 0.04}
    return pd.DataFrame(rows | changes)


@pytest.mark.parametrize(
    ("check", "words"),
    [
        (checked(), "pass their check. Over 1,000 estimates of 2 groups, the largest gap in a mean is 0.10"),
        (checked(), "off by up to 4% on average. There was nothing to check for Horvitz-Thompson."),
        (checked(worst_mean=[0.1, 0.8, 0.1]), "are rough: Block design in ARAs (Hispanic under 18)."),
        (checked(error_gap=[0.3, 0.1, 0.3]), "are rough: Block design in blocks (Black); Royall in ARAs (Black)."),
        (checked().head(0), "could not be checked"),
    ],
)
def test_the_check_of_the_formulas(check, words):
    assert words in page.check_finding(check)


def test_people_put_where_there_are_none():
    zeros = summary(("black", "block", 0.1, [3, 12, 0]), ("hispanic", "ara", 0.2, [50, 4, 0]))
    zeros = zeros.rename(columns={"rmse": "expected"})
    text = page.zero_finding(zeros)
    assert "12.0 in blocks (Royall, for Black adults at 10%)" in text and "50.0 in ARAs (Block design" in text
    assert all(page.zero_finding(rows).startswith("No estimator") for rows in (zeros.assign(expected=0), zeros.head(0)))


def test_royalls_variance():
    parts = pd.DataFrame({"rate": [0.1, 0.2, 0.3], "variance": [5.0, 9, 8], "mse": [90.0, 50, 20]})
    assert page.variance_finding(parts) == (
        "Royall's variance rises on the way to 20%, and goes from 5.0 to 8.0. "
        "Its mean squared error never rises with the rate, and goes from 90.0 to 20.0."
    )
    text = page.variance_finding(parts.assign(variance=[3, 2, 1], mse=[4, 5, 6]))
    assert "variance never rises" in text and "error rises on the way to 20% and 30%" in text
    assert all("no trend" in page.variance_finding(rows) for rows in (parts.head(1), parts.assign(variance=np.nan)))


def test_bias_in_larger_areas():
    bias = pd.DataFrame({"characteristic": ["total", "total", "black"], "rate": [0.1, 0.2, 0.1], "block": 0.5})
    assert page.bias_finding(bias.assign(ara=0.5)).endswith("for no group.")
    text = page.bias_finding(bias.assign(ara=[0.6, 2.0, 0.1]))
    assert text.endswith("for all adults at 2 of 2 rates (up to 200% against 50% at 20%).")


def test_a_cv_that_rises_as_its_error_falls():
    trends = pd.DataFrame({"falls": [0, 1000, 200], "conflicts": [0, 30, 4]})
    assert "1,200 times, and its CV rises in 34 of" in page.conflict_finding(trends)
    assert "no block's standard error falls" in page.conflict_finding(trends.head(1))


def test_children_are_set_beside_adults_on_the_same_blocks():
    """Block 2 has no Black children, and a large error for its few Black adults, which must not count."""
    errors = {
        "black": [1.0, 9.0],
        "black_under_18": [1.2, None],
        "hispanic": [1.0, 1.0],
        "hispanic_under_18": [1.0, 1.04],
    }
    errors |= {"other": [0.5, None], "other_under_18": [0.4, None]}
    rows = pd.DataFrame(
        {"characteristic": name, "estimator": estimator, "block": block, "true": 10 if error else 0}
        | {"rmse": 10 * factor * (error or 1), "level": "block", "rate": 0.1, "office": 1, "ara": 1}
        for name, by_block in errors.items()
        for block, error in enumerate(by_block)
        for estimator, factor in {"ratio": 3, "royall": 1}.items()
    )
    ages = page.by_age(rows)
    assert ages["blocks"].tolist() == [1, 2, 1]
    assert next(page.age_findings(ages)).endswith(
        "is larger for Black people (120% against 100%), about the same for Hispanic people (102% against 100%) and "
        "smaller for Other people (40% against 50%)."
    )
    assert not list(page.age_findings(page.by_age(rows[~rows["characteristic"].str.endswith("18")])))


def test_mail_and_other_cases():
    rows = [("block", 0.1, "mailed", 900, 30), ("block", 0.1, "not mailed", 60, 20), ("block", 0.5, "mailed", 5, 5)]
    rows += [("block", 0.1, "group quarters", 4, 4), ("case", 0.1, "mailed", 950, 300)]
    block, case = page.mail_findings(pd.DataFrame(rows, columns=["design", "rate", "delivery", "cases", "blocks"]))
    assert "mail 900 cases, and to reach 64 by other means" in block and block.endswith("are in 20 blocks.")
    assert case.endswith("to reach 0 by other means.") and not list(page.mail_findings(pd.DataFrame()))
