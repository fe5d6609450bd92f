"""The six published quantities and their standard errors, direct or from a model."""

from itertools import accumulate

import numpy as np
import pandas as pd

from vra_lib.models.results import STAGES, ModelFit, Posterior
from vra_lib.support.arrays import Floats
from vra_lib.variance import bayesian
from vra_lib.variance.replication import ratio, standard_error

QUANTITIES = ("vot", "cit", "lep", "ill", "lep_prop", "ill_rate")


def direct_estimates(totals: Floats, base: Floats) -> pd.DataFrame:
    """Return ``q`` and ``q_se`` for each quantity, from weighted ``totals`` (4, weights, areas) alone."""
    return _summarize(totals, base, ratio(totals[3], totals[2]))


def modelled_estimates(vot: Floats, fit: ModelFit, base: Floats) -> pd.DataFrame:
    """Return ``q`` and ``q_se`` from the direct voting-age totals (weights, areas) and a model's rates (eq. 32).

    The errors are roots of MSPEs: eq. 51, 53 and 54 from refits, or eq. 40, 55 and D.6 from a posterior.
    """
    rates = np.broadcast_to(fit.rates, (3, *vot.shape))
    estimates = _summarize(list(accumulate([vot, *rates], np.multiply)), base, rates[2])
    return (
        estimates.assign(**_posterior_errors(estimates, rates[:, 0], fit.posterior, base))
        if fit.posterior
        else estimates
    )


def _summarize(counts: Floats | list[Floats], base: Floats, ill_rate: Floats) -> pd.DataFrame:
    columns = {}
    for name, values in zip(QUANTITIES, [*counts, ratio(counts[2], base), ill_rate], strict=True):
        columns[name], columns[f"{name}_se"] = values[0], standard_error(values)
    return pd.DataFrame(columns)


def _posterior_errors(estimates: pd.DataFrame, rates: Floats, posterior: Posterior, base: Floats) -> dict[str, Floats]:
    # Without replicates, the direct totals have to be taken as exact.
    vot_variance, base_variance = np.nan_to_num([estimates["vot_se"], standard_error(base)]) ** 2
    counts = bayesian.count_mspe(
        estimates["vot"].to_numpy(), vot_variance, rates.cumprod(axis=0), posterior.share_variances
    )
    mspe = dict(zip(STAGES, counts, strict=True))
    mspe["lep_prop"] = bayesian.proportion_mspe(mspe["lep"], estimates["lep_prop"].to_numpy(), base[0], base_variance)
    mspe["ill_rate"] = bayesian.ill_rate_mspe(rates[2], posterior.ill_rate_mean, posterior.ill_rate_variance)
    return {f"{name}_se": np.sqrt(values) for name, values in mspe.items()}
