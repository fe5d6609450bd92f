"""Effective sample sizes: how many independent respondents an area's sample is worth at each stage.

The size ``pooled`` is the area's weighted total divided by the people whom one effective respondent
usually stands for in such an area. Kish's size, from the area's own weights, is smallest where a heavy household was
drawn. If such households are more often LEP, as they are, that discounts the areas where LEP people were found, and
biases every rate down. :func:`smoothed_stages`, which the calibrated method uses, first takes most of the noise out of
a small sample's weights.

Franco (section 1) proposes three others, from eq. 1: a preliminary rate's binomial variance over its smoothed design
variance. The preliminary rate comes from a model, never from the direct estimate, which is often 0 or 1.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vra_lib.support.arrays import Floats
from vra_lib.support.notices import Detour, Step
from vra_lib.variance import gvf
from vra_lib.variance.replication import ratio, standard_error

EffectiveSize = Literal["pooled", "respondents", "kish", "kish-clustered", "franco", "mcallister-ianelli", "stagewise"]

#: The design effect of households that is assumed until a group's own areas outweigh it.
USUAL_CLUSTERING = 1.3
#: That assumption counts for so many areas.
_PRIOR_AREAS = 10
#: Clustering is measured in areas with this many effective trials, and both outcomes.
_MEASURABLE = 8
#: An area's own variance means something once this many effective trials have the rarer outcome.
_ENOUGH_RARER = 5
#: The usual weight counts for as much as this many of an area's respondents. The bias that the area's own weights
#: bring is then at most their squared coefficient of variation over this number: about 2%.
_PRIOR_RESPONDENTS = 50
#: The usual weight is found in up to this many classes of areas, each with at least this many.
_MOST_CLASSES, _FEWEST_IN_CLASS = 8, 20


@dataclass(frozen=True)
class Sample:
    """One group's sample in its areas.

    Attributes
    ----------
    totals : (4, weights, areas)
        The nested counts under the full weight and each replicate. A stage's trials are one of them, and its
        successes the next.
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
    def weighted_trials(self) -> Floats:
        """The weighted total (3, areas) of each stage's trials."""
        return self.totals[:-1, 0]

    @property
    def rates(self) -> Floats:
        """The direct rates (3, areas)."""
        weighted_successes = self.totals[1:, 0]
        return ratio(weighted_successes, self.weighted_trials).clip(0, 1)

    @property
    def kish(self) -> Floats:
        """Kish's size (3, areas) of each stage's trials, sum(w)**2 / sum(w**2). It allows for unequal weights alone."""
        return ratio(self.weighted_trials**2, self.weight_squares)

    @property
    def rate_variances(self) -> Floats:
        """The direct rates' replicate variances (3, areas), linearised so that an empty replicate does no harm.

        A rate p = successes / trials has about the variance of the total (successes - p trials), over trials**2.
        """
        residuals = self.totals[1:] - self.rates[:, None] * self.totals[:-1]
        variances = ratio(standard_error(residuals.transpose(1, 0, 2)), self.weighted_trials) ** 2
        # Residuals about a sample's own rate are too small by one respondent's worth.
        return variances * self.kish / np.maximum(self.kish - 1, 0.5)

    @property
    def clustering(self) -> Floats:
        """Each stage's design effect (3,) beyond Kish's, which comes of households whose members are alike.

        It is the replicate variance over p (1 - p) / Kish's size, pooled over the areas that can show it, and drawn
        toward ``USUAL_CLUSTERING`` where those are few.
        """
        kish = self.kish
        bernoulli_variance = self.rates * (1 - self.rates)
        measurable = (kish >= _MEASURABLE) & (bernoulli_variance > 0)
        weight = kish * measurable
        # A ratio of sums. A mean of the areas' own ratios would run low, where one respondent makes the numerator.
        measured = ratio((weight * self.rate_variances * kish).sum(axis=1), (weight * bernoulli_variance).sum(axis=1))
        areas = measurable.sum(axis=1)
        return np.maximum((areas * measured + _PRIOR_AREAS * USUAL_CLUSTERING) / (areas + _PRIOR_AREAS), 1)

    @property
    def coupling(self) -> Floats:
        """The correlation (3,) of each rate's sampling error with that of the adults, across replicates.

        It is positive where successes have the heavier weights: to draw one more of them raises both estimates. Areas
        are averaged, those with few of the rarer outcome counting for less, with one more area at 0.
        """
        errors = self.totals[:, 1:] - self.totals[:, :1]
        adult_errors = errors[0]
        rate_errors = errors[1:] - self.rates[:, None] * errors[:-1]  # linearised, and up to a factor
        norms = np.sqrt((rate_errors**2).sum(axis=1) * (adult_errors**2).sum(axis=0))
        correlations = ratio((rate_errors * adult_errors).sum(axis=1), norms)
        weight = np.minimum(self.kish * _rarer(self.rates) / _ENOUGH_RARER, 1)
        return (weight * correlations).sum(axis=1) / (weight.sum(axis=1) + 1)

    @property
    def typical_weight(self) -> Floats:
        """The usual weight (areas,) if there is one, and otherwise the mean weight of each area's adults."""
        if self.usual_weight is not None:
            return self.usual_weight
        return np.maximum(ratio(self.weighted_trials[0], self.respondents[0]), 1e-9)


