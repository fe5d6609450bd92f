"""Single fits, beside lme4 and plain PyMC."""

import shutil
import subprocess
import tempfile
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

import vra_lib
from tests.benchmarks.measuring import PAIRS, pin, show, show_pairs
from tests.helpers import REFERENCE, REFERENCE_COVARIATES, REPLICATES, long_pymc_run

TOTALS = ["vot", "cit", "lep", "ill"]
R_FITS = 4


def with_replicates(areas):
    """Add replicate totals that vary as the ACS's do: by half a total's standard error."""
    rng = np.random.default_rng(0)
    disjoint = -np.diff(areas[TOTALS], append=0)
    respondents = np.maximum(disjoint * (areas["n"] / areas["vot"]).to_numpy()[:, None], 1)
    replicates = [
        pd.DataFrame(
            (disjoint * rng.gamma(4 * respondents, 0.25 / respondents))[:, ::-1].cumsum(axis=1)[:, ::-1]
        ).set_axis([f"{total}_{number}" for total in TOTALS], axis=1)
        for number in REPLICATES
    ]
    return pd.concat([areas, *replicates], axis=1)


def run_r(script, table, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder) / "areas.csv", index=False)
        command = ["Rscript", Path(__file__).with_name(script), Path(folder) / "areas.csv", *map(str, arguments)]
        return np.loadtxt(StringIO(subprocess.check_output(command, text=True)), ndmin=2)


def mln_d_against_lme4():
    table = with_replicates(pd.read_csv(REFERENCE / "areas_3309.csv"))
    label, ours, theirs = "MLN-D, 3,309 areas, with 80 refits", [], []
    for _ in range(PAIRS):
        fits = [vra_lib.fit(table, **REFERENCE_COVARIATES) for _ in range(3)]
        ours.append(np.median([fit.summary["seconds"] for fit in fits]))
        if not shutil.which("Rscript"):
            return show(label, f"{ours[0]:.3f} s", "no peer: install R with lme4")
        peer = run_r("lme4.R", table, R_FITS)
        theirs.append(81 * np.median(peer[:, 0]))
    show_pairs(label, list(zip(ours, theirs, strict=True)), "lme4", faster=True)
    gap = np.abs(fits[0].parameters.query("term == 'sd'")["estimate"] - peer[0, 1:]).max()
    show("  the largest gap between their sds", f"{gap:.0e}")


def mln_f():
    small = pd.read_csv(REFERENCE / "areas_500_equal_weights.csv")
    large = with_replicates(pd.read_csv(REFERENCE / "areas_3309.csv"))
    for label, table in (("500 areas", small), ("3,309 areas, with 80 refits", large)):
        seconds = [vra_lib.fit(table, model="mln-f", **REFERENCE_COVARIATES).summary["seconds"] for _ in range(3)]
        show(f"MLN-F, {label}", f"{np.median(seconds):.3f} s")


def bayes_against_plain_pymc():
    table, pairs = pd.read_csv(REFERENCE / "areas_3309.csv"), []
    for seed in range(PAIRS):
        ours = vra_lib.fit(table, bayes=True, seed=seed, **REFERENCE_COVARIATES).summary
        peer = long_pymc_run(
            table, REFERENCE_COVARIATES, draws=1000, centred=False, tune=400, target_accept=0.8, seed=seed
        )
        show(
            "  effective draws",
            f"{ours['min_ess']:,.0f} in {ours['seconds']:.1f} s",
            f"PyMC {peer.ess.min():,.0f} in {peer.seconds:.1f} s",
        )
        pairs.append((ours["min_ess"] / ours["seconds"], peer.ess.min() / peer.seconds))
    show_pairs("Bayesian MLN-F, 3,309 areas: smallest effective sample", pairs, "PyMC", "a second")


def main(cores):
    """The Bayesian fits get all the ``cores``, and the others one."""
    pin(cores[:1])
    mln_d_against_lme4()
    mln_f()
    pin(cores)
    bayes_against_plain_pymc()
