"""Carry PUMAs' estimates to counties or MCDs, with errors that include the doubt about where people live.

A place is made of *parts*, each the piece of one PUMA that lies in it. Counts and their variances add up over parts.
"""

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import PUMA, STATE
from vra_lib.data.groups import EVERYONE
from vra_lib.estimation.uncertainty import FROM_TABLES as FROM_TABLES  # released notebooks import it from here
from vra_lib.localities.allocation import AREA, Allocation
from vra_lib.variance.replication import ratio

#: How far each stage's rate differs between the parts of one PUMA, as a standard deviation of logarithms. It is
#: assumed, at about what the models find between PUMAs. The citizenship rate's is in the allocation's own spread.
RATE_SPREAD = 0.5
#: People come in households, which makes a count about twice as variable as independent people would.
_CLUSTERING = 2.0
#: How many rates with a ``RATE_SPREAD`` lie between the allocation's shares and each count.
_STAGES_WITH_SPREAD = {"pop": 0, "vot": 0, "cit": 0, "lep": 1, "ill": 2}
_NESTED_COUNTS = ("vot", "cit", "lep", "ill")
#: What follows a quantity's name in the columns of the model's estimates, and in those of the direct ones.
_SUFFIXES = ("", "_direct")
_KEYS = [*AREA, "lmg"]
#: The smallest rates by which a count from the tables is scaled up to citizens, and those to adults.
_LEAST_LEP_RATE, _LEAST_CITIZEN_RATE = 0.01, 0.1


def county_estimates(pumas: pd.DataFrame, allocation: Allocation, bases: pd.Series) -> pd.DataFrame:
    """Return rows of ``estimates.csv`` for the allocation's places, without intervals or chances.

    ``pumas`` are the PUMAs' rows, and ``bases`` has every PUMA's adult citizens by its code.
    """
    state_bases = bases.groupby(bases.index.str[:2]).sum()
    parts = _parts(pd.concat([pumas, _state_sums(pumas, state_bases)], ignore_index=True), allocation)
    summands = {"n": parts["share"] * parts["n"]}
    for suffix in _SUFFIXES:
        summands |= _summands(parts, suffix)
    rows = _summed_by_place(summands, parts)
    rows = rows.join(_place_bases(allocation, pd.concat([bases, state_bases])), on=AREA).fillna({"base": 0})
    rows = rows.merge(allocation.areas, on=AREA, how="left")

    for suffix in _SUFFIXES:
        lep = rows[f"lep{suffix}"]
        rows[f"lep_prop{suffix}"] = ratio(lep, rows["base"])
        rows[f"lep_prop{suffix}_se"] = ratio(rows[f"lep_prop{suffix}_se"], rows["base"])
        rows[f"ill_rate{suffix}"] = ratio(rows[f"ill{suffix}"], lep)
        rows[f"ill_rate{suffix}_se"] = ratio(rows[f"ill_rate{suffix}_se"], lep)
    rows["n"] = np.ceil(rows["n"].round(6)).astype(int)
    largest_parts = parts.groupby(_KEYS)["share"].idxmax()
    rows["model"] = parts.loc[largest_parts, "model"].to_numpy()
    unseen = np.where(rows["lep_direct"] == 0, "; no limited-English respondent", "")
    rows["note"] = (rows["note"] + unseen).str.strip("; ")
    if allocation.converted is not None:
        rows = _with_table_counts(_with_table_bases(rows), allocation.converted)
    # A place's share of a group and its citizens are estimated apart, so the first could exceed the second.
    for suffix in _SUFFIXES:
        rows[f"lep_prop{suffix}"] = rows[f"lep_prop{suffix}"].clip(upper=1)
    return rows[[*(name for name in pumas if name in rows), "shared_puma"]]


def county_counts(pumas: pd.DataFrame, allocation: Allocation, reported: pd.DataFrame) -> pd.DataFrame:
    """Return the ``lep``, ``ill`` and ``base`` of the ``reported`` places, under other estimates of the ``pumas``.

    A count that comes from published tables does not depend on those, so only its illiteracy rate changes.
    """
    pumas = pumas.rename(columns={"geo_id": "puma"})[["puma", "lmg", "lep", "ill"]]
    states = pumas.assign(puma=pumas["puma"].str[:2]).groupby(["puma", "lmg"], as_index=False).sum()
    parts = allocation.shares.merge(pd.concat([pumas, states]))
    shared = {"lep_shared": parts["share"] * parts["lep"], "ill_shared": parts["share"] * parts["ill"]}
    rows = reported[[*_KEYS, "model", "lep", "base"]].merge(_summed_by_place(shared, parts))
    from_tables = rows["model"] == FROM_TABLES
    rows["ill"] = rows["ill_shared"].mask(from_tables, rows["lep"] * ratio(rows["ill_shared"], rows["lep_shared"]))
    rows["lep"] = rows["lep_shared"].mask(from_tables, rows["lep"])
    return rows[[*_KEYS, "lep", "ill", "base"]]


