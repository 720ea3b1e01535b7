"""The moments of the band/cell model: exact, and as Krajewski & Smith (1989) published them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from estimators.arrays import Floats, paired_floats
from estimators.errors import InputError
from estimators.moments.geometry import Lattice, Layers, Reach, ball_size, band_matrix, shared_size
from estimators.spec import Spec

Method = Literal["exact", "published"]


class Moments(Spec, ABC):
    """The moments of rain at points, for a model made of discs of exponential depth."""

    cell_rate: float = Field(gt=0)
    """Rain cell centres per km² (γ), of a band where there are bands."""
    cell_radius_km: float = Field(gt=0)
    """Radius of a rain cell (r)."""
    mean_depth_mm: float = Field(gt=0)
    """Mean depth of a rain cell (1/β)."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """The mean depth μ, in mm."""

    @property
    def variance(self) -> float:
        """The variance σ², in mm²."""
        return float(self.covariance(0))

    @property
    @abstractmethod
    def dry_probability(self) -> float:
        """The chance p that a place is dry."""

    @property
    @abstractmethod
    def index(self) -> float:
        """The index of variability at a point, −ln p · σ²/μ²."""

    def covariance(self, lag_km: ArrayLike, angle_deg: ArrayLike = 0) -> Floats:
        """The covariance of two points, in mm²."""
        return _at_lags(self._covariance, lag_km, angle_deg)

    def both_dry(self, lag_km: ArrayLike, angle_deg: ArrayLike = 0) -> Floats:
        """The chance q that two places are both dry."""
        return _at_lags(self._both_dry, lag_km, angle_deg)

    @abstractmethod
    def _covariance(self, lags: Floats) -> Floats: ...

    @abstractmethod
    def _both_dry(self, lags: Floats) -> Floats: ...

    def _same_cell_covariance(self, lags: Floats, line: bool) -> Floats:
        radius = self.cell_radius_km
        share = shared_size(radius, radius, np.hypot(*lags.T), line) / ball_size(radius, line)
        return 2 * self.mean * self.mean_depth_mm * share


class RandomCellMoments(Moments):
    """The moments of rain cells placed completely at random.

    This is the model of Krajewski and Smith (1989) without its bands.

    >>> moments = RandomCellMoments(cell_rate=0.1, cell_radius_km=1, mean_depth_mm=2)
    >>> round(moments.mean, 3), round(moments.dry_probability, 3)
    (0.628, 0.73)
    """

    @property
    def mean(self) -> float:
        return self.cell_rate * math.pi * self.cell_radius_km**2 * self.mean_depth_mm

    @property
    def dry_probability(self) -> float:
        return math.exp(-self.mean / self.mean_depth_mm)

    @property
    def index(self) -> float:
        return self.variance / (self.mean * self.mean_depth_mm)

    def _covariance(self, lags: Floats) -> Floats:
        return self._same_cell_covariance(lags, False)

    def _both_dry(self, lags: Floats) -> Floats:
        shared = shared_size(self.cell_radius_km, self.cell_radius_km, np.hypot(*lags.T), False)
        return self.dry_probability**2 * np.exp(self.cell_rate * shared)


class BandCellMoments(Moments):
    """The moments of band/cell storms (Krajewski and Smith 1989).

    >>> moments = BandCellMoments(
    ...     band_rate=0.005, cell_rate=1.2, band_radius_km=5, cell_radius_km=1, mean_depth_mm=1 / 2.7
    ... )
    >>> round(moments.dry_probability, 4), round(moments.replace(method="published").dry_probability, 4)
    (0.6347, 0.6814)
    """

    band_rate: float = Field(gt=0)
    """Band centres per km² (λ)."""
    band_radius_km: float = Field(gt=0)
    """Radius of a band (a); for an elliptical band, half its long axis."""
    band_anisotropy: float = Field(default=1.0, gt=0, le=1)
    """Short axis over long axis of a band."""
    band_angle_deg: float = 0.0
    """Direction of the long axis, counterclockwise from east."""
    line: bool = False
    """The model on a line: bands and cells are segments, and rates are per km."""
    method: Method = "exact"
    """The exact moments, or the paper's approximations (eqs. 10 to 14)."""
    cell_km: float = Field(default=0.0, ge=0)
    """Above 0, ``dry_probability`` and ``both_dry`` are those of whole grid cells of this size."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cell_km and self.method == "published":
            raise InputError('the published formulas hold for points only. Use method="exact" with cell_km.')
        if self.line and self.band_anisotropy != 1:
            raise InputError("a band on a line has no second axis. Leave band_anisotropy out.")
        return self

    @property
    def bands_per_point(self) -> float:
        """The mean number of bands over a point, λπa²."""
        return self.band_rate * float(ball_size(self.band_radius_km, self.line)) * self.band_anisotropy

    @property
    def cells_per_point(self) -> float:
        """The mean number of one band's cells over a point deep inside it, γπr²."""
        return self.cell_rate * float(ball_size(self.cell_radius_km, self.line))

    @property
    def mean(self) -> float:
        return self.bands_per_point * self.cells_per_point * self.mean_depth_mm

    @property
    def dry_probability(self) -> float:
        return math.exp(-self._wetting_bands(self._reach(self.cell_km)))

    @property
    def index(self) -> float:
        return self._wetting_bands(self._reach(0)) * self.variance / self.mean**2

    def _covariance(self, lags: Floats) -> Floats:
        if self.method == "published":
            bands = self.bands_per_point * self.cells_per_point**2 * self._band_overlap(lags)
        else:
            products = self._integrals(self._reach(0)).overlap_products(lags)
            bands = self.band_rate * self.cell_rate**2 * products
        return self._same_cell_covariance(lags, self.line) + bands * self.mean_depth_mm**2

    def _both_dry(self, lags: Floats) -> Floats:
        reach = self._reach(self.cell_km)
        one = self._wetting_bands(reach)
        if self.method == "published":
            return np.exp(-one * (2 - self._band_overlap(lags)))
        both, integrals = np.empty(len(lags)), self._integrals(reach)
        quick = reach.apart(lags) & isinstance(integrals, Layers)
        if quick.any():
            both[quick] = self.band_rate * integrals.wetted_twice(np.array([self.cell_rate]), lags[quick])[0]
        if self.line:
            # Two overlapping segments make one longer segment.
            unions = [self._reach(self.cell_km + lag) for lag in np.hypot(*lags[~quick].T)]
            both[~quick] = [2 * one - self._wetting_bands(union) for union in unions]
        elif not quick.all():
            lattice = self._lattice(reach)
            both[~quick] = [one * lattice.share_wetting_both(self.cell_rate, lag) for lag in lags[~quick]]
        return np.exp(both - 2 * one)

    def _wetting_bands(self, reach: Reach) -> float:
        """The mean number of bands that wet a place, which is −ln p."""
        if self.method == "published":
            return -self.bands_per_point * math.expm1(-self.cells_per_point)
        return self.band_rate * float(self._integrals(reach).wetted(np.array([self.cell_rate]))[0])

    def _band_overlap(self, lags: Floats) -> Floats:
        return band_overlap(np.hypot(*np.linalg.solve(self._band, lags.T)), self.line)

    def _reach(self, cell_km: float) -> Reach:
        return Reach(self.cell_radius_km, cell_km, cell_km, self.line)

    @property
    def _band(self) -> Floats:
        radius = self.band_radius_km
        return band_matrix(radius, radius * self.band_anisotropy, self.band_angle_deg)

    def _integrals(self, reach: Reach) -> Layers | Lattice:
        if reach.is_round and self.band_anisotropy == 1:
            return Layers(self.band_radius_km, reach, nodes=96)
        return self._lattice(reach)

    def _lattice(self, reach: Reach) -> Lattice:
        return Lattice(self._band, reach, Lattice.steps(self._band, reach, (0, 0), refine=3), chords=128)


