"""Show places' sheets: as text for ``vra place``, and as the page ``place.html``."""

import textwrap

import pandas as pd

from vra_lib.data.geography.kinds import GEO_LABELS
from vra_lib.reporting.pages import render
from vra_lib.reporting.place_names import find_places
from vra_lib.reporting.sheets import Figure, Sheet, limits, sheet_areas, sheets, tests
from vra_lib.reporting.wording import standing
from vra_lib.runs.decisions import decisions
from vra_lib.runs.run_folder import Run
from vra_lib.support.progress import printable

PAGE = "place.html"
_WIDTH = 100


def answer(run: Run, name: str) -> str:
    """Return the answer for the place that ``name`` fits, or list those that it fits equally well."""
    matches, is_exact = find_places(sheet_areas(run), name)
    if len(matches) > 1:
        lines = [f"{len(matches)} places fit '{name}'. Ask again with the state, or with the code:"]
        lines += [f"  {area.geo_name} ({GEO_LABELS[area.geo_type]} {area.geo_id})" for area in matches.itertuples()]
        return "\n".join(map(printable, lines))

    address, sheet = sheets(run, decisions(run), matches).popitem()
    paragraphs = [f"Warning: {warning}" for warning in run.info["warnings"]]
    if not is_exact:
        paragraphs += [f"No place is spelt '{name}'. The nearest:", ""]
    paragraphs += [*_as_text(sheet, run), *limits(run), standing(run)]
    lines = [_wrapped(paragraph) for paragraph in paragraphs]
    page = run.folder / PAGE
    if page.exists():
        lines.append(f"A sheet to print: {page.as_uri()}#{address}")
    return "\n".join(lines)


def place_page(run: Run, rows: pd.DataFrame) -> str:
    """Render the one page that shows any place's sheet, by the end of its address.

    Thousands of sheets share a few sentences, so each is stored once and referred to by its number. ``place.js``
    unpacks them.
    """
    numbers: dict[str, int] = {}

    def number_of(sentence: str) -> int:
        return numbers.setdefault(sentence, len(numbers))

    packed = {}
    for address, sheet in sheets(run, rows, sheet_areas(run)).items():
        groups = [
            [number_of(group.name), number_of(group.verdict), number_of(group.source), group.figures]
            for group in sheet.groups
        ]
        notes = [number_of(note) for note in sheet.notes]
        packed[address] = [sheet.name, sheet.kind, number_of(sheet.headline), notes, groups]
    content = {"sheets": packed, "texts": list(numbers), "tests": tests(run), "limits": limits(run)}
    return render(PAGE, run, title="One place under Section 203", root="", **content)


def _as_text(sheet: Sheet, run: Run) -> list[str]:
    paragraphs = [f"{sheet.name} ({sheet.kind})", sheet.headline, ""]
    for group in sheet.groups:
        paragraphs.append(f"{group.name}: {group.verdict}")
        for (test, threshold), figure in zip(tests(run), group.figures, strict=False):
            paragraphs.append(f"  {test}: {_against(figure, threshold)}.")
        paragraphs += [f"  {group.source}", ""]
    return [*paragraphs, *sheet.notes]


def _against(figure: Figure, threshold: str) -> str:
    estimate = f"{figure.value}, likely {figure.likely}"
    if figure.is_over is None:
        return estimate
    return f"{estimate}; {'over' if figure.is_over else 'not over'} {threshold}"


def _wrapped(paragraph: str) -> str:
    """Fit a paragraph to a terminal. One that is indented hangs further in."""
    indent = "    " if paragraph.startswith(" ") else ""
    return textwrap.fill(printable(paragraph), _WIDTH, subsequent_indent=indent)
