"""Keller's tables, and how often each kind of interval holds a known population."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple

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
    return pd.DataFrame(
        {"domain": own.domain.name, "sampled": own.domain.sampled, "converged": own.converged}
        | {"r_hat": own.r_hat, "min_ess": own.min_ess, "divergences": own.divergences}
        | dict(zip(TERMS, np.where(own.converged, own.parameters.mean(axis=0), np.nan), strict=True))
        for own in fits
    )


def true_parameters(truth: CoverageTruth) -> pd.Series:
    """Return a simulation's values of the seven parameters."""
    return pd.Series(np.hstack(astuple(truth)[:4]), TERMS)


def predictive_checks(fits: Sequence[BlockFit], rng: np.random.Generator) -> pd.DataFrame:
    """Set the CEM ``ratio`` and its ``error`` beside their 95% posterior predictive intervals (Tables 1.A and 1.B)."""
    rows = []
    for own in (own for own in fits if own.converged):
        observed = cem_ratio(own.domain.trials, own.domain.successes)
        for name, value, replicated in zip(("ratio", "error"), observed, own.replicated_ratios(rng), strict=True):
            low, high = np.quantile(replicated, [0.025, 0.975])
            rows.append((own.domain.name, name, float(value), low, high, low <= value <= high))
    return pd.DataFrame(rows, columns=["domain", "statistic", "observed", "low", "high", "inside"])


def undercounts(fits: Sequence[BlockFit], rng: np.random.Generator) -> pd.DataFrame:
    """Return each domain's population and undercount by each method (Table 2). An unconverged fit has no row."""
    known = pd.DataFrame({name: getattr(own.domain, name) for name in ("name", "census", "true")} for own in fits)
    synthetic, error = synthetic_estimates([own.domain for own in fits])
    drawn = {number: own.populations(rng) for number, own in enumerate(fits) if own.converged}
    modelled = known.loc[list(drawn)].assign(
        method="Model",
        estimate=[own.mean() for own in drawn.values()],
        error=[own.std(ddof=1) for own in drawn.values()],
    )
    rows = pd.concat([known.assign(method="Synthetic", estimate=synthetic, error=error), modelled]).sort_index(
        kind="stable"
    )
    rows["low"], rows["high"] = undercount_interval(rows["census"], rows["estimate"], rows["error"])
    rows["undercount"], rows["true_undercount"] = (1 - rows["census"] / rows[name] for name in ("estimate", "true"))
    return rows.rename(columns={"name": "domain"}).reset_index(drop=True)


def coverage(seeds: Iterable[int], *, people_first: bool) -> pd.DataFrame:
    """Simulate a nation for each seed. Return how often each method's 90% intervals hold the true population."""
    return score(simulated_intervals(seeds, people_first=people_first))


def simulated_intervals(seeds: Iterable[int], *, people_first: bool) -> pd.DataFrame:
    """Return each interval's relative error (``bias``), its ``square``, its ``width``, and whether it ``held``."""
    trials = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        blocks = draw_coverage_blocks(rng, *SIZE, CoverageTruth(), people_first=people_first, in_detail=True)
        domains = split_domains(blocks)
        trials.append(
            undercounts([fit(own, room=SIZE[2], chains=4, seed=seed) for own in domains], rng).assign(seed=seed)
        )
    rows = pd.concat(trials)
    rows["bias"], rows["width"] = rows["estimate"] / rows["true"] - 1, 2 * MARGIN * rows["error"] / rows["true"]
    rows["held"], rows["square"] = rows["bias"].abs() <= rows["width"] / 2, rows["bias"] ** 2
    return rows


def score(rows: pd.DataFrame) -> pd.DataFrame:
    """Average :func:`simulated_intervals` by method."""
    by_method = rows.groupby("method", sort=False)
    table = by_method[["held", "bias", "width"]].mean().assign(rmse=by_method["square"].mean() ** 0.5)
    # A nation's domains share its synthetic rates, so the Monte Carlo error is taken over nations.
    error = rows.groupby(["method", "seed"])["held"].mean().groupby("method").sem()
    unconverged = by_method.size().max() - by_method.size()
    return table.assign(held_se=error, intervals=by_method.size(), unconverged=unconverged).reset_index()
