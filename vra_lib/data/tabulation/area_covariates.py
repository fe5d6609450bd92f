"""Read the user's own covariates of areas (proposed in Slud et al., 5.2), and match them to a run's areas."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Source, Table, column_key, open_table
from vra_lib.data.geography import Area, all_states, pad_code, split_identifier
from vra_lib.data.geography.kinds import GEO_TYPES, GEOGRAPHIES, ID_DIGITS, SUMMARY_LEVELS, TRIBAL_AREAS
from vra_lib.data.geography.row_areas import other_kind_named
from vra_lib.data.groups import all_groups, find_group
from vra_lib.data.records.persons import COUNTS
from vra_lib.data.tabulation import SAMPLE_SIZES, WEIGHT_SQUARES, Tabulation
from vra_lib.data.tabulation.columns import NINES, categories, check_term_count, indicators, read_numbers
from vra_lib.data.tabulation.covariates import COVARIATES
from vra_lib.data.tabulation.size_covariates import SIZE_CLASSES
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.errors import InputError, listed

_KEYS = ("geo_id", "geo_type", "lmg")
_LABELS = ("geo_name", "name")
#: The names of our covariates, of a group table's other columns, and of the models' terms.
_TAKEN = {
    *(*COVARIATES, *SIZE_CLASSES, "state_effect"),
    *(*COUNTS, *SAMPLE_SIZES, *WEIGHT_SQUARES, "area", "state", "region", "base"),
    *("intercept", "sd", "tau", "rate", "corr", "pooled"),
}
#: The ``geo_type`` of a row that is of no kind that a run has, and so matches nothing.
_OTHER = "other"
_NAME = re.compile(r"[^\W\d_][\w.]*")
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
    notices: list[str]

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
    areas = _areas(batch)
    groups = batch.text("lmg", _parse_group) if "lmg" in batch else [""] * len(batch)
    _check_once(batch, areas, groups)
    columns = [key for key in batch.cells if key not in (*_KEYS, *_LABELS)]
    check_term_count(len(columns), table.name, "columns of covariates")
    terms = {key: _terms(table, batch, key) for key in columns}
    if words := [key for key in columns if not terms[key]]:
        table.notices.add(f"{table.name}: these columns hold names or remarks, and are not used: {listed(words)}.")
    values = pd.DataFrame({term: values for own in terms.values() for term, values in own.items()})
    check_term_count(values.shape[1], table.name, "covariates and indicators of categories")
    if values.empty:
        raise InputError(f"{table.name} has no covariate. It needs a column of numbers beside geo_id.")
    return AreaCovariates(source, batch, areas, groups, values, sorted(table.notices))


def match_areas(given: AreaCovariates, areas: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows that belong to a run's ``areas``, as :attr:`Tabulation.supplied` holds them, and notices."""
    batch, row = given.batch, _rows_of(given, areas)
    modelled = (areas["geo_type"] != "state").to_numpy()
    used = (row >= 0) & modelled[row]
    if not used.any():
        kind, code = areas.loc[modelled, ["geo_type", "geo_id"]].iloc[0]
        raise InputError(
            f"{batch.source}, column {batch.headings['geo_id']}: no row matches an area that this run fits a model "
            f"to. Those are areas like {kind} {code}, and the file starts with {given.areas[0].geo_id}."
        )
    supplied = given.values.assign(area=row, lmg=given.groups)[used].set_index(["area", "lmg"])
    _check_once(batch.where(used), row[used].tolist(), list(supplied.index.get_level_values("lmg")))
    notices = list(given.notices)
    if not used.all():
        strays = (f"{given.areas[at].geo_id} (row {batch.rows[at]})" for at in np.flatnonzero(~used))
        notices.append(
            f"{batch.source}: {(~used).sum():,} of {len(used):,} row(s) match no area that this run fits a model to, "
            f"and are not used: {listed(strays)}."
        )
    return supplied.sort_index(), notices


def gap_notices(tabulation: Tabulation, groups: Sequence[str]) -> list[str]:
    """Say in which of the areas where ``groups`` are sampled a supplied covariate had to be filled in."""
    lacking: defaultdict[str, set[int]] = defaultdict(set)
    entered: defaultdict[str, set[int]] = defaultdict(set)
    for lmg in groups:
        for geography in GEOGRAPHIES:
            if geography in TRIBAL_AREAS and all_groups()[lmg].family != "aian":
                continue
            sampled = tabulation.domains["area"].to_numpy()[tabulation.rows(lmg, geography)]
            for name, values in tabulation.supplied_for(lmg, geography).loc[sampled].items():
                entered[str(name)].update(sampled)
                lacking[str(name)].update(sampled[values.isna()])
    return [
        f"The area covariate {name} has no value in {len(rows):,} of {len(entered[name]):,} sampled area(s): "
        f"{listed(tabulation.areas['geo_id'].iloc[sorted(rows)])}. Each takes the mean over its state's areas that "
        "have one, or else over all that do."
        for name, rows in lacking.items()
        if rows
    ]


