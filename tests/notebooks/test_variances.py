import numpy as np
import pandas as pd
import pytest

from tests.notebook_code import defined_in
from tests.studies.test_precision import domains
from vra_lib.studies import precision
from vra_lib.workbench import Domains

notebook = defined_in("variances")


def test_neither_one_respondent_nor_an_error_of_0_is_usable():
    rows = domains([1, 4, 5, 9, 9, 9], geography=["puma"] * 5 + ["aia"], lep_se=[0.1, 0.1, 0.1, 0, 0.6, 0.1])
    kinds = notebook.usability(Domains(rows.assign(n_lep=[0, 1, 5, 5, 5, 4])))
    assert list(kinds.iloc[0][["usable", "thin", "large", "none"]]) == [1, 2, 1, 1]
    lep, ill = notebook.usable_findings(kinds)
    assert lep[0] == "LEP count: 2 of 6 model estimates are usable."
    assert "give 4." in lep[1] and "under 5 respondents: 2." in lep[1] and "error of 0: 1." in lep[1]
    assert ill[0] == "Illiteracy rate: 3 of 6 model estimates are usable."
    assert list(precision.reliable_by_size(rows, notebook.LEAST)["lep"]) == pytest.approx([0, 1 / 2, 1 / 3])
    assert next(notebook.usable_findings(notebook.usability(Domains(rows[2:3]))))[1] == "Direct estimates give 1."


@pytest.mark.parametrize(
    ("ratios", "words"),
    [
        ([1.1] * 6 + [1] * 20, "is more often over B. It is the larger in 6 of 26"),  # ties are on neither side
        ([0.9] * 20, "is more often under B. It is the larger in 0 of 20 and the smaller in 20 (p under 0.001)"),
        ([1.1] * 5 + [0.9], "is not shown to differ from B."),
        ([1.1] * 5, "cannot be tested against B. Areas with both number 5. Their median ratio is 1.100."),
        ([np.nan], "cannot be tested against B. Areas with both number 0."),
    ],
)
def test_a_ratio_is_judged_by_the_sign_test(ratios, words):
    assert words in " ".join(notebook.ratio_finding("A", pd.Series(ratios), "B"))


def test_the_gain_is_reported_for_both_estimates_with_its_exceptions():
    rows = domains([9] * 12, lep_se=0.25, ill_rate_se=[0.1] * 2 + [0.8] * 10, n_lep=[0] * 2 + [9] * 10)
    reductions = {label: precision.reduction_by_decile(rows, name) for name, label in precision.LABELS.items()}
    lep, ill = notebook.gain_findings(Domains(rows), reductions, precision.variation_by_status(rows))
    assert "more often under" in lep[0] and lep[1].endswith("ratio is 0.500.")
    assert "more often over" in ill[0] and "larger where the direct CV is 0.50 to 0.50" in ill[1]
    assert "from nobody have a smaller median CV (0.10) than the rest (0.80)" in ill[1]


def test_the_two_kinds_of_error_are_compared_in_every_range():
    table = pd.DataFrame({"range": ["a", "b", "c"], "lep_se": [1, 0.7, 1.2], "ill_se": [0.8, 1.25, np.nan]})
    lep, ill = notebook.kind_findings(table)
    assert lep[0].endswith("differ.") and lep[1].endswith("typically 0.70 times where the LEP error is b.")
    assert ill[0].endswith("alike in every range.")
    assert list(notebook.kind_findings(table.assign(ill_se=np.nan)))[1][0].endswith("cannot be compared.")
    assert [verdict for verdict, _ in notebook.kind_findings(pd.DataFrame())] == [
        "The two kinds of standard error cannot be compared."
    ]


def test_intervals_fall_short_only_where_enough_domains_show_it():
    table = pd.DataFrame({"size": ["1", "9"], "domains": [400, 5], "Model": [0.89, 0.6], "Direct": [0.55, 1]})
    model, direct = notebook.coverage_findings(table)
    assert model[0] == "Model intervals are not shown to fall short of 90%."
    assert direct[0] == "Direct intervals fall short of 90%."
    assert direct[1].endswith("56% of all domains, in 55% with 1 respondents.")
    together, _ = notebook.coverage_findings(table.assign(domains=40, Model=0.8))
    assert together == ("Model intervals fall short of 90%.", "They hold the true LEP count in 80% of all domains.")
    assert list(notebook.coverage_findings(pd.DataFrame())) == []


def test_the_quantiles_of_the_cv_say_how_many_domains_they_cover():
    rows = domains([9] * 5, lep_se=[0.1, 0.2, 0.3, 0.8, 0.9], lep_direct_se=[0.5, 0.5, 0.5, 0, 0])
    model, direct = Domains(rows).cv_quantiles().query("estimate == 'LEP count'").to_dict("records")
    assert (model["domains"], model["both"], model["50%"]) == (5, 3, pytest.approx(0.2))
    assert (direct["domains"], direct["both"]) == (3, 3)
