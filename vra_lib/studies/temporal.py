"""What a temporal fit says of a group: its last period, how much the past helped, and the period to come."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from vra_lib.coverage.chances import chance_of_coverage, with_p_covered
from vra_lib.coverage.determinations import KEYS
from vra_lib.data.geography.kinds import JURISDICTIONS
from vra_lib.estimation.uncertainty import Drawn, interval, own_chances
from vra_lib.localities.counties import RATE_SPREAD
from vra_lib.models.results import STAGES
from vra_lib.models.temporal.comparison import correlation
from vra_lib.models.temporal.fitting import TemporalFit
from vra_lib.models.temporal.panel import Link, chances, nest
from vra_lib.studies.history import History
from vra_lib.studies.samples import size_class
from vra_lib.support.arrays import Floats
from vra_lib.variance import predictive
from vra_lib.variance.effective_size import USUAL_CLUSTERING
from vra_lib.variance.replication import ratio

UNSAMPLED = "None"
#: The position of the limited-English citizens among the nested counts.
_LEP = 2


def sampling(fits: Mapping[str, TemporalFit]) -> pd.DataFrame:
    """Return how each fit's chains behaved."""
    names = ["draws", "r_hat", "min_ess", "divergences", "steps", "seconds", "converged"]
    return pd.DataFrame({"fit": label} | {name: getattr(fit, name) for name in names} for label, fit in fits.items())


def dynamics(fit: TemporalFit) -> pd.DataFrame:
    """Return a row for each stage: its row of the transition matrix, and its innovation's sd and correlations."""
    innovation = fit.covariances[:, 1]
    matrices = {"from": fit.transition[:, -1], "with": correlation(innovation)}
    table = {"stage": STAGES, "sd": np.sqrt(np.diagonal(innovation, axis1=1, axis2=2)).mean(axis=0)}
    for kind, draws in matrices.items():
        for k, stage in enumerate(STAGES):
            table |= {f"{kind}_{stage}": draws[..., k].mean(axis=0), f"{kind}_{stage}_sd": draws[..., k].std(axis=0)}
    return pd.DataFrame(table)


def lep_shares(logits: Floats, link: Link) -> Floats:
    """Return limited-English citizens as a share of the group's adults (..., areas), from (..., logits, areas)."""
    return nest(chances(logits, link))[..., _LEP, :]


def last_period(history: History, fits: Mapping[str, TemporalFit], *, by_unit: bool = False) -> pd.DataFrame:
    """Return each place's LEP share of adults in the last period: by each fit, directly, by the run, and in truth.

    A fit's posterior sd is in the column of its label with ``_sd``. For a county, it includes the doubt about how the
    parts of a unit differ. With ``by_unit``, the rows are the model's own units.
    """
    areas, estimates = history.division.places, history.place_estimates
    if by_unit:
        areas, estimates = history.areas, history.estimates
    n, vot = estimates("n")[-1], estimates("vot")[-1]
    sizes = size_class(pd.Series(np.ceil(n)))
    sizes = sizes.cat.set_categories([UNSAMPLED, *sizes.cat.categories]).fillna(UNSAMPLED)
    rows = areas.assign(
        n=np.nan_to_num(n), size=sizes.array, direct=estimates("lep_direct")[-1] / vot, run=estimates("lep")[-1] / vot
    )
    # The relative variance of a place's share about its units'.
    within_unit = 0.0 if by_unit else RATE_SPREAD**2 * history.division.leverage
    for label, fit in fits.items():
        nested = nest(chances(fit.logits[:, -1], fit.link))
        if not by_unit:
            nested = history.division.to_places(nested)
        mean, variance = nested[:, _LEP].mean(axis=0), nested[:, _LEP].var(axis=0)
        rows[label] = mean
        rows[f"{label}_sd"] = np.sqrt(variance + within_unit * mean * mean.clip(max=1 - mean))
    truth = history.runs[-1].truth
    if truth is not None:
        truth = truth[(truth["lmg"] == history.group.key) & truth["geo_type"].isin(JURISDICTIONS)].set_index("geo_id")
        truth = truth[["lep_true", "vot_true"]].groupby(history.members[-1] if by_unit else truth.index).sum()
        if rows.index.isin(truth.index).any():
            rows["truth"] = truth["lep_true"] / truth["vot_true"]
    return rows.reset_index()


def root_mean_squares(values: pd.DataFrame, sizes: pd.Series) -> pd.DataFrame:
    """Return each column's root mean square in each class of size, and then over all sampled areas."""
    squares, sampled = values**2, sizes != UNSAMPLED
    table = (squares.groupby(sizes, observed=True).mean() ** 0.5).assign(areas=sizes.value_counts())
    overall = (squares[sampled].mean() ** 0.5).to_frame("All sampled").T.assign(areas=sampled.sum())
    return pd.concat([table, overall]).rename_axis("size").reset_index()


