"""A user's model takes the place of the fitted one, and everything after it follows."""

import hashlib
import json
import sys

import numpy as np
import pandas as pd
import pytest

import vra_lib
from tests.helpers import crosswalk_frame, pums_frame
from tests.localities import world
from vra_lib import InputError
from vra_lib.studies.dossier.scrutiny import Scrutiny
from vra_lib.studies.subject import Subject

STAGES = ["cit", "lep", "ill"]
QUANTITIES = ["vot", *STAGES, "lep_prop", "ill_rate"]
METHODS = ["official", "calibrated"]
POOLED = """
import pandas as pd

def pooled(areas, seed):
    totals = areas[["vot", "cit", "lep", "ill"]].sum()
    rates = {"cit": totals.cit / totals.vot, "lep": totals.lep / totals.cit, "ill": totals.ill / totals.lep}
    return pd.DataFrame(rates, index=areas.index)
"""


@pytest.fixture(scope="module")
def people():
    return pums_frame(3000)


def direct(areas, seed):
    rates = {"cit": areas["cit"] / areas["vot"], "lep": areas["lep"] / areas["cit"], "ill": areas["ill"] / areas["lep"]}
    return pd.DataFrame(rates).fillna(0)


def constant(cit=0.9, lep=0.5, ill=0.1):
    return lambda areas, seed: pd.DataFrame({"cit": cit, "lep": lep, "ill": ill}, index=areas.index)


def beta_draws(areas, seed):
    return np.random.default_rng(seed).beta([18, 5, 1], [2, 5, 9], (5000, len(areas), 3))


def pumas(run):
    return run.estimates.query("geo_type == 'puma'")


def test_the_direct_rates_as_a_model_give_the_direct_estimates_and_their_errors(people):
    rows = pumas(vra_lib.run(people, lmg="hispanic,navajo", model=direct))
    assert set(rows["model"]) == {"user:direct"}
    for name in QUANTITIES:
        np.testing.assert_allclose(rows[name], rows[f"{name}_direct"])
        np.testing.assert_allclose(rows[f"{name}_se"], rows[f"{name}_direct_se"])


def test_our_own_model_written_by_a_user_gives_our_answers(people):
    def mln_d(areas, seed):
        counts = vra_lib.fit(areas[["geo_id", "n", "vot", *STAGES]].rename(columns={"geo_id": "area"})).predictions
        return direct(areas.assign(**counts[STAGES]), seed)

    # Each PUMA gets rates of its own, so that there is something to shrink.
    people = people[(people["ENG"].fillna(0) < 2) | (people.index % 7 < people["PUMA"].astype(int) / 100)]
    rules = {"jurisdiction": {"rules": [{"name": "plain", "cit": [], "lep": [], "ill": []}], "large_groups": None}}
    ours = pumas(vra_lib.run(people, lmg="hispanic", params=rules))
    theirs = pumas(vra_lib.run(people, lmg="hispanic", model=mln_d))
    assert set(ours["model"]) == {"mln-d"} and not np.allclose(ours["lep"], ours["lep_direct"], rtol=0.01)
    columns = ["lep", "lep_se", "ill_rate", "ill_rate_se", "covered"]
    np.testing.assert_allclose(theirs[columns], ours[columns], rtol=1e-3)


def test_a_model_is_given_the_area_table_and_then_each_replicate_with_one_seed(people):
    calls = []

    def spy(areas, seed):
        calls.append((areas.copy(), seed))
        areas["n"] = 0  # which must not reach the run, or the next call
        return constant()(areas, seed)

    run = vra_lib.run(people, lmg="navajo", model=spy, seed=7)
    assert len(calls) == 81 and {seed for _, seed in calls} == {7}
    pd.testing.assert_frame_equal(calls[0][0], run.area_table("navajo"), check_dtype=False)
    adults = people.query("RAC2P == 17 and AGEP >= 18").groupby("PUMA")
    np.testing.assert_allclose(calls[5][0]["vot"], adults["PWGTP5"].sum())
    assert list(calls[5][0]["n"]) == list(adults.size()) == list(pumas(run)["n"])
    assert {"geo_id", "state", "no_college", "poverty"} <= set(calls[0][0])


