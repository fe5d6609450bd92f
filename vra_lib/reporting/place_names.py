"""Find a place from its name as somebody typed it."""

import re
import unicodedata
from difflib import SequenceMatcher
from typing import NamedTuple

import pandas as pd

from vra_lib.data.geography import all_states
from vra_lib.data.geography.kinds import KINDS, PUMA
from vra_lib.support.errors import InputError, listed

#: Words in a name that say what kind of place it is, which people leave out or get wrong.
_KIND_WORDS = (
    r"\b(county|co|parish|borough|census area|planning region|municipality|charter|township|twp|town|village|city)\b"
)
#: The commonest of those words, and the only one whose misspellings are mended.
_COUNTY_WORD = "county"
_ABBREVIATIONS = {"saint": "st", "sainte": "ste", "fort": "ft", "mount": "mt"}

# Likeness runs from 0 to 1, which is the same spelling.
#: How alike a name must be to what was typed, to be taken for it.
_TAKEN = 0.8
#: How alike it must be to be suggested.
_SUGGESTED = 0.6
#: How alike the last words must be to a state's name, to be read as that state.
_TAKEN_FOR_STATE = 0.85
#: Added if the kind of place was typed too, and rightly. It settles a tie, as of Baltimore County and Baltimore city.
_RIGHT_KIND_BONUS = 0.01
#: "District of Columbia" is the longest.
_MOST_WORDS_IN_STATE = 3
_MOST_SUGGESTIONS = 5


class _Query(NamedTuple):
    """One way to read what was typed: a place's ``name``, and the code of its ``state`` or nothing."""

    name: str
    state: str


def find_places(areas: pd.DataFrame, name: str) -> tuple[pd.DataFrame, bool]:
    """Return the rows of ``areas`` that fit ``name`` best, and whether they fit without a change of spelling.

    The name may be a code, such as ``35001`` or ``puma 3500100``; or a whole name with its commas; or a rough one,
    with or without its state.
    """
    typed = _with_county_mended(_plain(name))
    with_code = _places_with_code(areas, typed)
    if len(with_code):
        return with_code, True
    if "," in name:
        has_whole_name = areas["geo_name"].map(_plain) == typed
        if has_whole_name.any():
            return areas[has_whole_name], True

    queries = _queries(typed)
    scores = _scores(areas, queries)
    best_score = scores.max()
    named_states = [query.state for query in queries if query.state]
    if best_score < 1 and named_states and set(areas["state"]).isdisjoint(named_states):
        raise InputError(f"This run has no place in {all_states()[named_states[-1]].name}.")
    if best_score < _TAKEN:
        raise InputError(_no_such_place(name, areas, scores))
    return areas[scores == best_score], best_score >= 1


def _plain(text: str) -> str:
    """Return text in lower case, without accents or punctuation, and with "saint" and its like abbreviated."""
    unaccented = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    # An apostrophe or a full stop does not divide a word, as a hyphen does.
    words = re.findall(r"[a-z0-9]+", re.sub(r"['.]", "", unaccented))
    return " ".join(_ABBREVIATIONS.get(word, word) for word in words)


def _with_county_mended(typed: str) -> str:
    """Spell "county" rightly wherever a word after the first is close to it."""
    words = typed.split()
    for position in range(1, len(words)):
        if _likeness(words[position], _COUNTY_WORD) >= _TAKEN:
            words[position] = _COUNTY_WORD
    return " ".join(words)


def _places_with_code(areas: pd.DataFrame, typed: str) -> pd.DataFrame:
    """Return the places whose code was typed, perhaps after their ``geo_type``. Leading zeros do not matter."""
    geo_type, _, code = typed.rpartition(" ")
    if not code.isdigit() or (geo_type and geo_type not in KINDS):
        return areas.head(0)
    fits = areas["geo_id"].str.lstrip("0") == code.lstrip("0")
    if geo_type:
        fits &= areas["geo_type"] == geo_type
    return areas[fits]


def _queries(typed: str) -> list[_Query]:
    """Return the ways to read what was typed: as a name alone, and as one that ends in a state's name or initials."""
    words = typed.split()
    queries = [_Query(typed, "")]
    most_words = min(len(words) - 1, _MOST_WORDS_IN_STATE)  # at least one is left for the place
    for word_count in range(1, most_words + 1):
        beginning = " ".join(words[:-word_count])
        ending = " ".join(words[-word_count:])
        for state in all_states().values():
            if ending == state.postal.lower() or _likeness(ending, _plain(state.name)) >= _TAKEN_FOR_STATE:
                queries.append(_Query(beginning, state.code))
    return queries


def _scores(areas: pd.DataFrame, queries: list[_Query]) -> pd.Series:
    """Return each place's greatest likeness to any of the queries.

    A town that is called "Town, County, State" is tried both as "Town" and as "Town, County".
    """
    short_names = areas["geo_name"].str.partition(",")[0].map(_plain)
    names_less_state = areas["geo_name"].str.rpartition(",")[0].map(_plain)
    names_its_county = (names_less_state != short_names) & (names_less_state != "")
    scores = pd.Series(0.0, areas.index)
    for query in queries:
        eligible = areas["state"] == query.state if query.state else pd.Series(True, areas.index)
        for names in (short_names[eligible], names_less_state[eligible & names_its_county]):
            likeness = _likeness_of_names(query.name, names)
            scores = scores.combine(likeness.reindex(areas.index, fill_value=0), max)
    return scores


def _likeness_of_names(typed: str, names: pd.Series) -> pd.Series:
    """Compare plain ``names`` with a typed one, leaving the words for their kinds to settle only ties."""
    bare_typed = _bare(typed)
    likeness = names.map(lambda name: _likeness(bare_typed, _bare(name))).astype(float)
    if re.search(_KIND_WORDS, typed):
        likeness[names == typed] += _RIGHT_KIND_BONUS
    return likeness


def _bare(name: str) -> str:
    """Drop the spaces and the words for a kind of place, as in "town of" or "county", unless nothing would be left."""
    without_kind = re.sub(rf"^({_KIND_WORDS} of )|{_KIND_WORDS}", "", name)
    return without_kind.replace(" ", "") or name.replace(" ", "")


def _likeness(first: str, second: str) -> float:
    """Return difflib's ratio of two strings; or 0, if its quick upper bound is too low to be of any use."""
    matcher = SequenceMatcher(None, first, second)
    return matcher.ratio() if matcher.quick_ratio() >= _SUGGESTED else 0.0


def _no_such_place(name: str, areas: pd.DataFrame, scores: pd.Series) -> str:
    """Word the refusal of a name that is like no place's, with any advice."""
    message = f"This run has no place like '{name}'."
    nearest = scores[scores >= _SUGGESTED].nlargest(_MOST_SUGGESTIONS).index
    if len(nearest):
        message += f" The nearest names are: {listed(areas.loc[nearest, 'geo_name'], separator='; ')}."
    if (areas["geo_type"] == PUMA).any():
        message += " Its places are PUMAs: counties need --tables or --crosswalk."
    return message
