"""Every household of the synthetic nation.

Households that are alike are stored as a count, so the whole population fits in memory and its true totals
are exact. On purpose it breaks the fitted model's assumptions: the link is a probit, area effects have heavy
tails and are correlated across stages and within states, rates depend on the group's own size, and the people
of a household resemble one another.
"""

from dataclasses import dataclass, replace
from math import comb

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from vra_lib.data.geography import all_states
from vra_lib.data.groups import ALL_AIAN, EVERYONE
from vra_lib.data.synthetic.settings import OTHERS, Scale, group_settings, northern_state
from vra_lib.support.arrays import Floats, Ints

#: Each kind of household, as its numbers of adults, citizens, limited-English citizens and illiterate ones.
KINDS = np.array(
    [
        (adults, citizens, limited, illiterate)
        for adults in range(1, 5)
        for citizens in range(adults + 1)
        for limited in range(citizens + 1)
        for illiterate in range(limited + 1)
    ]
)
#: The chance of 0 to 4 adults, where a group is common.
ADULTS = np.array([0.0, 0.3, 0.47, 0.15, 0.08])
#: The correlation between two people of one household, at each stage.
_CLUSTERING = (0.5, 0.45, 0.3)
#: For each family: how much of it is also in a second group, and which.
_SECOND_GROUPS = {"aian": (0.17, ["hispanic"]), "asian": (0.055, ["chinese", "filipino", "hispanic"])}
#: The most adults of one group for each other adult, in a small place outside its tribal areas.
_MOST_CONCENTRATED = {"hispanic": 3.5, "asian": 0.8, "aian": 0.6}
#: From one period to the next: the share of households that stay, and the sd of a cell's growth in newcomers.
_STAYING, _GROWTH_SD = 0.6, 0.25
#: The drift in newcomers' probits: how much of it lasts, the sd of its steps, and each stage's nationwide trend.
_DRIFT_MEMORY, _DRIFT_SD, _TRENDS = 0.7, 0.2, np.array([[0.06], [-0.06], [-0.04]])


@dataclass(frozen=True)
class Population:
    """The households, in cells of one piece of the map and one or two groups.

    Attributes
    ----------
    cells
        ``piece``, ``group`` and ``second_group`` (or empty), sorted by piece with ``OTHERS`` last.
    households : (cells, kinds)
        How many there are of each of ``KINDS``.
    sizes : (cells, 5)
        The chances of each number of adults.
    rates, drift : (3, cells)
        The lasting rates of each stage, and how far newcomers' probits now lie from them.
    """

    cells: pd.DataFrame
    households: Ints
    sizes: Floats
    rates: Floats
    drift: Floats | float = 0.0

    def later(self, rng: np.random.Generator) -> "Population":
        """Return the next period's population. Some households stay, and newcomers' rates have drifted."""
        shared, *own = rng.normal(size=(4, len(self.cells)))
        drift = _DRIFT_MEMORY * self.drift + _TRENDS + _DRIFT_SD * (0.6 * shared + 0.8 * np.array(own))
        growth = rng.lognormal(-(_GROWTH_SD**2) / 2, _GROWTH_SD, len(self.cells))
        arriving = rng.poisson((1 - _STAYING) * self.households.sum(axis=1) * growth)
        newcomers = rng.multinomial(arriving, kind_probabilities(self.sizes, ndtr(ndtri(self.rates) + drift)))
        households = rng.binomial(self.households, _STAYING) + newcomers
        return replace(self, households=households.astype(np.int32), drift=drift)


