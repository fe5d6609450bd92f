"""`vra compare RUN RUN`: each test plants one difference, and the memo must find that one."""

import html
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vra_lib
from tests.helpers import crosswalk_frame, person_frame, pums_frame
from tests.localities import world
from vra_lib import InputError

RELEASED = Path(__file__).parent / "released"


def constant(cit=1.0, lep=0.2, ill=0.1):
    return lambda areas, seed: pd.DataFrame({"cit": cit, "lep": lep, "ill": ill}, index=areas.index)


def county(members=40, others=60, **traits):
    """Return a county of 1,000 adults, beside a large one that keeps their state from being covered."""
    return person_frame(
        (members, {"groups": "thai", **traits}), (others, {}), (100, {"jurisdiction": "003", "weight": 1000})
    )


def flips(table):
    return table.query("flipped == 1")[["geo_id", "covered", "stage"]].to_numpy().tolist()


@pytest.fixture(scope="module")
def covered():
    """A run that covers the county, with 80 LEP citizens in 1,000."""
    return vra_lib.run(county(), model=constant())


@pytest.mark.parametrize(
    ("people", "model", "params", "stage"),
    [
        (county(), constant(cit=0.5), None, "cit"),
        (county(), constant(lep=0.1), None, "lep"),
        (county(), constant(ill=0.0), None, "ill"),
        (county(), constant(lep=0.1, ill=0.0), None, "lep ill"),
        (county(), constant(cit=0.75, lep=0.15), None, "several"),
        (county(20, 80), constant(), None, "vot"),
        (county(40, 160), constant(), None, "base"),
        (county(), constant(), {"thresholds": {"percent": 9}}, "thresholds"),
    ],
)
def test_a_flip_is_put_down_to_the_stage_that_was_changed(covered, people, model, params, stage):
    run = vra_lib.run(people, model=model, params=params)
    assert flips(vra_lib.compare(run, covered)) == [["35001", 0, stage]]
    assert vra_lib.compare(covered, run).query("flipped == 1")["covered"].tolist() == [1]


def test_a_flip_by_another_route_names_that_route():
    navajo = {"groups": "navajo", "aia": "0001"}
    people = person_frame((10, navajo), (100, {"weight": 1000}), (5, {"jurisdiction": "003", "aia": "0001"}))
    with_area, without = (vra_lib.run(people, model=constant(ill=ill)) for ill in (0.1, 0.0))
    expected = [["0001", 1, "ill"], ["35001", 1, "tribal-area"], ["35003", 1, "tribal-area"]]
    assert sorted(flips(vra_lib.compare(with_area, without))) == expected

    # The county is large enough, and only its state's illiteracy, which is direct, changes.
    lep = {"groups": "thai", "limited_english": 1}
    states = [person_frame((30, lep), (3, lep | {"under_fifth_grade": answer}), (67, {})) for answer in (1, 0)]
    with_state, without = (vra_lib.run(people, model=constant(ill=0.0)) for people in states)
    assert sorted(flips(vra_lib.compare(with_state, without))) == [["35", 1, "ill"], ["35001", 1, "state"]]


def test_a_group_that_one_run_did_not_meet_in_a_place_is_put_down_to_the_sample(covered):
    elsewhere = vra_lib.run(county(jurisdiction="003"), model=constant())
    assert flips(vra_lib.compare(covered, elsewhere)) == [["35001", 1, "sample"]]


def test_a_run_does_not_differ_from_itself(covered):
    table = vra_lib.compare(covered, covered.folder)
    assert table.empty and table.attrs["settings"] == []
    assert table.attrs["findings"] == ["Of 2 pairs of place and group, none flipped.", "No estimate moved."]


