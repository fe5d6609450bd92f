"""One group over several runs, as the panel that the temporal model takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from vra_lib.data.groups import EVERYONE, Group
from vra_lib.estimation.calibrated import fit_stages_alone
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.rules import CalibratedRules
from vra_lib.models.design import standardize
from vra_lib.models.results import STAGES
from vra_lib.models.temporal.panel import Panel
from vra_lib.runs.run_folder import Run
from vra_lib.studies import periods, units
from vra_lib.studies.diagnostics import direct_counts, main_table
from vra_lib.studies.subject import thinness
from vra_lib.support.arrays import Floats
from vra_lib.support.notices import Notice, Step

#: Every logit gets these. They describe the area and not the group, so an area has them even when unsampled.
COVARIATES = ("no_college", "other_language")
#: Each adult is in just one: not a citizen; a citizen with good English; limited-English but literate; illiterate.
_CATEGORIES = ["non_citizen", "english", "literate", "illiterate"]
#: A count or a standard deviation under this is 0 but for rounding.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class History:
    """A group in every unit where some run sampled it: a jurisdiction, a PUMA, or PUMAs that were merged.

    Attributes
    ----------
    runs
        One for each period, from earliest to latest.
    areas
        The units' ``geo_type`` and ``geo_name``, indexed by ``geo_id``.
    panel
        The units' effective counts and covariates in every period.
    cautions
        What could not be checked, and the fallbacks that were taken.
    members
        For each run, the unit of each area that its records name.
    everyone
        For each run, the units' ``adults`` of all groups, their respondents ``n``, and the covariates in use.
    """

    runs: Sequence[Run]
    group: Group
    areas: pd.DataFrame
    panel: Panel
    cautions: list[Notice]
    members: Sequence[pd.Series] = ()
    everyone: Sequence[pd.DataFrame] = ()

    @classmethod
    def of(cls, runs: Sequence[Run], lmg: str) -> Self:
        """Check the runs against one another, and read a group from each."""
        runs = periods.in_order(runs)
        group = runs[-1].group(lmg)
        for earlier_run in runs[:-1]:
            earlier_run.group(lmg)  # raises an error if that run lacks the group
        cautions = periods.cautions(runs)
        members = units.members_of_units(runs)
        areas = units.describe_units(runs, members, group.key)

        counts = []  # (periods, categories, units)
        everyone = []
        for run, unit_of, label in zip(runs, members, periods.labels(runs), strict=True):
            period_counts, steps = _effective_counts(run, group.key, unit_of)
            counts.append(period_counts.reindex(areas.index, fill_value=0).T)
            everyone.append(_all_adults(run, unit_of).reindex(areas.index))
            cautions += [Step("period-fallback", f"{label}: {step}.") for step in steps]

        design, left_out = _design(everyone)
        for name in left_out:
            sentence = f"The covariate {name} is left out: a run lacks it, or it does not vary."
            cautions.append(Step("covariate-left-out", sentence))
        everyone = [period.drop(columns=left_out) for period in everyone]
        return cls(runs, group, areas, Panel(np.array(counts), design), cautions, members, everyone)

    @cached_property
    def division(self) -> units.Division:
        """How the units' results are divided among the places that the runs report."""
        return units.Division.of(self.runs, self.members, self.areas.index, self.group.key)

    @property
    def labels(self) -> list[str]:
        """The periods' names."""
        return periods.labels(self.runs)

    @property
    def thinness(self) -> str:
        """Why the sample of some period is too thin to study; empty if none is."""
        adults, _, limited_english, _ = self.panel.nested.swapaxes(0, 1)  # each (periods, units)
        fewest_sampled = (adults > 0).sum(axis=1).min()
        fewest_with_lep = (limited_english > _NEGLIGIBLE).sum(axis=1).min()
        return thinness(int(fewest_sampled), int(fewest_with_lep))

    def estimates(self, column: str) -> Floats:
        """Return the runs' own estimates of a count (periods, units); NaN where the group had no respondent."""
        by_period = []
        for run, unit_of in zip(self.runs, self.members, strict=True):
            by_area = units.sampled_rows(run, self.group.key)[column]
            by_unit = by_area.groupby(unit_of).sum(min_count=1)
            by_period.append(by_unit.reindex(self.areas.index))
        return np.array(by_period, float)

    def place_estimates(self, column: str) -> Floats:
        """Return the runs' own estimates (periods, places) for the places of ``division``; NaN where a run has none."""
        places = self.division.places.index
        by_period = [units.place_rows(run, self.group.key)[column].reindex(places) for run in self.runs]
        return np.array(by_period, float)


