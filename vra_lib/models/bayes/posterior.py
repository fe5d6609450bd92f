"""Fit Bayesian MLN-F: by the fast route where its diagnostic passes, and otherwise by NUTS."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from vra_lib.models.bayes import importance
from vra_lib.models.bayes.arviz_bridge import chain_diagnostics
from vra_lib.models.bayes.cubature import representative_draws
from vra_lib.models.bayes.priors import Priors
from vra_lib.models.bayes.straightening import Straightening
from vra_lib.models.bayes.thinning import PROBES, thin_for_moments
from vra_lib.models.design import Design, stage_slices
from vra_lib.models.joint_likelihood import JointLikelihood, spreads
from vra_lib.models.mln_f import SPREAD_TERMS, conditional_rates
from vra_lib.models.results import STAGES, ModelFit, Posterior, StageFit, Status, Term
from vra_lib.support.arrays import Floats
from vra_lib.support.notices import Detour

#: NUTS has converged if it is within all of these.
MAX_R_HAT, MIN_ESS, MAX_DIVERGENT = 1.02, 400, 0.005


@dataclass(frozen=True)
class Sampling:
    """How to sample. ``effective_draws`` is the effective sample size that the fast route must reach."""

    sampler: Literal["importance", "nuts"] = "importance"
    effective_draws: int = 1000
    priors: Priors = field(default_factory=Priors)
    threads: int = 1


@dataclass(frozen=True)
class _Draws:
    parameters: Floats
    weights: Floats
    chain: np.ndarray
    diagnostics: dict[str, Any]


def fit(
    counts: Floats,
    designs: Sequence[Design],
    diagonal: Sequence[StageFit],
    sampling: Sampling,
    rng: np.random.Generator,
) -> tuple[ModelFit | Status, list[str]]:
    """Sample the posterior given ``counts`` (4, areas). Also return what went wrong on the way, if anything.

    ``diagonal`` holds the MLN-D fits of the same designs, which guide both samplers.
    """
    likelihood = JointLikelihood([design.matrix for design in designs], counts[:, None])
    steps: list[str] = []
    if sampling.sampler == "importance":
        target = importance.Target(
            likelihood, Straightening(counts, designs, diagonal, sampling.priors), sampling.priors
        )
        draws, reliable = importance.sample(target, sampling.effective_draws, rng, sampling.threads)
        ess = min(draws.effective_size, float(draws.effective_sizes(reported(designs, draws.parameters)).min()))
        if reliable:
            diagnostics = {"sampler": "importance", "min_ess": ess, "pareto_k": draws.pareto_k}
            found = _Draws(draws.parameters, draws.weights, np.zeros(len(draws.weights), dtype=int), diagnostics)
            return _summarize(likelihood, designs, found, sampling, rng), steps
        steps.append(
            Detour(
                "used-nuts",
                f"used NUTS: importance sampling gave Pareto k {draws.pareto_k:.2f} and {ess:,.0f} effective draws",
            )
        )

    found = _nuts(counts, designs, diagonal, sampling, rng)
    r_hat, ess, divergences = (found.diagnostics[name] for name in ("r_hat", "min_ess", "divergences"))
    if chains_agree(r_hat, divergences, len(found.weights)) and ess >= min(MIN_ESS, sampling.effective_draws):
        return _summarize(likelihood, designs, found, sampling, rng), steps
    return Status.NOT_CONVERGED, [
        *steps,
        f"NUTS gave R-hat {r_hat:.3f}, {ess:,.0f} effective draws and {divergences} divergences",
    ]


def chains_agree(r_hat: float, divergences: int, draws: int) -> bool:
    """Say whether NUTS's chains are alike, and hardly ever diverged."""
    return bool(r_hat <= MAX_R_HAT and divergences <= MAX_DIVERGENT * draws)


def reported(designs: Sequence[Design], parameters: Floats) -> Floats:
    """Return draws (..., all) as they are reported: coefficients on their own scale, sds and correlations."""
    own_scale = [
        parameters[..., own] @ design.to_own_scale.T for design, own in zip(designs, stage_slices(designs), strict=True)
    ]
    return np.concatenate([*own_scale, spreads(parameters)], axis=-1)


def centring(counts: Floats, diagonal: Sequence[StageFit]) -> Floats:
    """Return how far to centre each effect (3, areas): the share of its precision that the area's sample gives."""
    evidence = [
        fit.estimates["sd"] ** 2 * trials * fit.rates[0] * (1 - fit.rates[0])
        for trials, fit in zip(counts, diagonal, strict=False)
    ]
    return np.array(evidence) / (1 + np.array(evidence))


def _nuts(
    counts: Floats,
    designs: Sequence[Design],
    diagonal: Sequence[StageFit],
    sampling: Sampling,
    rng: np.random.Generator,
) -> _Draws:
    from vra_lib.models.bayes import pymc_model  # takes seconds to import, and is seldom needed

    model = pymc_model.build_model(counts, designs, sampling.priors, centring(counts, diagonal))
    trace = pymc_model.sample_chains(
        pymc_model.compile_model(model), 2 * sampling.effective_draws, int(rng.integers(2**31))
    )
    by_chain = pymc_model.parameter_draws(trace)
    r_hat, ess = chain_diagnostics(reported(designs, by_chain))
    divergences = int(trace.sample_stats["diverging"].sum())
    chain = np.repeat(np.arange(len(by_chain)), by_chain.shape[1])
    diagnostics = {
        "sampler": "nuts",
        "min_ess": float(ess.min()),
        "r_hat": float(r_hat.max()),
        "divergences": divergences,
    }
    return _Draws(np.concatenate(by_chain), np.full(len(chain), 1 / len(chain)), chain, diagnostics)


def _summarize(
    likelihood: JointLikelihood, designs: Sequence[Design], draws: _Draws, sampling: Sampling, rng: np.random.Generator
) -> ModelFit:
    """Tabulate the parameters, and predict from the draws."""
    names = [(stage, name) for stage, design in zip(STAGES, designs, strict=True) for name in design.names]
    names += SPREAD_TERMS
    values = reported(designs, draws.parameters)
    centre = draws.weights @ values
    spread = np.sqrt(draws.weights @ (values - centre) ** 2)
    table = pd.DataFrame({"chain": draws.chain, "weight": draws.weights})
    table[["/".join(name) for name in names]] = values
    probes = rng.choice(draws.parameters, PROBES, p=draws.weights)
    components = min(max(sampling.effective_draws // 10, 50), 300)

    def predict(counts: Floats) -> tuple[Floats, Posterior]:
        """Average each area's conditional moments over the draws (eq. 36)."""
        areas, threads = JointLikelihood(likelihood.designs, counts[:, :1]), sampling.threads
        points, weights = representative_draws(areas, draws.parameters, draws.weights, components, threads)
        moments = thin_for_moments(areas, probes, threads).many_moments(points, threads)
        means, squares = np.tensordot(weights, moments, 1)
        variances = np.maximum(squares - means**2, 0)
        return conditional_rates(means[:3, None]), Posterior(variances[:3], means[3], variances[3], table)

    rates, posterior = predict(likelihood.counts)
    return ModelFit(
        model="mln-f-bayes",
        status=Status.CONVERGED,
        rates=rates,
        loglik=likelihood.loglik(draws.weights @ draws.parameters),
        terms=[Term(*name, *moments) for name, *moments in zip(names, centre, spread, strict=True)],
        diagnostics=draws.diagnostics | {"draws": len(table)},
        predict=predict,
        posterior=posterior,
    )
