import numpy as np
import pandas as pd
import pytest
from scipy.special import log_expit, softmax

import vra_lib
from tests.helpers import REPLICATES, brute_force, draw_stage, person_frame, pums_frame
from vra_lib.coverage.chances import chance_of_coverage
from vra_lib.data.survey import read_survey
from vra_lib.estimation.quantities import QUANTITIES
from vra_lib.estimation.uncertainty import Drawn, own_chances
from vra_lib.models import regularized
from vra_lib.runs.parameters import load_parameters
from vra_lib.studies import validation
from vra_lib.studies.real_samples import Split
from vra_lib.variance.replication import standard_error

OWN_REPLICATES = [f"PWGTP{number}" for number in REPLICATES]


def test_the_regularized_fit_recovers_parameters_and_draws_from_each_areas_posterior():
    rng = np.random.default_rng(0)
    trials, successes, x = draw_stage(rng, [0, 1, 5, 500_000, *[40] * 3000], -1.5, 1.2, 0.4)
    fit = regularized.fit_stage(1, trials[0], successes[0], {"x": x})
    assert all(
        abs(estimate - truth) < 3 * se for (_, estimate, se), truth in zip(fit.terms, (-1.5, 0.4, 1.2), strict=True)
    )
    intercept, slope, sd = (term[1] for term in fit.terms)
    for area, draws in enumerate(fit.draw_rates(fit.draw_parameters(rng), np.arange(4), 4000, rng)):
        m, y, linear = trials[0, area], successes[0, area], intercept + slope * x[area]
        mean = brute_force(m, y, linear, sd)[1]
        spread = np.sqrt(mean * brute_force(m + 1, y + 1, linear, sd)[1] - mean**2)
        assert abs(draws.mean() - mean) < 0.07 * spread
        assert draws.std() == pytest.approx(spread, rel=0.06)


def test_a_stage_with_no_sample_gets_its_prior():
    fit = regularized.fit_stage(2, np.zeros(3), np.zeros(3), {})
    assert (fit.converged, list(fit.mode)) == (True, pytest.approx([-3, np.log(0.7)]))


def test_with_no_success_the_drawn_intercepts_follow_the_skewed_posterior_and_not_its_normal_approximation():
    prior = regularized.StagePrior(regularized.Normal(-2, 3), regularized.Normal(-4, 0.01), 1)
    fit, rng = regularized.fit_stage(prior, np.full(10, 5.0), np.zeros(10), {}), np.random.default_rng(0)
    grid = np.linspace(-20, 5, 2501)
    below = softmax(50 * log_expit(-grid) - (grid + 2) ** 2 / 18).cumsum()
    exact = grid[np.searchsorted(below, 0.95)]
    drawn = np.concatenate([fit.draw_parameters(rng)[:, 0] for _ in range(20)])
    assert np.quantile(drawn, 0.95) == pytest.approx(exact, abs=0.15)
    assert fit.mode[0] + 1.645 * fit.covariance[0, 0] ** 0.5 > exact + 0.3


def test_an_area_with_no_sample_is_predicted_as_one_with_no_trials_is():
    trials, successes, x = draw_stage(np.random.default_rng(0), [0, *[20] * 50], -1, 0.8, 0.4)
    fit = regularized.fit_stage(1, trials[0], successes[0], {"x": 5 + 3 * x})
    rates = fit.with_unsampled({"x": 5 + 3 * x[:1]}, 1).rates
    assert rates[-1] == pytest.approx(rates[0], rel=1e-5)


def test_on_a_synthetic_nation_it_is_more_accurate_and_its_intervals_hold():
    trials = validation.trial(0.04, 7, validation.METHODS, ["hispanic", "chinese", "korean", "filipino"])
    scores = validation.errors(trials).set_index("method")
    assert (
        scores["lep_share"]["Calibrated"] < 1.01 * scores["lep_share"]["Official"] < 0.7 * scores["lep_share"]["Direct"]
    )
    for name, most in (("lep_held", 0.95), ("ill_rate_held", 0.97)):
        assert scores[name]["Official"] < 0.85 < scores[name]["Calibrated"] < most


