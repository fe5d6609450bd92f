"""Bayesian MLN-F as a PyMC model, with an effect for every area. Also the way to sample any such model."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from vra_lib.models.bayes.priors import Priors
from vra_lib.models.design import Design
from vra_lib.models.results import STAGES
from vra_lib.support.arrays import Floats

#: What a run records: the parameters, and not every area's effects.
PARAMETERS = ("factor", "sd", "partial_correlation", *(f"{stage}_coefficients" for stage in STAGES))


def build_model(counts: Floats, designs: Sequence[Design], priors: Priors, centring: Floats | float = 0.0) -> pm.Model:
    """Return the model of eq. 1 and 17, under the priors of E.2.

    Parameters
    ----------
    counts : (4, areas)
        The nested scaled counts, which may be fractions.
    centring : (3, areas) or one number
        From 0, which samples an effect as a standard normal, to 1, which samples the logit itself. It changes how
        well the sampler moves, and not the posterior: areas with large samples move best near 1.
    """
    terms = {f"{stage}_term": design.names for stage, design in zip(STAGES, designs, strict=True)}
    coords = {"area": range(counts.shape[1]), "stage": STAGES, **terms}
    centring = np.broadcast_to(centring, counts[1:].shape)
    with pm.Model(coords=coords) as model:
        if priors.sd == "exponential":
            sd = pm.Exponential("sd", 1, dims="stage")
        else:
            sd = pm.HalfCauchy("sd", priors.cauchy_scale, dims="stage")
        correlation_root = lkj_root("partial_correlation", len(STAGES), priors.lkj_shape)
        factor = pm.Deterministic("factor", sd[:, None] * correlation_root)  # A of eq. 17

        scores: list[Any] = []  # z of eq. 17
        logits = []
        for k, (stage, design) in enumerate(zip(STAGES, designs, strict=True)):
            coefficients = pm.Normal(f"{stage}_coefficients", 0, priors.coefficient_sd, dims=f"{stage}_term")
            from_earlier_stages = sum(factor[k, j] * z for j, z in enumerate(scores))
            mean = pt.dot(design.matrix, coefficients) + from_earlier_stages
            # With a centring of c, what is sampled is c mean + A[k, k]**c z: from z itself at 0, to the logit at 1.
            scale = pt.exp(centring[k] * pt.log(factor[k, k]))
            effect = pm.Normal(f"{stage}_effect", centring[k] * mean, scale, dims="area")
            scores.append((effect - centring[k] * mean) / scale)
            logits.append(mean + factor[k, k] * scores[k])

        logit = pt.stack(logits)
        pm.Deterministic("rate", pt.sigmoid(logit), dims=("stage", "area"))
        # pm.Binomial would truncate fractional counts, so its log-likelihood is written out.
        trials, successes = counts[:-1], counts[1:]
        pm.Potential("likelihood", pt.sum(successes * logit - trials * pt.softplus(logit)))
    return model


def lkj_root(name: str, size: int, shape: float, strength: Any = 1.0, count: int | None = None) -> Any:
    """Return the triangular root of a correlation matrix with the LKJ prior, from its partial correlations.

    Row i of the root has, in column j, the partial correlation c[i, j] times the root of what the earlier columns
    leave over: the product of their 1 - c[i, k]**2. On the diagonal, c is 1. Under LKJ with this ``shape``, the
    partial correlations are independent, and each is a symmetric beta variable stretched over (-1, 1).

    A ``strength`` of 0 makes it the identity. A ``count`` gives a stack of independent ones.
    """
    stack = () if count is None else (count,)
    if size == 1:
        return np.ones((*stack, 1, 1))
    rows, columns = np.tril_indices(size, -1)
    shapes = shape + (size - 2 - columns) / 2
    partial = strength * (2 * pm.Beta(name, shapes, shapes, shape=(*stack, len(rows))) - 1)
    # The root is built flat, row after row. These two matrices of zeros and ones put each partial correlation in its
    # own place, and at each later place of its row.
    placed = np.eye(size**2)[rows * size + columns]
    later = placed @ np.kron(np.eye(size), np.tri(size, k=-1).T)
    left_over = pt.exp(pt.dot(pt.log1p(-(partial**2)) / 2, later))
    with_diagonal = pt.dot(partial, placed) + np.eye(size).ravel()
    return (with_diagonal * left_over).reshape((*stack, size, size))


def compile_model(model: pm.Model, record: Sequence[str] = PARAMETERS, **starts: Any) -> Any:
    """Compile a model for nutpie, which will ``record`` only these variables. ``starts`` are its initial values."""
    with warnings.catch_warnings():
        # That is about PyTensor's C code. nutpie compiles with numba, which has SciPy's BLAS.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS", UserWarning)
        warnings.filterwarnings("ignore", r".*np\.dot\(\) is faster on contiguous arrays")
        return nutpie.compile_pymc_model(model, var_names=list(record), **starts)


def sample_chains(
    compiled: Any,
    draws: int,
    seed: int,
    *,
    tune: int = 800,
    chains: int = 4,
    cores: int = 1,
    target_accept: float = 0.9,
    warm_up: bool = False,
) -> Any:
    """Run chains of NUTS, and return ArviZ's record of them, with their ``warm_up`` if that is wanted."""
    return nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores,
        seed=seed,
        target_accept=target_accept,
        save_warmup=warm_up,
        progress_bar=False,
    )


def parameter_draws(trace: Any) -> Floats:
    """Return a trace's draws (chains, draws, all) as the parameters of the integrated likelihood."""
    coefficients = [trace.posterior[f"{stage}_coefficients"].to_numpy() for stage in STAGES]
    rows, columns = np.tril_indices(len(STAGES))
    factor_entries = trace.posterior["factor"].to_numpy()[..., rows, columns]
    return np.concatenate([*coefficients, factor_entries], axis=-1)
