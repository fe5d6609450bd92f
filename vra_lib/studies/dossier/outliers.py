"""Name the areas and the states whose samples are furthest from what the model expects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vra_lib.data.geography import all_states
from vra_lib.studies.dossier.residuals import Criticism

_AREA_COLUMNS = ["geo_type", "geo_id", "geo_name", "state", "trials", "successes", "fitted", "residual", "surprise"]


def furthest_areas(stages: Sequence[Criticism]) -> pd.DataFrame:
    """Return a row for each area and ``stage``, the largest ``surprise`` first, with the rate that was ``observed``."""
    rows = _stacked(stages)
    rows["observed"] = rows["successes"] / rows["trials"]
    # A surprise has a ceiling, so those that reach it are put in order of their misses, in respondents.
    rows["miss"] = rows["successes"] - rows["fitted"] * rows["trials"]
    return rows.sort_values(["surprise", "miss"], key=abs, ascending=False, kind="stable", ignore_index=True)


def furthest_states(stages: Sequence[Criticism]) -> pd.DataFrame:
    """Return a row for each state and ``stage``, the largest ``z`` first.

    It has the number of ``areas`` and their ``mean`` residual. If the model is right, then ``z``, which is that mean
    times the root of that number, is standard normal. A tribal area that is not within a state is left out.
    """
    rows = _stacked(stages)
    by_state = rows[rows["state"] != ""].groupby(["state", "stage"], as_index=False)
    states = by_state.agg(areas=("residual", "size"), mean=("residual", "mean"))
    states["z"] = states["mean"] * np.sqrt(states["areas"])
    states["geo_name"] = [all_states()[code].name for code in states["state"]]
    return states.sort_values("z", key=abs, ascending=False, kind="stable", ignore_index=True)


def _stacked(stages: Sequence[Criticism]) -> pd.DataFrame:
    if not stages:
        return pd.DataFrame(columns=[*_AREA_COLUMNS, "stage"], dtype=float)
    return pd.concat([stage.areas[_AREA_COLUMNS].assign(stage=stage.stage) for stage in stages], ignore_index=True)
