"""What people wait for, each beside the first release doing the same: whole programs, on the same two cores."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from io import BytesIO
from pathlib import Path

from tests.benchmarks.measuring import LONG_PAIRS, PAIRS, command, show_pairs, show_use
from tests.helpers import REFERENCE, REFERENCE_COVARIATES

ROOT, RELEASE = Path(__file__).parents[2], "210eac1"


class Versions:
    """This checkout and the release, on one set of dependencies. Each has an empty cache of kernels at first."""

    def __init__(self, scratch):
        self.scratch, self.trees = Path(scratch), [ROOT, Path(scratch, "release")]
        with tarfile.open(fileobj=BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))) as archive:
            archive.extractall(self.trees[1], filter="data")

    def vra(self, tree, *arguments):
        shutil.rmtree(self.scratch / "out", ignore_errors=True)
        environment = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(self.scratch / "kernels")}
        words = [sys.executable, "-m", "vra_lib", *map(str, arguments), "--out", str(self.scratch / "out")]
        return command(words, cwd=tree, env=environment)

    def pair(self, *arguments, compiling=False):
        if compiling:
            shutil.rmtree(self.scratch / "kernels", ignore_errors=True)
        return [self.vra(tree, *arguments) for tree in self.trees]


def fit_arguments(table="areas_500_equal_weights"):
    stages = (f"--{stage}={names}" for stage, names in REFERENCE_COVARIATES.items())
    return ["fit", REFERENCE / f"{table}.csv", *stages]


def bare_import():
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import numpy, scipy, pandas, numba"], check=True)
    return time.perf_counter() - start


def first_fits(versions):
    pairs = [versions.pair(*fit_arguments(), "--bayes", compiling=True) for _ in range(LONG_PAIRS)]
    show_use("The first vra fit --bayes, 500 areas", pairs, RELEASE)
    for tree, name in zip(versions.trees, ("A later vra fit", f"  the same in {RELEASE}"), strict=True):
        pairs = [(versions.vra(tree, *fit_arguments()).seconds, bare_import()) for _ in range(2 * PAIRS - 1)]
        show_pairs(name, pairs, "bare import")

    def draws_a_second(tree, seed):
        versions.vra(tree, *fit_arguments("areas_3309"), "--bayes", "--seed", seed)
        fit = json.loads((versions.scratch / "out" / "fit.json").read_text())
        return fit["min_ess"] / fit["seconds"]

    pairs = [[draws_a_second(tree, seed) for tree in versions.trees] for seed in range(LONG_PAIRS)]
    show_pairs("Bayesian MLN-F, 3,309 areas: smallest effective sample", pairs, RELEASE, "a second")


def demo(versions):
    show_use("make run, compiling included", [versions.pair("run", compiling=True) for _ in range(LONG_PAIRS)], RELEASE)
