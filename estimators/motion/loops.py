"""The compiled loops. They share one file, since numba's cache sees no further. Shifts are in cells."""

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.compiled import kernel


@kernel(inline="always")
def _bilinear(field: Floats, row: float, column: float) -> float:
    """The value between four cells of the grid; beside a missing one, the value of the nearest."""
    south, west = np.uint64(np.int64(row)), np.uint64(np.int64(column))
    up, right = row - np.int64(row), column - np.int64(column)
    north, east = south + np.uint64(up > 0), west + np.uint64(right > 0)
    lower = field[south, west] + right * (field[south, east] - field[south, west])
    upper = field[north, west] + right * (field[north, east] - field[north, west])
    value = lower + up * (upper - lower)
    return field[int(row + 0.5), int(column + 0.5)] if np.isnan(value) else value


@kernel(inline="always")
def _read(field: Floats, row: float, column: float) -> float:
    """The value anywhere; NaN off the grid."""
    last_row, last_column = field.shape[0] - 1, field.shape[1] - 1
    if not (-0.5 <= row <= last_row + 0.5 and -0.5 <= column <= last_column + 0.5):
        return np.nan
    return _bilinear(field, min(max(row, 0.0), last_row), min(max(column, 0.0), last_column))


@kernel()
def block_means(field: Floats, rows: int, columns: int) -> Floats:
    """The means of blocks of that many cells; NaN where a block has no value."""
    shape = (-(-field.shape[0] // rows), -(-field.shape[1] // columns))
    sums, counts = np.zeros(shape), np.zeros(shape)
    for row in range(field.shape[0]):
        into = row // rows
        for block in range(shape[1]):
            for column in range(block * columns, min((block + 1) * columns, field.shape[1])):
                if not np.isnan(field[row, column]):
                    sums[into, block] += field[row, column]
                    counts[into, block] += 1
    return sums / counts


@kernel()
def spread(nodes: Floats, shape: tuple[int, ...], rows: int, columns: int) -> Floats:
    """Interpolate ``nodes[part, y, x]``, each the centre of a block of that many cells, to the cells."""
    cells = np.empty((len(nodes), *shape))
    at = np.clip((np.arange(shape[1]) + 0.5) / columns - 0.5, 0, nodes.shape[2] - 1)
    west = at.astype(np.uint64)
    right = at - west
    line = np.zeros(nodes.shape[2] + 1)
    for part in range(len(nodes)):
        for row in range(shape[0]):
            y = min(max((row + 0.5) / rows - 0.5, 0.0), nodes.shape[1] - 1)
            south, north = nodes[part, int(y)], nodes[part, min(int(y) + 1, nodes.shape[1] - 1)]
            for node in range(len(south)):
                line[node] = south[node] + (y - int(y)) * (north[node] - south[node])
            for column in range(shape[1]):
                left = line[west[column]]
                cells[part, row, column] = left + right[column] * (line[west[column] + np.uint64(1)] - left)
    return cells


@kernel()
def halfway(before: Floats, after: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """Both scans moved to the time midway between them.

    Each is divided by its root mean square in the cells that they share, lest rain that grows seem to spread.
    """
    early, late = np.empty_like(before), np.empty_like(before)
    shared, early_squares, late_squares = 0, 0.0, 0.0
    for row in range(before.shape[0]):
        for column in range(before.shape[1]):
            north, east = shift[0, row, column] / 2, shift[1, row, column] / 2
            first = early[row, column] = _read(before, row - north, column - east)
            second = late[row, column] = _read(after, row + north, column + east)
            if not np.isnan(first + second):
                shared += 1
                early_squares += first * first
                late_squares += second * second
    early *= np.sqrt(shared / (early_squares or 1.0))
    late *= np.sqrt(shared / (late_squares or 1.0))
    return early, late


@kernel()
def flow_equations(early: Floats, late: Floats, shift: Floats, rows: int, columns: int) -> Floats:
    """For each block, the normal equations of the shift that would make two moved scans agree.

    The parts are the matrix (yy, xy, xx), the right side (y, x) and the summed squared difference.
    """
    sums = np.zeros((6, -(-early.shape[0] // rows), -(-early.shape[1] // columns)))
    mean = (early + late) / 2
    last_row, last_column = mean.shape[0] - 1, mean.shape[1] - 1
    for row in range(last_row + 1):
        above, below = min(row + 1, last_row), max(row - 1, 0)
        for column in range(last_column + 1):
            right, left = min(column + 1, last_column), max(column - 1, 0)
            north = (mean[above, column] - mean[below, column]) / max(above - below, 1)
            east = (mean[row, right] - mean[row, left]) / max(right - left, 1)
            change = late[row, column] - early[row, column]
            if (north == 0 and east == 0) or np.isnan(north + east + change):
                continue
            aim = north * shift[0, row, column] + east * shift[1, row, column] - change
            y, x = row // rows, column // columns
            sums[0, y, x] += north * north
            sums[1, y, x] += north * east
            sums[2, y, x] += east * east
            sums[3, y, x] += north * aim
            sums[4, y, x] += east * aim
            sums[5, y, x] += change * change
    return sums


@kernel()
def path_means(
    before: Floats, after: Floats, shift: Floats, start: float, stop: float, frames: int
) -> Floats:
    """The mean rate at each cell from ``start`` to ``stop``, where the scans are at times 0 and 1.

    The rain over a cell was upwind in the first scan and is downwind in the second, and the nearer scan in
    time weighs more. If only one saw that rain, it stands alone. If neither did, the cell's own values do.
    The time is cut into ``frames`` equal parts, or for 0 into so many that the rain jumps over no cell.
    """
    rows, columns = before.shape
    wet = np.zeros((rows + 1, columns + 1), np.int32)
    for row in range(rows):
        run = 0
        for column in range(columns):
            run += before[row, column] > 0 or after[row, column] > 0
            wet[row + 1, column + 1] = wet[row, column + 1] + run
    means = np.zeros_like(before)
    furthest = max(stop, 1 - start)
    for row in range(rows):
        for column in range(columns):
            first, second = before[row, column], after[row, column]
            if np.isnan(first + second):
                means[row, column] = np.nan
                continue
            north, east = shift[0, row, column], shift[1, row, column]
            high, wide = int(abs(north) * furthest) + 1, int(abs(east) * furthest) + 1
            low, top = max(row - high, 0), min(row + high + 1, rows)
            left, right = max(column - wide, 0), min(column + wide + 1, columns)
            if wet[top, right] - wet[low, right] == wet[top, left] - wet[low, left]:
                continue
            steps = frames or int(max(abs(north), abs(east)) * (stop - start)) + 2
            inside = high <= row < rows - high and wide <= column < columns - wide
            total, length = 0.0, (stop - start) / steps
            for step in range(steps):
                time = start + (step + 0.5) * length
                y, x = row - time * north, column - time * east
                if inside:
                    early, late = _bilinear(before, y, x), _bilinear(after, y + north, x + east)
                else:
                    early, late = _read(before, y, x), _read(after, y + north, x + east)
                if np.isnan(early):
                    early, late = (first, second) if np.isnan(late) else (late, late)
                elif np.isnan(late):
                    late = early
                total += early + min(max(time, 0.0), 1.0) * (late - early)
            means[row, column] = total / steps
    return means


@kernel()
def lasting_rain(scans: Floats, length: int) -> Floats:
    """The largest rate that each cell keeps up for ``length`` scans in a row. A gap does not end the row."""
    lasting = np.zeros(scans.shape[1:])
    for first in range(len(scans) - length + 1):
        for row in range(scans.shape[1]):
            for column in range(scans.shape[2]):
                least = scans[first, row, column]
                for scan in range(first + 1, first + length):
                    least = np.fmin(least, scans[scan, row, column])
                if least > lasting[row, column]:
                    lasting[row, column] = least
    return lasting


@kernel()
def slope_gains(
    scans: Floats, shape: Floats, rows: Ints, columns: Ints, tolerance: float, quorum: int, least_gain: float
) -> tuple[Floats, float]:
    """For a patch of cells: each scan's gain on the slopes of ``shape``, and the share of steady slopes.

    The gain is a median of slopes over slopes, which smooth rain on top of the patch hardly changes. A slope
    is steady if it is within ``tolerance`` in ``quorum`` of the scans that are above ``least_gain``.
    """
    sides = ((1, 0), (-1, 0), (0, 1), (0, -1))
    slopes = np.zeros(4 * len(rows))
    for cell in range(len(rows)):
        for side, (up, right) in enumerate(sides):
            row, column = rows[cell] + up, columns[cell] + right
            if 0 <= row < shape.shape[0] and 0 <= column < shape.shape[1]:
                slopes[4 * cell + side] = np.fmax(shape[rows[cell], columns[cell]] - shape[row, column], 0.0)
    running, gains = np.cumsum(slopes**2), np.zeros(len(scans))
    if running[-1] == 0:
        return gains, 0.0
    # A hundred slopes are enough for a median. Steep ones, which noise disturbs least, are drawn most often.
    count = min(len(slopes), 100)
    drawn = np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])
    ratios, agreeing, showing = np.empty(count), np.zeros(count), 0
    for scan, rates in enumerate(scans):
        if scan - showing > len(scans) - quorum:
            return gains, 0.0
        for index, slope in enumerate(drawn):
            row, column, (up, right) = rows[slope // 4], columns[slope // 4], sides[slope % 4]
            ratios[index] = (rates[row, column] - rates[row + up, column + right]) / slopes[slope]
        gains[scan] = np.fmax(np.nanmedian(ratios), 0.0)
        if gains[scan] > least_gain:
            showing += 1
            agreeing += np.abs(ratios - gains[scan]) <= tolerance * gains[scan]
    return gains, float(np.mean(agreeing >= quorum))


@kernel()
def unmoved(scans: Floats, shift: Floats) -> Floats:
    """The rain that every scan has, and that none hands on to the next along the shift."""
    count, rows, columns = scans.shape
    standing = np.zeros((rows, columns))
    # Each cell needs the result at the place that its rain goes to, so those places come first.
    northward, eastward = shift[0].sum() > 0, shift[1].sum() > 0
    for row in range(rows - 1, -1, -1) if northward else range(rows):
        for column in range(columns - 1, -1, -1) if eastward else range(columns):
            least = np.inf
            for scan in range(count):
                least = np.fmin(least, scans[scan, row, column])
            if least == 0:
                continue
            y, x = row + shift[0, row, column], column + shift[1, row, column]
            standing_there, seen = _read(standing, y, x), False
            for scan in range(count - 1):
                kept = scans[scan, row, column] - (_read(scans[scan + 1], y, x) - standing_there)
                least, seen = np.fmin(least, kept), seen or not np.isnan(kept)
                if least <= 0:
                    break
            if seen and least > 0:
                standing[row, column] = least
    return standing


@kernel()
def lasting_cliffs(scans: Floats, wet: float) -> Bools:
    """The cells at which the rain drops abruptly toward the east or west, in all scans but at most one.

    A cliff loses a quarter of the rate within two cells, at twice the slope of the cells above and below.
    One whose foot is always dry is left out, since the edge of a radar's range looks like that.
    """
    count, rows, columns = scans.shape
    cliffs = np.zeros((rows, columns), np.bool_)
    spared = 1 if count > 3 else 0
    for row in range(rows):
        for column in range(2, columns - 2):
            for way in (1, -1):
                failed = 0
                for scan in range(count):
                    top = scans[scan, row, column - way]
                    foot = scans[scan, row, column + way]
                    above = scans[scan, row, column - 2 * way] - top
                    below = foot - scans[scan, row, column + 2 * way]
                    failed += not top - foot > max(wet, top / 4, 4 * above, 4 * below)
                    if failed > spared:
                        break
                else:
                    cliffs[row, column] |= (scans[:, row, column + 2 * way] > 0).any()
    return cliffs
