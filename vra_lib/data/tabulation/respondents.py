"""Count public microdata in the cells that the Census Bureau's published tables are made of.

For one group, a respondent falls in a *cell* by five things: age, citizenship, ability in English, whether they are in
the group, and whether they speak its language at home. Every line of a table that we use is a sum of such cells.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.data.geography import Area
from vra_lib.data.records.answers import GROUPS_WITH_LANGUAGE
from vra_lib.data.records.persons import Persons
from vra_lib.support.arrays import Bools, Floats, Ints

#: The classes of age, and the ages at which each but the first begins.
AGES = (UNDER_5, AGED_5_TO_17, AGED_18_TO_64, AGED_65_UP) = range(4)
AGE_LIMITS = (5, 18, 65)
#: The classes of citizenship.
STATUSES = (NATIVE, NATURALISED, NOT_CITIZEN) = range(3)
#: The classes of ability in English. Those who speak only English are with those who speak it very well.
ABILITIES = (VERY_WELL, WELL, LESS_THAN_WELL) = range(3)
#: The cells as an array, whose last two axes are no or yes: in the group, and speaks its language.
SHAPE = (len(AGES), len(STATUSES), len(ABILITIES), 2, 2)
CELLS = math.prod(SHAPE)


@dataclass(frozen=True)
class Respondents:
    """The ``pumas``, each with its ``mean_weight``, and by group the weighted ``counts`` (PUMAs, cells).

    Unless the records all have a ``language``, a group's members stand in for the speakers of its language.
    """

    pumas: pd.Index
    mean_weight: Floats
    counts: dict[str, Floats]
    language: bool


def cells(
    ages: Sequence[int] = AGES,
    status: Sequence[int] = STATUSES,
    english: Sequence[int] = ABILITIES,
    *,
    member: bool = False,
    speaker: bool = False,
) -> Bools:
    """Mark the cells that are in any of the given classes of age, of citizenship and of English.

    ``member`` keeps only the group's members, and ``speaker`` only the speakers of its language.
    """
    no, yes = 0, 1
    membership = [yes] if member else [no, yes]
    speaking = [yes] if speaker else [no, yes]
    marked = np.zeros(SHAPE, bool)
    marked[np.ix_(ages, status, english, membership, speaking)] = True
    return marked.ravel()


def cell_codes(people: Persons) -> dict[str, Ints]:
    """Return the number of each respondent's cell, for each group that has a language in the tables."""
    answers = people.answers
    assert answers is not None, "only public microdata can be put in cells"
    age = np.digitize(answers.age, AGE_LIMITS)
    status = np.select([~answers.citizen, answers.foreign_born], [NOT_CITIZEN, NATURALISED], NATIVE)
    english = np.select([answers.poor_english, answers.limited_english], [LESS_THAN_WELL, WELL], VERY_WELL)
    codes = {}
    for lmg in GROUPS_WITH_LANGUAGE:
        member = people.memberships.has(lmg)
        speaker = member if answers.speaks is None else answers.speaks[lmg]
        codes[lmg] = np.ravel_multi_index((age, status, english, member, speaker), SHAPE)
    return codes


class RespondentCounter:
    """Running counts in each PUMA's cells. ``language`` says whether the records' language is being read."""

    def __init__(self, *, language: bool) -> None:
        self._language = language
        self._records: dict[Area, int] = {}
        #: For each PUMA, its weighted counts (groups, cells).
        self._counts: dict[Area, Floats] = {}

    def add(self, people: Persons) -> None:
        """Count a batch of people. Those of a person table, who are in no PUMA, are passed over."""
        if people.answers is None:
            return
        pumas, puma_of = people.home.areas, people.home.index
        by_group = [
            np.bincount(puma_of * CELLS + cell, people.weights.full, len(pumas) * CELLS).reshape(len(pumas), CELLS)
            for cell in cell_codes(people).values()
        ]
        counts = np.stack(by_group, axis=1)
        records = np.bincount(puma_of, minlength=len(pumas))
        for row, puma in enumerate(pumas):
            if puma is not None:
                self._add_to(puma, int(records[row]), counts[row])

    def rename(self, new_names: Mapping[Area, Area]) -> None:
        """Give every PUMA its new name, and add up those that then share one."""
        old_records, old_counts = self._records, self._counts
        self._records, self._counts = {}, {}
        for puma in old_records:
            self._add_to(new_names[puma], old_records[puma], old_counts[puma])

    def result(self) -> Respondents | None:
        """Return the counts with the PUMAs in order, or None if no public microdata were seen."""
        if not self._records:
            return None
        pumas = sorted(self._records)
        counts = np.array([self._counts[puma] for puma in pumas])
        by_group = {lmg: counts[:, position] for position, lmg in enumerate(GROUPS_WITH_LANGUAGE)}
        # Everyone is in one of each group's cells, so any group's add up to the PUMA's whole weight.
        mean_weight = counts[:, 0].sum(axis=1) / [self._records[puma] for puma in pumas]
        return Respondents(pd.Index([puma.geo_id for puma in pumas]), mean_weight, by_group, self._language)

    def _add_to(self, puma: Area, records: int, counts: Floats) -> None:
        self._records[puma] = self._records.get(puma, 0) + records
        self._counts[puma] = self._counts.get(puma, 0) + counts
