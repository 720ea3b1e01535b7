"""Neighbor sets written out, for methods that do their own algebra."""

import numpy as np

from estimators.arrays import Ints
from estimators.solver.lanes import whole
from estimators.solver.search import Batch, lean_kernel


def distinct_sets(batch: Batch, width: int) -> tuple[Ints, Ints, Ints]:
    """The sets that occur in each tile, the batch's targets, and the set of each."""
    targets = batch.order[batch.starts[0] : batch.starts[-1]].astype(np.int64)
    sets, which = np.empty((len(targets), width), np.int64), np.empty(len(targets), np.int64)
    count = _list_sets(batch, sets, which)
    # As unsigned numbers the padding sorts last.
    return np.sort(sets[:count].view(np.uint64), axis=1).view(np.int64), targets, which


@lean_kernel
def _list_sets(batch: Batch, sets: Ints, which: Ints) -> int:
    _, _, _, starts, offsets, _, members, users = batch
    count = 0
    for tile in range(len(starts) - 1):
        placed, slot = whole(0), starts[tile] - starts[0]
        targets = starts[tile + 1] - starts[tile]
        for target in range(targets):
            if (placed >> target) & 1:
                continue
            alike, size = whole(-1), 0
            for item in range(offsets[tile], offsets[tile + 1]):
                uses = (users[item] >> target) & 1
                alike &= users[item] if uses else ~users[item]
                if uses:
                    sets[count, size] = members[item]
                    size += 1
            for spare in range(size, sets.shape[1]):
                sets[count, spare] = -1
            for other in range(target, targets):
                if (alike >> other) & 1:
                    which[slot + other] = count
            placed |= alike
            count += 1
    return count
