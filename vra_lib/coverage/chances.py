"""The probability that an area truly meets the rule, from draws of its true counts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.coverage.determinations import tribal_links
from vra_lib.data.geography.kinds import JURISDICTIONS
from vra_lib.data.tabulation import Tabulation
from vra_lib.law import statute
from vra_lib.law.statute import Thresholds
from vra_lib.support.arrays import Floats

_KEYS = ["geo_type", "geo_id", "lmg"]


@dataclass(frozen=True)
class Statute:
    """The rule at some ``thresholds``, as the calibrated method asks it."""

    thresholds: Thresholds

    def chances(self, geo_type: pd.Series, lep: Floats, ill: Floats, base: Floats) -> pd.DataFrame:
        """Return :func:`own_chances`."""
        return own_chances(self.thresholds, geo_type, lep, ill, base)

    def fewest(self, base: Floats) -> Floats:
        """Return the fewest LEP citizens that could cover areas with this base."""
        return np.maximum(np.minimum(base * self.thresholds.percent / 100, self.thresholds.count), 1)


def own_chances(thresholds: Thresholds, geo_type: pd.Series, lep: Floats, ill: Floats, base: Floats) -> pd.DataFrame:
    """Apply the statute to each draw (areas, draws).

    Returns the chance that an area qualifies in its own right, ``p_own``, and ``p_by_state``: that it does not, but
    is not under the percentage threshold, so that a covered state would cover it.
    """
    is_jurisdiction = geo_type.isin(JURISDICTIONS).to_numpy()[:, None]
    values = statute.round_count(lep), statute.percentage(lep, base), statute.percentage(ill, lep)
    tests = statute.passes(is_jurisdiction, *values, thresholds)
    by_state = tests["follows_state"] & ~tests["meets"]
    return pd.DataFrame({"p_own": tests["meets"].mean(axis=1), "p_by_state": by_state.mean(axis=1)})


def with_p_covered(estimates: pd.DataFrame, tabulation: Tabulation) -> pd.DataFrame:
    """Replace the columns of :func:`own_chances` by ``p_covered``, which adds coverage from outside.

    The routes are taken as independent. :func:`chance_bounds` says how much that can matter.
    """
    chance = chance_bounds(estimates, tabulation)["p_covered"].to_numpy()
    return estimates.drop(columns=["p_own", "p_by_state"]).assign(p_covered=chance)


def chance_bounds(estimates: pd.DataFrame, tabulation: Tabulation) -> pd.DataFrame:
    """Return each row's keys and ``p_covered``, with the ``least`` and the ``most`` that shared people could make it.

    Two AIAs have no one in common, nor have two ANRCs. A jurisdiction, its state, its AIAs and its ANRCs do, and the
    tabulation does not say whom. Sharing people makes them qualify together, which lowers the chance that any does,
    but not below that of the likeliest. The state's route can err either way, within Frechet's bounds.
    """
    states = estimates[estimates["geo_type"] == "state"].set_index(["geo_id", "lmg"])["p_own"]
    in_state = pd.MultiIndex.from_arrays([estimates["geo_id"].str[:2], estimates["lmg"]])
    state = states.reindex(in_state).fillna(0).to_numpy()
    own, follows = estimates["p_own"].to_numpy(), estimates["p_by_state"].to_numpy()
    links = tribal_links(estimates[_KEYS].assign(escapes=1 - estimates["p_own"]), tabulation)
    by_kind = links.groupby(["jurisdiction_type", "jurisdiction_id", "lmg", "geo_type"])["escapes"].prod()
    by_place, places = by_kind.groupby(level=[0, 1, 2]), pd.MultiIndex.from_frame(estimates[_KEYS])
    escapes, likeliest = (part.reindex(places).fillna(1).to_numpy(float) for part in (by_place.prod(), by_place.min()))
    chances = {
        "p_covered": 1 - (1 - own - follows * state) * escapes,
        "least": np.maximum(own + np.maximum(follows + state - 1, 0), 1 - likeliest),
        "most": 1 - (1 - own - np.minimum(follows, state)) * escapes,
    }
    return estimates[_KEYS].assign(**{name: np.clip(chance, 0, 1) for name, chance in chances.items()})
