"""Keep each group's estimates as it finishes, so that a killed run resumes with the groups that remain."""

import hashlib
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from importlib.metadata import version
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa

from vra_lib import DISTRIBUTION
from vra_lib.data.tabulation import GroupTable
from vra_lib.estimation.records import Estimates
from vra_lib.estimation.surroundings import Surroundings
from vra_lib.support.output import writing
from vra_lib.support.resources import bundled

PACKAGES = (DISTRIBUTION, "numpy", "scipy", "pandas", "numba", "pyarrow", "pymc", "nutpie", "arviz", "arviz-stats")
_FRAMES = [frame.name for frame in fields(Estimates)]


@dataclass(frozen=True)
class Checkpoints:
    """A folder of finished groups. ``settings`` is all that decides their numbers, apart from their tables.

    A group is stored under a hash of its tables, the settings and the code, so a stale one is never found. What it
    learns from other groups is in its surroundings, which are hashed too.
    """

    folder: Path
    settings: str
    resumed: list[str] = field(default_factory=list)

    def key(self, tables: list[GroupTable], surroundings: Sequence[Surroundings] = ()) -> str:
        """Name a group's result."""
        contents: list[object] = [(_hashable(table.areas), table.totals, table.base) for table in tables]
        contents += [
            (_hashable(around.areas), _hashable(around.supplied), repr(around.priors)) for around in surroundings
        ]
        return f"{tables[0].lmg}-{joblib.hash([self.settings, code_checksum(), contents], 'sha1')}"

    def load(self, key: str) -> Estimates | None:
        """Return a stored result, or None if there is none that can be read."""
        try:
            found = Estimates(*(pd.read_parquet(self.folder / key / f"{name}.parquet") for name in _FRAMES))
        except (OSError, pa.ArrowException):
            return None
        self.resumed.append(key)
        return found

    def save(self, key: str, estimates: Estimates) -> None:
        """Store a result, whole or not at all."""
        scratch = self.folder / "writing"
        with writing(self.folder.parent):
            scratch.mkdir(parents=True, exist_ok=True)
            try:
                for name in _FRAMES:
                    getattr(estimates, name).to_parquet(scratch / f"{name}.parquet")
                shutil.rmtree(self.folder / key, ignore_errors=True)
                scratch.rename(self.folder / key)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)


def _hashable(frame: pd.DataFrame) -> object:
    """Return a frame's contents as plain arrays. The hash of a frame itself depends on how pandas stores it."""
    numbers, others = frame.select_dtypes("number"), frame.select_dtypes(exclude="number")
    return list(frame), np.ascontiguousarray(numbers, float), np.ascontiguousarray(others.to_numpy(), str)


@cache
def code_checksum() -> str:
    """Hash this package's source and default parameters, with the versions of the libraries that compute for it."""
    paths = [*sorted(Path(__file__).parents[1].rglob("*.py")), *sorted(bundled("params").rglob("*.yaml"))]
    checksum = hashlib.sha256(repr(package_versions()).encode())
    for path in paths:
        checksum.update(path.read_bytes())
    return checksum.hexdigest()


@cache
def package_versions() -> dict[str, str]:
    """Look up the version of each of ``PACKAGES``."""
    return {name: version(name) for name in PACKAGES}
