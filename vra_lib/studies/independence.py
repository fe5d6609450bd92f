"""Is a domain's size independent of its rates, as eq. 7 assumes? (Slud et al., 3.7.1, Tables 10 and 11.)

A *domain* is one group in one area, and its size is its number of adults. Its *shares* are those of its adults who
are citizens, limited-English citizens and illiterate ones: the running products of the three stages' rates.
"""

import numpy as np
import pandas as pd
from scipy.special import bdtr

from vra_lib.models.results import STAGES
from vra_lib.support.arrays import Bools, Floats

#: The paper calls a correlation large from here.
LARGE = 0.25
#: The upper ends of the sample-size classes in which it looks for a trend. Kept only for copies of released notebooks.
SIZE_CLASSES = (1, 3, 6, 10, 40, 100)
#: Values whose standard deviation is under this fraction of their mean are equal but for rounding.
_ROUNDING = 1e-9


def across_replicates(vot: Floats, rates: Floats) -> pd.DataFrame:
    """Correlate each area's size with each of its predicted shares, over the replicate weights (eq. 4).

    ``vot`` is (weights, areas) and ``rates`` (3, weights, areas). Their weight 0 is the full weight, and is left out.
    The result has a row for each area and a column for each stage. It is NaN where the size or the share is the same
    in every replicate.
    """
    shares = rates.cumprod(axis=0)
    return pd.DataFrame({stage: _correlation(vot[1:], share[1:]) for stage, share in zip(STAGES, shares, strict=True)})


def across_areas(vot: Floats, rates: Floats) -> pd.DataFrame:
    """Correlate each stage's predicted share with the ``size``, and with ``log_size``, over the areas.

    ``vot`` is (weights, areas) and ``rates`` (3, weights, areas). Only the full weight is used.
    """
    size = vot[0, :, None]  # (areas, 1)
    log_size = np.log(np.maximum(size, 1))
    shares = rates.cumprod(axis=0)[:, 0].T  # (areas, 3)
    return pd.DataFrame(
        {"stage": STAGES, "size": _correlation(size, shares), "log_size": _correlation(log_size, shares)}
    )


def summarize(correlations: pd.DataFrame, sample_size: pd.Series) -> pd.DataFrame:
    """Return Table 10, with a row for each stage of the ``correlations`` from :func:`across_replicates`.

    ``areas`` counts all with a sample, as the paper does, and ``defined`` those that have a correlation. ``lower``,
    ``median`` and ``upper`` are the correlations' quartiles. ``large`` counts those of 0.25 or more either way, and
    ``large_sample`` and ``large_sample_upper`` are the median and the upper quartile of those areas' sample sizes.
    ``p_value`` is that of a two-sided sign test of whether the correlations centre on 0.
    """
    rows = []
    for stage in correlations:
        defined = correlations[stage].dropna()
        lower, median, upper = defined.quantile([0.25, 0.5, 0.75])
        is_large = defined.abs() >= LARGE
        samples_of_large = sample_size[defined.index[is_large]]
        rows.append(
            {
                "stage": stage,
                "areas": len(correlations),
                "defined": len(defined),
                "lower": lower,
                "median": median,
                "upper": upper,
                "large": is_large.sum(),
                "large_positive": (defined >= LARGE).sum(),
                "large_sample": samples_of_large.quantile(0.5),
                "large_sample_upper": samples_of_large.quantile(0.75),
                "p_value": _sign_test(defined),
            }
        )
    return pd.DataFrame(rows)


def _sign_test(values: pd.Series) -> float:
    """Return the two-sided p-value of the hypothesis that a value is as likely to be positive as negative."""
    if values.empty:
        return np.nan
    with_rarer_sign = min((values > 0).sum(), (values < 0).sum())
    lower_tail = bdtr(with_rarer_sign, len(values), 0.5)  # the binomial distribution function
    return min(1.0, 2 * lower_tail)


def _correlation(first: Floats, second: Floats) -> Floats:
    """Return Pearson's correlation of each column of ``first`` with that of ``second``; NaN if either is constant."""
    covariance = ((first - first.mean(axis=0)) * (second - second.mean(axis=0))).mean(axis=0)
    sd_product = first.std(axis=0) * second.std(axis=0)
    undefined = np.full(covariance.shape, np.nan)
    return np.divide(covariance, sd_product, out=undefined, where=_varies(first) & _varies(second))


def _varies(columns: Floats) -> Bools:
    return columns.std(axis=0) > _ROUNDING * np.abs(columns).mean(axis=0)
