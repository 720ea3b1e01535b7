"""The estimator `blend`."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat, PositiveFloat, PrivateAttr, field_validator

from estimators.arrays import Bools, Floats, Ints
from estimators.base import FromArchive, Promises
from estimators.blend.checks import check_sources
from estimators.blend.experience import Experience
from estimators.blend.fitting import USUAL, Field, fit_parameters
from estimators.blend.guide import RADAR_MISFIT, FirstGuess, Guide
from estimators.blend.joint import Joint
from estimators.blend.learning import learn_experience
from estimators.blend.lessons import in_words
from estimators.blend.local import NEIGHBORS
from estimators.blend.model import Model, stated
from estimators.blend.roots import RootNormal
from estimators.blend.sensors import Sensors
from estimators.blend.trust import RADAR, Trust
from estimators.correlation import AnyCorrelation
from estimators.errors import InputError
from estimators.estimate import Estimate, OncePerField, assemble
from estimators.grid import Grid
from estimators.method import NOWHERE, Method, Training
from estimators.observations import Observations
from estimators.scene import Scene
from estimators.simulation import KrigingErrors, Lasting
from estimators.targets import Support, Targets

_FOLDS = 10
_FITTED = ("correlation", "smoothing", "spread", "patchiness")

Three = tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]


class Blend(Method):
    """Gauges, and radar if there is any, with a calibrated distribution of depth at each target.

    The square root of depth is kriged with that of the radar as drift, and taken as normal, censored at
    zero. Its spread follows the rain, and is fitted to the errors
    at gauges left out in turn. Away from the gauges the estimate fades to the bias-corrected radar.

    >>> seen = Observations([[0, 0], [9, 1], [2, 8], [10, 10], [5, 4]], [0.0, 1.2, 3.0, 6.5, 2.0])
    >>> result = Blend().predict(seen, [[7, 7]])
    >>> bool(0 < result.quantile(0.05)[0] < result.mean[0] < result.quantile(0.95)[0])
    True
    """

    kind: ClassVar[str] = "blend"
    most_record_steps: ClassVar[int] = 200

    use_radar: bool = True
    """Use the radar if there is one; `false` uses the gauges alone."""
    correlation: AnyCorrelation | None = None
    """The correlogram of the square roots about their drift; fitted if left out."""
    smoothing: Three | None = None
    """Shares, summing to 1, of the radar as it is and smoothed over 1.5 and 3 km; fitted if left out."""
    spread: Three | None = None
    """Weights in the sill of the gauges' scatter, the radar's texture and the depth; fitted if left out."""
    patchiness: NonNegativeFloat | None = None
    """How far a small mean stands for a chance of rain, not for a certain trace; fitted if left out."""
    reach_km: PositiveFloat | None = None
    """The distance at which the gauges' say has faded to 37 %; if left out, 40 km or more."""
    trust: dict[str, float] | None = None
    """Fixed weights by name, such as `{radar = 1}`; those of the other sources are learnt."""
    experience: Experience | None = None
    """What a record has shown of each source; learnt in `fit` or `fit_record` if left out."""

    _is_from_record: bool = PrivateAttr(default=False)

    @field_validator("smoothing")
    @classmethod
    def _check_shares(cls, shares: Three | None) -> Three | None:
        if shares and abs(sum(shares) - 1) > 1e-6:
            raise InputError(f"the shares sum to {sum(shares):g}. Make them sum to 1.")
        return shares

    @field_validator("trust")
    @classmethod
    def _check_radar_weight(cls, trust: dict[str, float] | None) -> dict[str, float] | None:
        if trust and not 0 <= trust.get(RADAR, 1) <= 1:
            raise InputError(f"the radar's weight is {trust[RADAR]:g}. Give it a number from 0 to 1.")
        return trust

    @property
    def revision(self) -> int:
        # Earlier releases trusted any radar fully.
        return int(self.use_radar and (self.trust or {}).get(RADAR) != 1)

    @property
    def promises(self) -> Promises:
        return self._declare(exact=True, uses=[self.correlation])

    def sample(
        self,
        seen: Observations,
        targets: Grid | ArrayLike,
        rng: np.random.Generator,
        members: int = 50,
        support: Support = "point",
        lasting: Lasting | None = None,
    ) -> Floats:
        """Fields in mm that have the distribution of ``predict`` at each target, and pass through the gauges.

        They are ``[member, y, x]`` on a grid and ``[member, n]`` at points. ``lasting`` ties the steps of a
        record together, and is given by ``synthrain estimate``.
        """

        def draw(scene: Scene) -> Floats:
            models = list(self._models(scene)) if len(scene.points) else []
            parts = [(chosen, model.estimate()) for chosen, model in models]
            estimate = self._joined(scene, parts)
            assert isinstance(estimate.distribution, RootNormal)
            # One field of errors serves all targets, so that it runs on across the edge of the radar.
            errors = KrigingErrors(USUAL, scene.points, NEIGHBORS)
            if models:
                chosen, model = max(models, key=lambda part: len(part[0]))
                errors = model.errors(chosen, len(scene.targets))
            fields = errors.draw(scene.targets, rng, members)
            if lasting is not None:
                lasting.mix_into(fields)
            for field in fields:
                field[:] = estimate.distribution.depth(field)
            return fields

        return self._members(draw, seen, Targets.of(targets, support), rng, members)

    @property
    def _given(self) -> list[Any]:
        return [getattr(self, name) for name in _FITTED]

    def _has_radar(self, scene: Scene) -> bool:
        return self.use_radar and scene.seen.radar is not None

    def ignores(self, seen: Observations) -> tuple[str, ...]:
        return ()

    def explain(self, seen: Observations) -> list[str]:
        scene = _in_order(self._scene(seen, NOWHERE))
        field = self._field(scene, self._has_radar(scene))
        if not len(field[0].points):
            return []
        trust, judged = self._weighed(field), None
        if len(trust.guide.sensors):
            joint = Joint(trust, trust.fit_parameters(*self._given)[0])
            trust, judged = joint.trust, joint.judged
        return in_words(trust, judged, self.trust or {}, self.experience or Experience())

    def replace(self, **changes: Any) -> Self:
        changed = super().replace(**changes)
        changed._is_from_record = self._is_from_record and "experience" not in changes
        return changed

    @property
    def not_withheld(self) -> tuple[str, ...]:
        is_from_record = self.experience is not None and "experience" not in self._learnt
        return (*super().not_withheld, *[FromArchive("its experience of a record")] * is_from_record)

    @property
    def learns_from_record(self) -> bool:
        return self._lacks_experience or super().learns_from_record

    @property
    def _lacks_experience(self) -> bool:
        return self.experience is None or "experience" in self._learnt or self._is_from_record

    def fit_record(self, record: Sequence[Observations]) -> Self:
        if not self._lacks_experience or len(record) < 2:
            return self
        found = self.replace(experience=None)._learn_experience(self._training(record, Counter()))
        if not found and self.experience is None:
            return self
        fitted = self.replace(experience=found.get("experience"))
        fitted._learnt = {name: value for name, value in self._learnt.items() if name != "experience"}
        fitted._is_from_record = True
        return fitted

    def _fitting_steps(self) -> list[Callable[[Any, Training], dict[str, Any]]]:
        return [Blend._learn_experience, *super()._fitting_steps()]

    def _learn_experience(self, training: Training) -> dict[str, Any]:
        if self.experience is not None:
            return {}
        scenes = (scene for scene in training if scene.values.any() and self._has_weights_to_learn(scene))
        wettest = heapq.nlargest(self.most_record_steps, scenes, key=lambda scene: scene.values.mean())
        fields = [self._field(scene, self._has_radar(scene)) for scene in map(_in_order, wettest)]
        found = learn_experience([field for field in fields if field[0].values.any()], self.trust or {})
        return {"experience": found} if found else {}

    def _has_weights_to_learn(self, scene: Scene) -> bool:
        names = [*scene.seen.covariates, *[RADAR] * self._has_radar(scene)]
        return bool(scene.seen.networks or set(names) - set(self.trust or {}))

    def _scene(self, seen: Observations, targets: Targets, own: Ints | None = None) -> Scene:
        scene = super()._scene(seen, targets, own)
        if not len(scene.points) and any(
            np.isfinite(each.values).any() for each in scene.seen.networks.values()
        ):
            scene = super()._scene(seen.pooled(), targets, own)
            scene.count("no valid gauge: the other networks taken as gauges")
        check_sources(scene, seen, self.trust or {})
        return scene

    def _field(self, scene: Scene, with_radar: bool) -> Field:
        """The gauges and sensors that have radar above them, if that is used."""
        sensors = Sensors.of(scene.seen.networks).knowing(self.experience.networks if self.experience else {})
        guide = Guide.of(scene, with_radar, sensors)
        paired, covered = np.isfinite(guide.gauges.texture), np.isfinite(guide.at_sensors.texture)
        scene.count(
            OncePerField("gauges used only where there is no radar, for lack of it above them"), ~paired
        )
        scene.count(
            OncePerField("sensors used only where there is no radar, for lack of it above them"), ~covered
        )
        return scene.only_gauges(paired), guide.only(gauges=paired, sensors=covered)

    def _weighed(self, field: Field) -> Trust:
        return Trust(*field, self.trust or {}, self.experience or Experience())

    def _learn(self, training: Training) -> dict[str, Any]:
        # The field at hand is fitted where it is estimated, since withheld gauges must be hidden from that.
        left_out = [name for name in _FITTED if getattr(self, name) is None]
        if not training.is_archive or not left_out:
            return {}
        with_radar = any(map(self._has_radar, training))

        def fields() -> Iterator[Field]:
            for scene in map(_in_order, training):
                if with_radar == self._has_radar(scene):
                    field = self._field(scene, with_radar)
                    if len(field[0].points):
                        yield field[0], self._weighed(field).guide

        found, informed = fit_parameters(fields, with_radar, *self._given)
        if not informed:
            training.notes["too few wet gauges to calibrate: left to each field"] += 1
            return {}
        values = (
            found.correlation,
            tuple(found.smoothing.tolist()),
            tuple(found.spread.tolist()),
            found.patchiness,
        )
        learnt = dict(zip(_FITTED, values, strict=True))
        return {name: learnt[name] for name in left_out if with_radar or name != "smoothing"}

    def _estimate(self, scene: Scene) -> Estimate:
        return self._joined(scene, [(chosen, model.estimate()) for chosen, model in self._models(scene)])

    def _without_gauges(self, scene: Scene) -> Estimate:
        return self._joined(scene, [])

    def _joined(self, scene: Scene, parts: list[tuple[Ints, Estimate]]) -> Estimate:
        """Targets that no model serves get the radar as it is."""
        left = np.ones(len(scene.targets), dtype=bool)
        for chosen, _ in parts:
            left[chosen] = False
        radar = scene.radar_at_targets[left] if self._has_radar(scene) else np.full(left.sum(), np.nan)
        scene.count("no valid gauge under the radar: radar used", np.isfinite(radar))
        scene.count("no valid gauge and no radar: no estimate", np.isnan(radar))
        alone = np.flatnonzero(left), stated(radar, 2 * RADAR_MISFIT * radar)
        return assemble(len(left), [*parts, alone])

    def _models(self, scene: Scene) -> Iterator[tuple[Ints, Model]]:
        """Each model, with the targets that it serves."""
        scene, everywhere = _in_order(scene), np.ones(len(scene.targets), dtype=bool)
        # Options meant for what the radar leaves unexplained say too little about the rain itself.
        unaided = self.model_copy(update=dict.fromkeys(_FITTED))
        if not self._has_radar(scene):
            expects_radar = self.use_radar and self.smoothing is not None
            scene.count(
                "no radar, which the options assume: fitted to the gauges", everywhere & expects_radar
            )
            yield from (unaided if expects_radar else self)._served(*self._field(scene, False), everywhere)
            return
        paired, guide = self._field(scene, True)
        blind = np.isnan(guide.targets.texture)
        scene.count("no radar at the target: gauges used", blind)
        yield from self._served(paired, guide, ~blind)
        if blind.any():
            yield from unaided._served(*self._field(scene, False), blind)

    def _served(self, scene: Scene, guide: Guide, wanted: Bools) -> Iterator[tuple[Ints, Model]]:
        """Each target gets a model with the covariates that it has."""
        known = np.isfinite(guide.targets.covariates)
        for name, has in zip(guide.covariates, known, strict=True):
            scene.count(f"no {name} at the target: estimated without it", wanted & ~has)
        patterns = 2 ** np.arange(len(known)) @ known
        for pattern in np.unique(patterns[wanted]):
            chosen = wanted & (patterns == pattern)
            yield from self._fitted(scene, guide.only_covariates(known[:, chosen.argmax()]), chosen)

    def _fitted(self, scene: Scene, guide: Guide, wanted: Bools) -> Iterator[tuple[Ints, Model]]:
        """Targets that withhold a gauge get parameters from the other folds, and neighbors from all."""
        folds, gauge_folds = _folds(scene)
        for fold in np.unique(folds[wanted]):
            chosen, taught = wanted & (folds == fold), gauge_folds != fold
            if not taught.any():
                continue
            lesson = scene.only_gauges(taught)
            trust = self._weighed((lesson, guide.only(gauges=taught)))
            parameters, informed = trust.fit_parameters(*self._given)
            guess = FirstGuess.of(lesson.values, trust.guide)
            if not informed and self.spread is None and lesson.values.any():
                scene.count("too few varying gauges to calibrate: usual spread used", chosen)
            if trust.guess.is_capped(guide):
                scene.count("bias factor beyond tenfold: tenfold used", chosen)
            if trust.is_radar_held:
                scene.count("too few gauges to confirm the bias factor: the radar's weight lowered", chosen)
            part, own = (
                (scene, guide) if chosen.all() else (scene.only_targets(chosen), guide.only(targets=chosen))
            )
            for name, beyond in zip(own.covariates, trust.beyond_range(own.targets), strict=True):
                scene.count(f"{name} far outside its range at the gauges: its effect capped", beyond)
            own, errors = trust.applied(own), None
            if len(own.sensors):
                joint = Joint(trust, parameters)
                own, errors = joint.applied(part, own), joint.errors
            model = Model(part, own, guess, parameters, self.reach_km, errors)
            yield np.flatnonzero(chosen), model


def _folds(scene: Scene) -> tuple[Ints, Ints]:
    """The fold of each target, or -1 if it withholds no gauge; and that of each gauge."""
    withheld, gauges = scene.targets.withheld, np.arange(len(scene.points))
    if withheld is None:
        return np.full(len(scene.targets), -1), gauges
    # A few withheld gauges make one fold.
    is_few = len(withheld) * _FOLDS <= len(gauges)
    folds = np.isin(gauges, withheld).astype(np.int64) if is_few else gauges % _FOLDS
    return np.append(folds, -1)[withheld], folds


def _in_order(scene: Scene) -> Scene:
    """With the gauges sorted by place, so that neither folds nor ties in distance depend on their order."""
    order, targets = np.lexsort(scene.points.T), scene.targets
    if targets.withheld is not None:
        targets = replace(targets, withheld=np.append(np.argsort(order), -1)[targets.withheld])
    return replace(scene, points=scene.points[order], values=scene.values[order], targets=targets)
