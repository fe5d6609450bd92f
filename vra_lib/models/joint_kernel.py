"""The compiled kernel of MLN-F: three-dimensional adaptive Gauss-Hermite quadrature (Slud et al., E.1).

An area's three logits are ``linear + A z``, with z standard normal and A lower triangular (eq. 17). The nodes are
laid out by a lower-triangular root of the curvature at the mode, so the first logit depends on the first node
index alone and the second on the first two. Only the third stage is evaluated at every node.

As in ``quadrature.py``, the innermost loops run over a block of areas.
"""

import math

import numpy as np

from vra_lib.models.chain_rule import add_derivatives
from vra_lib.models.vector_math import exp, logistic, logistic_given, shorter_odds
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.compiling import inlined, kernel, pasted

#: What a pass computes, besides the likelihood.
LIKELIHOOD_ONLY, DERIVATIVES, MOMENTS = range(3)
#: The features are the three linear predictors, then the entries of A by rows.
FEATURES = 9
#: The moments are the means of pi_C, pi_L, pi_I and the ILL rate, then the means of their squares.
MOMENT_COUNT = 8

#: The areas of one block share their numbers of nodes.
BLOCK = 32

# Rows of a block's workspace. A name with a count stands for that many rows.
_COUNTS = 0  # 4: the nested counts
_LINEAR = 4  # 3
_MODE = 7  # 3
_C11, _C21, _C22, _C31, _C32, _C33, _PEAK, _TOTAL = range(10, 18)
# The state at the current first and second nodes.
_Z1, _Z2, _ONE, _P1, _P2, _R1, _R2, _B1, _B2, _HEIGHT1, _HEIGHT2, _Z3, _T3 = range(18, 31)
# Sums over the third nodes, of the mass times: 1; the rate and its square; the residual r; the bend r**2 - w.
_S, _SP, _SPP, _SR, _SRZ, _SB, _SBZ, _SBZZ = range(31, 39)
_BY_KIND = 39  # 4 + 10
# The state at the current third node; then the mass at the current first node, and at the nodes before the current.
_ODDS, _P3, _W3, _HEIGHT3, _SLICE, _LAST1, _LAST2 = range(53, 60)
_SUMS = 60  # 9 + 45
_ROWS = _SUMS + 54

# The derivative by a feature is one of four kinds of term (r1, r2, r3, r3 z3) times a factor (1, z1 or z2).
_KIND = (0, 1, 2, 0, 1, 1, 2, 2, 3)
_FACTOR = (_ONE, _ONE, _ONE, _Z1, _Z1, _Z2, _Z1, _Z2, _ONE)


