"""The coordinates and CF attributes of a result, whatever it is written to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from estimators.arrays import Floats
from estimators.grid import Grid
from synthrain.files.places.grid_mapping import to_grid_mapping
from synthrain.files.places.plane import Plane, unit_km
from synthrain.files.time.intervals import Times, format_interval, shifted

Write = Callable[[Any, Mapping[str, Floats]], None]
"""Takes the number of a step, and its values by the name of their variable.

For memory and NetCDF, a pair of numbers takes one slice of a step, along a dimension that the frame has.
"""


def step_shape(frame: xr.Dataset, variable: "Variable", array: Floats) -> tuple[int, ...]:
    """The shape of a whole step, of which the array may be one slice."""
    return *(frame.sizes[dim] for dim in variable.dims[: len(variable.dims) - array.ndim]), *array.shape


DEPTH = {"units": "mm", "standard_name": "lwe_thickness_of_precipitation_amount", "cell_methods": "time: sum"}
_LON = {"units": "degrees_east", "standard_name": "longitude"}
_LAT = {"units": "degrees_north", "standard_name": "latitude"}


@dataclass(frozen=True)
class Variable:
    """One quantity that each step may have."""

    dims: tuple[str, ...]
    """Those after time: the grid's or ``gauge``, perhaps after others such as ``member``."""
    attrs: Mapping[str, Any]
    dtype: str = "f4"
    """The type in a NetCDF file, such as ``i1`` for flags. NaN is missing in every type."""


def time_frame(count: int, times: Times | None, interval: np.timedelta64 | None) -> xr.Dataset:
    """The coordinates of the steps."""
    frame = xr.Dataset(attrs={"Conventions": "CF-1.8"})
    if interval is not None:
        frame.attrs["interval"] = format_interval(interval)
    if times is None:
        return frame.assign_coords(
            time=("time", np.arange(count, dtype="i4"), {"long_name": "number of the step"})
        )
    ends = times.astype("datetime64[ns]")
    frame.coords["time"] = "time", ends, {"standard_name": "time", "long_name": "end of the interval, UTC"}
    frame["time"].encoding = {"units": "seconds since 1970-01-01", "dtype": "float64", "_FillValue": None}
    if interval is not None:
        frame.coords["time_bnds"] = ("time", "bnds"), np.column_stack([shifted(ends, interval, -1), ends])
        frame["time"].attrs["bounds"] = "time_bnds"
        frame["time_bnds"].encoding = dict(frame["time"].encoding)
    return frame


def add_grid(frame: xr.Dataset, grid: Grid, plane: Plane) -> tuple[str, str]:
    """Add the cells' coordinates, in the system that the data came in. Returns their dimensions."""
    x, y = plane.to_native(grid.x, grid.y)
    crs, names = plane.crs, ("y", "x")
    if crs is not None and crs.is_geographic and not crs.is_derived:
        names, attrs = ("lat", "lon"), [_LAT, _LON]
    elif crs is not None and crs.is_geographic:
        attrs = [{"units": "degrees", "standard_name": f"grid_{name}"} for name in ("latitude", "longitude")]
    else:
        unit = 1.0 if crs is None else unit_km(crs)
        units = {1.0: "km", 1e-3: "m"}.get(unit, f"{1000 * unit:.15g} metre")
        attrs = [{"units": units, "standard_name": f"projection_{name}_coordinate"} for name in names]
    for name, values, about, axis in zip(names, (y, x), attrs, "YX", strict=True):
        # GDAL takes an axis X in any unit but metres for a longitude, and moves it by 360.
        marked = about | {"axis": axis} if about["units"] == "m" or (crs and crs.is_geographic) else about
        frame.coords[name] = xr.Variable(name, values, marked, {"_FillValue": None})
    if crs is not None:
        frame.coords["crs"] = (), np.int32(0), to_grid_mapping(crs)
    # CF asks for true longitudes and latitudes where it has no grid mapping, and beside a rotated pole.
    mapping = frame["crs"].attrs.get("grid_mapping_name") if crs else None
    if plane.placed and mapping in (None, "rotated_latitude_longitude"):
        for name, values, about in zip(("lon", "lat"), plane.lonlat(grid.points), (_LON, _LAT), strict=True):
            frame.coords[name] = names, values.reshape(grid.shape), about
    return names


def attributes(frame: xr.Dataset, variable: Variable) -> dict[str, Any]:
    """A variable's own attributes, and the name of the grid mapping if it lies on the grid."""
    mapped = "crs" in frame.coords and len(variable.dims) > 1 and "gauge" not in variable.dims
    return dict(variable.attrs) | ({"grid_mapping": "crs"} if mapped else {})
