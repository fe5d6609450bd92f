"""Sample a temporal model, and forecast from it."""

import time
from dataclasses import dataclass

import numpy as np

from vra_lib.models.bayes.arviz_bridge import chain_diagnostics, split_r_hat
from vra_lib.models.bayes.posterior import MAX_DIVERGENT, MAX_R_HAT, chains_agree
from vra_lib.models.bayes.priors import Priors, SdPrior
from vra_lib.models.temporal.panel import Link, Panel
from vra_lib.models.temporal.posterior import RECORDED, Posterior
from vra_lib.models.temporal.structures import STRUCTURES, Structure
from vra_lib.support.arrays import Floats

_CHAINS = 4
_KEPT_DRAWS = 1000
#: The acceptance rate that NUTS usually aims at, and the one that it needs where an innovation's sd may be near 0.
_USUAL_ACCEPTANCE, _CAREFUL_ACCEPTANCE = 0.8, 0.99


@dataclass(frozen=True)
class TemporalFit:
    """Up to 1,000 posterior draws, each array's first axis, with diagnostics from all the draws.

    Attributes
    ----------
    coefficients : (draws, periods, logits, terms)
    transition : (draws, periods - 1, logits, logits)
    roots : (draws, 2, logits, logits)
        Triangular roots of the covariances of the first period's effects, and of later innovations.
    loading : (draws, periods * logits, periods * logits)
        The same for all of an area's effects together.
    logits : (draws, periods, logits, areas)
    r_hat
        The largest, over the parameters and every area's logits.
    min_ess, steps, seconds
        The parameters' smallest effective sample size; leapfrog steps in one draw; time without compiling.
    """

    panel: Panel
    link: Link
    structure: Structure
    coefficients: Floats
    transition: Floats
    roots: Floats
    loading: Floats
    logits: Floats
    r_hat: float
    min_ess: float
    divergences: int
    draws: int
    steps: float
    seconds: float

    @property
    def covariances(self) -> Floats:
        """The covariances (draws, 2, logits, logits) of the first period's effects, and of later innovations."""
        return self.roots @ self.roots.swapaxes(-1, -2)

    @property
    def converged(self) -> bool:
        """Whether the chains agree, and hardly ever diverged."""
        return chains_agree(self.r_hat, self.divergences, self.draws)

    @property
    def stationary(self) -> float:
        """The probability that the effects settle: that every eigenvalue of the transitions is under 1 in size."""
        spectral_radius = np.abs(np.linalg.eigvals(self.transition)).max(axis=(1, 2))
        return float((spectral_radius < 1).mean())

    def forecast(self, rng: np.random.Generator) -> Floats:
        """Draw the next period's logits (draws, logits, areas), by one more step of eq. 6.

        The last period's covariates, slopes and transition matrix are kept. Each intercept takes a normal step with
        mean zero, whose sd is the root mean square of its earlier steps.
        """
        fixed = self.coefficients[:, -1] @ self.panel.design[-1].T
        last_effects = self.logits[:, -1] - fixed
        innovation_root = self.roots[:, 1]
        innovations = innovation_root @ rng.normal(size=last_effects.shape)

        intercepts = self.coefficients[..., 0].mean(axis=0)  # (periods, logits)
        step_sd = np.sqrt((np.diff(intercepts, axis=0) ** 2).mean(axis=0))
        draws, logits, _ = fixed.shape
        intercept_steps = step_sd[:, None] * rng.normal(size=(draws, logits, 1))
        return fixed + intercept_steps + self.transition[:, -1] @ last_effects + innovations


@dataclass(frozen=True)
class Sampler:
    """Fits structures to one panel."""

    panel: Panel
    link: Link = "nested"
    prior: SdPrior = "half-cauchy"

    def fit(self, name: str = "var", *, draws: int = 1000, seed: int = 0, cores: int = 2) -> TemporalFit:
        """Run four chains of ``draws`` for one of ``STRUCTURES``.

        Chains that diverge are run again with shorter steps, and chains that disagree for three times as long.
        """
        length = draws
        target_accept = _USUAL_ACCEPTANCE
        while True:
            fit = self._sample(STRUCTURES[name], length, seed, cores, target_accept)
            if fit.divergences > MAX_DIVERGENT * fit.draws and target_accept < _CAREFUL_ACCEPTANCE:
                target_accept = _CAREFUL_ACCEPTANCE
            elif fit.r_hat > MAX_R_HAT and length == draws:
                length = 3 * draws
            else:
                return fit

    def _sample(self, structure: Structure, draws: int, seed: int, cores: int, target_accept: float) -> TemporalFit:
        """Run the chains once. Diagnose all their draws, and keep an evenly thinned set."""
        from vra_lib.models.bayes.pymc_model import sample_chains  # takes seconds to import

        compiled = Posterior(self.panel, self.link, structure, Priors(self.prior)).for_nutpie()
        tune = min(max(draws // 3, 150), 500)  # short, since the coordinates start out nearly standard normal
        start = time.perf_counter()
        trace = sample_chains(
            compiled, draws, seed, tune=tune, chains=_CHAINS, cores=cores, target_accept=target_accept
        )
        seconds = time.perf_counter() - start

        by_chain = {name: trace.posterior[name].to_numpy() for name in RECORDED}
        r_hats, effective_sizes = chain_diagnostics(_free_parameters(by_chain))
        thinning = max(_CHAINS * draws // _KEPT_DRAWS, 1)
        kept = {name: np.concatenate(values[:, ::thinning]) for name, values in by_chain.items()}
        return TemporalFit(
            panel=self.panel,
            link=self.link,
            structure=structure,
            r_hat=float(max(r_hats.max(), split_r_hat(by_chain["logits"]).max())),
            min_ess=float(effective_sizes.min()),
            divergences=int(trace.sample_stats["diverging"].sum()),
            draws=_CHAINS * draws,
            steps=float(trace.sample_stats["n_steps"].mean()),
            seconds=seconds,
            **kept,
        )


def _free_parameters(by_chain: dict[str, Floats]) -> Floats:
    """Return the coefficients, transitions and covariances as (chains, draws, parameters), less any held at 0."""
    roots = by_chain["roots"]
    chains, draws = roots.shape[:2]
    parts = [by_chain["coefficients"], by_chain["transition"], roots @ roots.swapaxes(-1, -2)]
    parameters = np.concatenate([part.reshape(chains, draws, -1) for part in parts], axis=-1)
    return parameters[..., parameters.std(axis=(0, 1)) > 0]
