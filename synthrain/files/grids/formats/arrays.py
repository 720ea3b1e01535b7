"""Zarr stores and NumPy's .npy files, which are read as xarray objects."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from estimators.errors import InputError
from synthrain.files.errors import library
from synthrain.files.grids.formats.header import Header
from synthrain.files.grids.formats.netcdf import choose_group, describe_object, inherit


def describe(path: Path, variable: str | None, prefer: tuple[str, ...]) -> Header:
    if path.is_dir():
        groups = _zarr_groups(path)
        group, variable = choose_group(groups, variable)
        header = describe_object(groups[group], variable, prefer)
        return replace(header, format="Zarr", variable=f"{group}{header.variable}")
    header = describe_object(labelled(np.load(path, mmap_mode="r")), None, ())
    return replace(header, format="NumPy", variable=None, read=partial(_read, header.shape))


def _zarr_groups(path: Path) -> dict[str, xr.Dataset]:
    """Each group, such as ``radar/``, with what it inherits. Values are read when they are asked for."""
    zarr = library("zarr", "Zarr")
    groups: dict[str, xr.Dataset] = {}
    waiting = [("", zarr.open_group(str(path), mode="r"), xr.Dataset())]
    for name, group, parent in waiting:
        groups[name] = data = xr.open_dataset(
            path,
            engine="zarr",
            group=name.rstrip("/") or None,
            consolidated=False,
            cache=False,
            decode_timedelta=False,
        )
        inherit(data, parent)
        waiting += [(f"{name}{key}/", group[key], data) for key in sorted(group.group_keys())]
    return groups


def labelled(array: Any) -> xr.DataArray:
    """A bare array as ``[y, x]`` or ``[time, y, x]``."""
    if hasattr(array, "set_auto_mask"):
        array = array[...]  # A variable of netCDF4 shows its mask only when it is indexed.
    if array.ndim not in (2, 3) or np.asarray(array).dtype.kind not in "iuf":
        raise InputError(
            f"an array of shape {array.shape} does not hold numbers as [y, x] or [time, y, x]. Reshape it."
        )
    return xr.DataArray(array, dims=("time", "y", "x")[-array.ndim :], name="rain")


def _read(shape: tuple[int, int], path: Path, start: int, stop: int) -> NDArray[Any]:
    stored = np.load(path, mmap_mode="r")
    return np.array((stored[None] if stored.shape == shape else stored)[start:stop])
