"""Means over polygons, with each cell weighted by the exact area of it that lies inside."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from estimators import Grid, InputError
from estimators.alignment import as_field
from estimators.arrays import Bools, Floats, Ints, as_floats, as_marks

if TYPE_CHECKING:
    from synthrain.files.places.plane import Plane

LEAST_VALID_SHARE = 0.9
"""An area with less of it known than this no longer has the stated size, and gets no mean."""
_ROUNDING = 1e-9
# The midpoint rule errs by about (side / radius of the Earth)² / 24: 1e-7 for 10 km, 2e-5 for the globe.
_PIECE_KM, _MOST_PIECES_A_SIDE = 10, 300


class Regions:
    """``polygons`` on a ``grid``, by name. Each is a shapely geometry in km, or a list of its [x, y] corners.

    With the ``plane`` of real data, such as a ``Record``'s, areas and weights are true ones on WGS84, and a
    region may cross the seam of a global grid. Without one, the grid is flat.

    >>> regions = Regions({"wedge": [[0, 0], [2, 0], [0, 1]]}, Grid.regular(2, 1))
    >>> regions.area_km2, regions.means([[4.0, 8.0]])
    (array([1.]), array([5.]))
    """

    def __init__(self, polygons: Mapping[str, Any], grid: Grid, plane: "Plane | None" = None) -> None:
        from scipy import sparse

        from synthrain.files.places.polygons import as_shape, mended
        from synthrain.files.places.seams import folded, polygons_in

        if not polygons:
            raise InputError("there are no regions. Give at least one polygon.")
        parts = {name: polygons_in(as_shape(shape, name)) for name, shape in polygons.items()}
        self.polygons, repairs = mended(parts)
        for repair in repairs:
            warnings.warn(f"{repair}.", stacklevel=2)
        self.names, self.grid, self.plane = list(polygons), grid, plane if plane and plane.placed else None
        if self.plane and (period := self.plane.period_km):
            middle = float(grid.x.mean())
            self.polygons = {name: folded(shape, middle, period) for name, shape in self.polygons.items()}
        self.area_km2: Floats = np.array([_area(shape, self.plane) for shape in self.polygons.values()])
        cells, shares = zip(*(_shares(own, grid, self.plane) for own in self.polygons.values()), strict=True)
        self.weights = sparse.csr_array(
            (np.concatenate(shares), np.concatenate(cells), np.cumsum([0, *map(len, cells)])),
            shape=(len(self.names), grid.size),
        )
        """``[region, cell]``: the share of the region that lies in the cell, in the order of ``ravel``."""

    def share(self, cells: Bools | None = None) -> Floats:
        """The share of each region that lies in the marked cells; by default, on the grid."""
        marked = np.ones(self.grid.size) if cells is None else self._marks(cells, "cells").ravel() * 1.0
        return np.minimum(self.weights @ marked, 1)

    def _marks(self, cells: ArrayLike, name: str) -> Bools:
        return as_marks(as_field(cells, name, self.grid), name)

    def means(self, fields: ArrayLike, known: Bools | None = None) -> Floats:
        """The mean of a field ``[y, x]`` in each region; or ``[member, region]`` from ``[member, y, x]``.

        It is taken over the cells that are ``known``, by default those that are not NaN. A region with under
        90 % of its area in such cells gets NaN.
        """
        fields = as_floats(as_field(fields, "the field", self.grid), "the field")
        known = None if known is None else self._marks(known, "known")
        if fields.shape[-2:] != self.grid.shape:
            raise InputError(
                f"the field has shape {fields.shape}, but [y, x] on the grid is {self.grid.shape}."
            )
        if fields.ndim > 2:
            return np.array([self.means(field, known) for field in fields])
        known = np.isfinite(fields) if known is None else known
        share = self.share(known)
        totals = self.weights @ np.where(known, fields, 0.0).ravel()
        return totals / np.where(share >= LEAST_VALID_SHARE - _ROUNDING, share, np.nan)

    @property
    def cells(self) -> Bools:
        """The cells ``[y, x]`` that any region touches."""
        return np.bincount(self.weights.indices, minlength=self.grid.size).reshape(self.grid.shape) > 0

    def cropped(self) -> "Regions":
        """The same regions on the least part of the grid that holds them, of two cells a side or more."""
        rows, columns = np.nonzero(self.cells)
        x, y = (
            axis[max(min(used.min(), len(axis) - 2), 0) : max(used.max() + 1, used.min() + 2)]
            for axis, used in ((self.grid.x, columns), (self.grid.y, rows))
        )
        part = Grid(x, y, cell_km=self.grid.dx_km if len(x) < 2 else self.grid.dy_km)
        return Regions(self.polygons, part, self.plane)

    def off_grid(self) -> str:
        """A sentence on the regions that lie too far off the grid to have a mean; empty if there are none."""
        shares = self.share()
        if not (off := np.flatnonzero(shares < LEAST_VALID_SHARE - _ROUNDING)).size:
            return ""
        west, south, east, north = self.polygons[self.names[off[0]]].bounds
        spans = "x {:.6g} to {:.6g} and y {:.6g} to {:.6g} km".format
        return (
            f"{self.listed(off, 1 - shares)} {'lies' if len(off) == 1 else 'lie'} off the grid, and a "
            f"mean needs {LEAST_VALID_SHARE:.0%} of a region. {self.names[off[0]]!r} spans "
            f"{spans(west, east, south, north)}, and the grid {spans(*self.grid.bounds)}."
        )

    def listed(self, chosen: Sequence[int] | Ints, shares: Floats) -> str:
        """Such as ``40% of 'Ahr', 5% of 'Erft'``."""
        words = [f"{max(shares[index], 0.01):.0%} of {self.names[index]!r}" for index in chosen[:3]]
        more = len(chosen) - len(words)
        return ", ".join(words) + f" and some or all of {more:,} more" * (more > 0)


def _shares(polygon: Any, grid: Grid, plane: "Plane | None") -> tuple[Ints, Floats]:
    """The cells that a polygon reaches, and the share of it that lies in each."""
    import shapely

    cells, areas = _cell_areas(polygon, grid, plane)
    if plane is None or not cells.size:
        return cells, areas / polygon.area
    west, east, south, north = grid.bounds
    beyond = polygon.difference(shapely.box(west, south, east, north))
    return cells, areas / (areas.sum() + _area(beyond, plane))


def _area(shape: Any, plane: "Plane | None") -> float:
    """In km², and on a placed plane the true one, whatever the size of the grid's cells."""
    if plane is None or not shape.area:
        return float(shape.area)
    west, south, east, north = shape.bounds
    if min(east - west, north - south) < 1e-6:  # A sliver that rounding has left beside the grid.
        return float(shape.area)

    def centers(low: float, high: float) -> Floats:
        count = min(math.ceil((high - low) / _PIECE_KM) + 1, _MOST_PIECES_A_SIDE)
        return low + (np.arange(count) + 0.5) * (high - low) / count

    return float(_cell_areas(shape, Grid(centers(west, east), centers(south, north)), plane)[1].sum())


