import numpy as np
import pytest

from tests.helpers import draw_stage
from vra_lib.data.tabulation.covariates import COVARIATES
from vra_lib.estimation.ladder import StageRequest, descend
from vra_lib.estimation.rules import Fallback
from vra_lib.models import mln_d
from vra_lib.models.results import STAGES
from vra_lib.runs.parameters import load_parameters

ORDINARY = {"areas": 300, "vot": 50_000, "n_cit": 900, "n_lep": 90, "cit_rate": 0.9, "lep_rate": 0.1, "ill_rate": 0.1}

# Read from sections 3.6.2 to 3.6.4 in the paper's own names, as CIT | LEP | ILL.
PAPER = [
    ("jurisdiction", "chinese", "", {"areas": 3309}, "STC.T EDU2 FRNBORN AvgYrs | STL.T EDU2 FRNBORN | EDU2 NUMPER"),
    ("jurisdiction", "hmong", "", {"areas": 742, "vot": 2e5}, "EDU2 FRNBORN AvgYrs | EDU2 FRNBORN | EDU2"),
    ("jurisdiction", "hmong", "", {"areas": 742}, "FRNBORN AvgYrs | STL.T EDU2 | EDU2"),
    ("puma", "hispanic", "midwest", {}, "STC.T EDU2 FRNBORN AvgYrs | STL.T EDU2 OTHLANG AGEGP2 AGEGP3 | EDU2"),
    (
        "puma",
        "hispanic",
        "west",
        {},
        "STC.T EDU2 FRNBORN AvgYrs | STL.T EDU2 OTHLANG AGEGP2 AGEGP3 | STI.T EDU2 AGEGP3",
    ),
    ("jurisdiction", "crow", "", {"cit_rate": 0.9995}, " | STL.T OTHLANG | "),
    ("jurisdiction", "crow", "", {"ill_rate": 0, "areas": 501}, " | STL.T OTHLANG EDU2 POV | "),
    ("jurisdiction", "crow", "", {}, "STC.T Reg4 | STL.T OTHLANG | OTHLANG"),
    ("jurisdiction", "crow", "", {"areas": 501}, "STC.T Reg4 POV AGEGP2 | STL.T OTHLANG POV Reg4 | OTHLANG EDU2"),
    ("aia", "crow", "", {}, "CITrat | LEPrat | ILLrat"),
    ("aia", "crow", "", {"cit_rate": 0.96, "ill_rate": 0.001, "n_cit": 39}, "pooled | | pooled"),
    ("aia", "crow", "", {"cit_rate": 0.995, "lep_rate": 0.0025, "n_lep": 19}, "pooled | pooled | "),
    ("aia", "yupik", "", {"n_lep": 5, "ill_rate": 0.003}, "CITrat | LEPrat WHNHSP | pooled"),
    ("aia", "navajo", "", {}, "CITrat | LEPrat | ILLrat EDU2"),
    ("anrc", "aleut", "", {"areas": 7}, "pooled | pooled | pooled"),
    ("anrc", "aleut", "", {"areas": 8, "cit_rate": 0.996}, "pooled | | "),
]


@pytest.mark.parametrize(("geography", "lmg", "region", "facts", "expected"), PAPER)
def test_default_rules_are_the_papers(geography, lmg, region, facts, expected):
    rules = load_parameters().for_geography(geography)
    choices = [getattr(rules.choose(stage, lmg, region, ORDINARY | facts), stage) for stage in STAGES]
    found = [{"pooled"} if choice == "pooled" else {COVARIATES[name][0] for name in choice} for choice in choices]
    assert found == [set(stage.split()) for stage in expected.split("|")]


@pytest.mark.parametrize(
    ("geography", "areas", "vot", "model"),
    [
        ("jurisdiction", 701, 88_000, "mln-f-bayes"),
        ("puma", 700, 1e6, "mln-d"),
        ("puma", 1905, 87_999, "mln-d"),
        ("aia", 800, 1e6, "mln-d"),
    ],
)
def test_only_large_groups_in_jurisdictions_are_bayesian(geography, areas, vot, model):
    assert load_parameters().for_geography(geography).model_class({"areas": areas, "vot": vot}) == model


def fit_with_fallback(trials, successes, covariates, fallback, **request):
    return descend(trials, successes, StageRequest(covariates, **request), mln_d.fit_stage, fallback)


def test_the_ladder_drops_only_what_it_must_and_says_why():
    rng = np.random.default_rng(1)
    trials, successes, x = draw_stage(rng, np.full(25, 200), -1, 0.4, 0.8)
    covariates = {"flat": np.ones(25), "x": x, "noise": rng.normal(size=25), "more": rng.normal(size=25)}
    result = fit_with_fallback(
        trials, successes, covariates, Fallback(areas_per_covariate=10), require_significance=True
    )
    assert list(result.covariates) == ["x"]
    assert [step.split(" (")[0] for step in result.steps] == [
        "dropped flat: constant, or collinear with earlier covariates",
        "dropped more: only 25 area(s) with a sample",
        "dropped noise: not significant",
    ]
    codes = ["covariate-collinear", "covariate-too-few-areas", "covariate-not-significant"]
    assert [step.code for step in result.steps] == codes


def test_the_bottom_rung_is_the_jeffreys_rate():
    trials = np.array([[10.0, 20, 69]])
    assert fit_with_fallback(trials, 0.3 * trials, {}, Fallback()).fit.model == "mln-d"
    result = fit_with_fallback(trials, 0.3 * trials, {}, Fallback(), min_sd=0.001)
    assert (result.fit.model, result.steps) == ("pooled", ("used the pooled rate: sd is below 0.001",))
    assert result.steps[0].code == "used-jeffreys-rate"
    per_area = fit_with_fallback(trials, 0 * trials, {}, Fallback(jeffreys="per-area"))
    assert per_area.fit.rates[0] == pytest.approx([0.5 / 11, 0.5 / 21, 0.5 / 70])
