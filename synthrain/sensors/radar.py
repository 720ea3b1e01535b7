"""Radars: the cell means of the truth, with noise, bias, faults and a detection threshold."""

from abc import abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from estimators import Correlation, Grid
from estimators.arrays import Floats
from estimators.correlation import AnyCorrelation
from estimators.errors import KeyInputError
from synthrain.fields import circulant, harmonics, turning_bands
from synthrain.fields.bands import check_bands
from synthrain.fields.embedding import torus_amplitudes
from synthrain.fields.model import Streams, coordinates, span_in_scales
from synthrain.sensors.base import RadarSensor
from synthrain.sensors.faults import with_stream_names
from synthrain.sensors.neighbors import mean_gradient
from synthrain.sensors.radar_faults import AnyRadarFault
from synthrain.truth import Storm

LN_10 = np.log(10)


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

    def check(self, grid: Grid) -> None:
        if self.generator == "circulant":
            torus_amplitudes(self.correlation, grid)
        else:
            check_bands(self.correlation, span_in_scales(self.correlation, *coordinates(grid)), 100)
        for fault in self.faults:
            fault.check(grid)

    def observe(self, storm: Storm, rng: np.random.Generator) -> Floats:
        streams = Streams(rng)
        field = self._read(storm, streams["noise"])
        for fault, name in with_stream_names(self.faults):
            field = fault.apply(field, storm.grid, streams[name])
        return np.where(field < self.threshold_mm, 0.0, field)

    def _unit_noise(self, grid: Grid, rng: np.random.Generator) -> Floats:
        if self.generator == "circulant":
            return circulant(self.correlation, grid, rng)
        return (harmonics if self.generator == "harmonics" else turning_bands)(self.correlation, grid, rng)

    @abstractmethod
    def _read(self, storm: Storm, rng: np.random.Generator) -> Floats:
        """The truth with bias and noise."""


class MultiplicativeRadar(NoisyRadar):
    """R = bias·O·10^(S·ε + m), with ε a unit Gaussian field (Krajewski and Hudlow 1983)."""

    kind: ClassVar[str] = "multiplicative"

    log_variance: float = Field(default=0.03, ge=0, le=4)
    """σ₁²: the variance of log₁₀(radar / truth) over wet cells. The paper has 0.06 hourly, 0.03 daily."""
    noise: Literal["uniform", "gradient"] = "uniform"
    """S is the same everywhere, or grows with the depth and its gradient (the paper's eq. 12)."""
    keep_mean: bool = True
    """Choose m so that the noise keeps the mean depth; if false, m = 0 as in the paper: radar reads high."""

    @model_validator(mode="after")
    def _check_variance(self) -> Self:
        if self.noise == "gradient" and self.log_variance >= 1:
            raise KeyInputError(
                ("log_variance",),
                f"gradient noise has a variance below 1, not {self.log_variance:g}. "
                'Lower it, or set noise = "uniform".',
            )
        return self

    def _read(self, storm: Storm, rng: np.random.Generator) -> Floats:
        truth = storm.field
        if not self.log_variance or not (truth > 0).any():
            return self.bias * truth
        variance = self.log_variance if self.noise == "uniform" else self._gradient_variance(storm)
        exponent = np.sqrt(variance) * self._unit_noise(storm.grid, rng) + self._shift * variance
        return self.bias * truth * np.exp(LN_10 * exponent)

    @property
    def _shift(self) -> float:
        """m over S²."""
        return -LN_10 / 2 if self.keep_mean else 0.0

    def _gradient_variance(self, storm: Storm) -> Floats:
        """S² = exp(−2β₁/A), with β₁ such that mean(S²) + var(m) over wet cells is as asked."""
        from scipy.optimize import brentq

        wet = storm.field > 0
        depth, slope = storm.field[wet], mean_gradient(storm.field, storm.grid)
        activity = np.maximum(depth / depth.max() + slope[wet] / (slope.max() or 1), 1e-200)

        def excess(log_beta: float) -> float:
            squares = np.exp(-2 * np.exp(log_beta) / activity)
            return squares.mean() + self._shift**2 * squares.var() - self.log_variance

        # S is 1 everywhere at the lower end and 0 at the upper, so there is always a root.
        log_beta = brentq(excess, np.log(activity.min()) - 40, 7, xtol=1e-9)
        variance = np.zeros(wet.shape)
        variance[wet] = np.exp(-2 * np.exp(log_beta) / activity)
        return variance


class AdditiveRadar(NoisyRadar):
    """R = bias·O + e, with e normal and truncated so that R ≥ 0 (Seo 1996, appendix)."""

    kind: ClassVar[str] = "additive"

    sd_mm: NonNegativeFloat = 1.0
    """Standard deviation of e before it is truncated."""
    correlation: AnyCorrelation = Correlation(scale_km=50, nugget=1)
    """Correlation of the Gaussian field behind the noise; by default white, as in the paper."""
    keep_dry: bool = True
    """Dry cells read 0; if false, they read the positive half of the noise."""

    def _read(self, storm: Storm, rng: np.random.Generator) -> Floats:
        from scipy.special import log_ndtr, ndtri_exp

        signal = self.bias * storm.field
        if not self.sd_mm:
            return signal
        # The truncated error is exceeded with the same probability as the Gaussian field's value.
        log_above = log_ndtr(-self._unit_noise(storm.grid, rng)) + log_ndtr(signal / self.sd_mm)
        field = np.maximum(signal - self.sd_mm * ndtri_exp(log_above), 0)
        return np.where(signal == 0, 0.0, field) if self.keep_dry else field