def test_a_replicate_with_odd_weights_still_gives_a_table_that_nests(people):
    odd = people.assign(PWGTP1=people["PWGTP1"].where(people["PUMA"] != "00100", 0))
    odd["PWGTP2"] = odd["PWGTP2"].where(odd["CIT"] < 5, -odd["PWGTP2"])

    def checking(areas, seed):
        assert (areas["vot"] > 0).all() and (np.diff(areas[["vot", *STAGES]]) <= 0).all() and (areas["ill"] >= 0).all()
        return direct(areas, seed)

    models = vra_lib.run(odd, lmg="hispanic", model=checking).models
    assert (models["replicate_areas_weightless"] == 1).all() and (models["replicate_areas_clipped"] > 0).all()


def test_draws_give_the_mean_and_the_variance_of_a_product(people):
    rows = pumas(vra_lib.run(people, lmg="hispanic", model=beta_draws))
    np.testing.assert_allclose(rows["lep"], rows["vot"] * 0.9 * 0.5, rtol=0.02)
    # E(p^2) for Beta(a, b) is a (a + 1) / ((a + b) (a + b + 1)).
    mean_square = (rows["vot"] ** 2 + rows["vot_se"] ** 2) * (18 * 19 / 420) * (5 * 6 / 110)
    np.testing.assert_allclose(rows["lep_se"], np.sqrt(mean_square - (rows["vot"] * 0.45) ** 2), rtol=0.04)
    np.testing.assert_allclose(rows["ill_rate_se"], np.sqrt(0.1 * 0.9 / 11), rtol=0.06)


def test_correlated_draws_give_the_mean_count_and_not_the_product_of_mean_rates(people):
    def together(areas, seed):
        return np.array([0.2, 0.8]).reshape(2, 1, 1) * np.ones((len(areas), 3))

    rows = pumas(vra_lib.run(people, lmg="hispanic", model=together))
    np.testing.assert_allclose(rows["lep"] / rows["vot"], (0.2**2 + 0.8**2) / 2)
    np.testing.assert_allclose(rows["ill"] / rows["vot"], (0.2**3 + 0.8**3) / 2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [direct, beta_draws, constant(1, 0, 0)])
def test_a_model_reaches_counties_with_intervals_and_chances(people, method, model):
    run = vra_lib.run(people, lmg="hispanic", crosswalk=crosswalk_frame(), method=method, model=model)
    rows = vra_lib.load(run.folder).estimates
    by_kind = rows.groupby("geo_type")["lep"].sum()
    assert by_kind["county"] == pytest.approx(by_kind["puma"])
    assert rows["p_covered"].between(0, 1).all() and (np.diff(rows[["vot", *STAGES]]) <= 1e-9).all()
    for name in QUANTITIES:
        assert rows[name].between(rows[f"{name}_low"], rows[f"{name}_high"]).all()
    assert run.parameters.empty and list(run.models["stage"]) == STAGES


def test_the_model_decides_the_determination_and_every_answer_names_it(people):
    options = {"lmg": "hispanic", "crosswalk": crosswalk_frame()}
    for lep, covered in [(0.5, 1), (0.01, 0)]:
        run = vra_lib.run(people, model=constant(lep=lep), **options)
        counties = run.estimates.query("geo_type == 'county' and geo_id == '35001'")
        assert list(counties["covered"]) == [covered]
    pages = [(run.folder / name).read_text("utf-8") for name in ("index.html", "place.html")]
    for text in (*pages, vra_lib.place(run, "Doña Ana")):
        assert "own, lambda, and not the Census Bureau" in text


def test_under_the_calibrated_method_respondents_are_known_and_the_model_speaks_for_the_rest(people):
    run = vra_lib.run(people, lmg="hispanic", method="calibrated", model=constant(1, 0, 0))
    usual = vra_lib.run(people, lmg="hispanic", method="calibrated")
    np.testing.assert_allclose(pumas(run)["vot"], pumas(usual)["vot"])
    np.testing.assert_allclose(pumas(run)["lep"], run.area_table("hispanic")["n_lep"])
    assert list(run.determinations["POP"]) == list(usual.determinations["POP"])


