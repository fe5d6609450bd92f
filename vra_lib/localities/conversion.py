"""The model that turns a place's measures into the count that the statute asks for.

Measure s gives one estimate of the logarithm of that count: log X(s) + d(s), where d(s) is the logarithm of the ratio
of the two counts. The vector d varies by state, by neighbourhood and by place, as normal effects. The microdata
observe it with sampling error, so it is shrunk as in a Fay-Herriot model, all measures at once. The estimates are
then averaged by generalised least squares. The microdata give only ratios, never a second reading of the level.

In the shapes below, an axis of 1 + measures has the statute's count first, and then the measures.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from vra_lib.support.arrays import Bools, Floats
from vra_lib.support.resources import bundled_yaml

#: The variance that stands for a measure that a place lacks.
_UNKNOWN = 1e8
#: Added to every variance, so that measures which repeat each other leave a matrix that can be inverted.
_RIDGE = 1e-4
#: Stands in for a divisor of 0, in a place that takes no share of any area.
_TINY = 1e-12
#: How many times the weights are computed, each time with sampling errors that suit the last estimate.
_WEIGHTING_ROUNDS = 3


@dataclass(frozen=True)
class Tuning:
    """What ``params/conversion.yaml`` holds for a group. Matrices are over its measures, in their order.

    Attributes
    ----------
    mean
        The national log ratios.
    state, between, within
        Their covariances: among states, among a state's groups of PUMAs, and among the PUMAs of such a group.
    households : (1 + measures, 1 + measures)
        The matrix H of the sampling covariances. If a respondent's mean weight is w, sampled counts i and j have
        Cov(X_i, X_j) = w H_ij sqrt(X_i X_j). It shows how people cluster in households, and how the counts overlap.
    drift
        The years over which ratios move as far as states differ.
    speakers_per_member
        What each measure is multiplied by, when members of the group stand in for speakers of its language.
    """

    mean: Floats
    state: Floats
    between: Floats
    within: Floats
    households: Floats
    drift: float
    speakers_per_member: Floats

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Tuning":
        """Build it from one group's entry in the file, which has lists for arrays."""
        arrays = {name: np.array(value, float) for name, value in stored.items() if name != "drift"}
        return cls(drift=stored["drift"], **arrays)


@dataclass(frozen=True)
class Sampled:
    """Microdata pooled over some areas: ``counts`` (areas, 1 + measures), and the ``weight`` of a respondent there."""

    counts: Floats
    weight: Floats

    @property
    def sizes(self) -> Floats:
        """A rough size of the group in each area, for weighting areas: all its counts together, and never 0."""
        return self.counts.sum(axis=1) + 1

    def pooled(self, shares: sparse.csr_array) -> "Sampled":
        """Return the sample of each place that takes these ``shares`` (places, areas).

        A respondent of weight w, in an area of which the place takes the share s, has the weight s w there. The
        place's weight is the mean of s w over its areas, each counted by s times its size. With no area, it is 1.
        """
        weight = (shares**2 @ (self.sizes * self.weight)) / np.maximum(shares @ self.sizes, _TINY)
        return Sampled(shares @ self.counts, np.where(weight > 0, weight, 1.0))


@dataclass(frozen=True)
class Ratios:
    """Each area's estimated log ratios d, of the statute's count to each measure.

    Attributes
    ----------
    mean : (areas, measures)
        The estimates.
    covariance : (areas, measures, measures)
        The covariance of their errors.
    with_sample : (areas, measures, measures)
        The covariance of their errors (rows) with the microdata's own errors in the log measures (columns), if a
        respondent's weight were 1. It matters because the same respondents are in the tables.
    """

    mean: Floats
    covariance: Floats
    with_sample: Floats

    def at(self, rows: np.ndarray) -> "Ratios":
        """Return the ratios of some areas, which may repeat."""
        return Ratios(self.mean[rows], self.covariance[rows], self.with_sample[rows])

    def in_doubt(self, doubts: Floats, tables: np.ndarray) -> "Ratios":
        """Return the ratios with a further error, for measures whose tables may be wrong.

        ``doubts`` has that error's standard deviation, and ``tables`` the table that each measure was read from. Both
        are (areas, measures). The errors of measures from one table are perfectly correlated.
        """
        same_table = tables[:, :, None] == tables[:, None, :]
        doubt = same_table * doubts[:, :, None] * doubts[:, None, :]
        return Ratios(self.mean, self.covariance + doubt, self.with_sample)


