"""How far `blend` trusts the radar, each covariate and each network in one field."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.blend.experience import Experience, NetworkRecord
from estimators.blend.fitting import USUAL, USUAL_MIX, Parameters, fit_parameters
from estimators.blend.guide import FirstGuess, Guide, Readings, bias_factor
from estimators.blend.local import NEIGHBORS, drift_at
from estimators.blend.weights import LADDERS, Agreement, Belief, Evidence, Role, radar_weight
from estimators.scene import Scene
from estimators.solver import RADAR as FIRST_DRIFT

RADAR = "radar"
"""The name of the radar among the sources."""
# A slope says little far outside the values that it was found on, so it ends this many deviations beyond.
_MOST_BEYOND = 3.0
# A bias factor is borne out as far as it survives this many typical depths on which radar and gauges agree,
# and up to this much more. Both were chosen on real and on useless radars above ten gauges.
_AGREED_DEPTHS, _LEEWAY = 5.0, 1.2
_NOTABLE = 0.05


class Testimony(NamedTuple):
    """What one field says of one weight."""

    role: Role
    log_likelihood: Floats
    error_mm: float


class Trust:
    """The weights of the radar and the covariates, found with the gauges of one scene. ``Joint`` adds more.

    Attributes
    ----------
    scene, guide
        Their targets are the gauges, each left out. The guide has the weights applied.
    guess
        The first guess with a radar that is trusted fully.
    is_radar_held
        Whether the radar's weight was lowered notably, because the gauges do not bear out its bias factor.
    testimony
        For each weight that is not fixed, what this field says of it.
    """

    def __init__(
        self, scene: Scene, guide: Guide, fixed: Mapping[str, float], experience: Experience
    ) -> None:
        self.weights: dict[str, float] = {}
        self.testimony: dict[str, Testimony] = {}
        self.is_radar_held = False
        self.scene, self._fixed, self._experience = scene.left_out(), fixed, experience
        self.guide = replace(guide, targets=guide.gauges)
        self.guess = guess = FirstGuess.of(scene.values, guide)
        self.agreement = Agreement.of(scene.values, guess.factor * guide.gauges.smoothed[0], guess)
        self._weigh_background(guess)
        self.guide = self.applied(self.guide)

    def applied(self, guide: Guide) -> Guide:
        """With the weights of the radar and the covariates. The guide may have more gauges."""
        slopes = np.array([self.weights[name] for name in guide.covariates])
        return guide.changed(
            lambda own: own._replace(shift=slopes @ self._effects(own)),
            radar_weight=self.weights.get(RADAR, 1.0),
        )

    def extended(self, roles: Mapping[str, Role], evidence: Evidence | None) -> Self:
        """A copy that has weighed these sources too."""
        other = copy.copy(self)
        other.weights, other.testimony = dict(self.weights), dict(self.testimony)
        other._weigh(roles, evidence)
        return other

    def knowing(self, records: Mapping[str, NetworkRecord]) -> Self:
        """A copy whose sensors have the factors and variances of these records."""
        other = copy.copy(self)
        other.guide = replace(self.guide, sensors=self.guide.sensors.knowing(records))
        return other

    def fit_parameters(self, *given: Any) -> tuple[Parameters, bool]:
        """Those that are not given, from this field; and whether it had enough wet gauges."""
        return fit_parameters(lambda: [(self.scene, self.guide)], self.guide.wet_mm is not None, *given)

    def beyond_range(self, readings: Readings) -> Bools:
        """``[covariate, place]``: where its effect is capped, far outside the gauges' values."""
        return self._capped(readings) != readings.covariates

    @property
    def covariate_spreads(self) -> Floats:
        """The standard deviation of each covariate among the gauges; infinite for one that does not vary."""
        known = self.guide.gauges.covariates
        spreads = known.std(axis=1)
        return np.where(spreads > 1e-9 * np.abs(known).max(axis=1), spreads, np.inf)

    def _weigh_background(self, guess: FirstGuess) -> None:
        scene, guide = self.scene, self.guide
        roots, drifts = np.sqrt(scene.values), list(self._effects(guide.gauges))
        roles: dict[str, Role] = dict.fromkeys(guide.covariates, "covariate")
        if guide.wet_mm is not None:
            roles[RADAR] = "radar"
            drifts.append(drift_at(guide.gauges, guide, guess, USUAL_MIX[None])[0])
        evidence = None
        if len(roots) > 1 and roots.any() and roles.keys() - self._fixed.keys():
            products = scene.near(NEIGHBORS).products(USUAL, roots, *drifts)
            missed = [each - products.ordinary(side).mean for side, each in enumerate(drifts, FIRST_DRIFT)]
            evidence = Evidence(roots, products.ordinary().mean, np.array(missed), np.sqrt(guess.level_mm))
        self._weigh(roles, evidence)
        if guide.wet_mm and RADAR not in self._fixed:
            most = self._borne_out()
            self.is_radar_held = most < self.weights[RADAR] - _NOTABLE
            self.weights[RADAR] = min(self.weights[RADAR], most)

    def _borne_out(self) -> float:
        """The share of the bias factor that the gauges bear out.

        A few wet gauges under faint echoes give a large factor, which would multiply the radar's cores too.
        The errors at gauges left out cannot show that, since no gauge lies under a core.
        """
        agreed_mm = _AGREED_DEPTHS * self.guide.nearby.wet_mm
        cautious = bias_factor(self.scene.values, self.guide.gauges.smoothed[0], agreed_mm)
        return _LEEWAY * cautious / self.guess.factor

    def _weigh(self, roles: Mapping[str, Role], evidence: Evidence | None) -> None:
        """Find the weights of these sources, whose rows of the evidence are in the same order."""
        beliefs = [self._belief(name, role) for name, role in roles.items()]
        found = evidence.weights(beliefs) if evidence else np.array([each.mean for each in beliefs])
        for index, (name, role) in enumerate(roles.items()):
            self.weights[name] = float(found[index])
            if role == "radar" and name not in self._fixed:
                self.weights[name] = radar_weight(found[index], self.agreement.wet_gauges)
            if evidence and name not in self._fixed:
                likelihood = evidence.log_likelihood(found, index, LADDERS[role])
                self.testimony[name] = Testimony(role, likelihood, evidence.error_mm)

    def _belief(self, name: str, role: Role) -> Belief:
        if name in self._fixed:
            return Belief.fixed(self._fixed[name])
        if name in self._experience.weights:
            return Belief.around(role, *self._experience.weights[name])
        usual = Belief.usual(role)
        return usual.given(self.agreement.log_likelihood) if role == "radar" else usual

    def _effects(self, readings: Readings) -> Floats:
        """``[covariate, place]``: what a weight of 1 adds to the root, half of what it adds to depth."""
        departures = self._capped(readings) - self.guide.gauges.covariates.mean(axis=1, keepdims=True)
        return departures / self.covariate_spreads[:, None] * np.sqrt(self.scene.values).mean() / 2

    def _capped(self, readings: Readings) -> Floats:
        known, beyond = self.guide.gauges.covariates, _MOST_BEYOND * self.covariate_spreads
        return np.clip(
            readings.covariates, (known.min(axis=1) - beyond)[:, None], (known.max(axis=1) + beyond)[:, None]
        )
