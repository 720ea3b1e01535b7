"""Standard errors from resampling whole storms, and how they carry through arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import stdtr, stdtrit

from estimators.arrays import Floats

# Replicates are dealt into this many groups, which keeps memory flat. Up to here, a group is one replicate.
GROUPS = 500


@dataclass(frozen=True, eq=False)
class Quantity:
    """A value with its Monte Carlo error.

    ``deviations`` has one entry for each resample, scaled so that their squares sum to the error variance.
    Quantities from one study share their resamples, so differences between them are paired.
    """

    value: float
    deviations: Floats
    freedom: int

    @property
    def mcse(self) -> float:
        return float(np.sqrt((self.deviations**2).sum())) if self.freedom > 0 else np.nan

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Student's interval."""
        reach = float(stdtrit(max(self.freedom, 1), (1 + level) / 2)) * self.mcse
        return self.value - reach, self.value + reach

    @property
    def p_value(self) -> float:
        """Of the two-sided test that the true value is 0."""
        if self.mcse == 0:
            return float(self.value == 0)
        return float(2 * stdtr(max(self.freedom, 1), -abs(self.value / self.mcse)))

    def __sub__(self, other: "Quantity") -> "Quantity":
        return combine(self.value - other.value, [(1, self), (-1, other)])

    def __truediv__(self, other: "Quantity") -> "Quantity":
        inverse = 1 / other.value if other.value else np.nan
        return combine(self.value * inverse, [(inverse, self), (-self.value * inverse**2, other)])

    def __abs__(self) -> "Quantity":
        return combine(abs(self.value), [(-1 if self.value < 0 else 1, self)])

    def log(self) -> "Quantity":
        positive = self.value if self.value > 0 else np.nan
        return combine(float(np.log(positive)), [(1 / positive, self)])


@dataclass(frozen=True, eq=False)
class Share(Quantity):
    """A percentage of independent trials. Wilson's interval keeps its width when none or all succeed."""

    trials: int

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        from statsmodels.stats.proportion import proportion_confint

        low, high = proportion_confint(self.value / 100 * self.trials, self.trials, 1 - level, "wilson")
        return 100 * float(low), 100 * float(high)


def combine(value: float, terms: Sequence[tuple[float, Quantity]]) -> Quantity:
    """A function of quantities by the delta method, from its value and (derivative, quantity) pairs."""
    deviations = np.zeros(max(len(quantity.deviations) for _, quantity in terms))
    for slope, quantity in terms:
        deviations[: len(quantity.deviations)] += slope * quantity.deviations
    return Quantity(value, deviations, min(quantity.freedom for _, quantity in terms))


class Resampling(Protocol):
    """A way to get errors from sums by group."""

    def totals(self, groups: Floats) -> Floats:
        """From sums ``[group, ...]``, the totals of each resample ``[resample, ...]``."""

    def deviations(self, values: Floats, resampled: Floats, active: Floats) -> Floats:
        """Scaled deviations ``[resample, stratum]``; ``active`` marks the groups that add to each stratum."""


class Jackknife:
    """Leave out one group of replicates at a time."""

    def totals(self, groups: Floats) -> Floats:
        # Sums from both ends, since the total less a dominant group would be all rounding.
        zero = np.zeros_like(groups[:1])
        before = np.concatenate([zero, groups[:-1].cumsum(axis=0)])
        return before + np.concatenate([groups[:0:-1].cumsum(axis=0)[::-1], zero])

    def deviations(self, values: Floats, resampled: Floats, active: Floats) -> Floats:
        moved = (active > 0) | ~np.isclose(resampled, values, rtol=1e-13, atol=0)
        count = np.maximum(moved.sum(axis=0), 1)
        centre = np.where(moved, resampled, 0).sum(axis=0) / count
        return np.where(moved, centre - resampled, 0) * np.sqrt((count - 1) / count)


@dataclass(frozen=True)
class Bootstrap:
    """Draw whole groups with replacement; with blocks as replicates, this is the block bootstrap."""

    resamples: int = 1000
    seed: int = 0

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
