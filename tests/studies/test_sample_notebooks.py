"""Tables 1 to 4, 10 to 12 and 20 and Figure 2 of Slud et al., as the notebooks make them, against sums by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes

import vra_lib
from tests.helpers import person_frame
from tests.notebook_code import run_as_script
from vra_lib.reporting.figures.data import straddling_intervals
from vra_lib.studies import gaps, independence

LEP, ILL = {"limited_english": 1}, {"limited_english": 1, "under_fifth_grade": 1}
WEIGHTS = ["weight", *(f"weight_{number}" for number in range(1, 81))]


@pytest.fixture(scope="module")
def people():
    """Koreans and others in 40 counties, with samples from 1 to over 200."""
    rng, blocks = np.random.default_rng(8), []
    for county, size in enumerate(np.geomspace(1, 260, 40).astype(int), start=1):
        place = {"jurisdiction": str(county), "weight": int(rng.integers(6, 30))}
        counts = rng.multinomial(size, rng.dirichlet([2, 8, 3, 1]))
        kinds = [place | {"groups": "korean"} | kind for kind in ({"citizen": 0}, {}, LEP, ILL)]
        blocks += [*zip(counts, kinds, strict=True), (3 * size, place)]
    return person_frame(*blocks)


@pytest.fixture(scope="module")
def executed(people, tmp_path_factory):
    """Return a function that runs a notebook's source on those people, and returns its variables."""
    folder = vra_lib.run(people, out=tmp_path_factory.mktemp("korean")).folder

    return lambda name: run_as_script(name, run_dir=str(folder), lmg="korean")


def totals(people, condition):
    """Return each county's Korean total under the 81 weights, and its respondents."""
    koreans = people.query("groups == 'korean'")
    counted, county = koreans.eval(condition), koreans["jurisdiction"].astype(int)
    return koreans[WEIGHTS].mul(counted, axis=0).groupby(county).sum(), counted.groupby(county).sum()


def error(replicates):
    return np.sqrt(4 / 80 * (replicates.iloc[:, 1:].sub(replicates["weight"], axis=0) ** 2).sum(axis=1))


def test_tables_1_12_and_20(people, executed):
    made = executed("data_preparation")
    (lep, n_lep), (ill, n_ill) = totals(people, "limited_english == 1"), totals(people, "under_fifth_grade == 1")
    rows = pd.concat([made["precision"], made["other_cuts"]]).set_index(["least_lep", "least_sample", "estimate"])
    assert list(rows.index.droplevel(2).unique()) == [(25, 2), (50, 5), (15, 1)]
    for (least_lep, least_sample, name), row in rows.iterrows():
        values, respondents = (lep, n_lep) if name == "LEP count" else ((ill / lep).where(lep > 0, 0), n_ill)
        cv = (error(values) / values["weight"])[(lep["weight"] >= least_lep) & (respondents >= least_sample)]
        cv, no_error = cv[cv > 1e-9], (cv <= 1e-9).sum()
        assert list(row) == pytest.approx([len(cv), no_error, *np.percentile(cv, [25, 50, 75, 80, 90, 95])])

    by_size = np.histogram(totals(people, "age >= 18")[1], [0, 1, 2, 6, 11, 21, 51, 101, 251, 501, 10**6])[0]
    assert list(made["sizes"].iloc[0, 1:]) == list(by_size)
    named = made["groups"].set_index("key").loc[["chinese", "okinawan", "navajo", "aian-unspecified", "hispanic"]]
    assert list(named["label"]) == ["AS 4", "AS 21", "AI 24", "AI 51", "HSP"]
    assert list(named["number"]) == [4, 21, 45, 72, 73]

    citizens = people.query("citizen == 1")
    shares = lep / citizens[WEIGHTS].groupby(citizens["jurisdiction"].astype(int)).sum()
    doubtful = shares.index[(shares["weight"] - 0.05).abs() < 1.645 * error(shares)]
    assert sorted(made["undecided"]["geo_id"].astype(int) - 35_000) == list(doubtful) != []


