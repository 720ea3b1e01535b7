"""Ways in which gauges go wrong, beyond their random error."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.random import Generator
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from estimators import Observations
from estimators.errors import KeyInputError
from estimators.spec import Family, Kind


class GaugeFault(Kind):
    """A change to what gauges report."""

    @abstractmethod
    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        """The new reports. ``site_rng`` draws what lasts as long as the network."""


GAUGE_FAULTS = Family("gauge fault", GaugeFault)  # type: ignore[type-abstract]
AnyGaugeFault = Annotated[GaugeFault, BeforeValidator(GAUGE_FAULTS.parse)]


class Undercatch(GaugeFault):
    """Gauges catch only part of the rain, as in wind."""

    kind: ClassVar[str] = "undercatch"

    loss: float = Field(default=0.1, ge=0, le=1)
    """The mean share of the rain that is lost."""
    spread: NonNegativeFloat = 0.0
    """Each gauge has its own lasting loss, uniform within this distance of the mean."""

    @model_validator(mode="after")
    def _check_spread(self) -> Self:
        if self.spread > (limit := min(self.loss, 1 - self.loss)) + 1e-12:
            raise KeyInputError(("spread",), f"a loss lies between 0 and 1, so give at most {limit:g}.")
        return self

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        loss = self.loss + self.spread * site_rng.uniform(-1, 1, len(seen.values))
        return seen.replace(values=seen.values * np.clip(1 - loss, 0, 1))


class TippingBucket(GaugeFault):
    """Readings are whole numbers of tips."""

    kind: ClassVar[str] = "tipping-bucket"

    step_mm: float = Field(default=0.2, ge=1e-6)
    """The depth of one tip."""
    carry_over: bool = True
    """The bucket starts with a uniform share of a tip, which keeps the mean; if false, it starts empty."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        # 0.6 / 0.2 is just under 3 in floating point.
        start = rng.random(len(seen.values)) if self.carry_over else 1e-9
        return seen.replace(values=np.round(np.floor(seen.values / self.step_mm + start) * self.step_mm, 12))


class DetectionLimit(GaugeFault):
    """Small depths read as dry."""

    kind: ClassVar[str] = "detection-limit"

    threshold_mm: NonNegativeFloat = 0.25
    """Readings below this depth become 0."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        return seen.replace(values=np.where(seen.values < self.threshold_mm, 0.0, seen.values))


class Outage(GaugeFault):
    """Readings go missing, at random or more often in heavy rain."""

    kind: ClassVar[str] = "outage"

    probability: float = Field(default=0.1, ge=0, le=1)
    """Probability that a reading is missing, whatever the rain."""
    half_mm: PositiveFloat | None = None
    """If given, each such depth of rain halves the probability that a gauge reports."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        reporting = (1 - self.probability) * (0.5 ** (seen.values / self.half_mm) if self.half_mm else 1)
        return seen.replace(values=np.where(rng.random(len(seen.values)) < reporting, seen.values, np.nan))


class StuckAtZero(GaugeFault):
    """Some gauges report 0 for as long as the network lasts, as when a funnel is blocked."""

    kind: ClassVar[str] = "stuck-at-zero"

    probability: float = Field(default=0.05, ge=0, le=1)
    """Probability that a gauge is stuck."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        # A product, so that a missing reading stays missing.
        return seen.replace(values=seen.values * (site_rng.random(len(seen.values)) >= self.probability))


class PositionError(GaugeFault):
    """Gauges are listed at the wrong place for as long as the network lasts."""

    kind: ClassVar[str] = "position-error"

    sd_km: NonNegativeFloat = 1.0
    """Standard deviation of the error along each axis."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        return seen.replace(points=seen.points + self.sd_km * site_rng.standard_normal(seen.points.shape))
