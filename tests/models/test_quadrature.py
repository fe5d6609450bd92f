import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy.special import expit

from tests.helpers import brute_force, draw_stage
from vra_lib.models.quadrature import stage_likelihood
from vra_lib.models.vector_math import exp, logistic

exp, logistic = njit(exp), njit(logistic)  # they run only inside a kernel


def one_area(trials, successes, linear, sd):
    trials, successes = np.array([[trials]], dtype=float), np.array([[successes]], dtype=float)
    result = stage_likelihood(np.ones((1, 1)), trials, successes, np.array([[linear, sd]], dtype=float))
    return result.loglik[0], result.rates[0, 0]


@given(st.floats(-300, 300))
def test_hand_written_exponentials_agree_with_the_library(x):
    assert exp(x) == pytest.approx(np.exp(x), rel=2e-15, abs=0)
    expected = expit(x), expit(x) * expit(-x), np.logaddexp(0, x)
    assert logistic(x) == pytest.approx(expected, rel=4e-15, abs=0)


@given(
    trials=st.sampled_from([0, 0.3, 1, 2, 7.6, 100, 5000, 500_000]),
    share=st.sampled_from([0, 1e-4, 0.07, 0.5, 1]),
    linear=st.floats(-12, 12),
    sd=st.sampled_from([0.05, 0.3, 0.7, 1.5, 3.5, 6, 10]),
)
def test_likelihood_and_prediction_match_brute_force_integration(trials, share, linear, sd):
    loglik, rate = one_area(trials, share * trials, linear, sd)
    expected_loglik, expected_rate = brute_force(trials, share * trials, linear, sd)
    assert loglik == pytest.approx(expected_loglik, abs=1e-5)
    assert rate == pytest.approx(expected_rate, rel=5e-4)


def test_prediction_is_the_ratio_of_two_integrals():
    _, rate = one_area(6.5, 1.25, -1.0, 0.8)
    assert rate == pytest.approx(np.exp(one_area(7.5, 2.25, -1.0, 0.8)[0] - one_area(6.5, 1.25, -1.0, 0.8)[0]))


def test_sd_of_zero_is_ordinary_logistic_regression():
    loglik, rate = one_area(500_000, 1234.5, -3, 0)
    assert rate == pytest.approx(expit(-3))
    assert loglik == pytest.approx(1234.5 * np.log(expit(-3)) + (500_000 - 1234.5) * np.log(expit(3)))


@pytest.mark.parametrize("sd", [0.0, 0.4, -0.9, 3.5])
def test_derivatives_match_finite_differences_away_from_the_optimum(sd):
    rng = np.random.default_rng(3)
    trials, successes, x = draw_stage(rng, rng.choice([1, 2, 9, 300], 150), -1, 0.6, 0.4)
    design, point = np.column_stack([np.ones(150), x]), np.array([0.3, -0.5, sd])

    def at(parameters):
        return stage_likelihood(design, trials, 0.9 * successes, parameters[None])

    for index, nudge in enumerate(1e-5 * np.eye(3)):
        above, below = at(point + nudge), at(point - nudge)
        slope = (above.loglik - below.loglik)[0] / 2e-5
        assert at(point).gradient[0, index] == pytest.approx(slope, rel=1e-5, abs=1e-3)
        assert at(point).hessian[0, index] == pytest.approx(
            (above.gradient - below.gradient)[0] / 2e-5, rel=1e-4, abs=1e-2
        )
