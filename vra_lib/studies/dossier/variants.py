"""Determine a group's coverage again under other models, and without any tables' counts, to see what it rests on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from vra_lib.coverage.determinations import AREA, covered_under
from vra_lib.data.geography.kinds import PUMA, STATE
from vra_lib.data.groups import all_groups
from vra_lib.data.tabulation import GroupTable, Tabulation
from vra_lib.estimation import calibrated
from vra_lib.estimation.model_classes import Options, fit_model
from vra_lib.estimation.official import split_by_region, stage_requests
from vra_lib.estimation.priors import learn_priors
from vra_lib.estimation.rules import ModelRules
from vra_lib.estimation.surroundings import surroundings_of
from vra_lib.estimation.uncertainty import FROM_TABLES
from vra_lib.law.routes import among
from vra_lib.localities.counties import county_counts
from vra_lib.models.counts import scale_counts
from vra_lib.models.regularized import StagePrior
from vra_lib.models.results import STAGES
from vra_lib.runs.parameters import Parameters
from vra_lib.runs.run_folder import Run
from vra_lib.support.arrays import Floats


class _Official(NamedTuple):
    """A variant of the official method: a model class, perhaps with a ``minsamp`` of its own or no covariates."""

    model: str
    minsamp: int | None = None
    has_covariates: bool = True


class _Prediction(NamedTuple):
    """The nested ``counts`` (4, areas) of a table fitted by itself, and its ``fallbacks`` in words, by stage."""

    table: GroupTable
    region: str
    counts: Floats
    fallbacks: dict[str, str]


AS_RUN = "This run"
_DIRECT, _CALIBRATED = "Direct", "Calibrated"
_OFFICIAL = {
    "DM": _Official("dm"),
    "MLN-D": _Official("mln-d"),
    "MLN-F": _Official("mln-f"),
    "minsamp 5": _Official("mln-d", minsamp=5),
    "No covariates": _Official("mln-d", has_covariates=False),
}
#: The variants of the model. A count that comes from published tables is the same under all of them.
VARIANTS = (AS_RUN, _DIRECT, *_OFFICIAL, _CALIBRATED)
#: The variants that put a share of the PUMAs' counts in its place, each with the variant whose PUMAs it divides.
WITHOUT_TABLES = {"Model's shares": AS_RUN, "Direct shares": _DIRECT}


@dataclass(frozen=True)
class Variants:
    """The determinations of a group under each of ``VARIANTS`` and, if tables count it, of ``WITHOUT_TABLES``.

    Attributes
    ----------
    answers
        A row for each place that any variant covers, with a 0 or 1 for each. ``on_model`` marks the places where any
        two of ``VARIANTS`` differ, and ``on_tables`` those whose count is the tables' and whose answer changes
        without it.
    fallbacks
        Each ``variant``'s ``fallback`` to a simpler model, by ``geo_type``, ``region`` and ``stage``.
    """

    answers: pd.DataFrame
    fallbacks: pd.DataFrame

    @property
    def names(self) -> list[str]:
        """The variants that were tried."""
        return [name for name in (*VARIANTS, *WITHOUT_TABLES) if name in self.answers]

    @property
    def has_tables(self) -> bool:
        """Whether published tables count the group in any place."""
        return len(self.names) > len(VARIANTS)

    @property
    def grid(self) -> pd.DataFrame:
        """The ``answers`` of ``VARIANTS`` alone, and whether they all ``agree``.

        Kept only for copies of released notebooks.
        """
        is_covered = self.answers[list(VARIANTS)].any(axis=1)
        grid = self.answers.assign(agree=~self.answers["on_model"])[is_covered].reset_index(drop=True)
        return grid[[*AREA, "geo_name", "lmg", *VARIANTS, "agree"]]

    @property
    def changing(self) -> pd.DataFrame:
        """The rows of ``grid`` whose determination depends on the model.

        Kept only for copies of released notebooks.
        """
        return self.grid[~self.grid["agree"]]


def compare_variants(run: Run, tables: list[GroupTable], tabulation: Tabulation) -> Variants:
    """Refit a group's ``tables`` under each variant, with the run's rules and thresholds, and apply the statute."""
    rules, lmg = Parameters.model_validate(run.info["parameters"]), tables[0].lmg
    estimates, fallbacks = {AS_RUN: run.reported[run.reported["lmg"] == lmg]}, []
    in_sampled_areas = {}
    for variant in VARIANTS[1:]:
        predictions = list(_predictions(variant, run, tables, tabulation, rules))
        in_sampled_areas[variant] = _as_rows(predictions, lmg)
        estimates[variant] = _in_reported_places(run, in_sampled_areas[variant], estimates[AS_RUN])
        for prediction in predictions:
            for stage, fallback in prediction.fallbacks.items():
                if fallback:
                    fallbacks.append((variant, prediction.table.geography, prediction.region, stage, fallback))

    from_tables = estimates[AS_RUN][estimates[AS_RUN]["model"] == FROM_TABLES]
    if len(from_tables):
        in_sampled_areas[AS_RUN] = in_sampled_areas[_DIRECT][[*AREA, "lmg"]].merge(run.estimates)
        not_from_tables = estimates[AS_RUN].assign(model="")
        for variant, divided in WITHOUT_TABLES.items():
            estimates[variant] = _in_reported_places(run, in_sampled_areas[divided], not_from_tables)

    answers = covered_under(estimates, run.places, run.law)
    by_model = answers[list(VARIANTS)].to_numpy()
    answers["on_model"] = by_model.min(axis=1) != by_model.max(axis=1)
    answers["on_tables"] = False
    if len(from_tables):
        changes = answers[list(WITHOUT_TABLES)].ne(answers[AS_RUN], axis=0).any(axis=1)
        answers["on_tables"] = changes & among(answers, from_tables, AREA)
    return Variants(answers, pd.DataFrame(fallbacks, columns=["variant", "geo_type", "region", "stage", "fallback"]))


def _predictions(
    variant: str, run: Run, tables: list[GroupTable], tabulation: Tabulation, rules: ModelRules
) -> Iterator[_Prediction]:
    """Predict all of a group's tables. States, and tables where no model could matter, keep their direct counts."""
    to_fit = []
    for table in tables:
        if variant != _DIRECT and table.geography != STATE and _could_be_covered(run, table, variant):
            to_fit.append(table)
        else:
            yield _Prediction(table, "", table.totals[:, 0], {})
    if variant in _OFFICIAL:
        for table in to_fit:
            for part, region, _ in split_by_region(table, rules):
                yield _predict_official(_OFFICIAL[variant], part, region, rules)
    elif to_fit:
        yield from _predict_calibrated(run, to_fit, tabulation, rules)


