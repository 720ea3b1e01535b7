"""From a file's coordinates to a regular, ascending grid in km."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyproj

from estimators.arrays import Floats, Ints
from estimators.errors import InputError
from estimators.grid import Grid
from synthrain.files.grids.formats.header import Header
from synthrain.files.options import GridOptions
from synthrain.files.places.plane import (
    DISTORTION_LIMIT,
    LONLAT,
    FittedPlane,
    Plane,
    crs_name,
    parse_crs,
    unit_km,
)

RADOLAN = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6370040"
_RADOLAN_CORNER_KM = np.array([-523.4622, -4658.6447])
_SLIGHT_SHIFT = 0.02  # Of a cell: more than coordinates written to a few decimals are usually off by.
_TO_CENTER = {"center": (0.0, 0.0), "lower-left": (0.5, 0.5), "upper-left": (0.5, -0.5)}


@dataclass
class Layout:
    """Where a file's cells lie."""

    grid: Grid
    plane: Plane
    order: tuple[slice, slice | Ints]
    """Turns a stored field into one with y and x ascending."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def lay_out(header: Header, options: GridOptions) -> Layout:
    """The grid of a file."""
    if header.lonlat is not None and (header.x is None or _only_counts(header)):
        lon, lat = header.lonlat
        header = replace(header, x=None, y=None)
        if np.allclose(lon, lon[:1], rtol=0, atol=1e-5) and np.allclose(lat.T, lat.T[:1], rtol=0, atol=1e-5):
            header = replace(header, x=lon[0], y=lat[:, 0], xy_units="degrees", lonlat=None)
    bare = header.x is None or (options.cell_km is not None and _only_counts(header))
    layout = _without_axes(header, options) if bare else _with_axes(header, options)
    grid = layout.grid
    flipped = "; stored from north to south" if layout.order[0].step < 0 else ""
    layout.notes.insert(
        0, f"{len(grid.x)} × {len(grid.y)} cells of {grid.dx_km:.4g} × {grid.dy_km:.4g} km{flipped}"
    )
    if layout.plane.placed:
        layout.plane = replace(layout.plane, center_km=float(grid.x.mean()))
        error = layout.plane.distortion(grid.bounds)
        text = f"distances on the km plane are off by up to {error:.1%}"
        if error > DISTORTION_LIMIT:
            layout.warnings.append(
                f"{text} at the edge of the grid. Cut out or reproject the region you need."
            )
        else:
            layout.notes.append(text)
    return layout


def _only_counts(header: Header) -> bool:
    """Whether x and y merely number the cells."""
    return header.xy_units is None and all(
        axis is not None and axis[0] in (0, 1) and (np.diff(axis) == 1).all() for axis in (header.x, header.y)
    )


def _with_axes(header: Header, options: GridOptions) -> Layout:
    assert header.x is not None and header.y is not None
    notes: list[str] = []
    warnings: list[str] = []
    crs = _system(header, options, notes, warnings)
    degrees = crs is not None and crs.is_geographic
    stored = np.unwrap(header.x, period=360) if degrees else header.x, header.y
    order = _ascending(stored[1][-1] - stored[1][0]), _eastward(stored[0], degrees)
    x, y = _even(stored[0][order[1]], "x", warnings), _even(stored[1][order[0]], "y", warnings)
    registration: str | None = None if header.centered else options.registration
    if options.registration not in (None, "center") and header.centered:
        raise InputError("this file says where the edges of its cells are. Leave out --registration.")
    if degrees:
        if np.abs(y).max() > 90.001 or np.abs(x).max() > 720:
            raise InputError(
                f"x and y reach {x[-1]:g}, {y[-1]:g}, so they cannot be degrees. Check --crs and --xy-units."
            )
        assert crs is not None
        plane = Plane.of(crs, float(x.mean()), float(y.mean()))
        notes.append(f"degrees scaled to km, true at latitude {y.mean():.2f}")
    else:
        unit = _unit_km(header, options, crs, x, y, notes, warnings)
        x, y = x * unit, y * unit
        if (found := _radolan_registration(x, y)) is not None:
            if crs is None:
                crs = parse_crs(RADOLAN)
                notes.append("no coordinate system is stated, but x and y are those of DWD's RADOLAN grid")
            if registration is None and not header.centered:
                registration = found
        plane = Plane()
        if crs is not None:
            x, y = x / unit_km(crs), y / unit_km(crs)
            plane = Plane.of(crs, float(x.mean()), float(y.mean()))
            if plane.km_per_unit[0] != unit_km(crs):
                notes.append("the projection's own km are far from true here, and were scaled to true km")
    x, y = plane.from_native(x, y)
    grid = Grid(x, y, cell_km=options.cell_km if min(header.shape) == 1 else None)
    if header.lonlat is not None:
        plane = _with_lonlat(plane, grid, header.lonlat[0][order], header.lonlat[1][order], notes, warnings)
    if registration not in (None, "center"):
        right, up = _TO_CENTER[str(registration)]
        grid = Grid(grid.x + right * grid.dx_km, grid.y + up * grid.dy_km, cell_km=grid.dx_km)
        why = "as given" if options.registration else "as they are on the RADOLAN grid"
        notes.append(f"x and y taken as the {registration} corners of the cells, {why} (--registration)")
    if options.cell_km and not np.allclose([grid.dx_km, grid.dy_km], options.cell_km, rtol=0.02):
        warnings.append(
            f"--cell-km {options.cell_km:g} is not used for this grid, whose coordinates give cells of "
            f"{grid.dx_km:.4g} × {grid.dy_km:.4g} km."
        )
    if crs is not None:
        notes.insert(0, f"coordinate system {crs_name(crs)}")
    elif not plane.placed:
        notes.append("no coordinate system, so gauges need x and y on the same plane (--crs gives one)")
    return Layout(grid, plane, order, notes, warnings)


def _system(header: Header, options: GridOptions, notes: list[str], warnings: list[str]) -> pyproj.CRS | None:
    crs = header.crs
    if options.crs is not None:
        crs = parse_crs(options.crs)
        if header.crs is not None and not crs.equals(header.crs, ignore_axis_order=True):
            warnings.append(f"--crs replaces the file's own system, {crs_name(header.crs)}.")
    if options.xy_units and header.xy_units in ("m", "km", "degrees") and options.xy_units != header.xy_units:
        warnings.append(f"--xy-units {options.xy_units} replaces the file's own, {header.xy_units}.")
    if header.xy_units == "degrees" and not options.xy_units and (crs is None or crs.is_projected):
        if crs is not None:
            notes.append(f"the coordinates are degrees, so {crs_name(crs)} does not apply to them")
        return parse_crs(LONLAT)
    if crs is not None and crs.is_geographic and (options.xy_units or header.xy_units) in ("m", "km"):
        raise InputError(
            f"x and y are in m or km, but {crs_name(crs)} is in degrees. Give their coordinate system "
            "with --crs."
        )
    return crs


def _unit_km(
    header: Header,
    options: GridOptions,
    crs: pyproj.CRS | None,
    x: Floats,
    y: Floats,
    notes: list[str],
    warnings: list[str],
) -> float:
    """The length of one unit of x and y."""
    lengths = {"m": 1e-3, "km": 1.0}
    if (stated := options.xy_units or header.xy_units) in lengths:
        return lengths[str(stated)]
    if stated == "crs" and header.crs is not None:
        return unit_km(crs or header.crs)
    if crs is not None and unit_km(crs) not in lengths.values():
        return unit_km(crs)
    cell = float(max(np.diff(x).max(initial=0), np.diff(y).max(initial=0)))
    reach = float(max(np.abs(x).max(), np.abs(y).max()))
    fitting = [
        name for name, km in lengths.items() if np.isclose(cell * km, options.cell_km or -1, rtol=0.02)
    ]
    if fitting:
        name, record = fitting[0], notes
    elif cell >= 100 or reach > 40_000:
        name, record = "m", notes
    elif cell <= 12 and (cell >= 1 or np.abs(y).max() > 90 or np.abs(x).max() > 360 or crs is not None):
        name, record = "km", notes if reach > 360 or header.lonlat is not None else warnings
    else:
        choices = "degrees or km" if cell < 1 else "m or km"
        raise InputError(
            f"x and y have no units, and cells of {cell:g} may be {choices}. Give --xy-units or --cell-km, "
            "or for degrees --crs EPSG:4326."
        )
    record.append(f"x and y have no units; taken as {name}, for cells of {cell:g} (--xy-units)")
    return lengths[name]


def _radolan_registration(x: Floats, y: Floats) -> str | None:
    """The edges of the RADOLAN grid lie at odd fractions of a km, which gives away any part of it."""
    cells = np.array([x[[0, -1]], y[[0, -1]]]) - _RADOLAN_CORNER_KM[:, None]
    if np.abs(cells - 450).max() > 1100 or not np.allclose(np.r_[np.diff(x), np.diff(y)], 1):
        return None
    for name, shift in _TO_CENTER.items():
        edges = cells + np.array(shift)[:, None] - 0.5
        if np.abs(edges - edges.round()).max() < 0.001:
            return name
    return None


def _with_lonlat(
    plane: Plane, grid: Grid, lon: Floats, lat: Floats, notes: list[str], warnings: list[str]
) -> Plane:
    """Check a plane against the cells' own longitudes and latitudes, or place it by them."""
    lon, lat, points = _sample(grid, lon, lat)
    if len(points) < 4 or min(grid.shape) < 2:
        return plane
    if plane.placed:
        apart = float(np.median(np.hypot(*(plane.project(lon, lat) - points).T)))
        if not apart < 0.4 * grid.dx_km:
            warnings.append(
                f"the file's longitudes and latitudes lie {apart:.3g} km from its x and y, which are used. "
                "Check --crs; half a cell means that one pair gives corners (--registration)."
            )
        return plane
    fitted = FittedPlane.through(lon, lat, points)
    if fitted.misfit_km > 0.2 * min(grid.dx_km, grid.dy_km):
        notes.append(
            f"its longitudes and latitudes are not used: they stray {fitted.misfit_km:.2g} km from a grid"
        )
        return plane
    notes.append(f"placed by the longitude and latitude of its cells, to within {fitted.misfit_km:.2g} km")
    return fitted


