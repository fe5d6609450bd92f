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
from vra_lib.models.joint_problem import JointProblem
from vra_lib.models.mln_d import find_maxima
from vra_lib.models.newton import Evaluation, Optimum
from vra_lib.models.results import STAGES, ModelFit, StageFit, Status, Term
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.notices import Step

#: Below this tau, nearly every area's rate is 0 or 1: the fit has degenerated.
_LEAST_TAU = 1e-3
#: A search keeps log tau within this of 0.
_LOG_TAU_BOUND = 40.0
#: Values of log tau from which searches start: a usual spread between areas, and a wide one.
_USUAL, _WIDE = 2.0, 0.0
#: A log tau this far beyond `Likelihood.nearly_binomial` is reported as infinite.
_INFINITE_MARGIN = 6
#: The areas' spread goes as one over the root of tau, so this error in log tau is the limit of a clear maximum.
_CLEAR_ERROR = 2 / maxima.CLEAR_Z


@dataclass(frozen=True)
class Variant:
    """How a stage's precision is formed: its tau, times the earlier stages' means, times the root of n."""

    one_tau: bool = False
    times_earlier_means: bool = False
    times_root_n: bool = False

    def stages_in_precision(self, stage: int) -> range:
        """Return the stages whose means multiply this one's precision."""
        return range(stage if self.times_earlier_means else 0)

    def log_precision(self, stage: int, log_tau: float, linear: Sequence[Floats], sample_size: Floats) -> Floats:
        """Return each area's log-precision at a stage. ``linear`` holds every stage's x'beta, the logit of its mean."""
        log_earlier_means = np.zeros(len(sample_size))
        for earlier in self.stages_in_precision(stage):
            log_earlier_means += log_expit(linear[earlier])
        log_precision = log_tau + log_earlier_means
        if self.times_root_n:
            log_precision += np.log(np.maximum(sample_size, 1)) / 2
        return log_precision


#: The forms that tie the stages together.
VARIANTS = {
    "dm-nested": Variant(times_earlier_means=True),  # eq. 3, 15 and 42
    "dm-dirichlet": Variant(one_tau=True, times_earlier_means=True),  # eq. 2
    "dm-2016": Variant(one_tau=True, times_earlier_means=True, times_root_n=True),  # footnote 5
}
_FORMS = {"dm": Variant(), **VARIANTS}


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
        """The number of taus."""
        return 1 if self.variant.one_tau else len(self.designs)

    @property
    def tau_columns(self) -> Ints:
        """Where the log taus lie among the parameters, counted from their end."""
        return np.arange(-self.taus, 0)

    @property
    def nearly_binomial(self) -> float:
        """The log tau beyond which it hardly matters, being well over the largest sample."""
        return float(np.log(self.counts[0, 0].max()) + 2)

    def climb(self, data_sets: Ints, start: Floats) -> Optimum:
        """Return the maximum that each data set reaches from ``start``."""
        bounds = np.full(start.shape[-1], np.inf)
        bounds[self.tau_columns] = _LOG_TAU_BOUND
        return maxima.climb(self.evaluate, data_sets, start, bounds)

    def evaluate(self, data_sets: Ints, parameters: Floats) -> Evaluation:
        """Return each data set's log-likelihood and derivatives, and its rates (stages, areas)."""
        result = Evaluation.empty(len(parameters), parameters.shape[1], rates=self.counts[1:, 0].shape)
        for row, data_set in enumerate(data_sets):
            self._fill_row(result, row, self.counts[:, data_set], parameters[row])
        return result

    def _fill_row(self, result: Evaluation, row: int, counts: Floats, parameters: Floats) -> None:
        """Add up one data set's stages, in a ``row`` of the ``result``.

        The kernel differentiates by an area's linear predictor and its log-precision. The chain rule carries that to
        the parameters, through the Jacobians ``by_linear`` and ``by_precision`` (parameters, areas).
        """
        slices = stage_slices(self.designs)
        linear = [design.matrix @ parameters[place] for design, place in zip(self.designs, slices, strict=True)]
        first_tau = len(parameters) - self.taus
        for stage, design in enumerate(self.designs):
            tau_column = first_tau if self.variant.one_tau else first_tau + stage
            log_precision = self.variant.log_precision(stage, parameters[tau_column], linear, counts[0])
            loglik, d_linear, d_precision, d_linear_linear, d_cross, d_precision_precision, rates = beta_binomial(
                counts[stage], counts[stage + 1], linear[stage], log_precision
            )

            by_linear, by_precision = np.zeros((2, len(parameters), counts.shape[1]))
            by_linear[slices[stage]] = design.matrix.T
            by_precision[tau_column] = 1.0
            for earlier in self.variant.stages_in_precision(stage):
                by_precision[slices[earlier]] = self.designs[earlier].matrix.T * expit(-linear[earlier])

            result.loglik[row] += loglik.sum()
            result.rates[row, stage] = rates
            result.gradient[row] += by_linear @ d_linear + by_precision @ d_precision
            result.hessian[row] += (by_linear * d_linear_linear + by_precision * d_cross) @ by_linear.T
            result.hessian[row] += (by_linear * d_cross + by_precision * d_precision_precision) @ by_precision.T
            # The logarithm of an earlier mean v is itself curved: its second derivative by its logit is -v (1 - v).
            for earlier in self.variant.stages_in_precision(stage):
                matrix = self.designs[earlier].matrix
                curvature = d_precision * expit(linear[earlier]) * expit(-linear[earlier])
                result.hessian[row, slices[earlier], slices[earlier]] -= (matrix.T * curvature) @ matrix


