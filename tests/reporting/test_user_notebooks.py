"""`vra study` executes a user's own notebook, and adds it to the site."""

import jupytext
import pytest

import vra_lib
from tests.helpers import pums_frame
from vra_lib import InputError
from vra_lib.reporting import catalogue

NOTEBOOK = """\
# %% [markdown]
# # How many are there?

# %% tags=["parameters"]
run_dir = ""
lmg = "navajo"
shift = 0

# %%
import matplotlib.pyplot as plt

import vra_lib

areas = vra_lib.load(run_dir).area_table(lmg)
print(lmg, "has", areas["n"].sum() + shift, open("beside.txt").read())
areas.plot.scatter("vot", "lep")
plt.show()
"""


@pytest.fixture
def run(tmp_path):
    return vra_lib.run(pums_frame(), lmg="navajo,hispanic", out=tmp_path / "run")


@pytest.mark.notebooks
def test_a_notebook_runs_in_its_own_folder_and_joins_the_site(run, tmp_path, vra):
    folder = tmp_path / "my work"
    folder.mkdir()
    (folder / "beside.txt").write_text("<respondents>")
    jupytext.write(jupytext.reads(NOTEBOOK, "py:percent"), folder / "Group Report.ipynb")
    arguments = ["--lmg", "Hispanic", "--set", "shift=-1"]
    status, output, _ = vra("study", folder / "Group Report.ipynb", run.folder, *arguments)
    assert status == 0 and "user-group-report-hispanic.html" in output
    page = (run.folder / "reports" / "user-group-report-hispanic.html").read_text("utf-8")
    assert f"hispanic has {run.area_table('hispanic')['n'].sum() - 1} &lt;respondents&gt;" in page
    assert "<h1>How many are there?</h1>" in page and "data:image/png" in page and str(tmp_path) not in page
    assert "How many are there?" in (run.folder / "index.html").read_text("utf-8")


@pytest.mark.notebooks
def test_a_bare_script_is_given_the_run_and_a_failure_is_told(run, tmp_path, vra):
    script = tmp_path / "bare.py"
    script.write_text("import vra_lib\nprint(len(vra_lib.load(run_dir).info['groups']), 'groups', repr(lmg))\n")
    page = vra_lib.study(script, run)
    assert "2 groups &#39;&#39;" in page.read_text("utf-8") and "<h1>user-bare</h1>" in page.read_text("utf-8")
    script.write_text("1 / 0\n")
    status, _, errors = vra("study", script, run.folder)
    assert status == 1 and "ZeroDivisionError" in errors and not page.exists()


@pytest.mark.parametrize(
    ("name", "text", "parameters", "words"),
    [
        ("mine.py", None, {}, "There is no notebook"),
        ("mine.ipynb", "{not json", {}, "cannot be read as a notebook"),
        ("mine.py", "", {}, "has no code"),
        ("mine.py", "run_dir = 'elsewhere'\n", {}, "sets run_dir itself"),
        ("mine.py", NOTEBOOK, {"shif": 1}, "Did you mean 'shift'"),
    ],
)
def test_mistakes_are_refused_before_anything_is_executed(run, tmp_path, name, text, parameters, words):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        vra_lib.study(tmp_path / name, run, parameters=parameters)


def test_a_study_of_a_users_table_has_a_page_apart_from_any_groups(run, tmp_path):
    run.area_table("navajo").to_csv(tmp_path / "My areas.csv")
    settings = {"areas_file": str(tmp_path / "My areas.csv")}
    report = catalogue.requested_report(run, "minsamp", settings=settings)
    assert (report.name, report.lmg, report.subject) == ("minsamp-table-my-areas", "", "The table My areas.csv")
    with pytest.raises(InputError, match="not both"):
        catalogue.requested_report(run, "minsamp", "navajo", settings)
