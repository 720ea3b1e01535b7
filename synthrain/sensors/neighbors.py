"""Differences between neighboring cells, from which the errors of Krajewski and Hudlow (1983) grow."""

from collections.abc import Iterable, Iterator

import numpy as np

from estimators import Grid
from estimators.arrays import Floats


def mean_gradient(field: Floats, grid: Grid) -> Floats:
    """The mean absolute slope to the four neighbors, of those that are known; 0 if none is."""
    steps = [(0, 1), (0, -1), (1, 0), (-1, 0)]
    lengths = [grid.dx_km, grid.dx_km, grid.dy_km, grid.dy_km]
    return _known_mean(np.abs(rise) / km for rise, km in zip(_rises(field, steps), lengths, strict=True))


def local_variance(field: Floats) -> Floats:
    """The variance of the known cells among the 3 × 3 around each; exactly 0 where they are equal."""
    steps = [(up, across) for up in (-1, 0, 1) for across in (-1, 0, 1)]
    mean = _known_mean(_rises(field, steps))
    return _known_mean((rise - mean) ** 2 for rise in _rises(field, steps))


def _rises(field: Floats, steps: list[tuple[int, int]]) -> Iterator[Floats]:
    padded = np.pad(field, 1, constant_values=np.nan)
    rows, columns = field.shape
    return (padded[1 + up :, 1 + across :][:rows, :columns] - field for up, across in steps)


def _known_mean(layers: Iterable[Floats]) -> Floats:
    total, count = np.zeros(()), np.zeros(())
    for layer in layers:
        known = ~np.isnan(layer)
        total, count = total + np.where(known, layer, 0), count + known
    return total / np.maximum(count, 1)
