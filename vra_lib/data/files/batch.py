"""Some rows of a table, with conversions that name the file, row and column of any bad value."""

import re
from collections.abc import Callable, Collection, Mapping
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
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
#: Such as 1.234, which is over a thousand in much of Europe.
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: What the Census API gives for an estimate that it does not have. Each stands for another reason.
_SENTINELS = [-222222222, -333333333, -555555555, -666666666, -888888888, -999999999]
_TOTAL_ROW = re.compile(r"(?i)(grand |sub ?)?totals?\W*|sum")
_BLANK_CODE = -1
#: No code is this large, so any larger number can be cut down to it, and then fits an integer.
_BEYOND_ANY_CODE = 1e9
_MOST_CHARACTERS_SHOWN = 60


class NotANumberError(ValueError):
    """A text is no number, however it is read."""


def is_blank(text: str) -> bool:
    """Say whether a cell is empty or holds one of the usual words for a missing value."""
    return text.lower() in _BLANKS


def parse_number(text: str, decimal_mark: str | None) -> float:
    """Read a number as people write it; a blank is NaN. ``decimal_mark`` is None if the file leaves it open.

    Raises ValueError with a cause worded to follow the value.
    """
    if is_blank(text) or _NOT_APPLICABLE.fullmatch(text.lower()):
        return np.nan
    # A leading apostrophe is a spreadsheet's mark for text.
    text = text.lower().replace("\N{MINUS SIGN}", "-").removeprefix("'")
    if text in _TRUTH_VALUES:
        return _TRUTH_VALUES[text]
    if decimal_mark is None:
        decimal_mark = _decimal_mark_in(text)
    text = _without_thousands_separators(text, decimal_mark).replace(decimal_mark, ".")
    if not _PLAIN_NUMBER.fullmatch(text):
        raise NotANumberError("is not a number")
    return float(text)


def _decimal_mark_in(number: str) -> str:
    """Tell the decimal mark from one number: a lone comma is one, and a point that is repeated cannot be."""
    if _AMBIGUOUS_NUMBER.fullmatch(number):
        raise ValueError("could have a decimal mark or a thousands separator; save numbers without the latter")
    if number.count(",") == 1 or number.count(".") > 1:
        return ","
    return "."


