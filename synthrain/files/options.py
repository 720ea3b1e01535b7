"""The options that settle what a file leaves open."""

from datetime import date
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, PositiveFloat, field_validator, model_validator

from estimators.errors import InputError
from estimators.spec import Spec
from synthrain.files.time.intervals import (
    EPOCH,
    ONE_DAY,
    format_time,
    is_calendar,
    known_interval,
    parse_ending,
    parse_interval,
)
from synthrain.files.time.period import Period, parse_time
from synthrain.files.time.windows import Anchor, is_month
from synthrain.files.units import parse_units

SUMMING = ("accumulate", "ending", "min_complete", "start", "end")
"""The options that choose the period and the sums, which hold for gauges and radar alike."""


def _crs_text(crs: Any) -> Any:
    if isinstance(crs, int) or (isinstance(crs, str) and crs.isdigit()):
        return f"EPSG:{crs}"
    return crs.to_wkt() if hasattr(crs, "to_wkt") else crs


def _pair(law: Any) -> Any:
    return tuple(law.replace(",", " ").split()) if isinstance(law, str) else law


def _time_text(time: Any) -> Any:
    if isinstance(time, date):
        return time.isoformat()
    return str(time) if isinstance(time, int | np.datetime64) else time


class ReadOptions(Spec):
    """How to read rain files. Each field is also a command-line option.

    >>> print(ReadOptions(units="mm/h", accumulate="1h").total)
    3600 seconds
    """

    variable: str | None = None
    """The variable or column that holds the rain."""
    units: str | None = None
    """Units of the stored rain, such as mm, 0.1mm, in or mm/h."""
    crs: Annotated[str | None, BeforeValidator(_crs_text)] = None
    """Coordinate system of the file, as an EPSG code or a PROJ string."""
    cell_km: PositiveFloat | None = None
    """Cell size of a grid that has no usable coordinates."""
    xy_units: Literal["m", "km"] | None = None
    """Units of projected coordinates, where the file leaves them open."""
    accumulate: str | None = None
    """Sum to this interval, such as 15min, 1h, 1d, 1mo or 1y; or total, for one sum of the whole period."""
    ending: str | None = None
    """When summed intervals end (UTC), such as :50 or 08:00; or for years a day, 09-30."""
    min_complete: float | None = None
    """Keep a sum that has this share of its steps, such as 0.95; the others count as dry. Default: all."""
    start: Annotated[str | None, BeforeValidator(_time_text)] = None
    """Leave out the rain before this time, such as 2018-07-11T06:00 (UTC). The flag is --from."""
    end: Annotated[str | None, BeforeValidator(_time_text)] = None
    """Leave out the rain after this time. A date means the start of that day. The flag is --to."""
    interval: str | None = None
    """The length of time that one stored value covers, where the time stamps do not show it."""
    stamps: Literal["start", "end"] | None = None
    """Whether a time stamp ends or starts its interval. Default: what the file says, or else the end."""
    cumulative: bool | None = None
    """Whether the rain is a running total, whose increases are the depths."""
    max_mm: PositiveFloat | None = None
    """Stored depths above this many mm count as missing. Default: stop at one beyond the world's record."""

    @field_validator("units", "ending", "interval", "start", "end")
    @classmethod
    def _readable(cls, text: str | None, info: Any) -> str | None:
        if text is not None:
            parsers = {"units": parse_units, "ending": parse_ending, "interval": parse_interval}
            parsers.get(info.field_name, parse_time)(text)
        return text

    @field_validator("accumulate")
    @classmethod
    def _length_or_total(cls, text: str | None) -> str | None:
        if text not in (None, "total") and known_interval(str(text)) is None:
            raise InputError(
                f"{text!r} is not a length of time. Write it like 30s, 5min, 1h, 1d, 1mo or 1y, "
                "or give total."
            )
        return text

    @field_validator("min_complete")
    @classmethod
    def _share(cls, share: float | None) -> float | None:
        if share is not None and not 0 < share <= 1:
            raise InputError(f"{share:g} is not a share above 0 and up to 1. For 95 %, give 0.95.")
        return share

    @model_validator(mode="after")
    def _one_period(self) -> Self:
        if self.period.start >= self.period.end:
            raise InputError(
                f"the period {self.period} is empty. Give a --to that is later than --from; "
                "a date means the start of that day."
            )
        if is_month(self.anchor) and not is_calendar(self.total):
            raise InputError(f"--ending {self.ending} ends years or seasons. Give --accumulate 1y or 3mo.")
        return self

    @field_validator("crs")
    @classmethod
    def _known(cls, text: str | None) -> str | None:
        if text is not None:
            from synthrain.files.places.plane import parse_crs

            parse_crs(text)
        return text

    @property
    def step(self) -> np.timedelta64 | None:
        """``interval`` as a length of time."""
        return None if self.interval is None else parse_interval(self.interval)

    @property
    def total(self) -> np.timedelta64 | None:
        """``accumulate`` as a length of time, if it is one."""
        return known_interval(self.accumulate or "")

    @property
    def is_total(self) -> bool:
        """Whether the whole period is summed to one step."""
        return self.accumulate == "total"

    @property
    def period(self) -> Period:
        """``start`` and ``end`` together."""
        return Period(self.start, self.end)

    def doubts_on_total(self, end: np.datetime64, interval: np.timedelta64) -> list[str]:
        """Warnings if the total with this end and length is not the one that was asked for."""
        period = self.period.for_months(end) if is_calendar(interval) else self.period
        doubts = period.shortfall(end, interval)
        if isinstance(self.anchor, np.timedelta64) and (end - EPOCH - self.anchor) % ONE_DAY:
            doubts.append(
                f"--ending does not move a total, which ends at {format_time(end)} UTC. Give --to instead."
            )
        return doubts

    @property
    def least_share(self) -> float:
        """The share of its steps that a sum needs."""
        return self.min_complete or 1.0

    @property
    def anchor(self) -> Anchor:
        """``ending`` as the time since midnight, or as the month in which years start."""
        return None if self.ending is None else parse_ending(self.ending)


class GridOptions(ReadOptions):
    """How to read gridded rain. Give these as keywords to ``open_grids`` or ``open_record``.

    >>> options = GridOptions(variable="dbz", zr=(200, 1.6), accumulate="1h")
    """

    zr: Annotated[tuple[PositiveFloat, PositiveFloat] | None, BeforeValidator(_pair)] = None
    """a and b of the law Z = a R^b, such as 200,1.6, which turns reflectivity in dBZ into rain."""
    registration: Literal["center", "lower-left", "upper-left"] | None = None
    """The point of a cell that NetCDF coordinates give. Default: what the file shows, or else the center."""
    advect: bool | None = None
    """Sum the scans along the motion of the rain, which is estimated from them."""
    nodata: float | None = None
    """A stored number that marks missing cells, where the file does not declare it."""
