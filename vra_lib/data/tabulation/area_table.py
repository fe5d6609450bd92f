"""Read a ready-made table of areas, for fitting one model outside a run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Source, Table, column_key, open_table
from vra_lib.data.records.replicates import REPLICATES
from vra_lib.data.tabulation import area_table_checks as checks
from vra_lib.data.tabulation.columns import categories, check_term_count, column_name, indicators, read_numbers
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, listed, suggest
from vra_lib.support.notices import Doubt, Notice

_TOTALS = ("vot", "cit", "lep", "ill")
_REQUIRED = ("area", "n", *_TOTALS)
#: The position of the full weight, before any replicates, along an axis of weights.
_FULL = 0
#: A column whose name ends in a higher number, such as vot_2020, is no replicate.
_HIGHEST_REPLICATE_NUMBER = 2 * REPLICATES


@dataclass(frozen=True)
class AreaTable:
    """Areas with their sample sizes and nested ``totals`` (counts, weights, areas).

    ``covariates`` has, for each name that was asked for, its own column or its categories' indicators.
    """

    areas: list[str]
    sample_size: Floats
    totals: Floats
    covariates: dict[str, dict[str, Floats]]
    notices: list[Notice]

    def terms(self, names: Sequence[str]) -> dict[str, Floats]:
        """Return the columns that some of the covariates stand for."""
        terms: dict[str, Floats] = {}
        for name in names:
            terms |= self.covariates[name]
        return terms


def open_area_table(source: Source) -> Table:
    """Open an area table. Without a column ``area``, its areas are named by ``geo_id``, as a run's are."""
    return open_table(source, _REQUIRED).unmerged(_REQUIRED).with_aliases({"geo_id": "area"})


def read_area_table(source: Source, covariates: Sequence[str], categorical: Collection[str] = ()) -> AreaTable:
    """Read and check an area table, with its replicate totals if it has them."""
    table = open_area_table(source)
    what = "an area table" if {"vot", "cit"} & set(table.keys) else "a fit without --successes and --trials"
    table.require(_REQUIRED, what)
    _check_names(table, covariates, categorical)
    batch, totals = _read_totals(table, _TOTALS, ["area", "n", *covariates])
    full_totals = totals[:, _FULL]
    adults = full_totals[_TOTALS.index("vot")]
    sample_size = batch.between("n", 0, 1e9)
    areas = _read_areas(batch, "n", sample_size)

    checks.check_nested(batch, _TOTALS, full_totals)
    sampled = sample_size > 0
    batch.check(sampled & (adults == 0), "vot", "cannot be the weighted total of a sample; n is above 0")
    if not sampled.any():
        raise InputError(f"{column_name(batch, 'n')}: no area has a sample.")
    checks.doubt_sample_size(batch, sample_size, adults)
    checks.doubt_shares(batch, _TOTALS, sample_size[sampled], full_totals[:, sampled])

    values = _read_covariates(table, batch, covariates, categorical)
    return _one_row_per_area(AreaTable(areas, sample_size, totals, values, sorted(table.notices)), batch)


def read_stage_table(
    source: Source, successes: str, trials: str, covariates: Sequence[str], categorical: Collection[str] = ()
) -> AreaTable:
    """Read a table of trials and successes, which are its two totals. Without a column ``area``, rows are numbered."""
    trials_key, successes_key = column_key(trials), column_key(successes)
    if successes_key in (trials_key, "area"):
        raise InputError(f"The successes need a column of their own, not {successes}.")
    count_keys = [trials_key, successes_key]
    keys_asked_for = {*count_keys, *map(column_key, covariates)}
    table = open_table(source, {"area", *keys_asked_for})
    _check_names(table, covariates, categorical, [trials, successes])

    # A column named "area" may also be asked for as a number, such as an area of land.
    names_its_areas = "area" in table.keys and "area" not in keys_asked_for
    other_columns = ["area", *covariates] if names_its_areas else covariates
    batch, totals = _read_totals(table, count_keys, other_columns)
    trial_counts, success_counts = totals[:, _FULL]
    if names_its_areas:
        areas = _read_areas(batch, trials_key, trial_counts)
    else:
        areas = [str(row) for row in range(1, len(batch) + 1)]
        checks.doubt_unnamed_people(batch, trial_counts)
    checks.check_nested(batch, count_keys, totals[:, _FULL])
    checks.check_stage_counts(batch, trials_key, successes_key, trial_counts, success_counts)

    values = _read_covariates(table, batch, covariates, categorical)
    return _one_row_per_area(AreaTable(areas, trial_counts, totals, values, sorted(table.notices)), batch)


def _check_names(
    table: Table, covariates: Sequence[str], categorical: Collection[str], counts: Sequence[str] = ()
) -> None:
    """Refuse names of columns that the model reserves, that the table lacks, or that contradict each other."""
    for name in covariates:
        if column_key(name) in ("intercept", "sd"):
            raise InputError(f"A covariate cannot be named '{name}', which is a term of the model. Rename it.")
    for name in (*counts, *covariates):
        if column_key(name) not in table.keys:
            raise InputError(f"{table.name} has no column {name}.{suggest(name, table.headings)}")
    covariate_keys = {column_key(name) for name in covariates}
    for name in categorical:
        if column_key(name) not in covariate_keys:
            raise InputError(f"{name} is said to be categorical, but is not among the covariates.")


