"""The fallback ladder: fewer covariates, then an intercept only, then the Jeffreys rate. No step is silent."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from scipy.special import ndtri

from vra_lib.estimation.rules import Fallback
from vra_lib.models import jeffreys
from vra_lib.models.design import is_collinear, is_separated, standardize
from vra_lib.models.registry import StageFitter
from vra_lib.models.results import StageFit, Status
from vra_lib.support.arrays import Bools, Floats
from vra_lib.support.notices import Detour, Step


def is_as_asked(converged: bool, steps: Iterable[Step]) -> bool:
    """Say whether a fit that took these fallback ``steps`` has the class, areas and covariates that were asked for."""
    return converged and all(isinstance(step, Detour) for step in steps)


@dataclass(frozen=True)
class StageRequest:
    """What is asked for at one stage. ``covariates`` come in order of importance.

    Attributes
    ----------
    pooled
        Whether to go straight to the Jeffreys rate.
    min_sd
        An intercept-only fit with a smaller sd gives way to the Jeffreys rate.
    require_significance
        Whether the last covariate must pass a Wald test to stay.
    steps
        What has already been given up, before any fit.
    ranked
        Whether a covariate may stay only if all before it do. If not, one that separates the outcomes goes alone.
    """

    covariates: Mapping[str, Floats] = field(default_factory=dict)
    pooled: bool = False
    min_sd: float = 0.0
    require_significance: bool = False
    steps: tuple[Step, ...] = ()
    ranked: bool = True


@dataclass(frozen=True)
class Rung:
    """Where a stage ended: its fit, its covariates, and each step taken away from what was asked for."""

    fit: StageFit
    fitter: StageFitter
    covariates: Mapping[str, Floats]
    steps: tuple[Step, ...]

    @property
    def is_jeffreys(self) -> bool:
        """Whether this is the bottom rung, the Jeffreys rate, which has no covariates and no area effects."""
        return self.fitter in jeffreys.FITTERS.values()

    def refitted(self, trials: Floats, successes: Floats) -> "Rung":
        """Return the same model, fitted under all the weights (weights, areas)."""
        if self.fit.refit is not None:
            return replace(self, fit=self.fit.refit(trials, successes))
        fit = self.fitter(trials, successes, self.covariates)
        assert isinstance(fit, StageFit)  # the full weight has been fitted once already
        return replace(self, fit=fit)


def descend(trials: Floats, successes: Floats, request: StageRequest, fitter: StageFitter, fallback: Fallback) -> Rung:
    """Find the richest model that one weight's counts (1, areas) support.

    Covariates are dropped one at a time until a fit converges and meets the rules. If none does, the Jeffreys rate is
    used.
    """
    if request.pooled:
        return _jeffreys_rung(trials, successes, fallback, request.steps)

    kept, unsupported = _supportable(request.covariates, trials[0] > 0, fallback.areas_per_covariate)
    steps = [*request.steps, *unsupported]
    critical_z = ndtri(1 - fallback.significance / 2) if request.require_significance else 0.0
    while True:
        fit = fitter(trials, successes, kept)
        if isinstance(fit, Status):
            objection: str | None = str(fit)
        else:
            objection = _objection(fit, list(kept), request.min_sd, critical_z)
            if objection is None:
                return Rung(fit, fitter, kept, tuple(steps))

        no_covariate_is_to_blame = fit is Status.NO_SAMPLE or fit is Status.NO_VARIATION
        if not kept or no_covariate_is_to_blame:
            steps.append(Step("used-jeffreys-rate", f"used the {fallback.jeffreys} rate: {objection}"))
            return _jeffreys_rung(trials, successes, fallback, tuple(steps))

        least_important = list(kept)[-1]
        cause = _separating(kept, trials[0], successes[0]) if fit is Status.SEPARATED else least_important
        dropped = least_important if request.ranked else cause
        sentence = f"dropped {dropped}: {objection}"
        if cause != dropped:
            sentence += f", because of {cause}"
        steps.append(Step("covariate-fit-failed" if isinstance(fit, Status) else "covariate-not-significant", sentence))
        del kept[dropped]


def _jeffreys_rung(trials: Floats, successes: Floats, fallback: Fallback, steps: tuple[Step, ...]) -> Rung:
    """Return the bottom rung, in the form that the rules choose: pooled, or for each area."""
    fitter = jeffreys.FITTERS[fallback.jeffreys]
    return Rung(fitter(trials, successes, {}), fitter, {}, steps)


def _supportable(
    covariates: Mapping[str, Floats], sampled: Bools, areas_per_covariate: int
) -> tuple[dict[str, Floats], list[Step]]:
    """Keep the covariates that add information in the ``sampled`` areas, as far as their number allows.

    Also returns a step for each one that is dropped.
    """
    kept: dict[str, Floats] = {}
    steps = []
    areas = int(sampled.sum())
    for name, values in covariates.items():
        if areas < max(1, areas_per_covariate * (len(kept) + 1)):
            steps.append(Step("covariate-too-few-areas", f"dropped {name}: only {areas} area(s) with a sample"))
            continue
        in_sample = {candidate: covariates[candidate][sampled] for candidate in [*kept, name]}
        if is_collinear(standardize(in_sample, areas).matrix):
            steps.append(Step("covariate-collinear", f"dropped {name}: constant, or collinear with earlier covariates"))
        else:
            kept[name] = values
    return kept, steps


def _separating(covariates: Mapping[str, Floats], trials: Floats, successes: Floats) -> str:
    """Name the covariate that separates the outcomes: the first that does so together with those before it."""
    *earlier, last = covariates
    matrix = standardize(covariates, len(trials)).matrix
    for column, name in enumerate(earlier, start=1):  # column 0 is the intercept
        if is_separated(matrix[:, : column + 1], trials, successes):
            return name
    return last  # all of them together are known to separate


def _objection(fit: StageFit, covariates: list[str], min_sd: float, critical_z: float) -> str | None:
    """Say why the rules turn down a fit that converged, if they do.

    Without covariates, its sd must reach ``min_sd``. With some, the last one's Wald z must reach ``critical_z``.
    """
    if not covariates:
        if "sd" in fit.estimates and fit.estimates["sd"] < min_sd:
            return f"sd is below {min_sd:g}"
        return None
    size = abs(fit.estimates[covariates[-1]])
    error = fit.standard_errors[covariates[-1]]
    if size < critical_z * error:
        return f"not significant (z = {size / error:.2f})"
    return None
