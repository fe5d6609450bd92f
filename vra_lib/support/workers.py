"""Share the cores: a task for each group in other processes, and compiling ahead of need."""

import atexit
import ctypes
import gc
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from types import ModuleType
from typing import Any, TypeVar

from vra_lib.support.progress import LOG, log_shown

T = TypeVar("T")
#: The program that compiles ahead. Its arguments name the modules.
_WARM_UP = """
import importlib, sys
from vra_lib.support.workers import collect_seldom
collect_seldom()
for name in sys.argv[1:]:
    importlib.import_module(name).warm_up()
"""
#: The garbage collector sweeps once this many objects are new, and sweeps older ones after this many such sweeps.
_OBJECTS_BETWEEN_SWEEPS = 50_000
_SWEEPS_BETWEEN_DEEPER_ONES = 20
#: The numbers of two of glibc's settings, from its malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_LARGEST_REUSED_BLOCK_BYTES = 30 * 1024**2
_MOST_WORKER_GROWTH_BYTES = 2 * 1024**3


@cache
def collect_seldom() -> None:
    """Tune the memory of a process that is ours alone. The collector's usual sweeps take a fifth of every import."""
    gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS, _SWEEPS_BETWEEN_DEEPER_ONES)
    atexit.register(gc.freeze)  # spares the last sweep, of memory that the system is about to take back
    _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """Have glibc keep the memory of freed arrays for the next ones, by the settings that ``man mallopt`` describes.

    By default it soon returns that memory to the system, which must then clear it again. That costs about 4% of the
    processor time of a run with reports. Other C libraries are left as they are.
    """
    if sys.platform != "linux" or platform.libc_ver()[0] != "glibc":
        return
    glibc = ctypes.CDLL(None)  # the libraries that this process has already loaded
    glibc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BLOCK_BYTES)
    glibc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED_BLOCK_BYTES)  # how much free memory it may keep


def one_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread. The matrices are tiny, and the last digit then does not depend on the cores."""
    return _thread_pools(scipy_is_loaded="scipy.linalg" in sys.modules).limit(limits=1)


@cache
def _thread_pools(scipy_is_loaded: bool) -> Any:
    """Find the loaded libraries that have threads. That takes as long as a small fit, so the answer is kept.

    The argument serves only to have them found once more after SciPy has loaded its own BLAS.
    """
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def in_workers(function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], jobs: int) -> Iterator[T]:
    """Yield ``function`` of each task's arguments, in any order. Later calls find the same workers waiting."""
    from joblib import Parallel, delayed

    # With no `max_nbytes`, large arrays are sent as they are, and not as read-only files.
    parallel = Parallel(jobs, return_as="generator_unordered", max_nbytes=None, batch_size=1)
    return parallel(delayed(_work)(function, task, os.getpid(), bool(LOG.handlers)) for task in tasks)


def dismiss_workers() -> None:
    """Let any waiting workers end, which frees their memory."""
    # joblib has no public call for this. Without it, they end by themselves when they have waited a few minutes.
    with suppress(ImportError):
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown(wait=False)


@contextmanager
def compiling_ahead(*modules: ModuleType) -> Iterator[None]:
    """Have another process call each module's ``warm_up`` meanwhile, unless its ``KERNEL`` is stored already.

    Whoever needs the kernel first then waits for that process, and compiles it if that has failed.
    """
    to_compile = []
    for module in modules:
        # A plain numba function, which cannot be stored for another process, has no such method.
        if hasattr(module.KERNEL, "announce_if_missing") and module.KERNEL.announce_if_missing():
            to_compile.append(module.__name__)
    with ExitStack() as stack:
        if to_compile:
            # It imports from the folders that we do, and -P keeps the working folder from coming before them.
            command = [sys.executable, "-P", "-c", _WARM_UP, *to_compile]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            with suppress(OSError):
                process = stack.enter_context(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
                stack.callback(process.kill)
        yield


def _work(function: Callable[..., T], task: tuple[Any, ...], parent_id: int, show_log: bool) -> T:
    """Do one task. With one job, joblib calls this in the parent process, whose settings are then left alone."""
    with ExitStack() as stack:
        if os.getpid() != parent_id:
            collect_seldom()
            _let_worker_grow()
            if show_log:
                stack.enter_context(log_shown())
        stack.enter_context(one_thread())
        return function(*task)


def _let_worker_grow() -> None:
    """Raise the growth that loky, which runs joblib's workers, takes for a leak. Imports come near its 300 MB.

    The limit is private. Where it has moved, loky may replace a worker between tasks, which only loses time.
    """
    with suppress(ImportError):
        from joblib.externals.loky import process_executor

        process_executor._MAX_MEMORY_LEAK_SIZE = _MOST_WORKER_GROWTH_BYTES
