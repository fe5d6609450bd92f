"""Score methods on real data: fit on a random part of the households, and compare with the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import PUMA
from vra_lib.data.households import Households
from vra_lib.data.tabulation import Tabulation
from vra_lib.data.tabulation.area_covariates import AreaCovariates, match_areas
from vra_lib.studies.pums_folder import pums_files
from vra_lib.studies.validation import Contender, as_direct
from vra_lib.studies.worlds import as_truth
from vra_lib.support.arrays import Bools

#: A PUMA is scored if the held-out households have this many Hispanic adults.
MIN_HELD_OUT = 20
#: The households are dealt at random into this many parts.
_PARTS = 5
#: The group that is scored. It is the only one with enough respondents in most PUMAs.
_GROUP = "hispanic"


@dataclass(frozen=True)
class Holdout:
    """Person records, ready to be split by household."""

    households: Households

    @classmethod
    def read(cls, folder: str) -> "Holdout":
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