@kernel("MLN-F")
def integrate(
    task: int,
    counts: Floats,
    multipliers: Floats,
    acts_on: Ints,
    points: Floats,
    nodes: Ints,
    rules: Floats,
    cutoff: float,
    values: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Fill in ``values`` (points, 1 or moments, areas) for areas with ``counts`` (4, areas), and carry out ``task``.

    Each of ``points`` is a row of parameters, whose last six are A. ``nodes`` (points, blocks, 3) says how many to use
    on each axis, and ``rules[n, :n]`` holds n nodes with their log-weights. No nodes on the third axis means that the
    block has no trial at that stage, which then integrates to 1. Nodes beyond one whose share of the integral is
    under ``cutoff`` are left out. The search for an area's mode starts from its mode at the point before.
    """
    work = np.empty((_ROWS, BLOCK))
    for start in range(0, counts.shape[1], BLOCK):
        size = min(BLOCK, counts.shape[1] - start)
        _clear(work, _COUNTS, _C11)  # a short block is padded with empty areas, so that every loop has one length
        for row in range(4):
            for area in range(size):
                work[_COUNTS + row, area] = counts[row, start + area]
        for index in range(len(points)):
            point, own = points[index], nodes[index, start // BLOCK]
            factor = (point[-6], point[-5], point[-4], point[-3], point[-2], point[-1])
            _clear(work, _LINEAR, _MODE)
            for term in range(len(point) - 6):
                covariate, linear, coefficient = multipliers[term, start:], work[_LINEAR + acts_on[term]], point[term]
                for area in range(size):
                    linear[area] += covariate[area] * coefficient
            _find_peaks(work, factor, max(10 * cutoff, 1e-7))
            _sum_over_nodes(task, work, factor, cutoff, rules, own[0], own[1], own[2])
            if task == MOMENTS:
                for moment in range(MOMENT_COUNT):
                    for area in range(size):
                        values[index, moment, start + area] = work[_SUMS + moment, area] / work[_TOTAL, area]
                continue
            for area in range(size):
                volume = work[_C11, area] * work[_C22, area] * work[_C33, area]
                values[index, 0, start + area] = work[_PEAK, area] + math.log(work[_TOTAL, area] * volume)
            if task == DERIVATIVES:
                _to_derivatives(work)
                first, second = work[_SUMS:], work[_SUMS + FEATURES :]
                add_derivatives(first, second, size, multipliers, start, acts_on, gradient[index], hessian[index])


@inlined
def _stage(trials: float, successes: float, logit: float) -> tuple[float, float, float, float]:
    """Return a binomial's rate, its log-likelihood, and that function's slope and negative curvature."""
    rate, spread, softplus = logistic(logit)
    return rate, successes * logit - trials * softplus, successes - trials * rate, trials * spread


@inlined
def _find_peaks(work: Floats, factor: tuple[float, ...], tolerance: float) -> None:
    """Find each integrand's mode, its log-height there, and the triangular root C of its inverse curvature."""
    a11, a21, a22, a31, a32, a33 = factor
    for _ in range(200):
        unsettled = 0
        for area in range(BLOCK):
            z1, z2, z3 = work[_MODE, area], work[_MODE + 1, area], work[_MODE + 2, area]
            t1 = work[_LINEAR, area] + a11 * z1
            t2 = work[_LINEAR + 1, area] + a21 * z1 + a22 * z2
            t3 = work[_LINEAR + 2, area] + a31 * z1 + a32 * z2 + a33 * z3
            _p1, f1, r1, w1 = _stage(work[_COUNTS, area], work[_COUNTS + 1, area], t1)
            _p2, f2, r2, w2 = _stage(work[_COUNTS + 1, area], work[_COUNTS + 2, area], t2)
            _p3, f3, r3, w3 = _stage(work[_COUNTS + 2, area], work[_COUNTS + 3, area], t3)
            work[_PEAK, area] = f1 + f2 + f3 - 0.5 * (z1 * z1 + z2 * z2 + z3 * z3)

            # Eliminate z3 and then z2 from the curvature I + A'WA, in a form that subtracts nothing large.
            c33 = 1.0 / math.sqrt(1.0 + w3 * a33 * a33)
            left3 = w3 * c33 * c33
            c22 = 1.0 / math.sqrt(1.0 + w2 * a22 * a22 + left3 * a32 * a32)
            cross = a21 * a32 - a31 * a22
            coupling = (w2 * a21 * a21 + left3 * a31 * a31 + w2 * left3 * cross * cross) * c22 * c22
            c11 = 1.0 / math.sqrt(1.0 + w1 * a11 * a11 + coupling)
            c21 = -(w2 * a21 * a22 + left3 * a31 * a32) * c22 * c22 * c11
            c31, c32 = -left3 * a33 * (a31 * c11 + a32 * c21), -left3 * a33 * a32 * c22
            work[_C11, area], work[_C21, area], work[_C22, area] = c11, c21, c22
            work[_C31, area], work[_C32, area], work[_C33, area] = c31, c32, c33

            g1, g2, g3 = a11 * r1 + a21 * r2 + a31 * r3 - z1, a22 * r2 + a32 * r3 - z2, a33 * r3 - z3
            x1, x2, x3 = c11 * g1 + c21 * g2 + c31 * g3, c22 * g2 + c32 * g3, c33 * g3
            s1, s2, s3 = c11 * x1, c21 * x1 + c22 * x2, c31 * x1 + c32 * x2 + c33 * x3
            # A logistic curvature changes by at most e**d over a move of d, so a step cut to this always gains.
            reach = max(abs(a11 * s1), max(abs(a21 * s1 + a22 * s2), abs(a31 * s1 + a32 * s2 + a33 * s3)))
            moving = x1 * x1 + x2 * x2 + x3 * x3 > tolerance
            fraction = 1.0 / (1.0 + 0.5 * reach) if moving else 0.0
            work[_MODE, area], work[_MODE + 1, area] = z1 + fraction * s1, z2 + fraction * s2
            work[_MODE + 2, area] = z3 + fraction * s3
            unsettled += moving
        if unsettled == 0:
            break


@pasted
def _sum_over_nodes(
    task: int,
    work: Floats,
    factor: tuple[float, ...],
    cutoff: float,
    rules: Floats,
    n1: int,
    n2: int,
    n3: int,
) -> None:
    """Walk the first two axes outward from the mode, each way, until the integrand fades."""
    _clear(work, _TOTAL, _TOTAL + 1)
    _clear(work, _S, _BY_KIND)
    _clear(work, _SUMS, _ROWS if task == DERIVATIVES else _SUMS + MOMENT_COUNT)
    for area in range(BLOCK):
        work[_ONE, area] = 1.0
    for side1 in (1, -1):
        _clear(work, _LAST1, _LAST1 + 1)
        for first in _outward(n1, side1):
            x1 = rules[n1, first, 0]
            _enter_first_node(work, factor[0], x1, rules[n1, first, 1])
            _clear(work, _SLICE, _SLICE + 1)
            for side2 in (1, -1):
                _clear(work, _LAST2, _LAST2 + 1)
                for second in _outward(n2, side2):
                    _enter_second_node(work, factor, x1, rules[n2, second, 0], rules[n2, second, 1])
                    _sum_third_stage(task, work, factor[5], rules[n3], n3)
                    for area in range(BLOCK):
                        work[_SLICE, area] += work[_S, area]
                    if task == DERIVATIVES:
                        _add_derivative_terms(work)
                    elif task == MOMENTS:
                        _add_moments(work)
                    if _has_faded(work, _S, _LAST2, cutoff):
                        break
            for area in range(BLOCK):
                work[_TOTAL, area] += work[_SLICE, area]
            if _has_faded(work, _SLICE, _LAST1, cutoff):
                break


@inlined
def _outward(count: int, side: int) -> range:
    return range(count // 2, count, 1) if side > 0 else range(count // 2 - 1, -1, -1)


@inlined
def _clear(work: Floats, first: int, end: int) -> None:
    for row in range(first, end):
        for area in range(BLOCK):
            work[row, area] = 0.0


@inlined
def _has_faded(work: Floats, mass: int, last: int, cutoff: float) -> bool:
    """Say whether every area's mass is small and falling. The integrand is log-concave, so it cannot rise again."""
    alive = 0
    for area in range(BLOCK):
        alive += work[mass, area] > min(cutoff, work[last, area])
        work[last, area] = work[mass, area]
    return alive == 0


@inlined
def _enter_first_node(work: Floats, a11: float, x1: float, log_weight: float) -> None:
    for area in range(BLOCK):
        z1 = work[_MODE, area] + work[_C11, area] * x1
        rate, height, residual, weight = _stage(
            work[_COUNTS, area], work[_COUNTS + 1, area], work[_LINEAR, area] + a11 * z1
        )
        work[_Z1, area], work[_P1, area], work[_R1, area] = z1, rate, residual
        work[_B1, area] = residual * residual - weight
        work[_HEIGHT1, area] = height - 0.5 * z1 * z1 + log_weight - work[_PEAK, area]


@inlined
def _enter_second_node(work: Floats, factor: tuple[float, ...], x1: float, x2: float, log_weight: float) -> None:
    _, a21, a22, a31, a32, _ = factor
    for area in range(BLOCK):
        z1, z2 = work[_Z1, area], work[_MODE + 1, area] + work[_C21, area] * x1 + work[_C22, area] * x2
        work[_Z2, area], work[_ODDS, area] = z2, shorter_odds(work[_LINEAR + 1, area] + a21 * z1 + a22 * z2)
        work[_Z3, area] = work[_MODE + 2, area] + work[_C31, area] * x1 + work[_C32, area] * x2
        work[_T3, area] = work[_LINEAR + 2, area] + a31 * z1 + a32 * z2
    for area in range(BLOCK):
        trials, successes, z2 = work[_COUNTS + 1, area], work[_COUNTS + 2, area], work[_Z2, area]
        logit = work[_LINEAR + 1, area] + a21 * work[_Z1, area] + a22 * z2
        rate, spread, softplus = logistic_given(logit, work[_ODDS, area])
        residual = successes - trials * rate
        work[_P2, area], work[_R2, area], work[_B2, area] = rate, residual, residual * residual - trials * spread
        height = successes * logit - trials * softplus - 0.5 * z2 * z2
        work[_HEIGHT2, area] = work[_HEIGHT1, area] + height + log_weight


@inlined
def _sum_third_stage(task: int, work: Floats, a33: float, rule: Floats, count: int) -> None:
    if count == 0:
        for area in range(BLOCK):
            work[_S, area] = exp(work[_HEIGHT2, area])
        return
    _clear(work, _S, _BY_KIND if task == DERIVATIVES else _SR)
    for third in range(count):
        x3 = rule[third, 0]
        if task == LIKELIHOOD_ONLY:
            _add_third_node(work, a33, x3, rule[third, 1])
            continue
        _enter_third_node(work, a33, x3, rule[third, 1])
        if task == DERIVATIVES:
            for area in range(BLOCK):
                mass, z3 = exp(work[_HEIGHT3, area]), work[_Z3, area] + work[_C33, area] * x3
                residual = work[_COUNTS + 3, area] - work[_COUNTS + 2, area] * work[_P3, area]
                bend = mass * (residual * residual - work[_COUNTS + 2, area] * work[_W3, area])
                work[_S, area] += mass
                work[_SR, area] += mass * residual
                work[_SRZ, area] += mass * residual * z3
                work[_SB, area] += bend
                work[_SBZ, area] += bend * z3
                work[_SBZZ, area] += bend * z3 * z3
        else:
            for area in range(BLOCK):
                mass, rate = exp(work[_HEIGHT3, area]), work[_P3, area]
                work[_S, area] += mass
                work[_SP, area] += mass * rate
                work[_SPP, area] += mass * rate * rate


@inlined
def _enter_third_node(work: Floats, a33: float, x3: float, log_weight: float) -> None:
    for area in range(BLOCK):
        work[_ODDS, area] = shorter_odds(work[_T3, area] + a33 * (work[_Z3, area] + work[_C33, area] * x3))
    for area in range(BLOCK):
        z3 = work[_Z3, area] + work[_C33, area] * x3
        logit = work[_T3, area] + a33 * z3
        work[_P3, area], work[_W3, area], softplus = logistic_given(logit, work[_ODDS, area])
        height = work[_COUNTS + 3, area] * logit - work[_COUNTS + 2, area] * softplus - 0.5 * z3 * z3
        work[_HEIGHT3, area] = work[_HEIGHT2, area] + height + log_weight


@inlined
def _add_third_node(work: Floats, a33: float, x3: float, log_weight: float) -> None:
    """Add a node's mass alone. Storing no rate makes the sampler's hottest loop a little faster."""
    for area in range(BLOCK):
        work[_ODDS, area] = shorter_odds(work[_T3, area] + a33 * (work[_Z3, area] + work[_C33, area] * x3))
    for area in range(BLOCK):
        z3 = work[_Z3, area] + work[_C33, area] * x3
        logit = work[_T3, area] + a33 * z3
        softplus = logistic_given(logit, work[_ODDS, area])[2]
        height = work[_COUNTS + 3, area] * logit - work[_COUNTS + 2, area] * softplus - 0.5 * z3 * z3
        work[_HEIGHT3, area] = work[_HEIGHT2, area] + height + log_weight
    for area in range(BLOCK):
        work[_S, area] += exp(work[_HEIGHT3, area])


@inlined
def _add_moments(work: Floats) -> None:
    for area in range(BLOCK):
        citizen = work[_P1, area]
        limited = citizen * work[_P2, area]
        work[_SUMS, area] += work[_S, area] * citizen
        work[_SUMS + 1, area] += work[_S, area] * limited
        work[_SUMS + 2, area] += work[_SP, area] * limited
        work[_SUMS + 3, area] += work[_SP, area]
        work[_SUMS + 4, area] += work[_S, area] * citizen * citizen
        work[_SUMS + 5, area] += work[_S, area] * limited * limited
        work[_SUMS + 6, area] += work[_SPP, area] * limited * limited
        work[_SUMS + 7, area] += work[_SPP, area]


@inlined
def _add_derivative_terms(work: Floats) -> None:
    """Add this pair of nodes to the sums of the integrand's first and second derivatives."""
    for area in range(BLOCK):
        mass, r1, r2 = work[_S, area], work[_R1, area], work[_R2, area]
        r3, r3z = work[_SR, area], work[_SRZ, area]
        singles = (mass * r1, mass * r2, r3, r3z)
        for kind in range(4):
            work[_BY_KIND + kind, area] = singles[kind]
        pairs = (
            mass * work[_B1, area],
            mass * r1 * r2, mass * work[_B2, area],
            r3 * r1, r3 * r2, work[_SB, area],
            r3z * r1, r3z * r2, work[_SBZ, area], work[_SBZZ, area],
        )  # fmt: skip
        for pair in range(10):
            work[_BY_KIND + 4 + pair, area] = pairs[pair]
    for row in range(FEATURES):
        own, term, total = work[_FACTOR[row]], work[_BY_KIND + _KIND[row]], work[_SUMS + row]
        for area in range(BLOCK):
            total[area] += own[area] * term[area]
        for column in range(row + 1):
            high, low = max(_KIND[row], _KIND[column]), min(_KIND[row], _KIND[column])
            other, term = work[_FACTOR[column]], work[_BY_KIND + 4 + high * (high + 1) // 2 + low]
            total = work[_SUMS + FEATURES + row * (row + 1) // 2 + column]
            for area in range(BLOCK):
                total[area] += own[area] * other[area] * term[area]


@inlined
def _to_derivatives(work: Floats) -> None:
    """Turn sums of the integrand's derivatives into derivatives of the logarithm of its integral."""
    for row in range(FEATURES):
        for area in range(BLOCK):
            work[_SUMS + row, area] /= work[_TOTAL, area]
        for column in range(row + 1):
            total = work[_SUMS + FEATURES + row * (row + 1) // 2 + column]
            for area in range(BLOCK):
                total[area] = total[area] / work[_TOTAL, area] - work[_SUMS + row, area] * work[_SUMS + column, area]
