"""Share the cores: a task for each group in other processes, and compiling ahead of need."""

import atexit
import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from types import ModuleType
from typing import Any, TypeVar

from vra_lib.support.progress import LOG, log_shown

T = TypeVar("T")
_AHEAD = """
import importlib, sys
from vra_lib.support.workers import collect_seldom
collect_seldom()
for name in sys.argv[1:]:
    importlib.import_module(name).warm_up()
"""


@cache
def collect_seldom() -> None:
    """Tune the garbage collector of a process that is ours alone. Its usual sweeps take a fifth of every import."""
    gc.set_threshold(50_000, 20)
    atexit.register(gc.freeze)
    # Once it has freed so large a block, glibc reuses the memory of smaller ones, and does not ask the system for each.
    bytes(30 << 20)


def one_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread. The matrices are tiny, and the last digit then does not depend on the cores."""
    return _libraries("scipy.linalg" in sys.modules).limit(limits=1)


@cache
def _libraries(_with_scipys: bool) -> Any:
    """Finding the loaded libraries takes as long as a small fit."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def in_workers(function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], jobs: int) -> Iterator[T]:
    """Yield ``function`` of each task's arguments, in any order. Later calls find the same workers waiting."""
    from joblib import Parallel, delayed

    parallel = Parallel(jobs, return_as="generator_unordered", max_nbytes=None, batch_size=1)
    return parallel(delayed(_work)(function, task, os.getpid(), bool(LOG.handlers)) for task in tasks)


def dismiss_workers() -> None:
    """Let any waiting workers end, which frees their memory."""
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor(reuse=True).shutdown(wait=False)


@contextmanager
def compiling_ahead(*modules: ModuleType) -> Iterator[None]:
    """Have another process call each module's ``warm_up`` meanwhile, unless its ``KERNEL`` is stored already.

    Whoever needs the kernel first then waits for that process, and compiles it if that has failed.
    """
    waiting = [module.__name__ for module in modules if module.KERNEL.announce_if_missing()]
    with ExitStack() as stack:
        if waiting:
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            with suppress(OSError):
                command = [sys.executable, "-P", "-c", _AHEAD, *waiting]
                helper = stack.enter_context(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
                stack.callback(helper.kill)
        yield


def _work(function: Callable[..., T], task: tuple[Any, ...], parent: int, speak: bool) -> T:
    if in_worker := os.getpid() != parent:
        collect_seldom()
        # loky takes 300 MB of growth for a leak, and replaces the worker with a warning. Imports alone come near that.
        from joblib.externals.loky import process_executor

        process_executor._MAX_MEMORY_LEAK_SIZE = 2 << 30
    with one_thread(), log_shown() if speak and in_worker else nullcontext():
        return function(*task)