@cache
def tuning_of(lmg: str) -> Tuning:
    """Return the packaged tuning of a group."""
    return Tuning.of(bundled_yaml("conversion.yaml")[lmg])


def observed_ratios(sample: Sampled, expected: Floats, households: Floats) -> tuple[Floats, Floats, Floats]:
    """Return a sample's log ratios, their covariance, and their covariance with its log measures for a weight of 1.

    The three are shaped as the attributes of :class:`Ratios`. With H for ``households`` and w for a respondent's
    weight, the delta method gives Cov(log X_i, log X_j) = w H_ij / sqrt(X_i X_j). It is evaluated at counts that have
    the ``expected`` log ratios, so that an area is not trusted the more for a count that came out high.
    """
    # Half a household, w H_ii / 2, is added to each count, which takes the bias out of its logarithm.
    log_counts = np.log(sample.counts + np.outer(sample.weight, np.diag(households)) / 2)
    log_target, log_measures = log_counts[:, :1], log_counts[:, 1:]

    # The expected counts stand in the expected ratios to one another, and have the sample's geometric mean.
    relative_to_target = np.column_stack([np.zeros(len(log_counts)), -np.broadcast_to(expected, log_measures.shape)])
    level = (log_counts - relative_to_target).mean(axis=1, keepdims=True)
    root_counts = np.exp((relative_to_target + level) / 2)

    # A log ratio is the log target less a log measure. Take that difference along the rows, and then the columns.
    logs_with_logs = households / (root_counts[:, :, None] * root_counts[:, None, :])
    ratios_with_logs = logs_with_logs[:, :1] - logs_with_logs[:, 1:]
    ratios_with_target, ratios_with_measures = ratios_with_logs[:, :, :1], ratios_with_logs[:, :, 1:]
    covariance = (ratios_with_target - ratios_with_measures) * sample.weight[:, None, None]
    return log_target - log_measures, covariance, ratios_with_measures


def shrink(sample: Sampled, parent: Ratios, spread: Floats, households: Floats) -> Ratios:
    """Draw each area's observed ratios toward its ``parent``'s: the multivariate Fay-Herriot predictor.

    The true ratios vary about the parent's with the covariance S, which is ``spread``. The observed ones, d, have the
    sampling covariance V. The parent's estimate m has errors of covariance P. With the gain K = S (S + V)^-1,

        mean = m + K (d - m),    covariance = (I - K) S + (I - K) P (I - K)'.

    An area without a sample has K = 0.
    """
    observed, sampling_covariance, with_sample = observed_ratios(sample, parent.mean, households)
    has_sample = (sample.counts.sum(axis=1) > 0)[:, None, None]
    # Both matrices are symmetric, so K is the transpose of (S + V)^-1 S.
    gain = np.linalg.solve(spread + sampling_covariance, np.broadcast_to(spread, sampling_covariance.shape)).mT
    gain = has_sample * gain
    parent_weight = np.eye(gain.shape[1]) - gain
    return Ratios(
        mean=parent.mean + np.einsum("ast,at->as", gain, observed - parent.mean),
        covariance=parent_weight @ spread + parent_weight @ parent.covariance @ parent_weight.mT,
        with_sample=gain @ with_sample + parent_weight @ parent.with_sample,
    )


def state_ratios(states: Sampled, tuning: Tuning) -> Ratios:
    """Estimate each state's ratios from its whole sample, drawn toward the nation's, which are taken as known."""
    state_count = len(states.counts)
    no_error = np.zeros((state_count, *tuning.state.shape))
    nation = Ratios(mean=np.tile(tuning.mean, (state_count, 1)), covariance=no_error, with_sample=no_error)
    return shrink(states, nation, tuning.state, tuning.households)


