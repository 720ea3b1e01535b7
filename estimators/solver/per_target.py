"""Kriging whose matrix depends on the target, factorized for each."""

from typing import Any, NamedTuple

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.errors import InputError
from estimators.solver.lanes import (
    WIDTH,
    from_bits,
    gather,
    least,
    load,
    most,
    spread,
    store,
    to_bits,
    where,
    whole,
)
from estimators.solver.models import SAME_PLACE, over_cell, shape
from estimators.solver.search import (
    ALL_LANES,
    Batch,
    called_kernel,
    inner_kernel,
    lean_kernel,
    mark,
    read_block,
)
from estimators.solver.triangle import aligned, eliminate, entry, triangle_size

# The triangle then takes 64 MB a thread.
_MOST_SITES = 1000
# For each site, two lags and three means over the cell.
_KEPT = 5 * WIDTH
SIDES = 4
"""Gauge values, the shape of the mean, radar values, and covariances with the target."""


class System(NamedTuple):
    """The flat arrays of a ``Mixture`` and its data."""

    amount: Floats
    occurrence: Floats
    rule: Floats
    levels: Floats
    weights: Floats
    given_wet: bool
    values: Floats
    radar_at_gauges: Floats
    anchors: Floats
    steps: Floats
    radar_near_targets: Floats


def solve_per_target(batch: Batch, system: System, out: Floats, singular: Bools) -> None:
    """Fill ``out`` with the products under K⁻¹ of the four right sides."""
    size = batch.most_members
    sites = size * (2 if len(system.radar_at_gauges) else 1) + len(system.steps) // 2 + 1
    if sites > _MOST_SITES:
        raise InputError(
            f"this method solves a system for each target, and {size} neighbors are too many for that. "
            "Lower neighbors or radius_km; 30 neighbors are usually enough."
        )
    stride = size // WIDTH * WIDTH + WIDTH
    tables = aligned(stride, stride, size * stride, size * stride)
    triangle, *lanes = aligned(triangle_size(sites + SIDES), *[sites * WIDTH] * 5)
    labels, last = tuple(np.empty((2, sites), np.int64)), np.full(sites * _KEPT, np.nan)
    _solve(batch, system, tables, tuple(lanes), labels, triangle, last, out, singular)


