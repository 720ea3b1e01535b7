"""Writing steps to the bands of GeoTIFF files."""

import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.grid import Grid
from synthrain.files.errors import library
from synthrain.files.places.plane import Plane
from synthrain.files.writing.frame import Variable, Write
from synthrain.storage import write_failure

_MOST_BANDS = 65_535


@contextmanager
def to_geotiff(
    paths: Mapping[str, Path], frame: xr.Dataset, variables: Mapping[str, Variable], grid: Grid, plane: Plane
) -> Iterator[Write]:
    """A file for each variable, with a band for each step, or for each member of each step.

    GDAL keeps a system that GeoTIFF cannot hold, such as a rotated pole, in ``NAME.tif.aux.xml``.
    """
    rasterio = library("rasterio", "GeoTIFF")
    if plane.placed and plane.crs is None:
        raise InputError("GeoTIFF needs a coordinate system. Give it with --crs, or write NetCDF.")
    (west, east), (south, north) = plane.to_native(grid.bounds[:2], grid.bounds[2:])
    (height, width), steps = grid.shape, frame.sizes["time"]
    profile = {
        "driver": "GTiff",
        "height": height,
        "width": width,
        "dtype": "float32",
        "nodata": np.nan,
        "crs": plane.crs.to_wkt() if plane.crs else None,
        "transform": rasterio.Affine((east - west) / width, 0, west, 0, (south - north) / height, north),
        "compress": "deflate",
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    rasters: dict[str, Any] = {}
    checksums: dict[str, dict[int, int]] = {}
    with rasterio.Env(GDAL_CACHEMAX=2**23), ExitStack() as stack:

        def write(step: int, values: Mapping[str, Floats]) -> None:
            for name, array in values.items():
                fields = array.reshape(-1, height, width)[:, ::-1].astype(np.float32)
                if name not in rasters:
                    if (count := steps * len(fields)) > _MOST_BANDS:
                        raise InputError(
                            f"GeoTIFF holds {_MOST_BANDS:,} bands, not {count:,}. Write a NetCDF file "
                            "instead."
                        )
                    rasters[name] = stack.enter_context(
                        rasterio.open(paths[name], "w", count=count, **profile)
                    )
                    rasters[name].descriptions = _band_names(frame, variables[name], array.shape)
                bands = [step * len(fields) + 1 + n for n in range(len(fields))]
                checksums.setdefault(name, {}).update(zip(bands, map(_checksum, fields), strict=True))
                try:
                    rasters[name].write(fields, bands)
                except OSError as error:
                    raise write_failure(paths[name], error.__cause__ or error) from error

        yield write
        place = {"crs_wkt": plane.crs.to_wkt()} if plane.crs else {"xy_units": "km"}
        for name, raster in rasters.items():
            about = {key: value for key, value in variables[name].attrs.items() if key.startswith("flag_")}
            raster.update_tags(**frame.attrs | about | place | {"stamps": "end"})
            raster.units = [variables[name].attrs.get("units", "")] * raster.count
    for name, written in checksums.items():
        if not _reads_back(paths[name], written, has_crs=plane.crs is not None):
            raise write_failure(paths[name], "it does not read back")


def _reads_back(path: Path, checksums: Mapping[int, int], *, has_crs: bool) -> bool:
    """GDAL writes much of a file as it closes it, and a failure there raises no error."""
    rasterio = library("rasterio", "GeoTIFF")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(GDAL_CACHEMAX=2**23),
            rasterio.open(path) as raster,
        ):
            is_described = "stamps" in raster.tags() and (raster.crs is not None or not has_crs)
            return is_described and all(_checksum(raster.read(n)) == crc for n, crc in checksums.items())
    except OSError:
        return False


def _checksum(field: Any) -> int:
    # NaN has many bit patterns, and GDAL may give back another.
    return zlib.crc32(np.where(np.isnan(field), np.float32(np.nan), field).tobytes())


def _band_names(frame: xr.Dataset, variable: Variable, shape: tuple[int, ...]) -> list[str]:
    """Such as ``2024-06-01T01:00:00Z member 3``."""
    times = frame["time"].values
    names = (
        np.datetime_as_string(times, "s", "UTC").tolist() if times.dtype.kind == "M" else [""] * len(times)
    )
    for dim, size in zip(variable.dims[:-2], shape[:-2], strict=True):
        labels = frame[dim].values if dim in frame.coords else range(size)
        names = [f"{name} {dim} {label}".strip() for name in names for label in labels]
    return names
