"""Cholesky elimination of sixteen small systems at once, each with its own choice of unknowns."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.solver.lanes import WIDTH, less_product, load, root, scatter, store, to_bits, where, whole
from estimators.solver.search import called_kernel, inner_kernel

SMALLEST_PIVOT = 1e-11
"""An observation with less of its variance left unexplained by the others is dropped."""


def aligned(*sizes: int) -> tuple[Floats, ...]:
    """Arrays of zeros, in whole lanes, that start on a cache line so that no load straddles two."""
    space = np.zeros(sum(sizes) + 8)
    edges = accumulate(sizes, initial=-space.ctypes.data // 8 % 8)
    return tuple(space[start:stop] for start, stop in pairwise(edges))


def triangle_size(rows: int) -> int:
    """The room that a lower triangle of lanes takes."""
    return rows * (rows + 1) // 2 * WIDTH


@inner_kernel
def entry(row: int, column: int) -> int:
    """Where an entry of the lower triangle starts."""
    return ((row * (row + 1) >> 1) + column) * WIDTH


@called_kernel
def eliminate(
    triangle: Floats, used: Floats, size: int, sides: int, index: Any, target_count: int, out: Floats
) -> int:
    """Write bᵢ'K⁻¹bⱼ to ``out``, and return the bits of the lanes whose K is not positive definite.

    The triangle holds K in its first ``size`` rows, then one row for each right side b. Their corner
    holds minus whatever is to be added to the result. ``used`` picks each lane's unknowns.
    """
    singular = whole(0)
    pair = whole(0)
    # Column by column, since the entries of a column do not wait on each other.
    for column in range(size + sides):
        top, depth = entry(column, whole(0)), (column if column < size else size) * WIDTH
        scale = load(used, 0)
        for row in range(column, size + sides):
            left = entry(row, whole(0))
            value = load(triangle, left + column * WIDTH)
            for step in range(0, depth, WIDTH):
                value = less_product(value, load(triangle, left + step), load(triangle, top + step))
            if column >= size:
                scatter(out, index + pair * target_count, 0.0 - value)
                pair += 1
            elif row == column:
                # Scaling a column by zero takes its unknown out of the system.
                use = load(used, column * WIDTH)
                singular |= to_bits(use) & ~to_bits(value > SMALLEST_PIVOT)
                scale = where(value > SMALLEST_PIVOT, use / root(value), 0.0)
            else:
                store(triangle, left + column * WIDTH, value * scale)
    return singular
