"""What the calibrated method needs beyond a group's own table: the areas where it has no respondent, and its priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import TRIBAL_AREAS
from vra_lib.data.groups import ALL_AIAN, EVERYONE, all_groups
from vra_lib.data.tabulation import GroupTable, Tabulation, covariates
from vra_lib.models.regularized import StagePrior
from vra_lib.support.arrays import Floats
from vra_lib.variance.effective_size import usual_weights
from vra_lib.variance.replication import standard_error


@dataclass(frozen=True)
class Surroundings:
    """One group's setting in one geography.

    Attributes
    ----------
    areas
        Every area in which anyone was sampled, with the rows of the group's table first. It has their covariates, what
        :func:`~vra_lib.estimation.adults.fit_adults` takes, the ``base`` with its ``base_se``, and whether a tribal
        area could cover it: ``in_reach``.
    """

    areas: pd.DataFrame
    priors: tuple[StagePrior, ...]


def surroundings_of(
    tabulation: Tabulation, priors: Mapping[tuple[str, str], tuple[StagePrior, ...]], tables: Sequence[GroupTable]
) -> list[Surroundings]:
    """Return the surroundings of each of a group's tables."""
    return [Surroundings(_every_area(tabulation, table), priors[table.lmg, table.geography]) for table in tables]


def _moves_with(everyone: Floats, group: Floats) -> float:
    """Return how much of the group's sampling error is in everyone's total: none if that is controlled, else all."""
    error, everyones = group[1:] - group[0], everyone[1:] - everyone[0]
    variance = (error**2).sum(axis=0)
    slopes = (error * everyones).sum(axis=0)[variance > 0] / variance[variance > 0]
    return float(slopes.mean().clip(0, 1)) if slopes.size else 0.0


def _every_area(tabulation: Tabulation, table: GroupTable) -> pd.DataFrame:
    tribal, area_of = table.geography in TRIBAL_AREAS, tabulation.domains["area"].to_numpy()
    everyone = tabulation.rows(ALL_AIAN if tribal else EVERYONE, table.geography)
    unsampled = ~np.isin(area_of[everyone], area_of[tabulation.rows(table.lmg, table.geography)])
    everyone = everyone[np.argsort(unsampled, kind="stable")]
    areas, respondents = tabulation.areas.iloc[area_of[everyone]], tabulation.domains["n"].to_numpy()[everyone]

    own = [table.areas["n"], *table.totals[:, 0], standard_error(table.totals[0]) ** 2, table.areas["squares_vot"]]
    *counts, variance, squares = np.pad(np.array(own, float), ((0, 0), (0, int(unsampled.sum()))))
    all_counts = np.vstack([respondents, tabulation.totals[everyone, 1:, 0].T])
    if tribal:
        rates = covariates.other_aian_rates(np.array(counts), all_counts, all_counts.sum(axis=1))
    else:
        rates = covariates.state_rates(areas["state"], np.array(counts))
    if tabulation.supplied is not None:
        supplied = tabulation.supplied_for(table.lmg, table.geography)
        areas = areas.join(covariates.filled_in(supplied, tabulation.areas["state"]))
    shared_error = _moves_with(tabulation.totals[everyone[: len(table.areas)], 1].T, table.totals[0])
    return areas.assign(
        **rates,
        n=counts[0],
        vot=counts[1],
        vot_variance=variance,
        squares_vot=squares,
        usual_weight=usual_weights(counts[0], counts[1], all_counts[1] / respondents),
        all_adults=all_counts[1],
        # A size that held the group's own sampling error would seem to predict its total, and shorten its intervals.
        size=all_counts[1] - shared_error * counts[1],
        base=all_counts[2],
        base_se=standard_error(tabulation.totals[everyone, 2].T),
        in_reach=areas.index.isin(tabulation.overlaps["jurisdiction"]) & (all_groups()[table.lmg].family == "aian"),
    ).reset_index(drop=True)
