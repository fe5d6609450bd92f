"""Set any models side by side: draw samples whose truth is known, and score each model on the same ones."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vra_lib.data.files import Source
from vra_lib.data.geography.kinds import JURISDICTIONS
from vra_lib.data.households import Households
from vra_lib.data.survey import FICTIONAL, describe_input
from vra_lib.data.tabulation import Tabulation
from vra_lib.data.tabulation.area_covariates import AreaCovariates, match_areas
from vra_lib.estimation.calibrated import CALIBRATED
from vra_lib.estimation.checkpoints import package_versions
from vra_lib.estimation.official import estimate_directly
from vra_lib.estimation.records import DIRECT, Estimates
from vra_lib.estimation.rules import GeographyRules
from vra_lib.models.registry import MODEL_CLASSES
from vra_lib.runs.input_folders import SortedInputs
from vra_lib.runs.methods import with_chances
from vra_lib.runs.model_files import ModelSource, load_model
from vra_lib.runs.parameters import Parameters
from vra_lib.runs.pipeline import choose_groups
from vra_lib.studies.chance import margin
from vra_lib.studies.real_samples import Population, Split
from vra_lib.studies.validation import Contender, beside_truth, scorable_groups
from vra_lib.studies.worlds import World
from vra_lib.support.arguments import check_choice
from vra_lib.support.errors import InputError, suggest
from vra_lib.support.notices import Doubt, Notice, sort_out
from vra_lib.support.progress import track

POPULATION, HELD_OUT, SYNTHETIC = "population", "held-out", "synthetic"
#: What the column ``lmg`` holds in the scores over all the groups.
ALL_GROUPS = "all"
#: The scores that are means over a sample's areas, and those that are sums over its jurisdictions.
MEANS = ("squared_error", "illiteracy_squared_error", "coverage", "illiteracy_coverage")
SUMS = ("missed", "extra", "wrong", "brier")
_OFFICIAL = "official"
_USUAL_FRACTION = {POPULATION: 0.1, HELD_OUT: 0.2, SYNTHETIC: 0.1}
#: The smallest synthetic nation that is tested.
_SMALLEST_NATION = 0.02

#: Takes a fraction and a seed. Returns a sample's tabulation, and the truth.
_Sampler = Callable[[float, int], tuple[Tabulation, pd.DataFrame]]


class Design(NamedTuple):
    """What stands for the truth, and the ``fraction`` that is taken: of the households, or of the nation."""

    on: str
    fraction: float


@dataclass(frozen=True)
class Contest:
    """What is to be scored. The first of the ``contenders`` is the baseline, and no ``wanted`` means all groups."""

    sources: Sequence[Source]
    design: Design
    contenders: Mapping[str, Contender]
    wanted: Sequence[str]
    seeds: Sequence[int]
    parameters: Parameters
    area_covariates: AreaCovariates | None = None
    notices: Sequence[Notice] = ()


@dataclass(frozen=True)
class Scorecard:
    """The contents of ``scores.csv``, ``samples.csv`` and ``score.json``."""

    scores: pd.DataFrame
    samples: pd.DataFrame
    info: dict[str, Any]


def choose_design(on: str | None, fraction: float | None, *, has_records: bool) -> Design:
    """Check the design that was asked for, and fill in what was not."""
    on = on or (POPULATION if has_records else SYNTHETIC)
    check_choice("design (--on)", on, list(_USUAL_FRACTION))
    if has_records and on == SYNTHETIC:
        raise InputError("The synthetic nation is built afresh for each sample, so it takes no files.")
    if not has_records and on != SYNTHETIC:
        raise InputError(f"Scoring on '{on}' needs person records. Name their files.")
    fraction = _USUAL_FRACTION[on] if fraction is None else fraction
    if on == SYNTHETIC and not _SMALLEST_NATION <= fraction <= 1:
        raise InputError(f"The fraction of the nation must be from {_SMALLEST_NATION} to 1, not {fraction:g}.")
    if on != SYNTHETIC and not 0 < fraction < 1:
        raise InputError(f"The fraction of the households must be over 0 and under 1, not {fraction:g}.")
    return Design(on, fraction)


def choose_contenders(models: Sequence[ModelSource], method: str, parameters: Parameters) -> dict[str, Contender]:
    """Return the contenders by their labels. A user's models are fitted within ``method``."""
    if not models:
        models = [_OFFICIAL, CALIBRATED]
    elif len(models) == 1:
        models = [_OFFICIAL, CALIBRATED] if models[0] == _OFFICIAL else [_OFFICIAL, *models]
    contenders: dict[str, Contender] = {}
    times_seen: Counter[str] = Counter()
    for model in models:
        label, contender = _contender(model, method, parameters)
        times_seen[label] += 1
        if times_seen[label] > 1:  # two files may each have a function of one name
            label = f"{label} ({times_seen[label]})"
        contenders[label] = contender
    return contenders


