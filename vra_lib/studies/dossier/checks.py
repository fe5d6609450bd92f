"""The checks behind a group's verdict. Their limits, and the reasons for those, are in ``params/checks.yaml``.

A check takes one or more *measures*, such as one for each stage. :func:`judge` sets the worst of them against the
check's limits, and :func:`verdict` takes the worst of the checks. Each check bears on one of two questions, which
:func:`answers` reports apart: is there enough sample, and does the model fit?
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import fdtrc, ndtr

from vra_lib.data.geography.kinds import STATE, geography_label
from vra_lib.data.tabulation import GroupTable
from vra_lib.data.tabulation.covariates import COVARIATES, STATE_RATES
from vra_lib.estimation.rules import POOLED
from vra_lib.models import jeffreys
from vra_lib.models.results import STAGES
from vra_lib.runs.run_folder import Run
from vra_lib.studies.diagnostics import class_gaps, class_members, direct_counts, replicate_counts, stored_estimates
from vra_lib.studies.dossier.residuals import Criticism
from vra_lib.studies.samples import size_class
from vra_lib.support.resources import bundled_yaml
from vra_lib.variance.replication import ratio

#: From best to worst, by their key in ``params/checks.yaml``.
VERDICTS = {"sound": "Sound", "care": "Read with care", "unreliable": "Do not rely on it"}
#: The answer on fit when no fault was found, but the sample could hardly have shown one.
UNTESTED = "untested"
#: The two questions, and the words for each one's answers.
QUESTIONS = {"sample": "Is there enough sample?", "fit": "Does the model fit?"}
ANSWERS = {
    "sample": {"sound": "Yes", "care": "Not for everything", "unreliable": "No"},
    "fit": {"sound": "No fault found", "care": "Not in every way", "unreliable": "No", UNTESTED: "Cannot tell"},
}
#: The class of sample size that holds all the areas.
ALL_SIZES = "All"
#: A test of a distribution's shape needs this many areas.
MIN_AREAS = 20
#: The checks that cannot be made from a model's estimates alone.
_NEED_THE_MODEL = ("pooled", "unsettled", "tails", "empty", "spread")
#: The checks of what only some runs have: a question on language, shares of PUMAs, and tables. Others do not list them.
_OF_SOME_RUNS = ("blank", "divided", "tables")
_STAGE_NAMES = {"cit": "citizen", "lep": "limited-English", "ill": "illiterate"}


class Measure(NamedTuple):
    """One look that a check takes.

    Attributes
    ----------
    check
        The check's key in ``params/checks.yaml``.
    where
        The areas and stage that were looked at, in words.
    p
        The chance of so large a ``value`` if the model is right. NaN where chance plays no part.
    """

    check: str
    value: float
    where: str = ""
    p: float = np.nan


@cache
def limits() -> dict[str, Any]:
    """Return ``params/checks.yaml``."""
    return bundled_yaml("checks.yaml")


# The sample, and what became of the fits


def sample_measures(run: Run, tables: list[GroupTable], rows: pd.DataFrame) -> Iterator[Measure]:
    """Measure how much there was to go on, and what became of the fits. ``rows`` are the group's decisions."""
    states = next(table for table in tables if table.geography == STATE)
    yield Measure("respondents", states.areas["n_lep"].sum())

    # A jurisdiction may be covered through its state or a tribal area, so only its own flag counts.
    meets_rule = rows["FLAG_JURIS"] | (rows["covered"] & ~rows["jurisdiction"])
    yield Measure("unseen", (meets_rule & (rows["lep_direct"] == 0)).sum())

    models = run.models[run.models["lmg"] == states.lmg]
    if run.user_model:  # it has no fallback, and does not say whether it converged
        return
    lep_models = models[models["stage"] == "lep"]
    has_jeffreys_rate = lep_models["model"].isin(list(jeffreys.FITTERS))
    fell_back = lep_models[has_jeffreys_rate & (lep_models["requested"] != POOLED)]
    labels = [geography_label(geography) for geography in fell_back["geo_type"].unique()]
    yield Measure("pooled", len(fell_back), "; ".join(labels))

    replicates = len(replicate_counts(states, "vot")) - 1  # the first weight is the full one
    for model in models.itertuples():
        unsettled_share = model.replicates_unsettled / replicates if model.converged else 1.0
        where = stage_in_words(model.geo_type, model.region, model.stage) if unsettled_share > 0 else ""
        yield Measure("unsettled", unsettled_share, where)


