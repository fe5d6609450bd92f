"""The sizes and rates that the synthetic nation is built to."""

from dataclasses import dataclass
from functools import cache

import pandas as pd

from vra_lib.data.groups import all_groups
from vra_lib.support.resources import bundled_yaml

#: The label of households that are in no language minority group.
OTHERS = "others"
#: A sample is spread over so many years, as the ACS's is.
YEARS_IN_PERIOD = 5


@dataclass(frozen=True)
class Scale:
    """How much of a nation to build.

    Attributes
    ----------
    fraction
        The share of the real nation's jurisdictions, AIAs and people. Each place keeps a realistic size.
    others_sampled
        The most households in no group to draw from one place. They only feed covariates and denominators.
    """

    fraction: float
    others_sampled: int


SCALES = {"demo": Scale(0.2, 200), "national": Scale(1.0, 10**9)}


@cache
def group_settings() -> pd.DataFrame:
    """Return ``params/synthetic_nation.yaml`` as a table by group, with a last row for ``OTHERS``.

    That file describes the columns. Two are added: the group's ``family``, and whether it is a ``northern`` tribe.
    """
    source = bundled_yaml("synthetic_nation.yaml")
    by_group = source["groups"] | {OTHERS: source["others"]}
    table = pd.DataFrame.from_dict(by_group, orient="index").fillna(0)
    table = table.loc[[*all_groups(), OTHERS]]
    families = [group.family for group in all_groups().values()]
    return table.assign(
        adults=table["adults"] * 1000,  # the file gives thousands
        family=[*families, OTHERS],
        northern=table.index.isin(source["northern_groups"]),
    )


@cache
def northern_state() -> str:
    """Return the code of the state that stands in for Alaska."""
    return bundled_yaml("synthetic_nation.yaml")["northern_state"]