def _read_totals(table: Table, names: Sequence[str], other_columns: Sequence[str]) -> tuple[Batch, Floats]:
    """Return the rows, and the totals (names, weights, areas) under the full weight and any replicates."""
    replicate_keys = _replicate_keys(table, names)
    wanted = [*other_columns, *names]
    for keys in replicate_keys.values():
        wanted += keys
    batch = table.whole(wanted)

    by_name = []
    for name in names:
        by_name.append([batch.numbers(key) for key in (name, *replicate_keys[name])])
    totals = np.array(by_name)
    for name, (_, *replicates) in zip(names, totals, strict=True):
        for key, replicate in zip(replicate_keys[name], replicates, strict=True):
            batch.check_not_sentinel(replicate, key)
    widest = names[0]
    if replicate_keys[widest]:
        checks.doubt_replicates(batch, [widest, *replicate_keys[widest]], totals[0])
    return batch, totals


def _replicate_keys(table: Table, names: Sequence[str]) -> dict[str, list[str]]:
    """Return the keys of each count's replicate totals, in order. Unless all have a full set, none has any."""
    numbers = range(1, REPLICATES + 1)
    numbered: dict[str, dict[int, str]] = {}
    for name in names:
        candidates = table.numbered(name)
        numbered[name] = {number: key for number, key in candidates.items() if 1 <= number <= _HIGHEST_REPLICATE_NUMBER}
    if all(set(numbered[name]) == set(numbers) for name in names):
        return {name: [numbered[name][number] for number in numbers] for name in names}
    _reject_partial_replicates(table, numbered)
    return {name: [] for name in names}


def _reject_partial_replicates(table: Table, numbered: dict[str, dict[int, str]]) -> None:
    """Refuse, or warn of, ``numbered`` columns that are not a full set of replicates for each count.

    Columns in the documented form, like ``vot_1``, are surely meant as replicates. Others may be anything.
    """
    keys, numbers = [], []
    in_documented_form = False
    for name, key_of_number in numbered.items():
        for number, key in key_of_number.items():
            keys.append(key)
            numbers.append(number)
            if key == f"{name}_{number}":
                in_documented_form = True

    if in_documented_form:
        if max(numbers) > REPLICATES:
            raise InputError(
                f"{table.name} has replicate totals up to {max(numbers)}, but the method takes {REPLICATES}."
            )
        full_set = [f"{name}_{number}" for name in numbered for number in range(1, REPLICATES + 1)]
        table.require(full_set, "a table with replicate totals")
    if len(keys) > 2 * len(numbered):
        sentence = (
            f"{table.name} has {len(keys)} columns that look like replicate totals ({listed(keys, 2)}), but each "
            f"of {', '.join(numbered)} needs {REPLICATES}, numbered from 1. They were not used."
        )
        table.notices.add(Doubt("replicate-totals-not-used", sentence))


def _read_areas(batch: Batch, size_column: str, sample_size: Floats) -> list[str]:
    """Return each row's area. An area may have several rows only if they are people."""
    areas = batch.text("area")
    batch.check(np.array(areas) == "", "area", "stands where the area's name or code is required")
    batch.check_not_total("area")
    if not checks.are_people(sample_size):
        remedy = f"Add up each area's rows, or give a row for each person, with {batch.headings[size_column]} 1."
        batch.check(pd.Index(areas).duplicated(), "area", f"is in an earlier row too. {remedy}")
    return areas


def _one_row_per_area(rows: AreaTable, batch: Batch) -> AreaTable:
    """Add up a table with a row for each person. The models take only covariates that are the same across an area."""
    area_of_row, areas = pd.factorize(np.array(rows.areas, object))
    if len(areas) == len(rows.areas):
        return rows
    _, first_row_of_area = np.unique(area_of_row, return_index=True)
    covariates = {}
    for name, terms in rows.covariates.items():
        covariates[name] = {term: values[first_row_of_area] for term, values in terms.items()}
        differs = [values != covariates[name][term][area_of_row] for term, values in terms.items()]
        cause = "differs from an earlier row of the same area. A covariate describes an area: give the area's mean"
        batch.check(np.any(differs, axis=0), column_key(name), cause)

    def add_up(by_row: Floats) -> Floats:
        return np.bincount(area_of_row, by_row).astype(float)

    totals = np.apply_along_axis(add_up, -1, rows.totals)
    sentence = (
        f"{batch.source} has a row for each person. Its {len(batch):,} rows were added up to {len(areas):,} area(s)."
    )
    notices = [*rows.notices, Notice("people-added-up", sentence)]
    return AreaTable(list(areas), add_up(rows.sample_size), np.ascontiguousarray(totals), covariates, notices)


def _read_covariates(
    table: Table, batch: Batch, names: Sequence[str], categorical: Collection[str]
) -> dict[str, dict[str, Floats]]:
    """Return the terms of each covariate, and stop as soon as they are too many in all."""
    categorical_keys = {column_key(name) for name in categorical}
    covariates = {}
    term_count = 0
    for name in dict.fromkeys(names):
        covariates[name] = _read_terms(table, batch, name, declared=column_key(name) in categorical_keys)
        term_count += len(covariates[name])
        check_term_count(term_count, table.name, "or more covariates and indicators of categories")
    return covariates


def _read_terms(table: Table, batch: Batch, name: str, *, declared: bool) -> dict[str, Floats]:
    """Return a covariate's one column of numbers, or its indicators if it is found or ``declared`` to be categories."""
    key = column_key(name)
    column = categories(table, batch, key, declared=declared)
    if column is None:
        return {name: read_numbers(batch, key)}
    cells, levels = column
    where = column_name(batch, key)
    batch.check(np.array(cells) == "", key, "stands where a category is required")
    if len(levels) == 1:
        return {name: np.zeros(len(cells))}  # the fit reports it as constant
    if len(levels) == len(cells):
        raise InputError(f"{where}: every row has a category of its own, so none can be estimated.")
    check_term_count(len(levels), where, "categories")
    sentence = f"{where} holds {len(levels)} categories. Each is compared with the first, {levels[0]}."
    batch.notices.add(Notice("covariate-of-categories", sentence))
    return indicators(name, cells, levels)
