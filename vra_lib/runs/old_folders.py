"""Read, from the sentences of an old run folder, the facts that newer folders store as codes.

No other module reads a sentence. The words here are those that the releases wrote, and must not follow any rewording.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from vra_lib.data.geography.kinds import STATE
from vra_lib.data.records.period import PART_OF_FIVE_YEARS
from vra_lib.data.records.replicates import BUILT_NOTICE
from vra_lib.localities.place_notes import PlaceNote

#: How the fallbacks began that left the model itself as it was asked for.
_DETOURS = ("used NUTS", "used Kish's size", "kept the direct variance")
#: How each notice began that some page depends on, by its code.
_NOTICES = {
    PART_OF_FIVE_YEARS: "This is a 5-year sample, but it has records only from",
    BUILT_NOTICE.code: "Some input has no replicate weights, so replicates were built",
}
#: Words that only each note on a place had.
_PLACE_NOTES = {
    PlaceNote.NO_PUMA: "no PUMA is linked",
    PlaceNote.SMALLER_THAN_PUMA: "smaller than its PUMA",
    PlaceNote.SHARES_PUMA: "shares a PUMA",
    PlaceNote.INCOMPLETE: "incomplete:",
    PlaceNote.COUNTY_OF_TOWNS: "not the legal units",
}


def as_asked(models: pd.DataFrame) -> list[int]:
    """Return the column ``as_asked`` of ``models.csv``, which the first release did not write."""
    column = []
    for converged, fallback in zip(models["converged"], models["fallback"], strict=True):
        steps = [step for step in fallback.split("; ") if step]
        column.append(int(converged == 1 and all(step.startswith(_DETOURS) for step in steps)))
    return column


def notice_codes(info: Mapping[str, Any]) -> list[str]:
    """Return those of the ``notice_codes`` in ``run.json`` that any page depends on."""
    sentences = [*info["notices"], *info["warnings"]]
    return [code for code, start in _NOTICES.items() if any(sentence.startswith(start) for sentence in sentences)]


def partial_states(estimates: pd.DataFrame) -> list[str]:
    """Return the ``partial_states`` of ``run.json``."""
    is_partial = (estimates["geo_type"] == STATE) & estimates["note"].str.contains("partial:", na=False)
    return sorted(set(estimates.loc[is_partial, "geo_id"]))


def with_place_notes(places: pd.DataFrame) -> pd.DataFrame:
    """Add the column of each note to an allocation's places, if they have only the notes' words."""
    missing = {note: words for note, words in _PLACE_NOTES.items() if note.column not in places}
    return places.assign(**{note.column: places["note"].str.contains(words) for note, words in missing.items()})
