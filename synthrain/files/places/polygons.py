"""Named polygons, and the way from their own coordinates to a km plane."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from estimators.alignment import xy_columns
from estimators.arrays import Floats, as_floats
from estimators.errors import InputError
from synthrain.files.places.plane import LONLAT, Plane, crs_name, parse_crs, period_of, unit_km
from synthrain.files.places.seams import (
    could_go_either_way,
    middle_x,
    polygons_in,
    turned_to,
    united,
    unwrapped,
)

UNITS_KM = {"km": 1.0, "m": 1e-3}
# An edge that is straight in one system is curved in another, so it is cut into pieces first.
_PIECES_ACROSS = 100
# A smaller share of an area is the rounding of its corners.
_NEGLIGIBLE = 1e-4
# No piece of an edge is this long unless the projection's cut runs through it.
_TORN_KM = 1000
# Changes of datum agree to a few metres.
_ROUNDING_KM = 0.01


@dataclass(frozen=True, eq=False)
class Outlines:
    """Shapely polygons by name, as they were given: in their own coordinates, and not yet mended."""

    polygons: dict[str, Any]
    crs: str | None
    """A coordinate system; `km` or `m` for the x and y of the data; None if nothing says."""
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    def on(self, plane: Plane, option: str = "--regions-crs") -> tuple[dict[str, Any], list[str]]:
        """The polygons in km on that plane, and what had to be assumed. ``option`` sets their system."""
        crs, warnings = self.crs, list(self.warnings)
        if crs is None:
            crs, assumed = self._likely_crs(plane, option)
            warnings += [f"the regions state no coordinate system, so are taken as {assumed}; see {option}"]
        if crs not in UNITS_KM and not plane.placed:
            raise InputError(
                f"the regions are in {crs_name(parse_crs(crs))}, but the grid has no coordinate system. "
                "Give it one (--crs, or grid.plane in a study). If regions and grid have the same x and y, "
                f"set {option} to m or km."
            )
        if crs in UNITS_KM and plane.placed and not _has_xy(plane):
            raise InputError(f"the data are in longitude and latitude. Give {option} a system, not {crs}.")

        system = None if crs in UNITS_KM else parse_crs(crs)
        parts = {name: polygons_in(shape) for name, shape in self.polygons.items()}
        if system is not None and (period := period_of(system)):
            warnings += _long_edges(parts, period)
            poles = (-90, 90) if system.is_geographic else None
            parts = {name: [unwrapped(part, period, poles) for part in own] for name, own in parts.items()}
        whole, repairs = mended(parts)
        if system is None:
            scale = UNITS_KM[crs], unit_km(plane.crs) if plane.crs else 1
            return {name: _scaled(shape, plane, *scale) for name, shape in whole.items()}, warnings + repairs
        projected = {name: _projected(shape, system, plane) for name, shape in whole.items()}
        placed = {name: shape for name, shape in projected.items() if shape is not None}
        if lost := [name for name in projected if name not in placed]:
            x, y = whole[lost[0]].bounds[:2]
            why = (
                f"has points such as {x:.8g}, {y:.8g}, which as {crs_name(system)} have no place on the grid"
            )
            if not placed:
                raise InputError(
                    f"the region {lost[0]!r} {why}. Give its system with {option}, or cut it to the part of "
                    "the Earth that the data cover."
                )
            warnings.append(f"{len(lost):,} of {len(whole):,} regions are left out: {lost[0]!r} {why}")
        return placed, warnings + repairs

    def _likely_crs(self, plane: Plane, option: str) -> tuple[str, str]:
        if plane.placed and could_be_degrees(self.polygons):
            return LONLAT, "longitude and latitude"
        if not plane.placed:
            return "km", "the grid's own x and y in km"
        if plane.crs is None or not _has_xy(plane):
            raise InputError(f"the regions state no coordinate system. Give it with {option}, as EPSG:25832.")
        return plane.crs.to_wkt(), f"in that of the data, {crs_name(plane.crs)}"


def _has_xy(plane: Plane) -> bool:
    return plane.crs is not None and plane.crs.is_projected and not plane.improvised


def could_be_degrees(polygons: dict[str, Any]) -> bool:
    # A longitude that runs on from 350° across Greenwich passes 360°.
    west, south, east, north = np.abs([polygon.bounds for polygon in polygons.values()]).T
    return bool((np.maximum(south, north) <= 90).all() and (west <= 360).all() and (east <= 540).all())


def as_shape(shape: Any, name: str) -> Any:
    """A flat shapely geometry, from one, or from lists of corners nested as in GeoJSON.

    Those are the corners of one ring; or an outer ring and its holes; or a list of such parts.
    """
    import shapely

    if not isinstance(shape, shapely.Geometry):
        try:
            shape = xy_columns(shape)
            depth, first = 0, shape
            while not np.isscalar(first):
                depth, first = depth + 1, first[0]
            nested = {2: [[shape]], 3: [shape], 4: shape}[depth]
            with np.errstate(invalid="ignore"):
                shape = shapely.MultiPolygon(
                    [shapely.Polygon(as_floats(outer, name), holes) for outer, *holes in nested]
                )
        except (LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
            raise InputError(
                f"the region {name!r} is not a polygon. List three corners or more, as [[0, 0], [9, 0], "
                "[4, 7]]."
            ) from None
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        raise InputError(f"the region {name!r} has a corner that is not a number. Correct it.")
    return shapely.force_2d(shape)


def mended(parts: dict[str, list[Any]]) -> tuple[dict[str, Any], list[str]]:
    """One valid geometry from the parts of each region, and a warning if that changed any area."""
    whole, changes = {}, {}
    for name, own in parts.items():
        whole[name] = shape = _joined(own)
        if not shape.area > 0:
            raise InputError(f"the region {name!r} has no area. Give a polygon, not a line or a point.")
        if (change := abs(sum(part.area for part in own) / shape.area - 1)) > _NEGLIGIBLE:
            changes[name] = change
    if not changes:
        return whole, []
    worst = max(changes, key=lambda name: changes[name])
    others = f"; {len(changes) - 1:,} more regions changed less" if len(changes) > 1 else ""
    return whole, [
        f"the outline of {worst!r} crosses itself or its parts overlap, and was mended, which changes "
        f"{100 * changes[worst]:.3g}% of its area{others}. Check it"
    ]


def _joined(shapes: list[Any]) -> Any:
    import shapely

    parts = [part for shape in shapes for part in polygons_in(shape)]
    shape = parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
    return shape if shape.is_valid else united(parts)


def _long_edges(parts: dict[str, list[Any]], period: float) -> list[str]:
    names = [name for name, own in parts.items() if any(could_go_either_way(part, period) for part in own)]
    if not names:
        return []
    return [
        f"{len(names):,} of {len(parts):,} regions, first {names[0]!r}, have an edge of over 180° of "
        "longitude, which could go either way round the Earth. Check the area; to settle it, add a corner "
        "in the middle of the edge"
    ]


def _scaled(shape: Any, plane: Plane, given_km: float, native_km: float) -> Any:
    """A shape in km, from the plane's own x and y in another unit."""
    import shapely

    def to_km(xy: Floats) -> Floats:
        return np.column_stack(plane.from_native(*(xy * given_km / native_km).T))

    return _joined([shapely.transform(shape, to_km)])


