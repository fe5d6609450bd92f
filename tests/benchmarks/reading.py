"""Reading and tabulating, beside a bare pyarrow read of the same columns."""

import zipfile
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from tests.benchmarks.measuring import LONG_PAIRS, PAIRS, in_new_process, show_use
from vra_lib.data.records import pums
from vra_lib.data.survey import read_survey


def bare_parquet(paths, columns):
    for path in paths:
        pq.read_table(path, columns=columns)


@contextmanager
def csv_member(path):
    """Open the first CSV file in a zip archive."""
    with zipfile.ZipFile(path) as archive:
        yield archive.open(next(name for name in archive.namelist() if name.endswith(".csv")))


def bare_csv(paths, columns):
    options = pyarrow.csv.ConvertOptions(include_columns=columns)
    for path in paths:
        opened = csv_member(path) if path.suffix == ".zip" else nullcontext(path)
        with opened as source:
            pyarrow.csv.read_csv(source, convert_options=options)


def compare(label, paths, bare, columns, count=PAIRS):
    """Time our read of ``paths`` against a ``bare`` one. Each read is the second in a process of its own."""
    pairs = []
    for _ in range(count):
        ours = in_new_process(read_survey, paths, warm_up=True)
        theirs = in_new_process(bare, paths, columns, warm_up=True)
        pairs.append((ours, theirs))
    show_use(f"Reading {label}", pairs, "pyarrow")


def synthetic(national):
    """``national`` is the folder of the simulated nation, and takes a scratch file."""
    persons = national / "persons.parquet"
    columns = [name for name in pq.read_schema(persons).names if name != "household"]
    compare("the nation's Parquet", [persons], bare_parquet, columns, LONG_PAIRS)
    tenth = pa.Table.from_batches(
        batch.take(pa.arange(0, len(batch), 10)) for batch in pq.ParquetFile(persons).iter_batches()
    )
    pyarrow.csv.write_csv(tenth, national / "tenth.csv", pyarrow.csv.WriteOptions(quoting_style="none"))
    del tenth
    compare("a tenth of it as CSV", [national / "tenth.csv"], bare_csv, columns, LONG_PAIRS)


def real(folder):
    zips = sorted(Path(folder, "pums2018").glob("*.zip"))
    with csv_member(zips[0]) as stream:
        header = stream.readline().decode().strip().split(",")
    used = [name for name in header if name.lower() in pums.SIGNATURE or name.startswith("PWGTP")]
    compare(f"{len(zips)} PUMS zips", zips, bare_csv, used)
    files = sorted(Path(folder, "pums2024").glob("*.parquet"))
    used = [name for name in pq.read_schema(files[0]).names if name.lower() in {"state", *pums.SIGNATURE}]
    compare("PUMS Parquet with no replicates", files, bare_parquet, used, LONG_PAIRS)
