"""Standard errors from resampling whole storms, and how they carry through arithmetic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from scipy.special import stdtr, stdtrit

from estimators.arrays import Floats

# Replicates are dealt into this many groups, which keeps memory flat. Up to here, a group is one replicate.
GROUPS = 500
# These two were chosen on the studies that benchmarks/coverage.py marks so.
# Cornish and Fisher's expansion gives a slope of about 1/3, but a sample understates its skewness.
_SLOPE = 0.4
# From about this skewness one storm makes much of the error, and larger ones are likely still to come.
_HEAVY = 0.4


@dataclass(frozen=True, eq=False)
class Quantity:
    """A value with its Monte Carlo error.

    ``deviations`` has one entry for each resample, scaled so that their squares sum to the error variance.
    Quantities from one study share their resamples, so differences between them are paired.
    """

    value: float
    deviations: Floats
    freedom: int
    skew_factor: float = field(default=1.0, kw_only=True)
    """Turns Σd³ / (Σd²)^1.5 of the deviations into the skewness of the value."""
    limits: tuple[float, float] = field(default=(-np.inf, np.inf), kw_only=True)
    """The range in which the true value must lie."""
    period: int = field(default=GROUPS, kw_only=True)
    """The number of groups that the replicates were dealt into."""
    block: int = field(default=0, kw_only=True)
    """If not 0, each such number of replicates was dealt into groups of its own."""

    mcse: float = field(init=False)
    skewness: float = field(init=False)

    def __post_init__(self) -> None:
        squares = self.deviations * self.deviations
        mcse = math.sqrt(self.deviations.dot(self.deviations)) if self.freedom > 0 else math.nan
        skewness = (
            self.skew_factor * float(squares.dot(self.deviations)) / mcse**3 if 1e-100 < mcse < 1e100 else 0.0
        )
        vars(self).update(mcse=mcse, skewness=min(max(skewness, -1.0), 1.0))

    def _bends(self) -> tuple[float, float]:
        """The k of the short and of the long side, which reach t + k·t² standard errors."""
        return 0.0, _bend(self.skewness, 1.0)

    def _bends_down_and_up(self) -> tuple[float, float]:
        short, long = self._bends()
        return (short, long) if self.skewness > 0 else (long, short)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Student's interval, lengthened toward the long tail.

        A run that has met few of the rare large errors understates both a score and its standard error.
        """
        t, (least, most) = _student(max(self.freedom, 1), level), self.limits
        down, up = ((t + bend * t**2) * self.mcse for bend in self._bends_down_and_up())
        return min(max(self.value - down, least), most), min(max(self.value + up, least), most)

    @property
    def p_value(self) -> float:
        """Of the two-sided test that the true value is 0; under 0.05 just when the interval excludes 0."""
        if self.mcse == 0:
            return float(self.value == 0)
        down, up = self._bends_down_and_up()
        distance, bend = abs(self.value / self.mcse), down if self.value > 0 else up
        # The root of t + bend·t² = distance, in the form that holds for a bend of 0 too.
        t = 2 * distance / (1 + math.sqrt(1 + 4 * bend * distance))
        return float(2 * stdtr(max(self.freedom, 1), -t))

    def grouped(self, ungrouped: "Quantity", *, is_real: bool = False) -> "Grouped":
        keys: dict[str, Any] = {"skew_factor": self.skew_factor, "limits": self.limits, "period": self.period}
        keys["block"] = self.block
        return Grouped(self.value, self.deviations, self.freedom, ungrouped, is_real, **keys)

    def __sub__(self, other: "Quantity") -> "Quantity":
        return combine(self.value - other.value, [(1, self), (-1, other)])

    def __truediv__(self, other: "Quantity") -> "Quantity":
        inverse = 1 / other.value if other.value else np.nan
        ratio = combine(self.value * inverse, [(inverse, self), (-self.value * inverse**2, other)])
        return ratio.not_negative() if self.limits[0] >= 0 and other.limits[0] >= 0 else ratio

    def __abs__(self) -> "Quantity":
        return combine(abs(self.value), [(-1 if self.value < 0 else 1, self)]).not_negative()

    def not_negative(self) -> "Quantity":
        """With an interval that ends at 0."""
        return replace(self, limits=(0.0, np.inf))

    def log(self) -> "Quantity":
        positive = self.value if self.value > 0 else np.nan
        return combine(float(np.log(positive)), [(1 / positive, self)])


@dataclass(frozen=True, eq=False)
class Grouped(Quantity):
    """A value from groups of replicates that share a fit or real rain."""

    ungrouped: Quantity
    """The same value with the error that it would have if its replicates were independent."""
    is_real: bool
    """Whether the groups are days of real rain."""

    def _bends(self) -> tuple[float, float]:
        if self.is_real:
            # A day is as wild as a single storm, and a few days may show the long tail on the wrong side.
            long = _bend(self.skewness, 1.0)
            return long / 2, long
        # The more storms a group sums, the more of its skewness is chance and not a heavy tail.
        groups_per_storm = min(self.freedom / max(self.ungrouped.freedom, 1), 1.0)
        return 0.0, _bend(self.skewness, groups_per_storm)