def place_ratios(pumas: Sampled, shares: sparse.csr_array, of_states: Ratios, tuning: Tuning) -> Ratios:
    """Estimate the ratios of places that take these ``shares`` (places, PUMAs). One with none gets its state's.

    ``of_states`` has the ratios of each place's state. Each place's pooled sample is drawn toward those.
    """
    place_sizes = shares @ pumas.sizes
    # The part of each place (row) that comes from each PUMA (column). A row adds up to 1, unless it has no PUMA.
    composition = sparse.diags_array(1 / np.maximum(place_sizes, _TINY)) @ shares @ sparse.diags_array(pumas.sizes)

    # A place made of many PUMAs averages their effects. The variance of that mean is the sum of the squared parts.
    concentration = np.where(place_sizes > 0, (composition**2).sum(axis=1), 1)
    spread = tuning.between + concentration[:, None, None] * tuning.within
    of_its_pumas = shrink(pumas.pooled(shares), of_states, spread, tuning.households)

    # A place that is a small part of its PUMAs also has an effect of its own, which their sample cannot show.
    mean_share = (composition * shares).sum(axis=1)
    unseen = (1 - mean_share).clip(min=0)[:, None, None] * tuning.within
    return Ratios(of_its_pumas.mean, of_its_pumas.covariance + unseen, of_its_pumas.with_sample)


def combine(
    logs: Floats, variances: Floats, ratios: Ratios, tuning: Tuning, *, shared_weight: float, years_apart: float
) -> tuple[Floats, Floats, Floats]:
    """Return each place's log count, its standard error, and the weights (places, measures) that gave it.

    Each measure, with its ratio, gives one estimate. They are averaged by generalised least squares, under a covariance
    with three parts: the ratios' errors, their drift over time, and the tables' sampling errors.

    Parameters
    ----------
    logs, variances : (places, measures)
        The tables' log measures, NaN where they are absent, and their sampling variances.
    shared_weight
        The microdata are a subsample of the tables' respondents. This is a respondent's weight in the tables, times
        the share of the microdata's years that the tables include.
    years_apart
        The time between the microdata and the tables.
    """
    absent = np.isnan(logs)
    estimates = np.nan_to_num(logs + ratios.mean)
    conversion_covariance = ratios.covariance + years_apart / tuning.drift * tuning.state
    among_measures = tuning.households[1:, 1:]
    sampling_correlation = among_measures / np.sqrt(np.outer(np.diag(among_measures), np.diag(among_measures)))

    stated_errors = np.sqrt(np.where(absent, 0, variances))
    errors = stated_errors
    for _ in range(_WEIGHTING_ROUNDS):
        covariance = conversion_covariance + sampling_correlation * errors[:, :, None] * errors[:, None, :]
        weights = _best_weights(covariance, absent)
        mean = (weights * estimates).sum(axis=1)
        # A count that came out high has a small relative margin, and would gain weight by its luck. So each error is
        # moved halfway, in logarithms, to that of a count of the size that all the measures suggest. A relative error
        # goes as 1 / sqrt(count), and half of that is the fourth root.
        errors = stated_errors * np.exp((estimates - mean[:, None]) / 4)

    # Shared respondents enter the variance only: weights that leant on them did worse in trials on the microdata.
    # They are never allowed to take away more than half of it.
    variance_if_independent = _quadratic_form(weights, covariance)
    variance = variance_if_independent + 2 * shared_weight * _quadratic_form(weights, ratios.with_sample)
    return mean, np.sqrt(np.maximum(variance, variance_if_independent / 2)), weights


def _quadratic_form(weights: Floats, matrices: Floats) -> Floats:
    """Return w' M w for each place's ``weights`` w (places, measures) and matrix M (places, measures, measures)."""
    return np.einsum("as,ast,at->a", weights, matrices, weights)


def _best_weights(covariance: Floats, absent: Bools) -> Floats:
    """Return the weights (places, measures) of least variance, dropping measures until none is negative.

    For a ``covariance`` C they are in proportion to C^-1 1. A negative weight plays off measures that nearly repeat
    each other, which works only if the model is exact. So each round drops a place's most negative measure, by giving
    it a vast variance, as it does those that are ``absent``.
    """
    place_count, measure_count = absent.shape
    ones = np.ones((place_count, measure_count, 1))
    left_out = absent.copy()
    for _ in range(measure_count):
        added_variances = _RIDGE + np.where(left_out, _UNKNOWN, 0)
        padded = covariance + added_variances[:, :, None] * np.eye(measure_count)
        weights = np.where(left_out, 0, np.linalg.solve(padded, ones)[..., 0])
        is_lowest = weights == weights.min(axis=1, keepdims=True)
        left_out |= is_lowest & (weights < 0)
    return weights / weights.sum(axis=1, keepdims=True)
