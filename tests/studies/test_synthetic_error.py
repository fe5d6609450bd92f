import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import vra_lib
from vra_lib.data.synthetic.blocks import CoverageTruth, draw_coverage_blocks
from vra_lib.studies.subject import Subject
from vra_lib.studies.synthetic_error import fitting, tables
from vra_lib.studies.synthetic_error.domain import (
    Domain,
    cem_ratio,
    split_domains,
    synthetic_estimates,
    undercount_interval,
)
from vra_lib.studies.synthetic_error.section_203 import purely_synthetic

pytestmark = pytest.mark.xdist_group("pymc")  # a second model compiles in half the time where the first did
ALIKE = CoverageTruth(between_domains=0)


@pytest.fixture(scope="module")
def fits():
    domains = split_domains(draw_coverage_blocks(np.random.default_rng(1), 6, 600, 120, ALIKE))
    return [fitting.fit(domain, room=120, draws=300, seed=1) for domain in domains]


def test_the_papers_worked_interval():
    assert [f"{end:.2%}" for end in undercount_interval(1_000_000, 1_010_000, 5000)] == ["0.18%", "1.79%"]


def test_ten_dispersed_chains_recover_the_parameters(fits):
    assert all(fit.converged for fit in fits)
    draws = np.array([fit.parameters for fit in fits])
    error = draws.std(axis=1).mean(axis=0) / np.sqrt(6)
    assert np.abs((draws.mean(axis=(0, 1)) - tables.true_parameters(ALIKE)) / error).max() < 3
    assert error.max() < 0.06
    starts = fits[0].warm_up[:, 0]
    assert len(starts) == 10 and (starts.std(axis=0) > 2 * draws[0].std(axis=0)).all()


def test_no_chain_starts_so_far_out_that_it_is_lost(fits):
    # At this seed, a draw from the half-Cauchy prior would start one chain at an sd of 789.
    fit = fitting.fit(fits[0].domain, chains=4, seed=1010)
    assert fit.converged and fit.warm_up[:, 0, 4:6].max() < 10


def test_the_models_intervals_hold_the_data_and_the_truth(fits):
    rng = np.random.default_rng(2)
    assert tables.predictive_checks(fits, rng)["inside"].all()
    rows = tables.undercounts(fits, rng).query("method == 'Model'")
    assert ((rows["estimate"] - rows["true"]).abs() < 3 * rows["error"]).all()
    assert (rows["error"] < 0.015 * rows["true"]).all()


def test_unsampled_blocks_get_effects_of_mean_zero():
    """With no spread, every block has the intercepts' rates: not those of twice the intercepts."""
    domain = Domain("a", 0, np.array([[10.0, 30], [20, 40]]), np.ones((2, 2, 1)), np.ones((2, 2, 1)), np.nan)
    fit = fitting.BlockFit(domain, np.array([[2, 1, 0.5, 1, 0, 0, 0.3]]), np.zeros((1, 2, 1)), None, 1, 1, 0, True)
    assert fit.populations(np.random.default_rng(0)) == pytest.approx(
        [40 * expit(2) / expit(1) + 60 * expit(2.5) / expit(2)]
    )


def test_the_synthetic_estimate_by_hand():
    columns = ["domain", "block", "owner", "data_defined", "e_sample", "correct", "p_sample", "matched"]
    rows = [("a", "1", 1, 10, 10, 9, 10, 8), ("a", "2", 1, 10, 10, 10, 10, 9), ("a", "3", 1, 80, 0, 0, 0, 0)]
    rows += [("a", "4", 1, 50, 0, 0, 0, 0), ("b", "1", 1, 20, 20, 16, 20, 15), ("b", "2", 1, 10, 10, 9, 10, 7)]
    blocks = pd.DataFrame(rows, columns=columns).assign(census=[10, 10, 82, 51, 24, 12])
    estimates, _ = synthetic_estimates(split_domains(blocks))
    # Eq. 2: the domains are 98% and 83% data-defined, and each gets the rate of the two together.
    assert estimates == pytest.approx(np.array([153, 36]) * 180 / 189 * (2 * 19 + 25) / (2 * 17 + 22))


