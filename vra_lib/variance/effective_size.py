"""Effective sample sizes: how many independent respondents an area's sample is worth at each stage.

``pooled`` divides an area's weighted total by what one effective respondent usually stands for there. A size made from
the area's own sample is smallest where a heavy household was drawn. If such households are more often LEP, as they are,
that discounts the areas where LEP people were found, and biases every rate down. :func:`smoothed_stages`, which the
calibrated method uses, first takes most of the noise out of a small sample's weights.

Franco (section 1) proposes three others, from eq. 1: a preliminary rate's binomial variance over its smoothed design
variance. The preliminary rate comes from a model, never from the direct estimate, which is often 0 or 1.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vra_lib.support.arrays import Floats
from vra_lib.support.notices import Detour
from vra_lib.variance import gvf
from vra_lib.variance.replication import ratio, standard_error

EffectiveSize = Literal["pooled", "respondents", "kish", "kish-clustered", "franco", "mcallister-ianelli", "stagewise"]

#: The design effect of households that is assumed until a group's own areas outweigh it, and its worth in areas.
USUAL_CLUSTERING, _PRIOR_AREAS = 1.3, 10
#: Clustering is measured in areas with this many effective trials, and both outcomes.
_MEASURABLE = 8
#: An area's own variance means something once this many effective trials have the rarer outcome.
_ENOUGH_RARER = 5
#: An area's own weights count for as much as the usual ones once it has this many respondents. The bias that they
#: bring is then at most their squared coefficient of variation over this number: about 2%.
_OWN_FROM = 50
#: The usual weight is found in up to this many classes of areas, each with at least this many.
_CLASSES, _CLASS_AREAS = 8, 20


@dataclass(frozen=True)
class Sample:
    """One group's sample in its areas.

    Attributes
    ----------
    totals : (4, weights, areas)
    respondents, weight_squares : (3, areas)
        The number of respondents, and the sum of their squared weights, among each stage's trials.
    usual_weight : (areas,)
        From :func:`usual_weights`. Without it, each area's own mean weight stands in.
    """

    totals: Floats
    respondents: Floats
    weight_squares: Floats
    usual_weight: Floats | None = None

    @property
    def rates(self) -> Floats:
        """The direct rates (3, areas)."""
        return ratio(self.totals[1:, 0], self.totals[:-1, 0]).clip(0, 1)

    @property
    def kish(self) -> Floats:
        """Kish's size (3, areas) of each stage's trials: it allows for unequal weights, and nothing else."""
        return ratio(self.totals[:3, 0] ** 2, self.weight_squares)

    @property
    def rate_variances(self) -> Floats:
        """The direct rates' replicate variances (3, areas), linearised so that an empty replicate does no harm."""
        residuals = self.totals[1:] - self.rates[:, None] * self.totals[:-1]
        variances = ratio(standard_error(residuals.transpose(1, 0, 2)), self.totals[:3, 0]) ** 2
        # Residuals about a sample's own rate are too small by one respondent's worth.
        return variances * self.kish / np.maximum(self.kish - 1, 0.5)

    @property
    def clustering(self) -> Floats:
        """Each stage's design effect beyond Kish's, pooled over the areas that can show it."""
        spread, kish = self.rates * (1 - self.rates), self.kish
        weight = kish * ((kish >= _MEASURABLE) & (spread > 0))
        # A ratio of sums. A mean of the areas' own ratios would run low, where one respondent makes the numerator.
        effect = ratio((weight * self.rate_variances * kish).sum(axis=1), (weight * spread).sum(axis=1))
        areas = (weight > 0).sum(axis=1)
        return np.maximum((areas * effect + _PRIOR_AREAS * USUAL_CLUSTERING) / (areas + _PRIOR_AREAS), 1)

    @property
    def coupling(self) -> Floats:
        """The correlation (3,) of each rate's sampling error with that of the adults, pooled like the clustering.

        It is positive where successes have the heavier weights: to draw one more of them raises both estimates.
        """
        errors = self.totals[:, 1:] - self.totals[:, :1]
        residuals = errors[1:] - self.rates[:, None] * errors[:-1]
        lengths = np.sqrt((residuals**2).sum(axis=1) * (errors[0] ** 2).sum(axis=0))
        own = ratio((residuals * errors[0]).sum(axis=1), lengths)
        weight = np.minimum(self.kish * np.minimum(self.rates, 1 - self.rates) / _ENOUGH_RARER, 1)
        return (weight * own).sum(axis=1) / (weight.sum(axis=1) + 1)

    @property
    def typical_weight(self) -> Floats:
        """The usual weight (areas,), or whatever stands in for it."""
        own = np.maximum(ratio(self.totals[0, 0], self.respondents[0]), 1e-9)
        return own if self.usual_weight is None else self.usual_weight


