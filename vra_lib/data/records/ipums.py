"""Read an IPUMS USA extract of the ACS: the PUMS records under other names and codes."""

import numpy as np

from vra_lib.data.files import Batch, Table
from vra_lib.data.records import microdata, persons
from vra_lib.data.records.answers import Answers
from vra_lib.data.records.memberships import Memberships
from vra_lib.data.records.period import Evidence, puma_census
from vra_lib.data.records.persons import Persons, PersonSource, Placement
from vra_lib.data.records.race_codes import rac2p_scheme, race_codes
from vra_lib.data.records.replicate_columns import check_replicates, find_replicates
from vra_lib.data.records.replicates import REPLICATES, household_hasher
from vra_lib.data.records.rows import only_people, with_household_items
from vra_lib.data.records.weights import read_weights
from vra_lib.support.arrays import Bools, Floats, Ints

_REPLICATES = [f"repwtp{number}" for number in range(1, REPLICATES + 1)]
_REQUIRED = ["year", "statefip", "puma", "perwt", "age", "citizen", "speakeng", "educd", "hispan"]
_OPTIONAL = ["multyear", "sample", "serial", "pernum", "gq", "race", "raced", "racamind", "yrimmig", "poverty"]
#: Column names that mark a table as an IPUMS extract.
SIGNATURE = frozenset({"statefip", "perwt", "hhwt", "speakeng", "educd", "hispan", "raced", "pernum", "cbserial"})
#: Every column that an estimate can depend on, but for the language.
COLUMNS = frozenset({*_REQUIRED, *_OPTIONAL, *_REPLICATES})
#: The language spoken at home.
LANGUAGE_COLUMNS = ("language",)
#: What a hierarchical extract gives only in the household's row.
_OF_HOUSEHOLD = ["year", "multyear", "sample", "serial", "statefip", "puma", "gq"]

#: LANGUAGE.
_LANGUAGE_CODES = {"hispanic": [12], "chinese": [43], "korean": [49], "vietnamese": [50], "filipino": [54]}
#: CITIZEN. The codes 0 and 1 are citizens by birth, and 3 is not a citizen.
_NATURALISED = 2
#: SPEAKENG.
_NOT_ASKED, _NOT_AT_ALL, _ONLY_ENGLISH, _VERY_WELL, _WELL, _NOT_WELL = 0, 1, 3, 4, 5, 6
#: EDUCD.
_SCHOOLING_NOT_ASKED, _GRADE_4, _HIGH_SCHOOL_EQUIVALENT = 1, 17, 64
#: HISPAN.
_NOT_HISPANIC = 0
#: RACE, which is also the first digit of RACED.
_WHITE_ALONE, _AIAN_ALONE = 1, 3
#: RACAMIND.
_NO, _YES = 1, 2
#: GQ: institutions, and other group quarters.
_GROUP_QUARTERS = (3, 4)
#: The last 5-year sample whose earlier records may have the PUMAs of an earlier census.
_LAST_SPLIT_SAMPLE = 2022


def read_ipums(table: Table, *, with_language: bool = False) -> PersonSource:
    """Check an extract's header, and return its people as a stream, if asked ``with_language``."""
    languages = LANGUAGE_COLUMNS if with_language else ()
    table = find_replicates(table.unmerged([*COLUMNS, *languages]), _REPLICATES, ("repwtp", "perwt", "pwgtp"))
    detailed_race = "raced" in table.keys
    race_column = "raced" if detailed_race else "race"
    table.require([key.upper() for key in (*_REQUIRED, race_column)], "an IPUMS USA extract")
    notices = microdata.standing_notices(detailed_race=detailed_race)
    notices += check_replicates(table, [name.upper() for name in _REPLICATES], "SERIAL")

    rows = table.batches([*_REQUIRED, *_OPTIONAL, *languages], numeric=_REPLICATES, repeated=["sex"])
    if "rectype" in table.keys:
        rows = with_household_items(rows, _OF_HOUSEHOLD)
    batches = only_people(table, rows, ["age", "perwt", "citizen"])
    evidence = Evidence(table.name)
    people = (_convert(batch, evidence, with_language=with_language) for batch in batches)
    return PersonSource(table.name, people, notices, evidence)


def _convert(batch: Batch, evidence: Evidence, *, with_language: bool) -> Persons:
    """Decode a batch of records, and add what they show of their sample to the ``evidence``."""
    years, last_year = _years(batch, evidence)
    answers = _answers(batch, years, last_year, with_language=with_language)
    pumas = _place(batch, years, last_year, evidence)
    weights = read_weights(batch, "perwt", _REPLICATES, "serial")
    person_ids = None
    if "serial" in batch and answers.person_number is not None:
        person_ids = (100 * batch.numbers("serial") + answers.person_number).astype(np.int64)
    evidence.add(microdata.state_numbers(pumas), years, weights.full, person_ids)
    return microdata.as_persons(answers, pumas, weights, household_hasher(batch, "serial"))


