"""Read a folder of PUMS person files, for the studies that work on the records themselves and not on a run."""

from pathlib import Path

import numpy as np
import pandas as pd

from vra_lib.data.files import Table, open_tables
from vra_lib.data.records.pums import SIGNATURE
from vra_lib.data.records.replicates import household_keys
from vra_lib.support.errors import InputError


def pums_tables(folder: str) -> list[Table]:
    """Open the PUMS person files in a folder."""
    paths: list[Path] = []
    for suffix in ("zip", "parquet", "csv"):
        paths += Path(folder).glob(f"*.{suffix}")
    if not paths:
        raise InputError(f"{folder} holds no .zip, .parquet or .csv file.")
    tables: list[Table] = []
    for path in sorted(paths):
        tables += open_tables(path, SIGNATURE)
    return tables


def read_households(folder: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a folder's person records without their replicate weights, and a key of each record's household."""
    frames = []
    keys = []
    for table in pums_tables(folder):
        table.require(["SERIALNO"], "a split by household")
        for batch in table.batches([*sorted(SIGNATURE), "state"]):
            frames.append(pd.DataFrame({name: cells.to_pandas() for name, cells in batch.cells.items()}))
            household_of_person, key_of_household = household_keys(batch, "serialno")
            keys.append(key_of_household[household_of_person])
    return pd.concat(frames, ignore_index=True), np.concatenate(keys)
