"""Two ways to test a method on real records: take them for a whole population, or hold some households out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import PUMA, STATE
from vra_lib.data.groups import all_groups
from vra_lib.data.households import Households
from vra_lib.data.tabulation import Tabulation
from vra_lib.data.tabulation.area_covariates import AreaCovariates, match_areas
from vra_lib.estimation.calibrated import sample_of
from vra_lib.estimation.quantities import direct_estimates
from vra_lib.models.results import STAGES
from vra_lib.studies.pums_folder import has_detailed_race, pums_files, pums_tables, read_records, with_asians_as_chinese
from vra_lib.studies.validation import Contender, as_direct
from vra_lib.support.arrays import Bools, Floats
from vra_lib.support.errors import InputError
from vra_lib.variance.replication import ratio

#: A PUMA is scored if the held-out households have this many Hispanic adults.
MIN_HELD_OUT = 20
#: The households are dealt at random into this many parts.
_PARTS = 5
#: The group that is scored. It is the only one with enough respondents in most PUMAs.
_GROUP = "hispanic"


@dataclass(frozen=True)
class Population:
    """Person records taken as a whole population, in which each stands for one person.

    Attributes
    ----------
    real_weights
        The mean weight that each household's members have in the records.
    truth
        The counts of the records themselves, for each area and group.
    weight_power
        A household's chance of being drawn is inverse to this power of its real weight. At 1, a sample's weights are
        as unequal as the survey's, and follow the outcomes as those do. At 1/2 they are milder.
    trimmed
        The real weights are first held between this quantile and the one as far from the top.
    """

    households: Households
    real_weights: Floats
    truth: pd.DataFrame
    weight_power: float = 1.0
    trimmed: float = 0.1

    @classmethod
    def read(cls, folder: str) -> "Population":
        """Read a folder of PUMS files. If they have no detailed race, all Asian people stand as the Chinese group."""
        if any(has_detailed_race(table.keys) for table in pums_tables(folder)):
            return cls.of(Households.read(pums_files(folder)))
        return cls.of(Households.read([with_asians_as_chinese(read_records(folder))]))

    @classmethod
    def of(cls, households: Households) -> "Population":
        """Take these households for a population."""
        members = np.bincount(households.household_of_person)
        mean_weight = np.bincount(households.household_of_person, weights=households.weights) / members
        census = households.tabulate(np.ones(len(households), dtype=bool), np.ones_like(households.weights))
        return cls(households, mean_weight, as_truth(census))

    @property
    def ease(self) -> Floats:
        """Each household's chance of being drawn, over the mean chance."""
        lowest, highest = np.quantile(self.real_weights[self.real_weights > 0], [self.trimmed, 1 - self.trimmed])
        ease = self.real_weights.clip(lowest, highest) ** -self.weight_power
        return ease / ease.mean()

    def groups(self, fewest_adults: int = 500) -> list[str]:
        """Return the groups of at least this size."""
        return large_groups(self.truth, fewest_adults)

    def sample(self, fraction: float, seed: int) -> tuple[Tabulation, pd.DataFrame]:
        """Draw about this ``fraction`` of the households, and return their tabulation with the true counts.

        Each is weighted by the inverse of its chance.
        """
        is_drawn, chance = poisson_sample(fraction * self.ease, seed)
        return self.households.tabulate(is_drawn, 1 / chance[self.households.household_of_person]), self.truth


