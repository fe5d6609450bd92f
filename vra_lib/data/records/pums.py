"""Read the ACS Public Use Microdata Sample (PUMS): the Bureau's files from 2012 on, its API, and tidycensus."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import is_blank
from vra_lib.data.groups import all_groups
from vra_lib.data.records import microdata, persons
from vra_lib.data.records.answers import Answers
from vra_lib.data.records.memberships import Memberships
from vra_lib.data.records.period import Evidence
from vra_lib.data.records.persons import Persons, PersonSource, Placement
from vra_lib.data.records.race_codes import rac2p_scheme, race_codes
from vra_lib.data.records.replicates import REPLICATES
from vra_lib.data.records.rows import only_people
from vra_lib.data.records.weights import check_replicates, find_replicates, read_weights
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.errors import InputError

_REPLICATES = [f"pwgtp{number}" for number in range(1, REPLICATES + 1)]
_REQUIRED = ["pwgtp", "agep", "cit", "eng", "schl", "hisp", "rac1p"]
# A 5-year file that spans a change of coding has a column for each. A record fills one, and has -9 in the other.
_PUMAS = {"puma00": 2000, "puma10": 2010, "puma20": 2020}
_RAC2P = {
    "rac2p05": "rac2p05",
    "rac2p12": "rac2p_two_digits",
    "rac2p19": "rac2p_2022",
    "rac2p23": "rac2p23",
    "rac2p24": "rac2p_four_digits",
}
_RAC3P = {"rac3p05": "rac3p05", "rac3p12": "rac3p"}
_ENTRY = ["yoep", "yoep05", "yoep12"]
_OPTIONAL = ["rac2p", "rac3p", "racaian", "povpip", "sporder", "relp", "relshipp", "serialno", "adjinc", *_ENTRY]
_API_PUMA = "public_use_microdata_area"
#: Column names that mark a table as PUMS, of persons or of housing units.
SIGNATURE = frozenset({"st", "puma", "wgtp", _API_PUMA, *_REQUIRED, *_OPTIONAL, *_PUMAS, *_RAC2P, *_RAC3P})
#: Every column that an estimate can depend on.
COLUMNS = frozenset({*SIGNATURE, *_REPLICATES, "state"})
#: ADJINC in each 1-year file. Before 2017 nothing else in a record gives its year.
_YEAR_OF_FACTOR = {1018237: 2011, 1010207: 2012, 1007549: 2013, 1008425: 2014, 1001264: 2015, 1007588: 2016}
_YEAR_OF_FACTOR |= {1011189: 2017, 1013097: 2018, 1010145: 2019, 1006149: 2020, 1029928: 2021, 1042311: 2022}
_YEAR_OF_FACTOR |= {1019518: 2023, 1015250: 2024}


#: The language spoken at home. A 5-year file that spans a change of its coding has a column for each.
LANGUAGE_COLUMNS = ("lanp", "lanp05", "lanp12", "lanp16")
#: The codes of each group's language: those of four digits from 2016 on, and those of three before.
_LANGUAGE_CODES = {
    "hispanic": [1200, 625],
    "chinese": [1970, 2000, 2030, 2050, 708, 709, 710, 711, 712, 713, 714, 715],
    "korean": [2575, 724],
    "vietnamese": [1960, 728],
    "filipino": [2910, 2920, 742],
}


def read_pums(table: Table, *, with_language: bool = False) -> PersonSource:
    """Check a PUMS person file's header, and return its people as a stream, if asked ``with_language``."""
    languages = LANGUAGE_COLUMNS if with_language else ()
    table = find_replicates(table.unmerged([*COLUMNS, *languages]), _REPLICATES, "pwgtp|repwtp")
    if "state" not in table.keys:
        table = table.with_aliases(dict.fromkeys(persons.STATE_KEYS, "st"))
    keys = set(table.keys)
    if "pwgtp" not in keys and ("wgtp" in keys or {"np", "bdsp"} <= keys):
        raise InputError(f"{table.name} is a PUMS housing file. Use the person file, named like csv_pnm.zip.")
    state = "state" if "state" in keys and "st" not in keys else "st"
    pumas = sorted(keys & set(_PUMAS))
    if "puma" in keys or not pumas:
        pumas = [_API_PUMA if "puma" not in keys and _API_PUMA in keys else "puma"]
    table.require(map(str.upper, [state, *pumas, *_REQUIRED]), "a PUMS person file")

    detailed = bool(keys & {"rac2p", *_RAC2P})
    notices: list[str] = [*microdata.standing_notices(detailed_race=detailed)]
    notices += check_replicates(table, [name.upper() for name in _REPLICATES], "SERIALNO")
    if detailed and not keys & {"rac3p", *_RAC3P}:
        notices.append(f"{table.name} has no RAC3P, so Asian people of several races are in no Asian group.")
    evidence = Evidence(table.name, five_year=len(pumas) > 1 or bool(keys & set(_RAC2P)))
    evidence.censuses = {_PUMAS[column] for column in pumas if column in _PUMAS}
    texts = [state, *pumas, "serialno", "adjinc", *_RAC2P, *_RAC3P, *languages]
    rows = table.batches(texts, numeric={*_REQUIRED, *_OPTIONAL, *_REPLICATES} - set(texts), repeated=["sex"])
    batches = only_people(table, rows, ["agep", "pwgtp", "cit"])
    return PersonSource(
        table.name, (_convert(batch, state, pumas, evidence, with_language) for batch in batches), notices, evidence
    )


