"""Which areas a law applies to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.data.geography import all_states
from vra_lib.data.geography.kinds import COUNTY, JURISDICTIONS, STATE, TRIBAL_AREAS, is_split_puma
from vra_lib.law.definition import Law
from vra_lib.support.arrays import Bools


@dataclass(frozen=True)
class Units:
    """What each of some areas is to a law. Every attribute has one value for each area.

    Attributes
    ----------
    has_count_test
        Whether it is of a kind that a number of people can cover, as well as a percentage.
    is_jurisdiction
        Whether it is of such a kind, and the law applies to it. A county in a state of towns is no jurisdiction.
    """

    geo_type: np.ndarray
    has_count_test: Bools
    is_jurisdiction: Bools
    is_state: Bools
    is_tribal_area: Bools

    @property
    def can_qualify(self) -> Bools:
        """Whether passing the law's tests has any effect."""
        return self.is_jurisdiction | self.is_state | self.is_tribal_area


def legal_units(law: Law, areas: pd.DataFrame) -> Units:
    """Say what the ``areas``, given by ``geo_type`` and ``geo_id``, are to a law."""
    geo_type = areas["geo_type"].to_numpy()
    is_local = np.isin(geo_type, JURISDICTIONS)
    is_jurisdiction = is_local & ~is_split_puma(areas["geo_id"])
    if law.towns_replace_counties:
        is_jurisdiction &= ~is_county_of_towns(areas)
    return Units(
        geo_type=geo_type,
        has_count_test=is_local,
        is_jurisdiction=is_jurisdiction,
        is_state=geo_type == STATE,
        is_tribal_area=np.isin(geo_type, TRIBAL_AREAS),
    )


def is_county_of_towns(areas: pd.DataFrame) -> Bools:
    """Mark the counties of the eight states in which towns run the elections.

    The codes of invented states are free for anyone's examples, so a county with such a code is always a county.
    """
    real_states = [state for state in all_states().values() if not state.fictional]
    states_of_towns = [state.code for state in real_states if state.jurisdiction_type != COUNTY]
    state_codes = areas["geo_id"].to_numpy(dtype="U2")  # the first two characters
    return (areas["geo_type"].to_numpy() == COUNTY) & np.isin(state_codes, states_of_towns)
