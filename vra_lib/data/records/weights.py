"""People's full and replicate weights, and their sums over cells: most of the work of tabulating."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from vra_lib.data.files import Batch, Table
from vra_lib.data.records.replicates import BUILT_NOTICE, REPLICATES, household_rows, replicate_totals
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.compiling import EXACT, kernel
from vra_lib.support.errors import listed
from vra_lib.support.notices import Doubt


@dataclass(frozen=True)
class GivenWeights:
    """Weights from a file's own columns, which stay in the type that they were stored in."""

    full: Floats
    replicates: Sequence[np.ndarray]

    def sums(self, cell: Ints, count: int) -> Floats:
        """Return each weight's sum in each of ``count`` cells, given each person's ``cell``. The full one is first."""
        sums: list[np.ndarray] = [np.bincount(cell, self.full, count)[None]]
        for first in range(0, REPLICATES, 4):
            four = self.replicates[first : first + 4]
            kind = np.result_type(*four)
            sums.append(_sum_four(cell, count, *(weight.astype(kind, copy=False) for weight in four)).T)
        return np.vstack(sums)


@dataclass(frozen=True)
class BuiltWeights:
    """Full weights, with the two ``rows`` (2, people) of the Hadamard matrix that make each person's replicates."""

    full: Floats
    rows: Ints

    def sums(self, cell: Ints, count: int) -> Floats:
        """Return the same as :meth:`GivenWeights.sums`, without working out anyone's own replicate weights."""
        by_row = [np.bincount(row * count + cell, self.full, REPLICATES * count) for row in self.rows]
        return replicate_totals(*np.array(by_row, float).reshape(2, REPLICATES, count))


Weights: TypeAlias = GivenWeights | BuiltWeights


def find_replicates(table: Table, replicates: Sequence[str], stems: str) -> Table:
    """Return the table with its replicate weights under our keys, however it numbers them after one of ``stems``."""
    if set(replicates) & set(table.keys):
        found = table.numbered(replicates[0].removesuffix("1").rstrip("_"))
    else:
        found = max((table.numbered(stem) for stem in stems.split("|")), key=len)
        if set(found) != set(range(1, REPLICATES + 1)):
            if len(found) > 3:
                table.notices.add(
                    Doubt(
                        f"{table.name} has {len(found)} columns that look like replicate weights "
                        f"({listed(found.values(), 2)}), but the method takes those numbered 1 to {REPLICATES}. They "
                        "were not used, so the standard errors are not the survey's own."
                    )
                )
            return table
    if max(found) > REPLICATES:
        table.notices.add(
            Doubt(
                f"{table.name} has replicate weights up to {max(found)}. Only the first {REPLICATES} were used, with "
                "the ACS's formula, so the standard errors may be wrong."
            )
        )
    return table.with_aliases({found[number]: key for number, key in enumerate(replicates, 1) if number in found})


def check_replicates(table: Table, replicates: Sequence[str], household: str) -> list[str]:
    """Require all the replicate weights or, if there are none, the ``household`` column. Return any notice."""
    if present := set(map(str.lower, replicates)) & set(table.keys):
        table.require(replicates, f"a file with replicate weights (it has {len(present)} of {len(replicates)})")
        return []
    table.require([household], "a file without replicate weights")
    return [BUILT_NOTICE]


def read_weights(batch: Batch, full: str, replicates: Sequence[str], household: str) -> Weights:
    """Read the weights, or build the replicates. These may be zero or negative, as the ACS's are (D.6)."""
    weight = batch.between(full, 0)
    if replicates[0] not in batch:
        return BuiltWeights(weight, household_rows(batch, household))
    given = [batch.stored_numbers(column) for column in replicates]
    if _are_factors(weight, given):
        batch.notices.add(
            f"{batch.source}: the replicate columns average 1, so they are factors and not weights. Each was "
            f"multiplied by {batch.headings[full]}."
        )
        given = [factor * weight for factor in given]
    return GivenWeights(weight, given)


def replicate_doubts(name: str, totals: Floats, *, vary: bool) -> list[str]:
    """Warn of replicates that are not on the full weight's scale, given a source's ``totals`` as a cell holds them."""
    _, squares, full, *replicates = totals
    if not full:
        return []
    if not vary:
        return [Doubt(f"{name}: the replicate weights all equal the full weight, so standard errors come out as 0.")]
    ratios = np.array(replicates) / full
    astray = np.flatnonzero(np.abs(ratios - 1) > 0.1 + 6 * np.sqrt(squares) / full)
    if not astray.size:
        return []
    return [
        Doubt(
            f"{name}: {astray.size} of the {REPLICATES} replicate weights do not add up to about what the full "
            f"weight does: number {astray[0] + 1} adds up to {ratios[astray[0]]:.3g} times as much. If one weight is "
            "rescaled, all must be. As they stand, the standard errors are far too large."
        )
    ]


def _are_factors(full: Floats, replicates: Sequence[np.ndarray]) -> bool:
    """A person's replicate weights average about the full weight, and replicate factors about 1."""
    some = slice(None, None, len(full) // 50 + 1)
    level = np.mean([replicate[some] for replicate in replicates], axis=0)
    return bool(np.median(np.abs(level - 1)) < 0.15 and np.median(np.abs(level - full[some])) > 0.3)


@kernel("tabulating", EXACT)
def _sum_four(cell: Ints, count: int, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> Floats:
    """Neighbours often share a cell, so each addition waits for the last. Four at once take no longer than one."""
    sums = np.zeros((count, 4))
    for person in range(len(cell)):
        own = np.uint64(cell[person])  # an unsigned index needs no test for counting from the end
        sums[own, 0] += a[person]
        sums[own, 1] += b[person]
        sums[own, 2] += c[person]
        sums[own, 3] += d[person]
    return sums
