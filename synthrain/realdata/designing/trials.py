"""The storms of a study, in one set to choose on and another to test on, seen by any network."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, islice

import numpy as np

from estimators import Estimator, InputError, Observations
from estimators.arrays import Floats, Ints
from synthrain import engine
from synthrain.plugins.methods import as_estimator
from synthrain.realdata.designing.sites import Sites
from synthrain.scores.regions import Regions
from synthrain.scores.sums import error_sums
from synthrain.sensors.gauges import Network
from synthrain.sensors.listed import PointGauges
from synthrain.study.experiments.base import LEARNING, Streams
from synthrain.study.experiments.field import FieldExperiment
from synthrain.study.experiments.grouping import Grouping
from synthrain.study.experiments.trial import Trial

_STORMS_TO_PICK_A_METHOD = 15


@dataclass
class Trials:
    """Even replicates of the study serve to choose, and odd ones to test. Real rain is split by day."""

    experiment: FieldExperiment
    seed: int
    regions: Regions | None
    fallbacks: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        if not isinstance(self.experiment.gauges, Network):
            raise InputError(
                "your own gauge sensor cannot be moved. Give the study a built-in kind of gauges."
            )
        if (days := self.grouping.days) is not None and len(set(days)) < 2:
            raise InputError(
                "sites are tested on other days than they are chosen on. Replay two days or more."
            )

    @cached_property
    def grouping(self) -> Grouping:
        stock = self.experiment.source.stock
        return Grouping(1, stock.days if stock else None)

    @cached_property
    def _fixed(self) -> FieldExperiment:
        """With one network, and one fit that has not seen the days that are tested on."""
        gauges, scores = (
            self.experiment.gauges.replace(redraw=False),
            self.experiment.scores.replace(stride=1),
        )
        return self.experiment.replace(gauges=gauges, scores=scores, refits=1)

    @cached_property
    def network(self) -> Sites:
        """The true places of the study's gauges."""
        faultless = self._fixed.gauges.replace(error=None, faults=())
        streams = Streams(self.seed, 0)
        storm = next(self.storms(testing=False))[0].storm
        seen = faultless.observe(storm, streams.rng("gauges"), site_rng=streams.lasting("sites"))
        return Sites(list(seen.ids or ()), seen.points)

    def storms(self, *, testing: bool) -> Iterator[tuple[Trial, int | None]]:
        """Each with the group of storms that it is not independent of, if any."""
        stock, grouping = self.experiment.source.stock, self.grouping
        for number in count(testing, 2):
            streams, supplied, group = Streams(self.seed, number), None, None
            if stock:
                index = int(streams.rng("truth").choice(grouping.scored if testing else grouping.training(0)))
                supplied, group = [stock.storm(self._fixed.domain, index)], int(grouping.of_storm[index])
            with warnings.catch_warnings(record=True, action="always") as caught:
                trial = self._fixed.draw(streams, supplied)
            self.fallbacks.update(str(warning.message) for warning in caught)
            assert isinstance(trial, Trial)
            yield trial, group

    @cached_property
    def _training(self) -> engine.TrainingSet:
        if not self._fixed.grouping.refits:
            return engine.TrainingSet()
        streams = Streams(self.seed, LEARNING)
        training = self._fixed.draw(streams, self._fixed.supply(streams))
        assert isinstance(training, engine.TrainingSet)
        return training

    def fitted(self, definition: object) -> Estimator:
        return engine.calibrate(as_estimator(definition), self._training).method

    def depends_on(self, method: Estimator, change: Callable[[Observations], Observations]) -> bool:
        """Whether that change to the observations alters the estimate of any early storm."""
        for trial, _ in islice(self.storms(testing=False), _STORMS_TO_PICK_A_METHOD):
            points = trial.storm.grid.points[:: max(trial.storm.grid.size // 200, 1)]
            before, after = (
                engine.predict(method, seen, points, rng=trial.streams.rng("estimator")).mean
                for seen in (trial.seen, change(trial.seen))
            )
            if not np.allclose(before, after, equal_nan=True):
                return True
        return False

    def best_first(self, methods: Mapping[str, Estimator]) -> list[str]:
        """By their squared error in some of the storms that are chosen on."""
        errors = dict.fromkeys(methods, 0.0)
        for trial, _ in islice(self.storms(testing=False), _STORMS_TO_PICK_A_METHOD * (len(methods) > 1)):
            for name, method in methods.items():
                try:
                    errors[name] += self.errors(trial, method, trial.seen)[0]["error2"]
                except InputError:
                    errors[name] = np.inf
        return sorted(errors, key=errors.__getitem__)

    def seen_by(self, trial: Trial, points: Floats, networks: Mapping[str, Ints]) -> dict[str, Observations]:
        """What each network of some of the points sees. A gauge reads the same in every network."""
        own = self.experiment.gauges
        assert isinstance(own, Network)
        # Lasting faults are drawn anew for each storm, so that no site is good or bad by luck.
        sensor = PointGauges(points=points.tolist(), error=own.error, faults=own.faults)
        with warnings.catch_warnings(action="ignore"):
            seen = sensor.observe(trial.storm, trial.streams.rng("gauges"))
        seen = seen.replace(radar=trial.seen.radar, grid=trial.seen.grid)
        return {name: seen.without(~np.isin(np.arange(len(points)), kept)) for name, kept in networks.items()}

    @cached_property
    def _cropped(self) -> Regions | None:
        return self.regions.cropped() if self.regions else None

    def errors(
        self, trial: Trial, method: Estimator, seen: Observations
    ) -> tuple[dict[str, float], Mapping[str, int]]:
        """The sums of the errors in the regions' means, or else in the cells; and the method's fallbacks."""
        grid, truth, support = trial.storm.grid, trial.truth, trial.scores.support
        if regions := self._cropped:
            truth = grid.read(trial.cell_means, regions.grid.points).reshape(regions.grid.shape)
            grid, support = regions.grid, "cell"
        estimate = engine.predict(method, seen, grid, support=support, rng=trial.streams.rng("estimator"))
        engine.require_finite(estimate, known := np.isfinite(truth))
        both = np.stack([truth, estimate.mean])
        true, estimated = regions.means(both, known) if regions else both
        return error_sums(true[np.isfinite(true)], estimated[np.isfinite(true)]), estimate.fallbacks
