"""Input past any sensible size gets a short refusal, and what people really bring stays under each limit."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import vra_lib
from tests.helpers import pums_frame
from vra_lib import InputError
from vra_lib.data.files import open_table, open_tables
from vra_lib.data.geography.boundaries import read_boundaries
from vra_lib.data.tabulation.area_table import read_stage_table
from vra_lib.runs.parameters import load_parameters


def refusal(call, *arguments, **options):
    with pytest.raises(InputError) as raised:
        call(*arguments, **options)
    assert len(str(raised.value)) < 700
    return str(raised.value)


def doubling(first, template):
    return f"a0: &a0 {first}\n" + "".join(f"a{n}: &a{n} {template.replace('@', f'*a{n - 1}')}\n" for n in range(1, 40))


YAML = {
    "aliases": (doubling("[x, x]", "[@, @, @, @]"), "limit of 100,000 values"),
    "merges": (doubling("{x: 1, y: 2}", "{<<: [@, @, @, @, @, @]}"), "limit of 100,000 values"),
    "depth": ("minsamp: " + "[" * 2000 + "]" * 2000, "line 1: values are nested more deeply than the limit of 20"),
    "depth by aliases": (doubling("[x]", "[@]"), "line 20: values are nested more deeply"),
    "an alias of itself": ("minsamp: &a [*a]", "lies within the value that it stands for"),
    "size": ("# remark\n" * 30_000, "limit of 256 KB"),
    "a long number": ("minsamp: " + "9" * 5000, "limit of 1,000 characters"),
    "a long list": (f"minsamp: {list(range(5000))}", "minsamp: input should be a valid integer, not [0, 1, 2"),
    "no date": ("format_version: 1\nminsamp: 2023-13-45", "line 2: not valid YAML ('2023-13-45' is no valid date"),
    "no truth value": ("minsamp: !!bool perhaps", "'perhaps' is no valid bool"),
}


@pytest.mark.parametrize("case", YAML)
def test_yaml(case, tmp_path):
    text, message = YAML[case]
    (tmp_path / "p.yaml").write_text(text)
    assert message in refusal(load_parameters, tmp_path / "p.yaml")


def test_yaml_may_still_share_a_rule_by_an_alias(tmp_path):
    rules = "[&first {name: a, groups: [navajo], lep: &shared [poverty]}, {<<: *first, name: b, ill: *shared}]"
    (tmp_path / "p.yaml").write_text(f"jurisdiction: {{rules: {rules}}}")
    second = load_parameters(tmp_path / "p.yaml").jurisdiction.rules[1]
    assert (second.name, second.lep, second.ill) == ("b", ("poverty",), ("poverty",))


FILES = {
    "keys.json": (json.dumps([{f"k{n}": 1} for n in range(17_000)]), "17,000 different keys, and the limit is 16,384"),
    "gaps.json": (json.dumps([{f"k{n}": 1} for n in range(9_000)]), "records have under a tenth of them"),
    "deep.json": ("[" * 100_000, "too deeply nested"),
    "digits.json": ('[["a"], [' + "9" * 5000 + "]]", "too long a number"),
    "columns.csv": (",".join(f"c{n}" for n in range(17_000)) + "\n1", "17,000 columns, and the limit is 16,384"),
}


@pytest.mark.parametrize("name", FILES)
def test_tables(name, tmp_path):
    text, message = FILES[name]
    (tmp_path / name).write_text(text)
    assert message in refusal(open_table, tmp_path / name, ())


def test_an_archive_of_very_many_tables_and_outlines_nested_without_end(tmp_path):
    with zipfile.ZipFile(tmp_path / "many.zip", "w") as archive:
        for number in range(1001):
            archive.writestr(f"{number}.csv", "a\n1\n")
    assert "1,001 tables, and the limit is 1,000" in refusal(open_tables, tmp_path / "many.zip", ())
    (tmp_path / "deep.geojson").write_text('{"features": ' + "[" * 100_000)
    assert "is not a GeoJSON feature collection" in refusal(read_boundaries, tmp_path / "deep.geojson")


def test_levels_are_limited_in_one_column_and_in_all_together():
    rows = np.arange(2000)
    table = pd.DataFrame(
        {"asked": 9, "yes": rows % 4} | {f"of{k}": [f"r{n}" for n in rows % k] for k in (51, 400, 501)}
    )
    table["again"] = table["of400"]
    assert len(read_stage_table(table, "yes", "asked", ["of51", "of400"]).terms(["of51", "of400"])) == 449
    assert "column of501: there are 501 categories" in refusal(read_stage_table, table, "yes", "asked", ["of501"])
    assert "the limit is 500" in refusal(read_stage_table, table, "yes", "asked", ["of400", "again"])


def test_area_covariates_are_limited():
    wide = pd.DataFrame({"geo_id": ["3500100", "3500200"]} | {f"x{n}": [0, n] for n in range(501)})
    assert "501 columns of covariates" in refusal(vra_lib.run, pums_frame(), area_covariates=wide)
