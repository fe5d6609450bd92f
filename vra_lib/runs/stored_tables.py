"""A run folder's CSV tables. People open them in spreadsheets, so each is checked for edits when it is read back.

Sorting does no harm, nor does the loss of a code's leading zeros. Any other edit is refused, since a row that was
filtered out would read as "no estimate". The checks raise :class:`EditedError` with a cause.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vra_lib.coverage import comparison, layout
from vra_lib.data.files import read_own_csv
from vra_lib.data.geography.kinds import GEOGRAPHY_OF, ID_DIGITS, STATE, TRIBAL_AREAS
from vra_lib.data.groups import all_groups
from vra_lib.estimation.quantities import QUANTITIES
from vra_lib.law.routes import FLAGS
from vra_lib.localities.allocation import Allocation
from vra_lib.models.results import STAGES
from vra_lib.support.errors import listed

_PAIR = ["geo_type", "geo_id", "lmg"]
_MODEL = ["geo_type", "lmg", "region", "stage"]
_PUBLISHED = ["POP", "VAPOP", "VACIT", "VACLEP", "ILLIT", "LEPPCT", "ILLRAT"]
_CODE_DIGITS = {"SUMLVL": 3, "AIAN": 4, "ANRC": 5, "ST": 2, "CNTY": 3, "MCD": 5}
#: A spreadsheet saves a number with ten digits or more. This leaves room for that, and for little else.
_ROUNDING = 1e-7


class EditedError(ValueError):
    """A stored table is not as it was written. The message continues a sentence that starts with "it"."""


@dataclass(frozen=True)
class Form:
    """The columns of ``text`` and of ``numbers`` that a table has had in every release."""

    text: Sequence[str]
    numbers: Sequence[str]


FORMS = {
    "estimates": Form(
        [*_PAIR, "geo_name", "model", "note"],
        ["n", "covered", "base", *(name + end for name in QUANTITIES for end in ("", "_se", "_direct", "_direct_se"))],
    ),
    "determinations": Form(
        layout.TEXT_COLUMNS, ["LANCOUNT", *_PUBLISHED, *(f"M{name}" for name in _PUBLISHED), *FLAGS]
    ),
    "models": Form(
        [*_MODEL, "model", "covariates", "rule", "requested", "fallback", "status", "sampler"],
        [
            *("converged", "areas", "sd", "loglik", "min_ess", "pareto_k", "r_hat", "effective_trials", "clustering"),
            *("replicates_unsettled", "replicate_areas_clipped", "replicate_areas_weightless"),
        ],
    ),
    "parameters": Form([*_MODEL, "term"], ["estimate", "se"]),
    "unsampled": Form([*_PAIR, "geo_name"], [*QUANTITIES[:4], "base", "p_covered"]),
    "comparison": Form(
        comparison.TEXT_COLUMNS, [name + end for name in ("VACLEP", "LEPPCT", "ILLRAT") for end in ("", "_published")]
    ),
}


def control_totals(table: pd.DataFrame) -> dict[str, Any]:
    """Return what ``run.json`` keeps of a table: its number of rows, and a sum for each column of numbers."""
    numbers = table.select_dtypes("number").drop(columns="as_asked", errors="ignore")  # if lost, that is derived again
    return {"rows": len(table), "sums": {str(name): _sum(table[name]) for name in numbers}}


def read_table(path: Path, recorded: Mapping[str, Any] | None, further_columns: Sequence[str] = ()) -> pd.DataFrame:
    """Read one of ``FORMS``, with any ``further_columns`` of numbers, and check any ``recorded`` control totals."""
    form = FORMS[path.stem]
    sums = recorded["sums"] if recorded else {}
    table = read_own_csv(path, form.text)
    numbers = list(dict.fromkeys([*form.numbers, *further_columns, *sums]))
    if lost := [name for name in (*form.text, *numbers) if name not in table]:
        raise EditedError(f"has lost the column(s) {listed(lost)}")
    not_numeric = [name for name in numbers if not pd.api.types.is_numeric_dtype(table[name])]
    if len(table) and not_numeric:
        raise EditedError(f"has text among the numbers of {listed(not_numeric)}")
    if recorded and len(table) != recorded["rows"]:
        raise EditedError(f"has {len(table):,} rows, where the run wrote {recorded['rows']:,}")
    if changed := [name for name, total in sums.items() if not np.isclose(_sum(table[name]), total, _ROUNDING)]:
        raise EditedError(f"has other values in {listed(changed)} than the run wrote")
    return _with_leading_zeros(table)


def estimated_pairs(sample_sizes: pd.DataFrame, allocation: Allocation | None, groups: Collection[str]) -> pd.DataFrame:
    """Return the pairs of area and group that a run estimated. Its Parquet files show them, in every release."""
    sampled = sample_sizes[(sample_sizes["n"] > 0) & sample_sizes["lmg"].isin(groups)]
    aian = [lmg for lmg in groups if all_groups()[lmg].family == "aian"]
    sampled = sampled.loc[~sampled["geo_type"].isin(TRIBAL_AREAS) | sampled["lmg"].isin(aian), _PAIR]
    if allocation is None:
        return sampled
    sources = sampled[["geo_id", "lmg"]].rename(columns={"geo_id": "puma"})
    return pd.concat([sampled, allocation.shares.merge(sources)[_PAIR].drop_duplicates()])


def check_estimates(estimates: pd.DataFrame, pairs: pd.DataFrame) -> None:
    """Check that each of the ``pairs`` has its one row, and that a row's figures belong together."""
    _check_rows(estimates[_PAIR], pairs)
    if len(estimates) != len(pairs):
        raise EditedError(f"has {len(estimates):,} rows, where the run wrote {len(pairs):,}")
    for count, rate, whole in (("lep", "lep_prop", "base"), ("ill", "ill_rate", "lep")):
        implied, stored = estimates[rate] * estimates[whole], estimates[count]
        agrees = np.isclose(implied, stored, rtol=0.01, atol=0.5)
        is_capped = (estimates[rate] == 1) & (stored > implied)
        wrong = estimates[~agrees & ~is_capped & (estimates[whole] != 0)]
        if len(wrong):
            row = " ".join(wrong.iloc[0][_PAIR])
            raise EditedError(f"has a row, {row}, in which {rate} is not {count} / {whole}")


