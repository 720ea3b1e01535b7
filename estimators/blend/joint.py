"""What the other networks bring to `blend` in one field, with their sensors judged and their weights."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from estimators.arrays import Floats
from estimators.blend.cokriging import Added, Cokriging
from estimators.blend.fitting import Parameters, fit_widening
from estimators.blend.guide import FirstGuess, Guide
from estimators.blend.local import drift_at, krige_roots
from estimators.blend.sensors import Judged, judge
from estimators.blend.trust import Trust
from estimators.blend.weights import Evidence, Role
from estimators.scene import Scene
from estimators.sensor_errors import SensorErrors


class Joint:
    """Found with the gauges of ``trust`` alone, in three steps: ``judged``, ``trust`` and the widening.

    The ``parameters`` are fitted without the networks, so they also hold where no sensor is near.
    """

    def __init__(self, trust: Trust, parameters: Parameters) -> None:
        self._without_networks, self._parameters = trust, parameters
        self._scene, self._guide, self._mix = trust.scene, trust.guide, parameters.smoothing[None]
        self._guess = FirstGuess.of(self._scene.values, self._guide)
        self._system = self._guide.sensors.beside(self._scene.points, for_fitting=True)

    @cached_property
    def judged(self) -> Judged:
        """Each sensor, by its neighbors."""
        scene, sensors = self._scene, self._guide.sensors
        level_mm = max(scene.values.mean(), np.median(sensors.roots) ** 2)
        return judge(sensors, self._system, self._residuals(scene, self._guide), level_mm)

    @cached_property
    def trust(self) -> Trust:
        """With a weight for each network too, from what it changes at the gauges left out."""
        scene, guide = self._scene, self._guide
        roles: dict[str, Role] = dict.fromkeys(guide.sensors.names, "network")
        if len(scene.points) < 2:
            return self._without_networks.extended(roles, None)
        added = self._at_gauges
        alone = krige_roots(scene, guide, self._guess, self._parameters.correlation, self._mix)[0].root
        changes = added.root + added.share * (added.alone - alone)
        evidence = Evidence(np.sqrt(scene.values), alone, changes, np.quantile(guide.sensors.roots, 0.9))
        return self._without_networks.extended(roles, evidence)

    @cached_property
    def _widening(self) -> float:
        if len(self._scene.points) < 2:
            return 1.0
        weighed = self._with(self._guide, self._at_gauges)
        return fit_widening((self._scene, replace(weighed, gauges=weighed.targets)), self._parameters)

    @cached_property
    def _at_gauges(self) -> Added:
        return self._added(self._scene, self._guide, self._system)

    def applied(self, scene: Scene, guide: Guide) -> Guide:
        """For a scene with the same sensors, which may have more gauges."""
        system = guide.sensors.beside(scene.points, for_fitting=False)
        return replace(self._with(guide, self._added(scene, guide, system)), widening=self._widening)

    @property
    def errors(self) -> SensorErrors:
        """For members. The errors of a network with a low weight are larger than the sensors alone show."""
        network, *variances = self._guide.sensors.errors(self.judged.own)
        scale = np.clip(self._weights[network], 0.01, 1) ** -2
        return SensorErrors(network, *(scale * each for each in variances))

    @property
    def _weights(self) -> Floats:
        return np.array([self.trust.weights[name] for name in self._guide.sensors.names])

    def _residuals(self, scene: Scene, guide: Guide) -> Floats:
        """The roots of the gauges and then of the sensors, less their drift."""
        drifts = [
            drift_at(each, guide, self._guess, self._mix)[0] for each in (guide.gauges, guide.at_sensors)
        ]
        return np.append(np.sqrt(scene.values), guide.sensors.roots) - np.concatenate(drifts)

    def _added(self, scene: Scene, guide: Guide, system: Cokriging) -> Added:
        errors = guide.sensors.errors(self.judged.own).after_gauges(len(scene.points))
        sills, count = np.append(np.zeros(len(scene.points)), self.judged.sill), len(guide.sensors.names)
        added = system.added(self._residuals(scene, guide), errors, sills, scene.targets, count)
        return added._replace(alone=added.alone + drift_at(guide.targets, guide, self._guess, self._mix))

    def _with(self, guide: Guide, added: Added) -> Guide:
        """All networks together, each by its weight. A weight above 1 only enlarges a network's change."""
        capped = np.minimum(self._weights, 1)[:, None]
        shares, gains = capped * added.share, capped * added.gain
        gain = gains.sum(axis=0)
        targets = guide.targets._replace(
            share=shares.sum(axis=0),
            brought=self._weights @ added.root + (shares * added.alone).sum(axis=0),
            gain=gain,
            sill=(gains * added.sill).sum(axis=0) / np.where(gain > 0, gain, 1),
        )
        return replace(guide, targets=targets)
