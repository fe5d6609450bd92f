import ast
import re
import runpy
from pathlib import Path

import jupytext
import nbformat
import papermill
import pytest

import vra_lib
from vra_lib import models
from vra_lib.reporting.figures.canvas import COLOURS

COURSE = Path(__file__).parents[2] / "notebooks" / "course"
LESSONS = sorted(COURSE.glob("[0-9]*.ipynb"))
each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def text_of(path, kind):
    return "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == kind)


def execute(path, folder, **parameters):
    """Run a lesson from a folder that is not its own, and return its outputs. None may be a warning."""
    executed = papermill.execute_notebook(path, folder / path.name, parameters, cwd=folder, progress_bar=False)
    outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.output_type == "stream"]
    return outputs


@pytest.mark.lessons
@each_lesson
@pytest.mark.notebooks
def test_a_lesson_runs_without_a_warning_and_describes_its_figures(path, tmp_path):
    figures = [output for output in execute(path, tmp_path) if "image/png" in output.data]
    assert len(figures) >= 3
    assert all(len(figure.metadata["image/png"]["alt"]) > 40 for figure in figures)


@pytest.mark.lessons
@pytest.mark.parametrize("number", [2, 4])
@pytest.mark.notebooks
def test_a_lesson_takes_real_records(number, real_data, tmp_path):
    outputs = execute(LESSONS[number - 1], tmp_path, pums_files=[str(real_data / "pums2018" / "csv_pnm.zip")])
    assert any(" 18 places" in output.data.get("text/markdown", "") for output in outputs)  # New Mexico's PUMAs


def test_there_are_ten_lessons_and_each_links_to_its_neighbours():
    assert [int(path.name[:2]) for path in LESSONS] == list(range(1, 11))
    for position, path in enumerate(LESSONS):
        links = set(re.findall(r"\]\((?!https:)([^)]+)\)", text_of(path, "markdown")))
        assert {other.name for other in LESSONS[max(position - 1, 0) : position + 2]} - {path.name} <= links
        assert any(link.startswith("../") for link in links)
        assert [link for link in links if not (COURSE / link).is_file()] == []


@each_lesson
def test_a_lesson_is_its_source_without_outputs(path):
    paired, source = nbformat.read(path, 4).cells, jupytext.read(path.with_suffix(".py")).cells
    assert [(cell.source, cell.metadata.get("tags"), cell.metadata.get("jupyter")) for cell in paired] == [
        (cell.source, cell.metadata.get("tags"), cell.metadata.get("jupyter")) for cell in source
    ]
    assert not any(cell.get("outputs") for cell in paired)


@each_lesson
def test_a_lesson_has_a_question_mathematics_and_folded_solutions(path):
    cells, prose = nbformat.read(path, 4).cells, text_of(path, "markdown")
    assert cells[0].source.splitlines()[0].endswith("?")
    assert prose.count("$$") >= 20 and "# What goes wrong" in prose
    exercises = [position for position, cell in enumerate(cells) if "**Exercise " in cell.source]
    assert 2 <= len(exercises) <= 3
    for position in exercises:
        solution = cells[position + 1].metadata
        assert solution["tags"] == ["solution", "hide-cell"]
        assert solution["jupyter"] == {"source_hidden": True, "outputs_hidden": True}


@pytest.mark.parametrize("path", sorted(COURSE.glob("*.py")), ids=lambda path: path.stem)
def test_the_course_uses_only_the_front_and_the_verbs(path):
    allowed = {"vra_lib": {*vra_lib.__all__, "__file__"}, "models": set(models.__all__)}
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom) and "vra_lib" in ast.unparse(node):
            assert ast.unparse(node) in ("import vra_lib", "from vra_lib import models")
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in allowed:
            assert node.attr in allowed[node.value.id]
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in (
            "warnings.filterwarnings",
            "warnings.simplefilter",
        ):
            assert "ArviZ is undergoing" in ast.unparse(node)


def test_the_lessons_colour_each_method_as_the_reports_do():
    tree = ast.parse((COURSE / "page.py").read_text("utf-8"))
    own = next(node.value for node in tree.body if isinstance(node, ast.Assign) and node.targets[0].id == "COLOURS")
    assert ast.literal_eval(own).items() <= COLOURS.items()


def test_the_invented_survey_is_unbiased_and_its_people_follow_their_rates():
    world = runpy.run_path(COURSE / "world.py")
    places = world["places"]()
    people = world["population"](places)
    truth = world["totals"](people)
    assert (truth["cit"] <= places["base"]).all()
    assert truth["lep"].sum() == pytest.approx((truth["cit"] * places["lep_rate"]).sum(), rel=0.02)
    samples = [world["survey"](people, seed) for seed in range(30)]
    estimates = [(sample["weight"] * sample["lep"]).sum() for sample in samples]
    assert sum(estimates) / 30 == pytest.approx(truth["lep"].sum(), rel=0.02)
