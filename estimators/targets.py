"""Where estimates are wanted."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Bools, Floats, Ints, as_points
from estimators.errors import InputError, unknown_name
from estimators.grid import Grid

Support = Literal["point", "cell"]

SAME_PLACE_KM = 1e-6
"""Two positions no farther apart than this are one place."""


@dataclass(frozen=True, eq=False)
class Targets:
    """A flat list of points, or of the cells centred on them."""

    points: Floats
    grid: Grid | None = None
    """Set when the points are all the centres of this grid."""
    cell_km: tuple[float, float] | None = None
    """Width and height, when cell means are wanted."""
    withheld: Ints | None = None
    """For each target, the gauge that it must not see, or -1."""

    @classmethod
    def of(cls, targets: Grid | ArrayLike, support: Support = "point") -> "Targets":
        """From the arguments of ``predict``."""
        if support not in ("point", "cell"):
            raise InputError(unknown_name("support", support, ["point", "cell"]))
        if isinstance(targets, Grid):
            return cls(targets.points, targets, (targets.dx_km, targets.dy_km) if support == "cell" else None)
        if support == "cell":
            raise InputError(
                'support="cell" needs cells. Pass a Grid as the targets, or use support="point".'
            )
        return cls(as_points(targets, "targets"))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape if self.grid else (len(self),)

    def only(self, chosen: Bools) -> "Targets":
        """Some of the targets."""
        withheld = None if self.withheld is None else self.withheld[chosen]
        return Targets(self.points[chosen], None, self.cell_km, withheld)


def first_at_place(points: Floats) -> Ints:
    """For each point, the index of the first point at the same place.

    >>> first_at_place(np.array([[0, 0], [5, 0], [1e-9, 0]])).tolist()
    [0, 1, 0]
    """
    # An oblique direction tells even the points of a lattice apart, so most networks need no search.
    along = np.sort(points[:, 0] * np.cos(1) + points[:, 1] * np.sin(1))
    first = np.arange(len(points))
    if (np.diff(along) > 2 * SAME_PLACE_KM).all():
        return first
    from scipy.spatial import KDTree

    earlier, later = KDTree(points).query_pairs(SAME_PLACE_KM, output_type="ndarray").T
    while (first[earlier] != first[later]).any():
        np.minimum.at(first, later, first[earlier])
        np.minimum.at(first, earlier, first[later])
    return first