def forecast(history: History, fit: TemporalFit, rng: np.random.Generator) -> pd.DataFrame:
    """Return each place's expected counts in the next period, with 90% intervals of LEP, and ``p_covered``.

    Citizens outside the group stay as many as they were. States and tribal areas keep their last determinations.
    """
    vot, cit, lep, ill = _next_counts(history, fit, rng)
    other_citizens = _latest(history.place_estimates("base") - history.place_estimates("cit")).clip(0)
    distribution = Drawn({"lep": lep, "ill": ill, "base": other_citizens[:, None] + cit})

    rows = history.division.places.reset_index()
    rows = rows.assign(lmg=history.group.key, lep_before=history.place_estimates("lep")[-1])
    rows = rows.assign(vot=vot.mean(axis=1), cit=cit.mean(axis=1), lep=lep.mean(axis=1), ill=ill.mean(axis=1))
    rows["lep_low"], rows["lep_high"] = interval(rows, "lep", distribution)
    rows["lep_prop"] = ratio(rows["lep"].to_numpy(), other_citizens + rows["cit"].to_numpy())

    run = history.runs[-1]
    rows = rows.join(own_chances(run.law, rows, distribution))
    outside = run.estimates[
        (run.estimates["lmg"] == history.group.key) & ~run.estimates["geo_type"].isin(JURISDICTIONS)
    ]
    outside = outside[KEYS].assign(p_own=outside["covered"], p_by_state=0.0)
    by_any_route = chance_of_coverage(pd.concat([rows, outside], ignore_index=True), run.places, run.law)
    rows = with_p_covered(rows, by_any_route.head(len(rows)))
    return rows.assign(covered_before=np.nan_to_num(history.place_estimates("covered")[-1]))


def _next_counts(history: History, fit: TemporalFit, rng: np.random.Generator) -> Floats:
    """Draw the nested counts (4, places, draws) of the next period, in which nobody has yet been sampled."""
    division = history.division
    nested = division.to_places(nest(chances(fit.forecast(rng), fit.link))).transpose(1, 2, 0)
    citizen_rate, *later_rates = ratio(nested[1:], nested[:-1])
    rates = [citizen_rate, *(_strayed(rate, RATE_SPREAD**2 * division.leverage, rng) for rate in later_rates)]
    adults = _latest(history.place_estimates("vot"))
    log_variance_of_units = _log_variance_of_adults(history.estimates("n"), history.estimates("vot"))
    variance = adults**2 * (division.weights[0].power(2) @ np.expm1(log_variance_of_units) + division.placing)
    respondents = np.zeros((4, len(adults)))
    return predictive.draw_counts(adults, variance, respondents, rates, np.full(3, USUAL_CLUSTERING), rng)


def _strayed(rates: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """Let each place's drawn rates (places, draws) stray from its units', with this relative ``variance``.

    Each draw is replaced by one from a beta with it as the mean. A place that is a whole unit does not stray.
    """
    parts = variance > 1e-12
    mean = rates[parts].clip(1e-9, 1 - 1e-9)
    precision = np.maximum((1 - mean) / (mean * variance[parts, None]) - 1, 2.0)
    strayed = rates.copy()
    strayed[parts] = rng.beta(precision * mean, precision * (1 - mean))
    return strayed


def _latest(values: Floats) -> Floats:
    """Return each area's last value that is not missing, from (periods, areas)."""
    return pd.DataFrame(values).ffill().to_numpy()[-1]


def _log_variance_of_adults(n: Floats, vot: Floats) -> Floats:
    """Return the variance of the log of next period's true adults, about their latest estimate.

    Between periods the log estimate changes by real growth and by two sampling errors, each in proportion to 1 / n.
    The forecast has the growth, and one of those errors.
    """
    squared_changes = np.diff(np.log(np.maximum(vot, 1)), axis=0) ** 2
    noise = 1 / np.maximum(n, 1)
    is_known = np.isfinite(squared_changes)
    noise_of_change = (noise[1:] + noise[:-1])[is_known]
    if not noise_of_change.size:
        return _latest(noise)
    # Iteratively reweighted least squares, with both variances kept at 0 or more.
    growth, sampling_error = 0.01, 1.0
    for _ in range(10):
        weights = 1 / (growth + sampling_error * noise_of_change + 1e-6)  # a square's sd is in proportion to its mean
        terms = np.column_stack([weights, noise_of_change * weights])
        (growth, sampling_error), _residual = nnls(terms, squared_changes[is_known] * weights)
    return growth + sampling_error * _latest(noise)
