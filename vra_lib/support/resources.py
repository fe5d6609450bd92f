"""Find the notebooks and parameter files, in a checkout or inside an installed wheel."""

from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any, Literal

import yaml

_PACKAGE = Path(__file__).parents[1]
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def bundled(folder: Literal["notebooks", "params"]) -> Path:
    """Return the path of a folder that ships with the package."""
    installed = _PACKAGE / "_bundled" / folder
    return installed if installed.is_dir() else _PACKAGE.parent / folder


def bundled_yaml(name: str) -> Any:
    """Parse one of the files in ``params/``."""
    return deepcopy(_parsed((bundled("params") / name).read_text(encoding="utf-8")))


@cache
def _parsed(text: str) -> Any:
    return yaml.load(text, _LOADER)
