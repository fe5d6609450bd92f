"""The released form of :class:`vra_lib.studies.real_samples.Split`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import PUMA
from vra_lib.data.households import Households
from vra_lib.data.tabulation.area_covariates import AreaCovariates
from vra_lib.studies.diagnostics import direct_counts
from vra_lib.studies.pums_folder import read_records
from vra_lib.studies.real_samples import MIN_HELD_OUT as MIN_HELD_OUT  # its home in the releases
from vra_lib.studies.real_samples import Split
from vra_lib.studies.validation import Contender


@dataclass(frozen=True)
class Holdout:
    """PUMS ``records``, a key of each one's household, and the ``whole`` sample's Hispanic totals by PUMA.

    Kept only for copies of released notebooks.
    """

    records: pd.DataFrame
    households: np.ndarray
    whole: pd.DataFrame

    @classmethod
    def read(cls, folder: str) -> "Holdout":
        """Read a folder of person files."""
        records = read_records(folder)
        households = Households.read([records])
        table = households.survey.tabulation.group_table("hispanic", PUMA)
        totals = {f"{count}_direct": direct_counts(table, count) for count in ("vot", "lep")}
        whole = table.areas[["geo_id", "n"]].assign(**totals).set_index("geo_id")
        return cls(records, households.household_of_person, whole)

    def score(
        self,
        seeds: Sequence[int],
        contenders: Mapping[str, Contender],
        fifths: int = 1,
        covariates: AreaCovariates | None = None,
    ) -> pd.DataFrame:
        """Return :meth:`Split.score` for the records."""
        return Split(Households.read([self.records])).score(seeds, contenders, fifths, covariates)
