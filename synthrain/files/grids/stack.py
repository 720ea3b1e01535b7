"""A lazy sequence of rain fields."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.errors import InputError
from estimators.grid import Grid
from synthrain.files.grids.advection import Advection
from synthrain.files.grids.steps import Steps
from synthrain.files.grids.sums import CellSums, LeftOut
from synthrain.files.options import ReadOptions
from synthrain.files.time.intervals import (
    EPOCH,
    Times,
    counted,
    describe_steps,
    format_interval,
    format_time,
    is_calendar,
    shifted,
)
from synthrain.files.time.period import Period
from synthrain.files.time.windows import (
    ABSENT,
    Anchor,
    Windows,
    advising_for_a_total,
    anchor_time,
    group_steps,
    how_to_keep,
    overlap,
    spanning,
)
from synthrain.files.units import Units

if TYPE_CHECKING:
    import pyproj

    from synthrain.files.places.plane import Plane


class IncompleteError(InputError):
    """No interval has all its steps."""


@dataclass(frozen=True, eq=False, repr=False)
class GridStack(Sequence[Floats]):
    """Rain fields ``[y, x]`` in mm per interval, in time order, each read when it is asked for.

    Missing cells are NaN. Going through it in order is fastest.

    Attributes
    ----------
    grid
        The cells, in km.
    plane
        How the km of ``grid`` relate to the Earth.
    times
        The end of each interval, in UTC.
    interval
        The length of time that each field covers. A calendar month is given as its mean length.
    files
        The files that are read.
    notes
        How the files were understood.
    units_stated
        The units that the files themselves give.
    stamps_stated
        Whether the file or the user said which end of its interval a stamp marks.

    Examples
    --------
    >>> import numpy as np
    >>> from synthrain.files import open_grids
    >>> np.save("rain.npy", np.ones((4, 2, 3)))
    >>> stack = open_grids("rain.npy", cell_km=2, units="mm")
    >>> len(stack), stack[0].shape
    (4, (2, 3))
    """

    grid: Grid
    plane: "Plane"
    times: Times | None
    interval: np.timedelta64 | None
    files: tuple[Path, ...]
    notes: tuple[str, ...]
    units_stated: Units | None
    stamps_stated: bool
    _warnings: tuple[str, ...]
    _steps: Steps
    _members: Ints
    _advection: Advection | None = None
    _sizes: Ints | None = None
    """For sums: the stored steps that each would have if it were whole."""
    _sums: CellSums | None = None
    _left_out: tuple[LeftOut, ...] = ()

    @property
    def crs(self) -> "pyproj.CRS | None":
        """The coordinate system of the files."""
        return self.plane.crs

    @property
    def warnings(self) -> tuple[str, ...]:
        """What may be wrong. Reading the fields can add to it."""
        return (*self.opening_warnings, *self._reading_warnings)

    @property
    def opening_warnings(self) -> tuple[str, ...]:
        """Those of the warnings that reading the fields does not change."""
        return (
            *self._warnings,
            *(each.warning for each in self._left_out if each.warning),
            *self._absent_steps(),
        )

    @property
    def _reading_warnings(self) -> list[str]:
        return [line for part in (self._steps, self._sums, self._advection) if part for line in part.warnings]

    def _absent_steps(self) -> list[str]:
        if self._sizes is None or self.times is None:
            return []
        absent = self._sizes - (self._members != ABSENT).sum(axis=1)
        if not absent.any():
            return []
        worst = (absent / self._sizes).argmax()
        return [
            f"absent steps count as dry in {counted(int(np.count_nonzero(absent)), 'sum')}. That ending "
            f"{format_time(self.times[worst])} UTC lacks the most: {absent[worst]:,} of "
            f"{self._sizes[worst]:,} steps, which at its mean rate would hold "
            f"{100 * absent[worst] / self._sizes[worst]:.2g} % of its rain."
        ]

    @property
    def steps_summed(self) -> int:
        """How many stored steps make one field, at most."""
        return self._members.shape[1]

    def __len__(self) -> int:
        return len(self._members)

    @overload
    def __getitem__(self, index: int) -> Floats: ...
    @overload
    def __getitem__(self, index: slice | Ints) -> Self: ...
    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, int | np.integer):
            times = None if self.times is None else self.times[index]
            sizes = None if self._sizes is None else self._sizes[index]
            return replace(self, times=times, _members=self._members[index], _sizes=sizes)
        members = [step for step in self._members[index].tolist() if step != ABSENT]
        if self._sums is None or self._sizes is None or self.times is None:
            plain = self._steps.read(members[0])
        else:
            fields = (self._steps.read(step) for step in members)
            plain = self._sums.add(fields, int(self._sizes[index]), self.times[index])
        if self._advection is None:
            return plain
        advected = self._along_the_motion(self._advection, members)
        # A cell that is missing in some scans, but is kept, cannot be followed.
        return np.where(np.isnan(advected), plain, advected)

    def _along_the_motion(self, advection: Advection, members: list[int]) -> Floats:
        """Rain is not followed across absent steps, so each unbroken run is summed by itself."""
        stamps = np.array([advection.stamps[step] for step in members])
        runs = np.split(np.array(members), np.flatnonzero(np.diff(stamps) != advection.step) + 1)
        total = np.zeros(self.grid.shape)
        for run in (run.tolist() for run in runs):
            is_stray = len(run) == 1 and len(runs) > 1
            total += self._steps.read(run[0]) if is_stray else advection.total(run)
        return total

    def __iter__(self) -> Iterator[Floats]:
        return (self[index] for index in range(len(self)))

    def as_asked(self, options: ReadOptions) -> Self:
        """Cut to the period of the options, and summed as they say."""
        stack, period = self, options.period
        if period and self.times is not None:
            stack = replace(self, _warnings=(*self._warnings, *period.doubts(self.times, self.interval)))
            if is_calendar(self.interval):
                period = period.for_months(self.times[0])
            elif options.total is not None and is_calendar(options.total):
                period = period.for_months(self.windows(options.total, options.anchor).anchor)
        stack = stack.within(period) if period else stack
        if options.total is not None:
            return stack.summed(options.total, options.anchor, options.least_share)
        if not options.is_total or (len(stack) == 1 and (stack.times is None or stack.interval is None)):
            return stack
        times, step = stack._timing("a total")
        # Of overlapping sums, only those that lead up to the last can be added.
        whole = spanning(
            times[(times[-1] - times) % step == 0 * step] if overlap(times, step).any() else times, step
        )
        shortfall = options.doubts_on_total(times[-1], whole)
        with advising_for_a_total():
            stack = stack.summed(whole, times[-1], options.least_share)
        return replace(stack, _warnings=(*stack._warnings, *shortfall))

    def within(self, period: Period) -> Self:
        """The fields that lie wholly in the period."""
        if self.times is None:
            raise InputError("the grid has no times to choose from. Leave out --from and --to.")
        held, cut = period.holds(self.times, self.interval), period.cuts(self.times, self.interval)
        if not held.any():
            raise period.refuse_empty("the grid", self.span)
        ends = " and ".join(map(format_time, self.times[cut][:2]))
        return replace(
            self[np.flatnonzero(held)],
            notes=(*self.notes, f"only the period {period} is used"),
            _left_out=self.leaving_out(cut, f"what ends at {ends} UTC lies only partly in the period."),
        )

    def windows(self, interval: np.timedelta64, anchor: Anchor = None) -> Windows:
        """The intervals of this length, with the positions of their fields."""
        times, step = self._timing(format_interval(interval))
        usable = np.arange(len(self))
        if overlap(times, step).any():
            # Of running totals, only those that follow one another may be added.
            origin = EPOCH if anchor is None else anchor_time(anchor, interval)
            usable = np.flatnonzero((times - origin) % step == np.timedelta64(0, "s"))
        windows = group_steps(times[usable], step, interval, anchor)
        return replace(windows, members=np.append(usable, ABSENT)[windows.members])

    def summed(self, interval: np.timedelta64, anchor: Anchor = None, min_complete: float = 1.0) -> Self:
        """The totals of the intervals that have ``min_complete`` of their steps, by default all.

        ``anchor`` is a time at which one ends.
        """
        if interval == self.interval and (
            self.times is None or (anchor is None and not overlap(self.times, interval).any())
        ):
            return self
        name, windows = format_interval(interval), self.windows(interval, anchor)
        enough = windows.with_enough(min_complete)
        # Along the motion, a lone scan before the first interval is not lost, as it starts that one.
        is_instant = self._advection is not None and self._advection.instants
        opens = (windows.counts == 1) & np.isin(shifted(windows.ends, interval, 1), windows.ends[enough])
        kept, lost = windows.only(enough), windows.only(~enough & ~(opens & is_instant))
        fullest, advice = _fullest(lost) if len(lost.ends) else ("", "")
        if not len(kept.ends):
            raise IncompleteError(
                f"no interval of {name} is complete in the grid's {self.span}.{fullest}{advice} Say when "
                "intervals end with --ending, give --stamps start if the stamps start their steps, or sum "
                "to a shorter interval."
            )
        what = f"absent steps leave {counted(len(lost.ends), 'interval')} of {name} without a sum.{fullest}"
        left_out = self.leaving_out(np.isin(np.arange(len(self)), lost.members), what, advice)
        if interval == self.interval:
            return replace(self[kept.members[:, 0]], _left_out=left_out)
        # The last row stands in for the absent fields.
        members = np.vstack([self._members, np.full(self.steps_summed, ABSENT)])[kept.members]
        stored_step = self.interval if self._sums is None else self._steps.interval
        assert stored_step is not None
        return replace(
            self,
            times=kept.ends,
            interval=interval,
            notes=(*self.notes, str(kept)),
            _members=members.reshape(len(kept.ends), -1),
            _sizes=group_steps(kept.ends, stored_step, interval, kept.anchor).sizes,
            _sums=CellSums(min_complete),
            _left_out=left_out,
        )

    def leaving_out(
        self, fields: Bools, what: str, advice: str = "", *, if_wet: bool = False
    ) -> tuple[LeftOut, ...]:
        """What has been left out so far, and these fields. With ``if_wet``, dry ones go unmentioned."""
        if not fields.any():
            return self._left_out
        if self.times is not None and self.interval is not None and overlap(self.times, self.interval).any():
            # The rain of overlapping sums counts once.
            fields = fields & ((self.times - self.times[fields][0]) % self.interval == 0 * self.interval)
        unused = self._members[fields].ravel()
        return *self._left_out, LeftOut(
            self._steps, unused[unused != ABSENT], self.grid.size, what, advice, if_wet
        )

    def _timing(self, wanted: str) -> tuple[Times, np.timedelta64]:
        if self.times is None or self.interval is None:
            lack = (
                "has no times" if self.times is None else "does not say how long its steps are (--interval)"
            )
            raise InputError(f"the grid {lack}, so it cannot be summed to {wanted}. Leave out --accumulate.")
        return self.times, self.interval

    @property
    def span(self) -> str:
        """The steps, in words."""
        return describe_steps(len(self), self.times, self.interval)

    def __repr__(self) -> str:
        return f"GridStack({self.span}, on {self.grid})"


def _fullest(windows: Windows) -> tuple[str, str]:
    """The interval that lacks the least, in words, and how to keep it."""
    at = (windows.counts / windows.sizes).argmax()
    count, size = int(windows.counts[at]), int(windows.sizes[at])
    words = f" The fullest ends {format_time(windows.ends[at])} UTC and has {count:,} of {size:,} steps."
    return words, how_to_keep(count, size)
