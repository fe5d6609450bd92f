"""One try at fetching one file, which is kept only if it can be shown to be whole."""

import hashlib
import math
import re
import time
import zipfile
import zlib
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from pathlib import Path

import requests

from vra_lib.support.output import read_json, staged, write_json
from vra_lib.support.progress import track

#: The file that says, of each download in a folder, which sample it belongs to and which version the server had.
RECORD = "downloads.json"
_BLOCK = 1 << 16
#: Seconds to wait for a connection, and then for each block.
_TIMEOUTS = (15, 60)


class TransferError(Exception):
    """A try failed. The message is a clause, such as "the server answered 503"."""


class PassingError(TransferError):
    """Another try may succeed, though the server may ask to ``wait`` some seconds first."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


class MissingError(TransferError):
    """The server has no such file."""


def transfer(url: str, path: Path, sample: list[int]) -> None:
    """Fetch ``url`` to ``path``, carrying on from an earlier try where that is safe.

    ``sample`` is the year and span that the file belongs to. What another sample's download left is thrown away.
    """
    part = part_of(path)
    if recorded(path).get("sample") != sample:
        part.unlink(missing_ok=True)
    end_was_marked = _receive(url, path, sample)
    is_archive = path.suffix == ".zip"
    if not is_sound(part):
        expected = "zip archive of CSV files" if is_archive else "table"
        cause = f"what arrived is not a whole {expected}"
        if _is_web_page(part):
            cause = f"what arrived is a web page, and not a whole {expected}"
        part.unlink()
        raise PassingError(cause)
    if not end_was_marked and not is_archive:
        _confirm_end(url, path, sample)
    part.replace(path)


def part_of(path: Path) -> Path:
    """Return where a file is kept until it is whole."""
    return path.with_name(f"{path.name}.part")


def bytes_so_far(path: Path) -> int:
    """Return how much of an unfinished file has arrived."""
    part = part_of(path)
    return part.stat().st_size if part.exists() else 0


def recorded(path: Path) -> dict[str, object]:
    """Return what the folder's record says of a file."""
    return read_json(path.with_name(RECORD)).get("files", {}).get(path.name, {})


def is_sound(path: Path) -> bool:
    """Say whether an archive passes its checksums, or a text file has the shape of one of the Bureau's tables."""
    if ".zip" not in path.suffixes:
        return _is_table(path)
    try:
        with zipfile.ZipFile(path) as archive:
            first_damaged = archive.testzip()
            has_data = any(name.lower().endswith((".csv", ".shp")) for name in archive.namelist())
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, RuntimeError):
        return False
    return first_damaged is None and has_data


def _confirm_end(url: str, path: Path, sample: list[int]) -> None:
    """Without a length, text that was cut after a row looks whole. So ask again, and require the same bytes."""
    part = part_of(path)
    first_checksum = hashlib.sha256(part.read_bytes()).digest()
    end_was_marked = _receive(url, path, sample)
    second_copy = part.read_bytes()
    copies_agree = second_copy.endswith(b"\n") and hashlib.sha256(second_copy).digest() == first_checksum
    reached_the_end = end_was_marked or copies_agree
    if not (reached_the_end and is_sound(part)):
        part.unlink()
        raise PassingError("the server gives no length, and what arrived is not a whole table")


def _receive(url: str, path: Path, sample: list[int]) -> bool:
    """Add to the part what it lacks, or start it again. Say whether the server marked where the file ends."""
    part = part_of(path)
    version = recorded(path).get("version")
    # Without a version, the two halves could be of different files. Only an archive's checksums would show that.
    can_resume = bool(version) or path.suffix == ".zip"
    resume_from = bytes_so_far(path) if can_resume else 0
    try:
        with requests.get(url, headers=_headers(resume_from, version), stream=True, timeout=_TIMEOUTS) as response:
            _check_status(response)
            start, length = _extent(response, resume_from)
            if response.status_code == HTTPStatus.OK:  # the whole file, whatever was asked for
                part.unlink(missing_ok=True)  # before the record changes, so that it never vouches for other bytes
                _record(path, {"sample": sample, "url": url, "version": _version(response)})
            elif not resume_from or start != resume_from or _version(response) not in (version, None):
                part.unlink(missing_ok=True)
                raise PassingError("the file changed on the server")
            if response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # nothing is left to send
                return length is not None
            _append(response, path, bytes_to_come=length - start if length else None)
    except requests.RequestException:
        raise PassingError("the connection failed") from None
    if length is None:
        return "chunked" in response.headers.get("Transfer-Encoding", "")
    if part.stat().st_size != length:
        raise PassingError("the connection failed")
    return True


