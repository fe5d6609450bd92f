"""Send an output to the notebook, or print it as text if the notebook is running as a plain script."""

import re
import sys
import textwrap
from collections.abc import Mapping
from html.parser import HTMLParser
from typing import Any, NamedTuple

import IPython.display
from IPython.core.getipython import get_ipython

#: The width to which sentences are wrapped. A table is as wide as it needs to be.
_WIDTH = 100
#: The elements that stand apart from the text around them.
_BLOCKS = ("p", "div", "ul", "li", "pre", "figcaption", "table")
#: A terminal would obey these characters, which could be in a user's text.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def in_notebook() -> bool:
    """Say whether a Jupyter kernel is running this code, and so can show HTML and figures."""
    return hasattr(get_ipython(), "kernel")


def display(content: Mapping[str, str], metadata: Mapping[str, Any] | None = None, raw: bool = True) -> None:
    """Show an output, given in several forms by media type. Outside a notebook, a figure is its description."""
    if in_notebook():
        IPython.display.display(content, metadata=metadata, raw=raw)
        return
    is_figure = "image/png" in content
    text = f"[Figure: {content['text/plain']}]" if is_figure else as_text(content["text/html"])
    if text:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        printable = _CONTROL_CHARACTERS.sub(" ", text).replace("\N{MINUS SIGN}", "-")
        print(printable.encode(encoding, "replace").decode(encoding), end="\n\n")


def as_text(html: str) -> str:
    """Return our own HTML as wrapped paragraphs, lists, and tables with aligned columns."""
    reader = _Reader()
    reader.feed(html)
    reader.close()
    reader.end_block()
    return "\n".join(reader.blocks)


class _Cell(NamedTuple):
    text: str
    is_number: bool


class _Reader(HTMLParser):
    """Gathers the text of each block of HTML in ``blocks``."""

    def __init__(self) -> None:
        super().__init__()
        self.blocks: list[str] = []
        self._text = ""
        self._rows: list[list[_Cell]] = []
        self._in_number = False
        self._in_download_link = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in _BLOCKS:
            self.end_block()
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("th", "td"):
            self._in_number = ("class", "number") in attrs
        elif tag == "a":
            self._in_download_link = "download" in dict(attrs)

    def handle_data(self, data: str) -> None:
        if not self._in_download_link:
            self._text += data

    def handle_endtag(self, tag: str) -> None:
        if tag == "a":
            self._in_download_link = False
        elif tag in ("th", "td"):
            self._rows[-1].append(_Cell(self._take_words(), self._in_number))
        elif tag == "table":
            self.blocks.append(_aligned(self._rows))
            self._rows = []
        elif tag == "pre":
            self.blocks.append(self._text.rstrip())
            self._text = ""
        elif tag == "li":
            self.end_block(bullet="- ")
        elif tag in _BLOCKS:
            self.end_block()

    def end_block(self, bullet: str = "") -> None:
        """Wrap the text since the last block, if there is any."""
        words = self._take_words()
        if words:
            indent = " " * len(bullet)
            lines = textwrap.wrap(bullet + words, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
            self.blocks.append("\n".join(lines))

    def _take_words(self) -> str:
        words = " ".join(self._text.split())
        self._text = ""
        return words


def _aligned(rows: list[list[_Cell]]) -> str:
    """Lay a table out in columns, with numbers to the right and a rule under the headings."""
    widths = [max(len(cell.text) for cell in column) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.text.rjust(width) if cell.is_number else cell.text.ljust(width)
            for cell, width in zip(row, widths, strict=True)
        ]
        lines.append("  ".join(cells).rstrip())
    lines.insert(1, "  ".join("-" * width for width in widths))
    return "\n".join(lines)