def usual_weights(respondents: Floats, totals: Floats, everyones: Floats) -> Floats:
    """Return the *usual weight* (areas,): the mean weight that a group's adults have in areas like each.

    The group has so many ``respondents`` in each area, with these weighted ``totals``. Areas are alike if the mean
    weight of all their adults, ``everyones``, is. The two weights need not be in proportion, since a design may take
    fewer of everyone else in a large place. So the areas are put into classes by everyone's weight, and the result is a
    piecewise linear curve through the classes' means.
    """
    everyones = np.maximum(everyones, 1e-9)
    sampled = np.flatnonzero(respondents)
    lightest_first = sampled[np.argsort(everyones[sampled], kind="stable")]
    classes = np.clip(len(sampled) // _FEWEST_IN_CLASS, 1, _MOST_CLASSES)
    influence = 1 / (respondents + _PRIOR_RESPONDENTS)  # of each respondent, so that no large area rules its class
    weight_sums = np.array([everyones * respondents, totals])

    everyones_knots, group_knots = [0.0], [0.0]
    for members in np.array_split(lightest_first, classes):
        class_size = respondents[members] @ influence[members]
        everyones_mean, group_mean = weight_sums[:, members] @ influence[members] / class_size
        everyones_knots.append(everyones_mean)
        group_knots.append(group_mean)
    curve = np.interp(everyones, everyones_knots, group_knots)
    # Below the first class, where everyone is likelier to be sampled alike, the group's weights fall no faster.
    floor = everyones.clip(max=group_knots[1])
    return np.maximum(curve, floor).clip(1e-9)


def mean_weights(totals: Floats, respondents: Floats, usual_weight: Floats) -> Floats:
    """Return each area's mean weight, partially pooled: its own in a large sample, and the usual one in a small."""
    return (totals + _PRIOR_RESPONDENTS * usual_weight) / (respondents + _PRIOR_RESPONDENTS)


def per_total(amounts: Floats, totals: Floats, respondents: Floats, usual_weight: Floats) -> Floats:
    """Return ``amounts`` over weighted ``totals`` (areas,), partially pooled to take out a small sample's noise.

    It is for ratios that are on the scale of a weight, such as a total's variance, or its sum of squared weights, over
    the total. A large sample keeps its direct ratio. A small one gets its usual weight, times a factor that is pooled
    over areas.
    """
    direct_share = _direct_share(respondents)
    influence = (1 - direct_share) / usual_weight  # the factor comes mainly from the areas that will use it
    factor = (influence * amounts / usual_weight).sum() / max((influence * totals).sum(), 1e-300)
    return direct_share * ratio(amounts, totals) + (1 - direct_share) * factor * usual_weight


def clustered(size: Floats, effect: Floats | float) -> Floats:
    """Reduce a sample ``size`` by households' design ``effect``. The first respondent is always worth one."""
    return np.minimum(size, 1 + (size - 1) / effect)


def own_trials(sample: Sample) -> Floats:
    """Return effective trials (3, areas) for areas as large as states, whose own variances count as far as they can.

    Kish's size with clustering is divided by a further design effect. That is a weighted mean of 1 and of what the
    area's replicate variance shows, which counts for more as the rarer outcome has more trials.
    """
    size = _clustered_kish(sample)
    rates = sample.rates
    rarer_trials = size * _rarer(rates)
    direct_share = rarer_trials / (rarer_trials + _ENOUGH_RARER)
    direct_effect = ratio(sample.rate_variances * size, rates * (1 - rates))
    design_effect = direct_share * direct_effect + 1 - direct_share
    return np.minimum(size / design_effect, sample.respondents)


def smoothed_stages(sample: Sample, known: Floats) -> tuple[Floats, Floats]:
    """Return effective trials, and rates among the unsampled (3, areas), given the ``known`` respondents (4, areas).

    Weights matter to a rate only as far as successes and failures differ in them. That is measured over all areas, and
    in a small sample each respondent takes the usual weight of their outcome. A large sample keeps its own weights.

    With smoothed weights w, the effective trials are sum(w) / (u d). Here u = sum(w**2) / sum(w), so that sum(w) / u
    is Kish's size, and d is the design effect of clustering.
    """
    usual_weight = sample.typical_weight
    direct_share = _direct_share(known[:-1])
    influence = (1 - direct_share) / usual_weight

    def pooled_ratio(amounts: Floats, bases: Floats) -> Floats:
        """Return the pooled part of :func:`per_total`, for arrays (..., areas)."""
        factor = ratio((influence * amounts / usual_weight).sum(axis=-1), (influence * bases).sum(axis=-1))
        return usual_weight * factor[..., None]

    # These arrays are (2, 3, areas): successes and failures, at each stage.
    respondents = _by_outcome(known)
    direct_totals = _by_outcome(sample.totals[:, 0])
    outcome_weights = pooled_ratio(direct_totals * usual_weight, respondents * usual_weight)
    smoothed_totals = direct_share * direct_totals + (1 - direct_share) * respondents * outcome_weights

    direct_unit = ratio(sample.weight_squares, sample.weighted_trials)
    usual_squares = (respondents * outcome_weights**2).sum(axis=0)
    usual_unit = pooled_ratio(usual_squares, (respondents * outcome_weights).sum(axis=0))
    unit = direct_share * direct_unit + (1 - direct_share) * usual_unit
    trials = ratio(smoothed_totals.sum(axis=0).clip(0), unit * sample.clustering[:, None])

    unsampled_successes, unsampled_failures = (smoothed_totals - respondents).clip(0)
    unsampled = unsampled_successes + unsampled_failures
    rates = np.where(unsampled > 1e-9, ratio(unsampled_successes, unsampled), sample.rates)
    return trials, rates


def effective_trials(
    name: EffectiveSize, sample: Sample, preliminary: Floats | None = None
) -> tuple[Floats, list[Step]]:
    """Return each stage's effective trials (3, areas) by the named method, and any fallback taken.

    Franco's three proposals need ``preliminary`` rates (3, areas). The others do not.
    """
    if name == "respondents":
        return sample.respondents[0] * _shares_of_adults(sample), []
    if name == "pooled":
        return _pooled_trials(sample), []
    if name == "kish":
        return sample.kish, []
    if name == "kish-clustered":
        return _clustered_kish(sample), []

    assert preliminary is not None
    if name == "stagewise":  # the multinomial as a product of binomials, each with its own size
        return _sizes_from_gvf(
            sample.rate_variances, preliminary, sample.respondents, sample.kish, _clustered_kish(sample)
        )
    return _multinomial_trials(name, sample, preliminary)


def _pooled_trials(sample: Sample) -> Floats:
    """Return Kish's size with clustering, sum(w) / (u d), with u = sum(w**2) / sum(w) from :func:`per_total`."""
    units = []
    for squares, total, respondents in zip(
        sample.weight_squares, sample.weighted_trials, sample.respondents, strict=True
    ):
        units.append(per_total(squares, total, respondents, sample.typical_weight))
    return ratio(sample.weighted_trials, np.array(units) * sample.clustering[:, None])


def _multinomial_trials(name: EffectiveSize, sample: Sample, preliminary: Floats) -> tuple[Floats, list[Step]]:
    """Find one effective size for an area's adults, as a weighted mean of the sizes of their four disjoint categories.

    Franco (eq. 3) weights a category by its direct share, and McAllister and Ianelli by its smoothed variance. Each
    stage then gets the part of that size that reaches it.
    """
    adults = sample.totals[0]
    shares = ratio(disjoint(sample.totals), np.broadcast_to(adults, sample.totals.shape))
    shares = np.where(adults > 0, shares, shares[:, :1])  # a replicate with no adults repeats the estimate
    share_variances = standard_error(shares.transpose(1, 0, 2)) ** 2
    everyone = np.ones(preliminary.shape[1])
    preliminary_shares = disjoint(np.cumprod([everyone, *preliminary], axis=0))

    # Every category's trials are all the adults, who are the first stage's.
    for_each_category = (len(shares), 1)
    sizes, fallbacks = _sizes_from_gvf(
        share_variances,
        preliminary_shares,
        respondents=np.tile(sample.respondents[0], for_each_category),
        kish=np.tile(sample.kish[0], for_each_category),
        otherwise=np.tile(_clustered_kish(sample)[0], for_each_category),
    )
    smoothed_variances = ratio(preliminary_shares * (1 - preliminary_shares), sizes)
    weights = shares[:, 0] if name == "franco" else smoothed_variances
    size = ratio((sizes * weights).sum(axis=0), weights.sum(axis=0))
    return size * _shares_of_adults(sample), fallbacks


def _sizes_from_gvf(
    variances: Floats, rates: Floats, respondents: Floats, kish: Floats, otherwise: Floats
) -> tuple[Floats, list[Step]]:
    """Return Franco's eq. 1, p (1 - p) / v, and any fallback. Every array is (rates, areas).

    p is the preliminary rate, and v its direct variance as a generalised variance function (GVF) smooths it. A size is
    kept between 1 and the respondents. A GVF is fitted to positive variances alone, and where an outcome is rare those
    are the ones that ran high. Such areas keep the size ``otherwise``, as all do if no GVF can be fitted.
    """
    sizes = otherwise.copy()
    failed = 0
    for row in range(len(rates)):
        usable = otherwise[row] * _rarer(rates[row]) >= _ENOUGH_RARER
        rate, sample_size = rates[row, usable], respondents[row, usable]
        smoothed = gvf.smooth(gvf.rate_gvf(variances[row, usable], rate, sample_size, kish[row, usable]))
        if smoothed is None:
            failed += 1
        else:
            sizes[row, usable] = np.minimum(np.maximum(rate * (1 - rate) / smoothed, 1), sample_size)
    if not failed:
        return sizes, []
    sentence = f"used Kish's size with clustering for {failed} of {len(rates)} rates: no GVF could be fitted"
    return sizes, [Detour("used-kish", sentence)]


def _clustered_kish(sample: Sample) -> Floats:
    return clustered(sample.kish, sample.clustering[:, None])


def _shares_of_adults(sample: Sample) -> Floats:
    """Return each stage's weighted trials (3, areas), as a share of the adults."""
    trials = sample.weighted_trials
    return ratio(trials, np.broadcast_to(trials[0], trials.shape))


def _direct_share(respondents: Floats) -> Floats:
    """Return how much an area's own weights count, from 0 to 1, against the usual ones."""
    return respondents / (respondents + _PRIOR_RESPONDENTS)


def _rarer(rates: Floats) -> Floats:
    """Return the rate of whichever outcome is the rarer."""
    return np.minimum(rates, 1 - rates)


def _by_outcome(nested: Floats) -> Floats:
    """Turn nested counts (4, areas) into each stage's successes and failures (2, 3, areas)."""
    trials, successes = nested[:-1], nested[1:]
    return np.array([successes, trials - successes])


def disjoint(nested: Floats) -> Floats:
    """Turn nested counts (4, ...) into disjoint categories: each count less the next."""
    return -np.diff(nested, axis=0, append=0)
