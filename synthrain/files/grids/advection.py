"""Sums of stored steps along the motion of the rain."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.errors import InputError
from estimators.grid import Grid
from estimators.motion.accumulation import depth_along_motion
from estimators.motion.tracking import Pair, tracked_pairs
from synthrain.files.grids.formats.header import Header
from synthrain.files.grids.steps import Steps, grid_mean
from synthrain.files.options import GridOptions
from synthrain.files.time.intervals import SUM_DECIMALS, Times, format_interval
from synthrain.files.units import Units

_LONGEST_STEP = np.timedelta64(30, "m")
_NOTABLE_SHARE = 0.01
"""Stray echoes in dry weather match nothing, and are not worth a warning."""


@dataclass
class _Tally:
    """What could not be done in one interval."""

    single: bool = False
    unbounded: bool = False
    unmatched: int = 0
    rain: float = 0.0
    unmatched_rain: float = 0.0
    filled: int = 0
    """The cells with rain in the first step that the scan at the start lacks."""
    filled_mm: float = 0.0
    """The largest depth of the first step where that scan is lacking."""

    def add(self, pair: Pair, step_min: float) -> Pair:
        """Count the pair's rain, as the mean depth in mm of the cells that have a value."""
        rain = grid_mean((pair.before + pair.after) / 2) * step_min / 60
        self.rain += rain
        if pair.outcome == "unmatched":
            self.unmatched += 1
            self.unmatched_rain += rain
        return pair


@dataclass(eq=False)
class Advection:
    """Sums the steps of an interval along the motion that they show.

    Instants bound an interval: the hour to 12:00 runs from the scan of 11:00 to that of 12:00. A depth stands
    at the middle of its step, and an interval has its own steps alone, so that it keeps their total.
    """

    steps: Steps
    grid: Grid
    step: np.timedelta64
    instants: bool
    stamps: dict[int, np.datetime64]
    """The time of each stored step."""
    _stored_at: dict[np.datetime64, int] = field(init=False)
    _tallies: dict[int, _Tally] = field(init=False, default_factory=dict)
    """By an interval's last step, so that reading it twice counts once."""

    def __post_init__(self) -> None:
        self._stored_at = {stamp: step for step, stamp in self.stamps.items()}

    @property
    def note(self) -> str:
        """How the fields are summed."""
        taken = "an instant at its stamp" if self.instants else "the rain of the middle of its step"
        return f"sums follow the motion of the rain, with each field taken as {taken}"

    def total(self, members: list[int]) -> Floats:
        """The depth in mm of the interval that has these stored steps."""
        tally = _Tally()
        fields: Iterator[Floats] = (self.steps.read(step) for step in members)
        if self.instants:
            fields = self._from_the_start(fields, self.stamps[members[0]] - self.step, tally)
            overhang, alone = (float(tally.unbounded), 0.0), len(members) == 1 and tally.unbounded
        else:
            tally.single = len(members) == 1
            overhang, alone = (0.5, 0.5), tally.single
        if alone:
            depth = next(fields)
        else:
            step_min = float(self.step / np.timedelta64(1, "m"))
            pairs = tracked_pairs((depth * (60 / step_min) for depth in fields), self.grid, step_min)
            counted = (tally.add(pair, step_min) for pair in pairs)
            depth = depth_along_motion(counted, step_min, overhang).round(SUM_DECIMALS)
        self._tallies[members[-1]] = tally
        return depth

    def _from_the_start(
        self, fields: Iterator[Floats], start: np.datetime64, tally: _Tally
    ) -> Iterator[Floats]:
        """The scans, with the one that starts the interval if there is one."""
        stored, first = self._stored_at.get(start), next(fields)
        opening = np.full(first.shape, np.nan) if stored is None else self.steps.read(stored)
        lacking = np.isnan(opening)
        guessed = first[lacking & (first > 0)]
        tally.unbounded, tally.filled_mm = bool(lacking.all()), float(guessed.max(initial=0))
        if tally.unbounded:
            return chain([first], fields)
        tally.filled = len(guessed)
        # A plain sum does without that scan, so a gap in it must not cost the interval a cell.
        return chain([np.where(lacking, first, opening), first], fields)

    @property
    def warnings(self) -> list[str]:
        """What could not be done in the intervals read so far."""
        tallies, found = list(self._tallies.values()), []
        if any(tally.single for tally in tallies):
            found.append(
                "--advect changes nothing, since each interval holds one depth. Give a longer --accumulate."
            )
        rain, unmatched = sum(tally.rain for tally in tallies), sum(tally.unmatched_rain for tally in tallies)
        if unmatched > _NOTABLE_SHARE * rain:
            found.append(
                f"no motion was found in {sum(tally.unmatched for tally in tallies)} of the pairs of scans. "
                f"They hold {100 * unmatched / rain:.0f} % of the rain ({unmatched:.3g} mm as a mean over "
                "the grid), which was summed in place."
            )
        if unbounded := [tally.filled_mm for tally in tallies if tally.unbounded]:
            found.append(
                f"intervals without a scan at their start: {len(unbounded)}. "
                f"Their first step, with up to {max(unbounded):.3g} mm in a cell, rests on the next scan."
            )
        if filled := sum(tally.filled for tally in tallies):
            largest = max(tally.filled_mm for tally in tallies if tally.filled)
            found.append(
                f"wet cells without a value at the start of an interval: {filled}. "
                f"Their first step, with up to {largest:.3g} mm, rests on the next scan."
            )
        return found


def are_instants(header: Header, units: Units, options: GridOptions, step: np.timedelta64 | None) -> bool:
    """Whether the fields are rates that nothing ties to a stretch of time. A rate per step is a depth."""
    is_rate = units.per is not None and units.per != step
    unbounded = header.interval is None and header.starts is None and not options.cumulative
    return is_rate and unbounded and (options.stamps or header.stamps) != "start"


def plan_advection(
    steps: Steps, grid: Grid, order: Ints, times: Times | None, step: np.timedelta64 | None, *, instants: bool
) -> Advection:
    """The advection of the stored steps ``order``, which end at ``times``."""
    if times is None or step is None:
        raise InputError(
            "--advect needs a series of scans with their times. Give more scans, or leave it out."
        )
    if step > _LONGEST_STEP:
        raise InputError(
            f"fields {format_interval(step)} apart are too far apart to follow the rain; the limit is "
            f"{format_interval(_LONGEST_STEP)}. Leave out --advect."
        )
    return Advection(steps, grid, step, instants, dict(zip(order.tolist(), times, strict=True)))
