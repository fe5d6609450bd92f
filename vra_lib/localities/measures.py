"""What the Bureau's tables count, said twice: as lines of a table, and as kinds of respondent in the microdata.

A *measure* is a count that a table gives for every place, such as adults who speak Spanish and have limited English.
The microdata can count the same people, and also the people whom the statute counts, which gives the conversion.
The kinds of respondent are the *cells* of :mod:`vra_lib.data.tabulation.respondents`.
"""

import re
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from vra_lib.data.tabulation.respondents import (
    AGED_5_TO_17,
    AGED_18_TO_64,
    AGED_65_UP,
    LESS_THAN_WELL,
    NATIVE,
    NATURALISED,
    NOT_CITIZEN,
    WELL,
)
from vra_lib.data.tabulation.respondents import cells as cells
from vra_lib.support.arrays import Bools

_ADULT = [AGED_18_TO_64, AGED_65_UP]
_FROM_FIVE = [AGED_5_TO_17, *_ADULT]
_CITIZEN = [NATIVE, NATURALISED]
_FOREIGN_BORN = [NATURALISED, NOT_CITIZEN]
_LIMITED = [WELL, LESS_THAN_WELL]

#: The people whom the statute counts.
TARGET = cells(_ADULT, _CITIZEN, _LIMITED, member=True)

#: The tables of languages. B16001X is our name for B16001 as it was until 2015.
_LANGUAGE_TABLES = ("C16001", "B16001", "B16001X")
#: The groups that have a language in those tables, with its line for "less than very well" in each.
LANGUAGES = {
    "hispanic": (5, 5, 5),
    "chinese": (23, 77, 68),
    "korean": (20, 83, 74),
    "vietnamese": (26, 89, 89),
    "filipino": (29, 101, 95),
}

#: A part as it is written in this file: its cells, and its recipes, like ``5 or 3-4`` for line 5, or else 3 less 4.
_WrittenPart: TypeAlias = tuple[Bools, str]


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
        """The respondents whom it counts. Every table's parts come to the same cells, so the first's are taken."""
        parts = next(iter(self.tables.values()))
        return np.any([part.cells for part in parts], axis=0)


def line_name(table: str, number: int | str) -> str:
    """Return a name such as ``C16001_005``."""
    return f"{table.upper()}_{int(number):03d}"


def table_of(line: str) -> str:
    """Return the table that a line belongs to."""
    return line.partition("_")[0]


def title(table: str) -> str:
    """Return a table's name as the Bureau has it."""
    return table.removesuffix("X")


def _measure(label: str, **written: list[_WrittenPart]) -> Measure:
    """Build a measure from its parts in each table. The keywords are the tables' names."""
    tables: dict[str, list[Part]] = {}
    for table, written_parts in written.items():
        tables[table] = []
        for part_cells, alternatives in written_parts:
            recipes = tuple(_parse_recipe(table, formula) for formula in alternatives.split("or"))
            tables[table].append(Part(part_cells, recipes))
    return Measure(label, tables)


def _parse_recipe(table: str, formula: str) -> dict[str, int]:
    """Turn a formula of line numbers, like ``3-4``, into each line's name and sign."""
    terms = re.findall(r"(-?)(\d+)", formula)
    return {line_name(table, number): -1 if minus else 1 for minus, number in terms}


def _less_than_very_well(line: int) -> str:
    """Return the recipes for such a line, which always follows the language's total and its "very well"."""
    total, very_well = line - 2, line - 1
    return f"{line} or {total}-{very_well}"


def _spanish_by_ability(age: int, total: int) -> list[_WrittenPart]:
    """Return B16004's Spanish speakers of one age who speak English "well", and those who speak it worse.

    ``total`` is the line of all that age's Spanish speakers. The four abilities follow it.
    """
    very_well, well, not_well, not_at_all = range(total + 1, total + 5)
    worse = f"{not_well}+{not_at_all} or {total}-{very_well}-{well}"
    return [
        (cells([age], english=[WELL], speaker=True), f"{well}"),
        (cells([age], english=[LESS_THAN_WELL], speaker=True), worse),
    ]


def _spanish_by_status(ages: list[int], lines: dict[int, int]) -> list[_WrittenPart]:
    """Return B16008's limited-English Spanish speakers of some ages, given the line of each class of citizenship."""
    return [
        (cells(ages, [status], _LIMITED, speaker=True), _less_than_very_well(line)) for status, line in lines.items()
    ]


def _adult_citizens(*, member: bool) -> list[_WrittenPart]:
    """B05003 and B05003I have men and women apart. No cell does, so only whole pairs of lines are used."""
    return [(cells(_ADULT, _CITIZEN, member=member), "9+11+20+22 or 8-12+19-23")]


