"""Keller's tables, and how often each kind of interval holds a known population."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from vra_lib.data.synthetic.blocks import CoverageTruth, draw_coverage_blocks
from vra_lib.studies.synthetic_error.domain import cem_ratio, split_domains, synthetic_estimates, undercount_interval
from vra_lib.studies.synthetic_error.fitting import TERMS, BlockFit, fit
from vra_lib.variance.replication import MARGIN

#: The simulated nation: its domains, the blocks in each, and those sampled.
SIZE = (8, 2000, 120)


def parameters(fits: Sequence[BlockFit]) -> pd.DataFrame:
    """Return each domain's diagnostics and, if its chains converged, its posterior means."""
    rows = []
    for domain_fit in fits:
        diagnostics = {
            "domain": domain_fit.domain.name,
            "sampled": domain_fit.domain.sampled,
            "converged": domain_fit.converged,
            "r_hat": domain_fit.r_hat,
            "min_ess": domain_fit.min_ess,
            "divergences": domain_fit.divergences,
        }
        means = np.where(domain_fit.converged, domain_fit.parameters.mean(axis=0), np.nan)
        rows.append(diagnostics | dict(zip(TERMS, means, strict=True)))
    return pd.DataFrame(rows)


def true_parameters(truth: CoverageTruth) -> pd.Series:
    """Return a simulation's values of the seven parameters."""
    return pd.Series([*truth.intercept, *truth.ownership, *truth.sd, truth.correlation], index=TERMS)


def predictive_checks(fits: Sequence[BlockFit], rng: np.random.Generator) -> pd.DataFrame:
    """Set the CEM ``ratio`` and its ``error`` beside their 95% posterior predictive intervals (Tables 1.A and 1.B).

    An unconverged fit has no rows.
    """
    rows = []
    for domain_fit in fits:
        if not domain_fit.converged:
            continue
        domain = domain_fit.domain
        observed = cem_ratio(domain.trials, domain.successes)
        replicated = domain_fit.replicated_ratios(rng)
        for statistic, value, draws in zip(("ratio", "error"), observed, replicated, strict=True):
            low, high = np.quantile(draws, [0.025, 0.975])
            rows.append((domain.name, statistic, float(value), low, high, low <= value <= high))
    return pd.DataFrame(rows, columns=["domain", "statistic", "observed", "low", "high", "inside"])


def undercounts(fits: Sequence[BlockFit], rng: np.random.Generator) -> pd.DataFrame:
    """Return each domain's population and undercount by each ``method`` (Table 2).

    The population has an ``estimate`` and its ``error``, and the ``undercount`` a 90% interval from ``low`` to
    ``high``. An unconverged fit has no row for the model.
    """
    domains = [domain_fit.domain for domain_fit in fits]
    counts = pd.DataFrame({"domain": domain.name, "census": domain.census, "true": domain.true} for domain in domains)
    estimates, errors = synthetic_estimates(domains)
    synthetic = counts.assign(method="Synthetic", estimate=estimates, error=errors)

    converged = [number for number, domain_fit in enumerate(fits) if domain_fit.converged]
    populations = [fits[number].populations(rng) for number in converged]
    modelled = counts.loc[converged].assign(
        method="Model",
        estimate=[draws.mean() for draws in populations],
        error=[draws.std(ddof=1) for draws in populations],
    )

    rows = pd.concat([synthetic, modelled]).sort_index(kind="stable")  # a domain's two rows go together
    rows["low"], rows["high"] = undercount_interval(rows["census"], rows["estimate"], rows["error"])
    rows["undercount"] = 1 - rows["census"] / rows["estimate"]
    rows["true_undercount"] = 1 - rows["census"] / rows["true"]
    return rows.reset_index(drop=True)


def coverage(seeds: Iterable[int], *, people_first: bool) -> pd.DataFrame:
    """Simulate a nation for each seed. Return how often each method's 90% intervals hold the true population.

    Kept only for copies of released notebooks.
    """
    return score(simulated_intervals(seeds, people_first=people_first))


def simulated_intervals(seeds: Iterable[int], *, people_first: bool) -> pd.DataFrame:
    """Simulate a nation for each seed, and return its :func:`undercounts`, with each interval set against the truth.

    The added columns are the estimate's relative error (``bias``) and its ``square``, the interval's relative
    ``width``, and whether it ``held`` the true population.
    """
    domains, blocks, sampled = SIZE
    nations = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        table = draw_coverage_blocks(
            rng, domains, blocks, sampled, CoverageTruth(), people_first=people_first, in_detail=True
        )
        fits = [fit(domain, room=sampled, chains=4, seed=seed) for domain in split_domains(table)]
        nations.append(undercounts(fits, rng).assign(seed=seed))
    rows = pd.concat(nations)
    rows["bias"] = rows["estimate"] / rows["true"] - 1
    rows["width"] = 2 * MARGIN * rows["error"] / rows["true"]
    rows["held"] = rows["bias"].abs() <= rows["width"] / 2
    rows["square"] = rows["bias"] ** 2
    return rows


def score(rows: pd.DataFrame) -> pd.DataFrame:
    """Average :func:`simulated_intervals` by method. ``held_se`` is the Monte Carlo error of the share ``held``."""
    by_method = rows.groupby("method", sort=False)
    table = by_method[["held", "bias", "width"]].mean()
    table["rmse"] = by_method["square"].mean() ** 0.5
    # A nation's domains share its synthetic rates, so the Monte Carlo error is taken over nations.
    held_by_nation = rows.groupby(["method", "seed"])["held"].mean()
    table["held_se"] = held_by_nation.groupby("method").sem()
    table["intervals"] = by_method.size()
    table["unconverged"] = table["intervals"].max() - table["intervals"]  # the synthetic method never lacks one
    return table.reset_index()
