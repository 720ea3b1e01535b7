"""Sums along the motion beside pysteps, on real scans from which some are left out."""

import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from itertools import islice, product
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.measure import Row, Size
from estimators import Grid
from estimators.arrays import Floats
from estimators.motion import accumulate
from findings.runs import DATA

_STEP_MIN, _STEPS = 5, 12
_STACKS = {"radar_stacks/radolan_yw_2018-05.nc": 0, "nrw_2018-07/ry_5min.nc": 11}
"""Each file of depths in mm per 5 minutes on 1 km cells, and the scan at which its first hour starts."""


def wet_hours(path: Path, first: int, days: int | None = None) -> Iterator[Floats]:
    """The 13 scans, in mm/h, of each hour in which 5 % of the cells get 0.1 mm. Missing cells are dry."""
    import netCDF4

    with netCDF4.Dataset(path) as file:
        variable = file["rainfall_amount"]
        variable.set_auto_maskandscale(False)
        stored = variable[first : None if days is None else days * 24 * _STEPS]
        to_rate = variable.scale_factor * _STEPS
    for start in range(0, len(stored) - _STEPS, _STEPS):
        rates = np.maximum(stored[start : start + _STEPS + 1], 0) * to_rate
        if np.mean(np.trapezoid(rates, axis=0) / _STEPS >= 0.1) >= 0.05:
            yield rates


def pysteps_sum(rates: Floats, grid: Grid, step_min: int, frame_min: int = _STEP_MIN) -> Floats:
    """Frames interpolated along pysteps' Lucas–Kanade motion of the rates in decibels, and summed."""
    from scipy.ndimage import map_coordinates

    with redirect_stdout(None):
        from pysteps.motion.lucaskanade import dense_lucaskanade

    cells, frames = np.indices(grid.shape), step_min // frame_min
    decibels = np.where(rates >= 0.1, 10 * np.log10(np.maximum(rates, 0.1)), -15.0)
    total = np.trapezoid(rates, axis=0)
    for index in range(len(rates) - 1):
        shift = dense_lucaskanade(decibels[index : index + 2], fd_kwargs={"buffer_mask": 10})[::-1]
        for time in np.arange(1, frames) / frames:
            total += (1 - time) * map_coordinates(rates[index], cells - time * shift, order=1)
            total += time * map_coordinates(rates[index + 1], cells + (1 - time) * shift, order=1)
    return total * frame_min / 60


def advection(size: Size) -> Iterator[Row]:
    """Both sides make frames 5 minutes apart, since the reference is a sum of such frames."""
    if not DATA.is_dir():
        print(f"advection is left out: there is no real rain in {DATA}. Set SYNTHRAIN_DATA.", file=sys.stderr)
        return
    ways: list[Any] = [
        partial(accumulate, frame_min=_STEP_MIN),
        pysteps_sum,
        partial(accumulate, advect=False),
    ]
    for name, first in _STACKS.items():
        intervals = (30,) if size.quick else (10, 15, 30)
        seconds, squares = np.zeros((2, len(intervals), len(ways)))
        reference_squares, count = 0.0, 0
        for rates in islice(
            wet_hours(DATA / name, first, 1 if size.quick else None), 1 if size.quick else None
        ):
            grid, reference = Grid.regular(*rates.shape[:0:-1]), np.trapezoid(rates, axis=0) / _STEPS
            for (row, minutes), (column, way) in product(enumerate(intervals), enumerate(ways)):
                scans = rates[:: minutes // _STEP_MIN]
                if not count:
                    way(scans, grid, minutes)
                start = perf_counter()
                depth = way(scans, grid, minutes)
                seconds[row, column] += perf_counter() - start
                squares[row, column] += np.sum((depth - reference) ** 2)
            reference_squares += np.sum(reference**2)
            count += 1
        errors = np.sqrt(squares / reference_squares)
        for minutes, (ours, theirs, _), error in zip(intervals, seconds / count, errors, strict=True):
            work = f"advected hour, scans every {minutes} min, mean of {count} in `{Path(name).name}`"
            check = "relative error {:.3f} against {:.3f}; plain {:.3f}".format(*error)
            # One hour cannot rank the two.
            yield Row(work, ours, "pysteps", theirs, 5, check, bool(error[0] < error[2 if size.quick else 1]))