@dataclass(frozen=True)
class Split:
    """Person records, ready to be split by household."""

    households: Households

    @classmethod
    def read(cls, folder: str) -> "Split":
        """Read a folder of PUMS person files."""
        return cls(Households.read(pums_files(folder)))

    def sample(self, fraction: float, seed: int) -> tuple[Tabulation, pd.DataFrame]:
        """Return the tabulation of about this ``fraction`` of the households, and the others' estimates as a truth."""
        is_fitted = np.random.default_rng(seed).random(len(self.households)) < fraction
        return self._split(is_fitted, fraction)

    def score(
        self,
        seeds: Sequence[int],
        contenders: Mapping[str, Contender],
        fifths: int = 1,
        covariates: AreaCovariates | None = None,
    ) -> pd.DataFrame:
        """Return, by ``method`` and ``seed``, the mean squared error ``mse`` of the Hispanic LEP share of adults.

        Each seed splits the households anew: so many ``fifths`` of them are fitted, and the rest give the direct
        shares that the predictions are compared with. The mean is over so many ``pumas``. The fitted part's own
        direct shares are scored too, as the method ``Direct``. A contender has those of the ``covariates`` that its
        parameters list.
        """
        scores = []
        for seed in seeds:
            part_of_household = np.random.default_rng(seed).integers(_PARTS, size=len(self.households))
            tabulation, held_out = self._split(part_of_household < fifths, fifths / _PARTS)
            if covariates:
                supplied, _ = match_areas(covariates, tabulation.areas)
                tabulation = replace(tabulation, supplied=supplied)
            held_out = held_out[(held_out["geo_type"] == PUMA) & (held_out["n_true"] >= MIN_HELD_OUT)]
            estimates = {label: method.estimates(tabulation, [_GROUP], seed) for label, method in contenders.items()}
            any_estimates = next(iter(estimates.values()))  # every method gives the same direct estimates
            for label, rows in {"Direct": as_direct(any_estimates), **estimates}.items():
                scored = rows.merge(held_out)
                errors = scored["lep"] / scored["vot"] - scored["lep_true"] / scored["vot_true"]
                scores.append({"method": label, "seed": seed, "pumas": len(scored), "mse": (errors**2).mean()})
        return pd.DataFrame(scores).set_index(["method", "seed"])

    def _split(self, is_fitted: Bools, fraction: float) -> tuple[Tabulation, pd.DataFrame]:
        """Tabulate the marked households and the rest, each with weights that add up to the whole population."""
        households = self.households
        fitted = households.tabulate(is_fitted, households.weights / fraction)
        held_out = households.tabulate(~is_fitted, households.weights / (1 - fraction))
        return fitted, as_truth(held_out, with_errors=True)


def poisson_sample(wanted_chances: Floats, seed: int) -> tuple[Bools, Floats]:
    """Draw each household independently. Return which were drawn, and their chances, which are at most 1."""
    chances = np.minimum(wanted_chances, 1)
    return np.random.default_rng(seed).random(len(chances)) < chances, chances


def large_groups(truth: pd.DataFrame, fewest_adults: int) -> list[str]:
    """Return the groups that truly have at least so many adults."""
    adults = truth[truth["geo_type"] == STATE].groupby("lmg")["vot_true"].sum()
    return list(adults.index[adults >= fewest_adults])


def as_truth(tabulation: Tabulation, *, with_errors: bool = False) -> pd.DataFrame:
    """Return every group's direct totals, in the columns of the synthetic nation's truth.

    If the totals are only a sample's, ``with_errors`` adds what their errors follow from: the respondents ``n_true``,
    the ``people_per_trial`` whom one independent adult respondent stands for, and the effective ``ill_trials``.
    """
    sampled = set(tabulation.domains.loc[tabulation.domains["n"] > 0, "lmg"])
    parts = []
    for lmg in [key for key in all_groups() if key in sampled]:
        for table in tabulation.group_tables(lmg):
            direct = direct_estimates(table.totals, table.base)
            counts = direct[["vot", *STAGES]].assign(base=table.base[0]).add_suffix("_true")
            if with_errors:
                sample = sample_of(table)
                (adults, _, limited), (_, lep_clustering, ill_clustering) = sample.kish, sample.clustering
                counts = counts.assign(
                    n_true=table.areas["n"],
                    people_per_trial=lep_clustering * ratio(direct["vot"].to_numpy(), adults),
                    ill_trials=limited / ill_clustering,
                )
            parts.append(table.areas[["geo_type", "geo_id"]].assign(lmg=lmg).join(counts))
    if not parts:
        raise InputError("The records, or a part of them, have no voting-age respondent in any language group.")
    return pd.concat(parts, ignore_index=True)
