"""Ways in which gauges go wrong, beyond their random error."""

import copy
from abc import abstractmethod
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.random import Generator
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from estimators import Observations
from estimators.arrays import Floats
from estimators.correlation import AnyCorrelation
from estimators.errors import KeyInputError
from estimators.fields import turning_bands
from estimators.fields.model import Substreams
from estimators.spec import Family, Kind


class GaugeFault(Kind):
    """A change to what gauges report."""

    @abstractmethod
    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        """The new reports. ``site_rng`` draws what lasts as long as the network."""

    def apply_to_parts(
        self, parts: list[Observations], rng: Generator, site_rng: Generator
    ) -> list[Observations]:
        """The same for the successive parts of an event. Each draws the same numbers, so the fault lasts."""
        return [self.apply(seen, copy.deepcopy(rng), copy.deepcopy(site_rng)) for seen in parts]


GAUGE_FAULTS = Family("gauge fault", GaugeFault)  # type: ignore[type-abstract]
AnyGaugeFault = Annotated[GaugeFault, BeforeValidator(GAUGE_FAULTS.parse)]
Share = Annotated[float, Field(ge=0, le=1)]
LogSd = Annotated[float, Field(ge=0, le=5)]


def own_chances(mean: float, lasting: float, count: int, site_rng: Generator) -> Floats:
    """Each gauge's probability of a fault: beta, with that mean and the variance lasting·mean·(1 − mean).

    ``lasting`` is then the correlation between a gauge's faults in two storms.
    """
    from scipy.special import betaincinv

    if lasting < 1e-9:
        return np.full(count, mean)
    draws = site_rng.random(count)
    if lasting == 1 or mean in (0, 1):
        return (draws < mean).astype(float)
    size = 1 / lasting - 1
    return betaincinv(mean * size, (1 - mean) * size, 1 - draws)


class Undercatch(GaugeFault):
    """Gauges catch only part of the rain, as in wind."""

    kind: ClassVar[str] = "undercatch"

    loss: float = Field(default=0.1, ge=0, le=1)
    """The mean share of the rain that is lost."""
    spread: NonNegativeFloat = 0.0
    """Each gauge has its own lasting loss, uniform within this distance of the mean."""
    log_sd: LogSd = 0.0
    """Each gauge also has a lasting lognormal factor of mean 1, with this deviation of its natural log."""
    wild: Share = 0.0
    """Probability that a gauge is wild: it has a further lasting factor, lognormal with a median of 1."""
    wild_log_sd: LogSd = 1.5
    """Standard deviation of the natural logarithm of that factor."""

    @model_validator(mode="after")
    def _check_spread(self) -> Self:
        if self.spread > (limit := min(self.loss, 1 - self.loss)) + 1e-12:
            raise KeyInputError(("spread",), f"a loss lies between 0 and 1, so give at most {limit:g}.")
        return self

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        count, streams = len(seen.values), Substreams(copy.deepcopy(site_rng))
        loss = self.loss + self.spread * site_rng.uniform(-1, 1, count)
        own, further = streams["factors"].standard_normal((count, 2)).T
        is_wild = streams["wild"].random(count) < self.wild
        factors = np.exp(self.log_sd * own - self.log_sd**2 / 2 + is_wild * self.wild_log_sd * further)
        return seen.replace(values=seen.values * np.clip(1 - loss, 0, 1) * factors)


class SharedBias(GaugeFault):
    """A factor mean·exp(σε − σ²/2) that the sensors share, with ε standard normal and new in each storm.

    >>> fault = SharedBias(log_sd=0.2, correlation={"scale_km": 15})  # shared by those near each other
    """

    kind: ClassVar[str] = "shared-bias"

    mean: PositiveFloat = 1.0
    """The mean of the factor over many storms."""
    log_sd: LogSd = 0.3
    """σ: the standard deviation of its natural logarithm."""
    correlation: AnyCorrelation | None = None
    """If given, ε is a Gaussian field with this correlation; else one number for the whole network."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        if self.correlation is None or not len(seen.points):
            noise = np.array(rng.standard_normal())
        else:
            noise = turning_bands(self.correlation, seen.points, rng)
        factors = self.mean * np.exp(self.log_sd * noise - self.log_sd**2 / 2)
        return seen.replace(values=seen.values * factors)


class TippingBucket(GaugeFault):
    """Readings are whole numbers of tips."""

    kind: ClassVar[str] = "tipping-bucket"

    step_mm: float = Field(default=0.2, ge=1e-6)
    """The depth of one tip."""
    carry_over: bool = True
    """The bucket starts with a uniform share of a tip, which keeps the mean; if false, it starts empty."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        return self.apply_to_parts([seen], rng, site_rng)[0]

    def apply_to_parts(
        self, parts: list[Observations], rng: Generator, site_rng: Generator
    ) -> list[Observations]:
        """What has not tipped stays in the bucket, and counts toward the next part."""
        depths = np.array([seen.values for seen in parts])
        # 0.6 / 0.2 is just under 3 in floating point.
        start = rng.random(depths.shape[1]) if self.carry_over else 1e-9
        tips = np.diff(np.floor(np.nancumsum(depths, axis=0) / self.step_mm + start), axis=0, prepend=0)
        readings = np.where(np.isnan(depths), np.nan, np.round(tips * self.step_mm, 12))
        return [seen.replace(values=values) for seen, values in zip(parts, readings, strict=True)]


