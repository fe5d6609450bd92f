"""Exponentials and logarithms that the compiler can vectorise.

A call to the C library's ``exp`` forces a loop to take one element at a time, and the quadrature kernels
do little else. These versions are plain arithmetic without branches, good to a few units in the last place.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from vra_lib.support.compiling import inlined

_LOG_2 = math.log(2)
_LOG_2_HIGH = float(np.float32(_LOG_2))
_LOG_2_LOW = -1.904654299957768e-09  # log 2 less its first 24 bits
#: Adding this rounds a number to a whole one, and leaves that in the lowest bits with a float's bias of 1023 on it.
_ROUNDER = 1.5 * 2**52 + 1023


def _economised(series: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """Shorten a power series to the odd number of ``terms`` that fit best from ``low`` to ``high``, highest first."""
    short = Polynomial(series).convert([low, high], Chebyshev).truncate(terms)
    return tuple(short.convert(kind=Polynomial).coef[::-1].tolist())


_EXP_SERIES = _economised([1 / math.factorial(power) for power in range(20)], -_LOG_2 / 2, _LOG_2 / 2, 11)
_ATANH_SERIES = _economised([2 / power for power in range(1, 25, 2)], 0, (math.sqrt(2) - 1) ** 4, 7)


@intrinsic
def _power_of_two(typing_context: Any, rounded: Any) -> Any:
    """Shift the lowest bits of a float to where its exponent belongs."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), generate


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule on the odd and even powers apart: two short chains finish sooner than one long one."""
    square = x * x
    even, odd = coefficients[0] * square + coefficients[2], coefficients[1]
    for position in range(3, len(coefficients), 2):
        odd = odd * square + coefficients[position]
        even = even * square + coefficients[position + 1]
    return odd * x + even


@inlined
def exp(x: float) -> float:
    """Return e**x for x up to 700. Arguments below -300 count as -300, which keeps subnormals away."""
    x = max(x, -300.0)
    rounded = x * (1 / _LOG_2) + _ROUNDER
    twos = rounded - _ROUNDER
    remainder = (x - twos * _LOG_2_HIGH) - twos * _LOG_2_LOW
    return _polynomial(_EXP_SERIES, remainder) * _power_of_two(rounded)  # type: ignore[call-arg]


@inlined
def _log1p(x: float) -> float:
    """Return log(1 + x) for x between 0 and 1."""
    halve = x > math.sqrt(2) - 1
    ratio = (x - 1.0 if halve else x) / (x + 3.0 if halve else x + 2.0)
    return ratio * _polynomial(_ATANH_SERIES, ratio * ratio) + (_LOG_2 if halve else 0.0)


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
    """Finish :func:`logistic`. The hottest loops do each half in its own pass, so that more of their turns overlap."""
    larger = 1.0 / (1.0 + odds)
    smaller = odds * larger
    return (larger if logit > 0 else smaller), larger * smaller, max(logit, 0.0) + _log1p(odds)
