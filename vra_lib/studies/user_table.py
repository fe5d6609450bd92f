"""Read a user's table of areas in the form in which a run keeps one group, so that a study can take it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Source, column_key
from vra_lib.data.tabulation import SAMPLE_SIZES, WEIGHT_SQUARES, GroupTable
from vra_lib.data.tabulation.area_table import AreaTable, open_area_table, read_area_table
from vra_lib.data.tabulation.columns import read_numbers
from vra_lib.models.counts import scale_counts
from vra_lib.models.results import STAGES
from vra_lib.studies.diagnostics import JURISDICTION
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Notice

#: The columns of ``Run.area_table`` that name an area, and those that describe its sample. Neither kind is a covariate.
_LABELS = ("geo_type", "geo_id", "geo_name", "state", "region")
_OF_THE_SAMPLE = (*SAMPLE_SIZES, *WEIGHT_SQUARES, "log_group_share")
_TOTALS = ("vot", *STAGES)
#: The models' own terms, which no covariate may be named after.
_MODEL_TERMS = ("intercept", "sd", "tau")


@dataclass(frozen=True)
class UserTable:
    """A user's sampled areas.

    Attributes
    ----------
    name
        The file's, without its folder.
    covariates
        Each stage's, as columns of the table's ``areas``. One of categories has become its indicators.
    candidates
        Every column that could be a covariate.
    """

    name: str
    table: GroupTable
    covariates: dict[str, list[str]]
    candidates: list[str]
    notices: list[Notice]


def read_user_table(
    source: Source, covariates: Mapping[str, Sequence[str]], categorical: Sequence[str] = ()
) -> UserTable:
    """Read the table that ``vra fit`` takes, with each stage's ``covariates``, and any other columns of numbers."""
    keys_by_stage = {stage: list(dict.fromkeys(map(column_key, names))) for stage, names in covariates.items()}
    named = list(dict.fromkeys(chain.from_iterable(keys_by_stage.values())))
    for name in named:
        if name in _MODEL_TERMS:
            raise InputError(f"A covariate cannot be named '{name}', which is a term of the model. Rename it.")
    counted = read_area_table(source, named, categorical)
    others, notices = _other_columns(source, counted.areas, named)
    terms = counted.terms(named)
    areas = pd.DataFrame({"geo_id": counted.areas, "geo_name": counted.areas, **others, **terms})
    areas["n"] = _whole_if_possible(counted.sample_size)
    notices += _add_respondents(areas, counted)

    sampled = counted.sample_size > 0
    if not sampled.all():
        unsampled = areas["geo_id"][~sampled]
        sentence = f"A study takes sampled areas, so {len(unsampled):,} with no respondent are left out"
        notices.append(Notice("unsampled-areas-left-out", f"{sentence}: {listed(unsampled)}."))
    if counted.totals.shape[1] == 1:
        sentence = "The table has no replicate totals, so no direct total has a standard error."
        notices.append(Notice("no-replicate-totals", sentence))

    # As in `vra fit`, the group's own citizens stand in for all of an area's.
    _adults, citizens, _lep, _ill = counted.totals
    table = GroupTable("", JURISDICTION, areas, counted.totals, base=citizens).select(sampled)
    return UserTable(
        name="a data frame" if isinstance(source, pd.DataFrame) else Path(source).name,
        table=table,
        covariates={stage: list(counted.terms(keys)) for stage, keys in keys_by_stage.items()},
        candidates=[*terms, *(name for name in others if name not in (*_LABELS, *_OF_THE_SAMPLE))],
        notices=[*counted.notices, *notices],
    )


def _other_columns(
    source: Source, areas: Sequence[str], named: Sequence[str]
) -> tuple[dict[str, np.ndarray], list[Notice]]:
    """Return the labels and the columns of numbers that were not ``named``, for each of the ``areas``.

    Nobody asked for these, so one that cannot be used is left out with a notice, and is no reason to refuse the table.
    """
    table = open_area_table(source)
    already_read = {"", "area", "n", *_TOTALS, *named}
    for total in _TOTALS:
        already_read.update(table.numbered(total).values())
    keys = [key for key in dict.fromkeys(table.keys) if key not in already_read]
    batch = table.whole(["area", *keys])
    area_of_row = np.array(batch.text("area"), object)

    columns, unusable = {}, []
    for key in keys:
        values = _by_area(batch, key, area_of_row)
        if values is None:
            unusable.append(batch.headings[key])
        else:
            columns[key] = values.loc[areas].to_numpy()
    notices = sorted(table.notices)
    if unusable:
        sentence = f"These columns cannot be used as one number for each area, and were not read: {listed(unusable)}."
        notices.append(Notice("columns-not-read", sentence))
    return columns, notices


def _by_area(batch: Batch, key: str, area_of_row: np.ndarray) -> pd.Series | None:
    """Return a column's one value for each area, or None if it has none. The table may have a row for each person."""
    if key in _MODEL_TERMS:
        return None
    try:
        values = batch.text(key) if key in _LABELS else read_numbers(batch, key)
    except InputError:
        return None
    by_area = pd.Series(values).groupby(area_of_row)
    if (by_area.nunique() > 1).any():
        return None
    return by_area.first()


def _whole_if_possible(values: np.ndarray) -> np.ndarray:
    """Return sample sizes as integers, unless some are fractions, as effective sizes are."""
    return values.astype(int) if (values == values.round()).all() else values


def _add_respondents(areas: pd.DataFrame, counted: AreaTable) -> list[Notice]:
    """Give ``areas`` the columns ``n_cit``, ``n_lep`` and ``n_ill``, and say if any had to be estimated.

    The estimate is the scaled count, rounded. A total above 0 shows that there is at least one such respondent.
    """
    _adults, *by_stage = scale_counts(counted.sample_size, counted.totals).values[:, 0]
    estimated = []
    for stage, scaled in zip(STAGES, by_stage, strict=True):
        name = f"n_{stage}"
        if name in areas:
            areas[name] = _whole_if_possible(areas[name].to_numpy())
        else:
            areas[name] = np.maximum(scaled.round(), scaled > 0).astype(int)
            estimated.append(name)
    if not estimated:
        return []
    sentence = (
        f"The table has no {listed(estimated)}, so those numbers of respondents are taken to be n times the weighted "
        "share, rounded. No fit depends on them."
    )
    return [Notice("respondents-estimated", sentence)]
