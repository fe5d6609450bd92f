"""Turn an executed notebook, or a run, into a page that needs no network."""

import re
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from vra_lib import DISTRIBUTION
from vra_lib.reporting.markup import highlighted, markdown
from vra_lib.reporting.wording import plural, preface, standing
from vra_lib.runs.run_folder import Run

if TYPE_CHECKING:  # it takes a second to import
    from nbformat import NotebookNode


def render(template: str, run: Run, **content: Any) -> str:
    """Fill in one of the templates with ``content``, and with what every page says about its run."""
    on_every_page = {
        "fictional": run.info["fictional"],
        "warnings": run.info["warnings"],
        "standing": standing(run),
        "preface": preface(run),
        "footer": _footer(run),
    }
    return render_without_run(template, run=run, **on_every_page | content)


def render_without_run(template: str, **content: Any) -> str:
    """Fill in a template. ``content`` must have all that :func:`render` would take from a run."""
    return _templates().get_template(template).render(**content)


def notebook_title(notebook: "NotebookNode", otherwise: str = "") -> str:
    """Return the heading that a notebook's prose opens with, if it has one."""
    position = _position_of_title(notebook)
    if position is None:
        return otherwise
    first_line, _, _ = notebook.cells[position].source.partition("\n")
    return first_line.lstrip("# ")


def notebook_page(notebook: "NotebookNode", run: Run, name: str, subject: str) -> str:
    """Render a notebook with its code folded away. ``subject`` names the group that it was run for, if any."""
    cells = list(notebook.cells)
    position = _position_of_title(notebook)
    if position is not None:  # the template sets the title itself
        _, _, introduction = cells[position].source.partition("\n")
        cells[position] = {**cells[position], "source": introduction}
    title = notebook_title(notebook, otherwise=name)
    return render("notebook.html", run, cells=cells, title=title, subject=subject, name=name, root="../")


def _position_of_title(notebook: "NotebookNode") -> int | None:
    """Find the first cell of prose, if that starts with a heading."""
    for position, cell in enumerate(notebook.cells):
        if cell.cell_type == "markdown":
            return position if cell.source.startswith("#") else None
    return None


def _footer(run: Run) -> str:
    """Name the version that made the estimates, and the one that makes the page if that is another."""
    estimated_by = run.info["versions"][DISTRIBUTION]
    installed = version(DISTRIBUTION)
    if estimated_by == installed:
        return f"Made with {DISTRIBUTION} {installed}."
    return f"The estimates were made with {DISTRIBUTION} {estimated_by}, and this page with {installed}."


@cache
def _templates() -> Environment:
    """Return the templates in ``templates/``. They escape every value, and fail on one that is missing."""
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {
        "markdown": markdown,
        "plural": plural,
        "python": highlighted,
        "without_colour": _without_colour,
    }
    return templates


def _without_colour(text: str) -> str:
    """Remove the escape codes with which a terminal is told to colour text."""
    return re.sub(r"\x1b\[[0-9;]*m", "", text)
