"""Time real fits with the hand-written ``exp`` and with the C library's: ``python -m tests.benchmarks.exponential``.

Each version of the kernels lives in a process of its own, and they take turns on one core. The times are CPU times,
so other work on the machine matters little. It takes a few minutes, most of them to compile.
"""

import math
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache
from tempfile import TemporaryDirectory

PAIRS = 9
#: Each rival, with the functions of `vector_math` that it takes from the C library.
RIVALS = {"C exp": ["exp"], "C exp and log1p": ["exp", "_log1p"]}
#: Each fit's model, and whether it is refitted under 80 replicate weights.
FITS = {"MLN-D, 3,309 areas, with 80 refits": ("mln-d", True), "MLN-F, 3,309 areas": ("mln-f", False)}


def library_exp(x):
    return math.exp(max(x, -300.0))  # the same floor as ours, so that subnormals do not slow it


def library_log1p(x):
    return math.log1p(x)


def take_from_library(names, kernel_folder):
    """Replace functions of `vector_math`, in a new process that has not yet imported any kernel."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    if names:
        os.environ["NUMBA_CACHE_DIR"] = kernel_folder  # or the stored kernels would be used, and overwritten
    from vra_lib.models import vector_math
    from vra_lib.support.compiling import inlined

    replacements = {"exp": library_exp, "_log1p": library_log1p}
    for name in names:
        setattr(vector_math, name, inlined(replacements[name]))


@cache
def area_table(replicates):
    import pandas as pd

    from tests.benchmarks.fits import with_replicates
    from tests.helpers import REFERENCE

    areas = pd.read_csv(REFERENCE / "areas_3309.csv")
    return with_replicates(areas) if replicates else areas


def cpu_seconds(model, replicates):
    """Time the whole verb, with its checks of the table."""
    import vra_lib
    from tests.helpers import REFERENCE_COVARIATES

    table = area_table(replicates)
    start = time.process_time()
    vra_lib.fit(table, model=model, **REFERENCE_COVARIATES)
    return time.process_time() - start


def main():
    from tests.benchmarks.measuring import show_pairs

    with ExitStack() as stack:

        def start_process(names):
            arguments = names, stack.enter_context(TemporaryDirectory())
            spawn = multiprocessing.get_context("spawn")
            return stack.enter_context(ProcessPoolExecutor(1, spawn, take_from_library, arguments))

        ours = start_process([])
        for rival, names in RIVALS.items():
            theirs = start_process(names)
            for label, fit in FITS.items():
                pairs = []
                for _ in range(1 + PAIRS):
                    pairs.append([process.submit(cpu_seconds, *fit).result() for process in (ours, theirs)])
                show_pairs(label, pairs[1:], rival, faster=True)  # the first pair compiled the kernels


if __name__ == "__main__":
    main()
