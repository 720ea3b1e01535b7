"""Putting gauges on a km plane: that of the radar, or one of their own."""

from typing import TYPE_CHECKING

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError
from synthrain.files.places.plane import (
    DISTORTION_LIMIT,
    LONLAT,
    Plane,
    crs_name,
    parse_crs,
    period_of,
    transform,
    unit_km,
)

if TYPE_CHECKING:
    import xarray as xr


def place(stations: "xr.Dataset", plane: Plane) -> Floats:
    """``(n, 2)`` km; NaN for a gauge without coordinates."""
    has_lonlat, has_xy = "lon" in stations.coords, "x" in stations.coords
    if not has_lonlat and not has_xy:
        raise InputError("the gauges have no coordinates. Give a table of them with --stations.")
    points = np.full((stations.sizes["gauge"], 2), np.nan)
    if has_lonlat and plane.placed:
        points = plane.project(stations["lon"].values, stations["lat"].values)
    elif not has_xy:
        raise InputError(
            "the gauges are in longitude and latitude, but the grid has no coordinate system. "
            "Give it with --crs, or give the gauges' x and y on the grid's plane."
        )
    if has_xy and not np.isfinite(points).all():
        x, y = stations["x"].values, stations["y"].values
        if plane.placed and "crs" in stations.attrs:
            crs = parse_crs(stations.attrs["crs"])
            others = plane.project(x / unit_km(crs), y / unit_km(crs), crs)
        elif plane.crs is None:
            others = np.column_stack([x, y])
        elif plane.crs.is_projected and not plane.improvised:
            others = np.column_stack(plane.from_native(x / unit_km(plane.crs), y / unit_km(plane.crs)))
        elif has_lonlat:
            others = points
        else:
            raise InputError(
                "these gauges have x and y in no stated system, and the other data are in longitude and "
                "latitude. Give the system of x and y with --crs."
            )
        points = np.where(np.isfinite(points), points, others)
    return np.where(np.isfinite(points).all(axis=1, keepdims=True), points, np.nan)


def plane_of(table: "xr.Dataset", given: str | None, notes: list[str], warnings: list[str]) -> Plane:
    """The plane of gauges that have no radar to follow."""

    def known(*names: str) -> Floats:
        pairs = np.array([table[name].values for name in names])
        return pairs[:, np.isfinite(pairs).all(axis=0)]

    text = table.attrs.get("crs") or given
    crs = parse_crs(text) if text else None
    lonlat = known("lon", "lat") if "lon" in table.coords else np.empty((2, 0))
    if crs is not None and crs.is_projected and lonlat.size:
        x, y = transform(lonlat[0], lonlat[1], LONLAT, crs)
        if period := period_of(crs):
            x = x - period * np.round((x - x[0]) / period)
        plane = Plane.of(crs, x.mean(), y.mean())
    elif crs is not None and crs.is_projected and "x" in table.coords and known("x", "y").size:
        plane = Plane.of(crs, *known("x", "y").mean(axis=1) / unit_km(crs))
    elif lonlat.size:
        plane = Plane.around(*lonlat)
    else:
        return Plane()
    assert plane.crs is not None
    points = place(table, plane)
    (west, south), (east, north) = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    error = plane.distortion((west, east, south, north))
    line = f"km plane {crs_name(plane.crs)}, on which distances are off by up to {error:.1%}"
    (warnings if error > DISTORTION_LIMIT else notes).append(line)
    return plane
