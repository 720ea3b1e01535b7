"""Kriging whose matrix depends only on the gauges.

The gauges common to a tile are eliminated once. Each target then finishes with the few that it alone uses.
"""

from typing import Any

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.solver.lanes import WIDTH, from_bits, less_product, load, spread, store, where, whole
from estimators.solver.models import SAME_PLACE, over_cell, shape
from estimators.solver.search import ALL_LANES, Batch, inner_kernel, lean_kernel, mark, read_block
from estimators.solver.triangle import SMALLEST_PIVOT, aligned, eliminate, entry, triangle_size


def solve_shared(
    batch: Batch, model: Floats, level: float, rule: Floats, columns: Floats, out: Floats, singular: Bools
) -> None:
    """Fill ``out`` with the products under K⁻¹ of the target's covariances and the gauges' columns."""
    size, sides = batch.most_members, 2 * len(columns) // len(batch.gauges) + 1
    own = int((np.diff(batch.offsets) - batch.common[: len(batch.offsets) - 1]).max())
    stride = (size + sides) // WIDTH * WIDTH + WIDTH
    lanes = ((size + 1) * WIDTH, (own + 1) * WIDTH)
    work = aligned(triangle_size(own + sides), (size + sides) * stride, *lanes, *[stride] * 4)
    _solve(batch, model, level, rule, columns, work, np.empty(own + sides, np.int64), out, singular)


@inner_kernel
def _reduced(
    matrix: Floats, stride: int, column: int, depth: int, rows: Floats, at: int, step: int, value: Any
) -> Any:
    """``value`` less the first ``depth`` rows, each times its entry in a column of the factor."""
    for row in range(depth):
        value = less_product(value, matrix[np.uint64(row * stride + column)], load(rows, at + row * step))
    return value


@inner_kernel
def _at_point(model: Floats, level: float, dx: Any, dy: Any) -> Any:
    return where(dx * dx + dy * dy <= SAME_PLACE, 1.0, shape(model, dx, dy) * level)


@lean_kernel
def _solve(
    batch: Batch,
    model: Floats,
    level: float,
    rule: Floats,
    columns: Floats,
    work: tuple[Floats, ...],
    chosen: Ints,
    out: Floats,
    singular: Bools,
) -> None:
    gauges, targets, order, starts, offsets, commons, members, users = batch
    triangle, matrix, right, used, xs, ys, scales, to_lone = work
    gauge_count, stride = len(gauges) // 2, len(xs)
    column_count, zero, width = len(columns) // gauge_count, whole(0), whole(WIDTH)
    for tile in range(len(starts) - 1):
        at, start, stop, common = offsets[tile], starts[tile], starts[tile + 1], commons[tile]
        size = offsets[tile + 1] - at
        for row in range(size):
            xs[row], ys[row] = gauges[2 * members[at + row]], gauges[2 * members[at + row] + 1]

        # The upper triangle of [K columns]. Common rows become the factor, the rest what it leaves over.
        failed = zero
        for row in range(size + column_count):
            left, first = row * stride, row - row % WIDTH
            if row < size:
                for part in range(first, size, WIDTH):
                    value = shape(model, load(xs, part) - xs[row], load(ys, part) - ys[row])
                    store(matrix, left + part, value * level)
                matrix[left + row] = 1.0
            for column in range(column_count):
                datum = columns[column * gauge_count + members[at + row]] if row < size else 0.0
                matrix[left + size + column] = datum
            depth = row if row < common else common
            for part in range(first, size + column_count, WIDTH):
                value = _reduced(matrix, stride, row, depth, matrix, part, stride, load(matrix, left + part))
                store(matrix, left + part, value)
            scales[row] = 1.0
            if row < common:
                pivot = matrix[left + row]
                scales[row] = 1 / np.sqrt(pivot) if pivot > SMALLEST_PIVOT else 0.0
                failed |= 0 if pivot > SMALLEST_PIVOT else ALL_LANES
                for part in range(first, size + column_count, WIDTH):
                    store(matrix, left + part, load(matrix, left + part) * scales[row])

        for block in range(start, stop, WIDTH):
            index, x, y = read_block(order, targets, block, stop)
            own, lone = zero, stop - start == 1 and len(rule) == 0
            # A lone target would leave most lanes idle, so its gauges take them.
            for part in range(0, size if lone else 0, WIDTH):
                dx, dy = x - load(xs, part), y - load(ys, part)
                store(to_lone, part, _at_point(model, level, dx, dy))
            for row in range(size):
                bits = (users[at + row] >> (block - start)) & ALL_LANES
                if bits:
                    dx, dy = x - xs[row], y - ys[row]
                    if lone:
                        value = spread(to_lone[row])
                    elif len(rule):
                        value = over_cell(model, model[:0], rule, dx, dy)[0] * level
                    else:
                        value = _at_point(model, level, dx, dy)
                    store(right, row * WIDTH, value)
                    if row >= common:
                        chosen[own] = row
                        store(used, own * WIDTH, from_bits(bits))
                        own += 1
            corner = spread(0.0)
            for row in range(common):
                value = _reduced(matrix, stride, row, row, right, zero, width, load(right, row * WIDTH))
                value *= scales[row]
                store(right, row * WIDTH, value)
                corner = less_product(corner, value, value)

            # What is left for each target: its own gauges, then the columns, then its covariances.
            last = own + column_count
            for column in range(column_count):
                chosen[own + column] = size + column
            for row in range(last):
                for column in range(row + 1):
                    store(triangle, entry(row, column), matrix[chosen[column] * stride + chosen[row]])
                value = load(right, chosen[row] * WIDTH) if row < own else spread(0.0)
                value = _reduced(matrix, stride, chosen[row], common, right, zero, width, value)
                store(triangle, entry(last, row), value)
            store(triangle, entry(last, last), corner)
            bits = eliminate(triangle, used, own, column_count + 1, index, len(targets) // 2, out)
            mark(singular, bits | failed, order, block, stop)
