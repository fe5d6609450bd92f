"""What a notebook cell shows: a computed sentence, a table, a run's banner. Users' text is always escaped."""

import base64
import platform
import re
import textwrap
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from io import StringIO
from itertools import repeat
from numbers import Real
from typing import Any, Literal

import pandas as pd
from IPython.display import display
from markupsafe import Markup, escape

from vra_lib import DISTRIBUTION
from vra_lib.data.files import write_csv
from vra_lib.data.geography import all_states, covers_nation
from vra_lib.data.records.period import PART_OF_FIVE_YEARS
from vra_lib.data.survey import FICTIONAL
from vra_lib.reporting.injected import refuse_run_parameters
from vra_lib.reporting.markup import highlighted, markdown
from vra_lib.runs.run_folder import Run

#: For each column: its heading, or its heading and a format such as ``,.0f``.
Columns = Mapping[str, str | tuple[str, str]]
COUNT = ",.0f"
#: A cell with more characters than this is given room to wrap in, on a phone.
_SHORT_TEXT = 20
#: Every page says this before it uses any of these terms.
TERMS = (
    "\N{PLUS-MINUS SIGN} gives a 90% margin of error. Limited-English (LEP) citizens speak English less than "
    "\N{LEFT DOUBLE QUOTATION MARK}very well\N{RIGHT DOUBLE QUOTATION MARK}. "
    "\N{LEFT DOUBLE QUOTATION MARK}Illiterate\N{RIGHT DOUBLE QUOTATION MARK} means that a person did not finish "
    "fifth grade."
)


def say(template: str, **values: Any) -> None:
    """Show Markdown with ``{name}`` or ``{name:.1%}`` filled in from ``values``."""
    _show(markdown(textwrap.dedent(template)).format(**values))


def callout(kind: Literal["sound", "care", "unreliable"], template: str, /, **values: Any) -> None:
    """Show what :func:`say` would, in a box whose colour tells the ``kind`` of verdict."""
    text = markdown(textwrap.dedent(template)).format(**values)
    _show(Markup('<div class="verdict {}">{}</div>').format(kind, text))


def hand_over(name: str, value: Mapping[str, object]) -> None:
    """Keep a result in the executed notebook, unseen, for the site to use."""
    display({"text/html": "", "text/plain": ""}, metadata={name: dict(value)}, raw=True)


def bullets(items: Iterable[str]) -> None:
    """Show plain sentences as a list, if there are any."""
    if not (items := list(items)):
        return
    _show(Markup("<ul>{}</ul>").format(Markup().join(Markup("<li>{}</li>").format(item) for item in items)))


def plural(count: float, singular: str, several: str | None = None) -> str:
    """Return a count with its noun: ``1 county``, ``1,204 counties``, ``no counties``."""
    noun = singular if count == 1 else several or f"{singular}s"
    return f"{count:,.0f} {noun}" if count else f"no {noun}"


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


def table_html(
    frame: pd.DataFrame,
    columns: Columns,
    caption: str,
    *,
    limit: int,
    empty: str,
    links: Mapping[str, str] | None = None,
    file_name: str = "",
) -> Markup:
    """Return what :func:`table` shows."""
    if frame.empty:
        return Markup('<p class="empty"><strong>{}.</strong> {}</p>').format(caption, empty)
    specs = {name: (spec, "") if isinstance(spec, str) else spec for name, spec in columns.items()}
    head = "".join(
        f'<th scope="col"{" class=number" * bool(form)}>{escape(heading)}</th>' for heading, form in specs.values()
    )
    first, links = frame.head(limit), links or {}
    cells = [
        [
            _cell(value, form, address)
            for value, address in zip(first[name], first[links[name]] if name in links else repeat(""), strict=False)
        ]
        for name, (_, form) in specs.items()
    ]
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*cells, strict=True))
    text = StringIO()
    write_csv(frame[list(specs)], text)
    data = base64.b64encode(text.getvalue().encode("utf-8-sig")).decode()
    shown = f"First {limit:,} of {len(frame):,} rows. " if len(frame) > limit else ""
    shown = shown or f"{len(frame):,} rows. " * (len(frame) > 12)  # a long table scrolls
    stem = file_name.removesuffix(".csv") or "-".join(
        "".join(filter(str.isalnum, word)) for word in caption.lower().split()[:6]
    )
    return Markup(
        f'<figure class="table"><figcaption><strong>{escape(caption)}.</strong> {shown}'
        f'<a download="{escape(stem)}.csv" href="data:text/csv;base64,{data}">CSV</a></figcaption>'
        '<div class="scroll" tabindex="0">'
        f'<table class="sortable"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div></figure>'
    )


