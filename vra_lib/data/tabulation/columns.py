"""Read a column of a user's table as covariates: one of numbers, or an indicator for each category but the first."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import is_blank, parse_number
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Notice

#: The numbers -999, -9999 and so on, which nearly always stand for a missing value.
NINES = [1 - 10**digits for digits in range(3, 11)]
#: Numbers that may stand for one, where they lie far from the rest of a column.
_OTHER_MARKS = [-9, -88, -98, -99, -888, -8888, -99.9, -99.99, -999.9, -999.99, 99, 99.9, 998, 9998, *np.abs(NINES)]
#: Fewer values than this do not show a column's range.
_LEAST_FOR_A_RANGE = 5
#: The most levels of a column, and the most covariates of a table, with each level's indicator counted as one.
MAX_TERMS = 500
#: An amount of money, or a percentage.
_WITH_A_UNIT = re.compile(r"[$\u20ac\u00a3]\s?-?[\d.,]+|-?[\d.,]+\s?%")


class Categories(NamedTuple):
    """A column of categories: each row's in ``cells``, with "" for a blank, and the distinct ``levels`` in order."""

    cells: list[str]
    levels: list[str]


def column_name(batch: Batch, key: str) -> str:
    """Return the words with which a message about a whole column starts: the file, and the column's heading."""
    return f"{batch.source}, column {batch.headings[key]}"


def read_numbers(batch: Batch, key: str, *, blank_ok: bool = False) -> Floats:
    """Return a numeric covariate. A mark for a missing value is refused where certain, and otherwise warned of."""
    values = batch.between(key, -1e100, 1e100, blank_ok=blank_ok)
    batch.check_not_sentinel(values, key)
    like_a_mark = np.isin(values, [*NINES, *_OTHER_MARKS])
    ordinary = values[~like_a_mark & ~np.isnan(values)]
    if len(ordinary) < _LEAST_FOR_A_RANGE:
        return values

    lowest, highest = ordinary.min(), ordinary.max()
    width = highest - lowest
    distance_outside = np.maximum(lowest - values, values - highest)
    evidence = f"the other values run from {lowest:g} to {highest:g}"
    # The nines are negative, and so are surely marks in a column that has no other negative value.
    certain = np.isin(values, NINES) & ((distance_outside > 3 * width) | (lowest >= 0))
    remedy = "leave such a cell empty" if blank_ok else "supply the value, or remove the row"
    batch.check(certain, key, f"looks like a mark for a missing value, as {evidence}; {remedy}")
    likely = like_a_mark & (distance_outside > 5 * width)
    if likely.any():
        cause = f"may be a mark for a missing value, as {evidence}. It was used as a number, and governs the slope"
        batch.notices.add(Doubt("missing-value-mark", batch.remark(int(likely.argmax()), key, cause)))
    return values


def categories(table: Table, batch: Batch, key: str, *, declared: bool = False) -> Categories | None:
    """Read a column as categories, or return None if it is a column of numbers.

    A column is of categories if it is ``declared`` so, if the file labels all its values, or if it holds words.
    Spellings that differ only in case or spaces are one category, which takes the commonest of them.
    """
    as_spelt = _categories_as_spelt(table, batch, key, declared=declared)
    if as_spelt is None:
        return None
    usual_spelling = _usual_spellings(as_spelt)
    respelt = [f"'{level}' as '{usual}'" for level, usual in usual_spelling.items() if level != usual]
    if respelt:
        sentence = (
            f"{column_name(batch, key)}: some categories differ only in case or spaces, and were read as one: "
            f"{listed(respelt)}."
        )
        batch.notices.add(Notice("categories-respelt", sentence))
    return Categories(
        cells=[usual_spelling.get(cell, "") for cell in as_spelt.cells],
        levels=[level for level in as_spelt.levels if usual_spelling[level] == level],
    )


def indicators(name: str, cells: list[str], levels: list[str]) -> dict[str, Floats]:
    """Return a column like ``region[hills]`` for each level but the first, with NaN where the cell is blank."""
    values = np.array(cells)
    return {f"{name}[{level}]": np.where(values == "", np.nan, values == level) for level in levels[1:]}


def check_term_count(count: int, where: str, what: str) -> None:
    """Refuse more covariates or levels than a model can be fitted with in reasonable time."""
    if count > MAX_TERMS:
        raise InputError(f"{where}: there are {count:,} {what}, and the limit is {MAX_TERMS}. Join or leave out some.")


def _categories_as_spelt(table: Table, batch: Batch, key: str, *, declared: bool) -> Categories | None:
    """Do as :func:`categories`, but keep different spellings apart."""
    stated_labels = table.read_levels(table.keys.index(key))
    stored_type = batch.cells[key].type
    stored_as_numbers = pa.types.is_floating(stored_type) or pa.types.is_integer(stored_type)
    if stored_as_numbers and not declared and not stated_labels:
        return None
    cells = batch.text(key, lambda text: _plain_code(text, batch.decimal_mark))
    codes = set(cells) - {""}

    # A file that labels every code also gives the levels their order.
    label_of = {_plain_code(str(code).strip(), "."): str(label).strip() for code, label in stated_labels.items()}
    if codes and codes <= set(label_of):
        labels_in_use = [label for code, label in label_of.items() if code in codes]
        return Categories([label_of.get(cell, "") for cell in cells], list(dict.fromkeys(labels_in_use)))

    number_of = {code: _number_or_nan(code, batch.decimal_mark) for code in codes}
    words = [code for code in codes if np.isnan(number_of[code]) and not _WITH_A_UNIT.fullmatch(code)]
    # A word or two among numbers is a slip or a mark for a missing value, and is refused when they are read.
    if not declared and len(words) <= len(codes) / 2:
        return None

    def numbers_then_words(code: str) -> tuple[float, str, str]:
        number = np.inf if np.isnan(number_of[code]) else number_of[code]
        return number, code.casefold(), code

    return Categories(cells, sorted(codes, key=numbers_then_words))


def _usual_spellings(column: Categories) -> dict[str, str]:
    """Map each level to the commonest of those that differ from it only in case or spaces."""
    frequency = Counter(column.cells)
    commonest: dict[str, str] = {}
    for level in sorted(column.levels, key=lambda level: -frequency[level]):
        commonest.setdefault(_without_case_or_spaces(level), level)
    return {level: commonest[_without_case_or_spaces(level)] for level in column.levels}


def _without_case_or_spaces(level: str) -> str:
    return "".join(level.casefold().split())


def _plain_code(text: str, decimal_mark: str | None) -> str:
    """Make 2 and 2.0 one code, and every blank "". The word "None" is a common level, and so no blank here."""
    if text.lower() == "none":
        return text
    if is_blank(text):
        return ""
    return re.sub(rf"^(-?\d+)[{decimal_mark or '.'}]0+$", r"\1", text)


def _number_or_nan(text: str, decimal_mark: str | None) -> float:
    try:
        return parse_number(text, decimal_mark or ".")
    except ValueError:
        return np.nan
