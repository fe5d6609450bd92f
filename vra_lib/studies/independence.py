"""Is a domain's size independent of its rates, as eq. 7 assumes? (Slud et al., 3.7.1, Tables 10 and 11.)"""

import numpy as np
import pandas as pd
from scipy.special import bdtr

from vra_lib.models.results import STAGES
from vra_lib.support.arrays import Floats

#: The paper calls a correlation large from here.
LARGE = 0.25
#: The upper ends of the sample-size classes in which it looks for a trend.
SIZE_CLASSES = (1, 3, 6, 10, 40, 100)


def across_replicates(vot: Floats, rates: Floats) -> pd.DataFrame:
    """Return eq. 4 by area and stage, from ``vot`` (weights, areas) and ``rates`` (3, weights, areas).

    It is NaN where either is the same in every replicate.
    """
    shares = rates.cumprod(axis=0)
    return pd.DataFrame({stage: _correlation(vot[1:], share[1:]) for stage, share in zip(STAGES, shares, strict=True)})


def across_areas(vot: Floats, rates: Floats) -> pd.DataFrame:
    """Return the correlation over areas of each predicted share with the ``size``, and with its logarithm."""
    size, shares = vot[0, :, None], rates.cumprod(axis=0)[:, 0].T
    logs = np.log(np.maximum(size, 1))
    return pd.DataFrame({"stage": STAGES, "size": _correlation(size, shares), "log_size": _correlation(logs, shares)})


def summarize(correlations: pd.DataFrame, sample_size: pd.Series) -> pd.DataFrame:
    """Return Table 10 by stage, with a two-sided sign test of whether the correlations centre on 0.

    ``areas`` counts all with a sample, as the paper does, and ``defined`` those that have a correlation.
    """
    rows = []
    for stage, values in correlations.items():
        values = values.dropna()
        large = values.abs() >= LARGE
        samples = sample_size[values.index[large]]
        rarer = min((values > 0).sum(), (values < 0).sum())
        rows.append(
            {
                "stage": stage,
                "areas": len(correlations),
                "defined": len(values),
                **dict(zip(("lower", "median", "upper"), values.quantile([0.25, 0.5, 0.75]), strict=True)),
                "large": large.sum(),
                "large_positive": (values >= LARGE).sum(),
                "large_sample": samples.quantile(0.5),
                "large_sample_upper": samples.quantile(0.75),
                "p_value": min(1.0, 2 * bdtr(rarer, len(values), 0.5)) if len(values) else np.nan,
            }
        )
    return pd.DataFrame(rows)


def _correlation(first: Floats, second: Floats) -> Floats:
    """Correlate down the columns."""
    spreads = [values.std(axis=0) for values in (first, second)]
    varies = (spreads[0] > 1e-9 * np.abs(first).mean(axis=0)) & (spreads[1] > 1e-9 * np.abs(second).mean(axis=0))
    covariance = ((first - first.mean(axis=0)) * (second - second.mean(axis=0))).mean(axis=0)
    return np.divide(covariance, spreads[0] * spreads[1], out=np.full(covariance.shape, np.nan), where=varies)
