"""The likelihood of one logit-normal stage, by adaptive Gauss-Hermite quadrature.

An area with ``trials`` m and ``successes`` y contributes the logarithm of Slud et al.'s eq. 21,

    g(m, y) = integral of p**y (1 - p)**(m - y) phi(z) dz,    p = logistic(x'beta + sd z).

Counts may be fractional. The gradient, the Hessian and the predicted rate g(m + 1, y + 1) / g(m, y) are all
moments of z given the data, so one pass over the nodes yields them together.

Loops run over a block of areas innermost, which lets the processor take several areas at once. A block's
numbers live in one array, ``work``, with a named row for each quantity and a column for each area. A part of a kernel
can make no arrays of its own.
"""

import math
from functools import cache

import numpy as np
from scipy.special import roots_hermitenorm

from vra_lib.models.chain_rule import add_derivatives
from vra_lib.models.newton import Evaluation
from vra_lib.models.vector_math import exp, logistic, logistic_given, shorter_odds
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.compiling import inlined, kernel, pasted

_BLOCK = 32
#: A large sd has hundreds of nodes, and most lie where the mass is negligible. That is never so nearer than `_FAR`.
_NEGLIGIBLE, _FAR = 1e-17, 7.0

# The rows of `work`. First an area's data, and its x'beta.
_TRIALS, _SUCCESSES, _LINEAR = range(3)
# The integrand's mode in z, its width there, and its log-height there.
_MODE, _SCALE, _PEAK = range(3, 6)
# Sums over the nodes. They become the integral, the mean rate, and the derivatives by x'beta and by the sd.
_MASS, _RATE, _D_LINEAR, _D_SD, _D_LINEAR_LINEAR, _D_LINEAR_SD, _D_SD_SD = range(6, 13)
# The mode on the scale of the logit: sd times z. One data set's is where the next one's search starts.
_EFFECT = 13
# At the current node: z, the shorter odds, the rate p, its variance p (1 - p), and the integrand times the weight.
_Z, _ODDS, _NODE_RATE, _VARIANCE, _HEIGHT = range(14, 19)
_ROWS = 19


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
    usable = weights > 1e-280  # the outermost weights of a long rule underflow
    nodes, weights = nodes[usable], weights[usable]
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
    areas, terms = design.shape
    result = Evaluation.empty(len(parameters), terms + 1, rates=(areas,))
    # For the chain rule: each coefficient acts on feature 0, x'beta, through its covariate. The sd is feature 1.
    multipliers = np.ones((terms + 1, areas))
    multipliers[:terms] = design.T
    acts_on = np.zeros(terms + 1, dtype=np.int64)
    acts_on[terms] = 1
    trials, successes, parameters = _for_kernel(trials), _for_kernel(successes), _for_kernel(parameters)

    node_counts = _node_counts(parameters[:, terms], thinning)
    for count in set(node_counts.tolist()):
        rows = np.flatnonzero(node_counts == count)
        nodes, log_weights = hermite_rule(int(count))
        _evaluate(rows, multipliers, acts_on, trials, successes, parameters, nodes, log_weights, *result)
    return result


def _for_kernel(values: Floats) -> Floats:
    """Return contiguous, writable floats. For any other layout, the kernel would be compiled again."""
    return np.require(values, float, ["C", "W"])


def _node_counts(sd: Floats, thinning: float) -> Floats:
    """Return how many nodes each data set gets."""
    counts = nodes_needed(sd)
    if thinning > 1:
        counts = counts // thinning + 1
    # Without area effects the integrand is a normal curve, whose first three moments two nodes give exactly.
    return np.where(sd == 0, 2, counts)


