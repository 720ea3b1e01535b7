"""Methods that need nothing but distances."""

from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from estimators.arrays import Floats
from estimators.base import Promises
from estimators.estimate import Estimate
from estimators.method import Method
from estimators.scene import Scene


class Nearest(Method):
    """The nearest gauge's value: Thiessen polygons."""

    kind: ClassVar[str] = "nearest"

    @property
    def promises(self) -> Promises:
        return self._declare(exact=True)

    def _estimate(self, scene: Scene) -> Estimate:
        return Estimate(scene.averaged(lambda part: part.near(1).sums([part.values])[0]))


class InverseDistance(Method):
    """The mean of the nearest gauges, weighted by a power of inverse distance."""

    kind: ClassVar[str] = "idw"

    neighbors: PositiveInt = 15
    """How many of the nearest gauges to use."""
    radius_km: PositiveFloat | None = None
    """Use only gauges within this distance, if there is one."""
    power: float = Field(default=2.0, gt=0, le=20)
    """Weights fall as distance to this power."""

    @property
    def promises(self) -> Promises:
        return self._declare(exact=True)

    def _estimate(self, scene: Scene) -> Estimate:
        return Estimate(scene.averaged(self._at_points))

    def _at_points(self, scene: Scene) -> Floats:
        near = scene.near(self.neighbors, self.radius_km)
        total, weight = near.sums([scene.values, np.ones(len(scene.values))], self.power)
        scene.count_far(near)
        return total / weight
