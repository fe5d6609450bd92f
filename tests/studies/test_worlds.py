from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.helpers import pums_frame
from vra_lib.studies import validation
from vra_lib.studies.holdout import Holdout
from vra_lib.studies.real_samples import Population, Split
from vra_lib.studies.worlds import WORLDS, RealPopulation, chosen_worlds
from vra_lib.support.errors import InputError


def test_a_real_population_is_its_records_and_a_sample_of_it_is_unbiased(tmp_path):
    people = pums_frame(30_000)
    people.to_parquet(tmp_path / "p.parquet")
    population = Population.read(str(tmp_path))
    tabulation, truth = population.sample(0.3, 1)
    adults = people.query("HISP >= 2 and AGEP >= 18")
    true = truth.query("lmg == 'hispanic' and geo_type == 'puma'")[["vot_true", "lep_true"]].sum()
    assert list(true) == [len(adults), len(adults.query("CIT <= 4 and ENG >= 2"))]
    table = tabulation.group_table("hispanic", "puma")
    assert table.totals[0, 0].sum() == pytest.approx(len(adults), rel=0.05)
    assert table.areas["n"].sum() == pytest.approx(0.3 * len(adults), rel=0.07)
    assert np.ptp(population.ease) > 0.2


def test_a_households_chance_is_inverse_to_a_power_of_its_trimmed_weight():
    population = Population(households=None, real_weights=np.arange(11.0) ** 2, truth=None)
    # A weight of 0 counts as the least of the others, whose 10% and 90% points are 3.7 and 82.9.
    assert population.ease[[0, 1, 4]] / population.ease[10] == pytest.approx([82.9 / 3.7, 82.9 / 3.7, 82.9 / 16])
    by_root = replace(population, weight_power=0.5, trimmed=0).ease
    assert by_root / by_root[10] == pytest.approx([10, *(10 / np.arange(1, 11))])
    assert by_root.mean() == pytest.approx(1)


def test_a_broken_world_moves_the_truth_and_its_sample_follows():
    found = {}
    for name in ("Rare illiteracy", "Weights follow the outcome"):
        tabulation, truth = WORLDS[name].sample(0.02, 1)
        true, table = (
            truth.query("lmg == 'hispanic' and geo_type == 'state'"),
            tabulation.group_table("hispanic", "state"),
        )
        assert table.totals[2, 0].sum() == pytest.approx(true["lep_true"].sum(), rel=0.1)
        found[name] = true["ill_true"].sum(), table.areas["n_lep"].sum()
    rare, skewed = found.values()
    assert rare[0] / skewed[0] == pytest.approx(0.12, abs=0.03)
    assert skewed[1] / rare[1] == pytest.approx(1 / 3, abs=0.05)


def test_worlds_are_chosen_by_name():
    assert (
        list(chosen_worlds("heavy tails, As built")) == ["Heavy tails", "As built"] and chosen_worlds("all") == WORLDS
    )
    with pytest.raises(InputError, match="'mars' is not"):
        chosen_worlds("Mars")


def test_misses_and_decisions_are_counted():
    rows = pd.DataFrame({"lep_true": [1, 5, 9, 9], "lep_held": [0.0, 1, 0, 0], "lep_low": 2, "lep_high": 6, "n": 3})
    found = validation.misses(rows.assign(lep_direct=0), "lep", ["size"])
    assert list(found.loc[0, ["held", "above", "below", "width", "domains"]]) == [0.25, 0.5, 0.25, 4, 4]
    assert validation.misses(rows.assign(lep_direct=0, lep_low=[0, 2, 2, 2]), "lep", ["size"])["from_zero"][0] == 0.25
    calls = {"covered": [True, True, False], "truly": [True, False, True], "p_covered": [0.9, 0.4, 0.2]}
    scores = validation.decisions(pd.DataFrame(calls).assign(geo_type="county", method="Calibrated", seed=1))
    expected = {"Calibrated": 2, "Likelier": 1, "Brier": 0.81, "stated": 1.5, "truly": 2, "unlisted": 0}
    assert dict(scores) == pytest.approx(expected)


def test_a_pair_that_is_in_the_trials_only_for_being_covered_is_no_test_of_the_chances():
    calls = {"n": [9, 9, None, None], "p_covered": [0, 0.004, 0.2, 0], "truly": [False, False, True, True]}
    trials = pd.DataFrame(calls).assign(covered=False, geo_type="county", method="Calibrated", seed=1)
    assert validation.reliability(trials)[["domains", "found"]].to_numpy().tolist() == [[2, 0], [1, 1]]
    assert validation.decisions(trials)[["truly", "unlisted", "Calibrated"]].tolist() == [1, 1, 2]


def test_the_released_classes_give_the_samples_and_scores_of_those_that_replaced_them(tmp_path):
    pums_frame(6000).to_parquet(tmp_path / "p.parquet")
    released, population = RealPopulation.read(str(tmp_path)), Population.read(str(tmp_path))
    (old, _), (new, _) = released.sample(0.3, 1), population.sample(0.3, 1)
    np.testing.assert_allclose(old.totals, new.totals)
    assert released.groups(100) == population.groups(100) and len(released.records) == 6000
    methods = {"Official": validation.METHODS["Official"]}
    old, new = (design.read(str(tmp_path)).score([1], methods) for design in (Holdout, Split))
    pd.testing.assert_frame_equal(old, new)
