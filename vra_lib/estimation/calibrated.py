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

from vra_lib.data.geography.kinds import TRIBAL_AREAS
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
from vra_lib.variance import predictive
from vra_lib.variance.effective_size import Sample, effective_trials, smoothed_stages
from vra_lib.variance.replication import ratio

_NEEDS_PRELIMINARY = ("franco", "mcallister-ianelli", "stagewise")
_SHARE = "log_group_share"


class Stages(NamedTuple):
    """The three fitted ``stages``, and any fallbacks taken."""

    stages: list[RegularizedFit]
    steps: list[str]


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
    steps: Sequence[tuple[str, ...]]


def fit_areas(table: GroupTable, around: Surroundings, rules: ModelRules) -> Iterator[CalibratedFit]:
    """Fit the number of adults and the three stages. Yield one fit, or one for each region that is fitted apart."""
    adults, areas = fit_adults(around.areas, rules.fallback.states_for_state_rates), around.areas
    known = np.pad(known_counts(table), ((0, 0), (0, len(areas) - len(table.areas))))
    vot = known[0] + np.minimum(adults.expected, (areas["all_adults"].to_numpy() - known[0]).clip(0))
    crowding, sizes = adults.crowding(known[0]), predictive.Sizes.of(*areas[["base", "base_se"]].to_numpy().T)
    # The direct share is mostly noise in a small sample, and an area with no respondent has none.
    areas = areas.assign(**{_SHARE: np.log((vot + 1) / (areas["all_adults"] + 1))}, n=areas["n"].clip(lower=1))
    # A region with no respondent at all takes the fit of the region with the most areas.
    regions = areas["region"].where(areas["region"].isin(table.areas["region"]), table.areas["region"].mode()[0])
    parts = list(split_by_region(table, rules))
    learned = len(parts) > 1 and rules.calibrated.priors.learned
    priors = by_region(table.areas, around.priors) if learned else {}
    for part, region, pooling in parts:
        rows = np.flatnonzero((regions == region) | (region == ""))
        chosen, requests = stage_requests(part, region, rules, "calibrated")
        covariates = [
            {name: _values(name, areas)[rows] for name in (*request.covariates, *_added(stage, areas, rules))}
            for stage, request in zip(STAGES, requests, strict=True)
        ]
        sample = replace(sample_of(part), usual_weight=areas["usual_weight"].to_numpy()[rows[: len(part.areas)]])
        states = None if table.geography in TRIBAL_AREAS else areas["state"].iloc[rows]
        own = priors.get(region, around.priors)
        stages, steps = _fit_stages(sample, known[:, rows], covariates, own, states, rules.calibrated)
        rates = [expit(logit(stage.rates) + share_slope(stage) * crowding[rows]) for stage in stages]
        counts = predictive.expected_counts(vot[rows], known[:, rows], np.array(rates))
        taken = [(*pooling, *steps, *request.steps) for request in requests]
        yield CalibratedFit(part, region, rows, sample, adults, sizes, stages, known[:, rows], counts, chosen, taken)


def fit_stages_alone(table: GroupTable, requests: Sequence[StageRequest], settings: CalibratedRules) -> Stages:
    """Fit just the three stages to a table by itself, with the covariates asked for and the fallback priors."""
    priors = [StagePrior.fallback(stage, settings.priors.model_dump()) for stage in range(3)]
    covariates = [request.covariates for request in requests]
    return _fit_stages(sample_of(table), known_counts(table), covariates, priors, None, settings)


def share_slope(stage: RegularizedFit) -> float:
    """Return how much a stage's logit rises with the logarithm of the group's share.

    The share is uncertain, and a rate that follows it is high just where the adults turn out to be many.
    """
    return next((estimate for name, estimate, _ in stage.terms if name == _SHARE), 0.0)


def sample_of(table: GroupTable) -> Sample:
    """Return what effective sample sizes are made from."""
    return Sample(
        table.totals, *(table.areas[list(names)].to_numpy(float).T for names in (SAMPLE_SIZES[1:4], WEIGHT_SQUARES))
    )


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


def _added(stage: str, areas: pd.DataFrame, rules: ModelRules) -> list[str]:
    """Name the covariates that a stage gets without a rule. One that any rule names goes only where rules put it."""
    joining = rules.area_covariates if stage in rules.calibrated.area_covariates_join else ()
    supplied = [name for name in joining if name in areas and not rules.naming(name, "calibrated")]
    return [_SHARE] * rules.calibrated.group_share + supplied


def _values(name: str, areas: pd.DataFrame) -> Floats:
    return size_covariates.derived(name, areas) if size_covariates.is_derived(name) else areas[name].to_numpy(float)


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
    rates, steps = unsampled_rates(sample, known[:, :sampled]), list[str]()

    def fit(trials: Floats, covariates: Sequence[Mapping[str, Floats]]) -> list[RegularizedFit]:
        return [
            regularized.fit_stage(
                priors[k], trials[k], trials[k] * rates[k], {name: values[:sampled] for name, values in own.items()}
            ).with_unsampled({name: values[sampled:] for name, values in own.items()}, known.shape[1] - sampled)
            for k, own in enumerate(covariates)
        ]

    preliminary = None
    if settings.effective_size in _NEEDS_PRELIMINARY:
        preliminary = np.array([stage.rates[:sampled] for stage in fit(sample.kish, covariates)])
    if settings.effective_size == "smoothed":
        trials, rates = smoothed_stages(sample, known[:, :sampled])
    else:
        trials, steps = effective_trials(settings.effective_size, sample, preliminary)
    stages = fit(trials, covariates)
    if settings.state_effects and states is not None:
        pairs = zip(covariates, stages, strict=True)
        stages = fit(trials, [{**own, "state_effect": _state_effect(stage, states)} for own, stage in pairs])
    return Stages(stages, steps)


def _state_effect(stage: RegularizedFit, states: pd.Series) -> Floats:
    """Return the mean effect of the state's other areas, each weighted by what its sample says."""
    effect = logit(stage.rates.clip(1e-9, 1 - 1e-9)) - stage.design.matrix @ stage.mode[:-1]
    own = pd.DataFrame({"effect": effect, "weight": stage.own_share})
    own["effect"] *= own["weight"] ** 0.5
    others = own.groupby(states.to_numpy()).transform("sum") - own
    return (others["effect"] / (others["weight"] + 3)).to_numpy()
