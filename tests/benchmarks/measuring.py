"""Time work in a process of its own, with the memory of that process and all its workers, and report pairs.

A shared machine's speed drifts. So our job and its peer's are run back to back, as a pair, and the figure that
is reported is the median of the pairs' ratios.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import psutil
from joblib.externals.loky import get_reusable_executor

#: The number of pairs for what takes seconds.
PAIRS = int(os.environ.get("VRA_PAIRS", "5"))
#: The number of pairs for what takes minutes.
LONG_PAIRS = int(os.environ.get("VRA_LONG_PAIRS", "3"))

_SECONDS_BETWEEN_LOOKS = 0.1
#: Listing a process's workers at every look would take 3% of a core.
_SECONDS_BETWEEN_LISTINGS = 0.5


@dataclass(frozen=True)
class Usage:
    """A job's elapsed time, and the most memory that it and its workers had resident at once."""

    seconds: float
    gigabytes: float


def run_pair(pair_number, ours, theirs):
    """Call two functions back to back, and return (our result, their result).

    They take turns to go first, so that neither always gains from a cache that the other has filled.
    """
    if pair_number % 2 == 0:
        our_result = ours()
        their_result = theirs()
    else:
        their_result = theirs()
        our_result = ours()
    return our_result, their_result


def in_new_process(function, *arguments, warm_up=False):
    """Return the `Usage` of one call in a fresh process. With ``warm_up``, an untimed call comes before it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        process = psutil.Process(pool.submit(os.getpid).result())
        timing = pool.submit(_timed_call, function, arguments, warm_up)

        def ends_within(seconds):
            time.sleep(seconds)
            return timing.done()

        gigabytes = _peak_gigabytes(process, ends_within)
        return Usage(timing.result(), gigabytes)


def command(words, **options):
    """Return the `Usage` of a whole program. Its messages are shown only if it fails."""
    with tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=messages, **options) as program:

            def ends_within(seconds):
                with suppress(subprocess.TimeoutExpired):
                    program.wait(seconds)
                return program.returncode is not None

            gigabytes = _peak_gigabytes(psutil.Process(program.pid), ends_within)
        seconds = time.perf_counter() - start
        if program.returncode:
            messages.seek(0)
            sys.stderr.write(messages.read())
            raise subprocess.CalledProcessError(program.returncode, words)
    return Usage(seconds, gigabytes)


def two_cores():
    """Return the numbers of the first two cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))[:2]
    return [0, 1]


def pin(cores):
    """Keep this thread, and any thread or program that it starts later, on these cores. Only Linux can."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)


def show(what, ours, peer="", ratio=None):
    """Print one row of the table of results."""
    row = f"{what:<62}{ours:>16}  {peer:<28}"
    if ratio is not None:
        row += f"ratio {_number(ratio)}"
    print(row.rstrip(), flush=True)


def show_pairs(what, pairs, peer, unit="s", *, faster=False):
    """Show the medians of pairs of (ours, theirs), and the median and range of their ratios.

    A ratio is ours over theirs. With ``faster`` it is theirs over ours: how many times faster we are.
    """
    ours, theirs = np.transpose(pairs)
    ratios = theirs / ours if faster else ours / theirs
    show(what, f"{_number(np.median(ours))} {unit}", f"{peer} {_number(np.median(theirs))} {unit}", np.median(ratios))
    show(f"  the range of the ratio in {len(ratios)} pairs", f"{_number(ratios.min())} to {_number(ratios.max())}")


def show_use(what, pairs, peer):
    """Show the time and the memory of pairs of (our `Usage`, their `Usage`)."""
    show_pairs(what, [(ours.seconds, theirs.seconds) for ours, theirs in pairs], peer)
    show_pairs("  its memory", [(ours.gigabytes, theirs.gigabytes) for ours, theirs in pairs], peer, "GB")


def _number(value):
    decimals = 0 if value >= 20 else 2
    return f"{value:,.{decimals}f}"


def _peak_gigabytes(process, ends_within):
    """Watch a process until its job ends, and return the most memory that it and its descendants held at once.

    ``ends_within(seconds)`` waits for at most that long, and says whether the job has ended.
    """
    peak_bytes = 0
    family = []
    next_listing = time.perf_counter()
    while True:
        with suppress(psutil.NoSuchProcess):
            if time.perf_counter() >= next_listing:
                family = [process, *process.children(recursive=True)]
                next_listing = time.perf_counter() + _SECONDS_BETWEEN_LISTINGS
            peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
        if ends_within(_SECONDS_BETWEEN_LOOKS):
            return peak_bytes / 1e9


def _timed_call(function, arguments, warm_up):
    if warm_up:
        function(*arguments)
    start = time.perf_counter()
    function(*arguments)
    seconds = time.perf_counter() - start
    get_reusable_executor().shutdown(kill_workers=True)  # idle workers would hold this process for minutes
    return seconds
