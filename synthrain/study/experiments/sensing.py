"""What the sensors of a field study see of a storm, and of the parts of its interval."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from estimators import Observations
from estimators.arrays import Floats
from estimators.sharing import once
from synthrain.plugins.adapters import read_gauges, read_radar
from synthrain.sensors.base import GaugeSensor, RadarSensor
from synthrain.study.experiments.base import Streams
from synthrain.truth.base import Event, Storm


@dataclass(frozen=True, eq=False)
class Sensing:
    """The sensors in one storm. ``index`` tells apart the storms of a training set."""

    radar: RadarSensor | None
    gauges: GaugeSensor
    storm: Storm
    streams: Streams
    index: int

    def whole(self, origin: object) -> Observations:
        """The whole interval. Scenarios share the work where the storm has the same ``origin``."""

        def by_gauges() -> Observations:
            return read_gauges(self.gauges, self.storm, self._rng("gauges"), self._site_rng())

        def by_radar() -> Floats | None:
            return read_radar(self.radar, self.storm, self._rng("radar")) if self.radar else None

        gauges = once(by_gauges, "gauges", origin, self.gauges)
        return gauges.replace(radar=once(by_radar, "radar", origin, self.radar), grid=self.storm.grid)

    def parts(self, minutes: float) -> list[Observations]:
        """Each successive part of that length, as the depth that its rate gives in the whole interval."""
        event = self.storm
        assert isinstance(event, Event)
        gauges = self.gauges.sums(event, self._rng("gauges"), minutes, site_rng=self._site_rng())
        count = len(gauges)
        fields: Iterator[Floats | None] = repeat(None)
        if self.radar:
            fields = (count * field for field in self.radar.sums(event, self._rng("radar"), minutes))
        return [
            seen.replace(values=count * seen.values, radar=field, grid=event.grid)
            for seen, field in zip(gauges, fields, strict=False)
        ]

    def _rng(self, role: str) -> np.random.Generator:
        return self.streams.rng(role, self.index)

    def _site_rng(self) -> np.random.Generator:
        return self._rng("sites") if self.gauges.redraw else self.streams.lasting("sites")
