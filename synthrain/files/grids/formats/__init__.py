"""The grid formats, told apart by their content."""

import importlib
import importlib.util
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from estimators.errors import InputError
from synthrain.files.grids.formats.header import Header
from synthrain.files.sources import SIDE_FILES, Source, is_zarr

_SIGNATURES = {
    "netcdf": rb"CDF[\x01\x02\x05]|\x89HDF",
    "raster": rb"II[*+]\x00|MM\x00[*+]",
    "arrays": rb"\x93NUMPY",
    "radolan": rb"[A-Z%][A-Z0-9]\d{15}BY",
    "grib": rb"(?s).{0,80}GRIB...[\x01\x02]",
}
# GDAL would read a table of gauges as a grid, and any file as the data of a header beside it.
_NO_RASTERS = (
    *SIDE_FILES,
    ".csv",
    ".tsv",
    ".txt",
    ".xlsx",
    ".parquet",
    ".dly",
    ".json",
    ".md",
    ".html",
    ".pdf",
)


def format_of(source: Source) -> str | None:
    """The module that reads a file; None if it is in no grid format."""
    if source.path.is_dir():
        return "arrays" if is_zarr(source.path) else None
    if not source.path.exists():  # A link that leads nowhere.
        return None
    head = source.head()
    if not head and source.named:
        raise InputError(f"{source} is empty. Fetch or write it again.")
    # Without its zero bytes, UTF-16 text reads as ASCII.
    if re.match(rb"(?i)\W*(ncols|nrows)\s+\d", head.replace(b"\0", b"")):
        return "ascii"
    found = next((name for name, signature in _SIGNATURES.items() if re.match(signature, head)), None)
    if (
        found
        or set(_NO_RASTERS) & {s.lower() for s in source.path.suffixes[-2:]}
        or not importlib.util.find_spec("rasterio")
    ):
        return found
    with source.plain() as path:
        return "raster" if importlib.import_module(f"{__name__}.raster").opens(path) else None


def describe(source: Source, kind: str, variable: str | None, prefer: tuple[str, ...] = ()) -> Header:
    """What a file says. Without a ``variable``, the first of ``prefer`` that the file has is taken."""
    with source.plain() as path, reading(source):
        if kind == "netcdf" and _is_radar_hdf5(path):
            kind = "hdf5"
        return importlib.import_module(f"{__name__}.{kind}").describe(path, variable, prefer)


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Name the file in whatever goes wrong with it."""
    try:
        yield
    except InputError as error:
        error.args = (f"{source}: {error}",)
        raise
    except (OSError, EOFError, RuntimeError, LookupError, ValueError, OverflowError) as error:
        raise InputError(
            f"{source} cannot be read ({error.__cause__ or error}). Check that the file is whole."
        ) from error


def _is_radar_hdf5(path: Path) -> bool:
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            return bool({"dataset1", "image1"} & set(file.groups))
    except OSError:
        # The NetCDF library opens most HDF5 files, but not all.
        with path.open("rb") as stream:
            if stream.read(3) == b"CDF" or path.suffix.lower() in (".nc", ".nc4"):
                raise
        return True
