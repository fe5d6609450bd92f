"""One way to fit any model class, by its name."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vra_lib.estimation.ladder import Rung, StageRequest, descend, is_as_asked
from vra_lib.estimation.rules import BayesRules, Fallback
from vra_lib.models import dm, mln_d, mln_f
from vra_lib.models.design import standardize
from vra_lib.models.results import STAGES, ModelFit, Status, Term
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, suggest

#: Each class, with the class that is fitted a stage at a time to choose its covariates and to start it.
MODEL_CLASSES = {"mln-d": "mln-d", "mln-f": "mln-d", "mln-f-bayes": "mln-d", "dm": "dm"} | dict.fromkeys(
    dm.VARIANTS, "dm"
)
STAGE_FITTERS = {"mln-d": mln_d.fit_stage, "dm": dm.fit_stage}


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
    steps: tuple[str, ...] = ()

    @property
    def is_joint(self) -> bool:
        """Whether the stages were fitted together, so that the rungs only chose the covariates."""
        return MODEL_CLASSES.get(self.fit.model, self.fit.model) != self.fit.model

    @property
    def as_asked(self) -> bool:
        """Whether the model that was asked for was fitted, at every stage. A change of sampler does not count."""
        return all(map(self.stage_as_asked, range(len(self.rungs))))

    def stage_as_asked(self, index: int) -> bool:
        """Say the same of stage 0, 1 or 2."""
        rung = self.rungs[index]
        return is_as_asked((self.fit if self.is_joint else rung.fit).status.converged, self.steps + rung.steps)


def fit_model(name: str, counts: Floats, requests: Sequence[StageRequest], options: Options) -> Outcome:
    """Fit a model class to scaled ``counts`` (4, weights, areas).

    Each stage's covariates are settled first, under the full weight. A class that joins the stages is then fitted
    with those. If it cannot be, the stage-by-stage fits stand, and ``steps`` says why.
    """
    if name not in MODEL_CLASSES:
        raise InputError(f"'{name}' is not one of the models {', '.join(MODEL_CLASSES)}.{suggest(name, MODEL_CLASSES)}")
    if options.minsamp <= 1:
        return _fit_class(name, counts, requests, options)
    informative = counts[0, 0].round(6) >= options.minsamp
    if informative.sum() < max(options.fallback.areas_for_minsamp, 1):
        outcome = _fit_class(name, counts, requests, options)
        step = f"used every area: only {informative.sum()} have {options.minsamp} respondents or more"
        return replace(outcome, steps=(step, *outcome.steps))
    outcome = _fit_class(name, counts * informative, requests, options)
    return replace(outcome, fit=outcome.fit.applied_to(counts))


def _fit_class(name: str, counts: Floats, requests: Sequence[StageRequest], options: Options) -> Outcome:
    staged = MODEL_CLASSES[name]
    rungs = [
        descend(counts[stage, :1], counts[stage + 1, :1], request, STAGE_FITTERS[staged], options.fallback)
        for stage, request in enumerate(requests)
    ]
    steps: list[str] = []
    if name != staged:
        if bottom := [stage for stage, rung in zip(STAGES, rungs, strict=True) if rung.is_jeffreys]:
            steps = [f"used {staged} for {name}: the {bottom[0]} stage has no area effects"]
        else:
            fit, steps = _fit_jointly(name, counts, rungs, options)
            if isinstance(fit, ModelFit):
                return Outcome(fit, rungs, tuple(steps))
            steps.append(f"used {staged} for {name}: {fit}")
    if counts.shape[1] > 1:
        rungs = [rung.refitted(*counts[stage : stage + 2]) for stage, rung in enumerate(rungs)]
    return Outcome(_side_by_side(rungs), rungs, tuple(steps))


def _fit_jointly(
    name: str, counts: Floats, rungs: Sequence[Rung], options: Options
) -> tuple[ModelFit | Status, list[str]]:
    designs = [standardize(rung.covariates, counts.shape[2]) for rung in rungs]
    starts = [rung.fit for rung in rungs]
    if name == "mln-f":
        return mln_f.fit(counts, designs, starts), []
    if name in dm.VARIANTS:
        return dm.fit_variant(name, counts, designs, starts), []
    from vra_lib.models.bayes import posterior, priors  # slow to import, and most fits do without

    rules = options.bayes
    sampling = posterior.Sampling(rules.sampler, rules.effective_draws, priors.Priors(rules.prior), options.threads)
    return posterior.fit(counts[:, 0], designs, starts, sampling, np.random.default_rng(options.seed))


def _side_by_side(rungs: Sequence[Rung]) -> ModelFit:
    fits = [rung.fit for rung in rungs]
    return ModelFit(
        model="+".join(dict.fromkeys(fit.model for fit in fits)),
        status=next((fit.status for fit in fits if fit.status != Status.CONVERGED), Status.CONVERGED),
        rates=np.array([fit.rates for fit in fits]),
        loglik=sum(fit.loglik for fit in fits),
        terms=[
            Term(stage, term, estimate, fit.standard_errors[term])
            for stage, fit in zip(STAGES, fits, strict=True)
            for term, estimate in fit.estimates.items()
        ],
        predict=lambda counts: (np.array([fit.predict(*counts[k : k + 2]) for k, fit in enumerate(fits)]), None),
        unsettled_refits=sum(fit.unsettled_refits for fit in fits),
    )
