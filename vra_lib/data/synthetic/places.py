"""The synthetic nation's map: counties, MCDs, AIAs that cross them, and twelve ANRCs."""

from dataclasses import dataclass
from itertools import chain, product

import numpy as np
import pandas as pd
from scipy.special import ndtri

from vra_lib.data.geography import State, all_states
from vra_lib.data.geography.kinds import AIA, ANRC, COUNTY, KINDS, MCD
from vra_lib.data.synthetic.settings import Scale, group_settings, northern_state
from vra_lib.support.arrays import Floats, Ints

#: The kinds of tribal area that the nation has. Each is also a column of its pieces.
TRIBAL_KINDS = (AIA, ANRC)
#: What makes one place differ from another. Each is standard normal, and none is seen by the models.
TRAITS = ("immigration", "schooling", "hardship", "seniority")
#: How strongly each of those goes with a place's size.
_LOADINGS_ON_SIZE = (0.55, 0.4, -0.1, -0.35)

# The numbers of areas at full scale. The jurisdictions include the MCDs and the northern state's counties.
_JURISDICTIONS = 7859
_MCDS = 4950
_NORTHERN_COUNTIES = 29
_ANRCS = 12
#: Each region's share of the MCDs, which its states of towns divide equally.
_MCD_SHARES = {"northeast": 0.3, "midwest": 0.7}
_MCD_STATES_IN_A_REGION = 2
#: A jurisdiction's identifier starts with so many digits of its state.
STATE_DIGITS = 2

_PREFIXES = "Fable Myth Riddle Dream Whimsy Fancy Mirage Phantom Story Rhyme Figment Legend Yarn Jest Wonder Pixie"
_SUFFIXES = "brook field haven hollow ridge vale wick wood ford gate marsh mere moor stead crest dale fell shore"
_QUALIFIERS = "North South East West Upper Lower Old New Great Little Far Inner Outer High Low Middle Mount Port"
_NAME_ENDINGS = {COUNTY: "County", MCD: "town", AIA: "Tribal Area", ANRC: "Regional Corporation"}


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
    """Lay out a nation. Each jurisdiction is a piece, and gets another for each tribal area that reaches into it."""
    jurisdictions = _draw_jurisdictions(scale, rng)
    in_aias = _draw_aia_pieces(jurisdictions, scale, rng)
    pieces = pd.concat([jurisdictions, _anrc_spillovers(jurisdictions), in_aias])
    pieces = pieces.fillna({AIA: "", "tribe": "", "tribe_adults": 0})
    pieces = pieces.sort_values(["state", "geo_id", *TRIBAL_KINDS], ignore_index=True)
    overlaps = _overlaps(pieces)
    return Places(pieces, _draw_names(jurisdictions, overlaps, rng), overlaps)


def spread_out(median: float, spread: float, count: int, rng: np.random.Generator) -> Floats:
    """Return ``count`` evenly spaced quantiles of a lognormal, in random order. ``spread`` is the sd of their log.

    Unlike draws, their sum does not swing with the seed.
    """
    levels = (rng.permutation(count) + 0.5) / count
    return median * np.exp(spread * ndtri(levels))


def _draw_jurisdictions(scale: Scale, rng: np.random.Generator) -> pd.DataFrame:
    """Return a row for each county and MCD, with its adults in no group, sampling rate, traits and any ANRC."""
    states = [state for state in all_states().values() if state.fictional]
    counts = _jurisdictions_by_state(states, scale)
    rows = _numbered_jurisdictions(states, counts)
    is_northern = rows["state"] == northern_state()
    is_mcd = rows["geo_type"] == MCD
    is_other_county = ~is_mcd & ~is_northern

    adults = np.zeros(len(rows))
    adults[is_mcd] = spread_out(1300, 1.35, is_mcd.sum(), rng)
    adults[is_other_county] = spread_out(21_000, 1.4, is_other_county.sum(), rng)
    adults[is_northern] = spread_out(3000, 1.6, is_northern.sum(), rng)
    rows["others"] = adults.clip(40, 2.5e6)
    # As in the ACS, small places are sampled at a higher rate.
    rows["sampling_rate"] = (0.052 * (rows["others"] / 60_000) ** -0.3).clip(0.066, 0.3)

    # A trait is a part that goes with size, a statewide part and a local one, whose variances add up to about 1.
    log_size = np.log(adults)
    standard_size = (log_size - log_size.mean()) / log_size.std()
    for trait, loading in zip(TRAITS, _LOADINGS_ON_SIZE, strict=True):
        statewide = np.repeat(rng.normal(size=len(states)), counts)
        local = rng.normal(size=len(rows))
        rows[trait] = loading * standard_size + 0.45 * statewide + np.sqrt(0.8 - loading**2) * local

    # Each regional corporation takes a run of neighbouring northern counties.
    corporations = np.arange(is_northern.sum()) * _ANRCS // is_northern.sum() + 1
    rows[ANRC] = ""
    rows.loc[is_northern, ANRC] = [_identifier(ANRC, northern_state(), number) for number in corporations]
    return rows


def _jurisdictions_by_state(states: list[State], scale: Scale) -> Ints:
    """Return each state's number of jurisdictions. At any scale, the northern one has a county for each ANRC."""
    county_states = [state for state in states if state.jurisdiction_type == COUNTY and state.code != northern_state()]
    counties_in_a_state = (_JURISDICTIONS - _MCDS - _NORTHERN_COUNTIES) / len(county_states)
    wanted: list[float] = []
    for state in states:
        if state.code == northern_state():
            wanted.append(max(_ANRCS, _NORTHERN_COUNTIES * scale.fraction))
        elif state.jurisdiction_type == MCD:
            wanted.append(_MCDS * _MCD_SHARES[state.region] / _MCD_STATES_IN_A_REGION * scale.fraction)
        else:
            wanted.append(counties_in_a_state * scale.fraction)
    # Rounding the running total keeps the national total right.
    return np.diff(np.round(np.cumsum(wanted)), prepend=0).astype(int)


