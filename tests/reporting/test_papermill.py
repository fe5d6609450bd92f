"""The two kinds of parameter file, with plain papermill and with our commands."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import yaml

import vra_lib
from tests.helpers import pums_frame
from vra_lib.data.groups import all_groups
from vra_lib.data.survey import DEMO_INPUT
from vra_lib.reporting import catalogue, site
from vra_lib.reporting.injected import misplaced
from vra_lib.support.resources import bundled

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def run():
    return vra_lib.run(pums_frame(), lmg=["navajo", "hispanic"])


@pytest.fixture
def navajo_file(tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "bundled", lambda folder: tmp_path if folder == "params" else bundled(folder))
    (tmp_path / "lmg").mkdir()
    return tmp_path / "lmg" / "navajo.yaml"


def papermill(notebook, out, *options):
    environment = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    command = [sys.executable, "-m", "papermill", f"notebooks/{notebook}.ipynb", out, *options]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, encoding="utf-8")


@pytest.mark.notebooks
def test_plain_papermill_takes_a_groups_file(run, tmp_path):
    options = ["-f", "params/lmg/hispanic.yaml", "-p", "run_dir", run.folder]
    done = papermill("group_report", tmp_path / "out.ipynb", *options)
    assert done.returncode == 0, done.stderr
    shown = str([cell.get("outputs") for cell in nbformat.read(tmp_path / "out.ipynb", 4).cells])
    assert "Hispanic" in shown and "Navajo" not in shown and "unknown parameter" not in done.stderr


@pytest.mark.notebooks
def test_papermill_refuses_a_runs_file(run, tmp_path):
    options = ["-f", "params/example.yaml", "-p", "run_dir", run.folder, "-p", "lmg", "navajo"]
    done = papermill("minsamp", tmp_path / "out.ipynb", *options)
    last = done.stderr.strip().splitlines()[-1]
    assert done.returncode == 1 and "thresholds, jurisdiction" in last and "params/lmg/" in last


@pytest.mark.parametrize(
    ("defaults", "injected", "wrong"),
    [
        ("thresholds = [1, 3]", "thresholds = [1, 7]", []),
        ("thresholds = [1, 3]", 'thresholds = {"percent": 4}', ["thresholds"]),
        ('lmg = ""', "minsamp = 3", ["minsamp"]),
        ("minsamp = 5", "minsamp = 3", []),
        ('lmg = ""', 'lmg = "navajo"\nnuts = True', []),
    ],
)
def test_a_notebooks_own_parameter_may_share_a_name_with_a_runs(defaults, injected, wrong):
    assert misplaced(["", defaults, f"# Parameters\n{injected}", "thresholds = {}"]) == wrong


@pytest.mark.parametrize("text", ["lmg: navajo", "thresholds: [1, 3, 5]", "run_dir: runs/demo"])
def test_a_run_refuses_a_notebooks_file(vra, tmp_path, text):
    (tmp_path / "p.yaml").write_text(text)
    status, _, errors = vra("run", "--params", tmp_path / "p.yaml", "--out", tmp_path / "run")
    assert status == 2 and "is for 'papermill -f'" in errors


def test_the_packaged_files_are_named_for_their_groups():
    files = list((bundled("params") / "lmg").iterdir())
    assert files and all(yaml.safe_load(path.read_text())["lmg"] == path.stem in all_groups() for path in files)
    catalogue.check_group_files([])


def test_the_demonstration_has_every_study_of_the_method(run, monkeypatch):
    def left_out():
        return set(catalogue.NOTEBOOKS) - {report.notebook for report in catalogue.planned_reports(run, "default")}

    others = {"temporal", "synthetic-error", "sampling-for-the-count", "new-models", "counties-from-tables"}
    assert left_out() == others | {"validation"}
    monkeypatch.setitem(run.info, "inputs", [DEMO_INPUT])
    assert left_out() == others


def test_a_groups_values_go_to_the_notebooks_that_have_them(run, navajo_file, monkeypatch):
    navajo_file.write_text("lmg: navajo\nrun_dir: elsewhere\nthresholds: [1, 9]\nnuts: true\npums_folder: ''")

    def settings(*request):
        return catalogue.requested_report(run, *request).settings

    assert settings("minsamp", "Navajo") == {"thresholds": [1, 9]}
    assert settings("minsamp", "navajo", {"thresholds": [2]}) == {"thresholds": [2]}
    assert settings("minsamp", "hispanic") == settings("variance-functions", "navajo") == {}
    planned = {report.notebook: report for report in catalogue.planned_reports(run.only("navajo"), "default")}
    assert planned["model-classes"].settings == {"nuts": True}

    # A resumed run keeps a report only if the file has not changed since.
    stored = {"model-classes-navajo": {}, "minsamp-navajo": {"settings": {"thresholds": [1, 9]}}}
    monkeypatch.setattr(type(run), "reports", stored)
    assert site.remaining(run, [planned["model-classes"], planned["minsamp"]]) == [planned["model-classes"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lmg: hispanic", "should have 'lmg: navajo'"),
        ("nutz: true", "Did you mean 'nuts'"),
        ("nuts: 3", "takes a value like False"),
        ("thresholds: {percent: 4}", "belongs in a file for 'vra run --params'"),
    ],
)
def test_a_mistake_in_a_groups_file_is_refused_before_the_work(vra, navajo_file, tmp_path, text, message):
    navajo_file.write_text(text)
    status, _, errors = vra("run", "--out", tmp_path / "run")
    assert status == 2 and "navajo.yaml" in errors and message in errors and not (tmp_path / "run").exists()
