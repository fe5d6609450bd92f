"""`vra score`, against scores that are worked out by hand from the records."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vra_lib
from tests.data.test_vintages import as_ipums
from tests.helpers import person_frame, pums_frame
from vra_lib import InputError
from vra_lib.data.households import Households
from vra_lib.studies import scoring
from vra_lib.studies.real_samples import Split


@pytest.fixture(scope="module")
def people():
    return pums_frame(6000)


def constant(cit, lep, ill):
    return lambda areas, seed: pd.DataFrame({"cit": cit, "lep": lep, "ill": ill}, index=areas.index)


def nobody(areas, seed):
    return constant(1, 0, 0)(areas, seed)


def everybody(areas, seed):
    return constant(1, 1, 1)(areas, seed)


def overall(table, column="value"):
    return table.query("lmg == 'all'").set_index(["model", "score"])[column]


def lep_shares(people, weights=1):
    adults = people.assign(weight=weights).query("HISP >= 2 and AGEP >= 18")
    is_lep = (adults["CIT"] <= 4) & (adults["ENG"].fillna(0) >= 2)
    return (adults["weight"] * is_lep).groupby(adults["PUMA"]).sum() / adults.groupby("PUMA")["weight"].sum()


def test_a_population_is_scored_against_its_own_records(people):
    table = vra_lib.score(people, model=[nobody, everybody], lmg="hispanic", samples=2, fraction=0.5)
    values, truth = overall(table), lep_shares(people)
    assert values["user:nobody", "squared_error"] == pytest.approx((truth**2).mean())
    assert values["user:everybody", "squared_error"] == pytest.approx(((1 - truth) ** 2).mean())
    gap = overall(table, "difference")["user:everybody", "squared_error"]
    assert gap == pytest.approx(((1 - truth) ** 2 - truth**2).mean())
    # All six PUMAs are truly covered.
    assert list(values["user:nobody"][["missed", "extra", "wrong", "brier", "coverage"]]) == [6, 0, 6, 6, 0]
    assert list(values["user:everybody"][["missed", "extra", "wrong", "brier"]]) == pytest.approx([0] * 4, abs=0.01)


def test_the_thresholds_hold_for_the_truth_too_and_extra_is_apart_from_missed(people):
    params = {"thresholds": {"percent": 40}}
    table = vra_lib.score(people, model=[nobody, everybody], lmg="hispanic", samples=2, fraction=0.5, params=params)
    assert list(overall(table)["user:nobody"][["missed", "extra"]]) == [0, 0]
    assert list(overall(table)["user:everybody"][["missed", "extra"]]) == [0, 6]


def test_held_out_households_are_the_others(people):
    table = vra_lib.score(people, model=["direct", nobody], on="held-out", lmg="hispanic", samples=2, seed=4)
    errors = []
    for seed in (4, 5):
        is_fitted = (np.random.default_rng(seed).random(2000) < 0.2)[people.index // 3]
        fitted, held_out = (lep_shares(part, part["PWGTP"]) for part in (people[is_fitted], people[~is_fitted]))
        errors.append([((fitted - held_out) ** 2).mean(), (held_out**2).mean()])
    (direct, of_nobody) = np.transpose(errors)
    assert overall(table)["direct", "squared_error"] == pytest.approx(direct.mean())
    assert overall(table, "difference_se")["user:nobody", "squared_error"] == pytest.approx(
        stats.sem(of_nobody - direct)
    )


def test_direct_intervals_hold_a_held_out_estimate_nine_times_in_ten(people):
    """Half the error is then the held-out half's. Without an allowance for it, they would hold three times in four."""
    options = {"on": "held-out", "fraction": 0.5, "samples": 12}
    values = overall(vra_lib.score(people, model=["direct", "direct"], **options))
    assert values["direct", "coverage"] == pytest.approx(0.9, abs=0.05)


def test_held_out_households_with_nobody_illiterate_do_not_refute_a_true_small_rate():
    people = pums_frame(6000)
    people["SCHL"] = np.where(np.random.default_rng(0).random(6000) < 0.01, 1, 20)
    table = vra_lib.score(people, model=["direct", constant(0.8, 0.5, 0.01)], on="held-out", samples=2)
    assert overall(table)["user:lambda", "illiteracy_coverage"] > 0.8


def test_a_difference_is_paired_and_clear_only_beyond_chance():
    rng = np.random.default_rng(1)
    luck = rng.normal(100, 30, 10)
    values = {"a": luck, "b": luck + 1 + rng.normal(0, 0.1, 10), "c": luck + rng.normal(0, 0.1, 10)}
    frames = [pd.DataFrame({"seed": range(10), "lmg": "all", "model": name, "x": x}) for name, x in values.items()]
    samples = pd.concat(frames)
    scores = scoring.paired_scores(samples.assign(**dict.fromkeys([*scoring.MEANS, *scoring.SUMS], samples["x"])))
    rows = scores.query("score == 'brier'").set_index("model")
    t = rows["difference"] / rows["difference_se"]
    assert t["b"] == pytest.approx(stats.ttest_rel(values["b"], values["a"]).statistic)
    assert list(rows["clear"]) == [0, 1, 0] and rows.loc["b", "se"] > 50 * rows.loc["b", "difference_se"]


