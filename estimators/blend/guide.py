"""What `blend` knows beside the gauges: the radar's pattern, covariates, sensors, and a first guess."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.blend.sensors import Sensors
from estimators.estimate import OncePerField
from estimators.grid import Grid
from estimators.scene import Scene
from estimators.sharing import once

WIDTHS_KM = (0.0, 1.5, 3.0)
"""The Gaussian filters on offer. Rain drifts on its way down, so a smoothed radar often fits better."""
RADAR_MISFIT = 0.04
"""What the radar alone adds to the variance of the root for each mm: an error of about 40 % in depth."""
_TEXTURE_KM = 2.5
_MOST_BIAS = 10.0
# A little rain on which both agree keeps traces of radar at a few gauges from setting the factor. This is
# how much, in typical depths.
_AGREED = 1 / 3
_LEAST_REACH_KM = 40.0
_ALL = slice(None)


class Echoes(NamedTuple):
    """The rain of some cells of the radar, in mm."""

    mean_mm: float
    wet_mm: float
    """A typical depth where it rains, which faint echoes hardly lower: (ΣR / Σ√R)²."""

    @classmethod
    def of(cls, cells: Floats) -> "Echoes":
        wet = cells[cells > 0]
        if not len(wet):
            return cls(0.0, 0.0)
        return cls(float(wet.sum() / np.isfinite(cells).sum()), float(wet.sum() / np.sqrt(wet).sum()) ** 2)


class Readings(NamedTuple):
    """What is known at some places, which form the last axis of each array."""

    smoothed: Floats
    """``[width, place]``: the radar in mm; the first is as observed."""
    texture: Floats
    """The variance of the radar's square roots around the place."""
    covariates: Floats
    """``[covariate, place]``."""
    shift: Floats
    """What the covariates add to the drift of the roots, once they are weighed."""
    share: Floats
    """How far the joint estimate with other networks replaces the one without them."""
    brought: Floats
    """The root that takes the place of that share."""
    gain: Floats
    """The share of the kriging variance that the networks remove."""
    sill: Floats
    """The sill as their sensors show it, in mm."""

    @classmethod
    def of(cls, radar: Floats, covariates: Iterable[Floats]) -> "Readings":
        """The last row of ``radar`` is its texture."""
        count = radar.shape[1]
        known = np.vstack([np.empty((0, count)), *covariates])
        return cls(radar[:-1], radar[-1], known, *np.zeros((5, count)))

    def at(self, chosen: Bools | slice) -> "Readings":
        return Readings(*(each[..., chosen] for each in self))


@dataclass(frozen=True, eq=False)
class Guide:
    """The other sources at a scene's gauges, targets and sensors. Without radar, that is an even field."""

    gauges: Readings
    targets: Readings
    at_sensors: Readings
    wet_mm: float | None
    """A typical depth of the radar's rain; None without radar."""
    nearby: Echoes
    """The radar within the gauges' reach. A storm far away says nothing on what they should have seen."""
    sensors: Sensors
    covariates: tuple[str, ...]
    radar_weight: float = 1.0
    widening: float = 1.0
    """The factor on the variance of the joint estimate."""

    @classmethod
    def of(cls, scene: Scene, with_radar: bool, sensors: Sensors) -> Self:
        counts = len(scene.points), len(scene.targets), len(sensors)
        radars, wet_mm = [np.array([np.ones(count), np.zeros(count)]) for count in counts], None
        nearby = Echoes(1.0, 1.0)
        if with_radar:
            field, grid = scene.radar
            layers = once(lambda: _layers(field, grid), "layers of blend", field, grid)
            along = [sensors.points + side * sensors.thirds for side in (-1, 0, 1)]
            radars = [
                np.array([grid.read(layer, scene.points) for layer in layers]),
                np.array([scene.at_targets(layer) for layer in layers]),
                np.mean([[grid.read(layer, nodes) for layer in layers] for nodes in along], axis=0),
            ]
            wet_mm, nearby = Echoes.of(field).wet_mm, Echoes.of(_around(field, grid, scene.points))
        covariates = _covariates(scene, sensors)
        gauges, targets, at_sensors = (
            Readings.of(radar, [each[index] for each in covariates.values()])
            for index, radar in enumerate(radars)
        )
        return cls(gauges, targets, at_sensors, wet_mm, nearby, sensors, tuple(covariates))

    def only(
        self, gauges: Bools | slice = _ALL, targets: Bools | slice = _ALL, sensors: Bools | slice = _ALL
    ) -> "Guide":
        return replace(
            self,
            gauges=self.gauges.at(gauges),
            targets=self.targets.at(targets),
            at_sensors=self.at_sensors.at(sensors),
            sensors=self.sensors.only(sensors),
        )

    def changed(self, change: Callable[[Readings], Readings], **others: Any) -> "Guide":
        """With the same change to the readings at all three kinds of place."""
        places: dict[str, Any] = {
            name: change(getattr(self, name)) for name in ("gauges", "targets", "at_sensors")
        }
        return replace(self, **places, **others)

    def only_covariates(self, chosen: Bools) -> "Guide":
        names = tuple(compress(self.covariates, chosen))
        return self.changed(lambda own: own._replace(covariates=own.covariates[chosen]), covariates=names)


