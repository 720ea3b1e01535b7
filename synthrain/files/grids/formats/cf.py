"""Finding axes, times and the coordinate system in an xarray dataset, with or without CF attributes."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from estimators.errors import InputError
from synthrain.files.grids.formats.header import Header
from synthrain.files.places.grid_mapping import from_grid_mapping
from synthrain.files.places.plane import parse_crs
from synthrain.files.time.cf import holds_times, read_times, stated_stamps
from synthrain.files.time.dates import time_in
from synthrain.files.time.intervals import Times, known_interval
from synthrain.files.time.stamps import closed

_LON, _LAT = r"(nav_|x)?lon(g|s|gitudes?)?(_?\d)?", r"(nav_|x)?lat(s|itudes?)?(_?\d)?"
_AXES = {
    "X": rf"{_LON}|[nr]?x[c01]?|x_(km|m)|rlon|east(ing)?|west_east|n?col(umn)?s?|projection_x_.*|grid_lon.*",
    "Y": rf"{_LAT}|[nr]?y[c01]?|y_(km|m)|rlat|north(ing)?|south_north|n?rows?|projection_y_.*|grid_lat.*",
}
_CRS_ATTRIBUTES = r"crs(_wkt)?|spatial_ref|proj4?(_?(string|str|params|def))?|projection|epsg(_code)?"
_SAME_DEGREES = 1e-3  # About 100 m.
_METRES = {
    r"km|kilomet(er|re)s?": 1000.0,
    r"m|met(er|re)s?": 1.0,
    r"us.?(survey.?)?f(oo|ee)?t|ftus": 1200 / 3937,
    r"(international.?)?f(oo|ee)?t": 0.3048,
}


def tidied(data: xr.Dataset) -> xr.Dataset:
    """With times as text rather than as single letters, and with longitudes that do not repeat each step."""
    for name, variable in list(data.variables.items()):
        if variable.dtype == "S1" and variable.ndim == 2 and _is_time(data, variable.dims[0]):
            data = data.assign({name: (variable.dims[0], [b"".join(row) for row in variable.values])})
        elif variable.ndim == 3 and re.fullmatch(f"{_LON}|{_LAT}", str(name).lower()):
            if (np.abs(variable[-1].values - variable[0].values) > _SAME_DEGREES).any():
                raise InputError(
                    f"its grid moves from step to step ({name}), as a nest that follows a storm does. "
                    "Resample it to a fixed grid first."
                )
            data = data.assign({name: variable[0]})
    return data


def plane_dims(data: xr.Dataset, name: Hashable) -> tuple[Hashable, Hashable] | None:
    """The y and x dimensions of a variable; None if it is no grid."""
    dims = [dim for dim in data[name].dims if not _is_time(data, dim)]
    axes = {_axis(data, dim): dim for dim in dims}
    if "X" in axes and "Y" in axes:
        return axes["Y"], axes["X"]
    if (lonlat := _lonlat(data, set(dims))) is not None:
        dims = list(lonlat[0].dims)
    elif any(re.match(r"station|gauge|id$|site|point", str(dim).lower()) for dim in dims):
        return None
    if len(dims) < 2:
        return None
    rows, columns = dims[-2:]
    return (columns, rows) if _axis(data, rows) == "X" or _axis(data, columns) == "Y" else (rows, columns)


def is_coordinate(data: xr.Dataset, name: Hashable) -> bool:
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    return name in bounds or bool(re.fullmatch(rf"{_LON}|{_LAT}|x|y|.*_(bnds|bounds)", str(name).lower()))


def read_place(header: Header, data: xr.Dataset, rain: xr.DataArray, dims: tuple[Hashable, Hashable]) -> None:
    """Fill in the coordinates and their system."""
    header.centered = False
    if (lonlat := _lonlat(data, set(dims))) is not None:
        header.lonlat = _numbers(lonlat[0].transpose(*dims)), _numbers(lonlat[1].transpose(*dims))
    y, x = (_coordinate(data, dim, dims, axis) for dim, axis in zip(dims, "YX", strict=True))
    units = "" if x is None else str(x.attrs.get("units", "km" if str(x.name).endswith("_km") else ""))
    unit_m = _metres(units.strip().lower())
    header.crs = _crs(data, rain, unit_m or 1.0, header.warnings)
    if x is None or y is None:
        return
    header.x, header.y = _numbers(x), _numbers(y)
    if x.attrs.get("bounds") in data.variables and y.attrs.get("bounds") in data.variables:
        header.x, header.y = (
            _numbers(data[a.attrs["bounds"]].transpose(a.dims[0], ...)).mean(1) for a in (x, y)
        )
        header.centered = True
    if units.startswith("rad") and header.crs is not None:
        # A geostationary satellite's scan angles become lengths at its height.
        unit_m = header.crs.to_cf().get("perspective_point_height")
    if unit_m == 1000:
        header.xy_units = "km"
    elif unit_m:
        header.x, header.y, header.xy_units = header.x * unit_m, header.y * unit_m, "m"
    elif units.lower().startswith("deg") or re.fullmatch(_LON, str(x.name).lower()):
        header.xy_units = "degrees"


def _metres(units: str) -> float | None:
    """The length of a unit such as ``km``, ``US_survey_foot`` or ``100 m``."""
    for spelling, metres in _METRES.items():
        if match := re.fullmatch(rf"(\d+\.?\d*)? ?(?:{spelling})", units):
            return float(match[1] or 1) * metres
    return None


def read_stamps(header: Header, data: xr.Dataset, rain: xr.DataArray, along: Hashable | None) -> None:
    """Fill in the stamps, and what the file says of their intervals."""
    if hours := rain.attrs.get("accum_time_h"):
        header.interval = known_interval(f"{hours}h")
    elif stated := rain.attrs.get("interval", data.attrs.get("interval")):
        header.interval = known_interval(str(stated))
    clocks = [
        data[name]
        for name, variable in data.variables.items()
        if (variable.dims == (along,) if header.count > 1 else variable.size == 1)
        and holds_times(variable)
        and not is_coordinate(data, name)
    ]
    if clocks:
        # A forecast also has the time at which it was issued.
        issued = [c for c in clocks if c.attrs.get("standard_name") == "forecast_reference_time"]
        clock = min(
            clocks,
            key=lambda c: (
                c.name != "valid_time",
                any(c is i for i in issued),
                c.name != along,
                c.name != "time",
            ),
        )
        (header.times, header.starts), header.stamps = read_times(data, clock), stated_stamps(clock)
        if header.starts is not None:
            header.ends_from_bounds = not _stamps_are(header.times, clock)
    if header.starts is None and header.count == 1 and header.interval is None:
        _read_coverage(header, data)
    if rain.attrs.get("GRIB_stepType") == "accum" or (rain.name, rain.attrs.get("units")) == ("tp", "m"):
        # Converted from GRIB, where a stamp ends its interval; the interval's length was lost on the way.
        header.stamps, header.lost_interval = header.stamps or "end", True


def _stamps_are(ends: Times, clock: xr.DataArray) -> bool:
    try:
        return np.array_equal(read_times(xr.Dataset(), clock)[0], ends)
    except InputError:  # The middle of an interval may be a date that the real calendar lacks.
        return False


def _read_coverage(header: Header, data: xr.Dataset) -> None:
    """The span of a lone field, from the attributes of ACDD or of NASA's granules."""
    text = " ".join(f"{key}={value};" for key, value in data.attrs.items())
    found = [
        match and time_in(match[1])
        for names in ("time_coverage_start|StartGranuleDateTime", "time_coverage_end|StopGranuleDateTime")
        for match in [re.search(rf"(?:{names})=([^;]*)", text)]
    ]
    if found[0] and found[1] and found[0][1]:
        starts, ends = closed(*(np.array([edge[0]]).astype(np.int64) for edge in (found[0], found[1])))
        (start,), (end,) = starts.astype("datetime64[s]"), ends.astype("datetime64[s]")
        # A field cut from a longer record keeps that record's attributes, and a scan's span is no interval.
        fits = header.times is None or header.times[0] in (start, end, start + (end - start) // 2)
        if fits and 0 < ends[0] - starts[0] <= 86400 and not (ends[0] - starts[0]) % 300:
            header.ends_from_bounds = header.times is None or header.times[0] != end
            header.starts, header.times = np.array([start]), np.array([end])


def _is_time(data: xr.Dataset, dim: Hashable) -> bool:
    return str(dim).lower() in ("time", "t", "date") or (dim in data.variables and holds_times(data[dim]))


def _axis(data: xr.Dataset, name: Hashable) -> str | None:
    attrs = data.variables[name].attrs if name in data.variables else {}
    direction = re.fullmatch(r"degrees?_?([en]).*", str(attrs.get("units", "")).lower())
    if direction:
        return {"e": "X", "n": "Y"}[direction[1]]
    if attrs.get("axis") in _AXES:
        return str(attrs["axis"])
    labels = [str(attrs.get("standard_name", "")), str(name).lower()]
    return next(
        (axis for label in labels for axis, names in _AXES.items() if re.fullmatch(names, label)), None
    )


def _coordinate(data: xr.Dataset, dim: Hashable, dims: tuple[Hashable, Hashable], axis: str) -> Any:
    along = [name for name, v in data.variables.items() if v.dims == (dim,) and v.dtype.kind in "iuf"]
    named = [name for name in along if _axis(data, name) == axis]
    # A dimension's own variable may only count the cells, beside one that holds their places.
    if dim in along and ("units" in data[dim].attrs or set(named) <= {dim}):
        return data[dim]
    if named:
        return data[next((name for name in named if name != dim), dim)]
    for name, variable in data.variables.items():
        if str(name).upper() == axis and set(variable.dims) == set(dims):
            table = data[name].transpose(..., dim)
            if np.allclose(table.values, table.values[:1]):
                return table[0]
    return None


def _lonlat(data: xr.Dataset, dims: set[Hashable]) -> tuple[xr.DataArray, xr.DataArray] | None:
    found = [
        data[name]
        for pattern in (_LON, _LAT)
        for name in [
            name
            for name, variable in data.variables.items()
            if variable.ndim == 2
            and set(variable.dims) <= dims
            and re.fullmatch(pattern, str(variable.attrs.get("standard_name", name)).lower())
        ][:1]
    ]
    return (found[0], found[1]) if len(found) == 2 else None


def _numbers(variable: xr.DataArray) -> Any:
    plain = xr.Dataset({"numbers": (variable.dims, variable.values, variable.attrs)})
    return xr.decode_cf(plain, decode_times=False, decode_coords=False)["numbers"].values.astype(np.float64)


def _crs(data: xr.Dataset, rain: xr.DataArray, unit_m: float, warnings: list[str]) -> pyproj.CRS | None:
    named = str(rain.attrs.get("grid_mapping", rain.encoding.get("grid_mapping", ""))).partition(":")[0]
    mappings = [
        variable.attrs
        for name, variable in data.variables.items()
        if name == named or (named not in data.variables and not variable.ndim)
    ]
    for attrs in (*mappings, rain.attrs, data.attrs):
        texts = [value for key, value in attrs.items() if re.fullmatch(_CRS_ATTRIBUTES, str(key).lower())]
        for text in texts:
            try:
                return parse_crs(str(text))
            except InputError:
                continue
        if "grid_mapping_name" in attrs:
            try:
                return from_grid_mapping(attrs, unit_m, warnings)
            except (pyproj.exceptions.CRSError, KeyError) as error:
                warnings.append(f"its grid mapping cannot be used ({error}). Give the system with --crs.")
    return None
