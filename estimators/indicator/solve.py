"""The cokriging systems of all cutoffs (Seo 1996, eqs. 2 to 4), solved once for each set of neighbors.

Differences from the set's first gauge meet the constraints of eq. 3 by themselves, which leaves a positive
definite system in the variograms. Solved for the data (the dual form), it leaves a target one weighted sum.
The systems of sixteen cutoffs share their geometry, so each takes one of the solver's lanes.
"""

from typing import Any

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.compiled import in_threads
from estimators.indicator.model import ROWS, Systems
from estimators.solver.lanes import (
    WIDTH,
    add_product,
    least,
    less_product,
    load,
    most,
    root,
    spread,
    store,
    to_bits,
    where,
    whole,
)
from estimators.solver.search import called_kernel, inner_kernel, lean_kernel
from estimators.solver.tiles import flat
from estimators.solver.triangle import aligned, entry, reduce_column, triangle_size
from estimators.targets import SAME_PLACE_KM, Targets

_LEAST_PIVOT = 1e-10
_ROUNDING = 1e-10


def solve(
    systems: Systems, gauges: Floats, values: Floats, targets: Targets, sets: Ints, which: Ints, rule: Floats
) -> tuple[Floats, Bools]:
    """The repaired distribution ``[target, cutoff]``, and for each set whether its system was singular."""
    turn = systems.to_isotropic.T
    places, points = gauges @ turn, targets.points @ turn
    nodes, first_fine, near_km = np.array([[0.0, 0.0, 1.0]]), 1, -1.0
    if len(rule):
        nodes, first_fine = rule[2:].reshape(-1, 3).copy(), (int(rule[1]) - 2) // 3
        nodes[:, :2], near_km = nodes[:, :2] @ turn, np.sqrt(rule[0]) * np.linalg.norm(turn, 2)
    order, starts = np.argsort(which, kind="stable"), np.append(0, np.cumsum(np.bincount(which)))
    mains, width = systems.cutoffs_mm.shape
    cdf, singular = np.empty((len(targets), mains)), np.zeros(len(sets), dtype=bool)
    geometry = (flat(places), flat(points), flat(nodes), first_fine, float(near_km), float(systems.scale_km))
    gauges_most, unknowns = sets.shape[1], sets.shape[1] * width
    padded = gauges_most // WIDTH * WIDTH + WIDTH

    used = np.arange(width)[:, None] < systems.sizes
    indicators = (values[:, None, None] <= systems.cutoffs_mm.T) & used
    tables = used, indicators, np.moveaxis(systems.variograms, 1, -1)
    in_lanes = {
        start: tuple(_in_lanes(table[..., start : start + WIDTH]) for table in tables)
        for start in range(0, mains, WIDTH)
    }

    def work(first: int, last: int) -> None:
        groups = (sets[first:last], order, starts[first : last + 1])
        space = aligned(
            triangle_size(unknowns + 1), unknowns * width * WIDTH, unknowns * WIDTH, WIDTH, *[padded] * 3
        )
        for start, cutoffs in in_lanes.items():
            _solve_sets(geometry, groups, cutoffs, width, space, start, cdf, singular[first:last])

    in_threads(work, len(sets), least=50)
    _repair_order(cdf, np.empty(mains))
    return cdf, singular


def _in_lanes(table: Floats | Bools) -> Floats:
    """Flat, with the last axis filled up to whole lanes with zeros."""
    (lanes,) = aligned(table[..., 0].size * WIDTH)
    lanes.reshape(*table.shape[:-1], WIDTH)[..., : table.shape[-1]] = table
    return lanes


