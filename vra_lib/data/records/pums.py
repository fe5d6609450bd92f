"""Read the ACS Public Use Microdata Sample (PUMS): the Bureau's files from 2012 on, its API, and tidycensus.

A 5-year file that spans a change in a variable's coding *splits* it: it has a column for each coding, such as PUMA10
and PUMA20. A record fills one of them, and has -9 in the other.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import is_blank
from vra_lib.data.groups import all_groups
from vra_lib.data.records import microdata, persons
from vra_lib.data.records.answers import Answers
from vra_lib.data.records.memberships import Memberships
from vra_lib.data.records.period import UNKNOWN_YEAR, Evidence
from vra_lib.data.records.persons import Persons, PersonSource, Placement
from vra_lib.data.records.race_codes import rac2p_scheme, race_codes
from vra_lib.data.records.replicate_columns import check_replicates, find_replicates
from vra_lib.data.records.replicates import REPLICATES, household_hasher
from vra_lib.data.records.rows import only_people
from vra_lib.data.records.weights import read_weights
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Notice

_REPLICATES = [f"pwgtp{number}" for number in range(1, REPLICATES + 1)]
_REQUIRED = ["pwgtp", "agep", "cit", "eng", "schl", "hisp", "rac1p"]
#: The columns of a split PUMA, each with the census that defines it.
_SPLIT_PUMA = {"puma00": 2000, "puma10": 2010, "puma20": 2020}
#: The columns of the split codes of detailed race, each with its coding in ``params/pums_codes.yaml``.
_SPLIT_RAC2P = {
    "rac2p05": "rac2p05",
    "rac2p12": "rac2p_two_digits",
    "rac2p19": "rac2p_2022",
    "rac2p23": "rac2p23",
    "rac2p24": "rac2p_four_digits",
}
_SPLIT_RAC3P = {"rac3p05": "rac3p05", "rac3p12": "rac3p"}
_SPLIT_COLUMNS = frozenset({*_SPLIT_PUMA, *_SPLIT_RAC2P, *_SPLIT_RAC3P})
_ENTRY = ["yoep", "yoep05", "yoep12"]
_OPTIONAL = ["rac2p", "rac3p", "racaian", "povpip", "sporder", "relp", "relshipp", "serialno", "adjinc", *_ENTRY]
_API_PUMA = "public_use_microdata_area"
#: Column names that mark a table as PUMS, of persons or of housing units.
SIGNATURE = frozenset({"st", "puma", "wgtp", _API_PUMA, *_REQUIRED, *_OPTIONAL, *_SPLIT_COLUMNS})
#: Every column that an estimate can depend on, but for the language.
COLUMNS = frozenset({*SIGNATURE, *_REPLICATES, "state"})
#: The language spoken at home, whole or split.
LANGUAGE_COLUMNS = ("lanp", "lanp05", "lanp12", "lanp16")

#: The codes of each group's language: those of four digits from 2016 on, and those of three before.
_LANGUAGE_CODES = {
    "hispanic": [1200, 625],
    "chinese": [1970, 2000, 2030, 2050, 708, 709, 710, 711, 712, 713, 714, 715],
    "korean": [2575, 724],
    "vietnamese": [1960, 728],
    "filipino": [2910, 2920, 742],
}
#: CIT. The codes 1 to 3 are citizens by birth, and 5 is not a citizen.
_NATURALISED = 4
#: ENG. Code 4 is "not at all". Those who speak only English have a blank, or in the API 0.
_VERY_WELL, _WELL, _NOT_WELL = 1, 2, 3
#: SCHL. Children under 3 have a blank, or in the API 0.
_GRADE_4, _HIGH_SCHOOL_EQUIVALENT = 7, 17
#: HISP.
_NOT_HISPANIC = 1
#: RAC1P. The codes 3 to 5 are American Indian or Alaska Native alone.
_WHITE_ALONE, _FIRST_AIAN, _LAST_AIAN = 1, 3, 5
#: RAC3P's code for White alone, before 2012.
_OLD_WHITE_ALONE = 69
#: The first of the codes for group quarters: in RELSHIPP, from 2019 on, and in RELP before.
_RELSHIPP_GROUP_QUARTERS, _RELP_GROUP_QUARTERS = 37, 16
#: From 2018 on, SERIALNO is like 2018HU0000123: the year, HU or GQ, and seven digits. We put numbers for the letters.
_HOUSING_UNIT, _GROUP_QUARTERS = 97, 98
#: The inflation factor ADJINC in each 1-year file. Before 2017 nothing else in a record gives its year.
_YEAR_OF_FACTOR = {
    1018237: 2011,
    1010207: 2012,
    1007549: 2013,
    1008425: 2014,
    1001264: 2015,
    1007588: 2016,
    1011189: 2017,
    1013097: 2018,
    1010145: 2019,
    1006149: 2020,
    1029928: 2021,
    1042311: 2022,
    1019518: 2023,
    1015250: 2024,
}


@dataclass(frozen=True)
class _Layout:
    """The keys of a file's column of states and its one or two of PUMAs, and whether its language is to be read."""

    state: str
    pumas: list[str]
    with_language: bool


