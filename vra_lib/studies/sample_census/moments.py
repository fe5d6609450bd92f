"""The estimators' expectations, variances and covariances (eq. 1 to 6), derived from their definitions.

Strata are sampled independently, so each function takes one stratum's blocks, and one characteristic.
"""

import numpy as np

from vra_lib.support.arrays import Floats, Ints


def ratio_moments(totals: Floats, cases: Ints, sampled: int) -> tuple[Floats, Floats]:
    """Return the block design's expectations and covariance matrix (eq. 1, 2 and the appendix).

    A sampled block is counted, and any other gets its cases times the sample's ratio. That ratio is linearised: it is
    the stratum's, plus the sampled residuals over their expected cases. Nothing else is approximate, so the result is
    exact where all blocks have equally many cases.
    """
    blocks, left = len(totals), len(totals) - sampled
    if not left:
        return totals, np.zeros((blocks, blocks))
    fitted = cases * totals.sum() / cases.sum()
    residuals, reach = totals - fitted, cases / (sampled * cases.mean())
    squares = (residuals**2).sum()

    def mean_square_of_sample(pool: int, pool_sum: Floats, pool_squares: Floats) -> Floats:
        """The expected square of the sum of the sampled residuals, when they all come from a pool of blocks."""
        both = sampled * (sampled - 1) / (pool * max(pool - 1, 1))
        return sampled / pool * pool_squares + both * (pool_sum**2 - pool_squares)

    # The residuals add to 0, so those of all the other blocks add to minus one's own.
    mean = (sampled * residuals - left * reach * sampled * residuals / (blocks - 1)) / blocks
    own_square = sampled * residuals**2 + left * reach**2 * mean_square_of_sample(
        blocks - 1, residuals, squares - residuals**2
    )

    pair, rest = residuals[:, None] + residuals, max(blocks - 2, 1)
    first_only = np.outer(residuals, reach) * (residuals[:, None] - (sampled - 1) / rest * pair)
    neither = np.outer(reach, reach) * mean_square_of_sample(
        rest, pair, squares - residuals[:, None] ** 2 - residuals**2
    )
    products = sampled * (sampled - 1) * np.outer(residuals, residuals)
    products += sampled * left * (first_only + first_only.T) + left * (left - 1) * neither
    products /= blocks * (blocks - 1)
    np.fill_diagonal(products, own_square / blocks)
    return fitted + mean, products - np.outer(mean, mean)


def horvitz_thompson_variances(variances: Floats, cases: Ints, sampled: Ints) -> Floats:
    """Return the variances of the case design's unbiased estimator. Its blocks are independent."""
    return cases * (cases - sampled) * variances / np.maximum(sampled, 1)


def royall_moments(totals: Floats, variances: Floats, cases: Ints, sampled: Ints) -> tuple[Floats, Floats]:
    """Return the exact expectations and covariance matrix of Royall's estimator (eq. 3 to 6).

    A block's sampled cases are counted, and its others get the mean of all the stratum's sampled cases.
    """
    seen, (own, borrowed) = totals * sampled / cases, _royall_terms(variances, cases, sampled)
    covariance = np.diag(own) + np.outer(own, borrowed) + np.outer(borrowed, own + borrowed * own.sum())
    return seen + borrowed * seen.sum(), covariance


def royall_components(variances: Floats, cases: Ints, sampled: Ints) -> Floats:
    """Return eq. 5 in its parts (3, blocks): the block's own sample, the stratum's mean, and their covariance."""
    own, borrowed = _royall_terms(variances, cases, sampled)
    return np.array([own, borrowed**2 * own.sum(), 2 * borrowed * own])


def _royall_terms(variances: Floats, cases: Ints, sampled: Ints) -> tuple[Floats, Floats]:
    """Return the variance of each block's sampled total, and the weight that it gives the stratum's."""
    return sampled * (1 - sampled / cases) * variances, (cases - sampled) / sampled.sum()
