"""Fetch PUMS person files, and what counties need, from the Census Bureau's folders."""

import re
import time
from collections.abc import Sequence
from pathlib import Path

from vra_lib.data.geography import all_states
from vra_lib.data.records.period import puma_census
from vra_lib.data.records.transfer import (
    RECORD,
    MissingError,
    PassingError,
    TransferError,
    is_sound,
    part_of,
    recorded,
    transfer,
)
from vra_lib.support.errors import InputError, listed, suggest
from vra_lib.support.output import claimed, writing
from vra_lib.support.progress import LOG

BUREAU = "https://www2.census.gov/programs-surveys/acs"
#: Seconds to wait before each further try. A try that gains ground starts the list again.
_PAUSES = (1.0, 3.0, 10.0, 30.0)
#: The most seconds that a server's Retry-After is waited for. If it asks for more, the command stops and says so.
_LONGEST_WAIT = 300
#: B16001 is not published for counties, B03002 adds little to these, and the CVAP tabulation stands for B05003.
_TABLES = ("c16001", "b16004", "b16008", "b16005i", "b05003i")
#: The first year whose summary file has one file for each table.
_FIRST_TABLES = 2021


def download(
    year: int, span: int, states: Sequence[str], folder: Path, root: str = BUREAU, *, tables: bool = False
) -> list[Path]:
    """Fetch each state's archive, and any ``tables``, into ``folder``, unless they are there. Return their paths."""
    if span not in (1, 5):
        raise InputError(f"The span must be 1 or 5 years, not {span}.")
    if not 2012 <= year <= time.gmtime().tm_year:
        raise InputError(f"The year must be from 2012 to the latest release, not {year}.")
    if not re.match(r"https?://[^/]", root):
        raise InputError(f"'{root}' is not a web address that starts with http:// or https://.")
    codes = list(dict.fromkeys(map(_postal_code, states)))
    if not codes or ("us" in codes and len(codes) > 1):
        raise InputError("Name one state or more, such as NM, or else US alone for the whole nation.")
    # The pandemic year's 1-year file was released only as experimental.
    place = "experimental/2020/data/pums/1-Year" if (year, span) == (2020, 1) else f"data/pums/{year}/{span}-Year"
    urls = [f"{root.rstrip('/')}/{place}/csv_p{code}.zip" for code in codes]
    urls += _table_addresses(year, span, root.rstrip("/")) if tables else []
    paths = {folder / url.rpartition("/")[2]: url for url in urls}
    with claimed(folder, RECORD), writing(folder):
        for path in paths:
            # Only the person files have the same names every year.
            if path.exists() and path.name.startswith("csv_p") and recorded(path).get("sample") != [year, span]:
                raise InputError(f"{path} exists, and may be of another year. Choose another folder, or move it.")
        wanted = {path: url for path, url in paths.items() if not (path.exists() and is_sound(path))}
        failures, untried = _fetch_all(wanted, [year, span])
        if failures:
            raise InputError(_account(failures, untried, paths, folder))
    return list(paths)


def _table_addresses(year: int, span: int, root: str) -> list[str]:
    """List the five-year tables that end in ``year``, its counties' outlines, and the tracts of the PUMAs' census."""
    if year < _FIRST_TABLES:
        raise InputError(
            f"Tables can be fetched from {_FIRST_TABLES} on. For {year}, download them from data.census.gov, and "
            "give them to 'vra run' with --tables."
        )
    site = root.removesuffix("/programs-surveys/acs")
    urls = [f"{root}/summary_file/{year}/table-based-SF/data/5YRData/acsdt5y{year}-{name}.dat" for name in _TABLES]
    cvap = f"CVAP_{year - 4}-{year}_ACS_csv_files.zip"
    urls.append(f"{site}/programs-surveys/decennial/rdo/datasets/{year}/{year}-cvap/{cvap}")
    urls.append(f"{site}/geo/tiger/GENZ{year}/shp/cb_{year}_us_county_20m.zip")
    # Only the 5-year file of 2022 keeps its earlier years in the PUMAs of the census before.
    for census in (2010, 2020) if (year, span) == (2022, 5) else (puma_census(year),):
        relations = "rel" if census == 2010 else f"rel{census}"
        urls.append(f"{site}/geo/docs/maps-data/data/{relations}/{census}_Census_Tract_to_{census}_PUMA.txt")
        urls.append(f"{site}/geo/docs/reference/cenpop{census}/tract/CenPop{census}_Mean_TR.txt")
    return urls


def _postal_code(name: str) -> str:
    known, states = {"us": "us"}, [state for state in all_states().values() if not state.fictional]
    for state in states:
        known |= {
            key.lower(): state.postal.lower() for key in (state.postal, state.name, state.code, state.code.lstrip("0"))
        }
    if name.strip().lower() not in known:
        names = [state.name for state in states]
        raise InputError(f"'{name}' is not one of the 50 states, DC or US.{suggest(name, names)}")
    return known[name.strip().lower()]


def _fetch_all(wanted: dict[Path, str], sample: list[int]) -> tuple[dict[Path, TransferError], list[Path]]:
    """Return why each file that failed did so, and the files that were not tried.

    A missing file says nothing of the others. After any other failure, the server is left alone.
    """
    failures: dict[Path, TransferError] = {}
    for position, (path, url) in enumerate(wanted.items(), start=1):
        try:
            _fetch(url, path, sample)
        except TransferError as error:
            failures[path] = error
            if not isinstance(error, MissingError):
                return failures, list(wanted)[position:]
    return failures, []


def _fetch(url: str, path: Path, sample: list[int]) -> None:
    failures, most = 0, 0
    while True:
        try:
            return transfer(url, path, sample)
        except PassingError as error:
            size = part_of(path).stat().st_size if part_of(path).exists() else 0
            failures, most = 1 if size > most else failures + 1, max(size, most)
            if error.wait > _LONGEST_WAIT:
                raise TransferError(f"{error}, and asks for a wait of {error.wait / 60:,.0f} minutes") from None
            if failures > len(_PAUSES):
                raise TransferError(f"{error}, in {failures} tries") from None
            if error.wait:
                LOG.info("The server asks for a wait of %.0f seconds.", error.wait)
            time.sleep(max(_PAUSES[failures - 1], error.wait))


def _account(failures: dict[Path, TransferError], untried: list[Path], urls: dict[Path, str], folder: Path) -> str:
    """Say what went wrong and what to do, and end with the addresses of the files that are lacking."""
    names_by_cause: dict[str, list[str]] = {}
    for path, error in failures.items():
        names_by_cause.setdefault(str(error), []).append(path.name)
    sentences = [f"Could not download {listed(names, 3)}: {cause}." for cause, names in names_by_cause.items()]
    lacking = [*failures, *untried]
    if arrived := len(urls) - len(lacking):
        sentences.append(f"{arrived} of the {len(urls)} files are whole, and were kept.")
    if any(isinstance(error, MissingError) for error in failures.values()):
        sentences.append("A file that the server lacks may not be released yet.")
    if all(isinstance(error, MissingError) for error in failures.values()):
        sentences.append("It was sought at:")
    else:
        if any(part_of(path).exists() for path in lacking):
            sentences.append("Run the command again to resume.")
        sentences.append(
            f"The server sometimes refuses scripts. Try later, or save these in {folder} with a browser, under their "
            "own names, and then give that folder to 'vra run':"
        )
    return "\n  ".join([" ".join(sentences), *(urls[path] for path in lacking)])
