"""Methods that need nothing but distances."""

from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from estimators.arrays import Floats
from estimators.base import Promises
from estimators.errors import KeyInputError
from estimators.estimate import Estimate
from estimators.method import Method
from estimators.scene import Scene
from estimators.sharing import once


class Nearest(Method):
    """The nearest gauge's value: the polygons of Thiessen (1911).

    >>> from estimators import Observations
    >>> seen = Observations([[0, 0], [10, 0]], [1.0, 3.0])
    >>> Nearest().predict(seen, [[2, 0], [7, 0]]).mean
    array([1., 3.])
    """

    kind: ClassVar[str] = "nearest"

    @property
    def promises(self) -> Promises:
        return self._declare(exact=True)

    def _estimate(self, scene: Scene) -> Estimate:
        return Estimate(scene.averaged(lambda part: part.near(1).sums([part.values])[0]))


class InverseDistance(Method):
    """The mean of the nearest gauges, weighted by a power of inverse distance.

    With ``quadrants`` it is the method of the US National Weather Service that Krajewski and Hudlow (1983)
    use. Here the gauge of 9 mm is hidden behind a nearer one in the same quadrant:

    >>> from estimators import Observations
    >>> seen = Observations([[1, 1], [2, 2], [-1, -1]], [1, 9, 3])
    >>> InverseDistance(quadrants=True).predict(seen, [[0, 0]]).mean.tolist()
    [2.0]
    """

    kind: ClassVar[str] = "idw"

    neighbors: PositiveInt = 15
    """How many of the nearest gauges to use."""
    radius_km: PositiveFloat | None = None
    """Use only gauges within this distance, if there is one."""
    power: float = Field(default=2.0, gt=0, le=20)
    """Weights fall as distance to this power."""
    quadrants: bool = False
    """Use the nearest gauge to the northeast, northwest, southwest and southeast, in place of `neighbors`."""

    @model_validator(mode="after")
    def _check_quadrants(self) -> Self:
        if self.quadrants and self.neighbors != InverseDistance.model_fields["neighbors"].default:
            raise KeyInputError(
                ("neighbors",), "quadrants = true takes one gauge in each. Leave neighbors out."
            )
        return self

    @property
    def promises(self) -> Promises:
        promises = self._declare(exact=True)
        return replace(promises, rotation_invariant=False) if self.quadrants else promises

    def _estimate(self, scene: Scene) -> Estimate:
        return Estimate(scene.averaged(self._by_quadrant if self.quadrants else self._at_points))

    def _by_quadrant(self, scene: Scene) -> Floats:
        from estimators.solver.quadrants import nearest_by_quadrant

        places = scene.points, scene.targets
        gauges, distance = once(partial(nearest_by_quadrant, *places), "quadrants", places)
        least, near = distance.min(axis=0), scene.near(1, self.radius_km)
        near.far = least > near.radius_km
        scene.count_far(near)
        weights = np.where(distance == least, 1.0, (least / distance) ** self.power)
        weights *= (distance <= near.radius_km) | near.far
        return (weights * scene.values[gauges]).sum(axis=0) / weights.sum(axis=0)

    def _at_points(self, scene: Scene) -> Floats:
        near = scene.near(self.neighbors, self.radius_km)
        total, weight = near.sums([scene.values, np.ones(len(scene.values))], self.power)
        scene.count_far(near)
        return total / weight
