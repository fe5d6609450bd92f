import pandas as pd
import pytest

import vra_lib
from tests.helpers import crosswalk_frame, pums_frame
from vra_lib.coverage.published import group_keys
from vra_lib.data.groups import all_groups

# The level, code, group in 2021 and in 2016, whether it is covered through a tribal area, and the expected outcome.
LISTED = [
    ("County", "35001", "Hispanic", "Hispanic", 0, "found", ""),
    ("County", "35003", "Navajo alone or in combination", "American Indian (Navajo)", 1, "missed", "tribal area"),
    ("County", "35005", "Navajo alone or in combination", "American Indian (Navajo)", 0, "missed", "size thresholds"),
    ("County", "35001", "Ute alone or in combination", "American Indian (Ute)", 1, "not compared", "this group"),
    ("County", "04001", "Hispanic", "Hispanic", 0, "not compared", "this state"),
    ("MCD", "2507000", "Hispanic", "Hispanic", 0, "not compared", "applies to MCDs"),
]


@pytest.fixture(scope="module")
def run():
    people = pd.concat([pums_frame(1500), pums_frame(state="25")])
    people.loc[people["RAC2P"] == 17, "ENG"] = 1
    crosswalk = pd.concat([crosswalk_frame(), crosswalk_frame("25")])
    return vra_lib.run(people, lmg=["hispanic", "navajo"], crosswalk=crosswalk)


def published(year):
    rows = pd.DataFrame(LISTED, columns=["LEVEL", "GEOID", 2021, 2016, "FLAG_AI", "outcome", "why"])
    table = rows[["LEVEL", "GEOID", "FLAG_AI"]].assign(
        LANGUAGE=rows[year], VACLEP=900, LEPPCT=6 - 3 * rows["FLAG_AI"], ILLRAT=9, FLAG_COV=1
    )
    if year == 2016:
        return table
    codes = table["GEOID"].map(
        lambda code: f"0500000US{code}" if len(code) == 5 else f"0600000US{code[:2]}000{code[2:]}"
    )
    return table.assign(GEOID=codes).rename(columns={"GEOID": "S203_GEOID", "FLAG_AI": "FLAG_AIAN"})


@pytest.mark.parametrize("year", [2016, 2021])
def test_each_outcome_has_its_reason(run, year):
    table = vra_lib.compare(run, published(year)).set_index(["geo_id", "lmg"])
    for _, code, language, _, _, outcome, why in LISTED:
        row = table.loc[code, language.split()[0].lower()]
        assert (row["outcome"], why in row["why"]) == (outcome, True)
    assert table.loc[("35003", "hispanic"), "outcome"] == "extra"
    assert ("25001", "hispanic") not in table.index  # neither side covers a county in Massachusetts
    assert len(vra_lib.load(run.folder).comparison) == len(table)


def test_a_run_agrees_with_its_own_determinations(run, vra):
    status, output, _ = vra("compare", run.folder, run.folder / "determinations.csv")
    assert (status, "Found 6, missed 0, extra 0" in output) == (0, True)


def test_an_unusable_list_is_refused(run):
    with pytest.raises(vra_lib.InputError, match="no column FLAG_COV"):
        vra_lib.compare(run, published(2021).drop(columns="FLAG_COV"))
    with pytest.raises(vra_lib.InputError, match=r"row 1, column LANGUAGE: 'hispanik'.*Did you mean"):
        vra_lib.compare(run, published(2021).assign(LANGUAGE="Hispanik"))


def test_every_published_label_is_the_group_with_its_code(real_data):
    labels = pd.read_csv(real_data / "determinations" / "lancount_codes_2016_2021.csv", index_col="LANCOUNT")
    ours = {group.lancount: key for key, group in all_groups().items()}
    assert group_keys(pd.DataFrame({"lmg": labels["label_2021"][list(ours)].str.lower()})).to_dict() == ours
