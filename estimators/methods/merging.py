"""What the methods that merge radar and gauges do where one of the two is lacking."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.estimate import Estimate
from estimators.methods.radar import BiasCorrected
from estimators.scene import Scene

Merged = tuple[Floats, Floats, Bools]
"""Mean, variance, and the targets with no gauge within the radius. The mean is NaN if it needs the radar."""


class Merging(BiasCorrected):
    """Returns the radar where there is no gauge, and uses the gauges where there is no radar."""

    gives: ClassVar[tuple[str, ...]] = ("mean", "variance")

    @abstractmethod
    def _merge(self, scene: Scene) -> Merged | None:
        """None if too few gauges have radar above them."""

    @abstractmethod
    def _from_gauges(self, scene: Scene) -> Estimate:
        """The estimate from the nearest gauges alone, however far."""

    def _estimate(self, scene: Scene) -> Estimate:
        radar = scene.bias * scene.radar_at_targets
        blind = np.isnan(radar)
        merged = self._merge(scene)
        mean, variance, alone = merged or (radar, np.empty(len(radar)), np.ones(len(radar), dtype=bool))
        reason = "no gauge within the radius" if merged else "too few gauges under the radar"
        scene.count(f"{reason}: radar used", alone & ~blind)
        scene.count("no radar at the target: gauges used", blind)
        if alone.any():
            mean, variance = np.where(alone, radar, mean), np.where(alone, _radar_variance(scene), variance)
        if (lacking := blind & np.isnan(mean)).any():
            filled = self._from_gauges(scene.only_targets(lacking))
            mean[lacking], variance[lacking] = filled.mean, filled.variance
        return Estimate(mean, variance)

    def _without_gauges(self, scene: Scene) -> Estimate:
        radar = scene.bias * scene.radar_at_targets
        scene.count("no valid gauge: radar used", np.isfinite(radar))
        scene.count("no valid gauge and no radar: no estimate", np.isnan(radar))
        return Estimate(radar, np.full(len(radar), np.nan))


def _radar_variance(scene: Scene) -> Floats:
    """The mean squared difference between the gauges and the corrected radar; NaN without a pair."""
    paired = np.isfinite(scene.radar_at_gauges)
    gauge, radar = scene.values * paired, np.nan_to_num(scene.radar_at_gauges)
    squares = scene.total(gauge**2) + scene.bias**2 * scene.total(radar**2)
    return (squares - 2 * scene.bias * scene.total(gauge * radar)) / scene.total(paired)
