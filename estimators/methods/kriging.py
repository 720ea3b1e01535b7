"""Simple and ordinary kriging of the gauges."""

from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from estimators.arrays import Floats
from estimators.base import Promises
from estimators.correlation import AnyCorrelation, Correlation
from estimators.estimate import Estimate
from estimators.grid import Grid
from estimators.method import SINGULAR, Method, Training
from estimators.methods.variogram import fit_isotropic, fit_sill, gauge_variogram, pool
from estimators.observations import Observations
from estimators.scene import Scene
from estimators.simulation import KrigingErrors, Lasting
from estimators.solver import Kriged, Products
from estimators.targets import Support, Targets

UNFITTED = Correlation(scale_km=40.0)
"""Stands in where the data cannot give a correlogram; near the mean of Kim et al.'s Table 1."""
NOT_FITTED = "too few varying values for a correlogram: scale of 40 km used"


def sill_from_gstools(keys: Any) -> Any:
    """Let a GSTools model's sill serve where ``sill`` is left out."""
    if isinstance(keys, dict) and keys.get("sill") is None and hasattr(keys.get("correlation"), "sill"):
        return keys | {"sill": float(keys["correlation"].sill)}
    return keys


class Kriging(Method):
    """What the methods with one correlogram share."""

    gives: ClassVar[tuple[str, ...]] = ("mean", "variance")

    neighbors: PositiveInt = 30
    """How many of the nearest gauges to use; more than there are means all."""
    radius_km: PositiveFloat | None = None
    """Use only gauges within this distance."""
    correlation: AnyCorrelation | None = None
    """The correlogram of what is kriged; fitted if left out."""
    sill: NonNegativeFloat | None = None
    """Its variance in mm², nugget included. If left out: that of a GSTools model, or else fitted."""
    model: Literal["exponential", "gaussian", "spherical"] = "exponential"
    """The shape to fit when `correlation` is left out."""

    _take_sill = model_validator(mode="before")(sill_from_gstools)

    @property
    def promises(self) -> Promises:
        return self._declare(exact=True, uses=[self.correlation])

    def _kriged_values(self, scene: Scene) -> tuple[Floats, Floats]:
        """The points and values whose correlogram is wanted."""
        return scene.points, scene.values

    def _fitted_per_field(self) -> list[str]:
        left_out = {"the correlogram": self.correlation, "the sill": self.sill}
        return super()._fitted_per_field() + [words for words, value in left_out.items() if value is None]

    def _learn(self, training: Training) -> dict[str, Any]:
        found = super()._learn(training)
        if self.correlation is not None and self.sill is not None:
            return found
        measured = [gauge_variogram(*self._kriged_values(scene), self.correlation) for scene in training]
        correlation = self.correlation
        if correlation is None:
            pooled = pool(measured)
            if pooled is None and training.is_archive:
                training.notes["too few varying values for a correlogram: left to each field"] += 1
                return found
            if pooled is None:
                training.notes[NOT_FITTED] += 1
            correlation = found["correlation"] = fit_isotropic(pooled, self.model) if pooled else UNFITTED
        if self.sill is None:
            sills = [fit_sill(each, correlation) for each in measured if len(each.pairs)]
            if any(sills):
                found["sill"] = float(np.mean(sills))
            elif training.is_archive:
                training.notes["no varying values for a sill: left to each field"] += 1
            else:
                training.notes["no varying values for a sill: variance is 0"] += 1
                found["sill"] = 0.0
        return found

    def _products(self, scene: Scene) -> Products:
        assert self.correlation is not None
        near = scene.near(self.neighbors, self.radius_km)
        products = near.products(self.correlation, scene.values)
        scene.count_far(near)
        scene.count(SINGULAR, products.singular)
        return products

    def _scaled(self, kriged: Kriged) -> Estimate:
        assert self.sill is not None
        return Estimate(kriged.mean, self.sill * kriged.variance)


class Simulating(Kriging):
    """Kriging that draws fields too: the estimate plus a Gaussian error with the stated variance."""

    def sample(
        self,
        seen: Observations,
        targets: Grid | ArrayLike,
        rng: np.random.Generator,
        members: int = 50,
        support: Support = "point",
        lasting: Lasting | None = None,
    ) -> Floats:
        """Conditional simulation (Journel 1974), in mm: ``[member, y, x]``, or ``[member, n]`` at points.

        Before clipping, the members have the mean and variance of ``predict``; they are NaN where either is.
        ``lasting`` ties the steps of a record together, and is given by ``synthrain estimate``.
        """

        def draw(scene: Scene) -> Floats:
            if not len(scene.points):
                return np.full((members, len(scene.targets)), np.nan)
            method = self._completed(scene)
            estimate = method._estimate(scene)
            assert estimate.variance is not None
            fields = method._errors(scene).draw(scene.targets, rng, members)
            if lasting is not None:
                lasting.mix_into(fields)
            fields *= np.sqrt(np.maximum(estimate.variance, 0))
            fields += estimate.mean
            return fields

        return self._members(draw, seen, Targets.of(targets, support), rng, members)

    def _errors(self, scene: Scene) -> KrigingErrors:
        assert self.correlation is not None
        return KrigingErrors(self.correlation, scene.points, self.neighbors)


class OrdinaryKriging(Simulating):
    """Ordinary kriging: the weights that sum to 1 and have the least error variance.

    See Journel and Huijbregts (1978).

    >>> from estimators import Observations
    >>> seen = Observations([[0, 0], [10, 0]], [1.0, 3.0])
    >>> method = OrdinaryKriging(correlation={"scale_km": 20}, sill=4)
    >>> estimate = method.predict(seen, [[5, 0]])
    >>> estimate.mean.round(2), estimate.variance.round(2)
    (array([2.]), array([0.98]))
    """

    kind: ClassVar[str] = "ok"

    def _estimate(self, scene: Scene) -> Estimate:
        return self._scaled(self._products(scene).ordinary())


class SimpleKriging(Simulating):
    """Simple kriging: the departures from a known mean.

    See Journel and Huijbregts (1978).

    >>> from estimators import Observations
    >>> seen = Observations([[0, 0], [10, 0]], [1.0, 3.0])
    >>> method = SimpleKriging(mean_mm=5, correlation={"scale_km": 20}, sill=4)
    >>> method.predict(seen, [[10, 0], [900, 0]]).mean.round(2)  # far from the gauges, the mean
    array([3., 5.])
    """

    kind: ClassVar[str] = "sk"

    mean_mm: NonNegativeFloat | None = None
    """The mean depth. If left out: that of the archive, or else of the gauges at hand."""

    @property
    def promises(self) -> Promises:
        promises = self._declare(exact=True, scales=not self.mean_mm, uses=[self.correlation])
        return promises if self.mean_mm is None else replace(promises, keeps_constant=False)

    def _learn(self, training: Training) -> dict[str, Any]:
        found = super()._learn(training)
        if self.mean_mm is None and training.is_archive:
            means = [scene.values.mean() for scene in training if len(scene.values)]
            found |= {"mean_mm": float(np.mean(means))} if means else {}
        return found

    def _estimate(self, scene: Scene) -> Estimate:
        own_mean = scene.total(scene.values) / scene.total(np.ones(len(scene.values)))
        return self._scaled(self._products(scene).simple(own_mean if self.mean_mm is None else self.mean_mm))

    def _errors(self, scene: Scene) -> KrigingErrors:
        return replace(super()._errors(scene), known_mean=True)

    def _check_range(self, scene: Scene, estimate: Estimate) -> None:
        scene.count_overshoot(estimate.mean, self.mean_mm or 0.0)
