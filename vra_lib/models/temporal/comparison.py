"""Test the restricted models' assumptions: within the full model's posterior, and by each model's likelihood."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from vra_lib.models.temporal.fitting import TemporalFit
from vra_lib.models.temporal.marginal import MarginalLikelihood
from vra_lib.models.temporal.marginal import integrated_likelihood as integrated_likelihood
from vra_lib.support.arrays import Floats

_TEST_COLUMNS = ["assumption", "df", "statistic", "p_value"]


def assumption_tests(fit: TemporalFit) -> pd.DataFrame:
    """Test what each restricted model holds at 0, by the distance of 0 from a full model's posterior.

    The ``statistic`` is Wald's, with the posterior's mean and covariance, and is referred to a chi-square.
    """
    size = fit.panel.shape[1]
    transition = fit.transition if fit.structure.by_period else fit.transition[:, 0]
    held_at_zero = {
        "The past does not matter": transition,
        "Each effect follows only its own past": transition[..., ~np.eye(size, dtype=bool)],
        "The effects are uncorrelated": np.arctanh(correlation(fit.covariances)[..., *np.tril_indices(size, -1)]),
    }
    rows = []
    for assumption, draws in held_at_zero.items():
        if draws.size:
            flat = draws.reshape(len(draws), -1)
            statistic = flat.mean(axis=0) @ np.linalg.solve(np.atleast_2d(np.cov(flat.T)), flat.mean(axis=0))
            rows.append((assumption, flat.shape[1], statistic, stats.chi2.sf(statistic, flat.shape[1])))
    return pd.DataFrame(rows, columns=_TEST_COLUMNS)


def correlation(covariance: Floats) -> Floats:
    """Scale covariance matrices (..., size, size) to correlations."""
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return covariance / (sd[..., :, None] * sd[..., None, :])


def rank_fits(fits: Mapping[str, TemporalFit], rng: np.random.Generator) -> pd.DataFrame:
    """Score fits of one panel by their maximum ``loglik`` less their number of ``parameters``, as Akaike does.

    ``behind`` is the gap from the best score, and ``behind_se`` its standard error over areas. A structure that this
    panel cannot tell from an earlier one has no row: with two periods, there is only one transition.
    """
    counts = {name: fit.structure.parameter_count(*fit.coefficients.shape[1:]) for name, fit in fits.items()}
    maxima = _maxima({name: fits[name] for name in sorted(fits, key=counts.__getitem__)}, int(rng.integers(2**32)))
    by_area = pd.DataFrame({name: maxima[name].by_area for name in fits if name in maxima})
    table = pd.DataFrame({"loglik": by_area.sum(), "parameters": [counts[name] for name in by_area]})
    score = table["loglik"] - table["parameters"]
    spread = by_area.sub(by_area[score.idxmax()], axis=0).std() * np.sqrt(len(by_area))
    return table.assign(behind=score.max() - score, behind_se=spread).rename_axis("structure").reset_index()


def shared_effect_test(ranking: pd.DataFrame) -> pd.DataFrame:
    """Test one effect for all categories against the full model, from :func:`rank_fits`. No row if either is absent.

    A shared effect has correlations of 1, at the edge of the full model, where Wald's test does not apply. This
    ``statistic`` is twice the gap in log-likelihood, and its chi-square is only a guide there too.
    """
    fits, rows = ranking.set_index("structure"), []
    if {"var", "shared"} <= set(fits.index):
        gain, df = (fits[name]["var"] - fits[name]["shared"] for name in ("loglik", "parameters"))
        if df:
            rows.append(("All categories share one effect", df, max(2 * gain, 0), stats.chi2.sf(2 * gain, df)))
    return pd.DataFrame(rows, columns=_TEST_COLUMNS)


class _Maximum(NamedTuple):
    link: str
    basis: Floats
    point: Floats
    by_area: Floats


def _maxima(fits: Mapping[str, TemporalFit], seed: int) -> dict[str, _Maximum]:
    """Maximise each fit's likelihood, the narrowest first. None ends below a model that it contains."""
    found: dict[str, _Maximum] = {}
    for name, fit in fits.items():
        likelihood = MarginalLikelihood(fit.panel, fit.link, seed)
        basis = likelihood.basis(fit.structure)
        within = [other for other in found.values() if other.link == fit.link and _spans(basis, other.basis)]
        if any(other.basis.shape == basis.shape for other in within):
            continue
        draws = np.hstack([values.reshape(len(values), -1) for values in (fit.coefficients, fit.transition, fit.roots)])
        point = likelihood.maximise(basis, draws.mean(axis=0), draws)
        candidates = [(point, likelihood.by_area(point))]
        for other in within:
            if other.by_area.sum() > candidates[0][1].sum():  # the search has stopped at a lesser maximum
                point = likelihood.maximise(basis, other.point, draws)
                candidates += [(point, likelihood.by_area(point)), (other.point, other.by_area)]
        found[name] = _Maximum(fit.link, basis, *max(candidates, key=lambda candidate: candidate[1].sum()))
    return found


def _spans(basis: Floats, other: Floats) -> bool:
    return bool(np.allclose(basis @ np.linalg.lstsq(basis, other)[0], other))
