"""The checks on the scans that a user gives."""

import math
from collections.abc import Iterable, Iterator
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from estimators.alignment import as_field, as_fields
from estimators.arrays import Floats, frozen_floats
from estimators.errors import InputError
from estimators.grid import Grid


def checked_scans(rates: Iterable[ArrayLike], grid: Grid) -> Iterator[Floats]:
    """Each scan as floats, with masked cells as NaN."""
    if not isinstance(grid, Grid):
        raise InputError(
            f"grid must be an estimators.Grid, not {type(grid).__name__}. Give Grid(x_km, y_km)."
        )
    for number, scan in enumerate(as_fields(rates, "rates", grid)):
        field = frozen_floats(as_field(scan, f"scan {number}", grid), f"scan {number}")
        if field.shape != grid.shape:
            raise InputError(
                f"scan {number} has shape {field.shape}, but the grid has {grid.shape}. "
                "Give the rates as [scan, y, x]."
            )
        if np.fmin.reduce(field, axis=None) < 0 or np.fmax.reduce(field, axis=None) == np.inf:
            raise InputError(
                f"scan {number} holds a negative or infinite value. Give rain rates in mm/h, "
                "with NaN for missing cells."
            )
        yield field


def check_minutes(minutes: float, name: str) -> None:
    if not isinstance(minutes, Real) or not 0 < minutes < math.inf:
        raise InputError(f"{name} must be a positive number of minutes, not {minutes!r}.")
