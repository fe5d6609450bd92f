import numpy as np
import pandas as pd
import pytest

from tests.notebook_code import defined_in
from vra_lib.studies.dossier import checks
from vra_lib.studies.dossier.checks import Measure
from vra_lib.studies.dossier.variants import VARIANTS, WITHOUT_TABLES

page = defined_in("group_report")


def places(closeness, covered=0, too_close=""):
    return pd.DataFrame({"closeness": closeness, "covered": covered, "too_close": too_close, "n": 9})


def test_the_figure_has_every_covered_close_or_near_place_however_many_others_lie_nearer_to_1():
    rows = pd.concat(
        [places([6.0], covered=1), places([0.85]), places([0.5], too_close="5%"), places([0.7] * 30)], ignore_index=True
    )
    drawn, sentence = page.places_to_draw(rows)
    assert list(drawn.index) == [0, 1, 2] and sentence.startswith("These are all")


def test_the_figure_says_when_it_is_of_only_some_places():
    drawn, sentence = page.places_to_draw(places(np.linspace(0.9, 5, 50), covered=1))
    assert len(drawn) == 20 and sentence.startswith("50 sampled places")
    assert page.places_to_draw(places([0.1]))[1].startswith("No place is covered or near")


def judged(*measures):
    return checks.judge(measures, checks.limits())


def test_the_verdict_names_each_fault_with_the_worst_first():
    faulty = judged(Measure("tails", 2.5, "AIAs, citizen", 0), Measure("respondents", 2))
    words = page.answer_in_words("unreliable", faulty)
    assert words.startswith("Of 2 checks, 2 went past a limit. Limited-English respondents: 2. Excess kurtosis")
    assert words.endswith("2.5 (AIAs, citizen). The sample is too thin for 13 more.")
    passing = [Measure(name, 99 * (name == "respondents")) for name in checks.limits()["checks"]]
    assert page.answer_in_words("sound", judged(*passing)) == "All 18 checks that could be made are passed."
    assert page.answer_in_words("untested", judged(*passing)).startswith("No fault was found, but")


def test_the_table_of_checks_tells_a_small_value_from_one_that_chance_explains():
    measures = Measure("total", 0.5, p=0.3), Measure("size", 0.01, p=0), Measure("respondents", 9)
    shown = page.readable_checks(judged(*measures)).set_index("check")
    assert shown.loc["total", ["result", "value", "p"]].tolist() == ["Passed, as chance explains it", "50%", "0.3"]
    assert shown.loc["size", ["result", "p"]].tolist() == ["Passed", "<0.001"]
    assert shown.loc["respondents", ["result", "care"]].tolist() == ["Read with care", "under 30"]
    assert shown.loc["tails", "result"] == "Not made"


@pytest.mark.parametrize(
    ("terms", "written"),
    [
        ({"intercept": -1.5, "x": 2, "z": -0.25, "sd": 0.5}, "logit p = -1.5 + 2 x - 0.25 z + u, with sd 0.50"),
        ({"intercept": 1, "tau": 12}, "logit of the mean of p = 1, with tau 12"),
        ({"intercept": 1}, "logit of the mean of p = 1"),
        ({"rate": 0.25}, "p = 0.2500 everywhere"),
        ({}, "p = (y + ½) / (m + 1)"),
    ],
)
def test_each_model_has_its_formula(terms, written):
    assert page.formula(terms) == written.replace("-", "\N{MINUS SIGN}")


def test_fallbacks_are_said_once_in_plain_words_and_an_unknown_one_is_kept():
    shared = "pooled the regions: the south has only 19 area(s)"
    steps = [shared, f"{shared}; dropped west: not significant (z = 0.50)", f"{shared}; something new"]
    fitted = pd.DataFrame({"where": "PUMAs", "stage": ["Citizen", "Limited-English", "Illiterate"], "fallback": steps})
    assert page.fallback_sentences(fitted) == [
        "PUMAs, all stages: the four regions were fitted together, "
        "because the southern areas with a sample, 19, are too few.",
        "PUMAs, limited-English: the covariate west was left out, "
        "because chance could explain its coefficient (z = 0.50).",
        "PUMAs, illiterate: something new.",
    ]
    assert page.fallback_sentences(fitted.assign(fallback="")) == []


