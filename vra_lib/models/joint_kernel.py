"""The compiled kernel of MLN-F: three-dimensional adaptive Gauss-Hermite quadrature (Slud et al., E.1).

An area's three logits are ``linear + A z``, with z standard normal and A lower triangular (eq. 17). The nodes are
laid out by a lower-triangular root of the curvature at the mode, so the first logit depends on the first node
index alone and the second on the first two. Only the third stage is evaluated at every node.

As in ``quadrature.py``, the innermost loops run over a block of areas, whose numbers live in the rows of ``work``.
In the formulas here, a digit is a stage or an axis, and for a stage with y successes in m trials:

    t   the logit
    p   the rate, logistic(t)
    r   the residual y - m p, which is the slope of the binomial log-likelihood in t
    w   the weight m p (1 - p), which is its negative curvature
    b   the bend r**2 - w, which is the binomial likelihood's second derivative over the likelihood itself
    x   a node of the standard rule. It stands for the point z = mode + C x, where C C' is the inverse curvature.
"""

import math

import numpy as np

from vra_lib.models.chain_rule import add_derivatives, packed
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

# The rows of `work`. A name with a count stands for that many rows.
_COUNTS = 0  # 4: the nested counts
_LINEAR = 4  # 3: each stage's x'beta
_MODE = 7  # 3: the integrand's mode in z
# The entries of C; the integrand's log-height at the mode; and the sum of the nodes' masses, relative to that peak.
_C11, _C21, _C22, _C31, _C32, _C33, _PEAK, _TOTAL = range(10, 18)
# At the current first and second nodes: z, a row of ones, p, r and b.
_Z1, _Z2, _ONE, _P1, _P2, _R1, _R2, _B1, _B2 = range(18, 27)
# The log-mass from the first stage, and from the first two; and the parts of z3 and t3 that those two nodes fix.
_HEIGHT1, _HEIGHT2, _Z3, _T3 = range(27, 31)
# Sums over the third nodes, of the mass times: 1; p3 and its square; r3 and r3 z3; b3, b3 z3 and b3 z3**2.
_S, _SP, _SPP, _SR, _SRZ, _SB, _SBZ, _SBZZ = range(31, 39)
_BY_KIND = 39  # 4: those sums for each kind of term (see below)
_BY_TWO_KINDS = 43  # 10: and for each pair of kinds, packed
# At the current third node: the shorter odds (also used for the second stage), p, p (1 - p), and the log-mass.
_ODDS, _P3, _VARIANCE3, _HEIGHT3 = range(53, 57)
# The mass at the current first node; and that at the first node before it, and at the second node before the current.
_SLICE, _LAST1, _LAST2 = range(57, 60)
_SUMS = 60  # 9: the sums over all nodes, for the moments or for the first derivatives
_SECOND_SUMS = 69  # 45: and for the second derivatives, packed
_ROWS = 114

