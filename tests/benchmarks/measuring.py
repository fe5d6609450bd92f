"""Time work in a process of its own, with the memory of that process and all its workers, and report pairs."""

import multiprocessing
import os
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import psutil
from joblib.externals.loky import get_reusable_executor

#: The number of pairs, for what takes seconds and for what takes minutes.
PAIRS, LONG_PAIRS = 5, int(os.environ.get("VRA_LONG_PAIRS", "3"))


def in_new_process(function, *arguments, warm_up=False):
    """Return a call's ``seconds``, and the most ``gigabytes`` that were resident. It may ``warm_up`` with another."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        process = psutil.Process(pool.submit(os.getpid).result())
        timing = pool.submit(_timed, function, arguments, warm_up)
        gigabytes = _watch(process, timing.done)
        return SimpleNamespace(seconds=timing.result(), gigabytes=gigabytes)


def command(words, **options):
    """Return the same for a whole program."""
    start = time.perf_counter()
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options) as program:

        def ends():
            with suppress(subprocess.TimeoutExpired):
                program.wait(0.1)
            return program.returncode is not None

        gigabytes = _watch(psutil.Process(program.pid), ends, pause=0)
    if program.returncode:
        raise subprocess.CalledProcessError(program.returncode, words)
    return SimpleNamespace(seconds=time.perf_counter() - start, gigabytes=gigabytes)


def pin(cores):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)  # other programs, and threads started later, inherit this


def show(what, ours, peer="", ratio=None):
    print(f"{what:<62}{ours:>16}  {peer:<28}{'' if ratio is None else f'ratio {_number(ratio)}'}", flush=True)


def show_pairs(what, pairs, peer, unit="s", *, faster=False):
    """Show the medians of (ours, theirs), and the median and range of their ratios: inverted, for times ``faster``."""
    ours, theirs = np.transpose(pairs)
    ratios = theirs / ours if faster else ours / theirs
    show(what, f"{_number(np.median(ours))} {unit}", f"{peer} {_number(np.median(theirs))} {unit}", np.median(ratios))
    show(f"  the range of the ratio in {len(ratios)} pairs", f"{_number(ratios.min())} to {_number(ratios.max())}")


def show_use(what, pairs, peer):
    """Show the time and the memory of pairs of results from `command` or `in_new_process`."""
    show_pairs(what, [(ours.seconds, theirs.seconds) for ours, theirs in pairs], peer)
    show_pairs("  its memory", [(ours.gigabytes, theirs.gigabytes) for ours, theirs in pairs], peer, "GB")


def _number(value):
    return f"{value:,.{0 if value >= 20 else 2}f}"


def _watch(process, done, pause=0.1):
    most, family, listed = 0, [], -np.inf
    while not done():
        with suppress(psutil.NoSuchProcess):
            if time.perf_counter() > listed + 0.5:  # listing them at every look would take 3% of a core
                family, listed = [process, *process.children(recursive=True)], time.perf_counter()
            most = max(most, sum(each.memory_info().rss for each in family))
        time.sleep(pause)
    return most / 1e9


def _timed(function, arguments, warm_up):
    for _ in range(1 + warm_up):
        start = time.perf_counter()
        function(*arguments)
        seconds = time.perf_counter() - start
    get_reusable_executor().shutdown(kill_workers=True)  # idle workers would hold this process for minutes
    return seconds