def test_the_memo_has_the_settings_the_flips_and_the_movers(tmp_path, vra):
    people, options = pums_frame(3000), {"crosswalk": crosswalk_frame()}
    rule = {"name": "<mine>", "groups": ["navajo"], "lep": []}
    params = {"minsamp": 2, "thresholds": {"percent": 19}, "jurisdiction": {"rules": [rule]}}
    first = vra_lib.run(people.head(2400), lmg="hispanic,navajo", params=params, out=tmp_path / "a", **options)
    second = vra_lib.run(people, lmg="navajo,chinese", seed=3, out=tmp_path / "b", **options)
    status, output, _ = vra("compare", first.folder, second.folder)
    assert status == 0 and "minsamp: 2 in this run, 1 in the other" in output and "chinese, hispanic" in output

    table = pd.read_csv(first.folder / "changes.csv", dtype={"geo_id": str})
    both = first.reported.merge(second.reported, on=["geo_type", "geo_id", "lmg"]).set_index("geo_id")
    assert set(table["geo_id"]) == set(both.index)
    assert set(table.query("flipped == 1")["geo_id"]) == set(both.query("covered_x != covered_y").index) != set()
    shifts = (both["lep_x"] - both["lep_y"]) / np.sqrt((both["lep_se_x"] ** 2 + both["lep_se_y"] ** 2) / 2)
    np.testing.assert_allclose(table["lep_shift"], shifts[table["geo_id"]], rtol=1e-6)

    names = [name for name, _, _ in vra_lib.compare(first, second).attrs["settings"]]
    expected = ["seed", "minsamp", "jurisdiction > rules > <mine>", "thresholds > percent", "input data frame"]
    assert sorted(names) == sorted(expected)
    page = (first.folder / "changes.html").read_text("utf-8")
    assert html.escape("<mine>") in page and "<mine>" not in page and "Doña Ana" in page
    assert "changes.html" in (first.folder / "index.html").read_text("utf-8")
    assert not (second.folder / "changes.csv").exists()

    vra_lib.run(people, lmg="navajo", out=first.folder)
    assert not list(first.folder.glob("changes.*"))


def test_the_memo_says_that_no_model_moves_a_count_from_tables():
    # So high a threshold keeps the state from being covered, and from covering its counties whatever their rates.
    options = {"crosswalk": world.tracts(), "lmg": "hispanic", "params": {"thresholds": {"national_illiteracy": 60}}}
    first, second = (
        vra_lib.run(world.records(), tables=world.table("C16001"), model=constant(lep=rate, ill=rate), **options)
        for rate in (0.5, 0.7)
    )
    table = vra_lib.compare(first, second)
    tabled = table[table["from_tables"] == 1]
    assert len(tabled) and (tabled["lep_shift"].abs() < 1e-9).all()
    assert set(tabled.query("flipped == 1")["stage"]) == {"ill"}
    assert any("No change of model can move" in finding for finding in table.attrs["findings"])

    without_tables = vra_lib.run(world.records(), model=constant(lep=0.0001, ill=0.7), **options)
    assert set(vra_lib.compare(second, without_tables).query("flipped == 1")["stage"]) == {"tables"}


def test_a_run_of_counties_is_compared_with_one_of_pumas_in_its_pumas():
    people = pums_frame(3000)
    counties = vra_lib.run(people, lmg="navajo", crosswalk=crosswalk_frame())
    table = vra_lib.compare(counties, vra_lib.run(people, lmg="navajo", model=constant()))
    assert set(table["geo_type"]) == {"puma"}
    assert any("Only one run has these places" in finding for finding in table.attrs["findings"])


def test_the_folders_of_the_releases_can_be_compared(tmp_path):
    folders = [shutil.copytree(RELEASED / release / "run", tmp_path / release) for release in ("210eac1", "0c5e5cc")]
    for folder in folders:
        assert vra_lib.compare(folder, folder).empty


def test_what_cannot_be_compared_is_refused(covered, tmp_path):
    with pytest.raises(InputError, match="no group in common"):
        vra_lib.compare(covered, vra_lib.run(county(groups="hmong")))
    with pytest.raises(InputError, match="no place in common"):
        vra_lib.compare(covered, vra_lib.run(county().assign(state="04")))
    with pytest.raises(InputError, match="not a run folder"):
        vra_lib.compare(covered, tmp_path)
    with pytest.raises(InputError, match="one other run"):
        vra_lib.compare(covered, covered.folder, tmp_path / "list.csv")
