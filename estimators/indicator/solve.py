"""The cokriging systems of all cutoffs (Seo 1996, eqs. 2 to 4), solved once for each set of neighbors.

Differences from the set's first gauge meet the constraints of eq. 3 by themselves, which leaves a positive
definite system in the variograms. Solved for the data (the dual form), it leaves a target one weighted sum.
"""

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.compiled import in_threads, kernel
from estimators.indicator.model import ROWS, Systems
from estimators.targets import SAME_PLACE_KM, Targets

_LEAST_PIVOT = 1e-10
_ROUNDING = 1e-10
_fast_kernel = kernel(fastmath={"reassoc", "contract"})


def solve(
    systems: Systems, gauges: Floats, values: Floats, targets: Targets, sets: Ints, which: Ints, rule: Floats
) -> tuple[Floats, Bools]:
    """The repaired distribution ``[target, cutoff]``, and for each set whether its system was singular."""
    turn = systems.to_isotropic.T
    places, points = gauges @ turn, targets.points @ turn
    indicators = (values[:, None, None] <= systems.cutoffs_mm).astype(np.float64)
    to_main = np.ascontiguousarray(systems.variograms[:, :, 0]).reshape(ROWS + 1, -1)
    nodes, first_fine, near_km = np.array([[0.0, 0.0, 1.0]]), 1, -1.0
    if len(rule):
        nodes, first_fine = rule[2:].reshape(-1, 3).copy(), (int(rule[1]) - 2) // 3
        nodes[:, :2], near_km = nodes[:, :2] @ turn, np.sqrt(rule[0]) * np.linalg.norm(turn, 2)
    order, starts = np.argsort(which, kind="stable"), np.append(0, np.cumsum(np.bincount(which)))
    cdf, singular = np.empty((len(targets), len(systems.sizes))), np.zeros(len(sets), dtype=bool)
    geometry = (places, points, nodes, first_fine, near_km, float(systems.scale_km))

    def work(first: int, last: int) -> None:
        groups = (sets[first:last], order, starts[first : last + 1])
        _solve_sets(
            *geometry,
            *groups,
            indicators,
            systems.sizes,
            systems.variograms,
            to_main,
            cdf,
            singular[first:last],
        )

    in_threads(work, len(sets), least=50)
    return cdf, singular


@_fast_kernel
def _solve_sets(
    places: Floats,
    points: Floats,
    nodes: Floats,
    first_fine: int,
    near_km: float,
    scale_km: float,
    sets: Ints,
    order: Ints,
    starts: Ints,
    indicators: Floats,
    sizes: Ints,
    variograms: Floats,
    to_main: Floats,
    cdf: Floats,
    singular: Bools,
) -> None:
    most, mains, width = sets.shape[1], indicators.shape[1], indicators.shape[2]
    rows, matrix = np.empty((most, most)), np.empty((most * width + 1, most * width))
    weights, offsets = np.empty((most, mains * width)), np.empty(mains)
    sums, upward = np.empty(mains * width), np.empty(mains)
    for group in range(len(sets)):
        members, count = sets[group], 0
        while count < most and members[count] >= 0:
            for other in range(count):
                dx = places[members[count], 0] - places[members[other], 0]
                dy = places[members[count], 1] - places[members[other], 1]
                rows[count, other] = _row(np.sqrt(dx * dx + dy * dy), scale_km)
            count += 1
        singular[group] = _dual_weights(
            members, count, rows, indicators, sizes, variograms, matrix, weights, offsets
        )
        for slot in range(starts[group], starts[group + 1]):
            target = order[slot]
            for column in range(len(sums)):
                sums[column] = 0.0
            for item in range(count):
                dx = places[members[item], 0] - points[target, 0]
                dy = places[members[item], 1] - points[target, 1]
                distance = np.sqrt(dx * dx + dy * dy)
                if near_km < 0 and distance <= SAME_PLACE_KM:
                    continue
                start, stop = (first_fine, len(nodes)) if distance < near_km else (0, first_fine)
                for node in range(start, stop):
                    x, y = dx - nodes[node, 0], dy - nodes[node, 1]
                    row = _row(np.sqrt(x * x + y * y), scale_km)
                    whole = int(row)
                    upper = nodes[node, 2] * (row - whole)
                    lower = nodes[node, 2] - upper
                    for column in range(len(sums)):
                        variogram = lower * to_main[whole, column] + upper * to_main[whole + 1, column]
                        sums[column] += weights[item, column] * variogram
            # Order relations: clip, then average the running maximum upward and the running minimum downward.
            highest, lowest = 0.0, 1.0
            for main in range(mains):
                value = offsets[main]
                for member in range(width):
                    value += sums[main * width + member]
                cdf[target, main] = 0.0 if value < _ROUNDING else 1.0 if value > 1 - _ROUNDING else value
                upward[main] = highest = max(highest, cdf[target, main])
            for main in range(mains - 1, -1, -1):
                lowest = min(lowest, cdf[target, main])
                cdf[target, main] = (upward[main] + lowest) / 2


