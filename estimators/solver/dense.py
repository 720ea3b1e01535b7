"""Kriging from a whole large network, where one LAPACK factorization serves every target."""

import numpy as np
from scipy import linalg

from estimators.arrays import Floats
from estimators.correlation import Correlation
from estimators.targets import SAME_PLACE_KM, Targets


def solve_dense(
    gauges: Floats, targets: Targets, correlation: Correlation, rule: Floats, columns: Floats
) -> Floats | None:
    """The pairs of ``Products``, or None if the matrix is too near singular."""
    try:
        factor = linalg.cholesky(_correlations(correlation, gauges, gauges, rule[:0]), lower=True)
    except linalg.LinAlgError:
        return None
    if factor.diagonal().min() < 1e-5:
        return None
    whitened = linalg.solve_triangular(factor, columns.T, lower=True).T
    products = np.empty((len(columns) + 1, len(columns) + 1, len(targets)))
    products[:-1, :-1] = (whitened @ whitened.T)[:, :, None]
    step = max(2**19 // len(gauges), 1)
    for start in range(0, len(targets), step):
        part = slice(start, start + step)
        right = _correlations(correlation, targets.points[part], gauges, rule).T
        right = linalg.solve_triangular(factor, right, lower=True, check_finite=False)
        products[:-1, -1, part] = whitened @ right
        products[-1, -1, part] = np.einsum("gt,gt->t", right, right)
    if targets.withheld is not None:
        # Leaving gauge i out takes (K⁻¹a)ᵢ(K⁻¹b)ᵢ / K⁻¹ᵢᵢ off each product. The target stands on that gauge.
        inverse = linalg.cho_solve((factor, True), np.eye(len(gauges)))
        hides = targets.withheld >= 0
        hidden = targets.withheld[hides]
        solved = np.vstack([(columns @ inverse)[:, hidden], np.ones(len(hidden))])
        products[:, :, hides] -= solved[:, None] * solved[None] / inverse.diagonal()[hidden]
    return products[np.triu_indices(len(products))]


def _correlations(correlation: Correlation, targets: Floats, gauges: Floats, rule: Floats) -> Floats:
    dx, dy = targets[:, :1] - gauges[:, 0], targets[:, 1:] - gauges[:, 1]
    if not len(rule):
        return np.where(dx**2 + dy**2 <= SAME_PLACE_KM**2, 1.0, correlation.at(dx, dy))
    coarse, fine = (nodes.reshape(-1, 3) for nodes in np.split(rule[2:], [int(rule[1]) - 2]))
    means, near = np.zeros(dx.shape), dx**2 + dy**2 < rule[0]
    for chosen, nodes in ((~near, coarse), (near, fine)):
        lags = np.column_stack([dx[chosen], dy[chosen]])
        means[chosen] = sum(
            node[2] * correlation.shape(np.hypot(*correlation.to_isotropic @ (lags + node[:2]).T))
            for node in nodes
        )
    return (1 - correlation.nugget) * means
