"""Distributions of depth that are given by a few parameters at each target."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Floats


@dataclass(frozen=True, eq=False)
class Distribution(ABC):
    """A distribution of depth at each target. Every field is an array shaped like the targets.

    So the parameters may differ from target to target, and estimates can be cut up and joined freely.
    """

    def changed(self, change: Callable[[Floats], Floats]) -> Self:
        """The same family, with ``change`` applied to each array of parameters."""
        return type(self)(**{name: change(values) for name, values in vars(self).items()})

    @abstractmethod
    def quantile(self, probability: float) -> Floats:
        """The depth in mm that the rain stays at or below with this probability."""

    @abstractmethod
    def exceedance(self, depth_mm: float) -> Floats:
        """The probability that the rain is above this depth."""

    @abstractmethod
    def crps(self, truth: Floats) -> Floats:
        """The continuous ranked probability score in mm."""


@dataclass(frozen=True, eq=False)
class CensoredNormal(Distribution):
    """A normal distribution whose negative part is moved to zero; certainty where the spread is 0.

    >>> float(CensoredNormal(np.array(1.0), np.array(1.0)).exceedance(0).round(3))
    0.841
    """

    centre: Floats
    spread: Floats

    def quantile(self, probability: float) -> Floats:
        from scipy.special import ndtri

        return np.maximum(self.centre + self.spread * ndtri(probability), 0)

    def exceedance(self, depth_mm: float) -> Floats:
        from scipy.special import ndtr

        certain = self.spread == 0
        chance = ndtr((self.centre - depth_mm) / np.where(certain, 1, self.spread))
        return np.where(certain, self.centre > depth_mm, chance)

    def crps(self, truth: Floats) -> Floats:
        from scipy.special import ndtr

        certain = self.spread == 0
        spread = np.where(certain, 1, self.spread)
        z, zero = (truth - self.centre) / spread, -self.centre / spread
        normal = z * (2 * ndtr(z) - 1) + 2 * density(z) - 1 / np.sqrt(np.pi)
        dry = ndtr(zero)
        below_zero = zero * dry**2 + 2 * density(zero) * dry - ndtr(2**0.5 * zero) / np.sqrt(np.pi)
        return np.where(certain, np.abs(truth - self.centre), spread * (normal - below_zero))


def density(z: Floats) -> Floats:
    """That of the standard normal distribution."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
