"""A model of the user's own: what it is given, and the checks on what it returns.

It is a function ``NAME(areas, seed)``. It returns either a frame of the three stages' rates, and is then called again
under each replicate weight, or an array of draws of them.
"""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import geography_label
from vra_lib.data.tabulation import GroupTable
from vra_lib.models.results import STAGES
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, listed, shortened

ModelFunction = Callable[[pd.DataFrame, int], Any]
#: A user's model is named in the column ``model`` by this and its name, so that it cannot pass for one of ours.
USER_PREFIX = "user:"
#: What the column ``sampler`` holds for a user's model that returned draws.
USER_SAMPLER = "user"
#: A rate that is outside 0 to 1 by no more than this is so by rounding alone.
_ROUNDING = 1e-9
_CONTRACT = "a data frame of rates with the columns cit, lep and ill, or an array of draws shaped (draws, areas, 3)"


class _Fault(Exception):
    """What is wrong with one call of a model. It is worded to follow the model's name."""


@dataclass(frozen=True)
class UserRates:
    """What a user's model gave for one table.

    Attributes
    ----------
    rates : (3, weights, areas)
        Each predicted count as a fraction of the one before. Weight 0 is the full weight, and draws have no other.
    draws : (3, areas, draws)
        The draws of the rates, if the model gave those.
    """

    rates: Floats
    draws: Floats | None = None


@dataclass(frozen=True)
class UserModel:
    """A user's ``function``, with its ``name``, the ``source`` that it came from, and that source's ``sha256``."""

    name: str
    function: ModelFunction
    source: str
    sha256: str

    @property
    def label(self) -> str:
        """What the column ``model`` holds."""
        return USER_PREFIX + self.name

    @property
    def description(self) -> dict[str, str]:
        """What ``run.json`` keeps of it."""
        return {"name": self.name, "source": self.source, "sha256": self.sha256}

    def rates(self, table: GroupTable, seed: int) -> UserRates:
        """Call the model on a table, and again under each replicate weight unless it gives draws.

        Every call has the same seed, so that a model's own randomness does not pass for sampling error.
        """
        first = self._call(table, 0, seed)
        if first.ndim == 3:
            draws = first.transpose(2, 1, 0)
            return UserRates(_rates_of_mean_counts(draws)[:, None], draws)
        replicates = [self._call(table, weight, seed) for weight in range(1, table.totals.shape[1])]
        return UserRates(np.array([first, *replicates]).transpose(2, 0, 1))

    def _call(self, table: GroupTable, weight: int, seed: int) -> Floats:
        """Return the checked rates (areas, 3) under one weight, or under the full weight perhaps (draws, areas, 3)."""
        where = f"for the group {table.lmg} ({geography_label(table.geography)})"
        if weight:
            where += f", under replicate weight {weight}"
        try:
            returned = self.function(area_frame(table, weight), seed)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            cause = describe_failure(error, self.source)
            raise InputError(f"The model {self.name} failed {where}. It raised {cause}") from error
        try:
            return _checked(returned, table.areas, may_be_draws=weight == 0)
        except _Fault as fault:
            raise InputError(f"The model {self.name} cannot be used {where}. It {fault}") from None


def area_frame(table: GroupTable, weight: int = 0) -> pd.DataFrame:
    """Return what a model is given: a table's areas and covariates, with the four direct counts under one weight.

    A replicate's weights can be zero or negative. Its counts are clipped so that they nest, and an area to which it
    gives no adults keeps the full weight's counts. So a model never sees a table that a real sample could not give.
    """
    counts = table.totals[:, weight]
    counts = np.where(counts[0] > 0, counts, table.totals[:, 0])
    vot, cit, lep, ill = np.minimum.accumulate(counts.clip(min=0), axis=0)
    return table.areas.copy().assign(vot=vot, cit=cit, lep=lep, ill=ill)


def describe_failure(error: BaseException, file_name: str) -> str:
    """Name an exception, with the last line that it passed through in the user's file."""
    lines = [
        frame.lineno for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).name == file_name
    ]
    place = f" at line {lines[-1]} of {file_name}" if lines else ""
    return f"{type(error).__name__}{place}: {shortened(str(error))}".removesuffix(": ")