def test_figure_2_is_plotted_by_the_domains_citizens_and_not_the_areas(monkeypatch):
    lines = []
    monkeypatch.setattr(Axes, "vlines", lambda _, *values, **__: lines.append(np.ravel(values)))
    row = {"cit_direct": 145_030, "base": 459_000, "lep_prop_direct": 0.05, "lep_prop_direct_se": 0.01}
    straddling_intervals(pd.DataFrame([row]), 5)
    assert list(lines[0]) == pytest.approx([145_030, 5 - 1.645, 5 + 1.645])


def test_tables_3_and_4(people, executed):
    made = executed("minsamp")
    classes = np.digitize(totals(people, "age >= 18")[1], [5, 13, 26, 51, 201])
    direct = totals(people, "limited_english == 1")[0].groupby(classes).sum()
    assert list(made["outcomes"]) == ["minsamp 1", "minsamp 3", "minsamp 5"]
    for label, outcome in made["outcomes"].items():
        predicted = totals(people, "age >= 18")[0]["weight"] * outcome.fit.rates[:2, 0].prod(axis=0)
        delta = predicted.groupby(classes).sum() - direct["weight"]
        by_hand = [np.bincount(classes), direct["weight"], delta, delta / direct["weight"], delta / error(direct)]
        rows = made["by_size"]["LEP citizens"]
        shown = rows.loc[
            (rows["fit"] == label) & (rows["class"] != gaps.TOTAL),
            ["areas", "direct", "delta", "relative", "standardized"],
        ]
        np.testing.assert_allclose(shown.to_numpy(float).T, by_hand, rtol=1e-6)


def test_tables_10_and_11_are_of_shares_of_adults(people, executed):
    made = executed("independence")
    adults, shares = totals(people, "age >= 18")[0].to_numpy().T, made["rates"].prod(axis=0)
    by_hand = [np.corrcoef(adults[1:, area], shares[1:, area])[0, 1] for area in range(40)]
    shown = made["summary"].iloc[2][["lower", "median", "upper"]]
    assert list(shown) == pytest.approx(np.percentile(by_hand, [25, 50, 75]))
    assert made["over_areas"]["size"][2] == pytest.approx(np.corrcoef(adults[0], shares[0])[0, 1])
    classes = [label.replace("\N{EN DASH}", "-") for label in made["sizes"].cat.categories]
    assert classes == ["1", "2-3", "4-6", "7-10", "11-40", "41-100", "101+"]


def test_the_independence_study_says_when_the_run_built_its_replicates(people, executed, tmp_path, capsys):
    def said():
        return " ".join(capsys.readouterr().out.split())

    executed("independence")
    assert "built" not in said()
    run = vra_lib.run(people.drop(columns=WEIGHTS[1:]).assign(household=np.arange(len(people))), out=tmp_path, jobs=1)
    without_codes = {key: value for key, value in run.info.items() if key != "notice_codes"}
    for info in (run.info, without_codes):
        (tmp_path / "run.json").write_text(json.dumps(info))
        run_as_script("independence", run_dir=str(tmp_path), lmg="korean")
        text = said()
        assert "This run built its own replicates" in text and text.count("replicates that this run built:") == 3


def test_table_10_counts_every_sampled_area_and_large_correlations_of_either_sign():
    correlations = pd.DataFrame({"lep": [0.25, -0.3, 0.6, 0.9, 0.1, np.nan], "ill": np.nan})
    lep, ill = (row for _, row in independence.summarize(correlations, pd.Series([1, 2, 4, 12, 50, 1])).iterrows())
    assert list(lep[["lower", "median", "upper", "areas"]]) == [0.1, 0.25, 0.6, 6]
    assert list(lep[["large_sample", "large_sample_upper", "large", "large_positive"]]) == [3, 6, 4, 3]
    assert list(ill[["areas", "defined", "large"]]) == [6, 0, 0]
