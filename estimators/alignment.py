"""Arrays put in order by their labels. A plain array passes through each function as it is.

What comes back goes on to ``estimators.arrays``, which makes floats of it and reads its mask.
"""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from estimators.errors import InputError
from estimators.labels import (
    by_labels,
    dim_for,
    in_degrees,
    is_longitude,
    labeled,
    labels_along,
    matching_order,
    numbers_rows,
    only_counts,
    rising_order,
    role_of,
)

if TYPE_CHECKING:
    import xarray as xr


class Axes(Protocol):
    """The cell centres of a grid."""

    x: Any
    y: Any


def as_field(values: Any, name: str, grid: Axes | None = None) -> Any:
    """A field, or several, as ``[..., y, x]`` with both axes ascending; and on the ``grid``, if given.

    >>> import xarray as xr
    >>> as_field(xr.DataArray([[1, 2]], {"x": [0], "y": [5, 4]}), "rain").values.tolist()
    [[2], [1]]
    """
    if (array := labeled(values, name)) is None:
        return values
    dims = _map_dims(array, guess=grid is not None)
    array = array.transpose(..., *dims.values())
    for axis, dim in dims.items():
        array = _sorted(array, dim)
        if (longitudes := getattr(grid, "longitudes", None)) is not None and is_longitude(array, dim):
            array = by_labels(array, dim, longitudes, name, "the grid")
        if grid is not None:
            _check_axis(array, dim, getattr(grid, axis), name)
    return array


def as_fields(values: Any, name: str, grid: Axes | None = None) -> Any:
    """Fields that are to be read one by one, with a labeled stack of them in order of time."""
    if isinstance(values, list | tuple) or (array := labeled(values, name)) is None:
        return values
    array = as_field(array, name, grid)
    return _sorted(array, array.dims[0])


def members_first(values: Any, name: str) -> Any:
    """An ensemble with its members along the first axis: those named so, or else those beside y and x."""
    if (array := labeled(values, name)) is None:
        return values
    if (member := dim_for("member", array)) is not None:
        return array.transpose(member, ...)
    return array.transpose(..., *(dim for dim in array.dims if role_of(dim, array) in ("x", "y", "gauge")))


def like(values: Any, name: str, model: Any, model_name: str) -> Any:
    """Values in the order of the ``model`` that they are paired with. Any further dimension comes first."""
    array, other = labeled(values, name), labeled(model, model_name)
    if array is None or other is None:
        if other is not None and np.ndim(values):
            _check_is_plain_order(other, model_name, name)
        if array is not None:
            values = members_first(array, name) if array.ndim > np.ndim(model) else array
            _check_is_plain_order(values, name, model_name)
        return values
    if array.ndim < other.ndim:
        return array
    dims = _paired_dims(array, other, name, model_name)
    array = array.transpose(..., *dims)
    for dim, others in zip(dims, other.dims, strict=True):
        array = by_labels(array, dim, labels_along(other, others), name, model_name)
    if other.ndim == 1 and labels_along(other, other.dims[0]) is None:
        array = _by_place(array, _places(other))
    return array


def broadcast(**named: Any) -> list[Any]:
    """Arguments that are combined element by element, with the labeled ones in the order of the first."""
    arrays = {name: array for name, own in named.items() if (array := labeled(own, name)) is not None}
    if len(arrays) < 2:
        return list(named.values())
    import xarray as xr

    seen: dict[Hashable, tuple[Any, str]] = {}
    for name, array in arrays.items():
        for dim in array.dims:
            wanted, other = seen.setdefault(dim, (labels_along(array, dim), name))
            array = by_labels(array, dim, wanted, name, other)
        arrays[name] = xr.DataArray(array.variable)
    return list((named | dict(zip(arrays, xr.broadcast(*arrays.values()), strict=True))).values())


def xy_columns(points: Any, name: str = "points") -> Any:
    """A table of places as rows of x and y, if its labels say which these are."""
    if (array := labeled(points, name)) is None or array.ndim != 2:
        return points
    for dim in array.dims[::-1]:
        roles = [role_of(label) for label in array.coords[dim].values] if dim in array.coords else []
        if roles.count("x") == roles.count("y") == 1:
            return array.isel({dim: [roles.index("x"), roles.index("y")]}).transpose(..., dim)
        if {"x", "y"} <= set(roles):
            raise InputError(f"{name} has several columns that could be x and y. Pass only the two in km.")
    return array


