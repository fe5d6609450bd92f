"""The model classes. The commands, parameter files, ``vra_lib.models`` and the studies all read ``MODEL_CLASSES``.

To add a class, write a module that fits it, and give it an entry in that table. There are two sorts:

- A class whose stages are independent has a ``fit_stage``, like :func:`vra_lib.models.mln_d.fit_stage`.
- A class that joins the stages has a ``fit_jointly``, like :func:`vra_lib.models.mln_f.fit_jointly`, and names the
  class of the first sort that it ``starts_from``.

Importing this module loads no numerical library, so that ``vra --help`` can list the classes and stay instant.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vra_lib.models.joint_problem import JointProblem
    from vra_lib.models.results import ModelFit, StageFit, Status
    from vra_lib.support.arrays import Floats
    from vra_lib.support.notices import Step

#: Takes trials and successes (weights, areas), and covariates by name. A status says why there is no fit.
StageFitter = Callable[["Floats", "Floats", Mapping[str, "Floats"]], "StageFit | Status"]
#: Returns the fit or why there is none, and any fallback steps that it took on the way.
JointFitter = Callable[["JointProblem"], tuple["ModelFit | Status", list["Step"]]]


@dataclass(frozen=True)
class Likelihood:
    """How to evaluate a class's likelihood at given parameters.

    Attributes
    ----------
    spread_terms
        Takes the stages' names. Returns the stage and term of each parameter that is not a coefficient, such as
        ``("lep", "sd")``.
    area_logliks
        Takes the counts (stages + 1, areas), the linear predictors (stages, areas) and the values of those
        parameters, in that order. Returns each area's log-likelihood.
    """

    spread_terms: Callable[[Sequence[str]], list[tuple[str, str]]]
    area_logliks: Callable[["Floats", "Floats", "Floats"], "Floats"]


@dataclass(frozen=True)
class ModelClass:
    """A model class, and how it is fitted.

    Attributes
    ----------
    name, label
        What a command or a parameter file calls it, and what a page does.
    fit_stage
        Fits one stage, if the stages are independent.
    fit_jointly, starts_from
        Otherwise: what fits all three, and the class whose fits of each stage choose the covariates and give the
        starting point. Those fits also stand in if the joint one fails.
    likelihood
        Without it, the class can be fitted, but cannot score areas that it has not seen.
    bayesian, posterior_of
        Whether it samples a posterior, and the class, if any, that maximises the same likelihood.
    slow_kernels
        The modules whose kernels take so long to compile that a second process should start on them early.
    load
        Imports whatever slow libraries the fit needs, so that they can be kept out of its timing.
    """

    name: str
    label: str
    fit_stage: StageFitter | None = None
    fit_jointly: JointFitter | None = None
    starts_from: str | None = None
    likelihood: Likelihood | None = None
    bayesian: bool = False
    posterior_of: str | None = None
    slow_kernels: tuple[str, ...] = ()
    load: Callable[[], None] | None = None

    def __post_init__(self) -> None:
        by_stage = self.fit_stage and not self.fit_jointly and not self.starts_from
        jointly = self.fit_jointly and self.starts_from and not self.fit_stage
        if not (by_stage or jointly):
            raise ValueError(f"The class {self.name} needs either fit_stage, or fit_jointly and starts_from.")

    @property
    def is_joint(self) -> bool:
        """Whether the three stages are fitted together."""
        return self.fit_jointly is not None

    @property
    def stage_class(self) -> str:
        """The name of the class that is fitted a stage at a time: this one, or the one that it starts from."""
        return self.starts_from or self.name

    @property
    def stage_fitter(self) -> StageFitter:
        """What fits one stage of that class."""
        fitter = MODEL_CLASSES[self.stage_class].fit_stage
        if fitter is None:
            raise ValueError(f"The class {self.name} cannot start from {self.stage_class}, which joins the stages.")
        return fitter


def _deferred(module: str, function: str, **options: Any) -> Callable[..., Any]:
    """Stand for a function of a module in this package, which is imported when it is first called."""

    def call(*arguments: Any) -> Any:
        return getattr(import_module(f"vra_lib.models.{module}"), function)(*arguments, **options)

    return call


def _likelihood_in(module: str, **options: Any) -> Likelihood:
    """Return the likelihood that a module's ``spread_terms`` and ``area_logliks`` define."""
    return Likelihood(_deferred(module, "spread_terms", **options), _deferred(module, "area_logliks", **options))


def _joint_dm(name: str, label: str) -> ModelClass:
    """Return the entry for one of ``dm.VARIANTS``."""
    return ModelClass(
        name,
        label,
        fit_jointly=_deferred("dm", "fit_jointly", name=name),
        starts_from="dm",
        likelihood=_likelihood_in("dm", name=name),
    )


#: Every class by its name, in the order in which messages and pages list them.
MODEL_CLASSES: dict[str, ModelClass] = {
    model_class.name: model_class
    for model_class in (
        ModelClass("mln-d", "MLN-D", fit_stage=_deferred("mln_d", "fit_stage"), likelihood=_likelihood_in("mln_d")),
        ModelClass(
            "mln-f",
            "MLN-F",
            fit_jointly=_deferred("mln_f", "fit_jointly"),
            starts_from="mln-d",
            likelihood=_likelihood_in("mln_f"),
            slow_kernels=("vra_lib.models.joint_likelihood",),
        ),
        ModelClass(
            "mln-f-bayes",
            "Bayesian MLN-F",
            fit_jointly=_deferred("bayes.posterior", "fit_jointly"),
            starts_from="mln-d",
            likelihood=_likelihood_in("mln_f"),
            bayesian=True,
            posterior_of="mln-f",
            slow_kernels=("vra_lib.models.joint_likelihood",),
            load=_deferred("bayes.posterior", "load"),
        ),
        ModelClass("dm", "DM", fit_stage=_deferred("dm", "fit_stage"), likelihood=_likelihood_in("dm", name="dm")),
        _joint_dm("dm-nested", "DM, nested"),
        _joint_dm("dm-dirichlet", "Dirichlet"),
        _joint_dm("dm-2016", "Dirichlet, 2016"),
    )
}
DEFAULT_MODEL = "mln-d"
