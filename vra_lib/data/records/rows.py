"""Find the people in a table that also has rows for vacant units or for households."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import is_blank
from vra_lib.support.arrays import Bools
from vra_lib.support.notices import Notice


def only_people(table: Table, batches: Iterable[Batch], items: Sequence[str]) -> Iterator[Batch]:
    """Pass over the rows in which all of a person's ``items`` are blank, and count them in a notice."""
    passed_over = 0
    for batch in batches:
        no_person = _all_blank(batch, items)
        passed_over += int(no_person.sum())
        if not no_person.all():
            yield batch.where(~no_person)
    if passed_over:
        sentence = (
            f"{table.name}: {passed_over:,} row(s) hold no person, and were passed over as vacant units or household "
            "rows."
        )
        table.notices.add(Notice("rows-without-people", sentence))


def with_household_items(batches: Iterable[Batch], items: Sequence[str]) -> Iterator[Batch]:
    """Copy ``items`` from each household's row to the people below it, as IPUMS's hierarchical extracts need."""
    # A household's people may run on into the next batch, so each column's last value is carried over.
    carried = dict.fromkeys(items, pa.nulls(1, pa.string()))
    for batch in batches:
        cells = dict(batch.cells)
        for item in items:
            if item not in batch:
                continue
            with_nulls = pc.if_else(_blank(batch, item), None, pc.cast(cells[item], pa.string()))
            filled = pc.fill_null_forward(pa.concat_arrays([carried[item], with_nulls]))
            cells[item] = filled[1:]
            carried[item] = filled[-1:]
        yield replace(batch, cells=cells)


def _all_blank(batch: Batch, columns: Sequence[str]) -> Bools:
    """Say in which rows every one of ``columns`` is blank."""
    first, *others = columns
    blank = _blank(batch, first)
    if blank.any():  # in most files none is, and the other columns need no look
        for column in others:
            blank &= _blank(batch, column)
    return blank


def _blank(batch: Batch, column: str) -> Bools:
    """Say in which rows a column, of numbers or of text, is blank."""
    cells = batch.cells[column]
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    text_of_row, text_is_blank = batch.parse(column, is_blank)
    return np.array(text_is_blank)[text_of_row]