# The gaps between modelled and direct totals


def size_gaps(run: Run, tables: list[GroupTable], *, same_adults: bool = False) -> pd.DataFrame:
    """Return the discrepancies of each geography and stage, in each class of sample ``size`` and in all areas.

    A direct total that is low by chance has a low standard error too. So ``z`` divides the gap by the larger of that
    error and the ``binomial`` one, which the predicted rates imply.

    The calibrated method moves some adults to areas with no respondent, which these totals leave out. With
    ``same_adults``, its rates are applied to the direct numbers of adults, so that both totals are of the same people.
    """
    gaps = []
    for table in tables:
        if table.geography != STATE:
            gaps += _gaps_by_stage(table, stored_estimates(run, table), same_adults)
    rows = pd.concat(gaps, ignore_index=True)
    direct_error = rows["delta"] / rows["standardized"]
    error = np.fmax(direct_error, rows["binomial"])
    z = rows["delta"] / error.where(error > 0)
    return rows.assign(z=z.fillna(0))


def _gaps_by_stage(table: GroupTable, estimates: pd.DataFrame, same_adults: bool) -> list[pd.DataFrame]:
    """Return one geography's rows of :func:`size_gaps`, without ``z``, as a frame for each stage."""
    respondents = table.areas["n"].to_numpy()
    adults = direct_counts(table, "vot")
    sizes, members = class_members(size_class(table.areas["n"]))
    every_area = np.ones(len(adults), dtype=bool)
    members = np.vstack([members, every_area])

    frames = []
    for stage in STAGES:
        predicted = estimates[stage].to_numpy()
        if same_adults:
            predicted = predicted * ratio(adults, estimates["vot"].to_numpy())
        # A share p = predicted / N of N adults, estimated from n respondents, has the variance N^2 p (1 - p) / n.
        binomial_variance = predicted * (adults - predicted).clip(min=0) / respondents
        columns = {
            "size": [*sizes, ALL_SIZES],
            **class_gaps(table, predicted, stage, members),
            "geo_type": table.geography,
            "stage": stage,
            "binomial": np.sqrt(members @ binomial_variance),
        }
        frames.append(pd.DataFrame(columns))
    return frames


def gap_measures(gaps: pd.DataFrame) -> Iterator[Measure]:
    """Measure the table of :func:`size_gaps`. A gap is taken as a share of the larger of the two totals."""
    for row in gaps.itertuples():
        predicted = row.direct + row.delta
        share = abs(row.delta) / max(row.direct, predicted, 1e-9)  # both totals may be 0
        where = stage_in_words(row.geo_type, "", row.stage)
        p_value = two_sided_p(row.z)
        if row.size == ALL_SIZES:
            yield Measure("total", share, where, p_value)
        else:
            yield Measure("by_size", share, f"{where}, {row.size} respondents", p_value)


# The residuals


def residual_measures(criticism: Criticism, users_covariates: Sequence[str] = ()) -> Iterator[Measure]:
    """Measure what one stage's residuals, effects and predictive checks show. Too few areas give no measures.

    ``users_covariates`` are those that the user gave the run. The residuals are set against them too.
    """
    if len(criticism.areas) < MIN_AREAS:
        return
    where = stage_in_words(criticism.geography, criticism.region, criticism.stage)
    yield from _pattern_measures(criticism, users_covariates, where)
    yield _outlier_measure(criticism)
    yield from _tail_measures(criticism.areas, where)
    yield from _predictive_measures(criticism.predictive, len(criticism.areas), where)