def _could_be_covered(run: Run, table: GroupTable, variant: str) -> bool:
    """Say whether a model could matter: whether some area could pass a size test if all its adults were counted."""
    if run.is_allocated:  # a county may pass where none of its PUMAs does
        return True
    adults = table.totals[0, 0]
    if variant == _CALIBRATED:  # it models the number of adults too
        adults = 2 * adults
    return bool(run.law.within_reach(adults, table.base[0]).any())


def _predict_official(variant: _Official, table: GroupTable, region: str, rules: ModelRules) -> _Prediction:
    """Fit under the full weight alone, since a determination needs no standard errors."""
    totals = table.totals[:, :1]
    _, requests = stage_requests(table, region, rules)
    if not variant.has_covariates:
        requests = [replace(request, covariates={}) for request in requests]
    options = Options(rules.fallback, minsamp=variant.minsamp or rules.minsamp)
    outcome = fit_model(variant.model, scale_counts(table.areas["n"].to_numpy(), totals).values, requests, options)
    fallbacks = {"all": "; ".join(outcome.steps)}
    for stage, rung in zip(STAGES, outcome.rungs, strict=True):
        fallbacks[stage] = "; ".join(rung.steps)
    return _Prediction(table, region, np.cumprod([totals[0, 0], *outcome.fit.rates[:, 0]], axis=0), fallbacks)


def _predict_calibrated(
    run: Run, tables: list[GroupTable], tabulation: Tabulation, rules: ModelRules
) -> Iterator[_Prediction]:
    priors = _family_priors(run.folder, run.info["fingerprint"], all_groups()[tables[0].lmg].family)
    for table, around in zip(tables, surroundings_of(tabulation, priors, tables), strict=True):
        for fit in calibrated.fit_areas(table, around, rules):
            fallbacks = {}
            for name, stage, steps in zip(STAGES, fit.stages, fit.steps, strict=True):
                fallbacks[name] = "; ".join(steps if stage.converged else [*steps, "did not converge"])
            yield _Prediction(fit.table, fit.region, fit.counts[:, : len(fit.table.areas)], fallbacks)


@lru_cache(maxsize=3)
def _family_priors(folder: Path, _fingerprint: str, family: str) -> dict[tuple[str, str], tuple[StagePrior, ...]]:
    """Learn a family's priors once for all its groups. A later run in the same folder has another fingerprint.

    The folder has every group's numbers of respondents, so these are the priors of a whole calibrated run.
    """
    run = Run(folder)
    members = [key for key, group in all_groups().items() if group.family == family]
    return learn_priors(run.sample_sizes, members, Parameters.model_validate(run.info["parameters"]).calibrated.priors)


def _as_rows(predictions: list[_Prediction], lmg: str) -> pd.DataFrame:
    """Stack predictions in the columns that a law is applied to."""
    tables = [prediction.table for prediction in predictions]
    _, _, lep, ill = np.hstack([prediction.counts for prediction in predictions])
    places = {key: np.concatenate([table.areas[key].to_numpy() for table in tables]) for key in ("geo_type", "geo_id")}
    base = np.concatenate([table.base[0] for table in tables])
    return pd.DataFrame({**places, "lmg": lmg, "lep": lep, "ill": ill, "base": base})


def _in_reported_places(run: Run, rows: pd.DataFrame, reported: pd.DataFrame) -> pd.DataFrame:
    """Divide PUMAs' counts among counties, if the run did. The ``reported`` citizens and tables' counts stay."""
    if run.allocation is None:
        return rows
    is_puma = rows["geo_type"] == PUMA
    return pd.concat([rows[~is_puma], county_counts(rows[is_puma], run.allocation, reported)], ignore_index=True)