def _speakers(lmg: str, **other_tables: list[_WrittenPart]) -> Measure:
    """Return the one measure that every group's language has, from the tables of languages and any others."""
    speakers = cells(_FROM_FIVE, english=_LIMITED, speaker=True)
    language_tables = {
        table: [(speakers, _less_than_very_well(line))]
        for table, line in zip(_LANGUAGE_TABLES, LANGUAGES[lmg], strict=True)
    }
    return _measure("limited-English speakers of the language, aged 5 and over", **language_tables, **other_tables)


def _spanish_measures() -> dict[str, Measure]:
    """Return the measures of people who speak Spanish, whatever their origin."""
    children_by_ability = _spanish_by_ability(AGED_5_TO_17, total=4)
    working_well, working_worse = _spanish_by_ability(AGED_18_TO_64, total=26)
    old_well, old_worse = _spanish_by_ability(AGED_65_UP, total=48)
    adults_by_ability = [working_well, working_worse, old_well, old_worse]

    children_by_status = _spanish_by_status([AGED_5_TO_17], {NATIVE: 7, NATURALISED: 25, NOT_CITIZEN: 42})
    adult_citizens = _spanish_by_status(_ADULT, {NATIVE: 15, NATURALISED: 33})
    adults_by_status = adult_citizens + _spanish_by_status(_ADULT, {NOT_CITIZEN: 50})
    return {
        "citizen_speakers": _measure("limited-English adult citizens who speak Spanish", B16008=adult_citizens),
        "adult_speakers": _measure(
            "limited-English adults who speak Spanish", B16004=adults_by_ability, B16008=adults_by_status
        ),
        "speak_well": _measure("Spanish-speaking adults who speak English 'well'", B16004=[working_well, old_well]),
        "speakers": _speakers(
            "hispanic", B16004=children_by_ability + adults_by_ability, B16008=adults_by_status + children_by_status
        ),
    }


def _hispanic_measures() -> dict[str, Measure]:
    """Return the measures of Hispanic people, whatever their language."""
    native = (cells(_FROM_FIVE, [NATIVE], _LIMITED, member=True), _less_than_very_well(6))
    foreign_born = (cells(_FROM_FIVE, _FOREIGN_BORN, _LIMITED, member=True), _less_than_very_well(11))
    return {
        "limited": _measure("limited-English Hispanic people, aged 5 and over", B16005I=[native, foreign_born]),
        "native_limited": _measure("the native-born among them", B16005I=[native]),
        "citizens": _measure(
            "Hispanic adult citizens",
            CVAP=[(cells(_ADULT, _CITIZEN, member=True), "13")],
            B05003I=_adult_citizens(member=True),
        ),
        "naturalised": _measure(
            "the naturalised among them", B05003I=[(cells(_ADULT, [NATURALISED], member=True), "11+22")]
        ),
        "people": _measure(
            "Hispanic people", B03002=[(cells(member=True), "12")], B05003I=[(cells(member=True), "1 or 2+13")]
        ),
    }


@cache
def group_measures(lmg: str) -> dict[str, Measure]:
    """Return the measures of a group that has a language in the tables, in the order of ``params/conversion.yaml``."""
    if lmg == "hispanic":
        return _spanish_measures() | _hispanic_measures()
    return {"speakers": _speakers(lmg)}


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
        **{table: [(cells(_FROM_FIVE), "1")] for table in (*_LANGUAGE_TABLES, "B16004", "B16008")},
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
    """Return every line that a guide or a measure uses."""
    lines: set[str] = set()
    for table, numbers_by_family in GUIDES.items():
        for numbers in numbers_by_family.values():
            lines.update(line_name(table, number) for number in numbers)
    for part in _all_parts():
        for recipe in part.recipes:
            lines.update(recipe)
    return frozenset(lines)


@cache
def enclosing_lines() -> list[tuple[str, str]]:
    """Pair each useful line with the totals that it is part of, and so cannot exceed.

    Every line is part of its table's line 1. And a recipe that subtracts from one line, as in ``5 or 3-4``, shows
    that this line (3) takes in all the others of that part's recipes (4 and 5).
    """
    pairs = {(line, line_name(table_of(line), 1)) for line in useful_lines()}
    for part in _all_parts():
        lines_of_part = set[str]().union(*part.recipes)
        for recipe in part.recipes:
            added = [line for line, sign in recipe.items() if sign > 0]
            if len(added) == 1 and len(recipe) > 1:
                pairs.update((line, added[0]) for line in lines_of_part)
    return sorted((line, total) for line, total in pairs if line != total)


def _all_parts() -> list[Part]:
    """List the parts of every measure, in every table."""
    measures = list(TOTALS.values())
    for lmg in LANGUAGES:
        measures.extend(group_measures(lmg).values())
    parts = []
    for measure in measures:
        for table_parts in measure.tables.values():
            parts.extend(table_parts)
    return parts
