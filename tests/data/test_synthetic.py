import numpy as np
import pandas as pd
import pytest
from scipy.stats import betabinom

from vra_lib.data.groups import all_groups
from vra_lib.data.records.replicates import hadamard
from vra_lib.data.survey import read_survey
from vra_lib.data.synthetic import SCALES, households, make_nation
from vra_lib.data.synthetic.households import KINDS
from vra_lib.data.synthetic.sample import draw_households, replicate_factors
from vra_lib.variance.replication import standard_error


@pytest.fixture(scope="module")
def demo():
    return make_nation(SCALES["demo"], seed=203)


def test_the_demo_nation_has_what_the_method_must_cope_with(demo):
    truth, overlaps = demo.truth, demo.places.overlaps
    assert set(truth["lmg"]) == set(all_groups())
    assert set(truth["geo_type"]) == {"state", "county", "mcd", "aia", "anrc"}
    assert overlaps.query("geo_type == 'anrc'")["geo_id"].nunique() == 12
    assert (overlaps.query("geo_type == 'aia'")["geo_id"].value_counts() > 1).sum() > 30
    nationwide = truth.query("geo_type == 'state'").groupby("lmg").sum(numeric_only=True)
    assert (nationwide["cit_true"] == nationwide["vot_true"]).sum() >= 4
    assert (nationwide["lep_true"] == 0).any()
    local = truth.query("geo_type in ('county', 'mcd')")
    assert (local["lep_true"] / local["base_true"]).between(0.04, 0.06).sum() >= 15
    assert local["lep_true"].between(7500, 12_500).sum() >= 5


def test_household_kinds_are_beta_binomial():
    rates = np.array([[0.8], [0.3], [0.1]])
    expected = households.ADULTS[KINDS[:, 0]]
    for stage, correlation in enumerate(households.WITHIN_HOUSEHOLD_CORRELATIONS):
        precision, rate = 1 / correlation - 1, rates[stage, 0]
        expected = expected * betabinom.pmf(
            KINDS[:, stage + 1], KINDS[:, stage], precision * rate, precision * (1 - rate)
        )
    assert households.kind_probabilities(households.ADULTS[None], rates)[0] == pytest.approx(expected)


def test_replicates_give_the_successive_difference_variance():
    assert np.array_equal(hadamard().astype(int) @ hadamard().T, 80 * np.eye(80))
    rng, values = np.random.default_rng(0), np.array([3.0, 9, 4, 4, 11])
    variances = [standard_error(replicate_factors(np.arange(5), rng) @ values) ** 2 for _ in range(41)]
    # Exact unless two households happen to be given the same row.
    assert np.median(variances) == pytest.approx((np.diff([0, *values, 0]) ** 2).sum() / 2)


def test_weighted_totals_are_unbiased_and_replicates_measure_their_spread(small_nation):
    pieces = small_nation.places.pieces.query("state == '92'")
    truth = small_nation.truth.query("geo_id == '92' and lmg == 'hispanic'")["lep_true"].item()
    totals, errors = [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        sample = draw_households(small_nation.population, pieces, small_nation.scale, rng)
        member = (sample["group"] == "hispanic") | (sample["second_group"] == "hispanic")
        replicated = replicate_factors(sample.index.to_numpy(), rng) @ (
            sample["weight"] * member * KINDS[sample["kind"], 2]
        )
        totals.append(replicated[0])
        errors.append(standard_error(replicated))
    assert abs(np.mean(totals) - truth) < 3 * np.std(totals) / np.sqrt(150)
    assert np.mean(errors) == pytest.approx(np.std(totals), rel=0.2)


def test_written_files_give_the_same_survey_as_the_embedded_one(small_nation, small_nation_files):
    embedded, from_files = small_nation.survey(5), read_survey(small_nation_files)
    assert np.array_equal(embedded.tabulation.totals, from_files.tabulation.totals)
    pd.testing.assert_frame_equal(embedded.tabulation.areas, from_files.tabulation.areas)
    assert from_files.fictional
    states = from_files.tabulation.group_table("hispanic", "state")
    truth = small_nation.truth.query("geo_type == 'state' and lmg == 'hispanic'")["lep_true"].sum()
    nationwide = states.totals[2].sum(axis=1)
    assert abs(nationwide[0] - truth) < 3.5 * standard_error(nationwide)
