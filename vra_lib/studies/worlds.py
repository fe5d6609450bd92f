"""Populations with a known truth that the models were not written for: real people, and broken synthetic nations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from vra_lib.data.files import frames_table
from vra_lib.data.groups import EVERYONE, all_groups
from vra_lib.data.survey import read_survey
from vra_lib.data.synthetic import Nation, Scale, make_nation
from vra_lib.data.synthetic.population import kind_probabilities, true_counts
from vra_lib.data.tabulation import Tabulation
from vra_lib.studies.holdout import read_households
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError

#: Takes the cells' pieces of the map, and returns what to add to the logits (3, cells) of their rates.
Shift = Callable[[pd.DataFrame, np.random.Generator], Floats]
_LEP_AND_ILL = np.array([[0.0], [1], [1]])
#: The codes of RAC2P for a White and for a Chinese person.
_WHITE, _CHINESE = 1000, 4000


@dataclass(frozen=True)
class World:
    """A synthetic nation whose rates are moved by a ``shift``, and whose LEP households are interviewed less often."""

    shift: Shift | None = None
    lep_response: float = 1.0

    def sample(self, fraction: float, seed: int) -> tuple[Tabulation, pd.DataFrame]:
        """Build the nation, and return one sample's tabulation with the true counts."""
        nation, rng = _nation(fraction, seed), np.random.default_rng([seed, 1])
        if self.shift:
            people, pieces = nation.population, nation.places.pieces
            places = pieces.iloc[people.cells["piece"]]
            rates = expit(logit(people.rates) + self.shift(places, rng))
            households = rng.multinomial(people.households.sum(axis=1), kind_probabilities(people.sizes, rates))
            people = replace(people, households=households, rates=rates)
            nation = replace(nation, population=people, truth=true_counts(people, pieces))
        records = frames_table("the synthetic nation", lambda: self._interviewed(nation, seed))
        return read_survey([nation.places.names, nation.places.overlaps], [records]).tabulation, nation.truth

    def _interviewed(self, nation: Nation, seed: int) -> Iterator[pd.DataFrame]:
        rng = np.random.default_rng([seed, 2])
        for people in nation.sample(seed):
            if self.lep_response == 1:
                yield people
                continue
            household, names = pd.factorize(people["household"])
            has_lep = np.bincount(household, people["citizen"] & people["limited_english"])[household] > 0
            chance = np.where(has_lep, self.lep_response, 1)
            weights = people.filter(regex="^weight").div(chance, axis=0)
            yield people.assign(**weights)[rng.random(len(names))[household] < chance]


@lru_cache(1)
def _nation(fraction: float, seed: int) -> Nation:
    return make_nation(Scale(fraction, others_sampled=200), seed)


def _heavy_tails(places: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """Add Student's t on 2 degrees of freedom, which has no variance."""
    return 0.5 * rng.standard_t(2, (3, len(places)))


def _clusters(places: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """Give each run of ten neighbouring jurisdictions one chance in five of odds five times as high, in every group."""
    cluster = pd.factorize(places["geo_id"], sort=True)[0] // 10
    return np.log(5) * _LEP_AND_ILL * (rng.random(cluster.max() + 1) < 0.2)[cluster]


WORLDS = {
    "As built": World(),
    "Ten times rarer": World(lambda *_: -np.log(10) * _LEP_AND_ILL),
    "Ten times commoner": World(lambda *_: np.log(10) * _LEP_AND_ILL),
    "Rare illiteracy": World(lambda *_: np.log([[1.0], [1.0], [0.1]])),
    "Heavy tails": World(_heavy_tails),
    "Spatial clusters": World(_clusters),
    "Weights follow the outcome": World(lep_response=1 / 3),
}


def chosen_worlds(names: str) -> dict[str, World]:
    """Return the worlds that are named, with commas between them, or ``all``."""
    known = {name.lower(): name for name in WORLDS}
    asked = list(known) if names.strip().lower() == "all" else [name.strip().lower() for name in names.split(",")]
    if unknown := [name for name in asked if name not in known]:
        raise InputError(f"worlds: '{unknown[0]}' is not 'all', nor one of {', '.join(WORLDS)}.")
    return {known[name]: WORLDS[known[name]] for name in asked}


@dataclass(frozen=True)
class RealPopulation:
    """PUMS records taken as a whole population, in which each stands for one person.

    Attributes
    ----------
    households
        Each record's index into ``ease``.
    ease
        Each household's chance of being drawn, over the mean chance. It is the inverse of its real mean weight, held
        within the middle 80% of those, so a sample's weights are unequal and follow the outcomes as the survey's do.
    """

    records: pd.DataFrame
    households: np.ndarray
    ease: Floats
    truth: pd.DataFrame

    @classmethod
    def read(cls, folder: str) -> "RealPopulation":
        """Read a folder of person files. If they have no detailed race, all Asian people stand as the Chinese group."""
        records, keys = read_households(folder)
        if not any(name.startswith("rac2p") for name in records):
            records["rac2p"] = np.where(pd.to_numeric(records["rac1p"]) == 6, _CHINESE, _WHITE)
        households = pd.factorize(keys)[0]
        weight = np.bincount(households, pd.to_numeric(records["pwgtp"])) / np.bincount(households)
        ease = 1 / weight.clip(*np.quantile(weight, [0.1, 0.9]))
        whole = read_survey([records.assign(pwgtp=1)]).tabulation
        counts = whole.domains.join(whole.areas[["geo_type", "geo_id"]], on="area").astype({"lmg": str})
        counts = counts.rename(columns={"n": "vot_true", "n_cit": "cit_true", "n_lep": "lep_true", "n_ill": "ill_true"})
        bases = counts[counts["lmg"] == EVERYONE].set_index("area")["cit_true"].rename("base_true")
        truth = counts[counts["lmg"].isin(list(all_groups())) & (counts["vot_true"] > 0)].join(bases, on="area")
        return cls(records, households, ease / ease.mean(), truth.filter(regex="^geo_|^lmg|_true$"))

    def groups(self, fewest_adults: int = 500) -> list[str]:
        """Return the groups of at least this size."""
        adults = self.truth.query("geo_type == 'state'").groupby("lmg")["vot_true"].sum()
        return list(adults.index[adults >= fewest_adults])

    def sample(self, fraction: float, seed: int) -> tuple[Tabulation, pd.DataFrame]:
        """Draw this ``fraction`` of the households, and return their tabulation with the true counts."""
        chance = np.minimum(fraction * self.ease, 1)
        drawn = (np.random.default_rng(seed).random(len(chance)) < chance)[self.households]
        return read_survey(
            [self.records[drawn].assign(pwgtp=1 / chance[self.households[drawn]])]
        ).tabulation, self.truth
