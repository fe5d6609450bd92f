"""Estimate many groups, in parallel."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import GEO_TYPES
from vra_lib.data.groups import all_groups
from vra_lib.data.tabulation import GroupTable, Tabulation
from vra_lib.estimation.checkpoints import Checkpoints
from vra_lib.estimation.records import Estimates
from vra_lib.estimation.surroundings import Surroundings
from vra_lib.support.progress import track
from vra_lib.support.workers import in_workers

#: Estimates one group from its tables, and from their surroundings if it is given those.
Method = Callable[..., Estimates]
#: Below this many domains, starting workers takes longer than the fits.
_WORTH_WORKERS = 3000


def estimate_groups(
    tabulation: Tabulation,
    groups: Sequence[str],
    method: Method,
    jobs: int,
    checkpoints: Checkpoints | None = None,
    surround: Callable[[list[GroupTable]], list[Surroundings]] | None = None,
) -> Estimates:
    """Estimate each of ``groups``, which must all be sampled. The result does not depend on ``jobs``."""
    sizes = tabulation.domains["lmg"].value_counts()[list(groups)]
    workers = min(jobs, len(groups)) if sizes.sum() >= _WORTH_WORKERS else 1
    done: dict[str, Estimates] = {}

    def tasks() -> Iterator[tuple[Method, str, list[GroupTable], list[Surroundings]]]:
        """Yield the groups that no checkpoint holds. The largest come first, so that the workers finish together."""
        for lmg in sizes.sort_values(ascending=False, kind="stable").index:
            tables = tabulation.group_tables(lmg)
            surroundings = surround(tables) if surround else []
            key = checkpoints.key(tables, surroundings) if checkpoints else ""
            if checkpoints and (stored := checkpoints.load(key)):
                done[lmg] = stored
            else:
                yield method, key, tables, surroundings

    for key, lmg, result in track(in_workers(_estimate, tasks(), workers), "Fitting groups", len(groups)):
        done[lmg] = result
        if checkpoints:
            checkpoints.save(key, result)
    joined = Estimates.join([done[lmg] for lmg in all_groups() if lmg in done])
    return replace(joined, areas=in_order(joined.areas))


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """Sort rows by kind of area, then area, then group."""
    rank = {lmg: number for number, lmg in enumerate(all_groups())}
    order = np.lexsort(
        [rows["lmg"].map(rank), rows["geo_id"].to_numpy(dtype=str), rows["geo_type"].map(GEO_TYPES.index)]
    )
    return rows.iloc[order].reset_index(drop=True)


def _estimate(
    method: Method, key: str, tables: list[GroupTable], surroundings: list[Surroundings]
) -> tuple[str, str, Estimates]:
    """Estimate one group. Results come back in any order, so each carries its checkpoint's key and its group."""
    estimates = method(tables, surroundings) if surroundings else method(tables)
    return key, tables[0].lmg, estimates
