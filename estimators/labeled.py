"""The arrays of observations and estimates with their coordinates: for xarray, and back from it."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from estimators.alignment import as_field, at_places, like, xy_columns
from estimators.arrays import Floats
from estimators.grid import Grid
from estimators.labels import labeled, rising_order

if TYPE_CHECKING:
    import xarray as xr


def about(meaning: str, units: str = "mm") -> dict[str, str]:
    return {"long_name": meaning, "units": units}


def places(targets: Grid | Floats, dim: str = "point") -> tuple[tuple[str, ...], dict[str, Any]]:
    """The dimensions and coordinates of a grid, or of ``(n, 2)`` points along ``dim``."""
    if isinstance(targets, Grid):
        return ("y", "x"), {name: (name, getattr(targets, name), about(name, "km")) for name in "yx"}
    return (dim,), {f"{dim}_{name}": (dim, targets[:, i], about(name, "km")) for i, name in enumerate("xy")}


def on_grid(field: Floats, grid: Grid, name: str, meaning: str) -> "xr.DataArray":
    """A copy of a field of depths."""
    import xarray as xr

    dims, coords = places(grid)
    return xr.DataArray(field.copy(), coords, dims, name, about(meaning))


def on_targets(values: Any, name: str, targets: Grid | ArrayLike | None) -> Any:
    """One value for each target, in their order as far as its labels tell."""
    if (array := labeled(values, name)) is None:
        return values
    if array.ndim > 1:
        return as_field(array, name, targets if isinstance(targets, Grid) else None)
    return at_places(array, name, targets.points if isinstance(targets, Grid) else xy_columns(targets))


def beside_mean(values: Any, name: str, mean: Any) -> Any:
    """One of an estimate's arrays in the order of its mean, with members first and cutoffs last."""
    ordered = like(values, name, mean, "the mean")
    if name != "cdf" or (array := labeled(ordered, name)) is None:
        return ordered
    # Without a labeled mean, only a map's own dimensions tell which one holds the cutoffs.
    cutoff = array.dims[0] if labeled(mean, "mean") is not None or array.ndim > 2 else array.dims[-1]
    cutoff = "cutoff" if "cutoff" in array.dims else cutoff
    order = rising_order(array, cutoff)
    return array.isel({} if order is None else {cutoff: order}).transpose(..., cutoff)
