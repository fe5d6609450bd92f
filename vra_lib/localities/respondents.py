"""Count public microdata in the cells that the published tables are made of."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Source, Table, open_tables
from vra_lib.data.records import ipums, pums
from vra_lib.data.records.persons import Persons
from vra_lib.localities.measures import AGE_LIMITS, LANGUAGES, SHAPE
from vra_lib.support.arrays import Floats, Ints

#: Each group's language: in LANP from 2016, in LANP before that, and in IPUMS's LANGUAGE.
_CODES = {
    "hispanic": ([1200], [625], [12]),
    "chinese": ([1970, 2000, 2030, 2050], [708, 709, 710, 711, 712, 713, 714, 715], [43]),
    "korean": ([2575], [724], [49]),
    "vietnamese": ([1960], [728], [50]),
    "filipino": ([2910, 2920], [742], [54]),
}
_LANP = r"lanp(05|12|16)?"
CELLS = int(np.prod(SHAPE))


@dataclass(frozen=True)
class Respondents:
    """The ``pumas``, each with its ``mean_weight``, and by group the weighted ``counts`` (PUMAs, cells).

    Unless the records all have a ``language``, a group's members stand in for the speakers of its language.
    """

    pumas: pd.Index
    mean_weight: Floats
    counts: dict[str, Floats]
    language: bool


@dataclass(frozen=True)
class _Tapped(Table):
    """A table that reads some ``extra`` columns too, whatever a reader of records asks for."""

    extra: Sequence[str] = ()

    def batches(
        self, columns: Iterable[str], numeric: Collection[str] = (), repeated: Collection[str] = ()
    ) -> Iterator[Batch]:
        return super().batches([*columns, *self.extra], numeric, repeated)


def count_respondents(sources: Sequence[Source], *, split: bool = True) -> Respondents:
    """Read the person files among ``sources`` again, for the items that only the conversion needs.

    Unless the sample is ``split`` between the PUMAs of two censuses, a code is one PUMA in all its years.
    """
    tables = person_tables(sources)
    language = all(table.find(f"{_LANP}|language") for table in tables)
    sums: dict[str, Floats] = {}
    for batch, people in people_of(tables):
        home, weights = people.placements[0], people.weights.full
        codes = cell_codes(batch, people, language=language).values()
        size = len(home.areas) * CELLS
        counts = [np.bincount(home.index * CELLS + own, weights, size).reshape(-1, CELLS) for own in codes]
        records = np.bincount(home.index, minlength=len(home.areas))
        for area, row in zip(home.areas, np.column_stack([records, *counts]), strict=True):
            if area and row[0]:
                puma = area.geo_id if split else area.geo_id[:7]
                sums[puma] = sums.get(puma, 0) + row
    pumas = pd.Index(sorted(sums))
    totals = np.array([sums[puma] for puma in pumas])
    by_group = dict(zip(LANGUAGES, np.split(totals[:, 1:], len(LANGUAGES), axis=1), strict=True))
    return Respondents(pumas, by_group["hispanic"].sum(axis=1) / totals[:, 0], by_group, language)


def cell_codes(batch: Batch, people: Persons, *, language: bool) -> dict[str, Ints]:
    """Return each respondent's cell, for each group that has a language in the tables."""
    if "agep" in batch:
        age, status = batch.numbers("agep"), np.digitize(batch.numbers("cit"), (4, 5))
        english = np.digitize(np.nan_to_num(batch.numbers("eng", blank_ok=True)), (2, 3))
    else:
        age, status = batch.numbers("age"), np.digitize(batch.numbers("citizen"), (2, 3))
        ability = batch.numbers("speakeng")
        english = (ability == 5) + 2 * np.isin(ability, (1, 6))
    columns = [key for key in batch.cells if language and re.fullmatch(f"{_LANP}|language", key)]
    spoken = [batch.numbers(key, blank_ok=True, coded=True) for key in columns]
    codes = {}
    for lmg, (recent, earlier, harmonised) in _CODES.items():
        member = people.memberships.has(lmg)
        own = [*recent, *earlier] if "agep" in batch else harmonised
        speaker = np.isin(spoken, own).any(axis=0) if language else member
        codes[lmg] = np.ravel_multi_index((np.digitize(age, AGE_LIMITS), status, english, member, speaker), SHAPE)
    return codes


def person_tables(sources: Sequence[Source]) -> list[Table]:
    """Open the tables of public microdata among ``sources``."""
    tables = [table for source in sources for table in open_tables(source, pums.SIGNATURE | ipums.SIGNATURE)]
    tables = [table.unmerged(pums.COLUMNS | ipums.COLUMNS | {"lanp", "language"}) for table in tables]
    return [table for table in tables if table.find("pwgtp|perwt")]


def people_of(tables: Sequence[Table]) -> Iterator[tuple[Batch, Persons]]:
    """Yield the tables' people a batch at a time, with their rows, which include any column of languages."""
    for table in tables:
        # The replicate weights are most of a file, and are not needed.
        headings = ["" if re.fullmatch(r"(pwgtp|repwtp)\D*\d+", key) else key for key in table.keys]
        extra = [key for key in headings if re.fullmatch(f"{_LANP}|language", key)]
        named = [heading if key else "" for heading, key in zip(table.headings, headings, strict=True)]
        tapped = _Tapped(table.name, named, table.read_chunks, table.decimal_mark, aliases=table.aliases, extra=extra)
        for people in (pums.read_pums if "pwgtp" in headings else ipums.read_ipums)(tapped).batches:
            yield people.rows, people
