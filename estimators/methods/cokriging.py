"""Cokriging of gauges and radar under fractional coverage (Kim et al., section 2.3)."""

from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from estimators.arrays import Floats
from estimators.base import Promises
from estimators.climatology import monthly_preset
from estimators.climatology.fit import Source
from estimators.compiled import in_threads
from estimators.correlation import Correlation
from estimators.errors import KeyInputError
from estimators.estimate import Estimate
from estimators.method import SINGULAR, Training
from estimators.methods.merging import Merged, Merging
from estimators.methods.patchy import CORRELOGRAMS, Patchy
from estimators.methods.penalty import Extended
from estimators.scene import Scene
from estimators.sharing import once
from estimators.solver import Kriged, Mixture, Products, RadarSites


class OrdinaryCokriging(Merging, Patchy):
    """Ordinary cokriging of gauges and radar with one constraint on all weights (Kim et al.).

    >>> from estimators import Grid, Observations
    >>> grid = Grid.regular(3, 1, cell_km=4)
    >>> seen = Observations([[2, 2], [10, 2]], [2.0, 4.0], radar=[[1.0, 4.0, 2.0]], grid=grid)
    >>> OrdinaryCokriging(bias_correction="field").predict(seen, seen.points).mean.round(2)
    array([2., 4.])
    """

    kind: ClassVar[str] = "ock"
    _climate: ClassVar[tuple[str, ...]] = (*CORRELOGRAMS, "cv", "cross_amount", "cross_occurrence")

    neighbors: PositiveInt = 30
    """How many of the nearest gauges within the radius to use."""
    radar_bins: Literal["target", "gauges"] = "gauges"
    """`target` uses the radar at the target alone; `gauges` adds the radar above the neighboring gauges."""
    cv: PositiveFloat | None = None
    """The coefficient of variation of wet amounts; fitted if left out."""
    cross_amount: float | None = Field(default=None, ge=0, le=1)
    """Wet gauge and radar's correlation at one place, at most 1 − the amount's nugget; fitted if left out."""
    cross_occurrence: float | None = Field(default=None, ge=0, le=1)
    """The same for being wet, at most 1 − the occurrence's nugget; fitted if left out."""
    source: Source = "auto"
    """What to fit the correlograms to: `gauges`, `radar`, or `auto` for the radar if it shows enough rain."""

    @model_validator(mode="after")
    def _check_cross(self) -> Self:
        months = range(1, 13) if self.preset == "monthly" else [self.preset] if self.preset else []
        for name in CORRELOGRAMS:
            given, cross = getattr(self, name), getattr(self, f"cross_{name}")
            models = [given] if given else [monthly_preset(month)[name] for month in months]
            nugget = max((model.nugget for model in models), default=0)
            if cross is not None and cross > 1 - nugget + 1e-12:
                raise KeyInputError(
                    (f"cross_{name}",),
                    f"{cross:g} is above {1 - nugget:g}, the most that the {name} nugget of {nugget:g} "
                    "allows. Lower it, or the nugget.",
                )
        return self

    @property
    def promises(self) -> Promises:
        promises = self._declare(exact=True, uses=[self.amount, self.occurrence])
        return replace(promises, rotation_invariant=False) if self._left_out() else promises

    def _learn(self, training: Training) -> dict[str, Any]:
        found = super()._learn(training)
        for name in CORRELOGRAMS:
            cross, fitted = getattr(self, f"cross_{name}"), found.get(name)
            if cross is not None and isinstance(fitted, Correlation) and cross > 1 - fitted.nugget + 1e-12:
                training.notes[f"{name}: fitted nugget lowered to suit cross_{name}"] += 1
                found[name] = fitted.replace(nugget=0.99 * (1 - cross))
        return found

    def _weigh(self, products: Products) -> Kriged:
        return products.ordinary()

    def _cokrige(self, scene: Scene, *, with_radar: bool = True) -> tuple[Merged, Floats]:
        """The estimate, and the coverage behind it."""
        assert self.cv is not None and self.cross_amount is not None and self.cross_occurrence is not None
        cover, wet_mean = self._local_rain(scene, with_radar)
        # Eq. 8.
        square = self.cv**2
        terms = np.array([square * (1 - cover), 1 - cover, square * cover])
        cross = [self.cross_amount] * 2 + [self.cross_occurrence] * 2
        mixture = Mixture(*self._correlograms, list(terms / (square + 1 - cover)), cross)
        under = scene.radar_at_gauges if self.radar_bins == "gauges" else np.empty(0)
        sites = (
            RadarSites(under, scene.targets.points, np.zeros(2), scene.radar_at_targets)
            if with_radar
            else None
        )
        near = scene.near(self.neighbors, self._radius, widen=not with_radar)
        products = near.mixed_products(mixture, scene.values, sites)
        scene.count(SINGULAR, products.singular)
        products.add_radar(scene.bias)
        mean, variance = self._weigh(products)
        return (mean, variance * wet_mean**2 * cover * (square + 1 - cover), near.far), cover

    def _local_rain(self, scene: Scene, with_radar: bool) -> tuple[Floats, Floats]:
        """Coverage and wet mean within the radius: the average of what gauges and radar say."""
        columns = [np.ones(len(scene.values)), scene.values > 0, scene.values]
        if with_radar:
            gauges = scene.near(len(scene.values), self._radius, widen=False).sums(columns)
            inputs = scene.radar, scene.targets, self._radius
            radar = once(lambda: _radar_sums(scene, self._radius), "radar sums in discs", inputs, copied=True)
            radar[2] *= scene.bias
            count, wet, total = np.stack([gauges, radar], axis=1)
        else:
            count, wet, total = scene.near(self.neighbors).sums(columns)[:, None]
        return _average_ratio(wet, count), _average_ratio(total, wet)

    def _merge(self, scene: Scene) -> Merged:
        return self._cokrige(scene)[0]

    def _from_gauges(self, scene: Scene) -> Estimate:
        mean, variance, _ = self._cokrige(scene, with_radar=False)[0]
        return Estimate(mean, variance)


