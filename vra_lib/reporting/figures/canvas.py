"""What all figures share: one seaborn theme, a legend, and one colour for each method."""

import base64
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike
from PIL import Image

from vra_lib.reporting.figures.labels import draw_legibly
from vra_lib.reporting.plain_text import display

#: From the Okabe-Ito palette, which stays distinct under the common kinds of colour blindness.
COLOURS = {
    "direct": "#E69F00",
    "model": "#0072B2",
    "mln-d": "#0072B2",
    "calibrated": "#117733",
    "mln-f": "#009E73",
    "bayes": "#CC79A7",
    "dm": "#D55E00",
    "synthetic": "#56B4E9",
    "temporal": "#332288",
    "truth": "#000000",
    "guide": "#666666",
}
#: For variants of one model: the first is the model as the run fitted it.
VARIANT_COLOURS = ("#0072B2", "#000000", "#882255", "#999933", "#44AA99", "#AA4499")
#: For lines that must be told apart in print too.
MARKERS = ("o", "s", "D", "^", "v", "P")
#: What seaborn takes when a plot names no colours.
PALETTE = sns.color_palette(
    [COLOURS[name] for name in ("model", "direct", "mln-f", "dm", "bayes", "synthetic", "temporal")]
)
_THEME: Any = {
    **sns.axes_style("whitegrid", {"grid.color": "#ebebeb", "axes.edgecolor": "#999999"}),
    **sns.plotting_context("paper", font_scale=1.15),
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.labelsize": 10.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # looking for a free height takes a fifth of the drawing, and no axis has labels on top
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.sans-serif": ["DejaVu Sans"],  # matplotlib brings it, so labels take the same room on every machine
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "lines.solid_capstyle": "butt",  # an interval's line ends where the interval does
    "text.parse_math": False,  # a dollar sign in a place's name is just that
}
_INCHES_WIDE = 8
_DOTS_PER_INCH = 140
#: The width in pixels at which a notebook shows a figure.
_SHOWN_WIDTH = 860
_COLOURS_IN_IMAGE = 128
_MOST_LEGEND_COLUMNS = 4
#: A scatter plot with more points than this has fainter ones.
_MANY_POINTS = 150


@contextmanager
def drawing(alt: str, panels: int = 1, *, rows: int = 1, height: float = 3.6, **layout: Any) -> Iterator[list[Axes]]:
    """Yield ``rows`` of ``panels`` axes as one list, row by row, then show the figure with ``alt`` as its description.

    ``height`` is the whole figure's, in inches. All that is labelled, by seaborn or by hand, goes into one legend.
    Labels that still overlap or are cut after :func:`draw_legibly` are listed in the output's ``label_faults``.
    """
    with mpl.rc_context(_THEME):
        figure = Figure(figsize=(_INCHES_WIDE, height), dpi=_DOTS_PER_INCH, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        yield list(figure.subplots(rows, panels, squeeze=False, **layout).flat)
        _share_legend(figure)
        faults = draw_legibly(figure)
    content = {"image/png": _encoded_png(canvas), "text/plain": alt}
    display(content, metadata={"image/png": {"alt": alt, "width": _SHOWN_WIDTH}, "label_faults": faults}, raw=True)


def _encoded_png(canvas: FigureCanvasAgg) -> str:
    """Return a drawn figure as a PNG in base 64. A palette makes it a third of the size, and a page holds many."""
    full_colour = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    with_palette = full_colour.quantize(_COLOURS_IN_IMAGE, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    png = BytesIO()
    with_palette.save(png, "png")
    return base64.b64encode(png.getvalue()).decode()


def _share_legend(figure: Figure) -> None:
    """Gather the panels' legends into one above them, in as many columns as fit."""
    entries, title = _take_legend_entries(figure)
    most_columns = min(len(entries), _MOST_LEGEND_COLUMNS)
    for columns in range(most_columns, 0, -1):
        legend = figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns, title=title)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


def _take_legend_entries(figure: Figure) -> tuple[dict[str, Artist], str | None]:
    """Remove the panels' own legends. Return every label once with its symbol, and a title if they need one."""
    entries: dict[str, Artist] = {}
    title = None
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
        panel_legend = ax.get_legend()
        if panel_legend is None:
            continue
        # seaborn's histograms keep their entries nowhere but in the legend.
        legend_labels = [text.get_text() for text in panel_legend.texts]
        for label, handle in zip(legend_labels, panel_legend.legend_handles, strict=True):
            entries.setdefault(label, handle or Artist())
        if not any(label[:1].isalpha() for label in legend_labels):  # bare numbers need their variable's name
            title = panel_legend.get_title().get_text()
        panel_legend.remove()
    return entries, title


def dots(ax: Axes, x: ArrayLike, y: ArrayLike, colour: str, **more: Any) -> None:
    """Draw a scatter plot in one of ``COLOURS``. Many points are fainter than few, so that their density shows."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    opacity = 0.4 if len(x) > _MANY_POINTS else 0.8
    style = {"color": COLOURS[colour], "s": 14, "alpha": opacity, "linewidth": 0, **more}
    sns.scatterplot(x=x, y=y, ax=ax, legend=False, **style)


def line(ax: Axes, x: ArrayLike, y: ArrayLike, **more: Any) -> None:
    """Join points in the order given, each with a marker."""
    style = {"marker": "o", "markersize": 4, "markeredgewidth": 0, **more}
    sns.lineplot(x=np.asarray(x), y=np.asarray(y), ax=ax, estimator=None, sort=False, legend=False, **style)


def log_scale(ax: Axes, which: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, labelled with plain numbers. Call it after plotting."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    # An axis that spans less than two powers of ten may hold only one of them, so 2 and 5 times each are labelled too.
    multiples = (1, 2, 5) if high < 100 * low else (1,)
    axis.set_major_locator(LogLocator(subs=multiples))
    plain_numbers(ax, which)
    axis.set_minor_formatter(NullFormatter())


def plain_numbers(ax: Axes, which: Literal["x", "y"]) -> None:
    """Label an axis with thousands separators and no exponent."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_formatter(FuncFormatter(lambda value, _position: f"{value:,.10g}"))


def guide(**more: Any) -> dict[str, Any]:
    """Return the style of a reference line."""
    return {"color": COLOURS["guide"], "linestyle": "--", "linewidth": 1, **more}
