"""The Census Bureau's statistical method for Section 203 of the Voting Rights Act.

The names here are the public interface. What a released notebook imports from the modules under them stays too.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from vra_lib.moved import MOVED, OldPaths
from vra_lib.support.errors import InputError

if TYPE_CHECKING:
    from vra_lib.api import compare, determine, download, fit, load, place, run, score, simulate, study

__all__ = [
    "InputError",
    "compare",
    "determine",
    "download",
    "fit",
    "load",
    "place",
    "run",
    "score",
    "simulate",
    "study",
]

DEFAULT_SEED = 203
#: The name under which the package is installed, and its version is looked up.
DISTRIBUTION = "vra-section-203"

sys.meta_path.append(OldPaths())


def __getattr__(name: str) -> Any:
    # The verbs load on first use, which keeps `vra --help` instant.
    if name in __all__:
        return getattr(import_module("vra_lib.runs.fit_verb" if name == "fit" else "vra_lib.api"), name)
    if name in MOVED:
        return import_module(f"vra_lib.{name}")
    raise AttributeError(f"module 'vra_lib' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
