"""Read a ready-made table of areas, for fitting one model outside a run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Source, Table, column_key, open_table
from vra_lib.data.records.replicates import REPLICATES
from vra_lib.data.tabulation.columns import categories, check_term_count, indicators, read_numbers
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, listed, suggest
from vra_lib.support.notices import Doubt

_TOTALS = ("vot", "cit", "lep", "ill")
_REQUIRED = ("area", "n", *_TOTALS)


@dataclass(frozen=True)
class AreaTable:
    """Areas with their sample sizes and nested ``totals`` (counts, weights, areas).

    ``covariates`` has, for each name that was asked for, its own column or its categories' indicators.
    """

    areas: list[str]
    sample_size: Floats
    totals: Floats
    covariates: dict[str, dict[str, Floats]]
    notices: list[str]

    def terms(self, names: Sequence[str]) -> dict[str, Floats]:
        """Return the columns that some of the covariates stand for."""
        return {term: values for name in names for term, values in self.covariates[name].items()}


def read_area_table(source: Source, covariates: Sequence[str], categorical: Collection[str] = ()) -> AreaTable:
    """Read and check an area table, with its replicate totals if it has them."""
    table = open_table(source, _REQUIRED).unmerged(_REQUIRED)
    what = "an area table" if {"vot", "cit"} & set(table.keys) else "a fit without --successes and --trials"
    table.require(_REQUIRED, what)
    _check_names(table, covariates, categorical)
    batch, totals = _read_totals(table, _TOTALS, ["area", "n", *covariates])
    sample_size = batch.between("n", 0, 1e9)
    areas = _areas(batch, "n", sample_size)
    _check_nested(batch, _TOTALS, totals[:, 0])
    sampled = sample_size > 0
    batch.check(sampled & (totals[0, 0] == 0), "vot", "cannot be the weighted total of a sample; n is above 0")
    if not sampled.any():
        raise InputError(f"{batch.source}, column {batch.headings['n']}: no area has a sample.")
    _doubt_sample_size(batch, sample_size, totals[0, 0])
    _doubt_shares(batch, sample_size[sampled], totals[:, 0, sampled])
    values = _covariates(table, batch, covariates, categorical)
    return _by_area(AreaTable(areas, sample_size, totals, values, sorted(table.notices)), batch)


def read_stage_table(
    source: Source, successes: str, trials: str, covariates: Sequence[str], categorical: Collection[str] = ()
) -> AreaTable:
    """Read a table of trials and successes, which are its two totals. Without a column ``area``, rows are numbered."""
    counts = [column_key(trials), column_key(successes)]
    if counts[0] == counts[1] or counts[1] == "area":
        raise InputError(f"The successes need a column of their own, not {successes}.")
    table = open_table(source, {"area", *counts, *map(column_key, covariates)})
    _check_names(table, covariates, categorical, [trials, successes])
    named = "area" in table.keys and "area" not in (*counts, *map(column_key, covariates))
    batch, totals = _read_totals(table, counts, [*["area"] * named, *covariates])
    areas = _areas(batch, counts[0], totals[0, 0]) if named else [str(row) for row in range(1, len(batch) + 1)]
    _check_nested(batch, counts, totals[:, 0])
    if not totals[0, 0].any():
        raise InputError(f"{batch.source}, column {batch.headings[counts[0]]}: no row has a trial.")
    if _are_proportions(totals[1, 0], totals[0, 0]):
        raise InputError(
            f"{batch.source}, column {batch.headings[counts[1]]}: these are proportions, where counts are needed. "
            f"Multiply them by {batch.headings[counts[0]]}."
        )
    if _are_percentages(totals[1, 0], totals[0, 0]):
        table.notices.add(
            Doubt(
                f"{batch.source}, column {batch.headings[counts[1]]}: the values never pass 100, and look like "
                "percentages. They were used as counts, which would make every rate wrong. If they are percentages, "
                f"multiply them by {batch.headings[counts[0]]} / 100."
            )
        )
    if not named and _are_people(totals[0, 0]):
        table.notices.add(
            Doubt(
                f"{batch.source} has one trial in each row, and no column named area. Each row was taken for an area, "
                "and one trial cannot show how areas vary. If the rows are people, name their areas' column 'area'."
            )
        )
    values = _covariates(table, batch, covariates, categorical)
    return _by_area(AreaTable(areas, totals[0, 0], totals, values, sorted(table.notices)), batch)


def _check_names(
    table: Table, covariates: Sequence[str], categorical: Collection[str], counts: Sequence[str] = ()
) -> None:
    for name in covariates:
        if column_key(name) in ("intercept", "sd"):
            raise InputError(f"A covariate cannot be named '{name}', which is a term of the model. Rename it.")
    for name in (*counts, *covariates):
        if column_key(name) not in table.keys:
            raise InputError(f"{table.name} has no column {name}.{suggest(name, table.headings)}")
    for name in categorical:
        if column_key(name) not in map(column_key, covariates):
            raise InputError(f"{name} is said to be categorical, but is not among the covariates.")


def _read_totals(table: Table, names: Sequence[str], others: Sequence[str]) -> tuple[Batch, Floats]:
    """Return the rows, and the totals (names, weights, areas) under the full weight and any replicates."""
    replicates = _replicate_keys(table, names)
    batch = table.whole([*others, *names, *(key for keys in replicates for key in keys)])
    columns = [[name, *keys] for name, keys in zip(names, replicates, strict=True)]
    totals = np.array([[batch.numbers(key) for key in keys] for keys in columns])
    for keys, values in zip(columns, totals, strict=True):
        for key, column in zip(keys[1:], values[1:], strict=True):
            batch.check_not_sentinel(column, key)
    if replicates[0]:
        _doubt_replicates(batch, columns[0], totals[0])
    return batch, totals


def _replicate_keys(table: Table, names: Sequence[str]) -> list[list[str]]:
    numbered = [table.numbered(name) for name in names]
    found = [{number: key for number, key in own.items() if 1 <= number <= 2 * REPLICATES} for own in numbered]
    numbers = range(1, REPLICATES + 1)
    if all(set(own) == set(numbers) for own in found):
        return [[own[number] for number in numbers] for own in found]
    if any(key == f"{name}_{number}" for name, own in zip(names, found, strict=True) for number, key in own.items()):
        if (most := max(max(own, default=0) for own in found)) > REPLICATES:
            raise InputError(f"{table.name} has replicate totals up to {most}, but the method takes {REPLICATES}.")
        table.require((f"{name}_{number}" for name in names for number in numbers), "a table with replicate totals")
    if len(keys := [key for own in found for key in own.values()]) > 2 * len(names):
        table.notices.add(
            Doubt(
                f"{table.name} has {len(keys)} columns that look like replicate totals ({listed(keys, 2)}), but each "
                f"of {', '.join(names)} needs {REPLICATES}, numbered from 1. They were not used."
            )
        )
    return [[] for _ in names]


def _areas(batch: Batch, size_column: str, sample_size: Floats) -> list[str]:
    """Return each row's area. An area may have several rows only if they are people."""
    areas = batch.text("area")
    batch.check(np.array(areas) == "", "area", "stands where the area's name or code is required")
    batch.check_not_total("area")
    if not _are_people(sample_size):
        remedy = f"Add up each area's rows, or give a row for each person, with {batch.headings[size_column]} 1."
        batch.check(pd.Index(areas).duplicated(), "area", f"is in an earlier row too. {remedy}")
    return areas


