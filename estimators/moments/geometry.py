"""Integrals over the place of one band, from which all exact moments follow.

The *reach* of a point, or of a grid cell, is the set of rain cell centres that wet it. O(c) is the area that
a band centred at c shares with the reach, and w(c) = 1 − exp(−γ·O(c)) the chance that this band wets it.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Floats
from estimators.compiled import kernel


@dataclass(frozen=True)
class Reach:
    """A disc of the rain cells' radius, widened by a grid cell; or a segment, on a line."""

    radius_km: float
    dx_km: float = 0.0
    dy_km: float = 0.0
    line: bool = False

    @property
    def half_width(self) -> float:
        return self.radius_km + self.dx_km / 2

    @property
    def half_height(self) -> float:
        return self.radius_km + self.dy_km / 2

    @property
    def is_round(self) -> bool:
        return self.line or not (self.dx_km or self.dy_km)

    @property
    def size(self) -> float:
        if self.line:
            return 2 * self.half_width
        return 4 * self.half_width * self.half_height - (4 - math.pi) * self.radius_km**2

    def apart(self, lags: Floats) -> np.ndarray:
        """At which ``(n, 2)`` lags two reaches do not overlap, so that no rain cell wets both."""
        gaps = np.maximum(np.abs(lags) - (self.dx_km, self.dy_km), 0)
        return np.hypot(gaps[:, 0], gaps[:, 1]) >= 2 * self.radius_km * (1 - 1e-9)

    def chords(self, count: int, *centres: ArrayLike) -> Floats:
        """Rows of y, left end, right end and weight across what reaches at these centres have in common."""
        x, y = np.array(centres, float).T
        low, high = y.max() - self.half_height, y.min() + self.half_height
        heights, weights = _nodes(count, low, max(low, high))
        above = np.maximum(np.abs(heights[:, None] - y) - self.dy_km / 2, 0)
        halves = self.dx_km / 2 + np.sqrt(np.maximum(self.radius_km**2 - above**2, 0))
        return np.column_stack([heights, (x - halves).max(axis=1), (x + halves).min(axis=1), weights])


def ball_size(radius: ArrayLike, line: bool) -> Floats:
    """The area of a disc, or the length of a segment."""
    radius = np.asarray(radius, float)
    return 2 * radius if line else np.pi * radius**2


def shared_size(first: ArrayLike, second: ArrayLike, distance: ArrayLike, line: bool) -> Floats:
    """The area shared by two discs of these radii, or the length shared by two segments."""
    big, small, distance = np.maximum(first, second), np.minimum(first, second), np.asarray(distance, float)
    if line:
        return np.clip(big + small - distance, 0, 2 * small)
    # Four times the triangle of the centres and a crossing point; 0 if the circles do not cross.
    kite = np.sqrt(np.maximum(((big + small) ** 2 - distance**2) * (distance**2 - (big - small) ** 2), 0))
    difference = big**2 - small**2
    big_angle = np.arctan2(kite, distance**2 + difference)
    small_angle = np.where(distance > big - small, np.arctan2(kite, distance**2 - difference), np.pi)
    return big**2 * big_angle + small**2 * small_angle - kite / 2


class Layers:
    """The integrals for a round band and reach. O and w are then stacks of concentric discs."""

    def __init__(self, band_km: float, reach: Reach, *, nodes: int = 32) -> None:
        radius = reach.half_width
        self._line = reach.line
        self._radii, weights = _nodes(nodes, abs(band_km - radius), band_km + radius)
        self._overlaps = shared_size(band_km, radius, self._radii, reach.line)
        # Moving the band outward loses area at the rate of the common chord.
        foot = (self._radii**2 + radius**2 - band_km**2) / (2 * self._radii)
        self._steps = weights * (1 if reach.line else 2 * np.sqrt(np.maximum(radius**2 - foot**2, 0)))

    def wetted(self, cell_rates: Floats) -> Floats:
        """∫ w(c) dc for each rate."""
        return self._wet_steps(cell_rates) @ ball_size(self._radii, self._line)

    def wetted_twice(self, cell_rates: Floats, lags: Floats) -> Floats:
        """∫ w(c)·w(c − s) dc, ``[rate, lag]``."""
        return self._products(self._wet_steps(cell_rates), lags)

    def overlap_products(self, lags: Floats) -> Floats:
        """∫ O(c)·O(c − s) dc for each lag."""
        # At lag 0 the sum over pairs of discs has a kink, which the single integral avoids.
        square = 2 * (self._overlaps * self._steps) @ ball_size(self._radii, self._line)
        return np.where(lags.any(axis=1), self._products(self._steps[None], lags)[0], square)

    def _wet_steps(self, cell_rates: Floats) -> Floats:
        return cell_rates[:, None] * np.exp(-cell_rates[:, None] * self._overlaps) * self._steps

    def _products(self, steps: Floats, lags: Floats) -> Floats:
        distances, back = np.unique(np.hypot(lags[:, 0], lags[:, 1]), return_inverse=True)
        products = np.zeros((len(distances), len(steps)))
        near = distances < 2 * self._radii[-1]
        shared = shared_size(self._radii[:, None], self._radii, distances[near, None, None], self._line)
        products[near] = (steps @ shared * steps).sum(axis=2)
        return products[back].T