def _without_axes(header: Header, options: GridOptions) -> Layout:
    rows, columns = header.shape
    order, sizes = (_ascending(-header.top_down), _ascending(1)), None
    if header.lonlat is not None and min(rows, columns) > 1:
        lon, lat = header.lonlat
        earth = pyproj.Geod(ellps="WGS84")
        down = earth.inv(
            lon[0, columns // 2], lat[0, columns // 2], lon[-1, columns // 2], lat[-1, columns // 2]
        )
        along = earth.inv(lon[rows // 2, 0], lat[rows // 2, 0], lon[rows // 2, -1], lat[rows // 2, -1])
        order = _ascending(np.cos(np.radians(down[0]))), _ascending(np.sin(np.radians(along[0])))
        sizes = along[2] / 1000 / (columns - 1), down[2] / 1000 / (rows - 1)
    dx, dy = (options.cell_km,) * 2 if options.cell_km else sizes or (np.nan, np.nan)
    if not (dx > 0 and dy > 0):
        raise InputError("the grid has no coordinates. Give the size of its cells with --cell-km.")
    grid = Grid((np.arange(columns) + 0.5) * dx, (np.arange(rows) + 0.5) * dy, cell_km=dx)
    layout = Layout(grid, Plane(), order)
    if header.lonlat is not None:
        lon, lat = (part[order] for part in header.lonlat)
        layout.plane = _with_lonlat(Plane(), grid, lon, lat, layout.notes, layout.warnings)
    if not layout.plane.placed:
        if options.cell_km is None:
            raise InputError(
                "the grid has no x and y, and its longitudes and latitudes are too coarse or uneven to give "
                "them. Give the size of its cells with --cell-km."
            )
        unknown = "" if sizes or header.top_down else ", and the first row taken as the southern one"
        layout.notes.append(f"a plain grid with its lower left corner at 0, 0{unknown}")
    return layout


def _sample(grid: Grid, lon: Floats, lat: Floats) -> tuple[Floats, Floats, Floats]:
    rows, columns = np.meshgrid(*(np.unique(np.linspace(0, n - 1, 25).astype(int)) for n in grid.shape))
    known = np.isfinite(lon[rows, columns] + lat[rows, columns]) & (np.abs(lat[rows, columns]) <= 90)
    rows, columns = rows[known], columns[known]
    return lon[rows, columns], lat[rows, columns], np.column_stack([grid.x[columns], grid.y[rows]])


def _eastward(x: Floats, degrees: bool) -> slice | Ints:
    """A cut across a global grid's seam may keep the globe's order, as 0 to 10 and then 350 to 359."""
    steps = np.diff(x)
    if degrees and (steps > 0).any() and (steps < 0).any():
        return np.argsort(x)
    return _ascending(x[-1] - x[0])


def _ascending(direction: float) -> slice:
    return slice(None, None, -1 if direction < 0 else 1)


def _even(axis: Floats, name: str, warnings: list[str]) -> Floats:
    """The axis without the rounding of its storage."""
    even = np.linspace(axis[0], axis[-1], len(axis))
    step = float(np.diff(even).max(initial=0))
    rounding = min(float(np.spacing(np.float32(np.abs(axis).max()))), 0.45 * step)
    departure = np.abs(axis - even).max()
    if not departure <= max(0.1 * step, rounding) or (len(axis) > 1 and not step):
        raise InputError(
            f"{name} is not evenly spaced. Resample the file to a regular grid, as with gdalwarp."
        )
    if departure > max(_SLIGHT_SHIFT * step, rounding):
        warnings.append(
            f"{name} is not quite evenly spaced, so cells are moved by up to {departure / step:.0%} of their "
            "width. Their depths stay as they are."
        )
    return even if departure > 1e-9 * step else axis