@lean_kernel
def _solve_sets(
    geometry: Any,
    groups: Any,
    cutoffs: Any,
    width: int,
    space: Any,
    first_main: int,
    cdf: Floats,
    singular: Bools,
) -> None:
    places, points, nodes, first_fine, near_km, scale_km = geometry
    sets, order, starts = groups
    variograms, table = cutoffs[2], width * width * WIDTH
    _, _, weights, result, xs, ys, rows = space
    for group in range(len(sets)):
        count = whole(0)
        while count < sets.shape[1] and sets[group, count] >= 0:
            xs[count], ys[count] = places[2 * sets[group, count]], places[2 * sets[group, count] + 1]
            count += 1
        offset, is_singular = _dual_weights(sets[group], count, cutoffs, width, space, scale_km)
        singular[group] |= is_singular
        for slot in range(starts[group], starts[group + 1]):
            target, total = order[slot], offset
            x, y = points[2 * target], points[2 * target + 1]
            nearest = np.inf
            for item in range(count):
                square = (xs[item] - x) * (xs[item] - x) + (ys[item] - y) * (ys[item] - y)
                nearest = square if square < nearest else nearest
            is_near = near_km > 0 and nearest < near_km * near_km
            for node in range(len(nodes) // 3 if is_near else first_fine):
                _find_rows(xs, ys, count, x + nodes[3 * node], y + nodes[3 * node + 1], scale_km, rows)
                for item in range(count):
                    square = (xs[item] - x) * (xs[item] - x) + (ys[item] - y) * (ys[item] - y)
                    if near_km < 0:
                        if square <= SAME_PLACE_KM * SAME_PLACE_KM:
                            continue
                    elif (square < near_km * near_km) != (node >= first_fine):
                        continue
                    row = whole(rows[item])
                    upper = nodes[3 * node + 2] * (rows[item] - row)
                    lower, part = nodes[3 * node + 2] - upper, spread(0.0)
                    for member in range(width):
                        at = row * table + member * WIDTH
                        value = add_product(load(variograms, at) * lower, load(variograms, at + table), upper)
                        part = add_product(part, load(weights, (item * width + member) * WIDTH), value)
                    total += part
            store(result, 0, total)
            for lane in range(WIDTH):
                if first_main + lane < cdf.shape[1]:
                    cdf[target, first_main + lane] = result[lane]


@inner_kernel
def _find_rows(xs: Floats, ys: Floats, count: int, x: float, y: float, scale_km: float, rows: Floats) -> None:
    """Where the lags from a place to the first ``count`` gauges fall among the rows of the variograms."""
    for part in range(0, count, WIDTH):
        dx, dy = load(xs, part) - x, load(ys, part) - y
        distance = root(dx * dx + dy * dy)
        store(rows, part, least(root(distance / (distance + scale_km)) * ROWS, ROWS - 1e-6))


@lean_kernel
def _repair_order(cdf: Floats, upward: Floats) -> None:
    """Clip, then average the running maximum upward and the running minimum downward."""
    for target in range(len(cdf)):
        highest, lowest = 0.0, 1.0
        for main in range(len(upward)):
            value = cdf[target, main]
            cdf[target, main] = value = 0.0 if value < _ROUNDING else 1.0 if value > 1 - _ROUNDING else value
            upward[main] = highest = value if value > highest else highest
        for main in range(len(upward) - 1, -1, -1):
            lowest = cdf[target, main] if cdf[target, main] < lowest else lowest
            cdf[target, main] = (upward[main] + lowest) / 2


@called_kernel
def _dual_weights(members: Ints, count: int, cutoffs: Any, width: int, space: Any, scale_km: float) -> Any:
    """Fill the weights, and return the offset and whether a system was singular.

    An estimate is offset + Σ weight · variogram to the target.
    """
    used, indicators, variograms = cutoffs
    triangle, to_first, weights, _, xs, ys, rows = space
    unknowns, table, varies = (count - 1) * width, width * width * WIDTH, spread(0.0)
    for i in range(1, count):
        for a in range(width):
            own, first = (members[i] * width + a) * WIDTH, (members[0] * width + a) * WIDTH
            difference = load(indicators, own) - load(indicators, first)
            store(triangle, entry(unknowns, (i - 1) * width + a), difference)
            varies = most(varies, difference * difference)
        _find_rows(xs, ys, i, xs[i], ys[i], scale_km, rows)
        for j in range(i + 1):
            row = whole(rows[j]) if j < i else whole(0)
            upper = rows[j] - row if j < i else 0.0
            lower = 1 - upper if j < i else 0.0
            for a in range(width):
                for b in range(width if j < i else a + 1):
                    pair = (a * width + b) * WIDTH
                    at = row * table + pair
                    between = add_product(load(variograms, at) * lower, load(variograms, at + table), upper)
                    if j == 0:
                        store(to_first, i * table + pair, between)
                    else:
                        both = load(to_first, i * table + pair) + load(to_first, j * table + pair)
                        store(triangle, entry((i - 1) * width + a, (j - 1) * width + b), both - between)
    dropped = _solve_last_row(triangle, unknowns, used, width)
    offset = load(indicators, members[0] * width * WIDTH)
    for a in range(width):
        total = spread(0.0)
        for i in range(1, count):
            dual = where(varies, load(triangle, entry(unknowns, (i - 1) * width + a)), 0.0)
            store(weights, (i * width + a) * WIDTH, 0.0 - dual)
            total += dual
            offset = add_product(offset, dual, load(to_first, i * table + a * WIDTH))
        store(weights, a * WIDTH, total)
    return offset, (dropped & to_bits(varies)) != 0


@inner_kernel
def _solve_last_row(triangle: Floats, size: int, used: Floats, width: int) -> int:
    """Solve in place for row ``size`` by Cholesky. Returns the lanes that left a redundant datum out."""
    dropped, last = whole(0), entry(size, whole(0))
    for column in range(size):
        top, at = entry(column, whole(0)), column * WIDTH
        diagonal = load(triangle, top + at)
        reduce_column(triangle, column, size + 1, at)
        pivot, use = load(triangle, top + at), load(used, column % width * WIDTH)
        usable = use * (pivot > most(diagonal, 0.0 - diagonal) * _LEAST_PIVOT)
        dropped |= to_bits(use - usable)
        inverse = where(usable, 1.0 / root(pivot), 0.0)
        store(triangle, top + at, inverse)
        for row in range(column + 1, size + 1):
            store(triangle, entry(row, column), load(triangle, entry(row, column)) * inverse)
    for column in range(size - 1, -1, -1):
        top, at = entry(column, whole(0)), column * WIDTH
        solved = load(triangle, last + at) * load(triangle, top + at)
        store(triangle, last + at, solved)
        for step in range(0, at, WIDTH):
            rest = less_product(load(triangle, last + step), solved, load(triangle, top + step))
            store(triangle, last + step, rest)
    return dropped
