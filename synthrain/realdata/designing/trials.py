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
from synthrain.plugins.adapters import read_gauges
from synthrain.plugins.methods import as_estimator
from synthrain.realdata.designing.sites import Sites
from synthrain.scores.regions import Regions
from synthrain.scores.sums import error_sums
from synthrain.sensors.gauges import Network, numbered
from synthrain.study.experiments.base import LEARNING, Streams
from synthrain.study.experiments.field import FieldExperiment
from synthrain.study.experiments.grouping import Grouping
from synthrain.study.experiments.trial import Trial

_STORMS_TO_PICK_A_METHOD = 15
_IMMOVABLE = (
    "your own gauge sensor cannot be moved. Give the study a built-in kind of gauges, or a subclass that "
    "leaves the places to its parent."
)


@dataclass
class Trials:
    """Even replicates of the study serve to choose, and odd ones to test. Real rain is split by day."""

    experiment: FieldExperiment
    seed: int
    regions: Regions | None
    fallbacks: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        if not isinstance(self.experiment.gauges, Network):
            raise InputError(_IMMOVABLE)
        if (days := self.grouping.days) is not None and len(set(days)) < 2:
            raise InputError(
                "sites are tested on other days than they are chosen on. Replay two days or more."
            )

    @cached_property
    def grouping(self) -> Grouping:
        stock = self.experiment.choice
        return Grouping(1, stock.days if stock else None)

    @cached_property
    def _fixed(self) -> FieldExperiment:
        """With one network, and one fit that has not seen the days that are tested on."""
        return self._with(self._gauges.moved_to(self.network.points, self.network.ids))

    def _with(self, gauges: Network) -> FieldExperiment:
        scores = self.experiment.scores.replace(stride=1, extremes=None)
        return self.experiment.replace(gauges=gauges, scores=scores, refits=1)

    @property
    def _gauges(self) -> Network:
        assert isinstance(self.experiment.gauges, Network)
        return self.experiment.gauges

    @cached_property
    def network(self) -> Sites:
        """The true places of the study's gauges."""
        faultless = self._gauges.model_copy(update={"redraw": False, "error": None, "faults": ()})
        trial, _ = next(self._storms(self._with(faultless), testing=False))
        points, rng = trial.seen.points, trial.streams.rng("gauges")
        # A subclass's own observe may put the gauges where it likes.
        probe = trial.storm.grid.points[:1]
        if not np.array_equal(read_gauges(faultless.moved_to(probe), trial.storm, rng, None).points, probe):
            raise InputError(_IMMOVABLE)
        return Sites(list(trial.seen.ids or numbered(len(points))), points)

    def storms(self, *, testing: bool) -> Iterator[tuple[Trial, int | None]]:
        """Each with the group of storms that it is not independent of, if any."""
        return self._storms(self._fixed, testing=testing)

    def _storms(self, experiment: FieldExperiment, *, testing: bool) -> Iterator[tuple[Trial, int | None]]:
        stock, grouping = experiment.choice, self.grouping
        for number in count(testing, 2):
            streams, supplied, group = Streams(self.seed, number), None, None
            if stock:
                index = int(streams.rng("truth").choice(grouping.scored if testing else grouping.training(0)))
                supplied, group = [stock.storm(experiment.domain, index)], int(grouping.of_storm[index])
            with warnings.catch_warnings(record=True, action="always") as caught:
                trial = experiment.draw(streams, supplied)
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
                    errors[name] += self.errors(trial, name, method, trial.seen)[0]["error2"]
                except InputError:
                    errors[name] = np.inf
        return sorted(errors, key=errors.__getitem__)

    def seen_by(self, trial: Trial, points: Floats, networks: Mapping[str, Ints]) -> dict[str, Observations]:
        """What each network of some of the points sees. The present gauges come first among the points.

        They read what they read in a run, with the faults that the method has learnt of. The lasting faults
        of new gauges are drawn anew for each storm, so that no site is good or bad by luck.
        """
        seen, present = trial.seen, len(self.network)
        if len(points) > present:
            with warnings.catch_warnings(action="ignore"):
                grown = read_gauges(
                    self._gauges.moved_to(points), trial.storm, trial.streams.rng("gauges"), None
                )
            seen = seen.replace(
                points=np.vstack([seen.points, grown.points[present:]]),
                values=np.append(seen.values, grown.values[present:]),
                ids=[*self.network.ids, *(f"new site {number}" for number in range(present, len(points)))],
            )
        return {name: seen.without(~np.isin(np.arange(len(points)), kept)) for name, kept in networks.items()}

    @cached_property
    def _cropped(self) -> Regions | None:
        return self.regions.cropped() if self.regions else None

    def errors(
        self, trial: Trial, name: str, method: Estimator, seen: Observations
    ) -> tuple[dict[str, float], Mapping[str, int]]:
        """The sums of the errors in the regions' means, or else in the cells; and the method's fallbacks."""
        grid, truth = trial.storm.grid, np.where(trial.scorer.scored, trial.truth, np.nan)
        if regions := self._cropped:
            truth = grid.read(trial.cell_means, regions.grid.points).reshape(regions.grid.shape)
            grid = regions.grid
        rng = trial.streams.rng(f"estimator {name}")
        estimate = engine.predict(method, seen, grid, support=trial.scores.support, rng=rng)
        engine.require_finite(estimate, known := np.isfinite(truth))
        both = np.stack([truth, estimate.mean])
        true, estimated = regions.means(both, known) if regions else both
        return error_sums(true[np.isfinite(true)], estimated[np.isfinite(true)]), estimate.fallbacks
