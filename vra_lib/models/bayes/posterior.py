"""Fit Bayesian MLN-F: by the fast route, importance sampling, where its diagnostic passes, and otherwise by NUTS."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vra_lib.models.bayes import importance
from vra_lib.models.bayes.arviz_bridge import chain_diagnostics, smoothed_weights
from vra_lib.models.bayes.cubature import representative_draws
from vra_lib.models.bayes.straightening import Straightening
from vra_lib.models.bayes.thinning import PROBES, thin_for_moments
from vra_lib.models.design import Design, stage_slices
from vra_lib.models.joint_likelihood import JointLikelihood, spreads
from vra_lib.models.joint_problem import JointProblem, Sampling
from vra_lib.models.mln_f import conditional_rates, spread_terms
from vra_lib.models.results import STAGES, ModelFit, Posterior, StageFit, Status, Term
from vra_lib.support.arrays import Floats
from vra_lib.support.notices import Detour, Step

#: NUTS has converged if it is within all of these.
MAX_R_HAT, MIN_ESS, MAX_DIVERGENT = 1.02, 400, 0.005
#: Predictions average over about one representative draw for every so many effective draws, within these limits.
_DRAWS_PER_COMPONENT, _FEWEST_COMPONENTS, _MOST_COMPONENTS = 10, 50, 300


@dataclass(frozen=True)
class _Draws:
    """Either sampler's ``parameters`` (draws, all), with each draw's weight and chain. The weights sum to 1."""

    parameters: Floats
    weights: Floats
    chain: np.ndarray
    diagnostics: dict[str, Any]


def fit_jointly(problem: JointProblem) -> tuple[ModelFit | Status, list[Step]]:
    """Sample the posterior under the full weight. Also return what went wrong on the way, if anything.

    The problem's ``starts`` are fits of MLN-D, which guide both samplers.
    """
    sampling = problem.sampling
    rng = np.random.default_rng(problem.seed)
    likelihood = JointLikelihood([design.matrix for design in problem.designs], problem.counts[:, :1])
    steps: list[Step] = []
    if sampling.sampler == "importance":
        draws, reliable = _importance_sampling(problem, likelihood, rng)
        if reliable:
            return _summarize(likelihood, problem.designs, draws, sampling, rng), steps
        pareto_k, ess = draws.diagnostics["pareto_k"], draws.diagnostics["min_ess"]
        sentence = f"used NUTS: importance sampling gave Pareto k {pareto_k:.2f} and {ess:,.0f} effective draws"
        steps.append(Detour("used-nuts", sentence))

    draws = _nuts(problem, rng)
    r_hat = draws.diagnostics["r_hat"]
    ess = draws.diagnostics["min_ess"]
    divergences = draws.diagnostics["divergences"]
    if chains_agree(r_hat, divergences, len(draws.weights)) and ess >= min(MIN_ESS, sampling.effective_draws):
        return _summarize(likelihood, problem.designs, draws, sampling, rng), steps
    sentence = f"NUTS gave R-hat {r_hat:.3f}, {ess:,.0f} effective draws and {divergences} divergences"
    steps.append(Step("nuts-not-converged", sentence))
    return Status.NOT_CONVERGED, steps


def load() -> None:
    """Import all that the fast route needs, by using it once."""
    smoothed_weights(np.linspace(0, 1, 100))


def chains_agree(r_hat: float, divergences: int, draws: int) -> bool:
    """Say whether NUTS's chains are alike, and hardly ever diverged."""
    return bool(r_hat <= MAX_R_HAT and divergences <= MAX_DIVERGENT * draws)


def reported(designs: Sequence[Design], parameters: Floats) -> Floats:
    """Return draws (..., all) as they are reported: coefficients on their own scale, sds and correlations."""
    coefficients = [
        parameters[..., place] @ design.to_own_scale.T
        for design, place in zip(designs, stage_slices(designs), strict=True)
    ]
    return np.concatenate([*coefficients, spreads(parameters)], axis=-1)


def centring(counts: Floats, diagonal: Sequence[StageFit]) -> Floats:
    """Return how far to centre each effect (3, areas): the share of its precision that the area's sample gives.

    A sample of m trials at a rate p has the precision m p (1 - p) on the logit scale, and the prior has 1 / sd**2.
    ``diagonal`` holds the MLN-D fits to the ``counts`` (4, areas), which supply p and sd.
    """
    shares = []
    for stage, fit in enumerate(diagonal):
        rate = fit.rates[0]
        sample_over_prior = fit.estimates["sd"] ** 2 * counts[stage] * rate * (1 - rate)
        shares.append(sample_over_prior / (1 + sample_over_prior))
    return np.array(shares)


