"""Read the user's own covariates of areas (proposed in Slud et al., 5.2), and match them to a run's areas."""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Source, Table, column_key, open_table
from vra_lib.data.geography import Area, all_states, pad_code, split_identifier
from vra_lib.data.geography.kinds import COUNTY, GEO_TYPES, ID_DIGITS, KINDS, MCD, STATE, SUMMARY_LEVELS
from vra_lib.data.geography.row_areas import other_kind_named
from vra_lib.data.groups import all_groups, find_group
from vra_lib.data.records.persons import COUNTS
from vra_lib.data.tabulation import EVERY_GROUP, SAMPLE_SIZES, WEIGHT_SQUARES, Tabulation, geographies_of
from vra_lib.data.tabulation.columns import NINES, categories, check_term_count, column_name, indicators, read_numbers
from vra_lib.data.tabulation.covariates import COVARIATES
from vra_lib.data.tabulation.size_covariates import SIZE_CLASSES
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.errors import InputError, listed, suggest
from vra_lib.support.notices import Notice

#: The columns that say which area and group a row is for, and those that may name the area.
_KEYS = ("geo_id", "geo_type", "lmg")
_LABELS = ("geo_name", "name")
_OUR_COVARIATES = (*COVARIATES, *SIZE_CLASSES, "state_effect")
_GROUP_TABLE_COLUMNS = (*COUNTS, *SAMPLE_SIZES, *WEIGHT_SQUARES, "area", "state", "region", "base")
_MODEL_TERMS = ("intercept", "sd", "tau", "rate", "corr", "pooled")
#: The names that a user's covariate cannot have.
_TAKEN = {*_OUR_COVARIATES, *_GROUP_TABLE_COLUMNS, *_MODEL_TERMS}
#: A letter, and then letters, digits, points and underscores.
_VALID_NAME = re.compile(r"[^\W\d_][\w.]*")
#: The ``geo_type`` of a row that does not state its kind.
_UNSTATED = ""
#: The ``geo_type`` of a row that is of no kind that a run has, and so matches nothing.
_OTHER = "other"
_NO_MATCH = -1
#: Words of more kinds than this are remarks, not categories.
_MOST_CATEGORIES = 20
_ASK_FOR_TYPE = "Add a column geo_type, or save geo_id as text if it has lost its leading zeros."


@dataclass(frozen=True)
class AreaCovariates:
    """A checked table, not yet matched to a run. Its ``areas``, ``groups`` and ``values`` are by row.

    Attributes
    ----------
    areas
        Where the file does not say what kind an area is, its ``geo_type`` is empty and its code is as written.
    groups
        Empty for a row that holds for every group.
    values
        A column for each covariate, with NaN for blanks.
    """

    source: Source
    batch: Batch
    areas: list[Area]
    groups: list[str]
    values: pd.DataFrame
    notices: list[Notice]

    @property
    def names(self) -> list[str]:
        """The covariates' names, as rules spell them."""
        return list(self.values)


def read_area_covariates(source: Source) -> AreaCovariates:
    """Read a table of ``geo_id``, optionally ``geo_type`` and ``lmg``, and columns of numbers or categories."""
    table = open_table(source, _KEYS).unmerged(_KEYS)
    table.require(["geo_id"], "a table of area covariates")
    batch = table.whole()
    batch.check_not_total("geo_id")
    areas = _read_areas(batch)
    groups = _optional_text(batch, "lmg", _parse_group)
    _check_once(batch, areas, groups)
    values = _read_values(table, batch)
    return AreaCovariates(source, batch, areas, groups, values, sorted(table.notices))