def standing(run: Run) -> str:
    """Return what every page must say about a run's numbers."""
    if run.info["fictional"]:
        return FICTIONAL
    source = "estimates from public data" if run.info["public"] else "statistical estimates"
    return f"These are {source}, not legal determinations. Only the Census Bureau makes those."


def data_source(run: Run) -> str:
    """Return a phrase that names a run's records and their years."""
    years = "\N{EN DASH}".join(map(str, dict.fromkeys(run.info["years"])))
    states = set(run.places.areas["state"]) & set(all_states())
    where = plural(len(states - {"11"}), "state") + " and the District of Columbia" * ("11" in states)
    if len(states) == 1:
        where = "the " * ("11" in states) + all_states()[min(states)].name
    if run.info["fictional"]:
        return f"a simulated {years} survey of {plural(len(states), 'fictional state')}".replace("  ", " ")
    if covers_nation(states):
        where = "the whole nation"
    if not years:
        records = "ACS public microdata (PUMS)" if run.info["public"] else "person records supplied"
        return f"the {records} for {where}, whose years the files do not show"
    if not run.info["public"]:
        return f"the {years} person records supplied for {where}"
    five = len(set(run.info["years"])) > 1 or PART_OF_FIVE_YEARS in run.info["notice_codes"]
    return f"the {years} {5 if five else 1}-year ACS public microdata (PUMS) of {where}"


def preface(run: Run) -> str:
    """Return the sentences that name a run's data, and explain the terms that every page uses."""
    years = "\N{EN DASH}".join(map(str, dict.fromkeys(run.info.get("table_years", []))))
    published = f", with the Census Bureau's published tables{f' of {years}' * bool(years)}"
    return f"This run's data are {data_source(run)}{published * ('table_years' in run.info)}. {TERMS}"


def banner(run: Run) -> None:
    """Show the run's warnings, standing, data and terms inside the notebook, for those who read it outside the site.

    Every notebook calls this before it shows a result, so this is also where a wrong parameter file is refused.
    """
    refuse_run_parameters()
    warning = Markup('<p class="in-notebook"><strong>Warning:</strong> {}</p>')
    usual = Markup('<p class="in-notebook"><strong>{}</strong> {}</p>').format(standing(run), preface(run))
    _show(Markup().join(map(warning.format, run.info["warnings"])) + usual)


def listing(text: str, language: str) -> None:
    """Show source code or a file's text."""
    _show(highlighted(text, language))


class TooThin(Exception):
    """Ends a notebook early and quietly, once it has said why. An executed report stops there too."""

    def _render_traceback_(self) -> list[str]:
        return [str(self)]


class NotConverged(RuntimeError):
    """A notebook has no result to show."""


def stop_if_thin(reason: str) -> None:
    """If there is a ``reason``, say that the group is too thin for this study, and end the notebook."""
    if reason:
        say("**This group's sample is too thin for this study.** {reason}", reason=reason)
        raise TooThin("The notebook stops here.")


def stop_unless(converged: bool, advice: str) -> None:
    """End the notebook as a failure if a fit that it needs did not converge."""
    if not converged:
        raise NotConverged(f"The sampler did not converge. {advice}")


def versions(*packages: str) -> None:
    """Show the versions that executed the notebook."""
    refuse_run_parameters()  # a notebook that simulates its own data may have shown no banner
    names = (DISTRIBUTION, "numpy", "scipy", "pandas", "numba", "matplotlib", "seaborn", *packages)
    listed = ", ".join(f"{name} {version(name)}" for name in dict.fromkeys(names))
    say("Executed with Python {python}, {listed}.", python=platform.python_version(), listed=listed)


def _cell(value: Any, form: str, address: Any) -> str:
    if pd.isna(value):
        return f"<td{' class=number' * bool(form)}>\N{EN DASH}</td>"
    if form and isinstance(value, Real):
        without_negative_zero = f"+z{form[1:]}" if form.startswith("+") else f"z{form}"
        text = format(float(value), without_negative_zero).replace("-", "\N{MINUS SIGN}")
        return f'<td class=number data-value="{float(value):.9g}">{_linked(text, address)}</td>'
    return f"<td{' class=prose' * (len(str(value)) > _SHORT_TEXT)}>{_linked(value, address)}</td>"


def _linked(text: Any, address: Any) -> Markup:
    """Link to a page of the site or of the web. Any other kind of address could run a script."""
    if isinstance(address, str) and re.fullmatch(r"https?://.+|[^:]+", address):
        return Markup('<a href="{}">{}</a>').format(address, text)
    return escape(text)


def _show(html: Markup) -> None:
    display({"text/html": str(html), "text/plain": html.striptags()[:300]}, raw=True)
