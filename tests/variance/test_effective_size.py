from typing import get_args

import numpy as np
import pytest

from vra_lib.data.synthetic.sample import replicate_factors
from vra_lib.variance.effective_size import EffectiveSize, Sample, effective_trials, smoothed_stages, usual_weights
from vra_lib.variance.predictive import Sizes, coupled, draw_counts, draw_others, equal_tails

RATES = np.array([0.7, 0.5, 0.4])


def twins(copies):
    """200 areas of 60 households. In each household `copies` people are alike, and have one weight."""
    rng = np.random.default_rng(0)
    weight = rng.choice([10.0, 30], (200, 60))
    passes = np.cumprod([np.ones((200, 60)), *(rng.random((3, 200, 60)) < RATES[:, None, None])], axis=0)
    factors = replicate_factors(2 * np.arange(200 * 60), rng).reshape(81, 200, 60)
    totals = copies * np.einsum("kah,rah->kra", passes * weight, factors)
    return Sample(totals, copies * passes[:3].sum(axis=2), copies * (passes[:3] * weight**2).sum(axis=2))


@pytest.mark.parametrize("name", get_args(EffectiveSize))
def test_copies_of_a_respondent_add_nothing_except_to_the_sizes_that_ignore_households(name):
    preliminary = np.tile(RATES[:, None], 200)
    (single, steps), (triple, _) = (effective_trials(name, twins(copies), preliminary) for copies in (1, 3))
    assert steps == []
    # Weights of 10 and 30 make 60 respondents worth 48.
    assert single.mean(axis=1) == pytest.approx(
        (60 if name == "respondents" else 48) * np.array([1, 0.7, 0.35]), rel=0.1
    )
    assert triple.mean() / single.mean() == pytest.approx(3 if name in ("respondents", "kish") else 1, rel=0.1)


def rare(households, rate, heavy_if_rare=1):
    """4,000 areas with one rate, and a Poisson number of households of two, who are alike half the time."""
    rng = np.random.default_rng(1)
    areas, most = 4000, 2 * households + 10
    first, other = rng.random((2, areas, most)) < rate
    second = np.where(rng.random((areas, most)) < 0.5, first, other)
    weight = rng.choice([10.0, 30], (areas, most)) * np.where(first | second, heavy_if_rare, 1)
    weight *= rng.random((areas, most)) < households / most / np.where(first | second, heavy_if_rare, 1)
    seen = weight.any(axis=1)
    people, weight = np.array([2 + 0 * first] * 2 + [1 * first + second] * 2)[:, seen], weight[seen]
    factors = replicate_factors(2 * np.arange(most), rng)
    totals = np.einsum("kah,rh->kra", people * weight, factors)
    sizes = [(people[:3] * power).sum(axis=2) for power in (weight > 0, weight**2)]
    return Sample(totals, *sizes, usual_weights(sizes[0][0], totals[0, 0], np.ones(seen.sum())))


@pytest.mark.parametrize("name", ["pooled", "kish-clustered", "stagewise"])
def test_a_rare_rate_gets_the_size_that_repeated_sampling_shows(name):
    sample = rare(20, 0.02)
    trials = effective_trials(name, sample, np.tile([[1 - 1e-6], [0.02], [1 - 1e-6]], sample.kish.shape[1]))[0][1]
    assert np.mean(trials * (sample.rates[1] - 0.02) ** 2) / (0.02 * 0.98) == pytest.approx(1, abs=0.15)


def test_heavy_households_with_the_outcome_do_not_discount_their_own_areas():
    sample = rare(3, 0.2, heavy_if_rare=3)
    pooled, own = (
        np.average(sample.rates[1], weights=effective_trials(name, sample)[0][1]) for name in ("pooled", "kish")
    )
    assert pooled == pytest.approx(0.2, rel=0.1) and own < 0.7 * 0.2


def households(count, heavy_if_lep):
    """3,000 areas with one LEP rate of 0.3, and about ``count`` people who live alone and have noisy weights."""
    rng, shape = np.random.default_rng(2), (3000, 6 * count + 10)
    lep = rng.random(shape) < 0.3
    odds = np.where(lep, heavy_if_lep, 1)
    weight = 20 * odds * rng.choice([0.4, 1.6], shape) * (rng.random(shape) < count / shape[1] / odds)
    people, weight = np.array([lep | True, lep | True, lep, lep])[:, weight.any(axis=1)], weight[weight.any(axis=1)]
    totals = np.einsum("kah,rh->kra", people * weight, replicate_factors(2 * np.arange(shape[1]), rng), optimize=True)
    known, squares = ((people * power).sum(axis=2).astype(float) for power in (weight > 0, weight**2))
    return Sample(totals, known[:3], squares[:3], usual_weights(known[0], totals[0, 0], np.ones(len(weight)))), known


@pytest.mark.parametrize("heavy_if_lep", [1, 3])
def test_smoothed_weights_give_a_closer_rate_without_bias(heavy_if_lep):
    sample, known = households(10, heavy_if_lep)
    trials, rates = (stages[1] for stages in smoothed_stages(sample, known))
    assert np.average(rates, weights=trials) == pytest.approx(0.3, abs=0.012)
    assert np.mean((rates - 0.3) ** 2) < 0.92 * np.mean((sample.rates[1] - 0.3) ** 2)
    assert trials.sum() > 1.15 * effective_trials("pooled", sample)[0][1].sum()


