"""The calibrated method's fit, for one group in one geography.

It starts from the official covariates and MLN-D, and differs in four ways: a sample counts for what it is worth; priors
learned from the group's family take the place of the fallback ladder; the number of adults is modelled; and respondents
are known members of their area. `vra_lib.estimation.calibrated_rows` draws the true counts from these fits.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from vra_lib.data.geography.kinds import Role, kind_of_geography
from vra_lib.data.tabulation import SAMPLE_SIZES, WEIGHT_SQUARES, GroupTable, size_covariates
from vra_lib.estimation.adults import Adults, fit_adults
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.official import split_by_region, stage_requests
from vra_lib.estimation.priors import by_region
from vra_lib.estimation.rules import CalibratedRules, ModelRules, Rule
from vra_lib.estimation.surroundings import Surroundings
from vra_lib.models import regularized
from vra_lib.models.regularized import RegularizedFit, StagePrior
from vra_lib.models.results import STAGES
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.notices import Step
from vra_lib.variance import predictive
from vra_lib.variance.effective_size import Sample, effective_trials, smoothed_stages
from vra_lib.variance.replication import ratio

#: The name of the method, and the ``model`` of its rows.
CALIBRATED = "calibrated"
#: The effective sample sizes that are made from a first fit's rates.
_NEEDS_PRELIMINARY = ("franco", "mcallister-ianelli", "stagewise")
_SHARE = "log_group_share"
#: A state's effect is drawn toward 0 as though it had this many more areas, each well sampled and with no effect.
_STATE_PRIOR_AREAS = 3


class Stages(NamedTuple):
    """The three fitted ``stages``, and any fallbacks taken."""

    stages: list[RegularizedFit]
    steps: list[Step]


@dataclass(frozen=True)
class People:
    """What is known of a group's numbers in every area of its surroundings, before any rate is fitted.

    Attributes
    ----------
    adults
        The fit of the adults who were not sampled.
    known : (4, areas)
        The respondents in each count.
    vot : (areas,)
        The expected number of adults, which is never above the area's adults of every group.
    sizes
        The prior of each area's number of citizens, for drawing the base.
    """

    adults: Adults
    known: Floats
    vot: Floats
    sizes: predictive.Sizes

    @classmethod
    def of(cls, table: GroupTable, around: Surroundings, rules: ModelRules) -> "People":
        """Fit the number of adults, apart in each region whose rates are fitted apart.

        A group may be more segregated in one region, and have higher rates there too. One fit for all would shrink that
        region's enclaves the most, and those are the places that are likeliest to be covered.
        """
        region_rows = [_rows_of(region, table, around) for _, region, _ in split_by_region(table, rules)]
        fewest_states = rules.fallback.states_for_state_rates
        adults = Adults.join([fit_adults(around.areas.iloc[rows], fewest_states) for rows in region_rows], region_rows)
        unsampled_areas = len(around.areas) - len(table.areas)
        known = np.pad(known_counts(table), ((0, 0), (0, unsampled_areas)))
        respondents = known[0]
        room = (around.areas["all_adults"].to_numpy() - respondents).clip(0)
        base, base_se, mean_weight = around.areas[["base", "base_se", "mean_weight"]].to_numpy(float).T
        sizes = predictive.Sizes.of(base, base_se, mean_weight)
        return cls(adults, known, respondents + np.minimum(adults.expected, room), sizes)


@dataclass(frozen=True)
class CalibratedFit:
    """The fit of a ``table``, which is a whole geography or one ``region`` of it.

    Attributes
    ----------
    rows
        The rows of the surroundings that it predicts: the table's areas, then those with no respondent.
    known, counts : (4, rows)
        The respondents, and the predicted counts.
    rules, steps
        Each stage's rule, and any fallbacks that it took.
    """

    table: GroupTable
    region: str
    rows: Ints
    sample: Sample
    adults: Adults
    sizes: predictive.Sizes
    stages: Sequence[RegularizedFit]
    known: Floats
    counts: Floats
    rules: Sequence[Rule]
    steps: Sequence[tuple[Step, ...]]


def fit_areas(table: GroupTable, around: Surroundings, rules: ModelRules) -> Iterator[CalibratedFit]:
    """Fit the number of adults and the three stages. Yield one fit, or one for each region that is fitted apart."""
    people = People.of(table, around, rules)
    known, vot = people.known, people.vot
    crowding = people.adults.crowding(known[0])
    # The direct share is mostly noise in a small sample, and an area with no respondent has none.
    log_share = np.log((vot + 1) / (around.areas["all_adults"] + 1))
    areas = around.areas.assign(**{_SHARE: log_share}, n=around.areas["n"].clip(lower=1))
    with_supplied = areas.assign(**around.supplied)

    parts = list(split_by_region(table, rules))
    regional_priors = {}
    if len(parts) > 1 and rules.calibrated.priors.learned:
        regional_priors = by_region(table.areas, around.priors)

    for part, region, pooling_steps in parts:
        rows = _rows_of(region, table, around)
        chosen_rules, requests = stage_requests(part, region, rules, CALIBRATED)
        covariates = []
        for stage, request in zip(STAGES, requests, strict=True):
            names = [*request.covariates, *_added_covariates(stage, around.supplied, rules)]
            covariates.append({name: size_covariates.covariate_values(name, with_supplied)[rows] for name in names})
        sampled_rows = rows[: len(part.areas)]
        sample = replace(sample_of(part), usual_weight=areas["usual_weight"].to_numpy()[sampled_rows])
        is_tribal = kind_of_geography(table.geography).role is Role.TRIBAL_AREA
        states = None if is_tribal else areas["state"].iloc[rows]
        priors = regional_priors.get(region, around.priors)
        stages, fit_steps = _fit_stages(sample, known[:, rows], covariates, priors, states, rules.calibrated)

        rates = [expit(logit(stage.rates) + share_slope(stage) * crowding[rows]) for stage in stages]
        yield CalibratedFit(
            table=part,
            region=region,
            rows=rows,
            sample=sample,
            adults=people.adults,
            sizes=people.sizes.at(rows),
            stages=stages,
            known=known[:, rows],
            counts=predictive.expected_counts(vot[rows], known[:, rows], np.array(rates)),
            rules=chosen_rules,
            steps=[(*pooling_steps, *fit_steps, *request.steps) for request in requests],
        )


def fit_stages_alone(table: GroupTable, requests: Sequence[StageRequest], settings: CalibratedRules) -> Stages:
    """Fit just the three stages to a table by itself, with the covariates asked for and the fallback priors."""
    priors = [StagePrior.fallback(stage, settings.priors.model_dump()) for stage in range(len(STAGES))]
    covariates = [request.covariates for request in requests]
    return _fit_stages(sample_of(table), known_counts(table), covariates, priors, None, settings)


def share_slope(stage: RegularizedFit) -> float:
    """Return how much a stage's logit rises with the logarithm of the group's share.

    The share is uncertain, and a rate that follows it is high just where the adults turn out to be many.
    """
    return next((estimate for name, estimate, _ in stage.terms if name == _SHARE), 0.0)


def sample_of(table: GroupTable) -> Sample:
    """Return what effective sample sizes are made from."""
    respondents = table.areas[["n", "n_cit", "n_lep"]].to_numpy(float).T
    squared_weights = table.areas[list(WEIGHT_SQUARES)].to_numpy(float).T
    return Sample(table.totals, respondents, squared_weights)


def known_counts(table: GroupTable) -> Floats:
    """Return the respondents (4, areas) in each count."""
    respondents = table.areas[list(SAMPLE_SIZES[1:])].to_numpy(float).T
    # Weights that were scaled to a mean under 1 would leave fewer adults than respondents.
    return respondents * np.minimum(table.totals[0, 0] / respondents[0], 1)


def unsampled_rates(sample: Sample, known: Floats) -> Floats:
    """Return the direct rates (3, areas) of the people who were not sampled.

    A respondent stands for one fewer of those than their weight. It matters, because people with limited English are
    under-represented among respondents.
    """
    unsampled = sample.totals[:, 0] - known
    return np.where(unsampled[:-1] > 1e-9, ratio(unsampled[1:], unsampled[:-1]).clip(0, 1), sample.rates)


def _rows_of(region: str, table: GroupTable, around: Surroundings) -> Ints:
    """Return the rows of the surroundings that are fitted with a ``region``, or all of them if it is empty."""
    if not region:
        return np.arange(len(around.areas))
    # A region with no respondent at all takes the fit of the region with the most areas.
    regions, sampled_regions = around.areas["region"], table.areas["region"]
    return np.flatnonzero(regions.where(regions.isin(sampled_regions), sampled_regions.mode()[0]) == region)


def _added_covariates(stage: str, supplied: pd.DataFrame, rules: ModelRules) -> list[str]:
    """Name the covariates that a stage gets without a rule. One that any rule names goes only where rules put it."""
    names = [_SHARE] if rules.calibrated.group_share else []
    if stage in rules.calibrated.area_covariates_join:
        names += [name for name in rules.area_covariates if name in supplied and not rules.naming(name, CALIBRATED)]
    return names


def _fit_stages(
    sample: Sample,
    known: Floats,
    covariates: Sequence[Mapping[str, Floats]],
    priors: Sequence[StagePrior],
    states: pd.Series | None,
    settings: CalibratedRules,
) -> Stages:
    """Fit to the sample's areas, which come first in ``known``, ``covariates`` and ``states``, and predict for all."""
    sampled = sample.kish.shape[1]
    unsampled = known.shape[1] - sampled

    def fit(trials: Floats, rates: Floats, covariates: Sequence[Mapping[str, Floats]]) -> list[RegularizedFit]:
        """Fit each stage to its effective ``trials`` and direct ``rates``, which are (3, sampled areas)."""
        fits = []
        for prior, stage_trials, stage_rates, columns in zip(priors, trials, rates, covariates, strict=True):
            in_sampled = {name: values[:sampled] for name, values in columns.items()}
            in_unsampled = {name: values[sampled:] for name, values in columns.items()}
            fitted = regularized.fit_stage(prior, stage_trials, stage_trials * stage_rates, in_sampled)
            fits.append(fitted.with_unsampled(in_unsampled, unsampled))
        return fits

    steps: list[Step] = []
    if settings.effective_size == "smoothed":
        trials, rates = smoothed_stages(sample, known[:, :sampled])
    else:
        rates, preliminary = unsampled_rates(sample, known[:, :sampled]), None
        if settings.effective_size in _NEEDS_PRELIMINARY:
            preliminary = np.array([stage.rates[:sampled] for stage in fit(sample.kish, rates, covariates)])
        trials, steps = effective_trials(settings.effective_size, sample, preliminary)
    stages = fit(trials, rates, covariates)
    if settings.state_effects and states is not None:
        with_effects = []
        for columns, stage in zip(covariates, stages, strict=True):
            with_effects.append({**columns, "state_effect": _state_effect(stage, states)})
        stages = fit(trials, rates, with_effects)
    return Stages(stages, steps)


def _state_effect(stage: RegularizedFit, states: pd.Series) -> Floats:
    """Return, for each area, the mean effect of its state's other areas, weighted by how much their samples say."""
    coefficients = stage.mode[:-1]
    effects = logit(stage.rates.clip(1e-9, 1 - 1e-9)) - stage.design.matrix @ coefficients
    terms = pd.DataFrame({"effect": effects * stage.own_share**0.5, "weight": stage.own_share})
    of_others = terms.groupby(states.to_numpy()).transform("sum") - terms
    return (of_others["effect"] / (of_others["weight"] + _STATE_PRIOR_AREAS)).to_numpy()
