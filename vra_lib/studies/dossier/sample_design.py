"""Look for what makes a sample worth less than its size: giant weights, households that answer alike, lost answers."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import kind_of_geography
from vra_lib.data.records.persons import VOT
from vra_lib.data.tabulation import WEIGHT_SQUARES, GroupTable, Tabulation
from vra_lib.estimation.calibrated import sample_of
from vra_lib.models.results import STAGES
from vra_lib.studies.diagnostics import direct_counts
from vra_lib.studies.dossier.checks import Measure, stage_in_words
from vra_lib.support.arrays import Floats
from vra_lib.variance.effective_size import disjoint
from vra_lib.variance.replication import ratio

#: A design effect is measured only if this many areas have so many respondents at a stage, with both outcomes.
_FEWEST_AREAS, _FEWEST_RESPONDENTS = 10, 10


def heaviest_weights(tables: Sequence[GroupTable], tabulation: Tabulation) -> pd.DataFrame:
    """Return each area with a lower bound on its ``heaviest`` weight, its ``usual`` weight, and their ratio ``times``.

    A run keeps no person's weight. But sum(w**2) / sum(w) is a mean of some people's weights, so the heaviest is at
    least that. The bound is near the truth just where one weight rules a count. It is taken among non-citizens, among
    citizens who speak English very well, and among limited-English citizens, and the largest of the three is kept.

    The usual weight is the mean over the group's adults or over all the area's, whichever is less. One giant weight
    raises the first, and a design that takes fewer of everyone else raises the second.
    """
    return pd.concat([_weights_in(table, tabulation) for table in tables], ignore_index=True)


def _weights_in(table: GroupTable, tabulation: Tabulation) -> pd.DataFrame:
    nested_sums = np.array([direct_counts(table, count) for count in ("vot", "cit", "lep")])
    nested_squares = table.areas[list(WEIGHT_SQUARES)].to_numpy(float).T
    nested_respondents = table.areas[["n", "n_cit", "n_lep"]].to_numpy().T
    # Where a class is empty, the difference of two sums is only their rounding error.
    is_occupied = disjoint(nested_respondents) > 0
    bounds = ratio(disjoint(nested_squares), np.where(is_occupied, disjoint(nested_sums), 0))
    heaviest = bounds.max(axis=0)

    usual = np.minimum(nested_sums[0] / nested_respondents[0], _everyones_mean_weight(table, tabulation))
    columns = {name: table.areas[name] for name in ("geo_type", "geo_id", "geo_name", "n")}
    return pd.DataFrame({**columns, "heaviest": heaviest, "usual": usual, "times": ratio(heaviest, usual)})


def weight_measure(weights: pd.DataFrame) -> Measure:
    """Measure the most outsize weight in a table of :func:`heaviest_weights`, and name its area."""
    worst = weights["times"].idxmax()
    return Measure("weights", weights.at[worst, "times"], weights.at[worst, "geo_name"])


def household_effects(table: GroupTable) -> dict[str, float]:
    """Return the design effect, beyond that of unequal weights, of each stage that enough areas can show it for.

    A replicate reweights whole households, so the more alike their members are, the more a rate varies over replicates.
    """
    respondents = table.areas[["n", "n_cit", "n_lep", "n_ill"]].to_numpy().T
    trials, successes = respondents[:-1], respondents[1:]
    can_show_it = (trials >= _FEWEST_RESPONDENTS) & (successes > 0) & (successes < trials)
    measurable_stages = np.flatnonzero(can_show_it.sum(axis=1) >= _FEWEST_AREAS)
    if not measurable_stages.size:
        return {}
    effects = sample_of(table).clustering
    return {STAGES[index]: effects[index] for index in measurable_stages}


def household_measures(table: GroupTable) -> Iterator[Measure]:
    """Measure how alike households are in English and in schooling. In citizenship, real families are alike anyway."""
    for stage, effect in household_effects(table).items():
        if stage != "cit":
            yield Measure("households", effect, stage_in_words(table.geography, "", stage))


def blank_measures(table: GroupTable) -> Iterator[Measure]:
    """Measure the limited-English respondents that the group's overall rate implies in an area of only English.

    That is how an area looks whose answers on English were lost. Its residual may stay modest, because the covariate
    ``other_language`` falls to 0 with them, and the model then expects few.
    """
    areas = table.areas
    if "other_language" not in areas:
        return
    citizens, limited = areas["n_cit"].to_numpy(), areas["n_lep"].to_numpy()
    is_only_english = (areas["other_language"].to_numpy() == 0) & (limited == 0)
    expected = np.where(is_only_english, citizens * limited.sum() / max(citizens.sum(), 1), 0)
    yield Measure("blank", expected.max(), areas["geo_name"].iat[expected.argmax()] if expected.any() else "")


def _everyones_mean_weight(table: GroupTable, tabulation: Tabulation) -> Floats:
    """Return the mean weight of all adults in each of a table's areas; in a tribal area, of all AIAN adults."""
    area_of = tabulation.domains["area"].to_numpy()
    everyones_rows = tabulation.rows(kind_of_geography(table.geography).denominator, table.geography)
    group_rows = tabulation.rows(table.lmg, table.geography)
    rows = everyones_rows[np.searchsorted(area_of[everyones_rows], area_of[group_rows])]
    return tabulation.totals[rows, VOT, 0] / tabulation.domains["n"].to_numpy()[rows]