@kernel("MLN-D")
def _evaluate(
    rows: Ints,
    multipliers: Floats,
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
    """Fill in the last four arrays for the data sets ``rows``, a block of areas at a time.

    ``multipliers`` and ``acts_on`` are as in :func:`add_derivatives`, and the rest as in :func:`stage_likelihood`.
    """
    terms = len(multipliers) - 1
    areas = multipliers.shape[1]
    work = np.empty((_ROWS, _BLOCK))
    effects = np.empty(areas)
    for area in range(areas):
        effects[area] = 0.0

    for row in rows:  # outermost, so that the counts are read in the order of memory
        sd = parameters[row, terms]
        for start in range(0, areas, _BLOCK):
            size = min(_BLOCK, areas - start)
            block_effects = effects[start:]
            _load_block(work, size, trials[row, start:], successes[row, start:], block_effects)
            for term in range(terms):
                covariate = multipliers[term, start:]
                coefficient = parameters[row, term]
                for area in range(size):
                    work[_LINEAR, area] += covariate[area] * coefficient

            _find_modes(work, sd)
            _measure_peaks(work, sd)
            _sum_over_nodes(work, sd, nodes, log_weights)
            _to_derivatives(work)

            loglik[row] += _block_loglik(work, size)
            first, second = work[_D_LINEAR:], work[_D_LINEAR_LINEAR:]
            add_derivatives(first, second, size, multipliers, start, acts_on, gradient[row], hessian[row])
            block_rates = rates[row, start:]
            for area in range(size):
                block_rates[area] = work[_RATE, area]
                block_effects[area] = work[_EFFECT, area]


KERNEL = _evaluate


def warm_up() -> None:
    """Load the kernel, or compile it."""
    stage_likelihood(np.ones((1, 1)), np.ones((1, 1)), np.ones((1, 1)), np.ones((1, 2)))


@inlined
def _load_block(work: Floats, size: int, trials: Floats, successes: Floats, effects: Floats) -> None:
    """Copy in the first ``size`` areas. A short block is padded with empty ones, so that every loop has one length."""
    for area in range(_BLOCK):
        work[_TRIALS, area] = 0.0
        work[_SUCCESSES, area] = 0.0
        work[_LINEAR, area] = 0.0
        work[_EFFECT, area] = 0.0
    for area in range(size):
        work[_TRIALS, area] = trials[area]
        work[_SUCCESSES, area] = successes[area]
        work[_EFFECT, area] = effects[area]


@inlined
def _find_modes(work: Floats, sd: float) -> None:
    """Move each area's effect u to the mode of its integrand, by Newton's method (E.1, step 1).

    The mode solves sd**2 (y - m p) = u, for y successes in m trials at the rate p = logistic(x'beta + u).
    """
    sd_squared = sd * sd
    for _ in range(100):
        unsettled = 0
        for area in range(_BLOCK):
            trials, successes = work[_TRIALS, area], work[_SUCCESSES, area]
            linear, effect = work[_LINEAR, area], work[_EFFECT, area]
            rate, variance, _softplus = logistic(linear + effect)
            curvature = 1.0 + sd_squared * trials * variance
            step = (sd_squared * (successes - trials * rate) - effect) / curvature
            # The score bends one way on each side of logit 0. Kept on the mode's side, Newton's method
            # closes in from one direction and cannot oscillate, however large the sample.
            mode_is_above_half = sd_squared * (successes - 0.5 * trials) + linear > 0
            work[_EFFECT, area] = max(effect + step, -linear) if mode_is_above_half else min(effect + step, -linear)
            unsettled += step * step * curvature > 1e-3 * min(sd_squared, 1.0)
        if unsettled == 0:
            break


@inlined
def _measure_peaks(work: Floats, sd: float) -> None:
    """Record each integrand's mode in z, and its width and log-height there (E.1, step 2)."""
    sd_squared = sd * sd
    per_sd = 1.0 / sd if sd_squared > 0 else 0.0
    for area in range(_BLOCK):
        trials = work[_TRIALS, area]
        logit = work[_LINEAR, area] + work[_EFFECT, area]
        _rate, variance, softplus = logistic(logit)
        mode = work[_EFFECT, area] * per_sd
        work[_MODE, area] = mode
        work[_SCALE, area] = 1.0 / math.sqrt(1.0 + sd_squared * trials * variance)
        work[_PEAK, area] = work[_SUCCESSES, area] * logit - trials * softplus - 0.5 * mode * mode


@inlined
def _sum_over_nodes(work: Floats, sd: float, nodes: Floats, log_weights: Floats) -> None:
    """Walk from the middle node upward, and then downward, each way until the nodes end or the mass has faded."""
    for row in range(_MASS, _D_SD_SD + 1):
        for area in range(_BLOCK):
            work[row, area] = 0.0
    # One loop serves both directions, so that its long body is compiled only once.
    middle = nodes.size // 2
    position = middle
    direction = 1
    while position >= 0:
        node = nodes[position]
        _add_node(work, sd, node, log_weights[position])
        position += direction
        if position == nodes.size or (abs(node) > _FAR and _has_faded(work)):
            if direction < 0:
                break
            position = middle - 1
            direction = -1


@pasted  # compiled apart from the loop over the nodes, it makes the kernel about a tenth slower
def _add_node(work: Floats, sd: float, node: float, log_weight: float) -> None:
    """Add one node to each area's sums (eq. 62). The four passes are quicker apart than as one.

    With the residual r = y - m p, the integrand's first derivative by x'beta is r times itself, and its second is
    r**2 - m p (1 - p) times itself. Each derivative by the sd brings a factor of z besides.
    """
    for area in range(_BLOCK):
        z = work[_MODE, area] + work[_SCALE, area] * node
        work[_Z, area] = z
        work[_ODDS, area] = shorter_odds(work[_LINEAR, area] + sd * z)
    for area in range(_BLOCK):
        z = work[_Z, area]
        logit = work[_LINEAR, area] + sd * z
        work[_NODE_RATE, area], work[_VARIANCE, area], softplus = logistic_given(logit, work[_ODDS, area])
        log_height = work[_SUCCESSES, area] * logit - work[_TRIALS, area] * softplus - 0.5 * z * z
        work[_HEIGHT, area] = log_height - work[_PEAK, area] + log_weight
    for area in range(_BLOCK):
        work[_HEIGHT, area] = exp(work[_HEIGHT, area])
    for area in range(_BLOCK):
        trials, successes, z = work[_TRIALS, area], work[_SUCCESSES, area], work[_Z, area]
        rate, variance, mass = work[_NODE_RATE, area], work[_VARIANCE, area], work[_HEIGHT, area]
        residual = successes - trials * rate
        second = mass * (residual * residual - trials * variance)
        work[_MASS, area] += mass
        work[_RATE, area] += mass * rate
        work[_D_LINEAR, area] += mass * residual
        work[_D_SD, area] += mass * residual * z
        work[_D_LINEAR_LINEAR, area] += second
        work[_D_LINEAR_SD, area] += second * z
        work[_D_SD_SD, area] += second * z * z


@inlined
def _has_faded(work: Floats) -> bool:
    """Say whether every area's mass at this node is negligible. The integrand is log-concave, so it stays so."""
    alive = 0
    for area in range(_BLOCK):
        alive += work[_HEIGHT, area] > _NEGLIGIBLE
    return alive == 0


@inlined
def _to_derivatives(work: Floats) -> None:
    """Turn the sums into the mean rate and the derivatives of log g: g' / g, and g'' / g - (g' / g)**2."""
    for area in range(_BLOCK):
        per_mass = 1.0 / work[_MASS, area]
        by_linear = work[_D_LINEAR, area] * per_mass
        by_sd = work[_D_SD, area] * per_mass
        work[_RATE, area] *= per_mass
        work[_D_LINEAR, area] = by_linear
        work[_D_SD, area] = by_sd
        work[_D_LINEAR_LINEAR, area] = work[_D_LINEAR_LINEAR, area] * per_mass - by_linear * by_linear
        work[_D_LINEAR_SD, area] = work[_D_LINEAR_SD, area] * per_mass - by_linear * by_sd
        work[_D_SD_SD, area] = work[_D_SD_SD, area] * per_mass - by_sd * by_sd


@inlined
def _block_loglik(work: Floats, size: int) -> float:
    """Return the sum over the first ``size`` areas of log g: the peak's log-height, plus log(mass times width)."""
    total = 0.0
    product = 1.0
    for area in range(size):
        total += work[_PEAK, area]
        # Logarithms are slow, so one is taken of many areas' product, before that can overflow or underflow.
        product *= work[_MASS, area] * work[_SCALE, area]
        if not 1e-100 < product < 1e100:
            total += math.log(product)
            product = 1.0
    return total + math.log(product)
