"""A table whose header has been read, and whose rows come a batch at a time, whatever kind of file holds it."""

import gzip
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from isal.igzip_lib import IsalError

from vra_lib.data.files.batch import Batch
from vra_lib.data.files.read_ahead import ahead
from vra_lib.support.arrays import Ints
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Notice

#: A table's rows, some at a time: the wanted columns, and each row's number.
Chunks: TypeAlias = Iterator[tuple[list[pa.Array], Ints]]
#: How a column is needed: as the file stores it, only as numbers, or only as its few distinct texts.
Form: TypeAlias = Literal["stored", "numeric", "repeated"]
#: The columns to read, by position. A reader may ignore their forms; see :meth:`Table.batches`.
Wanted: TypeAlias = Mapping[int, Form]
#: The label of each value of a column, in their stated order.
Levels: TypeAlias = Mapping[object, object]
#: The most rows of a table that is held in memory. Person records are streamed, and have no limit.
MAX_ROWS = 1_000_000
#: The most columns of any table, which is as many as a spreadsheet has.
MAX_COLUMNS = 16_384
_LAST_SPREADSHEET_ROW = 1_048_576
#: What pandas and R add to the name of a column that both sides of a merge had.
_MERGE_SUFFIXES = ("_x", "_y", ".x", ".y")


@lru_cache(4096)
def column_key(heading: str) -> str:
    """Return the form in which column names are compared: lower case, with underscores for spaces."""
    return re.sub(r"[\s\-]+", "_", heading.strip().lower())


@dataclass(frozen=True)
class Table:
    """A table whose rows are read on demand, as often as wanted.

    Attributes
    ----------
    name
        What messages call it.
    headings
        Each column's name as the file spells it.
    read_chunks
        Reads the wanted columns from the first row on, at each call.
    decimal_mark
        A point or a comma, or None if the file leaves it open.
    notices
        What the user should be told about how the table was read. It grows as rows are read.
    read_levels
        Gives the categories that the file states for the column at a position, if any.
    aliases
        For any column that is read under another name: its heading's key, and the key to use.
    """

    name: str
    headings: Sequence[str]
    read_chunks: Callable[[Wanted], Chunks]
    decimal_mark: str | None = "."
    notices: set[Notice] = field(default_factory=set)
    read_levels: Callable[[int], Levels] = lambda position: {}
    aliases: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_columns(self.name, len(self.headings))

    @property
    def keys(self) -> list[str]:
        """The columns' names, as :func:`column_key` gives them, or their aliases."""
        heading_keys = [column_key(heading) for heading in self.headings]
        return [self.aliases.get(key, key) for key in heading_keys]

    def with_aliases(self, aliases: Mapping[str, str]) -> "Table":
        """Return the table with some columns read under other keys. ``aliases`` maps each old key to its new one.

        No column is given a key that the table already has.
        """
        present = set(self.keys)
        renamed = {old: new for old, new in aliases.items() if old in present and new not in present}
        # An earlier alias may itself be renamed.
        earlier = {heading_key: renamed.get(alias, alias) for heading_key, alias in self.aliases.items()}
        return replace(self, aliases=earlier | renamed)

    def unmerged(self, keys: Iterable[str]) -> "Table":
        """Read as one the copies of any of ``keys`` that a merge has left, such as ``ST_x`` and ``ST.y``."""
        return self.with_aliases({key + suffix: key for key in keys for suffix in _MERGE_SUFFIXES})

    def numbered(self, stem: str) -> dict[int, str]:
        """Return the keys like ``stem1``, ``stem_01`` or ``stem_rep1``, by number: those of the commonest form."""
        pattern = rf"{re.escape(stem)}(?P<infix>[._]?(?:r|rep|replicate)?[._]?)(?P<number>\d{{1,3}})"
        keys_by_infix: defaultdict[str, dict[int, str]] = defaultdict(dict)
        for key in self.keys:
            if match := re.fullmatch(pattern, key):
                keys_by_infix[match["infix"]][int(match["number"])] = key
        return max(keys_by_infix.values(), key=len, default={})

    def find(self, pattern: str) -> str | None:
        """Return the first key that a regular expression matches in full."""
        return next((key for key in self.keys if re.fullmatch(pattern, key)), None)

    def require(self, columns: Iterable[str], what: str) -> None:
        """Refuse the table unless it has all of ``columns``. ``what`` names the kind of table."""
        present = set(self.keys)
        missing = [column for column in columns if column_key(column) not in present]
        if missing:
            noun = "columns" if len(missing) > 1 else "column"
            raise InputError(f"{self.name} has no {noun} {listed(missing, 6)}, which {what} needs.")

    def batches(
        self, columns: Iterable[str], numeric: Collection[str] = (), repeated: Collection[str] = ()
    ) -> Iterator[Batch]:
        """Yield those of ``columns`` that the table has, a bounded number of rows at a time.

        ``numeric`` and ``repeated`` are the keys of further columns, which are faster to read. The first are needed
        only as numbers. The second have few distinct texts, and are needed only through :meth:`Batch.parse`.
        """
        keys = self.keys
        forms: dict[str, Form] = {key: "stored" for key in map(column_key, columns) if key}
        forms |= dict.fromkeys(numeric, "numeric")
        forms |= dict.fromkeys(repeated, "repeated")
        wanted = {position: forms[key] for position, key in enumerate(keys) if key in forms}
        headings: dict[str, str] = {}
        for key, heading in zip(keys, self.headings, strict=True):
            headings.setdefault(key, heading)

        last_row = 0
        with reading(self.name):
            for arrays, rows in ahead(self.read_chunks(wanted)):
                cells: dict[str, pa.Array] = {}
                for position, array in zip(wanted, arrays, strict=True):
                    key = keys[position]
                    # The Census API repeats any column that the query filtered on, and a merge any that both sides had.
                    if key in cells:
                        array = self._as_one(cells[key], array, headings[key], self.headings[position])
                    cells[key] = array
                last_row = rows[-1]
                yield Batch(self.name, cells, rows, headings, self.decimal_mark, self.notices)

        if not last_row:
            raise InputError(f"{self.name} has a header but no rows.")
        if last_row == _LAST_SPREADSHEET_ROW:
            sentence = f"{self.name} ends at a spreadsheet's last row, {last_row:,}. Check that none was lost."
            self.notices.add(Notice("last-spreadsheet-row", sentence))

    def whole(self, columns: Iterable[str] | None = None) -> Batch:
        """Return a small table's ``columns``, or all its named columns, in one batch."""
        batches = []
        row_count = 0
        for batch in self.batches(self.keys if columns is None else columns):
            batches.append(batch)
            row_count += len(batch)
            check_rows(self.name, row_count)
        cells = {}
        for key in batches[0].cells:
            cells[key] = pa.concat_arrays([batch.cells[key] for batch in batches])
        return replace(batches[0], cells=cells, rows=np.concatenate([batch.rows for batch in batches]))

    def _as_one(self, first: pa.Array, second: pa.Array, first_heading: str, second_heading: str) -> pa.Array:
        """Return what two copies of a column hold, or refuse them if they differ."""
        if column_key(first_heading) == column_key(second_heading):
            if _unpadded(first).equals(_unpadded(second)):
                return first
            raise InputError(f"{self.name} has more than one column named {first_heading}, and they differ.")
        # Copies under two headings come from a merge, and an outer merge leaves blanks in either.
        first = _text_with_blanks(first)
        second = _text_with_blanks(second)
        if pc.any(pc.not_equal(_unpadded(first), _unpadded(second))).as_py():
            raise InputError(
                f"{self.name} has the columns {first_heading} and {second_heading}, and they differ. "
                "Keep the right one."
            )
        return pc.coalesce(first, second)


