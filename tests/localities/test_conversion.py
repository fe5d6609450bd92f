"""The conversion model, against simulation from its own assumptions and against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from vra_lib.localities import conversion
from vra_lib.localities.conversion import Ratios, Sampled

TUNING = conversion.tuning_of("hispanic")
COUNT = len(TUNING.mean)


def known(covariance, places=1, with_sample=0.0):
    shape = (places, COUNT, COUNT)
    return Ratios(np.zeros((places, COUNT)), np.broadcast_to(covariance, shape), np.full(shape, with_sample))


def combined(logs, ratios, variances=0.0, **options):
    options = {"shared_weight": 0, "years_apart": 0} | options
    return conversion.combine(logs, np.broadcast_to(variances, logs.shape), ratios, TUNING, **options)


def test_the_weights_are_the_best_that_are_not_negative_and_favour_b16008():
    covariance = TUNING.within + TUNING.between
    _, error, weights = combined(np.zeros((1, COUNT)), known(covariance))
    whole = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = optimize.minimize(
        lambda w: 100 * w @ covariance @ w, weights[0] * 0, bounds=[(0, 1)] * COUNT, constraints=whole
    )
    assert error[0] == pytest.approx(np.sqrt(best.fun / 100), rel=0.03)
    assert weights.min() >= 0 and weights[0, 0] > 0.5


def test_a_wide_margin_loses_weight_and_years_apart_and_shared_respondents_enter_the_error():
    logs = np.full((1, COUNT), np.nan)
    logs[0, [3, 6]] = 0
    _, error, weights = combined(logs, known(TUNING.within))
    assert combined(logs, known(TUNING.within), np.eye(COUNT)[3])[2][0, 3] < 0.2 < weights[0, 3]
    assert combined(logs, known(TUNING.within), years_apart=7)[1] > error
    shared = combined(logs, known(TUNING.within, with_sample=1e-3), shared_weight=5)[1]
    assert shared**2 == pytest.approx(error**2 + 2 * 5 * 1e-3)


def test_intervals_hold_the_truth_when_the_model_is_true():
    rng, places = np.random.default_rng(1), 2000

    def normal(covariance):
        return rng.multivariate_normal(np.zeros(len(covariance)), covariance, places, check_valid="ignore")

    def sampled(counts, weight):
        return counts + np.sqrt(weight * counts) * normal(TUNING.households)

    def counts(ratios, size):
        return size * np.exp(np.column_stack([np.zeros(places), -ratios]))

    of_puma = TUNING.mean + normal(TUNING.between + TUNING.within)
    pumas = Sampled(sampled(counts(of_puma, 5000), 20).clip(0), np.full(places, 20.0))
    state = replace(known(0.0, places), mean=np.tile(TUNING.mean, (places, 1)))
    ratios = conversion.place_ratios(pumas, 0.01 * sparse.eye_array(places, format="csr"), state, TUNING)
    assert np.std(ratios.mean - of_puma) < 0.6 * np.std(TUNING.mean - of_puma)
    tables = sampled(counts(of_puma + normal(TUNING.within), 3000), 13)[:, 1:]
    for given in ([3], [3, 6], range(COUNT)):
        logs = np.where(np.isin(range(COUNT), given), np.log(tables), np.nan)
        mean, error, _ = combined(logs, ratios, 13 * np.diag(TUNING.households)[1:] / tables)
        assert np.mean(np.abs(mean - np.log(3000)) < 1.645 * error) == pytest.approx(0.9, abs=0.03)


def test_a_place_without_pumas_takes_its_states_ratios_and_every_level_of_doubt():
    pumas = Sampled(np.full((1, COUNT + 1), 1000.0), np.array([20.0]))
    ratios = conversion.place_ratios(pumas, sparse.csr_array((1, 1)), known(TUNING.state), TUNING)
    assert not ratios.mean.any()
    assert ratios.covariance[0] == pytest.approx(TUNING.state + TUNING.between + 2 * TUNING.within)
