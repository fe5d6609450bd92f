"""The decorators that mark a numba kernel and its parts.

A kernel is compiled when it is first called, and ``kernel_cache.py`` keeps it for later processes. That module, and two
options here, rest on private parts of numba. Under a numba that lacks them, kernels are only slower to start.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from numba import njit
from numba.extending import register_jitable

from vra_lib.support.progress import LOG

F = TypeVar("F", bound=Callable[..., Any])

# The liberties that the compiler may take with arithmetic, as LLVM's fast-math flags.
#: Fuse a product with a sum, and assume no NaN, infinity or signed zero. Terms keep their order.
FINITE = frozenset({"contract", "nnan", "ninf", "nsz"})
#: For sums that may be taken in any order, which lets the compiler vectorise them.
ANY_ORDER = frozenset({"contract", "reassoc"})
#: For code that must see a NaN.
EXACT: frozenset[str] = frozenset()


def kernel(purpose: str, arithmetic: frozenset[str] = FINITE) -> Callable[[F], F]:
    """Mark a function that Python calls. The user is told its ``purpose`` when it has to be compiled."""
    # No C code calls a kernel, so it needs no wrapper for that.
    options = {"nogil": True, **_arithmetic_options(arithmetic), **_private_options(no_cfunc_wrapper=True)}

    def decorate(function: Any) -> Any:
        try:
            from vra_lib.support.kernel_cache import cached_kernel

            return cached_kernel(function, purpose, options)
        except (ImportError, AttributeError, TypeError):  # a private name has moved, or takes other arguments
            _announce_no_cache()
            # numba's own cache stays off: it would run a stale kernel after a change to one of its parts.
            return njit(**options)(function)

    return decorate


def inlined(function: F) -> F:
    """Mark a part of a kernel, which the compiler merges into each caller. It cannot make arrays."""
    return register_jitable(forceinline=True, **_part_options(FINITE))(function)


def pasted(function: F) -> F:
    """Mark a part that is pasted into its caller, and not compiled apart.

    Use it for one that only calls other parts, which would all be optimised once more, or where a timing shows a gain.
    """
    return njit(inline="always")(function)


def summing(function: F) -> F:
    """Mark a part of a kernel that may take its sums in any order. It cannot make arrays."""
    return register_jitable(**_part_options(FINITE | ANY_ORDER))(function)


def _arithmetic_options(arithmetic: frozenset[str]) -> dict[str, Any]:
    # As in NumPy, a division by zero gives an infinity, and raises nothing.
    return {"fastmath": set(arithmetic), "error_model": "numpy"}


def _part_options(arithmetic: frozenset[str]) -> dict[str, Any]:
    # Without numba's runtime, which makes arrays and counts references to them, a part compiles in half the time.
    return _arithmetic_options(arithmetic) | _private_options(_nrt=False)


def _private_options(**options: bool) -> dict[str, bool]:
    """Return those of these undocumented options that this numba has. It would refuse to compile with any other."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


@cache
def _announce_no_cache() -> None:
    LOG.info("Compiled kernels cannot be kept under this version of numba, so each run compiles them again.")
