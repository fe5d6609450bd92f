"""Keep a tabulation on disk, so that reports and studies need not read the person records again."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from vra_lib.data.groups import ALL_AIAN, EVERYONE, tabulated_keys
from vra_lib.data.records.persons import COUNTS
from vra_lib.data.tabulation import SAMPLE_SIZES, Tabulation

_SUPPLIED = "area_covariates.parquet"
#: Rows are in order of group, so small row groups let a reader skip those of other groups.
_ROW_GROUP = 512


def save_tabulation(tabulation: Tabulation, folder: Path) -> None:
    """Write Parquet files. Each domain's totals are a list: the full weight's, then the replicates'."""
    folder.mkdir()
    tabulation.areas.to_parquet(folder / "areas.parquet", index=False)
    tabulation.overlaps.to_parquet(folder / "overlaps.parquet", index=False)
    if tabulation.supplied is not None:
        tabulation.supplied.to_parquet(folder / _SUPPLIED)
    domains = pa.Table.from_pandas(tabulation.domains.astype({"lmg": str}), preserve_index=False)

    def row_group(first: int) -> pa.Table:
        rows = domains.slice(first, _ROW_GROUP)
        totals = tabulation.totals[first : first + _ROW_GROUP]
        weight_count = totals.shape[2]
        for depth, name in enumerate(COUNTS):
            lists = pa.FixedSizeListArray.from_arrays(totals[:, depth].ravel(), weight_count)
            rows = rows.append_column(name, lists)
        return rows

    schema = row_group(0).schema
    with pq.ParquetWriter(folder / "domains.parquet", schema, compression="zstd", use_dictionary=["lmg"]) as writer:
        for first in range(0, len(domains), _ROW_GROUP):
            writer.write_table(row_group(first))


def load_tabulation(folder: Path, groups: Sequence[str] | None = None, *, supplied: bool = False) -> Tabulation:
    """Read a tabulation back: all of it, or only what ``groups`` need. With ``supplied``, the user's covariates too."""
    filters = None if groups is None else [("lmg", "in", [*groups, EVERYONE, ALL_AIAN])]
    table = pq.read_table(folder / "domains.parquet", filters=filters)
    domains = table.drop_columns(list(COUNTS)).to_pandas()
    domains["lmg"] = pd.Categorical(domains["lmg"], tabulated_keys())
    return Tabulation(
        areas=pd.read_parquet(folder / "areas.parquet"),
        domains=domains,
        totals=np.stack([_as_matrix(table[name]) for name in COUNTS], axis=1),
        overlaps=pd.read_parquet(folder / "overlaps.parquet"),
        supplied=pd.read_parquet(folder / _SUPPLIED) if supplied else None,
    )


def _as_matrix(lists: pa.ChunkedArray) -> np.ndarray:
    """Turn a column of equally long lists into an array with a row for each."""
    return lists.combine_chunks().flatten().to_numpy().reshape(len(lists), -1)


def load_sample_sizes(folder: Path) -> pd.DataFrame:
    """Read each domain's numbers of respondents, without its totals."""
    domains = pq.read_table(folder / "domains.parquet", columns=["area", "lmg", *SAMPLE_SIZES]).to_pandas()
    areas = pd.read_parquet(folder / "areas.parquet", columns=["geo_type", "geo_id"])
    return domains.join(areas, on="area").drop(columns="area")