class FirstGuess(NamedTuple):
    """The radar times one factor, or without radar the mean of the gauges; and how far off that is."""

    factor: float
    misfit: float
    """The mean squared difference between its square roots and the gauges', in mm."""
    relative_misfit: float
    """The same for each mm of rain."""
    level_mm: float
    """A typical depth, by which to tell what is small."""
    gauges: int
    mean_mm: float
    """That of the gauges."""

    @classmethod
    def of(cls, values: Floats, guide: Guide) -> "FirstGuess":
        """A radar that is trusted in part gets the rest of its misfit from the guess without it.

        If it is low at the gauges, that is then partly chance, and says nothing of its bias. With weight w,
        the factor is therefore taken against w·(its mean at the gauges) + (1 − w)·(its mean around them).
        That can only lower it, and only toward 1.
        """
        radar, weight = guide.gauges.smoothed[0], guide.radar_weight
        guess = cls._from(values, radar, guide.wet_mm)
        if weight == 1:
            return guess
        plain = cls._from(values, np.ones(len(values)), None)
        mixed = {
            name: weight * getattr(guess, name) + (1 - weight) * getattr(plain, name)
            for name in ("misfit", "relative_misfit", "level_mm")
        }
        at_gauges = radar.mean() + (_AGREED * (guide.wet_mm or 0) or 1.0) / len(radar)
        by_chance = (1 - weight) * max(guide.nearby.mean_mm - radar.mean(), 0)
        lowered = guess.factor * at_gauges / (at_gauges + by_chance)
        return guess._replace(factor=max(lowered, min(guess.factor, 1.0)), **mixed)

    @classmethod
    def _from(cls, values: Floats, radar: Floats, wet_mm: float | None) -> "FirstGuess":
        mean = float(values.mean())
        if wet_mm is None:
            factor = level = mean
        else:
            factor = bias_factor(values, radar, _AGREED * wet_mm)
            level = max(mean, factor * wet_mm)
        misfit = float(np.mean((np.sqrt(values) - np.sqrt(factor * radar)) ** 2))
        # Where the gauges have seen less than one typical depth, the usual misfit stands for the rest.
        seen, level = float(values.sum() + factor * radar.sum()) / 2, level or 1e-30
        unseen = max(level - seen, 0.0) if wet_mm else 0.0
        relative = (misfit * len(values) + RADAR_MISFIT * unseen) / (seen + unseen or 1.0)
        return cls(factor, misfit, relative, level, len(values), mean)

    @property
    def error_mm(self) -> float:
        """The misfit at a typical depth."""
        return self.relative_misfit * self.level_mm

    def is_capped(self, guide: Guide) -> bool:
        return guide.wet_mm is not None and self.factor in (1 / _MOST_BIAS, _MOST_BIAS)


def usual_reach_km(gauges: Floats) -> float:
    """The distance at which the gauges' say has faded: three times their spacing, and at least 40 km."""
    from scipy.spatial import KDTree

    gaps = KDTree(gauges).query(gauges, [2])[0] if len(gauges) > 1 else 0.0
    return max(_LEAST_REACH_KM, 3 * float(np.median(gaps)))


def _around(field: Floats, grid: Grid, gauges: Floats) -> Floats:
    """The cells in the box around the gauges and their reach."""
    if not len(gauges):
        return field
    reach = max(usual_reach_km(gauges), grid.dx_km, grid.dy_km)
    (west, south), (east, north) = gauges.min(axis=0) - reach, gauges.max(axis=0) + reach
    return field[np.ix_((south <= grid.y) & (grid.y <= north), (west <= grid.x) & (grid.x <= east))]


def bias_factor(gauges: Floats, radar: Floats, agreed_mm: float) -> float:
    """(ΣG + a) / (ΣR + a) over the gauges under an echo, where a is rain on which both are taken to agree."""
    extra = agreed_mm or 1.0
    ratio = (gauges[radar > 0].sum() + extra) / (radar.sum() + extra)
    return float(np.clip(ratio, 1 / _MOST_BIAS, _MOST_BIAS))


def _covariates(scene: Scene, sensors: Sensors) -> dict[str, tuple[Floats, Floats, Floats]]:
    """Each at the gauges, the targets and the sensors. One without a value takes that of the nearest."""
    from scipy.spatial import KDTree

    found, places = {}, np.vstack([scene.points, sensors.points])
    for name, covariate in sorted(scene.seen.covariates.items()):
        values = covariate.at(places)
        lacking = np.isnan(values)
        if lacking[: len(scene.points)].all():
            scene.count(f"no {name} at any gauge: estimated without it")
            continue
        scene.count(OncePerField(f"gauges and sensors without {name}: that of the nearest used"), lacking)
        if lacking.any():
            values[lacking] = values[~lacking][KDTree(places[~lacking]).query(places[lacking])[1]]
        at_gauges, at_sensors = np.split(values, [len(scene.points)])
        found[name] = at_gauges, scene.covariate_at_targets(covariate), at_sensors
    return found


def _layers(field: Floats, grid: Grid) -> list[Floats]:
    """The radar under each filter, and then its texture."""
    layers = [field, *(_smoothed(field, grid, width) for width in WIDTHS_KM[1:])]
    width = max(_TEXTURE_KM, 0.8 * grid.dx_km, 0.8 * grid.dy_km)
    depth, root = (_smoothed(values, grid, width) for values in (field, np.sqrt(field)))
    # Where the radar is even, the two differ by rounding alone.
    return [*layers, np.maximum(depth * (1 - 1e-12) - root**2, 0)]


def _smoothed(field: Floats, grid: Grid, width_km: float) -> Floats:
    """A Gaussian filter over the valid cells. Missing cells stay missing."""
    from scipy.ndimage import gaussian_filter

    def blurred(values: Floats) -> Floats:
        return gaussian_filter(values, (width_km / grid.dy_km, width_km / grid.dx_km), truncate=3.0)

    missing = np.isnan(field)
    if not missing.any():
        return blurred(field)
    return blurred(np.where(missing, 0.0, field)) / np.where(missing, np.nan, blurred(1.0 - missing))
