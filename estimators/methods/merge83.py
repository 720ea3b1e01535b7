"""The radar-gauge merging of Krajewski and Hudlow (1983), section 2."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from estimators.base import Promises
from estimators.climatology.fit import TYPICAL_CROSS
from estimators.correlation import AnyCorrelation, Correlation
from estimators.errors import KeyInputError
from estimators.estimate import Estimate
from estimators.method import SINGULAR, Training
from estimators.methods.kriging import NOT_FITTED, UNFITTED, OrdinaryKriging, sill_from_gstools
from estimators.methods.merging import Merged, Merging
from estimators.methods.variogram import fit_elliptical, fit_sill, gauge_variogram, pool, radar_variogram
from estimators.scene import Scene
from estimators.sharing import once
from estimators.solver import Mixture, Neighborhood, RadarSites
from estimators.solver.correlated import CorrelatedNeighborhood

_PLUS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
_SILLS = ("sill", "radar_variance_ratio", "cross_correlation")
_LEAST_PAIRS = 5
# At 1 a gauge and the radar above it would say the same thing twice.
_MOST_CROSS = 0.99


class Merge83(Merging):
    """Cokriging of five radar cells and the nearest gauges (Krajewski and Hudlow 1983).

    >>> from estimators import Grid, Observations
    >>> grid = Grid.regular(3, 1, cell_km=4)
    >>> seen = Observations([[2, 2], [10, 2]], [2.0, 4.0], radar=[[1.0, 4.0, 2.0]], grid=grid)
    >>> Merge83(bias_correction="field").predict(seen, grid).mean.shape
    (1, 3)
    """

    kind: ClassVar[str] = "merge83"

    neighbors: PositiveInt = 5
    """How many of the nearest gauges to use."""
    radius_km: PositiveFloat | None = None
    """Use only gauges within this distance; with none, the radar is returned."""
    least_correlation: float | None = Field(default=None, gt=0, lt=1)
    """In place of `radius_km`: use the gauges best correlated with the target, and none below this."""
    correlation: AnyCorrelation | None = None
    """The shape that gauges, radar and their cross-covariance share; fitted to the radar if left out."""
    sill: PositiveFloat | None = None
    """The gauges' variance in mm². If left out: that of a GSTools model, or else fitted."""
    radar_variance_ratio: PositiveFloat | None = None
    """The radar's variance over the gauges'; fitted if left out."""
    cross_correlation: float | None = Field(default=None, ge=0, lt=1)
    """The correlation of gauge and radar at one place; fitted if left out."""

    _take_sill = model_validator(mode="before")(sill_from_gstools)

    @model_validator(mode="after")
    def _check_reach(self) -> Self:
        if self.least_correlation and self.radius_km:
            raise KeyInputError(("least_correlation",), "this and radius_km both limit the gauges. Give one.")
        return self

    @property
    def promises(self) -> Promises:
        # With too few gauges to fit the sills, the radar is returned even at a gauge.
        promises = self._declare(exact=not self._left_out(), uses=[self.correlation])
        return promises if self.correlation else replace(promises, rotation_invariant=False)

    def _left_out(self) -> list[str]:
        return [name for name in _SILLS if getattr(self, name) is None]

    def _fitted_per_field(self) -> list[str]:
        return ["the sills of gauges and radar, and their correlation"] if self._left_out() else []

    def _learn(self, training: Training) -> dict[str, Any]:
        found: dict[str, Any] = {}
        correlation = self.correlation
        if correlation is None:
            radars = (scene.radar for scene in training)
            pooled = pool(
                [once(partial(radar_variogram, *each), "variogram", each, copied=True) for each in radars]
            )
            if pooled is None and training.is_archive:
                training.notes["too few varying values for a correlogram: left to each field"] += 1
                return {}
            if pooled is None:
                training.notes[NOT_FITTED] += 1
            correlation = found["correlation"] = fit_elliptical(pooled) if pooled else UNFITTED
        sills = _fit_sills(training, correlation) if self._left_out() else {}
        return found | {name: sills[name] for name in self._left_out() if name in sills}

    def _merge(self, scene: Scene) -> Merged | None:
        if self.sill is None or self.radar_variance_ratio is None or self.cross_correlation is None:
            return None
        assert self.correlation is not None
        field, grid = scene.radar
        rows, columns, inside = grid.locate(scene.targets.points)
        padded = np.pad(field, 1, constant_values=np.nan)
        centre = (rows + 1) * padded.shape[1] + columns + 1
        cells = padded.take(centre + (_PLUS @ [1, padded.shape[1]])[:, None])
        cells[:, ~inside] = np.nan
        anchors = np.column_stack([grid.x[columns], grid.y[rows]])
        sites = RadarSites(anchors=anchors, steps=_PLUS * [grid.dx_km, grid.dy_km], near_targets=cells)
        cross = self.cross_correlation * np.sqrt(self.radar_variance_ratio)
        levels = (cross, cross * (1 - self.correlation.nugget), 1, 1)
        mixture = Mixture(self.correlation, None, (0, 0, 1), levels, self.radar_variance_ratio)
        near = self._near(scene, self.correlation)
        products = near.mixed_products(mixture, scene.values, sites)
        scene.count(SINGULAR, products.singular)
        products.add_radar(scene.bias)
        mean, variance = products.ordinary()
        return mean, self.sill * variance, near.far

    def _near(self, scene: Scene, correlation: Correlation) -> Neighborhood:
        if self.least_correlation is None:
            return scene.near(self.neighbors, self.radius_km, widen=False)
        return CorrelatedNeighborhood(
            scene.points, scene.targets, self.neighbors, correlation, self.least_correlation
        )

    def _from_gauges(self, scene: Scene) -> Estimate:
        kriging = OrdinaryKriging(neighbors=self.neighbors, correlation=self.correlation, sill=self.sill)
        return kriging._completed(scene)._estimate(scene)


def _fit_sills(training: Training, correlation: Correlation) -> dict[str, float]:
    """From the same pairs, so that the 2 × 2 matrix of sills is positive definite. Empty if too few."""
    sills, scatter = [], np.zeros((2, 2))
    for scene in training:
        pairs = np.array([scene.values, scene.overall_bias * scene.radar_at_gauges])
        pairs = pairs[:, np.isfinite(pairs[1])]
        if pairs.shape[1] >= _LEAST_PAIRS:
            sills.append(fit_sill(gauge_variogram(scene.points, scene.values, correlation), correlation))
            varies = np.ptp(pairs, axis=1) > 1e-12 * pairs.max(axis=1)
            scatter += np.cov(pairs) * np.outer(varies, varies)
    (gauge, both), (_, radar) = scatter
    if not sills or (training.is_archive and not (gauge * radar > 0 and any(sills))):
        if training.is_archive:
            training.notes["too few varying radar-gauge pairs: sills left to each field"] += 1
        return {}
    if not gauge * radar > 0:
        training.notes["radar or gauges do not vary: equal sills and a correlation of 0.8 used"] += 1
        return dict(zip(_SILLS, (float(np.mean(sills) or radar), 1.0, TYPICAL_CROSS), strict=True))
    cross = both / np.sqrt(gauge * radar)
    if not 0 <= cross <= _MOST_CROSS:
        training.notes["radar-gauge correlation kept between 0 and 0.99"] += 1
    fitted = (np.mean(sills), radar / gauge, np.clip(cross, 0, _MOST_CROSS))
    return dict(zip(_SILLS, map(float, fitted), strict=True))
