"""Read a file in the Census Bureau's layout into the rows that the statute is applied to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.coverage.layout import LEVELS, TOTAL_LABELS
from vra_lib.coverage.rounding import precision
from vra_lib.data.files import Batch, Source, Table, column_key, open_tables
from vra_lib.data.files.batch import is_blank
from vra_lib.data.geography import pad_code
from vra_lib.data.geography.kinds import AIA, ANRC, ID_DIGITS, JURISDICTIONS, MCD, STATE, TRIBAL_AREAS
from vra_lib.data.groups import find_group
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Doubt, Notice

_REQUIRED = ["LANGUAGE", "VACLEP", "LEPPCT", "ILLRAT"]
_KNOWN = {"level", "sumlvl", "s203_geoid", "geoid", "st", "cnty", "namelsad", *map(str.lower, _REQUIRED)}
#: The files have a row for the whole nation, which is no kind of area of ours.
_NATION = "nation"
#: For each ``LEVEL`` and each ``SUMLVL``: the kind of area, and whether the row repeats it for a jurisdiction.
_BY_LEVEL = {name.lower(): (level.kind, bool(level.touched_kind)) for name, level in LEVELS.items()}
_BY_LEVEL |= {"nation": (_NATION, False), "aian/juris": (AIA, True), "anrc/juris": (ANRC, True)}
_BY_SUMLVL = {level.summary_level: (level.kind, bool(level.touched_kind)) for level in LEVELS.values()}
_BY_SUMLVL |= {"010": (_NATION, False)}
#: The column that has the code of each kind of tribal area.
_TRIBAL_COLUMNS = {AIA: "aian", ANRC: "anrc"}
_TOTALS = [label.lower() for label in TOTAL_LABELS.values()]
#: The groups whose labels in 2016 were not their names.
_OLDER_LABELS = {
    "yuma": "yuman",
    "other asian not specified": "other-asian",
    "american indian tribe not specified": "american-indian-unspecified",
    "alaska native tribe tribe not specified": "alaska-native-unspecified",
    "american indian or alaska native not specified": "aian-unspecified",
}


@dataclass(frozen=True)
class Published:
    """A published table.

    Attributes
    ----------
    cells
        The table as text, under its own headings.
    rows
        The same rows, interpreted. ``lmg`` is the group's key, if it is one of ours, and ``language`` its label.
        ``geo_id`` is that of the jurisdiction where the row ``is_overlap``, and is
        empty if the file does not tell which. ``unit`` and ``in_fives`` say how the file was rounded. A row
        that ``is_link`` only says that a ``tribal_area`` touches a jurisdiction, and has no values of its own.
    """

    cells: pd.DataFrame
    rows: pd.DataFrame
    notices: list[Notice]


def read_published(source: Source, *, with_coverage: bool = False) -> Published:
    """Read one of the Bureau's determination files, an archive of several, or a run's ``determinations.csv``.

    ``with_coverage`` also requires and reads ``FLAG_COV``.
    """
    tables = open_tables(source, _KNOWN)
    lists = [table for table in tables if "language" in table.keys] or tables
    for table in tables:
        if not any(table is read for read in lists):
            unread = Notice("no-language-column", f"{table.name} has no column LANGUAGE, and was not read.")
            lists[0].notices.update(table.notices, [unread])
    return joined([_read_table(table, with_coverage) for table in lists])


def joined(tables: Sequence[Published]) -> Published:
    """Stack tables as one. Their headings may differ in case, and the first spelling of each is kept."""
    first_spelling: dict[str, str] = {}
    cells = []
    for table in tables:
        headings = {heading: first_spelling.setdefault(column_key(heading), heading) for heading in table.cells}
        cells.append(table.cells.rename(columns=headings))
    return Published(
        pd.concat(cells, ignore_index=True).fillna(""),
        pd.concat([table.rows for table in tables], ignore_index=True),
        [notice for table in tables for notice in table.notices],
    )


def _read_table(table: Table, with_coverage: bool) -> Published:
    # The file of jurisdictions by tribal area has neither values nor flags.
    is_link = {"language", "aian", "anrc", "st", "cnty"} <= set(table.keys) and not table.find("vaclep|leppct|illrat")
    if is_link:
        id_column = "aian"
    else:
        table.require([*_REQUIRED, "FLAG_COV"] if with_coverage else _REQUIRED, "a table in the Census Bureau's layout")
        id_column = "geoid" if "geoid" in table.keys else "s203_geoid"
    table.require([id_column.upper(), "SUMLVL" if "sumlvl" in table.keys else "LEVEL"], "a table in that layout")
    batch = table.whole()

    index, levels = batch.parse("level", _parse_level) if "level" in batch else batch.parse("sumlvl", _parse_sumlvl)
    rows = pd.DataFrame(levels, columns=["geo_type", "is_overlap"]).iloc[index].reset_index(drop=True)
    if is_link and not rows["is_overlap"].all():
        table.require(_REQUIRED, "a table in the Census Bureau's layout")
    rows["area"], rows["is_link"] = batch.text(id_column), is_link
    rows["tribal_area"] = _tribal_areas(batch, rows["geo_type"])
    rows["lmg"] = batch.text("language", _parse_language)
    rows["is_total"] = rows["lmg"].isin(_TOTALS) | (rows["geo_type"] == _NATION)
    rows = rows.assign(**_values(batch), **_flags(batch, with_coverage))
    _doubt_fractions(table, rows)
    rows = rows.join(_locate(batch, rows, id_column)).assign(file=table.name, row=batch.rows)
    rows = rows.assign(**precision(rows, layout_of_2016="levcode" in batch or "flag_ai" in batch))
    rows["name"] = batch.text("namelsad") if "namelsad" in batch else rows["area"]
    rows["language"] = batch.text("language")
    if rows["is_total"].all():
        raise InputError(f"{table.name} has only totals, and no row for a language group.")
    cells = {heading.strip(): _as_text(batch, key) for key, heading in batch.headings.items() if key}
    return Published(pd.DataFrame(cells), rows, sorted(table.notices))


def _values(batch: Batch) -> dict[str, np.ndarray]:
    """Read the counts and percentages. One that is withheld, or has no column, is NaN."""
    values = {}
    for column in ("VACIT", "VACLEP", "ILLIT", "LEPPCT", "ILLRAT"):
        key = column.lower()
        values[column] = batch.between(key, 0, blank_ok=True) if key in batch else np.full(len(batch), np.nan)
    batch.check(values["ILLRAT"] > 100, "illrat", "is above 100 percent")
    return values


def _flags(batch: Batch, with_coverage: bool) -> dict[str, np.ndarray]:
    """Read the flags of the routes from outside, and perhaps ``FLAG_COV``. One that has no column is -1."""
    keys = {
        "FLAG_ST": "flag_st",
        "FLAG_AIAN": "flag_ai" if "flag_ai" in batch else "flag_aian",  # the first is its name in 2016
        "FLAG_ANRC": "flag_anrc",
    }
    if with_coverage:
        keys["FLAG_COV"] = "flag_cov"
    absent = np.full(len(batch), -1)
    return {flag: batch.codes(key, (0, 1), blank_ok=True) if key in batch else absent for flag, key in keys.items()}


def group_keys(rows: pd.DataFrame) -> pd.Series:
    """Return the key of each published row's group, and refuse a row whose group is none of ours."""
    keys = {}
    for row in rows.drop_duplicates("lmg").itertuples():
        try:
            keys[row.lmg] = _group_key(row.lmg)
        except InputError as error:
            raise InputError(f"{row.file}, row {row.row}, column LANGUAGE: {error}") from None
    return rows["lmg"].map(keys)