def at_places(values: Any, name: str, points: Any, ids: Any = None) -> Any:
    """Values ``[..., place]`` in the order of ``(n, 2)`` points: by their x and y, or by their names."""
    if (array := labeled(values, name)) is None:
        return values
    dim = array.dims[-1]
    if (placed := _by_place(array, points)) is not array or labels_along(array, dim) is None:
        return placed
    table = labeled(points, "points")
    rows = None if table is None else labels_along(table, table.dims[0])
    if table is not None and _same_rows(array, dim, table):
        return array
    if ids is not None and _holds_ids(array, dim, ids, name):
        return by_labels(array, dim, np.array([str(each) for each in ids]), name, "ids")
    if table is None or (numbers_rows(table, table.dims[0]) and not numbers_rows(array, dim)):
        return array
    return by_labels(array, dim, rows, name, "the points")


def by_gauge(points: Any, values: Any, ids: Any) -> tuple[Any, Any, Any]:
    """Places, their values and their names, in one order: that of the names, if these label the places."""
    table, names = labeled(points := xy_columns(points), "points"), labeled(ids, "ids")
    rows = None if table is None else labels_along(table, table.dims[0])
    # Columns of one table are in one order, whatever their index looks like.
    is_one_table = names is not None and (table is None or _same_rows(table, table.dims[0], names))
    if names is not None:
        ids, given = names.values, labeled(values, "values")
        if is_one_table and given is not None and _same_rows(given, given.dims[-1], names):
            return points, given.values, ids
        if (
            is_one_table
            and given is not None
            and numbers_rows(given, given.dims[-1])
            and numbers_rows(names, names.dims[0])
        ):
            rows_of_ids = labels_along(names, names.dims[0])
            if matching_order(labels_along(given, given.dims[-1]), rows_of_ids) is not None:
                return points, by_labels(given, given.dims[-1], rows_of_ids, "values", "ids").values, ids
    if table is not None and rows is not None and ids is not None and not is_one_table:
        order = matching_order(rows, np.array([str(name) for name in ids]))
        if order is not None and _holds_ids(table, table.dims[0], ids, "points"):
            points = table[order]
        elif names is not None:
            ids = by_labels(names, names.dims[0], rows, "ids", "the points").values
    return points, at_places(values, "values", points, ids), ids


def _same_rows(array: "xr.DataArray", dim: Hashable, table: "xr.DataArray") -> bool:
    """Whether a dimension has the name and the labels of the table's first."""
    own, rows = labels_along(array, dim), labels_along(table, table.dims[0])
    return dim == table.dims[0] and own is not None and rows is not None and np.array_equal(own, rows)


def _holds_ids(array: "xr.DataArray", dim: Hashable, ids: Any, name: str) -> bool:
    """Whether the labels name gauges: they are text, or are the ids and not the numbers of rows."""
    own = labels_along(array, dim)
    order = matching_order(own, np.array([str(each) for each in ids]))
    if order is None:
        return role_of(dim) == "gauge" or all(isinstance(label, str) for label in own.tolist())
    if not numbers_rows(array, dim) or np.ptp(own) >= len(own):
        return True
    if not only_counts(own) and not np.array_equal(own[order], own):
        raise InputError(
            f"the index of {name} may count its rows or hold the ids, which are in another order. Name it "
            "with .rename_axis('id') if it holds the ids, or else pass .to_numpy()."
        )
    return False


def by_storm(values: Any, name: str, fields: Any, fields_name: str) -> Any:
    """A table ``[storm, gauge]``, with its storms in the order of the fields ``[storm, ...]``."""
    if (table := labeled(values, name)) is None or table.ndim != 2:
        return values
    if (gauge := dim_for("gauge", table)) is not None:
        table = table.transpose(..., gauge)
    if (stack := labeled(fields, fields_name)) is None:
        return table
    storm = stack.dims[0]
    table = table.transpose(storm, ...) if storm in table.dims else table
    return by_labels(table, table.dims[0], labels_along(stack, storm), name, fields_name)


def _sorted(array: "xr.DataArray", dim: Hashable) -> "xr.DataArray":
    return array if (order := rising_order(array, dim)) is None else array.isel({dim: order})


def _map_dims(array: "xr.DataArray", *, guess: bool) -> dict[str, Hashable]:
    """The dimensions of y and x. With ``guess``, the last ones stand in for those that no name gives away."""
    named = {axis: dim_for(axis, array) for axis in "yx"}
    spare = [dim for dim in array.dims if role_of(dim, array) is None]
    for axis in "xy":
        if named[axis] is None and guess and spare and array.ndim > 1:
            named[axis] = spare.pop()
    return {axis: dim for axis, dim in named.items() if dim is not None}