class ClockError(GaugeFault):
    """Gauges sum the rain of the wrong minutes, for as long as the network lasts.

    >>> late = ClockError(offset_min=5, spread_min=2)  # each sum starts and ends 3 to 7 minutes late
    """

    kind: ClassVar[str] = "clock-error"

    offset_min: float = 0.0
    """The mean time by which a gauge's sums start and end too late; negative if too early."""
    spread_min: NonNegativeFloat = 5.0
    """Each gauge has its own offset, uniform within this many minutes of the mean."""

    def offsets(self, count: int, site_rng: Generator) -> Floats:
        """The offset of each gauge, in minutes."""
        return self.offset_min + self.spread_min * site_rng.uniform(-1, 1, count)

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        # The clock has acted already, when the network read the rain.
        return seen


class DetectionLimit(GaugeFault):
    """Small depths read as dry."""

    kind: ClassVar[str] = "detection-limit"

    threshold_mm: NonNegativeFloat = 0.25
    """Readings below this depth become 0."""
    half_mm: NonNegativeFloat = 0.0
    """A larger reading also becomes 0 now and then: each such depth above the threshold halves the chance."""
    correlation: AnyCorrelation | None = None
    """If given, such misses come in patches: the lowest parts of a Gaussian field with this correlation."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        from scipy.special import log_ndtr

        if self.correlation is None or not len(seen.points):
            noise = rng.standard_normal(len(seen.points))
        else:
            noise = turning_bands(self.correlation, seen.points, rng)
        limits = self.threshold_mm - self.half_mm * log_ndtr(noise) / np.log(2)
        return seen.replace(values=np.where(seen.values < limits, 0.0, seen.values))


class WetOnly(GaugeFault):
    """Dry readings go missing, as when only the rain area is estimated (Seo 1996)."""

    kind: ClassVar[str] = "wet-only"

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        return seen.replace(values=np.where(seen.values > 0, seen.values, np.nan))


class Outage(GaugeFault):
    """Readings go missing, at random or more often in heavy rain."""

    kind: ClassVar[str] = "outage"

    probability: float = Field(default=0.1, ge=0, le=1)
    """Probability that a reading is missing, whatever the rain."""
    half_mm: PositiveFloat | None = None
    """If given, each such depth of rain halves the probability that a gauge reports."""
    lasting: Share = 0.0
    """The correlation of a gauge's outages in two storms: at 0 all are alike, at 1 the same ones fail."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        chances = own_chances(self.probability, self.lasting, len(seen.values), site_rng)
        reporting = (1 - chances) * (0.5 ** (seen.values / self.half_mm) if self.half_mm else 1)
        return seen.replace(values=np.where(rng.random(len(seen.values)) < reporting, seen.values, np.nan))


class StuckAtZero(GaugeFault):
    """Some gauges report 0, as when a funnel is blocked; by default for as long as the network lasts."""

    kind: ClassVar[str] = "stuck-at-zero"

    probability: float = Field(default=0.05, ge=0, le=1)
    """Probability that a gauge is stuck."""
    lasting: Share = 1.0
    """The correlation of a gauge's being stuck in two storms: at 0 all are alike, at 1 the same ones are."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        chances = own_chances(self.probability, self.lasting, len(seen.values), site_rng)
        # A product, so that a missing reading stays missing.
        return seen.replace(values=seen.values * (rng.random(len(chances)) >= chances))


class Spikes(GaugeFault):
    """Rain that did not fall is added to a reading, as when a gauge is cleaned or a sprinkler runs.

    >>> fault = Spikes(probability=0.01, median_mm=30)
    """

    kind: ClassVar[str] = "spikes"

    probability: Share = 0.001
    """Probability that a reading has a spike, whatever the rain."""
    lasting: Share = 0.0
    """The correlation of a gauge's spikes in two storms: at 0 all are alike, at 1 the same ones have them."""
    median_mm: PositiveFloat = 20.0
    """The median depth of a spike, which is lognormal."""
    log_sd: LogSd = 1.0
    """Standard deviation of the natural logarithm of that depth."""
    most_mm: PositiveFloat | None = None
    """Larger spikes are cut to this depth, since a bucket can tip only so fast."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        return self.apply_to_parts([seen], rng, site_rng)[0]

    def apply_to_parts(
        self, parts: list[Observations], rng: Generator, site_rng: Generator
    ) -> list[Observations]:
        """A spike falls into one of the parts, so that they add up to the total."""
        from scipy.special import ndtri

        count = len(parts[0].values)
        whether, size, when = rng.random((count, 3)).T
        struck = whether < own_chances(self.probability, self.lasting, count, site_rng)
        depths = struck * np.minimum(
            self.median_mm * np.exp(self.log_sd * ndtri(size)), self.most_mm or np.inf
        )
        return [
            seen.replace(values=seen.values + depths * (np.floor(when * len(parts)) == index))
            for index, seen in enumerate(parts)
        ]


class PositionError(GaugeFault):
    """Gauges are listed at the wrong place for as long as the network lasts."""

    kind: ClassVar[str] = "position-error"

    sd_km: NonNegativeFloat = 1.0
    """Standard deviation of the error along each axis."""

    def apply(self, seen: Observations, rng: Generator, site_rng: Generator) -> Observations:
        return seen.replace(points=seen.points + self.sd_km * site_rng.standard_normal(seen.points.shape))
