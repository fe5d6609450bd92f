"""Read a column of a user's table as covariates: one of numbers, or an indicator for each category but the first."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import is_blank, parse_number
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt

#: Numbers that stand for a missing value, wherever they lie far from the rest of a column.
NINES = [1 - 10**digits for digits in range(3, 11)]
_OTHER_MARKS = [-9, -88, -98, -99, -888, -8888, -99.9, -99.99, -999.9, -999.99, 99, 99.9, 998, 9998, *np.abs(NINES)]
#: The most levels of a column, and the most covariates of a table, with each level's indicator counted as one.
MAX_TERMS = 500
_WITH_A_UNIT = re.compile(r"[$\u20ac\u00a3]\s?-?[\d.,]+|-?[\d.,]+\s?%")


def read_numbers(batch: Batch, key: str, *, blank_ok: bool = False) -> Floats:
    """Return a numeric covariate. A mark for a missing value is refused where certain, and otherwise warned of."""
    values = batch.between(key, -1e100, 1e100, blank_ok=blank_ok)
    batch.check_not_sentinel(values, key)
    marked = np.isin(values, [*NINES, *_OTHER_MARKS])
    others = values[~marked & ~np.isnan(values)]
    if len(others) < 5:
        return values
    distance = np.maximum(others.min() - values, values - others.max())
    rest = f"the other values run from {others.min():g} to {others.max():g}"
    certain = np.isin(values, NINES) & ((distance > 3 * np.ptp(others)) | (others.min() >= 0))
    remedy = "leave such a cell empty" if blank_ok else "supply the value, or remove the row"
    batch.check(certain, key, f"looks like a mark for a missing value, as {rest}; {remedy}")
    if (likely := marked & (distance > 5 * np.ptp(others))).any():
        cause = f"may be a mark for a missing value, as {rest}. It was used as a number, and governs the slope"
        batch.notices.add(Doubt(batch.remark(int(likely.argmax()), key, cause)))
    return values


def categories(table: Table, batch: Batch, key: str, *, declared: bool = False) -> tuple[list[str], list[str]] | None:
    """Return each row's category, with "" for a blank, and the categories in order. A column of numbers gives None.

    A column is of categories if it is ``declared`` so, if the file labels all its values, or if it holds words.
    Spellings that differ only in case or spaces are one category.
    """
    found = _as_spelt(table, batch, key, declared=declared)
    if found is None:
        return None
    cells, levels = found
    frequency = Counter(cells)
    commonest: dict[str, str] = {}
    for level in sorted(levels, key=lambda level: -frequency[level]):
        commonest.setdefault(_folded(level), level)
    spelling = {level: commonest[_folded(level)] for level in levels}
    if respelt := [f"'{level}' as '{usual}'" for level, usual in spelling.items() if level != usual]:
        batch.notices.add(
            f"{batch.source}, column {batch.headings[key]}: some categories differ only in case or spaces, and were "
            f"read as one: {listed(respelt)}."
        )
    return [spelling.get(cell, "") for cell in cells], [level for level in levels if spelling[level] == level]


def indicators(name: str, cells: list[str], levels: list[str]) -> dict[str, Floats]:
    """Return a column like ``region[hills]`` for each level but the first, with NaN where the cell is blank."""
    values = np.array(cells)
    return {f"{name}[{level}]": np.where(values == "", np.nan, values == level) for level in levels[1:]}


def check_term_count(count: int, where: str, what: str) -> None:
    """Refuse more covariates or levels than a model can be fitted with in reasonable time."""
    if count > MAX_TERMS:
        raise InputError(f"{where}: there are {count:,} {what}, and the limit is {MAX_TERMS}. Join or leave out some.")


def _as_spelt(table: Table, batch: Batch, key: str, *, declared: bool) -> tuple[list[str], list[str]] | None:
    stated, kind = table.read_levels(table.keys.index(key)), batch.cells[key].type
    if not (declared or stated) and (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
        return None
    cells = batch.text(key, lambda text: _plain(text, batch.decimal_mark))
    present = set(cells) - {""}
    labels = {_plain(str(code).strip(), "."): str(label).strip() for code, label in stated.items()}
    if present and present <= set(labels):
        named = [labels.get(cell, "") for cell in cells]
        return named, list(dict.fromkeys(label for code, label in labels.items() if code in present))
    numbers = {cell: _number(cell, batch.decimal_mark) for cell in present}
    words = {cell for cell, number in numbers.items() if np.isnan(number) and not _WITH_A_UNIT.fullmatch(cell)}
    # A word or two among numbers is a slip or a mark for a missing value, and is refused when they are read.
    if not declared and 2 * len(words) <= len(present):
        return None
    return cells, sorted(present, key=lambda cell: (np.nan_to_num(numbers[cell], nan=np.inf), cell.casefold(), cell))


def _folded(level: str) -> str:
    return "".join(level.casefold().split())


def _plain(text: str, decimal_mark: str | None) -> str:
    """Make 2 and 2.0 one code. "None" is a common level, and so no blank here."""
    if is_blank(text):
        return text if text.lower() == "none" else ""
    return re.sub(rf"^(-?\d+)[{decimal_mark or '.'}]0+$", r"\1", text)


def _number(text: str, decimal_mark: str | None) -> float:
    try:
        return parse_number(text, decimal_mark or ".")
    except ValueError:
        return np.nan