def county_totals(direct: pd.DataFrame, allocation: Allocation) -> pd.DataFrame:
    """Allocate the PUMAs' direct ``pop``, ``vot`` and ``cit``, with their standard errors.

    Where the tables give a place's adult citizens, all of its three totals are scaled to agree with that.
    """
    parts = _parts(direct[direct["geo_type"].isin([PUMA, STATE])], allocation)
    summands: dict[str, pd.Series] = {}
    for count in ("pop", "vot", "cit"):
        summands |= _count_and_variance(parts, count, "")
    totals = _summed_by_place(summands, parts)
    totals = totals.merge(allocation.areas.filter([*AREA, "geo_name", "state", "cvap", "cvap_se"]))
    if "cvap" not in totals:
        return totals
    from_tables = (totals["lmg"] == EVERYONE) & totals["cvap"].notna()
    factor = np.where(from_tables, ratio(totals["cvap"], totals["cit"]), 1)
    totals[list(summands)] = totals[list(summands)].mul(factor, axis=0)
    totals["cit_se"] = totals["cit_se"].mask(from_tables, totals["cvap_se"])
    return totals.drop(columns=["cvap", "cvap_se"])


def _summed_by_place(summands: dict[str, pd.Series], parts: pd.DataFrame) -> pd.DataFrame:
    """Add up the parts of each place and group. A summand named ``..._se`` is a variance, and its root is returned."""
    sums = pd.DataFrame(summands).groupby([parts[key] for key in _KEYS]).sum()
    return sums.assign(**np.sqrt(sums.filter(regex="_se$"))).reset_index()


def _place_bases(allocation: Allocation, bases: pd.Series) -> pd.Series:
    """Return each place's adult citizens, as its shares of the ``bases`` of PUMAs or states."""
    parts = allocation.shares[allocation.shares["lmg"] == EVERYONE]
    return parts.assign(base=parts["share"] * parts["puma"].map(bases)).groupby(AREA)["base"].sum()


def _state_sums(pumas: pd.DataFrame, state_bases: pd.Series) -> pd.DataFrame:
    """Return each state's sums over its PUMAs, in the PUMAs' columns, for the places that no PUMA leads to."""
    summands = pumas[["n"]].copy()
    for suffix in _SUFFIXES:
        for count in _NESTED_COUNTS:
            summands[f"{count}{suffix}"] = pumas[f"{count}{suffix}"]
            summands[f"{count}{suffix}_se"] = pumas[f"{count}{suffix}_se"] ** 2
        summands[f"ill_rate{suffix}_se"] = (pumas[f"lep{suffix}"] * pumas[f"ill_rate{suffix}_se"]) ** 2
    state_and_group = [pumas["geo_id"].str[:2], pumas["lmg"]]
    states = summands.groupby(state_and_group).sum().join(pumas["model"].groupby(state_and_group).first())
    states = states.assign(**np.sqrt(states.filter(regex="_se$"))).reset_index()
    states["base"] = states["geo_id"].map(state_bases)
    for suffix in _SUFFIXES:
        states[f"lep_prop{suffix}_se"] = ratio(states[f"lep{suffix}_se"], states["base"])
        states[f"ill_rate{suffix}_se"] = ratio(states[f"ill_rate{suffix}_se"], states[f"lep{suffix}"])
    return states


def _with_table_bases(rows: pd.DataFrame) -> pd.DataFrame:
    """Make the tables' adult citizens the denominator of every group's share, in the places that have them."""
    base = rows["cvap"].fillna(rows["base"])
    rescaled_shares = rows.filter(like="lep_prop").mul(ratio(rows["base"], base), axis=0)
    return rows.assign(**rescaled_shares, base=base)