def _cell_areas(polygon: Any, grid: Grid, plane: "Plane | None") -> tuple[Ints, Floats]:
    """The cells that a polygon reaches, and its area in each in km², by Green's theorem.

    On a placed plane, the part in each cell takes the scale of the map at that part's centroid.
    """
    import shapely

    from synthrain.files.places.seams import polygons_in

    west, east, south, north = grid.bounds
    parts = polygons_in(polygon.intersection(shapely.box(west, south, east, north)))
    if not parts:
        return np.empty(0, np.int64), np.empty(0)
    # Outer rings then run counterclockwise, and holes the other way.
    rings = shapely.get_rings([shapely.geometry.polygon.orient(part) for part in parts])
    corners = [(shapely.get_coordinates(ring) - [west, south]) / [grid.dx_km, grid.dy_km] for ring in rings]
    middles, steps = _pieces(
        np.vstack([own[:-1] for own in corners]), np.vstack([own[1:] for own in corners])
    )
    column, row = np.clip(np.floor(middles), 0, np.array(grid.shape[::-1]) - 1).astype(np.int64).T
    place = row - row.min(), column - column.min()
    (x, y), (run, rise) = (middles[:, 0] - column, middles[:, 1] - row), steps.T

    def integral(in_own_cell: Floats, in_strip: Floats | float) -> Floats:
        # A piece of the outline bounds part of its own cell, and a whole strip of each cell to the west.
        own, strips = np.zeros((2, place[0].max() + 1, place[1].max() + 1))
        np.add.at(own, place, rise * in_own_cell)
        np.add.at(strips, place, rise * in_strip)
        return own + strips[:, ::-1].cumsum(axis=1)[:, ::-1] - strips

    shares = integral(x, 1.0)
    reached = np.nonzero(shares > _ROUNDING * shares.max())
    rows, columns = reached[0] + row.min(), reached[1] + column.min()
    areas = shares[reached] * grid.dx_km * grid.dy_km
    if plane is not None:
        # The integrals of x and of y within the cell: ∮ x²/2 dy and ∮ x·y dy.
        moments = integral(x**2 / 2 + run**2 / 24, 0.5), integral(x * y + run * rise / 12, y)
        across, up = (np.clip(moment[reached] / shares[reached], 0, 1) for moment in moments)
        centroids = west + (columns + across) * grid.dx_km, south + (rows + up) * grid.dy_km
        areas *= plane.area_scale(np.column_stack(centroids))
    return rows * grid.shape[1] + columns, areas


def _pieces(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """The middle and the step in x and y of each piece of some edges, when they are cut at whole x and y."""
    numbers = np.arange(len(starts))
    edges, cuts = [numbers, numbers], [np.zeros(len(starts)), np.ones(len(starts))]
    for start, end in zip(starts.T, ends.T, strict=True):
        first = np.floor(np.minimum(start, end)) + 1
        counts = np.maximum(np.ceil(np.maximum(start, end)) - first, 0).astype(np.int64)
        edge = np.repeat(numbers, counts)
        lines = first[edge] + np.arange(len(edge)) - (counts.cumsum() - counts)[edge]
        edges.append(edge)
        cuts.append((lines - start[edge]) / (end - start)[edge])
    edge, cut = np.concatenate(edges), np.concatenate(cuts)
    order = np.lexsort([cut, edge])
    edge, cut = edge[order], cut[order]
    points, along = starts[edge] + cut[:, None] * (ends - starts)[edge], np.diff(edge) == 0
    return ((points[1:] + points[:-1]) / 2)[along], np.diff(points, axis=0)[along]
