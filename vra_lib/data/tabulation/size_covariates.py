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


def is_derived(name: str) -> bool:
    """Say whether ``name`` is a class, like ``n_1_to_4``, or an interaction, like ``n_1_to_4:no_college``.

    Whether the covariate after the colon exists is for the caller to check: see :func:`source`.
    """
    size_class, colon, covariate = name.partition(":")
    if colon and not covariate:
        return False
    return size_class in SIZE_CLASSES


def source(name: str) -> str:
    """Return the column that a covariate needs: ``n`` for a class, an interaction's other part, or else itself."""
    if not is_derived(name):
        return name
    _, _, covariate = name.partition(":")
    return covariate or "n"


def derived(name: str, areas: pd.DataFrame) -> Floats:
    """Return 1 in the areas of a class, or for an interaction the other covariate's value there; 0 elsewhere."""
    size_class, _, covariate = name.partition(":")
    fewest, most = SIZE_CLASSES[size_class]
    indicator = areas["n"].between(fewest, most).to_numpy(dtype=float)
    if not covariate:
        return indicator
    return indicator * areas[covariate].to_numpy(dtype=float)


def covariate_values(name: str, areas: pd.DataFrame) -> Floats:
    """Return any covariate in each of the ``areas``: one that is derived from the sample size, or else a column."""
    return derived(name, areas) if is_derived(name) else areas[name].to_numpy(dtype=float)


def meaning(name: str) -> str:
    """Say in words what a class or an interaction is."""
    size_class, _, covariate = name.partition(":")
    fewest, most = SIZE_CLASSES[size_class]
    how_many = f"{fewest} or more" if np.isinf(most) else f"{fewest} to {most}"
    value = covariate or "1"
    return f"{value} where the group has {how_many} voting-age respondents, and 0 elsewhere"
