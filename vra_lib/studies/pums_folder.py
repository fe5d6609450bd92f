"""Read a folder of PUMS person files, for the studies that work on the records themselves and not on a run."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from vra_lib.data.files import Table, open_tables
from vra_lib.data.records.pums import SIGNATURE
from vra_lib.support.errors import InputError

#: The code of RAC1P for an Asian person, and those of RAC2P for a White and for a Chinese person.
_ASIAN = 6
_WHITE = 1000
_CHINESE = 4000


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


def read_records(folder: str) -> pd.DataFrame:
    """Return a folder's person records as they are coded, without their replicate weights."""
    frames = []
    for table in pums_tables(folder):
        table.require(["SERIALNO"], "a split by household")
        for batch in table.batches([*sorted(SIGNATURE), "state"]):
            frames.append(pd.DataFrame({name: cells.to_pandas() for name, cells in batch.cells.items()}))
    return pd.concat(frames, ignore_index=True)


def has_detailed_race(columns: Iterable[str]) -> bool:
    """Say whether PUMS records with these columns, in lower case, can name the Asian groups."""
    return any(column.startswith("rac2p") for column in columns)


def with_asians_as_chinese(records: pd.DataFrame) -> pd.DataFrame:
    """Give PUMS records a column of detailed race, in which every Asian person is Chinese."""
    return records.assign(rac2p=np.where(pd.to_numeric(records["rac1p"]) == _ASIAN, _CHINESE, _WHITE))