def _pattern_measures(criticism: Criticism, users_covariates: Sequence[str], where: str) -> Iterator[Measure]:
    """Measure how much of the residuals' variance is explained by sample size, by state, and by each covariate."""
    areas = criticism.areas
    # Estimates that follow the sample leave little residual. A pattern in that is set against sampling error, of 1.
    scale = min(areas["residual"].var(), 1) if criticism.is_of_estimates else 1

    def measure(check: str, classes: pd.Series, described: str) -> Measure:
        share, p_value = explained(areas["residual"], classes)
        return Measure(check, share * scale, described, p_value)

    yield measure("size", size_class(areas["n"]), where)
    yield measure("states", areas["state"], where)
    papers = [name for name, (papers_name, _) in COVARIATES.items() if papers_name and name not in STATE_RATES]
    candidates = [*criticism.covariates, *papers, *users_covariates]
    # An estimate moves with its area's sample, so even a right model's residuals would rise with it.
    if not criticism.is_of_estimates:
        candidates.insert(0, "fitted")
    available = [name for name in dict.fromkeys(candidates) if name in areas]
    for name, quintiles in quintile_numbers(areas[available]).items():
        yield measure("covariates", quintiles, f"{where}, {name}")


def _outlier_measure(criticism: Criticism) -> Measure:
    """Measure the largest surprise among a stage's areas, and name that area. Its p-value allows for their number."""
    areas = criticism.areas
    surprises = np.abs(areas["surprise"].to_numpy())
    furthest = surprises.argmax()
    where = f"{areas['geo_name'].iat[furthest]}, {_STAGE_NAMES[criticism.stage]}"
    return Measure("outlier", surprises[furthest], where, min(len(areas) * two_sided_p(surprises[furthest]), 1))


def _tail_measures(areas: pd.DataFrame, where: str) -> Iterator[Measure]:
    """Measure the excess kurtosis of the area effects, if enough areas have a sample that tells of theirs."""
    # The drawn effects are pulled toward the normal law. Where a sample is telling, its residual is a freer estimate.
    residuals = areas.loc[areas["effect"].notna(), "residual"].to_numpy()
    if len(residuals) >= MIN_AREAS:
        test = stats.kurtosistest(residuals, alternative="greater")
        yield Measure("tails", stats.kurtosis(residuals), where, test.pvalue)


def _predictive_measures(predictive: pd.DataFrame, area_count: int, where: str) -> Iterator[Measure]:
    """Measure how far each statistic of the real sample is from its mean over simulated samples."""
    for row in predictive[predictive["sd"] > 0].itertuples():
        gap = abs(row.observed - row.expected)
        if row.statistic == "empty":
            value = gap
            # A share of the areas moves in steps of one area, so half of one is allowed: a continuity correction.
            tested_gap = max(gap - 0.5 / area_count, 0)
        else:
            value = gap / max(row.observed, row.expected)
            tested_gap = gap
        # The normal curve reaches further than the simulations do, but understates the tail where outcomes are rare.
        # So the larger of their two p-values is taken.
        p_value = max(row.as_far, two_sided_p(tested_gap / row.sd))
        yield Measure(row.statistic, value, where, p_value)


def explained(residuals: pd.Series, classes: pd.Series) -> tuple[float, float]:
    """Return the share of the residuals' variance that lies between ``classes``, and its p-value.

    This is a one-way analysis of variance. The share is epsilon squared, which is 1 less the mean square within classes
    over the whole variance, and the p-value is the F test's. Both are NaN with one class, or too few areas.
    """
    values = residuals.to_numpy()
    class_of_area, distinct_classes = pd.factorize(classes.to_numpy(), use_na_sentinel=False)
    df_between = len(distinct_classes) - 1
    df_within = len(values) - len(distinct_classes)
    if df_between < 1 or df_within < MIN_AREAS / 2:
        return np.nan, np.nan
    class_means = np.bincount(class_of_area, weights=values) / np.bincount(class_of_area)
    fitted = class_means[class_of_area]
    mean_square_within = ((values - fitted) ** 2).sum() / df_within
    mean_square_between = ((fitted - values.mean()) ** 2).sum() / df_between
    epsilon_squared = 1 - mean_square_within / values.var(ddof=1)
    p_value = fdtrc(df_between, df_within, mean_square_between / mean_square_within)
    return max(epsilon_squared, 0.0), float(p_value)


def quintile_numbers(values: pd.DataFrame) -> pd.DataFrame:
    """Replace each value by the number, from 1 to 5, of its quintile in its column. Equal values share a number."""
    return np.ceil(5 * values.rank(pct=True))


# The verdict