def usual_weights(respondents: Floats, totals: Floats, everyones: Floats) -> Floats:
    """Return the mean weight that a group's adults have in areas like each, given ``everyones`` mean weight there.

    The two need not be in proportion, since a design may take fewer of everyone else in a large place.
    """
    everyones = np.maximum(everyones, 1e-9)
    sampled = np.flatnonzero(respondents)[np.argsort(everyones[respondents > 0], kind="stable")]
    say, knots = 1 / (respondents + _OWN_FROM), []
    for own in np.array_split(sampled, np.clip(len(sampled) // _CLASS_AREAS, 1, _CLASSES)):
        knots.append(np.array([everyones * respondents, totals])[:, own] @ say[own] / (respondents[own] @ say[own]))
    # Below the first class, where everyone is likelier to be sampled alike, the group's weights fall no faster.
    return np.maximum(np.interp(everyones, *np.transpose([(0, 0), *knots])), everyones.clip(max=knots[0][1])).clip(1e-9)


def mean_weights(totals: Floats, respondents: Floats, usual_weight: Floats) -> Floats:
    """Return each area's mean weight: its own in a large sample, and the usual one in a small."""
    return (totals + _OWN_FROM * usual_weight) / (respondents + _OWN_FROM)


def per_total(amounts: Floats, totals: Floats, respondents: Floats, usual_weight: Floats) -> Floats:
    """Return ``amounts`` over ``totals`` (areas,), where that ratio goes with the weights, without its noise.

    It is an area's own in a large sample. In a small one it is the usual weight, times a factor pooled over areas.
    """
    trust = respondents / (respondents + _OWN_FROM)
    say = (1 - trust) / usual_weight
    factor = (say * amounts / usual_weight).sum() / max((say * totals).sum(), 1e-300)
    return trust * ratio(amounts, totals) + (1 - trust) * factor * usual_weight


def clustered(size: Floats, effect: Floats | float) -> Floats:
    """Allow for households' design ``effect``. One respondent is worth one, however alike a household is."""
    return np.minimum(size, 1 + (size - 1) / effect)


def own_trials(sample: Sample) -> Floats:
    """Return effective trials (3, areas) for areas as large as states, whose own variances count as far as they can."""
    pooled, rates = clustered(sample.kish, sample.clustering[:, None]), sample.rates
    rarer = pooled * np.minimum(rates, 1 - rates)
    trust = rarer / (rarer + _ENOUGH_RARER)
    own = ratio(sample.rate_variances * pooled, rates * (1 - rates))
    return np.minimum(pooled / (trust * own + 1 - trust), sample.respondents)


def smoothed_stages(sample: Sample, known: Floats) -> tuple[Floats, Floats]:
    """Return effective trials, and rates among the unsampled (3, areas), given the ``known`` respondents (4, areas).

    Weights matter to a rate only as far as successes and failures differ in them. That is measured over all areas, and
    in a small sample each respondent takes the usual weight of their outcome. A large sample keeps its own weights.
    """
    usual, trust = sample.typical_weight, known[:-1] / (known[:-1] + _OWN_FROM)
    say = (1 - trust) / usual
    people, totals = (np.array([nested[1:], nested[:-1] - nested[1:]]) for nested in (known, sample.totals[:, 0]))

    def pooled(amounts: Floats, over: Floats) -> Floats:
        return usual * ratio((say * amounts / usual).sum(axis=-1), (say * over).sum(axis=-1))[..., None]

    weights = pooled(totals * usual, people * usual)
    smoothed = trust * totals + (1 - trust) * people * weights
    unit = trust * ratio(sample.weight_squares, sample.totals[:3, 0])
    unit += (1 - trust) * pooled((people * weights**2).sum(axis=0), (people * weights).sum(axis=0))
    unsampled = (smoothed - people).clip(0)
    rates = np.where(unsampled.sum(axis=0) > 1e-9, ratio(unsampled[0], unsampled.sum(axis=0)), sample.rates)
    return ratio(smoothed.sum(axis=0).clip(0), unit * sample.clustering[:, None]), rates


def effective_trials(
    name: EffectiveSize, sample: Sample, preliminary: Floats | None = None
) -> tuple[Floats, list[str]]:
    """Return each stage's effective trials (3, areas), and any fallback taken.

    Franco's three proposals need ``preliminary`` rates (3, areas). The others do not.
    """
    of_adults = ratio(sample.totals[:3, 0], np.broadcast_to(sample.totals[0, 0], sample.kish.shape))
    if name == "respondents":
        return sample.respondents[0] * of_adults, []
    if name == "pooled":
        stages = zip(sample.weight_squares, sample.totals[:3, 0], sample.respondents, strict=True)
        units = np.array([per_total(*stage, sample.typical_weight) for stage in stages])
        return ratio(sample.totals[:3, 0], units * sample.clustering[:, None]), []
    if name == "kish":
        return sample.kish, []
    pooled = clustered(sample.kish, sample.clustering[:, None])
    if name == "kish-clustered":
        return pooled, []
    assert preliminary is not None
    if name == "stagewise":
        sizes, _, failed = _smoothed_sizes(sample.rate_variances, preliminary, sample.respondents, sample.kish, pooled)
        return sizes, failed

    by_weight = ratio(_disjoint(sample.totals), np.broadcast_to(sample.totals[0], sample.totals.shape))
    by_weight = np.where(sample.totals[0] > 0, by_weight, by_weight[:, :1])
    chances = _disjoint(np.cumprod([np.ones(preliminary.shape[1]), *preliminary], axis=0))
    adults = (np.tile(values[0], (4, 1)) for values in (sample.respondents, sample.kish, pooled))
    sizes, variances, failed = _smoothed_sizes(standard_error(by_weight.transpose(1, 0, 2)) ** 2, chances, *adults)
    weights = by_weight[:, 0] if name == "franco" else variances  # eq. 3, or McAllister and Ianelli's
    return ratio((sizes * weights).sum(axis=0), weights.sum(axis=0)) * of_adults, failed


def _disjoint(nested: Floats) -> Floats:
    return -np.diff(nested, axis=0, append=0)


def _smoothed_sizes(
    variances: Floats, rates: Floats, respondents: Floats, kish: Floats, otherwise: Floats
) -> tuple[Floats, Floats, list[str]]:
    """Return eq. 1 for each row, with the variances that it implies. A size is kept between 1 and the respondents.

    A GVF is fitted to positive variances alone, and where an outcome is rare those are the ones that ran high. Such
    areas keep the size ``otherwise``.
    """
    sizes, failed = otherwise.copy(), 0
    spread = rates * (1 - rates)
    for row in range(len(rates)):
        own = row, otherwise[row] * np.minimum(rates[row], 1 - rates[row]) >= _ENOUGH_RARER
        smoothed = gvf.smooth(gvf.rate_gvf(variances[own], rates[own], respondents[own], kish[own]))
        if smoothed is None:
            failed += 1
        else:
            sizes[own] = np.minimum(np.maximum(spread[own] / smoothed, 1), respondents[own])
    sentence = f"used Kish's size with clustering for {failed} of {len(rates)} rates: no GVF could be fitted"
    steps: list[str] = [Detour("used-kish", sentence)]
    return sizes, ratio(spread, sizes), steps * bool(failed)
