"""Grids of running totals: the check for them, and the steps that their increases give."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.errors import InputError
from synthrain.files.grids.series import Series
from synthrain.files.grids.steps import Steps
from synthrain.files.plausibility import NEVER_FALLS, running_total
from synthrain.files.time.intervals import MONTH, format_interval, is_calendar, nearest_month
from synthrain.files.time.running_totals import FROM_ZERO, UNKNOWN, Changes, bases, noise_mm

_CELLS_COMPARED, _MOST_CELLS_READ, _MOST_STEPS_READ = 10_000, 2e7, 750
# Changes below 0.003 to 0.05 mm pass for the noise of packing, and would hide a total that grows by drizzle.
# So the fields are looked at a second time, magnified.
_MAGNIFIED = 1000
# Rain that is not summed does not hold or rise in so many cells of different depths at once.
_MANY_DEPTHS = 20


def refuse_running_totals(series: Series, steps: Steps, cells: int, warnings: list[str]) -> None:
    """Stop if the fields only rise: at the start of the record or, if that does not tell, further on."""
    header, order = series.header, series.order
    named_so = (header.accumulated or header.since_start) and header.interval is None
    count = int(np.clip(_MOST_CELLS_READ / cells, 4, _MOST_STEPS_READ))
    may_be = header.since_start and header.interval is None
    for first in range(0, len(order) - 1, max(count, len(order) // 3)):
        if (looks := _unless_falling(steps, order[first : first + count], cells)) is None:
            return
        ends = None if series.times is None else series.times[first + 1 : first + count].astype(np.int64)
        if any(changes.look_cumulative(ends, named_so=named_so) for changes in looks):
            raise running_total(series.name)
        plain, magnified = looks
        if named_so and not magnified.fell.any() and magnified.wet.max() >= _MANY_DEPTHS:
            raise running_total(series.name, "it is said to be accumulated, and the rain never falls")
        never_fall = count >= len(order) and (plain.never_fall or magnified.never_fall)
        may_be = never_fall or (may_be and not magnified.fell.any())
    if may_be and len(order) > 1:
        warnings.append(NEVER_FALLS)
    elif may_be:
        warnings.append(
            "its one field is described as a running total, so may hold all rain since the model's start. "
            "Give the field before it too, with --cumulative; or else give --no-cumulative."
        )


def _unless_falling(steps: Steps, order: Ints, cells: int) -> tuple[Changes, Changes] | None:
    """The changes as they are, and magnified; or None once the fields fall as ordinary rain does."""
    plain: list[Changes] = []
    magnified: list[Changes] = []
    for pair in map(np.array, pairwise(_samples(steps, order, cells))):
        plain.append(Changes.of(pair))
        # No reset follows another, so a few steps settle the matter.
        if len(plain) > 1 and plain[-1].fell[0] and plain[-2].fell[0]:
            return None
        magnified.append(Changes.of(_MAGNIFIED * pair))
    return Changes.joined(plain), Changes.joined(magnified)


def take_increases(series: Series, steps: Steps, cells: int, notes: list[str], warnings: list[str]) -> Ints:
    """Make ``steps`` give increases. Returns the positions, in the series, of those that have one."""
    order, times, starts = series.order, series.times, series.starts
    if times is not None and steps.interval is not None:
        ends, step = times.astype(np.int64), int(steps.interval / np.timedelta64(1, "s"))
    else:
        ends, step = np.arange(len(order)), 1
    begun = None if starts is None else starts.astype(np.int64)
    if times is not None and steps.interval is not None and is_calendar(steps.interval):
        # Months are counted, as they differ in length.
        ends, step = nearest_month(times).astype(np.int64), int(steps.interval // MONTH)
        begun = None if starts is None else nearest_month(starts).astype(np.int64)
    elif begun is None and times is not None and steps.interval is not None and len(order) > 1:
        begun = Changes.joined(list(_changes(steps, order, cells))).starts(ends, step)
    found = bases(ends, begun, step)
    if begun is None and len(order) > 1:
        # A forecast starts from zero, but a file may begin in the middle of it.
        means = [float(np.nansum(field)) for field in _samples(steps, order[:_MOST_STEPS_READ], cells)]
        if means[0] <= 1.001 * np.diff(means).max():
            found[0] = FROM_ZERO
            if means[0] > 1e-3 * max(means):
                warnings.append(
                    f"the first total, {steps.mean_mm(order[0]):.3g} mm on average over the grid, is no "
                    "larger than later increases, so is taken as one step's rain."
                )
    kept = np.flatnonzero(found != UNKNOWN)
    if not kept.size:
        raise InputError(
            "no two running totals are one step apart, so no depth can be computed. Check --interval, or "
            "leave out --cumulative."
        )
    steps.bases = np.full(len(steps.factors), FROM_ZERO)
    steps.bases[order] = np.where(found < 0, found, order[found.clip(0)])
    resets = 0 if begun is None else len(np.unique(begun)) - 1
    notes.append(f"increases of running totals, which are reset {resets} times")
    if left_out := len(order) - len(kept):
        length = "one step" if steps.interval is None else format_interval(steps.interval)
        line = f"totals left out, as none is stored {length} before them: {left_out}"
        lost = np.flatnonzero(found == UNKNOWN).tolist()
        mm = sum(_rise_mm(steps, order, position, begun) for position in lost)
        if mm or left_out > 1:
            warnings.append(f"{line}. They add {mm:.3g} mm on average over the grid, which no step gets.")
        else:
            notes.append(f"{line}; it adds no rain")
    return kept


def _rise_mm(steps: Steps, order: Ints, position: int, starts: Ints | None) -> float:
    """The grid's mean of what a total adds to the one stored before it; after a reset, all that it holds."""
    total = steps.mean_mm(order[position])
    if not position or (starts is not None and starts[position] != starts[position - 1]):
        return total
    rise = total - steps.mean_mm(order[position - 1])
    return total if rise < -noise_mm(np.array(total)) else max(rise, 0.0)


def _samples(steps: Steps, order: Ints, cells: int) -> Iterator[Floats]:
    every = int(np.ceil(np.sqrt(cells / _CELLS_COMPARED)))
    return (steps.stored_mm(step, every).ravel() for step in order.tolist())


def _changes(steps: Steps, order: Ints, cells: int) -> Iterator[Changes]:
    return (Changes.of(np.array(pair)) for pair in pairwise(_samples(steps, order, cells)))
