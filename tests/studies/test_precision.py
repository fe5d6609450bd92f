"""The paper's tables of precision, and the formulas that two notebooks work in their own cells."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from tests.notebook_code import defined_in
from tests.studies.test_studies import make_subject
from vra_lib.estimation.rules import BayesRules
from vra_lib.studies import precision


def domains(n, **columns):
    rows = pd.DataFrame({"n": n, "n_cit": n, "n_lep": n})
    for name in ("lep", "lep_direct", "ill_rate", "ill_rate_direct"):
        rows[name], rows[f"{name}_se"] = 1.0, 0.5
    return rows.assign(**columns)


def test_table_13_splits_the_largest_samples_at_1000_and_table_18_does_not():
    rows = domains([500, 501, 1000, 1001])
    assert list(precision.reliable_by_size(rows)["domains"]) == [1, 2, 1]
    assert list(precision.synthetic_by_size(rows)["domains"]) == [1, 3]


def test_tables_16_and_17_take_their_deciles_before_leaving_out_small_samples():
    """In the paper the fifth decile ends at Table 15's median, and Table 16's classes shrink from 1,849 to 924."""
    direct = np.arange(201) / 100
    rows = domains(np.where((direct > 1) & (np.arange(201) % 2), 4, 5), lep_direct_se=direct + 1)
    table = precision.reduction_by_decile(rows, "lep")
    assert list(table["domains"]) == [21, 20, 20, 20, 20, 10, 10, 10, 10, 10]
    assert table["direct"][4] == "1.80 to 2.00"
    assert table["50%"][0] == pytest.approx(1 - 0.5 / 1.1)
    assert precision.reduction_by_decile(rows.assign(lep_se=0.0), "lep").empty


def test_table_18_counts_only_synthetic_estimates_with_an_error():
    rows = domains([1, 1, 1], n_cit=[0, 0, 1], n_lep=0, lep_se=[0, 1, 1], ill_rate_se=[0, 0.1, 0.1])
    assert precision.synthetic_by_size(rows)[["lep", "ill_rate"]].to_numpy().tolist() == [[1, 2]]


def test_the_ranges_of_figure_6():
    ranges = precision.error_range(pd.Series([0, 20, 21, 50, 300, 301]))
    assert list(ranges.cat.codes) == [-1, 0, 1, 1, 2, 3]


@pytest.fixture(scope="module")
def surveys():
    """Citizens, a group's adults and its LEP citizens (weights, surveys), in many surveys of one population."""
    rng, shape = np.random.default_rng(3), (400, 4000)
    signs = linalg.hadamard(64)[1:][np.arange(shape[0] + 1) % 63].T
    factors = np.vstack([np.ones(shape[0]), 1 + (signs[:, :-1] - signs[:, 1:]) * 2**-1.5])
    citizen = rng.random(shape) < 0.5
    member = citizen & (rng.random(shape) < 0.6)
    return [factors @ people for people in (citizen, member, member & (rng.random(shape) < 0.7))]


def test_eq_38_is_the_variance_over_repeated_surveys(surveys):
    _, adults, lep = surveys
    by_parts = defined_in("variances").mspe_by_parts(adults, lep / adults)
    assert by_parts.mean() == pytest.approx(lep[0].var(), rel=0.06)


def test_eq_55_needs_its_dropped_term_to_give_the_variance_over_repeated_surveys(surveys):
    citizens, _, lep = surveys
    kept, dropped = defined_in("variances").proportion_terms(lep, citizens)
    actual = (lep[0] / citizens[0]).var()
    assert (kept + dropped).mean() == pytest.approx(actual, rel=0.06)
    assert kept.mean() > 1.5 * actual


def test_the_sign_test_leaves_out_ties():
    sign_test = defined_in("variances").sign_test
    assert (sign_test(np.array([1, 1, *[1.1] * 6])), sign_test(np.ones(3))) == pytest.approx((2 / 2**6, 1))


def test_a_refit_under_the_other_prior_agrees_with_reweighted_draws():
    subject = replace(make_subject(areas=14), covariates=dict.fromkeys(["cit", "lep", "ill"], ()))
    subject = replace(subject, bayes=BayesRules(effective_draws=1500))
    default, other = (subject.fit("mln-f-bayes", prior=prior).fit for prior in (None, "exponential"))
    before, after = (np.array([term.estimate for term in fit.terms if term.term == "sd"]) for fit in (default, other))
    reweighted = defined_in("model_classes").reweighted_sds(default.posterior.draws, "half-cauchy", "exponential")
    assert np.abs(reweighted - after).sum() < np.abs(before - after).sum() / 3
