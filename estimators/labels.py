"""What the labels of xarray's and pandas' arrays say. Neither library is imported until its array comes."""

import sys
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_DEGREES = {
    "x": ("lon", "longitude", "rlon", "grid_longitude"),
    "y": ("lat", "latitude", "rlat", "grid_latitude"),
}
_NAMES = {
    "x": "x x_km xc easting west_east projection_x_coordinate point_x gauge_x",
    "y": "y y_km yc northing south_north projection_y_coordinate point_y gauge_y",
    "member": "member members realization realisation ensemble ens ens_number number",
    "gauge": "gauge gauges station stations station_id id",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in (*names.split(), *_DEGREES.get(role, ()))}
# Coordinates that were stored as float32, or written with few digits, agree only to this share of a step.
_SAME_SHARE = 0.01


def labeled(values: Any, name: str) -> "xr.DataArray | None":
    """As a DataArray if the values have labels, or are a list of arrays that have; else None."""
    if type(values) is np.ndarray:
        return None
    if isinstance(values, list | tuple):
        return _stacked(values, name) if values and _has_labels(values[0]) else None
    if (xarray := sys.modules.get("xarray")) and isinstance(values, xarray.Dataset):
        raise InputError(f"{name} is a Dataset. Pass one of its variables, such as data['rain'].")
    if not _has_labels(values):
        return None
    import pandas as pd
    import xarray as xr

    if isinstance(values, pd.Series | pd.DataFrame):
        data = values.to_numpy()
        data = np.where(pd.isna(data), np.nan, data) if data.dtype == object else data
        if isinstance(values.index, pd.MultiIndex) and values.ndim == 1:
            return xr.DataArray(data, [("dim_0", values.index)])
        names = [axis.name or f"dim_{number}" for number, axis in enumerate(values.axes)]
        return xr.DataArray(
            data, [(dim, own.to_numpy()) for dim, own in zip(names, values.axes, strict=True)]
        )
    return values if isinstance(values, xr.DataArray) else xr.DataArray(values)


def role_of(name: Hashable, array: "xr.DataArray | None" = None) -> str | None:
    """What a dimension or column stands for, by its name or its CF attributes: x, y, member or gauge."""
    attrs = array.coords[name].attrs if array is not None and name in array.coords else {}
    words = (str(word).lower() for word in (name, attrs.get("standard_name"), attrs.get("axis")))
    return next((_ROLES[word] for word in words if word in _ROLES), None)


def dim_for(role: str, array: "xr.DataArray") -> Hashable | None:
    return next((dim for dim in array.dims if role_of(dim, array) == role), None)


def labels_along(array: "xr.DataArray", dim: Hashable) -> Any:
    """The labels of a dimension as a NumPy array; None if it has none."""
    return array.coords[dim].values if dim in array.coords else None


def in_degrees(array: "xr.DataArray", dim: Hashable) -> bool:
    units = str(array.coords[dim].attrs.get("units", ""))
    return units.startswith("degree") or str(dim).lower() in (*_DEGREES["x"], *_DEGREES["y"])


