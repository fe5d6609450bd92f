"""What was written against release 210eac1, or stored by it, keeps working. `released/make.py` made the samples."""

import json
import re
import shutil
import subprocess
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
import yaml

import vra_lib
from tests.released import surface
from tests.reporting.checks import check_reports
from vra_lib.moved import MOVED
from vra_lib.parameters import load_parameters
from vra_lib.reporting.execution import execute

RELEASED = Path(__file__).parent / "released"
PINNED = json.loads((RELEASED / "surface.json").read_text("utf-8"))


@pytest.fixture
def stored_run(tmp_path):
    return vra_lib.load(shutil.copytree(RELEASED / "run", tmp_path / "run"))


def accepts(now, then):
    """Say whether every call that suited the arguments `then` means the same to the arguments `now`."""
    by_position = [name for name, kind, _ in then if kind != "KEYWORD_ONLY"]
    defaults, added = {name: default for name, _, default in now}, {name for name, *_ in now} - {n for n, *_ in then}
    return (
        [name for name, kind, _ in now if kind != "KEYWORD_ONLY"][: len(by_position)] == by_position
        and all(name in defaults and default in ("required", defaults[name]) for name, _, default in then)
        and all(defaults[name] != "required" for name in added)
    )


#: Defaults that gave a wrong result, with the released value. A study's refit takes these from its run.
CORRECTED = {"vra_lib.studies.subject.Subject.fit": {"minsamp": "1", "sampler": "'importance'"}}


@pytest.mark.parametrize("name", PINNED["names"])
def test_verbs_and_names_that_released_notebooks_use_take_the_same_calls(name):
    now = surface.members(name)
    for member, then in PINNED["names"][name].items():
        assert member in now
        if then is not None:
            then = [[arg, kind, "required" if arg in CORRECTED.get(member, ()) else was] for arg, kind, was in then]
            assert accepts(now[member], then), member


def test_the_comparison_of_arguments_sees_each_kind_of_break():
    first, second = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts([first, second, ["c", "KEYWORD_ONLY", "None"]], [first, second])
    for now in (
        [first],
        [second, first],
        [first, [*second[:2], "2"]],
        [first, second, ["c", "KEYWORD_ONLY", "required"]],
    ):
        assert not accepts(now, [first, second])


def test_commands_keep_their_flags_and_require_no_new_one():
    now = surface.commands()
    for command, flags in PINNED["commands"].items():
        assert set(flags) <= set(now[command])
        assert all(flags.get(flag) for flag, required in now[command].items() if required)


def test_notebooks_keep_their_file_names_and_parameters():
    now = surface.notebook_parameters()
    for notebook, parameters in PINNED["notebooks"].items():
        assert set(parameters) <= set(now[notebook])
        assert (Path(__file__).parents[1] / "notebooks" / f"{notebook}.ipynb").is_file()


def test_outputs_keep_their_columns_in_their_order():
    now = surface.columns()
    for output, columns in PINNED["columns"].items():
        assert [column for column in now[output] if column in columns] == columns, output


def test_a_released_run_folder_opens_whole(stored_run):
    for name in ("estimates", "determinations", "models", "parameters"):
        plain = pd.read_csv(RELEASED / "run" / f"{name}.csv")
        opened = getattr(stored_run, name)
        assert set(plain) <= set(opened) and len(opened) == len(plain)
        numbers = opened[list(plain)].select_dtypes("number").astype(float)
        pd.testing.assert_frame_equal(numbers, plain[list(numbers)].astype(float))
    assert stored_run.draws["weight"].sum() == pytest.approx(1)
    assert stored_run.thresholds.count == 7500 and len(stored_run.truth) > 0
    assert list(stored_run.reports) == ["independence-hispanic"]
    table = stored_run.tabulation().group_table("hispanic", "jurisdiction")
    stored = table.areas[["geo_type", "geo_id"]].merge(stored_run.estimates.query("lmg == 'hispanic'"))
    assert table.totals[2, 0] == pytest.approx(stored["lep_direct"].to_numpy())


