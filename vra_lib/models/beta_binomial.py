"""One beta-binomial stage's log-likelihood (Slud et al., eq. 27), with its derivatives."""

import math

import numpy as np

from vra_lib.models.vector_math import logistic
from vra_lib.support.arrays import Floats
from vra_lib.support.compiling import inlined, kernel


@kernel("the DM model")
def beta_binomial(trials: Floats, successes: Floats, linear: Floats, log_precision: Floats) -> Floats:
    """Return seven rows by area.

    They are the log-likelihood; its derivatives by ``linear`` and ``log_precision``; the second derivatives by the
    first, by both and by the second; and the rate's mean given the data (eq. 43).
    """
    result = np.empty((7, len(trials)))
    for area in range(len(trials)):
        mean, spread, _softplus = logistic(linear[area])
        rest = logistic(-linear[area])[0]
        precision = math.exp(min(max(log_precision[area], -200.0), 200.0))
        yes, yes1, yes2 = _log_rising(precision * mean, successes[area])
        no, no1, no2 = _log_rising(precision * rest, trials[area] - successes[area])
        both, both1, both2 = _log_rising(precision, trials[area])
        result[0, area] = yes + no - both
        result[1, area] = yes1 * rest - no1 * mean
        result[2, area] = yes1 + no1 - both1
        result[3, area] = yes2 * rest * rest + no2 * mean * mean - (yes1 + no1) * spread
        result[4, area] = yes2 * rest - no2 * mean
        result[5, area] = yes2 + no2 - both2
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
    low, stepped, first, second = base, 1.0, 0.0, 0.0
    while low < 12:
        per_sum, share = 1 / (low + count), base / low
        ratio = count * per_sum
        stepped *= low * per_sum
        first += ratio * share
        second -= ratio * (2 - ratio) * share * share
        low += 1
    high, growth = low + count, math.log1p(count / low)
    gap = count / low / high  # 1 / low - 1 / high
    tails = _stirling_tails(1 / high), _stirling_tails(1 / low)
    value = (high - 0.5) * growth + count * (math.log(low) - 1) + tails[0][0] - tails[1][0]
    value += math.log(max(stepped, 1e-300)) if base < 12 else 0.0
    first += base * (growth + gap / 2 + tails[0][1] - tails[1][1])
    second += base * base * (tails[0][2] - tails[1][2] - gap - gap * (1 / low + 1 / high) / 2)
    return value, first, first + second


@inlined
def _stirling_tails(inverse: float) -> tuple[float, float, float]:
    """Return what the leading terms leave of the log-gamma, digamma and trigamma functions at 1 / ``inverse``."""
    square = inverse * inverse
    return (
        inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))),
        -square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240))),
        inverse * square * (1 / 6 - square * (1 / 30 - square * (1 / 42 - square / 30))),
    )
