"""The distribution of wet depths, which places the cutoffs and stands for the classes between them."""

from typing import Protocol, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.spec import Spec

_MOST_DEPTHS = 4096


class Marginal(Protocol):
    """A level is the share of wet places at or below a depth; that of zero is 0."""

    def level(self, depths_mm: Floats) -> Floats: ...

    def depth(self, levels: Floats) -> Floats: ...

    def class_moments(self, cutoffs_mm: Floats) -> tuple[Floats, Floats]:
        """Mean and variance of the wet depths in each class; NaN for an empty class."""


class Sample:
    """The depths of an archive, in bounded memory."""

    def __init__(self) -> None:
        self.depths: Floats = np.empty(0)
        self.weights: Floats = np.empty(0)
        self.wet = self.valid = 0

    def add(self, values: Floats) -> None:
        from scipy.special import ndtri

        depths, counts = np.unique(values[values > 0], return_counts=True)
        self.wet += int(counts.sum())
        self.valid += int(np.count_nonzero(values >= 0))
        depths, place = np.unique(np.append(self.depths, depths), return_inverse=True)
        weights = np.bincount(place, np.append(self.weights, counts)).astype(np.float64)
        if len(depths) > _MOST_DEPTHS:
            # Even steps of normal score keep the upper tail, on which the top class's mean depends.
            score = ndtri((np.cumsum(weights) - weights / 2) / self.wet)
            starts = np.flatnonzero(np.diff(np.floor(score * _MOST_DEPTHS / 16), prepend=-np.inf))
            totals, weights = np.add.reduceat(depths * weights, starts), np.add.reduceat(weights, starts)
            depths = totals / weights
        self.depths, self.weights = depths, weights

    def frozen(self) -> "Depths":
        dry_share = 1 - self.wet / self.valid if self.valid else 0.0
        return Depths(wet_mm=tuple(self.depths), counts=tuple(self.weights), dry_share=dry_share)


class Depths(Spec):
    """An observed distribution of depths."""

    wet_mm: tuple[PositiveFloat, ...]
    """The distinct wet depths, rising."""
    counts: tuple[PositiveFloat, ...]
    """How often each was seen."""
    dry_share: float = Field(ge=0, le=1)
    """The share of all readings that are zero."""

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if len(self.counts) != len(self.wet_mm) or (np.diff(self.wet_mm) < 0).any():
            raise InputError("wet_mm must rise, and counts must hold one number for each depth.")
        return self

    def level(self, depths_mm: Floats) -> Floats:
        below = np.cumsum([0, *self.counts])
        return below[np.searchsorted(self.wet_mm, depths_mm, side="right")] / (below[-1] or 1)

    def depth(self, levels: Floats) -> Floats:
        if not self.wet_mm:
            return np.empty(0)
        below = np.cumsum(self.counts)
        return np.take(self.wet_mm, np.searchsorted(below, levels * below[-1]))

    def class_moments(self, cutoffs_mm: Floats) -> tuple[Floats, Floats]:
        depths, weights = np.array([self.wet_mm, self.counts])
        member, count = np.searchsorted(cutoffs_mm, depths), len(cutoffs_mm) + 1
        total = np.bincount(member, weights, count)
        share = weights / total[member]
        mean = np.bincount(member, share * depths, count)
        variance = np.bincount(member, share * (depths - mean[member]) ** 2, count)
        return np.where(total > 0, mean, np.nan), np.where(total > 0, variance, np.nan)


def spread_cutoffs(marginal: Marginal, count: int) -> Floats:
    """Up to ``count`` positive cutoffs at even steps of normal score, leaning to the heavy rain."""
    from scipy.special import ndtr

    scores = np.linspace(-1.8, 2.9, count + 2)[1:-1]
    return np.unique(marginal.depth(ndtr(scores)))


def class_values(marginal: Marginal, cutoffs_mm: Floats, *, midpoints: bool) -> tuple[Floats, Floats]:
    """The depth that stands for each class, and the variance about it within the class."""
    lower, upper = np.append(0.0, cutoffs_mm), np.append(cutoffs_mm, cutoffs_mm[-1])
    mean, variance = marginal.class_moments(cutoffs_mm)
    # The top class has no midpoint: it keeps its mean, or if it is empty the last cutoff.
    is_closed = np.arange(len(lower)) < len(cutoffs_mm)
    even = np.isnan(mean) | (midpoints & is_closed)
    mean = np.clip(np.where(even, (lower + upper) / 2, mean), lower, np.where(is_closed, upper, np.inf))
    return mean, np.where(even, (upper - lower) ** 2 / 12, variance)
