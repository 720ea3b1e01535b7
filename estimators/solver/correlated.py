"""Neighbors chosen by their correlation with the target, where others are chosen by distance."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from estimators.arrays import Floats
from estimators.correlation import Correlation
from estimators.solver.neighborhood import Neighborhood
from estimators.solver.tiles import Tiles, flat, make_tiles
from estimators.targets import SAME_PLACE_KM, Targets

if TYPE_CHECKING:
    from estimators.solver.search import Batch


class CorrelatedNeighborhood(Neighborhood):
    """For each target, the ``neighbors`` best correlated gauges with a correlation of ``least`` or more.

    They are the nearest ones on a plane that is stretched until the correlation is isotropic.
    """

    def __init__(
        self, gauges: Floats, targets: Targets, neighbors: int, correlation: Correlation, least: float
    ) -> None:
        super().__init__(gauges, targets, neighbors, _reach_km(correlation, least), widen=False)
        self._stretch = correlation.to_isotropic.T

    def _run(self, solve: Callable[["Batch"], object], tiles: Tiles | None = None) -> None:
        stretched = replace(self.targets, points=self.targets.points @ self._stretch, grid=None)
        search = Neighborhood(
            self.gauges @ self._stretch, stretched, self.neighbors, self.radius_km, widen=False
        )
        gauges, targets = flat(self.gauges), flat(self.targets.points)
        if self.targets.grid:
            # A grid's own tiles fill the lanes, which those of scattered points seldom do.
            tiles = make_tiles(self.targets, self.gauges)
        search._run(lambda batch: solve(batch._replace(gauges=gauges, targets=targets)), tiles)
        self.far = search.far


def _reach_km(correlation: Correlation, least: float) -> float:
    """The distance along the long axis at which the correlation first falls to ``least``."""
    low, high = SAME_PLACE_KM, 1e6 * correlation.scale_km
    for _ in range(5):
        lags = np.geomspace(low, high, 512)
        below = (1 - correlation.nugget) * correlation.shape(lags) < least
        if below[0] or not below.any():
            return low if below[0] else high
        low, high = lags[below.argmax() - 1], lags[below.argmax()]
    return low
