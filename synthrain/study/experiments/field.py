"""The experiment that estimates a field of rain from radar and gauges."""

import warnings
from collections.abc import Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, SkipValidation, model_validator

from estimators import Estimator, Grid, InputError, Observations
from estimators.errors import KeyInputError, unknown_name
from estimators.sharing import once, seconds_alone
from estimators.spec import Spec, plain
from estimators.subclasses import overrides
from synthrain import engine
from synthrain.plugins.adapters import (
    as_gauges,
    as_optional_radar,
    as_truth,
    draw_storm,
)
from synthrain.plugins.base import code_digests
from synthrain.plugins.methods import Definition, as_definition, as_estimator, has_own_fit_record
from synthrain.scores.extremes import EXTREME_METRICS
from synthrain.scores.metrics import FIELD_METRICS
from synthrain.scores.spatial import block_side
from synthrain.scores.uncertainty import GROUPS
from synthrain.sensors.base import GaugeSensor, RadarSensor
from synthrain.study.experiments.base import LEARNING, OBSERVATIONS, Experiment, Outcome, Streams, TooShort
from synthrain.study.experiments.diagnostics import DIAGNOSTIC_SCORES, diagnose
from synthrain.study.experiments.event_diagnostics import (
    RememberedEvent,
    check_scan_error,
    scan_error_sums,
    strip_arrays,
)
from synthrain.study.experiments.field_options import GridSpec, Scores
from synthrain.study.experiments.grouping import Grouping
from synthrain.study.experiments.scorers import Attempt, all_sums
from synthrain.study.experiments.sensing import Sensing
from synthrain.study.experiments.trial import Trial
from synthrain.study.tables import estimators_by_name, under_key
from synthrain.truth.base import Event, StillEvent, Stock, Storm, Truth
from synthrain.truth.replay import Replay
from synthrain.truth.time import Time

if TYPE_CHECKING:
    from synthrain.files.places.plane import Plane

ORACLE = "oracle"


def named_estimators(value: Any) -> dict[str, Definition]:
    """Estimators by name, from a list of kinds or a table whose names serve as kinds unless one is given."""
    if not (value := estimators_by_name(value)):
        raise InputError('name at least one estimator, as [estimators.idw] or estimators = ["idw"].')
    if OBSERVATIONS in value:
        raise KeyInputError(
            (OBSERVATIONS,),
            "this name is taken by the scores of the sensors. Give the estimator another name.",
        )
    methods = {}
    for name, item in value.items():
        with under_key(name):
            methods[name] = as_definition({"kind": name, **item} if isinstance(item, Mapping) else item)
    return methods


