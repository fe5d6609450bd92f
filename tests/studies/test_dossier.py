import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import vra_lib
from tests.helpers import crosswalk_frame, person_frame, pums_frame
from tests.planted import FAULTS, planted_run
from vra_lib.studies import decisions
from vra_lib.studies.dossier import checks
from vra_lib.studies.dossier.checks import Measure
from vra_lib.studies.dossier.residuals import Criticism, RateLaw, predictive_checks, with_residuals
from vra_lib.studies.dossier.scrutiny import Scrutiny
from vra_lib.studies.dossier.variants import AS_RUN, VARIANTS

TRIALS = np.array([1, 1, 3, 3, 40, 40, 40, 5000, 5000, 400_000.0])
SUCCESSES = np.array([0, 1, 0, 2, 0, 9, 39, 0, 700, 90_000.0])


@pytest.mark.parametrize("sd", [0, 0.02, 0.6, 3])
def test_the_logit_normal_distribution_of_counts_is_that_of_brute_force(sd):
    scores = np.linspace(-8, 8, 32_001)
    binomial = stats.binom.cdf(SUCCESSES, TRIALS, expit(-1.24 + sd * scores[:, None]))
    expected = np.average(binomial, axis=0, weights=stats.norm.pdf(scores))
    assert RateLaw(np.full(10, -1.24), sd).at_most(SUCCESSES, TRIALS) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("tau", [2, 30, 1e6])
def test_the_beta_distribution_of_counts_is_scipys(tau):
    expected = stats.betabinom.cdf(SUCCESSES[:9], TRIALS[:9].astype(int), tau * expit(-1.2), tau * expit(1.2))
    assert RateLaw(np.full(9, -1.2), tau=tau).at_most(SUCCESSES[:9], TRIALS[:9]) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("spread", [{"sd": 0.8}, {"tau": 9.0}])
def test_residuals_and_effects_are_standard_normal_under_the_model_and_not_under_another(spread):
    rng = np.random.default_rng(0)
    law, trials = RateLaw(rng.normal(-1.5, 0.5, 3000), **spread), rng.choice([1, 2, 6, 40, 20_000], 3000)
    for stretch, holds in ((1.0, True), (1.4, False)):
        successes = rng.binomial(trials, law.rates(stretch * rng.normal(size=3000)))
        areas = with_residuals(pd.DataFrame({"trials": trials, "successes": successes}, dtype=float), law, rng)
        for name in ("residual", "effect"):
            assert (stats.kstest(areas[name].dropna(), "norm").pvalue > 0.01) == holds


def test_an_areas_surprise_is_the_normal_score_of_its_exact_tail_or_0():
    trials, successes = np.array([245, 245, 245, 1.0]), np.array([0, 160, 49, 0.0])
    scores = np.linspace(-12, 12, 48_001)
    rates, weights = expit(-1.4 + 0.4 * scores), stats.norm.pdf(scores)
    low = np.average(stats.binom.cdf(0, 245, rates), weights=weights)
    high = np.average(stats.binom.sf(159, 245, rates), weights=weights)
    areas = pd.DataFrame({"trials": trials, "successes": successes})
    surprises = with_residuals(areas, RateLaw(np.full(4, -1.4), 0.4), np.random.default_rng(0))["surprise"]
    assert surprises.tolist() == pytest.approx([stats.norm.ppf(low), stats.norm.isf(high), 0, 0], abs=0.05)


def test_the_share_explained_has_the_p_value_of_scipys_analysis_of_variance():
    rng = np.random.default_rng(1)
    classes = pd.Series(rng.integers(5, size=4000))
    residuals = pd.Series(rng.normal(size=4000)) + 0.5 * (classes == 2)
    share, p = checks.explained(residuals, classes)
    assert p == pytest.approx(
        stats.f_oneway(*(values for _, values in residuals.groupby(classes))).pvalue, rel=1e-6, abs=0
    )
    assert share == pytest.approx(0.04 / 1.04, abs=0.015)


