"""Gauge-only estimation under fractional coverage (Seo 1998)."""

from collections import Counter
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from estimators.arrays import Bools, Floats
from estimators.base import Promises
from estimators.estimate import Estimate
from estimators.method import SINGULAR
from estimators.methods.patchy import Patchy
from estimators.scene import Scene
from estimators.solver import TARGET, Mixture, Products


class _Moments(NamedTuple):
    """Of the gauges around each target: the wet fraction, and the mean and variance of the wet ones."""

    cover: Floats
    mean: Floats
    variance: Floats


class _FractionalCoverage(Patchy):
    """Takes coverage, wet mean and wet variance from the gauges around each target."""

    neighbors: PositiveInt = 15
    """How many of the nearest gauges within the radius get a weight."""
    radius_km: PositiveFloat | None = None
    """The radius of influence. If left out: the occurrence scale, widened to hold `neighbors` gauges."""

    @property
    def revision(self) -> int:
        # Release 0.1.0 did not widen the radius. `fit` learns the occurrence scale, never `radius_km`.
        return super().revision + int(self.radius_km is None)

    @property
    def promises(self) -> Promises:
        promises = self._declare(exact=True, uses=[self.amount, self.occurrence])
        by_direction = self._left_out() and (self.anisotropic or self.source != "gauges")
        return replace(promises, rotation_invariant=False) if by_direction else promises

    def _moments(self, scene: Scene) -> _Moments:
        values = scene.values
        columns = [np.ones(len(values)), values > 0, values, values**2]
        around = scene.near(len(values), self._radius, widen=False)
        sums = around.sums(columns)
        if self.radius_km is None:
            too_few = sums[0] < min(self.neighbors, len(values))
        else:
            too_few = around.far
            scene.count_far(around)
        # A whole grid is searched faster than a large part of it, taken as scattered targets.
        if too_few.mean() > 0.2:
            sums = np.where(too_few, scene.near(self.neighbors).sums(columns), sums)
        elif too_few.any():
            sums[:, too_few] = scene.only_targets(too_few).near(self.neighbors).sums(columns)
        count, wet, total, squares = sums
        scene.count("a single gauge within the radius: its value used, with a variance of 0", count == 1)
        mean = total / np.maximum(wet, 1)
        variance = (squares - mean * total) / np.maximum(wet - 1, 1)
        # Equal values leave a variance made of rounding.
        return _Moments(wet / count, mean, np.where(variance > 1e-13 * mean**2, variance, 0.0))

    def _solve(self, scene: Scene, moments: _Moments, only: Bools | None = None) -> tuple[Products, Floats]:
        """The kriging system with the covariance of eq. 33 over its sill, and that sill."""
        cover, mean, variance = moments
        terms = np.array([variance * (1 - cover), mean**2 * (1 - cover), variance * cover]) * cover
        sill = terms.sum(axis=0)
        mixture = Mixture(*self._correlograms, list(np.where(sill > 0, terms / sill, 1 / 3)))
        near = scene.near(self.neighbors, self.radius_km)
        return near.mixed_products(mixture, scene.values, only=only), sill

    def _single(self, scene: Scene, moments: _Moments) -> Estimate:
        """Simple kriging around the local mean."""
        cover, mean, _ = moments
        products, sill = self._solve(scene, moments, only=cover > 0)
        varies = sill > 0
        scene.count(SINGULAR, products.singular & varies)
        kriged = products.simple(cover * mean)
        return Estimate(np.where(varies, kriged.mean, mean), sill * kriged.variance)


class SingleOptimal(_FractionalCoverage):
    """Single optimal estimation: simple kriging with a covariance for patchy rain (Seo 1998).

    >>> from estimators import Observations
    >>> seen = Observations([[0, 0], [10, 0], [20, 0]], [1.0, 3.0, 0.0])
    >>> method = SingleOptimal(amount={"scale_km": 10}, occurrence={"scale_km": 30})
    >>> method.predict(seen, [[10, 0], [20, 0]]).mean.round(2)
    array([3., 0.])
    """

    kind: ClassVar[str] = "soe"
    gives: ClassVar[tuple[str, ...]] = ("mean", "variance")

    def _estimate(self, scene: Scene) -> Estimate:
        return self._single(scene, self._moments(scene))


class DoubleOptimal(_FractionalCoverage):
    """Double optimal estimation: the chance of rain times the amount given rain (Seo 1998).

    >>> from estimators import Observations
    >>> seen = Observations([[0, 0], [10, 0], [20, 0]], [1.0, 3.0, 0.0])
    >>> method = DoubleOptimal(amount={"scale_km": 10}, occurrence={"scale_km": 30})
    >>> method.predict(seen, [[10, 0], [20, 0]]).rain_probability.round(2)
    array([1., 0.])
    """

    kind: ClassVar[str] = "doe"
    gives: ClassVar[tuple[str, ...]] = ("mean", "variance", "rain_probability")

    def _estimate(self, scene: Scene) -> Estimate:
        return self._at_points(scene) if scene.targets.cell_km is None else self._over_cells(scene)

    def _at_points(self, scene: Scene) -> Estimate:
        cover, mean, variance = moments = self._moments(scene)
        near = scene.near(self.neighbors, self.radius_km)
        occurrence = near.products(self._correlograms[1], np.sign(scene.values))
        chance = np.clip(occurrence.simple(cover).mean, 0, 1)
        scene.count(SINGULAR, occurrence.singular)

        varies = variance > 0
        size = variance + mean**2
        weights = [np.where(varies, variance / size, 1), np.where(varies, mean**2 / size, 0), cover]
        mixture = Mixture(*self._correlograms, weights, given_wet=True)
        given_wet = near.mixed_products(mixture, scene.values, only=varies & (chance > 0))
        amount = np.where(varies, given_wet.simple(mean).mean, mean)
        spread = np.where(varies, variance - size * given_wet[TARGET, TARGET], 0.0)
        estimate, error = chance * amount, chance * (np.maximum(spread, 0) + (1 - chance) * amount**2)

        # Eq. 26 is an approximation, so the covariances that rest on it need not be valid together.
        invalid = varies & (chance > 0) & (given_wet.singular | (spread < -1e-9 * size))
        scene.count("no valid covariance given rain: soe used", invalid)
        if invalid.any():
            single = self._single(scene.only_targets(invalid), _Moments(*(each[invalid] for each in moments)))
            estimate[invalid], error[invalid] = single.mean, single.variance
        return Estimate(estimate, error, chance)

    def _over_cells(self, scene: Scene) -> Estimate:
        """The expectation of a cell's mean is the mean of the expectations at its points.

        The method says nothing of two points together, so their errors are taken to cancel within the cell
        as far as those of `soe` do.
        """
        # The points count their own fallbacks.
        cells = replace(scene, fallbacks=Counter())
        moments = self._moments(cells)

        def single_error(part: Scene) -> Floats:
            return np.maximum(self._solve(part, moments)[0].simple(0.0).variance, 0)

        def at_points(part: Scene) -> Floats:
            double = self._at_points(part)
            return np.array([double.mean, double.variance, single_error(part)])

        mean, variance, single = scene.averaged(at_points)
        return Estimate(mean, variance * np.fmin(single_error(cells) / single, 1))
