"""The fallback ladder: fewer covariates, then an intercept only, then the Jeffreys rate. No step is silent."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from vra_lib.estimation.rules import Fallback
from vra_lib.models import jeffreys
from vra_lib.models.design import is_collinear, is_separated, standardize
from vra_lib.models.results import StageFit, Status
from vra_lib.support.arrays import Floats
from vra_lib.support.notices import Detour

StageFitter = Callable[[Floats, Floats, Mapping[str, Floats]], StageFit | Status]


def is_as_asked(converged: bool, steps: Iterable[str]) -> bool:
    """Say whether a fit that took these fallback ``steps`` has the class, areas and covariates that were asked for."""
    return converged and all(isinstance(step, Detour) for step in steps)


@dataclass(frozen=True)
class StageRequest:
    """What is asked for at one stage. ``covariates`` come in order of importance.

    Attributes
    ----------
    min_sd
        An intercept-only fit with a smaller sd gives way to the Jeffreys rate.
    steps
        What has already been given up, before any fit.
    ranked
        Whether a covariate may stay only if all before it do. If not, one that separates the outcomes goes alone.
    """

    covariates: Mapping[str, Floats] = field(default_factory=dict)
    pooled: bool = False
    min_sd: float = 0.0
    require_significance: bool = False
    steps: tuple[str, ...] = ()
    ranked: bool = True


@dataclass(frozen=True)
class Rung:
    """Where a stage ended: its fit, its covariates, and each step taken away from what was asked for."""

    fit: StageFit
    fitter: StageFitter
    covariates: Mapping[str, Floats]
    steps: tuple[str, ...]

    @property
    def is_jeffreys(self) -> bool:
        """Whether this is the bottom rung."""
        return self.fitter in jeffreys.FITTERS.values()

    def refitted(self, trials: Floats, successes: Floats) -> "Rung":
        """Return the same model, fitted under all the weights (weights, areas)."""
        fit = self.fit.refit(trials, successes) if self.fit.refit else self.fitter(trials, successes, self.covariates)
        assert isinstance(fit, StageFit)  # the full weight has been fitted once already
        return replace(self, fit=fit)


def descend(trials: Floats, successes: Floats, request: StageRequest, fitter: StageFitter, fallback: Fallback) -> Rung:
    """Find the richest model that one weight's counts (1, areas) support."""
    steps = list(request.steps)
    if not request.pooled:
        kept = _supportable(request.covariates, trials[0] > 0, fallback.areas_per_covariate, steps)
        critical = ndtri(1 - fallback.significance / 2) if request.require_significance else 0.0
        while True:
            fit = fitter(trials, successes, kept)
            objection = str(fit) if isinstance(fit, Status) else _objection(fit, list(kept), request.min_sd, critical)
            if isinstance(fit, StageFit) and not objection:
                return Rung(fit, fitter, kept, tuple(steps))
            if not kept or fit in (Status.NO_SAMPLE, Status.NO_VARIATION):
                break
            last = next(reversed(kept))
            cause = _separating(kept, trials[0], successes[0]) if fit == Status.SEPARATED else last
            dropped = last if request.ranked else cause
            del kept[dropped]
            steps.append(f"dropped {dropped}: {objection}" + f", because of {cause}" * (cause != dropped))
        steps.append(f"used the {fallback.jeffreys} rate: {objection}")
    bottom = jeffreys.FITTERS[fallback.jeffreys]
    return Rung(bottom(trials, successes, {}), bottom, {}, tuple(steps))


def _supportable(
    covariates: Mapping[str, Floats], sampled: np.ndarray, areas_per_covariate: int, steps: list[str]
) -> dict[str, Floats]:
    """Keep the covariates that add information, as far as the number of areas allows, and add to ``steps``."""
    kept: dict[str, Floats] = {}
    areas = int(sampled.sum())
    for name, values in covariates.items():
        if areas < max(1, areas_per_covariate * (len(kept) + 1)):
            steps.append(f"dropped {name}: only {areas} area(s) with a sample")
        elif is_collinear(standardize({key: covariates[key][sampled] for key in (*kept, name)}, areas).matrix):
            steps.append(f"dropped {name}: constant, or collinear with earlier covariates")
        else:
            kept[name] = values
    return kept


def _separating(covariates: Mapping[str, Floats], trials: Floats, successes: Floats) -> str:
    """Name the covariate that separates the outcomes: the first that does so together with those before it."""
    names = list(covariates)
    matrix = standardize(covariates, len(trials)).matrix
    found = (name for end, name in enumerate(names[:-1], 2) if is_separated(matrix[:, :end], trials, successes))
    return next(found, names[-1])


def _objection(fit: StageFit, covariates: list[str], min_sd: float, critical: float) -> str | None:
    """Say why the rules turn down a fit that converged, if they do."""
    if not covariates:
        return f"sd is below {min_sd:g}" if fit.estimates.get("sd", np.inf) < min_sd else None
    estimate, error = abs(fit.estimates[covariates[-1]]), fit.standard_errors[covariates[-1]]
    return f"not significant (z = {estimate / error:.2f})" if estimate < critical * error else None
