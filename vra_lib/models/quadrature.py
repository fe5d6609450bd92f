"""The likelihood of one logit-normal stage, by adaptive Gauss-Hermite quadrature.

An area with ``trials`` m and ``successes`` y contributes the logarithm of Slud et al.'s eq. 21,

    g(m, y) = integral of p**y (1 - p)**(m - y) phi(z) dz,    p = logistic(x'beta + sd z).

Counts may be fractional. The gradient, the Hessian and the predicted rate g(m + 1, y + 1) / g(m, y) are all
moments of z given the data, so one pass over the nodes yields them together.

Loops run over a block of areas innermost, which lets the processor take several areas at once.
"""

import math
from functools import cache

import numpy as np
from scipy.special import roots_hermitenorm

from vra_lib.models.chain_rule import add_derivatives
from vra_lib.models.newton import Evaluation
from vra_lib.models.vector_math import exp, logistic, logistic_given, shorter_odds
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.compiling import inlined, kernel

_BLOCK = 32
#: A large sd has hundreds of nodes, and most lie where the mass is negligible. That is never so nearer than this.
_NEGLIGIBLE, _FAR = 1e-17, 7.0
# Rows of a block's workspace: inputs, the peak of the integrand, then sums over the nodes.
_TRIALS, _SUCCESSES, _LINEAR, _MODE, _SCALE, _PEAK = range(6)
_MASS, _RATE, _D_LINEAR, _D_SD, _D_LINEAR_LINEAR, _D_LINEAR_SD, _D_SD_SD = range(6, 13)
# The mode on the scale of the logit. One data set's is where the next one's search starts.
_EFFECT = 13
# The state at the current node.
_Z, _ODDS, _NODE_RATE, _SPREAD, _HEIGHT = range(14, 19)


def nodes_needed(sd: Floats) -> Floats:
    """Return how many nodes hold an area's log-likelihood to about 1e-6, whatever its counts.

    The hard case is an area with no successes, or no failures: its integrand is a normal curve cut off by a
    cliff of width 1 / sd, and the nodes' spacing shrinks only with the square root of their number.
    """
    return 4 * np.ceil((5 + 5 * np.abs(sd) + 10 * sd**2) / 4)


@cache
def hermite_rule(count: int) -> tuple[Floats, Floats]:
    """Return nodes x and log-weights w such that sum(exp(w) f(x)) integrates f(x) / sqrt(2 pi)."""
    nodes, weights = roots_hermitenorm(count)
    nodes, weights = nodes[weights > 1e-280], weights[weights > 1e-280]
    return nodes, np.log(weights / weights.sum()) + nodes**2 / 2


