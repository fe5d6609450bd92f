"""The real national job, from zips to dossiers, on a stand-in for the 5-year PUMS that is built from the 2018 files.

Every state gets its own number of PUMAs. Each PUMA draws half its households from one real PUMA, and half from all.
A copy of a household gets its own serial number, and a drawn year, weight and order of replicates.
"""

import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from isal import isal_zlib

import vra_lib
from tests.benchmarks.measuring import in_new_process, show
from tests.benchmarks.reading import csv_member
from vra_lib.data.survey import read_survey
from vra_lib.reporting import catalogue, site
from vra_lib.support.resources import bundled_yaml

ROWS, VARIANTS = 16_000_000, 8
REPLICATES = [f"PWGTP{number}" for number in range(1, 81)]
#: The 5-year file's own factors are not at hand. Only the last year's, which is the 1-year file's, is read.
ADJINC = pa.array(["1070000", "1069000", "1054000", "1036000", "1013097"])


def joined(*columns, separator=","):
    texts = (own if isinstance(own, str) else pa.array(own).cast(pa.string()) for own in columns)
    return pc.binary_join_element_wise(*texts, separator)


def read_as_text(path):
    with csv_member(path) as stream:
        names = stream.readline().decode().strip().split(",")
        options = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
        return pyarrow.csv.read_csv(stream, pyarrow.csv.ReadOptions(column_names=names), convert_options=options)


class Households:
    """The real people, whose rows from the weight on are written out once in each of several variants."""

    def __init__(self, folder, mean_weight):
        people = pa.concat_tables(map(read_as_text, sorted(folder.glob("*.zip")))).combine_chunks()
        self.header, self.columns = people.column_names, {name: people[name].chunk(0) for name in people.column_names}
        _, self.first, self.sizes = np.unique(people["SERIALNO"], return_index=True, return_counts=True)
        self.home = np.unique(joined(self.columns["ST"], self.columns["PUMA"]).take(self.first), return_inverse=True)[1]
        weights = np.array([people[name].cast(pa.int64()) for name in ["PWGTP", *REPLICATES]])
        answers = joined(*(self.columns[name] for name in self.header[self.header.index("AGEP") : -80]))
        variants = []
        for number, factor in enumerate(np.linspace(0.75, 1.25, VARIANTS) * mean_weight / weights[0].mean()):
            full, *replicates = np.rint(weights * factor).astype(int)
            variants.append(joined(full.clip(1), answers, *np.roll(replicates, 10 * number, axis=0)))
        self.rest = pa.concat_arrays(variants)

    def puma(self, state, code, rows, serial, rng):
        """Return the CSV of about so many ``rows``, whose households are numbered from ``serial``."""
        count, near = round(rows / self.sizes.mean()), np.flatnonzero(self.home == rng.choice(self.home))
        drawn = np.append(rng.choice(near, count // 2), rng.integers(len(self.first), size=count - count // 2))
        household = np.repeat(np.arange(count), self.sizes[drawn])
        source = self.first[drawn][household] + np.arange(len(household)) - np.searchsorted(household, household)
        year, variant = (rng.integers(choices, size=count)[household] for choices in (5, VARIANTS))
        serials = (2014 + year) * 10**9 + serial + household
        rest = self.rest.take(variant * len(self.columns["RT"]) + source)
        lines = joined(
            "P", serials, "1", self.columns["SPORDER"].take(source), code, "1", state, ADJINC.take(year), rest
        )
        return "\n".join([*lines.to_pylist(), ""]).encode()


def build(folder, path, rows):
    """Write one zip of four CSV files, as the Bureau ships the nation."""
    states, rng = bundled_yaml("state_sizes.yaml")["states"], np.random.default_rng(0)
    states = {code: size for code, size in states.items() if code != "72"}
    people = {code: np.interp(2016, [2010, 2020], size["people"]) for code, size in states.items()}
    mean_weight = sum(people.values()) / rows
    households, serial = Households(folder, mean_weight), 0
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for letter, codes in zip("abcd", np.array_split(sorted(states), 4), strict=True):
            with archive.open(f"psam_pus{letter}.csv", "w", force_zip64=True) as member:
                member._compressor = isal_zlib.compressobj(2, zipfile.ZIP_DEFLATED, -15)
                member.write(",".join(households.header).encode() + b"\n")
                for state in map(str, codes):
                    pumas = states[state]["pumas"][0]
                    for number in range(1, pumas + 1):
                        each = people[state] / mean_weight / pumas
                        member.write(households.puma(state, f"{100 * number:05}", each, serial, rng))
                        serial += round(each)


def estimate(files, folder):
    vra_lib.run(*files, out=folder, jobs=2)


def report(folder):
    run = vra_lib.load(folder)
    site.publish(run, [catalogue.Report(catalogue.GROUP_REPORT, lmg) for lmg in run.info["groups"]], jobs=2)
    if run.failed_reports:
        raise RuntimeError(run.failed_reports)


def main(folder, scratch):
    """``folder`` holds the 2018 person zips."""
    seconds = []
    for rows in (ROWS // 10, ROWS):
        path, out = Path(scratch, f"csv_pus_{rows}.zip"), Path(scratch, f"five-year-{rows}")
        in_new_process(build, folder, path, rows)
        with zipfile.ZipFile(path) as archive:
            text = sum(member.file_size for member in archive.infolist())
        steps = {
            "reading alone": (read_survey, [path]),
            "to a run folder": (estimate, [path], out),
            "dossiers": (report, out),
        }
        used = {label: in_new_process(*step) for label, step in steps.items()}
        run = vra_lib.load(out)
        size = f"{path.stat().st_size / 1e9:.2f} GB zipped"
        show(
            f"A 5-year PUMS of {run.info['records']:,} rows, {len(run.info['groups'])} groups",
            size,
            f"{text / 1e9:.1f} GB of text",
        )
        for label, own in used.items():
            show(f"  {label}", f"{own.seconds:.0f} s", f"{own.gigabytes:.2f} GB")
        show("  its warnings", len(run.info["warnings"]), " ".join(run.info["warnings"])[:200])
        reading, to_folder, dossiers = (own.seconds for own in used.values())
        seconds.append(np.array([reading, to_folder + dossiers]))
    for label, ratio in zip(("reading", "zips to dossiers"), seconds[1] / seconds[0], strict=True):
        show(f"Ten times the rows: {label}", "", ratio=ratio)
