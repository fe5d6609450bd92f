"""Classes of sample size as covariates, alone or times another covariate (proposed in Slud et al., 5.2).

They are worked out from an area's number of respondents when a rule or a study asks for them, and are never stored.
"""

import numpy as np
import pandas as pd

from vra_lib.support.arrays import Floats

#: The fewest and the most voting-age respondents of the group in each class of the paper's Tables 3 to 7.
SIZE_CLASSES = {
    "n_1_to_4": (1, 4),
    "n_5_to_12": (5, 12),
    "n_13_to_25": (13, 25),
    "n_26_to_50": (26, 50),
    "n_51_to_200": (51, 200),
    "n_201_up": (201, np.inf),
}
#: Each class's name with its meaning, for messages and glossaries.
DERIVED_NAMES = {
    name: f"1 where the group has {f'{low} or more' if np.isinf(high) else f'{low} to {high}'} voting-age respondents"
    for name, (low, high) in SIZE_CLASSES.items()
}


def is_derived(name: str) -> bool:
    """Say whether ``name`` is a class, like ``n_1_to_4``, or an interaction, like ``n_1_to_4:no_college``.

    Whether the covariate after the colon exists is for the caller to check: see :func:`source`.
    """
    size_class, colon, other = name.partition(":")
    return size_class in SIZE_CLASSES and bool(other or not colon)


def source(name: str) -> str:
    """Return the column that a covariate needs: ``n`` for a class, an interaction's other part, or else itself."""
    return (name.partition(":")[2] or "n") if is_derived(name) else name


def derived(name: str, areas: pd.DataFrame) -> Floats:
    """Return 1 in the areas of a class, or for an interaction the other covariate's value there; 0 elsewhere."""
    size_class, _, other = name.partition(":")
    inside = areas["n"].between(*SIZE_CLASSES[size_class]).to_numpy(dtype=float)
    return inside * areas[other].to_numpy(dtype=float) if other else inside


def meaning(name: str) -> str:
    """Say in words what a class or an interaction is."""
    size_class, _, other = name.partition(":")
    return f"{other or 1}{DERIVED_NAMES[size_class].removeprefix('1')}, and 0 elsewhere"
