"""Test the restricted models' assumptions: within the full model's posterior, and by each model's likelihood."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from vra_lib.models.temporal.fitting import TemporalFit
from vra_lib.models.temporal.marginal import MarginalLikelihood
from vra_lib.support.arrays import Floats

_TEST_COLUMNS = ["assumption", "df", "statistic", "p_value"]


def assumption_tests(fit: TemporalFit) -> pd.DataFrame:
    """Test what each restricted model holds at 0, by the distance of 0 from a full model's posterior.

    If those parameters have posterior mean m and covariance V, Wald's ``statistic`` is m' inv(V) m. It is referred to a
    chi-square. Correlations are tested on Fisher's z scale, where they are nearer to normal.
    """
    _, logits, _ = fit.panel.shape
    # Unless the matrices differ by period, they are all copies of the first.
    transition = fit.transition if fit.structure.by_period else fit.transition[:, 0]
    off_diagonal = ~np.eye(logits, dtype=bool)
    below_diagonal = np.tri(logits, k=-1, dtype=bool)
    held_at_zero = {
        "The past does not matter": transition,
        "Each effect follows only its own past": transition[..., off_diagonal],
        "The effects are uncorrelated": np.arctanh(correlation(fit.covariances)[..., below_diagonal]),
    }
    rows = []
    for assumption, draws in held_at_zero.items():
        if not draws.size:  # a lone logit has nothing off the diagonal
            continue
        draws = draws.reshape(len(draws), -1)
        mean = draws.mean(axis=0)
        statistic = mean @ np.linalg.solve(np.atleast_2d(np.cov(draws.T)), mean)
        df = len(mean)
        rows.append((assumption, df, statistic, stats.chi2.sf(statistic, df)))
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
    parameter_counts = {}
    for name, fit in fits.items():
        _, periods, logits, terms = fit.coefficients.shape
        parameter_counts[name] = fit.structure.parameter_count(periods, logits, terms)
    narrowest_first = sorted(fits, key=lambda name: parameter_counts[name])
    maxima = _maxima({name: fits[name] for name in narrowest_first}, seed=int(rng.integers(2**32)))

    by_area = pd.DataFrame({name: maxima[name].by_area for name in fits if name in maxima})
    table = pd.DataFrame({"loglik": by_area.sum(), "parameters": [parameter_counts[name] for name in by_area]})
    score = table["loglik"] - table["parameters"]
    gaps_by_area = by_area.sub(by_area[score.idxmax()], axis=0)
    table["behind"] = score.max() - score
    table["behind_se"] = gaps_by_area.std() * np.sqrt(len(by_area))  # that of a sum over independent areas
    return table.rename_axis("structure").reset_index()


def shared_effect_test(ranking: pd.DataFrame) -> pd.DataFrame:
    """Test one effect for all categories against the full model, from :func:`rank_fits`. No row if either is absent.

    A shared effect has correlations of 1, at the edge of the full model, where Wald's test does not apply. This
    ``statistic`` is twice the gap in log-likelihood, and its chi-square is only a guide there too.
    """
    fits = ranking.set_index("structure")
    rows = []
    if "var" in fits.index and "shared" in fits.index:
        statistic = 2 * (fits.at["var", "loglik"] - fits.at["shared", "loglik"])
        df = fits.at["var", "parameters"] - fits.at["shared", "parameters"]
        if df:
            rows.append(("All categories share one effect", df, max(statistic, 0), stats.chi2.sf(statistic, df)))
    return pd.DataFrame(rows, columns=_TEST_COLUMNS)


class _Maximum(NamedTuple):
    """The likeliest ``point`` found in the span of a structure's ``basis``, with each area's log-likelihood there."""

    link: str
    basis: Floats
    point: Floats
    by_area: Floats

    @property
    def loglik(self) -> float:
        return self.by_area.sum()


def _maxima(fits: Mapping[str, TemporalFit], seed: int) -> dict[str, _Maximum]:
    """Maximise the likelihood of each of ``fits``, which come narrowest first. One that repeats a model is left out."""
    maxima: dict[str, _Maximum] = {}
    for name, fit in fits.items():
        likelihood = MarginalLikelihood(fit.panel, fit.link, seed)
        basis = likelihood.basis(fit.structure)
        submodels = [other for other in maxima.values() if other.link == fit.link and _spans(basis, other.basis)]
        is_repeat = any(submodel.basis.shape == basis.shape for submodel in submodels)
        if not is_repeat:
            maxima[name] = _maximum(fit, likelihood, basis, submodels)
    return maxima


def _maximum(fit: TemporalFit, likelihood: MarginalLikelihood, basis: Floats, submodels: list[_Maximum]) -> _Maximum:
    """Search from a fit's posterior mean. The result is never below the maximum of a model that this one contains."""
    draws = np.hstack([values.reshape(len(values), -1) for values in (fit.coefficients, fit.transition, fit.roots)])

    def search_from(start: Floats) -> _Maximum:
        point = likelihood.maximise(basis, start, draws)
        return _Maximum(fit.link, basis, point, likelihood.by_area(point))

    first = search_from(draws.mean(axis=0))
    candidates = [first]
    for submodel in submodels:
        if submodel.loglik > first.loglik:  # so the first search stopped at a lesser maximum
            candidates.append(search_from(submodel.point))
            candidates.append(submodel._replace(basis=basis))
    return max(candidates, key=lambda candidate: candidate.loglik)


def _spans(basis: Floats, other: Floats) -> bool:
    """Say whether every column of ``other`` is a linear combination of the columns of ``basis``."""
    projection = basis @ np.linalg.lstsq(basis, other)[0]
    return bool(np.allclose(projection, other))
