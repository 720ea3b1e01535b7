"""Moving the seam of a grid that goes round the Earth away from the gauges."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.arrays import Floats
from estimators.grid import Grid
from synthrain.files.grids.stack import GridStack

if TYPE_CHECKING:
    import xarray as xr

# About 1,000 km at the equator: a gauge says nothing of rain that is farther off.
_NEAR_TURNS = 10 / 360


@dataclass(frozen=True, eq=False, repr=False)
class TurnedStack(GridStack):
    """Fields whose eastern and western halves have changed places."""

    _columns: tuple[int, ...] = ()
    """The stored column for each of the grid's."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return found if isinstance(found, GridStack) else found.take(self._columns, axis=1)


def clear_of_gauges(stack: GridStack, gauges: "xr.Dataset") -> GridStack:
    """The stack, turned by half the Earth if it is global and that takes its seam away from the gauges.

    On the km plane the two sides of the seam lie a whole turn apart, so no method would join them.
    """
    from synthrain.files.places.stations import place

    grid, plane = stack.grid, stack.plane
    if (period := plane.period_km) is None:
        return stack
    # Some files repeat the first column at the end.
    columns = round(period / grid.dx_km)
    if columns > len(grid.x) or abs(period / grid.dx_km - columns) > 0.05:
        return stack
    gauge_x, west = place(gauges, plane)[:, 0], grid.bounds[0]
    roll = columns // 2 if plane.to_native(west, 0)[0] > -period / plane.km_per_unit[0] / 4 else -columns // 2
    clearance = _turns_to(gauge_x, west, period)
    if clearance >= min(_NEAR_TURNS, _turns_to(gauge_x, west - roll * grid.dx_km, period)):
        return stack
    grid = Grid(grid.x - roll * grid.dx_km, grid.y, cell_km=grid.dy_km)
    grid.longitudes = plane.to_native(grid.x, 0)[0] if plane.crs and plane.crs.is_geographic else None
    note = "the grid goes round the Earth, and is turned by 180° so that its edge lies away from the gauges"
    turned = replace(
        stack, grid=grid, plane=replace(plane, center_km=float(grid.x.mean())), notes=(*stack.notes, note)
    )
    return TurnedStack(**vars(turned), _columns=tuple((new - roll) % columns for new in range(len(grid.x))))


def _turns_to(x: Floats, seam: float, period: float) -> float:
    """How far the nearest of these x lies from a seam."""
    turns = (x[np.isfinite(x)] - seam) / period
    return float(np.abs(turns - turns.round()).min(initial=1))
