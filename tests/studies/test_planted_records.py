"""Faults in the records themselves are caught and named, and the step from PUMAs to counties is checked."""

import numpy as np
import pandas as pd
import pytest

import vra_lib
from tests import planted
from tests.localities import world
from vra_lib.studies import decisions
from vra_lib.studies.dossier.county_step import tables_against_records, turning_on_division
from vra_lib.studies.dossier.outliers import furthest_areas, furthest_states
from vra_lib.studies.dossier.sample_design import heaviest_weights, household_effects
from vra_lib.studies.dossier.scrutiny import Scrutiny
from vra_lib.studies.dossier.variants import AS_RUN, VARIANTS

OF_RECORDS = ["weights", "blank", "households", "outlier"]
SPOILT_PUMA = "PUMA 00701, Arizona"


def hispanic_run(*people, **options):
    return vra_lib.run(*people, lmg="hispanic", jobs=1, **options)


def scrutinised(*people, **options):
    return Scrutiny.of(hispanic_run(*people, **options), "hispanic")


def faults(scrutiny, among=OF_RECORDS):
    """Return where each check that went past a limit found its worst."""
    failed = scrutiny.checks[scrutiny.checks["result"].isin(["care", "unreliable"])]
    return {row.check: row.where for row in failed.itertuples() if row.check in among}


@pytest.fixture(scope="module", params=["invented", "real"])
def records(request):
    """Arizona's records, and those of other states. The real ones are of the rest of the West, in 2024."""
    if request.param == "invented":
        people = planted.invented_records()
        return people[people["ST"] == "04"], [people[people["ST"] != "04"]]
    folder = request.getfixturevalue("real_data") / "pums2024"
    others = [
        folder / f"p_{state}.parquet" for state in ("02", "08", "15", "16", "30", "32", "35", "41", "49", "53", "56")
    ]
    return planted.read_real(folder / "p_04.parquet"), others


def test_clean_records_raise_none_of_these_alarms(records):
    arizona, others = records
    scrutiny = scrutinised(arizona, *others)
    assert (scrutiny.checks.set_index("check").loc[OF_RECORDS, "result"] == "sound").all()
    assert scrutiny.answers["sample"] == "sound" and not {"divided", "tables"} & set(scrutiny.checks["check"])


def test_a_puma_in_which_everyone_is_made_to_speak_very_well_is_caught_and_named(records):
    arizona, others = records
    scrutiny = scrutinised(planted.with_english_wiped(arizona, 4, 701, answer=1), *others)
    assert faults(scrutiny) == {"outlier": f"{SPOILT_PUMA}, limited-English"} and scrutiny.answers["fit"] != "sound"
    worst = furthest_areas(scrutiny.stages).iloc[0]
    assert worst[["geo_name", "stage", "observed"]].tolist() == [SPOILT_PUMA, "lep", 0]


def test_a_puma_whose_english_is_made_blank_is_caught_and_named(records):
    arizona, others = records
    scrutiny = scrutinised(planted.with_english_wiped(arizona, 4, 701), *others)
    assert faults(scrutiny)["blank"] == SPOILT_PUMA and scrutiny.answers["sample"] == "care"


def test_three_giant_weights_are_caught_and_their_puma_named(records):
    arizona, others = records
    scrutiny = scrutinised(planted.with_giant_weights(arizona, 4, 701), *others)
    assert faults(scrutiny)["weights"] == SPOILT_PUMA and scrutiny.answers["sample"] == "care"


def test_households_that_answer_alike_are_caught(records):
    arizona, others = records
    others = [people if isinstance(people, pd.DataFrame) else planted.read_real(people) for people in others]
    scrutiny = scrutinised(*map(planted.with_households_alike, [arizona, *others]))
    assert faults(scrutiny)["households"] == "PUMAs, limited-English" and scrutiny.answers["fit"] != "sound"


def effects_of(*people):
    tabulation = hispanic_run(*people).tabulation("hispanic")
    return household_effects(tabulation.group_table("hispanic", "puma"))


def test_the_design_effect_is_1_for_independent_people_and_2_for_couples_who_answer_as_one():
    people = planted.invented_records(pumas=200, households=40, adults=2)
    effects = effects_of(planted.with_households_alike(people.assign(CIT=1)))
    assert effects == pytest.approx({"lep": 2, "ill": 1}, abs=0.15)


def test_the_bureaus_own_replicate_weights_show_a_likeness_that_is_planted_after_them(real_data):
    people = planted.read_real(real_data / "pums2018" / "csv_pnm.zip")
    assert effects_of(planted.with_households_alike(people))["lep"] > effects_of(people)["lep"] + 0.3


