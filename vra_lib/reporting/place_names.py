"""Find a place from its name as somebody typed it."""

import re
import unicodedata
from difflib import SequenceMatcher
from functools import partial

import pandas as pd

from vra_lib.data.geography import all_states
from vra_lib.support.errors import InputError, listed

#: Words that say what kind of place it is, which people leave out or get wrong.
_KINDS = (
    r"\b(county|co|parish|borough|census area|planning region|municipality|charter|township|twp|town|village|city)\b"
)
_SPELLINGS = {"saint": "st", "sainte": "ste", "fort": "ft", "mount": "mt"}
#: How alike a name must be to what was typed, to be taken for it, and to be suggested.
_TAKEN, _SUGGESTED = 0.8, 0.6


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    words = re.findall(r"[a-z0-9]+", re.sub(r"['.]", "", letters))
    return " ".join(_SPELLINGS.get(word, word) for word in words)


def _is_like_county(word: str) -> bool:
    return _likeness(word, "county") >= _TAKEN


def _bare(name: str) -> str:
    return re.sub(rf"^({_KINDS} of )|{_KINDS}", "", name).replace(" ", "") or name.replace(" ", "")


def _readings(typed: str) -> list[tuple[str, str]]:
    """Return the ways to read what was typed, as a name and a state's code: without a state, or ending in one."""
    words, ways = typed.split(), [(typed, "")]
    for count in range(1, min(len(words), 4)):
        ending = " ".join(words[-count:])
        for state in all_states().values():
            if ending == state.postal.lower() or _likeness(ending, _plain(state.name)) >= 0.85:
                ways.append((" ".join(words[:-count]), state.code))
    return ways


def _likeness(first: str, second: str) -> float:
    matcher = SequenceMatcher(None, first, second)
    return matcher.ratio() if matcher.quick_ratio() >= _SUGGESTED else 0.0


def find_places(areas: pd.DataFrame, name: str) -> tuple[pd.DataFrame, bool]:
    """Return the places that fit best, and whether they fit without a change of spelling."""
    typed = re.sub(r"(?<= )\w+", lambda word: "county" if _is_like_county(word[0]) else word[0], _plain(name))
    if code := re.fullmatch(r"(?:(county|mcd|puma|state|aia|anrc) )?(\d+)", typed):
        fits = (areas["geo_id"].str.lstrip("0") == code[2].lstrip("0")) & areas["geo_type"].str.contains(code[1] or "")
        if fits.any():
            return areas[fits], True
    if (whole := areas["geo_name"].map(_plain) == typed).any() and "," in name:
        return areas[whole], True
    own = areas["geo_name"].str.partition(",")[0].map(_plain)
    with_county = areas["geo_name"].str.rpartition(",")[0].map(_plain)
    scores, ways = pd.Series(0.0, areas.index), _readings(typed)
    for text, state in ways:
        inside = (areas["state"] == state) | (not state)
        for names in (own[inside], with_county[inside & (with_county != own) & (with_county != "")]):
            alike = names.map(_bare).map(partial(_likeness, _bare(text))).astype(float)
            # The kind of place settles a tie, as between Baltimore County and Baltimore city.
            exact = (names == text) & bool(re.search(_KINDS, text))
            scores = scores.combine((alike + 0.01 * exact).reindex(areas.index, fill_value=0), max)
    elsewhere = [all_states()[state].name for _, state in ways[1:] if state not in set(areas["state"])]
    if scores.max() < 1 and elsewhere and not any(state in set(areas["state"]) - {""} for _, state in ways):
        raise InputError(f"This run has no place in {elsewhere[-1]}.")
    if scores.max() < _TAKEN:
        near = areas["geo_name"][scores[scores >= _SUGGESTED].nlargest(5).index]
        hint = f" The nearest names are: {listed(near, separator='; ')}." * bool(len(near))
        hint += " Its places are PUMAs: counties need --tables or --crosswalk." * ("puma" in set(areas["geo_type"]))
        raise InputError(f"This run has no place like '{name}'.{hint}")
    return areas[scores == scores.max()], scores.max() >= 1
