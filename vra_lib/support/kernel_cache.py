"""Keep compiled kernels for later processes, in numba's own files and folders.

numba's cache misses a change to a function that a kernel calls, lets two processes compile the same kernel at once,
stops the import if it has nowhere to write, and runs whatever bytes it finds stored. The subclasses here mend those
four. All that they extend is private to numba, so ``compiling.py`` does without this module if it fails.
"""

import hashlib
import pickle
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from vra_lib.support.progress import LOG

_KEPT = "Later runs reuse them."
_NOT_KEPT = "To keep them, set NUMBA_CACHE_DIR to a folder that you can write to."
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cached_kernel(function: Any, purpose: str, options: Mapping[str, Any]) -> "_Kernel":
    """Return what ``njit(**options)`` would, but with our cache. The user is told the ``purpose`` of any compiling.

    Raises AttributeError if numba lacks a name that this module replaces or calls.
    """
    _require(CPUDispatcher, "compile")
    _require(FunctionCache, "cache_path", "flush", "load_overload", "_load_overload", "save_overload")
    _require(IndexDataCacheFile, "_data_path", "_dump", "_load_data", "_load_index")
    _require(rtsys, "initialize")
    kernel = _Kernel(function, targetoptions={"nopython": True, **options})
    _require(kernel, "_cache", "overloads")
    try:
        kernel._cache = _Cache(function, purpose)
    except RuntimeError:  # no folder can be written to
        kernel._cache = _NoCache(purpose)
    return kernel


def _require(owner: object, *names: str) -> None:
    """Raise AttributeError for a name that has gone. What we put in its place would be ignored without a word."""
    for name in names:
        getattr(owner, name)


class _Kernel(CPUDispatcher):
    """A function that numba compiles on its first call, in one process at a time."""

    _cache: Any

    def announce_if_missing(self) -> bool:
        """Say whether another process could usefully compile this kernel, and if so tell the user."""
        is_loaded = bool(self.overloads)
        can_be_kept = isinstance(self._cache, _Cache)
        if is_loaded or not can_be_kept or not self._cache.is_empty():
            return False
        _announce(self._cache.purpose, _KEPT)
        return True

    def compile(self, *arguments: Any, **options: Any) -> Any:
        """Wait for any process that is compiling this kernel, and then use its work."""
        with global_compiler_lock, ExitStack() as held:
            if isinstance(self._cache, _Cache):
                lock_file = Path(self._cache.cache_path, f"{self.__name__}.lock")
                with suppress(OSError):  # without a lock, the work is only done twice
                    held.enter_context(FileLock(lock_file, is_singleton=True))
            return super().compile(*arguments, **options)


class _VerifiedFiles(IndexDataCacheFile):
    """Stores a checksum after each kernel. Machine code with a damaged byte would crash, or compute wrongly."""

    def _dump(self, content: Any) -> bytes:
        pickled = super()._dump(content)
        return pickled + hashlib.sha256(pickled).digest()  # pickle ignores what follows its own end

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        pickled, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
        if hashlib.sha256(pickled).digest() != checksum:
            return None
        return pickle.loads(pickled)


class _Cache(FunctionCache):
    """One kernel's stored machine code. An "overload" is numba's word for the code for one set of argument types."""

    def __init__(self, function: Any, purpose: str) -> None:
        super().__init__(function)
        _require(self, "_cache_file")
        self.purpose = purpose
        # numba drops what it has stored when the stamp changes. Its own stamp is of the kernel's file alone.
        self._cache_file = _VerifiedFiles(self.cache_path, self._impl.filename_base, source_stamp=_sources_checksum())

    def is_empty(self) -> bool:
        """Say whether nothing usable is stored."""
        try:
            return not self._cache_file._load_index()
        except Exception:  # a damaged index
            return True

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        """Return the stored code, or None, upon which numba compiles it."""
        with suppress(Exception):  # whatever goes wrong here, compiling mends it
            signature, target_context = arguments
            # Stored code needs only numba's runtime. numba would first import all that its compiler knows, which takes
            # longer than most fits.
            rtsys.initialize(target_context)
            if stored := self._load_overload(signature, target_context):
                return stored
        _announce(self.purpose, _KEPT)
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        """Store newly compiled code if that can be done. The kernel works either way."""
        try:
            super().save_overload(*arguments, **options)
        except Exception:  # a damaged index, which is worth replacing, or a full disk
            with suppress(Exception):
                self.flush()
                super().save_overload(*arguments, **options)


class _NoCache(NullCache):
    """Stores nothing, and tells the user how to change that."""

    def __init__(self, purpose: str) -> None:
        self.purpose = purpose

    def load_overload(self, *arguments: Any, **options: Any) -> None:
        _announce(self.purpose, _NOT_KEPT)


@cache
def _announce(purpose: str, remark: str) -> None:
    """Tell the user once, however many kernels serve one purpose."""
    LOG.info("Compiling the kernels for %s. %s", purpose, remark)


@cache
def _sources_checksum() -> str:
    """Hash all the code that can shape a kernel: this module, ``compiling.py``, and every module that imports that."""
    this_module = Path(__file__)
    machinery = (this_module, this_module.with_name("compiling.py"))
    checksum = hashlib.sha256()
    for path in sorted(this_module.parents[1].rglob("*.py")):
        source = path.read_bytes()
        if path in machinery or b"from vra_lib.support.compiling import" in source:
            checksum.update(source)
    return checksum.hexdigest()
