"""Sample Keller's model, check it, and estimate a domain's population from it (sections 2.5 to 3.1)."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit

from vra_lib.models.bayes.arviz_bridge import chain_diagnostics, split_r_hat
from vra_lib.models.bayes.posterior import chains_agree
from vra_lib.studies.synthetic_error.domain import Domain, cem_ratio
from vra_lib.support.arrays import Floats

#: The seven parameters, in the order of a fit's columns.
TERMS = (*(f"{name} {rate}" for name in ("intercept", "ownership", "sd") for rate in ("ce", "match")), "correlation")
_RECORDED = ("intercept", "ownership", "sd", "correlation", "effects")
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
        rates = np.array([_rates(*draw) for draw in zip(self.parameters, self.effects, strict=True)])
        return cem_ratio(self.domain.trials, rng.binomial(self.domain.trials.astype(int), rates).astype(float))

    def populations(self, rng: np.random.Generator) -> Floats:
        """Return the dual-system estimate at each draw, over the sampled blocks and all the others.

        An unsampled block's effects are drawn with mean zero. The paper gives them the intercept as their mean, and
        then adds it again.
        """
        defined, totals = self.domain.data_defined, []
        for parameters, effects in zip(self.parameters, self.effects, strict=True):
            first, second = rng.normal(size=(2, defined.shape[1] - self.domain.sampled))
            sd, correlation = parameters[4:6, None], parameters[6]
            unsampled = sd * [first, correlation * first + np.sqrt(1 - correlation**2) * second]
            ce_rate, match_rate = _rates(parameters, np.concatenate([effects, unsampled], axis=1))
            totals.append((defined * ce_rate / match_rate).sum())
        return np.array(totals)


def fit(domain: Domain, *, room: int = 0, chains: int = 10, draws: int = 500, seed: int = 0) -> BlockFit:
    """Run chains from dispersed starts. If they disagree, try once more, for longer.

    Domains that are given the same ``room``, at least their numbers of sampled blocks, share one compiled model.
    """
    first = _sample(domain, max(room, domain.sampled), chains, draws, seed, target_accept=0.8)
    return first if first.converged else _sample(domain, max(room, domain.sampled), chains, 4 * draws, seed, 0.95)


def _sample(domain: Domain, room: int, chains: int, draws: int, seed: int, target_accept: float) -> BlockFit:
    from vra_lib.models.bayes.pymc_model import sample_chains  # takes seconds to import

    padding = [(0, 0), (0, 0), (0, room - domain.sampled)]
    data = {"trials": np.pad(domain.trials, padding), "successes": np.pad(domain.successes, padding)}
    trace = sample_chains(
        _compiled(room).with_data(**data),
        draws,
        seed,
        tune=300,
        chains=chains,
        cores=2,
        target_accept=target_accept,
        warm_up=True,
    )
    parameters, warm_up = (
        np.dstack([group[name].to_numpy() for name in _RECORDED[:4]])
        for group in (trace.posterior, trace.warmup_posterior)
    )
    effects = trace.posterior["effects"].to_numpy()[..., : domain.sampled]
    r_hats, ess = chain_diagnostics(parameters)
    r_hat, divergences = max(r_hats.max(), split_r_hat(effects).max()), int(trace.sample_stats["diverging"].sum())
    kept = (np.concatenate(values[:, :: max(chains * draws // _KEPT_DRAWS, 1)]) for values in (parameters, effects))
    converged = chains_agree(r_hat, divergences, chains * draws)
    return BlockFit(domain, next(kept), next(kept), warm_up, r_hat, ess.min(), divergences, converged)


@cache
def _compiled(blocks: int) -> Any:
    from vra_lib.models.bayes.pymc_model import compile_model
    from vra_lib.studies.synthetic_error.model import build_model

    # A draw from the half-Cauchy can be in the hundreds, and a chain that starts there never comes back.
    model = build_model(blocks)
    sd_near_one = {"initial_points": {"sd": np.ones(2)}, "jitter_rvs": {model["sd"]}}
    return compile_model(model, _RECORDED, default_initialization_strategy="prior", **sd_near_one)


def _rates(parameters: Floats, effects: Floats) -> Floats:
    """Return the rates (rates, tenures, blocks) at one draw."""
    return expit((parameters[:2, None] + parameters[2:4, None] * [0, 1])[..., None] + effects[:, None])
