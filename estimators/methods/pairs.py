"""The loop over all pairs of gauges."""

import numpy as np

from estimators.arrays import Floats
from estimators.compiled import kernel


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
