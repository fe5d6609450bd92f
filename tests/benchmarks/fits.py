"""Single fits: MLN-D beside GPBoost and lme4, MLN-F alone, and the Bayesian fit beside plain PyMC."""

from functools import partial

import numpy as np
import pandas as pd

import vra_lib
from tests.benchmarks.measuring import PAIRS, pin, run_pair, show, show_pairs
from tests.benchmarks.peers import PEERS, Stage
from tests.helpers import REFERENCE, REFERENCE_COVARIATES, REPLICATES, long_pymc_run
from vra_lib.models.counts import scale_counts

#: Each total counts some of the people in the one before it.
TOTALS = ["vot", "cit", "lep", "ill"]
#: Our fits are so short that one interruption would distort a time, so each time is the median of this many.
REPEATS = 3


def with_replicates(areas):
    """Add replicate totals that vary as the ACS's do: by half a total's standard error.

    The nested totals are split into four disjoint classes of people. A class with m respondents has a relative
    standard error of about 1 / sqrt(m), so it is multiplied by a gamma variate with mean 1 and variance 1 / (4 m).
    """
    rng = np.random.default_rng(0)
    class_totals = -np.diff(areas[TOTALS], append=0)
    sampling_fraction = (areas["n"] / areas["vot"]).to_numpy()
    respondents = np.maximum(class_totals * sampling_fraction[:, None], 1)
    replicates = []
    for number in REPLICATES:
        perturbed = class_totals * rng.gamma(shape=4 * respondents, scale=0.25 / respondents)
        # A nested total is its own class and all the classes after it.
        nested = np.fliplr(np.fliplr(perturbed).cumsum(axis=1))
        replicates.append(pd.DataFrame(nested, columns=total_columns(number)))
    return pd.concat([areas, *replicates], axis=1)


def total_columns(weight):
    """Return the names of the four totals under a weight: 0 for the full weight, or a replicate's number."""
    if weight == 0:
        return TOTALS
    return [f"{total}_{weight}" for total in TOTALS]


def stages_for_peers(table):
    """Return the three regressions' data, with the same scaled counts that our fit sees."""
    totals = np.stack([table[total_columns(weight)].to_numpy(float).T for weight in (0, *REPLICATES)], axis=1)
    counts = scale_counts(table["n"].to_numpy(), totals)
    stages = []
    for index, names in enumerate(REFERENCE_COVARIATES.values()):
        trials, successes = counts.stage(index)
        stages.append(Stage(table[names.split(",")], trials, successes))
    return stages


def our_seconds(table, model):
    """Return the time that a fit reports: from totals in memory to every area's estimates and standard errors."""
    fits = [vra_lib.fit(table, model=model, **REFERENCE_COVARIATES) for _ in range(REPEATS)]
    return np.median([fit.summary["seconds"] for fit in fits])


def our_answers(table):
    """Return our parameters and rates under every weight, laid out as in a `PeerRun`.

    A fit does not report its refits, so each replicate is fitted afresh here, as if it were the full weight.
    """
    without_replicates = table.drop(columns=table.filter(regex=r"_\d+$").columns)
    parameters = []
    rates = []
    for weight in (0, *REPLICATES):
        areas = without_replicates.copy()
        areas[TOTALS] = table[total_columns(weight)].to_numpy()
        fit = vra_lib.fit(areas, model="mln-d", **REFERENCE_COVARIATES)
        parameters.append(fit.parameters["estimate"].to_numpy())
        predicted_counts = np.vstack([areas["vot"], fit.predictions[list(REFERENCE_COVARIATES)].T])
        rates.append(np.ravel(predicted_counts[1:] / predicted_counts[:-1]))
    return np.array(parameters), np.array(rates)


def show_gaps_from_reference(parameters):
    """Show how far a full-sample fit is from the stored one, which lme4 made with 25 nodes."""
    reference = pd.read_csv(REFERENCE / "areas_3309.mln-d.csv")
    gaps = (parameters - reference["estimate"]).abs()
    is_sd = reference["term"] == "sd"
    relative_gaps = gaps / reference["estimate"]
    show("  largest gap from the reference: a coefficient", f"{gaps[~is_sd].max():.1e}")
    show("  largest gap from the reference: an sd", f"{gaps[is_sd].max():.1e}", f"{relative_gaps[is_sd].max():.2%}")


