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


@inner_kernel
def _reduce_four(triangle: Floats, row: int, column: int, top: int, depth: int) -> None:
    first, second = entry(row, whole(0)), entry(row + 1, whole(0))
    third, fourth = entry(row + 2, whole(0)), entry(row + 3, whole(0))
    at = column * WIDTH
    a, b = load(triangle, first + at), load(triangle, second + at)
    c, d = load(triangle, third + at), load(triangle, fourth + at)
    for step in range(0, depth, WIDTH):
        above = load(triangle, top + step)
        a = less_product(a, load(triangle, first + step), above)
        b = less_product(b, load(triangle, second + step), above)
        c = less_product(c, load(triangle, third + step), above)
        d = less_product(d, load(triangle, fourth + step), above)
    store(triangle, first + at, a)
    store(triangle, second + at, b)
    store(triangle, third + at, c)
    store(triangle, fourth + at, d)


@inner_kernel
def reduce_column(triangle: Floats, column: int, rows: int, depth: int) -> None:
    """From each entry of a column, take its row times the column's own row, over ``depth`` numbers."""
    top = entry(column, whole(0))
    # Four rows at a time give the processor four sums that do not wait on each other.
    rest = column + (rows - column) // 4 * 4
    for row in range(column, rest, 4):
        _reduce_four(triangle, row, column, top, depth)
    for row in range(rest, rows):
        left = entry(row, whole(0))
        value = load(triangle, left + column * WIDTH)
        for step in range(0, depth, WIDTH):
            value = less_product(value, load(triangle, left + step), load(triangle, top + step))
        store(triangle, left + column * WIDTH, value)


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
        reduce_column(triangle, column, size + sides, (column if column < size else size) * WIDTH)
        scale = load(used, 0)
        for row in range(column, size + sides):
            left = entry(row, whole(0))
            value = load(triangle, left + column * WIDTH)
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
