"""Networks whose places are drawn. With the same site seed, a smaller one is the start of a larger."""

from typing import ClassVar

import numpy as np

from estimators import Grid
from estimators.arrays import Floats
from synthrain.sensors.gauges import SizedNetwork
from synthrain.truth import Storm


class RandomGauges(SizedNetwork):
    """Gauges placed independently and uniformly over the grid."""

    kind: ClassVar[str] = "random"

    def _place(self, storm: Storm, rng: np.random.Generator) -> Floats:
        return _on_grid(rng.random((self.count_on(storm.grid), 2)), storm.grid)


def _on_grid(shares: Floats, grid: Grid) -> Floats:
    """Points from their shares of the grid's width and height."""
    west, east, south, north = grid.bounds
    return shares * [east - west, north - south] + [west, south]