def show_gaps_from_ours(peer_run, our_parameters, our_rates):
    """Show whether a peer's refits went all the way, and whether it predicted the same rates.

    Replicate standard errors are made of the refits' shifts from the full fit, so those are compared. A peer that
    stayed at its warm start would have a perfect full fit, and an error of 100% here. Laplace's approximation alone,
    fully converged, makes an error of about 7%.
    """
    weights = len(peer_run.parameters)
    our_shifts = our_parameters[1:weights] - our_parameters[0]
    peer_shifts = peer_run.parameters[1:] - peer_run.parameters[0]
    relative_errors = np.linalg.norm(peer_shifts - our_shifts, axis=0) / np.linalg.norm(our_shifts, axis=0)
    show("  its refits' shifts against ours: worst parameter's RMS error", f"{relative_errors.max():.1%}")
    show("  its areas' rates against ours: mean gap", f"{np.abs(peer_run.rates - our_rates[:weights]).mean():.4f}")


def mln_d_against_peers(table):
    """Time MLN-D and its refits in turn with each peer that is installed, and check that peer's answers."""
    stages = stages_for_peers(table)
    our_parameters, our_rates = our_answers(table)
    ours = partial(our_seconds, table, "mln-d")
    show("MLN-D, 3,309 areas, with 80 refits, on one core", f"{ours():.3f} s")
    show_gaps_from_reference(our_parameters[0])

    for peer in PEERS:
        program = peer.program
        version = program.version()
        if version is None:
            print(f"Skipped {program.name} ({peer.setup}). To install it: {program.install}", flush=True)
            continue
        theirs = partial(peer.run, stages, peer.refits)
        pairs = [run_pair(number, ours, theirs) for number in range(PAIRS)]
        times = [(seconds, peer_run.whole_job_seconds) for seconds, peer_run in pairs]
        show_pairs(f"Times faster than {program.name} {version} ({peer.setup})", times, program.name, faster=True)
        if peer.refits < len(REPLICATES):
            show(f"  scaled to {len(REPLICATES)} refits: timed on the full fit and", f"{peer.refits} refits")
        _, last_run = pairs[-1]
        show_gaps_from_reference(last_run.parameters[0])
        show_gaps_from_ours(last_run, our_parameters, our_rates)


def maximum_likelihood(cores):
    """Time MLN-D and MLN-F on the first of the ``cores``."""
    small_table = pd.read_csv(REFERENCE / "areas_500_equal_weights.csv")
    large_table = with_replicates(pd.read_csv(REFERENCE / "areas_3309.csv"))
    pin(cores[:1])
    mln_d_against_peers(large_table)
    show("MLN-F, 500 areas", f"{our_seconds(small_table, 'mln-f'):.3f} s")
    show("MLN-F, 3,309 areas, with 80 refits", f"{our_seconds(large_table, 'mln-f'):.3f} s")
    pin(cores)


def bayes_against_plain_pymc():
    """Compare effective draws a second with those of NUTS on the plain non-centred model, less its compiling."""
    table = pd.read_csv(REFERENCE / "areas_3309.csv")
    sampler_options = {"draws": 1000, "tune": 400, "target_accept": 0.8}
    pairs = []
    for seed in range(PAIRS):
        ours = partial(vra_lib.fit, table, bayes=True, seed=seed, **REFERENCE_COVARIATES)
        theirs = partial(long_pymc_run, table, REFERENCE_COVARIATES, centred=False, seed=seed, **sampler_options)
        fit, pymc_run = run_pair(seed, ours, theirs)
        show(
            "  effective draws",
            f"{fit.summary['min_ess']:,.0f} in {fit.summary['seconds']:.1f} s",
            f"PyMC {pymc_run.ess.min():,.0f} in {pymc_run.seconds:.1f} s",
        )
        pairs.append((fit.summary["min_ess"] / fit.summary["seconds"], pymc_run.ess.min() / pymc_run.seconds))
    show_pairs("Bayesian MLN-F, 3,309 areas: smallest effective sample", pairs, "PyMC", "a second")
