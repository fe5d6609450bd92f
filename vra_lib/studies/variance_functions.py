"""The problem of Maples (2011): the variance of child poverty rates, from a table, from PUMS, or simulated."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from vra_lib.data.files import Batch, Source, open_table
from vra_lib.data.geography import parse_area
from vra_lib.data.records.persons import place_within_states
from vra_lib.data.records.replicates import REPLICATES
from vra_lib.data.records.weights import read_weights
from vra_lib.estimation.calibrated import sample_of
from vra_lib.studies.holdout import pums_tables
from vra_lib.studies.subject import Subject
from vra_lib.support.errors import InputError
from vra_lib.variance import gvf
from vra_lib.variance.gvf import GvfData
from vra_lib.variance.replication import ratio, standard_error

#: The paper's estimates, with kappa at 0.62.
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
#: The paper's predictors (section 3), with the most that each can be. Those of the first kind enter as logits.
_SHARES = {"snaprt": 1, "irschildpovrt": 1, "cenpovrt": 1}
_OF_RATE = {"taxfilert": 10, "rpop017": 1e9}
_OF_SIZE = {"hhct": 1e9, "rrate": 1, "capirate": 1, "xpopcontrol": 1, "persample": 1, "wratio": 1e3}
_LABELS = r"(geo|county|state)_?(id|name|fips)?|fips|name|area"
#: The paper's full model has 16 parameters.
_MIN_COUNTIES = 50
_REPLICATES = [f"pwgtp{number}" for number in range(1, REPLICATES + 1)]
_ITEMS = ["puma", "pwgtp", "agep", "rc", "povpip", "schl", "esr", "cit", "sporder", "serialno"]


def simulated_counties(count: int, rng: np.random.Generator) -> tuple[GvfData, pd.Series]:
    """Draw variances from the model at the paper's Table 2, with made-up covariates. Also return direct rates."""
    hardship, households = rng.normal(size=count), rng.normal(5.6, 1.2, count).clip(2.5, 10.5)

    def noise(mean: float, sd: float) -> np.ndarray:
        return rng.normal(mean, sd, count)

    rate_terms = [1.0, 0.55 * hardship + noise(-1.6, 0.25), noise(-0.1, 0.1), 0.5 * hardship + noise(-1.7, 0.3)]
    size_terms = [
        households,
        households**2,
        noise(-0.4, 0.12),
        noise(-1.4, 0.4),
        -rng.exponential(0.7, count),
        noise(-3.8, 0.45),
        rng.gamma(2, 0.12, count),
    ]
    rates, sizes = (
        pd.DataFrame(dict(zip(TABLE_2[part], terms, strict=True)))
        for part, terms in (("rate", rate_terms), ("size", size_terms))
    )
    rate, size = expit(rates @ pd.Series(TABLE_2["rate"])), np.exp(sizes @ pd.Series(TABLE_2["size"]))
    alpha, gamma = TABLE_2["precision"].values()
    true_variance = alpha * rate * (1 - rate) / size / rng.gamma(alpha + 1, size=count)
    df = np.minimum(gamma * rate * np.exp(households) ** 0.62, REPLICATES)
    data = GvfData((true_variance * rng.chisquare(df) / df).to_numpy(), np.exp(households), sizes, rates)
    return data, (rate + np.sqrt(true_variance) * rng.normal(size=count)).clip(0, 1)


def with_every_candidate(data: GvfData, rng: np.random.Generator) -> GvfData:
    """Add to simulated counties the three terms that the paper tried and dropped. Their true coefficients are 0."""
    rates, sizes, count = data.rate_covariates, data.size_covariates.copy(), len(data.variance)
    snap = 0.8 * rates["irschildpovrt"] + rng.normal(-0.9, 0.4, count)
    children = sizes["hhct"] - sizes["persample"] + rng.normal(-0.5, 0.3, count)
    sizes.insert(0, "intercept", 1.0)
    return replace(data, rate_covariates=rates.assign(snaprt=snap, rpop017=children), size_covariates=sizes)


def read_counties(source: Source) -> tuple[GvfData, pd.Series]:
    """Read a row for each county, with its direct ``rate`` and ``variance``, and any of the paper's predictors."""
    required, most = ["rate", "variance", "hhct"], _SHARES | _OF_RATE | _OF_SIZE
    table = open_table(source, required)
    table.require(required, "a table of counties' variances")
    batch, terms = table.whole(["rate", "variance", *most]), {}
    rate, variance = batch.between("rate", 0, 1), batch.between("variance", 0, 1)
    if (used := (variance > 0).sum()) < _MIN_COUNTIES:
        raise InputError(f"{table.name} has {used} variance(s) above zero. The model needs {_MIN_COUNTIES}.")
    for name in (name for name in most if name in batch):
        values = batch.between(name, 0, most[name])
        terms[name] = logit(values) if name in _SHARES else np.log(np.where(values > 0, values, np.nan))
        batch.check(~np.isfinite(terms[name]), name, f"has no {'logit' if name in _SHARES else 'logarithm'}")
        if not np.ptp(values[variance > 0]):
            raise InputError(f"{table.name}, column {name}, is the same in every row that has a variance above zero.")
    given = pd.DataFrame({"intercept": 1.0, **terms, "hhct_squared": terms["hhct"] ** 2})
    rates = given.filter(["intercept", *_SHARES, *_OF_RATE])
    sizes = given.filter(["intercept", *TABLE_2["size"]])
    return GvfData(variance, batch.numbers("hhct"), sizes, rates), pd.Series(rate)


