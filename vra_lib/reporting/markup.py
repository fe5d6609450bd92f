"""Markdown to HTML. Formulas become MathML, which browsers draw without scripts or a network."""

from functools import cache
from typing import Any

from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name


def markdown(text: str) -> Markup:
    """Render our own prose. Never pass it text that came from a user's file."""
    return Markup(_parser().render(text))


def highlighted(source: str, language: str = "python") -> Markup:
    """Render source code, coloured by inline styles so that it looks the same in a notebook."""
    return Markup(highlight(source, get_lexer_by_name(language), HtmlFormatter(noclasses=True)))


@cache
def _parser() -> MarkdownIt:
    """Return a parser of CommonMark with tables and with formulas between dollar signs. It escapes any raw HTML."""
    parser = MarkdownIt("commonmark", {"html": False})
    return parser.enable("table").use(dollarmath_plugin, renderer=_formula)


def _formula(latex: str, options: dict[str, Any]) -> str:
    """Turn LaTeX into MathML. A formula between double dollar signs is in display mode, and gets its own line."""
    return convert(latex, display="block" if options["display_mode"] else "inline")