@pytest.mark.parametrize(
    ("stage", "direct", "delta", "standardized", "z", "said"),
    [
        ("ill", 100, 40, 5.3, 4, "illiterate total is 40% above the direct one (D = 5.3, z = 4.0), more than chance"),
        ("lep", 100, -30, -2.5, -2.5, "is 30% below"),
        ("lep", 10, 56.3, 1.9, 1, "is 563% above the direct one (D = 1.9, z = 1.0), which so few"),
        ("lep", 0, 15, np.nan, 0.4, "is 15 where the direct one is 0 (z = 0.4)"),
        ("cit", 100, 30, 1.9, 1.9, "No gap is over two"),
    ],
)
def test_every_large_gap_is_mentioned_at_any_stage(stage, direct, delta, standardized, z, said):
    gap = {"stage": stage, "direct": direct, "delta": delta, "standardized": standardized, "z": z, "size": "All"}
    gaps = pd.DataFrame([gap]).assign(where="AIAs", relative=delta / direct if direct else np.nan)
    assert said in page.gap_findings(gaps)[0]


def test_predictive_findings_give_each_miss_its_direction():
    rows = pd.DataFrame({"z": [3, -2.5, 1]}).assign(
        where="A", stage="Citizen", statistic="S", observed=0.2, as_far=0.01, expected=0.1
    )
    assert ["3.0 sds above" in page.predictive_findings(rows)[0], len(page.predictive_findings(rows))] == [True, 2]
    assert "2.5 sds below" in page.predictive_findings(rows)[1]
    assert page.predictive_findings(rows.tail(1))[0].startswith("Every statistic is within")
    assert page.predictive_findings(rows.head(0)) == []


def test_the_finding_on_the_model_counts_the_grid():
    grid = pd.DataFrame(1, index=range(3), columns=list(VARIANTS)).assign(on_model=False)
    assert page.dependence_finding(grid.head(0)).startswith("None of these methods covers any place")
    assert page.dependence_finding(grid) == "No determination depends on the model."
    grid.loc[:1, ["Direct", "on_model"]] = [0, True]
    grid.loc[0, "DM"] = 0
    assert page.dependence_finding(grid) == (
        "Of 3 places that some method covers, the answer for 2 depends on the model. This run covers 2 of those. "
        "The most differences from this run, 2, are under Direct."
    )


def test_the_finding_on_the_tables_counts_each_variant():
    grid = pd.DataFrame(1, index=range(3), columns=[*VARIANTS, *WITHOUT_TABLES]).assign(on_tables=False)
    assert page.tables_finding(grid) == "No determination depends on the tables."
    grid.loc[:1, ["Direct shares", "on_tables"]] = [0, True]
    grid.loc[0, "Model's shares"] = 0
    assert page.tables_finding(grid) == (
        "The answer for 2 places depends on the tables. The model's shares differ from this run in 1, and the direct "
        "shares in 2."
    )


def test_the_furthest_area_is_named_and_so_is_a_state_if_there_are_several():
    area = {"geo_name": "Yuma", "stage": "lep", "surprise": -5.2, "observed": 0, "trials": 245, "fitted": 0.2}
    areas = pd.DataFrame([area])
    states = pd.DataFrame({"state": ["04", "32"], "geo_name": ["Arizona", "Nevada"], "stage": "cit", "z": [-3, 1]})
    alone = page.furthest_finding(areas, states.head(1), "synthetic")
    assert alone == (
        "The largest residual, -5.2, is that of Yuma: its limited-English rate is 0.0% among 245 respondents, and its "
        "synthetic rate is 20.0%."
    )
    assert "Arizona is furthest: its citizen rates run below" in page.furthest_finding(areas, states, "synthetic")
    assert page.furthest_finding(areas.head(0), states.head(0), "synthetic") == "No area has a residual."