@pytest.mark.parametrize(
    ("measures", "result"),
    [
        ([Measure("respondents", 30)], "sound"),
        ([Measure("respondents", 29)], "care"),
        ([Measure("respondents", 4)], "unreliable"),
        ([Measure("unseen", 1)], "care"),
        ([Measure("total", 0.9, p=0.006)], "sound"),  # large, but within chance
        ([Measure("total", 0.04, p=1e-9)], "sound"),  # real, but small
        ([Measure("total", 0.1, p=0.004)], "care"),
        ([Measure("total", 0.1, p=0.004), Measure("total", 0, p=1)], "sound"),  # two looks
        ([Measure("total", 0.9, p=0.5), Measure("total", 0.3, p=1e-4)], "unreliable"),
        ([Measure("tails", 50, p=0)], "care"),
    ],
)
def test_a_check_faults_what_is_both_over_its_limit_and_beyond_chance(measures, result):
    judged = checks.judge(measures, checks.limits())
    assert checks.verdict(judged) == result
    assert judged.set_index("check")["result"].to_dict() == dict.fromkeys(judged["check"], "") | {
        measures[0].check: result
    }


@pytest.mark.parametrize(
    ("measures", "sample", "fit"),
    [
        ([Measure("respondents", 30), Measure("outlier", 2, p=1)], "sound", "sound"),
        ([Measure("respondents", 29), Measure("outlier", 2, p=1)], "care", "untested"),
        ([Measure("respondents", 30)], "sound", "untested"),  # too few areas for the residuals
        ([Measure("respondents", 4), Measure("total", 0.1, p=0)], "unreliable", "care"),
        ([Measure("respondents", 30), Measure("total", 0.3, p=0)], "sound", "unreliable"),
        ([Measure("respondents", 30), Measure("outlier", 2, p=1), Measure("weights", 21)], "care", "sound"),
    ],
)
def test_the_sample_and_the_fit_are_answered_apart(measures, sample, fit):
    assert checks.answers(checks.judge(measures, checks.limits())) == {"sample": sample, "fit": fit}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_not_called_sound_and_is_named(fault):
    scrutiny = Scrutiny.of(planted_run(1, fault), "korean")
    assert scrutiny.verdict == scrutiny.answers["fit"] != "sound" == scrutiny.answers["sample"]
    assert scrutiny.checks.set_index("check")["result"][FAULTS[fault]] in ("care", "unreliable")


def test_samples_from_the_model_itself_are_called_sound():
    assert sum(Scrutiny.of(planted_run(seed), "korean").verdict == "sound" for seed in range(10)) >= 9


def test_a_users_model_that_is_right_is_not_faulted_for_having_seen_the_sample():
    ours = planted_run(0, areas=150).estimates.query("geo_type != 'state'").set_index("geo_id")

    def same_rates(areas, seed):
        counts = ours.loc[areas["geo_id"]]
        return pd.DataFrame(
            {"cit": counts.eval("cit / vot"), "lep": counts.eval("lep / cit"), "ill": counts["ill_rate"]}
        )

    assert Scrutiny.of(planted_run(0, areas=150, model=same_rates), "korean").answers == {
        "sample": "sound",
        "fit": "sound",
    }


def test_one_rare_respondent_does_not_fault_the_spread():
    # Of 600 adults one is no citizen, and is alone in their area. The normal curve would call that impossible.
    areas = pd.DataFrame({"trials": [1.0] * 20 + [29.0] * 20, "n": 1, "state": "35", "geo_name": "A"})
    areas["successes"] = areas["trials"] - (areas.index == 0)
    law, rng = RateLaw(np.full(40, np.log(599))), np.random.default_rng(0)
    predictive = predictive_checks(areas, law, "cit", rng)
    assert ((predictive["observed"] - predictive["expected"]) / predictive["sd"]).max() > 4
    stage = Criticism("puma", "", "cit", (), law, with_residuals(areas, law, rng), predictive)
    assert next(look for look in checks.residual_measures(stage) if look.check == "spread").p >= 0.005


def test_a_group_with_almost_no_data_is_not_to_be_relied_on():
    run = vra_lib.run(person_frame((3, {"groups": "thai"}), (50, {})))
    assert Scrutiny.of(run, "thai").verdict == "unreliable"


def covered_in(run):
    return set(map(tuple, decisions.decisions(run).query("covered == 1")[["geo_type", "geo_id"]].to_numpy()))


