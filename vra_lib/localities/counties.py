"""Carry PUMAs' estimates to counties or MCDs, with errors that include the doubt about where people live."""

from typing import Protocol

import numpy as np
import pandas as pd
import scipy

from vra_lib.estimation.quantities import QUANTITIES
from vra_lib.localities.allocation import AREA, Allocation
from vra_lib.support.arrays import Floats
from vra_lib.variance.replication import ratio

#: How far each stage's rate differs between the parts of one PUMA, as a standard deviation of logarithms. It is
#: assumed, at about what the models find between PUMAs. The citizenship rate's is in the allocation's own spread.
RATE_SPREAD = 0.5
#: People come in households, which makes a count about twice as variable as independent people would.
_CLUSTERING = 2.0
_STAGES_WITH_SPREAD = {"pop": 0, "vot": 0, "cit": 0, "lep": 1, "ill": 2}
_KEYS = [*AREA, "lmg"]
#: The ``model`` of a row whose count of limited-English citizens comes from published tables.
FROM_TABLES = "tables"


class Limits(Protocol):
    """The statute's thresholds. The two rates are percentages."""

    percent: float
    count: float
    national_illiteracy: float


def county_estimates(pumas: pd.DataFrame, allocation: Allocation, bases: pd.Series) -> pd.DataFrame:
    """Return rows of ``estimates.csv`` for the allocation's places, given those of ``pumas`` and each one's base."""
    parts = _parts(_with_states(pumas, bases), allocation)
    bases = pd.concat([bases, bases.groupby(bases.index.str[:2]).sum()])
    sums = {"n": parts["share"] * parts["n"]}
    for suffix in ("", "_direct"):
        sums |= _summands(parts, suffix)
    totals = pd.DataFrame(sums).groupby([parts[key] for key in _KEYS]).sum().reset_index()
    everyone = allocation.shares[allocation.shares["lmg"] == "all"]
    base = (everyone["share"] * everyone["puma"].map(bases)).groupby([everyone[key] for key in AREA]).sum()
    rows = totals.join(base.rename("base"), on=AREA).merge(allocation.areas, on=AREA, how="left")
    rows["base"] = rows["base"].fillna(0)

    for suffix in ("", "_direct"):
        lep, rate = rows[f"lep{suffix}"], f"ill_rate{suffix}"
        rows[f"lep_prop{suffix}"] = ratio(lep, rows["base"])
        rows[f"lep_prop{suffix}_se"] = ratio(rows[f"lep_prop{suffix}_se"], rows["base"] ** 2)
        rows[rate], rows[f"{rate}_se"] = ratio(rows[f"ill{suffix}"], lep), ratio(rows[f"{rate}_se"], lep**2)
    errors = [name for name in rows if name.endswith("_se")]
    rows[errors] = np.sqrt(rows[errors])
    models = parts.loc[parts.groupby(_KEYS)["share"].idxmax(), "model"]
    rows = rows.assign(n=np.ceil(rows["n"].round(6)).astype(int), model=models.to_numpy())
    rows["note"] = (rows["note"] + np.where(rows["lep_direct"] == 0, "; no limited-English respondent", "")).str.strip(
        "; "
    )
    if allocation.converted is not None:
        rows = _with_tables(rows, allocation.converted)
    if "lep_low" in pumas:
        for name in QUANTITIES:
            rows[f"{name}_low"], rows[f"{name}_high"] = interval_of(rows, name)
    return rows[[*(name for name in pumas if name in rows), "shared_puma"]]


def county_counts(pumas: pd.DataFrame, allocation: Allocation, reported: pd.DataFrame) -> pd.DataFrame:
    """Return the ``lep``, ``ill`` and ``base`` of the ``reported`` places, under other estimates of the ``pumas``.

    A count that comes from published tables does not depend on those, so only its illiteracy rate changes.
    """
    pumas = pumas.rename(columns={"geo_id": "puma"})[["puma", "lmg", "lep", "ill"]]
    states = pumas.assign(puma=pumas["puma"].str[:2]).groupby(["puma", "lmg"], as_index=False).sum()
    parts = allocation.shares.merge(pd.concat([pumas, states]))
    counts = parts[["lep", "ill"]].mul(parts["share"], axis=0).groupby([parts[key] for key in _KEYS]).sum()
    rows = reported[[*_KEYS, "model", "lep", "base"]].merge(counts.rename(columns={"lep": "lep_shared"}).reset_index())
    tabled = rows["model"] == FROM_TABLES
    rows["ill"] = rows["ill"].mask(tabled, rows["lep"] * ratio(rows["ill"], rows["lep_shared"]))
    return rows.assign(lep=rows["lep"].where(tabled, rows["lep_shared"]))[[*_KEYS, "lep", "ill", "base"]]


