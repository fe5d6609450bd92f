"""Determine a group's coverage again under other models, to see which determinations rest on the choice."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from vra_lib.data.groups import all_groups
from vra_lib.data.tabulation import GroupTable, Tabulation
from vra_lib.estimation import calibrated
from vra_lib.estimation.model_classes import Options, fit_model
from vra_lib.estimation.official import split_by_region, stage_requests
from vra_lib.estimation.priors import learn_priors
from vra_lib.estimation.rules import ModelRules
from vra_lib.estimation.surroundings import surroundings_of
from vra_lib.localities.counties import county_counts
from vra_lib.models.counts import scale_counts
from vra_lib.models.regularized import StagePrior
from vra_lib.models.results import STAGES
from vra_lib.runs.parameters import Parameters
from vra_lib.runs.run_folder import Run
from vra_lib.studies.decisions import NEAR, covered_under
from vra_lib.support.arrays import Floats

AS_RUN = "This run"
#: Each variant that is one of the paper's models, with its class. The last two change MLN-D in one way each.
_MODELS = {"DM": "dm", "MLN-D": "mln-d", "MLN-F": "mln-f", "minsamp 5": "mln-d", "No covariates": "mln-d"}
VARIANTS = (AS_RUN, "Direct", *_MODELS, "Calibrated")
_PLACE = ["geo_type", "geo_id"]


@dataclass(frozen=True)
class Variants:
    """The determinations of a group under each of ``VARIANTS``.

    Attributes
    ----------
    grid
        A row for each place that any variant covers, with a 0 or 1 for each, and whether they all ``agree``.
    fallbacks
        Each ``variant``'s ``fallback`` to a simpler model, by ``geo_type``, ``region`` and ``stage``.
    """

    grid: pd.DataFrame
    fallbacks: pd.DataFrame

    @property
    def changing(self) -> pd.DataFrame:
        """The places whose determination depends on the model."""
        return self.grid[~self.grid["agree"]]


def compare_variants(run: Run, tables: list[GroupTable], tabulation: Tabulation) -> Variants:
    """Refit a group's ``tables`` under each variant, with the run's rules and thresholds, and apply the statute."""
    rules, lmg = Parameters.model_validate(run.info["parameters"]), tables[0].lmg
    estimates, fallbacks = {AS_RUN: run.reported[run.reported["lmg"] == lmg]}, []
    for variant in VARIANTS[1:]:
        parts = []
        for table, region, counts, steps in _predictions(variant, run, tables, tabulation, rules):
            parts.append([*(table.areas[name].to_numpy() for name in _PLACE), *counts[2:], table.base[0]])
            fallbacks += [(variant, table.geography, region, *step) for step in steps.items() if step[1]]
        columns = zip([*_PLACE, "lep", "ill", "base"], map(np.concatenate, zip(*parts, strict=True)), strict=True)
        estimates[variant] = _in_reported_places(run, pd.DataFrame(dict(columns, lmg=lmg)))
    grid = covered_under(run, estimates)
    grid["agree"] = grid[list(VARIANTS)].all(axis=1)
    return Variants(grid, pd.DataFrame(fallbacks, columns=["variant", "geo_type", "region", "stage", "fallback"]))


def _predictions(
    variant: str, run: Run, tables: list[GroupTable], tabulation: Tabulation, rules: ModelRules
) -> Iterator[tuple[GroupTable, str, Floats, dict[str, str]]]:
    """Yield each part that is fitted apart, with its region, its counts and its fallbacks."""
    fitted = [table for table in tables if table.geography != "state" and variant != "Direct"]
    fitted = [table for table in fitted if _could_be_covered(run, table, modelled_adults=variant == "Calibrated")]
    yield from ((table, "", table.totals[:, 0], {}) for table in tables if not any(table is own for own in fitted))
    if variant != "Calibrated":
        for table in fitted:
            for part, region, _ in split_by_region(table, rules):
                yield part, region, *_predict(variant, part, region, rules)
    elif fitted:
        lmg = tables[0].lmg
        priors = _family_priors(run.folder, run.info["fingerprint"], all_groups()[lmg].family)
        for table, around in zip(fitted, surroundings_of(tabulation, priors, fitted), strict=True):
            for fit in calibrated.fit_areas(table, around, rules):
                stages = zip(STAGES, fit.stages, fit.steps, strict=True)
                steps = {name: "; ".join(own + ("did not converge",) * (not at.converged)) for name, at, own in stages}
                yield fit.table, fit.region, fit.counts[:, : len(fit.table.areas)], steps


@lru_cache(maxsize=3)
def _family_priors(folder: Path, _fingerprint: str, family: str) -> dict[tuple[str, str], tuple[StagePrior, ...]]:
    """Learn a family's priors once for all its groups. A later run in the same folder has another fingerprint.

    The folder has every group's numbers of respondents, so these are the priors of a whole calibrated run.
    """
    run, members = Run(folder), [key for key, group in all_groups().items() if group.family == family]
    return learn_priors(run.sample_sizes, members, Parameters.model_validate(run.info["parameters"]).calibrated.priors)


def _could_be_covered(run: Run, table: GroupTable, modelled_adults: bool) -> bool:
    """Say whether a model could matter: whether some area is near a size test if all its adults are counted.

    Where their number is modelled too, twice the direct number are.
    """
    rule = run.thresholds
    least = NEAR * np.minimum(rule.count, table.base[0] * rule.percent / 100)
    return run.is_allocated or bool(((1 + modelled_adults) * table.totals[0, 0] + 1 >= least).any())


def _predict(variant: str, table: GroupTable, region: str, rules: ModelRules) -> tuple[Floats, dict[str, str]]:
    """Return the four counts (4, areas), and by stage how the fit differs from what the variant asks for."""
    totals = table.totals[:, :1]
    requests = stage_requests(table, region, rules)[1]
    if variant == "No covariates":
        requests = [replace(request, covariates={}) for request in requests]
    options = Options(rules.fallback, minsamp=5 if variant == "minsamp 5" else rules.minsamp)
    outcome = fit_model(_MODELS[variant], scale_counts(table.areas["n"].to_numpy(), totals).values, requests, options)
    steps = {stage: "; ".join(rung.steps) for stage, rung in zip(STAGES, outcome.rungs, strict=True)}
    return np.cumprod([totals[0, 0], *outcome.fit.rates[:, 0]], axis=0), {"all": "; ".join(outcome.steps), **steps}


def _in_reported_places(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    """Divide PUMAs' counts among counties, if the run did. A county's citizens do not depend on the model."""
    if run.allocation is None:
        return rows
    is_puma = rows["geo_type"] == "puma"
    return pd.concat([rows[~is_puma], county_counts(rows[is_puma], run.allocation, run.reported)], ignore_index=True)
