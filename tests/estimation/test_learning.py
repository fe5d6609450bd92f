"""What the calibrated method learns beyond a group's own rates: its priors, and its number of adults."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.helpers import person_frame, pums_frame
from vra_lib.data.survey import read_survey
from vra_lib.data.tabulation import SAMPLE_SIZES
from vra_lib.estimation import batch
from vra_lib.estimation.adults import fit_adults
from vra_lib.estimation.calibrated import People
from vra_lib.estimation.checkpoints import Checkpoints
from vra_lib.estimation.priors import by_region, from_the_others
from vra_lib.estimation.surroundings import surroundings_of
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


def towns_with_enclaves(states, is_enclave, other_white_share, rng):
    """Sample a tenth of each town's 400 people. Return a function from parameters to its fitted Hispanic adults.

    Enclaves have 160 Hispanic adults. Other towns have 20 in Massachusetts, and about 60 in Texas.
    """
    true = np.where(is_enclave, 160, np.where(states == "25", 20, rng.poisson(60, len(states))))
    hispanic = rng.binomial(true, 0.1)
    white = rng.binomial(400 - true, 0.1 * other_white_share)
    rest = rng.binomial(400 - true, 0.1 * (1 - other_white_share))
    kinds = pd.DataFrame({"groups": ["hispanic", "", ""], "white_non_hispanic": [0, 1, 0]})
    towns = pd.DataFrame({"state": states, "jurisdiction": [f"{town + 1:03}" for town in range(len(states))]})
    cells = towns.merge(kinds, how="cross")
    people = cells.loc[cells.index.repeat(np.column_stack([hispanic, white, rest]).ravel())].reset_index(drop=True)
    template = person_frame((len(people), {"weight": 10}))
    people = template.filter(regex=r"^(?!weight_)").assign(**people, household=people.index)

    tabulation = read_survey([people]).tabulation
    table = tabulation.group_table("hispanic", "jurisdiction")
    (around,) = surroundings_of(tabulation, {("hispanic", "jurisdiction"): ()}, [table])
    in_order = np.argsort(around.areas["geo_id"].to_numpy())
    return lambda changes=None: People.of(table, around, load_parameters(changes)).vot[in_order]


def test_a_segregated_regions_enclaves_are_not_shrunk_toward_an_even_regions_towns():
    states = np.repeat(["25", "48"], [200, 600])
    is_enclave = np.arange(len(states)) < 40
    fitted_adults = towns_with_enclaves(states, is_enclave, 0.5, np.random.default_rng(0))
    apart, together = fitted_adults(), fitted_adults({"jurisdiction": {"by_region": []}})
    assert apart[is_enclave].mean() == pytest.approx(160, rel=0.1)
    assert together[is_enclave].mean() < 0.93 * apart[is_enclave].mean()


def test_an_enclave_is_known_by_its_other_people_and_is_not_shrunk():
    states = np.full(400, "48")
    is_enclave = np.arange(len(states)) < 40
    found = []
    for other_white_share in (np.where(is_enclave, 0.2, 0.8), 0.8):
        fitted_adults = towns_with_enclaves(states, is_enclave, other_white_share, np.random.default_rng(0))
        found.append(fitted_adults()[is_enclave].mean())
    with_a_sign, without = found
    assert with_a_sign == pytest.approx(160, rel=0.05)
    assert without < 0.92 * with_a_sign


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
