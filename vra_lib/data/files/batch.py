"""Some rows of a table, with conversions that name the file, row and column of any bad value."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NoReturn, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Notice

T = TypeVar("T")

_BLANKS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "<na>"})
#: "Not applicable" in the Census Bureau's dictionaries, its API and tidycensus.
_NOT_APPLICABLE = re.compile(r"b+|n+")
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
_LABEL = "is a label, where the numeric code is needed; export the codes"
_NOT_A_NUMBER = "is not a number"
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)


def is_blank(text: str) -> bool:
    """Say whether a cell is empty or holds one of the usual words for a missing value."""
    return text.lower() in _BLANKS


def parse_number(text: str, decimal_mark: str | None) -> float:
    """Read a number as people write it; a blank is NaN. ``decimal_mark`` is None if the file leaves it open.

    Raises ValueError with a cause worded to follow the value.
    """
    if is_blank(text) or _NOT_APPLICABLE.fullmatch(text.lower()):
        return np.nan
    text = text.lower().replace("\N{MINUS SIGN}", "-").removeprefix("'")
    if text in _TRUTH_VALUES:
        return _TRUTH_VALUES[text]
    if decimal_mark is None and re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text):
        raise ValueError("could have a decimal mark or a thousands separator; save numbers without the latter")
    if decimal_mark is None:
        decimal_mark = "," if text.count(",") == 1 or text.count(".") > 1 else "."
    separator = r"[.\s'\u2019]" if decimal_mark == "," else r"[,\s'\u2019]"
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{decimal_mark}]\d*)?", text):
        text = re.sub(separator, "", text)
    text = text.replace(decimal_mark, ".")
    if not _PLAIN_NUMBER.fullmatch(text):
        raise ValueError(_NOT_A_NUMBER)
    return float(text)


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a table.

    Attributes
    ----------
    source
        The table's name, for messages.
    cells
        Columns, by their keys.
    rows
        Each row's number as a spreadsheet shows it; in Parquet and data frames, counted from 1.
    headings
        Each column's name as the file spells it.
    notices
        The table's own, to which a reader may add.
    """

    source: str
    cells: Mapping[str, pa.Array]
    rows: Ints
    headings: Mapping[str, str]
    decimal_mark: str | None = "."
    notices: set[Notice] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def where(self, keep: Bools) -> "Batch":
        """Return some of the rows."""
        if keep.all():
            return self
        cells = {key: column.filter(keep) for key, column in self.cells.items()}
        return replace(self, cells=cells, rows=self.rows[keep])

    def refuse(self, position: int, column: str, cause: str) -> NoReturn:
        """Raise an error about one cell. ``cause`` continues a sentence that starts with its value."""
        raise InputError(self.remark(position, column, cause))

    def remark(self, position: int, column: str, cause: str) -> str:
        """Return the words in which :meth:`refuse` would refuse a cell."""
        value = self.cells[column][int(position)].as_py()
        shown = "a blank" if value is None or not str(value).strip() else repr(str(value)[:60])
        place = f"{self.source}, row {self.rows[position]}, column {self.headings[column]}"
        return f"{place}: {shown} {cause}{'' if cause.endswith(('.', '?')) else '.'}"

    def check(self, wrong: Bools, column: str, cause: str) -> None:
        """Refuse the first row that is ``wrong``, if there is one."""
        if wrong.any():
            self.refuse(int(wrong.argmax()), column, cause)

    def parse(self, column: str, convert: Callable[[str], T]) -> tuple[Ints, list[T]]:
        """Convert each distinct text once. Return each row's index into the converted values, and those.

        ``convert`` refuses a value by raising ValueError with the cause.
        """
        cells = self.cells[column]
        # A dictionary from the file may hold values that these rows do not.
        stored = pa.types.is_dictionary(cells.type)
        encoded = pc.dictionary_encode(cells.indices if stored else cells, null_encoding="encode")
        distinct = cells.dictionary.take(encoded.dictionary) if stored else encoded.dictionary
        indices = encoded.indices.to_numpy().astype(np.int64)
        values = []
        for index, value in enumerate(distinct.to_pylist()):
            try:
                values.append(convert("" if value is None else str(value).strip()))
            except ValueError as error:
                self.refuse(int((indices == index).argmax()), column, str(error))
        return indices, values

    def text(self, column: str, convert: Callable[[str], str] = str) -> list[str]:
        """Return a column as trimmed text, passed through ``convert``."""
        indices, values = self.parse(column, convert)
        return [values[index] for index in indices]

    def numbers(self, column: str, *, blank_ok: bool = False, coded: bool = False) -> Floats:
        """Return a column as finite numbers, with NaN for blanks if they are allowed."""

        def convert(text: str) -> float:
            try:
                return parse_number(text, self.decimal_mark)
            except ValueError as error:
                raise ValueError(_LABEL if coded and str(error) == _NOT_A_NUMBER else str(error)) from None

        if (whole := self._whole_numbers(column)) is not None:
            return whole.astype(float)
        values = None
        if self.decimal_mark == "." or not self._contains_point(column):
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                values = pc.cast(self.cells[column], pa.float64()).to_numpy(zero_copy_only=False)
        if values is None:
            indices, distinct = self.parse(column, convert)
            values = np.array(distinct, dtype=float)[indices]
        if not np.isfinite(values).all():
            self.check(np.isinf(values), column, "is not a finite number")
            if not blank_ok:
                self.check(np.isnan(values), column, "stands where a number is required")
        return values

    def stored_numbers(self, column: str) -> np.ndarray:
        """Return the same as :meth:`numbers`, but leave whole numbers in their own type, which saves a copy."""
        whole = self._whole_numbers(column)
        return self.numbers(column) if whole is None else whole

    def between(self, column: str, low: float, high: float = np.inf, *, blank_ok: bool = False) -> Floats:
        """Return a column of numbers that must lie in a range, ends included."""
        values = self.numbers(column, blank_ok=blank_ok)
        cause = f"is below {low:g}" if np.isinf(high) else f"is outside the range {low:g} to {high:g}"
        self.check((values < low) | (values > high), column, cause)
        return values

    def counts(self, column: str) -> Floats:
        """Return a column of counts from a Census Bureau table."""
        self.check_not_sentinel(values := self.numbers(column), column)
        self.check(values < 0, column, "is negative")
        return values

    def check_not_sentinel(self, values: Floats, column: str) -> None:
        """Refuse the numbers, such as -666666666, that the Census API gives for an estimate that it does not have."""
        marks = [-111111111 * digit for digit in (2, 3, 5, 6, 8, 9)]
        self.check(np.isin(values, marks), column, "is the Census Bureau's mark for a missing estimate")

    def check_not_total(self, column: str) -> None:
        """Refuse a row whose name shows that it adds up other rows."""
        index, totals = self.parse(column, lambda name: bool(re.fullmatch(r"(?i)(grand |sub ?)?totals?\W*|sum", name)))
        self.check(np.array(totals)[index], column, "marks a total of other rows, which is not an area; remove the row")

    def codes(self, column: str, known: Collection[int], *, blank_ok: bool = False) -> Ints:
        """Return a column of codes, each one of ``known``, with -1 for blanks if they are allowed."""
        whole = self._whole_numbers(column)
        if whole is not None and all(code in known for code in range(int(whole.min()), int(whole.max()) + 1)):
            return whole.astype(np.int64)
        values = self.numbers(column, blank_ok=blank_ok, coded=True)
        blank = np.isnan(values)
        codes = np.where(blank, -1, values).clip(-1, 1e9).astype(np.int64)
        unknown = ~blank & ((codes != values) | ~np.isin(codes, list(known)))
        self.check(unknown, column, f"is not a known code; codes run from {min(known)} to {max(known)}")
        return codes

    def _whole_numbers(self, column: str) -> np.ndarray | None:
        cells = self.cells[column]
        return cells.to_numpy() if pa.types.is_integer(cells.type) and len(cells) and not cells.null_count else None

    def _contains_point(self, column: str) -> bool:
        cells = self.cells[column]
        return pa.types.is_string(cells.type) and bool(pc.any(pc.match_substring(cells, ".")).as_py())
