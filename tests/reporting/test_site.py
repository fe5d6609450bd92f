import re

import jupytext
import nbformat
import pandas as pd
import pytest
import yaml

import vra_lib
from tests.helpers import crosswalk_frame, person_frame, pums_frame
from tests.reporting.browser import in_browser
from tests.reporting.checks import check_reports
from vra_lib.reporting import catalogue, execution, site
from vra_lib.reporting.catalogue import Report
from vra_lib.studies.dossier.scrutiny import Scrutiny

HOSTILE = "=<b>x</b> Doña </script> *$x$* {0}"


@pytest.fixture(scope="module")
def fictional(small_nation_files):
    run = vra_lib.run(*small_nation_files, lmg=["hispanic", "chinese", "navajo"], reports="default")
    quick = {"samples": 2, "fraction": 0.02}
    site.publish(run, [Report("validation", "chinese", quick)], jobs=2)
    return run


@pytest.fixture(scope="module")
def tiny():
    """One group with one respondent, and one that is covered, in a place with an awkward name."""
    people = person_frame(
        (1, {"groups": "thai"}), (4, {"groups": "hispanic", "limited_english": 1, "under_fifth_grade": 1})
    )
    names = pd.DataFrame({"geo_type": ["county"], "geo_id": "35001", "geo_name": HOSTILE})
    return vra_lib.run(people, names, reports="all")


def too_thin(run):
    return {
        page.stem
        for page in run.folder.glob("reports/*.html")
        if "is too thin for this study" in page.read_text("utf-8")
    }


@pytest.mark.notebooks
def test_every_notebook_runs_to_its_end_on_the_synthetic_nation(fictional):
    check_reports(fictional)
    assert {entry["notebook"] for entry in fictional.reports.values()} == set(catalogue.NOTEBOOKS) - {
        "temporal",
        "synthetic-error",
        "sampling-for-the-count",
        "new-models",
        "counties-from-tables",
    }
    assert too_thin(fictional) == set()


@pytest.mark.notebooks
def test_a_calibrated_runs_pages_give_the_chance_of_coverage(small_nation_files):
    run = vra_lib.run(*small_nation_files, lmg="hispanic", method="calibrated")
    site.publish(run, [Report(name, "hispanic") for name in ("group-report", "determinations", "variances")], jobs=2)
    check_reports(run)
    assert "The chance that it truly is covered" in (run.folder / "index.html").read_text("utf-8")


@pytest.mark.notebooks
def test_a_run_with_counties_has_maps_and_shows_its_comparison():
    run = vra_lib.run(pums_frame(), lmg="hispanic", crosswalk=crosswalk_frame())
    vra_lib.compare(run, run.determinations)
    site.publish(run, [Report("determinations"), Report("group-report", "hispanic")], jobs=2)
    check_reports(run)
    for page in run.folder.rglob("*.html"):
        html = page.read_text("utf-8")
        assert "estimates from public data, not legal determinations" in html
        assert html.count('alt="A map') == (0 if page.stem in ("index", "place") else 2)
        assert ("Pairs of place and group" in html) == (page.stem == "determinations")
    found = in_browser(
        run.folder / "index.html",
        """const box = document.getElementById("query");
        box.value = "Catron County, NM"; box.dispatchEvent(new Event("input"));
        return [...document.querySelectorAll(".match")].map((card) => card.innerText);""",
    )
    assert ["smaller than its PUMA" in text for text in found] == [True]


@pytest.mark.notebooks
def test_studies_of_a_tiny_group_say_that_it_is_too_thin(tiny):
    check_reports(tiny)
    assert {name.removesuffix("-hispanic") for name in too_thin(tiny)} == set(catalogue.NOTEBOOKS[2:8])


@pytest.mark.slow
@pytest.mark.notebooks
def test_every_study_runs_on_real_files(real_data):
    groups = ["hispanic", "filipino", "navajo"]
    run = vra_lib.run(*sorted((real_data / "pums2018").glob("*.zip")), lmg=groups)
    reports = [Report(name, lmg) for name in (*catalogue.NOTEBOOKS[:7], "group-report") for lmg in groups]
    reports.append(Report("variance-functions", "hispanic", {"pums_folder": str(real_data / "pums2018")}))
    site.publish(run, reports, jobs=2)
    check_reports(run)
    assert too_thin(run) == set()


