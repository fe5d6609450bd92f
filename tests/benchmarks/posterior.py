"""Check the fast route against long PyMC runs, and against maximum likelihood as in the paper's Table 22.

Run with ``python -m tests.benchmarks.posterior``. It takes about ten minutes. With a run folder as its argument, it
measures the route's two shortcuts in that run's Bayesian fits instead.
"""

import sys
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

import vra_lib
from tests.helpers import REFERENCE, REFERENCE_COVARIATES, draw_table, long_pymc_run
from vra_lib.estimation.official import estimate_group
from vra_lib.models.bayes import importance, posterior
from vra_lib.runs.parameters import load_parameters


def against_pymc(name, table, covariates):
    fast = vra_lib.fit(table, bayes=True, **covariates)
    slow = long_pymc_run(table, covariates, draws=1000, cores=2)
    gap = (fast.parameters["estimate"] - slow.mean) / slow.sd
    chance = np.sqrt(1 / fast.summary["min_ess"] + 1 / slow.ess)
    print(f"\n{name}: {fast.summary['sampler']}, ESS {fast.summary['min_ess']:.0f}; PyMC's ESS {slow.ess.min():.0f}")
    print(f"  parameters' means: largest gap {gap.abs().max():.3f} sd, {(gap / chance).abs().max():.1f} MC errors")
    print(f"  parameters' sds: ratios {(fast.parameters['se'] / slow.sd).agg(['min', 'max']).round(3).tolist()}")
    for index, count in enumerate(["cit", "lep", "ill"]):
        mean, sd = slow.count_mean[index], slow.count_sd[index]
        gaps, ratios = (fast.predictions[count] - mean) / sd, fast.predictions[f"{count}_se"] / sd
        print(
            f"  areas' {count}: root mean square gap {np.sqrt((gaps**2).mean()):.3f} sd; "
            f"sd ratio {ratios.mean():.3f}, 1% to 99% {ratios.quantile([0.01, 0.99]).round(3).tolist()}"
        )


def against_maximum_likelihood(table, covariates):
    diagonal, full, bayes = (
        vra_lib.fit(table, model=model, **covariates).predictions.set_index("area")[["cit", "lep", "ill"]]
        for model in ("mln-d", "mln-f", "mln-f-bayes")
    )
    print("  Table 22, counts to 30, mean absolute gap:", (full - bayes).abs()[diagonal <= 30].mean().round(3).tolist())
    print(
        "  Table 22, counts over 30, the same in logs:",
        np.log(full / bayes).abs()[diagonal > 30].mean().round(3).tolist(),
    )


def resampled(_likelihood, points, weights, *_):
    """Return a systematic resample of 500 draws."""
    return points[np.searchsorted(np.cumsum(weights), (np.arange(500) + 0.5) / 500)], np.full(500, 1 / 500)


def shortcuts(folder):
    """Fit each Bayesian group again, predicting from the few draws and from all, and watch the thinned likelihood."""
    run, thin, wobbles, gaps = vra_lib.load(folder), importance.thin_for_loglik, [], []

    def watched(likelihood, probes, threads):
        thinned, logliks = thin(likelihood, probes, threads), []

        def first_round(points, threads, plain=thinned.logliks):
            found = plain(points, threads)
            if not logliks:
                logliks.append(likelihood.logliks(points[:100], 2))
                wobbles.append(np.std(found[:100] - logliks[0]))
            return found

        thinned.logliks = first_round
        return thinned

    for lmg in run.models.query("model == 'mln-f-bayes'")["lmg"].unique():
        arguments = [run.tabulation(lmg).group_table(lmg, "jurisdiction")], load_parameters(), run.info["seed"]
        with patch.object(importance, "thin_for_loglik", watched):
            few = estimate_group(*arguments).areas
        with patch.object(posterior, "representative_draws", lambda _, points, weights, *__: (points, weights)):
            every = estimate_group(*arguments).areas
        with patch.object(posterior, "representative_draws", resampled):
            peer = estimate_group(*arguments).areas
        for (way, rows), name in product({"reweighted": few, "resampled": peer}.items(), ("lep", "ill", "ill_rate")):
            error = every[f"{name}_se"]
            own = {"estimate, in errors": (rows[name] - every[name]) / error, "error": rows[f"{name}_se"] / error - 1}
            gaps.append(pd.DataFrame(own).abs().assign(name=name, way=way))
    print(f"{len(wobbles)} fits. The sd of the log-likelihood's error: median {np.median(wobbles):.3f}", end="")
    print(f", most {max(wobbles):.3f}\n{len(pd.concat(gaps)) // 6:,} areas' gaps from using every draw:")
    print(pd.concat(gaps).groupby(["name", "way"]).quantile([0.5, 0.99, 1]).unstack().round(4))


def main():
    for name in ("areas_500_equal_weights", "areas_3309"):
        table = pd.read_csv(REFERENCE / f"{name}.csv")
        against_pymc(name, table, REFERENCE_COVARIATES)
        against_maximum_likelihood(table, REFERENCE_COVARIATES)
    rng = np.random.default_rng(1)
    sizes = np.ceil(rng.lognormal(0.8, 1.6, 900)).astype(int)
    rare = draw_table(rng, sizes, [6, -5, -2.5], [2, 1.5, 1], [0, 0, 0.3], unequal_weights=True)
    against_pymc("rare outcomes, as in an AIAN group", rare, {"cit": "", "lep": "x", "ill": ""})


if __name__ == "__main__":
    shortcuts(sys.argv[1]) if sys.argv[1:] else main()
