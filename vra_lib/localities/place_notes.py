"""What a reader should know of a county or town whose estimates come from a wider area's."""

from enum import Enum

import pandas as pd


class PlaceNote(Enum):
    """A note on a place, with its words. A table of places has a column of booleans for each note."""

    NO_PUMA = "no PUMA is linked to it, so its ratios are the state's"
    SMALLER_THAN_PUMA = "smaller than its PUMA"
    SHARES_PUMA = "shares a PUMA with other places"
    INCOMPLETE = "incomplete: the input lacks some of its people"
    COUNTY_OF_TOWNS = "counties are not the legal units here"

    @property
    def column(self) -> str:
        """The name of its column."""
        return f"note_{self.name.lower()}"

    def holds(self, places: pd.DataFrame) -> pd.Series:
        """Say which of the ``places`` have this note. Areas that no allocation made have none."""
        if self.column not in places:
            return pd.Series(False, index=places.index)
        return places[self.column].isin([True])


def with_notes(places: pd.DataFrame, notes: dict[PlaceNote, object]) -> pd.DataFrame:
    """Add a column for every note, true where ``notes`` says so, and ``note``, which has them all in words."""
    places = places.assign(**{note.column: notes.get(note, False) for note in PlaceNote})
    words = []
    for flags in places[[note.column for note in PlaceNote]].to_numpy():
        words.append("; ".join(note.value for note, holds in zip(PlaceNote, flags, strict=True) if holds))
    return places.assign(note=pd.Series(words, index=places.index, dtype=str))
