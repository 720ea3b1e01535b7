"""What every truth gives."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from estimators import Grid
from estimators.arrays import Bools, Floats
from estimators.spec import Family, Kind


class Fallback(UserWarning):
    """A truth or sensor could not do quite what was asked. A study counts these by their message."""


class Storm(ABC):
    """The true rain of one time step, in mm. NaN marks where it is not known."""

    grid: Grid

    @property
    @abstractmethod
    def field(self) -> Floats:
        """The mean of each cell, ``[y, x]``."""

    @abstractmethod
    def at(self, points: ArrayLike) -> Floats:
        """The values at ``(n, 2)`` points. The same point always gives the same value."""

    @cached_property
    def centers(self) -> Floats:
        """The point values at the cell centres, ``[y, x]``."""
        return self.at(self.grid.points).reshape(self.grid.shape)

    @property
    def dry(self) -> Bools:
        """Where the cell centres are dry, ``[y, x]``."""
        return self.centers == 0


class Truth(Kind):
    """A source of storms."""

    @abstractmethod
    def sample(self, grid: Grid, rng: np.random.Generator) -> Storm:
        """Draw one storm."""

    def check(self, grid: Grid) -> None:
        """Raise ``InputError``, with the estimate, if a storm on this grid is past a stated limit."""


TRUTHS = Family("truth", Truth)  # type: ignore[type-abstract]
