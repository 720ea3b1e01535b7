"""The compiled sums over pairs; apart, so that numba is imported only when something is fitted."""

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats
from estimators.compiled import kernel


@kernel()
def add_pairs(
    values: Floats,
    first: NDArray[np.int32],
    second: NDArray[np.int32],
    slots: NDArray[np.int32],
    distance: NDArray[np.float32],
    angle: NDArray[np.float32],
    sums: Floats,
) -> None:
    pair = 0
    while pair < len(first):
        # Pairs on a grid come in long runs of one slot, whose sums can stay in registers.
        slot = slots[pair]
        count, lag, turn = sums[slot, 0], sums[slot, 1], sums[slot, 2]
        apart, squares = sums[slot, 3], sums[slot, 4]
        while pair < len(first) and slots[np.uint64(pair)] == slot:
            at = np.uint64(pair)
            a, b = values[np.uint32(first[at])], values[np.uint32(second[at])]
            if not np.isnan(a + b):
                count += 1
                lag += distance[at]
                turn += angle[at]
                apart += (a - b) ** 2
                squares += a * a + b * b
            pair += 1
        sums[slot, 0], sums[slot, 1], sums[slot, 2] = count, lag, turn
        sums[slot, 3], sums[slot, 4] = apart, squares


@kernel()
def count_pairs(
    classes: NDArray[np.int32],
    first: NDArray[np.int32],
    second: NDArray[np.int32],
    slots: NDArray[np.int32],
    distance: NDArray[np.float32],
    joint: Floats,
    distance_sums: Floats,
) -> None:
    pair = 0
    while pair < len(first):
        slot = slots[pair]
        lag = slot % len(joint)
        counts, total = joint[lag], distance_sums[lag]
        while pair < len(first) and slots[np.uint64(pair)] == slot:
            at = np.uint64(pair)
            a, b = classes[np.uint32(first[at])], classes[np.uint32(second[at])]
            if min(a, b) >= 0:
                counts[np.uint32(min(a, b)), np.uint32(max(a, b))] += 1
                total += distance[at]
            pair += 1
        distance_sums[lag] = total


@kernel(no_cfunc_wrapper=True)
def bin_pairs(points: Floats, values: Floats, longest: float, sums: Floats) -> None:
    """Add count, distance and half the squared difference to ``sums[bin]``; bins are even in √distance."""
    for first in range(len(values)):
        for second in range(first):
            dx = points[2 * first] - points[2 * second]
            dy = points[2 * first + 1] - points[2 * second + 1]
            distance = np.sqrt(dx * dx + dy * dy)
            position = np.int64(np.sqrt(distance / longest) * len(sums))
            if position < len(sums):
                difference = values[first] - values[second]
                sums[position, 0] += 1
                sums[position, 1] += distance
                sums[position, 2] += difference * difference / 2
