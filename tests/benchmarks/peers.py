"""MLN-D with its replicate refits, done by other programs: GPBoost and lme4. Neither is a dependency.

The job is the one that ``vra_lib.fit`` times. From counts in memory, fit three random-intercept logistic regressions
under the full weight and under each replicate weight, and predict every area's rates from each fit. The peers are
let off a little: they give no standard errors, and their rates are at an effect's conditional mode, where ours are
conditional means.
"""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

from tests.helpers import REPLICATES

#: The quickest settings found that cost no accuracy. L-BFGS starts with a step of length ``lr_cov``, and from a warm
#: start the default of 1 is far too long. The areas' modes do not need the default tolerance of 1e-8. Loosening that
#: further, or loosening ``delta_rel_conv``, stops some refits early.
GPBOOST_TUNING = {"lr_cov": 0.03, "delta_conv_mode_finding": 1e-4}


@dataclass(frozen=True)
class Stage:
    """One regression's data: ``covariates`` (areas, terms), and fractional counts (weights, areas).

    Weight 0 is the full weight.
    """

    covariates: pd.DataFrame
    trials: np.ndarray
    successes: np.ndarray


@dataclass(frozen=True)
class PeerRun:
    """What a peer made of the full weight (row 0) and of the first few replicate weights, or all.

    Attributes
    ----------
    seconds : (weights,)
    parameters : (weights, parameters)
        Stage after stage: the intercept, the slopes, and the sd of the area effects.
    rates : (weights, stages * areas)
        The predicted rates, stage after stage.
    """

    seconds: np.ndarray
    parameters: np.ndarray
    rates: np.ndarray

    @property
    def whole_job_seconds(self):
        """The time of the full fit and all 80 refits. Refits that were not run count as the mean of those that were."""
        return self.seconds[0] + len(REPLICATES) * self.seconds[1:].mean()


@dataclass(frozen=True)
class Program:
    """Another program. ``version()`` gives None if it is not installed, and ``install`` says how to get it."""

    name: str
    version: Callable[[], str | None]
    install: str


@dataclass(frozen=True)
class Peer:
    """One ``setup`` of a program. ``run(stages, refits)`` makes the full fit and the first ``refits`` refits."""

    program: Program
    setup: str
    run: Callable[[list[Stage], int], PeerRun]
    refits: int


def gpboost_version():
    try:
        import gpboost
    except ImportError:
        return None
    return gpboost.__version__


def run_gpboost(stages, refits, refit_options):
    """Fit with GPBoost's Laplace approximation. Each refit starts from the full fit, with ``refit_options``."""
    seconds = np.zeros(1 + refits)
    parameters = []
    rates = []
    with threadpool_limits(1):
        for stage in stages:
            stage_seconds, stage_parameters, stage_rates = _gpboost_stage(stage, refits, refit_options)
            seconds += stage_seconds
            parameters.append(stage_parameters)
            rates.append(stage_rates)
    return PeerRun(seconds, np.hstack(parameters), np.hstack(rates))


def _gpboost_stage(stage, refits, refit_options):
    """Return one stage's seconds, parameters and rates, each with an entry for every weight."""
    import gpboost

    areas = len(stage.covariates)
    design = np.column_stack([np.ones(areas), stage.covariates])
    # GPBoost turns its groups' labels into text for every model. Short text to begin with makes that quickest.
    labels = np.array([str(area) for area in range(areas)])
    options = {}
    seconds, parameters, rates = [], [], []
    for weight in range(1 + refits):
        start = time.perf_counter()
        has_trials = stage.trials[weight] > 0
        trials = stage.trials[weight, has_trials]
        # Its binomial takes proportions, weighted by the trials, and neither count has to be whole. A model's weights
        # cannot be changed, so each replicate needs a new one.
        model = gpboost.GPModel(
            group_data=labels[has_trials], likelihood="binomial_logit", weights=trials, num_parallel_threads=1
        )
        model.fit(y=stage.successes[weight, has_trials] / trials, X=design[has_trials], params=options)
        coefficients = model.get_coef(format_pandas=False)
        variance = model.get_cov_pars(format_pandas=False)
        logits = design @ coefficients
        logits[has_trials] += model.predict_training_data_random_effects().to_numpy().ravel()
        rates.append(expit(logits))
        seconds.append(time.perf_counter() - start)

        parameters.append(np.append(coefficients, np.sqrt(variance)))
        if weight == 0:
            options = {"init_coef": coefficients, "init_cov_pars": variance, **refit_options}
    return seconds, parameters, rates


def lme4_version():
    if not shutil.which("Rscript"):
        return None
    answer = subprocess.run(["Rscript", "-e", "cat(format(packageVersion('lme4')))"], capture_output=True, text=True)
    return answer.stdout if answer.returncode == 0 else None


def run_lme4(stages, refits, start):
    """Fit with ``glmer`` and nine quadrature nodes. ``start`` is "cold" or "warm"; lme4.R has the settings of each."""
    areas = len(stages[0].covariates)
    columns = {"area": np.arange(areas)}
    formulas = []
    for number, stage in enumerate(stages, start=1):
        formulas.append(f"rate ~ {' + '.join(stage.covariates)} + (1 | area)")
        columns.update(stage.covariates.items())
        for weight in range(1 + refits):
            columns[f"trials_{number}_{weight}"] = stage.trials[weight]
            columns[f"successes_{number}_{weight}"] = stage.successes[weight]

    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        counts_file = Path(folder, "counts.csv")
        pd.DataFrame(columns).to_csv(counts_file, index=False)
        words = ["Rscript", Path(__file__).with_name("lme4.R"), counts_file, start, *formulas]
        lines = np.loadtxt(StringIO(subprocess.check_output(words, text=True, env=one_thread)))
    first_rate = lines.shape[1] - len(stages) * areas
    return PeerRun(seconds=lines[:, 0], parameters=lines[:, 1:first_rate], rates=lines[:, first_rate:])


GPBOOST = Program("GPBoost", gpboost_version, "pip install gpboost")
LME4 = Program("lme4", lme4_version, "apt-get install r-cran-lme4, or install.packages('lme4') in R")

#: The fastest comes first. lme4 would take minutes over all the refits, so it is timed on a few.
PEERS = [
    Peer(GPBOOST, "warm starts, tuned", partial(run_gpboost, refit_options=GPBOOST_TUNING), refits=len(REPLICATES)),
    Peer(GPBOOST, "warm starts, defaults", partial(run_gpboost, refit_options={}), refits=len(REPLICATES)),
    Peer(LME4, "warm starts, tuned", partial(run_lme4, start="warm"), refits=10),
    Peer(LME4, "cold starts, defaults", partial(run_lme4, start="cold"), refits=3),
]
