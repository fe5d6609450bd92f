"""The Dirichlet-multinomial (DM) models: each stage's rate has a beta distribution (Slud et al., 3.2, C.2).

The paper writes the beta's precision in several ways. Under eq. 27 it is a plain tau for each stage, and the stages
can be fitted apart; that is ``dm``. The others tie the stages together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit, logit

from vra_lib.models import maxima
from vra_lib.models.beta_binomial import beta_binomial
from vra_lib.models.design import Design, coefficient_terms, find_obstacle, stage_slices, standardize
from vra_lib.models.mln_d import find_maxima
from vra_lib.models.newton import Evaluation, Optimum
from vra_lib.models.results import STAGES, ModelFit, StageFit, Status, Term
from vra_lib.support.arrays import Floats, Ints

_LEAST_TAU = 1e-3
#: Values of log tau from which searches start.
_USUAL, _WIDE = 2.0, 0.0
#: The areas' spread goes as one over the root of tau, so this error in log tau is the limit of a clear maximum.
_CLEAR_ERROR = 2 / maxima.CLEAR_Z


@dataclass(frozen=True)
class Variant:
    """How a stage's precision is formed: its tau, times the earlier stages' means, times the root of n."""

    one_tau: bool = False
    times_earlier_means: bool = False
    times_root_n: bool = False


VARIANTS = {
    "dm-nested": Variant(times_earlier_means=True),  # eq. 3, 15 and 42
    "dm-dirichlet": Variant(one_tau=True, times_earlier_means=True),  # eq. 2
    "dm-2016": Variant(one_tau=True, times_earlier_means=True, times_root_n=True),  # footnote 5
}


@dataclass(frozen=True)
class Likelihood:
    """Consecutive stages with ``counts`` (stages + 1, data sets, areas).

    Parameters are each stage's coefficients in turn, then the logarithm of each tau.
    """

    designs: Sequence[Design]
    counts: Floats
    variant: Variant

    @property
    def taus(self) -> int:
        """How many there are."""
        return 1 if self.variant.one_tau else len(self.designs)

    @property
    def nearly_binomial(self) -> float:
        """The log tau beyond which it hardly matters, being well over the largest sample."""
        return float(np.log(self.counts[0, 0].max()) + 2)

    def climb(self, data_sets: Ints, start: Floats) -> Optimum:
        """Return the maximum that each data set reaches from ``start``."""
        bounds = np.append(np.full(start.shape[-1] - self.taus, np.inf), np.full(self.taus, 40.0))
        return maxima.climb(self.evaluate, data_sets, start, bounds)

    def evaluate(self, data_sets: Ints, parameters: Floats) -> Evaluation:
        """Return each data set's log-likelihood and derivatives, and its rates (stages, areas)."""
        result = Evaluation.empty(len(parameters), parameters.shape[1], self.counts[1:, 0].shape)
        for row, data_set in enumerate(data_sets):
            self._add(self.counts[:, data_set], parameters[row], Evaluation(*(part[row : row + 1] for part in result)))
        return result

    def _add(self, counts: Floats, parameters: Floats, into: Evaluation) -> None:
        slices, areas = stage_slices(self.designs), counts.shape[1]
        linear = [design.matrix @ parameters[own] for design, own in zip(self.designs, slices, strict=True)]
        for stage, (design, own) in enumerate(zip(self.designs, slices, strict=True)):
            earlier = range(stage if self.variant.times_earlier_means else 0)
            tau = slices[-1].stop + stage % self.taus
            log_precision = np.full(areas, parameters[tau]) + sum(log_expit(linear[other]) for other in earlier)
            if self.variant.times_root_n:
                log_precision += np.log(np.maximum(counts[0], 1)) / 2
            by_linear, by_precision = np.zeros((2, len(parameters), areas))
            by_linear[own], by_precision[tau] = design.matrix.T, 1.0
            for other in earlier:
                by_precision[slices[other]] = self.designs[other].matrix.T * expit(-linear[other])

            value, d1, d2, d11, d12, d22, rates = beta_binomial(
                counts[stage], counts[stage + 1], linear[stage], log_precision
            )
            into.loglik[0] += value.sum()
            into.gradient[0] += by_linear @ d1 + by_precision @ d2
            into.hessian[0] += (by_linear * d11 + by_precision * d12) @ by_linear.T
            into.hessian[0] += (by_linear * d12 + by_precision * d22) @ by_precision.T
            for other in earlier:
                matrix, bend = self.designs[other].matrix, d2 * expit(linear[other]) * expit(-linear[other])
                into.hessian[0, slices[other], slices[other]] -= (matrix.T * bend) @ matrix
            into.rates[0, stage] = rates