def county_labels(source: Source) -> pd.DataFrame:
    """Return the columns that name the counties of :func:`read_counties`, after each one's ``row`` in the file."""
    table = open_table(source, ["rate", "variance", "hhct"])
    names = [key for key in table.keys if re.fullmatch(_LABELS, key)]
    batch = table.whole(["rate", "variance", *_SHARES, *_OF_RATE, *_OF_SIZE, *names])
    return pd.DataFrame({"row": batch.rows} | {key: batch.text(key) for key in names})


def child_poverty(folder: str) -> tuple[GvfData, pd.Series]:
    """Tabulate the poverty rate of related children aged 5 to 17 by PUMA. Return its GVF's data, and the rates.

    The paper's tax and food-stamp records are not in PUMS. Shares of adults stand in for them.
    """
    pieces = []
    for table in pums_tables(folder):
        state = "st" if "st" in table.keys else "state"
        table.require(map(str.upper, [state, *_ITEMS, *_REPLICATES]), "the study of child poverty")
        pieces += [_sums(batch, state) for batch in table.batches([state, *_ITEMS], numeric=_REPLICATES)]
    sums = pd.concat(pieces).groupby(level=0).sum()
    rates = ratio(sums.filter(like="poor_").to_numpy().T, sums.filter(like="children_").to_numpy().T)
    shares = logit(sums[["no_college", "not_employed", "foreign_born"]].add(0.5).div(sums["adults"] + 1, axis=0))
    rate_covariates = shares.add_prefix("logit_").assign(log_children=np.log(sums["children_0"] + 1))
    rate_covariates.insert(0, "intercept", 1.0)
    households = np.log(sums["households"])
    size_covariates = pd.DataFrame(
        {
            "intercept": 1.0,
            "log_households": households,
            "log_households_squared": households**2,
            "log_sampling_fraction": households - np.log(sums["weight"]),
            "log_weight_ratio": np.log(sums["households"] * sums["squares"] / sums["weight"] ** 2),
        }
    )
    data = GvfData(standard_error(rates) ** 2, sums["households"].to_numpy(), size_covariates, rate_covariates)
    return data, pd.Series(rates[0])


def group_variances(subject: Subject) -> dict[str, GvfData]:
    """Set up the GVFs of a group's limited-English and illiteracy rates, and of its adults' relative variance."""
    sample, rates = sample_of(subject.table), subject.fit().fit.rates[:, 0]
    vot, sizes = subject.table.totals[0], (sample.respondents, sample.kish)
    found = {}
    for label, stage in (("LEP rate", 1), ("Illiteracy rate", 2)):
        asked = sample.respondents[stage] > 0
        found[label] = gvf.rate_gvf(*(values[stage, asked] for values in (sample.rate_variances, rates, *sizes)))
    return found | {"Adults (relative)": gvf.total_gvf(standard_error(vot) ** 2, vot[0], sizes[0][0], sizes[1][0])}


def _sums(batch: Batch, state: str) -> pd.DataFrame:
    weights = read_weights(batch, "pwgtp", _REPLICATES, "serialno")
    age, income, related, schooling, work = (
        batch.numbers(n, blank_ok=True) for n in ("agep", "povpip", "rc", "schl", "esr")
    )
    child, adult = (age >= 5) & (age <= 17) & (related == 1) & (income >= 0), age >= 18
    householder = (batch.numbers("sporder") == 1) & ~np.isnan(related)  # RC is blank in group quarters
    flags = {
        "adults": adult,
        "no_college": adult & (schooling <= 17),
        "not_employed": adult & np.isin(work, (3, 6)),
        "foreign_born": adult & (batch.numbers("cit") >= 4),
        "weight": householder,
        "squares": householder * weights.full,
    }
    placed = place_within_states(batch, state, "puma", partial(parse_area, "puma"))
    by_person = pd.DataFrame(flags).mul(weights.full, axis=0).assign(households=householder.astype(float))
    columns = [by_person.groupby(placed.index).sum()]
    for prefix, counted in (("children_", child), ("poor_", child & (income < 100))):
        sums = weights.sums(np.where(counted, placed.index + 1, 0), len(placed.areas) + 1)[:, 1:]
        columns.append(pd.DataFrame(sums.T).add_prefix(prefix))
    return pd.concat(columns, axis=1).set_axis([area.geo_id for area in placed.areas if area])
