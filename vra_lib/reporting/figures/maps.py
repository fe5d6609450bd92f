"""Maps of coverage, and of how near each place comes to a threshold."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection

from vra_lib.data.geography.boundaries import packaged_counties
from vra_lib.data.geography.kinds import COUNTY
from vra_lib.reporting.display import plural, say
from vra_lib.reporting.figures.canvas import COLOURS, drawing
from vra_lib.reporting.sheets import sheet_areas
from vra_lib.runs.run_folder import Run
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import listed

_COVERED, _CLOSE, _NOT_COVERED = "Covered", "Not covered, but close", "Not covered"
_COVERAGE = {_COVERED: COLOURS["model"], _CLOSE: COLOURS["direct"], _NOT_COVERED: "#e4e4e4"}
#: Classes of a place's size as a share of its threshold: the upper end of each, and its colour.
_DISTANCE = {
    "Under 25%": (0.25, "#f3efe3"),
    "25% to 50%": (0.5, "#fdd49e"),
    "50% to 80%": (0.8, "#fc9f59"),
    "80% to 100%": (1.0, "#d7401f"),
    "100% to 200%": (2.0, "#4292c6"),
    "Over 200%": (np.inf, "#08306b"),
}
#: The classes that have no colour on either map.
_NO_ESTIMATE, _BY_TOWN = "No estimate", "Decided town by town"
#: A map with more outlines than this gets thinner lines.
_MANY_OUTLINES = 600


class _Placing(NamedTuple):
    """Where a state is drawn among others: the ``centre`` of its projection, its ``scale``, and a ``shift``."""

    centre: tuple[float, float]
    scale: float = 1.0
    shift: tuple[float, float] = (0, 0)


_CONTIGUOUS = _Placing((-96, 38))
#: Alaska and Hawaii.
_INSETS = {"02": _Placing((-152, 64), 0.35, (-0.28, -0.17)), "15": _Placing((-157, 20.5), shift=(-0.13, -0.2))}


def maps(run: Run, rows: pd.DataFrame) -> None:
    """Map the ``rows`` of :func:`vra_lib.runs.decisions.decisions`, or say why there is no map."""
    areas, outlines = sheet_areas(run), run.outlines
    if outlines is None:
        if run.info["fictional"] or not (areas["geo_type"] == COUNTY).any():
            say("There is no map: it needs real counties, or outlines given with `--boundaries`.")
            return
        outlines = packaged_counties(set(areas["state"]))
    coverage, distance = map_classes(rows, outlines["geo_id"], areas.loc[~areas["is_decided"], "geo_id"])
    rings = _project(outlines)
    _draw("A map of covered places, and of those that are close.", rings, coverage, _COVERAGE)
    say("Next, the count or the percentage of LEP citizens, whichever comes nearer, as a share of its threshold.")
    colours = {label: colour for label, (_, colour) in _DISTANCE.items()}
    _draw("A map of how near each place is to a threshold.", rings, distance, colours)
    absent = run.reported_areas[~run.reported_areas["geo_id"].isin(outlines["geo_id"])]
    if len(absent):
        say(
            "The outlines lack {count}, which the tables have: {names}. `--boundaries` takes other outlines, and "
            "`vra download --tables` fetches the counties of the tables' own year.",
            count=plural(len(absent), "place"),
            names=listed(absent["geo_name"], separator="; "),
        )


def map_classes(rows: pd.DataFrame, codes: pd.Series, counties_of_towns: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Class the places with these ``codes`` twice: by coverage, and by size. Each takes the most of any group."""
    of_places = rows[rows["jurisdiction"]].groupby("geo_id")[["covered", "close", "closeness"]].max()
    places = of_places.astype(float).reindex(codes)
    uncoloured = np.where(codes.isin(counties_of_towns), _BY_TOWN, _NO_ESTIMATE)
    by_coverage = [places["covered"] == 1, places["close"] == 1, places["covered"] == 0]
    by_size = [places["closeness"] <= upper_end for upper_end, _ in _DISTANCE.values()]
    coverage = np.select(by_coverage, [_COVERED, _CLOSE, _NOT_COVERED], uncoloured)
    return coverage, np.select(by_size, list(_DISTANCE), uncoloured)


def _draw(alt: str, rings: list[Floats], classes: np.ndarray, colours: dict[str, str]) -> None:
    colours = colours | {_NO_ESTIMATE: "#ffffff", _BY_TOWN: "#ffffff"}
    # The largest come first, so that a city shows within its county.
    order = np.argsort([-np.ptp(ring, axis=0).prod() for ring in rings])
    width = 0.15 if len(rings) > _MANY_OUTLINES else 0.4
    with drawing(alt, height=5.4) as (ax,):
        fills = [colours[label] for label in classes[order]]
        outlines = [rings[i] for i in order]
        ax.add_collection(PolyCollection(outlines, facecolors=fills, edgecolors="#888888", linewidths=width))
        for label, colour in colours.items():
            if label in classes:
                ax.scatter([], [], marker="s", s=80, color=colour, edgecolors="#888888", label=label)
        ax.autoscale()
        ax.margins(0.01)
        ax.set_aspect("equal")
        ax.set_axis_off()


def _project(outlines: pd.DataFrame) -> list[Floats]:
    """Project longitudes and latitudes so that areas keep their sizes. Other coordinates are drawn as they are."""
    rings = [np.column_stack(ring) for ring in zip(outlines["x"], outlines["y"], strict=True)]
    if np.abs(np.concatenate(rings)).max() > 360:
        return rings
    for ring in rings:  # the Aleutians cross the date line
        ring[ring[:, 0] > 0, 0] -= 360
    states = outlines["geo_id"].str[:2].to_numpy()
    if not set(states) & set(_INSETS) or len(set(states)) == 1:
        points = np.concatenate(rings)
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        return [_equal_area(ring, *centre) for ring in rings]
    projected = []
    for ring, state in zip(rings, states, strict=True):
        placing = _INSETS.get(state, _CONTIGUOUS)
        projected.append(_equal_area(ring, *placing.centre) * placing.scale + placing.shift)
    return projected


def _equal_area(ring: Floats, longitude: float, latitude: float) -> Floats:
    """Lambert's azimuthal projection about a centre."""
    east, north, centre = np.radians(ring[:, 0] - longitude), np.radians(ring[:, 1]), np.radians(latitude)
    scale = np.sqrt(2 / (1 + np.sin(centre) * np.sin(north) + np.cos(centre) * np.cos(north) * np.cos(east)))
    up = np.cos(centre) * np.sin(north) - np.sin(centre) * np.cos(north) * np.cos(east)
    return np.column_stack([scale * np.cos(north) * np.sin(east), scale * up])
