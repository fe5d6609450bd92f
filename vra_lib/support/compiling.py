"""Compile a kernel with numba when it is first called, and keep it for later processes.

numba's own cache misses a change to a function that a kernel calls, lets two processes compile the same kernel at
once, stops the import if it has nowhere to write, and runs whatever bytes it finds stored. This one keeps numba's
files and folders, and mends those four.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock
from numba import njit
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from vra_lib.support.progress import LOG

F = TypeVar("F", bound=Callable[..., Any])

#: Liberties with arithmetic. Reassociation is left out: it would undo the two-part subtraction in `vector_math.exp`.
FINITE = frozenset({"contract", "nnan", "ninf", "nsz"})
#: For sums that may be taken in any order, which lets the compiler vectorise them.
ANY_ORDER = frozenset({"contract", "reassoc"})
#: For code that must see a NaN.
EXACT: frozenset[str] = frozenset()
_KEPT = "Later runs reuse them."
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def kernel(purpose: str, arithmetic: frozenset[str] = FINITE) -> Callable[[F], F]:
    """Mark a function that Python calls. The user is told its ``purpose`` when it has to be compiled."""
    options = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True, **_options(arithmetic)}

    def decorate(function: Any) -> Any:
        return _Kernel(function, targetoptions=options).kept(purpose)

    return decorate


def inlined(function: F) -> F:
    """Mark a part of a kernel. It cannot make arrays, so it counts no references, and compiles in half the time."""
    return register_jitable(forceinline=True, _nrt=False, **_options(FINITE))(function)


def pasted(function: F) -> F:
    """Mark a part that only calls other parts. Compiled apart, it would have them all optimised once more."""
    return njit(inline="always")(function)


def summing(function: F) -> F:
    """Mark a part of a kernel that may take its sums in any order."""
    return register_jitable(_nrt=False, **_options(FINITE | ANY_ORDER))(function)


def _options(arithmetic: frozenset[str]) -> dict[str, Any]:
    return {"fastmath": set(arithmetic), "error_model": "numpy"}


class _Kernel(CPUDispatcher):
    def kept(self, purpose: str) -> "_Kernel":
        self._purpose = purpose
        try:
            self._cache = _Cache(self.py_func, purpose)
        except RuntimeError:  # no folder can be written to
            self._cache = _NoCache(purpose)
        return self

    def announce_if_missing(self) -> bool:
        """Say whether another process could usefully compile this kernel, and if so tell the user."""
        if missing := not self.overloads and isinstance(self._cache, _Cache) and self._cache.is_empty():
            _announce(self._purpose, _KEPT)
        return missing

    def compile(self, sig: Any) -> Any:
        """Wait for any process that is compiling this kernel, and then use its work."""
        with global_compiler_lock, ExitStack() as held:
            if folder := self._cache.cache_path:
                with suppress(OSError):  # without a lock, the work is only done twice
                    held.enter_context(FileLock(Path(folder, f"{self.__name__}.lock"), is_singleton=True))
            return super().compile(sig)


class _VerifiedFiles(caching.IndexDataCacheFile):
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


class _Cache(caching.FunctionCache):
    def __init__(self, function: Any, purpose: str) -> None:
        super().__init__(function)
        self._purpose = purpose
        self._cache_file = _VerifiedFiles(self.cache_path, self._impl.filename_base, _checksum())

    def is_empty(self) -> bool:
        with suppress(Exception):
            return not self._cache_file._load_index()
        return True

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that its compiler knows, which takes longer than most fits.
        rtsys.initialize(target_context)
        with suppress(Exception):  # whatever is wrong with a stored kernel, compiling mends it
            if found := self._load_overload(sig, target_context):
                return found
        _announce(self._purpose, _KEPT)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # a damaged index, or a full disk
            with suppress(OSError):
                self.flush()
                super().save_overload(sig, data)


class _NoCache(caching.NullCache):
    def __init__(self, purpose: str) -> None:
        self._purpose = purpose

    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce(self._purpose, "To keep them, set NUMBA_CACHE_DIR to a folder that you can write to.")


@cache
def _announce(purpose: str, remark: str) -> None:
    LOG.info("Compiling the kernels for %s. %s", purpose, remark)


@cache
def _checksum() -> str:
    """Hash this module, and every one that imports it."""
    sources = map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(
        b"".join(text for text in sources if b"from vra_lib.support.compiling import" in text)
    ).hexdigest()