@pytest.mark.notebooks
def test_a_study_runs_on_a_released_run_folder_and_leaves_its_results_alone(stored_run):
    page = vra_lib.study("group-report", stored_run, lmg="hispanic")
    assert stored_run.failed_reports == {} and "Executed with Python" in page.read_text("utf-8")
    check_reports(stored_run, older=["independence-hispanic"])
    for name in ("estimates.csv", "models.csv", "run.json", "reports/independence-hispanic.html"):
        assert (stored_run.folder / name).read_bytes() == (RELEASED / "run" / name).read_bytes()


def test_a_released_fit_folder_holds_what_the_same_call_gives_and_can_be_written_over(tmp_path):
    folder = shutil.copytree(RELEASED / "fit", tmp_path / "fit")
    areas = pd.read_csv(RELEASED.with_name("reference") / "areas_500_equal_weights.csv").head(60)
    vra_lib.fit(areas, out=folder, model="mln-f", cit="x1", lep="x1,x2")
    for name in ("parameters.csv", "predictions.csv"):
        pd.testing.assert_frame_equal(*(pd.read_csv(at / name) for at in (folder, RELEASED / "fit")), rtol=1e-3)
    now, then = (json.loads((at / "fit.json").read_text("utf-8")) for at in (folder, RELEASED / "fit"))
    assert set(then) <= set(now) and now["loglik"] == pytest.approx(then["loglik"])


def test_released_parameters_open_whole_from_a_file_or_from_a_run(stored_run):
    def holds(whole, part):
        if isinstance(part, dict):
            return all(holds(whole[key], value) for key, value in part.items())
        if isinstance(part, list):
            return len(whole) >= len(part) and all(map(holds, whole, part))
        return whole == part

    path = RELEASED / "parameters.yaml"
    for source, written in ((path, yaml.safe_load(path.read_text("utf-8"))), [stored_run.info["parameters"]] * 2):
        assert holds(load_parameters(source).model_dump(mode="json"), written)


#: What keeps the slowest notebooks short.
QUICK = {
    "validation": {"samples": 2, "fraction": 0.02},
    "sampling_for_the_count": {"blocks": 200},
    "synthetic_error": {"nations": 2},
    "temporal": {"run_dir": "", "restricted": False},
}
IN_EVERY_RUN = ("group_report", "model_classes", "covariate_screening", "variances")


@pytest.mark.parametrize(
    "notebook",
    [name if name in IN_EVERY_RUN else pytest.param(name, marks=pytest.mark.slow) for name in PINNED["notebooks"]],
)
@pytest.mark.notebooks
def test_a_copy_of_a_released_notebook_still_runs(notebook, stored_run, tmp_path):
    shown = shutil.which("git") and subprocess.run(
        ["git", "show", f"210eac1:notebooks/{notebook}.py"], cwd=RELEASED, capture_output=True, check=False
    )
    if not shown or shown.returncode:
        pytest.skip("the released notebooks are in the git history, which this copy lacks")
    (tmp_path / "copy.py").write_bytes(shown.stdout)
    parameters = {"run_dir": str(stored_run.folder), "lmg": "hispanic"} | QUICK.get(notebook, {})
    assert "versions(" in execute(tmp_path / "copy.py", parameters, tmp_path).cells[-1].source


def test_every_released_module_is_still_at_its_old_path():
    listed = (
        subprocess.run(
            ["git", "ls-tree", "-r", "--name-only", "210eac1"],
            cwd=RELEASED.parents[1],
            capture_output=True,
            text=True,
            check=False,
        )
        if shutil.which("git")
        else None
    )
    released = re.findall(r"^(vra_lib/[\w/]+?)(?:/__init__)?\.py$", listed.stdout if listed else "", re.MULTILINE)
    assert [name for name in released if not find_spec(name.replace("/", "."))] == []
    for old, new in MOVED.items():
        assert import_module(f"vra_lib.{old}") is import_module(f"vra_lib.{new}")