def _areas(batch: Batch) -> list[Area]:
    kinds = batch.text("geo_type", _parse_type) if "geo_type" in batch else [""] * len(batch)
    names = next((batch.text(key) for key in _LABELS if key in batch), [""] * len(batch))
    areas = []
    for row, (kind, text, name) in enumerate(zip(kinds, batch.text("geo_id"), names, strict=True)):
        try:
            areas.append(_parse_area(kind, text, name))
        except ValueError as error:
            batch.refuse(row, "geo_id", str(error))
    return areas


def _parse_area(kind: str, text: str, name: str) -> Area:
    if long := split_identifier(text):
        level, code = SUMMARY_LEVELS.get(long[0], _OTHER), long[1]
        if kind not in ("", level):
            found = "another kind of area" if level == _OTHER else f"a {level}"
            raise ValueError(f"identifies {found}, but the row's geo_type is {kind}")
        if level == _OTHER:
            return Area(_OTHER, text)
        # The Bureau's identifier of an MCD has the county between the state and the MCD, and ours does not.
        kind, text = level, code[:2] + code[5:] if level == "mcd" else code
    elif not kind and len(text) == ID_DIGITS["county"] and other_kind_named(name):
        return Area(_OTHER, text)
    if kind:
        return Area(kind, pad_code(text, ID_DIGITS[kind]))
    if not (digits := re.fullmatch(r"'?(\d{1,7})(?:[.,]0+)?", text, flags=re.ASCII)):
        raise ValueError("is not an area's code of up to 7 digits, as estimates.csv has them")
    return Area("", digits[1])


def _parse_type(text: str) -> str:
    if text.lower() not in ("", *GEO_TYPES):
        raise ValueError(f"is not one of {', '.join(GEO_TYPES)}")
    return text.lower()


def _parse_group(text: str) -> str:
    try:
        return "" if text.lower() in ("", "all", "na") else find_group(text).key
    except InputError as error:
        raise ValueError(str(error).removeprefix(f"'{text}' ")) from None


def _check_once(batch: Batch, areas: Sequence[object], groups: Sequence[str]) -> None:
    first: dict[object, int] = {}
    for position, key in enumerate(zip(areas, groups, strict=True)):
        if (earlier := first.setdefault(key, position)) != position:
            whom = f" for {key[1]}" if key[1] else ""
            batch.refuse(position, "geo_id", f"is in row {batch.rows[earlier]} too; give each area one row{whom}")


def _terms(table: Table, batch: Batch, key: str) -> dict[str, Floats]:
    """Return a column of numbers, or its categories' indicators; nothing for one of names or remarks."""
    if (found := categories(table, batch, key)) is None:
        return {key: _covariate(batch, key)}
    # Rules spell a level as they do a column, and keep the colon for interactions.
    cells, levels = ([column_key(text.replace(":", " ")) for text in texts] for texts in found)
    levels = list(dict.fromkeys(levels))
    filled = len(cells) - cells.count("")
    if key in _TAKEN or not _NAME.fullmatch(key) or not 1 < len(levels) <= min(_MOST_CATEGORIES, filled - 1):
        return {}
    table.notices.add(
        f"{table.name}, column {batch.headings[key]} holds {len(levels)} categories. A rule that names {key} compares "
        f"each with the first, {levels[0]}."
    )
    return indicators(key, cells, levels)


def _covariate(batch: Batch, key: str) -> Floats:
    column = f"{batch.source}, column {batch.headings[key]}"
    if key in _TAKEN:
        raise InputError(f"{column}: the package uses that name itself. Remove the column, or rename it, as my_{key}.")
    if not _NAME.fullmatch(key):
        raise InputError(
            f"{column}: a covariate's name must start with a letter, and have only letters, digits, points and "
            "underscores. Rename or remove the column."
        )
    values = read_numbers(batch, key, blank_ok=True)
    batch.check(np.isin(values, NINES), key, "looks like a mark for a missing value; leave such a cell empty")
    if np.isnan(values).all():
        raise InputError(f"{column}: every cell is blank. Remove the column.")
    return values


def _rows_of(given: AreaCovariates, areas: pd.DataFrame) -> Ints:
    """Return the row of ``areas`` that each given row names, or -1."""
    row_of = {Area(*area): row for row, area in enumerate(zip(areas["geo_type"], areas["geo_id"], strict=True))}
    bare = [area.geo_id for area in given.areas if not area.geo_type]
    # One leading zero anywhere shows that no spreadsheet has stripped them.
    zeros_kept = any(code.startswith("0") for code in bare)
    may_be_counties = not zeros_kept and any(len(code) == ID_DIGITS["county"] for code in bare)
    rows = []
    for position, (kind, code) in enumerate(given.areas):
        readings = [Area(own, code if zeros_kept else code.zfill(ID_DIGITS[own])) for own in GEO_TYPES]
        found = [area for area in ([Area(kind, code)] if kind else readings) if area in row_of]
        if not kind and may_be_counties and len(code) == 4 and [area.geo_type for area in found] == ["aia"]:
            county = Area("county", code.zfill(5))  # a national file also has counties that the run lacks
            found += [county] * (county.state in all_states())
        if len(found) > 1:
            either = " or ".join(" ".join(area) for area in found)
            given.batch.refuse(position, "geo_id", f"could be {either}. {_ASK_FOR_TYPE}")
        rows.append(row_of[found[0]] if found else -1)
    return np.array(rows)
