"""What is handed to a model class that joins the three stages."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from vra_lib.models.bayes.priors import Priors
from vra_lib.models.design import Design
from vra_lib.models.results import StageFit
from vra_lib.support.arrays import Floats


@dataclass(frozen=True)
class Sampling:
    """How to sample a posterior. ``effective_draws`` is the effective sample size that the fast route must reach."""

    sampler: Literal["importance", "nuts"] = "importance"
    effective_draws: int = 1000
    priors: Priors = field(default_factory=Priors)
    threads: int = 1


@dataclass(frozen=True)
class JointProblem:
    """The data and the starting point of a joint fit.

    Attributes
    ----------
    counts : (4, weights, areas)
        The nested scaled counts. Weight 0 is the full weight, and any others are replicate weights.
    designs
        Each stage's intercept and standardised covariates.
    starts
        Each stage's fit to the same design, under the class that the joint one starts from.
    sampling, seed
        For a Bayesian class. The others ignore them.
    """

    counts: Floats
    designs: Sequence[Design]
    starts: Sequence[StageFit]
    sampling: Sampling
    seed: int | Sequence[int]