def _without_thousands_separators(number: str, decimal_mark: str) -> str:
    """Drop the spaces, apostrophes, commas or points between digits, if they divide them into threes."""
    separator = r"[.\s'\u2019]" if decimal_mark == "," else r"[,\s'\u2019]"
    in_threes = rf"[+-]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{decimal_mark}]\d*)?"
    if re.fullmatch(in_threes, number):
        return re.sub(separator, "", number)
    return number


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
    decimal_mark
        A point or a comma, or None if the file leaves it open.
    notices
        The very set that the table has, so a reader may add to it.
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
        """Return the rows at which ``keep`` is true."""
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
        text = "" if value is None else str(value)
        shown = repr(text[:_MOST_CHARACTERS_SHOWN]) if text.strip() else "a blank"
        if not cause.endswith((".", "?")):
            cause += "."
        return f"{self.source}, row {self.rows[position]}, column {self.headings[column]}: {shown} {cause}"

    def check(self, wrong: Bools, column: str, cause: str) -> None:
        """Refuse the first row that is ``wrong``, if there is one."""
        if wrong.any():
            self.refuse(int(wrong.argmax()), column, cause)

    def parse(self, column: str, convert: Callable[[str], T]) -> tuple[Ints, list[T]]:
        """Convert each distinct text of a column once, which is quick where texts repeat.

        Returns ``indices`` and ``values``, where row ``i`` has the value ``values[indices[i]]``. ``convert`` gets
        trimmed text, which is empty for a blank. It refuses one by raising ValueError with the cause.
        """
        indices, distinct = _factorize(self.cells[column])
        values = []
        for index, cell in enumerate(distinct):
            text = "" if cell is None else str(cell).strip()
            try:
                values.append(convert(text))
            except ValueError as error:
                first_position = int((indices == index).argmax())
                self.refuse(first_position, column, str(error))
        return indices, values

    def text(self, column: str, convert: Callable[[str], str] = str) -> list[str]:
        """Return a column as trimmed text, passed through ``convert``."""
        indices, values = self.parse(column, convert)
        return [values[index] for index in indices]

    def numbers(self, column: str, *, blank_ok: bool = False, coded: bool = False) -> Floats:
        """Return a column as finite numbers, with NaN for blanks if they are allowed.

        If the numbers are ``coded`` answers, a word among them is refused as being the answer's label.
        """
        integers = self._stored_integers(column)
        if integers is not None:
            return integers.astype(float)
        values = self._cast_to_floats(column)
        if values is None:
            values = self._parse_as_floats(column, coded)
        if not np.isfinite(values).all():
            self.check(np.isinf(values), column, "is not a finite number")
            if not blank_ok:
                self.check(np.isnan(values), column, "stands where a number is required")
        return values

    def stored_numbers(self, column: str) -> np.ndarray:
        """Return the same as :meth:`numbers`, but leave whole numbers in their own type, which saves a copy."""
        integers = self._stored_integers(column)
        return self.numbers(column) if integers is None else integers

    def between(self, column: str, low: float, high: float = np.inf, *, blank_ok: bool = False) -> Floats:
        """Return a column of numbers that must lie in a range, ends included."""
        values = self.numbers(column, blank_ok=blank_ok)
        cause = f"is below {low:g}" if np.isinf(high) else f"is outside the range {low:g} to {high:g}"
        self.check((values < low) | (values > high), column, cause)
        return values

    def counts(self, column: str) -> Floats:
        """Return a column of counts from a Census Bureau table."""
        values = self.numbers(column)
        self.check_not_sentinel(values, column)
        self.check(values < 0, column, "is negative")
        return values

    def check_not_sentinel(self, values: Floats, column: str) -> None:
        """Refuse the numbers, such as -666666666, that the Census API gives for an estimate that it does not have."""
        self.check(np.isin(values, _SENTINELS), column, "is the Census Bureau's mark for a missing estimate")

    def check_not_total(self, column: str) -> None:
        """Refuse a row whose name shows that it adds up other rows."""
        indices, is_total = self.parse(column, lambda name: bool(_TOTAL_ROW.fullmatch(name)))
        cause = "marks a total of other rows, which is not an area; remove the row"
        self.check(np.array(is_total)[indices], column, cause)

    def codes(self, column: str, known: Collection[int], *, blank_ok: bool = False) -> Ints:
        """Return a column of codes, each one of ``known``, with -1 for blanks if they are allowed."""
        integers = self._stored_integers(column)
        if integers is not None:
            # If every number from the least to the greatest is a code, no row needs to be looked at.
            spanned = range(int(integers.min()), int(integers.max()) + 1)
            if all(code in known for code in spanned):
                return integers.astype(np.int64)
        values = self.numbers(column, blank_ok=blank_ok, coded=True)
        blank = np.isnan(values)
        codes = np.where(blank, _BLANK_CODE, values).clip(_BLANK_CODE, _BEYOND_ANY_CODE).astype(np.int64)
        is_known = (codes == values) & np.isin(codes, list(known))
        self.check(~blank & ~is_known, column, f"is not a known code; codes run from {min(known)} to {max(known)}")
        return codes

    def _stored_integers(self, column: str) -> np.ndarray | None:
        """Return a column that already holds integers and has no blank, or else None."""
        cells = self.cells[column]
        if pa.types.is_integer(cells.type) and len(cells) and not cells.null_count:
            return cells.to_numpy()
        return None

    def _cast_to_floats(self, column: str) -> Floats | None:
        """Convert a column by Arrow, which is quick but reads only plain numbers. Return None if it has others."""
        cells = self.cells[column]
        # Arrow takes any point for a decimal mark, though in this file it may separate thousands.
        points_mislead = self.decimal_mark != "." and pa.types.is_string(cells.type)
        if points_mislead and pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        try:
            return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return None

    def _parse_as_floats(self, column: str, coded: bool) -> Floats:
        """Convert a column by :func:`parse_number`, and refuse the first cell that it cannot read."""

        def convert(text: str) -> float:
            try:
                return parse_number(text, self.decimal_mark)
            except NotANumberError:
                if coded:
                    raise ValueError("is a label, where the numeric code is needed; export the codes") from None
                raise

        indices, values = self.parse(column, convert)
        return np.array(values, dtype=float)[indices]


def _factorize(cells: pa.Array) -> tuple[Ints, list[object]]:
    """Return each cell's index among the distinct values, and those in order of appearance. A blank is None."""
    if pa.types.is_dictionary(cells.type):
        # A dictionary from the file may hold values that these rows do not, so it is cut down to those in use.
        encoded = pc.dictionary_encode(cells.indices, null_encoding="encode")
        distinct = cells.dictionary.take(encoded.dictionary)
    else:
        encoded = pc.dictionary_encode(cells, null_encoding="encode")
        distinct = encoded.dictionary
    return encoded.indices.to_numpy().astype(np.int64), distinct.to_pylist()
