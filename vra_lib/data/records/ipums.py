"""Read an IPUMS USA extract of the ACS: the PUMS records under other names and codes."""

import numpy as np

from vra_lib.data.files import Batch, Table
from vra_lib.data.records import microdata, persons
from vra_lib.data.records.answers import Answers
from vra_lib.data.records.memberships import Memberships
from vra_lib.data.records.period import Evidence, puma_census
from vra_lib.data.records.persons import Persons, PersonSource, Placement
from vra_lib.data.records.race_codes import rac2p_scheme, race_codes
from vra_lib.data.records.replicates import REPLICATES
from vra_lib.data.records.rows import only_people, with_household_items
from vra_lib.data.records.weights import check_replicates, find_replicates, read_weights
from vra_lib.support.arrays import Ints

_REPLICATES = [f"repwtp{number}" for number in range(1, REPLICATES + 1)]
_REQUIRED = ["year", "statefip", "puma", "perwt", "age", "citizen", "speakeng", "educd", "hispan"]
_OPTIONAL = ["multyear", "sample", "serial", "pernum", "gq", "race", "raced", "racamind", "yrimmig", "poverty"]
#: Column names that mark a table as an IPUMS extract.
SIGNATURE = frozenset({"statefip", "perwt", "hhwt", "speakeng", "educd", "hispan", "raced", "pernum", "cbserial"})
#: Every column that an estimate can depend on.
COLUMNS = frozenset({*_REQUIRED, *_OPTIONAL, *_REPLICATES})
_OF_HOUSEHOLD = ["year", "multyear", "sample", "serial", "statefip", "puma", "gq"]
#: The language spoken at home, and the code of each group's.
LANGUAGE_COLUMNS = ("language",)
_LANGUAGE_CODES = {"hispanic": [12], "chinese": [43], "korean": [49], "vietnamese": [50], "filipino": [54]}


def read_ipums(table: Table, *, with_language: bool = False) -> PersonSource:
    """Check an extract's header, and return its people as a stream, if asked ``with_language``."""
    languages = LANGUAGE_COLUMNS if with_language else ()
    table = find_replicates(table.unmerged([*COLUMNS, *languages]), _REPLICATES, "repwtp|perwt|pwgtp")
    table.require(map(str.upper, [*_REQUIRED, "raced" if "raced" in table.keys else "race"]), "an IPUMS USA extract")
    notices: list[str] = [*microdata.standing_notices(detailed_race="raced" in table.keys)]
    notices += check_replicates(table, [name.upper() for name in _REPLICATES], "SERIAL")
    evidence = Evidence(table.name)
    rows = table.batches([*_REQUIRED, *_OPTIONAL, *languages], numeric=_REPLICATES, repeated=["sex"])
    if "rectype" in table.keys:
        rows = with_household_items(rows, _OF_HOUSEHOLD)
    batches = only_people(table, rows, ["age", "perwt", "citizen"])
    return PersonSource(table.name, (_convert(batch, evidence, with_language) for batch in batches), notices, evidence)


def _convert(batch: Batch, evidence: Evidence, with_language: bool) -> Persons:
    last_years = batch.codes("year", range(2005, 2101))
    years = last_years
    if "multyear" in batch and (own := batch.codes("multyear", range(2001, 2101), blank_ok=True)).max() > 0:
        years, evidence.five_year = np.where(own > 0, own, last_years), True
    for column in {"year", "sample"} & set(batch.cells):
        evidence.marks |= {(column.upper(), value) for value in np.unique(batch.numbers(column, coded=True)).tolist()}

    age = batch.between("age", 0, 135)
    citizenship = batch.codes("citizen", range(4))  # 0 is "not applicable": born in the country
    english = batch.codes("speakeng", (0, 1, 3, 4, 5, 6))
    schooling = batch.codes("educd", range(1, 117))
    for column, absent in (("speakeng", english == 0), ("educd", schooling == 1)):
        batch.check(absent & (age >= persons.VOTING_AGE), column, "means 'not applicable', but this is an adult")
    scheme, detailed = race_codes("raced"), "raced" in batch
    codes = batch.codes("raced", scheme.valid) if detailed else np.zeros(len(batch), np.int64)
    race = codes // 100 if detailed else batch.codes("race", range(1, 10))
    income = batch.between("poverty", 0, 501) if "poverty" in batch else None
    answers = Answers(
        age=age,
        citizen=citizenship <= 2,
        foreign_born=citizenship >= 2,
        other_language=~np.isin(english, (0, 3)),
        limited_english=np.isin(english, (1, 5, 6)),
        poor_english=(english == 1) | (english == 6),
        under_fifth_grade=schooling <= 17,
        no_college=schooling <= 64,
        hispanic=batch.codes("hispan", range(5)) > 0,
        white=race == 1,
        aian=batch.codes("racamind", (1, 2)) == 2 if "racamind" in batch else race == 3,
        races=Memberships(codes, scheme.profiles),
        identified=scheme.groups & _named_by_bureau(years, int(last_years.max())) if detailed else frozenset(),
        entry_year=microdata.entry_years(batch, "yrimmig", citizenship >= 2) if "yrimmig" in batch else None,
        income_to_poverty=None if income is None else np.where(income > 0, income, np.nan),
        person_number=batch.between("pernum", 1, 99) if "pernum" in batch else None,
        group_quarters=np.isin(batch.codes("gq", range(7)), (3, 4)) if "gq" in batch else None,
        female=persons.read_sex(batch),
        speaks=microdata.speakers(batch, LANGUAGE_COLUMNS, _LANGUAGE_CODES) if with_language else None,
    )
    placement = _place(batch, years, int(last_years.max()), evidence)
    weights = read_weights(batch, "perwt", _REPLICATES, "serial")
    ids = None
    if "serial" in batch and answers.person_number is not None:
        ids = (100 * batch.numbers("serial") + answers.person_number).astype(np.int64)
    evidence.add(microdata.state_numbers(placement), years, weights.full, ids)
    return microdata.as_persons(answers, placement, weights)


def _named_by_bureau(years: Ints, last_year: int) -> frozenset[str]:
    """Return the groups that the Bureau's file names in all of these years. IPUMS can show no more than it does."""
    names = {
        "rac2p05" if year < 2012 else rac2p_scheme(last_year, four_digits=year >= 2023)
        for year in np.unique(years).tolist()
    }
    return frozenset.intersection(*(race_codes(name).groups for name in names))


def _place(batch: Batch, years: Ints, last_year: int, evidence: Evidence) -> Placement:
    """IPUMS keeps one PUMA column. In 5-year samples up to 2022, each record has the PUMAs of its own year.

    The sample of 2022 was reissued with the PUMAs of 2020 throughout, which only all its records together can show.
    """
    censuses = {puma_census(last_year - 4), puma_census(last_year)}
    if not evidence.five_year or last_year > 2022 or len(censuses) == 1:
        return microdata.place_in_puma(batch, "statefip", "puma")
    evidence.censuses |= censuses
    evidence.may_be_reissued = last_year == 2022
    own = np.vectorize(puma_census)(years)
    return microdata.place_in_pumas(batch, "statefip", {census: ("puma", own == census) for census in censuses})
