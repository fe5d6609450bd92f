"""People's full and replicate weights, and their sums over cells: most of the work of tabulating."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from vra_lib.data.files import Batch
from vra_lib.data.records.replicate_columns import are_factors
from vra_lib.data.records.replicates import REPLICATES, household_rows, replicate_totals
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.compiling import EXACT, kernel
from vra_lib.support.notices import Notice


@dataclass(frozen=True)
class GivenWeights:
    """Weights from a file's own columns, which stay in the type that they were stored in."""

    full: Floats
    replicates: Sequence[np.ndarray]

    def sums(self, cell: Ints, count: int) -> Floats:
        """Return each weight's sum in each cell, as (1 + replicates, ``count``), given each person's ``cell``."""
        sums: list[np.ndarray] = [np.bincount(cell, self.full, count)]
        for start in range(0, REPLICATES, 4):
            columns = self.replicates[start : start + 4]
            # The kernel is compiled anew for each mixture of types, so it is given only one.
            common_type = np.result_type(*columns)
            alike = [column.astype(common_type, copy=False) for column in columns]
            sums.append(_sum_four(cell, count, *alike).T)
        return np.vstack(sums)


@dataclass(frozen=True)
class BuiltWeights:
    """Full weights, with the two ``rows`` (2, people) of the Hadamard matrix that make each person's replicates."""

    full: Floats
    rows: Ints

    def sums(self, cell: Ints, count: int) -> Floats:
        """Return the same as :meth:`GivenWeights.sums`, without working out anyone's own replicate weights."""

        def by_row_and_cell(row: Ints) -> Floats:
            sums = np.bincount(row * count + cell, self.full, REPLICATES * count)
            return np.asarray(sums, float).reshape(REPLICATES, count)

        first_row, second_row = self.rows
        return replicate_totals(by_row_and_cell(first_row), by_row_and_cell(second_row))


Weights: TypeAlias = GivenWeights | BuiltWeights


def read_weights(batch: Batch, full: str, replicates: Sequence[str], household: str) -> Weights:
    """Read the columns ``full`` and ``replicates`` or, without the latter, build replicates from ``household``.

    Replicate weights may be zero or negative, as the ACS's are (D.6).
    """
    full_weight = batch.between(full, 0)
    if replicates[0] not in batch:
        return BuiltWeights(full_weight, household_rows(batch, household))
    given = [batch.stored_numbers(column) for column in replicates]
    if are_factors(full_weight, given):
        sentence = (
            f"{batch.source}: the replicate columns average 1, so they are factors and not weights. Each was "
            f"multiplied by {batch.headings[full]}."
        )
        batch.notices.add(Notice("replicates-are-factors", sentence))
        given = [factor * full_weight for factor in given]
    return GivenWeights(full_weight, given)


@kernel("tabulating", EXACT)
def _sum_four(
    cell: Ints, count: int, first: np.ndarray, second: np.ndarray, third: np.ndarray, fourth: np.ndarray
) -> Floats:
    """Return the sums (``count``, 4) of four columns of weights, given each person's ``cell``.

    Neighbours often share a cell, so each addition waits for the last. Four at once take no longer than one.
    """
    sums = np.zeros((count, 4))
    for person in range(len(cell)):
        row = np.uint64(cell[person])  # an unsigned index needs no test for counting from the end
        sums[row, 0] += first[person]
        sums[row, 1] += second[person]
        sums[row, 2] += third[person]
        sums[row, 3] += fourth[person]
    return sums