@_fast_kernel
def _row(distance_km: float, scale_km: float) -> float:
    return min(ROWS * np.sqrt(distance_km / (distance_km + scale_km)), ROWS - 1e-6)


@_fast_kernel
def _dual_weights(
    members: Ints,
    count: int,
    rows: Floats,
    indicators: Floats,
    sizes: Ints,
    variograms: Floats,
    matrix: Floats,
    weights: Floats,
    offsets: Floats,
) -> bool:
    """Fill ``weights`` and ``offsets``: an estimate is offset + Σ weight · variogram to the target."""
    singular, width = False, indicators.shape[2]
    to_first = np.empty((count, width, width))
    for main in range(len(sizes)):
        size, varies = sizes[main], False
        unknowns = (count - 1) * size
        offsets[main] = indicators[members[0], main, 0]
        for i in range(count):
            for a in range(width):
                weights[i, main * width + a] = 0.0
                if i and a < size:
                    difference = indicators[members[i], main, a] - indicators[members[0], main, a]
                    matrix[unknowns, (i - 1) * size + a] = difference
                    varies |= difference != 0
        if not varies:
            continue
        for i in range(1, count):
            for j in range(i + 1):
                whole = int(rows[i, j]) if j < i else 0
                upper = rows[i, j] - whole if j < i else 0.0
                lower = 1 - upper if j < i else 0.0
                for a in range(size):
                    for b in range(size):
                        between = (
                            lower * variograms[whole, main, a, b] + upper * variograms[whole + 1, main, a, b]
                        )
                        if j == 0:
                            to_first[i, a, b] = between
                        else:
                            covariance = to_first[i, a, b] + to_first[j, a, b] - between
                            matrix[(i - 1) * size + a, (j - 1) * size + b] = covariance
        singular |= _solve_last_row(matrix, unknowns)
        for i in range(1, count):
            for a in range(size):
                dual = matrix[unknowns, (i - 1) * size + a]
                weights[i, main * width + a] = -dual
                weights[0, main * width + a] += dual
                offsets[main] += dual * to_first[i, 0, a]
    return singular


@_fast_kernel
def _solve_last_row(matrix: Floats, size: int) -> bool:
    """Solve in place for row ``size`` by Cholesky. True if a redundant datum had to be left out."""
    singular = False
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k]
        usable = pivot > _LEAST_PIVOT * abs(matrix[j, j])
        singular |= not usable
        matrix[j, j] = inverse = 1 / np.sqrt(pivot) if usable else 0.0
        for i in range(j + 1, size + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = value * inverse
    for j in range(size - 1, -1, -1):
        matrix[size, j] = solved = matrix[size, j] * matrix[j, j]
        for k in range(j):
            matrix[size, k] -= solved * matrix[j, k]
    return singular
