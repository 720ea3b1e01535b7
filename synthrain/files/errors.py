"""Refusals that callers tell apart by their type, and the import of optional libraries."""

import importlib
import re
from types import ModuleType

from estimators.errors import InputError

GRID_FORMATS = (
    "NetCDF, HDF5 (also ODIM and KNMI), Zarr, GRIB, RADOLAN binary, .npy, and the rasters that GDAL opens, "
    "such as GeoTIFF, ESRI ASCII and BIL"
)
GAUGE_FORMATS = "delimited text, xlsx, Parquet, NetCDF, Zarr and GHCN-Daily's .dly"


class OptionNeeded(InputError):
    """A file leaves something open that any of ``options`` settles."""

    def __init__(self, message: str, *options: str) -> None:
        super().__init__(message)
        self.options = options


class UnknownVariable(InputError):
    """A file has no variable, band or column of the name that was given."""


class NoRainColumn(InputError):
    """Nothing in a table is clearly rain, as in a list of stations."""


def for_table_of_places(message: str, *usable: str) -> str:
    """A message of the gauge reader about a table that only the ``usable`` options reach.

    >>> for_table_of_places("no coordinates. Name them with --x-column.", "--crs")[:52]
    'no coordinates. Save the table as UTF-8 with decimal'
    """
    advice = re.compile(r"(?<!\S)--[a-z-]+")
    parts = re.split(r"(?<=[.;]) ", message)
    kept = [part for part in parts if set(advice.findall(part)) <= set(usable)]
    if len(kept) == len(parts):
        return message
    cause = " ".join(kept or parts[:1]).rstrip(".;")
    return (
        f"{cause}. Save the table as UTF-8 with decimal points, alone in its file, and with the columns id, "
        "and lon and lat or x_km and y_km."
    )


def library(name: str, what: str) -> ModuleType:
    """An optional library, or the command that installs it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f'{what} needs {name}. In the checkout, run: pip install ".[formats]"') from None