def _years(batch: Batch, evidence: Evidence) -> tuple[Ints, int]:
    """Return each record's survey year, and the sample's last.

    YEAR is the sample's last year. In a 5-year sample, MULTYEAR is the year of the interview.
    """
    last_years = batch.codes("year", range(2005, 2101))
    years = last_years
    if "multyear" in batch:
        interview_years = batch.codes("multyear", range(2001, 2101), blank_ok=True)
        filled = interview_years > 0
        if filled.any():
            years = np.where(filled, interview_years, last_years)
            evidence.five_year = True
    for column in ("year", "sample"):
        if column in batch:
            for value in np.unique(batch.numbers(column, coded=True)).tolist():
                evidence.marks.add((column.upper(), value))
    return years, int(last_years.max())


def _answers(batch: Batch, years: Ints, last_year: int, *, with_language: bool) -> Answers:
    """Check each item's codes, and decode them."""
    age = batch.between("age", 0, 135)
    citizenship = batch.codes("citizen", range(4))
    english = batch.codes("speakeng", (_NOT_ASKED, _NOT_AT_ALL, _ONLY_ENGLISH, _VERY_WELL, _WELL, _NOT_WELL))
    schooling = batch.codes("educd", range(1, 117))
    adult = age >= persons.VOTING_AGE
    only_for_children = "means 'not applicable', but this is an adult"
    batch.check(adult & (english == _NOT_ASKED), "speakeng", only_for_children)
    batch.check(adult & (schooling == _SCHOOLING_NOT_ASKED), "educd", only_for_children)
    poor_english = (english == _NOT_WELL) | (english == _NOT_AT_ALL)
    foreign_born = citizenship >= _NATURALISED

    if "raced" in batch:
        coding = race_codes("raced")
        detailed_race = batch.codes("raced", coding.valid)
        race = detailed_race // 100
        races = Memberships(detailed_race, coding.profiles)
        identified = coding.groups & _named_by_bureau(years, last_year)
    else:
        race = batch.codes("race", range(1, 10))
        races = Memberships.in_none(len(batch))
        identified = frozenset()
    return Answers(
        age=age,
        citizen=citizenship <= _NATURALISED,
        foreign_born=foreign_born,
        other_language=(english != _NOT_ASKED) & (english != _ONLY_ENGLISH),
        limited_english=poor_english | (english == _WELL),
        poor_english=poor_english,
        under_fifth_grade=schooling <= _GRADE_4,
        no_college=schooling <= _HIGH_SCHOOL_EQUIVALENT,
        income_to_poverty=_income_to_poverty(batch),
        hispanic=batch.codes("hispan", range(5)) != _NOT_HISPANIC,
        white=race == _WHITE_ALONE,
        aian=_aian(batch, race),
        races=races,
        identified=identified,
        entry_year=microdata.entry_years(batch, "yrimmig", foreign_born) if "yrimmig" in batch else None,
        person_number=batch.between("pernum", 1, 99) if "pernum" in batch else None,
        group_quarters=np.isin(batch.codes("gq", range(7)), _GROUP_QUARTERS) if "gq" in batch else None,
        female=persons.read_sex(batch),
        speaks=microdata.speakers(batch, LANGUAGE_COLUMNS, _LANGUAGE_CODES) if with_language else None,
    )


def _aian(batch: Batch, race: Ints) -> Bools:
    """Say who is AIAN. Without RACAMIND, only those of that race alone are known."""
    if "racamind" in batch:
        return batch.codes("racamind", (_NO, _YES)) == _YES
    return race == _AIAN_ALONE


def _income_to_poverty(batch: Batch) -> Floats | None:
    """Read POVERTY, if the extract has it. It is 0 where it does not apply."""
    if "poverty" not in batch:
        return None
    percentage = batch.between("poverty", 0, 501)
    return np.where(percentage > 0, percentage, np.nan)


def _named_by_bureau(years: Ints, last_year: int) -> frozenset[str]:
    """Return the groups that the Bureau's file names in all of these years. IPUMS can show no more than it does."""
    groups_by_year = []
    for year in np.unique(years).tolist():
        coding = "rac2p05" if year < 2012 else rac2p_scheme(last_year, four_digits=year >= 2023)
        groups_by_year.append(race_codes(coding).groups)
    return frozenset.intersection(*groups_by_year)


def _place(batch: Batch, years: Ints, last_year: int, evidence: Evidence) -> Placement:
    """Place each person in a PUMA.

    IPUMS keeps one PUMA column. In 5-year samples up to 2022, each record has the PUMAs of its own year. The sample
    of 2022 was reissued with the PUMAs of 2020 throughout, which only all its records together can show.
    """
    first_year = last_year - 4
    censuses = sorted({puma_census(first_year), puma_census(last_year)})
    spans_two_censuses = evidence.five_year and last_year <= _LAST_SPLIT_SAMPLE and len(censuses) > 1
    if not spans_two_censuses:
        return microdata.place_in_puma(batch, "statefip", "puma")
    evidence.censuses.update(censuses)
    evidence.may_be_reissued = last_year == _LAST_SPLIT_SAMPLE
    census_of_row = np.vectorize(puma_census)(years)
    by_census = {census: ("puma", census_of_row == census) for census in censuses}
    return microdata.place_in_pumas(batch, "statefip", by_census)
