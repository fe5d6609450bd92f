"""Score methods against a known truth, on repeated samples from the synthetic nation or another population."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vra_lib.coverage.determinations import KEYS, decide
from vra_lib.data.geography.kinds import JURISDICTIONS, STATE
from vra_lib.data.synthetic import Scale, make_nation
from vra_lib.data.tabulation import Tabulation
from vra_lib.estimation.records import Estimates
from vra_lib.estimation.uncertainty import interval
from vra_lib.estimation.user_model import UserModel
from vra_lib.law.definition import Law, section_203
from vra_lib.law.routes import among
from vra_lib.runs.methods import estimate
from vra_lib.runs.parameters import load_parameters
from vra_lib.studies.samples import size_class
from vra_lib.variance.replication import MARGIN

_CHANCES = ["p_covered", "least", "most"]
#: The upper ends of the classes of sample size.
CLASSES = (5, 12, 25, 50, 200)
#: A truth this near an interval's end is inside it.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Contender:
    """A method, with changes to the default parameters, and perhaps a user's ``model`` in place of its own.

    ``benchmarked`` scales its counts to the state totals.
    """

    method: str
    changes: Mapping[str, Any] | None = None
    benchmarked: bool = False
    model: UserModel | None = None

    def estimates(self, tabulation: Tabulation, groups: Sequence[str], seed: int, jobs: int = 1) -> pd.DataFrame:
        """Return rows of ``estimates.csv``."""
        return self.fit(tabulation, groups, seed, jobs).areas

    def fit(self, tabulation: Tabulation, groups: Sequence[str], seed: int, jobs: int = 1) -> Estimates:
        """Return all that the method gives."""
        parameters = load_parameters(self.changes)
        estimates = estimate(
            tabulation, groups, self.method, parameters, parameters.law, jobs=jobs, seed=seed, model=self.model
        )
        return replace(estimates, areas=_benchmark(estimates.areas)) if self.benchmarked else estimates


def _calibrated(**changes: object) -> Contender:
    return Contender("calibrated", {"calibrated": changes})


_PAPERS_HISPANIC_RULE = {
    "name": "Hispanic",
    "family": "hispanic",
    "lep": ["no_college", "other_language", "state_lep_logit", "age_45_64", "age_65_up"],
}
METHODS = {"Official": Contender("official"), "Calibrated": Contender("calibrated")}
#: The calibrated method, and each of its choices made another way.
CANDIDATES = {
    "As chosen": Contender("calibrated"),
    "Weights as they are": _calibrated(effective_size="pooled"),
    "Respondents": _calibrated(effective_size="respondents"),
    "Kish": _calibrated(effective_size="kish"),
    "Kish with clustering": _calibrated(effective_size="kish-clustered"),
    "McAllister-Ianelli": _calibrated(effective_size="mcallister-ianelli"),
    "Franco's eq. 3": _calibrated(effective_size="franco"),
    "Stage by stage": _calibrated(effective_size="stagewise"),
    "Fallback priors": _calibrated(priors={"learned": False}),
    "No group share": _calibrated(group_share=False),
    "The paper's covariates": Contender("calibrated", {"jurisdiction": {"rules": [_PAPERS_HISPANIC_RULE]}}),
    "State effects": _calibrated(state_effects=True),
    "Benchmarked": Contender("calibrated", benchmarked=True),
}


def as_direct(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the direct estimates that stand beside a method's, as though they were a method."""
    direct = rows.filter(like="_direct").rename(columns=lambda name: name.replace("_direct", ""))
    return rows[[*KEYS, "n", "base"]].join(direct)


def trial(
    fraction: float, seed: int, contenders: Mapping[str, Contender], groups: Sequence[str] = (), jobs: int = 1
) -> pd.DataFrame:
    """Build a nation, draw one sample, and :func:`compare` the methods on it."""
    nation = make_nation(Scale(fraction, others_sampled=200), seed)
    return compare(nation.survey(seed).tabulation, nation.truth, seed, contenders, groups, jobs)


def compare(
    tabulation: Tabulation,
    truth: pd.DataFrame,
    seed: int,
    contenders: Mapping[str, Contender],
    groups: Sequence[str] = (),
    jobs: int = 1,
) -> pd.DataFrame:
    """Return each method's estimates and determinations from one sample, beside the truth.

    There is a row for each sampled domain below the state level, and for each other pair that is covered in truth or by
    the method, or that the method lists with a chance. A pair that it does not list counts as having none.
    """
    groups = scorable_groups(tabulation, truth, groups)
    by_method = {label: contender.fit(tabulation, groups, seed, jobs) for label, contender in contenders.items()}
    direct = Estimates.of(as_direct(next(iter(by_method.values())).areas))  # any method's rows have them
    return beside_truth({"Direct": direct, **by_method}, tabulation, truth, section_203(), seed)


def scorable_groups(tabulation: Tabulation, truth: pd.DataFrame, wanted: Sequence[str] = ()) -> list[str]:
    """Return the groups that are both in a sample and in its truth: all, or those of them that are ``wanted``."""
    sampled = set(tabulation.domains.query("n > 0")["lmg"]) & set(truth["lmg"])
    return sorted(sampled & set(wanted or sampled))