def unused_inputs(inputs: SortedInputs) -> list[Notice]:
    """Say so if a folder's crosswalks or published tables are passed over."""
    if not inputs.crosswalks and not inputs.tables:
        return []
    sentence = "Crosswalks and published tables are not used here: the truth is known only in the records' own areas."
    return [Notice("only-records-scored", sentence)]


def hold(contest: Contest, jobs: int) -> Scorecard:
    """Draw the samples, and score every contender on each."""
    draw, groups, about_data, notices = _prepare(contest)
    by_sample, fits = [], []
    for seed in track(contest.seeds, "Scoring samples", len(contest.seeds)):
        tabulation, truth = draw(contest.design.fraction, seed)
        if contest.area_covariates:
            supplied, covariate_notices = match_areas(contest.area_covariates, tabulation.areas)
            tabulation = replace(tabulation, supplied=supplied)
            if seed == contest.seeds[0]:  # the later samples would say nearly the same
                notices += covariate_notices
        sampled_groups = scorable_groups(tabulation, truth, groups)
        if not sampled_groups:
            notices.append(Notice("empty-sample", f"The sample with seed {seed} has nobody of the groups to score."))
            continue
        by_model = dict(_estimate_all(contest, tabulation, sampled_groups, seed, jobs))
        fits += [estimates.models.assign(label=label) for label, estimates in by_model.items()]
        trials = beside_truth(by_model, tabulation, truth, contest.parameters.law, seed)
        by_sample.append(sample_scores(trials))
    if len(by_sample) < 2:
        raise InputError("Under two samples have a respondent of the groups to score. Draw a larger fraction.")

    samples = pd.concat(by_sample, ignore_index=True)
    notices += _fit_notices(pd.concat(fits, ignore_index=True))
    return Scorecard(paired_scores(samples), samples, _describe(contest, samples, about_data, notices))


def sample_scores(trials: pd.DataFrame) -> pd.DataFrame:
    """Reduce the rows of :func:`beside_truth` to ``MEANS`` and ``SUMS``: for each group, and for all together."""
    is_local = trials["geo_type"].isin(JURISDICTIONS)
    covered, truly = trials["covered"], trials["truly"]
    # A tribal area can cover a place for which a model gives no chance. Its yes is then scored as a certainty.
    has_no_chance = trials["n"].isna() & (trials["p_covered"] == 0)
    chance = trials["p_covered"].mask(has_no_chance, covered.astype(float))
    rows = trials[["seed", "lmg"]].assign(
        model=trials["method"],
        squared_error=trials["lep_share"],
        illiteracy_squared_error=trials["ill_rate_error"],
        coverage=trials["lep_held"],
        illiteracy_coverage=trials["ill_rate_held"],
        missed=is_local & truly & ~covered,
        extra=is_local & covered & ~truly,
        wrong=is_local & (covered != truly),
        brier=((chance - truly) ** 2).where(is_local, 0),
    )
    grouped = pd.concat([rows.assign(lmg=ALL_GROUPS), rows]).groupby(["seed", "lmg", "model"], sort=False)
    return grouped[list(MEANS)].mean().join(grouped[list(SUMS)].sum()).reset_index()


def paired_scores(samples: pd.DataFrame) -> pd.DataFrame:
    """Return each score's mean over the ``samples``, and its mean difference from the first model's in the same sample.

    Each has its Monte Carlo error. A difference is ``clear`` if it passes Student's t test at the 5% level, which a
    group's differences share among them.
    """
    models = list(samples["model"].unique())
    baseline = models[0]
    values = samples.melt(["seed", "lmg", "model"], [*MEANS, *SUMS], "score").astype({"value": float})
    of_baseline = values[values["model"] == baseline].drop(columns="model")
    values = values.merge(of_baseline, on=["seed", "lmg", "score"], how="left", suffixes=("", "_baseline"))
    values["difference"] = values["value"] - values["value_baseline"]
    scores = values.groupby(["lmg", "model", "score"]).agg(
        samples=("value", "count"),
        value=("value", "mean"),
        se=("value", "sem"),
        difference=("difference", "mean"),
        difference_se=("difference", "sem"),
    )
    groups = [ALL_GROUPS, *sorted(set(samples["lmg"]) - {ALL_GROUPS})]
    in_order = pd.MultiIndex.from_product([groups, models, [*MEANS, *SUMS]], names=scores.index.names)
    scores = scores.reindex(in_order).reset_index()
    scores.insert(scores.columns.get_loc("difference"), "baseline", baseline)

    tests = (len(models) - 1) * len([*MEANS, *SUMS])
    margins = [margin(row.difference_se, row.samples, tests) for row in scores.itertuples()]
    return scores.assign(clear=(scores["difference"].abs() > margins).astype(int))


