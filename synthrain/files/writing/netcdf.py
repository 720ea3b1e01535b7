"""Writing steps to a CF NetCDF file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from estimators.arrays import Floats
from synthrain.files.writing.frame import Variable, Write, attributes, step_shape
from synthrain.storage import write_failure

# What CF asks to be said of the coordinates of places, which come from users' tables.
_PLACES = {
    "gauge": {"long_name": "name of the place"},
    "lon": {"standard_name": "longitude"},
    "lat": {"standard_name": "latitude"},
    "x": {"standard_name": "projection_x_coordinate"},
    "y": {"standard_name": "projection_y_coordinate"},
}


@contextmanager
def to_netcdf(path: Path, frame: xr.Dataset, variables: Mapping[str, Variable]) -> Iterator[Write]:
    """One file. The frame's attributes are written last, so they can say what happened on the way."""
    # The NetCDF library can crash on opening a file with variable-length text that is already open.
    text = {name: {"dtype": "S1"} for name, coord in frame.coords.items() if coord.dtype.kind in "OU"}
    coordinates = frame.drop_attrs(deep=False).reset_coords().copy()
    for name, variable in coordinates.variables.items():
        if variable.dims == ("gauge",):
            variable.attrs = _PLACES.get(str(name), {"long_name": name}) | variable.attrs
    with _writing(path):
        coordinates.to_netcdf(path, engine="netcdf4", encoding=text)
        file = netCDF4.Dataset(path, "a")

    def write(step: Any, values: Mapping[str, Floats]) -> None:
        with _writing(path):
            for name, array in values.items():
                if name not in file.variables:
                    _create(file, frame, name, variables[name], step_shape(frame, variables[name], array))
                stored = file[name]
                whole = stored.dtype.kind != "f"
                stored[step] = np.where(np.isnan(array), stored._FillValue, array) if whole else array

    try:
        yield write
        made_by = frame.attrs.get("source", "synthrain")
        with _writing(path):
            file.setncatts({"title": "Rain", "history": f"written by {made_by}"} | frame.attrs)
            file.close()
    except BaseException:
        # A second failure, at closing, would hide the first.
        with suppress(RuntimeError, OSError):
            file.close()
        raise


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, OSError) as error:
        raise write_failure(path, error) from error


def _create(file: Any, frame: xr.Dataset, name: str, variable: Variable, shape: tuple[int, ...]) -> None:
    for dim, size in zip(variable.dims, shape, strict=True):
        if dim not in file.dimensions:
            file.createDimension(dim, size)
    steps = int(np.clip(2**13 // max(int(np.prod(shape)), 1), 1, frame.sizes["time"]))
    dtype = np.dtype(variable.dtype)
    stored = file.createVariable(
        name,
        dtype,
        ("time", *variable.dims),
        zlib=True,
        complevel=1,
        chunksizes=(steps, *[1] * len(shape[:-2]), *shape[-2:]),
        fill_value=np.nan if dtype.kind == "f" else netCDF4.default_fillvals[dtype.str[1:]],
    )
    # A finished chunk is never touched again, so a larger cache would only grow with the record.
    stored.set_var_chunk_cache(size=2**18)
    beside = [
        str(key)
        for key, c in frame.coords.items()
        if key not in frame.dims and set(c.dims) <= set(variable.dims)
    ]
    stored.setncatts(attributes(frame, variable) | ({"coordinates": " ".join(beside)} if beside else {}))
