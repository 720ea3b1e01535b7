"""Local departures from one shift: the optical flow of Lucas and Kanade (1981), from coarse to fine."""

from functools import lru_cache
from itertools import groupby

import numpy as np

from estimators.arrays import Floats

NODE = 4
"""The flow is solved once for each block of this many cells a side."""
_WIDTH_PER_MIN, _WIDTHS = 0.075, (0.6, 2.0)
"""The width in nodes of the Gaussian window, and its limits. The more the rain has changed between two
scans, the more of it is needed to tell its motion."""
_WINDOWS = ((1, 1.0), (3, 0.1))
"""Each window's multiple of that width, and its weight. The wide one fills in between showers."""
_WHOLE_FIELD = 0.01
_ADJACENT_WEIGHT = 0.7
"""The weight of the pairs before and after. The wind outlasts the showers, so they show the same flow."""
_DAMPING = 0.02
_PASSES = ((4, 1), (4, 1), (2, 1), (2, 1), (1, 1), (1, 2))
"""Each pass's coarsening and power of the patterns. The last heeds heavy rain more, as a sum does."""
_LEAST_CELLS = {4: 160, 2: 24, 1: 1}
"""The cells across that each coarsening needs. Only a wide field has large departures to find."""


def local_shifts(patterns: list[Floats], starts: Floats, tracked: list[int], step_min: float) -> Floats:
    """The shifts ``[pair, north or east, y, x]`` in cells at the nodes, between successive patterns.

    Each pair begins with its single shift in ``starts``, and keeps it unless it is among the ``tracked``.
    """
    from estimators.motion import loops

    shape, width = patterns[0].shape, float(np.clip(_WIDTH_PER_MIN * step_min, *_WIDTHS))
    nodes = np.zeros((*starts.shape, *(-(-size // NODE) for size in shape))) + starts[:, :, None, None]
    for (block, power), passes in groupby(_PASSES):
        if min(shape) < _LEAST_CELLS[block]:
            continue
        fields = [loops.block_means(pattern, block, block) ** power for pattern in patterns]
        per_node = NODE // block
        for _ in passes:
            terms = np.zeros((6, len(starts), *nodes.shape[2:]))
            for pair in tracked:
                shift = loops.spread(nodes[pair] / block, fields[0].shape, per_node, per_node)
                early, late = loops.halfway(fields[pair], fields[pair + 1], shift)
                terms[:, pair] = loops.flow_equations(early, late, shift, per_node, per_node)
            solved = _solve(_windowed(terms, width), nodes.swapaxes(0, 1) / block)
            nodes[tracked] = block * solved.swapaxes(0, 1)[tracked]
    return nodes


def _solve(terms: Floats, old: Floats) -> Floats:
    """Damping keeps the old shift where the scans say nothing: along a straight band, or if they disagree."""
    yy, xy, xx, y, x, misfit = terms
    damping = _DAMPING * (yy + xx + misfit) + 1e-12
    yy, xx, y, x = yy + damping, xx + damping, y + damping * old[0], x + damping * old[1]
    return np.stack([xx * y - xy * x, yy * x - xy * y]) / (xx * yy - xy**2)


def _windowed(own: Floats, width: float) -> Floats:
    """Sums of the equations ``[part, pair, y, x]`` over the nodes and the pairs nearby."""
    terms = own.copy()
    terms[:, 1:] += _ADJACENT_WEIGHT * own[:, :-1]
    terms[:, :-1] += _ADJACENT_WEIGHT * own[:, 1:]
    rows, columns = terms.shape[2:]
    total = _WHOLE_FIELD * terms.mean(axis=(2, 3), keepdims=True)
    for factor, weight in _WINDOWS:
        total = total + weight * (_window(rows, factor * width) @ terms @ _window(columns, factor * width))
    return total


@lru_cache(maxsize=8)
def _window(size: int, width: float) -> Floats:
    away = np.subtract.outer(np.arange(size), np.arange(size)) / width
    return np.exp(-0.5 * away**2) * (np.abs(away) < 4) / (width * np.sqrt(2 * np.pi))
