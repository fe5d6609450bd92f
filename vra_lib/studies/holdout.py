"""Score methods on real data: fit on a random fifth of the households, and compare with the other four fifths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from vra_lib.data.files import Table, open_tables
from vra_lib.data.records.pums import SIGNATURE
from vra_lib.data.records.replicates import household_keys
from vra_lib.data.survey import read_survey
from vra_lib.data.tabulation.area_covariates import AreaCovariates, match_areas
from vra_lib.studies.validation import Contender, as_direct
from vra_lib.support.errors import InputError

#: A PUMA is scored if the held-out households have this many Hispanic adults.
MIN_HELD_OUT = 20
_PARTS = 5


def pums_tables(folder: str) -> list[Table]:
    """Open the PUMS person files in a folder."""
    paths = sorted(path for suffix in ("zip", "parquet", "csv") for path in Path(folder).glob(f"*.{suffix}"))
    if not paths:
        raise InputError(f"{folder} holds no .zip, .parquet or .csv file.")
    return [table for path in paths for table in open_tables(path, SIGNATURE)]


def read_households(folder: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a folder's person records without their replicate weights, and a key of each one's household."""
    frames, keys = [], []
    for table in pums_tables(folder):
        table.require(["SERIALNO"], "a split by household")
        for batch in table.batches([*sorted(SIGNATURE), "state"]):
            frames.append(pd.DataFrame({name: cells.to_pandas() for name, cells in batch.cells.items()}))
            household, hashes = household_keys(batch, "serialno")
            keys.append(hashes[household])
    return pd.concat(frames, ignore_index=True), np.concatenate(keys)


@dataclass(frozen=True)
class Holdout:
    """PUMS records in memory, with each one's household and the whole sample's Hispanic totals by PUMA."""

    records: pd.DataFrame
    households: np.ndarray
    whole: pd.DataFrame

    @classmethod
    def read(cls, folder: str) -> "Holdout":
        """Read a folder of person files. Their own replicate weights, which describe the whole sample, are left."""
        records, households = read_households(folder)
        group = read_survey([records]).tabulation.group_table("hispanic", "puma")
        whole = group.areas[["geo_id", "n"]].assign(vot_direct=group.totals[0, 0], lep_direct=group.totals[2, 0])
        return cls(records, households, whole.set_index("geo_id"))

    def score(
        self,
        seeds: Sequence[int],
        contenders: Mapping[str, Contender],
        fifths: int = 1,
        covariates: AreaCovariates | None = None,
    ) -> pd.DataFrame:
        """Return, by method and seed, the mean squared error of the Hispanic LEP share of adults in ``pumas``.

        ``fifths`` of the households are fitted, and the rest are scored. A contender has those of the
        ``covariates`` that its parameters list.
        """
        scores, inflation = [], _PARTS / fifths
        household, distinct = pd.factorize(self.households)
        for seed in seeds:
            part = self.records[np.random.default_rng(seed).integers(_PARTS, size=len(distinct))[household] < fifths]
            tabulation = read_survey([part.assign(pwgtp=inflation * pd.to_numeric(part["pwgtp"]))]).tabulation
            if covariates:
                tabulation = replace(tabulation, supplied=match_areas(covariates, tabulation.areas)[0])
            found = {label: method.estimates(tabulation, ["hispanic"], seed) for label, method in contenders.items()}
            first = next(iter(found.values()))
            fitted = first.query("geo_type == 'puma'").set_index("geo_id")[self.whole.columns]
            held = (self.whole - fitted / [1, inflation, inflation]).query(f"n >= {MIN_HELD_OUT}")
            for label, rows in ({"Direct": as_direct(first)} | found).items():
                rows = rows.set_index("geo_id").loc[held.index]
                gaps = rows["lep"] / rows["vot"] - held["lep_direct"] / held["vot_direct"]
                scores.append({"method": label, "seed": seed, "pumas": len(held), "mse": (gaps**2).mean()})
        return pd.DataFrame(scores).set_index(["method", "seed"])
