"""The fast ways of reading and summing, against plain sums in pandas."""

import numpy as np
import pandas as pd
import pytest

from tests.data.test_vintages import PEOPLE, as_ipums
from tests.helpers import REPLICATES, five_year_frame, person_frame
from vra_lib import InputError
from vra_lib.data.records.replicates import factors
from vra_lib.data.records.weights import BuiltWeights
from vra_lib.data.survey import read_survey

WEIGHTS = ["weight", *(f"weight_{r}" for r in REPLICATES)]


@pytest.fixture
def people():
    rng = np.random.default_rng(0)
    frame = person_frame((900, {}))
    return frame.assign(
        groups=rng.choice(["", "thai", "thai;korean", "korean"], 900),
        jurisdiction=rng.choice(["001", "003", "005"], 900),
        age=rng.integers(5, 90, 900),
        citizen=rng.integers(2, size=900),
        limited_english=rng.integers(2, size=900),
    )


SAVERS = {
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=100),
    "categories": lambda frame, path: frame.astype({"groups": "category"}).to_parquet(path, row_group_size=100),
    "fractions": lambda frame, path: frame.astype({"weight_2": "float32", "weight_7": "int16"}).to_parquet(path),
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "padded": lambda frame, path: frame.assign(weight_3=frame["weight_3"].map("'{}".format)).to_csv(path, index=False),
}


@pytest.mark.parametrize("form", SAVERS)
def test_every_replicates_total_is_the_plain_sum(people, form, tmp_path):
    SAVERS[form](people, tmp_path / "people")
    totals = read_survey([tmp_path / "people"]).tabulation.group_table("thai", "jurisdiction").totals
    rows = people[people["groups"].str.contains("thai")]
    for depth, rule in enumerate(["age >= 18", "citizen == 1", "limited_english == 1"]):
        rows = rows.query(rule)
        assert np.array_equal(totals[depth], rows.groupby("jurisdiction")[WEIGHTS].sum().T)


@pytest.mark.parametrize(
    ("form", "column", "value", "message"),
    [
        ("parquet", "groups", "tai", "row 651, column groups: 'tai'"),
        ("categories", "groups", "tai", "row 651, column groups: 'tai'"),
        ("csv", "weight_40", "x", "row 652, column weight_40: 'x' is not a number"),
        ("csv", "weight_40", None, "row 652, column weight_40: a blank"),
    ],
)
def test_a_bad_value_is_placed_whichever_way_its_column_is_read(people, form, column, value, message, tmp_path):
    people = people.astype({column: object})
    people.loc[650, column] = value
    SAVERS[form](people, tmp_path / "people")
    with pytest.raises(InputError, match=message):
        read_survey([tmp_path / "people"])


@pytest.mark.parametrize("source", ["person table", "reissue"])
def test_the_totals_do_not_depend_on_the_tallys_blocks(people, source, monkeypatch):
    monkeypatch.setattr("vra_lib.data.files.sources._BATCH_ROWS", 40)
    if source == "reissue":  # whose two sets of PUMAs are merged
        people = as_ipums(PEOPLE, 2022).assign(MULTYEAR=five_year_frame(PEOPLE, 2022)[1])
    in_one_block = read_survey([people], older_pumas=False).tabulation
    monkeypatch.setattr("vra_lib.data.tabulation.domain_sums._BLOCK_LENGTH", 4)
    in_many_blocks = read_survey([people], older_pumas=False).tabulation
    assert np.array_equal(in_many_blocks.totals, in_one_block.totals)


def test_built_replicates_sum_as_if_each_person_had_their_own():
    rng = np.random.default_rng(1)
    full, rows, cell = rng.uniform(1, 90, 500), rng.integers(1, 80, (2, 500)), rng.integers(7, size=500)
    plain = pd.DataFrame((factors(*rows) * full).T).groupby(cell).sum().T
    assert BuiltWeights(full, rows).sums(cell, 7) == pytest.approx(plain.to_numpy())
