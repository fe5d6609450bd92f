"""Find the labels of a drawn figure that overlap or are cut, and make room for them.

Labels come from the data, so no choice of sizes suits every run.
"""

import textwrap
from itertools import combinations

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, Bbox

#: In pixels. A label's box is taller than its ink, so boxes may overlap by this much from above or below.
_SLACK = 1.5
#: In pixels. Labels in one line need this much room at each end, or they read as one word.
_GAP = 2.5
#: How many times a figure is mended and drawn again.
_ATTEMPTS = 4
#: A figure whose y axis is crowded is made this many times as tall.
_TALLER = 1.25
#: An axis of numbers is thinned only while it has more ticks than this.
_FEWEST_TICKS = 3
#: No label is wrapped to fewer characters than this.
_NARROWEST_LINE = 8


def faults(figure: Figure) -> list[str]:
    """Describe each label of a drawn figure that runs off its edge or into another label."""
    cut, overlapping = _clashes(figure)
    descriptions = [f"{label.get_text()!r} is cut" for label in cut]
    descriptions += [f"{first.get_text()!r} overlaps {second.get_text()!r}" for first, second in overlapping]
    return descriptions


def draw_legibly(figure: Figure) -> list[str]:
    """Draw a figure, wrapping, thinning or turning the labels that clash. Return the :func:`faults` that remain."""
    figure.canvas.draw()
    for _ in range(_ATTEMPTS):
        cut, overlapping = _clashes(figure)
        crowded = set(cut).union(*overlapping)
        if not crowded:
            return []
        for ax in figure.axes:
            _wrap_titles(ax, crowded)
            _space_x_ticks(ax, crowded)
        if any(_has_crowded_y_ticks(ax, crowded) for ax in figure.axes):
            figure.set_figheight(_TALLER * figure.get_figheight())
        figure.canvas.draw()
    return faults(figure)


def _wrap_titles(ax: Axes, crowded: set[Text]) -> None:
    """Wrap a panel's title and the labels of its axes, where they are ``crowded``, to the panel's own size."""
    # A panel has three titles: left, centre and right. They are those of its texts that nobody placed by hand.
    titles = [child for child in ax.get_children() if isinstance(child, Text) and child not in ax.texts]
    for label in crowded.intersection([*titles, ax.xaxis.label]):
        _wrap(label, ax.bbox.width / _box(label).width)
    if ax.yaxis.label in crowded:
        _wrap(ax.yaxis.label, ax.bbox.height / _box(ax.yaxis.label).height)


def _wrap(label: Text, share: float) -> None:
    """Break a label into lines, if only a ``share`` of its longest line has room."""
    if share > 1:
        return
    lines = label.get_text().splitlines()
    longest = max(len(line) for line in lines)
    width = max(int(share * longest), _NARROWEST_LINE)
    label.set_text("\n".join(textwrap.fill(line, width, break_long_words=False) for line in lines))


def _space_x_ticks(ax: Axes, crowded: set[Text]) -> None:
    """If the x axis's ticks are ``crowded``, use fewer. Where none can be spared, slant them, or next stand them up."""
    ticks = _tick_labels(ax.xaxis)
    if crowded.isdisjoint(ticks):
        return
    locator = ax.xaxis.get_major_locator()
    if isinstance(locator, MaxNLocator) and len(ticks) > _FEWEST_TICKS:
        intervals = len(ticks) - 1
        locator.set_params(nbins=intervals - 1)
        return
    already_slanted = ticks[0].get_rotation() > 0
    for label in ax.get_xticklabels():
        if already_slanted:
            label.set(rotation=90, ha="right", va="center")
        else:
            label.set(rotation=45, ha="right", va="top")
        label.set_rotation_mode("anchor")


def _has_crowded_y_ticks(ax: Axes, crowded: set[Text]) -> bool:
    """Say whether the y axis's ticks may run into each other. One alone has met something else."""
    return len(crowded.intersection(_tick_labels(ax.yaxis))) > 1


def _clashes(figure: Figure) -> tuple[list[Text], list[tuple[Text, Text]]]:
    """Return the labels that are cut by the figure's edge, and the pairs of labels that overlap."""
    boxes = {label: _box(label).padded(_GAP) for label in _labels(figure)}
    page = figure.bbox.padded(_GAP + _SLACK)
    cut = [label for label, box in boxes.items() if page.count_contains(box.corners()) < 4]
    overlapping = []
    for first, second in combinations(boxes, 2):
        # The boxes are a quick test, and the outlines an exact one.
        if boxes[first].overlaps(boxes[second]) and _outline(first).intersects_path(_outline(second)):
            overlapping.append((first, second))
    return cut, overlapping


def _labels(figure: Figure) -> list[Text]:
    """Return every text that a figure shows: its own, its legends' and its panels'."""
    labels = list(figure.texts)
    for legend in figure.legends:
        labels += [legend.get_title(), *legend.texts]
    for ax in figure.axes:
        if not ax.get_visible():
            continue
        labels += [child for child in ax.get_children() if isinstance(child, Text)]
        for axis in (ax.xaxis, ax.yaxis):
            if ax.axison and axis.get_visible():
                labels += [axis.label, axis.get_offset_text(), *_tick_labels(axis)]
    return [label for label in labels if label.get_visible() and label.get_text().strip()]


def _tick_labels(axis: Axis) -> list[Text]:
    """Return the tick labels that are drawn. An axis also keeps ticks beyond its ends."""
    low, high = sorted(axis.get_view_interval())
    rounding = 1e-10 * (high - low)
    labels = []
    for tick in [*axis.get_major_ticks(), *axis.get_minor_ticks()]:
        position = tick.get_loc()
        if position is not None and low - rounding <= position <= high + rounding:
            labels += [tick.label1, tick.label2]  # one for each side of the panel
    return [label for label in labels if label.get_visible() and label.get_text()]


def _box(label: Text) -> Bbox:
    """Return the upright box around a label, in pixels. An annotation's own method would take in its arrow too."""
    return Text.get_window_extent(label)


def _outline(label: Text) -> Path:
    """Return the rectangle that a label fills, which for a slanted one is far less than its box."""
    centre = _box(label).get_points().mean(axis=0)
    angle = label.get_rotation()
    # Lay it flat for a moment, to measure it.
    label.set_rotation(0)
    width, height = _box(label).padded(_GAP, -_SLACK).size
    label.set_rotation(angle)
    placing = Affine2D().translate(-0.5, -0.5).scale(width, height).rotate_deg(angle).translate(*centre)
    return Path.unit_rectangle().transformed(placing)