def _numbered_jurisdictions(states: list[State], counts: Ints) -> pd.DataFrame:
    """Return the ``state``, ``geo_type`` and ``geo_id`` of so many jurisdictions in each state, numbered from 1."""
    rows = []
    for state, count in zip(states, counts, strict=True):
        kind = state.jurisdiction_type
        for number in range(1, count + 1):
            rows.append((state.code, kind, _identifier(kind, state.code, number)))
    return pd.DataFrame(rows, columns=["state", "geo_type", "geo_id"])


def _identifier(kind: str, state: str, number: int) -> str:
    """Return the ``geo_id`` of an area with this number in its ``state``, which is empty for a kind that has none."""
    return state + str(number).zfill(KINDS[kind].digits - len(state))


def _anrc_spillovers(jurisdictions: pd.DataFrame) -> pd.DataFrame:
    """Return a small piece of every third northern county, which belongs to the ANRC of the county before it.

    So some regional corporations reach into the next county, as Alaska's do.
    """
    northern = jurisdictions[jurisdictions[ANRC] != ""].copy()
    northern[ANRC] = np.roll(northern[ANRC], 1)
    northern["others"] = northern["others"] / 10
    return northern[::3]


def _draw_aia_pieces(jurisdictions: pd.DataFrame, scale: Scale, rng: np.random.Generator) -> pd.DataFrame:
    """Give each tribe its AIAs, near one another, and cut each along the jurisdictions that it crosses.

    The map is a ring: jurisdictions are neighbours if their rows are.
    """
    is_northern = (jurisdictions["state"] == northern_state()).to_numpy()
    aias: list[pd.DataFrame] = []
    for tribe in group_settings().query("aias > 0").itertuples():
        count = max(1, round(tribe.aias * scale.fraction))
        if tribe.northern:  # villages: close together, and alike in size
            size_spread, scatter = 0.9, 2.5
        else:
            size_spread, scatter = 1.8, 8 * count * scale.fraction**0.5
        sizes = spread_out(1, size_spread, count, rng)
        sizes *= tribe.adults * tribe.homeland * scale.fraction / sizes.sum()

        hosts = jurisdictions[is_northern == tribe.northern]
        centre = rng.choice(len(hosts), p=_chances_of_centre(hosts))
        for adults in np.maximum(sizes, 20):
            span = 1 if tribe.northern else 1 + rng.poisson(0.5 + np.log1p(adults / 500))
            first = centre + round(rng.normal(0, scatter))
            crossed = hosts.iloc[np.unique((first + np.arange(span)) % len(hosts))]
            aias.append(_cut_aia(_identifier(AIA, "", len(aias) + 1), tribe, adults, crossed, rng))
    return pd.concat(aias)


def _chances_of_centre(hosts: pd.DataFrame) -> Floats:
    """Return each jurisdiction's chance of being the centre of a homeland. A county's is ten times a town's."""
    weight = np.where(hosts["geo_type"] == COUNTY, 10.0, 1.0)
    return weight / weight.sum()


def _cut_aia(
    geo_id: str, tribe: pd.Series, adults: float, crossed: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Return one AIA's piece of each jurisdiction ``crossed``. The tribe's ``adults`` are divided among them."""
    # Uneven shares leave some pieces empty: land that the AIA touches, with nobody to sample.
    members = adults * rng.dirichlet(np.full(len(crossed), 0.4))
    others_per_member = rng.lognormal(-2 if tribe.northern else -0.7, 0.9)
    return crossed.assign(
        aia=geo_id,
        tribe=tribe.Index,
        tribe_adults=members,
        others=members * others_per_member,
        sampling_rate=np.clip(0.24 * (adults / 300) ** -0.17, 0.08, 0.3),
        hardship=crossed["hardship"] + 1,
        immigration=crossed["immigration"] - 1,
    )


def _overlaps(pieces: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each tribal area and each jurisdiction that it touches."""
    tables = []
    for kind in TRIBAL_KINDS:
        inside = pieces[pieces[kind] != ""]
        table = pd.DataFrame({"geo_type": kind, "geo_id": inside[kind], "state": inside["state"]})
        tables.append(table.assign(jurisdiction=inside["geo_id"].str[STATE_DIGITS:]))
    return pd.concat(tables).drop_duplicates().sort_values(["geo_type", "geo_id"], ignore_index=True)


def _draw_names(jurisdictions: pd.DataFrame, overlaps: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Name every area, such as "Fablebrook County, ...". No name comes twice in a state, or among the tribal areas."""
    plain = [prefix + suffix for prefix, suffix in product(_PREFIXES.split(), _SUFFIXES.split())]
    qualified = np.array([f"{qualifier} {name}" for qualifier, name in product(_QUALIFIERS.split(), plain)])
    tribal = overlaps[["geo_type", "geo_id"]].drop_duplicates().assign(state="")
    areas = pd.concat([jurisdictions[["geo_type", "geo_id", "state"]], tribal], ignore_index=True)
    areas["geo_name"] = ""
    for state, rows in areas.groupby("state"):
        unused = chain(rng.permutation(plain), rng.permutation(qualified))
        in_state = f", {all_states()[state].name}" if state else ""
        names = [f"{next(unused)} {_NAME_ENDINGS[kind]}{in_state}" for kind in rows["geo_type"]]
        areas.loc[rows.index, "geo_name"] = names
    return areas.drop(columns="state")
