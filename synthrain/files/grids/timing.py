"""The times of gridded files: their order, and the interval that each step covers."""

from typing import Any

import numpy as np

from estimators.errors import InputError
from synthrain.files.grids.formats.header import Header
from synthrain.files.grids.steps import Part
from synthrain.files.options import GridOptions
from synthrain.files.plausibility import running_total
from synthrain.files.time.dates import DAY
from synthrain.files.time.intervals import (
    Times,
    format_interval,
    format_time,
    infer_step,
    is_calendar,
    shifted,
)
from synthrain.files.time.months import calendar_ends, calendar_step
from synthrain.files.time.running_totals import share_starts
from synthrain.files.time.stamps import DATES_ASSUMED, are_dates, snapped
from synthrain.files.time.windows import spanning
from synthrain.files.units import Units


def order_steps(parts: list[Part], stamps: list[Times | None]) -> tuple[Times | None, Any]:
    """The stamps in order, and the stored step of each."""
    if stamps[0] is None:
        return None, np.arange(sum(part.count for part in parts))
    times = np.concatenate([some for some in stamps if some is not None])
    order = np.argsort(times, kind="stable")
    if (twice := np.flatnonzero(times[order][1:] == times[order][:-1])).size:
        owners = np.repeat(np.arange(len(parts)), [part.count for part in parts])[order[twice[0] :][:2]]
        where = " and ".join(dict.fromkeys(str(parts[owner].source or "the grid") for owner in owners))
        raise InputError(
            f"the time {format_time(times[order[twice[0]]])} occurs twice, in {where}. Keep one."
        )
    return times[order], order


def settle_bounds(
    header: Header, name: object, times: Times, starts: Times, options: GridOptions, warnings: list[str]
) -> bool:
    """Put what the steps' own starts say into the header. Returns whether they are running totals."""
    lengths, header.stamps = np.unique(times - starts), "end"
    if len(lengths) == 1:
        header.interval = lengths[0] or None
        return False
    if not share_starts(starts.astype(np.int64)):
        raise InputError(
            f"{name}: its steps cover different lengths of time, from {format_interval(lengths[0])} to "
            f"{format_interval(lengths[-1])}. Read those of one length together."
        )
    if options.cumulative is None:
        raise running_total(name, "its steps are counted from the same start")
    if not options.cumulative:
        warnings.append("its steps are counted from the same start, which --no-cumulative overrules.")
    return options.cumulative


def settle_times(
    header: Header,
    times: Times | None,
    count: int,
    units: Units,
    options: GridOptions,
    notes: list[str],
    warnings: list[str],
) -> tuple[Times | None, np.timedelta64 | None]:
    """The ends of the steps, and their length."""
    interval = header.interval if options.step is None else options.step
    if header.interval is not None and interval != header.interval:
        warnings.append(f"--interval replaces the file's own interval, {format_interval(header.interval)}.")
    if times is not None and is_calendar(months := interval or calendar_step(times)):
        assert months is not None
        return _settle_months(header, times, months, options, notes, warnings), months
    if times is not None and len(times) > 1:
        even = snapped(times.astype(np.int64), np.zeros(len(times), int)).astype("datetime64[s]")
        if (moved := np.abs(even - times).max()) > np.timedelta64(0, "s"):
            line = (
                f"{np.count_nonzero(even != times):,} of {len(times):,} stamps moved by up to "
                f"{format_interval(moved)}, to make their steps even; no rain is left out"
            )
            # A second is lost in storing times as fractions of days.
            (warnings if moved > np.timedelta64(1, "s") else notes).append(line)
            times = even
        if interval is None:
            try:
                interval = infer_step(times)
                notes.append("each step is taken to last as long as the stamps lie apart (--interval)")
                if (
                    header.lost_interval
                    and not options.cumulative
                    and np.diff(times).min() > np.timedelta64(1, "h")
                ):
                    warnings.append(
                        f"each sum is taken to cover the {format_interval(np.diff(times).min())} since the "
                        "last, but may cover only one hour, as ERA5's do. Say which with --interval."
                    )
            except InputError as error:
                if units.per is not None or options.accumulate is not None:
                    raise
                warnings.append(str(error))
        if interval is not None and (np.diff(times) < interval).any():
            warnings.append(
                f"the steps overlap: each covers {format_interval(interval)}, but they come more often."
            )
        elif interval is not None:
            warnings += _absent(times, interval)
    elif interval is None and count == 1:
        interval = header.cadence
        if interval is not None:
            notes.append(f"the one field is taken to cover {format_interval(interval)} (--interval)")
        if times is not None and interval is not None and is_calendar(interval):
            return _settle_months(header, times, interval, options, notes, warnings), interval
    if units.per is not None and interval is not None and interval != units.per:
        notes.append(f"each rate is held for its step of {format_interval(interval)}")
    stamps = _kind_of_stamp(header, options, warnings)
    if times is not None and stamps is None and interval == np.timedelta64(DAY, "s"):
        seconds = times.astype(np.int64)
        if are_dates(np.r_[seconds, seconds[-1] + DAY]):
            stamps = "start"
            warnings.append(DATES_ASSUMED)
        elif not np.any((seconds - DAY // 2) % DAY):
            warnings.append(
                "daily stamps at noon are taken to end their days. Confirm this with --stamps end; "
                "if they mark the middle of the day, add time bounds to the file."
            )
    if times is not None and stamps == "start":
        if interval is None:
            raise InputError(
                "the stamps start their steps, but the length of a step is unknown. Give it with --interval."
            )
        notes.append("the stored stamps start their steps, and were moved to the ends")
        times = times + interval
    return times, interval


def _settle_months(
    header: Header,
    times: Times,
    interval: np.timedelta64,
    options: GridOptions,
    notes: list[str],
    warnings: list[str],
) -> Times:
    """The ends of steps that are calendar months or years."""
    if not (header.ends_from_bounds and header.interval == interval):
        # A date in a file's name says that it starts a day, but not that it starts a month.
        stated = header.stamps if options.step or header.cadence is None else None
        stamps = options.stamps or stated
        is_guess = options.step is None and header.interval is None
        times = calendar_ends(times, interval, stamps, options.anchor, notes, warnings, is_guess=is_guess)
    warnings += _absent(times, interval)
    return times


def _absent(times: Times, interval: np.timedelta64) -> list[str]:
    if not (gaps := int(spanning(times, interval) // interval) - len(times)):
        return []
    before = times[np.argmax(shifted(times[:-1], interval, 1) < times[1:])]
    return [
        f"steps absent between the first and the last: {gaps:,} of {len(times) + gaps:,}, the first after "
        f"{format_time(before)}. Their rain is unknown, and is in no total."
    ]


def _kind_of_stamp(header: Header, options: GridOptions, warnings: list[str]) -> str | None:
    """Whether the times "start" or "end" their steps, if the user or the file says."""
    if header.ends_from_bounds:
        # They are the ends already, wherever the stamps lay.
        return "end"
    if options.stamps and header.stamps and options.stamps != header.stamps:
        warnings.append(
            f"--stamps {options.stamps} moves all rain by one step, since by the file or its name the "
            f"stamps {header.stamps} their steps."
        )
    return options.stamps or header.stamps
