"""Sample Keller's model, check it, and estimate a domain's population from it (sections 2.5 to 3.1)."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit

from vra_lib.models.bayes.arviz_bridge import chain_diagnostics, split_r_hat
from vra_lib.models.bayes.posterior import chains_agree
from vra_lib.studies.synthetic_error.domain import TENURES, Domain, cem_ratio
from vra_lib.support.arrays import Floats

#: The seven parameters, in the order of a fit's columns.
TERMS = ("intercept ce", "intercept match", "ownership ce", "ownership match", "sd ce", "sd match", "correlation")
#: The model's variables that hold them, and where each lies among the terms.
_PARAMETER_VARIABLES = ("intercept", "ownership", "sd", "correlation")
_INTERCEPTS, _OWNERSHIP, _SDS, _CORRELATION = slice(0, 2), slice(2, 4), slice(4, 6), 6
_KEPT_DRAWS = 1000


@dataclass(frozen=True)
class BlockFit:
    """Up to 1,000 draws of ``parameters`` (draws, terms) and of the sampled blocks' ``effects`` (draws, rates, blocks).

    ``warm_up`` (chains, steps, terms) shows where the chains began. ``r_hat`` is the largest, effects included.
    """

    domain: Domain
    parameters: Floats
    effects: Floats
    warm_up: Floats
    r_hat: float
    min_ess: float
    divergences: int
    converged: bool

    def replicated_ratios(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Survey the same blocks again at each draw. Return those samples' CEM ratios, and their standard errors."""
        draws = zip(self.parameters, self.effects, strict=True)
        rates = np.array([_rates(parameters, effects) for parameters, effects in draws])
        successes = rng.binomial(self.domain.trials.astype(int), rates)
        return cem_ratio(self.domain.trials, successes.astype(float))

    def populations(self, rng: np.random.Generator) -> Floats:
        """Return the dual-system estimate at each draw, over the sampled blocks and all the others.

        It is the sum of data-defined records * CE rate / match rate (section 3.1). An unsampled block's effects are
        drawn with mean zero. The paper gives them the intercept as their mean, and then adds it again.
        """
        data_defined = self.domain.data_defined
        unsampled_blocks = data_defined.shape[1] - self.domain.sampled
        populations = []
        for parameters, sampled_effects in zip(self.parameters, self.effects, strict=True):
            effects = np.concatenate([sampled_effects, _draw_effects(parameters, unsampled_blocks, rng)], axis=1)
            ce_rate, match_rate = _rates(parameters, effects)
            populations.append((data_defined * ce_rate / match_rate).sum())
        return np.array(populations)


def fit(domain: Domain, *, room: int = 0, chains: int = 10, draws: int = 500, seed: int = 0) -> BlockFit:
    """Run chains from dispersed starts. If they disagree, try once more, for longer.

    Domains that are given the same ``room``, at least their numbers of sampled blocks, share one compiled model.
    """
    room = max(room, domain.sampled)
    first_try = _sample(domain, room, chains, draws, seed, target_accept=0.8)
    if first_try.converged:
        return first_try
    return _sample(domain, room, chains, 4 * draws, seed, target_accept=0.95)


def _sample(domain: Domain, room: int, chains: int, draws: int, seed: int, target_accept: float) -> BlockFit:
    """Run the chains once. Diagnose all their draws, and keep an evenly thinned set."""
    from vra_lib.models.bayes.pymc_model import sample_chains  # takes seconds to import

    # The spare blocks have no trials, so they do not touch the likelihood.
    padding = [(0, 0), (0, 0), (0, room - domain.sampled)]
    model = _compiled(room).with_data(
        trials=np.pad(domain.trials, padding), successes=np.pad(domain.successes, padding)
    )
    trace = sample_chains(
        model, draws, seed, tune=300, chains=chains, cores=2, target_accept=target_accept, warm_up=True
    )

    parameters = _by_term(trace.posterior)
    effects = trace.posterior["effects"].to_numpy()[..., : domain.sampled]
    r_hats, effective_sizes = chain_diagnostics(parameters)
    r_hat = max(r_hats.max(), split_r_hat(effects).max())
    divergences = int(trace.sample_stats["diverging"].sum())
    thinning = max(chains * draws // _KEPT_DRAWS, 1)
    return BlockFit(
        domain=domain,
        parameters=np.concatenate(parameters[:, ::thinning]),
        effects=np.concatenate(effects[:, ::thinning]),
        warm_up=_by_term(trace.warmup_posterior),
        r_hat=r_hat,
        min_ess=effective_sizes.min(),
        divergences=divergences,
        converged=chains_agree(r_hat, divergences, chains * draws),
    )


def _by_term(draws: Any) -> Floats:
    """Return the seven parameters in a group of a trace, as (chains, draws, terms)."""
    return np.dstack([draws[name].to_numpy() for name in _PARAMETER_VARIABLES])


@cache
def _compiled(blocks: int) -> Any:
    """Compile the model for so many sampled blocks. Chains start at draws from the prior, but with sds near 1."""
    from vra_lib.models.bayes.pymc_model import compile_model
    from vra_lib.studies.synthetic_error.model import build_model

    model = build_model(blocks)
    return compile_model(
        model,
        (*_PARAMETER_VARIABLES, "effects"),
        default_initialization_strategy="prior",
        # A draw from the half-Cauchy can be in the hundreds, and a chain that starts there never comes back.
        initial_points={"sd": np.ones(2)},
        jitter_rvs={model["sd"]},
    )


def _draw_effects(parameters: Floats, blocks: int, rng: np.random.Generator) -> Floats:
    """Draw new blocks' effects (rates, blocks) from their bivariate normal, at one draw of the parameters."""
    correlation = parameters[_CORRELATION]
    ce_scores, independent = rng.normal(size=(2, blocks))
    match_scores = correlation * ce_scores + np.sqrt(1 - correlation**2) * independent
    return parameters[_SDS, None] * np.array([ce_scores, match_scores])


def _rates(parameters: Floats, effects: Floats) -> Floats:
    """Return expit(intercept + ownership * owner + effect) at one draw, as (rates, tenures, blocks)."""
    by_tenure = parameters[_INTERCEPTS, None] + parameters[_OWNERSHIP, None] * np.array(TENURES)
    return expit(by_tenure[..., None] + effects[:, None])
