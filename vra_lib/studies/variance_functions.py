"""Data for the generalized variance function (GVF) of Maples (2011): simulated, from a table, or from a run.

The paper models the sampling variances of counties' child poverty rates. :func:`child_poverty` sets up the same
problem in public microdata.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from vra_lib.data.files import Batch, Source, open_table
from vra_lib.data.records.replicates import REPLICATES
from vra_lib.estimation.calibrated import sample_of
from vra_lib.models.results import STAGES
from vra_lib.studies.child_poverty import child_poverty
from vra_lib.studies.diagnostics import direct_counts, replicate_counts
from vra_lib.studies.subject import Subject
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError
from vra_lib.variance import gvf
from vra_lib.variance.gvf import GvfData
from vra_lib.variance.replication import standard_error

__all__ = [
    "TABLE_2",
    "child_poverty",
    "county_labels",
    "group_variances",
    "read_counties",
    "simulated_counties",
    "with_every_candidate",
]

#: The paper's estimates: the coefficients of the rate's logit and of the log effective sample size, and two more.
TABLE_2 = {
    "rate": {"intercept": 0.80, "irschildpovrt": 0.88, "taxfilert": -0.76, "cenpovrt": 0.38},
    "size": {
        "hhct": 0.48,
        "hhct_squared": 0.03,
        "rrate": -0.47,
        "capirate": -0.17,
        "xpopcontrol": 0.19,
        "persample": -0.13,
        "wratio": -0.36,
    },
    "precision": {"alpha": 14.26, "gamma": 0.74},
}
#: The power of the number of households in a variance's degrees of freedom, at which those estimates were made.
_KAPPA = 0.62

#: The paper's predictors (section 3), with the most that each can be in a user's table.
_LOGIT_RATE_PREDICTORS = {"snaprt": 1, "irschildpovrt": 1, "cenpovrt": 1}
_LOG_RATE_PREDICTORS = {"taxfilert": 10, "rpop017": 1e9}
_LOG_SIZE_PREDICTORS = {"hhct": 1e9, "rrate": 1, "capirate": 1, "xpopcontrol": 1, "persample": 1, "wratio": 1e3}
_PREDICTORS = _LOGIT_RATE_PREDICTORS | _LOG_RATE_PREDICTORS | _LOG_SIZE_PREDICTORS
_REQUIRED_COLUMNS = ["rate", "variance", "hhct"]
#: The headings of the columns that name a county.
_LABEL_COLUMN = re.compile(r"(geo|county|state)_?(id|name|fips)?|fips|name|area")
#: The paper's full model has 16 parameters.
_MIN_COUNTIES = 50


def simulated_counties(count: int, rng: np.random.Generator) -> tuple[GvfData, pd.Series]:
    """Draw ``count`` counties' direct variances from the model at the paper's Table 2. Also return direct rates.

    With the poverty rate p and the effective sample size n*, a county's true variance is inverse gamma about
    p (1 - p) / n*, with the precision alpha. Its direct variance is that times a chi-squared variable over its degrees
    of freedom, gamma p households^kappa. The covariates are made up, and are drawn as logits or logarithms.
    """
    hardship = rng.normal(size=count)  # unobserved; it makes the measures of poverty move together
    log_households = rng.normal(5.6, 1.2, count).clip(2.5, 10.5)
    rate_covariates = pd.DataFrame(
        {
            "intercept": 1.0,
            "irschildpovrt": 0.55 * hardship + rng.normal(-1.6, 0.25, count),
            "taxfilert": rng.normal(-0.1, 0.1, count),
            "cenpovrt": 0.5 * hardship + rng.normal(-1.7, 0.3, count),
        }
    )
    size_covariates = pd.DataFrame(
        {
            "hhct": log_households,
            "hhct_squared": log_households**2,
            "rrate": rng.normal(-0.4, 0.12, count),
            "capirate": rng.normal(-1.4, 0.4, count),
            "xpopcontrol": -rng.exponential(0.7, count),
            "persample": rng.normal(-3.8, 0.45, count),
            "wratio": rng.gamma(2, 0.12, count),
        }
    )
    households = np.exp(log_households)
    rate = expit(rate_covariates @ pd.Series(TABLE_2["rate"]))
    effective_size = np.exp(size_covariates @ pd.Series(TABLE_2["size"]))

    alpha = TABLE_2["precision"]["alpha"]
    gamma = TABLE_2["precision"]["gamma"]
    true_variance = alpha * rate * (1 - rate) / effective_size / rng.gamma(alpha + 1, size=count)
    degrees_of_freedom = np.minimum(gamma * rate * households**_KAPPA, REPLICATES)
    direct_variance = true_variance * rng.chisquare(degrees_of_freedom) / degrees_of_freedom
    direct_rate = (rate + np.sqrt(true_variance) * rng.normal(size=count)).clip(0, 1)
    return GvfData(direct_variance.to_numpy(), households, size_covariates, rate_covariates), direct_rate


def with_every_candidate(data: GvfData, rng: np.random.Generator) -> GvfData:
    """Add to simulated counties the three terms that the paper tried and dropped. Their true coefficients are 0.

    They are the share on food stamps, the number of children, and an intercept of the effective sample size.
    """
    count = len(data.variance)
    rate_covariates = data.rate_covariates.copy()
    size_covariates = data.size_covariates.copy()
    rate_covariates["snaprt"] = 0.8 * rate_covariates["irschildpovrt"] + rng.normal(-0.9, 0.4, count)
    log_all_households = size_covariates["hhct"] - size_covariates["persample"]
    rate_covariates["rpop017"] = log_all_households + rng.normal(-0.5, 0.3, count)
    size_covariates.insert(0, "intercept", 1.0)
    return replace(data, rate_covariates=rate_covariates, size_covariates=size_covariates)


def read_counties(source: Source) -> tuple[GvfData, pd.Series]:
    """Read a row for each county, with its direct ``rate`` and ``variance``, and any of the paper's predictors.

    Returns the GVF's data, and the rates. Of the predictors, only the responding households ``hhct`` are required.
    """
    table = open_table(source, _REQUIRED_COLUMNS)
    table.require(_REQUIRED_COLUMNS, "a table of counties' variances")
    batch = table.whole(["rate", "variance", *_PREDICTORS])
    rate = batch.between("rate", 0, 1)
    variance = batch.between("variance", 0, 1)
    is_fitted = variance > 0
    if is_fitted.sum() < _MIN_COUNTIES:
        raise InputError(f"{table.name} has {is_fitted.sum()} variance(s) above zero. The model needs {_MIN_COUNTIES}.")

    terms = {}
    for name, most in _PREDICTORS.items():
        if name not in batch:
            continue
        values = batch.between(name, 0, most)
        terms[name] = _transformed(batch, name, values)
        if np.ptp(values[is_fitted]) == 0:
            raise InputError(f"{table.name}, column {name}, is the same in every row that has a variance above zero.")

    covariates = pd.DataFrame({"intercept": 1.0, **terms, "hhct_squared": terms["hhct"] ** 2})
    data = GvfData(
        variance=variance,
        sample_size=batch.numbers("hhct"),
        size_covariates=covariates.filter(["intercept", *TABLE_2["size"]]),
        rate_covariates=covariates.filter(["intercept", *_LOGIT_RATE_PREDICTORS, *_LOG_RATE_PREDICTORS]),
    )
    return data, pd.Series(rate)


def _transformed(batch: Batch, name: str, values: Floats) -> Floats:
    """Return a predictor's logit or logarithm, as the paper takes it. A row where that is not finite is refused."""
    if name in _LOGIT_RATE_PREDICTORS:
        transformed = logit(values)
        fault = "has no logit"
    else:
        transformed = np.log(np.where(values > 0, values, np.nan))
        fault = "has no logarithm"
    batch.check(~np.isfinite(transformed), name, fault)
    return transformed


