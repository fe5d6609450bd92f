"""What a notebook cell shows: a computed sentence, a table, a run's banner. Users' text is always escaped."""

import platform
import textwrap
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any, Literal

import pandas as pd
from markupsafe import Markup

from vra_lib import DISTRIBUTION
from vra_lib.reporting.html_tables import COUNT, Columns, table_html
from vra_lib.reporting.injected import refuse_run_parameters
from vra_lib.reporting.markup import highlighted, markdown
from vra_lib.reporting.plain_text import display, in_notebook
from vra_lib.reporting.wording import data_source, plural, preface, standing
from vra_lib.runs.run_folder import Run

#: A notebook takes all of these from here, wherever they are defined.
__all__ = [
    "COUNT",
    "Columns",
    "NotConverged",
    "TooThin",
    "banner",
    "bullets",
    "callout",
    "data_source",
    "hand_over",
    "listing",
    "plural",
    "preface",
    "say",
    "standing",
    "stop_if_thin",
    "stop_unless",
    "table",
    "table_html",
    "versions",
]

#: How many characters of an output are kept as plain text, for a viewer that shows no HTML.
_PLAIN_TEXT_LENGTH = 300


def say(template: str, **values: Any) -> None:
    """Show Markdown with ``{name}`` or ``{name:.1%}`` filled in from ``values``."""
    _show(_filled(template, values))


def callout(kind: Literal["sound", "care", "unreliable"], template: str, /, **values: Any) -> None:
    """Show what :func:`say` would, in a box whose colour tells the ``kind`` of verdict."""
    _show(Markup('<div class="verdict {}">{}</div>').format(kind, _filled(template, values)))


def hand_over(name: str, value: Mapping[str, object]) -> None:
    """Keep a result in the executed notebook, as the metadata of an empty output, for the site to use."""
    display({"text/html": "", "text/plain": ""}, metadata={name: dict(value)}, raw=True)


def bullets(items: Iterable[str]) -> None:
    """Show plain sentences as a list, if there are any."""
    list_items = [Markup("<li>{}</li>").format(item) for item in items]
    if list_items:
        _show(Markup("<ul>{}</ul>").format(Markup().join(list_items)))


def table(
    frame: pd.DataFrame,
    columns: Columns,
    caption: str,
    *,
    limit: int = 400,
    empty: str = "None.",
    links: Mapping[str, str] | None = None,
    file_name: str = "",
) -> None:
    """Show the first ``limit`` rows of ``columns``, sortable, with a link to all rows, unrounded, as CSV.

    ``links`` gives, for a column that is shown, the column of addresses that its cells lead to; a blank leads
    nowhere. The CSV is saved as ``file_name``, or by default under the caption's first words.
    """
    _show(table_html(frame, columns, caption, limit=limit, empty=empty, links=links, file_name=file_name))


def banner(run: Run) -> None:
    """Show the run's warnings, standing, data and terms inside the notebook, for those who read it outside the site.

    Every notebook calls this before it shows a result, so this is also where a wrong parameter file is refused.
    """
    refuse_run_parameters()
    warning = Markup('<p class="in-notebook"><strong>Warning:</strong> {}</p>')
    paragraphs = [warning.format(sentence) for sentence in run.info["warnings"]]
    paragraphs.append(Markup('<p class="in-notebook"><strong>{}</strong> {}</p>').format(standing(run), preface(run)))
    _show(Markup().join(paragraphs))


def listing(text: str, language: str) -> None:
    """Show source code or a file's text."""
    _show(highlighted(text, language))


class TooThin(Exception):
    """Ends a notebook early and quietly, once it has said why. An executed report stops there too."""

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback."""
        return [str(self)]


class _ScriptTooThin(TooThin, SystemExit):
    """The same for a plain script, which then ends with no traceback and the exit status 0."""


class NotConverged(RuntimeError):
    """A notebook has no result to show."""


def stop_if_thin(reason: str) -> None:
    """If there is a ``reason``, say that the group is too thin for this study, and end the notebook."""
    if reason:
        say("**This group's sample is too thin for this study.** {reason}", reason=reason)
        raise TooThin("The notebook stops here.") if in_notebook() else _ScriptTooThin()


def stop_unless(converged: bool, advice: str) -> None:
    """End the notebook as a failure if a fit that it needs did not converge."""
    if not converged:
        raise NotConverged(f"The sampler did not converge. {advice}")


def versions(*packages: str) -> None:
    """Show the versions that executed the notebook: of the usual libraries, and of any further ``packages``."""
    refuse_run_parameters()  # a notebook that simulates its own data may have shown no banner
    names = (DISTRIBUTION, "numpy", "scipy", "pandas", "numba", "matplotlib", "seaborn", *packages)
    listed = ", ".join(f"{name} {version(name)}" for name in dict.fromkeys(names))
    say("Executed with Python {python}, {listed}.", python=platform.python_version(), listed=listed)


def _filled(template: str, values: Mapping[str, Any]) -> Markup:
    """Render the Markdown first, and fill it in afterwards, so that the values are escaped and never read as markup."""
    return markdown(textwrap.dedent(template)).format(**values)


def _show(html: Markup) -> None:
    display({"text/html": str(html), "text/plain": html.striptags()[:_PLAIN_TEXT_LENGTH]}, raw=True)
