"""The options that settle what a file leaves open."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, PositiveFloat, field_validator

from estimators.spec import Spec
from synthrain.files.time.intervals import parse_clock, parse_interval
from synthrain.files.units import parse_units


def _crs_text(crs: Any) -> Any:
    if isinstance(crs, int) or (isinstance(crs, str) and crs.isdigit()):
        return f"EPSG:{crs}"
    return crs.to_wkt() if hasattr(crs, "to_wkt") else crs


def _pair(law: Any) -> Any:
    return tuple(law.replace(",", " ").split()) if isinstance(law, str) else law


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
    """Sum to this interval, such as 15min, 1h or 1d."""
    ending: str | None = None
    """A time of day (UTC) at which summed intervals end, such as :50 or 08:00. Default: on the clock."""
    interval: str | None = None
    """The length of time that one stored value covers, where the time stamps do not show it."""
    stamps: Literal["start", "end"] | None = None
    """Whether a time stamp ends or starts its interval. Default: what the file says, or else the end."""
    cumulative: bool | None = None
    """Whether the rain is a running total, whose increases are the depths."""
    max_mm: PositiveFloat | None = None
    """Stored depths above this many mm count as missing. Default: stop at one beyond the world's record."""

    @field_validator("units", "accumulate", "ending", "interval")
    @classmethod
    def _readable(cls, text: str | None, info: Any) -> str | None:
        if text is not None:
            {"units": parse_units, "ending": parse_clock}.get(info.field_name, parse_interval)(text)
        return text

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
        """``accumulate`` as a length of time."""
        return None if self.accumulate is None else parse_interval(self.accumulate)

    @property
    def anchor(self) -> np.timedelta64 | None:
        """``ending`` as the time since midnight."""
        return None if self.ending is None else parse_clock(self.ending)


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
