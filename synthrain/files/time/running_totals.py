"""Running totals: telling them from depths, finding their resets, and taking them apart.

A gauge is treated as a grid of one cell. Times are in seconds since 1970.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Ints
from synthrain.files.time.dates import DAY

FROM_ZERO, UNKNOWN = -1, -2
"""In place of the earlier total that a step's depth is counted from."""

Flags = NDArray[np.bool_]
_MANY_CELLS = 20
_SHORTEST_SEASON = 120 * DAY  # North America keeps standard time for 126 days


def noise_mm(totals: Floats) -> float:
    """How far a total may fall through packing alone."""
    return float(np.clip(1e-3 * np.fmax.reduce(totals, axis=None, initial=0), 0.003, 0.05))


@dataclass(frozen=True)
class Changes:
    """For each step but the first, what became of the cells that were wet one step before."""

    fell: Flags
    rose: Flags
    """Some rose and none fell."""
    held: Flags
    """Some stayed level and none fell."""
    emptied: Flags
    """All cells are now zero."""
    wet: Ints
    """How many distinct values those cells had."""

    @classmethod
    def of(cls, values: Floats) -> "Changes":
        """From ``[step, cell]`` in mm."""
        noise = noise_mm(values)
        before = np.where(values[:-1] > noise, values[:-1], np.nan)
        change = values[1:] - before
        # A few cells may be corrected downward while a total grows.
        fell = -change.sum(axis=1, where=change < -noise) > 0.01 * change.sum(axis=1, where=change > noise)
        rose, held = (np.asarray(did.any(axis=1) & ~fell) for did in (change > noise, abs(change) <= noise))
        wet = (np.diff(np.sort(before + 0 * change, axis=1), axis=1, prepend=0) > 0).sum(axis=1)
        return cls(fell, rose, held, np.asarray(~(values[1:] > noise).any(axis=1)), wet)

    @classmethod
    def joined(cls, parts: list["Changes"]) -> "Changes":
        """Those of several stretches of steps, one after the other."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def look_cumulative(self, ends: Ints | None, *, named_so: bool) -> bool:
        """Whether the values only rise, but for resets. Rain that is not summed falls as often as it rises.

        ``ends`` are those of the steps described. A name that speaks of an accumulation lowers the bar.
        """
        free = np.ones(len(self.fell), bool)
        if ends is not None and (timetable := self._timetable(ends, shifting=True)):
            free = ~timetable[1]
        falls, rises, holds = (int(flags[free].sum()) for flags in (self.fell, self.rose, self.held))
        varied = self.rose & (self.wet >= _MANY_CELLS)
        evident = rises >= 10 or min(rises, holds) >= 6 or (named_so and rises >= 2)
        evident = evident or varied.sum() >= 4 or bool((varied & self.held).any())
        return evident and falls <= rises / 12

    @property
    def never_fall(self) -> bool:
        """Whether the few steps that there are would suit running totals."""
        return not self.fell.any() and self.rose.sum() >= 3 - (self.held.sum() >= 3)

    def starts(self, ends: Ints, step: int, shift: Ints | int = 0) -> Ints | None:
        """When each total began, if they are reset by the clock. ``ends`` are those of all steps.

        ``shift`` is how many seconds that clock is ahead of UTC at each.
        """
        local = ends + shift
        timetable = self._timetable(local[1:], shifting=False)
        if timetable is None:
            return None
        period, due = timetable
        reset = int(local[1:][due][0]) - step
        # A zero may be written after the reset, and hide the step's rain.
        if reset % DAY and self.emptied[due].all():
            return None
        begun = (local - 1 - reset) // period * period + reset
        # A total that runs through a change of clocks began at the shift of its first step.
        _, first, run = np.unique(begun, return_index=True, return_inverse=True)
        return begun - (local - ends)[first][run]

    def summer_shifts(self, ends: Ints) -> list[Ints]:
        """Where a daily reset comes an hour earlier for a season, each step's ``shift`` for ``starts``.

        There are two: that of the last fall before the step, and that of the next.
        """
        falls = ends[1:][self.fell]
        phases, counts = np.unique(falls % DAY, return_counts=True)
        usual = phases[np.argsort(-counts, kind="stable")[:2]]
        if len(usual) < 2 or counts.max() < 2 or np.ptp(usual) not in (3600, DAY - 3600):
            return []
        falls = falls[np.isin(falls % DAY, usual)]
        shifts = 3600 * np.isin((falls + 3600) % DAY, usual)
        if np.count_nonzero(np.diff(shifts)) > 1 + np.ptp(falls) // _SHORTEST_SEASON:
            return []
        # A fall also shows that there was no reset an hour before or after it.
        last, following = (
            np.searchsorted(falls, ends + 3600, "right") - 1,
            np.searchsorted(falls, ends - 3600),
        )
        return [shifts[last.clip(0)], shifts[following.clip(max=len(falls) - 1)]]

    def _timetable(self, ends: Ints, *, shifting: bool) -> tuple[int, Flags] | None:
        """The period at which the totals fall, and the steps at which they are due to."""
        best, step = None, np.diff(np.unique(ends)).min(initial=DAY)
        for period in (DAY, DAY // 2, DAY // 4, DAY // 8):
            if period < 3 * step or not self.fell.any():
                break
            phases, counts = np.unique(ends[self.fell] % period, return_counts=True)
            order = np.argsort(-counts, kind="stable")
            # Local midnight moves by an hour in summer.
            summer = shifting and len(order) > 1 and np.ptp(phases[order[:2]]) in (3600, period - 3600)
            hours = 1 + int(summer and counts[order[1]] > 2)
            due = np.isin(ends % period, phases[order[:hours]])
            falls = int(self.fell[due].sum())
            regular = falls >= 0.7 * max(
                (self.wet[due] > 0).sum() / hours, 0 if shifting else self.fell.sum()
            )
            # One fall may be an emptied bucket, unless it comes at midnight.
            regular = regular and (falls > 1 or not (ends[due & self.fell][0] - step) % DAY)
            if regular and (best is None or falls > self.fell[best[1]].sum()):
                best = period, due
        return best


def share_starts(starts: Ints) -> bool:
    """Whether the file itself says that steps are counted from the same start."""
    return bool((np.diff(starts) == 0).any())


def bases(ends: Ints, starts: Ints | None, step: int) -> Ints:
    """For each total, the number of the total to subtract from it; or ``FROM_ZERO``, or ``UNKNOWN``.

    >>> bases(np.array([1, 2, 3, 4, 6]), np.array([0, 0, 0, 3, 3]), 1).tolist()
    [-1, 0, 1, -1, -2]
    """
    earlier = np.searchsorted(ends, ends - step)
    found = ends[earlier] == ends - step
    if starts is None:
        return np.where(found, earlier, UNKNOWN)
    return np.where(
        starts == ends - step, FROM_ZERO, np.where(found & (starts[earlier] == starts), earlier, UNKNOWN)
    )


def increase(total: Floats, before: Floats) -> tuple[Floats, Flags]:
    """The rain between two totals, and where they fell instead, which leaves it unknown."""
    depth = np.round(total - before, 9)
    fell = depth < -noise_mm(before)
    return np.where(fell, np.nan, np.maximum(depth, 0)), fell
