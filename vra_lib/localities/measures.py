"""What the Bureau's tables count, said twice: as lines of a table, and as kinds of respondent in the microdata.

A *measure* is a count that a table gives for every place, such as adults who speak Spanish and have limited English.
The microdata can count the same people, and also the people whom the statute counts, which gives the conversion.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from vra_lib.support.arrays import Bools

#: Respondents fall in cells by age (0-4, 5-17, 18-64, 65 up), citizenship (native, naturalised, neither), English
#: (very well or only, well, worse), whether they are in the group, and whether they speak its language at home.
SHAPE = (4, 3, 3, 2, 2)
AGE_LIMITS = (5, 18, 65)
_CHILD, _WORKING_AGE, _OLD, _ADULT, _FROM_FIVE = [1], [2], [3], [2, 3], [1, 2, 3]
_NATIVE, _NATURALISED, _ALIEN, _CITIZEN, _FOREIGN = [0], [1], [2], [0, 1], [1, 2]
_WELL, _WORSE, _LIMITED = [1], [2], [1, 2]

#: The groups that have a language in the tables, with its line for "less than very well" in C16001, in B16001, and
#: in B16001 as it was until 2015, which is called B16001X here.
LANGUAGES = {
    "hispanic": (5, 5, 5),
    "chinese": (23, 77, 68),
    "korean": (20, 83, 74),
    "vietnamese": (26, 89, 89),
    "filipino": (29, 101, 95),
}


@dataclass(frozen=True)
class Part:
    """Some ``cells``, and the ``recipes`` that count them in a table: each a sum of lines, by their signs."""

    cells: Bools
    recipes: tuple[dict[str, int], ...]


@dataclass(frozen=True)
class Measure:
    """A count, and for each table that gives it, in order of preference, the parts that add up to it."""

    label: str
    tables: dict[str, list[Part]]

    @property
    def cells(self) -> Bools:
        """The respondents whom it counts."""
        return np.any([part.cells for part in next(iter(self.tables.values()))], axis=0)


def line_name(table: str, number: int | str) -> str:
    """Return a name such as ``C16001_005``."""
    return f"{table.upper()}_{int(number):03d}"


def table_of(line: str) -> str:
    """Return the table that a line belongs to."""
    return line.partition("_")[0]


def title(table: str) -> str:
    """Return a table's name as the Bureau has it."""
    return table.removesuffix("X")


def cells(
    ages: Sequence[int] = range(4),
    status: Sequence[int] = range(3),
    english: Sequence[int] = range(3),
    *,
    member: bool = False,
    speaker: bool = False,
) -> Bools:
    """Mark the cells that meet every condition."""
    marked = np.zeros(SHAPE, bool)
    marked[np.ix_(ages, status, english, range(member, 2), range(speaker, 2))] = True
    return marked.ravel()


#: The people whom the statute counts.
TARGET = cells(_ADULT, _CITIZEN, _LIMITED, member=True)


def _measure(label: str, **tables: list[tuple[Bools, str]]) -> Measure:
    """Build a measure from recipes written like ``5 or 3-4``: line 5, or else line 3 less line 4."""

    def recipe(table: str, text: str) -> dict[str, int]:
        return {line_name(table, line): -1 if sign == "-" else 1 for sign, line in re.findall(r"(-?)(\d+)", text)}

    return Measure(
        label,
        {
            table: [Part(own, tuple(recipe(table, way) for way in text.split("or"))) for own, text in parts]
            for table, parts in tables.items()
        },
    )


def _limited(line: int) -> str:
    """The line for "less than very well" always follows the language's total and its "very well"."""
    return f"{line} or {line - 2}-{line - 1}"


def _by_ability(ages: list[int], total: int) -> list[tuple[Bools, str]]:
    """B16004 has, after each age's Spanish speakers, "very well", "well", "not well" and "not at all"."""
    well, worse = f"{total + 2}", f"{total + 3}+{total + 4} or {total}-{total + 1}-{total + 2}"
    return [(cells(ages, english=own, speaker=True), text) for own, text in ((_WELL, well), (_WORSE, worse))]


def _adult_citizens(*, member: bool) -> list[tuple[Bools, str]]:
    """B05003 and B05003I have men and women apart. No cell does, so only whole pairs of lines are used."""
    return [(cells(_ADULT, _CITIZEN, member=member), "9+11+20+22 or 8-12+19-23")]


