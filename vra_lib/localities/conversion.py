"""The model that turns a place's measures into the count that the statute asks for.

Measure s gives one estimate of the logarithm of that count: log X(s) + d(s), where d(s) is the logarithm of the ratio
of the two counts. The vector d varies by state, by neighbourhood and by place, as normal effects. The microdata
observe it with sampling error, so it is shrunk as in a Fay-Herriot model, all measures at once. The estimates are
then averaged by generalised least squares. The microdata give only ratios, never a second reading of the level.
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
        With the statute's count first: two sampled counts have this covariance, times the mean weight and the root of
        their product. It shows how people cluster in households, and how the counts overlap.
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
        """Build it from lists."""
        arrays = {name: np.array(value, float) for name, value in stored.items() if name != "drift"}
        return cls(drift=stored["drift"], **arrays)


@dataclass(frozen=True)
class Sampled:
    """Microdata pooled over some areas: ``counts`` (areas, 1 + measures), and the ``weight`` of a respondent there."""

    counts: Floats
    weight: Floats

    def pooled(self, shares: sparse.csr_array) -> "Sampled":
        """Return the sample of each place that takes these ``shares`` (places, areas)."""
        size = self.counts.sum(axis=1) + 1
        weight = (shares**2 @ (size * self.weight)) / np.maximum(shares @ size, 1e-12)
        return Sampled(shares @ self.counts, np.where(weight > 0, weight, 1.0))


@dataclass(frozen=True)
class Ratios:
    """Each area's log ratios: their ``mean`` (areas, measures) and the ``covariance`` of its error.

    ``with_sample`` is that error's covariance with the microdata's own errors in the measures, for a weight of 1.
    """

    mean: Floats
    covariance: Floats
    with_sample: Floats

    def at(self, rows: np.ndarray) -> "Ratios":
        """Return the ratios of some areas, which may repeat."""
        return Ratios(self.mean[rows], self.covariance[rows], self.with_sample[rows])

    def in_doubt(self, gaps: Floats, tables: np.ndarray) -> "Ratios":
        """Add an error of the size of each measure's ``gaps``, which the measures from one of the ``tables`` share."""
        shared = tables[:, :, None] == tables[:, None, :]
        return Ratios(self.mean, self.covariance + shared * gaps[:, :, None] * gaps[:, None, :], self.with_sample)


@cache
def tuning_of(lmg: str) -> Tuning:
    """Return the packaged tuning of a group."""
    return Tuning.of(bundled_yaml("conversion.yaml")[lmg])


def observed_ratios(sample: Sampled, expected: Floats, households: Floats) -> tuple[Floats, Floats, Floats]:
    """Return a sample's log ratios, their covariance, and their covariance with its log measures for a weight of 1.

    Half a household is added to each count, which takes the bias out of its logarithm. Variances are those of a
    sample with the ``expected`` log ratios, so that an area is not trusted the more for a count that came out high.
    """
    logs = np.log(sample.counts + np.outer(sample.weight, np.diag(households)) / 2)
    shape = np.column_stack([np.zeros(len(logs)), -np.broadcast_to(expected, logs[:, 1:].shape)])
    roots = np.exp((shape + (logs - shape).mean(axis=1, keepdims=True)) / 2)
    unit = households / (roots[:, :, None] * roots[:, None, :])
    with_logs = unit[:, :1] - unit[:, 1:]
    covariance = (with_logs[:, :, :1] - with_logs[:, :, 1:]) * sample.weight[:, None, None]
    return logs[:, :1] - logs[:, 1:], covariance, with_logs[:, :, 1:]