def _are_people(sample_size: Floats) -> bool:
    return bool(np.isin(sample_size, (0, 1)).all())


def _by_area(rows: AreaTable, batch: Batch) -> AreaTable:
    """Add up a table with a row for each person. The models take only covariates that are the same across an area."""
    area_of, areas = pd.factorize(np.array(rows.areas, object))
    if len(areas) == len(rows.areas):
        return rows
    first_row = np.unique(area_of, return_index=True)[1]
    for name, terms in rows.covariates.items():
        varies = np.any([values != values[first_row][area_of] for values in terms.values()], axis=0)
        cause = "differs from an earlier row of the same area. A covariate describes an area: give the area's mean"
        batch.check(varies, column_key(name), cause)
    sample_size = np.bincount(area_of, rows.sample_size).astype(float)
    totals = np.array([[np.bincount(area_of, weighted) for weighted in count] for count in rows.totals])
    covariates = {
        name: {term: values[first_row] for term, values in terms.items()} for name, terms in rows.covariates.items()
    }
    notice = (
        f"{batch.source} has a row for each person. Its {len(batch):,} rows were added up to {len(areas):,} area(s)."
    )
    return AreaTable(list(areas), sample_size, totals, covariates, [*rows.notices, notice])


def _check_nested(batch: Batch, names: Sequence[str], totals: Floats) -> None:
    for name, total in zip(names, totals, strict=True):
        batch.check_not_sentinel(total, name)
        batch.check(total < 0, name, "is negative")
    for (outer_name, outer), (name, inner) in pairwise(zip(names, totals, strict=True)):
        cause = f"exceeds {outer_name}; counts must nest as {' >= '.join(names)}"
        if _are_percentages(inner, outer):
            cause += ". Are these percentages?"
        batch.check(inner > outer * (1 + 1e-9), name, cause)