def _contender(model: ModelSource, method: str, parameters: Parameters) -> tuple[str, Contender]:
    """Return one contender, with its label."""
    changes = parameters.model_dump(mode="json")
    ours = [_OFFICIAL, CALIBRATED, DIRECT, *MODEL_CLASSES]
    if not isinstance(model, str) or ".py" in model.lower():
        user_model = load_model(model)
        return user_model.label, Contender(method, changes, model=user_model)
    name = model.strip().lower()
    if name not in ours:
        raise InputError(
            f"'{model}' is not a model.{suggest(model, ours)} Ours are {', '.join(ours)}. Yours is FILE.py:NAME."
        )
    if name not in MODEL_CLASSES:
        return name, Contender(name, changes)
    for section, rules in parameters:
        if isinstance(rules, GeographyRules):
            changes[section] |= {"model": name, "large_groups": None}
    return name, Contender(_OFFICIAL, changes)


def _prepare(contest: Contest) -> tuple[_Sampler, Sequence[str], dict[str, Any], list[Notice]]:
    """Return what draws a sample, the groups to score, what to record of the data, and what to tell the user."""
    notices = list(contest.notices)
    if contest.design.on == SYNTHETIC:
        if contest.area_covariates:
            raise InputError("Each sample has a synthetic nation of its own, so area covariates cannot describe it.")
        notices.append(Notice("fictional", FICTIONAL))
        return World().sample, contest.wanted, {"fictional": True, "public": False}, notices
    households = Households.read(contest.sources)
    survey = households.survey
    groups, group_notices = choose_groups(survey, contest.wanted)
    notices += [notice for notice in survey.notices if isinstance(notice, Doubt)]
    notices += group_notices
    sampler = Split(households) if contest.design.on == HELD_OUT else Population.of(households)
    about_data = {"fictional": survey.fictional, "public": survey.period is not None, "records": survey.records}
    return sampler.sample, groups, about_data, notices


def _estimate_all(
    contest: Contest, tabulation: Tabulation, groups: Sequence[str], seed: int, jobs: int
) -> Iterator[tuple[str, Estimates]]:
    """Yield each contender's estimates from one sample. One that states no chance gets it from its standard errors."""
    for label, contender in contest.contenders.items():
        if contender.method == DIRECT:
            tables = [table for lmg in groups for table in tabulation.group_tables(lmg)]
            estimates = Estimates.join([estimate_directly(table) for table in tables])
        else:
            try:
                estimates = contender.fit(tabulation, groups, seed, jobs)
            except InputError as error:
                raise InputError(f"In the sample with seed {seed}: {error}") from error.__cause__
        if "p_covered" not in estimates.areas:
            estimates = with_chances(estimates, tabulation, contest.parameters.law)
        yield label, estimates


def _fit_notices(fits: pd.DataFrame) -> list[Notice]:
    """Count each contender's rows of ``models.csv`` that did not converge, or are not what its rules asked for."""
    notices: list[Notice] = []
    if fits.empty:
        return notices
    for label, rows in fits.groupby("label", sort=False):
        if failed := np.count_nonzero(rows["converged"] == 0):
            sentence = (
                f"{label}: {failed:,} of {len(rows):,} stage models did not converge, and are scored as they are."
            )
            notices.append(Doubt("not-converged", sentence))
        if simplified := np.count_nonzero(rows["as_asked"] == 0):
            sentence = f"{label}: {simplified:,} of {len(rows):,} stage models took a fallback, as they would in a run."
            notices.append(Notice("not-as-asked", sentence))
    return notices


def _describe(
    contest: Contest, samples: pd.DataFrame, about_data: Mapping[str, Any], notices: list[Notice]
) -> dict[str, Any]:
    """Return the contents of ``score.json``."""
    models = []
    for label, contender in contest.contenders.items():
        own_model = contender.model.description if contender.model else {}
        models.append({"label": label, "method": contender.method, **own_model})
    files = list(contest.sources)
    if contest.area_covariates:
        files.append(contest.area_covariates.source)
    plain_notices, warnings = sort_out(notices)
    return {
        "format_version": 1,
        **contest.design._asdict(),
        "seeds": [int(seed) for seed in samples["seed"].unique()],
        "models": models,
        "groups": sorted(set(samples["lmg"]) - {ALL_GROUPS}),
        "inputs": [describe_input(source) for source in files],
        **about_data,
        "notices": plain_notices,
        "warnings": warnings,
        "versions": package_versions(),
        "parameters": contest.parameters.model_dump(mode="json", exclude_none=True),
    }
