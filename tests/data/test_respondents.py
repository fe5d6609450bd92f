"""The cells of the published tables are counted in the one pass over the records, and only on request."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import vra_lib
from tests.data.test_vintages import PEOPLE, as_ipums, split
from tests.helpers import five_year_frame, person_frame
from tests.localities import world
from vra_lib import InputError
from vra_lib.data.files import sources
from vra_lib.data.records import microdata
from vra_lib.data.records.answers import GROUPS_WITH_LANGUAGE
from vra_lib.data.survey import read_survey
from vra_lib.localities.measures import LANGUAGES, TARGET, cells

SPEAKERS = PEOPLE.assign(LANP=np.where(PEOPLE["ENG"].notna(), 1200, np.nan))


def counted(*frames, **options):
    return read_survey(frames, count_cells=True, **options).respondents


def speakers(respondents):
    return (respondents.counts["hispanic"] @ cells(speaker=True)).sum()


def test_a_run_with_tables_opens_and_decodes_each_person_file_once(monkeypatch, tmp_path):
    records = world.records()
    paths = [tmp_path / "first.parquet", tmp_path / "second.parquet"]
    records[records["PUMA"] == "00100"].to_parquet(paths[0])
    records[records["PUMA"] != "00100"].to_parquet(paths[1])
    opened, passes, decoded = Counter(), Counter(), []
    file_tables, as_persons = sources._file_tables, microdata.as_persons

    def watched(table, path):
        def read_chunks(wanted):
            passes[path] += 1
            return table.read_chunks(wanted)

        return replace(table, read_chunks=read_chunks)

    def open_file(path, *arguments, **options):
        opened[path] += 1
        return [watched(table, path) for table in file_tables(path, *arguments, **options)]

    def decode(answers, *arguments):
        decoded.append(len(answers.age))
        return as_persons(answers, *arguments)

    monkeypatch.setattr(sources, "_file_tables", open_file)
    monkeypatch.setattr(microdata, "as_persons", decode)
    run = vra_lib.run(*paths, tables=world.table("C16001"), lmg="hispanic", jobs=1)
    assert (run.estimates["geo_type"] == "county").sum() == 12
    assert opened == passes == dict.fromkeys(paths, 1)
    assert sum(decoded) == len(records)


def test_the_cells_hold_the_people_whom_the_statute_counts():
    survey = read_survey([SPEAKERS], count_cells=True)
    respondents = survey.respondents
    assert tuple(respondents.counts) == GROUPS_WITH_LANGUAGE == tuple(LANGUAGES)
    for lmg in ("hispanic", "chinese"):
        limited_english = survey.tabulation.group_table(lmg, "puma").totals[2, 0]
        assert np.array_equal(respondents.counts[lmg] @ TARGET, limited_english)
    assert respondents.mean_weight == pytest.approx(PEOPLE.groupby("PUMA")["PWGTP"].mean().to_numpy())
    assert speakers(respondents) == PEOPLE.loc[PEOPLE["ENG"].notna(), "PWGTP"].sum()


def test_the_language_is_read_only_on_request():
    labelled = PEOPLE.assign(LANP="Spanish")
    assert read_survey([labelled]).respondents is None
    with pytest.raises(InputError, match="column LANP: 'Spanish' is a label"):
        counted(labelled)


def test_members_stand_in_for_speakers_unless_every_file_has_the_language():
    respondents = counted(SPEAKERS, PEOPLE.assign(ST="04"))
    assert counted(SPEAKERS).language and not respondents.language
    assert speakers(respondents) == 2 * PEOPLE.loc[PEOPLE["HISP"] > 1, "PWGTP"].sum()


def test_a_column_named_language_in_pums_is_not_taken_for_lanp():
    assert speakers(counted(SPEAKERS.assign(language="Spanish"))) == speakers(counted(SPEAKERS))
    assert not counted(PEOPLE.assign(language=12)).language


def test_a_file_with_replicate_weights_needs_no_serial_numbers():
    assert speakers(counted(SPEAKERS.drop(columns="SERIALNO"))) == speakers(counted(SPEAKERS))


def test_a_person_table_has_no_cells():
    assert counted(person_frame((5, {"groups": "hispanic"}))) is None


@pytest.mark.parametrize(
    ("source", "older_pumas", "count"), [("pums", True, 12), ("ipums", True, 12), ("ipums", False, 6)]
)
def test_pumas_are_named_as_in_the_tabulation(source, older_pumas, count):
    people, years = five_year_frame(PEOPLE, 2022)
    if source == "pums":
        people = split(people, "PUMA", ["PUMA10", "PUMA20"], years < 2022)
    else:
        people = as_ipums(PEOPLE, 2022).assign(MULTYEAR=years)
    survey = read_survey([people], older_pumas=older_pumas, count_cells=True)
    table = survey.tabulation.group_table("hispanic", "puma")
    assert len(table.areas) == count
    assert list(survey.respondents.pumas) == list(table.areas["geo_id"])
    assert np.array_equal(survey.respondents.counts["hispanic"] @ TARGET, table.totals[2, 0])