def _check_axis(array: "xr.DataArray", dim: Hashable, centers: Any, name: str) -> None:
    """Refuse coordinates in km that are not the grid's. Those in other units give only the direction."""
    own = labels_along(array, dim)
    if own is None or own.dtype.kind not in "iuf" or len(own) != len(centers) or len(own) < 2:
        return
    in_metres = (
        np.isclose(np.ptp(own), 1000 * np.ptp(centers), rtol=0.01) or array[dim].attrs.get("units") == "m"
    )
    if (
        in_metres
        or in_degrees(array, dim)
        or numbers_rows(array, dim)
        or np.array_equal(own, np.arange(len(own)))
    ):
        return
    if matching_order(own.astype(float), centers) is None:
        raise InputError(
            f"{name} has {dim} from {own[0]:g} to {own[-1]:g}, but the grid's cells lie from {centers[0]:g} "
            f"to {centers[-1]:g} km. Put it on the grid, as with .interp or .assign_coords."
        )


def _check_is_plain_order(array: "xr.DataArray", name: str, other: str) -> None:
    """A plain array beside this one may follow it or the convention, so those two must be the same."""
    dims = list(_map_dims(array, guess=False).values())
    is_swapped = dims != [dim for dim in array.dims if dim in dims]
    if is_swapped or any(rising_order(array, dim) is not None for dim in dims):
        raise InputError(
            f"{name} is not stored as [y, x] with both ascending, and {other} has no labels to match it by. "
            f"Give both labels, or put both in that order, as with .sortby and .transpose."
        )


def _paired_dims(array: "xr.DataArray", other: "xr.DataArray", name: str, other_name: str) -> list[Hashable]:
    """For each dimension of the other, the array's own: that of the same name, or else of the same role."""
    if _is_unnamed(array) or _is_unnamed(other):
        if not (array.coords and other.coords):
            _check_is_plain_order(array, name, other_name)
            _check_is_plain_order(other, other_name, name)
        dims = list(members_first(array, name).dims if array.ndim > other.ndim else array.dims)
        # A table may have its places as rows or as columns.
        fitting = [dim for dim in dims if _same_labels(array, dim, other)] if other.ndim == 1 else []
        return fitting[-1:] or dims[-other.ndim :]
    found = {
        dim: dim if dim in array.dims else dim_for(role_of(dim, other) or "", array) for dim in other.dims
    }
    spare = [dim for dim in array.dims if dim not in found.values() and role_of(dim, array) != "member"]
    lacking = [dim for dim, own in found.items() if own is None]
    if len(lacking) == len(spare) == 1:
        found[lacking[0]] = spare[0]
    elif lacking:
        raise InputError(
            f"{name} has the dimensions {array.dims}, and {other_name} {other.dims}. Give them the same "
            "names with .rename, and call that of any members 'member'."
        )
    return list(found.values())


def _is_unnamed(array: "xr.DataArray") -> bool:
    """Whether its dimensions have only the names that xarray and we make up, which count the axes."""
    return all(str(dim).startswith("dim_") or dim == "listed" for dim in array.dims)


def _same_labels(array: "xr.DataArray", dim: Hashable, row: "xr.DataArray") -> bool:
    own, wanted = labels_along(array, dim), labels_along(row, row.dims[0])
    if own is None or wanted is None or role_of(dim, array) == "member":
        return False
    return matching_order(own, wanted) is not None


def _places(array: "xr.DataArray") -> Any:
    """``(n, 2)``: the x and y that run along the last dimension; None if there are none."""
    along = {
        role_of(key, array): own.values for key, own in array.coords.items() if own.dims == array.dims[-1:]
    }
    return np.column_stack([along["x"], along["y"]]) if {"x", "y"} <= along.keys() else None


def _by_place(array: "xr.DataArray", points: Any) -> "xr.DataArray":
    """In the order of the points, if its own x and y are those; they may also be in another system."""
    if points is None or (own := _places(array)) is None or own.shape != np.shape(points):
        return array
    own, wanted = (np.asarray(xy, float).astype(np.float32) for xy in (own, points))
    order = np.lexsort(own.T)[np.argsort(np.lexsort(wanted.T))]
    return array.isel({array.dims[-1]: order}) if np.allclose(own[order], wanted, rtol=1e-6) else array
