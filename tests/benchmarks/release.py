"""What people wait for, each beside the latest release doing the same: whole programs, on the same two cores."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from pathlib import Path

from tests.benchmarks.measuring import LONG_PAIRS, PAIRS, command, run_pair, show_pairs, show_use
from tests.helpers import REFERENCE, REFERENCE_COVARIATES

ROOT = Path(__file__).parents[2]
RELEASE = "0c5e5cc"
#: A fit that takes a second or two is noisy, and cheap to repeat.
QUICK_PAIRS = 2 * PAIRS - 1


@dataclass(frozen=True)
class Version:
    """A ``source`` tree of the project, with a ``scratch`` folder for its results and its compiled kernels."""

    source: Path
    scratch: Path

    @property
    def out(self):
        """The folder that its latest command wrote."""
        return self.scratch / "out"

    def vra(self, *arguments, compiling=False):
        """Run its ``vra`` command, and return the `Usage`. With ``compiling``, it starts with no compiled kernels."""
        kernels = self.scratch / "kernels"
        if compiling:
            shutil.rmtree(kernels, ignore_errors=True)
        shutil.rmtree(self.out, ignore_errors=True)
        environment = os.environ | {"PYTHONPATH": str(self.source), "NUMBA_CACHE_DIR": str(kernels)}
        words = [sys.executable, "-m", "vra_lib", *map(str, arguments), "--out", str(self.out)]
        return command(words, cwd=self.source, env=environment)


class Versions:
    """This checkout and the release, on one set of dependencies. Each has an empty cache of kernels at first."""

    def __init__(self, scratch):
        self.current = Version(ROOT, Path(scratch, "current"))
        self.released = Version(Path(scratch, "released-source"), Path(scratch, "released"))
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(self.released.source, filter="data")
        for version in (self.current, self.released):
            version.scratch.mkdir()
            # Otherwise only the freshly unpacked release would pay for making its bytecode.
            compileall.compile_dir(version.source / "vra_lib", quiet=1)

    def timed_pairs(self, *arguments, compiling=False):
        """Run one ``vra`` command in both versions, ``LONG_PAIRS`` times. Returns pairs of (current, released)."""
        current = partial(self.current.vra, *arguments, compiling=compiling)
        released = partial(self.released.vra, *arguments, compiling=compiling)
        return [run_pair(number, current, released) for number in range(LONG_PAIRS)]


def fit_arguments(table="areas_500_equal_weights"):
    """Return the arguments of ``vra fit`` for one of the reference tables."""
    covariates = [f"--{stage}={names}" for stage, names in REFERENCE_COVARIATES.items()]
    return ["fit", REFERENCE / f"{table}.csv", *covariates]


def first_fits(versions):
    """Time ``vra fit`` as a new user meets it: with nothing compiled, then again, then on a large table."""
    pairs = versions.timed_pairs(*fit_arguments(), "--bayes", compiling=True)
    show_use("The first vra fit --bayes, 500 areas", pairs, RELEASE)
    later_fit_against_bare_import("A later vra fit", versions.current)
    later_fit_against_bare_import(f"  the same in {RELEASE}", versions.released)

    pairs = []
    for seed in range(LONG_PAIRS):
        current = partial(effective_draws_a_second, versions.current, seed)
        released = partial(effective_draws_a_second, versions.released, seed)
        pairs.append(run_pair(seed, current, released))
    show_pairs("Bayesian MLN-F, 3,309 areas: smallest effective sample", pairs, RELEASE, "a second")


def later_fit_against_bare_import(label, version):
    """Compare a fit whose kernels are already compiled with only importing the libraries that it needs."""
    fit = partial(version.vra, *fit_arguments())
    bare_import = partial(command, [sys.executable, "-c", "import numpy, scipy, pandas, numba"])
    pairs = [run_pair(number, fit, bare_import) for number in range(QUICK_PAIRS)]
    show_pairs(label, [(ours.seconds, theirs.seconds) for ours, theirs in pairs], "bare import")


def effective_draws_a_second(version, seed):
    """Return a Bayesian fit's smallest effective sample size over its time, on 3,309 areas."""
    version.vra(*fit_arguments("areas_3309"), "--bayes", "--seed", seed)
    summary = json.loads((version.out / "fit.json").read_text())
    return summary["min_ess"] / summary["seconds"]


def demo(versions):
    """Time the command behind ``make run``, as it is on a fresh installation."""
    show_use("make run, compiling included", versions.timed_pairs("run", compiling=True), RELEASE)