def _group_key(label: str) -> str:
    """Return the key of the group that has this lower-case label, in the files of 2016 or of 2021."""
    name = re.sub(r"^american indian \((.*)\)$", r"\1", label.removesuffix(" alone or in combination"))
    words = " ".join(re.findall(r"[a-z]+", name))
    return _OLDER_LABELS.get(words) or find_group(name).key


def _parse_level(text: str) -> tuple[str, bool]:
    if text.lower() not in _BY_LEVEL:
        raise ValueError(f"is not one of {', '.join(LEVELS)}")
    return _BY_LEVEL[text.lower()]


def _parse_sumlvl(text: str) -> tuple[str, bool]:
    if pad_code(text, 3) not in _BY_SUMLVL:
        raise ValueError(f"is not one of {', '.join(_BY_SUMLVL)}")
    return _BY_SUMLVL[pad_code(text, 3)]


def _parse_language(text: str) -> str:
    """Return a group's key. A total, or a group that is none of ours, keeps its label in lower case."""
    if not text:
        raise ValueError("stands where the language group is required")
    label = " ".join(text.lower().split())
    if label in _TOTALS:
        return label
    try:
        return _group_key(label)
    except InputError:  # the flags can be recomputed for any group
        return label


def _locate(batch: Batch, rows: pd.DataFrame, id_column: str) -> pd.DataFrame:
    """Find each row's state and jurisdiction: from the identifier, or for an overlap from ST, CNTY and MCD."""
    kind = rows["geo_type"]
    digits = rows["area"].str.upper().str.replace(r"^\d*US|\.0+$", "", regex=True)
    has_state = kind.isin([STATE, *JURISDICTIONS])
    malformed = has_state & ~digits.str.fullmatch(r"\d{1,10}")
    batch.check(malformed.to_numpy(), id_column, "is not a geographic identifier")
    geo_id = pd.Series("", index=rows.index)
    for key in (STATE, *JURISDICTIONS):
        geo_id = geo_id.mask(kind == key, digits.str.zfill(ID_DIGITS[key]))
    # The long identifier of an MCD has its county between the state and its own code.
    long_mcd = digits.str.zfill(10)
    geo_id = geo_id.mask((kind == MCD) & (digits.str.len() > ID_DIGITS[MCD]), long_mcd.str[:2] + long_mcd.str[5:])

    state, county, mcd = _codes(batch, "st", 2), _codes(batch, "cnty", 3), _codes(batch, "mcd", 5)
    within_state = mcd.where(mcd != "", county)
    touched = (state + within_state).where((state != "") & (within_state != "") & rows["is_overlap"], "")
    geo_id = geo_id.mask(kind.isin(TRIBAL_AREAS), touched)
    return pd.DataFrame({"geo_id": geo_id, "state": geo_id.str[:2].where(geo_id != "", state)})