def test_no_model_moves_a_count_that_comes_from_tables():
    options = {"tables": world.table("C16001"), "crosswalk": world.tracts(), "lmg": "hispanic"}
    first, second = (vra_lib.run(world.records(), model=constant(lep=rate, ill=rate), **options) for rate in (0.1, 0.3))
    tabled = first.estimates["model"] == "tables"
    assert tabled.any() and "user-model-beside-tables" in first.info["notice_codes"]
    np.testing.assert_allclose(first.estimates["lep"][tabled], second.estimates["lep"][tabled])
    np.testing.assert_allclose(second.estimates["ill_rate"][tabled], 0.3)


@pytest.mark.parametrize(
    "reorder",
    [
        lambda rates, areas: rates.iloc[::-1],
        lambda rates, areas: rates.set_axis(areas["geo_id"]).iloc[::-1],
        lambda rates, areas: rates.assign(geo_id=areas["geo_id"]).iloc[::-1].reset_index(drop=True),
    ],
)
def test_rows_that_come_back_in_another_order_are_matched_to_their_areas(people, reorder):
    rows = pumas(vra_lib.run(people, lmg="hispanic", model=lambda areas, seed: reorder(direct(areas, seed), areas)))
    np.testing.assert_allclose(rows["lep"], rows["lep_direct"])


def fails_under_a_replicate(areas, seed, calls=[]):  # noqa: B006
    calls.append(seed)
    return direct(areas, seed) if len(calls) < 3 else 1 / 0


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda areas, seed: areas["nonesuch"], "raised KeyError: 'nonesuch'"),
        (lambda areas, seed: sys.exit(0), "raised SystemExit"),
        (fails_under_a_replicate, "under replicate weight 2. It raised ZeroDivisionError"),
        (lambda areas, seed: None, "returned NoneType"),
        (lambda areas, seed: areas, "as the cit rate of PUMA 00100"),
        (constant(lep=-0.1), "returned -0.1 as the lep rate"),
        (constant(ill=np.nan), "Every area needs all three rates"),
        (constant(ill=np.inf), "returned inf"),
        (constant(ill="high"), "not numbers"),
        (lambda areas, seed: direct(areas, seed).drop(columns="ill"), "Its columns are: cit, lep"),
        (lambda areas, seed: direct(areas, seed).head(2), "2 row(s), for 6 area(s)"),
        (lambda areas, seed: direct(areas, seed).assign(geo_id="35"), "do not match the areas"),
        (lambda areas, seed: direct(areas, seed).to_numpy(), "the shape (6, 3)"),
        (lambda areas, seed: np.full((6, 50, 3), 0.5), "the shape (6, 50, 3)"),
        (lambda areas, seed: np.full((1, 6, 3), 0.5), "1 draw(s)"),
        (lambda areas, seed: np.full((50, 6, 3), 1.5), "returned 1.5"),
    ],
)
def test_a_faulty_model_is_refused_by_its_group_and_leaves_no_run(people, tmp_path, model, words):
    with pytest.raises(InputError) as refusal:
        vra_lib.run(people, lmg="navajo", model=model, out=tmp_path / "run")
    assert words in str(refusal.value) and "for the group navajo" in str(refusal.value)
    assert not (tmp_path / "run").exists()


