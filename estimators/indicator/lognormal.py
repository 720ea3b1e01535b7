"""Indicator covariances of a bivariate lognormal."""

import numpy as np
from pydantic import Field, PositiveFloat

from estimators.arrays import Floats
from estimators.correlation import Correlation

LEAST_PROBABILITY = 1e-5
_ANGLES = np.linspace(np.pi / 2, -np.pi / 2, 2049)


class Lognormal(Correlation):
    """Rain whose logarithm is a Gaussian field, with the correlation of that logarithm."""

    median_mm: PositiveFloat
    """The median of wet depths."""
    log_sd: PositiveFloat
    """The standard deviation of the natural logarithm of wet depths."""
    coverage: float = Field(default=1.0, gt=0, le=1)
    """The wet share of the area. It is dry where the Gaussian field is lowest."""

    def level(self, depths_mm: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr(self._score(depths_mm))

    def depth(self, levels: Floats) -> Floats:
        from scipy.special import ndtri

        return self.median_mm * np.exp(self.log_sd * ndtri(levels))

    def class_moments(self, cutoffs_mm: Floats) -> tuple[Floats, Floats]:
        from scipy.special import ndtr

        edges = self._score(np.concatenate([[0], cutoffs_mm, [np.inf]]))

        def moment(order: int) -> Floats:
            low, high = edges[:-1] - order * self.log_sd, edges[1:] - order * self.log_sd
            mass = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
            return self.median_mm**order * np.exp((order * self.log_sd) ** 2 / 2) * mass

        total = np.where(moment(0) > 0, moment(0), np.nan)
        mean = moment(1) / total
        return mean, np.maximum(moment(2) / total - mean**2, 0)

    @property
    def dry_share(self) -> float:
        return 1 - self.coverage

    def variograms(self, levels: Floats, lag_km: Floats) -> tuple[Floats, bool]:
        """Direct and cross variograms ``[lag, level, level]``, lag 0 meaning just above it; never repaired.

        The covariance of two indicators is the integral of the bivariate normal density over the
        correlation, which is smooth once the correlation is written as the sine of an angle.
        """
        from scipy.special import ndtri

        scores = ndtri(probabilities(levels, self.dry_share))
        angle = np.arcsin(np.clip((1 - self.nugget) * self.shape(lag_km), -1, 1))
        edges = _ANGLES[: np.count_nonzero(angle.min() < _ANGLES) + 1]
        sine = np.sin((edges[1:] + edges[:-1]) / 2)
        table = np.empty((len(lag_km), len(levels), len(levels)))
        for i, j in zip(*np.triu_indices(len(levels)), strict=True):
            a, b = scores[i], scores[j]
            density = np.exp(-((a - b) ** 2) / (2 * (1 - sine**2)) - a * b / (1 + sine))
            integral = np.append(0, np.cumsum(density)) / (2 * (len(_ANGLES) - 1))
            table[:, i, j] = table[:, j, i] = np.interp(-angle, -edges, integral)
        return table, False

    def _score(self, depths_mm: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(depths_mm / self.median_mm) / self.log_sd


def probabilities(levels: Floats, dry_share: float) -> Floats:
    """F at these levels, kept off 0 and 1, where an indicator would have no variance."""
    return dry_share + (1 - dry_share) * levels.clip(
        LEAST_PROBABILITY * (not dry_share), 1 - LEAST_PROBABILITY
    )