def _with_table_counts(rows: pd.DataFrame, converted: pd.DataFrame) -> pd.DataFrame:
    """Put the tables' counts in place of the PUMAs' shares, where they have any. Illiteracy keeps the PUMAs' rate.

    A count that no table gives keeps its ratio to the nearest one that does. Errors here are relative ones.
    """
    given = rows[_KEYS].merge(converted, how="left").astype(dict.fromkeys(["lep", "log_se", "cit", "cit_se"], float))
    base, lep_error = rows["base"], given["log_se"]
    base_error = ratio(rows["cvap_se"].fillna(0), base)
    lep_rate = pd.Series(ratio(rows["lep"], rows["cit"])).clip(lower=_LEAST_LEP_RATE)
    citizen_rate = pd.Series(ratio(rows["cit"], rows["vot"])).clip(lower=_LEAST_CITIZEN_RATE)

    cit = given["cit"].fillna(given["lep"] / lep_rate)
    cit = np.minimum(np.maximum(cit, given["lep"]), base)
    cit_error = np.where(given["cit"] > 0, ratio(given["cit_se"], cit), np.hypot(lep_error, RATE_SPREAD))
    vot = cit / citizen_rate
    lep = np.minimum(given["lep"], cit)
    from_tables = {
        "vot": vot,
        "vot_se": vot * np.hypot(cit_error, ratio(vot - cit, vot) * RATE_SPREAD),
        "cit": cit,
        "cit_se": cit * cit_error,
        "lep": lep,
        "lep_se": lep * lep_error,
        "ill": lep * rows["ill_rate"],
        "ill_se": lep * np.hypot(rows["ill_rate_se"], rows["ill_rate"] * lep_error),
        "lep_prop": ratio(lep, base),
        "lep_prop_se": ratio(lep, base) * np.hypot(lep_error, base_error),
        "model": FROM_TABLES,
        "note": ("from " + given["sources"].fillna("") + "; " + rows["note"]).str.strip("; "),
    }
    in_tables = given["lep"].notna()
    return rows.assign(**{name: rows[name].mask(in_tables, values) for name, values in from_tables.items()})


def _parts(pumas: pd.DataFrame, allocation: Allocation) -> pd.DataFrame:
    """Join each share to its PUMA's row, and add the share's ``leverage``.

    If every part's density were off by an independent relative error of variance v, the share's variance would be
    v times its leverage. By the delta method that is s^2 (1 - 2 s + the sum of the PUMA's s^2), or 0 for a whole PUMA.
    """
    parts = allocation.shares.merge(pumas.drop(columns="geo_type").rename(columns={"geo_id": "puma"}))
    share = parts["share"]
    sum_of_squares = (share**2).groupby([parts["lmg"], parts["puma"]]).transform("sum")
    return parts.assign(leverage=(share**2 * (1 - 2 * share + sum_of_squares)).clip(lower=0))


def _placing_variance(parts: pd.DataFrame, total: pd.Series, log_variance: pd.Series | float) -> pd.Series:
    """Return the variance of a part's count, if its PUMA's ``total`` were known.

    The part's density may not be as assumed, with this ``log_variance``; and even if it is, households fall by chance.
    """
    by_density = total**2 * parts["leverage"] * log_variance
    by_chance = _CLUSTERING * total * parts["share"] * (1 - parts["share"]).clip(lower=0)
    return by_density + by_chance


def _count_and_variance(parts: pd.DataFrame, count: str, suffix: str) -> dict[str, pd.Series]:
    """Return each part's count, and its variance under the name of its standard error."""
    name, share = count + suffix, parts["share"]
    log_variance = parts["spread"] ** 2 + _STAGES_WITH_SPREAD[count] * RATE_SPREAD**2
    variance = (share * parts[f"{name}_se"]) ** 2 + _placing_variance(parts, parts[name], log_variance)
    return {name: share * parts[name], f"{name}_se": variance}


def _summands(parts: pd.DataFrame, suffix: str) -> dict[str, pd.Series]:
    """Return what adds up over a place's parts. A ratio's variance is here multiplied by its denominator squared."""
    summands: dict[str, pd.Series] = {}
    for count in _NESTED_COUNTS:
        summands |= _count_and_variance(parts, count, suffix)
    share, lep, ill = parts["share"], parts[f"lep{suffix}"], parts[f"ill{suffix}"]
    placing_lep = _placing_variance(parts, lep, parts["spread"] ** 2 + RATE_SPREAD**2)
    summands[f"lep_prop{suffix}_se"] = (share * parts["base"] * parts[f"lep_prop{suffix}_se"]) ** 2 + placing_lep
    placing_ill = _placing_variance(parts, ill, RATE_SPREAD**2)
    summands[f"ill_rate{suffix}_se"] = (share * lep * parts[f"ill_rate{suffix}_se"]) ** 2 + placing_ill
    return summands
