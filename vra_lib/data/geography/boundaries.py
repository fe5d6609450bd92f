"""Outlines for maps: from a GeoJSON file or shapefile that the user names, or the packaged ones of counties."""

import json
import re
import struct
import zipfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vra_lib.data.files import delimited, documents
from vra_lib.data.files.table import damaged, reading
from vra_lib.data.geography import split_identifier
from vra_lib.data.geography.kinds import SUMMARY_LEVELS
from vra_lib.data.geography.row_areas import other_kind_named
from vra_lib.support.errors import InputError, shortened

#: Counties that got a new code, and kept their shape, after the packaged outlines were drawn.
_RECODED = {"46113": "46102", "02270": "02158"}
_MOST_POINTS = 400
_COLUMNS = ["geo_id", "x", "y"]


def read_boundaries(path: Path) -> pd.DataFrame:
    """Return each outer ring's ``geo_id``, ``x`` and ``y``."""
    with reading(str(path)):
        try:
            rings = [ring for feature in _features(path) for ring in _rings(feature)]
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError, struct.error) as error:
            raise InputError(
                f"{path} is not a GeoJSON feature collection or a shapefile ({shortened(str(error))})."
            ) from None
    if not rings:
        raise InputError(f"{path} has no polygon with a county's, MCD's or PUMA's code in GEOID, GEO_ID, FIPS or id.")
    return pd.DataFrame(rings, columns=_COLUMNS)


def packaged_counties(states: Collection[str]) -> pd.DataFrame:
    """Return the same for these states' counties, from the Census Bureau's outlines as Bokeh packages them."""
    from bokeh_sampledata.us_counties import data

    rings = []
    for (state, county), shape in data.items():
        if f"{state:02d}" in states:
            code, points = f"{state:02d}{county:03d}", np.column_stack([shape["lons"], shape["lats"]])
            pieces = np.split(points, np.flatnonzero(np.isnan(points[:, 0])))
            rings += [_ring(_RECODED.get(code, code), piece[~np.isnan(piece[:, 0])]) for piece in pieces]
    # Hawaii's empty north-western islands would take more of the map than the state does.
    drawn = [(code, x, y) for code, x, y in rings if len(x) > 2 and not (code[:2] == "15" and x[0] < -161)]
    return pd.DataFrame(drawn, columns=_COLUMNS)


def _features(path: Path) -> list[Mapping[str, Any]]:
    if path.suffix.lower() != ".shp" and not zipfile.is_zipfile(path):
        documents.check_size(str(path), path.stat().st_size, "Use a coarser file.")
        return json.loads(delimited.decode(path.read_bytes(), str(path), set()))["features"]
    import shapefile

    try:
        with shapefile.Reader(str(path.resolve(strict=True)), encodingErrors="replace") as reader:
            return [record.__geo_interface__ for record in reader.iterShapeRecords()]
    except shapefile.ShapefileException as error:
        raise damaged(str(path), error) from None


def _rings(feature: Mapping[str, Any]) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    properties = {"id": feature.get("id")} | (feature.get("properties") or {})
    found = [value for name, value in properties.items() if re.fullmatch(r"(?i)geo_?id\d*|fips", name)]
    code = str([*found, properties["id"]][0]).removesuffix(".0")
    if long := split_identifier(code):
        code = long[1] if long[0] in SUMMARY_LEVELS else ""
    elif len(code) <= 5 and other_kind_named(str(properties.get("NAMELSAD") or properties.get("NAME"))):
        code = ""  # a district's or a ZIP code area's could pass for a county's
    geometry = feature.get("geometry") or {}
    if code.isdigit() and geometry.get("type") in ("Polygon", "MultiPolygon"):
        code = code.zfill(5 if len(code) <= 5 else 7 if len(code) <= 7 else 10)
        code = code[:2] + code[5:] if len(code) == 10 else code  # an MCD's identifier here leaves out its county
        for polygon in [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]:
            yield _ring(code, np.array(polygon[0], dtype=float))


def _ring(code: str, points: np.ndarray) -> tuple[str, np.ndarray, np.ndarray]:
    if not np.isfinite(points).all():
        raise ValueError(f"a coordinate of {code} is not a number")
    points = points[:: len(points) // _MOST_POINTS + 1]
    return code, points[:, 0], points[:, 1]
