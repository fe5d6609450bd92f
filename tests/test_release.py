"""What was written against a release, or stored by it, keeps working. Each has its samples in `released/`."""

import json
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
from vra_lib.reporting.execution import execute
from vra_lib.runs.parameters import load_parameters

RELEASED = Path(__file__).parent / "released"
FIRST, SECOND = RELEASES = ("210eac1", "0c5e5cc")
PINNED = {release: json.loads((RELEASED / release / "surface.json").read_text("utf-8")) for release in RELEASES}
for_each_release = pytest.mark.parametrize("release", RELEASES)


def stored_run(release, tmp_path):
    return vra_lib.load(shutil.copytree(RELEASED / release / "run", tmp_path / release))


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


@for_each_release
def test_verbs_and_names_that_released_notebooks_and_lessons_use_take_the_same_calls(release):
    for name, members in PINNED[release]["names"].items():
        now = surface.members(name)
        for member, then in members.items():
            assert member in now
            if then is not None:
                corrected = CORRECTED.get(member, ())
                then = [[arg, kind, "required" if arg in corrected else was] for arg, kind, was in then]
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


@for_each_release
def test_commands_keep_their_flags_and_require_no_new_one(release):
    now = surface.commands()
    for command, flags in PINNED[release]["commands"].items():
        assert set(flags) <= set(now[command])
        assert all(flags.get(flag) for flag, required in now[command].items() if required)


@for_each_release
def test_notebooks_keep_their_file_names_and_parameters(release):
    now = surface.notebook_parameters()
    for notebook, parameters in PINNED[release]["notebooks"].items():
        assert set(parameters) <= set(now[notebook])
        assert (Path(__file__).parents[1] / "notebooks" / f"{notebook}.ipynb").is_file()


def test_lessons_keep_their_file_names():
    assert set(PINNED[SECOND]["lessons"]) <= set(surface.lessons())


def test_outputs_keep_their_columns_in_their_order():
    now = surface.columns()
    for release in RELEASES:
        for output, columns in PINNED[release]["columns"].items():
            assert [column for column in now[output] if column in columns] == columns, (release, output)


@for_each_release
def test_a_released_runs_tables_open_whole(release, tmp_path):
    run = stored_run(release, tmp_path)
    for name in ("estimates", "determinations", "models", "parameters"):
        plain, opened = pd.read_csv(run.folder / f"{name}.csv"), getattr(run, name)
        assert set(plain) <= set(opened) and len(opened) == len(plain)
        numbers = opened[list(plain)].select_dtypes("number").astype(float)
        pd.testing.assert_frame_equal(numbers, plain[list(numbers)].astype(float))


def test_a_released_run_of_the_synthetic_nation_keeps_its_draws_truth_and_tabulation(tmp_path):
    run = stored_run(FIRST, tmp_path)
    assert run.draws["weight"].sum() == pytest.approx(1)
    assert run.thresholds.count == 7500 and len(run.truth) > 0
    assert list(run.reports) == ["independence-hispanic"]
    table = run.tabulation().group_table("hispanic", "jurisdiction")
    stored = table.areas[["geo_type", "geo_id"]].merge(run.estimates.query("lmg == 'hispanic'"))
    assert table.totals[2, 0] == pytest.approx(stored["lep_direct"].to_numpy())


def test_a_released_run_with_published_tables_still_answers_for_a_county(tmp_path):
    run = stored_run(SECOND, tmp_path)
    hall = run.estimates.query("geo_id == '35005' and lmg == 'chinese'").squeeze()
    answer = " ".join(vra_lib.place(run, "Hall").split())
    assert "covered for Chinese" in answer and f"{hall['lep']:,.0f}" in answer
    converted = run.allocation.converted.query("geo_id == '35005' and lmg == 'chinese'").squeeze()
    assert converted["lep"] == pytest.approx(hall["lep"])
    assert len(run.unsampled) == len(pd.read_csv(run.folder / "unsampled.csv"))