def test_a_files_model_is_recorded_and_never_executed_again(people, tmp_path, vra):
    file, witness = tmp_path / "my models.py", tmp_path / "executed.txt"
    (tmp_path / "beside_the_model.py").write_text(POOLED)
    file.write_text(f"from beside_the_model import pooled\nopen({str(witness)!r}, 'a').write('x')\n")
    people.to_csv(tmp_path / "p.csv")
    out = tmp_path / "run"
    arguments = ["run", tmp_path / "p.csv", "--lmg", "hispanic", "--reports", "none", "--out", out]
    status, _, errors = vra(*arguments, "--model", f"{file}:pooled")
    assert status == 0 and "The rates come from the model pooled (my models.py)" in errors
    run = vra_lib.load(out)
    assert run.user_model["sha256"] == hashlib.sha256(file.read_bytes()).hexdigest()
    assert str(tmp_path) not in json.dumps(run.info)
    assert pumas(run)["ill_rate"].round(9).nunique() == 1

    assert Scrutiny.of(run, "hispanic").verdict and vra_lib.place(out, "New Mexico") and vra_lib.compare(out, out).empty
    with pytest.raises(InputError, match="no such parameter"):
        vra_lib.run(people, params={"model": f"{file}:pooled"})
    with pytest.raises(InputError, match="model"):
        vra_lib.run(people, params={"jurisdiction": {"model": f"{file}:pooled"}})
    assert witness.read_text() == "x"


@pytest.mark.parametrize(
    ("text", "named", "words"),
    [
        (POOLED, "{file}", "FILE.py:NAME"),
        (POOLED, "dm", "give --params a file"),
        (POOLED, "{file}:poled", "Did you mean 'pooled'?"),
        (POOLED, "absent.py:pooled", "absent.py cannot be read"),
        ("def pooled(areas, seed)\n", "{file}:pooled", "SyntaxError"),
        ("\nimport nonesuch\n", "{file}:pooled", "ModuleNotFoundError at line 2 of mine.py"),
        ("def pooled(areas): ...\n", "{file}:pooled", "must take two arguments"),
        (
            "def pooled(areas, seed):\n    return areas.nonesuch\n",
            "{file}:pooled",
            "AttributeError at line 2 of mine.py",
        ),
    ],
)
def test_a_faulty_file_gets_one_plain_message(people, tmp_path, vra, text, named, words):
    (tmp_path / "mine.py").write_text(text)
    people.head(600).to_csv(tmp_path / "p.csv")
    model = named.format(file=tmp_path / "mine.py")
    status, _, errors = vra("run", tmp_path / "p.csv", "--model", model, "--reports", "none", "--out", tmp_path / "run")
    assert status == 2 and words in errors and "Traceback" not in errors


def test_the_checks_tell_a_model_that_fits_from_one_that_does_not(small_nation_files):
    results = {}
    for name, model in {"fits": direct, "does not": constant()}.items():
        run = vra_lib.run(*small_nation_files, lmg="hispanic", model=model)
        checks = Scrutiny.of(run, "hispanic").checks.set_index("check")
        results[name] = checks.loc["total", "result"]
        assert (checks.loc[checks["inapplicable"], "result"] == "").all() and checks["inapplicable"].sum() == 5
    assert results == {"fits": "sound", "does not": "unreliable"}


def test_a_study_of_such_a_run_takes_the_covariates_that_the_rules_ask_for(small_nation_files):
    theirs = Subject.of(vra_lib.run(*small_nation_files, lmg="chinese", model=direct), "chinese")
    ours = Subject.of(vra_lib.run(*small_nation_files, lmg="chinese"), "chinese")
    assert any(theirs.covariates.values())
    np.testing.assert_allclose(theirs.fit().fit.rates, ours.fit().fit.rates, rtol=1e-5)


def test_an_area_table_is_of_one_geography(small_nation_files):
    run = vra_lib.run(*small_nation_files, lmg="navajo", model=direct)
    assert set(run.area_table("navajo", "aia")["geo_type"]) == {"aia"}
    assert set(run.area_table("Navajo")["geo_type"]) <= {"county", "mcd"}
    with pytest.raises(InputError, match="It has them in: jurisdiction, aia"):
        run.area_table("navajo", "state")


@pytest.mark.notebooks
@pytest.mark.parametrize(("method", "model"), [("official", direct), ("calibrated", beta_draws)])
def test_every_usual_report_executes_for_such_a_run(small_nation_files, method, model):
    run = vra_lib.run(*small_nation_files, lmg="hispanic", method=method, model=model, reports="default", jobs=1)
    assert not run.failed_reports
    dossier = (run.folder / "reports" / "group-report-hispanic.html").read_text("utf-8")
    assert run.user_model["sha256"] in dossier and "Another 3 cannot be made" in dossier
