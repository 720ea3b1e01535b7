"""The exact overlap curve at all lags, with the radius of a rain cell as one more unknown.

One rain cell can wet both ends of a lag under 2r. That lifts the curve there, and so shows r.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.moments.geometry import Lattice, Layers, Reach, ball_size, band_matrix
from estimators.moments.methods import Exact, Published, bounded_lattice
from estimators.moments.model import band_overlap
from estimators.moments.solver import jacobian, least_squares

RADIUS = -2
"""The place of the logarithm of the cell radius in a shape."""
# The share of a lag's error that is its own. From 0.001 to 0.01 it hardly matters, and more is more robust.
_NUGGET = 0.01
# The variance of a shift of the whole curve. A large one keeps unlike storms from passing for wide bands.
_SHIFT = 10


def uneven_storms(overlap: Floats) -> Floats:
    """The direction in which a band rate that varies between storms moves the curve.

    To first order in the rate's squared coefficient of variation v, h gains −v·ln p·(1 − h)(2 − h)/2.
    """
    return (1 - overlap) * (2 - overlap) / 2


class ExactFreeRadius(Exact):
    """Shapes have the cell radius before the cell rate, and each curve is integrated afresh.

    The last unknown is the rate at which rain cells the size of ``reach`` would lie as deep as those of the
    shape. The masks fix that depth γπr² far better than γ, so this keeps the unknowns apart.
    """

    def __init__(self, lags: Floats, reach: Reach, cell_km: tuple[float, float], elliptical: bool) -> None:
        super().__init__(lags, reach, elliptical)
        self._cell_km = self._steps = cell_km
        self._covariance = np.eye(len(lags))
        # Points miss rain cells narrower than their spacing; whole grid cells share some at their edges.
        smallest = self.distances.min() / (10 if reach.dx_km else 2)
        self.bounds = np.insert(self.bounds, -1, np.log([smallest, self.distances.max() / 2]), axis=1)

    @property
    def estimated(self) -> tuple[str, ...]:
        return (*super().estimated, "cell_radius_km")

    def curve(self, shapes: Floats) -> Floats:
        return np.array([self._overlap(shape) for shape in shapes])

    def start(self, target: Floats, weights: Floats) -> Floats:
        shapes, rates = [], np.log(np.array([0.1, 0.3, 1, 2, 4]) / self.cell_size)
        for sizes in self._guess_sizes(target, weights):
            candidates = np.clip([(*sizes, rate) for rate in rates], *self.bounds)
            self.resolve(candidates[0])
            shapes.append(candidates[np.argmin((self.curve(candidates) - target) ** 2 @ weights)])
        if len(shapes) > 1:
            shapes = [self._settled(shape, target, weights) for shape in shapes]
            misfits = (self.curve(np.array(shapes)) - target) @ self.whitening(weights > 0)
            shapes = [shapes[np.argmin((misfits**2).sum(axis=1))]]
        self.resolve(shapes[0])
        return shapes[0]

    def resolve(self, shape: Floats) -> None:
        """Set the lattice and the weighting for shapes near this one. They stay, for a smooth curve."""
        self._steps = Lattice.steps(self._band(shape), self._reach_and_rate(shape)[0], self._cell_km)
        x, y = self.lags.T
        in_line = np.isclose(np.outer(x, y), np.outer(y, x))
        gaps = np.abs(self.distances[:, None] - self.distances) / math.exp(shape[0])
        correlation = in_line * (1 + gaps) * np.exp(-gaps) + _NUGGET * np.eye(len(gaps))
        overlap = self._overlap(shape)
        shift = uneven_storms(overlap)
        self._covariance = np.outer(1 - overlap, 1 - overlap) * correlation + _SHIFT * np.outer(shift, shift)

    def whitening(self, known: Bools) -> Floats:
        """The matrix ``[lag, known lag]`` that makes the errors of a curve roughly independent and equal.

        Errors are taken to grow as 1 − h, with the correlation (1 + u)·exp(−u) between lags that lie u band
        radii apart in one direction, plus a shift of the whole curve. That choice affects only precision,
        since standard errors come from the storms. It is far better than equal weights, because the errors at
        neighboring lags are nearly the same, and the radius shows in their difference.
        """
        matrix = np.zeros((len(known), known.sum()))
        matrix[known] = np.linalg.inv(np.linalg.cholesky(self._covariance[np.ix_(known, known)])).T
        return matrix

    def solve(self, targets: Floats, weights: Floats, start: Floats) -> Floats:
        """Generalized least squares, in which ``weights`` only say which lags count."""
        known = np.isfinite(targets)
        white = self.whitening((weights > 0) & known.any(axis=0))
        level, curve = self.curve(start[None]), self.curve
        if len(targets) > 1:
            # Resamples lie near the fit, so its tangent serves them. Full refits would take minutes.
            curve = partial(_tangent, level, jacobian(self.curve, start[None])[0], start)
        whitened, starts = np.where(known, targets, level) @ white, np.tile(start, (len(targets), 1))
        return least_squares(
            lambda shapes: curve(shapes) @ white, whitened, np.ones_like(whitened), starts, self.bounds
        )

    def response(self, target: Floats, weights: Floats, shape: Floats) -> Floats:
        white = self.whitening(weights > 0)
        return np.linalg.pinv(jacobian(self.curve, shape[None])[0] @ white).T @ white.T

    def _guess_sizes(self, target: Floats, weights: Floats) -> list[Floats]:
        """Shapes without their last unknown, from a mixture of the overlaps of two discs, band and rain cell.

        A nearly solid band can pass for a rain cell in a faint, far larger band. So if the best mixture is
        mostly rain cell, the best that is mostly band is a second guess.
        """
        # Storms that differ add a floor, which is no part of the band.
        floor = np.clip(target[weights > 0].min(), 0, 0.9)
        target = (target - floor) / (1 - floor)
        rough = Published(self.lags, self.reach, self.elliptical)
        band = np.nan_to_num(rough.solve(target[None], weights, rough.start(target, weights))[0])
        bands, spacing = np.tile(band, (30, 1)), self.distances.min()
        bands[:, 0] += np.linspace(-0.2, 2, len(bands))
        radii = np.geomspace(0.75 * spacing, max(spacing, np.exp(band[0])), 20)
        narrow = band_overlap(self.distances / radii[:, None], self.reach.line)
        gap, left = rough.curve(bands)[:, None] - narrow, target - narrow
        guesses = []
        for least_share in (0.1, 0.5):
            share = np.clip((gap * left) @ weights / (gap**2 @ weights + 1e-300), least_share, 1)
            misfit = (left - share[..., None] * gap) ** 2 @ weights
            misfit[np.exp(bands[:, :1]) < 2 * radii] = np.inf
            row, column = np.unravel_index(np.argmin(misfit), misfit.shape)
            radius = max(radii[column] - self.reach.dx_km / 2, spacing / 2)
            guesses.append(np.append(bands[row], math.log(radius)))
            if share[row, column] >= 0.5:
                break
        return guesses

    def _settled(self, shape: Floats, target: Floats, weights: Floats) -> Floats:
        """The best shape near this one, or this one if the search finds none."""
        self.resolve(shape)
        solved = self.solve(target[None], weights, shape)[0]
        return solved if np.isfinite(solved).all() else shape

    def _cell_radii(self, shapes: Floats) -> Floats:
        return np.exp(shapes[:, RADIUS])

    def _rates(self, shapes: Floats, mean: Floats, variance: Floats, wetting: Floats) -> tuple[Floats, ...]:
        band_rate, cell_rate, depth, index = super()._rates(shapes, mean, variance, wetting)
        sizes = ball_size(self._cell_radii(shapes), self.reach.line)
        return band_rate, cell_rate * self.cell_size / sizes, depth, index

    def _wetted(self, shapes: Floats) -> Floats:
        wetted = []
        for shape in shapes:
            reach, rate = self._reach_and_rate(shape)
            point = replace(reach, dx_km=0.0, dy_km=0.0)
            wetted.append([self._integrals(shape, each).wetted(rate)[0] for each in (reach, point)])
        return np.log(wetted)

    def _overlap(self, shape: Floats) -> Floats:
        reach, rate = self._reach_and_rate(shape)
        integrals, apart = self._integrals(shape, reach), reach.apart(self.lags)
        wetted, overlap = integrals.wetted(rate)[0], np.empty(len(self.lags))
        overlap[apart] = integrals.wetted_twice(rate, self.lags[apart])[0] / wetted
        near = self.lags[~apart]
        if not self.elliptical and reach.dx_km == reach.dy_km:
            # Lags along x and along y are then alike.
            near = np.sort(np.abs(near), axis=1)
        lags, back = np.unique(near, axis=0, return_inverse=True)
        if isinstance(integrals, Lattice):
            shares = [integrals.share_wetting_both(rate[0], lag) for lag in lags]
        else:
            # Two overlapping segments make one longer segment.
            unions = [replace(reach, dx_km=reach.dx_km + length) for length in np.hypot(*lags.T)]
            shares = [2 - self._integrals(shape, union).wetted(rate)[0] / wetted for union in unions]
        overlap[~apart] = np.array(shares)[back.ravel()]
        return overlap

    def _reach_and_rate(self, shape: Floats) -> tuple[Reach, Floats]:
        radius = math.exp(shape[RADIUS])
        rate = np.exp(shape[-1:]) * self.cell_size / ball_size(radius, self.reach.line)
        return replace(self.reach, radius_km=radius), rate

    def _band(self, shape: Floats) -> Floats:
        return band_matrix(*(axis[0] for axis in self._axes(shape[None])))

    def _integrals(self, shape: Floats, reach: Reach) -> Layers | Lattice:
        if reach.line:
            return Layers(math.exp(shape[0]), reach)
        return bounded_lattice(self._band(shape), reach, self._steps)


def _tangent(level: Floats, slopes: Floats, origin: Floats, shapes: Floats) -> Floats:
    return level + (shapes - origin) @ slopes