def read_pums(table: Table, *, with_language: bool = False) -> PersonSource:
    """Check a PUMS person file's header, and return its people as a stream, if asked ``with_language``."""
    languages = LANGUAGE_COLUMNS if with_language else ()
    table = find_replicates(table.unmerged([*COLUMNS, *languages]), _REPLICATES, ("pwgtp", "repwtp"))
    if "state" not in table.keys:
        table = table.with_aliases(dict.fromkeys(persons.STATE_KEYS, "st"))
    keys = set(table.keys)
    if "pwgtp" not in keys and ("wgtp" in keys or {"np", "bdsp"} <= keys):
        raise InputError(f"{table.name} is a PUMS housing file. Use the person file, named like csv_pnm.zip.")
    layout = _Layout(_state_column(keys), _puma_columns(keys), with_language)
    table.require([key.upper() for key in (layout.state, *layout.pumas, *_REQUIRED)], "a PUMS person file")
    notices = _header_notices(table)

    evidence = Evidence(
        table.name,
        five_year=len(layout.pumas) > 1 or not keys.isdisjoint(_SPLIT_RAC2P),
        censuses={_SPLIT_PUMA[column] for column in layout.pumas if column in _SPLIT_PUMA},
    )
    # These may hold letters or padding that must be seen, so they are read as they were stored.
    as_stored = [layout.state, *layout.pumas, "serialno", "adjinc", *_SPLIT_RAC2P, *_SPLIT_RAC3P, *languages]
    numeric = {*_REQUIRED, *_OPTIONAL, *_REPLICATES} - set(as_stored)
    rows = table.batches(as_stored, numeric=numeric, repeated=["sex"])
    batches = only_people(table, rows, ["agep", "pwgtp", "cit"])
    return PersonSource(table.name, (_convert(batch, layout, evidence) for batch in batches), notices, evidence)


def _state_column(keys: set[str]) -> str:
    """Choose between ST and STATE, as later files and the API call it."""
    return "state" if "state" in keys and "st" not in keys else "st"


def _puma_columns(keys: set[str]) -> list[str]:
    """Choose among PUMA, its split columns and the API's name for it. A file with none is asked for the first."""
    if "puma" not in keys:
        split_columns = sorted(keys & set(_SPLIT_PUMA))
        if split_columns:
            return split_columns
        if _API_PUMA in keys:
            return [_API_PUMA]
    return ["puma"]


def _header_notices(table: Table) -> list[Notice]:
    """Check the replicate weights' columns, and say what a file with this header cannot show."""
    keys = set(table.keys)
    has_rac2p = not keys.isdisjoint(["rac2p", *_SPLIT_RAC2P])
    has_rac3p = not keys.isdisjoint(["rac3p", *_SPLIT_RAC3P])
    notices = microdata.standing_notices(detailed_race=has_rac2p)
    notices += check_replicates(table, [name.upper() for name in _REPLICATES], "SERIALNO")
    if has_rac2p and not has_rac3p:
        sentence = f"{table.name} has no RAC3P, so Asian people of several races are in no Asian group."
        notices.append(Notice("no-rac3p", sentence))
    return notices


def _convert(batch: Batch, layout: _Layout, evidence: Evidence) -> Persons:
    """Decode a batch of records, and add what they show of their sample to the ``evidence``."""
    serials = _serial_numbers(batch)
    years = _years(batch, serials, evidence)
    answers = _answers(batch, serials, int(years.max()), evidence, with_language=layout.with_language)
    pumas = _place(batch, layout)
    weights = read_weights(batch, "pwgtp", _REPLICATES, "serialno")
    person_ids = None
    if serials is not None and answers.person_number is not None:
        person_ids = 100 * serials + answers.person_number.astype(int)
    evidence.add(microdata.state_numbers(pumas), years, weights.full, person_ids)
    return microdata.as_persons(answers, pumas, weights, household_hasher(batch, "serialno"))


