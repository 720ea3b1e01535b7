"""What a stated distribution said of each value that then came true."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from estimators import Estimate
from estimators.arrays import Bools, Floats
from estimators.estimate import least_members

TAIL = 0.05
"""The chance that a 90 % interval leaves on either side."""
LEAST_MEMBERS = least_members(TAIL)
"""The range of this many members is a 90 % interval."""
BINS = 10
# Keeps an exact value inside an interval of no width, despite rounding.
SLACK_MM = 1e-9


@dataclass(frozen=True, eq=False)
class Stated:
    """Arrays whose last axis is the places. They can be joined whatever the kinds of distribution."""

    truth: Floats
    mean: Floats
    crps: Floats
    chances: Floats
    """``[depth, place]``: the chance of more than each of the depths that were asked for."""
    interval: Floats
    """The 5 % and 95 % quantiles; NaN where no spread was stated, or by too few members."""
    ranks: Floats
    """The probabilities between which the truth stands in the distribution; NaN without a spread."""

    @classmethod
    def of(cls, estimate: Estimate, truth: Floats, depths_mm: Sequence[float], *, spread: bool) -> Self:
        """From an estimate at a row of places. Without ``spread``, interval and ranks are left NaN."""
        crps = estimate.crps(truth)
        if (lacking := np.isnan(crps)).any():
            crps = np.where(lacking, Estimate(estimate.mean, estimate.variance).crps(truth), crps)
        chances = np.reshape([chance(estimate, depth) for depth in depths_mm], (len(depths_mm), len(truth)))
        interval = ranks = np.full((2, len(truth)), np.nan)
        if spread and (has := has_spread(estimate)).any():
            whole = estimate.or_normal()
            interval = np.where(has, [whole.quantile(TAIL), whole.quantile(1 - TAIL)], np.nan)
            ranks = np.where(
                has, rank_range(whole, truth, np.append(bin_edges(BINS), [TAIL, 1 - TAIL])), np.nan
            )
        return cls(truth, estimate.mean, crps, chances, interval, ranks)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            *(np.concatenate(own, axis=-1) for own in zip(*(vars(p).values() for p in parts), strict=True))
        )

    def at(self, chosen: Any) -> Self:
        return type(self)(*(values[..., chosen] for values in vars(self).values()))


def has_spread(estimate: Estimate) -> Bools:
    """Where the estimate says how sure it is. A method may say nothing where it fell back."""
    if estimate.has_distribution:
        return np.isfinite(estimate.quantile(0.5))
    return (
        np.zeros(estimate.mean.shape, bool) if estimate.variance is None else np.isfinite(estimate.variance)
    )


def chance(estimate: Estimate, depth_mm: float) -> Floats:
    """The stated probability of more than that depth; 0 or 1 where there is only a mean."""
    if depth_mm == 0 and estimate.rain_probability is not None:
        stated = estimate.rain_probability
    else:
        stated = estimate.or_normal().exceedance(depth_mm)
    if (lacking := np.isnan(stated)).any():
        return np.where(
            lacking, Estimate(estimate.mean, estimate.variance).or_normal().exceedance(depth_mm), stated
        )
    return stated


def bin_edges(bins: int) -> Floats:
    return np.arange(bins + 1) / bins


def rank_range(estimate: Estimate, truth: Floats, levels: Floats) -> Floats:
    """The stated probabilities of less than the truth and of no more, to the nearest of those levels.

    They lie far apart at a tie, as when it is dry and the distribution gave that a large chance.
    """
    if estimate.members is not None and estimate.distribution is None and estimate.cdf is None:
        below = (estimate.members < truth - SLACK_MM).sum(axis=0)
        up_to = (estimate.members <= truth + SLACK_MM).sum(axis=0)
        return np.array([below, up_to + 1]) / (len(estimate.members) + 1)
    levels = np.unique(np.append(levels, [0, 1]))
    quantiles = np.reshape([estimate.quantile(level) for level in levels[1:-1]], (-1, *truth.shape))
    low = levels[(quantiles < truth - SLACK_MM).sum(axis=0)]
    high = levels[(quantiles <= truth + SLACK_MM).sum(axis=0) + 1]
    dry = np.maximum(1 - estimate.exceedance(SLACK_MM), 1e-12)
    return np.array([low, np.where(truth == 0, dry, high)])


def share_below(ranks: Floats, level: float) -> Floats:
    """The part of each range of ranks that lies below a level: a tie is shared evenly (Czado et al. 2009)."""
    low, high = ranks
    return np.clip((level - low) / (high - low), 0, 1)