# The integrand's derivative by a feature is the integrand times a term and a factor. There are four kinds of term (r1,
# r2, r3, and r3 z3), and the factor is 1, z1 or z2. For A's entry in row 2 and column 1, they are r2 and z1.
_KINDS = 4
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
    """Integrate every area's effects out, at each of many ``points``.

    Parameters
    ----------
    task
        ``LIKELIHOOD_ONLY``, ``DERIVATIVES`` or ``MOMENTS``.
    counts : (4, areas)
    multipliers, acts_on
        As in :func:`add_derivatives`.
    points : (points, parameters)
        The coefficients, then the six entries of A. The search for an area's mode starts from that at the point before.
    nodes : (points, blocks, 3)
        How many to use on each axis. None on the third means that the block has no trial at that stage, which then
        integrates to 1.
    rules
        ``rules[n, :n]`` holds n nodes, each with its log-weight.
    cutoff
        Nodes beyond one whose share of the integral is under this are left out.
    values : (points, 1 or moments, areas)
        Gets each area's log-likelihood, or else its moments.
    gradient, hessian
        Each point's derivatives are added to its row of these, if that is the task.
    """
    work = np.empty((_ROWS, BLOCK))
    for start in range(0, counts.shape[1], BLOCK):
        size = min(BLOCK, counts.shape[1] - start)
        _clear(work, _COUNTS, _C11)  # a short block is padded with empty areas, so that every loop has one length
        for row in range(4):
            for area in range(size):
                work[_COUNTS + row, area] = counts[row, start + area]

        for index in range(len(points)):
            point = points[index]
            factor = (point[-6], point[-5], point[-4], point[-3], point[-2], point[-1])
            _clear(work, _LINEAR, _MODE)
            for term in range(len(point) - len(factor)):
                covariate = multipliers[term, start:]
                coefficient = point[term]
                linear = work[_LINEAR + acts_on[term]]
                for area in range(size):
                    linear[area] += covariate[area] * coefficient

            _find_peaks(work, factor, max(10 * cutoff, 1e-7))
            by_axis = nodes[index, start // BLOCK]
            _sum_over_nodes(task, work, factor, cutoff, rules, by_axis[0], by_axis[1], by_axis[2])

            if task == MOMENTS:
                for moment in range(MOMENT_COUNT):
                    for area in range(size):
                        values[index, moment, start + area] = work[_SUMS + moment, area] / work[_TOTAL, area]
                continue
            for area in range(size):
                determinant = work[_C11, area] * work[_C22, area] * work[_C33, area]
                values[index, 0, start + area] = work[_PEAK, area] + math.log(work[_TOTAL, area] * determinant)
            if task == DERIVATIVES:
                _to_derivatives(work)
                first, second = work[_SUMS:], work[_SECOND_SUMS:]
                add_derivatives(first, second, size, multipliers, start, acts_on, gradient[index], hessian[index])


@inlined
def _stage(trials: float, successes: float, logit: float) -> tuple[float, float, float, float]:
    """Return a binomial's rate p, its log-likelihood, and that function's slope r and negative curvature w."""
    rate, variance, softplus = logistic(logit)
    return rate, successes * logit - trials * softplus, successes - trials * rate, trials * variance


@inlined
def _find_peaks(work: Floats, factor: tuple[float, ...], tolerance: float) -> None:
    """Find each integrand's mode, its log-height there, and the triangular root C of its inverse curvature.

    This is Newton's method on the log-integrand: the three binomial log-likelihoods, less z'z / 2. It ends when no
    area's step has a squared length over ``tolerance``, measured in the integrand's own widths.
    """
    a11, a21, a22, a31, a32, a33 = factor
    for _ in range(200):
        unsettled = 0
        for area in range(BLOCK):
            z1, z2, z3 = work[_MODE, area], work[_MODE + 1, area], work[_MODE + 2, area]
            t1 = work[_LINEAR, area] + a11 * z1
            t2 = work[_LINEAR + 1, area] + a21 * z1 + a22 * z2
            t3 = work[_LINEAR + 2, area] + a31 * z1 + a32 * z2 + a33 * z3
            _p1, loglik1, r1, w1 = _stage(work[_COUNTS, area], work[_COUNTS + 1, area], t1)
            _p2, loglik2, r2, w2 = _stage(work[_COUNTS + 1, area], work[_COUNTS + 2, area], t2)
            _p3, loglik3, r3, w3 = _stage(work[_COUNTS + 2, area], work[_COUNTS + 3, area], t3)
            work[_PEAK, area] = loglik1 + loglik2 + loglik3 - 0.5 * (z1 * z1 + z2 * z2 + z3 * z3)

            c11, c21, c22, c31, c32, c33 = _root_of_inverse_curvature(factor, w1, w2, w3)
            work[_C11, area], work[_C21, area], work[_C22, area] = c11, c21, c22
            work[_C31, area], work[_C32, area], work[_C33, area] = c31, c32, c33

            # The gradient is g = A'r - z. Newton's step is C x, where x = C'g.
            g1 = a11 * r1 + a21 * r2 + a31 * r3 - z1
            g2 = a22 * r2 + a32 * r3 - z2
            g3 = a33 * r3 - z3
            x1 = c11 * g1 + c21 * g2 + c31 * g3
            x2 = c22 * g2 + c32 * g3
            x3 = c33 * g3
            step1 = c11 * x1
            step2 = c21 * x1 + c22 * x2
            step3 = c31 * x1 + c32 * x2 + c33 * x3

            # A logistic curvature changes by at most e**d when its logit moves by d, so a step cut to this fraction
            # always gains.
            move1 = abs(a11 * step1)
            move2 = abs(a21 * step1 + a22 * step2)
            move3 = abs(a31 * step1 + a32 * step2 + a33 * step3)
            largest_move = max(move1, max(move2, move3))
            moving = x1 * x1 + x2 * x2 + x3 * x3 > tolerance
            fraction = 1.0 / (1.0 + 0.5 * largest_move) if moving else 0.0
            work[_MODE, area] = z1 + fraction * step1
            work[_MODE + 1, area] = z2 + fraction * step2
            work[_MODE + 2, area] = z3 + fraction * step3
            unsettled += moving
        if unsettled == 0:
            break


@inlined
def _root_of_inverse_curvature(factor: tuple[float, ...], w1: float, w2: float, w3: float) -> tuple[float, ...]:
    """Return, by rows, the lower-triangular C for which C C' is the inverse of I + A'WA. W is diag(w1, w2, w3).

    It eliminates z3 and then z2, in a form that subtracts nothing large.
    """
    a11, a21, a22, a31, a32, a33 = factor
    c33 = 1.0 / math.sqrt(1.0 + w3 * a33 * a33)
    w3_left = w3 * c33 * c33  # what the third stage still says of z1 and z2, once z3 is free to move
    c22 = 1.0 / math.sqrt(1.0 + w2 * a22 * a22 + w3_left * a32 * a32)
    cross = a21 * a32 - a31 * a22
    from_later_stages = (w2 * a21 * a21 + w3_left * a31 * a31 + w2 * w3_left * cross * cross) * c22 * c22
    c11 = 1.0 / math.sqrt(1.0 + w1 * a11 * a11 + from_later_stages)
    c21 = -(w2 * a21 * a22 + w3_left * a31 * a32) * c22 * c22 * c11
    c31 = -w3_left * a33 * (a31 * c11 + a32 * c21)
    c32 = -w3_left * a33 * a32 * c22
    return c11, c21, c22, c31, c32, c33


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
    """Add up the mass, and what the ``task`` needs, over a grid of ``n1`` by ``n2`` by ``n3`` nodes.

    The first two axes are walked outward from the mode, each way, until the integrand fades.
    """
    a11, _a21, _a22, _a31, _a32, a33 = factor
    _clear(work, _TOTAL, _TOTAL + 1)
    _clear(work, _S, _BY_KIND)
    _clear(work, _SUMS, _ROWS if task == DERIVATIVES else _SUMS + MOMENT_COUNT)
    for area in range(BLOCK):
        work[_ONE, area] = 1.0
    for side1 in (1, -1):
        _clear(work, _LAST1, _LAST1 + 1)
        for first in _outward(n1, side1):
            x1, log_weight1 = rules[n1, first, 0], rules[n1, first, 1]
            _enter_first_node(work, a11, x1, log_weight1)
            _clear(work, _SLICE, _SLICE + 1)
            for side2 in (1, -1):
                _clear(work, _LAST2, _LAST2 + 1)
                for second in _outward(n2, side2):
                    x2, log_weight2 = rules[n2, second, 0], rules[n2, second, 1]
                    _enter_second_node(work, factor, x1, x2, log_weight2)
                    _sum_third_stage(task, work, a33, rules[n3], n3)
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
    """Return the upper half of ``count`` nodes if ``side`` is 1, or the lower if it is -1, from the middle out."""
    middle = count // 2
    if side > 0:
        return range(middle, count, 1)
    return range(middle - 1, -1, -1)


@inlined
def _clear(work: Floats, first: int, end: int) -> None:
    """Set the rows from ``first`` up to ``end`` to 0. A loop compiles much sooner than an assignment to a slice."""
    for row in range(first, end):
        for area in range(BLOCK):
            work[row, area] = 0.0


@inlined
def _has_faded(work: Floats, mass: int, last: int, cutoff: float) -> bool:
    """Say whether every area's mass is under ``cutoff`` and falling. Being log-concave, it cannot then rise again.

    ``mass`` and ``last`` are rows: the mass at this node, and at the one before. The latter is brought up to date.
    """
    alive = 0
    for area in range(BLOCK):
        alive += work[mass, area] > min(cutoff, work[last, area])
        work[last, area] = work[mass, area]
    return alive == 0


@inlined
def _enter_first_node(work: Floats, a11: float, x1: float, log_weight: float) -> None:
    """Evaluate the first stage at the node ``x1``. That serves for every node of the other two axes."""
    for area in range(BLOCK):
        z1 = work[_MODE, area] + work[_C11, area] * x1
        t1 = work[_LINEAR, area] + a11 * z1
        p1, loglik, r1, w1 = _stage(work[_COUNTS, area], work[_COUNTS + 1, area], t1)
        work[_Z1, area] = z1
        work[_P1, area] = p1
        work[_R1, area] = r1
        work[_B1, area] = r1 * r1 - w1
        work[_HEIGHT1, area] = loglik - 0.5 * z1 * z1 + log_weight - work[_PEAK, area]


@inlined
def _enter_second_node(work: Floats, factor: tuple[float, ...], x1: float, x2: float, log_weight: float) -> None:
    """Evaluate the second stage at the nodes ``x1`` and ``x2``, and the parts of z3 and t3 that they fix."""
    _a11, a21, a22, a31, a32, _a33 = factor
    for area in range(BLOCK):
        z1 = work[_Z1, area]
        z2 = work[_MODE + 1, area] + work[_C21, area] * x1 + work[_C22, area] * x2
        odds = shorter_odds(work[_LINEAR + 1, area] + a21 * z1 + a22 * z2)
        work[_Z2, area] = z2
        work[_ODDS, area] = odds
        work[_Z3, area] = work[_MODE + 2, area] + work[_C31, area] * x1 + work[_C32, area] * x2
        work[_T3, area] = work[_LINEAR + 2, area] + a31 * z1 + a32 * z2
    for area in range(BLOCK):
        trials, successes, z2 = work[_COUNTS + 1, area], work[_COUNTS + 2, area], work[_Z2, area]
        t2 = work[_LINEAR + 1, area] + a21 * work[_Z1, area] + a22 * z2
        p2, variance, softplus = logistic_given(t2, work[_ODDS, area])
        r2 = successes - trials * p2
        work[_P2, area] = p2
        work[_R2, area] = r2
        work[_B2, area] = r2 * r2 - trials * variance
        log_height = successes * t2 - trials * softplus - 0.5 * z2 * z2
        work[_HEIGHT2, area] = work[_HEIGHT1, area] + log_height + log_weight


@inlined
def _sum_third_stage(task: int, work: Floats, a33: float, rule: Floats, count: int) -> None:
    """Fill in the sums over the ``count`` third nodes that the ``task`` needs, at the current first and second."""
    if count == 0:  # with no trials, the third stage integrates to 1
        for area in range(BLOCK):
            work[_S, area] = exp(work[_HEIGHT2, area])
        return
    _clear(work, _S, _BY_KIND if task == DERIVATIVES else _SR)
    for third in range(count):
        x3, log_weight = rule[third, 0], rule[third, 1]
        if task == LIKELIHOOD_ONLY:
            _add_third_node(work, a33, x3, log_weight)
            continue
        _enter_third_node(work, a33, x3, log_weight)
        if task == DERIVATIVES:
            for area in range(BLOCK):
                mass = exp(work[_HEIGHT3, area])
                z3 = work[_Z3, area] + work[_C33, area] * x3
                r3 = work[_COUNTS + 3, area] - work[_COUNTS + 2, area] * work[_P3, area]
                mass_b3 = mass * (r3 * r3 - work[_COUNTS + 2, area] * work[_VARIANCE3, area])
                work[_S, area] += mass
                work[_SR, area] += mass * r3
                work[_SRZ, area] += mass * r3 * z3
                work[_SB, area] += mass_b3
                work[_SBZ, area] += mass_b3 * z3
                work[_SBZZ, area] += mass_b3 * z3 * z3
        else:
            for area in range(BLOCK):
                mass = exp(work[_HEIGHT3, area])
                p3 = work[_P3, area]
                work[_S, area] += mass
                work[_SP, area] += mass * p3
                work[_SPP, area] += mass * p3 * p3


@inlined
def _enter_third_node(work: Floats, a33: float, x3: float, log_weight: float) -> None:
    """Evaluate the third stage at the node ``x3``: its rate, that rate's variance, and the whole node's log-mass."""
    for area in range(BLOCK):
        z3 = work[_Z3, area] + work[_C33, area] * x3
        work[_ODDS, area] = shorter_odds(work[_T3, area] + a33 * z3)
    for area in range(BLOCK):
        z3 = work[_Z3, area] + work[_C33, area] * x3
        t3 = work[_T3, area] + a33 * z3
        work[_P3, area], work[_VARIANCE3, area], softplus = logistic_given(t3, work[_ODDS, area])
        log_height = work[_COUNTS + 3, area] * t3 - work[_COUNTS + 2, area] * softplus - 0.5 * z3 * z3
        work[_HEIGHT3, area] = work[_HEIGHT2, area] + log_height + log_weight


@inlined
def _add_third_node(work: Floats, a33: float, x3: float, log_weight: float) -> None:
    """Add the mass at the node ``x3`` to ``_S``.

    This repeats :func:`_enter_third_node` without storing the rate, which speeds up the sampler's hottest loop.
    """
    for area in range(BLOCK):
        z3 = work[_Z3, area] + work[_C33, area] * x3
        work[_ODDS, area] = shorter_odds(work[_T3, area] + a33 * z3)
    for area in range(BLOCK):
        z3 = work[_Z3, area] + work[_C33, area] * x3
        t3 = work[_T3, area] + a33 * z3
        _rate, _variance, softplus = logistic_given(t3, work[_ODDS, area])
        log_height = work[_COUNTS + 3, area] * t3 - work[_COUNTS + 2, area] * softplus - 0.5 * z3 * z3
        work[_HEIGHT3, area] = work[_HEIGHT2, area] + log_height + log_weight
    for area in range(BLOCK):
        work[_S, area] += exp(work[_HEIGHT3, area])


@inlined
def _add_moments(work: Floats) -> None:
    """Add the current pair of nodes to the sums for the moments.

    The first four are for the shares of adults p1, p1 p2 and p1 p2 p3, and for the rate p3. The rest are for their
    squares. The sums over the third nodes, ``_SP`` and ``_SPP``, already hold p3 and its square.
    """
    for area in range(BLOCK):
        cit_share = work[_P1, area]
        lep_share = cit_share * work[_P2, area]
        work[_SUMS, area] += work[_S, area] * cit_share
        work[_SUMS + 1, area] += work[_S, area] * lep_share
        work[_SUMS + 2, area] += work[_SP, area] * lep_share
        work[_SUMS + 3, area] += work[_SP, area]
        work[_SUMS + 4, area] += work[_S, area] * cit_share * cit_share
        work[_SUMS + 5, area] += work[_S, area] * lep_share * lep_share
        work[_SUMS + 6, area] += work[_SPP, area] * lep_share * lep_share
        work[_SUMS + 7, area] += work[_SPP, area]


@inlined
def _add_derivative_terms(work: Floats) -> None:
    """Add the current pair of nodes to the sums of the integrand's first and second derivatives by the features."""
    # First, the mass times each kind of term, and times each pair of kinds. Two terms of different stages give their
    # product. Two of one stage give its bend b in place of r**2.
    for area in range(BLOCK):
        mass, r1, r2 = work[_S, area], work[_R1, area], work[_R2, area]
        mass_r3, mass_r3_z3 = work[_SR, area], work[_SRZ, area]
        singles = (mass * r1, mass * r2, mass_r3, mass_r3_z3)
        for kind in range(_KINDS):
            work[_BY_KIND + kind, area] = singles[kind]
        pairs = (
            mass * work[_B1, area],
            mass * r1 * r2, mass * work[_B2, area],
            mass_r3 * r1, mass_r3 * r2, work[_SB, area],
            mass_r3_z3 * r1, mass_r3_z3 * r2, work[_SBZ, area], work[_SBZZ, area],
        )  # fmt: skip
        for pair in range(len(pairs)):
            work[_BY_TWO_KINDS + pair, area] = pairs[pair]

    # Then each feature, and each pair of features, takes its kind of term times its factors.
    for row in range(FEATURES):
        row_factor = work[_FACTOR[row]]
        term = work[_BY_KIND + _KIND[row]]
        total = work[_SUMS + row]
        for area in range(BLOCK):
            total[area] += row_factor[area] * term[area]
        for column in range(row + 1):
            later_kind, earlier_kind = max(_KIND[row], _KIND[column]), min(_KIND[row], _KIND[column])
            column_factor = work[_FACTOR[column]]
            term = work[_BY_TWO_KINDS + packed(later_kind, earlier_kind)]
            total = work[_SECOND_SUMS + packed(row, column)]
            for area in range(BLOCK):
                total[area] += row_factor[area] * column_factor[area] * term[area]


@inlined
def _to_derivatives(work: Floats) -> None:
    """Turn the sums for an integral g's derivatives into those of log g: g' / g, and g'' / g - (g' / g)**2."""
    for row in range(FEATURES):
        for area in range(BLOCK):
            work[_SUMS + row, area] /= work[_TOTAL, area]
        for column in range(row + 1):
            total = work[_SECOND_SUMS + packed(row, column)]
            for area in range(BLOCK):
                total[area] = total[area] / work[_TOTAL, area] - work[_SUMS + row, area] * work[_SUMS + column, area]