class PenalizedCokriging(Extended, OrdinaryCokriging):
    """Conditional-bias-penalized cokriging: `ock` that shrinks the extremes less (Kim et al.).

    >>> from estimators import Grid, Observations
    >>> grid = Grid.regular(3, 1, cell_km=4)
    >>> seen = Observations([[2, 2], [10, 2]], [2.0, 4.0], radar=[[1.0, 4.0, 2.0]], grid=grid)
    >>> PenalizedCokriging(bias_correction="field", alpha=1).predict(seen, seen.points).mean.round(2)
    array([2., 4.])
    """

    kind: ClassVar[str] = "cbpck"

    @property
    def promises(self) -> Promises:
        return self._with_penalty(super().promises)

    def _weigh(self, products: Products) -> Kriged:
        return self._penalize(products)

    def _unscaled(self, scene: Scene) -> tuple[Floats, Floats]:
        (mean, _, alone), cover = super()._cokrige(scene)
        return np.where(alone, np.nan, mean), cover

    def _cokrige(self, scene: Scene, *, with_radar: bool = True) -> tuple[Merged, Floats]:
        (mean, variance, alone), cover = super()._cokrige(scene, with_radar=with_radar)
        return (self._rescale(mean, cover), variance, alone), cover


def _average_ratio(above: Floats, below: Floats) -> Floats:
    """Over the sensors that have one; 0 if none does."""
    return np.where(below > 0, above / below, 0.0).sum(axis=0) / np.maximum((below > 0).sum(axis=0), 1)


def _radar_sums(scene: Scene, radius_km: float) -> Floats:
    """Valid cells, wet cells and total depth, among the cells whose centres are within the radius."""
    from estimators.solver.sums import sum_discs

    field, grid = scene.radar
    running = np.zeros((field.shape[0], field.shape[1] + 1, 3))
    for layer, values in enumerate((field >= 0, field > 0, np.fmax(field, 0))):
        np.cumsum(values, axis=1, out=running[:, 1:, layer])
    x = (scene.targets.points[:, 0] - grid.x[0]) / grid.dx_km
    y = (scene.targets.points[:, 1] - grid.y[0]) / grid.dy_km
    # A centre on the circle counts, whichever way it was rounded.
    aspect, radius = grid.dy_km / grid.dx_km, radius_km / grid.dx_km + 1e-9
    out = np.empty((len(x), 3))
    in_threads(lambda a, b: sum_discs(running, x[a:b], y[a:b], aspect, radius, out[a:b]), len(x), least=2000)
    return out.T
