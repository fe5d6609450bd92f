"""Replicate weights of our own making: for the synthetic nation, and for input that comes without any."""

from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vra_lib.data.files import Batch
from vra_lib.support.arrays import Floats, Ints

REPLICATES = 80
_SWING = 2**-1.5
BUILT_NOTICE = (
    "Some input has no replicate weights, so replicates were built by reweighting whole households. They capture "
    "unequal weights and the likeness of people in a household. They miss the survey's stratification and its "
    "controls to population totals, so the standard errors of totals run high."
)


@cache
def hadamard() -> np.ndarray:
    """Return a Hadamard matrix of order 80, by Paley's construction on the prime 79. Row 0 is all ones."""
    prime = REPLICATES - 1
    residue = np.full(prime, -1, dtype=np.int8)
    residue[np.arange(1, prime) ** 2 % prime] = 1
    matrix = np.ones((REPLICATES, REPLICATES), dtype=np.int8)
    matrix[1:, 1:] = residue[np.subtract.outer(np.arange(prime), np.arange(prime)) % prime]
    return matrix


def factors(first_rows: Ints, second_rows: Ints) -> Floats:
    """Return the factors (1 + replicates, households) of Fay and Train; the first row is the full weight's.

    Each household has two different rows of the Hadamard matrix, from 1 to 79.
    """
    signs = np.pad(hadamard().T, ((1, 0), (0, 0)))
    return 1 + (signs.take(first_rows, axis=1) - signs.take(second_rows, axis=1)) * _SWING


def replicate_totals(by_first_row: Floats, by_second_row: Floats) -> Floats:
    """Return the totals (1 + replicates, cells) that those factors give, from full weights summed by (row, cell)."""
    full = by_first_row.sum(axis=0)
    return np.vstack([full, full + hadamard().T.astype(float) @ (by_first_row - by_second_row) * _SWING])


def household_rows(batch: Batch, column: str) -> Ints:
    """Return two rows (2, people) that depend only on each person's household, not on the file's order."""
    rows = REPLICATES - 1
    household, keys = household_keys(batch, column)
    first = (keys % rows).astype(np.int64)
    return 1 + np.array([first, (first + 1 + (keys // rows % (rows - 1)).astype(np.int64)) % rows])[:, household]


def household_keys(batch: Batch, column: str) -> tuple[Ints, np.ndarray]:
    """Return each person's index into hashes of the households' identifiers, be they saved as text or as numbers."""
    encoded = pc.dictionary_encode(batch.cells[column], null_encoding="encode")
    household, names = encoded.indices.to_numpy().astype(np.int64), encoded.dictionary
    names = pc.cast(names, pa.int64()) if pa.types.is_floating(names.type) else names
    text = pc.utf8_trim_whitespace(pc.cast(names, pa.string())).fill_null("")
    blank = np.asarray(pc.equal(text, ""))
    batch.check(blank[household], column, "stands where the household is needed to build replicates")
    if not pc.all(pc.ascii_is_alnum(text)).as_py():
        rounded = np.asarray(pc.match_substring_regex(text, r"^\d[.,]\d*[eE]\+?\d+$"))[household]
        batch.check(rounded, column, "has been rounded by a spreadsheet, and no longer tells households apart")
        text = pc.replace_substring_regex(text, r"\.0+$", "")
    return household, pd.util.hash_array(pc.ascii_ltrim(text, "0").to_numpy(zero_copy_only=False), categorize=False)
