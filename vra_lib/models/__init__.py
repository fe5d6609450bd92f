"""Likelihoods, fits and PyMC models for nested counts in small areas. Nothing here knows of files or the statute.

The names in ``__all__`` are the public front, and take data frames, mappings or arrays. They share two conventions.

*Counts* have a row for each area, and columns that nest: each is at most the one before. They may be fractions.
Each pair of neighbouring columns is a *stage*, which is named after the inner one. So the columns ``vot``, ``cit``,
``lep`` and ``ill`` have the stages ``cit``, ``lep`` and ``ill``. An array of four columns takes those names.

*Covariates* map a stage's name to a table with the same rows. Every stage also has an intercept.

Examples
--------
>>> from vra_lib import models
>>> counts = {"asked": [10, 40, 25, 3, 60], "yes": [1, 22, 4, 2, 15]}
>>> models.fit_model(counts).rates["yes"].round(2).tolist()
[0.2, 0.51, 0.2, 0.4, 0.26]
"""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vra_lib.models.front.fitting import FittedModel, fit_model
    from vra_lib.models.front.graphs import build_pymc_model, build_temporal_model
    from vra_lib.models.front.inputs import scale_counts
    from vra_lib.models.front.likelihood import log_likelihood
    from vra_lib.models.front.variances import SmoothedVariances, smooth_variances

__all__ = [
    "FittedModel",
    "SmoothedVariances",
    "build_pymc_model",
    "build_temporal_model",
    "fit_model",
    "log_likelihood",
    "scale_counts",
    "smooth_variances",
]

# Once a day, importing ArviZ 0.23 announces its version 1. That would land in a report.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)

#: The module of ``front`` that defines each public name.
_HOMES = {
    "FittedModel": "fitting",
    "SmoothedVariances": "variances",
    "build_pymc_model": "graphs",
    "build_temporal_model": "graphs",
    "fit_model": "fitting",
    "log_likelihood": "likelihood",
    "scale_counts": "inputs",
    "smooth_variances": "variances",
}


def __getattr__(name: str) -> Any:
    # Each name loads on first use, so that nobody waits for numba or PyMC without needing them.
    if name in _HOMES:
        return getattr(import_module(f"vra_lib.models.front.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'vra_lib.models' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
