"""Joining the gauges of several files on one time axis."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from estimators.errors import InputError
from synthrain.files.errors import OptionNeeded
from synthrain.files.gauges import sums
from synthrain.files.gauges.changes import and_more
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.steps import DAILY_REPORTS
from synthrain.files.gauges.stored import Series
from synthrain.files.time.intervals import (
    EPOCH,
    ONE_DAY,
    describe_steps,
    format_interval,
    format_time,
    is_calendar,
)
from synthrain.files.time.period import Period
from synthrain.files.time.windows import Anchor, common_interval, group_steps, overlap


def combine(
    parts: list[Series], options: GaugeOptions, notes: list[str], warnings: list[str], *, leave_total: bool
) -> Series:
    """One series in the period, summed to ``accumulate`` or else to an interval that all parts can fill."""
    if timeless := [part.source for part in parts if part.ends is None]:
        if len(timeless) < len(parts):
            raise InputError(
                f"{timeless[0]} has no times, unlike the other gauge files. Add a column of times."
            )
        if options.period:
            raise InputError(f"{timeless[0]} has no times to choose from. Leave out --from and --to.")
        return _joined(parts)
    parts = _with_intervals(parts, options, notes)
    # Files of one step are joined first, as an interval may start in one and end in the next.
    steps = list(dict.fromkeys(part.interval for part in parts))
    parts = [_joined([part for part in parts if part.interval == step]) for step in steps]
    if options.period:
        parts = _within(parts, options, notes, warnings)
    if parts[0].interval is None:
        return parts[0]
    series = _joined(_on_one_interval(parts, options, notes, warnings))
    if options.is_total and len(parts) > 1:
        # A day that was kept as nearly whole may start before the period.
        series = _within([series], options, [], warnings)[0]
    if options.is_total and not leave_total:
        series = sums.total(
            sums.trimmed(series, options.period, warnings), options.least_share, notes, warnings
        )
        assert series.ends is not None and series.interval is not None
        warnings += options.doubts_on_total(series.ends[0], series.interval)
    return series


def _joined(parts: list[Series]) -> Series:
    """Series of one interval, side by side or one after the other."""
    ids = list(dict.fromkeys(name for part in parts for name in part.ids))
    stamps = [part.ends for part in parts if part.ends is not None]
    ends = np.unique(np.concatenate(stamps)) if stamps else None
    interval = parts[0].interval
    if ends is not None and interval is not None and (close := overlap(ends, interval)).any():
        first, second = (format_time(time) for time in ends[close.argmax() :][:2])
        raise InputError(
            f"the gauges' intervals of {format_interval(interval)} do not line up: some end at {first}, "
            f"others at {second}. Read those that end together, or check --timezone and --stamps."
            + (f" {DAILY_REPORTS}" if interval == ONE_DAY else "")
        )
    if len(parts) == 1:
        return parts[0]
    rain = np.full((1 if ends is None else len(ends), len(ids)), np.nan)
    position = {name: index for index, name in enumerate(ids)}
    for part in parts:
        steps = np.zeros(1, int) if ends is None or part.ends is None else np.searchsorted(ends, part.ends)
        at = np.ix_(steps, np.array([position[name] for name in part.ids]))
        if (clash := np.abs(rain[at] - part.rain) > 1e-6).any():
            step, gauge = np.argwhere(clash)[0]
            when = "" if part.ends is None else f" at {format_time(part.ends[step])}"
            raise InputError(
                f"{part.source}: gauge {part.ids[gauge]!r} has {part.rain[step, gauge]:g} mm{when}, but "
                f"{rain[at][step, gauge]:g} mm in an earlier file. Leave out one, or give them their own ids."
            )
        rain[at] = np.where(np.isnan(part.rain), rain[at], part.rain)
    return Series(and_more([part.source for part in parts]), ids, ends, rain, interval, parts[0].date_offset)


def _with_intervals(parts: list[Series], options: GaugeOptions, notes: list[str]) -> list[Series]:
    """Where there is one file for each time step, their stamps together show the step."""
    lone = [part for part in parts if part.interval is None]
    if not lone:
        return parts
    spacings = np.diff(np.unique(np.concatenate([part.ends for part in lone if part.ends is not None])))
    if not spacings.size and len(lone) == len(parts):
        step = options.total
        if step is not None:
            notes.append(f"the one time step is assumed to cover {options.accumulate}")
    elif spacings.size and not np.any(spacings % spacings.min()):
        step = spacings.min()
    else:
        raise OptionNeeded(
            f"{lone[0].source} has one time, so its interval is unknown. Give --interval.", "interval"
        )
    return [replace(part, interval=step) if part in lone else part for part in parts]


def _within(
    parts: list[Series], options: GaugeOptions, notes: list[str], warnings: list[str]
) -> list[Series]:
    period = options.period
    chosen = [sums.within(part, _period_of(part, options), warnings) for part in parts]
    warnings += [
        line for part in parts if part.ends is not None for line in period.doubts(part.ends, part.interval)
    ]
    if not any(len(part.rain) for part in chosen):
        first = parts[0]
        raise period.refuse_empty("the gauges", describe_steps(len(first.rain), first.ends, first.interval))
    notes.append(f"only the period {period} is used")
    return [part for part in chosen if len(part.rain)]


def _period_of(part: Series, options: GaugeOptions) -> Period:
    """A period of calendar months takes in whole ones, though they may end some hours off midnight."""
    assert part.ends is not None
    if is_calendar(part.interval):
        return options.period.for_months(part.ends[0])
    if part.interval is None or options.total is None or not is_calendar(options.total):
        return options.period
    anchor = _by_dates(part, options.total, options.anchor)
    return options.period.for_months(group_steps(part.ends[:1], part.interval, options.total, anchor).anchor)


def _by_dates(part: Series, total: np.timedelta64, anchor: Anchor) -> Anchor:
    """A month of daily totals holds those of its own dates, at whatever hour they are read."""
    if part.date_offset is None or part.interval != ONE_DAY or not is_calendar(total):
        return anchor
    if isinstance(anchor, np.timedelta64):
        return anchor if (anchor - part.date_offset) % ONE_DAY else EPOCH + part.date_offset
    return (EPOCH if anchor is None else anchor) + part.date_offset


def _on_one_interval(
    parts: list[Series], options: GaugeOptions, notes: list[str], warnings: list[str]
) -> list[Series]:
    by_step = {part.interval: part for part in parts if part.interval is not None}
    total = common_interval(*by_step) if options.total is None else options.total
    if set(by_step) == {total} and options.anchor is None:
        return parts
    if options.accumulate is None and len(by_step) > 1:
        steps = ", ".join(map(format_interval, sorted(by_step)))
        warnings.append(
            f"time steps of {steps} are summed to {format_interval(total)}. "
            "Choose the interval with --accumulate."
        )
    anchor: Anchor = options.anchor
    summed, lost = list[Series](), list[str]()
    # The longest steps leave the least choice of when the intervals end.
    for step, part in sorted(by_step.items(), reverse=True):
        assert part.ends is not None
        try:
            windows = group_steps(
                part.ends, step, total, anchor if summed else _by_dates(part, total, anchor)
            )
        except InputError as error:
            raise InputError(f"{part.source}: {error}") from None
        anchor, told = windows.anchor, list[str]()
        summed.append(sums.summed(part, windows, options.least_share, told, lost))
        notes += [f"{Path(part.source).name}: {line}" for line in told]
    if not any(len(part.rain) for part in summed):
        why = f": {lost[0]}" if lost else "."
        raise InputError(
            f"the gauges have no complete interval of {format_interval(total)}{why} Give a shorter "
            "--accumulate, or --accumulate total for one sum of the whole period."
        )
    warnings += lost
    return summed
