"""Turn an executed notebook, or a run, into a page that needs no network."""

import re
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from vra_lib import DISTRIBUTION
from vra_lib.reporting.display import plural, preface, standing
from vra_lib.reporting.markup import highlighted, markdown
from vra_lib.runs.run_folder import Run

if TYPE_CHECKING:  # it takes a second to import
    from nbformat import NotebookNode


def render(template: str, run: Run, **content: Any) -> str:
    """Fill in one of the templates."""
    frame = {"standing": standing(run), "preface": preface(run), "footer": _footer(run)}
    return _templates().get_template(template).render(run=run, **frame, **content)


def notebook_page(notebook: "NotebookNode", run: Run, name: str, subject: str) -> str:
    """Render a notebook with its code folded away. ``subject`` names the group that it was run for, if any."""
    heading, _, introduction = notebook.cells[0].source.partition("\n")
    cells = [{**notebook.cells[0], "source": introduction}, *notebook.cells[1:]]
    title = heading.lstrip("# ")
    return render("notebook.html", run, cells=cells, title=title, subject=subject, name=name, root="../")


def _footer(run: Run) -> str:
    estimated_by, installed = run.info["versions"][DISTRIBUTION], version(DISTRIBUTION)
    if estimated_by == installed:
        return f"Made with {DISTRIBUTION} {installed}."
    return f"The estimates were made with {DISTRIBUTION} {estimated_by}, and this page with {installed}."


@cache
def _templates() -> Environment:
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {
        "markdown": markdown,
        "plural": plural,
        "python": highlighted,
        "without_colour": lambda text: re.sub(r"\x1b\[[0-9;]*m", "", text),
    }
    return templates
