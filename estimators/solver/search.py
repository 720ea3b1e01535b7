"""The nearest gauges of every target, found a tile at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.compiled import kernel
from estimators.solver.lanes import (
    WIDTH,
    count_from,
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

# Kernels that allocate nothing need no reference counts, which saves both run time and compile time.
lean_kernel = kernel(_nrt=False, no_cfunc_wrapper=True)
inner_kernel = kernel(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True, forceinline=True)
called_kernel = kernel(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)

ALL_LANES = 2**WIDTH - 1


class Batch(NamedTuple):
    """The neighbors of a run of tiles. Those of tile t are ``members[offsets[t]:offsets[t + 1]]``."""

    gauges: Floats
    """x, y, x, y, ..."""
    targets: Floats
    """x, y, x, y, ..."""
    order: Floats
    starts: Ints
    offsets: Ints
    common: Ints
    """How many of the tile's members, listed first, serve all its targets."""
    members: Ints
    users: Ints
    """For each member, one bit for each target of the tile that it serves."""

    @property
    def most_members(self) -> int:
        return int(np.diff(self.offsets).max())


@inner_kernel
def read_block(order: Floats, targets: Floats, start: int, stop: int) -> tuple[Any, Any, Any]:
    """Index, x and y of the next targets; the tile's last target fills any spare lanes."""
    index = gather(order, least(count_from(start), stop - 1))
    return index, gather(targets, index * 2.0), gather(targets, index * 2.0 + 1.0)


@called_kernel
def mark(flags: Bools, bits: int, order: Floats, start: int, stop: int) -> None:
    """Flag the targets of a block whose bits are set."""
    for lane in range(WIDTH if bits else 0):
        if (bits >> lane) & 1 and start + lane < stop:
            flags[whole(order[start + lane])] = True


@called_kernel
def _smallest(values: Floats, count: int, rank: int) -> float:
    """The value at ``rank`` in sorted order, by Hoare's selection, which reorders the values."""
    low, high = whole(0), count - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return values[rank]


@called_kernel
def _choose(
    squares: Floats, best: Floats, count: int, wanted: int, limit: Any, users: Ints, shift: int
) -> None:
    """In each lane, take the ``wanted`` nearest within the limit. Ties go to the earlier gauge."""
    last, ties = spread(np.inf), spread(0.0)
    if count > wanted:
        for place in range(wanted):
            store(best, place * WIDTH, np.inf)
        for gauge in range(count):
            square = load(squares, gauge * WIDTH)
            for place in range(wanted):
                held = load(best, place * WIDTH)
                store(best, place * WIDTH, least(held, square))
                square = most(held, square)
        last = load(best, (wanted - 1) * WIDTH)
        for place in range(wanted):
            ties += load(best, place * WIDTH) == last
    for gauge in range(count):
        square = load(squares, gauge * WIDTH)
        tied = where(ties > 0.0, square == last, 0.0)
        ties -= tied
        users[gauge] |= ((to_bits(square < last) | to_bits(tied)) & to_bits(square <= limit)) << shift