def match_areas(given: AreaCovariates, areas: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
    """Return the rows that belong to a run's ``areas``, as :attr:`Tabulation.supplied` holds them, and notices."""
    batch = given.batch
    area_row = _rows_of(given, areas)
    is_modelled = (areas["geo_type"] != STATE).to_numpy()
    used = (area_row != _NO_MATCH) & is_modelled[area_row]
    if not used.any():
        kind, code = areas.loc[is_modelled, ["geo_type", "geo_id"]].iloc[0]
        raise InputError(
            f"{column_name(batch, 'geo_id')}: no row matches an area that this run fits a model "
            f"to. Those are areas like {kind} {code}, and the file starts with {given.areas[0].geo_id}."
        )
    supplied = given.values.assign(area=area_row, lmg=given.groups)[used].set_index(["area", "lmg"])
    # Two codes that were written differently may have turned out to be one area.
    _check_once(batch.where(used), area_row[used].tolist(), list(supplied.index.get_level_values("lmg")))

    notices = list(given.notices)
    unused = np.flatnonzero(~used)
    if unused.size:
        examples = listed(f"{given.areas[position].geo_id} (row {batch.rows[position]})" for position in unused)
        sentence = (
            f"{batch.source}: {unused.size:,} of {len(used):,} row(s) match no area that this run fits a model to, "
            f"and are not used: {examples}."
        )
        notices.append(Notice("covariate-rows-unmatched", sentence))
    return supplied.sort_index(), notices


def gap_notices(tabulation: Tabulation, groups: Sequence[str]) -> list[Notice]:
    """Say in which of the areas where ``groups`` are sampled a supplied covariate had to be filled in."""
    # For each covariate, the rows of the areas that need a value, and of those that lack one.
    needing: defaultdict[str, set[int]] = defaultdict(set)
    lacking: defaultdict[str, set[int]] = defaultdict(set)
    for lmg in groups:
        for geography in geographies_of(lmg):
            sampled = tabulation.domains["area"].to_numpy()[tabulation.rows(lmg, geography)]
            for name, values in tabulation.supplied_for(lmg, geography).loc[sampled].items():
                needing[str(name)].update(sampled)
                lacking[str(name)].update(sampled[values.isna()])

    notices = []
    for name, rows in lacking.items():
        if rows:
            codes = tabulation.areas["geo_id"].iloc[sorted(rows)]
            sentence = (
                f"The area covariate {name} has no value in {len(rows):,} of {len(needing[name]):,} sampled area(s): "
                f"{listed(codes)}. Each takes the mean over its state's areas that have one, or else over all that do."
            )
            notices.append(Notice("covariate-filled-in", sentence))
    return notices


def _optional_text(batch: Batch, key: str, convert: Callable[[str], str] = str) -> list[str]:
    """Return a column as text, or as blanks if the table does not have it."""
    if key in batch:
        return batch.text(key, convert)
    return ["" for _ in range(len(batch))]


def _read_areas(batch: Batch) -> list[Area]:
    """Read each row's area, as far as the row itself shows it."""
    kinds = _optional_text(batch, "geo_type", _parse_type)
    names = _optional_text(batch, "geo_name" if "geo_name" in batch else "name")
    areas = []
    for row, (kind, text, name) in enumerate(zip(kinds, batch.text("geo_id"), names, strict=True)):
        try:
            areas.append(_parse_area(kind, text, name))
        except ValueError as error:
            batch.refuse(row, "geo_id", str(error))
    return areas


def _parse_area(kind: str, text: str, name: str) -> Area:
    """Build an area from a row's ``geo_type``, ``geo_id`` and name, or raise ValueError. Only the code is required."""
    long_identifier = split_identifier(text)
    if long_identifier:
        summary_level, code = long_identifier
        return _area_at_level(summary_level, code, kind) or Area(_OTHER, text)
    if kind != _UNSTATED:
        return Area(kind, pad_code(text, ID_DIGITS[kind]))
    # A district's or a ZIP code area's code can pass for a county's, and only its name gives it away.
    if len(text) == ID_DIGITS[COUNTY] and other_kind_named(name):
        return Area(_OTHER, text)
    most_digits = max(ID_DIGITS.values())
    digits = re.fullmatch(rf"'?(\d{{1,{most_digits}}})(?:[.,]0+)?", text, flags=re.ASCII)
    if not digits:
        raise ValueError(f"is not an area's code of up to {most_digits} digits, as estimates.csv has them")
    return Area(_UNSTATED, digits[1])


def _area_at_level(summary_level: str, code: str, stated_kind: str) -> Area | None:
    """Build an area from the parts of an identifier like ``0500000US35001``; None if it is of no kind that we have."""
    kind = SUMMARY_LEVELS.get(summary_level, _OTHER)
    if stated_kind not in (_UNSTATED, kind):
        what = "another kind of area" if kind == _OTHER else f"a {kind}"
        raise ValueError(f"identifies {what}, but the row's geo_type is {stated_kind}")
    if kind == _OTHER:
        return None
    if kind == MCD:
        # The Bureau's identifier of an MCD has the county between the state and the MCD, and ours does not.
        code = code[: ID_DIGITS[STATE]] + code[ID_DIGITS[COUNTY] :]
    return Area(kind, pad_code(code, ID_DIGITS[kind]))


def _parse_type(text: str) -> str:
    if text.lower() not in (_UNSTATED, *GEO_TYPES):
        raise ValueError(f"is not one of {', '.join(GEO_TYPES)}")
    return text.lower()


def _parse_group(text: str) -> str:
    if text.lower() in ("", "all", "na"):
        return EVERY_GROUP
    try:
        return find_group(text).key
    except InputError:
        raise ValueError(f"is not a language minority group.{suggest(text, all_groups())}") from None


def _check_once(batch: Batch, areas: Sequence[object], groups: Sequence[str]) -> None:
    """Refuse a row that has the area and the group of an earlier one."""
    position_of: dict[tuple[object, str], int] = {}
    for position, (area, group) in enumerate(zip(areas, groups, strict=True)):
        if (area, group) in position_of:
            cause = f"is in row {batch.rows[position_of[area, group]]} too; give each area one row"
            if group != EVERY_GROUP:
                cause += f" for {group}"
            batch.refuse(position, "geo_id", cause)
        position_of[area, group] = position


def _read_values(table: Table, batch: Batch) -> pd.DataFrame:
    """Read all the columns but the keys and the names: each as numbers, as categories' indicators, or not at all."""
    keys = [key for key in batch.cells if key not in (*_KEYS, *_LABELS)]
    check_term_count(len(keys), table.name, "columns of covariates")
    all_terms: dict[str, Floats] = {}
    unused = []
    for key in keys:
        terms = _read_terms(table, batch, key)
        all_terms |= terms
        if not terms:
            unused.append(key)
    if unused:
        sentence = f"{table.name}: these columns hold names or remarks, and are not used: {listed(unused)}."
        table.notices.add(Notice("columns-of-remarks", sentence))
    check_term_count(len(all_terms), table.name, "covariates and indicators of categories")
    if not all_terms:
        raise InputError(f"{table.name} has no covariate. It needs a column of numbers beside geo_id.")
    return pd.DataFrame(all_terms)


def _read_terms(table: Table, batch: Batch, key: str) -> dict[str, Floats]:
    """Return a column of numbers, or its categories' indicators; nothing for one of names or remarks."""
    column = categories(table, batch, key)
    if column is None:
        return {key: _read_covariate(batch, key)}
    cells = [_as_rules_spell(cell) for cell in column.cells]
    levels = list(dict.fromkeys(_as_rules_spell(level) for level in column.levels))
    filled_rows = len(cells) - cells.count("")
    can_be_named = key not in _TAKEN and _VALID_NAME.fullmatch(key)
    some_level_repeats = len(levels) < filled_rows
    if not (can_be_named and some_level_repeats and 1 < len(levels) <= _MOST_CATEGORIES):
        return {}
    sentence = (
        f"{column_name(batch, key)} holds {len(levels)} categories. A rule that names {key} compares "
        f"each with the first, {levels[0]}."
    )
    table.notices.add(Notice("covariate-of-categories", sentence))
    return indicators(key, cells, levels)


def _as_rules_spell(level: str) -> str:
    """Spell a level like a column's key, and without the colon, which rules keep for interactions."""
    return column_key(level.replace(":", " "))


def _read_covariate(batch: Batch, key: str) -> Floats:
    """Read a column of numbers, which must have a name that a rule can use, and some value."""
    where = column_name(batch, key)
    if key in _TAKEN:
        raise InputError(f"{where}: the package uses that name itself. Remove the column, or rename it, as my_{key}.")
    if not _VALID_NAME.fullmatch(key):
        raise InputError(
            f"{where}: a covariate's name must start with a letter, and have only letters, digits, points and "
            "underscores. Rename or remove the column."
        )
    values = read_numbers(batch, key, blank_ok=True)
    batch.check(np.isin(values, NINES), key, "looks like a mark for a missing value; leave such a cell empty")
    if np.isnan(values).all():
        raise InputError(f"{where}: every cell is blank. Remove the column.")
    return values


def _rows_of(given: AreaCovariates, areas: pd.DataFrame) -> Ints:
    """Return the row of ``areas`` that each given row names, or ``_NO_MATCH``. Refuse a code that could be two."""
    run_areas = [Area(kind, code) for kind, code in zip(areas["geo_type"], areas["geo_id"], strict=True)]
    row_of = {area: row for row, area in enumerate(run_areas)}
    bare_codes = [area.geo_id for area in given.areas if area.geo_type == _UNSTATED]
    # One leading zero anywhere shows that no spreadsheet has stripped them.
    zeros_kept = any(code.startswith("0") for code in bare_codes)
    has_counties = any(len(code) == ID_DIGITS[COUNTY] for code in bare_codes)

    rows = []
    for position, area in enumerate(given.areas):
        if area.geo_type != _UNSTATED:
            rows.append(row_of.get(area, _NO_MATCH))
            continue
        readings = _readings(area.geo_id, row_of, zeros_kept=zeros_kept, has_counties=has_counties)
        if len(readings) > 1:
            either = " or ".join(f"{reading.geo_type} {reading.geo_id}" for reading in readings)
            given.batch.refuse(position, "geo_id", f"could be {either}. {_ASK_FOR_TYPE}")
        rows.append(row_of[readings[0]] if readings else _NO_MATCH)
    return np.array(rows)


def _readings(code: str, run_areas: Container[Area], *, zeros_kept: bool, has_counties: bool) -> list[Area]:
    """List the areas that a code of no stated kind could stand for.

    ``zeros_kept`` says that the file's codes have their leading zeros, and ``has_counties`` that some look like
    counties'.
    """
    readings = []
    for kind, digits in ID_DIGITS.items():
        area = Area(kind, code if zeros_kept else code.zfill(digits))
        if area in run_areas:
            readings.append(area)
    # A national file also has counties that the run lacks. One that has lost its zero, such as 1001, must not be
    # taken in silence for the tribal area with that code.
    may_be_short_county = has_counties and not zeros_kept and len(code) == ID_DIGITS[COUNTY] - 1
    if may_be_short_county and len(readings) == 1 and not KINDS[readings[0].geo_type].within_state:
        county = Area(COUNTY, code.zfill(ID_DIGITS[COUNTY]))
        if county.state in all_states():
            readings.append(county)
    return readings
