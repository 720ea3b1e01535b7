"""Radars: the cell means of the truth, with noise, bias, faults and a detection threshold."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from estimators import Correlation, Grid, InputError
from estimators.arrays import Floats
from estimators.correlation import AnyCorrelation
from estimators.errors import KeyInputError
from estimators.fields import circulant, harmonics, turning_bands
from estimators.fields.bands import check_bands
from estimators.fields.embedding import torus_amplitudes
from estimators.fields.model import Substreams, coordinates, span_in_scales
from estimators.sharing import once
from synthrain.sensors.base import RadarSensor
from synthrain.sensors.faults import with_stream_names
from synthrain.sensors.radar_faults import AnyRadarFault
from synthrain.truth import Event, Storm, Time
from synthrain.truth.base import Fallback
from synthrain.truth.gridded import GriddedStorm
from synthrain.truth.time import part_sums, whole_ratio

if TYPE_CHECKING:
    from estimators.motion.tracking import Pair


class NoisyRadar(RadarSensor):
    """A radar whose error comes from one Gaussian field."""

    correlation: AnyCorrelation = Correlation(scale_km=50)
    """Correlation of the Gaussian field behind the noise."""
    generator: Literal["turning-bands", "harmonics", "circulant"] = "turning-bands"
    """How that field is drawn: from 100 lines, from 50 harmonics, or exactly."""
    bias: PositiveFloat = 1.0
    """A factor on the true depth."""
    threshold_mm: NonNegativeFloat = 0.0
    """Readings below this depth, after noise and faults, become 0."""
    faults: tuple[AnyRadarFault, ...] = ()
    """Faults, applied in order after the noise."""
    scan_min: PositiveFloat | None = None
    """Minutes between scans, each of one instant. By default the radar reads the interval's true total."""
    accumulation: Literal["plain", "advected"] = "plain"
    """Sum the scans where they were seen, or along the motion that is estimated from them."""
    advect_sums_min: PositiveFloat | None = None
    """With `advected`: first add the scans plainly to sums of this many minutes, and advect those."""
    error_lifetime_min: PositiveFloat | None = None
    """Minutes in which the correlation of a place's noise falls to 1/e. By default the noise lasts."""

    @property
    def revision(self) -> int:
        # Release 0.2.0 found the motion otherwise, and moved standing rain along with the rest.
        return super().revision + int(self.accumulation == "advected")

    @model_validator(mode="after")
    def _check_scans(self) -> Self:
        for key in ("accumulation", "advect_sums_min", "error_lifetime_min"):
            if self.scan_min is None and getattr(self, key) not in (None, "plain"):
                raise KeyInputError((key,), "this needs a radar that scans. Set scan_min, such as 5.")
        if self.advect_sums_min is not None and self.accumulation != "advected":
            raise KeyInputError(("advect_sums_min",), 'this needs accumulation = "advected". Set that too.')
        return self

    def check_time(self, time: Time | None) -> None:
        if self.scan_min is None:
            return
        if time is None:
            raise KeyInputError(
                ("scan_min",),
                "scans need rain that runs through an interval. Give the truth a motion, or the study a "
                "[time] table; in Python, draw from truth.over(Time()).",
            )
        scans = time.every(self.scan_min, "scan_min")
        if self.advect_sums_min and scans.every(self.advect_sums_min, "advect_sums_min").steps < 2:
            raise KeyInputError(
                ("advect_sums_min",), "motion needs two sums or more. Give at most half the interval."
            )

    def check(self, grid: Grid) -> None:
        if self.generator == "circulant":
            torus_amplitudes(self.correlation, grid)
        else:
            check_bands(self.correlation, span_in_scales(self.correlation, *coordinates(grid)), 100)
        for fault in self.faults:
            fault.check(grid)

    def observe(self, storm: Storm, rng: np.random.Generator) -> Floats:
        self.check_time(storm.time if isinstance(storm, Event) else None)
        if isinstance(storm, Event) and self.scan_min is not None:
            return next(self.sums(storm, rng, storm.time.interval_min))
        return next(self._images([storm], storm.grid, rng))

    def sums(self, event: Event, rng: np.random.Generator, duration_min: float) -> Iterator[Floats]:
        self.check_time(event.time)
        if self.scan_min is None:
            # Options in mm, such as the threshold, are depths over the whole interval.
            parts = event.time.every(duration_min, "duration_min").steps
            means = (GriddedStorm(event.grid, depth * parts) for depth in event.sums(duration_min))
            return (image / parts for image in self._images(means, event.grid, rng))
        time = event.time.every(self.scan_min, "scan_min")
        scans = self.scans(event, rng)
        if self.accumulation == "plain":
            return part_sums(scans, time, duration_min)
        return self._advected(scans, event, time, duration_min)

    def scans(self, event: Event, rng: np.random.Generator) -> Iterator[Floats]:
        """The scans that ``observe`` sums, in the unit of a frame: mm for each interval."""
        if self.scan_min is None:
            raise InputError("this radar reads totals. Set scan_min for one that scans.")
        minutes = event.time.every(self.scan_min, "scan_min").minutes
        return self._images(map(event.frame, minutes), event.grid, rng)

    def _images(self, storms: Iterable[Storm], grid: Grid, rng: np.random.Generator) -> Iterator[Floats]:
        """What the radar shows of each. A fault draws the same numbers for all of them, and so lasts."""
        streams = Substreams(rng)
        noise_rng = streams["noise"]
        noise: Callable[[], Floats] = cache(lambda: self._first_noise(grid, noise_rng))
        for index, storm in enumerate(storms):
            if index and self.scan_min and self.error_lifetime_min:
                kept = math.exp(-self.scan_min / self.error_lifetime_min)
                noise = (kept * noise() + math.sqrt(1 - kept**2) * self._unit_noise(grid, noise_rng)).copy
            field = self._read(storm, noise)
            for fault, name in with_stream_names(self.faults):
                field = fault.apply(field, grid, streams[name])
            yield np.where(field < self.threshold_mm, 0.0, field)

    def _advected(
        self, scans: Iterator[Floats], event: Event, time: Time, duration_min: float
    ) -> Iterator[Floats]:
        """The motion is tracked through the whole event, so that the parts add up to its total."""
        from estimators.motion.accumulation import depth_along_motion

        step_min = self.advect_sums_min or time.step_min
        parts = time.every(step_min, "advect_sums_min").every(duration_min, "duration_min").steps
        steps = whole_ratio(duration_min, step_min)
        if self.advect_sums_min is None:
            pairs = _tracked((scan * (60 / time.interval_min) for scan in scans), event.grid, step_min)
            # The true total is a sum of frames, and rain that is followed more finely would differ from it.
            frames = event.time.steps // time.steps
            for _ in range(parts):
                yield depth_along_motion(islice(pairs, steps), step_min, frames=frames)
            return
        rates = (depth * (60 / step_min) for depth in part_sums(scans, time, step_min))
        pairs = _tracked(rates, event.grid, step_min)
        shared: list[Pair] = []
        for part in range(parts):
            # A sum stands at the middle of its step, so two parts meet halfway through a pair.
            is_last = part == parts - 1
            own, shared = chain(shared, islice(pairs, steps - 1)), []
            overhang = (-0.5 if part else 0.5, 0.5 if is_last else -0.5)
            yield depth_along_motion(chain(own, _kept(islice(pairs, 1), shared)), step_min, overhang)

    def _first_noise(self, grid: Grid, rng: np.random.Generator) -> Floats:
        """Radars that differ only in what they make of this field can share it."""

        def draw() -> tuple[Floats, Any]:
            return self._unit_noise(grid, rng), rng.bit_generator.state

        inputs = self.generator, self.correlation, grid, rng.bit_generator.state
        noise, rng.bit_generator.state = once(draw, "radar noise", inputs, copied=True)
        return noise

    def _unit_noise(self, grid: Grid, rng: np.random.Generator) -> Floats:
        if self.generator == "circulant":
            return circulant(self.correlation, grid, rng)
        return (harmonics if self.generator == "harmonics" else turning_bands)(self.correlation, grid, rng)

    @abstractmethod
    def _read(self, storm: Storm, unit_noise: Callable[[], Floats]) -> Floats:
        """The truth with bias and noise."""


def _tracked(rates: Iterator[Floats], grid: Grid, step_min: float) -> Iterator["Pair"]:
    from estimators.motion.tracking import tracked_pairs

    for pair in tracked_pairs(rates, grid, step_min):
        if pair.outcome == "unmatched":
            warnings.warn("two scans summed plainly: no motion was found", Fallback, stacklevel=1)
        yield pair


def _kept(pairs: Iterator["Pair"], store: list["Pair"]) -> Iterator["Pair"]:
    for pair in pairs:
        store.append(pair)
        yield pair