def county_labels(source: Source) -> pd.DataFrame:
    """Return the columns that name the counties of :func:`read_counties`, after each one's ``row`` in the file."""
    table = open_table(source, _REQUIRED_COLUMNS)
    label_columns = [key for key in table.keys if _LABEL_COLUMN.fullmatch(key)]
    batch = table.whole(["rate", "variance", *_PREDICTORS, *label_columns])
    labels = {key: batch.text(key) for key in label_columns}
    return pd.DataFrame({"row": batch.rows, **labels})


def group_variances(subject: Subject) -> dict[str, GvfData]:
    """Set up the GVFs of a group's limited-English and illiteracy rates, and of its adults' relative variance.

    A rate's GVF takes the areas that have a respondent in its denominator, and takes MLN-D's rates for the true ones.
    """
    sample = sample_of(subject.table)
    model_rates = subject.fit().fit.rates[:, 0]  # (3, areas), as are the sample's arrays
    data = {}
    for label, stage in (("LEP rate", "lep"), ("Illiteracy rate", "ill")):
        position = STAGES.index(stage)
        has_rate = sample.respondents[position] > 0
        data[label] = gvf.rate_gvf(
            variance=sample.rate_variances[position, has_rate],
            rate=model_rates[position, has_rate],
            sample_size=sample.respondents[position, has_rate],
            kish=sample.kish[position, has_rate],
        )
    adults = STAGES.index("cit")  # the first stage's trials are all the adults
    data["Adults (relative)"] = gvf.total_gvf(
        variance=standard_error(replicate_counts(subject.table, "vot")) ** 2,
        total=direct_counts(subject.table, "vot"),
        sample_size=sample.respondents[adults],
        kish=sample.kish[adults],
    )
    return data
