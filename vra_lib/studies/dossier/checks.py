"""The checks behind a group's verdict. Their limits, and the reasons for those, are in ``params/checks.yaml``."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import fdtrc, ndtr

from vra_lib.data.tabulation import GroupTable
from vra_lib.data.tabulation.covariates import COVARIATES, STATE_RATES
from vra_lib.models.results import STAGES
from vra_lib.runs.run_folder import Run
from vra_lib.studies.diagnostics import class_gaps, stored_estimates
from vra_lib.studies.dossier.residuals import Criticism
from vra_lib.studies.samples import GEOGRAPHY_LABELS, size_class
from vra_lib.support.resources import bundled_yaml
from vra_lib.variance.replication import ratio

#: From best to worst, by their key in ``params/checks.yaml``.
VERDICTS = {"sound": "Sound", "care": "Read with care", "unreliable": "Do not rely on it"}
ALL_SIZES = "All"
#: A test of a distribution's shape needs this many areas.
MIN_AREAS = 20
_STAGE_NAMES = {"cit": "citizen", "lep": "limited-English", "ill": "illiterate"}


class Measure(NamedTuple):
    """One look that a check takes. ``p`` is the chance of so large a ``value`` if the model is right."""

    check: str
    value: float
    where: str = ""
    p: float = np.nan


@cache
def limits() -> dict[str, Any]:
    """Return ``params/checks.yaml``."""
    return bundled_yaml("checks.yaml")


def size_gaps(run: Run, tables: list[GroupTable], *, same_adults: bool = False) -> pd.DataFrame:
    """Return the discrepancies of each geography and stage, in each class of sample size and in all areas.

    A direct total that is low by chance has a low standard error too. So ``z`` divides by the larger of that error and
    the ``binomial`` one, which the predicted rates imply.

    The calibrated method moves some adults to areas with no respondent, which these totals leave out. With
    ``same_adults``, its rates are applied to the direct numbers of adults, so that both totals are of the same people.
    """
    gaps = []
    for table in (table for table in tables if table.geography != "state"):
        estimates, (codes, sizes) = stored_estimates(run, table), pd.factorize(size_class(table.areas["n"]), sort=True)
        members = np.vstack([codes == np.arange(len(sizes))[:, None], np.ones(len(codes), dtype=bool)])
        for stage in STAGES:
            predicted = estimates[stage].to_numpy()
            if same_adults:
                predicted = predicted * ratio(table.totals[0, 0], estimates["vot"].to_numpy())
            variance = predicted * (table.totals[0, 0] - predicted).clip(0) / table.areas["n"].to_numpy()
            own = {"size": [*sizes, ALL_SIZES], **class_gaps(table, predicted, stage, members)}
            own |= {"geo_type": [table.geography] * len(members), "stage": [stage] * len(members)}
            gaps.append(own | {"binomial": np.sqrt(members @ variance)})
    rows = pd.DataFrame({name: np.concatenate([own[name] for own in gaps]) for name in gaps[0]})
    error = np.fmax(rows["delta"] / rows["standardized"], rows["binomial"])
    return rows.assign(z=(rows["delta"] / error.where(error > 0)).fillna(0))


def explained(residuals: pd.Series, classes: pd.Series) -> tuple[float, float]:
    """Return the share of the residuals' variance that lies between ``classes`` (epsilon squared), and its p-value."""
    codes, values = pd.factorize(classes.to_numpy(), use_na_sentinel=False)[0], residuals.to_numpy()
    between, within = codes.max(), len(values) - codes.max() - 1
    if between < 1 or within < MIN_AREAS / 2:
        return np.nan, np.nan
    means = np.bincount(codes, values) / np.bincount(codes)
    left = ((values - means[codes]) ** 2).sum() / within
    f_ratio = ((means[codes] - values.mean()) ** 2).sum() / between / left
    return max(1 - left / values.var(ddof=1), 0.0), float(fdtrc(between, within, f_ratio))


def fifths(values: pd.DataFrame) -> pd.DataFrame:
    """Class each column's values by their fifth. Equal values share a class."""
    return np.ceil(5 * values.rank(pct=True))


def sample_measures(run: Run, tables: list[GroupTable], rows: pd.DataFrame) -> Iterator[Measure]:
    """Measure how much there was to go on, and what became of the fits. ``rows`` are the group's decisions."""
    states = next(table for table in tables if table.geography == "state")
    yield Measure("respondents", states.areas["n_lep"].sum())
    yield Measure(
        "unseen", ((rows["FLAG_JURIS"] | rows["covered"] & ~rows["jurisdiction"]) & (rows["lep_direct"] == 0)).sum()
    )
    models = run.models[run.models["lmg"] == states.lmg]
    flat = models["model"].isin(["pooled", "per-area"]) & (models["requested"] != "pooled") & (models["stage"] == "lep")
    yield Measure("pooled", flat.sum(), "; ".join(GEOGRAPHY_LABELS[name] for name in models["geo_type"][flat].unique()))
    replicates = states.totals.shape[1] - 1
    for model in models.itertuples():
        unsettled = model.replicates_unsettled / replicates if model.converged else 1.0
        yield Measure("unsettled", unsettled, _where(model.geo_type, model.region, model.stage) * (unsettled > 0))