def _answers(batch: Batch, serials: Ints | None, last_year: int, evidence: Evidence, *, with_language: bool) -> Answers:
    """Check each item's codes, and decode them."""
    age = batch.between("agep", 0, 99)
    citizenship = batch.codes("cit", range(1, 6))
    english = batch.codes("eng", range(5), blank_ok=True)
    schooling = batch.codes("schl", range(25), blank_ok=True)
    batch.check((schooling <= 0) & (age >= persons.VOTING_AGE), "schl", "stands where an adult needs a code")
    origin = batch.codes("hisp", range(1, 25))
    race = batch.codes("rac1p", range(1, 10))
    white = race == _WHITE_ALONE
    foreign_born = citizenship >= _NATURALISED
    races, identified = _races(batch, _race_codings(batch, last_year, white, evidence))
    return Answers(
        age=age,
        citizen=citizenship <= _NATURALISED,
        foreign_born=foreign_born,
        other_language=english >= _VERY_WELL,
        limited_english=english >= _WELL,
        poor_english=english >= _NOT_WELL,
        under_fifth_grade=schooling <= _GRADE_4,
        no_college=schooling <= _HIGH_SCHOOL_EQUIVALENT,
        hispanic=origin != _NOT_HISPANIC,
        white=white,
        races=races,
        identified=identified,
        entry_year=_entry_year(batch, foreign_born),
        aian=_aian(batch, race),
        income_to_poverty=_income_to_poverty(batch),
        person_number=batch.between("sporder", 1, 99) if "sporder" in batch else None,
        group_quarters=_in_group_quarters(batch, serials),
        female=persons.read_sex(batch),
        speaks=microdata.speakers(batch, LANGUAGE_COLUMNS, _LANGUAGE_CODES) if with_language else None,
    )


