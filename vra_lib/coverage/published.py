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
from vra_lib.data.geography.kinds import JURISDICTIONS, TRIBAL_AREAS
from vra_lib.data.groups import find_group
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Doubt

_REQUIRED = ["LANGUAGE", "VACLEP", "LEPPCT", "ILLRAT"]
_KNOWN = {"level", "sumlvl", "s203_geoid", "geoid", "st", "cnty", "namelsad", *map(str.lower, _REQUIRED)}
#: The kind of area, and whether the row repeats it for a jurisdiction that it touches.
_BY_LEVEL = {name.lower(): (kind, bool(other)) for name, (_, kind, other) in LEVELS.items()} | {
    "nation": ("nation", False),
    "aian/juris": ("aia", True),
    "anrc/juris": ("anrc", True),
}
_BY_SUMLVL = {number: (kind, bool(other)) for number, kind, other in LEVELS.values()} | {"010": ("nation", False)}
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
        The same rows, interpreted. ``geo_id`` is that of the jurisdiction where the row ``is_overlap``, and is
        empty if the file does not tell which. ``unit`` and ``in_fives`` say how the file was rounded. A row
        that ``is_link`` only says that a ``tribal_area`` touches a jurisdiction, and has no values of its own.
    """

    cells: pd.DataFrame
    rows: pd.DataFrame
    notices: list[str]


def read_published(source: Source, *, with_coverage: bool = False) -> Published:
    """Read one of the Bureau's determination files, an archive of several, or a run's ``determinations.csv``.

    ``with_coverage`` also requires and reads ``FLAG_COV``.
    """
    tables = open_tables(source, _KNOWN)
    lists = [table for table in tables if "language" in table.keys] or tables
    for table in tables:
        if all(table is not own for own in lists):
            lists[0].notices.update(table.notices, [f"{table.name} has no column LANGUAGE, and was not read."])
    return joined([_read_table(table, with_coverage) for table in lists])


def joined(tables: Sequence[Published]) -> Published:
    """Stack tables as one. Their headings may differ in case, and the first spelling of each is kept."""
    spelling: dict[str, str] = {}
    cells = [table.cells.rename(columns=lambda name: spelling.setdefault(column_key(name), name)) for table in tables]
    return Published(
        pd.concat(cells, ignore_index=True).fillna(""),
        pd.concat([table.rows for table in tables], ignore_index=True),
        [notice for table in tables for notice in table.notices],
    )


def _read_table(table: Table, with_coverage: bool) -> Published:
    # The file of jurisdictions by tribal area has neither values nor flags.
    is_link = {"language", "aian", "anrc", "st", "cnty"} <= set(table.keys) and not table.find("vaclep|leppct|illrat")
    if not is_link:
        table.require([*_REQUIRED, *["FLAG_COV"] * with_coverage], "a table in the Census Bureau's layout")
    geoid = "aian" if is_link else "geoid" if "geoid" in table.keys else "s203_geoid"
    table.require([geoid.upper(), "SUMLVL" if "sumlvl" in table.keys else "LEVEL"], "a table in that layout")
    batch = table.whole()

    index, levels = batch.parse("level", _parse_level) if "level" in batch else batch.parse("sumlvl", _parse_sumlvl)
    rows = pd.DataFrame(levels, columns=["geo_type", "is_overlap"]).iloc[index].reset_index(drop=True)
    if is_link and not rows["is_overlap"].all():
        table.require(_REQUIRED, "a table in the Census Bureau's layout")
    rows["area"], rows["is_link"] = batch.text(geoid), is_link
    rows["tribal_area"] = _tribal_areas(batch, rows["geo_type"])
    rows["lmg"] = batch.text("language", _parse_language)
    rows["is_total"] = rows["lmg"].isin([label.lower() for label in TOTAL_LABELS.values()])
    rows["is_total"] |= rows["geo_type"] == "nation"
    for column in ("VACIT", "VACLEP", "ILLIT", "LEPPCT", "ILLRAT"):
        present = column.lower() in batch
        rows[column] = batch.between(column.lower(), 0, blank_ok=True) if present else np.nan
    batch.check((rows["ILLRAT"] > 100).to_numpy(), "illrat", "is above 100 percent")
    _doubt_fractions(table, rows)
    for column in ("FLAG_ST", "FLAG_AIAN", "FLAG_ANRC", *["FLAG_COV"] * with_coverage):
        key = "flag_ai" if column == "FLAG_AIAN" and "flag_ai" in batch else column.lower()
        rows[column] = batch.codes(key, (0, 1), blank_ok=True) if key in batch else -1
    rows = rows.join(_locate(batch, rows, geoid)).assign(file=table.name, row=batch.rows)
    rows = rows.assign(**precision(rows, layout_of_2016="levcode" in batch or "flag_ai" in batch))
    rows["name"] = batch.text("namelsad") if "namelsad" in batch else rows["area"]
    rows["language"] = batch.text("language")
    cells = {heading.strip(): _as_text(batch, key) for key, heading in batch.headings.items() if key}
    if not (~rows["is_total"]).any():
        raise InputError(f"{table.name} has only totals, and no row for a language group.")
    return Published(pd.DataFrame(cells), rows, sorted(table.notices))


def group_keys(rows: pd.DataFrame) -> pd.Series:
    """Return the key of each published row's group, under the labels of 2016 or of 2021."""
    keys = {}
    for row in rows.drop_duplicates("lmg").itertuples():
        name = re.sub(r"^american indian \((.*)\)$", r"\1", row.lmg.removesuffix(" alone or in combination"))
        try:
            keys[row.lmg] = _OLDER_LABELS.get(" ".join(re.findall(r"[a-z]+", name))) or find_group(name).key
        except InputError as error:
            raise InputError(f"{row.file}, row {row.row}, column LANGUAGE: {error}") from None
    return rows["lmg"].map(keys)