def test_the_command_writes_tables_and_a_page(people, tmp_path, vra):
    (tmp_path / "<b>.py").write_text("def half(areas, seed):\n    return areas[['cit', 'lep', 'ill']] * 0 + 0.01\n")
    people.to_parquet(tmp_path / "p.parquet")
    out = tmp_path / "scores"
    models = ["--model", "official", "--model", "calibrated", "--model", "dm", "--model", f"{tmp_path}/<b>.py:half"]
    options = ["--lmg", "hispanic", "--lmg", "navajo", "--samples", 3, "--fraction", 0.5, "--out", out]
    status, output, _ = vra("score", tmp_path / "p.parquet", *models, *options)
    assert status == 0 and "Beside official, user:half is clearly worse on the LEP share's squared error" in output
    scores, samples = pd.read_csv(out / "scores.csv"), pd.read_csv(out / "samples.csv")
    assert len(scores) == 3 * 4 * 8 and len(samples) == 3 * 4 * 3 and scores["value"].notna().all()
    wrong = scores.query("score == 'wrong'").pivot(index="model", columns="lmg", values="value")
    np.testing.assert_allclose(wrong["all"], wrong["hispanic"] + wrong["navajo"])
    assert json.loads((out / "score.json").read_text())["seeds"] == [203, 204, 205]
    page = (out / "index.html").read_text("utf-8")
    assert "&lt;b&gt;.py" in page and "<b>" not in page and "6,000 person records" in page


def test_the_synthetic_nation_needs_no_files_and_one_model_is_set_beside_the_official_one():
    table = vra_lib.score(model=nobody, lmg="navajo", samples=2, fraction=0.02)
    errors = overall(table)[:, "squared_error"]
    assert list(errors.index) == ["official", "user:nobody"] and errors["official"] < errors["user:nobody"]


def test_a_sample_of_a_person_table_is_what_a_run_would_read():
    blocks = [(30, {"groups": "navajo", "aia": "0001"}), (30, {"jurisdiction": "003", "groups": "navajo"}), (30, {})]
    people = person_frame(*blocks).assign(household=np.arange(90) // 2)
    households = Households.read([people])
    is_drawn = np.arange(45) % 3 > 0
    is_drawn[15:30] = False  # all of county 003
    sample = households.tabulate(is_drawn, 2 * households.weights)
    rows = people[is_drawn[people["household"]]].assign(weight=20).drop(columns=people.filter(like="weight_"))
    expected = Households.read([rows]).survey.tabulation
    pd.testing.assert_frame_equal(sample.areas, expected.areas)
    np.testing.assert_allclose(sample.totals, expected.totals)


def test_an_ipums_extract_gets_the_scores_of_the_same_people_in_a_pums_file(people):
    options = {"model": ["direct", nobody], "on": "held-out", "lmg": "hispanic", "samples": 2}
    of_pums, of_ipums = (overall(vra_lib.score(records, **options)) for records in (people, as_ipums(people)))
    assert list(of_ipums[:, "squared_error"]) == pytest.approx(list(of_pums[:, "squared_error"]))


def test_places_that_number_their_households_alike_do_not_share_them():
    people = person_frame((4, {"groups": "thai"}), (4, {"jurisdiction": "003"})).assign(household=[1, 1, 2, 2] * 2)
    assert len(Households.read([people])) == 4


def test_real_records_split_into_parts_that_add_up(real_data):
    households = Households.read([real_data / "pums2018" / "csv_pnm.zip"])
    fitted, held_out = Split(households).sample(0.25, 1)
    whole, part = (tabulation.group_table("hispanic", "puma") for tabulation in (households.survey.tabulation, fitted))
    rest = held_out.query("lmg == 'hispanic' and geo_type == 'puma'")["lep_true"]
    np.testing.assert_allclose(0.25 * part.totals[2, 0] + 0.75 * rest, whole.totals[2, 0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "calibratd"}, "Did you mean 'calibrated'"),
        ({"samples": 1}, "2 samples or more"),
        ({"fraction": 1}, "under 1"),
        ({"fraction": 1e-9}, "holds no adult"),
        ({"on": "synthetic"}, "takes no files"),
        ({"lmg": "thai"}, "no voting-age respondent in Thai"),
        (
            {"model": lambda areas, seed: 1 / 0, "lmg": "navajo"},
            "seed 203: The model lambda failed for the group navajo",
        ),
    ],
)
def test_mistakes_are_named(people, tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        vra_lib.score(people, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_records_must_name_their_households_and_a_run_is_not_overwritten(people, tmp_path):
    with pytest.raises(InputError, match="does not say who shares a household"):
        vra_lib.score(people.drop(columns="SERIALNO"))
    with pytest.raises(InputError, match="needs person records"):
        vra_lib.score(on="held-out")
    with pytest.raises(InputError, match="which this command did not write"):
        vra_lib.score(people, out=vra_lib.run(people, lmg="navajo", out=tmp_path).folder)