def _tribal_areas(batch: Batch, kinds: pd.Series) -> pd.Series:
    """Return the code in each tribal row's column AIAN or ANRC, if it has one, without its leading zeros."""
    codes = pd.Series("", index=kinds.index)
    for kind, column in _TRIBAL_COLUMNS.items():
        if column in batch:
            codes = codes.mask(kinds == kind, batch.text(column, lambda code: code.removesuffix(".0").lstrip("0")))
    return codes


def _doubt_fractions(table: Table, rows: pd.DataFrame) -> None:
    """Warn if a spreadsheet has turned 12.5% into 0.125, which the counts beside it give away."""
    telling = rows[(rows["ILLIT"] >= 20) & (rows["ILLRAT"] > 0)]
    # This is about 100 for percentages, and about 1 for fractions.
    scale = (telling["ILLRAT"] * telling["VACLEP"] / telling["ILLIT"]).median()
    if scale < 2:
        table.notices.add(
            Doubt(
                "fractions-for-percentages",
                f"{table.name}: ILLRAT is ILLIT over VACLEP as a fraction, where the layout has a percentage. It and "
                "LEPPCT were read as percentages, so too few places pass. Multiply them by 100.",
            )
        )


def _codes(batch: Batch, column: str, digits: int) -> pd.Series:
    """Read a column of codes in which zeros, or a row of Ns, mean that none applies."""

    def parse(text: str) -> str:
        return "" if is_blank(text) or not text.upper().strip("N0.,") else pad_code(text, digits)

    return pd.Series(batch.text(column, parse) if column in batch else [""] * len(batch))


def _as_text(batch: Batch, key: str) -> list[str]:
    """Return a column for writing back with commas between cells, where a decimal comma would mislead."""
    if batch.decimal_mark == ".":
        return batch.text(key)
    return batch.text(key, lambda text: text.replace(",", ".") if re.fullmatch(r"-?\d+,\d+", text) else text)
