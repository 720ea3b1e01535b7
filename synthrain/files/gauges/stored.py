"""A file's gauges before and after their conversion to mm per interval."""

import re
from dataclasses import dataclass, field

import numpy as np

from estimators.arrays import Floats, Ints
from synthrain.files.gauges.places import Places
from synthrain.files.time.intervals import Times, known_interval
from synthrain.files.units import Units

HOUR = np.timedelta64(3600, "s")


@dataclass(eq=False)
class Stored:
    """A file's rain as it is stored, and what the file says about it."""

    ids: list[str]
    times: Times | None
    values: Floats
    """``[time, gauge]``."""
    rows: np.ndarray | None
    """``[time, gauge]``: the table's row for each value, or -1 where it has none."""
    places: Places = field(default_factory=dict)
    units: list[Units | None] = field(default_factory=list)
    """For each gauge."""
    interval: np.timedelta64 | None = None
    stamps: str | None = None
    """What the file says that its stamps mark."""
    dates_only: bool = False
    date_offset: np.timedelta64 | None = None
    """For daily totals: from the end of a date, as UTC, to the end of its total."""
    crs: str | None = None
    name: str = "rain"
    needs_units: str | None = None
    """Why mm may not be assumed."""
    description: str = ""
    summed: bool = False
    """Whether the values are our own sums, of tips or of steps that change."""
    tips: bool = False
    offsets: tuple[Ints, Ints] | None = None
    """The stamps in seconds, and how many seconds east of UTC the file's clock was at each."""
    unnamed: bool = False
    """Whether nothing in the file calls the values rain."""
    traces: bool = False
    """Whether some values were marked as traces."""


@dataclass(frozen=True, eq=False)
class Series:
    """Gauges that share a time step, in mm per interval."""

    source: str
    ids: list[str]
    ends: Times | None
    rain: Floats
    interval: np.timedelta64 | None
    date_offset: np.timedelta64 | None = None


def interval_in(text: str) -> np.timedelta64 | None:
    """The length of time that a name such as ``rain_15min`` states."""
    if "month" in text.lower():
        return None  # As in "monthly mean of daily rain".
    match = re.search(r"(?<![\d.])(\d+) ?-?(min|h|hr|hour|d|day)s?(?![a-z\d])(?!-1)", text.lower())
    if match and not re.search(r"(/|per) ?$", text[: match.start()]):
        return known_interval(match[1] + match[2])
    return next((HOUR * n for word, n in (("hourly", 1), ("daily", 24)) if word in text.lower()), None)
