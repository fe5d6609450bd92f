"""Outlines for maps: from a GeoJSON file or shapefile that the user names, or the packaged ones of counties."""

import json
import re
import struct
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vra_lib.data.files import documents
from vra_lib.data.files.table import damaged, reading
from vra_lib.data.files.text_encoding import decode
from vra_lib.data.geography import COUNTY_DIGITS, FULL_TOWN_DIGITS, STATE_DIGITS, split_identifier
from vra_lib.data.geography.kinds import KINDS, MCD, SUMMARY_LEVELS
from vra_lib.data.geography.row_areas import other_kind_named
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, shortened

#: Counties that got a new code, and kept their shape, after the packaged outlines were drawn.
_RECODED = {"46113": "46102", "02270": "02158"}
#: A ring with more points is thinned, which a small map does not show.
_MOST_POINTS = 400
#: Hawaii's empty islands west of this longitude would take more of the map than the rest of the state does.
_HAWAII = "15"
_HAWAII_WESTERN_EDGE = -161


class _Ring(NamedTuple):
    """The outer edge of one piece of an area."""

    geo_id: str
    x: Floats
    y: Floats


def read_boundaries(path: Path) -> pd.DataFrame:
    """Return each outer ring's ``geo_id``, ``x`` and ``y``."""
    rings = []
    with reading(str(path)):
        try:
            for feature in _features(path):
                rings += _rings(feature)
        except InputError:  # it is a ValueError, and already says more than the refusal below
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError, struct.error) as error:
            raise InputError(
                f"{path} is not a GeoJSON feature collection or a shapefile ({shortened(str(error))})."
            ) from None
    if not rings:
        raise InputError(f"{path} has no polygon with a county's, MCD's or PUMA's code in GEOID, GEO_ID, FIPS or id.")
    return pd.DataFrame(rings, columns=_Ring._fields)


def packaged_counties(states: Collection[str]) -> pd.DataFrame:
    """Return the rings of these states' counties, from the Census Bureau's outlines as Bokeh packages them.

    The columns are those of :func:`read_boundaries`.
    """
    from bokeh_sampledata.us_counties import data

    rings = []
    for (state_number, county_number), shape in data.items():
        state = f"{state_number:02d}"
        if state not in states:
            continue
        code = f"{state}{county_number:03d}"
        for points in _split_at_gaps(np.column_stack([shape["lons"], shape["lats"]])):
            ring = _thinned_ring(_RECODED.get(code, code), points)
            if len(ring.x) < 3:  # it encloses nothing
                continue
            if state == _HAWAII and ring.x[0] < _HAWAII_WESTERN_EDGE:
                continue
            rings.append(ring)
    return pd.DataFrame(rings, columns=_Ring._fields)


def _split_at_gaps(points: Floats) -> list[Floats]:
    """Split an array of (points, 2) at the rows of NaN that Bokeh puts between a county's pieces."""
    gaps = np.flatnonzero(np.isnan(points[:, 0]))
    return [piece[~np.isnan(piece[:, 0])] for piece in np.split(points, gaps)]


def _features(path: Path) -> list[Mapping[str, Any]]:
    """Return the GeoJSON features of a GeoJSON file, or of a shapefile, which may be zipped."""
    if path.suffix.lower() != ".shp" and not zipfile.is_zipfile(path):
        documents.check_size(str(path), path.stat().st_size, "Use a coarser file.")
        text = decode(path.read_bytes(), str(path), notices=set())
        return json.loads(text)["features"]
    import shapefile

    try:
        with shapefile.Reader(str(path.resolve(strict=True)), encodingErrors="replace") as reader:
            return [record.__geo_interface__ for record in reader.iterShapeRecords()]
    except shapefile.ShapefileException as error:
        raise damaged(str(path), error) from None


def _rings(feature: Mapping[str, Any]) -> list[_Ring]:
    """Return the outer ring of each of a feature's polygons, or nothing if it is no area that we could draw."""
    code = _stated_code(feature)
    geometry = feature.get("geometry") or {}
    if not code.isdigit():
        return []
    if geometry.get("type") == "Polygon":
        polygons = [geometry["coordinates"]]
    elif geometry.get("type") == "MultiPolygon":
        polygons = geometry["coordinates"]
    else:
        return []
    # A polygon's first ring is its outer edge, and any others are holes.
    return [_thinned_ring(_as_geo_id(code), np.array(polygon[0], dtype=float)) for polygon in polygons]


def _stated_code(feature: Mapping[str, Any]) -> str:
    """Return a feature's GEOID or FIPS, or else its id. Return nothing if it shows itself another kind of area."""
    properties = {"id": feature.get("id")} | (feature.get("properties") or {})
    code_names = [name for name in properties if re.fullmatch(r"(?i)geo_?id\d*|fips", name)]
    code_name = code_names[0] if code_names else "id"
    code = str(properties[code_name]).removesuffix(".0")

    if level_and_code := split_identifier(code):
        level, code = level_and_code
        return code if level in SUMMARY_LEVELS else ""
    # A district's or a ZIP code area's code could pass for a county's.
    area_name = str(properties.get("NAMELSAD") or properties.get("NAME"))
    if len(code) <= COUNTY_DIGITS and other_kind_named(area_name):
        return ""
    return code


def _as_geo_id(code: str) -> str:
    """Restore any leading zeros to a county's, PUMA's or town's code, and take the county out of a town's."""
    if len(code) <= COUNTY_DIGITS:
        return code.zfill(COUNTY_DIGITS)
    if len(code) <= KINDS[MCD].digits:  # a PUMA's is as long
        return code.zfill(KINDS[MCD].digits)
    if len(code) <= FULL_TOWN_DIGITS:
        code = code.zfill(FULL_TOWN_DIGITS)
        return code[:STATE_DIGITS] + code[COUNTY_DIGITS:]
    return code


def _thinned_ring(geo_id: str, points: Floats) -> _Ring:
    """Make a ring from an array of (points, 2), keeping evenly spaced points if there are too many."""
    if not np.isfinite(points).all():
        raise ValueError(f"a coordinate of {geo_id} is not a number")
    step = len(points) // _MOST_POINTS + 1
    return _Ring(geo_id, x=points[::step, 0], y=points[::step, 1])
