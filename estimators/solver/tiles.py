"""Targets in small, compact groups, whose members share most of their nearest gauges."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Bools, Floats, Ints
from estimators.targets import Targets

# One bit of an int64 says whether a target of the tile uses a gauge.
_MOST_TARGETS = 64


class Tiles(NamedTuple):
    """Tile t holds the targets ``order[starts[t]:starts[t + 1]]``."""

    order: Floats
    """Whole numbers, as floats because they are read into lanes."""
    starts: Ints

    def holding(self, chosen: Bools) -> "Tiles":
        """Those tiles that hold at least one of the chosen targets."""
        sizes = np.diff(self.starts)
        kept = np.logical_or.reduceat(chosen[self.order.astype(np.int64)], self.starts[:-1])
        return Tiles(flat(self.order[kept.repeat(sizes)]), flat(np.append(0, sizes[kept].cumsum()), np.int64))


def flat(values: ArrayLike, dtype: type = np.float64) -> Any:
    """Flat and read-only, so that each kernel meets one type of array and compiles once."""
    array: Any = np.ascontiguousarray(values, dtype=dtype).reshape(-1).view()
    array.flags.writeable = False
    return array


def make_tiles(targets: Targets, gauges: Floats) -> Tiles:
    """Tiles that are small beside the spacing of the gauges."""
    count = len(targets)
    if count <= 1:
        return Tiles(flat(np.arange(count)), flat(np.arange(count + 1), np.int64))
    grid = targets.grid
    corners = targets.points[[0, -1]] if grid else targets.points
    spacing = even_spacing(np.maximum(_extent(corners), _extent(gauges)), len(gauges))
    if grid:
        cells = spacing / max(grid.dx_km, grid.dy_km)
        return _grid_tiles(*grid.shape, 8 if cells > 10 else 4 if cells > 2 else 2 if cells > 1 else 1)
    if targets.withheld is not None:
        # One target a tile, back and forth along strips: each search starts from the one before.
        x, y = targets.points.T
        strip = y // (1.5 * spacing)
        order = np.lexsort((np.where(strip % 2, x, -x), strip))
        return Tiles(flat(order), flat(np.arange(count + 1), np.int64))
    column, row = ((targets.points - targets.points.min(axis=0)) // (0.2 * spacing)).astype(np.int64).T
    return _group(column, row, 2)


def even_spacing(extent: Floats, count: int) -> float:
    """The distance in km between this many gauges, were they spread evenly over a box of this size."""
    return float(max(np.sqrt(extent.prod() / count), extent.max() / count, 1e-3))


def _extent(points: Floats) -> Floats:
    return np.array([np.ptp(points[:, 0]), np.ptp(points[:, 1])])


@lru_cache(maxsize=4)
def _grid_tiles(rows: int, columns: int, side: int) -> Tiles:
    row, column = np.divmod(np.arange(rows * columns), columns)
    part = 4 if side == 8 else 1
    return _group(column // part, row // part, side // part)


def _group(column: Ints, row: Ints, side: int) -> Tiles:
    """Tiles of ``side`` × ``side`` parts. The targets of a part stay together, to fill one set of lanes."""
    tile = (row // side) * (column.max() // side + 1) + column // side
    order = np.argsort((tile * side + row % side) * side + column % side, kind="stable")
    position = np.arange(len(order))
    first = np.maximum.accumulate(np.where(np.diff(tile[order], prepend=-1) != 0, position, 0))
    starts = np.flatnonzero((position - first) % _MOST_TARGETS == 0)
    return Tiles(flat(order), flat(np.append(starts, len(order)), np.int64))
