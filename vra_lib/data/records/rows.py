"""Find the people in a table that also has rows for vacant units or for households."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import is_blank
from vra_lib.support.arrays import Bools


def only_people(table: Table, batches: Iterable[Batch], items: Sequence[str]) -> Iterator[Batch]:
    """Pass over the rows in which all of a person's ``items`` are blank, and count them in a notice."""
    passed = 0
    for batch in batches:
        empty = _blank(batch, items[0])
        for item in items[1:] if empty.any() else ():
            empty &= _blank(batch, item)
        passed += int(empty.sum())
        if not empty.all():
            yield batch.where(~empty)
    if passed:
        table.notices.add(
            f"{table.name}: {passed:,} row(s) hold no person, and were passed over as vacant units or household rows."
        )


def with_household_items(batches: Iterable[Batch], items: Sequence[str]) -> Iterator[Batch]:
    """Copy ``items`` from each household's row to the people below it, as IPUMS's hierarchical extracts need."""
    last: dict[str, pa.Array] = {}
    for batch in batches:
        cells = dict(batch.cells)
        for item in filter(batch.__contains__, items):
            own = pc.if_else(_blank(batch, item), None, pc.cast(cells[item], pa.string()))
            filled = pc.fill_null_forward(pa.concat_arrays([last.get(item, pa.nulls(1, pa.string())), own]))
            cells[item], last[item] = filled[1:], filled[-1:]
        yield replace(batch, cells=cells)


def _blank(batch: Batch, column: str) -> Bools:
    cells = batch.cells[column]
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    index, blank = batch.parse(column, is_blank)
    return np.array(blank)[index]