def fit_stage(trials: Floats, successes: Floats, covariates: Mapping[str, Floats]) -> StageFit | Status:
    """Fit one stage of eq. 27. Arguments and result are those of :func:`vra_lib.models.mln_d.fit_stage`."""
    design = standardize(covariates, trials.shape[1])
    if obstacle := find_obstacle(design, trials[0], successes[0]):
        return obstacle
    start = np.zeros(len(design.names))
    start[0] = logit(successes[0].sum() / trials[0].sum())
    fit = _fit("dm", Likelihood([design], np.array([trials, successes]), Variant()), start)
    if isinstance(fit, Status):
        return fit

    def predict(trials: Floats, successes: Floats) -> Floats:
        return fit.applied_to(np.array([trials, successes])).rates[0]

    return StageFit(
        model=fit.model,
        status=fit.status,
        rates=fit.rates[0],
        loglik=fit.loglik,
        predict=predict,
        estimates={term.term: term.estimate for term in fit.terms},
        standard_errors={term.term: term.se for term in fit.terms},
        unsettled_refits=fit.unsettled_refits,
    )


def fit_jointly(problem: JointProblem, name: str) -> tuple[ModelFit | Status, list[Step]]:
    """Fit one of ``VARIANTS``, starting from each stage's fit of eq. 27. It takes no fallback steps of its own."""
    coefficients = [
        design.standardized(fit.estimates) for design, fit in zip(problem.designs, problem.starts, strict=True)
    ]
    likelihood = Likelihood(problem.designs, problem.counts, VARIANTS[name])
    return _fit(name, likelihood, np.concatenate(coefficients)), []


def spread_terms(stages: Sequence[str], name: str) -> list[tuple[str, str]]:
    """Name the parameters of the form ``name`` besides its coefficients: a tau for each stage, or one for all."""
    if _FORMS[name].one_tau:
        return [("all", "tau")]
    return [(stage, "tau") for stage in stages]


def area_logliks(counts: Floats, linear: Floats, taus: Floats, name: str) -> Floats:
    """Return each area's log-likelihood (eq. 27), from counts (stages + 1, areas) and x'beta (stages, areas)."""
    variant = _FORMS[name]
    total = np.zeros(counts.shape[1])
    for stage in range(len(linear)):
        tau = taus[0] if variant.one_tau else taus[stage]
        log_precision = variant.log_precision(stage, np.log(tau), list(linear), counts[0])
        # Contiguous arrays, because the kernel would be compiled again for any other layout.
        trials, successes = np.ascontiguousarray(counts[stage : stage + 2])
        loglik, *_derivatives_and_rates = beta_binomial(trials, successes, linear[stage], log_precision)
        total += loglik
    return total


