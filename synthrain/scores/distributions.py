"""Scores of the distribution that an estimate states.

That is its own ``cdf`` if it has one; else a normal distribution with its mean and variance, censored
at zero; else certainty of its mean, for which the CRPS is the absolute error.
"""

import numpy as np
from scipy.special import ndtr

from estimators import Estimate
from estimators.arrays import Bools, Floats


def exceedance(estimate: Estimate, where: Bools, depth_mm: float) -> Floats:
    """The stated probability of more than that depth."""
    if depth_mm == 0 and estimate.rain_probability is not None:
        return estimate.rain_probability[where]
    if estimate.cdf is not None:
        return estimate.exceedance(depth_mm)[where]
    mean, spread, uncertain = _normal(estimate, where)
    return np.where(uncertain, ndtr((mean - depth_mm) / spread), mean > depth_mm)


def crps(estimate: Estimate, where: Bools, truth: Floats) -> Floats:
    """The continuous ranked probability score, ∫ (F(z) − [z ≥ truth])² dz."""
    if estimate.cdf is not None and estimate.class_means_mm is not None:
        return _crps_of_classes(estimate.cdf[where], estimate.class_means_mm, truth)
    mean, spread, uncertain = _normal(estimate, where)
    z, zero = (truth - mean) / spread, -mean / spread
    normal = z * (2 * ndtr(z) - 1) + 2 * _density(z) - 1 / np.sqrt(np.pi)
    below_zero = (
        zero * ndtr(zero) ** 2 + 2 * _density(zero) * ndtr(zero) - ndtr(2**0.5 * zero) / np.sqrt(np.pi)
    )
    return np.where(uncertain, spread * (normal - below_zero), np.abs(truth - mean))


def _crps_of_classes(cdf: Floats, depths: Floats, truth: Floats) -> Floats:
    """For a distribution that puts each class's probability at that class's depth."""
    widths = np.diff(depths)
    below_truth = np.clip(truth[:, None] - depths[:-1], 0, widths)
    inside = (cdf**2 * below_truth + (1 - cdf) ** 2 * (widths - below_truth)).sum(axis=1)
    return inside + np.maximum(depths[0] - truth, 0) + np.maximum(truth - depths[-1], 0)


def _normal(estimate: Estimate, where: Bools) -> tuple[Floats, Floats, Bools]:
    mean = estimate.mean[where]
    variance = np.zeros(mean.shape) if estimate.variance is None else estimate.variance[where]
    uncertain = variance > 1e-24
    return mean, np.sqrt(np.where(uncertain, variance, 1.0)), uncertain


def _density(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
