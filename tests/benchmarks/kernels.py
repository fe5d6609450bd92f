"""Time the demonstration with shared Jupyter kernels, and with a fresh one for each notebook.

``python -m tests.benchmarks.kernels [PAIRS]`` runs ``vra run --out DIR`` both ways on two cores, after one run that
compiles whatever is missing. Sharing is worth its code only while it saves a tenth of the time or more.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

from tests.benchmarks.measuring import LONG_PAIRS, command, pin, show_pairs

SHARED = "from vra_lib.cli import main; main()"
#: A kernel that cannot be cleared is ended, so every notebook gets a new one. Jupyter is still imported when the
#: command asks for it.
FRESH = """
from vra_lib.cli import main
from vra_lib.support.workers import collect_seldom
collect_seldom()
from vra_lib.reporting import site

def load_without_sharing(load=site.load_jupyter):
    kernels = load()
    from vra_lib.reporting import execution
    execution._Kernel.clear = lambda kernel: False
    return kernels

site.load_jupyter = load_without_sharing
main()
"""


def cpu_of_children():
    times = os.times()
    return times.children_user + times.children_system


def demonstration(program):
    """Return the wall ``seconds``, the ``gigabytes``, and the ``cpu`` seconds of the command and all its children."""
    with TemporaryDirectory() as scratch:
        cpu_before = cpu_of_children()
        use = command([sys.executable, "-c", program, "run", "--out", Path(scratch, "run")])
    return SimpleNamespace(seconds=use.seconds, gigabytes=use.gigabytes, cpu=cpu_of_children() - cpu_before)


def main(pair_count):
    demonstration(SHARED)  # which compiles
    pairs = []
    for number in range(pair_count):
        order = [SHARED, FRESH] if number % 2 == 0 else [FRESH, SHARED]
        use = {program: demonstration(program) for program in order}
        pairs.append((use[SHARED], use[FRESH]))
    show_pairs("Shared kernels, wall time", [(shared.seconds, fresh.seconds) for shared, fresh in pairs], "fresh")
    show_pairs("  CPU time", [(shared.cpu, fresh.cpu) for shared, fresh in pairs], "fresh")
    show_pairs("  memory", [(shared.gigabytes, fresh.gigabytes) for shared, fresh in pairs], "fresh", "GB")


if __name__ == "__main__":
    if hasattr(os, "sched_getaffinity"):
        pin(sorted(os.sched_getaffinity(0))[:2])
    main(int(sys.argv[1]) if sys.argv[1:] else LONG_PAIRS)
