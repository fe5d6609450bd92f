"""What every command and verb does alike: the version, optional arguments, and the text that a terminal gets."""

import inspect
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vra_lib
from tests.helpers import pums_frame, random_table
from vra_lib import models

VERSION = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]["version"]
#: It would retitle the window, clear the screen, and then write over its own line.
HOSTILE = "Hall\x1b]0;title\x07\x1b[2J\x9b1m\rCovered\u202e"


def test_the_version_is_printed_recorded_and_at_the_foot_of_each_page(vra):
    assert vra("--version") == (0, f"vra-section-203 {VERSION}\n", "")
    run = vra_lib.run(pums_frame(), lmg="navajo")
    assert run.info["versions"]["vra-section-203"] == VERSION != "0.1.0"
    for page in ("index.html", "place.html"):
        assert f"<footer>Made with vra-section-203 {VERSION}.</footer>" in (run.folder / page).read_text("utf-8")


def all_none(verb):
    return {name: None for name, each in inspect.signature(verb).parameters.items() if each.default is not each.empty}


def test_none_for_any_optional_argument_means_absent():
    people, areas = pums_frame(), random_table(1, most_areas=40)[0]
    counts = areas[["vot", "cit", "lep", "ill"]]
    for verb, first, result in [
        (vra_lib.run, people, "estimates"),
        (vra_lib.fit, areas, "parameters"),
        (models.fit_model, counts, "rates"),
    ]:
        pd.testing.assert_frame_equal(getattr(verb(first, **all_none(verb)), result), getattr(verb(first), result))
    with pytest.raises(TypeError, match="crosswalks"):
        vra_lib.run(people, crosswalks=None)


def test_control_characters_in_names_are_spelt_out(vra, tmp_path):
    names = pd.DataFrame({"geo_type": "puma", "geo_id": ["3500100", "3500200"], "geo_name": [HOSTILE, f"{HOSTILE}\nX"]})
    run = vra_lib.run(pums_frame(), names, lmg="navajo")
    areas = random_table(1, most_areas=40)[0]
    areas.assign(kind=np.resize([HOSTILE, "Other"], len(areas))).to_parquet(tmp_path / "a.parquet")
    for arguments in [
        ("place", run.folder, "3500100"),
        ("place", run.folder, HOSTILE),
        ("fit", tmp_path / "a.parquet", "--lep", "kind", "--out", tmp_path / "fit"),
        ("run", tmp_path / f"{HOSTILE}\nWarning: forged.csv", "--out", tmp_path / "none"),
    ]:
        shown = "".join(vra(*arguments)[1:])
        assert r"Hall\x1b]0;title\x07" in shown, arguments
        assert not re.search("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]|\nX|\nWarning: forged", shown), arguments
