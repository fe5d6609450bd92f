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

Chunks: TypeAlias = Iterator[tuple[list[pa.Array], Ints]]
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


@lru_cache(4096)
def column_key(heading: str) -> str:
    """Return the form in which column names are compared: lower case, with underscores for spaces."""
    return re.sub(r"[\s\-]+", "_", heading.strip().lower())


@dataclass(frozen=True)
class Table:
    """A table whose rows are read on demand, as often as wanted.

    Attributes
    ----------
    notices
        What the user should be told about how they were read.
    read_levels
        Gives the categories that the file states for the column at a position, if any.
    aliases
        The key under which a column is read, where that is not its own.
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
        """The columns' names, as :func:`column_key` gives them."""
        return [self.aliases.get(key, key) for key in map(column_key, self.headings)]

    def with_aliases(self, aliases: Mapping[str, str]) -> "Table":
        """Return the table with some columns read under other keys. A key that it already has is left alone."""
        present = set(self.keys)
        new = {own: key for own, key in aliases.items() if own in present and key not in present}
        return replace(self, aliases={own: new.get(key, key) for own, key in self.aliases.items()} | new)

    def unmerged(self, keys: Iterable[str]) -> "Table":
        """Read as one the copies of any of ``keys`` that a merge has left, such as ``ST_x`` and ``ST.y``."""
        return self.with_aliases({key + suffix: key for key in keys for suffix in ("_x", "_y", ".x", ".y")})

    def numbered(self, stem: str) -> dict[int, str]:
        """Return the keys like ``stem1``, ``stem_01`` or ``stem_rep1``, by number: those of the commonest form."""
        forms: defaultdict[str, dict[int, str]] = defaultdict(dict)
        for key in self.keys:
            if match := re.fullmatch(rf"{re.escape(stem)}([._]?(?:r|rep|replicate)?[._]?)(\d{{1,3}})", key):
                forms[match[1]][int(match[2])] = key
        return max(forms.values(), key=len, default={})

    def find(self, pattern: str) -> str | None:
        """Return the first key that a regular expression matches in full."""
        return next((key for key in self.keys if re.fullmatch(pattern, key)), None)

    def require(self, columns: Iterable[str], what: str) -> None:
        """Refuse the table unless it has all of ``columns``. ``what`` names the kind of table."""
        present = set(self.keys)
        if missing := [column for column in columns if column_key(column) not in present]:
            plural = "s" * (len(missing) > 1)
            raise InputError(f"{self.name} has no column{plural} {listed(missing, 6)}, which {what} needs.")

    def batches(
        self, columns: Iterable[str], numeric: Collection[str] = (), repeated: Collection[str] = ()
    ) -> Iterator[Batch]:
        """Yield those of ``columns`` that the table has, a bounded number of rows at a time.

        ``numeric`` and ``repeated`` are the keys of further columns, which are faster to read. The first are needed
        only as numbers. The second have few distinct texts, and are needed only through :meth:`Batch.parse`.
        """
        own, last_row = self.keys, 0
        forms: dict[str, Form] = {key: "stored" for key in map(column_key, columns) if key}
        forms |= dict.fromkeys(numeric, "numeric")
        forms |= dict.fromkeys(repeated, "repeated")
        wanted = {position: forms[key] for position, key in enumerate(own) if key in forms}
        headings: dict[str, str] = {}
        for key, heading in zip(own, self.headings, strict=True):
            headings.setdefault(key, heading)
        with reading(self.name):
            for arrays, rows in ahead(self.read_chunks(wanted)):
                cells: dict[str, pa.Array] = {}
                for position, array in zip(wanted, arrays, strict=True):
                    # The Census API repeats any column that the query filtered on, and a merge any that both sides had.
                    first = cells.setdefault(own[position], array)
                    if first is not array:
                        cells[own[position]] = self._as_one(first, array, headings[own[position]], position)
                last_row = rows[-1]
                yield Batch(self.name, cells, rows, headings, self.decimal_mark, self.notices)
        if not last_row:
            raise InputError(f"{self.name} has a header but no rows.")
        if last_row == _LAST_SPREADSHEET_ROW:
            self.notices.add(
                Notice(
                    "last-spreadsheet-row",
                    f"{self.name} ends at a spreadsheet's last row, {last_row:,}. Check that none was lost.",
                )
            )

    def whole(self, columns: Iterable[str] | None = None) -> Batch:
        """Return a small table's ``columns``, or all its named columns, in one batch."""
        parts, count = [], 0
        for part in self.batches(self.keys if columns is None else columns):
            parts.append(part)
            count += len(part)
            check_rows(self.name, count)
        cells = {key: pa.concat_arrays([part.cells[key] for part in parts]) for key in parts[0].cells}
        return replace(parts[0], cells=cells, rows=np.concatenate([part.rows for part in parts]))

    def _as_one(self, first: pa.Array, second: pa.Array, heading: str, position: int) -> pa.Array:
        """Return what two copies of a column hold, or refuse them. An outer merge leaves blanks in either."""
        other = self.headings[position]
        if column_key(other) == column_key(heading):
            if _unpadded(first).equals(_unpadded(second)):
                return first
            raise InputError(f"{self.name} has more than one column named {heading}, and they differ.")
        first, second = (pc.cast(column, pa.string()) for column in (first, second))
        first, second = (pc.if_else(pc.equal(column, "NA"), None, column) for column in (first, second))
        if pc.any(pc.not_equal(_unpadded(first), _unpadded(second))).as_py():
            raise InputError(f"{self.name} has the columns {heading} and {other}, and they differ. Keep the right one.")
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
    cause = str(error).partition("\n")[0].rstrip(".")
    return InputError(f"{name} is truncated, damaged or unreadable ({cause}).")


def _unpadded(column: pa.Array) -> pa.Array:
    return pc.utf8_ltrim(pc.replace_substring_regex(pc.cast(column, pa.string()), r"\.0+$", ""), "0 ")
