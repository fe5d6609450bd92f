"""Fit any registered model class by its name, falling back on simpler models where the data require it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from vra_lib.estimation.ladder import Rung, StageRequest, descend, is_as_asked
from vra_lib.estimation.rules import BayesRules, Fallback
from vra_lib.models.bayes.priors import Priors
from vra_lib.models.design import standardize
from vra_lib.models.joint_problem import JointProblem, Sampling
from vra_lib.models.registry import MODEL_CLASSES, ModelClass
from vra_lib.models.results import STAGES, ModelFit, Status, join_stages
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, suggest
from vra_lib.support.notices import Step


@dataclass(frozen=True)
class Options:
    """How to fit. Areas with under ``minsamp`` respondents are predicted, but do not inform the parameters."""

    fallback: Fallback = field(default_factory=Fallback)
    bayes: BayesRules = field(default_factory=BayesRules)
    seed: Sequence[int] = (0,)
    minsamp: int = 1
    threads: int = 1


@dataclass(frozen=True)
class Outcome:
    """A fit, with the ladder's ``rungs`` for the three stages, and any ``steps`` away from the class asked for."""

    fit: ModelFit
    rungs: Sequence[Rung]
    steps: tuple[Step, ...] = ()

    @property
    def is_joint(self) -> bool:
        """Whether the stages were fitted together, so that the rungs only chose the covariates."""
        model_class = MODEL_CLASSES.get(self.fit.model)  # a mixture like mln-d+pooled is not a class
        return model_class is not None and model_class.is_joint

    @property
    def as_asked(self) -> bool:
        """Whether the model that was asked for was fitted, at every stage. A change of sampler does not count."""
        return all(self.stage_as_asked(index) for index in range(len(self.rungs)))

    def stage_as_asked(self, index: int) -> bool:
        """Say whether stage 0, 1 or 2 was fitted as it was asked for."""
        rung = self.rungs[index]
        status = self.fit.status if self.is_joint else rung.fit.status
        return is_as_asked(status.converged, self.steps + rung.steps)


def fit_model(name: str, counts: Floats, requests: Sequence[StageRequest], options: Options) -> Outcome:
    """Fit a model class to scaled ``counts`` (4, weights, areas).

    Each stage's covariates are settled first, under the full weight. A class that joins the stages is then fitted
    with those. If it cannot be, the stage-by-stage fits stand, and ``steps`` says why.
    """
    if name not in MODEL_CLASSES:
        raise InputError(f"'{name}' is not one of the models {', '.join(MODEL_CLASSES)}.{suggest(name, MODEL_CLASSES)}")
    model_class = MODEL_CLASSES[name]
    if options.minsamp <= 1:
        return _fit_class(model_class, counts, requests, options)

    respondents = counts[0, 0].round(6)  # the adults' scaled count, less its rounding error
    informative = respondents >= options.minsamp
    if informative.sum() < max(options.fallback.areas_for_minsamp, 1):
        outcome = _fit_class(model_class, counts, requests, options)
        sentence = f"used every area: only {informative.sum()} have {options.minsamp} respondents or more"
        return replace(outcome, steps=(Step("minsamp-waived", sentence), *outcome.steps))
    # With counts of zero, the small areas have no say in the fit. They are then predicted from their real counts.
    outcome = _fit_class(model_class, counts * informative, requests, options)
    return replace(outcome, fit=outcome.fit.applied_to(counts))


def _fit_class(model_class: ModelClass, counts: Floats, requests: Sequence[StageRequest], options: Options) -> Outcome:
    """Take each stage down the ladder as far as it must go, and then join the stages if the class does so."""
    full_weight = counts[:, :1]
    rungs = [
        descend(full_weight[stage], full_weight[stage + 1], request, model_class.stage_fitter, options.fallback)
        for stage, request in enumerate(requests)
    ]
    joint_fit, steps = _try_jointly(model_class, counts, rungs, options)
    if joint_fit is not None:
        return Outcome(joint_fit, rungs, steps)

    has_replicates = counts.shape[1] > 1
    if has_replicates:
        rungs = [rung.refitted(counts[stage], counts[stage + 1]) for stage, rung in enumerate(rungs)]
    return Outcome(join_stages([rung.fit for rung in rungs]), rungs, steps)


def _try_jointly(
    model_class: ModelClass, counts: Floats, rungs: Sequence[Rung], options: Options
) -> tuple[ModelFit | None, tuple[Step, ...]]:
    """Return the class's joint fit with the steps taken, or None if it has no such fit or that fails."""
    if model_class.fit_jointly is None:
        return None, ()
    replaced = f"used {model_class.stage_class} for {model_class.name}"
    for stage, rung in zip(STAGES, rungs, strict=True):
        if rung.is_jeffreys:
            return None, (Step("stage-without-effects", f"{replaced}: the {stage} stage has no area effects"),)

    bayes = options.bayes
    problem = JointProblem(
        counts,
        designs=[standardize(rung.covariates, counts.shape[2]) for rung in rungs],
        starts=[rung.fit for rung in rungs],
        sampling=Sampling(bayes.sampler, bayes.effective_draws, Priors(bayes.prior), options.threads),
        seed=options.seed,
    )
    fit, steps = model_class.fit_jointly(problem)
    if isinstance(fit, Status):
        return None, (*steps, Step("joint-fit-failed", f"{replaced}: {fit}"))
    return fit, tuple(steps)