def stage_likelihood(
    design: Floats, trials: Floats, successes: Floats, parameters: Floats, *, thinning: float = 1
) -> Evaluation:
    """Evaluate several data sets that share a design, each at its own parameters.

    Parameters
    ----------
    design : (areas, terms)
    trials, successes : (data sets, areas)
    parameters : (data sets, terms + 1)
        The coefficients, then the standard deviation. The likelihood is even in the latter.
    thinning
        Divide the number of nodes by about this. At 4, there are still enough to steer by.
    """
    result = Evaluation.empty(len(parameters), parameters.shape[1], design.shape[:1])
    by_term = np.ones((design.shape[1] + 1, len(design)))  # the last row is the multiplier of the sd
    by_term[:-1] = design.T
    acts_on = (np.arange(len(by_term)) == design.shape[1]).astype(np.int64)
    trials, successes, parameters = (np.require(own, float, ["C", "W"]) for own in (trials, successes, parameters))
    counts = nodes_needed(parameters[:, -1])
    # Without area effects the integrand is a normal curve, whose first three moments two nodes give exactly.
    counts = np.where(parameters[:, -1] == 0, 2, counts // thinning + (thinning > 1))
    for count in set(counts.tolist()):
        rows = np.flatnonzero(counts == count)
        _evaluate(rows, by_term, acts_on, trials, successes, parameters, *hermite_rule(int(count)), *result)
    return result


@kernel("MLN-D")
def _evaluate(
    rows: Ints,
    by_term: Floats,
    acts_on: Ints,
    trials: Floats,
    successes: Floats,
    parameters: Floats,
    nodes: Floats,
    log_weights: Floats,
    loglik: Floats,
    gradient: Floats,
    hessian: Floats,
    rates: Floats,
) -> None:
    terms, areas = len(by_term) - 1, by_term.shape[1]
    work, effects = np.empty((_HEIGHT + 1, _BLOCK)), np.empty(areas)
    for area in range(areas):
        effects[area] = 0.0
    for row in rows:  # outermost, so that the counts are read in the order of memory
        for first in range(0, areas, _BLOCK):
            size, own_effects = min(_BLOCK, areas - first), effects[first:]
            sd, own_trials, own_successes = parameters[row, terms], trials[row, first:], successes[row, first:]
            for area in range(_BLOCK):  # a short block is padded with empty areas, so that every loop has one length
                work[_TRIALS, area] = work[_SUCCESSES, area] = work[_LINEAR, area] = work[_EFFECT, area] = 0.0
            for area in range(size):
                work[_TRIALS, area], work[_SUCCESSES, area] = own_trials[area], own_successes[area]
                work[_EFFECT, area] = own_effects[area]
            for term in range(terms):
                covariate, coefficient = by_term[term, first:], parameters[row, term]
                for area in range(size):
                    work[_LINEAR, area] += covariate[area] * coefficient
            _find_peaks(work, sd)
            loglik[row] += _integrate(work, size, sd, nodes, log_weights)
            add_derivatives(
                work[_D_LINEAR:], work[_D_LINEAR_LINEAR:], size, by_term, first, acts_on, gradient[row], hessian[row]
            )
            own_rates = rates[row, first:]
            for area in range(size):
                own_rates[area], own_effects[area] = work[_RATE, area], work[_EFFECT, area]


KERNEL = _evaluate


def warm_up() -> None:
    """Load the kernel, or compile it."""
    stage_likelihood(np.ones((1, 1)), np.ones((1, 1)), np.ones((1, 1)), np.ones((1, 2)))


@inlined
def _find_peaks(work: Floats, sd: float) -> None:
    """Locate each integrand's mode in z, its width there and its log-height (E.1, steps 1 and 2)."""
    variance = sd * sd
    for _ in range(100):
        unsettled = 0
        for area in range(_BLOCK):
            trials, successes, linear = work[_TRIALS, area], work[_SUCCESSES, area], work[_LINEAR, area]
            effect = work[_EFFECT, area]
            rate, spread, _softplus = logistic(linear + effect)
            curvature = 1.0 + variance * trials * spread
            step = (variance * (successes - trials * rate) - effect) / curvature
            # The score bends one way on each side of logit 0. Kept on the mode's side, Newton's method
            # closes in from one direction and cannot oscillate, however large the sample.
            above_half = variance * (successes - 0.5 * trials) + linear > 0
            work[_EFFECT, area] = max(effect + step, -linear) if above_half else min(effect + step, -linear)
            unsettled += step * step * curvature > 1e-3 * min(variance, 1.0)
        if unsettled == 0:
            break
    per_sd = 1.0 / sd if variance > 0 else 0.0
    for area in range(_BLOCK):
        trials, logit = work[_TRIALS, area], work[_LINEAR, area] + work[_EFFECT, area]
        _rate, spread, softplus = logistic(logit)
        mode = work[_EFFECT, area] * per_sd
        work[_MODE, area] = mode
        work[_SCALE, area] = 1.0 / math.sqrt(1.0 + variance * trials * spread)
        work[_PEAK, area] = work[_SUCCESSES, area] * logit - trials * softplus - 0.5 * mode * mode


@inlined
def _integrate(work: Floats, size: int, sd: float, nodes: Floats, log_weights: Floats) -> float:
    """Fill in each area's rate and derivatives, and return the block's log-likelihood (eq. 62)."""
    for row in range(_MASS, _EFFECT):
        for area in range(_BLOCK):
            work[row, area] = 0.0
    position, side = nodes.size // 2, 1  # walk outward from the mode, each way
    while position >= 0:
        node, log_weight = nodes[position], log_weights[position]
        for area in range(_BLOCK):
            z = work[_Z, area] = work[_MODE, area] + work[_SCALE, area] * node
            work[_ODDS, area] = shorter_odds(work[_LINEAR, area] + sd * z)
        for area in range(_BLOCK):
            z = work[_Z, area]
            logit = work[_LINEAR, area] + sd * z
            work[_NODE_RATE, area], work[_SPREAD, area], softplus = logistic_given(logit, work[_ODDS, area])
            height = work[_SUCCESSES, area] * logit - work[_TRIALS, area] * softplus - 0.5 * z * z
            work[_HEIGHT, area] = height - work[_PEAK, area] + log_weight
        for area in range(_BLOCK):
            work[_HEIGHT, area] = exp(work[_HEIGHT, area])
        for area in range(_BLOCK):
            trials, successes, z = work[_TRIALS, area], work[_SUCCESSES, area], work[_Z, area]
            rate, spread, mass = work[_NODE_RATE, area], work[_SPREAD, area], work[_HEIGHT, area]
            residual = successes - trials * rate
            bend = mass * (residual * residual - trials * spread)
            work[_MASS, area] += mass
            work[_RATE, area] += mass * rate
            work[_D_LINEAR, area] += mass * residual
            work[_D_SD, area] += mass * residual * z
            work[_D_LINEAR_LINEAR, area] += bend
            work[_D_LINEAR_SD, area] += bend * z
            work[_D_SD_SD, area] += bend * z * z
        position += side
        if position == nodes.size or (abs(node) > _FAR and _has_faded(work)):
            position, side = nodes.size // 2 - 1 if side > 0 else -1, -1
    for area in range(_BLOCK):
        per_mass = 1.0 / work[_MASS, area]
        by_linear, by_sd = work[_D_LINEAR, area] * per_mass, work[_D_SD, area] * per_mass
        work[_RATE, area] *= per_mass
        work[_D_LINEAR, area], work[_D_SD, area] = by_linear, by_sd
        work[_D_LINEAR_LINEAR, area] = work[_D_LINEAR_LINEAR, area] * per_mass - by_linear * by_linear
        work[_D_LINEAR_SD, area] = work[_D_LINEAR_SD, area] * per_mass - by_linear * by_sd
        work[_D_SD_SD, area] = work[_D_SD_SD, area] * per_mass - by_sd * by_sd
    total, product = 0.0, 1.0
    for area in range(size):
        total += work[_PEAK, area]
        product *= work[_MASS, area] * work[_SCALE, area]
        if not 1e-100 < product < 1e100:  # one logarithm serves many areas
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@inlined
def _has_faded(work: Floats) -> bool:
    """Say whether every area's mass at this node is negligible. The integrand is log-concave, so it stays so."""
    alive = 0
    for area in range(_BLOCK):
        alive += work[_HEIGHT, area] > _NEGLIGIBLE
    return alive == 0
