import numpy as np
import pandas as pd
import pytest

from tests.notebook_code import defined_in

notebook = defined_in("covariate_screening")


@pytest.mark.parametrize(("kept", "count", "names"), [("Yes", "1", "Kept: a (Limited-English)."), ("No", "none", "")])
def test_the_counts_are_those_of_the_tables(kept, count, names):
    single = pd.DataFrame({"cit": [np.nan, -2.01, 2.0], "lep": [5, 3, 0]}, index=list("abc"))
    wald = pd.DataFrame({"stage": ["cit", "lep"], "term": ["b", "a"], "kept": ["No", kept]})
    verdict = f"Screening keeps {count} of 5 pairs of covariate and stage."
    assert notebook.screening_finding(single, wald) == (verdict, names)


@pytest.mark.parametrize(
    ("correlation", "areas", "enough", "words"),
    [
        (0.2, 100, True, "alone do tell areas apart"),  # for 100 areas, the tables give 0.197
        (0.19, 100, True, "are not shown to"),
        (0.99, 3, True, "are not shown to"),
        (-0.2, 100, True, "run against the direct shares. The correlation is -0.200 over 100 areas."),
        (0.9, 100, False, "cannot be judged"),
        (np.nan, 100, True, "cannot be judged"),
    ],
)
def test_a_synthetic_correlation_is_tested(correlation, areas, enough, words):
    row = pd.Series({"stage": "lep", "areas": areas, "correlation": correlation, "enough": enough})
    assert words in " ".join(notebook.synthetic_finding(row))


@pytest.mark.parametrize(
    ("groups", "gap", "verdict"),
    [(6, 0.1, "covariates narrow"), (6, -0.3, "covariates widen"), (5, 0.1, "are not shown"), (0, 0, "No groups")],
)
def test_each_group_counts_once_across_groups(groups, gap, verdict):
    across = pd.DataFrame(
        {"panel": "AIAN", "group": group, "class": size, "fit": fit, "relative": relative}
        for group in range(groups)
        for size in range(6)
        for fit, relative in {"All covariates": gap, "Intercept only": -0.2}.items()
    )
    assert verdict in notebook.across_finding(notebook.paired_gaps(across))[0]


@pytest.mark.parametrize(
    ("p", "verdict"),
    [([0.02, 0.5], "size improves"), ([0.03, 0.5], "does not significantly"), ([], "cannot be tested")],
)
def test_every_test_of_sample_size_is_read(p, verdict):
    assert verdict in notebook.size_finding(pd.DataFrame({"p": p}))[0]


def test_a_class_is_reported_with_the_number_that_it_takes():
    tally = pd.DataFrame({"term": list("abc"), "chosen": [False, True, False]})
    assert notebook.class_finding("x", tally)[0] == "The class of x takes 1 covariate."
    assert notebook.class_finding("x", tally[:0])[0].startswith("No group was screened")
