"""Array types, and the checks applied where arrays come in."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def frozen_floats(values: ArrayLike, name: str) -> Floats:
    """A read-only float64 copy, with masked entries as NaN."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}.") from None
    array.flags.writeable = False
    return array


def as_points(points: ArrayLike, name: str = "points") -> Floats:
    """Finite, read-only ``(n, 2)`` positions as x, y."""
    array = frozen_floats(points, name)
    if array.size == 0:
        array = array.reshape(0, 2)
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(f"{name} must have shape (n, 2), as x and y in km, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a position that is NaN or infinite. Leave that row out.")
    return array