def band_overlap(lag_in_radii: ArrayLike, line: bool) -> Floats:
    """The share of a band that a shifted copy covers (eqs. 14 and 43)."""
    return shared_size(1.0, 1.0, lag_in_radii, line) / ball_size(1.0, line)


def published_index(cells_per_point: ArrayLike) -> Floats:
    """The index of variability as a function of γπr² (eq. 15)."""
    cells = np.asarray(cells_per_point, float)
    return -(2 + cells) / cells * np.expm1(-cells)


def cells_per_point(index: ArrayLike) -> Floats:
    """γπr² from the index (eq. 25). Its limits, infinity and 0, stand for an index at or past 1 and 2.

    >>> cells_per_point([0.9, float(published_index(3)), 2.1]).round(6).tolist()
    [inf, 3.0, 0.0]
    """
    index = np.asarray(index, float)
    inside = np.clip(index, 1 + 1e-8, 2 - 1e-8)
    cells = np.exp(_log_cells()(np.log((2 - inside) / (inside - 1))))
    return np.where(index <= 1, np.inf, np.where(index >= 2, 0, cells))


@cache
def _log_cells() -> Callable[[Floats], Floats]:
    from scipy.interpolate import CubicSpline

    logs = np.linspace(-9, 20, 1000)
    index = published_index(np.exp(logs))
    return CubicSpline(np.log((2 - index) / (index - 1)), logs)


def _at_lags(function: Callable[[Floats], Floats], lag_km: ArrayLike, angle_deg: ArrayLike) -> Floats:
    lengths, angles = paired_floats(lag_km=lag_km, angle_deg=angle_deg)
    lags = lengths * np.exp(1j * np.radians(angles))
    if not np.isfinite(lags).all():
        raise InputError("lag_km and angle_deg must be finite.")
    return function(np.column_stack([np.ravel(lags.real), np.ravel(lags.imag)])).reshape(np.shape(lags))[()]
