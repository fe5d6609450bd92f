"""Sort the files of a folder, by their content, into person records, crosswalks, published tables and outlines."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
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

#: The columns that mark each layout of person records. A table needs only a few of one layout's.
_PEOPLE = (pums.SIGNATURE, ipums.SIGNATURE, person_table.SIGNATURE)
_FEWEST_PERSON_COLUMNS = 3
#: The columns of each small table that is read with the person records. A table needs all of one's.
_BESIDE_PEOPLE = (places.NAME_COLUMNS, places.OVERLAP_COLUMNS, places.TRUTH_COLUMNS)
#: What this package's own commands leave beside the data.
_BOOKKEEPING = ("downloads.json", "simulation.json")
#: The suffixes of a download that is under way.
_UNFINISHED = (".part", ".crdownload")
#: Documents, programs, and the companions of a shapefile.
_NO_TABLE = r"(?i)\.(pdf|md|html|docx?|png|jpg|ya?ml|py|r|ipynb|log|shx|dbf|prj|cpg|xml)"


class _Content(Enum):
    """What a file holds."""

    RECORDS = auto()
    CROSSWALK = auto()
    PUBLISHED_TABLE = auto()
    OUTLINES = auto()


@dataclass
class SortedInputs:
    """The inputs by kind, and what the user should be told of any that were passed over."""

    records: list[Source] = field(default_factory=list)
    crosswalks: list[Source] = field(default_factory=list)
    tables: list[Source] = field(default_factory=list)
    outlines: list[Path] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def sort_inputs(inputs: Sequence[Source]) -> SortedInputs:
    """Take each file or data frame for person records, and sort the files of each folder, but not of its subfolders."""
    sorted_inputs = SortedInputs()
    for source in inputs:
        if isinstance(source, pd.DataFrame) or not Path(source).is_dir():
            sorted_inputs.records.append(source)
        else:
            _add_folder(Path(source), sorted_inputs)
    if inputs and not sorted_inputs.records:
        raise InputError(f"{listed(map(str, inputs))} holds no person records. 'vra download' fetches them.")
    return sorted_inputs


def _add_folder(folder: Path, inputs: SortedInputs) -> None:
    """Add each of a folder's files to the ``inputs`` of its kind, and a notice of any that will not be used."""
    unused = []
    for path in _files_in(folder):
        match _content_of(path):
            case _Content.RECORDS:
                inputs.records.append(path)
            case _Content.CROSSWALK:
                inputs.crosswalks.append(path)
            case _Content.PUBLISHED_TABLE:
                inputs.tables.append(path)
            case _Content.OUTLINES:
                inputs.outlines.append(path)
            case None:
                unused.append(path.name)
    unused += [path.name for path in inputs.outlines[1:]]  # a run draws from the first alone
    if unused:
        sentence = (
            f"These files in {folder.name} were not used, being no known input or further outlines: {listed(unused)}."
        )
        inputs.notices.append(Notice("unused-files", sentence))


def _files_in(folder: Path) -> list[Path]:
    """Return the files that may be inputs, in order of name. Refuse a run's folder, or one still being downloaded."""
    if (folder / "run.json").exists():
        raise InputError(f"{folder} holds a run's results. Name the folder of its inputs.")
    paths = []
    unfinished = []
    for path in sorted(folder.iterdir()):
        # Excel keeps a file that starts with "~$" beside each open workbook.
        if not path.is_file() or path.name.startswith((".", "~$")) or path.name in _BOOKKEEPING:
            continue
        if path.suffix not in _UNFINISHED:
            paths.append(path)
        elif not path.with_suffix("").exists():  # if it does, the file has since been fetched by hand
            unfinished.append(path.name)
    if unfinished:
        raise InputError(f"{folder} holds an unfinished download: {listed(unfinished)}. Finish it, or remove it.")
    return paths


def _content_of(path: Path) -> _Content | None:
    """Tell what a file holds, from the first of its tables whose columns are known. None means no input of ours."""
    if _holds_outlines(path):
        return _Content.OUTLINES
    if re.fullmatch(_NO_TABLE, path.suffix):
        return None
    known = known_columns().union(TRACT_COLUMNS, ["afact"], *_PEOPLE, *_BESIDE_PEOPLE)
    try:
        tables = open_tables(path, known)
    except NotATableError:
        return None
    for table in tables:
        keys = set(table.keys)
        if is_published(table):
            return _Content.PUBLISHED_TABLE
        if "afact" in keys or is_tract_file(table):
            return _Content.CROSSWALK
        has_people = any(len(keys & signature) >= _FEWEST_PERSON_COLUMNS for signature in _PEOPLE)
        goes_with_people = any(keys >= set(columns) for columns in _BESIDE_PEOPLE)
        if has_people or goes_with_people:
            return _Content.RECORDS
    return None


def _holds_outlines(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return path.suffix.lower() in (".shp", ".geojson")
    with reading(str(path)), zipfile.ZipFile(path) as archive:
        return any(name.lower().endswith(".shp") for name in archive.namelist())
