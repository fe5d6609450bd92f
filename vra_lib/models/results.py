"""What a fit returns, whichever model made it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vra_lib.support.arrays import Floats

#: Citizens among adults, limited-English among citizens, and illiterate among the limited-English.
STAGES = ("cit", "lep", "ill")


class Status(StrEnum):
    """How a fit ended. A degenerate fit is a status, never an exception."""

    CONVERGED = "converged"
    SD_AT_ZERO = "converged with sd at 0"
    CORRELATION_AT_LIMIT = "converged with perfectly correlated effects"
    NO_DISPERSION = "converged with no overdispersion"
    NO_SAMPLE = "no sample"
    NO_VARIATION = "every respondent has the same outcome"
    COLLINEAR = "covariates are collinear"
    SEPARATED = "covariates separate the outcomes"
    SD_UNIDENTIFIED = "the spread between areas is not identified"
    SD_UNBOUNDED = "the spread between areas grows without bound"
    NOT_CONVERGED = "did not converge"

    @property
    def converged(self) -> bool:
        """Whether the fit's parameters and rates may be used."""
        return self in (Status.CONVERGED, Status.SD_AT_ZERO, Status.CORRELATION_AT_LIMIT, Status.NO_DISPERSION)


@dataclass(frozen=True)
class StageFit:
    """One stage, fitted under the full weight and refitted under each replicate weight.

    Attributes
    ----------
    model
        The model's name, such as ``mln-d``.
    estimates, standard_errors
        By term: ``intercept``, each covariate on its own scale, ``sd``.
    loglik
        Without the binomial coefficients.
    rates : (weights, areas)
        Predicted rates; row 0 is from the full weight.
    predict
        Gives the rates that the same parameters imply for other trials and successes in the same areas.
    unsettled_refits
        How many replicate refits ended at the bound on sd, or without converging. Their last point is used.
    refit
        Gives this fit with refits, from counts whose row 0 is the same, where that is quicker than starting again.
    """

    model: str
    status: Status
    rates: Floats
    loglik: float
    predict: Callable[[Floats, Floats], Floats]
    estimates: dict[str, float] = field(default_factory=dict)
    standard_errors: dict[str, float] = field(default_factory=dict)
    unsettled_refits: int = 0
    refit: Callable[[Floats, Floats], "StageFit"] | None = None

    def terms(self, stage: str) -> list["Term"]:
        """Return the estimates as rows of ``parameters.csv``, under the name of the ``stage``."""
        return [Term(stage, term, estimate, self.standard_errors[term]) for term, estimate in self.estimates.items()]


class Term(NamedTuple):
    """A row of ``parameters.csv``. A Bayesian fit gives the posterior mean and standard deviation."""

    stage: str
    term: str
    estimate: float
    se: float


@dataclass(frozen=True)
class Posterior:
    """What a Bayesian fit knows beyond its means.

    Attributes
    ----------
    share_variances : (3, areas)
        The variances of the shares of adults who are citizens, limited-English and illiterate.
    ill_rate_mean, ill_rate_variance : (areas,)
        The posterior mean and variance of the illiteracy rate among the limited-English.
    draws
        ``chain``, ``weight`` and a column for each parameter, such as ``lep/sd``.
    """

    share_variances: Floats
    ill_rate_mean: Floats
    ill_rate_variance: Floats
    draws: pd.DataFrame


@dataclass(frozen=True)
class ModelFit:
    """All three stages, under any model class.

    Attributes
    ----------
    rates : (3, weights, areas)
        Each predicted count as a fraction of the one before. A Bayesian fit has the full weight only.
    predict
        Gives the rates, and any posterior, that the same parameters imply for other counts in the same areas.
    diagnostics
        What the class reports about itself, such as a likelihood-ratio test or an effective sample size.
    """

    model: str
    status: Status
    rates: Floats
    loglik: float
    terms: list[Term]
    predict: Callable[[Floats], tuple[Floats, Posterior | None]]
    unsettled_refits: int = 0
    diagnostics: dict[str, Any] = field(default_factory=dict)
    posterior: Posterior | None = None

    def applied_to(self, counts: Floats) -> "ModelFit":
        """Return this fit with its predictions made from other ``counts``. Zeros give the synthetic rates."""
        rates, posterior = self.predict(counts)
        return replace(self, rates=rates, posterior=posterior)


def join_stages(fits: Sequence[StageFit], stages: Sequence[str] = STAGES) -> ModelFit:
    """Gather independent fits of consecutive ``stages`` into one.

    If their models differ, its name joins theirs, as in ``mln-d+pooled``. Its status is that of the first stage that
    has more to say than that it converged.
    """

    def predict(counts: Floats) -> tuple[Floats, None]:
        rates = [fit.predict(counts[stage], counts[stage + 1]) for stage, fit in enumerate(fits)]
        return np.array(rates), None

    terms = []
    for stage, fit in zip(stages, fits, strict=True):
        terms += fit.terms(stage)
    remarkable = [fit.status for fit in fits if fit.status is not Status.CONVERGED]
    return ModelFit(
        model="+".join(dict.fromkeys(fit.model for fit in fits)),
        status=remarkable[0] if remarkable else Status.CONVERGED,
        rates=np.array([fit.rates for fit in fits]),
        loglik=sum(fit.loglik for fit in fits),
        terms=terms,
        predict=predict,
        unsettled_refits=sum(fit.unsettled_refits for fit in fits),
    )
