"""Replicate weights of our own making: for the synthetic nation, and for input that comes without any.

The method is the ACS's own, successive difference replication (Fay and Train). Each household is given two different
rows, a and b, of a Hadamard matrix H, and in replicate r its weights are multiplied by

    1 + (H[a, r] - H[b, r]) / 2^(3/2),

which is 1, about 0.3 or about 1.7.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vra_lib.data.files import Batch
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.notices import Notice

REPLICATES = 80
_SWING = 2**-1.5
BUILT_NOTICE = Notice(
    "replicates-built",
    "Some input has no replicate weights, so replicates were built by reweighting whole households. They capture "
    "unequal weights and the likeness of people in a household. They miss the survey's stratification and its "
    "controls to population totals, so the standard errors of totals run high.",
)
#: A long number as a spreadsheet rounds it, such as 2.018E+12.
_SCIENTIFIC_NOTATION = r"^\d[.,]\d*[eE]\+?\d+$"


@cache
def hadamard() -> np.ndarray:
    """Return a Hadamard matrix of order 80, by Paley's construction on the prime 79.

    Row 0 and column 0 are all ones. Any other entry (i, j) is 1 if i - j is a non-zero square modulo 79, and else -1.
    """
    prime = REPLICATES - 1
    sign_of_remainder = np.full(prime, -1, dtype=np.int8)
    sign_of_remainder[np.arange(1, prime) ** 2 % prime] = 1
    differences = np.subtract.outer(np.arange(prime), np.arange(prime)) % prime
    matrix = np.ones((REPLICATES, REPLICATES), dtype=np.int8)
    matrix[1:, 1:] = sign_of_remainder[differences]
    return matrix


def factors(first_rows: Ints, second_rows: Ints) -> Floats:
    """Return the factors (1 + replicates, households), given each household's two rows of H, from 1 to 79."""
    # A leading line of zeros gives the full weight its factor of 1.
    signs = np.pad(hadamard().T, ((1, 0), (0, 0)))
    return 1 + (signs.take(first_rows, axis=1) - signs.take(second_rows, axis=1)) * _SWING


def replicate_totals(by_first_row: Floats, by_second_row: Floats) -> Floats:
    """Return the totals (1 + replicates, cells) that those factors give.

    Each argument is (rows of H, cells): the full weight of a cell's people who have that row as their first, or as
    their second. The factors are linear in H, so these sums are all that is needed.
    """
    full = by_first_row.sum(axis=0)
    replicates = full + hadamard().T.astype(float) @ (by_first_row - by_second_row) * _SWING
    return np.vstack([full, replicates])


def household_rows(batch: Batch, column: str) -> Ints:
    """Return each person's two rows of H, as (2, people). They depend on the household, and not on the file's order."""
    household_of, hashes = household_keys(batch, column)
    return hadamard_rows(hashes)[:, household_of]


def hadamard_rows(hashes: np.ndarray) -> Ints:
    """Return two different rows of H (2, households), for each of the households' ``hashes``."""
    usable_rows = REPLICATES - 1  # all but row 0
    first = (hashes % usable_rows).astype(np.int64)
    # The second row lies 1 to 78 places further round, and so is never the first.
    distance = 1 + (hashes // usable_rows % (usable_rows - 1)).astype(np.int64)
    second = (first + distance) % usable_rows
    return 1 + np.array([first, second])


def household_hasher(batch: Batch, column: str) -> Callable[[], np.ndarray] | None:
    """Return a function that hashes each person's household, if the batch has that ``column``. Few callers need it."""

    def hashes_of_people() -> np.ndarray:
        household_of, hashes = household_keys(batch, column)
        return hashes[household_of]

    return hashes_of_people if column in batch else None


def household_keys(batch: Batch, column: str) -> tuple[Ints, np.ndarray]:
    """Return each person's household, as an index, and a hash of each household's identifier in ``column``.

    The hash is the same whether the identifier was saved as ``0042``, ``42`` or ``42.0``.
    """
    encoded = pc.dictionary_encode(batch.cells[column], null_encoding="encode")
    household_of = encoded.indices.to_numpy().astype(np.int64)
    identifiers = encoded.dictionary
    if pa.types.is_floating(identifiers.type):
        identifiers = pc.cast(identifiers, pa.int64())
    text = pc.utf8_trim_whitespace(pc.cast(identifiers, pa.string())).fill_null("")

    blank = np.asarray(pc.equal(text, ""))
    batch.check(blank[household_of], column, "stands where the household is needed to build replicates")
    has_punctuation = not pc.all(pc.ascii_is_alnum(text)).as_py()
    if has_punctuation:
        rounded = np.asarray(pc.match_substring_regex(text, _SCIENTIFIC_NOTATION))
        cause = "has been rounded by a spreadsheet, and no longer tells households apart"
        batch.check(rounded[household_of], column, cause)
        text = pc.replace_substring_regex(text, r"\.0+$", "")
    unpadded = pc.ascii_ltrim(text, "0").to_numpy(zero_copy_only=False)
    return household_of, pd.util.hash_array(unpadded, categorize=False)
