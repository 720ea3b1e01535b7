"""The two ways from sample moments to parameters.

Both first fit the *shape* to the overlap curve 2 − ln q(s)/ln p, in which the band rate cancels. A shape is
the logarithm of the band's radius; for an ellipse, two numbers for its stretch; and, for ``exact``, last, the
logarithm of the cell rate. Where the cell radius is unknown, its logarithm comes before that.
"""

import math
from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from estimators.arrays import Floats
from estimators.moments.geometry import Lattice, Layers, Reach, ball_size, band_matrix
from estimators.moments.model import band_overlap, cells_per_point
from estimators.moments.solver import STEP, least_squares, sensitivity

PARAMETERS = (
    "band_rate",
    "cell_rate",
    "band_radius_km",
    "mean_depth_mm",
    "band_anisotropy",
    "band_angle_deg",
    "cell_radius_km",
    "index",
)
CELLS_PER_POINT = (0.003, 60.0)
"""The range of γπr² that ``exact`` searches. Masks hardly change beyond it."""
MAX_STRETCH = 1.5
"""The bound on each of the two stretches, which admits ellipses of 20 to 1."""


class ShapeMethod(ABC):
    """An overlap curve at fixed lags, and the parameters that follow from its shape."""

    bounds: Floats
    """The lower and the upper bounds of a shape."""

    def __init__(self, lags: Floats, reach: Reach, elliptical: bool) -> None:
        self.lags, self.reach, self.elliptical = lags, reach, elliptical
        self.distances = np.hypot(*lags.T)
        self.cell_size = float(ball_size(reach.radius_km, reach.line))

    @abstractmethod
    def curve(self, shapes: Floats) -> Floats:
        """The overlap, ``[shape, lag]``."""

    @abstractmethod
    def start(self, target: Floats, weights: Floats) -> Floats:
        """A shape near the best of all."""

    @abstractmethod
    def _rates(self, shapes: Floats, mean: Floats, variance: Floats, wetting: Floats) -> tuple[Floats, ...]:
        """Band rate, cell rate, mean depth and index; ``wetting`` is −ln p."""

    def solve(self, targets: Floats, weights: Floats, start: Floats) -> Floats:
        """The shape that best fits each row of ``targets``, leaving out lags at which it is undefined."""
        known = np.isfinite(targets)
        starts = np.tile(start, (len(targets), 1))
        return least_squares(self.curve, np.where(known, targets, 0), weights * known, starts, self.bounds)

    def response(self, target: Floats, weights: Floats, shape: Floats) -> Floats:
        """How the shape that ``solve`` found moves with its target, ``[unknown, lag]``."""
        return sensitivity(self.curve, target, weights, shape)

    def parameters(self, shapes: Floats, logs: Floats) -> Floats:
        """``PARAMETERS`` in columns, from shapes and the logarithms of μ, σ² and −ln p.

        A band that ended on a bound has no parameters; a cell rate out of range is 0 or infinite.
        """
        band = slice(3 if self.elliptical else 1)
        inside = ((shapes > self.bounds[0]) & (shapes < self.bounds[1]))[:, band].all(axis=1)
        shapes = np.where(inside[:, None], shapes, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            band_rate, cell_rate, depth, index = self._rates(shapes, *np.exp(logs).T)
        long, short, angle = self._axes(shapes)
        radii = self._cell_radii(shapes)
        return np.column_stack([band_rate, cell_rate, long, depth, short / long, angle, radii, index])

    @property
    def estimated(self) -> tuple[str, ...]:
        """The names of the parameters that it estimates."""
        return PARAMETERS[: 6 if self.elliptical else 4]

    def _cell_radii(self, shapes: Floats) -> Floats:
        return np.full(len(shapes), self.reach.radius_km)

    def _axes(self, shapes: Floats) -> tuple[Floats, Floats, Floats]:
        stretch = shapes[:, 1] + 1j * shapes[:, 2] if self.elliptical else 0 * shapes[:, 0]
        size, angle = np.abs(stretch), np.angle(stretch, deg=True) / 2 % 180
        return np.exp(shapes[:, 0] + size), np.exp(shapes[:, 0] - size), angle

    def _set_bounds(self, radii: tuple[float, float], *more: tuple[float, float]) -> None:
        stretches = [(-MAX_STRETCH, MAX_STRETCH)] * (2 * self.elliptical)
        self.bounds = np.array([np.log(radii), *stretches, *(np.log(pair) for pair in more)]).T


class Published(ShapeMethod):
    """Eqs. 25 to 31, 41 and 42."""

    def __init__(self, lags: Floats, reach: Reach, elliptical: bool) -> None:
        super().__init__(lags, reach, elliptical)
        self._set_bounds((self.distances.min() / 2, 1000 * self.distances.max()))

    def curve(self, shapes: Floats) -> Floats:
        long, short, angle = (column[:, None] for column in self._axes(shapes))
        turned = (self.lags[:, 0] + 1j * self.lags[:, 1]) * np.exp(-1j * np.radians(angle))
        return band_overlap(np.hypot(turned.real / long, turned.imag / short), self.reach.line)

    def start(self, target: Floats, weights: Floats) -> Floats:
        shapes = np.zeros((60, self.bounds.shape[1]))
        shapes[:, 0] = np.linspace(self.bounds[0, 0] + 0.01, math.log(2 * self.distances.max()), 60)
        return shapes[np.argmin((self.curve(shapes) - target) ** 2 @ weights)]

    def _rates(self, shapes: Floats, mean: Floats, variance: Floats, wetting: Floats) -> tuple[Floats, ...]:
        index = wetting * variance / mean**2
        cells = cells_per_point(index)
        band_rate = wetting / (ball_size(np.exp(shapes[:, 0]), self.reach.line) * -np.expm1(-cells))
        return band_rate, cells / self.cell_size, variance / mean / (2 + cells), index


class Exact(ShapeMethod):
    """The exact moments, at lags where two reaches do not overlap."""

    def __init__(self, lags: Floats, reach: Reach, elliptical: bool) -> None:
        super().__init__(lags, reach, elliptical)
        self._point = Reach(reach.radius_km, line=reach.line)
        low, high = CELLS_PER_POINT
        radii = reach.radius_km / 4, 4 * self.distances.max()
        self._set_bounds(radii, (low / self.cell_size, high / self.cell_size))

    @abstractmethod
    def _wetted(self, shapes: Floats) -> Floats:
        """The logarithm of ∫ w dc for the mask's reach and for a point's, ``[shape, 2]``."""

    def _rates(self, shapes: Floats, mean: Floats, variance: Floats, wetting: Floats) -> tuple[Floats, ...]:
        known, wetted = np.isfinite(shapes).all(axis=1), np.full((len(shapes), 2), np.nan)
        if known.any():
            wetted[known] = np.exp(self._wetted(shapes[known]))
        sparse, dense = shapes[:, -1] <= self.bounds[0, -1], shapes[:, -1] >= self.bounds[1, -1]
        band_rate, cell_rate = wetting / wetted[:, 0], np.where(dense, np.inf, np.exp(shapes[:, -1]))
        bands = band_rate * ball_size(np.exp(shapes[:, 0]), self.reach.line)
        depth = mean / (bands * cell_rate * self.cell_size)
        # The index is defined at a point, and a grid cell is wet more often than a point.
        to_point = 1 if self.reach == self._point else wetted[:, 1] / wetted[:, 0]
        index = to_point * wetting * variance / mean**2
        return np.where(sparse, np.inf, band_rate), np.where(sparse, 0, cell_rate), depth, index


class ExactRound(Exact):
    """Discs and segments have two unknowns, so their curves are tabulated once and then interpolated."""

    def __init__(self, lags: Floats, reach: Reach, cell_km: tuple[float, float]) -> None:
        from scipy.interpolate import NdBSpline, make_interp_spline

        super().__init__(lags, reach, False)
        (smallest, sparsest), (largest, densest) = self.bounds + np.array([[-2 * STEP], [2 * STEP]])
        # Once a band spans the longest lag, no lag sees it end, and the curve changes slowly.
        slow = math.log(0.7 * self.distances.max())
        count = math.ceil((slow - smallest) / (0.03 if reach.is_round else 0.06))
        log_radii = np.append(
            np.linspace(smallest, slow, count, endpoint=False), np.linspace(slow, largest, 12)
        )
        log_rates = np.linspace(sparsest, densest, 28)
        rates, table = np.exp(log_rates), []
        for radius in np.exp(log_radii):
            band, point = radius * np.eye(2), Layers(radius, self._point)
            mask = (
                Layers(radius, reach)
                if reach.is_round
                else Lattice(band, reach, Lattice.steps(band, reach, cell_km))
            )
            wetted = np.column_stack([mask.wetted(rates), point.wetted(rates)])
            table.append(np.column_stack([np.log(wetted), mask.wetted_twice(rates, lags) / wetted[:, :1]]))
        by_rate = make_interp_spline(log_rates, table, axis=1)
        by_radius = make_interp_spline(log_radii, by_rate.c, axis=1)
        self._spline = NdBSpline((by_radius.t, by_rate.t), by_radius.c, 3)
        self._nodes = np.array([(radius, rate) for radius in log_radii[::2] for rate in log_rates])
        self._nodes = np.clip(self._nodes, *self.bounds)
        self._curves = self.curve(self._nodes).copy()
        self._squares = self._curves**2

    def curve(self, shapes: Floats) -> Floats:
        return self._spline(shapes)[:, 2:]

    def start(self, target: Floats, weights: Floats) -> Floats:
        return self._nodes[np.argmin(self._squares @ weights - 2 * self._curves @ (weights * target))]

    def _wetted(self, shapes: Floats) -> Floats:
        return self._spline(shapes)[:, :2]


class ExactEllipse(Exact):
    """Ellipses have four unknowns, so each curve is integrated afresh, on the lattice that ``start`` sets."""

    def __init__(self, lags: Floats, reach: Reach, cell_km: tuple[float, float]) -> None:
        super().__init__(lags, reach, True)
        self._cell_km = cell_km
        self._steps = cell_km

    def curve(self, shapes: Floats) -> Floats:
        curves = []
        for band, rate in zip(self._bands(shapes), np.exp(shapes[:, -1:]), strict=True):
            lattice = bounded_lattice(band, self.reach, self._steps)
            curves.append(lattice.wetted_twice(rate, self.lags)[0] / lattice.wetted(rate))
        return np.array(curves)

    def start(self, target: Floats, weights: Floats) -> Floats:
        rough = Published(self.lags, self.reach, True)
        band = np.nan_to_num(rough.solve(target[None], weights, rough.start(target, weights))[0])
        # Sparse cells lower the curve, which the published formula takes for a smaller band.
        trials = [band + np.array([growth, 0, 0]) for growth in np.linspace(-0.4, 1.2, 9)]
        shapes = [
            (*trial, rate)
            for trial in trials
            for rate in np.linspace(self.bounds[0, -1], self.bounds[1, -1], 9)[1:-1]
        ]
        candidates = np.clip(shapes, *self.bounds)
        self._steps = Lattice.steps(self._bands(candidates[-1:])[0], self.reach, self._cell_km)
        best = candidates[np.argmin((self.curve(candidates) - target) ** 2 @ weights)]
        self._steps = Lattice.steps(self._bands(best[None])[0], self.reach, self._cell_km)
        return best

    def _wetted(self, shapes: Floats) -> Floats:
        pairs = zip(self._bands(shapes), np.exp(shapes[:, -1:]), strict=True)
        reaches = self.reach, self._point
        return np.log(
            [
                [bounded_lattice(band, reach, self._steps).wetted(rate)[0] for reach in reaches]
                for band, rate in pairs
            ]
        )

    def _bands(self, shapes: Floats) -> list[Floats]:
        return [band_matrix(*axes) for axes in zip(*self._axes(shapes), strict=True)]


def bounded_lattice(band: Floats, reach: Reach, steps: tuple[float, float]) -> Lattice:
    """Fixed steps keep a curve smooth; they grow only if the search strays to a far larger band."""
    growth = max(1.0, (band.trace() + reach.half_width) / (400 * min(steps)))
    return Lattice(band, reach, (steps[0] * growth, steps[1] * growth))


def exact_method(lags: Floats, reach: Reach, cell_km: tuple[float, float], elliptical: bool) -> Exact:
    return ExactEllipse(lags, reach, cell_km) if elliptical else _tabulated(lags.tobytes(), reach, cell_km)


@lru_cache(maxsize=32)
def _tabulated(lags: bytes, reach: Reach, cell_km: tuple[float, float]) -> ExactRound:
    return ExactRound(np.frombuffer(lags).reshape(-1, 2), reach, cell_km)
