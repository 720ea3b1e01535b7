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
    for pair in range(len(first)):
        a, b = values[first[pair]], values[second[pair]]
        if not np.isnan(a + b):
            slot = slots[pair]
            sums[slot, 0] += 1
            sums[slot, 1] += distance[pair]
            sums[slot, 2] += angle[pair]
            sums[slot, 3] += (a - b) ** 2
            sums[slot, 4] += a * a + b * b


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
    for pair in range(len(first)):
        a, b = classes[first[pair]], classes[second[pair]]
        if min(a, b) >= 0:
            lag = slots[pair] % len(joint)
            joint[lag, min(a, b), max(a, b)] += 1
            distance_sums[lag] += distance[pair]