def _projected(shape: Any, crs: pyproj.CRS, plane: Plane) -> Any:
    """A shape in km, in one piece even across a seam; None if the plane cannot hold it."""
    import shapely

    def to_km(xy: Floats) -> Floats:
        return np.nan_to_num(plane.project(xy[:, 0], xy[:, 1], crs), nan=np.inf, posinf=np.inf, neginf=np.inf)

    period, poles, parts = plane.period_km, None, list[Any]()
    if plane.crs is not None and plane.crs.is_geographic:
        poles = tuple(plane.from_native(0, [-90, 90])[1])
    for part in polygons_in(shape):
        with np.errstate(invalid="ignore"):
            flat = shapely.transform(shapely.segmentize(part, _extent(part) / _PIECES_ACROSS), to_km)
        if not np.isfinite(shapely.get_coordinates(flat)).all():
            return None
        inside = shapely.Point(to_km(shapely.get_coordinates(part.representative_point()))[0])
        if period:
            flat = unwrapped(flat, period, poles)
            inside = turned_to(inside, middle_x(flat), period)
        elif _is_torn(flat):
            return None
        # A polygon round the far side of the Earth comes out as a ring round all the rest.
        if not flat.distance(inside) <= _NEGLIGIBLE * _extent(flat) + _ROUNDING_KM:
            return None
        parts.append(flat)
    if period:
        center = middle_x(turned_to(max(parts, key=lambda part: part.area), plane.center_km, period))
        parts = [turned_to(part, center, period) for part in parts]
    return _joined(parts)


def _is_torn(flat: Any) -> bool:
    steps = np.diff(flat.exterior.coords, axis=0)
    return bool(np.abs(steps).max() > max(_extent(flat) / 2, _TORN_KM))


def _extent(shape: Any) -> float:
    west, south, east, north = shape.bounds
    return float(max(east - west, north - south))
