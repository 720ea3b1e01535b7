"""Lets a user's function or object stand in for a truth, a sensor or a score."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from estimators import Grid, InputError, Observations
from estimators.alignment import as_field
from estimators.arrays import Floats, frozen_floats
from synthrain.plugins.base import Plugin, offered, parser
from synthrain.sensors.base import GAUGES, RADARS, GaugeSensor, RadarSensor
from synthrain.truth.base import TRUTHS, Storm, Truth
from synthrain.truth.gridded import GriddedStorm


class PluginTruth(Plugin, Truth):
    """``function(grid, rng)``, or an object with ``sample``, giving a field ``[y, x]`` or a ``Storm``."""

    method: ClassVar[str] = "sample"

    def sample(self, grid: Grid, rng: np.random.Generator) -> Storm:
        drawn = self.call(grid, rng)
        storm = drawn if isinstance(drawn, Storm) else GriddedStorm(grid, drawn)
        if storm.field.shape != grid.shape or (storm.field < 0).any() or np.isinf(storm.field).any():
            raise InputError(f"{self.code} must give depths of 0 or more, of shape [y, x] = {grid.shape}.")
        return storm


class PluginRadar(Plugin, RadarSensor):
    """``function(storm, rng)``, or an object with ``observe``, giving a field ``[y, x]``."""

    method: ClassVar[str] = "observe"

    def observe(self, storm: Storm, rng: np.random.Generator) -> Floats:
        name = f"what {self.code} returned"
        return frozen_floats(as_field(self.call(copy.deepcopy(storm), rng), name, storm.grid), name)


class PluginGauges(Plugin, GaugeSensor):
    """``function(storm, rng)``, or an object with ``observe``, giving (points, values) or observations."""

    method: ClassVar[str] = "observe"

    def observe(
        self, storm: Storm, rng: np.random.Generator, *, site_rng: np.random.Generator | None = None
    ) -> Observations:
        built = self.build()
        observe = getattr(built, "observe", built)
        seen = observe(copy.deepcopy(storm), rng, **offered(observe, site_rng=site_rng))
        return seen if isinstance(seen, Observations) else Observations(*seen)


class PluginScore(Plugin):
    """``function(truth, estimate)`` of two fields ``[y, x]``, giving one number for the storm.

    A function with an argument called ``seen`` also gets the observations.
    """

    def score(self, truth: Floats, estimate: Floats, seen: Observations) -> float:
        built = self.build()
        return built(truth, estimate, **offered(built, seen=seen))


as_truth: Callable[[Any], Truth] = parser(TRUTHS, PluginTruth, "truths")
as_radar: Callable[[Any], RadarSensor] = parser(RADARS, PluginRadar, "radars")
as_gauges: Callable[[Any], GaugeSensor] = parser(GAUGES, PluginGauges, "gauges")
as_score: Callable[[Any], PluginScore] = parser(None, PluginScore, "scores")


def as_optional_radar(value: Any) -> RadarSensor | None:
    return None if value is None else as_radar(value)
