"""One beta-binomial stage's log-likelihood (Slud et al., eq. 27), with its derivatives."""

import math

import numpy as np

from vra_lib.models.vector_math import logistic
from vra_lib.support.arrays import Floats
from vra_lib.support.compiling import inlined, kernel

#: From here up, four terms of Stirling's series give the log-gamma function to about 12 digits.
_STIRLING_FROM = 12


@kernel("the DM model")
def beta_binomial(trials: Floats, successes: Floats, linear: Floats, log_precision: Floats) -> Floats:
    """Return each area's log-likelihood, its derivatives, and the area's predicted rate.

    An area's rate has a beta distribution with the mean v = logistic(``linear``) and the precision k. With y
    successes in m trials, its log-likelihood is R(k v, y) + R(k (1 - v), m - y) - R(k, m), where R(a, n) is the
    logarithm of Gamma(a + n) / Gamma(a).

    Returns
    -------
    (7, areas)
        Row 0 is the log-likelihood. Rows 1 and 2 are its derivatives by ``linear`` and by ``log_precision``. Rows 3 to
        5 are its second derivatives: by the first twice, by both, and by the second twice. Row 6 is the rate's mean
        given the data (eq. 43).
    """
    result = np.empty((7, len(trials)))
    for area in range(len(trials)):
        mean, variance, _softplus = logistic(linear[area])
        complement = logistic(-linear[area])[0]  # 1 - mean, without cancellation
        precision = math.exp(min(max(log_precision[area], -200.0), 200.0))
        yes, d_yes, dd_yes = _log_rising(precision * mean, successes[area])
        no, d_no, dd_no = _log_rising(precision * complement, trials[area] - successes[area])
        both, d_both, dd_both = _log_rising(precision, trials[area])
        # By `linear`, log(v) has the derivative 1 - v, and log(1 - v) has -v.
        result[0, area] = yes + no - both
        result[1, area] = d_yes * complement - d_no * mean
        result[2, area] = d_yes + d_no - d_both
        result[3, area] = dd_yes * complement * complement + dd_no * mean * mean - (d_yes + d_no) * variance
        result[4, area] = dd_yes * complement - dd_no * mean
        result[5, area] = dd_yes + dd_no - dd_both
        result[6, area] = (precision * mean + successes[area]) / (precision + trials[area])
    return result


@inlined
def _log_rising(base: float, count: float) -> tuple[float, float, float]:
    """Return log(Gamma(base + count) / Gamma(base)), and its first two derivatives by log(base).

    Subtracting two log-gammas loses every digit as the precision grows toward the binomial limit, so Stirling's
    series is subtracted term by term, once the base has been stepped up into its range.
    """
    if count <= 0:
        return 0.0, 0.0, 0.0
    # `first` and `second` are the derivatives by the base itself, times the base and times its square.
    first = 0.0
    second = 0.0

    # Since Gamma(a + 1) = a Gamma(a), each step up by 1 leaves behind a factor of low / (low + count).
    low = base
    left_behind = 1.0
    while low < _STIRLING_FROM:
        per_sum = 1 / (low + count)
        base_over_low = base / low
        count_share = count * per_sum
        left_behind *= low * per_sum
        first += count_share * base_over_low
        second -= count_share * (2 - count_share) * base_over_low * base_over_low
        low += 1

    high = low + count
    log_growth = math.log1p(count / low)  # log(high / low)
    gap = count / low / high  # 1 / low - 1 / high
    log_gamma_high, digamma_high, trigamma_high = _stirling_tails(1 / high)
    log_gamma_low, digamma_low, trigamma_low = _stirling_tails(1 / low)
    value = count * (math.log(low) - 1) + (high - 0.5) * log_growth + log_gamma_high - log_gamma_low
    value += math.log(max(left_behind, 1e-300)) if base < _STIRLING_FROM else 0.0
    first += base * (log_growth + gap / 2 + digamma_high - digamma_low)
    second += base * base * (trigamma_high - trigamma_low - gap - gap * (1 / low + 1 / high) / 2)
    return value, first, first + second


@inlined
def _stirling_tails(inverse: float) -> tuple[float, float, float]:
    """Return what the leading terms leave of the log-gamma, digamma and trigamma functions at x = 1 / ``inverse``.

    Those terms are (x - 1/2) log x - x + log(2 pi) / 2, then log x - 1 / (2 x), then 1 / x + 1 / (2 x**2).
    """
    square = inverse * inverse
    log_gamma = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    digamma = -square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    trigamma = inverse * square * (1 / 6 - square * (1 / 30 - square * (1 / 42 - square / 30)))
    return log_gamma, digamma, trigamma