def only_counts(labels: Any) -> bool:
    """Whether the labels are 0, 1, 2 and so on, which pandas gives to what has none."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def numbers_rows(array: "xr.DataArray", dim: Hashable) -> bool:
    """Whether the labels are whole numbers without a name, as the row numbers of pandas are."""
    labels = labels_along(array, dim)
    return labels is not None and str(dim).startswith("dim_") and labels.dtype.kind in "iu"


def is_longitude(array: "xr.DataArray", dim: Hashable) -> bool:
    return dim in array.coords and role_of(dim, array) == "x" and in_degrees(array, dim)


def rising_order(array: "xr.DataArray", dim: Hashable) -> Any:
    """The index that sorts a dimension of numbers or times; None if there is nothing to sort."""
    labels = labels_along(array, dim)
    if labels is None or labels.dtype.kind not in "iufmM":
        return None
    if is_longitude(array, dim):
        # Longitudes may run on across a seam, as 358, 359, 0, 1, or be a cut across it, as 0, 1, 358, 359.
        steps = np.diff(running := np.unwrap(labels, period=360))
        labels = running if (steps > 0).all() or (steps < 0).all() or np.ptp(running) < 180 else labels
    if (labels[1:] >= labels[:-1]).all():
        return None
    return slice(None, None, -1) if (labels[1:] < labels[:-1]).all() else np.argsort(labels, kind="stable")


def matching_order(own: Any, wanted: Any) -> Any:
    """The index that turns one row of labels into another; None unless they are the same labels."""
    import pandas as pd

    if len(own) != len(wanted):
        return None
    if np.array_equal(own, wanted):
        return slice(None)
    if {own.dtype.kind, wanted.dtype.kind} in ({"f"}, {"f", "i"}):
        order = np.argsort(own)[np.argsort(np.argsort(wanted))]
        step = np.diff(np.sort(wanted)).min() if len(wanted) > 1 else 0.0
        slack = max(
            _SAME_SHARE * step, min(np.spacing(np.float32(np.abs(wanted).max())), 0.45 * step or np.inf)
        )
        return order if np.abs(own[order] - wanted).max() <= slack and _differ(own) else None
    if own.dtype.kind != wanted.dtype.kind:
        own, wanted = (np.array([str(label) for label in row]) for row in (own, wanted))
    if not _differ(own):
        return None
    order = pd.Index(own).get_indexer(pd.Index(wanted))
    return order if (order >= 0).all() and _differ(order) else None


def by_labels(array: "xr.DataArray", dim: Hashable, wanted: Any, name: str, other: str) -> "xr.DataArray":
    """The array with one dimension in the order of the labels that ``other`` has there, if both have any."""
    own = labels_along(array, dim)
    if own is None or wanted is None or len(own) != len(wanted):
        return array
    order = matching_order(own, wanted)
    if order is None and is_longitude(array, dim):
        order = matching_order(
            wanted.min() - 0.001 + (own - wanted.min() + 0.001) % 360, wanted.astype(float)
        )
    # A fresh index counts from 0, and says nothing of how its rows go with those of another table.
    is_fresh = (numbers_rows(array, dim) and only_counts(own)) or only_counts(wanted)
    if order is not None and not isinstance(order, slice) and is_fresh and numbers_rows(array, dim):
        raise InputError(
            f"{name} and {other} have the same row numbers in another order. Pass both with .to_numpy() to "
            "pair them as they stand, or both after .sort_index() to pair equal numbers."
        )
    if order is not None:
        return array.isel({dim: order})
    if own.dtype.kind != wanted.dtype.kind and (only_counts(own) or only_counts(wanted)):
        return array
    if str(dim).startswith("dim_") and is_fresh:
        return array
    raise InputError(
        f"{name} has the labels {own[0]} to {own[-1]} along {dim!r}, which are not those of {other}, "
        f"{wanted[0]} to {wanted[-1]}. Give both the same labels, each once; or pass plain arrays (.values) "
        "to pair them by position."
    )


def _differ(labels: Any) -> bool:
    return len(set(labels.tolist())) == len(labels)


def _has_labels(values: Any) -> bool:
    xr, pd = sys.modules.get("xarray"), sys.modules.get("pandas")
    if xr is not None and isinstance(values, xr.DataArray | xr.Variable):
        return values.ndim > 0
    return pd is not None and isinstance(values, pd.Series | pd.DataFrame)


def _stacked(parts: Any, name: str) -> "xr.DataArray":
    import xarray as xr

    first, *_ = arrays = [labeled(part, name) for part in parts]
    assert first is not None
    rows = []
    for part, array in zip(parts, arrays, strict=True):
        if array is None and first.ndim == 1 and np.shape(part) == first.shape:
            array = first.copy(data=np.ma.filled(np.ma.asarray(part, dtype=float), np.nan))
        if array is None or dict(array.sizes) != dict(first.sizes):
            raise InputError(f"the arrays in {name} differ in their dimensions. Give all the same ones.")
        for dim in first.dims:
            array = by_labels(array, dim, labels_along(first, dim), f"an array in {name}", "the first")
        rows.append(array.transpose(*first.dims).values)
    return xr.DataArray(np.stack(rows), first.coords, ("listed", *first.dims))
