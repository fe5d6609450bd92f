"""Known truths that the models were not written for: synthetic nations that break their assumptions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from vra_lib.data.files import frames_table
from vra_lib.data.households import Households
from vra_lib.data.survey import read_survey
from vra_lib.data.synthetic import Nation, Scale, make_nation
from vra_lib.data.synthetic.population import kind_probabilities, true_counts
from vra_lib.data.tabulation import Tabulation
from vra_lib.models.results import STAGES
from vra_lib.studies.pums_folder import has_detailed_race, read_records, with_asians_as_chinese
from vra_lib.studies.real_samples import Population, large_groups, poisson_sample
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError

#: A cell of the synthetic nation is one group in one piece of its map. A shift takes a row for each cell that says
#: where its piece is, and returns what to add to the logits of the cells' rates: (3, cells), or (3, 1) for all alike.
Shift = Callable[[pd.DataFrame, np.random.Generator], Floats]
#: Times a shift of the logits, this leaves citizenship alone and moves the other two stages.
_LEP_AND_ILL = np.array([[0.0], [1.0], [1.0]])
#: A world's two streams of random numbers, beside its seed.
_SHIFT_STREAM = 1
_RESPONSE_STREAM = 2


@dataclass(frozen=True)
class World:
    """A synthetic nation that departs from the models' assumptions.

    Attributes
    ----------
    shift
        Moves the true rates.
    lep_response
        The chance that a sampled household with an LEP citizen is interviewed. Its weights make up for the rest.
    """

    shift: Shift | None = None
    lep_response: float = 1.0

    def sample(self, fraction: float, seed: int) -> tuple[Tabulation, pd.DataFrame]:
        """Build the nation at this ``fraction`` of its size, and return one sample's tabulation and the true counts."""
        nation = _nation(fraction, seed)
        if self.shift:
            nation = _shifted(nation, self.shift, np.random.default_rng([seed, _SHIFT_STREAM]))
        records = frames_table("the synthetic nation", lambda: self._interviewed(nation, seed))
        survey = read_survey([nation.places.names, nation.places.overlaps], [records])
        return survey.tabulation, nation.truth

    def _interviewed(self, nation: Nation, seed: int) -> Iterator[pd.DataFrame]:
        """Yield the nation's sample in batches, less the households that do not respond."""
        if self.lep_response == 1:
            yield from nation.sample(seed)
            return
        rng = np.random.default_rng([seed, _RESPONSE_STREAM])
        for people in nation.sample(seed):
            household_of_person, households = pd.factorize(people["household"])
            is_lep_citizen = people["citizen"] & people["limited_english"]
            has_lep_citizen = np.bincount(household_of_person, weights=is_lep_citizen) > 0
            response_chance = np.where(has_lep_citizen, self.lep_response, 1)
            responds = rng.random(len(households)) < response_chance
            adjusted_weights = people.filter(regex="^weight").div(response_chance[household_of_person], axis=0)
            yield people.assign(**adjusted_weights)[responds[household_of_person]]


@lru_cache(maxsize=1)
def _nation(fraction: float, seed: int) -> Nation:
    """Build the nation that every world starts from. A study takes one seed through all the worlds in turn."""
    return make_nation(Scale(fraction, others_sampled=200), seed)


def _shifted(nation: Nation, shift: Shift, rng: np.random.Generator) -> Nation:
    """Move a nation's rates, and draw each cell's households again at the new rates. Their number stays the same."""
    population = nation.population
    pieces = nation.places.pieces
    piece_of_cell = pieces.iloc[population.cells["piece"]]
    rates = expit(logit(population.rates) + shift(piece_of_cell, rng))
    households = rng.multinomial(population.households.sum(axis=1), kind_probabilities(population.sizes, rates))
    population = replace(population, households=households, rates=rates)
    return replace(nation, population=population, truth=true_counts(population, pieces))


def _fixed_shift(logits: Floats) -> Shift:
    """Return the shift that adds the same ``logits`` (3, 1) in every cell."""
    return lambda places, rng: logits


def _heavy_tails(places: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """Add half of Student's t on 2 degrees of freedom, which has no variance."""
    return 0.5 * rng.standard_t(2, (len(STAGES), len(places)))


def _clusters(places: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """Give each run of ten neighbouring jurisdictions one chance in five of odds five times as high, in every group."""
    jurisdiction_of_cell, _ = pd.factorize(places["geo_id"], sort=True)
    cluster_of_cell = jurisdiction_of_cell // 10
    cluster_is_high = rng.random(cluster_of_cell.max() + 1) < 0.2
    return _LEP_AND_ILL * np.where(cluster_is_high[cluster_of_cell], np.log(5), 0.0)


WORLDS = {
    "As built": World(),
    "Ten times rarer": World(_fixed_shift(-np.log(10) * _LEP_AND_ILL)),
    "Ten times commoner": World(_fixed_shift(np.log(10) * _LEP_AND_ILL)),
    "Rare illiteracy": World(_fixed_shift(np.log([[1.0], [1.0], [0.1]]))),
    "Heavy tails": World(_heavy_tails),
    "Spatial clusters": World(_clusters),
    "Weights follow the outcome": World(lep_response=1 / 3),
}


def chosen_worlds(names: str) -> dict[str, World]:
    """Return the worlds that are named, in any case and with commas between them, or ``all``."""
    if names.strip().lower() == "all":
        return dict(WORLDS)
    title_of = {title.lower(): title for title in WORLDS}
    chosen = {}
    for typed in names.split(","):
        name = typed.strip().lower()
        if name not in title_of:
            raise InputError(f"worlds: '{name}' is not 'all', nor one of {', '.join(WORLDS)}.")
        title = title_of[name]
        chosen[title] = WORLDS[title]
    return chosen


@dataclass(frozen=True)
class RealPopulation:
    """A :class:`~vra_lib.studies.real_samples.Population` whose ``records`` are a data frame.

    ``households`` has each record's index into ``ease``.

    Kept only for copies of released notebooks.
    """

    records: pd.DataFrame
    households: np.ndarray
    ease: Floats
    truth: pd.DataFrame

    @classmethod
    def read(cls, folder: str) -> "RealPopulation":
        """Read a folder of PUMS files. If they have no detailed race, all Asian people stand as the Chinese group."""
        records = read_records(folder)
        if not has_detailed_race(records.columns):
            records = with_asians_as_chinese(records)
        population = Population.of(Households.read([records]))
        return cls(records, population.households.household_of_person, population.ease, population.truth)

    def groups(self, fewest_adults: int = 500) -> list[str]:
        """Return the groups of at least this size."""
        return large_groups(self.truth, fewest_adults)

    def sample(self, fraction: float, seed: int) -> tuple[Tabulation, pd.DataFrame]:
        """Draw about this ``fraction`` of the households, and return their tabulation with the true counts."""
        is_drawn, chance = poisson_sample(fraction * self.ease, seed)
        records = self.records.assign(pwgtp=1 / chance[self.households])
        return read_survey([records[is_drawn[self.households]]]).tabulation, self.truth