def gap_measures(gaps: pd.DataFrame) -> Iterator[Measure]:
    """Measure the table of :func:`size_gaps`. A gap is a share of the larger of the two totals."""
    for row in gaps.itertuples():
        share = abs(row.delta) / max(row.direct, row.direct + row.delta, 1e-9)
        where, p = _where(row.geo_type, "", row.stage), 2 * ndtr(-abs(row.z))
        if row.size == ALL_SIZES:
            yield Measure("total", share, where, p)
        else:
            yield Measure("by_size", share, f"{where}, {row.size} respondents", p)


def residual_measures(criticism: Criticism, own_covariates: Sequence[str] = ()) -> Iterator[Measure]:
    """Measure what one stage's residuals, effects and predictive checks show."""
    areas, where = criticism.areas, _where(criticism.geography, criticism.region, criticism.stage)
    if len(areas) < MIN_AREAS:
        return
    classings = {("size", ""): size_class(areas["n"]), ("states", ""): areas["state"]}
    papers = [name for name, (in_paper, _) in COVARIATES.items() if in_paper and name not in STATE_RATES]
    names = dict.fromkeys(["fitted", *criticism.covariates, *papers, *own_covariates])
    classes_of = fifths(areas[[name for name in names if name in areas]])
    classings |= {("covariates", f", {name}"): classes for name, classes in classes_of.items()}
    for (check, detail), classes in classings.items():
        share, p = explained(areas["residual"], classes)
        yield Measure(check, share, where + detail, p)
    # The drawn effects are pulled toward the normal law. Where a sample is telling, its residual is a freer estimate.
    if len(effects := areas.loc[areas["effect"].notna(), "residual"]) >= MIN_AREAS:
        test = stats.kurtosistest(effects.to_numpy(), alternative="greater")
        yield Measure("tails", stats.kurtosis(effects.to_numpy()), where, test.pvalue)
    for row in criticism.predictive[criticism.predictive["sd"] > 0].itertuples():
        gap, is_count = abs(row.observed - row.expected), row.statistic == "empty"
        # The normal curve reaches further than the simulations do, but understates the tail where outcomes are rare.
        # A count of areas moves in steps, so half of one is allowed.
        p = max(row.as_far, 2 * ndtr(-max(gap - is_count * 0.5 / len(areas), 0) / row.sd))
        yield Measure(row.statistic, gap if is_count else gap / max(row.observed, row.expected), where, p)


def judge(measures: Sequence[Measure], settings: Mapping[str, Any]) -> pd.DataFrame:
    """Return a row for each check, with its worst measure and its ``result``: a key of ``VERDICTS``, or empty.

    A measure with a p-value counts only if that, times the number of measures in its check, is under the level.
    """
    rows = []
    for name, check in settings["checks"].items():
        own = [measure for measure in measures if measure.check == name and not np.isnan(measure.value)]
        own = [measure._replace(p=np.minimum(measure.p * len(own), 1)) for measure in own]
        found = {"value": np.nan, "p": np.nan, "where": "Too few areas to tell", "result": ""}
        if own:
            ranks = [_rank(measure, check, settings["level"]) for measure in own]
            (passed, *_), position = max(zip(ranks, range(len(own)), strict=True))
            worst = own[position]
            found = {"value": float(worst.value), "p": worst.p, "where": worst.where, "result": list(VERDICTS)[passed]}
        rows.append({"check": name, **check, **found})
    return pd.DataFrame(rows)


def verdict(checks: pd.DataFrame) -> str:
    """Return the worst result among the ``checks``."""
    return next(level for level in reversed(VERDICTS) if level == "sound" or level in set(checks["result"]))


def _rank(measure: Measure, check: Mapping[str, Any], level: float) -> tuple[int, bool, float, float]:
    """Order measures by the limits that they pass, then by the evidence for them, and then by their size."""
    sign, real = -1 if check.get("at_least") else 1, not measure.p >= level
    passed = sum(real and sign * measure.value > sign * check[limit] for limit in VERDICTS if limit in check)
    return int(passed), real, 0 if real else -measure.p, sign * measure.value


def _where(geography: str, region: str, stage: str) -> str:
    return f"{GEOGRAPHY_LABELS[geography]}{f' of the {region.title()}' * bool(region)}, {_STAGE_NAMES[stage]}"