class FieldExperiment(Experiment):
    """Estimates a field of rain from radar and gauges, and scores it against the truth."""

    kind: ClassVar[str] = "field"
    metrics: ClassVar = (*FIELD_METRICS, *EXTREME_METRICS)
    comparing_keys: ClassVar = ("oracle", "scores.baseline")

    grid: GridSpec = GridSpec()
    """The domain."""
    truth: Annotated[Truth, BeforeValidator(as_truth)]
    """Where the storms come from."""
    time: Time | None = None
    """The interval that is scored, and its frames. Rain that moves has a default; other rain has no time."""
    radar: Annotated[RadarSensor | None, BeforeValidator(as_optional_radar)] = None
    """The radar; leave it out for a study of gauges alone."""
    gauges: Annotated[GaugeSensor, BeforeValidator(as_gauges)]
    """The gauge network."""
    estimators: Annotated[dict[str, SkipValidation[Definition]], BeforeValidator(named_estimators)]
    """The methods on trial, as `[estimators.NAME]`; `kind` defaults to the name."""
    scores: Scores = Scores()
    """How they are scored."""
    climatology: int = Field(default=0, ge=0, le=10_000)
    """Separate storms that the estimators learn from, through the sensors. With 0, they fit each field."""
    refits: int = Field(default=10, ge=1, le=GROUPS)
    """How many climatologies are drawn, each for its share of the replicates. With 1, the standard errors
    leave out how much the fit varies."""
    record: int = Field(default=0, ge=0, le=10_000)
    """Separate storms from which only the bias factors of a record are learnt, as `validate` learns them."""
    oracle: bool = False
    """Add the conditional mean under the true parameters as a reference, and compare all with it."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in self.scores.baseline:
            if name not in self.parts or name == OBSERVATIONS:
                raise KeyInputError(("scores", "baseline"), unknown_name("estimator", name, self.estimators))
        for name, method in self.estimators.items():
            if as_estimator(method).uses_radar and self.radar is None:
                raise KeyInputError(("estimators", name), "this method needs radar. Add a [radar] table.")
        if self.scores.within == "radar" and self.radar is None:
            raise KeyInputError(
                ("scores", "within"), "this option needs radar, but the study has none. Add a [radar] table."
            )
        if self.scores.stride > 1 and self.gauges.has_fixed_sites:
            raise KeyInputError(
                ("scores", "stride"),
                "these gauges stand in the same places in every storm, so the few scored cells could "
                "all lie near them, or all far away. Set scores.stride = 1, or place the gauges at random.",
            )
        if GROUPS % self.refits:
            raise KeyInputError(
                ("refits",),
                f"the number of training sets should divide {GROUPS}. Choose one such as 1, 5, 10, 20 or 50.",
            )
        if self.oracle and ORACLE in self.estimators:
            raise KeyInputError(("estimators", ORACLE), "this name is taken by the oracle. Choose another.")
        return self

    @cached_property
    def parts(self) -> Mapping[str, Spec]:
        parts: dict[str, Spec] = {OBSERVATIONS: Spec(), **self.estimators}
        if self.oracle:
            from synthrain.oracle import Oracle

            with under_key("oracle"):
                parts[ORACLE] = Oracle(**{key: getattr(self, key) for key in ("truth", "radar", "gauges")})
        return parts

    @property
    def baselines(self) -> tuple[str, ...]:
        chosen = self.scores.baseline or (next(iter(self.estimators)),)
        return tuple(dict.fromkeys(chosen + (ORACLE,) * self.oracle))

    @property
    def references(self) -> tuple[str, ...]:
        return (OBSERVATIONS,) + (ORACLE,) * self.oracle

    @property
    def averaged_scores(self) -> tuple[str, ...]:
        return (*DIAGNOSTIC_SCORES, *self.scores.custom)

    @cached_property
    def source(self) -> Truth:
        """The truth as it is drawn: as events, if the study has a time."""
        with under_key("time"):
            return self.truth.over(self.time)

    @property
    def _training_storms(self) -> int:
        return self.climatology + self.record

    @property
    def choice(self) -> Stock | None:
        """The real storms among which the study chooses. A subclass that draws its own leaves it none."""
        drawing = ("sample", "sample_event") if self.time else ("sample",)
        if isinstance(self.truth, Replay) and any(overrides(self.truth, method) for method in drawing):
            return None
        return self.source.stock

    @property
    def grouping(self) -> Grouping:
        stock = self.choice
        return Grouping(self.refits * bool(self._training_storms), stock.days if stock else None)

    @property
    def revision(self) -> int:
        # Earlier replicates lack their groups, and their withheld gauges may have had a part in the fit.
        leaked = self.scores.leave_one_out and not self.gauges.redraw
        is_regrouped = self.source.stock or (self._training_storms and (self.refits > 1 or leaked))
        # Later ones estimated parts as if they were whole intervals, and lost withheld gauges' distributions.
        withholds_spread = self.scores.leave_one_out and self.scores.calibration
        # They also weighed the cells of regions on the Earth by their area on the km plane.
        is_on_earth = self.scores.regions and self.plane and self.plane.placed
        return bool(is_regrouped) + bool(self._durations_min or withholds_spread) + bool(is_on_earth)

    @property
    def _durations_min(self) -> tuple[float, ...]:
        return self.scores.extremes.durations_min if self.scores.extremes else ()

    @property
    def domain(self) -> Grid:
        with under_key("grid"):
            return self.source.own_grid(self.grid.cell_km) or self.grid.build()

    @cached_property
    def plane(self) -> "Plane | None":
        """Where the grid lies, if that is known. Once asked for, it travels to the workers."""
        if stock := self.source.stock:
            return stock.plane
        return self.grid.plane.build() if self.grid.plane else None

    @cached_property
    def common_draw(self) -> str | None:
        # A user's code may keep state, or write to what it is handed. Estimators are handed copies.
        if code_digests([self.truth, self.radar, self.gauges, self.scores]):
            return None
        return repr(plain([self.source, self.grid]))

    def settings(self) -> dict[str, Any]:
        # Comparisons are made from stored sums, so they can change without new work.
        return Experiment.settings(self.replace(oracle=False, scores=self.scores.replace(baseline=())))

    def check(self) -> None:
        try:
            stock = self.source.stock
        except InputError as error:
            raise TooShort(("truth",), str(error)) from None
        if stock and self.oracle:
            raise TooShort(("oracle",), "the oracle is known only for lognormal rain. Set oracle = false.")
        if stock and self.choice and self._training_storms and len(set(stock.days)) < 2:
            raise TooShort(
                ("climatology",),
                "the training set must come from other days than are scored, but all usable fields are "
                "from one "
                "day. Give more days, or fit each field by itself with --set climatology=0.",
            )
        grid = self.domain
        for key, part in {"truth": self.source, "radar": self.radar, "gauges": self.gauges}.items():
            with under_key(key):
                if part is not None:
                    part.check(grid)
                if isinstance(part, RadarSensor | GaugeSensor):
                    part.check_time(self.source.event_time)
                    if self._durations_min and not part.gives_parts:
                        raise InputError(
                            "your own `observe` reads whole intervals, but scores.extremes.durations_min "
                            "asks for their parts. Give its class a method `sums` too, or leave out that key."
                        )
        if "scan-error" in self.scores.diagnostics:
            with under_key("scores", "diagnostics"):
                check_scan_error(self.radar)
        self.scores.check(grid, self.plane)
        with under_key("scores", "extremes"):
            if self.scores.extremes:
                self.scores.extremes.check(grid, self.source.event_time)
        if not self.gauges.redraw and not code_digests([self.truth, self.radar, self.gauges]):
            with under_key("gauges"), warnings.catch_warnings(action="ignore"):
                self.trial(Streams(0, 0))  # Only a storm shows whether a fixed network can be placed.
        with under_key("scores", "areas_km2"):
            for area in self.scores.areas_km2:
                block_side(grid, area)
        if self.oracle:
            with under_key("oracle"):
                if self.scores.support != "point":
                    raise InputError(
                        "the oracle is known only for point values, not for cell means. Set "
                        'scores.support = "point".'
                    )
                self.parts[ORACLE].check(grid, "point")  # type: ignore[attr-defined]

    def notes(self) -> list[str]:
        notes, grid = [], self.domain
        if stock := self.source.stock:
            size = f"{len(grid.x)} × {len(grid.y)} cells of {grid.dx_km:.3g} km"
            notes += [f"Real fields are the truth, and set the domain: {size}.", *stock.notes]
            notes += self.grouping.notes()
        for area in self.scores.areas_km2:
            if block_side(grid, area) > min(grid.shape):
                notes.append(f"No block of {area:g} km² fits on the domain, so that size has no score.")
        if count := self._training_storms:
            how = "anew for each group of replicates, so the intervals include the fit"
            how = how if self.refits > 1 else "once, so the intervals leave out how much that fit varies"
            notes.append(f"The estimators learnt from {count} separate storms, {how}.")
        if not self.gauges.redraw:
            notes.append("One network serves all storms, so the intervals hold for that network.")
        if self.oracle:
            notes.append(
                "The oracle knows the true parameters. It is a bound, not a method, and is not ranked."
            )
        return notes

    def warnings(self) -> list[str]:
        unfitted = (self.fit_warnings(name, as_estimator(method)) for name, method in self.estimators.items())
        return self.file_warnings() + [line for lines in unfitted for line in lines]

    def fit_warnings(self, name: str, method: Estimator) -> list[str]:
        """What a method could learn, but is given no storms for."""
        cure = "To fit it to separate storms, add {} = 30 at the top of the study.".format
        lines = []
        if not self.climatology:
            lines += engine.unfitted_note(name, method, cure("climatology"), has_record=bool(self.record))
        if not self.record and has_own_fit_record(method):
            lines.append(f"{name} runs without what its `fit_record` learns. {cure('record')}")
        return lines

    def file_warnings(self) -> list[str]:
        stock, regions = self.source.stock, self.scores.regions
        own_choice = (
            f"{type(self.truth).__name__} draws its own storms from the real ones, so the intervals treat "
            "replicates as independent. They hold for these files, and are too narrow for other rain. "
            "Storms that are learnt from may also be scored."
        )
        return [
            *(f"Warning: {line}" for line in (stock.warnings if stock else [])),
            *([own_choice] if stock and not self.choice else []),
            *super().file_warnings(),
            *(regions.warnings(self.domain, self.plane) if regions else []),
        ]

    def inputs(self) -> list[Path]:
        stock = self.source.stock
        return [*(stock.files if stock else []), *super().inputs(), *self.scores.inputs()]

    def dated_names(self) -> list[str]:
        return stock.dated_names if (stock := self.source.stock) else []

    def supply(self, streams: Streams) -> list[Storm] | None:
        if not (stock := self.choice):
            return None
        if streams.replicate > LEARNING:
            return [stock.storm(self.domain, self.grouping.draw(streams.rng("truth")))]
        among = self.grouping.training(LEARNING - streams.replicate)
        numbers = [int(streams.rng("truth", index).choice(among)) for index in range(self._training_storms)]
        # A storm that is drawn twice travels to the worker once.
        storms = {number: stock.storm(self.domain, number) for number in set(numbers)}
        return [storms[number] for number in numbers]

    def draw(self, streams: Streams, supplied: list[Storm] | None) -> Trial | engine.TrainingSet:
        if streams.replicate > LEARNING:
            return self._observe(streams, supplied, 0)
        whole, parts = [], {minutes: list[Observations]() for minutes in self._durations_min}
        for index in range(self._training_storms):
            trial = self._observe(streams, supplied, index)
            whole.append(trial.seen)
            for minutes, fields in parts.items():
                # One part of each storm, so that every duration is learnt from as many separate fields.
                own = trial.seen_in_parts(minutes)
                fields.append(own[index % len(own)])
        count = self.climatology
        of_parts = {minutes: engine.TrainingSet(own[count:], own[:count]) for minutes, own in parts.items()}
        return engine.TrainingSet(whole[count:], whole[:count], of_parts)

    def trial(self, streams: Streams) -> Trial:
        """Draw one replicate in this process."""
        return self._observe(streams, self.supply(streams), 0)

    def _observe(self, streams: Streams, supplied: list[Storm] | None, index: int) -> Trial:
        given = supplied[index] if supplied else None
        # The domain of real rain comes from its files, which a worker may not see.
        origin = given or (self.source, self.domain), streams, index
        storm = given or once(
            lambda: draw_storm(self.source, self.domain, streams.rng("truth", index)), "storm", origin
        )
        if self.scores.extremes and isinstance(storm, Event) and not isinstance(storm, StillEvent):
            storm = RememberedEvent(storm)
        sensing = Sensing(self.radar, self.gauges, storm, streams, index)
        seen, parts = sensing.whole(origin), cache(sensing.parts)
        return Trial(storm, seen, self.scores, streams, parts, self.plane if self.scores.regions else None)

    def learn(self, trial: engine.TrainingSet, name: str) -> Outcome:
        if name in self.references:
            return Outcome()
        method = as_estimator(self.estimators[name])
        calibrated = engine.calibrate(method, trial, withholding=self.scores.leave_one_out)
        if not calibrated.has_learnt:
            return Outcome()
        return Outcome(fitted=calibrated, learnt=calibrated.method.learnt)

    def attempt(self, trial: Trial, name: str, fitted: engine.Calibrated | None) -> Attempt:
        """Run one estimator, without scoring it."""
        calibrated = fitted or engine.Calibrated(as_estimator(self.parts[name]))
        rng, start = trial.streams.rng(f"estimator {name}"), seconds_alone()
        estimate = engine.predict(
            calibrated.method, trial.seen, trial.targets, support=self.scores.support, rng=rng
        )
        seconds = seconds_alone() - start
        return Attempt(trial, name, calibrated, estimate, seconds, rng, name in self.references)

    def score(self, trial: Trial, name: str, fitted: engine.Calibrated | None) -> Outcome:
        if name == OBSERVATIONS:
            return self._describe(trial)
        attempt = self.attempt(trial, name, fitted)
        estimate = attempt.estimate
        engine.require_finite(estimate, attempt.scored)
        return Outcome(all_sums(attempt), dict(estimate.fallbacks), trial.examples(estimate=estimate.mean))

    def _describe(self, trial: Trial) -> Outcome:
        seen = trial.seen
        arrays = trial.examples(
            truth=trial.truth, **({} if seen.radar is None else {"radar": trial.at_targets(seen.radar)})
        )
        if trial.streams.replicate == 0:
            arrays |= {
                "points": seen.points,
                "values": seen.values,
                "bounds": np.array(trial.storm.grid.bounds),
            } | strip_arrays(trial.storm)
        sums = diagnose(trial.storm, seen, self.scores)
        if "scan-error" in self.scores.diagnostics:
            sums |= scan_error_sums(trial.storm, self.truth, self.radar)
        left_out = {"cells not scored: truth or radar missing": int(np.isnan(trial.truth).sum())}
        return Outcome(sums, left_out, arrays)