class NotATableError(InputError):
    """A file is sound, and holds something other than a table. Among other files it can be passed over."""


def check_rows(name: str, count: int) -> None:
    """Refuse a table that is too long to hold in memory."""
    if count > MAX_ROWS:
        raise InputError(f"{name} has more rows than the limit of {MAX_ROWS:,} for a table of its kind.")


def check_columns(name: str, count: int, what: str = "columns") -> None:
    """Refuse a table that is wider than any real one."""
    if count > MAX_COLUMNS:
        raise InputError(f"{name} has {count:,} {what}, and the limit is {MAX_COLUMNS:,}.")


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Reword the ways in which a file can fail to be read."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{name} does not exist.") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder; name the files in it.") from None
    except PermissionError:
        raise InputError(f"{name} cannot be opened: permission denied.") from None
    except (zipfile.BadZipFile, zlib.error, IsalError, EOFError, gzip.BadGzipFile):  # type: ignore[misc]
        raise InputError(f"{name} is a truncated or damaged archive; download or copy it again.") from None
    except (pa.ArrowException, OSError, NotImplementedError) as error:
        raise damaged(name, error) from None


def damaged(name: str, error: Exception) -> InputError:
    """Return the refusal of a file that its library could not read."""
    first_line, _, _ = str(error).partition("\n")
    cause = first_line.rstrip(".")
    return InputError(f"{name} is truncated, damaged or unreadable ({cause}).")


def _text_with_blanks(column: pa.Array) -> pa.Array:
    """Return a column as text, with a blank for R's ``NA``."""
    text = pc.cast(column, pa.string())
    return pc.if_else(pc.equal(text, "NA"), None, text)


def _unpadded(column: pa.Array) -> pa.Array:
    """Return a column as text in which 007, 7 and 7.0 are all the same."""
    without_decimals = pc.replace_substring_regex(pc.cast(column, pa.string()), r"\.0+$", "")
    return pc.utf8_ltrim(without_decimals, "0 ")
