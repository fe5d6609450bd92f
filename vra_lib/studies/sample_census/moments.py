"""The estimators' expectations, variances and covariances (eq. 1 to 6), derived from their definitions.

Strata are sampled independently, so each function takes one stratum's blocks, and one characteristic. A block has so
many ``cases``, with these ``totals`` of the characteristic, and these ``variances`` of it from one case to another.
"""

import numpy as np

from vra_lib.support.arrays import Floats, Ints


def ratio_moments(totals: Floats, cases: Ints, sampled: int) -> tuple[Floats, Floats]:
    """Return the block design's expectations and covariance matrix (eq. 1, 2 and the appendix).

    So many blocks are ``sampled``, and counted. Any other gets its cases times the sample's ratio of totals to cases.
    Write a block's total as its cases times the stratum's ratio, plus a residual. The sample's ratio is linearised, so
    that a block's estimate departs from that fitted value by

        its own residual, if it is sampled; and otherwise its leverage times the sum of the sampled residuals,

    where its leverage is its cases over the sample's expected cases. Nothing else is approximate, so the result is
    exact where all blocks have equally many cases.
    """
    blocks = len(totals)
    unsampled = blocks - sampled
    if not unsampled:
        return totals, np.zeros((blocks, blocks))
    fitted = cases * totals.sum() / cases.sum()
    residuals = totals - fitted
    leverage = cases / (sampled * cases.mean())
    # The residuals add to 0, so those of all the other blocks add to minus one's own.
    mean_departure = (sampled * residuals - unsampled * leverage * sampled * residuals / (blocks - 1)) / blocks
    covariance = _mean_products(residuals, leverage, sampled) - np.outer(mean_departure, mean_departure)
    return fitted + mean_departure, covariance


def _mean_products(residuals: Floats, leverage: Floats, sampled: int) -> Floats:
    """Return the expected product (blocks, blocks) of two blocks' departures, as :func:`ratio_moments` defines them."""
    blocks = len(residuals)
    unsampled = blocks - sampled
    squares = (residuals**2).sum()

    # Of two different blocks, both may be sampled, or one, or neither. The rest of the sample is from the others.
    others = max(blocks - 2, 1)
    pair_sums = residuals[:, None] + residuals
    others_squares = squares - residuals[:, None] ** 2 - residuals**2
    if_both = np.outer(residuals, residuals)
    sample_sum_with_first = residuals[:, None] - (sampled - 1) / others * pair_sums
    if_first_only = np.outer(residuals, leverage) * sample_sum_with_first
    if_neither = np.outer(leverage, leverage) * _mean_square_of_sum(sampled, others, -pair_sums, others_squares)
    products = sampled * (sampled - 1) * if_both
    products += sampled * unsampled * (if_first_only + if_first_only.T) + unsampled * (unsampled - 1) * if_neither
    products /= blocks * (blocks - 1)

    # A block with itself is either sampled or not.
    square_without_block = _mean_square_of_sum(sampled, blocks - 1, -residuals, squares - residuals**2)
    np.fill_diagonal(products, (sampled * residuals**2 + unsampled * leverage**2 * square_without_block) / blocks)
    return products


def _mean_square_of_sum(sampled: int, pool: int, pool_sum: Floats, pool_squares: Floats) -> Floats:
    """Return the expected square of the sum of a simple random sample from a pool, given its sum and sum of squares."""
    chance_of_one = sampled / pool
    chance_of_pair = sampled * (sampled - 1) / (pool * max(pool - 1, 1))
    return chance_of_one * pool_squares + chance_of_pair * (pool_sum**2 - pool_squares)


def horvitz_thompson_variances(variances: Floats, cases: Ints, sampled: Ints) -> Floats:
    """Return the variances of the case design's unbiased estimator, whose blocks are independent.

    For n cases ``sampled`` of M, with a variance S2 between cases, that is M (M - n) S2 / n.
    """
    return cases * (cases - sampled) * variances / np.maximum(sampled, 1)


def royall_moments(totals: Floats, variances: Floats, cases: Ints, sampled: Ints) -> tuple[Floats, Floats]:
    """Return the exact expectations and covariance matrix of Royall's estimator (eq. 3 to 6).

    A block's ``sampled`` cases are counted, and its others get the mean of all the stratum's sampled cases. So block
    i's estimate is t_i + b_i sum(t), where the sampled totals t are independent, and b_i is its borrowing weight.
    """
    expected_in_sample = totals * sampled / cases
    variance, borrowing = _royall_terms(variances, cases, sampled)
    # Entry (i, j) is b_j Var(t_i) + b_i (Var(t_j) + b_j Var(sum(t))), and on the diagonal Var(t_i) besides.
    covariance = (
        np.diag(variance) + np.outer(variance, borrowing) + np.outer(borrowing, variance + borrowing * variance.sum())
    )
    return expected_in_sample + borrowing * expected_in_sample.sum(), covariance


def royall_components(variances: Floats, cases: Ints, sampled: Ints) -> Floats:
    """Return eq. 5 in its parts (3, blocks): the block's own sample, the stratum's mean, and their covariance."""
    variance, borrowing = _royall_terms(variances, cases, sampled)
    return np.array([variance, borrowing**2 * variance.sum(), 2 * borrowing * variance])


def _royall_terms(variances: Floats, cases: Ints, sampled: Ints) -> tuple[Floats, Floats]:
    """Return the variance of each block's sampled total, and its borrowing weight.

    That weight is its unsampled cases over the stratum's sampled ones.
    """
    variance_of_total = sampled * (1 - sampled / cases) * variances
    borrowing = (cases - sampled) / sampled.sum()
    return variance_of_total, borrowing