@lean_kernel
def _search(
    batch: Batch,
    withheld: Ints,
    wanted: int,
    radius: float,
    widen: bool,
    far: Bools,
    indices: tuple[Ints, Ints],
    numbers: tuple[Floats, Floats, Floats],
) -> int:
    """Fill the batch until it is full, and return the number of tiles done."""
    gauges, targets, order, starts, offsets, common, members, users = batch
    near, bits = indices
    distances, squares, best = numbers
    total = len(gauges) // 2
    last_x, last_y, kth = 0.0, 0.0, np.inf
    for tile in range(len(starts) - 1):
        at, start, stop = offsets[tile], starts[tile], starts[tile + 1]
        if at + total > len(members):
            return tile
        west, east, south, north = np.inf, -np.inf, np.inf, -np.inf
        for slot in range(start, stop):
            target = whole(order[slot])
            x, y = targets[2 * target], targets[2 * target + 1]
            west, east = (x if x < west else west), (x if x > east else east)
            south, north = (y if y < south else south), (y if y > north else north)
        x, y = (west + east) / 2, (south + north) / 2
        spill = np.sqrt((east - x) * (east - x) + (north - y) * (north - y)) + 1e-7
        hidden = withheld[whole(order[start])] if len(withheld) else -1

        # No distance differs by more than `spill` between the centre and a target. So with the k-th gauge
        # at `kth` from the centre, those within kth - 2·spill serve all and those past kth + 2·spill none.
        safe = kth + np.sqrt((x - last_x) * (x - last_x) + (y - last_y) * (y - last_y)) + 1e-7
        guess = safe if safe < 1.15 * kth else 1.15 * kth
        last_x, last_y, limit = x, y, radius + spill
        while True:
            reach = guess + 2 * spill if guess + 2 * spill < limit else limit
            found, nearest = whole(0), np.inf
            for gauge in range(total):
                dx, dy = gauges[2 * gauge] - x, gauges[2 * gauge + 1] - y
                near[found], distances[found] = gauge, dx * dx + dy * dy
                found += (dx * dx + dy * dy <= reach * reach) & (gauge != hidden)
            for item in range(found):
                best[item] = distances[item] = np.sqrt(distances[item])
                nearest = distances[item] if distances[item] < nearest else nearest
            kth = _smallest(best, found, wanted - 1) if found >= wanted else np.inf
            if kth > guess and reach < limit:
                guess = safe if guess < safe < kth else kth
            elif widen and limit < np.inf and nearest + spill > radius:
                limit = np.inf
            else:
                break

        sure, doubtful = whole(0), whole(0)
        for item in range(found):
            if distances[item] < kth - 2 * spill and distances[item] + spill <= radius:
                members[at + sure], users[at + sure] = near[item], -1
                sure += 1
            elif distances[item] <= kth + 2 * spill:
                near[doubtful], bits[doubtful] = near[item], 0
                doubtful += 1

        everyone = whole(0)
        for block in range(start, stop, WIDTH):
            _, xs, ys = read_block(order, targets, block, stop)
            closest = spread(0.0 if sure else np.inf)
            for item in range(doubtful):
                dx, dy = xs - gauges[2 * near[item]], ys - gauges[2 * near[item] + 1]
                store(squares, item * WIDTH, dx * dx + dy * dy)
                closest = least(closest, dx * dx + dy * dy)
            alone = where(closest == np.inf, 1.0, closest > radius * radius)
            mark(far, to_bits(alone), order, block, stop)
            allowed = where(alone, np.inf if widen else 0.0, radius * radius)
            _choose(squares, best, doubtful, wanted - sure, allowed, bits, block - start)
            everyone |= ALL_LANES << (block - start)

        for item in range(doubtful):
            if bits[item] == everyone:
                members[at + sure], users[at + sure] = near[item], -1
                sure += 1
        common[tile] = sure
        for item in range(doubtful):
            if bits[item] != everyone and bits[item] != 0:
                members[at + sure], users[at + sure] = near[item], bits[item]
                sure += 1
        offsets[tile + 1] = at + sure
    return len(starts) - 1


def batches(
    gauges: Floats,
    targets: Floats,
    order: Floats,
    starts: Ints,
    withheld: Ints,
    wanted: int,
    radius: float,
    widen: bool,
    far: Bools,
) -> Iterator[Batch]:
    """The neighbors of these tiles, in batches that reuse one piece of memory. Sets ``far`` on the way."""
    total = len(gauges) // 2
    capacity = total + min(2**16, total * len(starts))
    members, users = np.empty((2, capacity), np.int64)
    offsets, common = np.zeros((2, len(starts)), np.int64)
    indices = tuple(np.empty((2, total + 1), np.int64))
    numbers = tuple(np.empty((3, (total + 1) * WIDTH)))
    while len(starts) > 1:
        batch = Batch(gauges, targets, order, starts, offsets, common, members, users)
        done = _search(batch, withheld, wanted, radius, widen, far, indices, numbers)  # type: ignore[arg-type]
        yield batch._replace(starts=starts[: done + 1], offsets=offsets[: done + 1])
        starts = starts[done:]