def _convert(batch: Batch, state: str, pumas: list[str], evidence: Evidence, with_language: bool) -> Persons:
    age = batch.between("agep", 0, 99)
    citizenship = batch.codes("cit", range(1, 6))
    english = batch.codes("eng", range(5), blank_ok=True)  # blank, or the API's 0: speaks only English
    schooling = batch.codes("schl", range(25), blank_ok=True)  # the same: under 3 years old
    batch.check((schooling <= 0) & (age >= persons.VOTING_AGE), "schl", "stands where an adult needs a code")
    hispanic, race = batch.codes("hisp", range(1, 25)) >= 2, batch.codes("rac1p", range(1, 10))
    serials = _serial_numbers(batch)
    years = _years(batch, serials, evidence)
    races, identified = _races(batch, int(years.max()), race == 1, evidence)
    entry = [microdata.entry_years(batch, column, citizenship >= 4) for column in _ENTRY if column in batch]
    answers = Answers(
        age=age,
        citizen=citizenship <= 4,
        foreign_born=citizenship >= 4,
        other_language=english > 0,
        limited_english=english >= 2,
        poor_english=english >= 3,
        under_fifth_grade=schooling <= 7,
        no_college=schooling <= 17,
        hispanic=hispanic,
        white=race == 1,
        aian=batch.codes("racaian", (0, 1)) == 1 if "racaian" in batch else (race >= 3) & (race <= 5),
        races=races,
        identified=identified,
        entry_year=np.fmax.reduce(entry) if entry else None,
        income_to_poverty=_income(batch) if "povpip" in batch else None,
        person_number=batch.between("sporder", 1, 99) if "sporder" in batch else None,
        group_quarters=_in_group_quarters(batch, serials),
        female=persons.read_sex(batch),
        speaks=microdata.speakers(batch, LANGUAGE_COLUMNS, _LANGUAGE_CODES) if with_language else None,
    )
    placement = _place(batch, state, pumas)
    weights = read_weights(batch, "pwgtp", _REPLICATES, "serialno")
    ids = (
        None if serials is None or answers.person_number is None else 100 * serials + answers.person_number.astype(int)
    )
    evidence.add(microdata.state_numbers(placement), years, weights.full, ids)
    return microdata.as_persons(answers, placement, weights)


def _serial_numbers(batch: Batch) -> Ints | None:
    """Return SERIALNO with 97 for its HU and 98 for its GQ, or None if it is absent or was rounded."""
    if "serialno" not in batch:
        return None
    cells = batch.cells["serialno"]
    with suppress(pa.ArrowInvalid):
        if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
            cells = pc.replace_substring(pc.replace_substring(pc.utf8_trim_whitespace(cells), "HU", "97"), "GQ", "98")
        if not cells.null_count:
            return pc.cast(cells, pa.int64()).to_numpy()
    return None


