from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import integrate, special, stats

from vra_lib.data.groups import all_groups
from vra_lib.data.tabulation import GroupTable, size_covariates
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.rules import Fallback
from vra_lib.models.results import STAGES
from vra_lib.runs.parameters import load_parameters
from vra_lib.studies import class_screening, screening
from vra_lib.studies.subject import Subject
from vra_lib.support.errors import InputError


def make_subject(lmg="thai", geography="jurisdiction", areas=300, seed=1, drives_lep="poverty", small_shift=0.0):
    """`white_non_hispanic` drives citizenship, and `drives_lep` the LEP rate. Every respondent stands for 20 adults."""
    rng = np.random.default_rng(seed)
    names = ["poverty", "no_college", "white_non_hispanic", "foreign_born", "other_aian_lep_rate", "tax_returns"]
    frame = pd.DataFrame(rng.normal(size=(areas, len(names))), columns=names)
    n = rng.choice([1, 2, 4, 10, 30, 400], areas)
    logits = [1 + frame["white_non_hispanic"], -1 + 0.8 * frame[drives_lep] + small_shift * (n <= 4), -1.0]
    counts = [n]
    for mean in logits:
        counts.append(rng.binomial(counts[-1], special.expit(mean + rng.normal(0, 0.4, areas))))
    frame = frame.assign(n=n, n_cit=counts[1], n_lep=counts[2], state="35", log_group_share=counts[2] / n)
    totals = np.repeat(20.0 * np.array(counts)[:, None], 81, axis=1)
    table = GroupTable(lmg, geography, frame, totals, 20 * totals[0])
    covariates = {"cit": ["white_non_hispanic"], "lep": [drives_lep], "ill": []}
    return Subject(all_groups()[lmg], "", table, covariates, Fallback(), 1)


@pytest.fixture(scope="module")
def subject():
    return make_subject()


def test_table_9_takes_the_smaller_areas_that_have_an_lep_or_illiterate_respondent(subject):
    outcome = subject.fit()
    effects = np.linspace(-8, 8, 401)
    share, expected = 1.0, {}
    for stage, rung in zip(STAGES, outcome.rungs, strict=True):
        beta = rung.fit.estimates
        mean = beta["intercept"] + sum(beta[name] * subject.areas[name].to_numpy() for name in rung.covariates)
        rates = special.expit(np.add.outer(mean, beta["sd"] * effects))
        expected[stage] = share = share * integrate.trapezoid(rates * stats.norm.pdf(effects), effects)
    vot, _, lep, ill = subject.table.totals[:, 0]
    found = screening.synthetic_correlations(subject, outcome).set_index("stage")
    for stage, count, most in (("lep", lep, 1000), ("ill", ill, 100)):
        kept = [area for area in range(len(vot)) if 0 < count[area] <= most]
        assert count.min() == 0
        assert count.max() > most
        assert found.loc[stage, "areas"] == len(kept)
        truth = np.corrcoef(expected[stage][kept], (count / vot)[kept])[0, 1]
        assert found.loc[stage, "correlation"] == pytest.approx(truth, abs=1e-4)
    assert found["enough"].all()
    small = make_subject(areas=60)
    assert not screening.synthetic_correlations(small, small.fit())["enough"].any()


def test_tables_7_and_8_take_a_covariate_out_of_both_stages(subject):
    variants = screening.drop_one(subject, {"cit": ["white_non_hispanic", "poverty"], "lep": ["poverty"], "ill": []})
    assert {label: list(screening.chosen(outcome).values())[:2] for label, outcome in variants.items()} == {
        "All covariates": [["white_non_hispanic", "poverty"], ["poverty"]],
        "Intercept only": [[], []],
        "Without poverty": [["white_non_hispanic"], []],
        "Without white_non_hispanic": [["poverty"], ["poverty"]],
    }
    # The paper's intercept-only model gives every area the same LEP share of adults.
    assert np.ptp(subject.synthetic(variants["Intercept only"].fit)[:2].prod(axis=0)) < 1e-12

    vot, _, lep, _ = subject.table.totals[:, 0]
    predicted = vot * variants["All covariates"].fit.rates[:2, 0].prod(axis=0)
    lowest = np.argsort(subject.areas["poverty"].to_numpy())[:60]
    for classes, first in ((None, subject.areas["n"] <= 4), (screening.fifths(subject, "poverty"), lowest)):
        found = subject.compare(variants, "lep", classes)["relative"][0]
        assert found == pytest.approx(predicted[first].sum() / lep[first].sum() - 1)


def test_figure_4_parts_the_groups_and_leaves_out_one_without_a_model():
    subjects = {"chinese": make_subject("chinese", areas=701), "thai": make_subject(areas=700)}
    subjects["navajo"] = make_subject("navajo", areas=100)
    subjects["hmong"] = replace(make_subject("hmong", areas=100), fallback=Fallback(areas_per_covariate=200))
    rows = screening.against_intercept(list(subjects.values()))
    assert list(rows["panel"].unique()) == ["Large Asian", "Small Asian", "AIAN"]
    assert rows["group"].nunique() == 3
    navajo = subjects["navajo"]
    bare = navajo.compare({"": navajo.fit(covariates={"cit": [], "lep": []})}, "lep")["relative"]
    assert list(rows.query("panel == 'AIAN' and fit == 'Intercept only'")["relative"]) == pytest.approx(list(bare))


