"""Sort the files of a folder, by their content, into person records, crosswalks, published tables and outlines."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from vra_lib.data.files import Source, open_tables
from vra_lib.data.files.table import NotATableError, reading
from vra_lib.data.geography import places
from vra_lib.data.geography.tracts import TRACT_COLUMNS, is_tract_file
from vra_lib.data.records import ipums, person_table, pums
from vra_lib.localities.table_layouts import is_published, known_columns
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Notice

_PEOPLE = (pums.SIGNATURE, ipums.SIGNATURE, person_table.SIGNATURE)
_BESIDE_PEOPLE = (places.NAME_COLUMNS, places.OVERLAP_COLUMNS, places.TRUTH_COLUMNS)
#: What this package's own commands leave beside the data.
_BOOKKEEPING = ("downloads.json", "simulation.json")
_UNFINISHED = (".part", ".crdownload")
#: Documents, programs, and the companions of a shapefile.
_NO_TABLE = r"(?i)\.(pdf|md|html|docx?|png|jpg|ya?ml|py|r|ipynb|log|shx|dbf|prj|cpg|xml)"


@dataclass
class Found:
    """The inputs by kind, and what the user should be told of any that were passed over."""

    records: list[Source] = field(default_factory=list)
    crosswalks: list[Source] = field(default_factory=list)
    tables: list[Source] = field(default_factory=list)
    outlines: list[Path] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def sort_inputs(inputs: Sequence[Source]) -> Found:
    """Take a file for person records, as ever, and look into each folder, though not into those within it."""
    found = Found()
    for source in inputs:
        if isinstance(source, pd.DataFrame) or not Path(source).is_dir():
            found.records.append(source)
        else:
            _add_folder(Path(source), found)
    if inputs and not found.records:
        raise InputError(f"{listed(map(str, inputs))} holds no person records. 'vra download' fetches them.")
    return found


def _add_folder(folder: Path, found: Found) -> None:
    if (folder / "run.json").exists():
        raise InputError(f"{folder} holds a run's results. Name the folder of its inputs.")
    paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))
    # What a failed download left does not matter, once the file has been fetched by hand.
    paths = [path for path in paths if not (path.suffix in _UNFINISHED and path.with_suffix("").exists())]
    if partial := [path.name for path in paths if path.suffix in _UNFINISHED]:
        raise InputError(f"{folder} holds an unfinished download: {listed(partial)}. Finish it, or remove it.")
    unused = []
    for path in (path for path in paths if path.name not in _BOOKKEEPING):
        if _holds_outlines(path):
            found.outlines.append(path)
            continue
        kind = None if re.fullmatch(_NO_TABLE, path.suffix) else _kind(path, found)
        if kind is None:
            unused.append(path.name)
        else:
            kind.append(path)
    if unused := unused + [path.name for path in found.outlines[1:]]:
        found.notices.append(
            Notice(
                "unused-files",
                f"These files in {folder.name} were not used, being no known input or further outlines: {listed(unused)}.",
            )
        )


def _holds_outlines(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return path.suffix.lower() in (".shp", ".geojson")
    with reading(str(path)), zipfile.ZipFile(path) as archive:
        return any(name.lower().endswith(".shp") for name in archive.namelist())


def _kind(path: Path, found: Found) -> list[Source] | None:
    known = known_columns().union(TRACT_COLUMNS, ["afact"], *_PEOPLE, *_BESIDE_PEOPLE)
    try:
        tables = open_tables(path, known)
    except NotATableError:
        return None
    for table in tables:
        keys = set(table.keys)
        if is_published(table):
            return found.tables
        if "afact" in keys or is_tract_file(table):
            return found.crosswalks
        if any(len(keys & own) >= 3 for own in _PEOPLE) or any(keys >= set(own) for own in _BESIDE_PEOPLE):
            return found.records
    return None