def beside_truth(
    by_method: Mapping[str, Estimates], tabulation: Tabulation, truth: pd.DataFrame, law: Law, seed: int
) -> pd.DataFrame:
    """Return the rows of :func:`compare`, from each method's estimates of the same groups in one sample."""
    truth = truth[truth["lmg"].isin(next(iter(by_method.values())).areas["lmg"])]
    in_truth = decide(truth.rename(columns=lambda name: name.removesuffix("_true")), tabulation, law)
    truly_covered = in_truth.loc[in_truth["covered"] == 1, KEYS]
    tables = []
    for label, estimates in by_method.items():
        rows = decide(estimates.areas, tabulation, law).merge(truly_covered, how="outer")
        if "p_covered" in rows:
            rows = _with_listed_chances(rows, estimates)
        rows = rows.merge(truth, how="left").assign(seed=seed, method=label)
        rows = rows.assign(covered=rows["covered"] == 1, truly=among(rows, truly_covered, KEYS))
        tables.append(_with_errors(rows[rows["geo_type"] != STATE]))
    return pd.concat(tables, ignore_index=True)


def errors(trials: pd.DataFrame) -> pd.DataFrame:
    """Return each method's root mean squared errors, and its wrong determinations of jurisdictions in one sample."""
    return with_monte_carlo_errors(scores_by_sample(trials), ["method"])


def scores_by_sample(trials: pd.DataFrame) -> pd.DataFrame:
    """Return the scores that :func:`errors` averages, by method and seed."""
    is_local = trials["geo_type"].isin(JURISDICTIONS)
    missed = is_local & trials["truly"] & ~trials["covered"]
    extra = is_local & ~trials["truly"] & trials["covered"]
    by_trial = trials.assign(missed=missed, extra=extra, wrong=missed | extra).groupby(["method", "seed"], sort=False)
    root_mean_squares = by_trial[["lep_share", "ill_rate_error"]].mean() ** 0.5
    wrong_answers = by_trial[["missed", "extra", "wrong"]].sum()
    return root_mean_squares.join(wrong_answers).join(by_trial[["lep_held", "ill_rate_held"]].mean())


def coverage_by_size(trials: pd.DataFrame) -> pd.DataFrame:
    """Return how often the 90% intervals hold the true LEP count and illiteracy rate."""
    by_trial = trials.groupby(["method", size_class(trials["n"], CLASSES), "seed"], observed=True)
    return with_monte_carlo_errors(by_trial[["lep_held", "ill_rate_held"]].mean(), ["size", "method"])


def reliability(trials: pd.DataFrame) -> pd.DataFrame:
    """Class the domains that were given a ``p_covered``, and return how often each class is truly covered."""
    rows = trials[_has_chance(trials)]
    classes = pd.cut(rows["p_covered"], [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1], include_lowest=True)
    table = rows.groupby(classes, observed=True).agg(
        domains=("truly", "size"), stated=("p_covered", "mean"), found=("truly", "mean")
    )
    table["found_se"] = np.sqrt(table["found"] * (1 - table["found"]) / table["domains"])
    return table.reset_index(drop=True)


def misses(trials: pd.DataFrame, name: str, by: Sequence[str]) -> pd.DataFrame:
    """Score the 90% intervals of the quantity ``name``, which is ``lep`` or ``ill_rate``.

    ``trials`` are rows of :func:`compare`. They are classed ``by`` their columns, or by ``size``. Each class gets the
    share of intervals that ``held`` the truth, the shares with the truth ``above`` and ``below`` them, their mean
    ``width``, and the share that start ``from_zero``. Such an interval cannot miss below, so it is due to hold 95% or
    more. The rate is scored only where a respondent is LEP.
    """
    rows = trials[trials[f"{name}_held"].notna()]
    if name != "lep":
        rows = rows[rows["lep_direct"] > 0]
    held = rows[f"{name}_held"]
    truth_is_above = rows[f"{name}_true"] > rows[f"{name}_high"] + _ROUNDING
    scores = {
        "held": held,
        "above": truth_is_above,
        "below": 1 - held - truth_is_above,
        "width": rows[f"{name}_high"] - rows[f"{name}_low"],
        "from_zero": rows[f"{name}_low"] <= 0,
    }
    grouped = rows.assign(size=size_class(rows["n"], CLASSES), **scores).groupby(list(by), observed=True)
    return grouped[list(scores)].mean().assign(domains=grouped.size()).reset_index()