def test_a_large_sample_keeps_its_own_weights():
    known, weights = np.array([[5000.0, 5000]] * 2 + [[1000, 1000]] * 2), np.array([[100, 300], [100, 100]])
    lep, others = weights * [[1000], [4000]]
    totals = np.array([lep + others] * 2 + [lep] * 2, float)[:, None].repeat(81, axis=1)
    rates = smoothed_stages(Sample(totals, known[:3], 100 * totals[:3, 0]), known)[1][1]
    assert rates == pytest.approx([1 / 5, 3 / 7], abs=0.003)


@pytest.mark.parametrize("heavy_if_lep", [1, 3])
def test_the_coupling_is_the_correlation_that_repeated_samples_show(heavy_if_lep):
    sample, _ = households(80, heavy_if_lep)
    # The areas are alike, so they are repeated samples of one.
    assert sample.coupling[1] == pytest.approx(np.corrcoef(sample.totals[0, 0], sample.rates[1])[0, 1], abs=0.06)
    assert (sample.coupling[1] > 0.3) == (heavy_if_lep > 1) and sample.coupling[0] == 0


def test_coupled_draws_keep_their_spread_and_need_adults_that_vary():
    rng = np.random.default_rng(0)
    logits, adults = rng.normal(-1, 0.4, (2, 50_000)), np.array([rng.gamma(50, 20, 50_000), np.zeros(50_000)])
    drawn = coupled(logits, adults, 0.5)
    assert (drawn[0].mean(), drawn[0].std()) == pytest.approx((-1, 0.4), abs=0.01)
    assert np.corrcoef(drawn[0], adults[0])[0, 1] == pytest.approx(0.5, abs=0.02)
    assert drawn[1] == pytest.approx(logits[1])


@pytest.mark.parametrize("shape", [10, 0.3])
def test_intervals_of_the_base_hold_for_small_estimates_whether_or_not_areas_are_alike(shape):
    rng = np.random.default_rng(0)
    true = rng.gamma(shape, 1000 / shape, 20_000)
    total = 50.0 * rng.poisson(true / 50)
    sizes = Sizes.of(total, np.sqrt(50 * total), np.full(len(true), 50.0))
    drawn = draw_others(total, 50 * total, np.zeros((len(true), 199)), sizes, rng)
    (low, high), small = equal_tails(drawn), (total > 0) & (total <= np.quantile(total[total > 0], 0.15))
    assert [np.mean((true < low)[small]), np.mean((true > high)[small])] == pytest.approx([0.05, 0.05], abs=0.02)


def test_the_base_is_not_overstated_where_small_areas_have_heavy_weights():
    rng = np.random.default_rng(0)
    weight = rng.lognormal(np.log(30), 0.4, 5000)
    true = rng.gamma(30, (1000 - 600 * np.log(weight / 30)).clip(100) / 30)
    total = weight * rng.poisson(true / weight)
    is_heavy = weight > np.quantile(weight, 0.8)

    def bias_where_heavy(stated_weight):
        sizes = Sizes.of(total, np.sqrt(weight * total), stated_weight)
        drawn = draw_others(total, weight * total, np.zeros((len(true), 50)), sizes, rng)
        return drawn[is_heavy].mean() / true[is_heavy].mean() - 1

    assert abs(bias_where_heavy(weight)) < 0.02
    assert bias_where_heavy(np.ones(len(true))) > 0.1


def test_a_new_draw_falls_beyond_each_end_of_an_interval_one_time_in_twenty():
    draws = np.random.default_rng(0).exponential(size=(20_000, 120))
    draws[:, 99:] = np.nan
    low, high = equal_tails(draws)
    assert [1 - np.exp(-low).mean(), np.exp(-high).mean()] == pytest.approx([0.05, 0.05], abs=0.001)


def test_too_few_areas_for_a_gvf_is_recorded():
    sample = twins(1)
    few = Sample(sample.totals[..., :5], sample.respondents[:, :5], sample.weight_squares[:, :5])
    trials, steps = effective_trials("franco", few, np.tile(RATES[:, None], 5))
    assert [step.code for step in steps] == ["used-kish"]
    assert trials[0] == pytest.approx(effective_trials("kish-clustered", few)[0][0])


def test_drawn_counts_have_the_stated_mean_and_design_effect():
    known, rates = np.array([[10.0], [8], [3], [1]]), [np.full((1, 100_000), rate) for rate in RATES]
    counts = draw_counts(
        np.array([510.0]), np.array([0.0]), known, rates, np.array([1.5, 1, 1]), np.random.default_rng(0)
    )[:, 0]
    assert counts.mean(axis=1) == pytest.approx([510, 8 + 350, 3 + 175, 1 + 70], rel=2e-3)
    assert counts[1].var() == pytest.approx(1.5 * 500 * 0.7 * 0.3, rel=0.03)
    assert (np.diff(counts, axis=0) <= 0).all()