@cache
def group_measures(lmg: str) -> dict[str, Measure]:
    """Return the measures of a group that has a language in the tables."""
    spoken = cells(_FROM_FIVE, english=_LIMITED, speaker=True)
    tables = zip(("C16001", "B16001", "B16001X"), LANGUAGES[lmg], strict=True)
    by_language = {table: [(spoken, _limited(line))] for table, line in tables}
    speakers = "limited-English speakers of the language, aged 5 and over"
    if lmg != "hispanic":
        return {"speakers": _measure(speakers, **by_language)}

    def by_status(ages: list[int], *lines: int) -> list[tuple[Bools, str]]:
        return [(cells(ages, [own], _LIMITED, speaker=True), _limited(line)) for own, line in enumerate(lines)]

    young, working, old = _by_ability(_CHILD, 4), _by_ability(_WORKING_AGE, 26), _by_ability(_OLD, 48)
    adults = by_status(_ADULT, 15, 33, 50)
    native = (cells(_FROM_FIVE, _NATIVE, _LIMITED, member=True), _limited(6))
    foreign = (cells(_FROM_FIVE, _FOREIGN, _LIMITED, member=True), _limited(11))
    return {
        "citizen_speakers": _measure("limited-English adult citizens who speak Spanish", B16008=adults[:2]),
        "adult_speakers": _measure("limited-English adults who speak Spanish", B16004=working + old, B16008=adults),
        "speak_well": _measure("Spanish-speaking adults who speak English 'well'", B16004=[working[0], old[0]]),
        "speakers": _measure(
            speakers, **by_language, B16004=young + working + old, B16008=adults + by_status(_CHILD, 7, 25, 42)
        ),
        "limited": _measure("limited-English Hispanic people, aged 5 and over", B16005I=[native, foreign]),
        "native_limited": _measure("the native-born among them", B16005I=[native]),
        "citizens": _measure(
            "Hispanic adult citizens",
            CVAP=[(cells(_ADULT, _CITIZEN, member=True), "13")],
            B05003I=_adult_citizens(member=True),
        ),
        "naturalised": _measure(
            "the naturalised among them", B05003I=[(cells(_ADULT, _NATURALISED, member=True), "11+22")]
        ),
        "people": _measure(
            "Hispanic people", B03002=[(cells(member=True), "12")], B05003I=[(cells(member=True), "1 or 2+13")]
        ),
    }


#: Counts of everyone, best first. The first is the 5% rule's denominator, and the others can be converted to it.
TOTALS = {
    "citizens": _measure(
        "adult citizens",
        CVAP=[(cells(_ADULT, _CITIZEN), "1")],
        B05003=_adult_citizens(member=False),
        B16008=[(cells(_ADULT, _CITIZEN), "11+29")],
    ),
    "adults": _measure("adults", B05003=[(cells(_ADULT), "8+19")], B16004=[(cells(_ADULT), "24+46")]),
    "from_five": _measure(
        "people aged 5 and over",
        **{table: [(cells(_FROM_FIVE), "1")] for table in ("C16001", "B16001", "B16001X", "B16004", "B16008")},
    ),
    "people": _measure("people", B03002=[(cells(), "1")], B05003=[(cells(), "1")]),
}
#: The lines that show where in a PUMA the groups without a language live, as ``--county-populations`` would.
GUIDES = {
    "CVAP": {"all": [1], "hispanic": [13], "asian": [4, 9], "aian": [3, 8, 11]},
    "B03002": {"all": [1], "hispanic": [12], "asian": [6], "aian": [5]},
}


@cache
def useful_lines() -> frozenset[str]:
    """Return every line that something here uses."""
    guiding = {line_name(table, line) for table, own in GUIDES.items() for lines in own.values() for line in lines}
    return frozenset(guiding.union(*(recipe for part in _all_parts() for recipe in part.recipes)))


@cache
def enclosing_lines() -> list[tuple[str, str]]:
    """Pair each useful line with the totals that it is part of: line 1, and any that a recipe subtracts it from."""
    pairs = {(line, line_name(table_of(line), 1)) for line in useful_lines()}
    for part in _all_parts():
        for recipe in part.recipes:
            added = [line for line, sign in recipe.items() if sign > 0]
            if len(added) == 1 and len(recipe) > 1:
                pairs |= {(line, added[0]) for way in part.recipes for line in way}
    return sorted((line, total) for line, total in pairs if line != total)


def _all_parts() -> list[Part]:
    measures = [*TOTALS.values(), *(measure for lmg in LANGUAGES for measure in group_measures(lmg).values())]
    return [part for measure in measures for parts in measure.tables.values() for part in parts]
