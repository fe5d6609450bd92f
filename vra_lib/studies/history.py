"""One group over several runs, as the panel that the temporal model takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vra_lib.data.groups import EVERYONE, Group
from vra_lib.estimation.calibrated import fit_stages_alone
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.rules import CalibratedRules
from vra_lib.models.design import standardize
from vra_lib.models.temporal.panel import Panel
from vra_lib.runs.run_folder import Run
from vra_lib.studies import periods, units
from vra_lib.studies.diagnostics import main_table
from vra_lib.studies.subject import thinness
from vra_lib.support.arrays import Floats

#: Every logit gets these. They describe the area and not the group, so an area has them even when unsampled.
COVARIATES = ("no_college", "other_language")
_CATEGORIES = ["non_citizen", "english", "literate", "illiterate"]


@dataclass(frozen=True)
class History:
    """A group in every unit where some run sampled it: a jurisdiction, a PUMA, or PUMAs that were merged.

    Attributes
    ----------
    runs
        From earliest to latest.
    areas
        The units' ``geo_type`` and ``geo_name``, indexed by ``geo_id``.
    members
        For each run, the unit of each area that its records name.
    everyone
        For each run, the units' ``adults`` of all groups, their respondents ``n``, and the covariates in use.
    """

    runs: Sequence[Run]
    group: Group
    areas: pd.DataFrame
    panel: Panel
    cautions: list[str]
    members: Sequence[pd.Series] = ()
    everyone: Sequence[pd.DataFrame] = ()

    @classmethod
    def of(cls, runs: Sequence[Run], lmg: str) -> "History":
        """Check the runs against one another, and read a group from each."""
        runs = periods.in_order(runs)
        group, cautions, members = runs[-1].group(lmg), periods.cautions(runs), units.members_of_units(runs)
        counts = []
        for run, unit_of, label in zip(runs, members, periods.labels(runs), strict=True):
            effective, steps = _effective_counts(run, run.group(lmg).key, unit_of)
            counts.append(effective)
            cautions += [f"{label}: {step}." for step in steps]
        areas = units.describe_units(runs, members, group.key)
        everyone = [_everyone(*period).reindex(areas.index) for period in zip(runs, members, strict=True)]
        design, absent = _design(everyone)
        cautions += [f"The covariate {name} is left out: a run lacks it, or it does not vary." for name in absent]
        panel = Panel(np.array([own.reindex(areas.index, fill_value=0).T for own in counts]), design)
        return cls(runs, group, areas, panel, cautions, members, [own.drop(columns=absent) for own in everyone])

    @cached_property
    def division(self) -> units.Division:
        """The way from the units to the places that the runs report."""
        return units.Division.of(self.runs, self.members, self.areas.index, self.group.key)

    @property
    def labels(self) -> list[str]:
        """The periods' names."""
        return periods.labels(self.runs)

    @property
    def thinness(self) -> str:
        """Why the sample of some period is too thin to study; empty if none is."""
        nested = self.panel.nested
        return thinness(int((nested[:, 0] > 0).sum(axis=1).min()), int((nested[:, 2] > 1e-9).sum(axis=1).min()))

    def estimates(self, column: str) -> Floats:
        """Return the runs' own estimates of a count (periods, units); NaN where the group had no respondent."""
        sums = (
            units.sampled_rows(run, self.group.key)[column].groupby(unit_of).sum(min_count=1)
            for run, unit_of in zip(self.runs, self.members, strict=True)
        )
        return np.array([own.reindex(self.areas.index) for own in sums], float)

    def place_estimates(self, column: str) -> Floats:
        """Return the same for the places of ``division`` (periods, places)."""
        places = self.division.places.index
        return np.array([units.place_rows(run, self.group.key)[column].reindex(places) for run in self.runs], float)


def _effective_counts(run: Run, lmg: str, unit_of: pd.Series) -> tuple[pd.DataFrame, Sequence[str]]:
    """Return the direct shares times their effective sample size (eq. 2), with any fallbacks taken."""
    table = main_table(run, lmg)
    rules = CalibratedRules(**run.info["parameters"]["calibrated"])
    if rules.effective_size == "smoothed":
        # That size is of shares made with smoothed weights. The direct shares keep their own, and are worth less.
        rules = rules.model_copy(update={"effective_size": "kish-clustered"})
    fit = fit_stages_alone(table, [StageRequest({})] * 3, rules)
    totals, unit = table.totals[:, 0], table.areas["geo_id"].map(unit_of).to_numpy()
    sums = pd.DataFrame(-np.diff(totals, axis=0, append=0).clip(max=0).T, columns=_CATEGORIES).groupby(unit).sum()
    # A merged unit's share is a mean of its PUMAs', weighted by adults. This is the size that gives its variance.
    spread = pd.Series(totals[0] ** 2 / np.maximum(fit.stages[0].trials, 1e-9)).groupby(unit).sum()
    return sums.mul(sums.sum(axis=1) / spread.clip(lower=1e-18), axis=0), fit.steps


def _everyone(run: Run, unit_of: pd.Series) -> pd.DataFrame:
    table = main_table(run, EVERYONE)
    areas = table.areas.set_index("geo_id").assign(adults=table.totals[0, 0])
    sums = areas.reindex(columns=list(COVARIATES)).mul(areas["adults"], axis=0).groupby(unit_of).sum(min_count=1)
    sizes = areas[["adults", "n"]].groupby(unit_of).sum()
    return sizes.join(sums.div(sizes["adults"], axis=0))


def _design(everyone: Sequence[pd.DataFrame]) -> tuple[Floats, list[str]]:
    """Return the design (periods, units, terms), and the covariates left out of it."""
    columns = {}
    for name in COVARIATES:
        by_period = pd.DataFrame([own[name] for own in everyone])
        if (by_period.std(axis=1) > 1e-9).all():
            # An area with no records at all in a period keeps the value that it had in the one before, or after.
            columns[name] = by_period.ffill().bfill().to_numpy().ravel()
    matrix = standardize(columns, len(everyone) * len(everyone[0])).matrix
    return matrix.reshape(len(everyone), len(everyone[0]), -1), [name for name in COVARIATES if name not in columns]
