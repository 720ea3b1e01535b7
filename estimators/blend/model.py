"""`blend` fitted to one field: the distribution at each target, and the errors' correlation between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.blend.fitting import Parameters
from estimators.blend.guide import RADAR_MISFIT, FirstGuess, Guide, usual_reach_km
from estimators.blend.local import NEIGHBORS, drift_at, drifts, krige_roots, slope_precision
from estimators.blend.roots import RootNormal, mean_depth, patchy_variance
from estimators.estimate import Estimate
from estimators.scene import Scene
from estimators.sensor_errors import SensorErrors
from estimators.simulation import Drift, KrigingErrors
from estimators.solver.cells import within_cell

# The nugget stands for variation on about this scale, so part of it is left in the mean of a small cell.
_NUGGET_KM = 0.5


@dataclass(frozen=True, eq=False)
class Model:
    """There is a gauge, and all gauges and targets have a reading in the guide."""

    scene: Scene
    guide: Guide
    guess: FirstGuess
    parameters: Parameters
    reach_km: float | None
    sensor_errors: SensorErrors | None

    def estimate(self) -> Estimate:
        correlation, smoothing, spread, patchiness = self.parameters
        roots = krige_roots(self.scene, self.guide, self.guess, correlation, smoothing[None])[0]
        self.scene.count_overshoot(roots.of_gauges * np.abs(roots.of_gauges))
        sill, kept = spread @ roots.terms, self._kept_nugget * correlation.nugget
        # A cell's mean depth is that of its points, so it is transformed back with their spread.
        near_mean = mean_depth(roots.root, sill * (roots.unit_variance + roots.within))
        far_mean, far_sill = self._far()
        share = self._share_of_gauges()
        near, far = share * (roots.unit_variance + kept), (1 - share) * (1 - roots.within + kept)
        mean = share * near_mean + (1 - share) * far_mean
        patch_mm = patchiness * self.guess.error_mm * (near + far)
        return stated(mean, patchy_variance(mean, near * sill + far * far_sill, patch_mm))

    def errors(self, served: Ints, count: int) -> KrigingErrors:
        """For ``count`` targets, of which this model's are those ``served``."""
        correlation, smoothing, *_ = self.parameters
        at_gauges, at_targets = drifts(self.guide, self.guess, smoothing[None])
        at_all = np.full(count, np.nan)
        at_all[served] = at_targets[0]
        at_sensors = drift_at(self.guide.at_sensors, self.guide, self.guess, smoothing[None])
        drift = Drift(
            np.append(at_gauges, at_sensors), at_all, float(slope_precision(self.guess.misfit, self.guess))
        )
        points = np.vstack([self.scene.points, self.guide.sensors.points])
        errors = self.sensor_errors and self.sensor_errors.after_gauges(len(self.scene.points))
        return KrigingErrors(correlation, points, NEIGHBORS, False, drift, self._kept_nugget, errors)

    @cached_property
    def _kept_nugget(self) -> float:
        cell_km = self.scene.targets.cell_km
        return within_cell(cell_km, lambda dx, dy: np.exp(-np.hypot(dx, dy) / _NUGGET_KM)) if cell_km else 0.0

    def _far(self) -> tuple[Floats, Floats]:
        """The mean, and the variance of the root, where no gauge has a say."""
        guess, radar = self.guess, self.guide.targets
        weight = self.guide.radar_weight
        mean = guess.factor * radar.smoothed[0]
        if weight < 1:
            # Mixed as roots, as in the drift, so that a weight near 1 leaves a dry radar nearly dry.
            mean = (weight * np.sqrt(mean) + (1 - weight) * np.sqrt(guess.mean_mm)) ** 2
        if self.guide.covariates:
            mean = np.maximum(np.sqrt(mean) + radar.shift, 0) ** 2
        variance = (guess.misfit + guess.relative_misfit * mean) / 2 * (1 + 2 / guess.gauges)
        if self.guide.wet_mm is not None:
            texture = weight**2 * guess.factor * radar.texture
            variance += weight * RADAR_MISFIT * mean + self.parameters.spread[1] * texture
        # Even a dry radar leaves a small chance of rain.
        return np.maximum(mean, mean_depth(np.zeros(1), np.full(1, guess.misfit / 2))), variance

    def _share_of_gauges(self) -> Floats:
        """1 among the gauges, falling smoothly to 0 beyond their reach."""
        gauges, targets = self.scene.points, self.scene.targets
        reach = self.reach_km or usual_reach_km(gauges)
        distance = np.hypot(*(self.scene.near(1).sums(list(gauges.T)) - targets.points.T))
        guess = "the mean of the gauges" if self.guide.wet_mm is None else "the bias-corrected radar"
        # Where other sensors have a say, they stand in for the gauges.
        share = np.maximum(np.exp(-((distance / reach) ** 4)), self.guide.targets.share)
        self.scene.count(f"far from any gauge: mostly {guess}", share < np.exp(-1))
        return share


def stated(mean: Floats, root_variance: Floats) -> Estimate:
    """The estimate with this mean depth and this variance of the root before censoring, both in mm."""
    distribution = RootNormal.with_mean(mean, np.sqrt(root_variance))
    return Estimate(mean, distribution.variance, distribution.exceedance(0), distribution=distribution)