def test_a_run_has_intervals_within_their_limits_and_is_repeatable(small_nation_files):
    one, two = (
        vra_lib.run(*small_nation_files, lmg=groups, method="calibrated").estimates
        for groups in (["navajo"], ["navajo", "tsimshian", "thai"])
    )
    pd.testing.assert_frame_equal(one, two.query("lmg == 'navajo'").reset_index(drop=True), check_exact=True)
    for name in ("lep_prop_low", "lep_prop_high", "ill_rate_low", "ill_rate_high", "p_covered"):
        assert two[name].between(0, 1).all()
    assert (np.diff(two[["vot", "cit", "lep", "ill"]]) <= 0).all()
    assert ((two["lep_low"] >= 0) & (two["lep_low"] <= two["lep_high"])).all()
    for name in QUANTITIES:
        assert two[name].between(two[f"{name}_low"], two[f"{name}_high"]).all()
    unseen = two[two["lep_direct"] == 0]
    assert "state" in set(unseen["geo_type"]) and (unseen["lep_high"] > 0).all()


def test_the_chance_of_coverage_is_the_share_of_draws_and_travels_from_tribal_areas_and_states():
    law = load_parameters().law
    lep, ill = np.array([[60.0, 60, 40, 20_000]] * 2), np.array([[9.0, 0, 9, 9000]] * 2)
    areas = pd.DataFrame({"geo_type": ["county", "aia"], "geo_id": ["35001", "0001"]})
    draws = Drawn({"lep": lep, "ill": ill, "base": np.array([[1e3, 1e3, 1e3, 1e6]] * 2)})
    assert own_chances(law, areas, draws).to_numpy().tolist() == [[0.5, 0.25], [0.25, 0]]

    places = read_survey(
        [person_frame((1, {"aia": "0001"}), (1, {"aia": "0002"}), (1, {"jurisdiction": "003"}))]
    ).tabulation
    rows = [
        ("state", "35", 0.5, 0),
        ("county", "35001", 0.1, 0.2),
        ("county", "35003", 0.1, 0),
        ("aia", "0001", 0.5, 0),
        ("aia", "0002", 0.25, 0),
    ]
    estimates = pd.DataFrame(rows, columns=["geo_type", "geo_id", "p_own", "p_by_state"]).assign(lmg="ute")
    chances = chance_of_coverage(estimates, places, law)
    assert list(chances["p_covered"]) == pytest.approx([0.5, 1 - 0.8 * 0.5 * 0.75, 0.1, 0.5, 0.25])
    # At least the AIAs' own chance; at most with the state covered whenever the county would follow it.
    assert list(chances.loc[1, ["least", "most"]]) == pytest.approx([0.625, 1 - 0.7 * 0.375])


def towns():
    """Forty towns. In three of every four, a third of the adults are Thai, and most of those are LEP and illiterate."""
    rng, limited = np.random.default_rng(0), {"groups": "thai", "limited_english": 1, "under_fifth_grade": 1}
    people = []
    for town in range(1, 41):
        here = {"jurisdiction": f"{town:03}", "weight": 20}
        people += [(rng.integers(3, 6), here | {"groups": ""})]
        people += [(rng.integers(1, 3), here | limited), (1, here | {"groups": "thai"})] * (town % 4 > 0)
    people = person_frame(*people)
    # Each person is a household, with replicate factors of their own.
    for name in people.filter(regex=r"^weight_\d"):
        people[name] = people["weight"] * (1 + 2**-0.5 * rng.choice([0, 0, 1, -1], len(people)))
    return people


def test_pairs_with_no_respondent_are_listed_apart_and_only_by_the_calibrated_method(tmp_path):
    run = vra_lib.run(towns(), method="calibrated", out=tmp_path, reports="none")
    assert list(run.unsampled["geo_id"]) == [f"35{town:03}" for town in range(4, 41, 4)]
    assert run.unsampled["p_covered"].between(0.3, 0.999).all() and (run.estimates["n"] > 0).all()
    assert (np.diff(run.unsampled[["vot", "cit", "lep", "ill"]]) < 0).all()
    assert vra_lib.run(towns(), out=tmp_path, reports="none").unsampled is None


