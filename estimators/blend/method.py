"""The estimator `blend`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat, PositiveFloat, field_validator

from estimators.arrays import Bools, Floats, Ints
from estimators.base import Promises
from estimators.blend.fitting import USUAL, Field, fit_parameters
from estimators.blend.guide import RADAR_MISFIT, FirstGuess, Guide
from estimators.blend.local import NEIGHBORS
from estimators.blend.model import Model, stated
from estimators.blend.roots import RootNormal
from estimators.correlation import AnyCorrelation
from estimators.errors import InputError
from estimators.estimate import Estimate, OncePerField, assemble
from estimators.grid import Grid
from estimators.method import Method, Training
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

    @field_validator("smoothing")
    @classmethod
    def _check_shares(cls, shares: Three | None) -> Three | None:
        if shares and abs(sum(shares) - 1) > 1e-6:
            raise InputError(f"the shares sum to {sum(shares):g}. Make them sum to 1.")
        return shares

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

    def _learn(self, training: Training) -> dict[str, Any]:
        # The field at hand is fitted where it is estimated, since withheld gauges must be hidden from that.
        left_out = [name for name in _FITTED if getattr(self, name) is None]
        if not training.is_archive or not left_out:
            return {}
        with_radar = any(map(self._has_radar, training))

        def fields() -> Iterator[Field]:
            for scene in map(_in_order, training):
                if not with_radar:
                    yield scene, Guide.even(scene)
                elif self._has_radar(scene):
                    paired = scene.only_gauges(np.isfinite(scene.radar_at_gauges))
                    yield paired, Guide.of(paired)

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
        unaided = Blend(reach_km=self.reach_km)
        if not self._has_radar(scene):
            expects_radar = self.use_radar and self.smoothing is not None
            scene.count(
                "no radar, which the options assume: fitted to the gauges", everywhere & expects_radar
            )
            yield from (unaided if expects_radar else self)._fitted(scene, Guide.even(scene), everywhere)
            return
        guide = Guide.of(scene)
        paired, blind = np.isfinite(guide.gauges.texture), np.isnan(guide.targets.texture)
        scene.count(
            OncePerField("gauges used only where there is no radar, for lack of it above them"), ~paired
        )
        scene.count("no radar at the target: gauges used", blind)
        yield from self._fitted(scene.only_gauges(paired), guide.only(gauges=paired), ~blind)
        yield from unaided._fitted(scene, Guide.even(scene), blind)

    def _fitted(self, scene: Scene, guide: Guide, wanted: Bools) -> Iterator[tuple[Ints, Model]]:
        """Targets that withhold a gauge get parameters from the other folds, and neighbors from all."""
        withheld, gauge_folds = scene.targets.withheld, np.arange(len(scene.points)) % _FOLDS
        folds = (
            np.full(len(wanted), -1) if withheld is None else np.where(withheld < 0, -1, withheld % _FOLDS)
        )
        for fold in np.unique(folds[wanted]):
            chosen, taught = wanted & (folds == fold), gauge_folds != fold
            if not taught.any():
                continue
            field = scene.only_gauges(taught), guide.only(gauges=taught)
            parameters, informed = fit_parameters([field].__iter__, guide.wet_mm is not None, *self._given)
            guess = FirstGuess.of(field[0].values, field[1])
            if not informed and self.spread is None and field[0].values.any():
                scene.count("too few varying gauges to calibrate: usual spread used", chosen)
            if guess.is_capped(guide):
                scene.count("bias factor beyond tenfold: tenfold used", chosen)
            part = (
                (scene, guide) if chosen.all() else (scene.only_targets(chosen), guide.only(targets=chosen))
            )
            yield np.flatnonzero(chosen), Model(*part, guess, parameters, self.reach_km)


def _in_order(scene: Scene) -> Scene:
    """With the gauges sorted by place, so that neither folds nor ties in distance depend on their order."""
    order, targets = np.lexsort(scene.points.T), scene.targets
    if targets.withheld is not None:
        targets = replace(targets, withheld=np.append(np.argsort(order), -1)[targets.withheld])
    return replace(scene, points=scene.points[order], values=scene.values[order], targets=targets)
