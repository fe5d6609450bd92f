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
    bytes_so_far,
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
    urls = _person_addresses(year, span, states, root.rstrip("/"))
    if tables:
        urls += _table_addresses(year, span, root.rstrip("/"))
    url_of_path = {folder / url.split("/")[-1]: url for url in urls}

    sample = [year, span]
    with claimed(folder, RECORD), writing(folder):
        for path in url_of_path:
            # Only the person files have the same names every year.
            if path.exists() and path.name.startswith("csv_p") and recorded(path).get("sample") != sample:
                raise InputError(f"{path} exists, and may be of another year. Choose another folder, or move it.")
        lacking = {path: url for path, url in url_of_path.items() if not (path.exists() and is_sound(path))}
        failures, untried = _fetch_all(lacking, sample)
        if failures:
            raise InputError(_account(failures, untried, url_of_path, folder))
    return list(url_of_path)


def _person_addresses(year: int, span: int, states: Sequence[str], root: str) -> list[str]:
    """List the archives of person records, one for each state or one for the nation."""
    codes = list(dict.fromkeys(_postal_code(state) for state in states))
    if not codes or ("us" in codes and len(codes) > 1):
        raise InputError("Name one state or more, such as NM, or else US alone for the whole nation.")
    # The pandemic year's 1-year file was released only as experimental.
    place = "experimental/2020/data/pums/1-Year" if (year, span) == (2020, 1) else f"data/pums/{year}/{span}-Year"
    return [f"{root}/{place}/csv_p{code}.zip" for code in codes]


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
    censuses = [2010, 2020] if (year, span) == (2022, 5) else [puma_census(year)]
    for census in censuses:
        relations = "rel" if census == 2010 else f"rel{census}"
        urls.append(f"{site}/geo/docs/maps-data/data/{relations}/{census}_Census_Tract_to_{census}_PUMA.txt")
        urls.append(f"{site}/geo/docs/reference/cenpop{census}/tract/CenPop{census}_Mean_TR.txt")
    return urls


def _postal_code(name: str) -> str:
    """Return the two letters in the name of a state's archive, given its postal code, name or FIPS code."""
    states = [state for state in all_states().values() if not state.fictional]
    postal_codes = {"us": "us"}
    for state in states:
        for spelling in (state.postal, state.name, state.code, state.code.lstrip("0")):
            postal_codes[spelling.lower()] = state.postal.lower()
    postal_code = postal_codes.get(name.strip().lower())
    if postal_code is None:
        hint = suggest(name, [state.name for state in states])
        raise InputError(f"'{name}' is not one of the 50 states, DC or US.{hint}")
    return postal_code


def _fetch_all(url_of_path: dict[Path, str], sample: list[int]) -> tuple[dict[Path, TransferError], list[Path]]:
    """Fetch the files in turn. Return why each that failed did so, and those that were not tried.

    A missing file says nothing of the others. After any other failure, the server is left alone.
    """
    failures: dict[Path, TransferError] = {}
    untried = list(url_of_path)
    while untried:
        path = untried.pop(0)
        try:
            _fetch(url_of_path[path], path, sample)
        except MissingError as error:
            failures[path] = error
        except TransferError as error:
            failures[path] = error
            break
    return failures, untried


def _fetch(url: str, path: Path, sample: list[int]) -> None:
    """Fetch one file. After a failure that may pass, pause and try again, until the tries gain no more ground."""
    failures_in_a_row = 0
    most_bytes = 0
    while True:
        try:
            transfer(url, path, sample)
            return
        except PassingError as error:
            if bytes_so_far(path) > most_bytes:
                most_bytes = bytes_so_far(path)
                failures_in_a_row = 0
            failures_in_a_row += 1
            if error.wait > _LONGEST_WAIT:
                raise TransferError(f"{error}, and asks for a wait of {error.wait / 60:,.0f} minutes") from None
            if failures_in_a_row > len(_PAUSES):
                raise TransferError(f"{error}, in {failures_in_a_row} tries") from None
            if error.wait:
                LOG.info("The server asks for a wait of %.0f seconds.", error.wait)
            time.sleep(max(_PAUSES[failures_in_a_row - 1], error.wait))


def _account(failures: dict[Path, TransferError], untried: list[Path], urls: dict[Path, str], folder: Path) -> str:
    """Say what went wrong and what to do, and end with the addresses of the files that are lacking."""
    names_by_cause: dict[str, list[str]] = {}
    for path, error in failures.items():
        names_by_cause.setdefault(str(error), []).append(path.name)
    sentences = [f"Could not download {listed(names, 3)}: {cause}." for cause, names in names_by_cause.items()]

    lacking = [*failures, *untried]
    arrived = len(urls) - len(lacking)
    if arrived:
        sentences.append(f"{arrived} of the {len(urls)} files are whole, and were kept.")
    not_on_server = [isinstance(error, MissingError) for error in failures.values()]
    if any(not_on_server):
        sentences.append("A file that the server lacks may not be released yet.")
    if all(not_on_server):
        sentences.append("It was sought at:")
    else:
        if any(part_of(path).exists() for path in lacking):
            sentences.append("Run the command again to resume.")
        sentences.append(
            f"The server sometimes refuses scripts. Try later, or save these in {folder} with a browser, under their "
            "own names, and then give that folder to 'vra run':"
        )
    addresses = [urls[path] for path in lacking]
    return "\n  ".join([" ".join(sentences), *addresses])