def interval_of(rows: pd.DataFrame, name: str) -> Floats:
    """Return the ends (2, rows) of a quantity's 90% interval, from its estimate and standard error."""
    ends = _by_distribution(rows, name, "ppf", np.array([[0.05], [0.95]]))
    if name == "lep":  # a lognormal has no upper end, and a place has only so many citizens
        return np.where(rows["model"] == FROM_TABLES, np.minimum(ends, rows["base"].to_numpy()), ends)
    return ends if name in QUANTITIES[:4] else ends.clip(max=1)


def with_intervals(rows: pd.DataFrame) -> pd.DataFrame:
    """Give 90% intervals to estimates that lack them: the tables' own, and elsewhere the margin of error each way."""
    rows = rows.copy()
    for name in QUANTITIES:
        margins = scipy.stats.norm.ppf([[0.05], [0.95]]).round(3) * rows[f"{name}_se"].to_numpy()
        ends = np.where(
            rows["model"] == FROM_TABLES, interval_of(rows, name), (rows[name].to_numpy() + margins).clip(0)
        )
        for offset, (end, values) in enumerate(zip(("low", "high"), ends, strict=True), start=1):
            rows.insert(rows.columns.get_loc(f"{name}_se") + offset, f"{name}_{end}", values)
    return rows


def county_totals(direct: pd.DataFrame, allocation: Allocation) -> pd.DataFrame:
    """Allocate the PUMAs' direct ``pop``, ``vot`` and ``cit``, with their standard errors."""
    parts = _parts(direct[direct["geo_type"].isin(["puma", "state"])], allocation)
    sums = {name: values for count in ("pop", "vot", "cit") for name, values in _count(parts, count, "").items()}
    totals = pd.DataFrame(sums).groupby([parts[key] for key in _KEYS]).sum()
    totals = totals.assign(**np.sqrt(totals.filter(like="_se"))).reset_index()
    totals = totals.merge(allocation.areas.filter([*AREA, "geo_name", "state", "cvap", "cvap_se"]))
    if "cvap" in totals:
        known = (totals["lmg"] == "all") & totals["cvap"].notna()
        factor = np.where(known, ratio(totals.pop("cvap"), totals["cit"]), 1)
        totals[list(sums)] = totals[list(sums)].mul(factor, axis=0)
        totals["cit_se"] = totals["cit_se"].mask(known, totals.pop("cvap_se"))
    return totals


def county_chances(rows: pd.DataFrame, thresholds: Limits) -> pd.DataFrame:
    """Return the columns of :func:`vra_lib.coverage.chances.own_chances`, from the estimates and their errors."""
    percent = _by_distribution(rows, "lep_prop", "sf", thresholds.percent / 100)
    count = _by_distribution(rows, "lep", "sf", thresholds.count) * (rows["geo_type"] != "state").to_numpy()
    size = np.maximum(percent, count)  # the two rise and fall together
    illiterate = _distribution(rows, "ill_rate").sf(thresholds.national_illiteracy / 100)
    return pd.DataFrame({"p_own": size * illiterate, "p_by_state": percent * (1 - illiterate)}, index=rows.index)


def _with_states(pumas: pd.DataFrame, bases: pd.Series) -> pd.DataFrame:
    """Add each state's sums over its PUMAs, for the places that no PUMA leads to."""
    keys, sums = [pumas["geo_id"].str[:2], pumas["lmg"]], pumas[["n"]].copy()
    for suffix in ("", "_direct"):
        for name in (count + suffix for count in QUANTITIES[:4]):
            sums[name], sums[f"{name}_se"] = pumas[name], pumas[f"{name}_se"] ** 2
        sums[f"ill_rate{suffix}_se"] = (pumas[f"lep{suffix}"] * pumas[f"ill_rate{suffix}_se"]) ** 2
    states = sums.groupby(keys).sum().join(pumas["model"].groupby(keys).first()).reset_index()
    states = states.assign(**np.sqrt(states.filter(like="_se")))
    states["base"] = states["geo_id"].map(bases.groupby(bases.index.str[:2]).sum())
    for suffix in ("", "_direct"):
        states[f"lep_prop{suffix}_se"] = ratio(states[f"lep{suffix}_se"], states["base"])
        states[f"ill_rate{suffix}_se"] = ratio(states[f"ill_rate{suffix}_se"], states[f"lep{suffix}"])
    return pd.concat([pumas, states], ignore_index=True)


