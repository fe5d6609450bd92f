"""What the calibrated method needs beyond a group's own table: the areas where it has no respondent, and its priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logit

from vra_lib.data.geography.kinds import Role, kind_of_geography
from vra_lib.data.groups import all_groups
from vra_lib.data.records.persons import COUNTS
from vra_lib.data.tabulation import GroupTable, Tabulation, covariates
from vra_lib.models.regularized import StagePrior
from vra_lib.support.arrays import Floats, Ints
from vra_lib.variance.effective_size import usual_weights
from vra_lib.variance.replication import ratio, standard_error

#: The places of the adults and of the citizens among a tabulation's totals.
_VOT, _CIT = COUNTS.index("vot"), COUNTS.index("cit")


@dataclass(frozen=True)
class Surroundings:
    """One group's setting in one geography.

    Attributes
    ----------
    areas
        Every area in which anyone was sampled, with the rows of the group's table first. It has their covariates, what
        :func:`~vra_lib.estimation.adults.fit_adults` takes, the ``base`` with its ``base_se``, ``all_adults`` with
        their ``mean_weight``, and whether a tribal area could cover it: ``in_reach``.
    priors
        The prior of each stage's model.
    supplied
        The user's own covariates in those areas. They are kept apart, since one may be named like a column of ours.
    """

    areas: pd.DataFrame
    priors: tuple[StagePrior, ...]
    supplied: pd.DataFrame


def surroundings_of(
    tabulation: Tabulation, priors: Mapping[tuple[str, str], tuple[StagePrior, ...]], tables: Sequence[GroupTable]
) -> list[Surroundings]:
    """Return the surroundings of each of a group's tables."""
    surroundings = []
    for table in tables:
        areas, supplied = _every_area(tabulation, table), _supplied(tabulation, table)
        surroundings.append(Surroundings(areas, priors[table.lmg, table.geography], supplied))
    return surroundings


def _supplied(tabulation: Tabulation, table: GroupTable) -> pd.DataFrame:
    """Return the ``supplied`` of :class:`Surroundings`. It has no column if the user gave the group none."""
    if tabulation.supplied is None:
        return pd.DataFrame()
    area_rows = tabulation.domains["area"].to_numpy()[_denominator_domains(tabulation, table)]
    supplied = covariates.filled_in(tabulation.supplied_for(table.lmg, table.geography), tabulation.areas["state"])
    return supplied.loc[area_rows].reset_index(drop=True)


def _every_area(tabulation: Tabulation, table: GroupTable) -> pd.DataFrame:
    """Return the ``areas`` of :class:`Surroundings` for one of a group's tables."""
    domains = _denominator_domains(tabulation, table)
    areas = tabulation.areas.iloc[tabulation.domains["area"].to_numpy()[domains]]
    sampled = len(table.areas)

    def in_every_area(values: Floats | pd.Series) -> Floats:
        """Extend a column of the group's table with zeros, for the areas where it has no respondent."""
        return np.pad(np.asarray(values, float), (0, len(areas) - sampled))

    # Both are (5, areas): the adult respondents, and then the four nested totals.
    group_counts = np.array([in_every_area(values) for values in (table.areas["n"], *table.totals[:, 0])])
    all_counts = np.vstack([tabulation.domains["n"].to_numpy()[domains], tabulation.totals[domains, _VOT:, 0].T])
    respondents, vot = group_counts[:2]
    all_respondents, all_adults, all_citizens = all_counts[:3]
    mean_weight = all_adults / all_respondents

    if kind_of_geography(table.geography).role is Role.TRIBAL_AREA:
        rates = covariates.other_aian_rates(group_counts, all_counts, all_counts.sum(axis=1))
    else:
        rates = covariates.state_rates(areas["state"], group_counts)
        if "white_non_hispanic" in areas:
            white_adults = areas["white_non_hispanic"].to_numpy() * all_adults
            rates["others_white_logit"] = _smoothed_logit(white_adults, all_adults - vot, all_respondents - respondents)

    replicated_vot = table.totals[0]
    shared_error = _shared_error(tabulation.totals[domains[:sampled], _VOT].T, replicated_vot)
    touches_tribal_area = areas.index.isin(tabulation.overlaps["jurisdiction"])
    return areas.assign(
        **rates,
        n=respondents,
        vot=vot,
        vot_variance=in_every_area(standard_error(replicated_vot) ** 2),
        squares_vot=in_every_area(table.areas["squares_vot"]),
        usual_weight=usual_weights(respondents, vot, mean_weight),
        mean_weight=mean_weight,
        all_adults=all_adults,
        # A size that held the group's own sampling error would seem to predict its total, and shorten its intervals.
        size=all_adults - shared_error * vot,
        base=all_citizens,
        base_se=standard_error(tabulation.totals[domains, _CIT].T),
        in_reach=touches_tribal_area & (all_groups()[table.lmg].family == "aian"),
    ).reset_index(drop=True)


def _smoothed_logit(part: Floats, whole: Floats, respondents: Floats) -> Floats:
    """Return the logit of a share of weighted totals, with half a respondent added on each side to keep it finite."""
    share = ratio(part, whole).clip(0, 1)
    return logit((share * respondents + 0.5) / (respondents + 1))


def _denominator_domains(tabulation: Tabulation, table: GroupTable) -> Ints:
    """Return the rows of ``tabulation.domains`` that count everyone, or in tribal areas all AIAN people.

    There is one for each area of the geography. Those with one of the group come first, in its table's order.
    """
    area_of = tabulation.domains["area"].to_numpy()
    domains = tabulation.rows(kind_of_geography(table.geography).denominator, table.geography)
    has_group = np.isin(area_of[domains], area_of[tabulation.rows(table.lmg, table.geography)])
    return np.concatenate([domains[has_group], domains[~has_group]])


def _shared_error(all_adults: Floats, group_adults: Floats) -> float:
    """Return how much of the group's sampling error is in everyone's total: none if that is controlled, else all.

    Both totals are (weights, areas). The result is the slope of one's replicate errors on the other's, averaged over
    areas, and kept between 0 and 1.
    """
    group_errors = group_adults[1:] - group_adults[0]
    all_errors = all_adults[1:] - all_adults[0]
    squares = (group_errors**2).sum(axis=0)
    products = (group_errors * all_errors).sum(axis=0)
    varies = squares > 0
    if not varies.any():
        return 0.0
    return float((products[varies] / squares[varies]).mean().clip(0, 1))
