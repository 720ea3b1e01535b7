"""Reading the `estimate.csv` of an outside program."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators import InputError
from estimators.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

_RESULTS = {"rain_mm": "mean", "variance_mm2": "variance", "rain_probability": "rain_probability"}
_AXES = ("x_km", "y_km")
# A place may come back with one decimal, or with six significant digits as from C's %g.
_ROUNDING_KM, _ROUNDING_SHARE = 0.051, 1e-5


def read_answer(path: Path, targets: Floats, program: str) -> dict[str, Any]:
    """The arrays of an ``Estimate``, in the order of the ``(n, 2)`` targets."""
    import pandas as pd

    cure = f"Have it write a header with rain_mm, and then a number for each of the {len(targets)} targets."
    if not path.is_file():
        raise InputError(f"{program} wrote no estimate.csv in the folder that it ran in. {cure}")
    try:
        # Read without a header, so that a row with too many values, as with decimal commas, is refused.
        rows = pd.read_csv(path, header=None, dtype=str, skipinitialspace=True, encoding_errors="replace")
        titles = rows.iloc[0].fillna("").str.strip().tolist()
        columns = {
            title: _numbers(rows.iloc[1:, titles.index(title)])
            for title in (*_RESULTS, *_AXES)
            if title in titles
        }
    except ValueError as error:
        raise InputError(f"estimate.csv cannot be read ({str(error).strip()}). {cure}") from None
    is_ambiguous = any(titles.count(title) > 1 for title in _RESULTS)
    if "rain_mm" not in columns or is_ambiguous or len(rows) - 1 != len(targets):
        raise InputError(f"estimate.csv has {len(rows) - 1} rows and the columns {titles}. {cure}")
    order = _rows_of(targets, columns)
    return {name: columns[title][order] for title, name in _RESULTS.items() if title in columns}


def _numbers(column: "pd.Series") -> Floats:
    try:
        return np.asarray(column.to_numpy(float))
    except ValueError:
        # Fortran writes 0.15D+01 or 0.15Q+01, and drops the letter from an exponent of three digits.
        fortran = r"^([+-]?\d*\.\d*)(?:[DdQq]([+-]?\d+)|([+-]\d{3}))\s*$"
        return np.asarray(column.str.replace(fortran, r"\1e\2\3", regex=True).to_numpy(float))


def _rows_of(targets: Floats, columns: dict[str, Floats]) -> Ints:
    """For each target, the row that answers it: by its place if rows have one, else by its order."""
    in_order = np.arange(len(targets))
    axes = [axis for axis, title in enumerate(_AXES) if title in columns]
    if not axes:
        return in_order
    places, wanted = np.column_stack([columns[_AXES[axis]] for axis in axes]), targets[:, axes]
    if np.array_equal(places, wanted):
        return in_order
    orders = [in_order]
    if len(axes) == 2 and np.isfinite(places).all():
        orders.insert(0, _by_nearest(targets, places))
    for order in orders:
        if np.isclose(places[order], wanted, rtol=_ROUNDING_SHARE, atol=_ROUNDING_KM).all():
            return order
    titles = " and ".join(_AXES[axis] for axis in axes)
    raise InputError(
        f"the rows of estimate.csv cannot be matched with the targets by {titles}. Give each target one row, "
        "with x_km and y_km as they stand in targets.csv; or leave both columns out, and keep the order."
    )


def _by_nearest(targets: Floats, places: Floats) -> Ints:
    """Pairs the targets with the rows nearest to them. Targets that share a place take its rows in turn."""
    from scipy.spatial import KDTree

    distinct, of_target = np.unique(targets, axis=0, return_inverse=True)
    of_row = KDTree(distinct).query(places)[1]
    order = np.empty(len(targets), np.int64)
    order[np.argsort(of_target.ravel(), kind="stable")] = np.argsort(of_row, kind="stable")
    return order