def check_determinations(determinations: pd.DataFrame, reported: pd.DataFrame) -> None:
    """Check that each of the ``reported`` pairs has a row."""
    lancount = reported["lmg"].map({key: group.lancount for key, group in all_groups().items()})
    expected = pd.DataFrame({"S203_GEOID": layout.identifiers(reported), "LANCOUNT": lancount})
    _check_rows(determinations[["S203_GEOID", "LANCOUNT"]], expected)


def check_fits(table: pd.DataFrame, pairs: pd.DataFrame) -> None:
    """Check that a table of models or parameters has each stage that was fitted to the sampled ``pairs``."""
    modelled = pairs[pairs["geo_type"] != STATE]
    fitted = modelled.assign(geo_type=modelled["geo_type"].map(GEOGRAPHY_OF))[["geo_type", "lmg"]].drop_duplicates()
    _check_rows(table[["geo_type", "lmg", "stage"]], fitted.merge(pd.DataFrame({"stage": STAGES}), how="cross"))


def _check_rows(keys: pd.DataFrame, expected: pd.DataFrame) -> None:
    lost = expected[~pd.MultiIndex.from_frame(expected).isin(pd.MultiIndex.from_frame(keys))]
    if len(lost):
        raise EditedError(f"has lost {len(lost):,} row(s) or more, such as {' '.join(map(str, lost.iloc[0]))}")


def _sum(column: pd.Series) -> float:
    """Return a column's control total, which is the sum of the absolute inverse sinh of its values.

    That keeps a large value from hiding a change to a small one, and no term can cancel another.
    """
    values = column.to_numpy(float, na_value=np.nan)
    return float(np.abs(np.arcsinh(values[np.isfinite(values)])).sum())


def _with_leading_zeros(table: pd.DataFrame) -> pd.DataFrame:
    """Restore the zeros that a spreadsheet strips from codes."""
    if "geo_id" in table:
        for kind, digits in ID_DIGITS.items():
            of_kind = table["geo_type"] == kind
            table.loc[of_kind, "geo_id"] = table.loc[of_kind, "geo_id"].str.zfill(digits)
    return table.assign(**{name: table[name].str.zfill(width) for name, width in _CODE_DIGITS.items() if name in table})