def draw_population(pieces: pd.DataFrame, scale: Scale, rng: np.random.Generator) -> Population:
    """Settle each group on the map, and give its households their citizenship, English and schooling."""
    cells, households, chances = [], [], []
    for group in group_settings().itertuples():
        expected = pieces["others"].to_numpy() if group.Index == OTHERS else _settle(group, pieces, scale, rng)
        sizes = _household_sizes(expected, pieces)
        counts = rng.poisson(expected / (sizes @ np.arange(5)))
        piece = np.flatnonzero(counts)
        rates = _draw_rates(group, pieces.iloc[piece], counts[piece], rng)
        kinds = rng.multinomial(counts[piece], kind_probabilities(sizes[piece], rates))
        own = np.column_stack([sizes[piece], rates.T])
        share, partners = _SECOND_GROUPS.get(group.family, (0.0, []))
        for partner in (name for name in partners if name != group.Index):
            mixed = rng.binomial(kinds, share / len(partners))
            kinds -= mixed
            present = mixed.any(axis=1)
            cells.append(pd.DataFrame({"piece": piece[present], "group": group.Index, "second_group": partner}))
            households.append(mixed[present].astype(np.int32))
            chances.append(own[present])
        cells.append(pd.DataFrame({"piece": piece, "group": group.Index, "second_group": ""}))
        households.append(kinds.astype(np.int32))
        chances.append(own)
    table = pd.concat(cells, ignore_index=True).sort_values("piece", kind="stable")
    sizes, rates = np.split(np.concatenate(chances)[table.index], [5], axis=1)
    return Population(table.reset_index(drop=True), np.concatenate(households)[table.index], sizes, rates.T)


def true_counts(population: Population, pieces: pd.DataFrame) -> pd.DataFrame:
    """Count the population by area and group, in the layout of ``truth.csv``."""
    counts = ["vot_true", "cit_true", "lep_true", "ill_true"]
    cells = population.cells.join(pieces[["state", "geo_type", "geo_id", "aia", "anrc"]], on="piece")
    cells[counts] = population.households @ KINDS
    cells["aian"] = cells["group"].map(group_settings()["family"]) == "aian"
    members = pd.concat(
        [
            cells.assign(lmg=cells["group"]).query("lmg != @OTHERS"),
            cells.assign(lmg=cells["second_group"], aian=False).query("lmg != ''"),
            cells.assign(lmg=EVERYONE, aian=False),
            cells.assign(lmg=ALL_AIAN).query("aian"),
        ]
    )
    tribal = members.query("aian")
    levels = [
        (members.assign(geo_type="state", geo_id=members["state"]), EVERYONE),
        (members, EVERYONE),
        *(
            (tribal.assign(geo_type=kind, geo_id=tribal[kind]).query("geo_id != ''"), ALL_AIAN)
            for kind in ("aia", "anrc")
        ),
    ]
    tables = []
    for rows, base in levels:
        sums = rows.groupby(["geo_type", "geo_id", "lmg"])[counts].sum()
        sums = sums.join(sums.xs(base, level="lmg")["cit_true"].rename("base_true")).reset_index()
        tables.append(sums[~sums["lmg"].isin([EVERYONE, ALL_AIAN]) & (sums["vot_true"] > 0)])
    return pd.concat(tables, ignore_index=True)


def _settle(group: pd.Series, pieces: pd.DataFrame, scale: Scale, rng: np.random.Generator) -> Floats:
    """Return a group's expected adults in each piece, as clustered as its number of jurisdictions implies."""
    at_home = np.where(pieces["tribe"] == group.Index, pieces["tribe_adults"], 0.0)
    elsewhere = max(group.adults * scale.fraction - at_home.sum(), 0.2 * group.adults * scale.fraction)
    room, pull = pieces["others"].to_numpy().copy(), np.zeros(len(pieces))
    if group.family == "aian":
        northern = (pieces["state"] == northern_state()).to_numpy()
        room = room**0.85 * 5 * np.where(northern, 150 if group.northern else 1.8, 1)
        room += pieces["tribe_adults"].to_numpy() * np.where(
            northern, 400 * group.northern + 1, 20 - 19 * group.northern
        )
    elif group.family == "asian":
        pull = 0.55 * pieces["immigration"].to_numpy() + 0.15 * np.log(room + 1)
    else:
        region = pieces["state"].map(lambda code: all_states()[code].region)
        pull = 0.5 * pieces["immigration"].to_numpy() + region.isin(["south", "west"]).to_numpy()
    jurisdiction = pd.factorize(pieces["geo_id"])[0]
    pull = pull + 0.5 * _statewide(pieces, rng) + 0.65 * rng.normal(size=jurisdiction.max() + 1)[jurisdiction]
    residents = (pieces["others"] + pieces["tribe_adults"]).to_numpy()
    ceiling = _MOST_CONCENTRATED[group.family] * residents / np.sqrt(1 + residents / 100_000)

    def adults(clustering: float) -> Floats:
        share = room * np.exp(clustering * (pull - pull.max()))
        for _ in range(12):
            share = np.minimum(share * elsewhere / share.sum(), ceiling)
        return at_home + share

    def excess_jurisdictions(clustering: float) -> float:
        expected = adults(clustering)
        households = expected / (_household_sizes(expected, pieces) @ np.arange(5))
        sampled = np.bincount(jurisdiction, households * pieces["sampling_rate"].to_numpy())
        return float(-np.expm1(-sampled).sum() - group.jurisdictions * scale.fraction)

    low, high = 0.2, 4.0
    if excess_jurisdictions(low) <= 0 or excess_jurisdictions(high) >= 0:
        return adults(low if excess_jurisdictions(low) <= 0 else high)
    return adults(brentq(excess_jurisdictions, low, high, xtol=1e-3))


