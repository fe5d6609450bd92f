import numpy as np
import pandas as pd
import pytest

import vra_lib
from tests.helpers import person_frame
from vra_lib.studies import decisions, samples
from vra_lib.studies.diagnostics import discrepancies, main_table

LEP, ILL = {"limited_english": 1}, {"limited_english": 1, "under_fifth_grade": 1}


@pytest.fixture(scope="module")
def run():
    """Koreans in three counties of 100 respondents each: 10% LEP with nobody illiterate, 4.5% with some, and none."""
    first, second, third = ({"groups": "korean", "jurisdiction": code} for code in ("1", "3", "5"))
    people = person_frame(
        *[(10, first | LEP), (90, first), (3, second | LEP), (1, second | ILL | {"weight": 15}), (96, second)],
        *[(1, third), (1, third | {"groups": "crow"}), (98, third | {"groups": ""})],
    )
    return vra_lib.run(
        people,
        params={
            "fallback": {"jeffreys": "per-area"},
            "jurisdiction": {"rules": [{"name": "plain", "lep": "pooled", "ill": "pooled"}]},
        },
    )


def test_sample_tables(run):
    sizes = samples.domains_by_size(run).iloc[0]
    assert (sizes["0"], sizes["1"], sizes["51\N{EN DASH}100"]) == (2, 2, 2)
    assert list(samples.direct_precision(run)["domains"]) == [2, 0]
    extreme = samples.extreme_rates(run).iloc[0]
    assert (extreme["groups"], extreme["non_citizen_none"], extreme["lep_none"], extreme["ill_none"]) == (1, 1, 1, 0)


def test_near_misses_and_disagreements(run):
    rows = decisions.decisions(run).query("jurisdiction")
    assert decisions.near_misses(rows)[["geo_id", "lacks"]].to_numpy().tolist() == [["35003", "size"]]
    assert decisions.disagreements(run, rows)[["geo_id", "only"]].to_numpy().tolist() == [["35001", "model"]]
    assert list(decisions.threshold_sweep(run, "percent", [4, 5, 20])["covered"]) == [2, 1, 0]


def test_a_county_with_no_respondent_that_only_a_direct_estimate_covers_is_a_disagreement():
    inside = {"groups": "navajo", "aia": "2430"}
    people = person_frame((5, inside | LEP), (5, inside | ILL), (40, inside), (50, {"jurisdiction": "003"}))
    overlaps = pd.DataFrame({"geo_type": "aia", "geo_id": "2430", "state": "35", "jurisdiction": ["001", "003"]})
    run = vra_lib.run(people, overlaps)
    run.estimates = run.estimates.assign(lep=0.0, ill=0.0)  # as if the model found nobody
    differ = decisions.disagreements(run, decisions.decisions(run)).set_index("geo_id")
    assert differ.loc["35003", ["only", "n", "language"]].tolist() == ["direct", 0, "Navajo"]


def test_discrepancies_are_sums_within_classes(run):
    table = main_table(run, "korean")
    result = discrepancies(table, np.array([110.0, 50, 2]), "lep", pd.Series(["big", "big", "small"])).iloc[0]
    replicates = table.totals[2, 1:, :2].sum(axis=1)
    assert (result["areas"], result["direct"], result["delta"]) == (2, 145, 15)
    assert result["relative"] == pytest.approx(15 / 145)
    assert result["standardized"] == pytest.approx(15 / np.sqrt(4 / 80 * ((replicates - 145) ** 2).sum()))
