"""Runs that are killed, repeated or started twice."""

import errno
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import vra_lib
from tests.helpers import pums_frame
from vra_lib.estimation import official
from vra_lib.reporting import catalogue, site
from vra_lib.support import output

TABLES = ["estimates.csv", "determinations.csv", "models.csv", "parameters.csv"]
KILLED_AT_THIRD_GROUP = """
import os, sys, vra_lib
from vra_lib.estimation import official
fit, calls = official.estimate_group, []
official.estimate_group = lambda *a, **k: os._exit(9) if calls.append(1) or len(calls) == 3 else fit(*a, **k)
vra_lib.run(sys.argv[1], out=sys.argv[2], jobs=1)
"""


def tables(folder):
    return [(folder / name).read_bytes() for name in TABLES]


@pytest.fixture
def fitted(monkeypatch):
    """List the groups as they are fitted. Setting `limit` interrupts the run after that many."""

    class Fitted(list):
        limit = None

    groups, fit = Fitted(), official.estimate_group

    def spy(group_tables, **options):
        if len(groups) == groups.limit:
            groups.limit = None
            groups.clear()
            raise KeyboardInterrupt
        groups.append(group_tables[0].lmg)
        return fit(group_tables, **options)

    monkeypatch.setattr(official, "estimate_group", spy)
    return groups


def test_a_killed_run_leaves_the_last_one_whole_and_resumes_to_the_same_bytes(tmp_path, fitted):
    out, file = tmp_path / "run", tmp_path / "p.csv"
    pums_frame().to_csv(file)
    before = tables(vra_lib.run(pums_frame(seed=2), out=out).folder)
    assert subprocess.run([sys.executable, "-c", KILLED_AT_THIRD_GROUP, file, out]).returncode == 9
    assert tables(out) == before
    fitted.clear()
    resumed = vra_lib.run(file, out=out)
    assert len(fitted) == len(resumed.info["groups"]) - 2
    assert tables(out) == tables(vra_lib.run(file, out=tmp_path / "whole").folder)
    assert not list(out.glob(".*"))


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"params": {"minsamp": 2}}, {"params": {"thresholds": {"percent": 4}}}, "input"]
)
def test_changed_input_or_parameters_reuse_nothing(tmp_path, fitted, change):
    fitted.limit = 2
    with pytest.raises(KeyboardInterrupt):
        vra_lib.run(pums_frame(), out=tmp_path)
    people, options = (pums_frame().assign(PWGTP80=3), {}) if change == "input" else (pums_frame(), change)
    assert sorted(vra_lib.run(people, out=tmp_path, **options).info["groups"]) == sorted(fitted)


def test_finished_reports_are_kept_only_by_the_same_run(tmp_path, monkeypatch):
    made = []

    def make(report, run, kernels):
        if report.notebook == "variances" and "stopped" not in made:
            made.append("stopped")
            raise KeyboardInterrupt
        made.append(report.notebook)
        return {"notebook": report.notebook, "lmg": "", "title": "?"}

    monkeypatch.setattr(site, "_make", make)
    monkeypatch.setattr(catalogue, "planned_reports", lambda *_: [*map(catalogue.Report, ["minsamp", "variances"])])
    for seed, again in ((203, ["variances"]), (1, ["minsamp", "variances"])):
        made.clear()
        with pytest.raises(KeyboardInterrupt):
            vra_lib.run(pums_frame(), out=tmp_path, lmg="navajo", jobs=1)
        vra_lib.run(pums_frame(), out=tmp_path, lmg="navajo", jobs=1, seed=seed)
        assert made == ["minsamp", "stopped", *again]


def test_a_death_between_two_files_is_mended_by_whoever_opens_the_folder(tmp_path, monkeypatch):
    vra_lib.run(pums_frame(seed=2), out=tmp_path / "run")
    expected, replace = tables(vra_lib.run(pums_frame(), out=tmp_path / "whole").folder), Path.replace

    def dying(path, target):
        if path.name == "models.csv":
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", dying)
        vra_lib.run(pums_frame(), out=tmp_path / "run")
    assert tables(tmp_path / "run") != expected
    assert tables(vra_lib.load(tmp_path / "run").folder) == expected


def test_a_second_command_on_one_folder_is_refused(tmp_path):
    pums_frame().to_csv(tmp_path / "p.csv")
    command = [sys.executable, "-m", "vra_lib", "run", tmp_path / "p.csv", "--out", tmp_path / "run"]
    with output.claimed(tmp_path / "run"):
        second = subprocess.run(command, capture_output=True, text=True)
    assert (second.returncode, "Another command is writing" in second.stderr) == (2, True)


@pytest.fixture
def run_command(vra, tmp_path):
    pums_frame().to_csv(tmp_path / "p.csv")
    return lambda: vra("run", tmp_path / "p.csv", "--out", tmp_path / "run", "--reports", "none")


def test_ctrl_c_says_how_to_resume_and_that_works(run_command, fitted):
    fitted.limit = 2
    status, _, said = run_command()
    assert status == 130 and "Stopped: Give the same command again to resume" in said
    status, _, said = run_command()
    assert status == 0 and "Resumed an unfinished run: 2 of" in said


def failing_with(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(("owner", "writer"), [(pd.DataFrame, "to_parquet"), (Path, "write_bytes")])
def test_a_full_disk_is_one_plain_message(owner, writer, run_command, monkeypatch):
    """The first of these fails while groups are fitted, and the second at the workbook."""
    monkeypatch.setattr(owner, writer, failing_with(OSError(errno.ENOSPC, "Error writing bytes to file")))
    status, _, said = run_command()
    assert status == 2 and "No space left on device. Free some space" in said and said.count("\n") == 1
    assert ("The estimates were written" in said) == (writer == "write_bytes")


@pytest.mark.parametrize(
    ("error", "message"), [(MemoryError(), "not enough memory"), (ZeroDivisionError(), "ZeroDivisionError")]
)
def test_a_breakdown_never_has_the_status_that_means_estimates_were_written(error, message, run_command, monkeypatch):
    monkeypatch.setattr(official, "estimate_group", failing_with(error))
    status, _, said = run_command()
    assert status == 3 and message in said


def test_a_reader_finishes_a_dead_commands_moves_and_leaves_a_live_ones_alone(tmp_path):
    ready = tmp_path / ".vra-ready-x"
    with output.claimed(tmp_path):
        ready.mkdir()
        (ready / "page.html").write_text("new")
        output.finish_moves(tmp_path)
        assert not (tmp_path / "page.html").exists()
    output.finish_moves(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["page.html"]
