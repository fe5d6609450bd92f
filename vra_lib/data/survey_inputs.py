"""Recognise a survey's tables by their columns: person records, and the small tables that go with them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from types import ModuleType

import pandas as pd

from vra_lib.data.files import Source, Table, open_tables
from vra_lib.data.geography import Area, places
from vra_lib.data.records import ipums, person_table, pums
from vra_lib.data.records.persons import PersonSource
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Notice

#: The modules that read person records. Each has the ``SIGNATURE`` of columns by which its files are known.
_READERS = (pums, ipums, person_table)
_PERSON_COLUMNS = pums.SIGNATURE | ipums.SIGNATURE | person_table.SIGNATURE
_KNOWN_COLUMNS = {*_PERSON_COLUMNS, *places.NAME_COLUMNS, *places.OVERLAP_COLUMNS, *places.TRUTH_COLUMNS}
#: A table with fewer of a signature's columns is not a file of that kind.
_LEAST_OF_SIGNATURE = 3


@dataclass
class SurveyInputs:
    """A survey's ``tables``, sorted out. The small ones have been read, and the ``people`` are ready to be.

    ``with_language`` says whether public microdata will give the language spoken at home.
    """

    tables: list[Table]
    with_language: bool
    people: list[PersonSource] = field(default_factory=list)
    names: dict[Area, str] = field(default_factory=dict)
    overlaps: set[tuple[Area, Area]] = field(default_factory=set)
    truth: pd.DataFrame | None = None

    @property
    def notices(self) -> list[Notice]:
        """What the readers have had to say so far: first of the people, and then of how each table was read."""
        notices: list[Notice] = []
        for source in self.people:
            notices += source.notices
        for table in self.tables:
            notices += sorted(table.notices)
        return notices

    def add(self, table: Table) -> None:
        """Recognise a table by its columns, and check its header."""
        keys = set(table.keys)
        reader = _reader_of(table)
        if reader is person_table:
            self.people.append(person_table.read_person_table(table))
        elif reader is pums:
            self.people.append(pums.read_pums(table, with_language=self.with_language))
        elif reader is ipums:
            self.people.append(ipums.read_ipums(table, with_language=self.with_language))
        elif "afact" in keys:
            raise InputError(f"{table.name} is a crosswalk. Give it with --crosswalk.")
        elif "vot_true" in keys:
            self.truth = pd.concat([self.truth, places.read_truth(table)]).drop_duplicates(ignore_index=True)
        elif keys & {"geo_type", "geo_id"} and "jurisdiction" in keys:
            self.overlaps |= places.read_overlaps(table)
        elif "geo_name" in keys:
            self._add_names(table)
        else:
            raise InputError(
                f"{table.name} is not a PUMS person file (columns ST, PUMA, PWGTP, ...), an IPUMS extract, a person "
                "table (state, jurisdiction, groups, weight, ...), or a table of place names or of overlaps."
            )

    def _add_names(self, table: Table) -> None:
        """Read a table of names, which replace any that an earlier one gave."""
        names = places.read_names(table)
        renamed = [area.geo_id for area, name in names.items() if area in self.names and self.names[area] != name]
        if renamed:
            sentence = f"{table.name} replaces the names that an earlier table gave to {listed(renamed)}."
            table.notices.add(Notice("names-replaced", sentence))
        self.names |= names


def open_inputs(sources: Sequence[Source], open_already: Iterable[Table], *, want_language: bool) -> SurveyInputs:
    """Open and sort out every table. A language that is wanted is read only if all the public microdata have it."""
    tables: list[Table] = []
    for source in sources:
        tables += open_tables(source, _KNOWN_COLUMNS)
    tables += open_already
    inputs = SurveyInputs(tables, with_language=want_language and _all_have_language(tables))
    for table in tables:
        inputs.add(table)
    if not inputs.people:
        raise InputError("None of the files holds person records. Add a PUMS person file or a person table.")
    return inputs


def _reader_of(table: Table) -> ModuleType | None:
    """Return the reader whose signature a table has most of, or None if it does not hold person records."""
    keys = set(table.unmerged(_PERSON_COLUMNS).keys)
    best = max(_READERS, key=lambda reader: len(keys & reader.SIGNATURE))
    return best if len(keys & best.SIGNATURE) >= _LEAST_OF_SIGNATURE else None


def _all_have_language(tables: Iterable[Table]) -> bool:
    """Say whether every file of public microdata among ``tables`` gives the language spoken at home."""
    for table in tables:
        reader = _reader_of(table)
        if reader is pums or reader is ipums:
            keys = set(table.unmerged(reader.LANGUAGE_COLUMNS).keys)
            if keys.isdisjoint(reader.LANGUAGE_COLUMNS):
                return False
    return True