def _rates_of_mean_counts(draws: Floats) -> Floats:
    """Return the rates (3, areas) that lead from one mean count to the next, given draws (3, areas, draws).

    A count is a product of rates. Where those are correlated, its mean is not the product of their means.
    """
    mean_shares = draws.cumprod(axis=0).mean(axis=2)
    shares_before = np.vstack([np.ones_like(mean_shares[:1]), mean_shares[:-1]])
    # A stage that nobody reaches keeps the plain mean of its draws.
    return np.divide(mean_shares, shares_before, out=draws.mean(axis=2), where=shares_before > 0)


def _checked(returned: object, areas: pd.DataFrame, *, may_be_draws: bool) -> Floats:
    """Return a model's result as rates (areas, 3) or draws (draws, areas, 3), in the order of ``areas``."""
    if isinstance(returned, pd.DataFrame):
        rates = _frame_as_array(returned, areas)
    elif not may_be_draws:
        raise _Fault(f"returned {type(returned).__name__}, though under the full weight it returned a data frame.")
    elif hasattr(returned, "shape"):
        rates = _draws_as_array(returned, len(areas))
    else:
        raise _Fault(f"returned {type(returned).__name__}, and must return {_CONTRACT}.")

    is_rate = (rates >= -_ROUNDING) & (rates <= 1 + _ROUNDING)
    if not is_rate.all():
        raise _Fault(_first_bad_rate(rates, np.argwhere(~is_rate)[0], areas))
    return rates.clip(0, 1)


def _frame_as_array(returned: pd.DataFrame, areas: pd.DataFrame) -> Floats:
    columns = list(returned.columns)
    if any(columns.count(stage) != 1 for stage in STAGES):
        present = listed(map(str, columns), 8) or "none"
        raise _Fault(f"must return one column each of cit, lep and ill. Its columns are: {present}.")
    if len(returned) != len(areas):
        raise _Fault(f"returned {len(returned):,} row(s), for {len(areas):,} area(s).")
    try:
        rates = returned[list(STAGES)].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise _Fault("returned rates that are not numbers.") from None
    return rates[_rows_in_order(returned, areas)]


def _rows_in_order(returned: pd.DataFrame, areas: pd.DataFrame) -> np.ndarray:
    """Find each area's row of a model's frame, which may have been sorted: by its ``geo_id``, or else by its index."""
    if "geo_id" in returned.columns:
        labels, wanted = pd.Index(returned["geo_id"]), areas["geo_id"]
    elif pd.api.types.is_integer_dtype(returned.index):
        labels, wanted = returned.index, areas.index
    else:
        labels, wanted = returned.index, areas["geo_id"]
    if set(labels) != set(wanted):
        raise _Fault("returned rows that do not match the areas. Keep the index of its input, or the column geo_id.")
    return labels.get_indexer(wanted)


def _draws_as_array(returned: Any, area_count: int) -> Floats:
    shape = tuple(returned.shape)
    if len(shape) != 3 or shape[1:] != (area_count, len(STAGES)):
        raise _Fault(f"returned the shape {shape} for {area_count:,} area(s), and must return {_CONTRACT}.")
    if shape[0] < 2:
        raise _Fault(f"returned {shape[0]} draw(s), which can show no uncertainty.")
    try:
        return np.asarray(returned, dtype=float)
    except (TypeError, ValueError):
        raise _Fault("returned draws that are not numbers.") from None


def _first_bad_rate(rates: Floats, position: np.ndarray, areas: pd.DataFrame) -> str:
    """Describe the value at a ``position`` of ``rates``, whose last two indices are the area and the stage."""
    value = rates[tuple(position)]
    area, stage = areas.iloc[position[-2]], STAGES[position[-1]]
    found = f"returned {value:g} as the {stage} rate of {area['geo_name']} ({area['geo_id']})."
    if np.isnan(value):
        return f"{found} Every area needs all three rates, even one with no citizen or no limited-English respondent."
    return f"{found} A rate lies from 0 to 1: it is a count as a fraction of the count before it."
