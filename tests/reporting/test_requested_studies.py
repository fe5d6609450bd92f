"""The studies that take other inputs than one run, through the command line."""

import numpy as np
import pytest

import vra_lib
from tests.reporting.checks import check_reports
from vra_lib.data.synthetic import make_nation
from vra_lib.data.synthetic.blocks import CoverageTruth, draw_cases, draw_coverage_blocks


@pytest.fixture
def run(small_nation_files, tmp_path):
    return vra_lib.run(*small_nation_files, lmg="hispanic", out=tmp_path / "first")


def page_of(run, name):
    check_reports(run)
    assert f"{name}.html" in (run.folder / "index.html").read_text("utf-8")
    page = (run.folder / "reports" / f"{name}.html").read_text("utf-8")
    assert "Executed with Python" in page
    return page


@pytest.mark.notebooks
def test_the_temporal_study_goes_to_the_latest_periods_site(run, small_nation, tmp_path, vra):
    make_nation(small_nation.scale, 5, period=2).write(tmp_path, 5)
    later = vra_lib.run(*tmp_path.glob("*.*"), lmg="hispanic", out=tmp_path / "second")
    assert vra("study", "temporal", later.folder, run.folder, "--set", "restricted=false", "--set", "draws=300")[0] == 0
    page = page_of(later, "temporal-hispanic")
    assert "Root mean squared error of the LEP share" in page and "Chance of coverage" in page
    assert str(tmp_path) not in page


@pytest.mark.notebooks
def test_the_synthetic_error_study_takes_a_users_blocks(run, tmp_path, vra):
    rows = draw_coverage_blocks(np.random.default_rng(0), 2, 200, 120, CoverageTruth())
    rows = rows.assign(tenure=rows["owner"].map({0: "renter", 1: "owner"}), domain=rows["domain"] + " <b>$x$")
    block = rows["block"].astype(int)
    rows = rows.assign(weight=1 + block % 3, post_stratum=block % 2)
    rows.to_csv(tmp_path / "blocks.csv")
    settings = ["--set", f"blocks_file={tmp_path / 'blocks.csv'}", "--set", "nations=2"]
    assert vra("study", "synthetic-error", run.folder, *settings)[0] == 0
    page = page_of(run, "synthetic-error-hispanic")
    assert "400 of them in 2 domains" in page and "0.18% to 1.79%" in page and "1 &lt;b&gt;$x$" in page
    assert "Without the finer post-strata, synthetic estimates move" in page and "Weights differ within" in page


@pytest.mark.notebooks
def test_sampling_for_the_count_takes_simulated_addresses_or_a_users(run, tmp_path, vra):
    assert vra("study", "sampling-for-the-count", run.folder, "--set", "blocks=200")[0] == 0
    page = page_of(run, "sampling-for-the-count")
    assert "in 200 blocks and 10 ARAs" in page and "the least error under 18" in page and "expects to mail" in page
    # Too small for any block to be left out, and with only one group.
    draw_cases(np.random.default_rng(0), 5).assign(black=0, hispanic=0, other=2).to_csv(tmp_path / "cases.csv")
    assert vra("study", "sampling-for-the-count", run.folder, "--set", f"cases_file={tmp_path / 'cases.csv'}")[0] == 0
    assert "in 5 blocks and 1 ARA" in page_of(run, "sampling-for-the-count")

    for setting, message in {
        "cases_file=none.csv": "none.csv does not exist",
        "percents=[10,100]": "from 1 to 99",
    }.items():
        status, _, errors = vra("study", "sampling-for-the-count", run.folder, "--set", setting)
        assert (status, message in errors) == (2, True)
