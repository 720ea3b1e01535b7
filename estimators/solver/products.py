"""What the solver returns, and the kriging estimates that follow from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.arrays import Bools, Floats

DATA, ONES, RADAR, TARGET = 0, 1, 2, -1


class Kriged(NamedTuple):
    """An estimate, and its error variance for a sill of 1."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Products:
    """For each target, a'K⁻¹b over its neighbors, where K holds their correlations.

    a and b are ``DATA``, ``ONES``, ``RADAR`` (if given) or ``TARGET``, the correlations with the target.
    Every linear estimator here is a few lines of algebra on these.
    """

    pairs: Floats
    """The upper triangle, row by row, as ``[pair, target]``."""
    prior: Floats | float
    """The variance of the target itself: 1 at a point, less for a cell."""
    singular: Bools
    """Where K was not positive definite, so that observations were dropped until it was."""

    def __getitem__(self, pair: tuple[int, int]) -> Floats:
        sides = int(np.sqrt(2 * len(self.pairs)))
        row, column = sorted(side % sides for side in pair)
        return self.pairs[row * sides - row * (row + 1) // 2 + column]

    def simple(self, mean: Floats | float) -> Kriged:
        """Simple kriging of the data around a known mean."""
        estimate = mean + self[TARGET, DATA] - mean * self[TARGET, ONES]
        return Kriged(estimate, self.prior - self[TARGET, TARGET])

    def ordinary(self, side: int = DATA) -> Kriged:
        """Kriging with weights that sum to 1."""
        missing = 1 - self[TARGET, ONES]
        multiplier = missing / self[ONES, ONES]
        variance = missing * multiplier - self[TARGET, TARGET] + self.prior
        return Kriged(multiplier * self[ONES, side] + self[TARGET, side], variance)

    def centred(self, first: int, second: int) -> Floats:
        """The product of two sides once their best-fitting constants are taken off."""
        return self[first, second] - self[first, ONES] * self[second, ONES] / self[ONES, ONES]

    def penalized(self, plain: Kriged, alpha: Floats | float) -> Kriged:
        """From ordinary kriging to the weights λ that minimize error variance + α·(λ'c − σ₀²)²/σ₀².

        The penalty is of rank one, so the weights move along one line whatever α is.
        """
        room = self.centred(TARGET, TARGET)
        shortfall = self.prior - room - self[TARGET, ONES] / self[ONES, ONES]
        step = alpha * shortfall / (self.prior + alpha * room)
        return Kriged(plain.mean + step * self.centred(TARGET, DATA), plain.variance + step**2 * room)

    def add_radar(self, factor: Floats | float) -> None:
        """Add a multiple of the radar to the data, in place. The product of data with data goes stale."""
        for side in (TARGET, ONES):
            self[side, DATA][:] += factor * self[side, RADAR]