@called_kernel
def _list_sites(
    batch: Batch,
    system: System,
    tile: int,
    block: int,
    lanes: tuple[Floats, ...],
    labels: tuple[Ints, ...],
    index: Any,
) -> int:
    """List the observations of a block: gauges, the radar under them, then the radar around the target."""
    site_x, site_y, used, data, _ = lanes
    member, is_radar = labels
    at, target_count = batch.offsets[tile], len(batch.targets) // 2
    count = whole(0)
    anchor_x, anchor_y, has_radar = spread(0.0), spread(0.0), spread(0.0)
    if len(system.steps):
        anchor_x, anchor_y = gather(system.anchors, index * 2.0), gather(system.anchors, index * 2.0 + 1.0)
        has_radar = gather(system.radar_near_targets, index) > -1.0
    for radar in range(2 if len(system.radar_at_gauges) else 1):
        for item in range(batch.offsets[tile + 1] - at):
            gauge = batch.members[at + item]
            bits = (batch.users[at + item] >> (block - batch.starts[tile])) & ALL_LANES
            value = system.radar_at_gauges[gauge] if radar else system.values[gauge]
            if bits and value == value:
                x, y = batch.gauges[2 * gauge], batch.gauges[2 * gauge + 1]
                use = from_bits(bits)
                if radar:
                    dx, dy = anchor_x - x, anchor_y - y
                    use *= 1.0 - has_radar * (dx * dx + dy * dy <= SAME_PLACE)
                member[count], is_radar[count] = item, radar
                store(site_x, count * WIDTH, x)
                store(site_y, count * WIDTH, y)
                store(used, count * WIDTH, use)
                store(data, count * WIDTH, value)
                count += 1
    for step in range(len(system.steps) // 2):
        depth = gather(system.radar_near_targets, index + step * target_count)
        member[count], is_radar[count] = -1, 1
        store(site_x, count * WIDTH, anchor_x + system.steps[2 * step])
        store(site_y, count * WIDTH, anchor_y + system.steps[2 * step + 1])
        store(used, count * WIDTH, depth > -1.0)
        store(data, count * WIDTH, most(depth, 0.0))
        count += 1
    return count


@inner_kernel
def _over_cell_again(system: System, dx: Any, dy: Any, last: Floats, at: int) -> tuple[Any, Any, Any]:
    """``over_cell``, kept from the last block, since radar cells lie alike around targets on their grid."""
    if to_bits((dx == load(last, at)) * (dy == load(last, at + WIDTH))) != ALL_LANES:
        wet, rain, both = over_cell(system.amount, system.occurrence, system.rule, dx, dy)
        store(last, at, dx)
        store(last, at + WIDTH, dy)
        store(last, at + 2 * WIDTH, wet)
        store(last, at + 3 * WIDTH, rain)
        store(last, at + 4 * WIDTH, both)
    return load(last, at + 2 * WIDTH), load(last, at + 3 * WIDTH), load(last, at + 4 * WIDTH)


@lean_kernel
def _solve(
    batch: Batch,
    system: System,
    tables: tuple[Floats, ...],
    lanes: tuple[Floats, ...],
    labels: tuple[Ints, ...],
    triangle: Floats,
    last: Floats,
    out: Floats,
    singular: Bools,
) -> None:
    gauges, targets, order, starts, offsets, _, members, _ = batch
    amount, occurrence, rule, levels, weights, given_wet = system[:6]
    xs, ys, amounts, occurrences = tables
    site_x, site_y, used, data, with_target = lanes
    member, is_radar = labels
    target_count, stride, patchy = len(targets) // 2, len(xs), len(occurrence) > 0
    for tile in range(len(starts) - 1):
        at, stop = offsets[tile], starts[tile + 1]
        for row in range(offsets[tile + 1] - at):
            xs[row], ys[row] = gauges[2 * members[at + row]], gauges[2 * members[at + row] + 1]
        for row in range(offsets[tile + 1] - at):
            for part in range(0, offsets[tile + 1] - at, WIDTH):
                dx, dy = load(xs, part) - xs[row], load(ys, part) - ys[row]
                store(amounts, row * stride + part, shape(amount, dx, dy))
                store(occurrences, row * stride + part, shape(occurrence, dx, dy) if patchy else spread(1.0))

        for block in range(starts[tile], stop, WIDTH):
            index, x, y = read_block(order, targets, block, stop)
            size = _list_sites(batch, system, tile, block, lanes, labels, index)
            a, b = gather(weights, index), gather(weights, index + target_count)
            c = gather(weights, index + 2 * target_count)
            for row in range(size):
                here_x, here_y = load(site_x, row * WIDTH), load(site_y, row * WIDTH)
                dx, dy, kind = x - here_x, y - here_y, 4 * is_radar[row]
                if len(rule):
                    wet, rain, both = _over_cell_again(system, dx, dy, last, (size - 1 - row) * _KEPT)
                    wet, rain = wet * levels[kind + 1], rain * levels[kind + 3]
                    both *= levels[kind + 1] * levels[kind + 3]
                else:
                    same = dx * dx + dy * dy <= SAME_PLACE
                    wet = where(same, levels[kind], shape(amount, dx, dy) * levels[kind + 1])
                    rain = shape(occurrence, dx, dy) if patchy else spread(1.0)
                    rain = where(same, levels[kind + 2], rain * levels[kind + 3])
                    both = wet * rain
                store(with_target, row * WIDTH, rain)
                mean = c + (1.0 - c) * rain if given_wet else spread(1.0)
                value = load(data, row * WIDTH)
                store(triangle, entry(size, row), value * (1 - is_radar[row]))
                store(triangle, entry(size + 1, row), mean)
                store(triangle, entry(size + 2, row), value * is_radar[row])
                value = a * wet * mean if given_wet else a * both + b * rain + c * wet
                store(triangle, entry(size + 3, row), value)

                for column in range(row + 1):
                    kind = 4 * (is_radar[row] + is_radar[column])
                    if member[row] >= 0:
                        pair, apart = member[row] * stride + member[column], member[row] != member[column]
                        wet = spread(amounts[pair] * levels[kind + apart])
                        rain = spread(occurrences[pair] * levels[kind + 2 + apart])
                    else:
                        dx, dy = here_x - load(site_x, column * WIDTH), here_y - load(site_y, column * WIDTH)
                        same = dx * dx + dy * dy <= SAME_PLACE
                        wet = where(same, levels[kind], shape(amount, dx, dy) * levels[kind + 1])
                        rain = shape(occurrence, dx, dy) if patchy else spread(1.0)
                        rain = where(same, levels[kind + 2], rain * levels[kind + 3])
                    if given_wet:
                        # Seo (1998), eqs. 24 to 28, with a the wet variance, b the squared mean, c the cover.
                        kriged = (load(with_target, row * WIDTH) + load(with_target, column * WIDTH)) / (
                            1.0 + rain
                        )
                        both = most(least(c + (1.0 - c) * kriged, 1.0), 0.0) * (c + (1.0 - c) * rain)
                        value = (a * wet + b) * both - b * mean * load(triangle, entry(size + 1, column))
                    else:
                        value = (a * wet + b) * rain + c * wet
                    store(triangle, entry(row, column), value)
            for row in range(size, size + SIDES):
                for column in range(size, row + 1):
                    store(triangle, entry(row, column), 0.0)
            bits = eliminate(triangle, used, size, whole(SIDES), index, target_count, out)
            mark(singular, bits, order, block, stop)
