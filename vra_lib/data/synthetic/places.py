"""The synthetic nation's map: counties, MCDs, AIAs that cross them, and twelve ANRCs."""

from dataclasses import dataclass
from itertools import chain, product

import numpy as np
import pandas as pd
from scipy.special import ndtri

from vra_lib.data.geography import all_states
from vra_lib.data.synthetic.settings import Scale, group_settings, northern_state
from vra_lib.support.arrays import Floats

_JURISDICTIONS, _MCDS, _NORTHERN_COUNTIES, _ANRCS = 7859, 4950, 29, 12
_MCD_SHARES = {"northeast": 0.3, "midwest": 0.7}
#: What makes one place differ from another. Each is standard normal, and none is seen by the models.
TRAITS = ("immigration", "schooling", "hardship", "seniority")

_FIRST = "Fable Myth Riddle Dream Whimsy Fancy Mirage Phantom Story Rhyme Figment Legend Yarn Jest Wonder Pixie"
_SECOND = "brook field haven hollow ridge vale wick wood ford gate marsh mere moor stead crest dale fell shore"
_QUALIFIERS = "North South East West Upper Lower Old New Great Little Far Inner Outer High Low Middle Mount Port"


@dataclass(frozen=True)
class Places:
    """The map.

    Attributes
    ----------
    pieces
        The smallest parts, each inside one jurisdiction and at most one AIA and ANRC, sorted by state:
        ``state``, ``geo_type``, ``geo_id``, ``aia``, ``anrc``, ``others`` (adults in no group), ``tribe`` and
        ``tribe_adults`` (in an AIA), ``sampling_rate`` and the traits.
    names, overlaps
        As ``vra run`` reads them.
    """

    pieces: pd.DataFrame
    names: pd.DataFrame
    overlaps: pd.DataFrame


def draw_places(scale: Scale, rng: np.random.Generator) -> Places:
    """Lay out a nation."""
    jurisdictions = _draw_jurisdictions(scale, rng)
    tribal = _draw_tribal_pieces(jurisdictions, scale, rng)
    # Some regional corporations reach into the next county, as Alaska's do.
    spill = jurisdictions[jurisdictions["anrc"] != ""].assign(anrc=lambda rows: np.roll(rows["anrc"], 1))[::3]
    spill = spill.assign(others=spill["others"] / 10)
    pieces = pd.concat([jurisdictions, spill, tribal]).fillna({"aia": "", "tribe": "", "tribe_adults": 0})
    pieces = pieces.sort_values(["state", "geo_id", "aia", "anrc"], ignore_index=True)

    touching = [
        pd.DataFrame({"geo_type": kind, "geo_id": rows[kind], "state": rows["state"]}).assign(
            jurisdiction=rows["geo_id"].str[2:]
        )
        for kind in ("aia", "anrc")
        for rows in [pieces[pieces[kind] != ""]]
    ]
    overlaps = pd.concat(touching).drop_duplicates().sort_values(["geo_type", "geo_id"], ignore_index=True)
    return Places(pieces, _draw_names(jurisdictions, overlaps, rng), overlaps)


def _draw_jurisdictions(scale: Scale, rng: np.random.Generator) -> pd.DataFrame:
    states = [state for state in all_states().values() if state.fictional]
    with_counties = sum(state.jurisdiction_type == "county" for state in states) - 1
    counties = (_JURISDICTIONS - _MCDS - _NORTHERN_COUNTIES) / with_counties
    counts = np.array(
        [_MCDS * _MCD_SHARES[state.region] / 2 if state.jurisdiction_type == "mcd" else counties for state in states]
    )
    northern = np.array([state.code == northern_state() for state in states])
    counts = np.where(northern, max(_ANRCS, _NORTHERN_COUNTIES * scale.fraction), counts * scale.fraction)
    counts = np.diff(np.round(np.cumsum(counts)), prepend=0).astype(int)
    rows = pd.DataFrame(
        [
            (state.code, state.jurisdiction_type, f"{state.code}{number + 1:0{digits}d}")
            for state, count in zip(states, counts, strict=True)
            for digits in [5 if state.jurisdiction_type == "mcd" else 3]
            for number in range(count)
        ],
        columns=["state", "geo_type", "geo_id"],
    )
    is_northern, is_mcd = rows["state"] == northern_state(), rows["geo_type"] == "mcd"
    size = np.zeros(len(rows))
    for kind, median, spread in (
        (is_mcd, 1300, 1.35),
        (~is_mcd & ~is_northern, 21_000, 1.4),
        (is_northern, 3000, 1.6),
    ):
        size[kind] = spread_out(median, spread, kind.sum(), rng)
    rows["others"] = size.clip(40, 2.5e6)
    rows["sampling_rate"] = (0.052 * (rows["others"] / 60_000) ** -0.3).clip(0.066, 0.3)

    urban = (np.log(size) - np.log(size).mean()) / np.log(size).std()
    for trait, loading in zip(TRAITS, (0.55, 0.4, -0.1, -0.35), strict=True):
        statewide = np.repeat(rng.normal(size=len(states)), counts)
        rows[trait] = loading * urban + 0.45 * statewide + np.sqrt(0.8 - loading**2) * rng.normal(size=len(rows))
    rows["anrc"] = ""
    corporations = np.arange(is_northern.sum()) * _ANRCS // is_northern.sum() + 1
    rows.loc[is_northern, "anrc"] = [f"{northern_state()}{number:05d}" for number in corporations]
    return rows