def _serial_numbers(batch: Batch) -> Ints | None:
    """Return SERIALNO as whole numbers, or None if it is absent, has blanks or was rounded."""
    if "serialno" not in batch:
        return None
    cells = batch.cells["serialno"]
    if cells.null_count:
        return None
    try:
        if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
            cells = pc.utf8_trim_whitespace(cells)
            cells = pc.replace_substring(cells, "HU", str(_HOUSING_UNIT))
            cells = pc.replace_substring(cells, "GQ", str(_GROUP_QUARTERS))
        return pc.cast(cells, pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _years(batch: Batch, serials: Ints | None, evidence: Evidence) -> Ints:
    """Return each record's survey year, where it shows: from the start of SERIALNO, or else from ADJINC."""
    years = np.full(len(batch), UNKNOWN_YEAR, np.int64)
    if serials is not None:
        years = serials // 10**9  # the first four of thirteen digits
        years[(years < 2005) | (years > 2100)] = UNKNOWN_YEAR
    if "adjinc" not in batch:
        return years

    factor_of_row, year_of_factor = batch.parse("adjinc", _year_of_factor)
    factor_years = np.array(year_of_factor)[factor_of_row]
    known_factor = factor_years != UNKNOWN_YEAR
    if (years != UNKNOWN_YEAR).any():
        evidence.years_with_1_year_factor.update(np.unique(years[known_factor & (years == factor_years)]).tolist())
        return years
    for year in np.unique(factor_years[known_factor]).tolist():
        evidence.marks.add(("value of ADJINC", year))
    # A 5-year file's last year has the 1-year file's factor, but its earlier years have others, which we do not know.
    if known_factor.all() and not evidence.five_year:
        return factor_years
    return years


def _year_of_factor(text: str) -> int:
    """Return the year of the 1-year file that has this ADJINC, be it written 1013097 or 1.013097."""
    seven_digits = re.sub(r"\D", "", text).ljust(7, "0")[:7]
    return _YEAR_OF_FACTOR.get(int(seven_digits), UNKNOWN_YEAR)


def _race_codings(batch: Batch, last_year: int, white: Bools, evidence: Evidence) -> list[dict[str, str]]:
    """For RAC2P and for RAC3P, as far as the file has them, return the coding of each of the variable's columns."""
    rac2p = {column: coding for column, coding in _SPLIT_RAC2P.items() if column in batch}
    rac3p = {column: coding for column, coding in _SPLIT_RAC3P.items() if column in batch}
    if "rac2p" in batch:
        four_digits = bool(np.median(batch.numbers("rac2p", coded=True)) >= 1000)
        evidence.marks.add(("coding of RAC2P", four_digits))
        rac2p = {"rac2p": rac2p_scheme(last_year, four_digits)}
    if "rac3p" in batch:
        in_old_coding = white & (batch.numbers("rac3p", coded=True) == _OLD_WHITE_ALONE)
        cause = "means White only before 2012, and samples that end before then are not supported"
        batch.check(in_old_coding, "rac3p", cause)
        rac3p = {"rac3p": "rac3p"}
    return [codings for codings in (rac2p, rac3p) if codings]


def _races(batch: Batch, variables: list[dict[str, str]]) -> tuple[Memberships, frozenset[str]]:
    """Return the memberships that the ``variables`` of :func:`_race_codings` give, and the groups they identify.

    A group is identified if either variable names it in every coding that these records use.
    """
    memberships = Memberships.in_none(len(batch))
    identified: frozenset[str] = frozenset()
    for coding_of_column in variables:
        named_throughout = frozenset(all_groups())
        for column, rows in _rows_filling(batch, list(coding_of_column)).items():
            if not rows.any():
                continue
            coding = race_codes(coding_of_column[column])
            codes = np.zeros(len(batch), np.int64)  # code 0, which the other rows keep, is in no group
            codes[rows] = batch.where(rows).codes(column, coding.valid)
            memberships |= Memberships(codes, coding.profiles)
            named_throughout &= coding.groups
        identified |= named_throughout
    return memberships, identified


def _rows_filling(batch: Batch, columns: list[str]) -> Mapping[str, Bools]:
    """Say which records fill each of a variable's ``columns``. Each record must fill exactly one."""
    first, *others = columns
    if first not in _SPLIT_COLUMNS:
        return {first: np.ones(len(batch), bool)}
    rows_of_column = {}
    for column in columns:
        text_of_row, not_applicable = batch.parse(column, _is_not_applicable)
        rows_of_column[column] = ~np.array(not_applicable)[text_of_row]

    columns_filled = np.sum(list(rows_of_column.values()), axis=0)
    other_names = " or ".join(column.upper() for column in others)
    if others:
        batch.check(columns_filled == 0, first, f"gives no code, and nor does {other_names}")
        batch.check(columns_filled > 1, first, f"stands beside a code in {other_names}; one of them must be -9")
    else:
        batch.check(columns_filled == 0, first, "is in another coding, whose column is missing")
    return rows_of_column


def _is_not_applicable(text: str) -> bool:
    """Recognise -9, also as -0009, -999 or tidycensus's zero-padded 000-9, and the other marks: zeros, b and N."""
    return is_blank(text) or bool(re.fullmatch(r"0*[-\u2212]0*9+([.,]0+)?|0+|[bN]+", text))


def _place(batch: Batch, layout: _Layout) -> Placement:
    """Place each person in a PUMA, by whichever column their record fills."""
    rows_of_column = _rows_filling(batch, layout.pumas)
    if len(layout.pumas) == 1:
        return microdata.place_in_puma(batch, layout.state, layout.pumas[0])
    by_census = {_SPLIT_PUMA[column]: (column, rows) for column, rows in rows_of_column.items()}
    return microdata.place_in_pumas(batch, layout.state, by_census)


def _entry_year(batch: Batch, foreign_born: Bools) -> Floats | None:
    """Return the year of entry from whichever of its columns has it, or None if the file has none."""
    by_column = [microdata.entry_years(batch, column, foreign_born) for column in _ENTRY if column in batch]
    if not by_column:
        return None
    return np.fmax.reduce(by_column)  # fmax passes over NaN


def _aian(batch: Batch, race: Ints) -> Bools:
    """Say who is AIAN. Without RACAIAN, only those of that race alone are known, from RAC1P."""
    if "racaian" in batch:
        return batch.codes("racaian", (0, 1)) == 1
    return (race >= _FIRST_AIAN) & (race <= _LAST_AIAN)


def _income_to_poverty(batch: Batch) -> Floats | None:
    """Read POVPIP, if the file has it. The API writes -1 where it does not apply."""
    if "povpip" not in batch:
        return None
    percentage = batch.between("povpip", -1, 501, blank_ok=True)
    return np.where(percentage < 0, np.nan, percentage)


def _in_group_quarters(batch: Batch, serials: Ints | None) -> Bools | None:
    """Say who lives in group quarters, by the relationship to the householder or by SERIALNO; None if neither shows."""
    if "relshipp" in batch:
        return batch.codes("relshipp", range(20, 39)) >= _RELSHIPP_GROUP_QUARTERS
    if "relp" in batch:
        return batch.codes("relp", range(18)) >= _RELP_GROUP_QUARTERS
    if serials is not None:
        after_year = serials // 10**7 % 100
        if np.isin(after_year, (_HOUSING_UNIT, _GROUP_QUARTERS)).all():
            return after_year == _GROUP_QUARTERS
    return None
