"""A regular grid of cells."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.alignment import as_field
from estimators.arrays import Bools, Floats, Ints, as_floats, as_points, frozen_floats
from estimators.errors import InputError


class Grid:
    """Evenly spaced, ascending cell centres in km. Fields on it are indexed ``[y, x]``.

    ``x`` holds the centres from west to east, and ``y`` those from south to north.

    >>> grid = Grid([1, 3, 5], [10, 12])
    >>> grid.shape, grid.bounds
    ((2, 3), (0.0, 6.0, 9.0, 13.0))

    An axis of one cell takes the spacing of the other; a single cell needs ``cell_km``.
    """

    longitudes: Floats | None = None
    """Those of the columns of a global grid that was turned, by which a labeled field is put on it."""

    def __init__(self, x: ArrayLike, y: ArrayLike, *, cell_km: float | None = None) -> None:
        self.x, dx = _even_axis(x, "x")
        self.y, dy = _even_axis(y, "y")
        lone = cell_km or dx or dy
        if not lone:
            raise InputError("a grid of one cell has no spacing. Give cell_km.")
        self.dx_km = dx or lone
        self.dy_km = dy or lone

    @classmethod
    def regular(cls, nx: int, ny: int, cell_km: float = 1.0) -> Self:
        """``nx`` by ``ny`` square cells with the lower left corner at the origin."""
        return cls((np.arange(nx) + 0.5) * cell_km, (np.arange(ny) + 0.5) * cell_km, cell_km=cell_km)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    @property
    def size(self) -> int:
        return len(self.y) * len(self.x)

    @property
    def area_km2(self) -> float:
        return self.size * self.dx_km * self.dy_km

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The outer edges: west, east, south, north."""
        half_x, half_y = self.dx_km / 2, self.dy_km / 2
        return (
            float(self.x[0] - half_x),
            float(self.x[-1] + half_x),
            float(self.y[0] - half_y),
            float(self.y[-1] + half_y),
        )

    @cached_property
    def points(self) -> Floats:
        """The centres as ``(size, 2)``, in the order of ``field.ravel()``."""
        return as_points(np.column_stack([np.tile(self.x, len(self.y)), np.repeat(self.y, len(self.x))]))

    def locate(self, points: ArrayLike) -> tuple[Ints, Ints, Bools]:
        """Row and column of the nearest cell to each point, and whether the point lies on the grid."""
        x, y = as_points(points).T
        west, east, south, north = self.bounds
        rows = np.clip(np.floor((y - south) / self.dy_km), 0, len(self.y) - 1).astype(np.int64)
        columns = np.clip(np.floor((x - west) / self.dx_km), 0, len(self.x) - 1).astype(np.int64)
        return rows, columns, (x >= west) & (x <= east) & (y >= south) & (y <= north)

    def read(self, field: ArrayLike, points: ArrayLike) -> Floats:
        """The value of the cell that holds each point; NaN off the grid."""
        if type(field) is not np.ndarray:
            field = as_floats(as_field(field, "the field", self), "the field")
        if field.shape[:2] != self.shape:
            raise InputError(f"the field has shape {field.shape}, but [y, x] on the grid is {self.shape}.")
        rows, columns, inside = self.locate(points)
        return np.where(inside, field[rows, columns], np.nan)

    def _key(self) -> tuple[bytes, bytes, float, float]:
        return self.x.tobytes(), self.y.tobytes(), self.dx_km, self.dy_km

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "points"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.x, self.y = frozen_floats(self.x, "x"), frozen_floats(self.y, "y")

    def __repr__(self) -> str:
        return f"Grid({len(self.x)} × {len(self.y)} cells of {self.dx_km:g} × {self.dy_km:g} km)"


def _even_axis(centres: ArrayLike, name: str) -> tuple[Floats, float]:
    axis = frozen_floats(centres, name)
    if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all():
        raise InputError(f"{name} must be a 1-D array of finite cell centres in km.")
    if axis.size == 1:
        return axis, 0.0
    step = float(axis[-1] - axis[0]) / (axis.size - 1)
    if step <= 0:
        raise InputError(f"{name} must ascend. Reverse it, and the field along that axis.")
    even = np.linspace(axis[0], axis[-1], axis.size)
    departure = np.abs(axis - even).max()
    # Coordinates once stored as float32 are even only to that precision.
    rounding = float(np.spacing(np.float32(np.abs(axis).max())))
    if departure > min(max(1e-3 * step, rounding), 0.45 * step):
        raise InputError(
            f"{name} is not evenly spaced: a centre lies {departure:g} km off, with cells of {step:g} km. "
            "Resample to a regular grid, or pass the positions as (n, 2) points."
        )
    return (axis if departure < 1e-9 * step else frozen_floats(even, name)), step