def _draw_tribal_pieces(jurisdictions: pd.DataFrame, scale: Scale, rng: np.random.Generator) -> pd.DataFrame:
    """Give each tribe its AIAs, near one another, and cut each along the jurisdictions that it crosses."""
    groups = group_settings().query("aias > 0")
    is_northern = (jurisdictions["state"] == northern_state()).to_numpy()
    pieces: list[pd.DataFrame] = []
    for tribe in groups.itertuples():
        count = max(1, round(tribe.aias * scale.fraction))
        sizes = spread_out(1, 0.9 if tribe.northern else 1.8, count, rng)
        sizes *= tribe.adults * tribe.homeland * scale.fraction / sizes.sum()
        hosts = np.flatnonzero(is_northern == tribe.northern)
        centre = rng.choice(len(hosts), p=_towards_counties(jurisdictions.iloc[hosts]))
        for adults in np.maximum(sizes, 20):
            crossed = 1 if tribe.northern else 1 + rng.poisson(0.5 + np.log1p(adults / 500))
            first = centre + round(rng.normal(0, 2.5 if tribe.northern else 8 * count * scale.fraction**0.5))
            rows = jurisdictions.iloc[hosts[np.unique((first + np.arange(crossed)) % len(hosts))]]
            # Uneven shares leave some pieces empty: land that the AIA touches, with nobody to sample.
            members = adults * rng.dirichlet(np.full(len(rows), 0.4))
            pieces.append(
                rows.assign(
                    aia=f"{len(pieces) + 1:04d}",
                    tribe=tribe.Index,
                    tribe_adults=members,
                    others=members * rng.lognormal(-2 if tribe.northern else -0.7, 0.9),
                    sampling_rate=np.clip(0.24 * (adults / 300) ** -0.17, 0.08, 0.3),
                    hardship=rows["hardship"] + 1,
                    immigration=rows["immigration"] - 1,
                )
            )
    return pd.concat(pieces)


def _towards_counties(hosts: pd.DataFrame) -> Floats:
    weight = np.where(hosts["geo_type"] == "county", 10.0, 1.0)
    return weight / weight.sum()


def spread_out(median: float, spread: float, count: int, rng: np.random.Generator) -> Floats:
    """Return lognormal quantiles in random order. Unlike draws, their sum does not swing with the seed."""
    return median * np.exp(spread * ndtri((rng.permutation(count) + 0.5) / count))


def _draw_names(jurisdictions: pd.DataFrame, overlaps: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    stems = ["".join(parts) for parts in product(_FIRST.split(), _SECOND.split())]
    qualified = np.array([" ".join(parts) for parts in product(_QUALIFIERS.split(), stems)])
    tribal = overlaps[["geo_type", "geo_id"]].drop_duplicates().assign(state="")
    areas = pd.concat([jurisdictions[["geo_type", "geo_id", "state"]], tribal], ignore_index=True)
    kinds = {"county": "County", "mcd": "town", "aia": "Tribal Area", "anrc": "Regional Corporation"}
    areas["geo_name"] = ""
    for state, rows in areas.groupby("state"):
        pool = chain(rng.permutation(stems), rng.permutation(qualified))
        suffix = f", {all_states()[state].name}" if state else ""
        names = [f"{stem} {kinds[kind]}{suffix}" for stem, kind in zip(pool, rows["geo_type"], strict=False)]
        areas.loc[rows.index, "geo_name"] = names
    return areas.drop(columns="state")
