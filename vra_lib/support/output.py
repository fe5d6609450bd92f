"""Write results so that a failure leaves what was there before, and nobody's other files are touched.

A change is written to a scratch folder inside the output folder. One rename then marks that folder as ready, which
commits the change, and its files are moved into place. After a crash, a scratch folder is deleted, and a ready one has
its moves finished.
"""

import errno
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from vra_lib.support.errors import InputError

_LOCK = ".vra-lock"
#: How the name of a change's folder starts, while it is being written and once it is committed.
_SCRATCH = ".vra-writing-"
_READY = ".vra-ready-"
#: In a change's folder, the list of the files that the change deletes.
_OBSOLETE = ".obsolete.json"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def claimed(folder: Path, marker: str = "", names: Iterable[str] = ()) -> Iterator[None]:
    """Hold ``folder`` against other commands, and tidy up after any that was killed.

    A folder that has any of ``names`` is refused, unless the file ``marker`` shows that we wrote them.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but the output needs a folder.")
    with _made(folder), _locked(folder):
        with writing(folder):
            for ready in _changes(folder, _READY):
                _move_into_place(ready)
        for scratch in _changes(folder, _SCRATCH):
            shutil.rmtree(scratch, ignore_errors=True)
        clashes = [name for name in (marker, *names) if name and (folder / name).exists()]
        if clashes and "format_version" not in read_json(folder / marker):
            raise InputError(
                f"{folder} already holds {clashes[0]}, which this command did not write. Choose another folder."
            )
        yield


@contextmanager
def staged(folder: Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder. If the block finishes, move its files into ``folder`` and delete the ``obsolete``.

    One rename commits the whole change. If the process dies after it, :func:`finish_moves` completes the moves.
    """
    with _made(folder), writing(folder):
        scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder))
        try:
            yield scratch
            write_json({"names": list(obsolete)}, scratch / _OBSOLETE)
            ready = scratch.rename(folder / scratch.name.replace(_SCRATCH, _READY))
            _move_into_place(ready)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Reword the ways in which writing to ``folder`` can fail."""
    try:
        yield
    except OSError as error:
        # Arrow's own account of an error is long, and its number says all that matters.
        cause = os.strerror(error.errno) if error.errno else error
        advice = " Free some space, and give the same command again." if error.errno in _NO_ROOM else ""
        raise InputError(f"Cannot write to {error.filename2 or folder}: {cause}.{advice}") from None


def finish_moves(folder: Path) -> None:
    """Complete any change that was committed by a command that then died.

    A command that still holds the folder is left to finish its own moves: two movers would undo each other's work.
    """
    if _changes(folder, _READY):
        # Claiming the folder finishes its moves, and is refused if another command holds it.
        with suppress(InputError), claimed(folder):
            pass


def write_json(content: Mapping[str, Any], path: Path) -> None:
    """Write a record that a person can read too."""
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")


def store_sorted(entries: Mapping[str, Any], path: Path) -> None:
    """Replace a record, whole or not at all, with ``entries`` in the order of their names."""
    with staged(path.parent) as scratch:
        write_json(dict(sorted(entries.items())), scratch / path.name)


def read_json(path: Path) -> dict[str, Any]:
    """Read a record, or return an empty one if there is none."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def _changes(folder: Path, prefix: str) -> list[Path]:
    """Return the folders of the changes that are ``_SCRATCH`` or ``_READY``, also among a run's reports."""
    return [*folder.glob(f"{prefix}*"), *folder.glob(f"reports/{prefix}*")]


def _move_into_place(ready: Path) -> None:
    """Carry out a committed change in the folder around it. If this is cut short, it can safely be done again."""
    folder = ready.parent
    for name in read_json(ready / _OBSOLETE).get("names", ()):
        obsolete = folder / name
        # The folder may have come from somebody else, so its list cannot reach outside it.
        if obsolete.resolve().is_relative_to(folder.resolve()):
            obsolete.unlink(missing_ok=True)
    (ready / _OBSOLETE).unlink(missing_ok=True)
    for path in sorted(path for path in ready.rglob("*") if path.is_file()):
        target = folder / path.relative_to(ready)
        target.parent.mkdir(exist_ok=True)
        path.replace(target)
    shutil.rmtree(ready, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold a folder's lock, or refuse at once if another command does."""
    # The system frees this lock when its process dies, so a killed run cannot leave the folder barred.
    lock = FileLock(folder / _LOCK)
    with writing(folder), suppress(Timeout):
        lock.acquire(blocking=False)
    if not lock.is_locked:
        raise InputError(f"Another command is writing to {folder}. Wait for it, or choose another folder.")
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    """Make a folder and its parents, and afterwards remove those of them that are still empty."""
    created = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    try:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        for parent in created:
            with suppress(OSError):
                parent.rmdir()