def _headers(resume_from: int, version: object) -> dict[str, str]:
    """Ask for a file as it is stored: from a byte on, provided that it is still of that ``version``, or else whole."""
    headers = {"Accept-Encoding": "identity"}
    if resume_from:
        headers["Range"] = f"bytes={resume_from}-"
        if version:
            headers["If-Range"] = str(version)
    return headers


def _append(response: requests.Response, path: Path, bytes_to_come: int | None) -> None:
    """Add a response's body to the unfinished file, and show the progress."""
    block_count = None if bytes_to_come is None else math.ceil(bytes_to_come / _BLOCK)
    with part_of(path).open("ab") as file:
        for block in track(response.iter_content(_BLOCK), f"Downloading {path.name}", block_count, as_percent=True):
            file.write(block)


def _check_status(response: requests.Response) -> None:
    """Raise the kind of error that a response's status calls for, if any."""
    status = response.status_code
    cause = f"the server answered {status}"
    is_server_error = status >= HTTPStatus.INTERNAL_SERVER_ERROR
    if is_server_error or status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
        raise PassingError(cause, _retry_after(response.headers.get("Retry-After", "").strip()))
    if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        raise MissingError(cause)
    if status not in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT, HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE):
        raise TransferError(cause)


def _retry_after(header: str) -> float:
    """Return the seconds to wait. The header holds a number of them, or a date (RFC 9110, section 10.2.3)."""
    if header.isdecimal():
        return float(header)
    try:
        return max(parsedate_to_datetime(header).timestamp() - time.time(), 0)
    except (ValueError, OverflowError):
        return 0


def _extent(response: requests.Response, asked_from: int) -> tuple[int, int | None]:
    """Return where in the file a response starts, and the length of the whole file if the server gives it."""
    is_whole = response.status_code == HTTPStatus.OK
    # The header is like "bytes 100-999/1000", or "bytes */1000" if there is nothing to send.
    span = re.fullmatch(r"bytes (?:(?P<start>\d+)-\d+|\*)/(?P<length>\d+)", response.headers.get("Content-Range", ""))
    if span and not is_whole:
        length = int(span["length"])
        start = int(span["start"]) if span["start"] else length
        return start, length

    start = 0 if is_whole else asked_from
    body_size = response.headers.get("Content-Length", "")
    compressed = response.headers.get("Content-Encoding", "identity") != "identity"
    nothing_to_send = response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE
    if nothing_to_send or compressed or not body_size.isdecimal():
        return start, None
    return start, start + int(body_size)


def _version(response: requests.Response) -> str | None:
    """Return what tells this version of the file from another. A weak ETag does not (RFC 9110, section 13.1.5)."""
    tag = response.headers.get("ETag", "")
    if tag and not tag.startswith("W/"):
        return tag
    return response.headers.get("Last-Modified")


def _record(path: Path, entry: dict[str, object]) -> None:
    """Put a file's ``entry`` in its folder's record."""
    files = read_json(path.with_name(RECORD)).get("files", {})
    files[path.name] = entry
    with staged(path.parent) as scratch:
        write_json({"format_version": 1, "files": files}, scratch / RECORD)


def _is_web_page(path: Path) -> bool:
    """Say whether a file starts with a tag, as the page does that a server sends in place of a refusal."""
    with path.open("rb") as file:
        return bool(re.match(rb"\W*<", file.read(100)))


def _is_table(path: Path) -> bool:
    """Say whether a file starts with one of the Bureau's headers, and its last row has as many cells."""
    with path.open("rb") as file:
        header = file.readline(_BLOCK)
        start_of_last_block = max(path.stat().st_size - _BLOCK, file.tell())
        file.seek(start_of_last_block)
        last_row = file.read().rstrip().split(b"\n")[-1]
    if not re.match(rb"\W*(GEO_ID|STATEFP)", header):
        return False
    separator = b"|" if b"|" in header else b","
    return last_row.count(separator) == header.count(separator)