def decisions(trials: pd.DataFrame) -> pd.Series:
    """Score the determinations and ``p_covered`` of jurisdictions, for one sample on average.

    A Brier score here is a sum of squared errors, so that of a method's yes or no is its number of wrong answers.
    ``Likelier`` is the number that come of calling a place covered when its ``p_covered`` is over a half.
    ``stated`` and ``truly`` are over the places that were given a chance. Covered ones with none are ``unlisted``.
    """
    local = trials[trials["geo_type"].isin(JURISDICTIONS)]
    calibrated, samples = local[local["method"] == "Calibrated"], local["seed"].nunique()
    wrong = (local["truly"] != local["covered"]).groupby(local["method"], sort=False).sum()
    totals = {
        "Likelier": ((calibrated["p_covered"] > 0.5) != calibrated["truly"]).sum(),
        "Brier": ((calibrated["p_covered"] - calibrated["truly"]) ** 2).sum(),
        "stated": calibrated["p_covered"].sum(),
        "truly": calibrated["truly"][_has_chance(calibrated)].sum(),
        "unlisted": calibrated["truly"][~_has_chance(calibrated)].sum(),
    }
    return pd.concat([wrong, pd.Series(totals)]) / samples


def paired_gap(trials: pd.DataFrame, first: str, second: str) -> tuple[float, float]:
    """Return the mean number of wrong determinations under ``first`` less that under ``second``, and its error."""
    local = trials[trials["geo_type"].isin(JURISDICTIONS)]
    wrong = (local["truly"] != local["covered"]).groupby([local["method"], local["seed"]]).sum()
    gaps = wrong[first] - wrong[second]
    return gaps.mean(), gaps.sem()


def with_monte_carlo_errors(scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Average scores over seeds, and add a column ``_se`` for each."""
    grouped = scores.groupby(by, sort=len(by) > 1, observed=True)
    return grouped.mean().join(grouped.sem().add_suffix("_se")).reset_index()


def _with_listed_chances(rows: pd.DataFrame, estimates: Estimates) -> pd.DataFrame:
    """Add the unsampled pairs that a method lists, and give every row its chance and bounds: 0 if it is not listed."""
    rows, listed = rows.drop(columns="p_covered"), estimates.areas[KEYS]
    if len(estimates.unsampled):
        rows = rows.merge(estimates.unsampled[KEYS], how="outer")
        listed = pd.concat([listed, estimates.unsampled[KEYS]])
    chances = estimates.bounds[among(estimates.bounds, listed, KEYS)]
    return rows.merge(chances, how="left").fillna(dict.fromkeys(_CHANCES, 0.0))


def _has_chance(trials: pd.DataFrame) -> pd.Series:
    """Mark the rows whose ``p_covered`` can fairly be scored.

    A pair with no respondent and no stated chance is among the trials only if it is covered, which would bias a score.
    """
    return trials["p_covered"].notna() & ((trials["p_covered"] > 0) | (trials.get("n", 0) > 0))


def _with_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """Add squared errors, and whether each interval holds the truth. A rate needs some true LEP citizen.

    Where the truth is itself a held-out estimate, each side of the interval is widened to allow for its error.
    """
    true_rate = rows["ill_true"] / rows["lep_true"].where(rows["lep_true"] > 0)
    added = {
        "lep_share": (rows["lep"] / rows["vot"] - rows["lep_true"] / rows["vot_true"]) ** 2,
        "ill_rate_error": (rows["ill_rate"] - true_rate) ** 2,
    }
    for name, true in (("lep", rows["lep_true"]), ("ill_rate", true_rate)):
        low, high = interval(rows, name)
        if "n_true" in rows:
            estimate = rows[name]
            low = estimate - np.hypot(estimate - low, _held_out_margin(rows, name, low))
            high = estimate + np.hypot(high - estimate, _held_out_margin(rows, name, high))
        held = true.between(low - _ROUNDING, high + _ROUNDING).astype(float)
        added[f"{name}_held"] = held.where(true.notna() & low.notna())
        added |= {f"{name}_low": low, f"{name}_high": high}
    kept = ["seed", "method", *KEYS, "n", "covered", "truly", "lep", "vot", "lep_direct", "lep_true", "vot_true"]
    return rows.reindex(columns=[*kept, *_CHANCES]).assign(ill_rate_true=true_rate, **added)


def _held_out_margin(rows: pd.DataFrame, name: str, if_true: pd.Series) -> pd.Series:
    """Return the margin of error that a held-out ``lep`` or ``ill_rate`` would have, if that were the true value.

    Its own standard error will not do. That is 0 wherever it found nobody, and every interval above 0 would then miss.
    """
    if name == "lep":
        return MARGIN * np.sqrt(if_true * rows["people_per_trial"])
    return MARGIN * np.sqrt(if_true * (1 - if_true) / rows["ill_trials"])


def _benchmark(rows: pd.DataFrame) -> pd.DataFrame:
    """Scale the LEP and ILL counts of a state's jurisdictions alike, so that the first add to its direct total."""
    local = rows[rows["geo_type"].isin(JURISDICTIONS)]
    totals = local.groupby([local["geo_id"].str[:2], "lmg"])[["lep_direct", "lep"]].transform("sum")
    factor = (totals["lep_direct"] / totals["lep"]).reindex(rows.index).fillna(1)
    return rows.assign(**{name: rows[name] * factor for name in ("lep", "lep_low", "lep_high", "ill")})