@pytest.mark.notebooks
def test_the_screened_covariates_are_a_file_that_a_run_accepts(fictional, small_nation_files):
    path = fictional.folder / "reports" / "covariates-hispanic.yaml"
    models = vra_lib.run(*small_nation_files, lmg="hispanic", params=path).models
    rule = yaml.safe_load(path.read_text())["jurisdiction"]["rules"][0]
    assert set(models["rule"]) == {"screened for hispanic"}
    assert list(models["covariates"].str.split()) == [rule["cit"], rule["lep"], rule["ill"]]


@pytest.mark.notebooks
def test_a_study_is_added_to_the_site_with_its_parameters(fictional, vra):
    status, output, _ = vra("study", "minsamp", fictional.folder, "--lmg", "Hispanic", "--set", "thresholds=[1,7]")
    assert (status, "minsamp-hispanic.html" in output) == (0, True)
    assert "minsamp 7" in (fictional.folder / "reports" / "minsamp-hispanic.html").read_text("utf-8")
    assert "minsamp-hispanic.html" in (fictional.folder / "index.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["minsample"], "Did you mean 'minsamp'"),
        (["minsamp", "--lmg", "hispanik"], "Did you mean 'hispanic'"),
        (["minsamp", "--lmg", "korean"], "no estimates for korean"),
        (["minsamp", "--set", "treshold=[2]"], "Did you mean 'thresholds'"),
        (["minsamp", "--set", "thresholds=two"], "takes a value like [1, 3, 5]"),
    ],
)
@pytest.mark.notebooks
def test_a_misspelt_request_is_refused(tiny, vra, arguments, message):
    status, _, errors = vra("study", arguments[0], tiny.folder, *arguments[1:])
    assert (status, message in errors) == (2, True)


@pytest.mark.notebooks
def test_a_notebook_runs_as_it_stands(tmp_path):
    notebook = execution.execute(Report("minsamp").source, {}, tmp_path)
    assert "Executed with Python" in notebook.cells[-1].outputs[0].data["text/plain"]


@pytest.mark.notebooks
def test_in_a_browser_with_no_network(tiny, fictional):
    found = in_browser(
        tiny.folder / "index.html",
        """const box = document.getElementById("query");
        box.value = "<B>X dona"; box.dispatchEvent(new Event("input"));
        return [...document.querySelectorAll(".match")].map((card) => [card.innerText, !!card.querySelector("b")]);""",
    )
    assert [(HOSTILE in text, "Covered for Hispanic" in text, bold) for text, bold in found] == [(True, True, False)]

    page = in_browser(
        fictional.folder / "reports" / "group-report-hispanic.html",
        """const table = [...document.querySelectorAll("table.sortable")].at(-1);
        const column = () => [...table.tBodies[0].rows].map((row) => +row.cells[3].textContent.replaceAll(",", ""));
        const before = column(); table.querySelectorAll("th button")[3].click();
        const [top, bottom] = [...document.querySelector("mfrac").children].map((part) => part.getBoundingClientRect());
        return {before, after: column(), stacked: top.height > 0 && top.bottom <= bottom.top,
                open: document.querySelectorAll("details[open]").length};""",
    )
    assert page["before"] != page["after"] == sorted(page["before"])
    assert (page["stacked"], page["open"]) == (True, 0)


@pytest.mark.notebooks
def test_a_places_name_stays_text(tiny):
    for page in tiny.folder.rglob("*.html"):
        html = page.read_text(encoding="utf-8")
        assert "<b>x" not in html
        if page.stem == "place":  # its script draws the place that the address names
            drawn = 'location.hash = "county-35001"; dispatchEvent(new HashChangeEvent("hashchange"));'
            assert HOSTILE in in_browser(page, f"{drawn} return document.querySelector('main').textContent;")
        else:
            assert page.stem in too_thin(tiny) or "=&lt;b&gt;x&lt;/b&gt; Doña &lt;/script&gt; *$x$* {0}" in html
    assert f",'{HOSTILE}," in (tiny.folder / "estimates.csv").read_text("utf-8")


