"""What a terminal is shown: text that cannot steer it, and the progress of long steps as a bar or a log."""

import logging
import re
import sys
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from time import monotonic
from typing import TypeVar

T = TypeVar("T")
LOG = logging.getLogger("vra_lib.progress")
_SECONDS_BETWEEN_LINES = 15
#: Control characters, which can move the cursor or rewrite the screen, and the marks that reorder or break a line.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(line: str) -> str:
    """Return one line of text with each control character spelt out, as in ``\\x1b``."""
    return _CONTROLS.sub(lambda control: control.group().encode("unicode_escape").decode(), line)


def track(items: Iterable[T], description: str, total: int | None = None, *, as_percent: bool = False) -> Iterator[T]:
    """Yield ``items`` under a bar on standard error, or with lines in the log if that is no terminal.

    ``total`` is their number, for ``items`` that have no length. Without either, only activity is shown.
    """
    if isinstance(items, Sized):
        total = len(items)
    if sys.stderr.isatty():
        yield from _under_bar(items, printable(description), total, as_percent)
    else:
        yield from _logged(items, printable(description), total, as_percent)


@contextmanager
def log_shown() -> Iterator[None]:
    """Send the log to standard error. The command does this; a notebook, whose output is its page, does not."""
    handler = logging.StreamHandler()
    former_level = LOG.level
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(former_level)


def _under_bar(items: Iterable[T], description: str, total: int | None, as_percent: bool) -> Iterator[T]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn() if as_percent else progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        for item in items:
            yield item
            bar.advance(task)


def _logged(items: Iterable[T], description: str, total: int | None, as_percent: bool) -> Iterator[T]:
    """Yield ``items``, with a line now and then. A quick step logs nothing, and a long one also logs its end."""
    start = monotonic()
    last_line_at = start
    has_logged = False
    for done, item in enumerate(items, start=1):
        yield item
        now = monotonic()
        line_is_due = now - last_line_at >= _SECONDS_BETWEEN_LINES
        if line_is_due or (has_logged and done == total):
            minutes, seconds = divmod(now - start, 60)
            LOG.info("%s: %s, after %d:%02d", description, _amount(done, total, as_percent), minutes, seconds)
            last_line_at = now
            has_logged = True


def _amount(done: int, total: int | None, as_percent: bool) -> str:
    if not total:
        return "going on"
    if as_percent:
        return f"{done / total:.0%}"
    return f"{done:,} of {total:,}"
