"""What a temporal fit says of a group: its last period, how much the past helped, and the period to come."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from vra_lib.coverage.chances import own_chances, with_p_covered
from vra_lib.data.geography.kinds import JURISDICTIONS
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
    return nest(chances(logits, link))[..., 2, :]


def last_period(history: History, fits: Mapping[str, TemporalFit], *, by_unit: bool = False) -> pd.DataFrame:
    """Return each place's LEP share of adults in the last period: by each fit, directly, by the run, and in truth.

    A fit's posterior sd is in the column of its label with ``_sd``. For a county, it includes the doubt about how the
    parts of a unit differ. With ``by_unit``, the rows are the model's own units.
    """
    areas, estimates = history.division.places, history.place_estimates
    if by_unit:
        areas, estimates = history.areas, history.estimates
    n, vot, direct, own = (estimates(name)[-1] for name in ("n", "vot", "lep_direct", "lep"))
    sizes = size_class(pd.Series(np.ceil(n))).cat.add_categories(UNSAMPLED).fillna(UNSAMPLED)
    sizes = sizes.cat.reorder_categories(np.roll(sizes.cat.categories, 1))
    rows = areas.assign(n=np.nan_to_num(n), size=sizes.array, direct=direct / vot, run=own / vot)
    within = 0.0 if by_unit else RATE_SPREAD**2 * history.division.leverage
    for label, fit in fits.items():
        nested = nest(chances(fit.logits[:, -1], fit.link))
        shares = (nested if by_unit else history.division.to_places(nested))[:, 2]
        mean = shares.mean(axis=0)
        rows[label], rows[f"{label}_sd"] = mean, np.sqrt(shares.var(axis=0) + within * mean * mean.clip(max=1 - mean))
    if (truth := history.runs[-1].truth) is not None:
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
    division = history.division
    nested = division.to_places(nest(chances(fit.forecast(rng), fit.link))).transpose(1, 2, 0)
    citizen, *later_rates = ratio(nested[1:], nested[:-1])
    rates = [citizen, *(_strayed(rate, RATE_SPREAD**2 * division.leverage, rng) for rate in later_rates)]
    vot, base, cit = (history.place_estimates(name) for name in ("vot", "base", "cit"))
    adults, others = _latest(vot), _latest(base - cit).clip(0)
    of_units = _log_variance_of_adults(history.estimates("n"), history.estimates("vot"))
    variance = adults**2 * (division.weights[0].power(2) @ np.expm1(of_units) + division.placing)
    nobody = np.zeros((4, len(adults)))
    counts = predictive.draw_counts(adults, variance, nobody, rates, np.full(3, USUAL_CLUSTERING), rng)

    latest = history.runs[-1]
    rows = division.places.reset_index().assign(lmg=history.group.key, lep_before=history.place_estimates("lep")[-1])
    rows[["vot", "cit", "lep", "ill"]] = counts.mean(axis=2).T
    rows["lep_low"], rows["lep_high"] = predictive.equal_tails(counts[2])
    rows["lep_prop"] = ratio(rows["lep"].to_numpy(), others + rows["cit"].to_numpy())
    own = own_chances(latest.thresholds, rows["geo_type"], counts[2], counts[3], others[:, None] + counts[1])
    outside = latest.estimates.query("lmg == @history.group.key and geo_type not in @JURISDICTIONS")
    outside = outside[["geo_type", "geo_id", "lmg"]].assign(p_own=outside["covered"], p_by_state=0.0)
    both = with_p_covered(pd.concat([rows.join(own), outside], ignore_index=True), latest.places)
    return both.head(len(rows)).assign(covered_before=np.nan_to_num(history.place_estimates("covered")[-1]))


def _strayed(rates: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """Let each place's drawn rates (places, draws) stray from its units', with this relative ``variance``."""
    parts = variance > 1e-12
    mean = rates[parts].clip(1e-9, 1 - 1e-9)
    precision = np.maximum((1 - mean) / (mean * variance[parts, None]) - 1, 2.0)
    strayed = rates.copy()
    strayed[parts] = rng.beta(precision * mean, precision * (1 - mean))
    return strayed


def _latest(values: Floats) -> Floats:
    return pd.DataFrame(values).ffill().to_numpy()[-1]


def _log_variance_of_adults(n: Floats, vot: Floats) -> Floats:
    """Return the variance of the log of next period's true adults, about their latest estimate.

    Between periods the log estimate changes by real growth and by two sampling errors, each in proportion to 1 / n.
    The forecast has the growth, and one of those errors.
    """
    changes, noise = np.diff(np.log(np.maximum(vot, 1)), axis=0) ** 2, 1 / np.maximum(n, 1)
    both = (noise[1:] + noise[:-1])[np.isfinite(changes)]
    if not both.size:
        return _latest(noise)
    growth, sampling_error = 0.01, 1.0
    for _ in range(10):
        weights = 1 / (growth + sampling_error * both + 1e-6)  # a square's sd is in proportion to its mean
        terms = np.column_stack([weights, both * weights])
        (growth, sampling_error), _residual = nnls(terms, changes[np.isfinite(changes)] * weights)
    return growth + sampling_error * _latest(noise)