@pytest.mark.notebooks
def test_one_failed_report_does_not_stop_the_others_and_the_exit_status_tells(vra, tmp_path, monkeypatch):
    for name, code in {"good": "print(run_dir)", "bad": "1 / 0"}.items():
        (tmp_path / f"{name}.py").write_text(
            f'# %% [markdown]\n# # Title\n\n# %% tags=["parameters"]\nrun_dir = ""\nlmg = ""\n\n# %%\n{code}\n'
        )
    monkeypatch.setattr(
        Report,
        "source",
        property(lambda report: tmp_path / ("good.py" if report.notebook == "determinations" else "bad.py")),
    )
    monkeypatch.setattr(catalogue, "planned_reports", lambda *_: [Report("data-preparation"), Report("determinations")])
    person_frame((3, {"groups": "thai"})).to_csv(tmp_path / "p.csv")
    status, _, errors = vra("run", tmp_path / "p.csv", "--out", tmp_path / "run")
    assert status == 1
    assert "data-preparation: cell 3 raised ZeroDivisionError" in errors
    assert "ZeroDivisionError" in (tmp_path / "run" / "index.html").read_text()

    (tmp_path / "run" / "reports" / "my notes.html").write_text("mine")
    assert (tmp_path / "run" / "reports" / "determinations.html").exists()
    monkeypatch.undo()
    vra_lib.run(tmp_path / "p.csv", out=tmp_path / "run")
    assert [path.name for path in (tmp_path / "run" / "reports").iterdir()] == ["my notes.html"]


def test_a_kernel_that_fails_to_start_is_retried_and_the_users_kernels_are_ignored(tmp_path, monkeypatch):
    (tmp_path / "kernels" / "python3").mkdir(parents=True)
    (tmp_path / "kernels" / "python3" / "kernel.json").write_text('{"argv": ["false"], "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    fails_once = "import pathlib, runpy; pathlib.Path('tried').exists() or exit(open('tried', 'w').close()); "
    launch = "runpy.run_module('ipykernel_launcher', run_name='__main__')"
    python, *_, flag, connection = execution._KERNEL_COMMAND
    monkeypatch.setattr(execution, "_KERNEL_COMMAND", [python, "-c", fails_once + launch, flag, connection])
    (tmp_path / "n.py").write_text("# %%\nprint(6 * 7)\n")
    assert execution.execute(tmp_path / "n.py", {}, tmp_path).cells[0].outputs[0].text == "42\n"


@pytest.mark.parametrize("name", catalogue.NOTEBOOKS)
def test_each_notebook_is_paired_with_a_clean_ipynb(name):
    source = Report(name).source
    script, paired = jupytext.read(source), nbformat.read(source.with_suffix(".ipynb"), 4)
    assert [cell.source for cell in paired.cells] == [cell.source for cell in script.cells]
    assert not any(cell.get("outputs") for cell in paired.cells)
    assert sum("parameters" in cell.metadata.get("tags", []) for cell in script.cells) == 1
    assert script.cells[0].source.splitlines()[0].endswith("?")


@pytest.mark.notebooks
def test_the_front_page_gives_every_group_the_verdict_of_its_dossier(fictional):
    lines = in_browser(
        fictional.folder / "index.html",
        """const table = document.querySelector("#groups ~ figure table.sortable");
        return [...table.tBodies[0].rows].map((row) => [...row.cells].map((cell) => cell.innerText));""",
    )
    assert sorted(name.split()[0] for name, *_ in lines) == ["Chinese", "Hispanic", "Navajo"]
    for name, verdict, sample, fit, covered, close, dependent in lines:
        page = (fictional.folder / "reports" / f"group-report-{name.split()[0].lower()}.html").read_text("utf-8")
        said = re.sub(r"<details.*?</details>", "", page, flags=re.S).replace(" no ", " 0 ")
        assert f"<strong>{verdict}.</strong>" in said and f"is covered in {covered} jurisdiction" in said
        assert f"and {close} place" in said and f'download="variants-{name.split()[0].lower()}.csv"' in said
        assert f"Is there enough sample? {sample}." in said and f"Does the model fit? {fit}." in said
        assert (f"the answer for {dependent} depends" in said) == (dependent != "0")


@pytest.mark.notebooks
def test_a_dossier_links_to_a_study_that_is_added_later_and_a_failed_check_is_told(monkeypatch):
    run = vra_lib.run(pums_frame(), lmg="hispanic")
    monkeypatch.setattr(Scrutiny, "of", lambda *_: 1 / 0)
    site.publish(run, [], jobs=1, checked=["hispanic"])
    assert run.failed_reports == {"verdict-hispanic": "ZeroDivisionError: division by zero"}
    dossier = vra_lib.study("group-report", run)  # which reaches the verdict in its own kernel
    assert "independence-hispanic.html" not in dossier.read_text("utf-8")
    vra_lib.study("independence", run)
    assert 'href="independence-hispanic.html"' in dossier.read_text("utf-8") and run.failed_reports == {}