def test_the_heaviest_weight_is_never_overstated_and_is_near_the_truth_where_it_rules():
    people = planted.invented_records(households=20)
    people.loc[people.query("CIT == 1 and ENG == 3").index[0], "PWGTP"] = 50_000
    tabulation = hispanic_run(people).tabulation("hispanic")
    weights = heaviest_weights([tabulation.group_table("hispanic", "puma")], tabulation).set_index("geo_id")
    truth = people.groupby(people["ST"] + people["PUMA"])["PWGTP"].agg(["max", "mean"])
    assert (weights["heaviest"] <= truth["max"] + 1e-6).all() and weights["heaviest"].max() > 48_000
    np.testing.assert_allclose(weights["usual"], truth["mean"])


def test_a_state_that_is_unlike_the_rest_is_named_first():
    people = planted.invented_records(pumas=60, households=40)
    in_few = people["PUMA"] < "00706"
    people = people.assign(ST=people["ST"].mask(in_few & (people["ST"] == "04"), "32"))
    people["CIT"] = people["CIT"].mask((people["ST"] == "32") & (people.index % 3 == 0), 5)
    plain = {"jurisdiction": {"rules": [{"name": "plain", "cit": [], "lep": [], "ill": []}]}}
    worst = furthest_states(scrutinised(people, params=plain).stages).iloc[0]
    assert worst[["geo_name", "stage", "areas"]].tolist() == ["Nevada", "cit", 5] and worst["z"] < -3


# From PUMAs to counties


def test_every_county_that_a_share_of_its_puma_gets_wrong_is_named():
    options = {"crosswalk": world.tracts(), "params": {"thresholds": {"percent": 3}}}
    run = hispanic_run(world.records(), **options)
    covered = run.estimates.query("geo_type == 'county'").set_index("geo_id")["covered"] == 1
    truly_covered = world.truth() / world.count("AGEP >= 18 and CIT < 5") > 0.03
    wrong = covered.index[covered != truly_covered]
    assert set(wrong) and set(wrong) <= set(turning_on_division(run)["geo_id"])
    assert "divided" in faults(Scrutiny.of(run, "hispanic"), ["divided"])


def test_no_county_turns_on_the_division_if_it_is_made_of_whole_pumas():
    records = world.records()
    whole = pd.DataFrame({"state": "35", "puma12": ["00100", "00200", "00300"], "county": ["35001", "35003", "35005"]})
    options = {"crosswalk": whole.assign(pop10=300_000, afact=1)}
    shares = hispanic_run(records, **options).estimates.query("geo_type == 'county'")["lep_prop"]
    run = hispanic_run(records, **options, params={"thresholds": {"percent": 100 * shares.median()}})
    assert decisions.decisions(run)["close"].any() and turning_on_division(run).empty


@pytest.fixture(scope="module")
def tabled():
    return hispanic_run(world.records(), tables=world.table("C16001"), crosswalk=world.tracts())


def test_tables_that_overcount_a_state_are_caught_and_right_ones_are_not(tabled):
    assert tables_against_records(tabled)["by_tables"].item() == pytest.approx(world.truth().sum(), rel=0.1)
    assert Scrutiny.of(tabled, "hispanic").checks.set_index("check").loc["tables", "result"] == "sound"
    inflated = world.table("C16001_00[15]")
    inflated["C16001_005E"] = (1.7 * inflated["C16001_005E"]).round()
    scrutiny = scrutinised(world.records(), tables=inflated, crosswalk=world.tracts())
    assert faults(scrutiny, ["tables"]) == {"tables": "New Mexico"}


def test_tables_of_part_of_a_state_are_not_set_against_the_whole():
    run = hispanic_run(world.records(), tables=world.table("C16001").head(6))
    assert Scrutiny.of(run, "hispanic").checks.set_index("check").loc["tables", "result"] == ""


def test_the_variants_without_tables_are_a_run_without_them_and_the_direct_estimates(tabled):
    scrutiny = Scrutiny.of(tabled, "hispanic")
    answers = scrutiny.variants.answers.set_index("geo_id")
    by_shares = hispanic_run(world.records(), crosswalk=world.tracts()).reported.query("covered == 1")
    assert set(answers.index[answers["Model's shares"] == 1]) == set(by_shares["geo_id"])
    differing = decisions.disagreements(tabled, scrutiny.rows)
    assert set(answers.index[answers["Direct shares"] != answers[AS_RUN]]) == set(differing["geo_id"])
    assert scrutiny.summary["table_dependent"] >= len(differing) > 0 == scrutiny.summary["model_dependent"]

    released_grid = scrutiny.variants.grid
    assert list(released_grid)[4:] == [*VARIANTS, "agree"] and released_grid[list(VARIANTS)].all(axis=None)
    assert "Depend on the tables" in (tabled.folder / "index.html").read_text("utf-8")