def _effective_counts(run: Run, lmg: str, unit_of: pd.Series) -> tuple[pd.DataFrame, Sequence[str]]:
    """Return each unit's direct share in each category times its effective sample size (eq. 2), and any fallbacks.

    Let area j have N_j adults and the effective sample size m_j. A unit's share is the mean of its areas' shares,
    weighted by N_j, so it has the variance of a simple random sample of size

        m = (sum of N_j)^2 / sum of (N_j^2 / m_j).

    For a unit of one area, that is m_j.
    """
    table = main_table(run, lmg)
    rules = CalibratedRules(**run.info["parameters"]["calibrated"])
    if rules.effective_size == "smoothed":
        # That size is of shares made with smoothed weights. The direct shares keep their own, and are worth less.
        rules = rules.model_copy(update={"effective_size": "kish-clustered"})
    fit = fit_stages_alone(table, [StageRequest({}) for _ in STAGES], rules)
    effective_sizes = fit.stages[STAGES.index("cit")].trials  # the first stage's trials are all the adults

    unit_of_area = table.areas["geo_id"].map(unit_of).to_numpy()
    nested_counts = table.totals[:, 0]
    # Each nested count less the next one is a category.
    category_counts = -np.diff(nested_counts, axis=0, append=0).clip(max=0)
    unit_counts = pd.DataFrame(category_counts.T, columns=_CATEGORIES).groupby(unit_of_area).sum()

    area_terms = direct_counts(table, "vot") ** 2 / np.maximum(effective_sizes, _NEGLIGIBLE)
    denominator = pd.Series(area_terms).groupby(unit_of_area).sum().clip(lower=1e-18)
    size_per_adult = unit_counts.sum(axis=1) / denominator  # m / sum of N_j
    return unit_counts.mul(size_per_adult, axis=0), fit.steps


def _all_adults(run: Run, unit_of: pd.Series) -> pd.DataFrame:
    """Return each unit's ``adults`` and respondents ``n`` of all groups, and its covariates, weighted by adults."""
    table = main_table(run, EVERYONE)
    areas = table.areas.set_index("geo_id").assign(adults=direct_counts(table, "vot"))
    covariates = areas.reindex(columns=list(COVARIATES))  # NaN for one that the run lacks
    weighted_sums = covariates.mul(areas["adults"], axis=0).groupby(unit_of).sum(min_count=1)
    sizes = areas[["adults", "n"]].groupby(unit_of).sum()
    return sizes.join(weighted_sums.div(sizes["adults"], axis=0))


def _design(everyone: Sequence[pd.DataFrame]) -> tuple[Floats, list[str]]:
    """Return the design matrices (periods, units, terms), and the names of the covariates left out of them.

    A covariate is used only if it varies among the units in every period. It is standardized over all periods at once.
    """
    columns = {}
    left_out = []
    for name in COVARIATES:
        values = pd.DataFrame([period[name] for period in everyone])  # (periods, units)
        if (values.std(axis=1) > _NEGLIGIBLE).all():
            # An area with no records at all in a period keeps the value that it had in the one before, or after.
            columns[name] = values.ffill().bfill().to_numpy().ravel()
        else:
            left_out.append(name)
    period_count, unit_count = len(everyone), len(everyone[0])
    matrix = standardize(columns, period_count * unit_count).matrix
    return matrix.reshape(period_count, unit_count, -1), left_out