def _doubt_sample_size(batch: Batch, sample_size: Floats, adults: Floats) -> None:
    """A respondent stands for at least one person, so a sample is never larger than its weighted total."""
    over = sample_size > adults + 0.5
    if over.any():
        swapped = over.sum() > 0.8 * (sample_size > 0).sum()
        cause = "The columns n and vot look swapped" if swapped else "It may be a slip, or the weights normalized"
        remark = (
            f"exceeds vot, as in {over.sum():,} of {len(over):,} rows. {cause}: "
            "n is the number of respondents, and vot their weighted total. Too large an n overstates the precision"
        )
        batch.notices.add(Doubt(batch.remark(int(over.argmax()), "n", remark)))


def _doubt_shares(batch: Batch, sample_size: Floats, totals: Floats) -> None:
    for name, (outer, inner) in zip(_TOTALS[1:], pairwise(totals), strict=True):
        if _are_percentages(inner, outer) or _are_proportions(inner, np.minimum(outer, totals[0] / sample_size)):
            batch.notices.add(
                Doubt(
                    f"{batch.source}, column {batch.headings[name]}: the values never pass {inner.max():g}, and look "
                    "like shares or percentages. They were used as weighted totals, which makes this stage's rates "
                    "far too low."
                )
            )


def _are_percentages(values: Floats, whole: Floats) -> bool:
    """A count grows in step with the ``whole`` that it is part of. A percentage does not, and stays under 100."""
    if not 1 < values.max() <= 100:
        return False
    growth, error = _elasticity(values, whole)
    # Fractions beside larger whole numbers are suspect already. Other values must show that they do not grow.
    if (values % 1).any() and not (whole % 1).any() and whole.max() > 100:
        return whole.max() > 1000 or not growth - 2 * error > 0.5
    return (values > 0).mean() > 0.8 and growth < 0.25 and growth + 4 * error < 1


def _elasticity(values: Floats, whole: Floats) -> tuple[float, float]:
    """Return the slope of ``values`` on ``whole``, each relative to its mean, and its sandwich standard error."""
    x, y = whole / whole.mean() - 1, values / values.mean() - 1
    if len(x) < 10 or not x.any():
        return 0.0, np.inf
    slope = (x @ y) / (x @ x)
    return slope, np.linalg.norm(x * (y - slope * x)) / (x @ x)


def _are_proportions(values: Floats, whole: Floats) -> bool:
    return bool(values.max() <= 1 and ((values > 0) & (values < 1)).mean() > 0.5 and np.median(whole) >= 5)


def _doubt_replicates(batch: Batch, keys: Sequence[str], totals: Floats) -> None:
    full, *replicates = totals.sum(axis=1)
    if full and not 0.67 < (ratio := np.mean(replicates) / full) < 1.5:
        batch.notices.add(
            Doubt(
                f"{batch.source}: {batch.headings[keys[1]]} to {batch.headings[keys[-1]]} average {ratio:.3g} times "
                f"{batch.headings[keys[0]]}, so they are not replicate totals on its scale. Are they factors, or "
                "differences? The standard errors are wrong."
            )
        )


def _covariates(
    table: Table, batch: Batch, names: Sequence[str], categorical: Collection[str]
) -> dict[str, dict[str, Floats]]:
    covariates, count = {}, 0
    for name in dict.fromkeys(names):
        covariates[name] = _covariate(table, batch, name, categorical)
        count += len(covariates[name])
        check_term_count(count, table.name, "or more covariates and indicators of categories")
    return covariates


def _covariate(table: Table, batch: Batch, name: str, categorical: Collection[str]) -> dict[str, Floats]:
    key = column_key(name)
    found = categories(table, batch, key, declared=key in map(column_key, categorical))
    if found is None:
        return {name: read_numbers(batch, key)}
    cells, levels = found
    column = f"{batch.source}, column {batch.headings[key]}"
    batch.check(np.array(cells) == "", key, "stands where a category is required")
    if len(levels) == len(cells) > 1:
        raise InputError(f"{column}: every row has a category of its own, so none can be estimated.")
    if len(levels) == 1:
        return {name: np.zeros(len(cells))}  # the fit reports it as constant
    check_term_count(len(levels), column, "categories")
    batch.notices.add(f"{column} holds {len(levels)} categories. Each is compared with the first, {levels[0]}.")
    return indicators(name, cells, levels)
