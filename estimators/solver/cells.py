"""Averages of correlations over a cell."""

from collections.abc import Callable
from functools import cache

import numpy as np

from estimators.arrays import Floats
from estimators.correlation import Correlation


@cache
def gauss_rule(order: int) -> Floats:
    """Rows of x, y and weight that average over the unit square around the origin."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    x, y = np.meshgrid(nodes / 2, nodes / 2)
    return np.column_stack([x.ravel(), y.ravel(), np.outer(weights, weights).ravel() / 4])


def coarse_rule(size: float) -> Floats:
    """The Gauss rule for a cell that is this many times as long as the scale on which things vary."""
    return gauss_rule(2 if size < 0.25 else 3 if size < 1 else 5)


def cell_rule(cell_km: tuple[float, float] | None, *correlations: Correlation) -> Floats:
    """How kernels average over a target; empty for a point.

    The squared distance within which the cusp of a correlation calls for the fine rule, where that rule
    starts in this array, then x, y and weight of each node: the coarse rule's, then the fine rule's.
    """
    if cell_km is None:
        return np.empty(0)
    shortest = min(each.scale_km * min(each.anisotropy, 1) for each in correlations)
    stretch = max(max(each.anisotropy, 1 / each.anisotropy) for each in correlations)
    size = max(cell_km) / shortest
    coarse = coarse_rule(size) * [*cell_km, 1]
    fine = gauss_rule(int(np.clip(2 * np.ceil(2 * size), 8, 32))) * [*cell_km, 1]
    near = 1.9 * max(cell_km) * np.sqrt(stretch)
    return np.concatenate([[near**2, 2 + coarse.size], coarse.ravel(), fine.ravel()])


def within_cell(cell_km: tuple[float, float] | None, at: Callable[[Floats, Floats], Floats]) -> float:
    """The mean of a correlation over all pairs of points in a cell: the variance left to its mean."""
    if cell_km is None:
        return 1.0
    # Lags have a triangular density along each axis, and opposite lags are alike.
    x, y, weight = (gauss_rule(24) + np.array([0.5, 0.5, 0])).T
    dx, dy = x * cell_km[0], y * cell_km[1]
    return float(2 * np.sum(weight * (1 - x) * (1 - y) * (at(dx, dy) + at(-dx, dy))))
