"""The six published quantities and their standard errors, direct or from a model."""

import numpy as np
import pandas as pd

from vra_lib.models.results import STAGES, ModelFit, Posterior
from vra_lib.support.arrays import Floats
from vra_lib.variance import bayesian
from vra_lib.variance.replication import ratio, standard_error

#: Four nested counts; the limited-English as a share of the area's adult citizens; and their illiteracy rate.
QUANTITIES = ("vot", "cit", "lep", "ill", "lep_prop", "ill_rate")


def direct_estimates(totals: Floats, base: Floats) -> pd.DataFrame:
    """Return ``q`` and ``q_se`` for each quantity q, from weighted ``totals`` (4, weights, areas) alone.

    ``base`` (weights, areas) is the denominator of ``lep_prop``.
    """
    vot, cit, lep, ill = totals
    return _summarize(vot, cit, lep, ill, ratio(lep, base), ratio(ill, lep))


def modelled_estimates(vot: Floats, fit: ModelFit, base: Floats) -> pd.DataFrame:
    """Return :func:`estimates_from_rates` for a fitted model."""
    return estimates_from_rates(vot, fit.rates, fit.posterior, base)


def estimates_from_rates(vot: Floats, rates: Floats, posterior: Posterior | None, base: Floats) -> pd.DataFrame:
    """Return ``q`` and ``q_se`` from the direct voting-age totals (weights, areas) and a model's rates (eq. 32).

    ``rates`` are (3, weights, areas). The errors are roots of MSPEs: eq. 51, 53 and 54 from refits, or eq. 40, 55 and
    D.6 from a ``posterior``.
    """
    # A Bayesian fit has rates under the full weight only, which then serve for every weight.
    rates = np.broadcast_to(rates, (len(STAGES), *vot.shape))
    cit_rate, lep_rate, ill_rate = rates
    cit = vot * cit_rate
    lep = cit * lep_rate
    ill = lep * ill_rate
    estimates = _summarize(vot, cit, lep, ill, ratio(lep, base), ill_rate)
    if posterior is not None:
        estimates = estimates.assign(**_posterior_errors(estimates, rates[:, 0], posterior, base))
    # The count is modelled and the base is direct, so in a tiny sample the first can exceed the second.
    estimates["lep_prop"] = estimates["lep_prop"].clip(upper=1)
    return estimates


def _summarize(*quantities: Floats) -> pd.DataFrame:
    """Return the full weight's value and the replicate standard error of each of ``QUANTITIES`` (weights, areas)."""
    columns = {}
    for name, values in zip(QUANTITIES, quantities, strict=True):
        columns[name] = values[0]
        columns[f"{name}_se"] = standard_error(values)
    return pd.DataFrame(columns)


def _posterior_errors(estimates: pd.DataFrame, rates: Floats, posterior: Posterior, base: Floats) -> dict[str, Floats]:
    """Return the columns ``q_se`` of a Bayesian fit with these ``rates`` (3, areas), for every quantity but ``vot``.

    They join the posterior variance of the rates to the sampling variance of the direct totals that they multiply.
    """
    # Without replicates, the direct totals have no standard error, and have to be taken as exact.
    vot_variance = np.nan_to_num(estimates["vot_se"].to_numpy()) ** 2
    base_variance = np.nan_to_num(standard_error(base)) ** 2
    shares_of_adults = rates.cumprod(axis=0)
    _cit_rate, _lep_rate, ill_rate = rates

    of_counts = bayesian.count_mspe(
        estimates["vot"].to_numpy(), vot_variance, shares_of_adults, posterior.share_variances
    )
    mspe = dict(zip(STAGES, of_counts, strict=True))
    mspe["lep_prop"] = bayesian.proportion_mspe(mspe["lep"], estimates["lep_prop"].to_numpy(), base[0], base_variance)
    mspe["ill_rate"] = bayesian.ill_rate_mspe(ill_rate, posterior.ill_rate_mean, posterior.ill_rate_variance)
    return {f"{name}_se": np.sqrt(values) for name, values in mspe.items()}
