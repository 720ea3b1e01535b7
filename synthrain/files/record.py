"""Gauges and radar on one plane and one interval."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.grid import Grid
from estimators.observations import Observations
from synthrain.files.gauges.sums import mean_of_gauges
from synthrain.files.gauges_and_radar import for_side
from synthrain.files.grids.stack import GridStack
from synthrain.files.time.intervals import Times, describe_steps

if TYPE_CHECKING:
    import pyproj
    import xarray as xr

    from synthrain.files.places.plane import Plane


@dataclass(frozen=True, eq=False, repr=False)
class Record(Sequence[Observations]):
    """The ``Observations`` of each time step. Gauges are held in memory; radar is read when asked for.

    Attributes
    ----------
    ids
        The names of the gauges.
    points
        ``(gauge, 2)`` in km.
    values
        ``[time, gauge]`` in mm per interval.
    times
        The end of each interval, in UTC.
    interval
        The length of time that each step covers. A calendar month is given as its mean length.
    radar
        The radar at the same times.
    plane
        How the km of ``points`` relate to the Earth.
    files
        The files that were read.
    notes
        How the files were understood and paired.

    Examples
    --------
    >>> from synthrain.files import open_record
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": ["a", "b"], "x_km": [0, 8], "y_km": [0, 5], "rain": [1.5, 4.0]})
    >>> open_record(table)[0]
    Observations(2 of 2 gauges valid, no radar)
    """

    ids: tuple[str, ...]
    points: Floats
    values: Floats
    times: Times | None
    interval: np.timedelta64 | None
    radar: GridStack | None
    plane: "Plane"
    files: tuple[Path, ...]
    notes: tuple[str, ...]
    _warnings: tuple[str, ...]

    @property
    def grid(self) -> Grid | None:
        """The radar's grid."""
        return None if self.radar is None else self.radar.grid

    @property
    def crs(self) -> "pyproj.CRS | None":
        """The coordinate system behind the km plane."""
        return self.plane.crs

    @property
    def warnings(self) -> tuple[str, ...]:
        """What may be wrong. Reading the radar can add to it."""
        return self._with_own(() if self.radar is None else self.radar.warnings)

    @property
    def opening_warnings(self) -> tuple[str, ...]:
        """Those of the warnings that reading the radar does not change."""
        return self._with_own(() if self.radar is None else self.radar.opening_warnings)

    def _with_own(self, of_radar: tuple[str, ...]) -> tuple[str, ...]:
        return (*self._warnings, *(f"radar: {for_side('radar', line)}" for line in of_radar))

    def __len__(self) -> int:
        return len(self.values)

    @overload
    def __getitem__(self, index: int) -> Observations: ...
    @overload
    def __getitem__(self, index: slice | Ints) -> Self: ...
    def __getitem__(self, index: Any) -> Any:
        values = self.values[index]
        times: Any = None if self.times is None else self.times[index]
        radar: Any = None if self.radar is None else self.radar[index]
        if isinstance(index, int | np.integer):
            return Observations(
                self.points,
                values,
                radar=radar,
                grid=self.grid,
                time=times,
                ids=self.ids,
                interval=self.interval,
            )
        return replace(self, values=values, times=times, radar=radar)

    def __iter__(self) -> Iterator[Observations]:
        return (self[index] for index in range(len(self)))

    def locate(self, stations: "xr.Dataset") -> Floats:
        """The places of other gauges, as ``read_stations`` gives them, on this record's plane."""
        from synthrain.files.places.stations import place

        return place(stations, self.plane)

    def __repr__(self) -> str:
        radar = "no radar" if self.grid is None else f"radar on {self.grid}"
        return (
            f"Record({describe_steps(len(self), self.times, self.interval)}; {len(self.ids)} gauges, {radar})"
        )


def wettest_steps(record: Record, count: int) -> Ints:
    """The steps with the largest mean at the gauges, in time order."""
    return np.sort(np.argsort(-mean_of_gauges(record.values), kind="stable")[:count])
