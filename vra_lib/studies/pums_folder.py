"""Read a folder of PUMS person files, for the studies that work on the records themselves and not on a run."""

from pathlib import Path

from vra_lib.data.files import Table, open_tables
from vra_lib.data.records.pums import SIGNATURE
from vra_lib.support.errors import InputError


def pums_files(folder: str) -> list[Path]:
    """List the files in a folder that may be PUMS person files."""
    paths: list[Path] = []
    for suffix in ("zip", "parquet", "csv"):
        paths += Path(folder).glob(f"*.{suffix}")
    if not paths:
        raise InputError(f"{folder} holds no .zip, .parquet or .csv file.")
    return sorted(paths)


def pums_tables(folder: str) -> list[Table]:
    """Open the PUMS person files in a folder."""
    tables: list[Table] = []
    for path in pums_files(folder):
        tables += open_tables(path, SIGNATURE)
    return tables