def test_each_variant_covers_what_a_whole_run_with_its_settings_covers(small_nation_files):
    def run(changes, **options):
        by_geography = {
            name: {"large_groups": None, **changes.get("each", {})} for name in ("jurisdiction", "aia", "anrc")
        }
        settings = by_geography | {"minsamp": changes.get("minsamp", 1), "thresholds": {"percent": 0.3}}
        return vra_lib.run(*small_nation_files, lmg="navajo", params=settings, **options)

    plain = run({})
    grid = Scrutiny.of(plain, "navajo").variants.grid.set_index(["geo_type", "geo_id"])
    runs = {
        AS_RUN: plain,
        "MLN-D": plain,
        "DM": run({"each": {"model": "dm"}}),
        "minsamp 5": run({"minsamp": 5}),
        "Calibrated": run({}, method="calibrated"),
    }
    for variant, whole in runs.items():
        assert set(grid.index[grid[variant] == 1]) == covered_in(whole), variant
    direct = decisions.covered_by(plain, "direct")
    assert set(grid.index[grid["Direct"] == 1]) == set(zip(direct["geo_type"], direct["geo_id"], strict=True))
    assert grid["agree"].tolist() == (grid[list(VARIANTS)].nunique(axis=1) == 1).tolist()
    assert 0 < grid["agree"].sum() < len(grid)


def test_variants_are_decided_in_counties_if_the_run_was():
    arguments = {"lmg": "hispanic", "crosswalk": crosswalk_frame()}
    shares = vra_lib.run(pums_frame(), **arguments).estimates.query("geo_type == 'county'")["lep_prop"]
    run = vra_lib.run(pums_frame(), **arguments, params={"thresholds": {"percent": 100 * shares.median()}})
    grid = Scrutiny.of(run, "hispanic").variants.grid.set_index(["geo_type", "geo_id"])
    assert set(grid.index[grid["MLN-D"] == 1]) == covered_in(run) and 0 < grid["MLN-D"].sum() < 5
    assert "puma" not in grid.index


@pytest.mark.parametrize(
    ("lep", "lep_se", "ill_rate", "ill_rate_se", "base", "why"),
    [
        (480, 20, 0.1, 0.01, 10_000, "5% of citizens"),
        (520, 20, 0.1, 0.01, 10_000, "5% of citizens"),
        (540, 20, 0.1, 0.01, 10_000, ""),
        (480, 20, 0.001, 0.001, 10_000, ""),  # it fails the other test anyway
        (100, 20, 0.02, 0.01, 10_000, ""),
        (900, 20, 0.02, 0.01, 10_000, "the national illiteracy rate"),
        (9_900, 200, 0.1, 0.01, 1e6, "10,000 people"),
        (9_900, 200, 0.1, 0.01, 1e5, ""),  # it passes by its percentage anyway
    ],
)
def test_a_place_is_too_close_only_where_the_interval_could_change_its_answer(
    one_county, lep, lep_se, ill_rate, ill_rate_se, base, why
):
    rows = decisions.decisions(one_county).query("geo_type == 'county'")
    rows = rows.assign(lep=lep, lep_se=lep_se, lep_prop=lep / base, lep_prop_se=lep_se / base)
    assert decisions.too_close(one_county, rows.assign(ill_rate=ill_rate, ill_rate_se=ill_rate_se)).item() == why


@pytest.fixture(scope="module")
def one_county():
    return vra_lib.run(person_frame((3, {"groups": "thai"}), (50, {})))


def test_a_calibrated_runs_totals_are_judged_on_the_same_adults_as_the_direct_ones(small_nation_files):
    """Nearly all Navajo adults are citizens, so a gap in citizens can come only from adults who were moved."""
    run = vra_lib.run(*small_nation_files, lmg="navajo", method="calibrated")
    tables = run.tabulation("navajo").group_tables("navajo")
    stored, same = (
        checks.size_gaps(run, tables, same_adults=flag).set_index(["geo_type", "stage", "size"])["relative"]
        for flag in (False, True)
    )
    cell = "jurisdiction", "cit", checks.ALL_SIZES
    assert stored[cell] < -0.02 and abs(same[cell]) < 0.01