def _with_tables(rows: pd.DataFrame, converted: pd.DataFrame) -> pd.DataFrame:
    """Put the tables' denominators and counts in place of the PUMAs' shares. Illiteracy keeps the PUMAs' rate."""
    base = rows["cvap"].fillna(rows["base"])
    base_error = ratio(rows["cvap_se"].fillna(0), base)
    rows = rows.assign(**rows.filter(like="lep_prop").mul(ratio(rows["base"], base), axis=0), base=base)
    given = rows[_KEYS].merge(converted, how="left").astype(dict.fromkeys(["lep", "log_se", "cit", "cit_se"], float))
    tabled = given["lep"].notna()

    # A count that no table gives keeps its ratio to the nearest one that does.
    lep_rate = pd.Series(ratio(rows["lep"], rows["cit"])).clip(lower=0.01)
    cit = np.minimum(np.maximum(given["cit"].fillna(given["lep"] / lep_rate), given["lep"]), base)
    cit_error = np.where(given["cit"] > 0, ratio(given["cit_se"], cit), np.hypot(given["log_se"], RATE_SPREAD))
    vot = cit / pd.Series(ratio(rows["cit"], rows["vot"])).clip(lower=0.1)
    lep = np.minimum(given["lep"], cit)
    ill_error = np.hypot(rows["ill_rate_se"], rows["ill_rate"] * given["log_se"])
    new = {
        "vot": vot,
        "vot_se": vot * np.hypot(cit_error, ratio(vot - cit, vot) * RATE_SPREAD),
        "cit": cit,
        "cit_se": cit * cit_error,
        "lep": lep,
        "lep_se": lep * given["log_se"],
        "ill": lep * rows["ill_rate"],
        "ill_se": lep * ill_error,
        "lep_prop": ratio(lep, base),
        "lep_prop_se": ratio(lep, base) * np.hypot(given["log_se"], base_error),
        "model": FROM_TABLES,
        "note": ("from " + given["sources"].fillna("") + "; " + rows["note"]).str.strip("; "),
    }
    return rows.assign(**{name: rows[name].mask(tabled, values) for name, values in new.items()})


def _by_distribution(rows: pd.DataFrame, name: str, method: str, at: Floats | float) -> Floats:
    """Call a method of each row's distribution. What the tables give is lognormal, and its estimate the median."""
    values = getattr(_distribution(rows, name), method)(at)
    if name not in ("lep", "lep_prop"):
        return values
    median = np.maximum(rows[name].to_numpy(), 1e-9)
    lognormal = scipy.stats.lognorm((rows[f"{name}_se"].to_numpy() / median).clip(1e-4, 10), scale=median)
    return np.where(rows["model"] == FROM_TABLES, getattr(lognormal, method)(at), values)


def _parts(pumas: pd.DataFrame, allocation: Allocation) -> pd.DataFrame:
    """Join each share to its PUMA's row, and add the share's ``leverage``.

    If every part's density were off by an independent relative error of variance v, the share's variance would be
    v times its leverage. That is 0 for a whole PUMA.
    """
    parts = allocation.shares.merge(pumas.drop(columns="geo_type").rename(columns={"geo_id": "puma"}))
    squares = (parts["share"] ** 2).groupby([parts["lmg"], parts["puma"]]).transform("sum")
    return parts.assign(leverage=(parts["share"] ** 2 * (1 - 2 * parts["share"] + squares)).clip(lower=0))


def _placing_variance(parts: pd.DataFrame, total: pd.Series, log_variance: pd.Series | float) -> pd.Series:
    luck = _CLUSTERING * total * parts["share"] * (1 - parts["share"]).clip(lower=0)
    return total**2 * parts["leverage"] * log_variance + luck


def _count(parts: pd.DataFrame, count: str, suffix: str) -> dict[str, pd.Series]:
    """Return each part's count, and its variance under the name of its standard error."""
    name = count + suffix
    placing = _placing_variance(parts, parts[name], parts["spread"] ** 2 + _STAGES_WITH_SPREAD[count] * RATE_SPREAD**2)
    return {name: parts["share"] * parts[name], f"{name}_se": (parts["share"] * parts[f"{name}_se"]) ** 2 + placing}


def _summands(parts: pd.DataFrame, suffix: str) -> dict[str, pd.Series]:
    """Return what adds up over a place's parts. A ratio's variance is here multiplied by its denominator squared."""
    sums = {name: values for count in QUANTITIES[:4] for name, values in _count(parts, count, suffix).items()}
    share, lep, ill = parts["share"], parts[f"lep{suffix}"], parts[f"ill{suffix}"]
    placing = _placing_variance(parts, lep, parts["spread"] ** 2 + RATE_SPREAD**2)
    sums[f"lep_prop{suffix}_se"] = (share * parts["base"] * parts[f"lep_prop{suffix}_se"]) ** 2 + placing
    placing = _placing_variance(parts, ill, RATE_SPREAD**2)
    sums[f"ill_rate{suffix}_se"] = (share * lep * parts[f"ill_rate{suffix}_se"]) ** 2 + placing
    return sums


def _distribution(rows: pd.DataFrame, name: str) -> "scipy.stats.rv_continuous":
    """Return gamma distributions for a count, or betas for a ratio, with the estimates' means and errors."""
    mean: Floats = np.maximum(rows[name].to_numpy(), 1e-9)
    variance = np.maximum(rows[f"{name}_se"].to_numpy(), 1e-4 * mean) ** 2
    if name in QUANTITIES[:4]:
        return scipy.stats.gamma(mean**2 / variance, scale=variance / mean)
    mean = np.minimum(mean, 1 - 1e-9)
    precision = np.maximum(mean * (1 - mean) / variance - 1, 0.5)
    return scipy.stats.beta(mean * precision, (1 - mean) * precision)
