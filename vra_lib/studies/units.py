"""Units that were sampled apart and are the same in every period, and the way from them to counties.

The counties in one PUMA share its respondents. A model that took them for separate areas would see the same rates
again and again, each from a smaller sample, and conclude that areas hardly differ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from vra_lib.data.geography.kinds import JURISDICTIONS
from vra_lib.data.groups import EVERYONE
from vra_lib.runs.run_folder import Run
from vra_lib.support.arrays import Floats

_COUNTS = ["vot", "cit", "lep", "ill"]


def sampled_rows(run: Run, lmg: str) -> pd.DataFrame:
    """Return a group's estimates for the areas that the records name, by ``geo_id``."""
    return _of_group(run.estimates, lmg, ["puma"] if run.is_allocated else JURISDICTIONS)


def place_rows(run: Run, lmg: str) -> pd.DataFrame:
    """Return its estimates for the places that the run reports: counties, if it had a crosswalk."""
    return _of_group(run.reported, lmg, JURISDICTIONS)


def need_merging(runs: Sequence[Run]) -> bool:
    """Say whether the runs' records may name different areas, so that only their counties are alike."""
    if not any(run.is_allocated for run in runs):
        return False
    censuses = {tuple(run.info["puma_censuses"]) if run.is_allocated else () for run in runs}
    return len(censuses) > 1 or len(censuses.pop()) != 1


def members_of_units(runs: Sequence[Run]) -> list[pd.Series]:
    """Return, for each run, the unit of each area that its records name.

    Where PUMAs were redrawn, a unit is a smallest set of counties that no period's PUMA crosses the border of. It
    takes the code of its first county.
    """
    links = pd.concat((_links(run, EVERYONE) for run in runs), keys=range(len(runs)), names=["period", None])
    links = links.reset_index("period")
    if need_merging(runs):
        area, place = links.groupby(["period", "puma"]).ngroup(), links.groupby("geo_id").ngroup()
        inside = csr_array((np.ones(len(links)), (area, place)))
        component = connected_components(inside.T @ inside, directed=False)[1][place]
        links["unit"] = links.groupby(component)["geo_id"].transform("min")
    else:
        links["unit"] = links["puma"]
    return [own.groupby("puma")["unit"].first() for _, own in links.groupby("period")]


def describe_units(runs: Sequence[Run], members: Sequence[pd.Series], lmg: str) -> pd.DataFrame:
    """Return the ``geo_type`` and ``geo_name`` of the units where some run sampled the group, by ``geo_id``."""
    merged, rows = need_merging(runs), []
    for run, unit_of in zip(runs, members, strict=True):
        own = place_rows(run, lmg) if merged else sampled_rows(run, lmg)
        if merged:
            links = _links(run, lmg)
            unit_of = links["puma"].map(unit_of).groupby(links["geo_id"]).first()
        rows.append(own[["geo_type", "geo_name", "vot"]].assign(unit=unit_of))
    named = pd.concat(rows).groupby("geo_id").last().sort_values("vot", kind="stable").groupby("unit")
    units, others = named[["geo_type", "geo_name"]].last(), named.size() - 1
    units["geo_name"] += others.map(lambda count: f" and {count} more" * bool(count))
    return units.rename_axis("geo_id")


@dataclass(frozen=True)
class Division:
    """The way from units to places. A place stands to its units as it did in the last run that estimated it.

    Attributes
    ----------
    places
        ``geo_type`` and ``geo_name``, indexed by ``geo_id``.
    weights
        A matrix (places, units) for each nested count. The first gives the part of a place's adults in each unit.
    leverage, placing : (places,)
        If densities varied within units with a relative variance of 1, a place's count would have ``leverage`` for
        its own. ``placing`` is that of its adults, at the run's spreads. Both are 0 for a place of whole units.
    """

    places: pd.DataFrame
    weights: list[csr_array]
    leverage: Floats
    placing: Floats

    @classmethod
    def of(cls, runs: Sequence[Run], members: Sequence[pd.Series], units: pd.Index, lmg: str) -> "Division":
        """Work it out from the runs' own estimates."""
        places = pd.concat(place_rows(run, lmg) for run in runs).groupby("geo_id")[["geo_type", "geo_name"]].last()
        parts = pd.concat(
            _parts(run, unit_of, lmg).assign(period=number)
            for number, (run, unit_of) in enumerate(zip(runs, members, strict=True))
        )
        parts = parts[parts["period"] == parts.groupby("geo_id")["period"].transform("max")]
        cells = places.index.get_indexer(parts["geo_id"]), units.get_indexer(parts["unit"])
        weights = [csr_array((parts[count], cells), shape=(len(places), len(units))) for count in _COUNTS]
        doubts = (np.bincount(cells[0], parts[name], len(places)).astype(float) for name in ("leverage", "placing"))
        return cls(places, weights, *doubts)

    def to_places(self, shares: Floats) -> Floats:
        """Turn units' nested shares of adults (draws, 4, units) into places' (draws, 4, places)."""
        carried = [(weights @ shares[:, k].T).T for k, weights in enumerate(self.weights)]
        return np.minimum.accumulate(np.stack(carried, axis=1), axis=1)


def _of_group(rows: pd.DataFrame, lmg: str, kinds: Sequence[str]) -> pd.DataFrame:
    return rows[(rows["lmg"] == lmg) & rows["geo_type"].isin(kinds)].set_index("geo_id")


def _links(run: Run, lmg: str) -> pd.DataFrame:
    """Return each sampled area's (``puma``) ``share`` in each place. Without a crosswalk, the two are the same."""
    if run.allocation is not None:
        return run.allocation.shares.query("lmg == @lmg")[["puma", "geo_id", "share", "spread"]].reset_index(drop=True)
    codes = run.reported_areas["geo_id"].to_numpy()
    return pd.DataFrame({"puma": codes, "geo_id": codes, "share": 1.0, "spread": 0.0})


def _parts(run: Run, unit_of: pd.Series, lmg: str) -> pd.DataFrame:
    """Return a row of :class:`Division`'s numbers for each part of a place that lies in one unit."""
    sampled, places = sampled_rows(run, lmg)[_COUNTS], place_rows(run, lmg)[_COUNTS]
    links = _links(run, lmg).join(sampled, on="puma", how="inner")
    links = links[links["geo_id"].isin(places.index)]
    keys = [links["geo_id"], links["puma"].map(unit_of).rename("unit")]
    counts = links[_COUNTS].clip(lower=0).mul(links["share"], axis=0).groupby(keys).sum()
    counts["vot"] = counts["vot"].clip(lower=1e-9)
    of_place = counts / counts.groupby("geo_id").transform("sum")

    # A place's counts are the run's own, which may rest on more than the shares of adults.
    own = of_place.fillna(0) * places.reindex(counts.index, level="geo_id")
    own["vot"] = own["vot"].clip(lower=1e-9)
    whole, adults = own.groupby("unit").transform("sum"), own["vot"].groupby("geo_id").transform("sum")
    weights = (own / whole.where(whole > 0)).mul(whole["vot"] / adults, axis=0)
    weights = weights.where(weights.notna(), of_place["vot"], axis=0)  # a count of 0 says nothing of where
    share = own["vot"] / whole["vot"]
    leverage = of_place["vot"] ** 2 * (1 - 2 * share + (share**2).groupby("unit").transform("sum")).clip(lower=0)
    return weights.assign(leverage=leverage, placing=leverage * links["spread"].groupby(keys).max() ** 2).reset_index()