@pytest.mark.notebooks
def test_a_study_runs_on_a_released_run_folder_and_leaves_its_results_alone(tmp_path):
    run = stored_run(FIRST, tmp_path)
    page = vra_lib.study("group-report", run, lmg="hispanic")
    assert run.failed_reports == {} and "Executed with Python" in page.read_text("utf-8")
    check_reports(run, older=["independence-hispanic"])
    for name in ("estimates.csv", "models.csv", "run.json", "reports/independence-hispanic.html"):
        assert (run.folder / name).read_bytes() == (RELEASED / FIRST / "run" / name).read_bytes()


@pytest.mark.parametrize(
    ("release", "options"),
    [
        (FIRST, {"model": "mln-f", "cit": "x1", "lep": "x1,x2"}),
        (SECOND, {"successes": "lep", "trials": "cit", "covariates": "x1"}),
    ],
)
def test_a_released_fit_folder_holds_what_the_same_call_gives_and_can_be_written_over(release, options, tmp_path):
    stored = RELEASED / release / "fit"
    folder = shutil.copytree(stored, tmp_path / "fit")
    areas = pd.read_csv(RELEASED.with_name("reference") / "areas_500_equal_weights.csv").head(60)
    vra_lib.fit(areas, out=folder, **options)
    for name in ("parameters.csv", "predictions.csv"):
        pd.testing.assert_frame_equal(*(pd.read_csv(at / name) for at in (folder, stored)), rtol=1e-3)
    now, then = (json.loads((at / "fit.json").read_text("utf-8")) for at in (folder, stored))
    assert set(then) <= set(now) and now["loglik"] == pytest.approx(then["loglik"])


def test_released_parameters_open_whole_from_a_file_or_from_a_run(tmp_path):
    def holds(whole, part):
        if isinstance(part, dict):
            return all(holds(whole[key], value) for key, value in part.items())
        if isinstance(part, list):
            return len(whole) >= len(part) and all(map(holds, whole, part))
        return whole == part

    path = RELEASED / FIRST / "parameters.yaml"
    assert holds(load_parameters(path).model_dump(mode="json"), yaml.safe_load(path.read_text("utf-8")))
    for release in RELEASES:
        written = stored_run(release, tmp_path).info["parameters"]
        assert holds(load_parameters(written).model_dump(mode="json"), written)


#: What keeps the slowest notebooks short.
QUICK = {
    "validation": {"samples": 2, "fraction": 0.02},
    "sampling_for_the_count": {"blocks": 200},
    "synthetic_error": {"nations": 2},
    "temporal": {"run_dir": "", "restricted": False},
}
IN_EVERY_RUN = {
    FIRST: ("group_report", "model_classes", "covariate_screening", "variances"),
    SECOND: ("counties_from_tables",),
}
NOTEBOOKS = [
    pytest.param(release, name, marks=() if name in IN_EVERY_RUN[release] else pytest.mark.slow)
    for release in RELEASES
    for name in PINNED[release]["notebooks"]
]


@pytest.mark.parametrize(("release", "notebook"), NOTEBOOKS)
@pytest.mark.notebooks
def test_a_copy_of_a_released_notebook_still_runs(release, notebook, tmp_path):
    shown = shutil.which("git") and subprocess.run(
        ["git", "show", f"{release}:notebooks/{notebook}.py"], cwd=RELEASED, capture_output=True, check=False
    )
    if not shown or shown.returncode:
        pytest.skip("the released notebooks are in the git history, which this copy lacks")
    (tmp_path / "copy.py").write_bytes(shown.stdout)
    run = stored_run(SECOND if notebook == "counties_from_tables" else FIRST, tmp_path)
    parameters = {"run_dir": str(run.folder), "lmg": "hispanic"} | QUICK.get(notebook, {})
    assert "versions(" in execute(tmp_path / "copy.py", parameters, tmp_path).cells[-1].source


@for_each_release
def test_every_released_module_is_still_at_its_old_path(release):
    released = (RELEASED / release / "modules.txt").read_text("utf-8").split()
    assert "vra_lib.api" in released
    assert [name for name in released if not find_spec(name)] == []


def test_an_old_path_gives_the_very_module_that_moved():
    for old, new in MOVED.items():
        assert import_module(f"vra_lib.{old}") is import_module(f"vra_lib.{new}")
