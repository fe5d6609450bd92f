"""The chance that an area is truly covered, by any route."""

import numpy as np
import pandas as pd

from vra_lib.coverage.determinations import KEYS, tribal_links
from vra_lib.data.geography.kinds import STATE
from vra_lib.data.tabulation import Tabulation
from vra_lib.law.definition import Law
from vra_lib.law.units import legal_units
from vra_lib.support.arrays import Floats


def chance_of_coverage(estimates: pd.DataFrame, tabulation: Tabulation, law: Law) -> pd.DataFrame:
    """Return each row's keys and ``p_covered``, with the ``least`` and the ``most`` that shared people could make it.

    ``estimates`` has the columns of :func:`vra_lib.estimation.uncertainty.own_chances`. ``p_covered`` takes the
    routes as independent: an area escapes only if it escapes each of them.

    They are not quite independent. Two AIAs have no one in common, nor have two ANRCs. A jurisdiction, its state, its
    AIAs and its ANRCs do, and the tabulation does not say whom. Sharing people makes them qualify together, which
    lowers the chance that any does, but not below that of the likeliest. The state's route can err either way, within
    Frechet's bounds.
    """
    qualifies, needs_state = estimates["p_own"].to_numpy(), estimates["p_by_state"].to_numpy()
    state_qualifies = _chance_of_state(estimates)
    escapes_all, escapes_likeliest = _chances_of_escaping_tribal_areas(estimates, tabulation, law)

    by_state = needs_state * state_qualifies
    least_by_state = np.maximum(needs_state + state_qualifies - 1, 0)
    most_by_state = np.minimum(needs_state, state_qualifies)
    chances = {
        "p_covered": 1 - (1 - qualifies - by_state) * escapes_all,
        "least": np.maximum(qualifies + least_by_state, 1 - escapes_likeliest),
        "most": 1 - (1 - qualifies - most_by_state) * escapes_all,
    }
    return estimates[KEYS].assign(**{name: np.clip(chance, 0, 1) for name, chance in chances.items()})


def with_p_covered(estimates: pd.DataFrame, chances: pd.DataFrame) -> pd.DataFrame:
    """Replace the rows' own chances by their ``p_covered``, from as many rows of :func:`chance_of_coverage`."""
    return estimates.drop(columns=["p_own", "p_by_state"]).assign(p_covered=chances["p_covered"].to_numpy())


def _chance_of_state(estimates: pd.DataFrame) -> Floats:
    """Return, for each row, the chance that its state qualifies for its group."""
    of_states = estimates[estimates["geo_type"] == STATE].set_index(["geo_id", "lmg"])["p_own"]
    state_and_group = pd.MultiIndex.from_arrays([estimates["geo_id"].str[:2], estimates["lmg"]])
    return of_states.reindex(state_and_group).fillna(0).to_numpy()


def _chances_of_escaping_tribal_areas(
    estimates: pd.DataFrame, tabulation: Tabulation, law: Law
) -> tuple[Floats, Floats]:
    """Return, for each row, the chance that no tribal area which touches it qualifies.

    The first result is over all kinds of tribal area, and the second for the one kind that is likeliest to cover it.
    """
    links = tribal_links(estimates[KEYS].assign(escapes=1 - estimates["p_own"]), tabulation)
    jurisdiction = ["jurisdiction_type", "jurisdiction_id", "lmg"]
    by_kind = links.groupby([*jurisdiction, "geo_type"])["escapes"].prod()
    escapes = by_kind.groupby(level=jurisdiction).agg(["prod", "min"])
    escapes = escapes.reindex(pd.MultiIndex.from_frame(estimates[KEYS])).astype(float).fillna(1)
    has_route = legal_units(law, estimates).is_jurisdiction & law.through_tribal_areas
    return np.where(has_route, escapes["prod"], 1), np.where(has_route, escapes["min"], 1)