class Lattice:
    """The integrals for any elliptical band and any reach in the plane, as sums over a lattice of places.

    ``band`` is the symmetric matrix that maps the unit disc onto the band.
    """

    def __init__(self, band: Floats, reach: Reach, steps: tuple[float, float], *, chords: int = 64) -> None:
        self._square, self._reach, self._steps, self._chords = band @ band, reach, steps, chords
        extents = np.sqrt(np.diag(self._square)) + np.array([reach.half_width, reach.half_height])
        self._x, self._y = (
            step * np.arange(-int(extent / step), int(extent / step) + 1, dtype=np.float64)
            for extent, step in zip(extents, steps, strict=True)
        )
        self._area = steps[0] * steps[1]

    @staticmethod
    def steps(
        band: Floats, reach: Reach, cell_km: tuple[float, float], *, refine: int = 1
    ) -> tuple[float, float]:
        """Steps that resolve band and reach within a bounded size, and divide the grid's cell if they can."""
        short, long = np.linalg.eigvalsh(band)
        widths = reach.half_width, reach.half_height
        step = max(min(short, *widths) / 8, (long + max(widths)) / 80) / refine
        x, y = (cell / math.ceil(cell / step) if cell > step else step for cell in cell_km)
        return x, y

    def wetted(self, cell_rates: Floats) -> Floats:
        """∫ w(c) dc for each rate."""
        return self._wet(cell_rates).sum(axis=(1, 2)) * self._area

    def wetted_twice(self, cell_rates: Floats, lags: Floats) -> Floats:
        """∫ w(c)·w(c − s) dc, ``[rate, lag]``, interpolated where a lag falls between lattice points."""
        products = np.zeros((len(cell_rates), len(lags)))
        shifts = np.where(lags[:, :1] < 0, -lags, lags) / self._steps
        _add_shifted_products(self._wet(cell_rates), shifts.round(9), products)
        return products * self._area

    def share_wetting_both(self, cell_rate: float, lag: Floats) -> float:
        """Of the bands that wet one reach, the share that also wets another, which may overlap it."""
        first, second = self._own, self._overlaps(lag)
        union = first + second - self._overlaps((0, 0), lag)
        dry = [np.exp(-cell_rate * overlap) for overlap in (first, second, union)]
        return float((1 - dry[0] - dry[1] + dry[2]).sum() / (1 - dry[0]).sum())

    def overlap_products(self, lags: Floats) -> Floats:
        """∫ O(c)·O(c − s) dc for each lag."""
        return np.array([np.vdot(self._own, self._overlaps(lag)) for lag in lags]) * self._area

    @cached_property
    def _own(self) -> Floats:
        return self._overlaps((0, 0))

    def _wet(self, cell_rates: Floats) -> Floats:
        return 1 - np.exp(-cell_rates[:, None, None] * self._own)

    def _overlaps(self, *centres: ArrayLike) -> Floats:
        overlaps = np.zeros((len(self._y), len(self._x)))
        _add_overlaps(self._square, self._reach.chords(self._chords, *centres), self._x, self._y, overlaps)
        return overlaps


def band_matrix(long_km: float, short_km: float, angle_deg: float) -> Floats:
    """The symmetric matrix that maps the unit disc onto an ellipse with these half axes."""
    axis = np.array([math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))])
    return short_km * np.eye(2) + (long_km - short_km) * np.outer(axis, axis)


@cache
def _unit_nodes(count: int) -> tuple[Floats, Floats]:
    # Gauss–Legendre in the angle, whose sine smooths the square roots at both ends.
    places, weights = np.polynomial.legendre.leggauss(count)
    return np.sin(places * np.pi / 2), weights * np.cos(places * np.pi / 2) * np.pi / 2


def _nodes(count: int, low: float, high: float) -> tuple[Floats, Floats]:
    places, weights = _unit_nodes(count)
    return (low + high) / 2 + places * (high - low) / 2, weights * (high - low) / 2


@kernel(fastmath=True)
def _add_overlaps(square: Floats, chords: Floats, x: Floats, y: Floats, overlaps: Floats) -> None:
    top_squared = square[1, 1]
    lean = square[0, 1] / top_squared
    widening = math.sqrt(square[0, 0] * top_squared - square[0, 1] ** 2) / top_squared
    for row in range(len(y)):
        for chord in range(len(chords)):
            height = chords[chord, 0] - y[row]
            if height * height < top_squared:
                half = widening * math.sqrt(top_squared - height * height)
                left, right = chords[chord, 1] - lean * height, chords[chord, 2] - lean * height
                weight = chords[chord, 3]
                for column in range(len(x)):
                    shared = min(right, x[column] + half) - max(left, x[column] - half)
                    overlaps[row, column] += weight * max(shared, 0.0)


@kernel(fastmath=True)
def _add_shifted_products(fields: Floats, shifts: Floats, products: Floats) -> None:
    count, ny, nx = fields.shape
    for field in range(count):
        for lag in range(len(shifts)):
            for corner in range(4):
                across, up = math.floor(shifts[lag, 0]) + corner % 2, math.floor(shifts[lag, 1]) + corner // 2
                weight = (1 - abs(shifts[lag, 0] - across)) * (1 - abs(shifts[lag, 1] - up))
                if weight == 0 or across >= nx:
                    continue
                total = 0.0
                for row in range(max(0, -up), min(ny, ny - up)):
                    here, there = fields[field, row], fields[field, row + up, across:]
                    for column in range(len(there)):
                        total += here[column] * there[column]
                products[field, lag] += weight * total