def test_area_covariates_join_the_first_two_stages_unless_a_rule_names_them():
    given = pd.DataFrame({"geo_id": [f"35{town:03}" for town in range(1, 41)], "a": np.arange(40) % 7, "b": range(40)})

    def stages_with(params):
        models = vra_lib.run(towns(), method="calibrated", area_covariates=given, params=params).models
        return [[row.stage for row in models.itertuples() if name in row.covariates.split()] for name in "ab"]

    assert stages_with({"jurisdiction": {"rules": [{"name": "own", "ill": ["b"]}]}}) == [["cit", "lep"], ["ill"]]
    assert stages_with({"calibrated": {"area_covariates_join": []}}) == [[], []]


def test_built_replicates_follow_households_whatever_the_order_or_format():
    people = pums_frame(6000).drop(columns=OWN_REPLICATES).assign(SERIALNO=lambda rows: rows["SERIALNO"].str[6:])
    resaved = people.assign(SERIALNO=people["SERIALNO"].astype(float)).sample(frac=1, random_state=0)
    tables = [read_survey([frame]).tabulation.group_table("hispanic", "puma") for frame in (people, resaved)]
    assert tables[0].totals == pytest.approx(tables[1].totals)
    by_household = people.query("HISP >= 2 and AGEP >= 18").groupby("SERIALNO")["PWGTP"].sum()
    assert (standard_error(tables[0].totals[0]) ** 2).sum() == pytest.approx((by_household**2).sum(), rel=0.2)
    with pytest.raises(vra_lib.InputError, match="no column SERIALNO"):
        read_survey([people.drop(columns="SERIALNO")])


@pytest.mark.parametrize("method", ["official", "calibrated"])
def test_an_extract_loses_only_what_needs_its_missing_columns(method):
    run = vra_lib.run(pums_frame().drop(columns=[*OWN_REPLICATES, "RAC2P", "RAC3P", "RACAIAN", "YOEP"]), method=method)
    notices = " ".join(run.info["notices"])
    assert all(
        words in notices for words in ("replicates were built", "all but Hispanic", "no model uses them: years_in_us.")
    )
    assert (run.info["groups"], (run.estimates["lep_se"] > 0).all()) == (["hispanic"], True)


def test_the_held_out_score_is_of_other_households(tmp_path):
    people = pums_frame(9000)
    people.to_parquet(tmp_path / "p.parquet")
    holdout = Split.read(str(tmp_path))
    scores = holdout.score([4], {"Official": validation.METHODS["Official"]})
    fitted = np.random.default_rng(4).integers(5, size=3000)[people.index // 3] == 0
    adults = people.assign(fitted=fitted, lep=people["PWGTP"] * ((people["CIT"] <= 4) & (people["ENG"].fillna(0) >= 2)))
    sums = adults.query("HISP >= 2 and AGEP >= 18").groupby(["fitted", "PUMA"])[["lep", "PWGTP"]].sum()
    shares = sums["lep"] / sums["PWGTP"]
    assert scores.loc[("Direct", 4), "mse"] == pytest.approx(((shares[True] - shares[False]) ** 2).mean())


def test_a_full_count_leaves_nothing_to_predict_and_odd_weights_do_no_harm():
    thai, limited = {"groups": "thai", "weight": 1}, {"limited_english": 1, "under_fifth_grade": 1}
    people = person_frame(
        (3, thai | limited),
        (7, thai),
        (1, thai | {"jurisdiction": "003", "weight": 0}),
        (2, thai | limited | {"jurisdiction": "005", "weight": 0.25}),
    )
    rows = vra_lib.run(people, method="calibrated").estimates.set_index("geo_id")
    assert list(rows.loc["35001", ["lep", "lep_low", "lep_high", "ill_rate", "p_covered"]]) == [3, 3, 3, 1, 1]
    assert np.isfinite(rows.select_dtypes("number")).all(axis=None)
    assert np.isfinite(vra_lib.run(people).estimates.select_dtypes("number")).all(axis=None)


def test_an_area_covariate_gives_the_same_estimates_whatever_it_is_called():
    people, values = pums_frame(3000), [3, 1, 4, 1, 5, 9]
    estimates = []
    for name in ("schools", "size", "usual_weight", "mean_weight"):
        given = pd.DataFrame({"geo_id": [f"3500{puma}00" for puma in range(1, 7)], name: values})
        run = vra_lib.run(people, lmg="navajo", method="calibrated", area_covariates=given)
        assert name in set(run.parameters["term"])
        estimates.append(run.estimates["lep"])
    np.testing.assert_allclose(estimates[1:], [estimates[0]] * 3)