def _importance_sampling(
    problem: JointProblem, likelihood: JointLikelihood, rng: np.random.Generator
) -> tuple[_Draws, bool]:
    """Return weighted draws from the fast route, and whether they can be relied on."""
    sampling = problem.sampling
    straightening = Straightening(problem.counts[:, 0], problem.designs, problem.starts, sampling.priors)
    target = importance.Target(likelihood, straightening, sampling.priors)
    draws, reliable = importance.sample(target, sampling.effective_draws, rng, sampling.threads)

    ess_by_term = draws.effective_sizes(reported(problem.designs, draws.parameters))
    diagnostics = {
        "sampler": "importance",
        "min_ess": min(draws.effective_size, float(ess_by_term.min())),
        "pareto_k": draws.pareto_k,
    }
    chain = np.zeros(len(draws.weights), dtype=int)
    return _Draws(draws.parameters, draws.weights, chain, diagnostics), reliable


def _nuts(problem: JointProblem, rng: np.random.Generator) -> _Draws:
    """Return equally weighted draws from PyMC, which samples every area's effects along with the parameters."""
    from vra_lib.models.bayes import pymc_model  # takes seconds to import, and is seldom needed

    counts, sampling = problem.counts[:, 0], problem.sampling
    model = pymc_model.build_model(counts, problem.designs, sampling.priors, centring(counts, problem.starts))
    seed = int(rng.integers(2**31))
    trace = pymc_model.sample_chains(pymc_model.compile_model(model), 2 * sampling.effective_draws, seed)

    by_chain = pymc_model.parameter_draws(trace)
    r_hat, ess = chain_diagnostics(reported(problem.designs, by_chain))
    diagnostics = {
        "sampler": "nuts",
        "min_ess": float(ess.min()),
        "r_hat": float(r_hat.max()),
        "divergences": int(trace.sample_stats["diverging"].sum()),
    }
    chains, length, _parameters = by_chain.shape
    chain = np.repeat(np.arange(chains), length)
    weights = np.full(len(chain), 1 / len(chain))
    return _Draws(np.concatenate(by_chain), weights, chain, diagnostics)


def _summarize(
    likelihood: JointLikelihood, designs: Sequence[Design], draws: _Draws, sampling: Sampling, rng: np.random.Generator
) -> ModelFit:
    """Tabulate the parameters, and predict from the draws."""
    terms, table = _tabulate(designs, draws)
    probes = rng.choice(draws.parameters, PROBES, p=draws.weights)
    components = min(max(sampling.effective_draws // _DRAWS_PER_COMPONENT, _FEWEST_COMPONENTS), _MOST_COMPONENTS)
    threads = sampling.threads

    def predict(counts: Floats) -> tuple[Floats, Posterior]:
        """Average each area's conditional moments over the draws (eq. 36)."""
        areas = JointLikelihood(likelihood.designs, counts[:, :1])
        points, weights = representative_draws(areas, draws.parameters, draws.weights, components, threads)
        moments = thin_for_moments(areas, probes, threads).many_moments(points, threads)
        means, mean_squares = np.tensordot(weights, moments, 1)
        variances = np.maximum(mean_squares - means**2, 0)
        shares, ill_rate = slice(0, 3), 3  # the rows of the moments
        posterior = Posterior(variances[shares], means[ill_rate], variances[ill_rate], table)
        return conditional_rates(means[shares, None]), posterior

    rates, posterior = predict(likelihood.counts)
    return ModelFit(
        model="mln-f-bayes",
        status=Status.CONVERGED,
        rates=rates,
        loglik=likelihood.loglik(draws.weights @ draws.parameters),
        terms=terms,
        diagnostics=draws.diagnostics | {"draws": len(table)},
        predict=predict,
        posterior=posterior,
    )


def _tabulate(designs: Sequence[Design], draws: _Draws) -> tuple[list[Term], pd.DataFrame]:
    """Return each parameter's posterior mean and standard deviation, and the table of ``draws.csv``."""
    keys = []
    for stage, design in zip(STAGES, designs, strict=True):
        keys += [(stage, term) for term in design.names]
    keys += spread_terms(STAGES)

    values = reported(designs, draws.parameters)
    means = draws.weights @ values
    sds = np.sqrt(draws.weights @ (values - means) ** 2)
    terms = [Term(stage, term, mean, sd) for (stage, term), mean, sd in zip(keys, means, sds, strict=True)]

    table = pd.DataFrame({"chain": draws.chain, "weight": draws.weights})
    table[[f"{stage}/{term}" for stage, term in keys]] = values
    return terms, table
