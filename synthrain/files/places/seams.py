"""Polygons on planes whose x comes round again after one ``period``, as longitude does after 360°."""

from typing import Any

import numpy as np

from estimators.arrays import Floats

# A step of three quarters of a turn is surely a short one the other way: from 135°E to 135°W, or less.
_SURELY_ACROSS = 0.75
# A catchment across the seam is seldom this wide, in turns, or this many times as tall as wide.
_WIDE, _SLENDER = 30 / 360, 5
# It is never this wide, nor both slender and this tall.
_TOO_WIDE, _TOO_TALL = 45 / 360, 10 / 360
_ROUNDING = 1e-9


def polygons_in(geometry: Any) -> list[Any]:
    """The parts of a shapely geometry that are polygons, at any depth."""
    if geometry is None or geometry.is_empty:
        return []
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in polygons_in(part)]
    return [geometry] if geometry.geom_type == "Polygon" else []


def united(shapes: list[Any]) -> Any:
    """The valid geometry that covers all the polygons in these shapes."""
    import shapely

    # Part by part, or the overlap of two parts would become a hole.
    parts = [shapely.make_valid(part) for shape in shapes for part in polygons_in(shape)]
    pieces = [piece for part in parts for piece in polygons_in(part)]
    return pieces[0] if len(pieces) == 1 else shapely.union_all(pieces)


def unwrapped(polygon: Any, period: float, poles: tuple[float, float] | None) -> Any:
    """A polygon whose x jumps at the seam, drawn in one piece. ``poles`` are the y of the two poles.

    A ring that goes once round the Earth holds the nearer pole.

    >>> import shapely
    >>> unwrapped(shapely.box(179, 0, -179, 1), 360, (-90, 90)).area
    2.0
    """
    import shapely

    # By GeoJSON's standard an outline runs counterclockwise, which tells a band from the gap in it.
    if _may_be_band(polygon, period, _TOO_WIDE, _TOO_TALL) and polygon.exterior.is_ccw:
        return polygon
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    shell, *holes = (shapely.Polygon(_without_jumps(ring, period, poles)) for ring in rings)
    if not holes:
        return shell
    holes = [turned_to(hole, middle_x(shell), period) for hole in holes]
    if shell.bounds[2] - shell.bounds[0] < period * (1 - _ROUNDING):
        return shapely.Polygon(shell.exterior, [hole.exterior for hole in holes])
    # The two ends of a band meet, so a hole may lie in both.
    copies = [_moved(hole, turn * period) for hole in holes for turn in (-1, 0, 1)]
    return united([shell]).difference(united(copies))


def could_go_either_way(polygon: Any, period: float) -> bool:
    """Whether it has an edge so long that either way round the Earth may be meant."""
    turns = np.abs(np.diff(polygon.exterior.xy[0])) / period
    return _may_be_band(polygon, period, _WIDE, 0) or bool(((turns > 0.5) & (turns < _SURELY_ACROSS)).any())


def _may_be_band(polygon: Any, period: float, wide: float, tall: float) -> bool:
    """Whether it is a box that, taken across the seam, would be that wide, or slender and that tall."""
    west, south, east, north = polygon.bounds
    gap = period - (east - west)
    is_box = (
        len(polygon.exterior.coords) == 5
        and north > south
        and np.isclose(polygon.area, polygon.envelope.area)
    )
    return bool(
        is_box
        and _ROUNDING < gap / period < 0.5
        and (gap > wide * period or north - south > max(_SLENDER * gap, tall * period))
    )


def middle_x(shape: Any) -> float:
    return float(shape.bounds[0] + shape.bounds[2]) / 2


def turned_to(shape: Any, x: float, period: float) -> Any:
    """The shape, moved by whole turns to lie nearest that x."""
    return _moved(shape, period * round((x - middle_x(shape)) / period))


def folded(shape: Any, x: float, period: float) -> Any:
    """The shape within half a turn of that x: what juts out at one end comes in at the other."""
    import shapely

    shape = turned_to(shape, x, period)
    west, south, east, north = shape.bounds
    if x - period / 2 <= west and east <= x + period / 2:
        return shape
    window = shapely.box(x - period / 2, south - 1, x + period / 2, north + 1)
    return united([united([_moved(shape, turn * period)]).intersection(window) for turn in (-1, 0, 1)])


def _without_jumps(ring: Floats, period: float, poles: tuple[float, float] | None) -> Floats:
    steps = np.diff(ring, axis=0) / period
    across = np.abs(steps[:, 0])
    jumps = np.where(across >= _SURELY_ACROSS, np.round(steps[:, 0]), 0)
    # An edge of a whole turn between two that run along the seam is the side of a band, as in a box.
    edges = np.flatnonzero(steps.any(axis=1))
    along_seam = across[edges] < _ROUNDING
    is_side = (np.abs(across[edges] - 1) < _ROUNDING) & np.roll(along_seam, 1) & np.roll(along_seam, -1)
    jumps[edges[is_side]] = 0
    x, y = ring[:, 0] - period * np.append(0, jumps.cumsum()), ring[:, 1]
    if not jumps.sum() or poles is None:
        return np.column_stack([x, y])
    nearest, pole = np.unravel_index(np.abs(y[:, None] - poles).argmin(), (len(y), 2))
    # From the corner nearest the pole, the way to it crosses no edge.
    x = np.append(x[nearest:-1], x[: nearest + 1] + x[-1] - x[0])
    y = np.append(y[nearest:-1], y[: nearest + 1])
    return np.column_stack([np.append(x, x[[-1, 0]]), np.append(y, [poles[pole]] * 2)])


def _moved(shape: Any, east: float) -> Any:
    import shapely

    return shapely.transform(shape, lambda xy: xy + np.array([east, 0])) if east else shape
