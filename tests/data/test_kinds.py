"""A new kind of area needs only its line in the table of kinds, to be read from a person table and tabulated."""

import json
import subprocess
import sys

import pytest

from tests.helpers import person_frame

#: Other modules take their views of the table when they are imported, so it is extended first, in a fresh process.
SCRIPT = """
import json, sys
from pathlib import Path
from vra_lib.data.geography import kinds

source = Path(kinds.__file__).read_text("utf-8")
views = source[source.index("GEO_TYPES ="):]
for key, role, digits, more in [
    ("pueblo", kinds.Role.TRIBAL_AREA, 3, dict(within_state=False, denominator="all-aian")),
    ("village", kinds.Role.TRIBAL_AREA, 5, dict(denominator="all")),
    ("district", kinds.Role.JURISDICTION, 4, {}),
]:
    kinds.KINDS[key] = kinds.Kind(key, key.title(), role, digits, key, summary_level=key, level=key, **more)
exec(views, vars(kinds))

from vra_lib.data.survey import read_survey

tabulation = read_survey([sys.argv[1]]).tabulation
found = {"overlaps": tabulation.areas["geo_type"][tabulation.overlaps["tribal_area"]].tolist()}
for lmg in ("navajo", "hispanic"):
    found[lmg] = {
        table.geography: [*table.areas["geo_id"], *table.totals[0, 0], *table.base[0]]
        for table in tabulation.group_tables(lmg)
    }
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def tabulated(tmp_path_factory):
    inside = {"pueblo": "7", "village": "12", "district": "3"}
    outside = dict.fromkeys(inside, "0")
    people = person_frame(
        (2, {"groups": "navajo", **inside}),
        (3, {"groups": "hopi", **inside}),
        (4, {"groups": "hispanic", **inside}),
        (6, {"groups": "navajo", **outside}),
    )
    path = tmp_path_factory.mktemp("kinds") / "people.csv"
    people.to_csv(path, index=False)
    return json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT, path], text=True))


def test_each_kind_is_read_from_its_column_and_has_its_own_denominator(tabulated):
    assert tabulated["navajo"]["pueblo"] == ["007", 20, 50]
    assert tabulated["navajo"]["village"] == ["35012", 20, 90]
    assert tabulated["navajo"]["district"] == ["3503", 20, 90]


def test_nobody_counts_twice_toward_their_state(tabulated):
    assert tabulated["navajo"]["state"] == ["35", 80, 150]


def test_only_tribal_areas_have_overlaps_and_are_kept_for_aian_groups(tabulated):
    assert tabulated["overlaps"] == ["pueblo", "village"]
    assert list(tabulated["hispanic"]) == ["state", "jurisdiction", "district"]
