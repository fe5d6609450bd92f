"""The step from a published table's count to the statute's."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.localities import conversion
from vra_lib.localities.measures import group_measures

#: Our own name for table B16001 as it was until 2015. No reader knows it by this name.
_FORMER_EDITION = "B16001X"


@dataclass(frozen=True)
class Conversion:
    """How the counts that tables give for the group ``lmg``, its *measures*, are turned into its LEP citizens."""

    lmg: str

    @property
    def measures(self) -> pd.DataFrame:
        """Each ``measure`` in words, its ``tables``, and the usual ``ratio`` of the statute's count to it.

        ``state``, ``between`` and ``within`` are the sds of the ratio's logarithm: among states, among a state's PUMAs,
        and within a PUMA.
        """
        tuning = conversion.tuning_of(self.lmg)
        rows = {}
        for name, measure in group_measures(self.lmg).items():
            tables = ", ".join(table for table in measure.tables if table != _FORMER_EDITION)
            rows[name] = {"measure": measure.label, "tables": tables}
        spreads = {level: np.sqrt(np.diag(getattr(tuning, level))) for level in ("state", "between", "within")}
        return pd.DataFrame.from_dict(rows, orient="index").assign(ratio=np.exp(tuning.mean), **spreads)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the measures' log ratios within a PUMA, which is the conversion's own error."""
        names = list(group_measures(self.lmg))
        return pd.DataFrame(conversion.tuning_of(self.lmg).within, index=names, columns=names)

    def combine(self, counts: Mapping[str, float]) -> tuple[float, float, pd.Series]:
        """Convert one place's ``counts``, by measure, taking them as exact and its PUMA's ratios as the usual ones.

        Returns the count of LEP citizens, the standard error of its logarithm, and each measure's weight.
        """
        tuning, names = conversion.tuning_of(self.lmg), list(group_measures(self.lmg))
        logs = np.log([[counts.get(name, np.nan) for name in names]])
        ratios = conversion.Ratios(tuning.mean[None], tuning.within[None], 0 * tuning.within[None])
        mean, error, weights = conversion.combine(logs, 0 * logs, ratios, tuning, shared_weight=0, years_apart=0)
        return float(np.exp(mean[0])), float(error[0]), pd.Series(weights[0], names)[list(counts)]
