"""Find the notebooks and parameter files, in a checkout or inside an installed wheel."""

from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any, Literal

import yaml

_PACKAGE = Path(__file__).parents[1]
#: The loader that is written in C is quicker, but not every build of PyYAML has it.
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def bundled(folder: Literal["notebooks", "params"]) -> Path:
    """Return the path of a folder that ships with the package."""
    installed = _PACKAGE / "_bundled" / folder
    return installed if installed.is_dir() else _PACKAGE.parent / folder


def bundled_yaml(name: str) -> Any:
    """Parse one of the files in ``params/``. The caller gets a copy, which it may change."""
    text = (bundled("params") / name).read_text(encoding="utf-8")
    return deepcopy(_parsed(text))


@cache
def _parsed(text: str) -> Any:
    return yaml.load(text, _LOADER)
