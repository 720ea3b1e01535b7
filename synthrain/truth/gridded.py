"""Storms and events that are known only on the cells of a grid."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators import Grid, InputError
from estimators.alignment import as_field
from estimators.arrays import Floats, frozen_floats
from synthrain.truth.base import Event, Storm
from synthrain.truth.time import Time


class GriddedStorm(Storm):
    """A storm known on the cells of ``grid``, or on those of ``fine_grid``, which give its point values."""

    def __init__(self, grid: Grid, values: ArrayLike, fine_grid: Grid | None = None) -> None:
        self.grid = grid
        self._fine_grid = fine_grid or grid
        self._values = frozen_floats(as_field(values, "the rain", self._fine_grid), "a field of rain")

    @cached_property
    def field(self) -> Floats:
        fine = self._fine_grid
        if fine == self.grid:
            return self._values
        rows = _overlaps(self.grid.y, self.grid.dy_km, fine.y, fine.dy_km)
        columns = _overlaps(self.grid.x, self.grid.dx_km, fine.x, fine.dx_km)
        # Sparse products touch only the cells that overlap, so a missing one spoils its own cell alone.
        return np.ascontiguousarray((columns @ (rows @ self._values).T).T)

    def at(self, points: ArrayLike) -> Floats:
        return self._fine_grid.read(self._values, points)


class GriddedEvent(Event):
    """An event known at its steps alone, as ``frames[step, y, x]`` on ``fine_grid``.

    ``before`` of them come before the interval, and as many after it.
    """

    def __init__(
        self, grid: Grid, frames: Floats, time: Time, fine_grid: Grid | None = None, before: int = 0
    ) -> None:
        self.grid, self.time = grid, time
        self._frames, self._fine_grid, self._before = frames, fine_grid, before

    @property
    def margin_min(self) -> float:
        return self._before * self.time.step_min

    def frame(self, minute: float) -> Storm:
        index = minute / self.time.step_min + self._before
        if abs(index - round(index)) > 1e-6 or not 0 <= round(index) < len(self._frames):
            raise InputError(
                f"there is no frame at minute {minute:g}. Ask for a multiple of {self.time.step_min:g} from "
                f"{0 - self.margin_min:g} to {self.time.interval_min + self.margin_min:g}."
            )
        return GriddedStorm(self.grid, self._frames[round(index)], self._fine_grid)


def _overlaps(centres: Floats, width: float, fine_centres: Floats, fine_width: float) -> Any:
    from scipy import sparse

    shared = np.minimum((width + fine_width) / 2 - np.abs(centres[:, None] - fine_centres), fine_width)
    shared[shared < 1e-6 * fine_width] = 0
    return sparse.csr_array(shared / shared.sum(axis=1, keepdims=True))
