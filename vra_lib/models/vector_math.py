"""Exponentials and logarithms that the compiler can vectorise.

A call to the C library's ``exp`` forces a loop to take one element at a time, and the quadrature kernels
do little else. These versions are plain arithmetic without branches, good to a few units in the last place.

They are kept for what they save. With the C library's ``exp`` in place of ours, MLN-D with 80 refits takes 2.4 times
as long, and MLN-F 2.3 times. With its ``log1p`` as well, both take 3.8 times as long. Those are medians of 9
alternating pairs of CPU times of ``vra_lib.fit`` on the 3,309 reference areas, on one core of an AMD EPYC with
AVX-512, under numba 0.65 without SVML, and glibc 2.36. ``python -m tests.benchmarks.exponential`` repeats the timing.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from vra_lib.support.compiling import inlined

_LOG_2 = math.log(2)
#: log 2 in two parts: its first 24 bits, whose product with a whole number is exact, and the rest.
_LOG_2_HIGH = float(np.float32(_LOG_2))
_LOG_2_LOW = -1.904654299957768e-09
#: Adding this rounds a number to a whole one, and leaves that in the lowest bits with a float's bias of 1023 on it.
_ROUNDER = 1.5 * 2**52 + 1023


def _economised(series: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """Shorten a power series to so many ``terms``, with the least harm from ``low`` to ``high``.

    This is Chebyshev economisation. ``series`` starts with the constant, and the result with the highest power.
    """
    shortened = Polynomial(series).convert([low, high], Chebyshev).truncate(terms)
    coefficients = shortened.convert(kind=Polynomial).coef.tolist()
    return tuple(reversed(coefficients))


#: e**r, for r within half of log 2 from 0.
_EXP_SERIES = _economised([1 / math.factorial(power) for power in range(20)], -_LOG_2 / 2, _LOG_2 / 2, 11)
#: 2 atanh(s) / s as a series in s**2, over the range that `_log1p` needs.
_ATANH_SERIES = _economised([2 / power for power in range(1, 25, 2)], 0, (math.sqrt(2) - 1) ** 4, 7)


@intrinsic
def _power_of_two(typing_context: Any, rounded: Any) -> Any:
    """Return 2**k, given k + ``_ROUNDER``.

    That sum has k + 1023 in its lowest bits. Shifting them past the 52 bits of the fraction makes them the exponent.
    Python cannot say this, so ``generate`` gives numba the two machine instructions.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), generate


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial with an odd number of ``coefficients``, the highest power's first.

    This is Horner's rule on the odd and the even powers apart: two short chains finish sooner than one long one.
    """
    square = x * x
    even = coefficients[0] * square + coefficients[2]
    odd = coefficients[1]
    for position in range(3, len(coefficients), 2):
        odd = odd * square + coefficients[position]
        even = even * square + coefficients[position + 1]
    return odd * x + even


@inlined
def exp(x: float) -> float:
    """Return e**x for x up to 700. Arguments below -300 count as -300, which keeps subnormals away.

    Write x = k log 2 + r, where k is whole and r is small. Then e**x is 2**k times a short series in r.
    """
    x = max(x, -300.0)
    rounded = x * (1 / _LOG_2) + _ROUNDER
    k = rounded - _ROUNDER
    remainder = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    return _polynomial(_EXP_SERIES, remainder) * _power_of_two(rounded)  # type: ignore[call-arg]


@inlined
def _log1p(x: float) -> float:
    """Return log(1 + x) for x between 0 and 1.

    log(u) is 2 atanh(s), where s = (u - 1) / (u + 1). The series for that is short only if u is near 1, so a u over
    the root of 2 is halved first, and log 2 is added back.
    """
    halve = x > math.sqrt(2) - 1
    numerator = x - 1.0 if halve else x
    denominator = x + 3.0 if halve else x + 2.0
    s = numerator / denominator
    return s * _polynomial(_ATANH_SERIES, s * s) + (_LOG_2 if halve else 0.0)


@inlined
def logistic(logit: float) -> tuple[float, float, float]:
    """Return the rate p, the variance p(1 - p) and log(1 + e**logit), each without cancellation."""
    return logistic_given(logit, shorter_odds(logit))


@inlined
def shorter_odds(logit: float) -> float:
    """Return the odds of the rarer outcome: the first half of :func:`logistic`."""
    return exp(-abs(logit))


@inlined
def logistic_given(logit: float, odds: float) -> tuple[float, float, float]:
    """Finish :func:`logistic`, given the :func:`shorter_odds`.

    The hottest loops do each half in a pass of its own, which lets the processor overlap more of their turns.
    """
    larger = 1.0 / (1.0 + odds)
    smaller = odds * larger
    rate = larger if logit > 0 else smaller
    return rate, larger * smaller, max(logit, 0.0) + _log1p(odds)
