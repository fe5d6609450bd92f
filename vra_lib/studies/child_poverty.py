"""Set up the problem of Maples (2011) in public microdata: the variances of child poverty rates, by PUMA."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logit

from vra_lib.data.files import Batch
from vra_lib.data.geography import parse_area
from vra_lib.data.geography.kinds import PUMA
from vra_lib.data.records.persons import place_within_states
from vra_lib.data.records.replicates import REPLICATES
from vra_lib.data.records.weights import read_weights
from vra_lib.studies.pums_folder import pums_tables
from vra_lib.support.arrays import Bools
from vra_lib.variance.gvf import GvfData
from vra_lib.variance.replication import ratio, standard_error

#: The PUMS columns that are read, beside the state's.
_ITEMS = ["puma", "pwgtp", "agep", "rc", "povpip", "schl", "esr", "cit", "sporder", "serialno"]
_REPLICATE_WEIGHTS = [f"pwgtp{number}" for number in range(1, REPLICATES + 1)]
#: The codes of SCHL up to this are no more than a high school diploma or its equivalent.
_LAST_WITHOUT_COLLEGE = 17
#: The codes of ESR for the unemployed, and for those not in the labour force.
_NOT_EMPLOYED = (3, 6)
#: The codes of CIT from this on are the naturalized and non-citizens.
_FIRST_FOREIGN_BORN = 4
#: POVPIP is income as a percentage of the poverty line.
_POVERTY_LINE = 100
#: The columns of the weighted sums of children, and of poor ones, under each weight. Weight 0 is the full weight.
_CHILDREN = [f"children_{number}" for number in range(REPLICATES + 1)]
_POOR_CHILDREN = [f"poor_{number}" for number in range(REPLICATES + 1)]


def child_poverty(folder: str) -> tuple[GvfData, pd.Series]:
    """Tabulate the poverty rate of related children aged 5 to 17 by PUMA. Return its GVF's data, and the rates.

    The paper's tax and food-stamp records are not in PUMS. Shares of adults stand in for them.
    """
    sums_by_batch = []
    for table in pums_tables(folder):
        state_column = "st" if "st" in table.keys else "state"
        required = [name.upper() for name in (state_column, *_ITEMS, *_REPLICATE_WEIGHTS)]
        table.require(required, "the study of child poverty")
        for batch in table.batches([state_column, *_ITEMS], numeric=_REPLICATE_WEIGHTS):
            sums_by_batch.append(_sums_by_puma(batch, state_column))
    sums = pd.concat(sums_by_batch).groupby(level=0).sum()

    rates = ratio(sums[_POOR_CHILDREN].to_numpy().T, sums[_CHILDREN].to_numpy().T)  # (weights, PUMAs)
    data = GvfData(
        variance=standard_error(rates) ** 2,
        sample_size=sums["households"].to_numpy(),
        size_covariates=_size_covariates(sums),
        rate_covariates=_rate_covariates(sums),
    )
    return data, pd.Series(rates[0])


def _rate_covariates(sums: pd.DataFrame) -> pd.DataFrame:
    """Return the predictors of the poverty rate's logit. Half a person is added each way, to keep the logits finite."""
    covariates = pd.DataFrame({"intercept": 1.0}, index=sums.index)
    for trait in ("no_college", "not_employed", "foreign_born"):
        covariates[f"logit_{trait}"] = logit((sums[trait] + 0.5) / (sums["adults"] + 1))
    covariates["log_children"] = np.log(sums[_CHILDREN[0]] + 1)
    return covariates


def _size_covariates(sums: pd.DataFrame) -> pd.DataFrame:
    """Return the predictors of the logarithm of the effective sample size."""
    log_households = np.log(sums["households"])
    # The weights' mean square over their squared mean, which is Kish's design effect.
    weight_ratio = sums["households"] * sums["squared_household_weight"] / sums["household_weight"] ** 2
    return pd.DataFrame(
        {
            "intercept": 1.0,
            "log_households": log_households,
            "log_households_squared": log_households**2,
            "log_sampling_fraction": log_households - np.log(sums["household_weight"]),
            "log_weight_ratio": np.log(weight_ratio),
        }
    )


def _sums_by_puma(batch: Batch, state_column: str) -> pd.DataFrame:
    """Return a batch's weighted sums, with its unweighted count of ``households``, by the PUMA's ``geo_id``."""
    weights = read_weights(batch, "pwgtp", _REPLICATE_WEIGHTS, "serialno")
    age = batch.numbers("agep", blank_ok=True)
    income = batch.numbers("povpip", blank_ok=True)  # blank where poverty is not determined
    related_child = batch.numbers("rc", blank_ok=True)  # blank in group quarters
    schooling = batch.numbers("schl", blank_ok=True)
    employment = batch.numbers("esr", blank_ok=True)
    is_householder = (batch.numbers("sporder") == 1) & ~np.isnan(related_child)
    is_foreign_born = batch.numbers("cit") >= _FIRST_FOREIGN_BORN
    is_adult = age >= 18
    is_child = (age >= 5) & (age <= 17) & (related_child == 1) & (income >= 0)
    placed = place_within_states(batch, state_column, "puma", partial(parse_area, PUMA))

    def full_weight_if(counted: Bools) -> np.ndarray:
        return np.where(counted, weights.full, 0.0)

    def sums_under_each_weight(counted: Bools, columns: list[str]) -> pd.DataFrame:
        # Cell 0 takes the people who are not counted, and is then dropped.
        cell = np.where(counted, placed.index + 1, 0)
        sums = weights.sums(cell, len(placed.areas) + 1)[:, 1:]
        return pd.DataFrame(sums.T, columns=columns)

    by_person = pd.DataFrame(
        {
            "adults": full_weight_if(is_adult),
            "no_college": full_weight_if(is_adult & (schooling <= _LAST_WITHOUT_COLLEGE)),
            "not_employed": full_weight_if(is_adult & np.isin(employment, _NOT_EMPLOYED)),
            "foreign_born": full_weight_if(is_adult & is_foreign_born),
            "household_weight": full_weight_if(is_householder),
            "squared_household_weight": full_weight_if(is_householder) ** 2,
            "households": is_householder.astype(float),
        }
    )
    sums = pd.concat(
        [
            by_person.groupby(placed.index).sum(),
            sums_under_each_weight(is_child, _CHILDREN),
            sums_under_each_weight(is_child & (income < _POVERTY_LINE), _POOR_CHILDREN),
        ],
        axis=1,
    )
    return sums.set_axis([area.geo_id for area in placed.areas if area])