def _household_sizes(adults: Floats, pieces: pd.DataFrame) -> Floats:
    """Return the chance (pieces, 5) of each number of a group's adults in one household.

    Where a group is rare, its members mostly live with people outside it.
    """
    share = adults / (pieces["others"].to_numpy() + pieces["tribe_adults"].to_numpy() + 1)
    alone = (0.72 / (1 + share / 0.02))[:, None]
    return (1 - alone) * ADULTS + alone * (np.arange(5) == 1)


def _draw_rates(group: pd.Series, pieces: pd.DataFrame, households: Ints, rng: np.random.Generator) -> Floats:
    """Return the citizenship, limited-English and illiteracy rates (3, pieces) of one group."""
    enclave = np.log(households / (pieces["others"] + pieces["tribe_adults"] + 50)).clip(-9, 0)
    tribal = (pieces["aia"] != "") | (pieces["anrc"] != "")
    shared, *own = rng.standard_t(5, size=(4, len(pieces))).clip(-5, 5) * 0.2
    state = [0.12 * _statewide(pieces, rng) for _ in range(3)]
    immigration, schooling, hardship = pieces["immigration"], pieces["schooling"], pieces["hardship"]
    scores = [
        0.1 * immigration + 0.1 * schooling + state[0] + 0.6 * shared + own[0] - 0.2 * tribal,
        0.08 * immigration - 0.12 * schooling + 0.06 * enclave + state[1] + 0.7 * shared + own[1],
        0.05 * hardship - 0.12 * schooling + state[2] + 0.4 * shared + own[2],
    ]
    rates, at_risk = [], households.astype(float)
    for stage, overall in enumerate((group.non_citizen, group.lep, group.ill)):
        rate = rates_averaging(overall, scores[stage].to_numpy(), at_risk)
        rates.append(1 - rate if stage == 0 else rate)
        at_risk = at_risk * rates[-1]
    return np.array(rates)


def rates_averaging(overall: float, score: Floats, weight: Floats | Ints) -> Floats:
    """Return probit rates that follow ``score``, and whose weighted mean is ``overall``."""
    if overall == 0 or not np.any(weight):
        return np.zeros(len(score))
    return ndtr(score + brentq(lambda shift: np.average(ndtr(score + shift), weights=weight) - overall, -12, 12))


def _statewide(pieces: pd.DataFrame, rng: np.random.Generator) -> Floats:
    index, states = pd.factorize(pieces["state"])
    return rng.normal(size=len(states))[index]


def kind_probabilities(sizes: Floats, rates: Floats) -> Floats:
    """Return the chance (cells, kinds) of each kind of household: a beta-binomial at each stage."""
    probabilities = sizes[:, KINDS[:, 0]]
    for stage, (rate, correlation) in enumerate(zip(rates, _CLUSTERING, strict=True)):
        # Written as Polya's urn, which unlike the beta function is exact at rates of 0 and 1.
        steps = np.arange(4)[:, None] * correlation / (1 - correlation)
        yes, no, either = (
            np.cumprod(np.vstack([np.ones_like(rate), start + steps]), axis=0)
            for start in (rate, 1 - rate, np.ones_like(rate))
        )
        trials, successes = KINDS[:, stage], KINDS[:, stage + 1]
        ways = np.array(list(map(comb, trials, successes)))
        probabilities *= ways * (yes[successes] * no[trials - successes] / either[trials]).T
    return probabilities / probabilities.sum(axis=1, keepdims=True)
