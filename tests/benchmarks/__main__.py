"""Print every figure of speed and memory beside its peer: ``python -m tests.benchmarks [PART]...``.

The parts are start, demo, fits, zips, five-year, reading and nation. zips and five-year need VRA_TEST_DATA.
It uses two cores. The bare read of the nation needs 12 GB of memory, and the scratch files 8 GB of disk.
"""

import os
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import vra_lib
from tests.benchmarks import fits, five_year, nation, reading, release
from tests.benchmarks.measuring import pin


def parts(scratch, cores, data):
    versions = cache(lambda: release.Versions(scratch))
    files = cache(lambda: vra_lib.simulate(scratch / "nation", scale="national"))
    real = {"zips": lambda: reading.real(data), "five-year": lambda: five_year.main(Path(data, "pums2018"), scratch)}
    return {
        "start": lambda: release.first_fits(versions()),
        "demo": lambda: release.demo(versions()),
        "fits": lambda: fits.main(cores),
        **(real if data else {}),
        "reading": lambda: reading.synthetic(files()[0].parent),
        "nation": lambda: nation.main(files(), versions()),
    }


if __name__ == "__main__":
    cores = sorted(os.sched_getaffinity(0))[:2] if hasattr(os, "sched_getaffinity") else [0, 1]
    pin(cores)
    with TemporaryDirectory() as scratch:
        known = parts(Path(scratch), cores, os.environ.get("VRA_TEST_DATA"))
        if not set(sys.argv[1:]) <= set(known):
            sys.exit(__doc__)
        for name in sys.argv[1:] or known:
            known[name]()
