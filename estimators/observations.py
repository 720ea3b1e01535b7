"""What the sensors saw in one time step."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.alignment import as_field, at_places, by_gauge
from estimators.arrays import Floats, as_marks, as_points, frozen_floats
from estimators.errors import InputError
from estimators.grid import Grid
from estimators.labeled import about, on_grid, places
from estimators.maps import plot_rain

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


class Observations:
    """Gauge ``values`` in mm at ``points`` ``(n, 2)`` in km, and any ``radar`` ``[y, x]`` on its ``grid``.

    NaN is missing. ``time`` ends the interval, in UTC, and ``interval`` is its length; ``ids`` name the
    gauges from step to step. The arrays are read-only copies.

    >>> import numpy as np
    >>> from estimators import Grid
    >>> grid = Grid.regular(3, 1)
    >>> seen = Observations([[0.5, 0.5], [2.5, 0.5]], [1.2, np.nan], radar=[[1, 2, 3]], grid=grid)
    >>> seen.radar_at(seen.points)
    array([1., 3.])
    """

    def __init__(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        radar: ArrayLike | None = None,
        grid: Grid | None = None,
        time: Any = None,
        ids: Sequence[str] | None = None,
        interval: np.timedelta64 | None = None,
    ) -> None:
        points, values, ids = by_gauge(points, values, ids)
        self.points = as_points(points)
        self.values = _depths(values, "values")
        self.radar = None if radar is None else _depths(as_field(radar, "radar", grid), "radar")
        self.grid = grid
        self.time = None if time is None else np.datetime64(time, "s")
        self.interval = interval
        self.ids = None if ids is None else tuple(str(name) for name in ids)
        count = len(self.points)
        if self.values.shape != (count,):
            raise InputError(
                f"values must hold one depth for each of {count} points, not {self.values.shape}."
            )
        if self.ids is not None and len(self.ids) != count:
            raise InputError(f"ids must hold one name for each of {count} points, not {len(self.ids)}.")
        if self.radar is not None:
            if grid is None:
                raise InputError("radar needs its grid. Pass grid=Grid(x, y).")
            if self.radar.shape != grid.shape:
                raise InputError(
                    f"radar has shape {self.radar.shape}, but [y, x] on its grid is {grid.shape}."
                )

    def replace(self, **changes: Any) -> "Observations":
        """A checked copy with some arguments changed."""
        arguments = vars(self) | changes
        if "radar" in changes or "grid" in changes:
            return Observations(**arguments)
        # The radar is read-only and checked already, so copies can share it.
        arguments["radar"] = None
        changed = Observations(**arguments)
        changed.radar = self.radar
        return changed

    def without(self, gauges: ArrayLike) -> "Observations":
        """A copy that lacks the marked gauges."""
        gauges = as_marks(at_places(gauges, "gauges", self.points, self.ids), "gauges")
        ids = self.ids and [self.ids[index] for index in np.flatnonzero(~gauges)]
        return self.replace(points=self.points[~gauges], values=self.values[~gauges], ids=ids)

    def radar_at(self, points: ArrayLike) -> Floats:
        """The radar in the cell that holds each point; NaN off the grid, or without radar."""
        if self.radar is None or self.grid is None:
            return np.full(len(as_points(points)), np.nan)
        return self.grid.read(self.radar, points)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Map the gauges over any radar, on one color scale. Draws on ``ax`` or in a new figure."""
        return plot_rain(ax, self.grid, self.radar, self.points, self.values)

    def to_xarray(self) -> "xr.Dataset":
        """``gauge_rain`` along ``gauge``, and any ``radar`` over ``y`` and ``x``; in mm, with places in km.

        >>> Observations([[0, 0], [5, 1]], [2.0, 0.5]).to_xarray()["gauge_x"].values
        array([0., 5.])
        """
        import xarray as xr

        dims, coords = places(self.points, "gauge")
        coords |= {} if self.ids is None else {"gauge": list(self.ids)}
        coords |= {} if self.time is None else {"time": self.time}
        data = xr.Dataset({"gauge_rain": (dims, self.values.copy(), about("rain at the gauge"))}, coords)
        if self.radar is not None and self.grid is not None:
            data["radar"] = on_grid(self.radar, self.grid, "radar", "rain as the radar saw it")
        return data

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Observations(**state)))

    def __repr__(self) -> str:
        radar = "no radar" if self.radar is None else f"radar on {self.grid}"
        return f"Observations({np.isfinite(self.values).sum()} of {len(self.values)} gauges valid, {radar})"


def last_second(seen: Observations) -> int | None:
    """Since 1970; None without a time. A stamp ends its interval, so midnight belongs to the day before."""
    return None if seen.time is None or np.isnat(seen.time) else int(seen.time.astype(np.int64)) - 1


def month_of(seen: Observations) -> str | None:
    """The month in which the interval lies, such as ``2015-07``; None without a time."""
    second = last_second(seen)
    if second is None:
        return None
    # A month's sum may end some hours into the next one.
    if seen.interval is not None and seen.interval >= np.timedelta64(28, "D"):
        second -= int(seen.interval / np.timedelta64(2, "s"))
    return str(np.datetime64(second, "s"))[:7]


def calendar_month(seen: Observations) -> int | None:
    """The same as 1 to 12."""
    month = month_of(seen)
    return None if month is None else int(month[-2:])


def _depths(values: ArrayLike, name: str) -> Floats:
    depths = frozen_floats(values, name)
    if np.isinf(depths).any() or (depths < 0).any():
        example = depths[np.isinf(depths) | (depths < 0)][0]
        raise InputError(f"{name} holds {example:g}, which is no depth of rain. Mark missing values as NaN.")
    return depths
