"""One try at fetching one file, which is kept only if it can be shown to be whole."""

import hashlib
import re
import time
import zipfile
import zlib
from contextlib import suppress
from email.utils import parsedate_to_datetime
from pathlib import Path

import requests

from vra_lib.support.output import read_json, staged, write_json
from vra_lib.support.progress import track

#: The file that says, of each download in a folder, which sample it belongs to and which version the server had.
RECORD = "downloads.json"
_BLOCK = 1 << 16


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
    """Fetch ``url`` to ``path``, carrying on from an earlier try where that is safe."""
    part = part_of(path)
    if recorded(path).get("sample") != sample:
        part.unlink(missing_ok=True)
    length_known = _receive(url, path, sample)
    if not is_sound(part):
        kind = "zip archive of CSV files" if path.suffix == ".zip" else "table"
        with part.open("rb") as file:
            is_page = re.match(rb"\W*<", file.read(100))
        part.unlink()
        raise PassingError(f"what arrived is {'a web page, and ' if is_page else ''}not a whole {kind}")
    if not length_known and path.suffix != ".zip":
        _confirm_end(url, path, sample)
    part.replace(path)


def part_of(path: Path) -> Path:
    """Return where a file is kept until it is whole."""
    return path.with_name(f"{path.name}.part")


def recorded(path: Path) -> dict[str, object]:
    """Return what the folder's record says of a file."""
    return read_json(path.with_name(RECORD)).get("files", {}).get(path.name, {})


def is_sound(path: Path) -> bool:
    """Say whether an archive passes its checksums, or a text file has the shape of one of the Bureau's tables."""
    if ".zip" not in path.suffixes:
        return _is_table(path)
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None and any(
                name.lower().endswith((".csv", ".shp")) for name in archive.namelist()
            )
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, RuntimeError):
        return False


def _confirm_end(url: str, path: Path, sample: list[int]) -> None:
    """Without a length, text that was cut after a row looks whole. So ask again, and require the same bytes."""
    part = part_of(path)
    first = hashlib.sha256(part.read_bytes()).digest()
    length_known = _receive(url, path, sample)
    second = part.read_bytes()
    agree = second.endswith(b"\n") and hashlib.sha256(second).digest() == first
    if not ((length_known or agree) and is_sound(part)):
        part.unlink()
        raise PassingError("the server gives no length, and what arrived is not a whole table")


def _receive(url: str, path: Path, sample: list[int]) -> bool:
    """Add to the part what it lacks, or start it again. Say whether the server marked where the file ends."""
    part, version = part_of(path), recorded(path).get("version")
    headers, have = {"Accept-Encoding": "identity"}, 0
    # Without a version, the two halves could be of different files. Only an archive's checksums would show that.
    if part.exists() and (version or path.suffix == ".zip") and (have := part.stat().st_size):
        headers["Range"] = f"bytes={have}-"
        if version:
            headers["If-Range"] = str(version)
    try:
        with requests.get(url, headers=headers, stream=True, timeout=(15, 60)) as response:
            _check_status(response)
            start, length = _extent(response, have)
            resumed = response.status_code != 200
            if resumed and (not have or start != have or _version(response) not in (version, None)):
                part.unlink(missing_ok=True)
                raise PassingError("the file changed on the server")
            if response.status_code == 416:  # nothing is left to send
                return length is not None
            if not resumed:
                part.unlink(missing_ok=True)  # before the record changes, so that it never vouches for other bytes
                _record(path, {"sample": sample, "url": url, "version": _version(response)})
            blocks = -(-(length - start) // _BLOCK) if length else None
            with part.open("ab") as file:
                for block in track(response.iter_content(_BLOCK), f"Downloading {path.name}", blocks, as_percent=True):
                    file.write(block)
    except requests.RequestException:
        raise PassingError("the connection failed") from None
    if length is not None and part.stat().st_size != length:
        raise PassingError("the connection failed")
    return length is not None or "chunked" in response.headers.get("Transfer-Encoding", "")


def _check_status(response: requests.Response) -> None:
    status = response.status_code
    cause = f"the server answered {status}"
    if status >= 500 or status in (408, 429):
        raise PassingError(cause, _retry_after(response.headers.get("Retry-After", "").strip()))
    if status in (404, 410):
        raise MissingError(cause)
    if status not in (200, 206, 416):
        raise TransferError(cause)


def _retry_after(header: str) -> float:
    """The header holds a number of seconds, or a date (RFC 9110, section 10.2.3)."""
    if header.isdecimal():
        return float(header)
    with suppress(ValueError, OverflowError):
        return max(parsedate_to_datetime(header).timestamp() - time.time(), 0)
    return 0


def _extent(response: requests.Response, asked_from: int) -> tuple[int, int | None]:
    """Return where in the file a response starts, and the length of the whole file if the server gives it."""
    span = re.fullmatch(r"bytes (?:(\d+)-\d+|\*)/(\d+)", response.headers.get("Content-Range", ""))
    if span and response.status_code != 200:
        return int(span[1] or span[2]), int(span[2])  # a response with nothing to send starts at the end
    start = 0 if response.status_code == 200 else asked_from
    size = response.headers.get("Content-Length", "")
    compressed = response.headers.get("Content-Encoding", "identity") != "identity"
    if response.status_code == 416 or compressed or not size.isdecimal():
        return start, None
    return start, start + int(size)


def _version(response: requests.Response) -> str | None:
    """Return what tells this version of the file from another. A weak ETag does not (RFC 9110, section 13.1.5)."""
    tag = response.headers.get("ETag", "")
    return tag if tag and not tag.startswith("W/") else response.headers.get("Last-Modified")


def _record(path: Path, entry: dict[str, object]) -> None:
    files = read_json(path.with_name(RECORD)).get("files", {}) | {path.name: entry}
    with staged(path.parent) as scratch:
        write_json({"format_version": 1, "files": files}, scratch / RECORD)


def _is_table(path: Path) -> bool:
    """Say whether a file starts with one of the Bureau's headers, and its last row has as many cells."""
    with path.open("rb") as file:
        header = file.readline(_BLOCK)
        file.seek(max(path.stat().st_size - _BLOCK, file.tell()))
        last = file.read().rstrip().rpartition(b"\n")[2]
    separator = b"|" if b"|" in header else b","
    return bool(re.match(rb"\W*(GEO_ID|STATEFP)", header)) and last.count(separator) == header.count(separator)
