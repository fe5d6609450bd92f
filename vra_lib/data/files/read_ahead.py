"""Let one core read while another works on what was read."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

#: Items take unequal times, so both sides stay busier with two in hand than with one.
_DEPTH = 2


def started(items: Iterator[T]) -> Iterator[T]:
    """Return ``items``, none of which is None, and begin at once to fetch the first in a thread."""
    thread = ThreadPoolExecutor(1)
    first = thread.submit(next, items, None)  # None marks the end
    thread.shutdown(wait=False)

    def all_items() -> Iterator[T]:
        first_item = first.result()
        if first_item is not None:
            yield first_item
            yield from items

    return all_items()


def ahead(items: Iterator[T]) -> Iterator[T]:
    """Yield ``items``, none of which is None, fetching them in a thread while earlier ones are in use."""
    thread = ThreadPoolExecutor(1)
    try:
        coming = deque(thread.submit(next, items, None) for _ in range(_DEPTH))
        while True:
            item = coming.popleft().result()
            if item is None:  # it marks the end
                return
            coming.append(thread.submit(next, items, None))
            yield item
    finally:
        thread.shutdown(wait=False, cancel_futures=True)  # the garbage collector may run this, in any thread