def shrink(sample: Sampled, parent: Ratios, spread: Floats, households: Floats) -> Ratios:
    """Draw each area's observed ratios toward its ``parent``'s, about which the true ones have this ``spread``."""
    observed, noise, with_sample = observed_ratios(sample, parent.mean, households)
    sampled = (sample.counts.sum(axis=1) > 0)[:, None, None]
    gain = sampled * np.linalg.solve(spread + noise, np.broadcast_to(spread, noise.shape)).mT
    rest = np.eye(gain.shape[1]) - gain
    return Ratios(
        parent.mean + np.einsum("ast,at->as", gain, observed - parent.mean),
        rest @ spread + rest @ parent.covariance @ rest.mT,
        gain @ with_sample + rest @ parent.with_sample,
    )


def state_ratios(states: Sampled, tuning: Tuning) -> Ratios:
    """Estimate each state's ratios from its whole sample."""
    none = np.zeros((len(states.counts), *tuning.state.shape))
    return shrink(states, Ratios(np.tile(tuning.mean, (len(none), 1)), none, none), tuning.state, tuning.households)


def place_ratios(pumas: Sampled, shares: sparse.csr_array, own_state: Ratios, tuning: Tuning) -> Ratios:
    """Estimate the ratios of places that take these ``shares`` (places, PUMAs). One with none gets its state's."""
    size = pumas.counts.sum(axis=1) + 1
    parts = sparse.diags_array(1 / np.maximum(shares @ size, 1e-12)) @ shares @ sparse.diags_array(size)
    # A place made of many PUMAs averages their effects. One that is a small part of them has an effect of its own.
    concentration = np.where(shares @ size > 0, (parts**2).sum(axis=1), 1)[:, None, None]
    unshared = (1 - (parts * shares).sum(axis=1)).clip(0)[:, None, None]
    found = shrink(pumas.pooled(shares), own_state, tuning.between + concentration * tuning.within, tuning.households)
    return Ratios(found.mean, found.covariance + unshared * tuning.within, found.with_sample)


def combine(
    logs: Floats, variances: Floats, ratios: Ratios, tuning: Tuning, *, shared_weight: float, years_apart: float
) -> tuple[Floats, Floats, Floats]:
    """Return each place's log count, its standard error, and the weights (places, measures) that gave it.

    ``logs`` are the tables' log measures, NaN where they are absent, with their sampling ``variances``. The
    microdata are a subsample of the tables' respondents: ``shared_weight`` is a respondent's weight in the tables,
    times the share of the microdata's years that the tables include.
    """
    absent, estimates, overlap = np.isnan(logs), np.nan_to_num(logs + ratios.mean), tuning.households[1:, 1:]
    correlation = overlap / np.sqrt(np.outer(np.diag(overlap), np.diag(overlap)))
    converting = ratios.covariance + years_apart / tuning.drift * tuning.state
    errors = own_errors = np.sqrt(np.where(absent, 0, variances))
    for _ in range(3):
        covariance = converting + correlation * errors[:, :, None] * errors[:, None, :]
        weights = _best_weights(covariance, absent)
        mean = (weights * estimates).sum(axis=1)
        # A count that came out high has a small relative margin, and would gain weight by its luck. So each error is
        # moved halfway, in logarithms, to that of a count of the size that all the measures suggest.
        errors = own_errors * np.exp((estimates - mean[:, None]) / 4)
    # Shared respondents enter the variance only: weights that leant on them did worse on the stand-ins.
    apart, shared = (np.einsum("as,ast,at->a", weights, own, weights) for own in (covariance, ratios.with_sample))
    return mean, np.sqrt(np.maximum(apart + 2 * shared_weight * shared, apart / 2)), weights


def _best_weights(covariance: Floats, absent: Bools) -> Floats:
    """Return weights of least variance, dropping measures until none is negative.

    A negative weight plays off measures that nearly repeat each other, which works only if the model is exact.
    """
    left_out, count = absent.copy(), absent.shape[1]
    for _ in range(count):
        padded = covariance + (1e-4 + _UNKNOWN * left_out)[:, :, None] * np.eye(count)
        weights = np.where(left_out, 0, np.linalg.solve(padded, np.ones((*absent.shape, 1)))[..., 0])
        left_out |= (weights < 0) & (weights == weights.min(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)