@dataclass(frozen=True, eq=False)
class Share(Quantity):
    """A percentage of independent trials. Wilson's interval keeps its width when none or all succeed."""

    trials: int

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        from statsmodels.stats.proportion import proportion_confint

        low, high = proportion_confint(self.value / 100 * self.trials, self.trials, 1 - level, "wilson")
        return 100 * float(low), 100 * float(high)


@lru_cache(maxsize=1024)
def _student(freedom: int, level: float) -> float:
    return float(stdtrit(freedom, (1 + level) / 2))


def _bend(skewness: float, weight: float) -> float:
    """k = 0.4·|γ| + weight·γ⁴ / (γ⁴ + 0.4⁴), whose second term is for heavy tails."""
    return _SLOPE * abs(skewness) + weight * skewness**4 / (skewness**4 + _HEAVY**4)


def combine(value: float, terms: Sequence[tuple[float, Quantity]]) -> Quantity:
    """A function of quantities by the delta method, from its value and (derivative, quantity) pairs."""
    period = min(quantity.period for _, quantity in terms)
    # Groups that were dealt in different ways can be paired only after folding them to the shortest period.
    layouts = {(quantity.period, quantity.block) for _, quantity in terms}
    block = terms[0][1].block if len(layouts) == 1 else 0
    parts = [
        slope * quantity.deviations
        if (quantity.period, quantity.block) == (period, block)
        else slope * folded(quantity.deviations, period) * math.sqrt(period / (period - 1))
        for slope, quantity in terms
    ]
    deviations = np.zeros(max(map(len, parts)))
    for part in parts:
        deviations[: len(part)] += part
    freedom = min(quantity.freedom for _, quantity in terms)
    if len(layouts) > 1:
        freedom = min(freedom, period - 1)
    skew_factor = terms[0][1].skew_factor
    result = Quantity(value, deviations, freedom, skew_factor=skew_factor, period=period, block=block)
    if not (grouped := [quantity for _, quantity in terms if isinstance(quantity, Grouped)]):
        return result
    ungrouped = combine(value, [(slope, getattr(each, "ungrouped", each)) for slope, each in terms])
    return result.grouped(ungrouped, is_real=any(each.is_real for each in grouped))


def folded(groups: Floats, period: int) -> Floats:
    """Sums by group, dealt again into at most that many groups."""
    if len(groups) <= period:
        return groups
    return np.array([groups[start::period].sum(axis=0) for start in range(period)])


class Resampling(Protocol):
    """A way to get errors from sums by group."""

    @property
    def skew_factor(self) -> float:
        """See ``Quantity``."""

    def totals(self, groups: Floats) -> Floats:
        """From sums ``[group, ...]``, the totals of each resample ``[resample, ...]``."""

    def deviations(self, values: Floats, resampled: Floats, active: Floats) -> Floats:
        """Scaled deviations ``[resample, stratum]``; ``active`` marks the groups that add to each stratum."""


class Jackknife:
    """Leave out one group of replicates at a time."""

    skew_factor = 1.0

    def totals(self, groups: Floats) -> Floats:
        # Sums from both ends, since the total less a dominant group would be all rounding.
        zero = np.zeros_like(groups[:1])
        before = np.concatenate([zero, groups[:-1].cumsum(axis=0)])
        return before + np.concatenate([groups[:0:-1].cumsum(axis=0)[::-1], zero])

    def deviations(self, values: Floats, resampled: Floats, active: Floats) -> Floats:
        moved = (active > 0) | ~(np.abs(resampled - values) <= 1e-13 * np.abs(values))
        count = np.maximum(moved.sum(axis=0), 1)
        centre = np.where(moved, resampled, 0).sum(axis=0) / count
        return np.where(moved, centre - resampled, 0) * np.sqrt((count - 1) / count)


@dataclass(frozen=True)
class Bootstrap:
    """Draw whole groups with replacement; with blocks as replicates, this is the block bootstrap."""

    resamples: int = 1000
    seed: int = 0

    @property
    def skew_factor(self) -> float:
        return float(np.sqrt(self.resamples))

    def totals(self, groups: Floats) -> Floats:
        count = len(groups)
        draws = np.random.default_rng(self.seed).multinomial(count, np.full(count, 1 / count), self.resamples)
        return np.tensordot(draws.astype(np.float64), groups, axes=1)

    def deviations(self, values: Floats, resampled: Floats, active: Floats) -> Floats:
        # A resample may miss a rare stratum altogether.
        defined = np.isfinite(resampled)
        count = defined.sum(axis=0)
        centre = np.where(defined, resampled, 0).sum(axis=0) / count
        return np.where(defined, resampled - centre, 0) / np.sqrt(count - 1)