class _Severity(NamedTuple):
    """How bad a measure is. Measures are compared on these fields in turn, and the greater is the worse.

    Attributes
    ----------
    limits_passed
        0, 1 or 2, which is its result's position in ``VERDICTS``. It is 0 for a measure that chance can explain.
    evidence
        Minus the p-value, among measures that chance can explain; 0 for the rest.
    size
        The value, with its sign changed where a small one is bad.
    """

    limits_passed: int
    beyond_chance: bool
    evidence: float
    size: float


def judge(measures: Sequence[Measure], settings: Mapping[str, Any], *, of_user_model: bool = False) -> pd.DataFrame:
    """Return a row for each check, with its worst measure and its ``result``: a key of ``VERDICTS``, or empty.

    ``settings`` are as in :func:`limits`. A measure with a p-value counts only if that, times the number of measures in
    its check, is under the level (Bonferroni's correction). A check that needs to see inside the model is marked
    ``inapplicable`` if the measures are ``of_user_model``.
    """
    rows = []
    for key, check in settings["checks"].items():
        tried = [measure for measure in measures if measure.check == key]
        if key in _OF_SOME_RUNS and not tried:
            continue
        taken = [measure for measure in tried if not np.isnan(measure.value)]
        row = {"check": key, **check, **_worst(taken, check, settings["level"])}
        row["inapplicable"] = of_user_model and key in _NEED_THE_MODEL
        if row["inapplicable"]:
            row["where"] = "It needs to see inside the model"
        rows.append(row)
    return pd.DataFrame(rows)


def _worst(measures: Sequence[Measure], check: Mapping[str, Any], level: float) -> dict[str, Any]:
    """Return the ``value``, corrected ``p``, ``where`` and ``result`` of the worst of one check's measures."""
    if not measures:
        return {"value": np.nan, "p": np.nan, "where": "Too few areas to tell", "result": ""}
    corrected = [measure._replace(p=np.minimum(measure.p * len(measures), 1)) for measure in measures]
    corrected.sort(key=lambda measure: _severity(measure, check, level))
    worst = corrected[-1]
    result = list(VERDICTS)[_severity(worst, check, level).limits_passed]
    return {"value": float(worst.value), "p": worst.p, "where": worst.where, "result": result}


def _severity(measure: Measure, check: Mapping[str, Any], level: float) -> _Severity:
    """Set a measure against its check's limits. For a check marked ``at_least``, it is a low value that is bad."""
    sign = -1 if check.get("at_least") else 1
    size = sign * measure.value
    if measure.p >= level:  # false for NaN, so a measure with no p-value always counts
        return _Severity(limits_passed=0, beyond_chance=False, evidence=-measure.p, size=size)
    passed = [key for key in VERDICTS if key in check and size > sign * check[key]]
    return _Severity(limits_passed=len(passed), beyond_chance=True, evidence=0, size=size)


def verdict(checks: pd.DataFrame) -> str:
    """Return the worst result among the ``checks``, as a key of ``VERDICTS``."""
    results = set(checks["result"])
    for key in reversed(VERDICTS):
        if key in results:
            return key
    return "sound"  # no check could be made, so none found a fault


def answers(checks: pd.DataFrame) -> dict[str, str]:
    """Answer each of ``QUESTIONS`` by the worst of its ``checks``, with a key of ``ANSWERS``.

    A fit in which no fault was found is ``UNTESTED`` if the limited-English respondents, or the areas, are too few.
    """
    found = {question: verdict(checks[checks["question"] == question]) for question in QUESTIONS}
    results = dict(zip(checks["check"], checks["result"], strict=True))
    has_residual_checks = results["outlier"] != ""
    if found["fit"] == "sound" and not (results["respondents"] == "sound" and has_residual_checks):
        found["fit"] = UNTESTED
    return found


def two_sided_p(z: float) -> float:
    """Return the chance that a standard normal variable is further from 0 than ``z``."""
    return 2 * ndtr(-abs(z))


def stage_in_words(geography: str, region: str, stage: str) -> str:
    """Name a stage of a fit, as in ``Jurisdictions of the West, limited-English``."""
    areas = geography_label(geography)
    if region:
        areas += f" of the {region.title()}"
    return f"{areas}, {_STAGE_NAMES[stage]}"