def fit_stage(trials: Floats, successes: Floats, covariates: Mapping[str, Floats]) -> StageFit | Status:
    """Fit one stage of eq. 27. Arguments and result are those of :func:`vra_lib.models.mln_d.fit_stage`."""
    design = standardize(covariates, trials.shape[1])
    if obstacle := find_obstacle(design, trials[0], successes[0]):
        return obstacle
    start = np.zeros(len(design.names))
    start[0] = logit(successes[0].sum() / trials[0].sum())
    result = _fit("dm", Likelihood([design], np.array([trials, successes]), Variant()), start)
    if isinstance(result, Status):
        return result
    estimates, errors = ({term.term: getattr(term, field) for term in result.terms} for field in ("estimate", "se"))

    def predict(*counts: Floats) -> Floats:
        return result.applied_to(np.array(counts)).rates[0]

    return StageFit(
        "dm", result.status, result.rates[0], result.loglik, predict, estimates, errors, result.unsettled_refits
    )


def fit_variant(name: str, counts: Floats, designs: Sequence[Design], staged: Sequence[StageFit]) -> ModelFit | Status:
    """Fit one of ``VARIANTS`` to ``counts`` (4, weights, areas), starting from the ``staged`` fits of eq. 27."""
    start = [design.standardized(fit.estimates) for design, fit in zip(designs, staged, strict=True)]
    return _fit(name, Likelihood(designs, counts, VARIANTS[name]), np.concatenate(start))


def _fit(name: str, likelihood: Likelihood, coefficients: Floats) -> ModelFit | Status:
    taus = likelihood.taus
    best = _search(likelihood, np.arange(1), coefficients)
    parameters = best.parameters[0]
    if parameters[-taus:].min() < np.log(_LEAST_TAU):
        return Status.SD_UNBOUNDED
    if not best.converged[0]:
        return Status.NOT_CONVERGED

    refits = _refit(likelihood, parameters, coefficients)
    infinite = parameters[-taus:] > likelihood.nearly_binomial + 6
    by_weight = np.vstack([parameters, refits.parameters])

    def predict(counts: Floats) -> tuple[Floats, None]:
        at = replace(likelihood, counts=counts).evaluate(np.arange(len(by_weight)), by_weight)
        return at.rates.transpose(1, 0, 2), None

    return ModelFit(
        model=name,
        status=Status.NO_DISPERSION if infinite.any() else Status.CONVERGED,
        rates=np.concatenate([best.at.rates, refits.at.rates]).transpose(1, 0, 2),
        loglik=float(best.at.loglik[0]),
        terms=_terms(likelihood, best, infinite),
        predict=predict,
        unsettled_refits=int(
            (~refits.converged | (refits.parameters[:, -taus:] < np.log(_LEAST_TAU)).any(axis=1)).sum()
        ),
    )


def _search(likelihood: Likelihood, rows: Ints, coefficients: Floats) -> Optimum:
    """Climb from a usual spread between areas and from none. Then send each vague tau to its other extreme."""
    taus, binomial = likelihood.taus, likelihood.nearly_binomial
    best = maxima.highest(
        likelihood.climb(rows, np.append(coefficients, [start] * taus)) for start in (_USUAL, binomial)
    )
    for tau in range(-taus, 0):
        narrow = best.parameters[:, tau] > _USUAL + np.log(4)
        # With one tau, the second start has already tried the binomial end.
        doubtful = np.flatnonzero(~maxima.is_precise(best, np.array([tau]), _CLEAR_ERROR) & (narrow | (taus > 1)))
        if doubtful.size:
            start = best.parameters[doubtful]
            start[:, tau] = np.where(narrow[doubtful], _WIDE, binomial)
            best = maxima.improved(best, doubtful, likelihood.climb(rows[doubtful], start))
    return best


def _refit(likelihood: Likelihood, full: Floats, coefficients: Floats) -> Optimum:
    """Climb from the ``full`` fit, and search afresh wherever that does not end at a clear maximum."""
    taus, counts = likelihood.taus, likelihood.counts
    rows = np.arange(1, counts.shape[1])
    refits = likelihood.climb(rows, np.append(full[:-taus], np.minimum(full[-taus:], likelihood.nearly_binomial)))
    clear = maxima.is_precise(refits, np.arange(-taus, 0), _CLEAR_ERROR)
    # Without that spread DM and MLN-D are one model, so MLN-D can say whether a stage has a rival maximum there.
    for stage, design in enumerate(likelihood.designs):
        if clear.any():
            clear &= find_maxima(design.matrix, counts[stage], counts[stage + 1])[1]
    if (doubtful := np.flatnonzero(~clear)).size:
        refits = maxima.improved(refits, doubtful, _search(likelihood, rows[doubtful], coefficients))
    return refits


def _terms(likelihood: Likelihood, best: Optimum, infinite: np.ndarray) -> list[Term]:
    parameters = best.parameters[0]
    free = np.append(np.ones(len(parameters) - len(infinite), dtype=bool), ~infinite)
    covariance = np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = np.linalg.pinv(-best.at.hessian[0][np.ix_(free, free)], hermitian=True)
    tau = np.where(infinite, np.inf, np.exp(parameters[-len(infinite) :]))
    errors = tau * np.where(infinite, np.nan, np.sqrt(np.abs(np.diag(covariance)[-len(infinite) :])))
    stages = ["all"] if likelihood.variant.one_tau else STAGES
    return coefficient_terms(likelihood.designs, parameters, covariance) + [
        Term(stage, "tau", *values) for stage, *values in zip(stages, tau, errors, strict=False)
    ]
