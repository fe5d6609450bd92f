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
    return _CONTROLS.sub(lambda control: control[0].encode("unicode_escape").decode(), line)


def track(items: Iterable[T], description: str, total: int | None = None, *, as_percent: bool = False) -> Iterator[T]:
    """Yield ``items`` under a bar on standard error. Without a length, the bar only shows activity."""
    total = len(items) if isinstance(items, Sized) else total
    description = printable(description)
    if not sys.stderr.isatty():
        yield from _logged(items, description, total, as_percent)
        return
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


@contextmanager
def log_shown() -> Iterator[None]:
    """Send the log to standard error. The command does this; a notebook, whose output is its page, does not."""
    handler, level = logging.StreamHandler(), LOG.level
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)


def _logged(items: Iterable[T], description: str, total: int | None, as_percent: bool) -> Iterator[T]:
    start = last = monotonic()
    for done, item in enumerate(items, 1):
        yield item
        # A quick step says nothing, and one that has spoken also says when it ends.
        if (now := monotonic()) - last >= _SECONDS_BETWEEN_LINES or (done == total and last > start):
            amount = "going on" if not total else f"{done / total:.0%}" if as_percent else f"{done:,} of {total:,}"
            LOG.info("%s: %s, after %d:%02d", description, amount, *divmod(now - start, 60))
            last = now