def _years(batch: Batch, serials: Ints | None, evidence: Evidence) -> Ints:
    """Return each record's survey year, or 0: from the start of SERIALNO, or else from ADJINC."""
    years = np.zeros(len(batch), np.int64) if serials is None else serials // 10**9
    years[(years < 2005) | (years > 2100)] = 0
    if "adjinc" not in batch:
        return years
    index, factors = batch.parse("adjinc", lambda text: re.sub(r"\D", "", text).ljust(7, "0")[:7])
    by_factor = np.array([_YEAR_OF_FACTOR.get(int(factor), 0) for factor in factors])[index]
    if years.any():
        evidence.own_factor_years |= set(np.unique(years[(years == by_factor) & (years > 0)]).tolist())
        return years
    # A 5-year file's earlier years have factors of their own, and its last year has the 1-year file's.
    evidence.marks |= {("value of ADJINC", year) for year in np.unique(by_factor[by_factor > 0]).tolist()}
    return by_factor if by_factor.all() and not evidence.five_year else years


def _races(batch: Batch, year: int, white: Bools, evidence: Evidence) -> tuple[Memberships, frozenset[str]]:
    """Return the memberships that race gives, and the groups that every record's coding can identify."""
    codings = [{column: name for column, name in split.items() if column in batch} for split in (_RAC2P, _RAC3P)]
    if "rac2p" in batch:
        four_digits = bool(np.median(batch.numbers("rac2p", coded=True)) >= 1000)
        evidence.marks.add(("coding of RAC2P", four_digits))
        codings[0] = {"rac2p": rac2p_scheme(year, four_digits)}
    if "rac3p" in batch:
        old = white & (batch.numbers("rac3p", coded=True) == 69)
        batch.check(old, "rac3p", "means White only before 2012, and samples that end before then are not supported")
        codings[1] = {"rac3p": "rac3p"}
    memberships, identified = Memberships.in_one("hispanic", np.zeros(len(batch), bool)), frozenset[str]()
    for columns in filter(None, codings):
        in_all = frozenset(all_groups())
        for column, rows in _filled(batch, list(columns)).items():
            if rows.any():
                scheme, codes = race_codes(columns[column]), np.zeros(len(batch), np.int64)
                codes[rows] = batch.where(rows).codes(column, scheme.valid)
                memberships |= Memberships(codes, scheme.profiles)
                in_all &= scheme.groups
        identified |= in_all
    return memberships, identified


def _filled(batch: Batch, columns: list[str]) -> dict[str, Bools]:
    """Say which of a split variable's columns each record fills. It must fill exactly one."""
    if len(columns) == 1 and not columns[0][-2:].isdigit():
        return {columns[0]: np.ones(len(batch), bool)}
    filled = {}
    for column in columns:
        index, applies = batch.parse(column, lambda text: not _is_other_coding(text))
        filled[column] = np.array(applies)[index]
    count, others = sum(filled.values()), " or ".join(map(str.upper, columns[1:]))
    cause = f"gives no code, and nor does {others}" if others else "is in another coding, whose column is missing"
    batch.check(np.equal(count, 0), columns[0], cause)
    batch.check(np.greater(count, 1), columns[0], f"stands beside a code in {others}; one of them must be -9")
    return filled


def _is_other_coding(text: str) -> bool:
    """Recognise -9, as -0009, -999 or tidycensus's zero-padded 000-9, and the other marks for "not applicable"."""
    return is_blank(text) or bool(re.fullmatch(r"0*[-\u2212]0*9+([.,]0+)?|0+|[bN]+", text))


def _place(batch: Batch, state: str, pumas: list[str]) -> Placement:
    filled = _filled(batch, pumas)
    if len(pumas) == 1:
        return microdata.place_in_puma(batch, state, pumas[0])
    return microdata.place_in_pumas(batch, state, {_PUMAS[column]: (column, rows) for column, rows in filled.items()})


def _income(batch: Batch) -> Floats:
    income = batch.between("povpip", -1, 501, blank_ok=True)
    return np.where(income < 0, np.nan, income)  # the API's "not applicable"


def _in_group_quarters(batch: Batch, serials: Ints | None) -> Bools | None:
    if "relshipp" in batch:
        return batch.codes("relshipp", range(20, 39)) >= 37
    if "relp" in batch:
        return batch.codes("relp", range(18)) >= 16
    if serials is not None and np.isin(kind := serials // 10**7 % 100, (97, 98)).all():
        return kind == 98
    return None