def _parse_level(text: str) -> tuple[str, bool]:
    if text.lower() not in _BY_LEVEL:
        raise ValueError(f"is not one of {', '.join(LEVELS)}")
    return _BY_LEVEL[text.lower()]


def _parse_sumlvl(text: str) -> tuple[str, bool]:
    if pad_code(text, 3) not in _BY_SUMLVL:
        raise ValueError(f"is not one of {', '.join(_BY_SUMLVL)}")
    return _BY_SUMLVL[pad_code(text, 3)]


def _parse_language(text: str) -> str:
    if not text:
        raise ValueError("stands where the language group is required")
    return " ".join(text.lower().split())


def _locate(batch: Batch, rows: pd.DataFrame, geoid: str) -> pd.DataFrame:
    """Find each row's state and jurisdiction: from the identifier, or for an overlap from ST, CNTY and MCD."""
    kind, digits = rows["geo_type"], rows["area"].str.upper().str.replace(r"^\d*US|\.0+$", "", regex=True)
    in_state = kind.isin(["state", *JURISDICTIONS])
    batch.check((in_state & ~digits.str.fullmatch(r"\d{1,10}")).to_numpy(), geoid, "is not a geographic identifier")
    long_mcd = digits.str.zfill(10)
    own = np.select(
        [kind == "state", kind == "county", (kind == "mcd") & (digits.str.len() > 7), in_state],
        [digits.str.zfill(2), digits.str.zfill(5), long_mcd.str[:2] + long_mcd.str[5:], digits.str.zfill(7)],
        "",
    )
    state, county, mcd = (_codes(batch, *column) for column in (("st", 2), ("cnty", 3), ("mcd", 5)))
    within = mcd.where(mcd != "", county)
    touched = (state + within).where((state != "") & (within != "") & rows["is_overlap"], "")
    geo_id = touched.where(kind.isin(TRIBAL_AREAS), own)
    return pd.DataFrame({"geo_id": geo_id, "state": geo_id.str[:2].where(geo_id != "", state)})


def _tribal_areas(batch: Batch, kinds: pd.Series) -> pd.Series:
    """Return the code in each tribal row's column AIAN or ANRC, if it has one, without its leading zeros."""
    codes = pd.Series("", index=kinds.index)
    for kind, column in zip(TRIBAL_AREAS, ("aian", "anrc"), strict=True):
        if column in batch:
            codes = codes.mask(kinds == kind, batch.text(column, lambda code: code.removesuffix(".0").lstrip("0")))
    return codes


def _doubt_fractions(table: Table, rows: pd.DataFrame) -> None:
    """A spreadsheet can turn 12.5% into 0.125, which the counts beside it give away."""
    telling = rows[(rows["ILLIT"] >= 20) & (rows["ILLRAT"] > 0)]
    if len(telling) and (telling["ILLRAT"] * telling["VACLEP"] / telling["ILLIT"]).median() < 2:
        table.notices.add(
            Doubt(
                f"{table.name}: ILLRAT is ILLIT over VACLEP as a fraction, where the layout has a percentage. It and "
                "LEPPCT were read as percentages, so too few places pass. Multiply them by 100."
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
