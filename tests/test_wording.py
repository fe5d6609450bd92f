"""Rewording a message changes no behaviour, and an old folder's sentences are still understood."""

import json
import sys
from zlib import crc32

import pandas as pd
import pytest

import vra_lib
from tests.helpers import crosswalk_frame, pums_frame
from tests.localities import world
from vra_lib.localities.place_notes import PlaceNote
from vra_lib.runs.decisions import decisions
from vra_lib.studies.cautions import cautions
from vra_lib.support.notices import Notice


def with_tables():
    tables = [world.table("C16001").iloc[:-1], world.table("B03002")]
    crosswalk = [part.iloc[1:12] for part in world.tracts()]
    return vra_lib.run(world.records(), tables=tables, crosswalk=crosswalk, jobs=1)


def with_a_puma_missing():
    people = pd.concat([pums_frame(3000).query("PUMA != '00200'"), pums_frame(state="25")])
    crosswalk = pd.concat([crosswalk_frame(), crosswalk_frame("25")])
    return vra_lib.run(people, crosswalk=crosswalk, method="calibrated", jobs=1)


def behaviour(run):
    """Return all that a run decided and counted, without its words."""
    rows = decisions(run)
    return {
        "numbers": [table.select_dtypes(["number", "bool"]).to_csv() for table in (rows, run.models)],
        "codes": run.info["notice_codes"],
        "counts": [len(run.info[key]) for key in ("notices", "warnings", "standing_notices")],
        "notes": [list(note.holds(run.allocation.areas)) for note in PlaceNote],
        "has a caveat": list(rows["caveat"] != ""),
        "cautions": [caution.code for caution in cautions(run, rows, run.models)],
    }


def reword_every_message(monkeypatch):
    def gibberish(sentence):
        return f"Message {crc32(sentence.encode())}."

    new = Notice.__new__
    monkeypatch.setattr(Notice, "__new__", lambda cls, code, sentence: new(cls, code, gibberish(sentence)))
    for note in PlaceNote:
        monkeypatch.setattr(note, "_value_", gibberish(note.value))
    # Some notices are constants, which were made on import.
    for module in [module for name, module in sys.modules.items() if name.startswith("vra_lib.")]:
        for name, value in list(vars(module).items()):
            if isinstance(value, Notice):
                monkeypatch.setattr(module, name, type(value)(value.code, value))


@pytest.mark.parametrize("make", [with_tables, with_a_puma_missing])
def test_a_run_is_the_same_with_every_message_reworded(make, monkeypatch):
    plain = make()
    expected = behaviour(plain)
    reword_every_message(monkeypatch)
    reworded = make()
    assert not set(reworded.info["notices"]) & set(plain.info["notices"])
    assert list(reworded.allocation.areas["note"]) != list(plain.allocation.areas["note"])
    assert behaviour(reworded) == expected


@pytest.mark.parametrize("make", [with_tables, with_a_puma_missing])
def test_a_folder_without_codes_gives_the_same_facts_from_its_sentences(make):
    new = make()
    expected = behaviour(new)
    expected["codes"] = [code for code in expected["codes"] if code == "replicates-built"]  # no page needs the others
    info = {key: value for key, value in new.info.items() if key not in ("notice_codes", "partial_states")}
    (new.folder / "run.json").write_text(json.dumps(info))
    places = new.allocation.areas.drop(columns=[note.column for note in PlaceNote])
    places.to_parquet(new.folder / "tabulation" / "counties.parquet")
    old = vra_lib.load(new.folder)
    assert behaviour(old) == expected and old.partial_states == new.partial_states