def _fit(name: str, likelihood: Likelihood, coefficients: Floats) -> ModelFit | Status:
    """Fit under the full weight from these starting ``coefficients``, and refit under each replicate weight."""
    best = _search(likelihood, maxima.FULL_WEIGHT, coefficients)
    parameters = best.parameters[0]
    log_taus = parameters[likelihood.tau_columns]
    if log_taus.min() < np.log(_LEAST_TAU):
        return Status.SD_UNBOUNDED
    if not best.converged[0]:
        return Status.NOT_CONVERGED

    refits = _refit_replicates(likelihood, parameters, coefficients)
    degenerate = (refits.parameters[:, likelihood.tau_columns] < np.log(_LEAST_TAU)).any(axis=1)
    parameters_by_weight = np.vstack([parameters, refits.parameters])

    def predict(counts: Floats) -> tuple[Floats, None]:
        weights = np.arange(len(parameters_by_weight))
        rates = replace(likelihood, counts=counts).evaluate(weights, parameters_by_weight).rates
        return rates.swapaxes(0, 1), None

    is_infinite = log_taus > likelihood.nearly_binomial + _INFINITE_MARGIN
    return ModelFit(
        model=name,
        status=Status.NO_DISPERSION if is_infinite.any() else Status.CONVERGED,
        rates=np.concatenate([best.at.rates, refits.at.rates]).swapaxes(0, 1),
        loglik=float(best.at.loglik[0]),
        terms=_terms(name, likelihood, best, is_infinite),
        predict=predict,
        unsettled_refits=int((~refits.converged | degenerate).sum()),
    )


def _search(likelihood: Likelihood, data_sets: Ints, coefficients: Floats) -> Optimum:
    """Return each data set's highest maximum.

    Climb from a usual spread between areas, and from none. Then, for each tau that the data leave vague, climb once
    more with that tau moved to the other extreme.
    """
    binomial = likelihood.nearly_binomial
    starts = [np.append(coefficients, np.full(likelihood.taus, log_tau)) for log_tau in (_USUAL, binomial)]
    best = maxima.highest([likelihood.climb(data_sets, start) for start in starts])
    for column in likelihood.tau_columns:
        is_narrow = best.parameters[:, column] > _USUAL + np.log(4)  # under half the usual spread
        is_vague = ~maxima.is_precise(best, np.array([column]), _CLEAR_ERROR)
        if likelihood.taus == 1:  # the second start has already tried the binomial extreme
            is_vague &= is_narrow
        doubtful = np.flatnonzero(is_vague)
        if doubtful.size:
            start = best.parameters[doubtful]
            start[:, column] = np.where(is_narrow[doubtful], _WIDE, binomial)
            best = maxima.improved(best, doubtful, likelihood.climb(data_sets[doubtful], start))
    return best


def _refit_replicates(likelihood: Likelihood, full: Floats, coefficients: Floats) -> Optimum:
    """Climb from the ``full`` fit. Where that ends at no clear maximum, search afresh from ``coefficients``."""
    counts, tau_columns = likelihood.counts, likelihood.tau_columns
    replicates = np.arange(1, counts.shape[1])
    # Far out toward the binomial the likelihood is level, and a search that began there would stay.
    start = full.copy()
    start[tau_columns] = np.minimum(full[tau_columns], likelihood.nearly_binomial)
    refits = likelihood.climb(replicates, start)

    is_clear = maxima.is_precise(refits, tau_columns, _CLEAR_ERROR)
    # With no spread between areas DM and MLN-D are one model, so MLN-D can say whether there is a rival maximum there.
    for stage, design in enumerate(likelihood.designs):
        if is_clear.any():
            _optima, stage_is_clear = find_maxima(design.matrix, counts[stage], counts[stage + 1])
            is_clear &= stage_is_clear
    doubtful = np.flatnonzero(~is_clear)
    if doubtful.size:
        refits = maxima.improved(refits, doubtful, _search(likelihood, replicates[doubtful], coefficients))
    return refits


def _terms(name: str, likelihood: Likelihood, best: Optimum, is_infinite: Bools) -> list[Term]:
    """Report the coefficients and the taus. An infinite tau has no error, and is held fixed for the others'."""
    parameters, tau_columns = best.parameters[0], likelihood.tau_columns
    is_free = np.ones(len(parameters), dtype=bool)
    is_free[tau_columns] = ~is_infinite
    free_block = np.ix_(is_free, is_free)
    covariance = np.zeros((len(parameters), len(parameters)))
    covariance[free_block] = np.linalg.pinv(-best.at.hessian[0][free_block], hermitian=True)

    # By the delta method, tau's error is tau times that of its logarithm.
    taus = np.where(is_infinite, np.inf, np.exp(parameters[tau_columns]))
    errors = taus * np.where(is_infinite, np.nan, np.sqrt(np.abs(np.diag(covariance)[tau_columns])))

    terms = coefficient_terms(likelihood.designs, parameters, covariance)
    stages = STAGES[: len(likelihood.designs)]
    for (stage, term), tau, error in zip(spread_terms(stages, name), taus, errors, strict=True):
        terms.append(Term(stage, term, tau, error))
    return terms
