"""Score methods on real data: fit on a random fifth of the households, and compare with the other four fifths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import PUMA
from vra_lib.data.survey import read_survey
from vra_lib.data.tabulation import Tabulation
from vra_lib.data.tabulation.area_covariates import AreaCovariates, match_areas
from vra_lib.studies.diagnostics import direct_counts
from vra_lib.studies.pums_folder import read_households
from vra_lib.studies.validation import Contender, as_direct

#: A PUMA is scored if the held-out households have this many Hispanic adults.
MIN_HELD_OUT = 20
#: The households are dealt at random into this many parts.
_PARTS = 5
#: The group that is scored. It is the only one with enough respondents in most PUMAs.
_GROUP = "hispanic"


@dataclass(frozen=True)
class Holdout:
    """PUMS records in memory, ready to be split by household.

    Attributes
    ----------
    households
        A key of each record's household.
    whole
        The whole sample's Hispanic respondents ``n``, ``vot_direct`` and ``lep_direct``, by the PUMA's ``geo_id``.
    """

    records: pd.DataFrame
    households: np.ndarray
    whole: pd.DataFrame

    @classmethod
    def read(cls, folder: str) -> "Holdout":
        """Read a folder of person files. Their replicate weights, which describe the whole sample, are left out."""
        records, households = read_households(folder)
        table = read_survey([records]).tabulation.group_table(_GROUP, PUMA)
        whole = table.areas[["geo_id", "n"]].assign(
            vot_direct=direct_counts(table, "vot"), lep_direct=direct_counts(table, "lep")
        )
        return cls(records, households, whole.set_index("geo_id"))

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
        inflation = _PARTS / fifths  # so that the fitted part's weights add up to the population
        scores = []
        for seed in seeds:
            tabulation = self._tabulate_part(seed, fifths, inflation)
            if covariates:
                supplied, _ = match_areas(covariates, tabulation.areas)
                tabulation = replace(tabulation, supplied=supplied)
            estimates = {label: method.estimates(tabulation, [_GROUP], seed) for label, method in contenders.items()}
            any_estimates = next(iter(estimates.values()))  # every method gives the same direct estimates
            held_out_share = self._held_out_share(any_estimates, inflation)
            for label, rows in {"Direct": as_direct(any_estimates), **estimates}.items():
                scored = rows.set_index("geo_id").loc[held_out_share.index]
                errors = scored["lep"] / scored["vot"] - held_out_share
                scores.append({"method": label, "seed": seed, "pumas": len(scored), "mse": (errors**2).mean()})
        return pd.DataFrame(scores).set_index(["method", "seed"])

    def _tabulate_part(self, seed: int, fifths: int, inflation: float) -> Tabulation:
        """Draw each household with a chance of ``fifths`` in five, and tabulate those with inflated weights."""
        household_of_person, distinct_households = pd.factorize(self.households)
        part_of_household = np.random.default_rng(seed).integers(_PARTS, size=len(distinct_households))
        drawn = self.records[part_of_household[household_of_person] < fifths]
        return read_survey([drawn.assign(pwgtp=inflation * pd.to_numeric(drawn["pwgtp"]))]).tabulation

    def _held_out_share(self, part_estimates: pd.DataFrame, inflation: float) -> pd.Series:
        """Return the direct LEP share of adults in the households that were not fitted, in PUMAs with enough of them.

        Their totals are the whole sample's less the fitted part's, once that part's weights are deflated again.
        """
        part = part_estimates[part_estimates["geo_type"] == PUMA].set_index("geo_id")
        respondents = self.whole["n"] - part["n"]
        adults = self.whole["vot_direct"] - part["vot_direct"] / inflation
        limited_english = self.whole["lep_direct"] - part["lep_direct"] / inflation
        return (limited_english / adults)[respondents >= MIN_HELD_OUT]
