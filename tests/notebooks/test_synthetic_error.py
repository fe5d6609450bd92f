"""Every branch of the findings of `synthetic_error`, on tables built to reach it."""

import numpy as np
import pandas as pd
import pytest

from tests.notebook_code import defined_in

page = defined_in("synthetic_error")


def world(model_sd=0.01, model_bias=0.0, model_width=0.033):
    """Return intervals for six nations of fifty domains. The synthetic ones are a fifth as wide as they should be."""
    rng = np.random.default_rng(2)
    places = pd.MultiIndex.from_product([range(6), range(50)], names=["seed", "domain"]).to_frame(index=False)
    rows = pd.concat(
        [
            places.assign(method="Synthetic", bias=rng.normal(0, 0.01, 300), width=0.0066),
            places.assign(method="Model", bias=rng.normal(model_bias, model_sd, 300), width=model_width),
        ]
    )
    return rows.assign(held=rows["bias"].abs() <= rows["width"] / 2, square=rows["bias"] ** 2)


def test_each_coverage_is_tested_against_ninety():
    worlds = {"One": world(), "Two": world(model_width=1)}
    synthetic, model = page.answer(
        pd.concat(page.with_margins(rows).assign(world=name) for name, rows in worlds.items())
    )
    assert synthetic.count("clearly under 90%") == 2
    # Every nation has 100%, and yet its Monte Carlo error is not zero.
    assert "with one, which this many trials cannot tell from 90%, and 100% of the time with two, clearly over" in model


@pytest.mark.parametrize(
    ("rows", "said", "unsaid"),
    [
        (world(), "5.0 times as wide", "clear"),
        (world(model_sd=0.0098), "a difference within chance", "Left out"),
        (world(model_sd=0.005), "clearly smaller", "is clear"),
        (world(model_bias=0.02), "clearly larger", "smaller"),
        (world(model_sd=0.001, model_bias=0.006), "model estimates' bias, +0.59%, is clear", "Left out"),
        (world().iloc[:-2], "Left out: 2 fits that did not converge", "nan"),
        (world().query("method == 'Synthetic'"), "no fit converged", "RMSE"),
    ],
)
def test_accuracy(rows, said, unsaid):
    text = page.accuracy_finding("Census first", rows)
    assert said in text and unsaid not in text


def test_the_methods_are_compared_only_in_the_domains_that_both_estimate():
    rows = world().reset_index(drop=True)
    lone = rows.head(1).assign(domain=99, bias=0.9, square=0.81, width=5)
    assert page.accuracy_finding("A", pd.concat([rows, lone])).startswith(page.accuracy_finding("A", rows))


@pytest.mark.parametrize(
    ("failures", "words"),
    [
        (0, "All 16 predictive checks hold"),
        (2, "outside 2 of 16 predictive checks, in domain 1: no more than chance explains"),
        (3, "in domain 1 and domain 2: more than chance explains"),
    ],
)
def test_predictive_checks(failures, words):
    checks = pd.DataFrame({"domain": np.arange(16) // 2 + 1, "inside": np.arange(16) >= failures})
    assert words in page.check_finding(checks)


def test_undercounts():
    rows = pd.DataFrame(
        [
            *((name, "Synthetic", 100, 1, 0.02, 0.03) for name in "ABC"),
            ("A", "Model", 101, 3, 0.01, 0.05),
            ("B", "Model", 97, 3, -0.02, 0.01),
            ("C", "Model", 105, 4, 0.04, 0.08),
        ],
        columns=["domain", "method", "estimate", "error", "low", "high"],
    )
    text = page.undercount_finding(rows.assign(true_undercount=rows["domain"].map({"A": 0.025, "B": 0, "C": 0.09})))
    assert "higher in 2 of 3 domains" in text and "3.0 times" in text and "do not meet: B and C." in text
    assert text.endswith("holds the truth in 2, and the synthetic one in 1.")
    text = page.undercount_finding(rows.head(4).assign(true_undercount=np.nan))
    assert text.endswith("do not meet: none. Domains with no model estimate: B and C.")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "stated error of 1.0 points. With the area effect it is 12.0. No area has a true rate"),
        ({"stage": "Limited English", "scored": 0, "actual": np.nan}, "the limited-English rate"),
        (
            {"scored": 20, "actual": 0.11},
            "(8.4 to 15.9): their stated error (1.2) is too small and that with the area effect (10.0) is in",
        ),
        ({"scored": 20, "actual": 0.30}, "area effect (10.0) is too small."),
        (
            {"scored": 20, "actual": 0.01},
            "stated error (1.2) is in that range and that with the area effect (10.0) is too large",
        ),
        ({"effect": np.nan, "total": np.nan, "scored": 20, "actual": 0.11}, "could not be estimated. In 20 areas"),
    ],
)
def test_a_purely_synthetic_rate(changes, words):
    row = {"stage": "Illiteracy", "areas": 176, "share": 0.38, "stated": 0.01, "effect": 0.12, "total": 0.12}
    row |= {"stated_scored": 0.012, "total_scored": 0.10}
    (text,) = page.section_203_findings("Thai", pd.DataFrame([row | changes]))
    assert words in text and "176 areas (38% of all)" in text and "nan" not in text


def test_a_group_with_no_synthetic_rate():
    assert "no rate is purely synthetic" in page.section_203_findings("Hispanic", pd.DataFrame())[0]


def test_weights_and_post_strata():
    changes = pd.DataFrame({"weight": [-2.5, 0.2], "post_stratum": [0.4, -0.1]})
    weights, strata, warning = page.design_findings(changes, ["a"])
    assert weights.endswith(
        "weights, synthetic estimates move by up to 2.5 standard errors: a large change in 1 domain."
    )
    assert "post-strata" in strata and strata.endswith("0.4 standard errors: no large change.")
    assert warning.startswith("Weights differ within 1 domain (a).")
    assert not list(page.design_findings(changes[[]], []))