def test_the_detailed_simulation_keeps_its_people_and_its_weights_stand_for_every_block():
    plain, detailed = (
        draw_coverage_blocks(np.random.default_rng(5), 4, 900, 60, CoverageTruth(), in_detail=flag)
        for flag in (False, True)
    )
    keys, counts = ["domain", "block", "owner"], ["data_defined", "true"]
    pd.testing.assert_frame_equal(*(rows.groupby(keys)[counts].sum() for rows in (plain, detailed)))
    blocks = detailed.drop_duplicates(["domain", "block"])
    assert set(blocks["weight"]) == {0, 10, 20} and (blocks.groupby("domain")["weight"].sum() == 900).all()
    sums = detailed.groupby("post_stratum").sum(numeric_only=True)
    for rates in (sums["data_defined"] / sums["census"], sums["matched"] / sums["p_sample"]):
        assert rates["young adults"] < rates["others"] - 0.005


def test_the_jackknife_errors_match_the_spread_over_repeated_surveys():
    rng, found = np.random.default_rng(3), []
    for _ in range(150):
        domains = split_domains(draw_coverage_blocks(rng, 2, 600, 50, ALIKE))
        estimate, error = (values[0] / domains[0].data_defined.sum() for values in synthetic_estimates(domains))
        found.append([(estimate, error), cem_ratio(domains[0].trials, domains[0].successes)])
    estimates, errors = np.array(found).transpose(2, 0, 1)
    assert np.sqrt((errors**2).mean(axis=0)) == pytest.approx(estimates.std(axis=0), rel=0.15)


def test_weights_and_post_strata_each_remove_a_bias_and_the_errors_stay_honest():
    """The young are badly matched, and are most of domain a. So are odd blocks, which are sampled 4 times as often."""
    rng = np.random.default_rng(4)
    levels = {"domain": ["a", "b"], "block": range(300), "post_stratum": ["old", "young"]}
    rows = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False).assign(owner=1)
    young, odd = rows["post_stratum"] == "young", rows["block"] % 2
    rows["census"] = rows["data_defined"] = np.where(young == (rows["domain"] == "a"), 32, 8)
    rows["true"] = rows["census"] + rng.poisson(rows["census"] * (0.02 + 0.2 * young + 0.1 * odd))
    chance, true, found = 0.05 + 0.15 * odd, rows.query("domain == 'a'")["true"].sum(), []
    for _ in range(60):
        seen = rng.random(600).repeat(2) < chance
        counts = dict.fromkeys(["e_sample", "correct", "matched"], rows["census"] * seen)
        survey = rows.assign(**counts, p_sample=rows["true"] * seen, weight=1 / chance)
        tables = (survey.drop(columns=left_out) for left_out in ([], "weight", "post_stratum"))
        found.append([np.array(synthetic_estimates(split_domains(table)))[:, 0] for table in tables])
    estimates, errors = np.array(found).T / true
    assert list(estimates.mean(axis=1)) == pytest.approx([1, 1.026, 0.95], abs=0.008)
    assert np.sqrt(np.mean(errors[0] ** 2)) == pytest.approx(estimates[0].std(), rel=0.25)


def test_a_synthetic_rates_real_error_is_near_the_total_and_far_above_the_stated(small_nation_files):
    run = vra_lib.run(*small_nation_files, lmg="hispanic", params={"jurisdiction": {"rules": [{"name": "plain"}]}})
    subject = Subject.of(run, "hispanic")
    ill = purely_synthetic(subject, subject.fit(replicates=True), run.truth).set_index("stage").loc["ill"]
    assert ill["areas"] == (subject.areas["n_lep"] == 0).sum() > 0
    assert ill["total"] > 2 * ill["stated"]
    assert 0 < ill["scored"] < ill["areas"] and ill["stated_scored"] != ill["stated"]
    assert ill["actual"] == pytest.approx(ill["total_scored"], rel=0.6)
