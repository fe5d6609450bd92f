"""Maps of coverage, and of how near each place comes to a threshold."""

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection

from vra_lib.data.geography.boundaries import packaged_counties
from vra_lib.reporting.display import plural, say
from vra_lib.reporting.figures.canvas import COLOURS, drawing
from vra_lib.runs.run_folder import Run
from vra_lib.studies.decisions import NEAR
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import listed

_NO_ESTIMATE = {"No estimate": "#ffffff"}
_COVERAGE = {"Covered": COLOURS["model"], "Near a threshold": COLOURS["direct"], "Not covered": "#e4e4e4"}
_DISTANCE = {
    "Under 25%": "#f3efe3",
    "25% to 50%": "#fdd49e",
    "50% to 80%": "#fc9f59",
    "80% to 100%": "#d7401f",
    "100% to 200%": "#4292c6",
    "Over 200%": "#08306b",
}
#: Where Alaska and Hawaii are drawn beside other states: their own centre, a scale, and a position.
_INSETS = {"02": ((-152, 64), 0.35, (-0.28, -0.17)), "15": ((-157, 20.5), 1.0, (-0.13, -0.2))}


def maps(run: Run, rows: pd.DataFrame) -> None:
    """Map the ``rows`` of :func:`vra_lib.studies.decisions.decisions`, or say why there is no map."""
    areas = run.reported_areas
    outlines = run.outlines
    if outlines is None:
        if run.info["fictional"] or not (areas["geo_type"] == "county").any():
            say("There is no map: it needs real counties, or outlines given with `--boundaries`.")
            return
        outlines = packaged_counties(set(areas["state"]))
    places = rows[rows["jurisdiction"]].groupby("geo_id")[["covered", "closeness"]].max().reindex(outlines["geo_id"])
    rings = _project(outlines)
    known = places["covered"].notna()
    coverage = np.select([places["covered"] == 1, places["closeness"] >= NEAR, known], list(_COVERAGE), "No estimate")
    distance = pd.cut(places["closeness"], [-1, 0.25, 0.5, NEAR, 1, 2, np.inf], labels=list(_DISTANCE)).astype(object)
    _draw("A map of covered places, and of those near a threshold.", rings, coverage, _COVERAGE)
    say("Next, the count or the percentage of LEP citizens, whichever comes nearer, as a share of its threshold.")
    _draw(
        "A map of how near each place is to a threshold.", rings, distance.fillna("No estimate").to_numpy(), _DISTANCE
    )
    if len(absent := areas[~areas["geo_id"].isin(outlines["geo_id"])]):
        say(
            "The outlines lack {count}, which the tables have: {names}. `--boundaries` takes other outlines, and "
            "`vra download --tables` fetches the counties of the tables' own year.",
            count=plural(len(absent), "place"),
            names=listed(absent["geo_name"], separator="; "),
        )


def _draw(alt: str, rings: list[Floats], classes: np.ndarray, colours: dict[str, str]) -> None:
    colours = colours | _NO_ESTIMATE
    order = np.argsort([-np.ptp(ring, axis=0).prod() for ring in rings])  # so that a city shows within its county
    with drawing(alt, height=5.4) as (ax,):
        fills = [colours[label] for label in classes[order]]
        width = 0.15 if len(rings) > 600 else 0.4
        ax.add_collection(
            PolyCollection([rings[i] for i in order], facecolors=fills, edgecolors="#888888", linewidths=width)
        )
        for label in (label for label in colours if label in classes):
            ax.scatter([], [], marker="s", s=80, color=colours[label], edgecolors="#888888", label=label)
        ax.autoscale()
        ax.margins(0.01)
        ax.set_aspect("equal")
        ax.set_axis_off()


def _project(outlines: pd.DataFrame) -> list[Floats]:
    """Project longitudes and latitudes so that areas keep their sizes. Other coordinates are drawn as they are."""
    rings = [np.column_stack(ring) for ring in zip(outlines["x"], outlines["y"], strict=True)]
    if np.abs(np.concatenate(rings)).max() > 360:
        return rings
    rings = [ring - np.array([360, 0]) * (ring[:, :1] > 0) for ring in rings]  # the Aleutians cross the date line
    states = outlines["geo_id"].str[:2].to_numpy()
    if not set(states) & set(_INSETS) or len(set(states)) == 1:
        points = np.concatenate(rings)
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        return [_equal_area(ring, *centre) for ring in rings]
    placings = [_INSETS.get(state, ((-96, 38), 1.0, (0, 0))) for state in states]
    return [
        _equal_area(ring, *centre) * scale + shift for ring, (centre, scale, shift) in zip(rings, placings, strict=True)
    ]


def _equal_area(ring: Floats, longitude: float, latitude: float) -> Floats:
    """Lambert's azimuthal projection about a centre."""
    east, north, centre = np.radians(ring[:, 0] - longitude), np.radians(ring[:, 1]), np.radians(latitude)
    scale = np.sqrt(2 / (1 + np.sin(centre) * np.sin(north) + np.cos(centre) * np.cos(north) * np.cos(east)))
    up = np.cos(centre) * np.sin(north) - np.sin(centre) * np.cos(north) * np.cos(east)
    return np.column_stack([scale * np.cos(north) * np.sin(east), scale * up])
