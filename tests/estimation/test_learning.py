"""What the calibrated method learns beyond a group's own rates: its priors, and its number of adults."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.helpers import pums_frame
from vra_lib.data.survey import read_survey
from vra_lib.data.tabulation import SAMPLE_SIZES
from vra_lib.estimation import batch
from vra_lib.estimation.adults import fit_adults
from vra_lib.estimation.checkpoints import Checkpoints
from vra_lib.estimation.priors import by_region, from_the_others
from vra_lib.models.regularized import StagePrior
from vra_lib.runs.methods import estimate
from vra_lib.runs.parameters import load_parameters

FALLBACK = StagePrior.fallback(2)


def family(intercepts, trials=60, sd=0.4):
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(len(intercepts)), 50)
    rates = expit(np.array(intercepts)[group] + sd * rng.normal(size=len(group)))
    return group, np.full(len(group), trials), rng.binomial(trials, rates)


def test_a_family_far_from_the_fallback_is_learned_with_its_spread():
    intercepts = np.random.default_rng(1).normal(0.5, 0.6, 40)
    prior = from_the_others(*family(intercepts), FALLBACK)[0]
    assert prior.intercept == pytest.approx((intercepts[1:].mean(), intercepts[1:].std()), abs=0.1)
    assert np.exp(prior.log_sd.mean) == pytest.approx(0.4, abs=0.08)


def test_a_group_does_not_inform_its_own_prior_and_with_no_other_sample_has_the_fallback():
    group, trials, successes = family([1, 1])
    alone, other = from_the_others(group, trials * (group == 0), successes * (group == 0), FALLBACK)
    assert np.ravel(alone[:2]) == pytest.approx(np.ravel(FALLBACK[:2]), abs=0.02)
    assert other.intercept.mean > FALLBACK.intercept.mean + 1


def test_a_region_with_no_illiterate_respondent_learns_its_prior_from_the_others():
    region, trials, successes = family([-0.5, -0.4, -0.6, -9])
    areas = pd.DataFrame(np.column_stack([trials, trials, trials, successes]), columns=SAMPLE_SIZES[1:])
    areas["region"] = region.astype(str)
    prior = by_region(areas, [StagePrior.fallback(stage) for stage in range(3)])["3"][2]
    assert prior.intercept.mean == pytest.approx(-0.5, abs=0.3) and prior.intercept.sd < FALLBACK.intercept.sd / 2


def test_adults_are_unbiased_at_every_sample_size_and_a_homeland_is_not_shrunk_away():
    rng, weight = np.random.default_rng(0), 20
    households = rng.poisson(np.append(rng.lognormal(3, 1, 4000), 3000))
    sizes, area = 1 + rng.poisson(0.7, households.sum()), np.repeat(np.arange(len(households)), households)
    drawn = rng.random(len(area)) < 1 / weight
    true, n, squares = (np.bincount(area, own, len(households)) for own in (sizes, sizes * drawn, sizes**2 * drawn))
    columns = {"n": n, "vot": weight * n, "vot_variance": weight**2 * squares, "squares_vot": weight**2 * n}
    adults = fit_adults(pd.DataFrame(columns).assign(state="35", usual_weight=weight, size=10_000), 5)
    low, high = np.quantile(n[:, None] + adults.draw(np.arange(len(n)), 200, rng), [0.05, 0.95], axis=1)
    for rows in (n == 0, (n > 0) & (n <= 5), n > 5):
        assert (n + adults.expected)[rows].sum() == pytest.approx(true[rows].sum(), rel=0.07)
        assert 0.82 < ((low <= true) & (true <= high))[rows].mean() < 0.96
    assert (n + adults.expected).sum() == pytest.approx(weight * n.sum())
    assert (weight * n)[n > 5].sum() > 1.1 * true[n > 5].sum()
    assert n[-1] + adults.expected[-1] == pytest.approx(weight * n[-1], rel=0.05)


def test_results_depend_on_other_groups_and_so_do_checkpoints_but_not_on_workers(tmp_path, monkeypatch):
    rules, tabulation = load_parameters(), read_survey([pums_frame()]).tabulation

    def run(tabulation, groups=("chinese",), jobs=1, folder=tmp_path):
        stored = Checkpoints(folder, "")
        found = estimate(tabulation, groups, "calibrated", rules, rules.law, jobs=jobs, seed=1, checkpoints=stored)
        return found.areas.query("lmg == 'chinese'").reset_index(drop=True), len(stored.resumed)

    first, _ = run(tabulation)
    again, resumed = run(tabulation)
    assert resumed == 1 and again.equals(first)
    domains = tabulation.domains.copy()
    domains.loc[~domains["lmg"].isin(["chinese", "all"]), ["n_lep", "n_ill"]] = 0
    changed, resumed = run(replace(tabulation, domains=domains))
    assert resumed == 0 and not np.allclose(changed["lep"], first["lep"])
    monkeypatch.setattr(batch, "_WORTH_WORKERS", 0)
    assert run(tabulation, ("chinese", "hispanic"), 2, tmp_path / "new")[0].equals(first)