def test_nothing_from_the_domains_own_sample_is_offered(subject):
    offered = screening.single_screen(subject).index
    assert set(offered) == {"poverty", "no_college", "white_non_hispanic", "foreign_born", "other_aian_lep_rate"}


@pytest.mark.parametrize("term", ["log_group_share", "n_lep", "n_1_to_4:log_group_share", "n_1_to_4:n_lep", "n_1_to_5"])
def test_size_terms_are_no_way_in_for_the_domains_own_estimates(term):
    with pytest.raises(InputError, match="size_terms"):
        screening.extra_candidates(SimpleNamespace(info={}), term)


def test_the_users_covariate_and_a_planted_size_effect_are_found():
    subject = make_subject(areas=900, drives_lep="tax_returns", small_shift=1.0)
    run = SimpleNamespace(info={"area_covariates": ["tax_returns", "only_in_aias"]})
    single = screening.single_screen(subject, screening.extra_candidates(run, "n_1_to_4, n_1_to_4:poverty"))
    wald, _ = screening.two_pass(subject, screening.stepwise(subject, single, 3), 3)
    assert screening.significant(wald, 3)["lep"] == ["tax_returns", "n_1_to_4"]


def test_a_covariate_that_fails_the_second_pass_is_not_kept():
    wald = pd.DataFrame({"stage": "lep", "term": list("abcd"), "second": [2.5, 1.9, np.nan, -4]})
    assert screening.significant(wald, 2) == {"cit": [], "lep": ["d", "a"], "ill": []}


def test_a_groups_file_for_aias_leaves_a_pooled_stage_pooled():
    subject = replace(make_subject("navajo", "aia"), requests={"cit": StageRequest(pooled=True)})
    text = screening.parameter_file(subject, {"cit": [], "lep": ["poverty"], "ill": []})
    rules = load_parameters(yaml.safe_load(text)).aia
    assert rules.choose("cit", "navajo", "", {"cit_rate": 1}).cit == "pooled"
    assert rules.choose("lep", "navajo", "", {}).lep == ("poverty",)


def test_size_classes_are_the_papers_and_an_interaction_is_a_product():
    areas = pd.DataFrame({"n": [1, 4, 5, 12, 13, 25, 26, 50, 51, 200, 201, 9999], "poverty": np.arange(12.0)})
    found = [size_covariates.derived(name, areas) for name in size_covariates.SIZE_CLASSES]
    assert (np.array(found) == np.eye(6).repeat(2, axis=1)).all()
    assert list(size_covariates.derived("n_5_to_12:poverty", areas)) == [0, 0, 2, 3] + [0] * 8


@pytest.mark.parametrize(
    ("lmg", "areas", "name"),
    [
        ("thai", 2001, "large Asian groups"),
        ("thai", 2000, "medium Asian groups"),
        ("thai", 600, "small Asian groups"),
        ("navajo", 501, "large AIAN groups"),
        ("navajo", 500, "small AIAN groups"),
    ],
)
def test_the_classes_are_those_of_the_papers_rules(lmg, areas, name):
    assert class_screening.class_name(make_subject(lmg, areas=areas)) == name


@pytest.mark.parametrize("geography", ["jurisdiction", "aia"])
def test_a_class_takes_what_most_of_its_groups_share(geography):
    drivers = {"navajo": "poverty", "sioux": "poverty", "apache": "no_college", "yupik": "poverty"}
    subjects = {
        lmg: make_subject(lmg, geography, 10 if lmg == "yupik" else 200, seed, driver)
        for seed, (lmg, driver) in enumerate(drivers.items())
    }
    subjects["sioux"].table.totals[0] = subjects["sioux"].table.totals[1] + 1e-9  # all are citizens
    subjects["sioux"].areas["n"] = subjects["sioux"].areas["n_cit"]
    subjects["thai"] = make_subject()
    run = SimpleNamespace(
        group=all_groups().get,
        models=pd.DataFrame({"geo_type": geography, "lmg": list(subjects), "region": ""}),
        tabulation=lambda *groups: SimpleNamespace(group_table=lambda lmg, geography: subjects[lmg].table),
    )
    members = class_screening.classmates(run, subjects["navajo"])
    screen = class_screening.screen_class(members, 3.5, 10)
    tally = screen.tally(0.5).set_index(["stage", "term"])
    assert list(tally.loc["lep"].query("passed > 0")["passed"].items()) == [("poverty", 2), ("no_college", 1)]
    assert (tally.loc["cit", "groups"].iloc[0], tally.loc["lep", "groups"].iloc[0]) == (2, 3)
    assert ("foreign_born" in tally.loc["lep"].index) == (geography != "aia")
    assert "other_aian_lep_rate" not in tally.loc["cit"].index
    assert screen.notes[0].code == "unscreened-thin"

    rules = load_parameters(yaml.safe_load(screen.parameter_file(0.5))).for_geography(geography)
    facts = {"areas": 200, "cit_rate": 1.0, "ill_rate": 0.2}
    assert rules.choose("lep", "apache", "", facts).lep == ("poverty",)
    assert rules.choose("lep", "apache", "", facts).require_significance == (geography == "aia")
    assert rules.choose("cit", "navajo", "", facts).cit == ("white_non_hispanic",)
    assert rules.choose("cit", "sioux", "", facts).cit == ("pooled" if geography == "aia" else ())
