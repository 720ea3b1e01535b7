"""Sums over each target's neighbors, and over the radar cells around it."""

import numpy as np

from estimators.arrays import Floats
from estimators.solver.lanes import WIDTH, add_product, from_bits, load, power, scatter, spread, store, where
from estimators.solver.search import Batch, lean_kernel, read_block
from estimators.targets import SAME_PLACE_KM

# A power of two, so that a target on a gauge gets that gauge's value to the last digit.
_ON_GAUGE = 2.0**800


@lean_kernel
def sum_neighbors(batch: Batch, columns: Floats, exponent: float, weights: Floats, out: Floats) -> None:
    """Sum each column over the neighbors, weighted by distance to the power of minus ``exponent``."""
    gauges, targets, order, starts, offsets, _, members, users = batch
    gauge_count, target_count = len(gauges) // 2, len(targets) // 2
    for tile in range(len(starts) - 1):
        at, size, start, stop = (
            offsets[tile],
            offsets[tile + 1] - offsets[tile],
            starts[tile],
            starts[tile + 1],
        )
        for block in range(start, stop, WIDTH):
            index, xs, ys = read_block(order, targets, block, stop)
            for item in range(size):
                weight = from_bits(users[at + item] >> (block - start))
                if exponent > 0:
                    gauge = members[at + item]
                    dx, dy = xs - gauges[2 * gauge], ys - gauges[2 * gauge + 1]
                    square = dx * dx + dy * dy
                    inverse = 1.0 / square if exponent == 2 else power(square, -exponent / 2)
                    weight *= where(square <= SAME_PLACE_KM * SAME_PLACE_KM, _ON_GAUGE, inverse)
                store(weights, item * WIDTH, weight)
            for column in range(len(columns) // gauge_count):
                total = spread(0.0)
                for item in range(size):
                    value = columns[column * gauge_count + members[at + item]]
                    total = add_product(total, load(weights, item * WIDTH), value)
                scatter(out, index + column * target_count, total)


@lean_kernel
def sum_discs(running: Floats, x: Floats, y: Floats, aspect: float, radius: float, out: Floats) -> None:
    """Sum three fields over the cells whose centres lie in a disc around each target.

    ``running[row, column, field]`` sums the cells to the west. Positions are in cells from the first
    centre, the radius is in cell widths, and ``aspect`` is a cell's height over its width.
    """
    rows, columns = running.shape[0], running.shape[1] - 1
    for target in range(len(x)):
        first, second, third = 0.0, 0.0, 0.0
        south = max(np.ceil(y[target] - radius / aspect), 0.0)
        north = min(np.floor(y[target] + radius / aspect), rows - 1.0)
        for row in range(np.int64(south), np.int64(north) + 1):
            dy = (row - y[target]) * aspect
            half = np.sqrt(abs(radius * radius - dy * dy))
            west = np.int64(max(np.ceil(x[target] - half), 0.0))
            east = np.int64(min(np.floor(x[target] + half) + 1, columns))
            if west < east:
                first += running[row, east, 0] - running[row, west, 0]
                second += running[row, east, 1] - running[row, west, 1]
                third += running[row, east, 2] - running[row, west, 2]
        out[target, 0], out[target, 1], out[target, 2] = first, second, third
