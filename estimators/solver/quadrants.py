"""The nearest gauge in each of the four quadrants around a target."""

from typing import Any

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.compiled import in_threads
from estimators.solver.lanes import WIDTH, gather, most, scatter, spread, to_bits, where
from estimators.solver.search import inner_kernel, lean_kernel, read_block
from estimators.solver.tiles import flat
from estimators.targets import SAME_PLACE_KM, Targets


def nearest_by_quadrant(gauges: Floats, targets: Targets) -> tuple[Ints, Floats]:
    """Gauges and their distances in km as ``[quadrant, target]``; an empty quadrant's is infinite.

    The quadrants run counterclockwise from east, and each holds the axis at which it starts. Ties go to
    the earlier gauge, and a gauge at the target has the distance 0.
    """
    northward = np.argsort(gauges[:, 1], kind="stable")
    network = flat(gauges[northward, 0]), flat(gauges[northward, 1]), flat(northward)
    order, points = flat(np.argsort(targets.points[:, 1], kind="stable")), flat(targets.points)
    starts = np.searchsorted(network[1], targets.points[order[::WIDTH].astype(np.int64), 1])
    withheld = flat(np.full(len(targets), -1) if targets.withheld is None else targets.withheld)
    found, squares = np.empty((2, 4 * len(targets)))
    in_threads(
        lambda first, last: _search(network, order, points, withheld, starts, first, last, found, squares),
        len(starts),
        least=500,
    )
    return found.astype(np.int64).reshape(4, -1), np.sqrt(squares).reshape(4, -1)


@inner_kernel
def _nearer(held: Any, inside: Any, square: Any, gauge: float) -> tuple[Any, Any]:
    """A quadrant's squared distance and gauge, once it has met one more."""
    wins = inside * where(square == held[0], held[1] > gauge, square < held[0])
    return where(wins, square, held[0]), where(wins, gauge, held[1])


@lean_kernel
def _search(
    network: tuple[Floats, Floats, Floats],
    order: Floats,
    targets: Floats,
    withheld: Floats,
    starts: Ints,
    first: int,
    last: int,
    found: Floats,
    squares: Floats,
) -> None:
    """For sixteen targets at a time, walk north and south through the gauges until none can be nearer."""
    xs, ys, numbers = network
    for block in range(first, last):
        index, x, y = read_block(order, targets, block * WIDTH, len(order))
        hidden = gather(withheld, index)
        northeast = northwest = southwest = southeast = spread(np.inf), spread(0.0)
        for step in (1, -1):
            slot = starts[block] if step == 1 else starts[block] - 1
            while 0 <= slot < len(xs):
                dx, dy, gauge = xs[slot] - x, ys[slot] - y, numbers[slot]
                reach = most(northeast[0], northwest[0]) if step == 1 else most(southwest[0], southeast[0])
                if not to_bits(where(dy * step > SAME_PLACE_KM, dy * dy <= reach, 1.0)):
                    break
                square, seen = dx * dx + dy * dy, 1.0 - (hidden == gauge)
                same = square <= SAME_PLACE_KM * SAME_PLACE_KM
                north = where(dy == 0.0, dx > 0.0, dy > 0.0)
                upper, lower = north * (1.0 - same) * seen, (1.0 - north) * (1.0 - same) * seen
                northeast = _nearer(
                    northeast, upper * (dx > 0.0) + same * seen, where(same, 0.0, square), gauge
                )
                northwest = _nearer(northwest, upper * (dx <= 0.0), square, gauge)
                southwest = _nearer(southwest, lower * (dx < 0.0), square, gauge)
                southeast = _nearer(southeast, lower * (1.0 - (dx < 0.0)), square, gauge)
                slot += step
        for quadrant, held in enumerate((northeast, northwest, southwest, southeast)):
            scatter(squares, index + quadrant * len(order), held[0])
            scatter(found, index + quadrant * len(order), held[1])
