"""Print every figure of speed and memory beside its peer: ``python -m tests.benchmarks [PART]...``.

The parts are start, demo, fits, bayes, zips, five-year, reading and nation. zips and five-year need VRA_TEST_DATA.
VRA_PAIRS sets the number of pairs of short runs (5), and VRA_LONG_PAIRS that of long ones (3).
It uses two cores. The bare read of the nation needs 12 GB of memory, and the scratch files 8 GB of disk.
"""

import os
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import vra_lib
from tests.benchmarks import fits, five_year, nation, reading, release
from tests.benchmarks.measuring import pin, two_cores


def available_parts(scratch, cores, real_data):
    """Return the function that runs each part, by name. ``real_data`` is the folder of Census files, or None."""

    @cache
    def versions():
        return release.Versions(scratch)

    @cache
    def national_files():
        return vra_lib.simulate(scratch / "nation", scale="national")

    parts = {
        "start": lambda: release.first_fits(versions()),
        "demo": lambda: release.demo(versions()),
        "fits": lambda: fits.maximum_likelihood(cores),
        "bayes": fits.bayes_against_plain_pymc,
    }
    if real_data:
        parts["zips"] = lambda: reading.real(real_data)
        parts["five-year"] = lambda: five_year.main(Path(real_data, "pums2018"), scratch)
    parts["reading"] = lambda: reading.synthetic(national_files()[0].parent)
    parts["nation"] = lambda: nation.main(national_files(), versions())
    return parts


def main(requested):
    cores = two_cores()
    pin(cores)
    with TemporaryDirectory() as scratch:
        parts = available_parts(Path(scratch), cores, os.environ.get("VRA_TEST_DATA"))
        if any(name not in parts for name in requested):
            sys.exit(__doc__)
        for name in requested or parts:
            parts[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
